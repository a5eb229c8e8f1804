"""What the two routes to the discrete solution have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afw.spaces import Spaces
from assembly.data import Data
from assembly.moments import Moments
from assembly.pointwise import Stresses
from assembly.recovery import Fields, Reactions
from vpcore.arrays import Floats, Ints, dot

ROUNDING = 4e-15  # what a short sum loses, relative to its largest term


@dataclass(frozen=True, eq=False)
class State:
    """An iterate, or a step between two.

    The strain is a linear function of `motion`, but is carried along with it. Computing it anew
    would add rounding of size |u|/h each time, which γ would turn into a large stress.
    """

    strain: Floats  # (cells * points, entries)
    motion: Floats  # the velocities and the like, flat
    reaction: Floats  # the multipliers, flat

    def times(self, factor: float) -> "State":
        """The motion multiplied by `factor`, with the same multipliers."""
        return State(factor * self.strain, factor * self.motion, self.reaction)

    def after(self, step: "State", length: float = 1.0) -> "State":
        """Go `length` along a step. The multipliers always take all of it."""
        return State(
            self.strain + length * step.strain,
            self.motion + length * step.motion,
            self.reaction + step.reaction,
        )


@dataclass(frozen=True, eq=False)
class Residual:
    """How far an iterate is from solving the equations."""

    vector: Floats  # as the route lays it out
    size: float  # the root mean square stress that would balance it, roughly
    noise: float  # the size that rounding alone gives


class Route(ABC):
    """One algebraic form of the discrete equations on a mesh."""

    def __init__(self, data: Data, spaces: Spaces, moments: Moments | None = None) -> None:
        self.data, self.spaces, self.mesh = data, spaces, data.mesh
        self.kinematics, self.moments = data.kinematics, moments or Moments(data, spaces.degree)
        weights = np.outer(self.mesh.volumes, spaces.rule.weights)
        if self.kinematics.round:
            weights *= self.kinematics.weight(self.mesh.maps(spaces.rule.points))
        self.weights, self.volumes = weights.ravel(), weights.sum(axis=1)  # by point, and by cell
        self.volume = self.total(self.volumes)
        inverses = self.mesh.maps.inverses.reshape(len(self.mesh.cells), -1)
        self.widths = dot(inverses, inverses) ** -0.5  # (cells,) about the least height

    @abstractmethod
    def rest(self, driven: bool = True) -> State:
        """Zero everywhere, but for the boundary velocity if it is `driven`."""

    @abstractmethod
    def residual(self, state: State, stresses: Stresses, loaded: bool = True) -> Residual:
        """The residual with these stresses, and with the forces if it is `loaded`."""

    @abstractmethod
    def boundary_velocity(self, state: State) -> Floats:
        """ū on the boundary, as (boundary facets, modes * d)."""

    @abstractmethod
    def velocities(self, state: State) -> Floats:
        """Samples of the velocity all over the mesh, to compare one motion with another."""

    @abstractmethod
    def refreshed(self, state: State) -> State:
        """The state with its strain computed anew, which clears the rounding of large steps."""

    @abstractmethod
    def result(self, state: State, stress: Floats) -> tuple[Fields, Reactions]:
        """The fields and the boundary's reactions, given V + q at the quadrature points."""

    @abstractmethod
    def traction(self, state: State, stress: Floats, loaded: bool = True) -> Floats:
        """σn at the boundary's points, in each facet's frame, at the state's own pressure level."""

    def total(self, values: Floats) -> float:
        """Add up values over the whole mesh. The iterations form every such sum here."""
        return float(values.sum())

    def largest(self, values: Floats) -> float:
        """The largest of some values over the whole mesh, or 0 if that is larger."""
        return float(values.max(initial=0))

    def sums(self, partial: Floats) -> Floats:
        """Complete an array of sums over this route's cells into sums over the whole mesh."""
        return partial

    @property
    def whole(self) -> "Route":
        """The route on the whole mesh. It is this one, unless ranks share the cells."""
        return self

    def gathered(self, values: Floats) -> Floats:
        """Values at this route's quadrature points, as the `whole` route has them."""
        return values

    def gathered_state(self, state: State) -> State:
        """A state of this route, as the `whole` route has it."""
        return state

    def integral(self, values: Floats) -> float:
        """The integral of values at the quadrature points."""
        return self.total(np.atleast_1d(dot(self.weights, values)))

    def mean(self, values: Floats) -> float:
        """The mean of values at the quadrature points."""
        return self.integral(values) / self.volume

    def rms(self, tensors: Floats) -> float:
        """The root mean square of tensors at the quadrature points."""
        return self.mean(dot(tensors, tensors)) ** 0.5

    @cached_property
    def extent(self) -> float:
        """About the largest size of the mesh."""
        corners = self.mesh.points[self.mesh.cells[:, 0]].T
        spans = (self.largest(x - x[0]) + self.largest(x[0] - x) for x in corners)
        return max(spans) + self.largest(self.widths)

    @cached_property
    def named_rows(self) -> list[Ints]:
        """For each named boundary, its rows among the boundary facets."""
        exterior = self.mesh.topology.exterior
        return [
            np.flatnonzero(np.isin(exterior, facets)) for facets in self.mesh.boundaries.values()
        ]

    def by_cell(self, values: Floats) -> Floats:
        """(cells, points, ...) from (cells * points, ...)."""
        return values.reshape(len(self.mesh.cells), -1, *values.shape[1:])

    def at_points(self, values: Floats) -> Floats:
        """Each cell's value at all of its quadrature points."""
        return values.repeat(len(self.spaces.rule.weights))

    def wall_speed(self, state: State) -> float:
        """The largest speed on the boundary."""
        modes = self.boundary_velocity(state).reshape(self.moments.velocity.shape)
        return self.largest(np.abs(self.moments.modes @ modes * self.moments.speed))

    @cached_property
    def can_slide(self) -> bool:
        """Whether the fluid could move without deforming: if it is driven, or held by friction."""
        data = self.data
        return bool(
            data.totals or self.largest(data.friction) or self.largest(np.abs(data.velocity))
        )

    def slip_power(self, step: State) -> float:
        """∫ friction |ū|² over the boundary."""
        velocity = self.boundary_velocity(step)
        return self.total(velocity * self.moments.drag(velocity))
