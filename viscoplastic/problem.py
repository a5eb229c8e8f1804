"""A flow problem: a mesh, a fluid, boundary conditions, a body force and a geometry."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afw.spaces import Spaces
from assembly.data import Data
from assembly.laws import Law
from meshing import Mesh
from viscoplastic.conditions import Condition, Vector
from viscoplastic.fluids import Fluid
from viscoplastic.geometries import Geometry
from viscoplastic.materials import density_on, law_on
from viscoplastic.sampling.sample import sample
from viscoplastic.timed import at_time, functions_of_time
from vpcore import checks


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """A flow to be found. Ill-posed problems are refused here, before any solve.

    Args:
        mesh: the domain. Where a boundary with a condition lies inside it, the problem's own
            `mesh` is cut open, so that this is a thin wall with two sides.
        fluid: what fills it. Like `body_force` and `density`, it may be a dict with an entry for
            each of the mesh's regions.
        boundary: a condition for some of the mesh's boundary names. The rest is a no-slip wall.
        body_force: the force per volume, such as density times gravity.
        geometry: `Axisymmetric` or `Duct`, if a 2D mesh does not stand for a plane flow.
        density: the mass per volume, which gives the fluid inertia. Without it the flow creeps.
    """

    mesh: Mesh
    fluid: Fluid | Mapping[str, Fluid]
    boundary: Mapping[str, Condition] = field(default_factory=dict)
    body_force: Vector | Mapping[str, Vector | None] | None = None
    geometry: Geometry | None = None
    density: float | Mapping[str, float | None] | None = None
    data: Data = field(init=False)  # the conditions and forces at t = 0, sampled on the mesh

    def __post_init__(self) -> None:
        if not isinstance(self.mesh, Mesh):
            raise ValueError(
                f"mesh must be a Mesh, got {checks.brief(self.mesh)}: make one with rectangle, "
                "box, polygon, disk or read_mesh"
            )
        for name in ("fluid", "body_force", "density"):
            if isinstance(given := getattr(self, name), Mapping):
                object.__setattr__(self, name, dict(given))
        if not isinstance(self.boundary, Mapping | None):
            raise ValueError('boundary must map names to conditions, as in {"top": Slip()}')
        object.__setattr__(self, "boundary", dict(self.boundary or {}))
        object.__setattr__(self, "mesh", self.mesh.cut_along(self.boundary))
        object.__setattr__(self, "data", self.sampled(self.mesh))
        self.law(self.mesh, Spaces(self.mesh.dim, 0))

    def law(self, mesh: Mesh, spaces: Spaces) -> Law:
        """The fluids' law on any mesh of the domain, at the quadrature points of these spaces."""
        return law_on(mesh, self.fluid, spaces.rule, self.data.kinematics)

    @property
    def has_yield_stress(self) -> bool:
        """Whether there is one anywhere."""
        return bool(np.any(self.law(self.mesh, Spaces(self.mesh.dim, 0)).yield_stress))

    def sampled(self, mesh: Mesh, true_walls: bool = False, t: float = 0.0) -> Data:
        """The data on any mesh of the domain, at the time t."""
        boundary, force, geometry = at_time((self.boundary, self.body_force, self.geometry), t)
        return sample(mesh, boundary, force, geometry, true_walls, density_on(mesh, self.density))

    @property
    def functions_of_time(self) -> dict[str | None, list[Callable[..., Any]]]:
        """The data that depend on time, by their boundary's name, or None for those inside."""
        places: dict[str | None, Any] = {None: (self.body_force, self.geometry)}
        places.update(self.boundary.items())
        found = {place: list(functions_of_time(data)) for place, data in places.items()}
        return {place: functions for place, functions in found.items() if functions}

    def check_steady(self) -> None:
        """Refuse data that depend on time."""
        for place in self.functions_of_time:
            what = "the load inside the fluid" if place is None else f"the condition on {place!r}"
            raise ValueError(
                f"{what} depends on the time t, so there is no steady flow to find. Use "
                "simulate(problem, until), or give data without t."
            )

    def __repr__(self) -> str:
        conditions = ", ".join(f"{n!r}: {type(c).__name__}" for n, c in self.boundary.items())
        geometry = f", {self.geometry}" if self.geometry else ""
        return (
            f"Problem({len(self.mesh.cells):,} cells, {self.fluid!r}, {{{conditions}}}{geometry})"
        )
