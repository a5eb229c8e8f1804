"""What the two routes to the discrete solution have in common."""

import copy
from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import TypeVar

import numpy as np

from afw.spaces import Spaces
from assembly.data import Data
from assembly.laws import Law
from assembly.moments import Moments
from assembly.recovery import Fields, Reactions
from assembly.state import Residual, State
from assembly.terms.linearised import Stresses
from assembly.terms.sites import Site, WallSite
from vpcore.arrays import Bools, Floats, Ints, dot

Reloaded = TypeVar("Reloaded", bound="Route")
Values = TypeVar("Values", Floats, Bools)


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
        self.site = Site(self.weights, np.arange(len(weights)).repeat(weights.shape[1]))
        self.closed = data.closed

    def reloaded(self: Reloaded, data: Data) -> Reloaded:
        """The route for other loads and velocities. It shares all else with this one."""
        route = copy.copy(self)
        route.data, route.moments = data, self.moments.reloaded(data)
        route._take_loads()
        return route

    @abstractmethod
    def _take_loads(self) -> None:
        """Turn the moments of the loads into forces on the unknowns."""

    @abstractmethod
    def rest(self, driven: bool = True) -> State:
        """Zero everywhere, but for the boundary velocity if it is `driven`."""

    @abstractmethod
    def residual(self, state: State, stresses: Stresses, loaded: bool = True) -> Residual:
        """The residual with these stresses, and with the forces if it is `loaded`."""

    @abstractmethod
    def velocities(self, state: State) -> Floats:
        """Samples of the velocity all over the mesh, to compare one motion with another."""

    @abstractmethod
    def refreshed(self, state: State) -> State:
        """The state with its strain computed anew, which clears the rounding of large steps."""

    @abstractmethod
    def result(self, state: State, stress: Floats, sizes: Floats) -> tuple[Fields, Reactions]:
        """The fields and the reactions, from the stress at the points and the loads' `sizes`."""

    def reactions(self, state: State, stress: Floats, sizes: Floats) -> Reactions:
        """The reactions alone. In a closed part their level of pressure is arbitrary."""
        return self.result(state, stress, sizes)[1]

    def sizes(self, state: State, stresses: Stresses) -> Floats:
        """The size that each load of unknown size must have to balance these stresses."""
        return np.empty(0)

    def discharges(self, state: State) -> Floats:
        """(cells,) the volume that flows along a duct each second."""
        return np.zeros_like(self.volumes)

    def wall_forces(self, stresses: Stresses) -> Floats:
        """(boundary facets, unknowns): the forces on ū of the terms that act on walls."""
        forces = np.zeros((len(self.moments.velocity), self.wall_unknowns))
        for part in stresses:
            if isinstance(part.site, WallSite):
                forces[part.site.rows] += part.site.forces(part.stress)
        if (bodies := self.moments.ties.bodies) and bodies.slipping:  # their drag pulls them along
            forces -= bodies.on_masters(forces)
        return forces

    def wall_stiffness(self, stresses: Stresses) -> Floats:
        """(boundary facets, unknowns, unknowns): the derivative of `wall_forces`."""
        stiffness = np.zeros((len(self.moments.velocity), self.wall_unknowns, self.wall_unknowns))
        for part in stresses:
            if isinstance(part.site, WallSite):
                stiffness[part.site.rows] += part.site.stiffness(part.matrices)
        return stiffness

    @property
    def wall_unknowns(self) -> int:
        """How many unknowns ū has on a facet."""
        return self.moments.modes.shape[1] * self.kinematics.count

    def in_step(self) -> AbstractContextManager[object]:
        """A stretch of linear algebra. Where ranks share the cells, they enter it together."""
        return nullcontext()

    def total(self, values: Floats) -> float:
        """Add up values over the whole mesh. The iterations form every such sum here."""
        return float(values.sum())

    def largest(self, values: Floats) -> float:
        """The largest of some values over the whole mesh, or 0 if that is larger."""
        return float(values.max(initial=0))

    def anywhere(self, marks: Bools) -> bool:
        """Whether any mark is set on the whole mesh."""
        return self.largest(marks.astype(float)) > 0

    def sums(self, partial: Floats) -> Floats:
        """Complete an array of sums over this route's cells into sums over the whole mesh."""
        return partial

    @property
    def whole_data(self) -> Data:
        """The data on the whole mesh. They are this route's, unless ranks share the cells."""
        return self.data

    @property
    def whole_moments(self) -> Moments:
        """Their moments."""
        return self.moments

    def own(self, law: Law) -> Law:
        """A law on the whole mesh, at this route's quadrature points."""
        return law

    def on_all_cells(self, values: Values) -> Values:
        """The values of all cells of the whole mesh, from those of this route's."""
        return values

    def on_all_walls(self, values: Values) -> Values:
        """The same for the boundary facets."""
        return values

    def median(self, values: Floats | float) -> float:
        """The median of values at the quadrature points, or of one that they all have."""
        return float(
            np.median(
                self.on_all_cells(self.by_cell(values))
                if isinstance(values, np.ndarray)
                else values
            )
        )

    def integral(self, values: Floats, site: Site | None = None) -> float:
        """The integral of values at the points of a site, by default those of the cells."""
        return self.total(np.atleast_1d(dot((site or self.site).weights, values)))

    def mean(self, values: Floats, site: Site | None = None) -> float:
        """That integral over the volume of the fluid."""
        return self.integral(values, site) / self.volume

    def rms(self, tensors: Floats, site: Site | None = None) -> float:
        """The root mean square of tensors at the points of a site."""
        return self.mean(dot(tensors, tensors), site) ** 0.5

    @cached_property
    def extent(self) -> float:
        """About the largest size of the mesh."""
        corners = self.mesh.points[self.mesh.cells[:, 0]].T
        spans = (self.largest(x - x[0]) + self.largest(x[0] - x) for x in corners)
        return max(spans) + self.largest(self.widths)

    def by_cell(self, values: Floats) -> Floats:
        """(cells, points, ...) from (cells * points, ...)."""
        return values.reshape(len(self.mesh.cells), -1, *values.shape[1:])

    def points_of(self, cells: Ints) -> Ints:
        """The numbers of the quadrature points in some cells."""
        return np.arange(len(self.weights)).reshape(len(self.mesh.cells), -1)[cells].ravel()

    def wall_speed(self, state: State) -> float:
        """The largest speed on the boundary."""
        modes = state.wall.reshape(self.moments.velocity.shape)
        return self.largest(np.abs(self.moments.modes @ modes * self.moments.speed))

    @property
    def can_slide(self) -> bool:
        """Whether the fluid could move without deforming: if it is driven, or held by friction."""
        data = self.data
        moving = self.largest(np.abs(data.velocity))
        return bool(data.totals or moving or self.largest(data.friction) or data.outlets)
