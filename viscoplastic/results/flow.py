"""The result of a solve: fields, and the numbers that an engineer reads off them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from afw.field import Field
from afw.quadrature import data_rule
from afw.spaces import Spaces
from afw.velocity import stream_function
from assembly.route import Fields
from vpcore import checks
from vpcore.arrays import Bools, Floats, Ints, dot, length


@dataclass(frozen=True)
class Record:
    """How a solution came about."""

    fluid: str
    degree: int
    scheme: str
    gamma: float
    converged: bool
    residuals: list[float]
    factorisations: int
    seconds: float


class Flow:
    """The fields and numbers of a `Solution`, which is all that pictures and files need."""

    def __init__(self, fields: Fields, active: Bools, yielded: Bools, record: Record) -> None:
        self._fields, self._active, self._record = fields, active, record
        self.mesh = fields.velocity.mesh
        self.velocity, self.cell_velocity = fields.velocity, fields.cell_velocity
        self.pressure, self.stress = fields.pressure, fields.stress
        self.strain_rate, self.rotation = fields.strain_rate, fields.rotation
        self.yielded = yielded
        self._rule = Spaces(self.mesh.dim, record.degree, record.scheme).rule  # of `active`
        volumes = np.outer(self.mesh.volumes, self._rule.weights)
        self.yielded_fraction = float((volumes * active).sum() / volumes.sum())
        self.converged, self.gamma = record.converged, record.gamma
        self.residuals, self.iterations = list(record.residuals), len(record.residuals) - 1
        self.factorisations = record.factorisations

    @cached_property
    def stream_function(self) -> Field:
        """ψ, in 2D, with u = ∂ψ/∂y and v = -∂ψ/∂x.

        It is zero at the lowest of the leftmost points, and so on the outer wall of a closed
        domain. If fluid enters or leaves through an inner boundary, ψ jumps along a cut.
        """
        if self.mesh.dim != 2:
            raise ValueError("a stream function exists only in 2D")
        return stream_function(self.velocity)

    def flow_rate(self, name: str) -> float:
        """The volume per time that leaves through the boundary `name`."""
        facets = self.mesh.boundary_facets(name)
        normal = dot(self.velocity.on_boundary(facets), self.mesh.frames[facets, :1])
        return float(self._integral(facets, normal))

    def force(self, name: str) -> Floats:
        """The force of the fluid on the boundary `name`, pressure included."""
        facets = self.mesh.boundary_facets(name)
        return self._integral(facets, self._push(facets))

    def torque(self, name: str, about: ArrayLike | None = None) -> float | Floats:
        """The torque of the fluid on the boundary `name` about a point, by default the origin.

        In 2D it is a number, positive anticlockwise. In 3D it is a vector.
        """
        facets, dim = self.mesh.boundary_facets(name), self.mesh.dim
        centre = 0 if about is None else checks.vector("about", about, dim)
        arm = self.mesh.facet_points(facets, data_rule(dim - 1).points) - centre
        push = self._push(facets)
        if dim == 3:
            return self._integral(facets, np.cross(arm, push))
        return float(self._integral(facets, dot(arm, push[..., ::-1] * [1, -1])))

    def __repr__(self) -> str:
        record = self._record
        outcome = "Converged in" if self.converged else "NOT CONVERGED after"
        speed = length(self.velocity.nodal).max()
        return "\n".join(
            [
                f"{outcome} {self.iterations} steps and {record.seconds:.2g} s, "
                f"residual {self.residuals[-1]:.1e}",
                f"  fluid     {record.fluid}",
                f"  mesh      {len(self.mesh.cells):,} cells, degree {record.degree}, "
                f"{record.scheme} scheme, gamma {self.gamma:.4g}",
                f"  yielded   {self.yielded_fraction:.1%} of the volume",
                f"  top speed {speed:.6g}",
            ]
        )

    def _push(self, facets: Ints) -> Floats:
        """-σn at the facets' quadrature points."""
        return -dot(self.stress.on_boundary(facets), self.mesh.frames[facets, None, :1])

    def _integral(self, facets: Ints, values: Floats) -> Floats:
        weights = data_rule(self.mesh.dim - 1).weights
        return np.einsum("f,q,fq...->...", self.mesh.areas[facets], weights, values)
