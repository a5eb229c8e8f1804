"""A problem's data, as values at quadrature points."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from afw.quadrature import data_rule
from assembly.kinematics import Kinematics
from meshing import Mesh
from vpcore.arrays import Bools, Floats, Ints, length


@dataclass(frozen=True, eq=False)
class Twins:
    """Boundary facets whose velocity is that of others, a translation away."""

    rows: Ints  # (n,) among the boundary facets
    sources: Ints  # (n,) the facets that they copy
    shift: Floats  # (d,) from a source to its twin


@dataclass(frozen=True, eq=False)
class Total:
    """A load of unknown size, which takes whatever size makes it do a given work.

    A unit pressure on an inlet works at the rate at which fluid enters, so this states a flow rate.
    """

    work: float
    traction: Floats  # like those of `Data`
    body_force: Floats | None = None
    wall_force: Floats | None = None


@dataclass(frozen=True, eq=False)
class Outlet:
    """Boundary facets on which the pressure rises by `resistance` × the flow that leaves."""

    rows: Ints  # among the boundary facets
    resistance: float


@dataclass(frozen=True, eq=False)
class Rigid:
    """A rigid body. Its facets count as fixed, and their `traction` is the body's outer load."""

    name: str
    rows: Ints  # among the boundary facets
    centre: Floats  # (d,) the centroid
    radius: float  # the furthest that it reaches from there
    motions: Floats  # (entries, n): those that it may make, as the centroid's velocity and the spin
    pistons: Ints  # its facets in the parts of the mesh whose volume it can change


@dataclass(frozen=True, eq=False)
class TimeStep:
    """The derivative in time, as `rate` times the new velocity less a known `history`."""

    rate: float
    history: Floats  # a nodal velocity (see `assembly.inertia.velocities`) per time
    convects: bool = True  # False if the history has followed the fluid already


@dataclass(frozen=True, eq=False)
class Data:
    """Values at the points of `data_rule`, in the cells and on `mesh.topology.exterior`.

    Boundary vectors are in each facet's frame: the outward normal, then the tangents, then any
    third component. In each direction either the velocity is fixed, or σn = traction - drag.
    The drag has the size threshold + friction × speed^exponent.
    """

    mesh: Mesh
    kinematics: Kinematics
    body_force: Floats  # (cells, points, components)
    wall_force: Floats  # (boundary facets, points, components): the body force beside curved walls
    fixed: Bools  # (boundary facets, components)
    velocity: Floats  # (boundary facets, points, components)
    traction: Floats  # (boundary facets, points, components)
    friction: Floats  # (boundary facets, points)
    curved: Bools  # (boundary facets,) where the true wall counts, and not the flat facet
    rough: Bools  # (boundary facets,) where a plastic flow slips, though `velocity` is the wall's
    ends: Ints  # (boundary facets,) a number for each open end from 1 on, and 0 elsewhere
    threshold: Floats  # (boundary facets, points)
    exponent: Floats  # (boundary facets,)
    outlets: list[Outlet] = field(default_factory=list)
    bodies: list[Rigid] = field(default_factory=list)
    twins: list[Twins] = field(default_factory=list)
    totals: list[Total] = field(default_factory=list)
    loose: bool = False  # whether only flow rates, resistances or thresholds keep it from sliding
    true_walls: bool = False  # whether every wall's curve counts, as it does for an accuracy
    density: Floats | None = None  # (cells,); without it the flow is creeping
    step: TimeStep | None = None  # without it the flow is steady
    arriving: Floats | None = None  # on the open ends: the velocity of the flow without convection
    settling: Floats | None = None  # (boundary facets, points): σn falls by this times (u·n) n

    @classmethod
    def unloaded(cls, mesh: Mesh, fixed: bool, kinematics: Kinematics | None = None) -> "Data":
        """Data with no forces, and the whole boundary either at rest or free."""
        kinematics = kinematics or Kinematics(mesh.dim)
        d, c, walls = mesh.dim, kinematics.components, len(mesh.topology.exterior)
        on_wall = (walls, len(data_rule(d - 1).weights))
        return cls(
            mesh,
            kinematics,
            body_force=np.zeros((len(mesh.cells), len(data_rule(d).weights), c)),
            wall_force=np.zeros((*on_wall, c)),
            fixed=np.full((walls, c), fixed),
            velocity=np.zeros((*on_wall, c)),
            traction=np.zeros((*on_wall, c)),
            friction=np.zeros(on_wall),
            curved=np.zeros(walls, bool),
            rough=np.zeros(walls, bool),
            threshold=np.zeros(on_wall),
            exponent=np.ones(walls),
            ends=np.zeros(walls, int),
        )

    def at_rest(self) -> "Data":
        """The same conditions, with no loads and no motion."""
        drivers = ("body_force", "wall_force", "velocity", "traction")
        zeros: dict[str, Any] = {name: np.zeros_like(getattr(self, name)) for name in drivers}
        return replace(self, **zeros, totals=[replace(total, work=0.0) for total in self.totals])

    def has_conditions_of(self, other: "Data") -> bool:
        """Whether the two differ only in the sizes of their loads, velocities and friction."""
        counts = [
            (len(d.twins), len(d.totals), len(d.outlets), d.kinematics) for d in (self, other)
        ]
        marks = [np.column_stack([d.fixed, d.curved, d.rough]) for d in (self, other)]
        sticking = [d.threshold.any(axis=1) for d in (self, other)]
        bodies = [[(b.name, b.motions.tolist()) for b in d.bodies] for d in (self, other)]
        return (
            self.mesh is other.mesh
            and counts[0] == counts[1]
            and np.array_equal(marks[0], marks[1])
            and np.array_equal(sticking[0], sticking[1])
            and bodies[0] == bodies[1]
        )

    @property
    def convects(self) -> bool:
        """Whether the flow carries momentum, which makes its matrix unsymmetric."""
        return self.density is not None and self.kinematics.plane

    @property
    def accelerates(self) -> bool:
        """Whether this is a time step with mass, which resists every motion."""
        return self.step is not None and self.density is not None

    @cached_property
    def wall_points(self) -> Floats:
        """(boundary facets, points, d): where the boundary data stand."""
        mesh = self.mesh
        return mesh.facet_points(mesh.topology.exterior, data_rule(mesh.dim - 1).points)

    @cached_property
    def wall_weights(self) -> Floats:
        """(boundary facets, points): the area that each of those points stands for."""
        mesh = self.mesh
        areas = np.outer(mesh.areas[mesh.topology.exterior], data_rule(mesh.dim - 1).weights)
        return areas * self.kinematics.weight(self.wall_points)

    @property
    def load_size(self) -> float:
        """The integral of the size of the body force and of the tractions."""
        mesh = self.mesh
        circles = self.kinematics.weight(mesh.points[mesh.cells].mean(axis=1))
        inside = mesh.volumes * circles @ length(self.body_force) @ data_rule(mesh.dim).weights
        return float(inside + (self.wall_weights * length(self.traction)).sum())

    @property
    def slip(self) -> Bools:
        """(boundary facets,) where the fluid slides along the wall."""
        return self.fixed[:, 0] & ~self.fixed[:, 1]

    @property
    def nonlinear(self) -> Bools:
        """(boundary facets,) where the drag is not in proportion to the speed."""
        return self.threshold.any(axis=1) | (self.exponent != 1)

    @property
    def linear_drag(self) -> float:
        """The largest stress per speed of the other walls and of the outlets."""
        outlets = (o.resistance * self.wall_weights[o.rows].sum() for o in self.outlets)
        return float(max([self.friction[~self.nonlinear].max(initial=0), *outlets]))

    @property
    def on_bodies(self) -> Bools:
        """(boundary facets,) those of the rigid bodies."""
        return self._marked([body.rows for body in self.bodies])

    @property
    def pistons(self) -> Bools:
        """(boundary facets,) those of them that can change the volume of the fluid's domain."""
        return self._marked([body.pistons for body in self.bodies])

    @property
    def motion_entries(self) -> int:
        """How many numbers a rigid motion has: a velocity, and then a spin."""
        return self.kinematics.components + (3 if self.mesh.dim == 3 else 1)

    def _marked(self, groups: list[Ints]) -> Bools:
        marks = np.zeros(len(self.fixed), bool)
        for rows in groups:
            marks[rows] = True
        return marks

    @property
    def open_ends(self) -> Bools:
        """(boundary facets,) where the fluid crosses freely, but only at right angles."""
        return ~self.fixed[:, 0] & self.fixed[:, 1]

    @property
    def paired(self) -> Bools:
        """(boundary facets,) those on either side of a periodic pair."""
        paired = np.zeros(len(self.fixed), bool)
        for twins in self.twins:
            paired[twins.rows] = paired[twins.sources] = True
        return paired

    @property
    def boundary_parts(self) -> Ints:
        """(boundary facets,) the part of the mesh that each belongs to."""
        topology = self.mesh.topology
        return topology.parts[topology.facet_cells[topology.exterior, 0]]

    @property
    def closed(self) -> Bools:
        """(parts,) whether no fluid can leave but as the data say, which frees the pressure."""
        leaks = (~self.fixed[:, 0] & ~self.paired) | self.pistons
        return np.bincount(self.boundary_parts, leaks) == 0
