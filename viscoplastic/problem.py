"""A flow problem: a mesh, a fluid, boundary conditions and a body force."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from afw.quadrature import data_rule
from assembly.data import Data
from assembly.wellposed import balance_inflow, check_held, finer_rule
from meshing import Mesh
from viscoplastic.conditions import (
    Condition,
    Pressure,
    Slip,
    Traction,
    Vector,
    Velocity,
    sample_scalar,
    sample_vector,
)
from viscoplastic.fluids import Fluid, law_of
from vpcore import checks
from vpcore.arrays import Ints


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A steady, creeping flow. Ill-posed problems are refused here, before any solve.

    Args:
        mesh: the domain.
        fluid: what fills it.
        boundary: a condition for some of the mesh's boundary names. The rest is a no-slip wall.
        body_force: the force per volume, such as density times gravity.
    """

    mesh: Mesh
    fluid: Fluid
    boundary: Mapping[str, Condition] = field(default_factory=dict)
    body_force: Vector | None = None
    _data: Data = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise ValueError(
                f"mesh must be a Mesh, got {checks.brief(self.mesh)}: make one with rectangle, "
                "box or read_mesh"
            )
        law_of(self.fluid)
        if not isinstance(self.boundary, Mapping | None):
            raise ValueError('boundary must map names to conditions, as in {"top": Slip()}')
        object.__setattr__(self, "boundary", dict(self.boundary or {}))
        object.__setattr__(self, "_data", self._sample())

    def __repr__(self) -> str:
        conditions = ", ".join(f"{n!r}: {type(c).__name__}" for n, c in self.boundary.items())
        return f"Problem({len(self.mesh.cells):,} cells, {self.fluid!r}, {{{conditions}}})"

    def _sample(self) -> Data:
        mesh, dim, exterior = self.mesh, self.mesh.dim, self.mesh.topology.exterior
        rule, fine = data_rule(dim - 1), finer_rule(dim - 1)
        data = Data.unloaded(mesh, fixed=True)
        fine_normal = np.zeros((len(exterior), len(fine.weights)))
        groups: list[Ints] = []
        for name, facets in self._facets().items():
            condition, rows = self.boundary[name], np.searchsorted(exterior, facets)
            label = f"{type(condition).__name__} on {name!r}"
            points = mesh.facet_points(facets, rule.points)
            to_frames = mesh.frames[facets].swapaxes(1, 2)
            if isinstance(condition, Velocity):
                data.velocity[rows] = sample_vector(label, condition.u, points) @ to_frames
                finer = sample_vector(label, condition.u, mesh.facet_points(facets, fine.points))
                fine_normal[rows] = (finer @ to_frames)[..., 0]
                groups.append(rows)
            elif isinstance(condition, Traction):
                data.fixed[rows] = False
                data.traction[rows] = sample_vector(label, condition.t, points) @ to_frames
            elif isinstance(condition, Pressure):
                data.fixed[rows, 0] = False
                data.traction[rows, :, 0] = -sample_scalar(label, condition.p, points)
            elif isinstance(condition, Slip):
                data.fixed[rows, 1:] = False
                data.friction[rows] = sample_scalar(label, condition.friction, points)
                if data.friction.min() < 0:
                    raise ValueError(f"{label} has negative friction, {data.friction.min():g}")

        if self.body_force is not None:
            inside = mesh.maps(data_rule(dim).points)
            data.body_force[:] = sample_vector("body_force", self.body_force, inside)
        check_held(data)
        return balance_inflow(data, fine_normal, groups)

    def _facets(self) -> dict[str, Ints]:
        """The facets of each condition, no two of which overlap."""
        facets = {name: self.mesh.boundary_facets(name) for name in self.boundary}
        for name, condition in self.boundary.items():
            if not isinstance(condition, Condition):
                raise ValueError(
                    f"the condition on {name!r} must be NoSlip(), Velocity(u), Traction(t), "
                    f"Pressure(p) or Slip(friction), got {checks.brief(condition)}"
                )
        for a, b in combinations(facets, 2):
            if shared := len(np.intersect1d(facets[a], facets[b])):
                raise ValueError(
                    f"boundaries {a!r} and {b!r} overlap in {shared} facets, which would get two "
                    "conditions. Drop one, or name disjoint pieces with `with_boundary`."
                )
        return facets
