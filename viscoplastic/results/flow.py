"""The fields of a solved flow, and the numbers that an engineer reads off them."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from afw.field import Field
from afw.velocity import stream_function
from assembly.functionals.boundary import Boundary
from assembly.kinematics import Kinematics
from assembly.recovery import Fields, Reactions
from meshing import Mesh
from ssn.yielding import YieldCriterion
from viscoplastic.results import derived, regions
from viscoplastic.results.record import Record
from viscoplastic.results.zones import Zones
from vpcore import checks
from vpcore.arrays import Bools, Floats


class Flow:
    """The fields and numbers of a `Solution`, which is all that pictures and files need."""

    def __init__(
        self,
        fields: Fields,
        reactions: Reactions,
        criterion: YieldCriterion,
        kinematics: Kinematics,
        record: Record,
    ) -> None:
        self._take_results(fields.velocity.mesh, reactions, kinematics, record, criterion.moves)
        self._take_fields(fields, criterion)

    def _take_fields(self, fields: Fields, criterion: YieldCriterion) -> None:
        fields = Fields(*(replace(field, reaches_wall=self.record.true_walls) for field in fields))
        self.fields, self.zones = fields, Zones(fields, self.kinematics, criterion)
        self.velocity, self.cell_velocity = fields.velocity, fields.cell_velocity
        self.pressure, self.stress = fields.pressure, fields.stress
        self.strain_rate, self.rotation = fields.strain_rate, fields.rotation
        self.active = criterion.active_cells

    def _take_results(
        self, mesh: Mesh, reactions: Reactions, kinematics: Kinematics, record: Record, moves: bool
    ) -> None:
        self.mesh, self.reactions, self.record = mesh, reactions, record
        self.kinematics, self.moves = kinematics, moves
        self.converged, self.gamma, self.error = record.converged, record.gamma, record.error
        self.residuals, self.iterations = list(record.residuals), len(record.residuals) - 1
        self.factorisations, self.history = record.factorisations, list(record.history)
        self.notes, self.errors = list(record.notes), record.errors
        self.reynolds = record.reynolds

    @property
    def yielded(self) -> Bools:
        """For each cell, whether the fluid has yielded at its centroid."""
        return self.zones.cells

    @property
    def yielded_fraction(self) -> float:
        """The share of the volume that has yielded."""
        yielded, whole = self.zones.shares
        return float(yielded.sum() / whole.sum())

    def is_yielded(self, points: ArrayLike) -> Bools:
        """Whether the fluid has yielded at each point (..., d). Outside the mesh it has not."""
        array = checks.points(points, self.mesh.dim)
        level = self.zones.level(*self.mesh.locate(array.reshape(-1, self.mesh.dim)))
        return (level >= 0).reshape(array.shape[:-1])

    @cached_property
    def shear_rate(self) -> Field:
        """The shear rate γ̇ as a rheometer measures it, which is √2 |θ|."""
        return derived.Derived.of(derived.shear_rate, self.strain_rate)

    @cached_property
    def shear_stress(self) -> Field:
        """The shear stress τ as a rheometer measures it. It is below the yield stress in a plug."""
        return derived.Derived.of(derived.shear_stress, self.stress)

    @cached_property
    def viscosity(self) -> Field:
        """The apparent viscosity τ / γ̇. In a rigid zone it is very large, but kept finite."""
        norms = self.shear_stress.norm(), self.shear_rate.norm()
        return derived.apparent_viscosity(self.fields, *norms, self.record.gamma)

    @cached_property
    def stream_function(self) -> Field:
        """The stream function ψ of a 2D mesh, with u = ∂ψ/∂y and v = -∂ψ/∂x.

        About an axis, u and v there are multiplied by 2π r, so that ψ counts whole flow rates. It
        is zero at the lowest of the leftmost points, and so on the outer wall of a closed domain.
        If fluid enters or leaves through an inner boundary, ψ jumps along a cut.
        """
        if self.mesh.dim != 2:
            raise ValueError("a stream function exists only in 2D")
        return stream_function(self.fields.transport)

    @property
    def pressure_gradient(self) -> float:
        """The drop in pressure per length of a `Duct`, whether it was given or found."""
        if self.record.pressure_gradient is None:
            raise AttributeError(
                "only a Duct has a pressure_gradient: elsewhere, use mean_pressure"
            )
        return self.record.pressure_gradient

    def flow_rate(self, name: str | None = None, *, region: str | None = None) -> float:
        """The volume per time that leaves through the boundary `name`, or flows along a `Duct`.

        With a `region`, it is only that region's part.
        """
        if name is not None:
            part = boundary(self, name)
            return float(part.flux.sum()) if region is None else regions.flux_through(part, region)
        if not self.kinematics.duct:
            raise ValueError(
                f"name a boundary, as in flow_rate({next(iter(self.mesh.boundaries), 'outlet')!r})"
            )
        walls = boundary(self)
        if region is not None:
            return regions.flux_along(self.velocity, walls, region)
        return float(self.velocity.integral()[2] + regions.in_slivers(self.velocity, walls).sum())

    def force(self, name: str) -> Floats:
        """The force of the fluid on the boundary `name`, pressure included.

        About an axis only the axial component is left, as the others cancel around the circle.
        """
        part = boundary(self, name)
        return part.integral(part.forces(part.push))

    def torque(self, name: str, about: ArrayLike | None = None) -> float | Floats:
        """The torque of the fluid on the boundary `name` about a point, by default the origin.

        On a 2D mesh it is a number, positive anticlockwise, and in 3D it is a vector. In
        axisymmetric flow it is the torque about the axis.
        """
        part, dim = boundary(self, name), self.mesh.dim
        if self.kinematics.round and about is not None:
            raise ValueError("an axisymmetric torque is about the axis: leave `about` out")
        pivot = 0.0 if about is None else checks.vector("about", about, dim)
        torque = part.integral(part.torques(part.push, pivot))
        return torque if dim == 3 else float(torque[0])

    def mean_pressure(self, name: str) -> float:
        """The mean pressure on the boundary `name`: the normal stress that a gauge there feels."""
        part = boundary(self, name)
        return part.mean(wall_pressure(self, part))

    def wall_shear_stress(self, name: str) -> float:
        """The mean size of the tangential stress on the boundary `name`."""
        part = boundary(self, name)
        return part.mean(part.shear_stress)

    def slip_fraction(self, name: str) -> float:
        """The share of the boundary `name` on which the fluid slides along a `Slip` wall."""
        part = boundary(self, name)
        sliding = self.reactions.sliding[part.rows]
        return 1.0 if sliding.all() else part.mean(sliding.astype(float))

    def body_velocity(self, name: str) -> Floats:
        """The velocity of the centroid of the `Body` on the boundary `name`."""
        return self._motion(name)[: self.kinematics.components]

    def body_spin(self, name: str) -> float | Floats:
        """The angular velocity of that body. Like a torque, it is a vector only in 3D."""
        spin = self._motion(name)[self.kinematics.components :]
        return spin if self.mesh.dim == 3 else float(spin[0])

    def _motion(self, name: str) -> Floats:
        if (owner := _owner(self, name)) < 0:
            raise ValueError(f"the boundary {name!r} is not a Body: give it that condition")
        return self.reactions.motions[owner].copy()


def body_names(flow: Flow) -> list[str]:
    """The boundaries that are rigid bodies, or lie on one."""
    names = flow.mesh.outer_names if len(flow.reactions.motions) else []
    return [name for name in names if _owner(flow, name) >= 0]


def _owner(flow: Flow, name: str) -> int:
    """The number of the body that a boundary lies on, or -1."""
    part = boundary(flow, name)
    owners = np.unique(flow.reactions.owners[part.rows[part.weights.any(axis=1)]])
    return int(owners[0]) if len(owners) == 1 else -1


def boundary(flow: Flow, name: str | None = None) -> Boundary:
    """The reactions on one of a flow's boundaries, or on all."""
    return Boundary.named(flow.mesh, flow.kinematics, flow.reactions, name)


def wall_pressure(flow: Flow, part: Boundary) -> Floats:
    """The pressure at a boundary's points. On the axis it is the fluid's own."""
    if part.weights.all():  # then a flow that ranks share need not gather its fields
        return part.pressure
    return np.where(part.weights == 0, flow.pressure.on_boundary(part.facets), part.pressure)
