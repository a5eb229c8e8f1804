"""The fields of a solved flow, and the numbers that an engineer reads off them."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afw.field import Field
from afw.lagrange import lagrange
from afw.quadrature import data_rule
from afw.velocity import stream_function
from assembly.kinematics import Kinematics
from assembly.recovery import Fields, Reactions
from ssn.yielding import YieldCriterion
from viscoplastic.results import derived
from viscoplastic.results.record import Record
from viscoplastic.results.zones import Zones
from vpcore import checks
from vpcore.arrays import Bools, Floats, Ints, dot, length
from vpcore.notebook import html_table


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
        fields = Fields(*(replace(field, reaches_wall=record.true_walls) for field in fields))
        self.fields, self.reactions, self.record = fields, reactions, record
        self.kinematics, self.zones = kinematics, Zones(fields, kinematics, criterion)
        self.mesh = fields.velocity.mesh
        self.velocity, self.cell_velocity = fields.velocity, fields.cell_velocity
        self.pressure, self.stress = fields.pressure, fields.stress
        self.strain_rate, self.rotation = fields.strain_rate, fields.rotation
        self.moves, self.active = criterion.moves, criterion.active_cells
        self.converged, self.gamma, self.error = record.converged, record.gamma, record.error
        self.residuals, self.iterations = list(record.residuals), len(record.residuals) - 1
        self.factorisations, self.history = record.factorisations, list(record.history)
        self.notes = list(record.notes)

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
        rate = self.shear_rate.norm()
        usual = self.shear_stress.norm() / rate if rate else self.record.gamma
        formula = partial(derived.viscosity, usual if np.isfinite(usual) else 1e18)
        return derived.Derived.of(formula, self.stress, self.strain_rate)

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

    def flow_rate(self, name: str | None = None) -> float:
        """The volume per time that leaves through the boundary `name`, or flows along a `Duct`."""
        if name is not None:
            return float(self.reactions.flux[self._rows(name)].sum())
        if not self.kinematics.duct:
            raise ValueError(
                f"name a boundary, as in flow_rate({next(iter(self.mesh.boundaries), 'outlet')!r})"
            )
        exterior = self.mesh.topology.exterior
        slivers = self.velocity.on_boundary(exterior)[..., 2] * self.reactions.heights
        return float(
            self.velocity.integral()[2] + self._integral(np.arange(len(exterior)), slivers)
        )

    def force(self, name: str) -> Floats:
        """The force of the fluid on the boundary `name`, pressure included.

        About an axis only the axial component is left, as the others cancel around the circle.
        """
        rows, radial = self._rows(name), self.kinematics.radial
        force = self._integral(rows, self._push(rows))
        return force if radial is None else np.where(np.arange(3) == 1 - radial, force, 0.0)

    def torque(self, name: str, about: ArrayLike | None = None) -> float | Floats:
        """The torque of the fluid on the boundary `name` about a point, by default the origin.

        On a 2D mesh it is a number, positive anticlockwise, and in 3D it is a vector. In
        axisymmetric flow it is the torque about the axis.
        """
        rows, dim = self._rows(name), self.mesh.dim
        points, push = self._points(rows), self._push(rows)
        if self.kinematics.round:
            if about is not None:
                raise ValueError("an axisymmetric torque is about the axis: leave `about` out")
            return float(self._integral(rows, self.kinematics.arm(points) * push[..., 2]))
        arm = points - (0 if about is None else checks.vector("about", about, dim))
        if dim == 3:
            return self._integral(rows, np.cross(arm, push))
        return float(self._integral(rows, dot(arm, push[..., 1::-1] * [1, -1])))

    def mean_pressure(self, name: str) -> float:
        """The mean pressure on the boundary `name`: the normal stress that a gauge there feels."""
        return self._mean(name, self._wall_values(self._rows(name))[0])

    def wall_shear_stress(self, name: str) -> float:
        """The mean size of the tangential stress on the boundary `name`."""
        return self._mean(name, self._wall_values(self._rows(name))[1])

    def __repr__(self) -> str:
        return "\n".join([self._headline(), *(f"  {k:<9} {v}" for k, v in self._summary())])

    def _repr_html_(self) -> str:
        names = self.mesh.outer_names
        loads = html_table("At the boundaries", self._boundary_table()) if names else ""
        return html_table(self._headline(), self._summary()) + loads

    def _boundary_table(self) -> list[list[str]]:
        """A heading, and for each boundary a row of its results. Mere rounding shows as 0."""
        mesh, stress = self.mesh, np.abs(self.stress.nodal).max()
        rows = np.arange(len(mesh.topology.exterior))
        area = float(self._integral(rows, np.ones_like(self.reactions.stretch)))
        about = "axis" if self.kinematics.round else "origin"
        columns = {
            "flow rate out": (self.flow_rate, area * np.abs(self.velocity.nodal).max()),
            "force of the fluid": (self.force, area * stress),
            f"torque about the {about}": (self.torque, area * stress * np.abs(mesh.points).max()),
            "pressure": (self.mean_pressure, stress),
            "shear stress": (self.wall_shear_stress, stress),
        }

        def shown(values: Any, scale: float) -> str:
            return ", ".join(
                "0" if abs(x) <= 1e-14 * scale else f"{x:.6g}" for x in np.ravel(values)
            )

        table = [
            [n, *(shown(read(n), scale) for read, scale in columns.values())]
            for n in mesh.outer_names
        ]
        return [["boundary", *columns], *table]

    def _headline(self) -> str:
        record = self.record
        outcome = "Converged in" if self.converged else "NOT CONVERGED after"
        steps = f"{len(record.history)} meshes" if record.history else f"{self.iterations} steps"
        return f"{outcome} {steps} and {record.seconds:.2g} s, residual {self.residuals[-1]:.1e}"

    def _summary(self) -> list[tuple[str, str]]:
        """The lines of the printed summary, each as a heading and its words."""
        record, kinematics, speed = self.record, self.kinematics, self._top_speed()
        state = "nothing: the fluid " + ("moves as a rigid body" if speed else "is at rest")
        if self.moves or not self.zones.criterion.estimated:
            state = f"{self.yielded_fraction:.1%} of the volume"
        kind = "axisymmetric, " * kinematics.round + "duct, " * kinematics.duct
        mesh = (
            f"{len(self.mesh.cells):,} cells, {kind}degree {record.degree}, {record.scheme} scheme"
        )
        lines = [("fluid", record.fluid), ("mesh", f"{mesh}, gamma {self.gamma:.4g}")]
        lines += [("yielded", state), ("top speed", f"{speed:.6g}")]
        if kinematics.duct:
            gradient = f"pressure gradient of {self.pressure_gradient:.6g}"
            lines.append(("flow rate", f"{self.flow_rate():.6g} under a {gradient}"))
        if self.error is not None:
            lines.append(("error", f"about {self.error:.1e} in the flow rates, forces and torques"))
        return lines + [("note", note) for note in self.notes]

    def _top_speed(self) -> float:
        """The largest speed well inside the cells. At their corners it overshoots beside a lid."""
        if not self.velocity.nodal.any():
            return 0.0
        inside = length(self.velocity.at(lagrange(self.mesh.dim, 0).nodes)).max()
        return float(max(inside, length(self.reactions.velocity).max()))

    def _rows(self, name: str) -> Ints:
        return np.searchsorted(self.mesh.topology.exterior, self.mesh.boundary_facets(name))

    def _points(self, rows: Ints) -> Floats:
        mesh = self.mesh
        return mesh.facet_points(mesh.topology.exterior[rows], data_rule(mesh.dim - 1).points)

    def _push(self, rows: Ints) -> Floats:
        """The force per area on the wall at the facets' quadrature points, along the axes."""
        frames = self.kinematics.frames(self.mesh.frames[self.mesh.topology.exterior[rows]])
        return self.reactions.push[rows] @ frames

    def _wall_values(self, rows: Ints) -> tuple[Floats, Floats]:
        """The pressure and the shear stress at the facets' quadrature points."""
        reactions, dim = self.reactions, self.mesh.dim
        traction, facets = reactions.traction[rows], self.mesh.topology.exterior[rows]
        along = reactions.push[rows, :, dim:] / reactions.stretch[rows, :, None]
        shear = length(np.concatenate([traction[..., 1:dim], along], axis=-1))
        on_axis = self.kinematics.arm(self._points(rows)) == 0
        return np.where(on_axis, self.pressure.on_boundary(facets), -traction[..., 0]), shear

    def _integral(self, rows: Ints, values: Floats) -> Floats:
        areas = self.mesh.areas[self.mesh.topology.exterior[rows], None]
        weights = (
            areas
            * data_rule(self.mesh.dim - 1).weights
            * self.kinematics.weight(self._points(rows))
        )
        return np.einsum("fq,fq...->...", weights, values)

    def _mean(self, name: str, values: Floats) -> float:
        rows = self._rows(name)
        if area := self._integral(rows, np.ones_like(values)):
            return float(self._integral(rows, values) / area)
        lengths = self.mesh.areas[self.mesh.boundaries[name]]  # the axis has no area
        return float(np.average(values @ data_rule(1).weights, weights=lengths))
