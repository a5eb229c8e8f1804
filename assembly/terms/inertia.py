"""Inertia: the force ρ (∂u/∂t + (u·∇)u) that it takes to accelerate the fluid.

It is no stress at points. Its site has all of a cell's unknowns for a rate, and its stress is the
force on each of them. `assembly.inertia.kernels` has the formulas.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from assembly.data import TimeStep
from assembly.inertia.forces import InertialMatrix
from assembly.inertia.velocities import Velocities
from assembly.route import Route
from assembly.state import State
from assembly.terms.linearised import Linearised
from assembly.terms.term import Regularisation, Term
from vpcore.arrays import Floats, Ints

# A developed flow of any fluid enters no faster than the sum of these two multiples: of the mean
# speed at which it enters now, and of the largest mean speed that it has had either way.
_INLET_PEAK, _BACKFLOW = 2.5, 0.5
_PROFILE_MARGIN = 0.05  # of the mean speed: a steady flow may exceed the creeping profile by this


@dataclass(frozen=True, eq=False)
class Momentum(Linearised):
    """The inertial force about one flow. Its `viscosity` is one that resists about as much."""

    matrix: InertialMatrix
    speed: float  # the root mean square, of that flow

    def change(self, rate_change: Floats) -> Floats:
        """The change of the force, for a change of the cells' unknowns."""
        return self.matrix.times(rate_change)


@dataclass(frozen=True, eq=False)
class Inertia(Term):
    """The term of a route whose data have a density."""

    route: Route
    velocities: Velocities
    density: Floats  # (cells,)
    step: TimeStep

    @property
    def convects(self) -> bool:
        """Whether it has convection, and is not linear."""
        return self.route.data.convects and self.step.convects

    def viscosity(self, t: Floats, bounds: Regularisation) -> Floats:
        """The mass has no viscosity."""
        return np.zeros_like(t)

    def slope(self, t: Floats, viscosity: Floats, bounds: Regularisation) -> Floats:
        """Zero."""
        return np.zeros_like(t)

    def stokes_viscosity(self, of_fluid: float) -> float:
        """A Stokes flow has no inertia."""
        return 0.0

    def linearised(self, rate: Floats, dual: Floats | None, bounds: Regularisation) -> Momentum:
        """The force about the unknowns `rate`, with Picard's or Newton's tangent."""
        picard, speed = self._picard(rate), self.speed(rate)
        carrying = 0.0 if bounds.picard else picard.carried
        mass = picard.rate + bounds.damping
        tangent = replace(picard, rate=mass, carrying=carrying, braking=picard.carried)
        sweep = tangent.rate * self.route.extent + picard.carried * speed
        viscosity = self.density * self.route.widths * sweep
        force = picard.times(rate) - self._history
        return Momentum(self.site, force, viscosity, viscosity, force, force, tangent, speed)

    def forces(self, state: State) -> Floats:
        """(cells, size): the force on each cell's unknowns."""
        unknowns = self.site.rate(state)
        return self._picard(unknowns).times(unknowns) - self._history

    def speed(self, unknowns: Floats) -> float:
        """The root mean square speed of the cells' unknowns."""
        return self.energy(self.velocities.nodal(unknowns)) ** 0.5

    def energy(self, nodal: Floats) -> float:
        """The mean square of a nodal velocity."""
        return self.route.total(self.velocities.squares(nodal)) / self.route.volume

    def as_body_force(self, state: State) -> Floats:
        """(cells, nodes, components): the moments of the force per volume that inertia takes."""
        nodal = self.velocities.nodal(self.site.rate(state))
        growth = self.step.rate * nodal - self.step.history
        moments = self.velocities.acceleration(nodal, growth, self.convects)
        return self.density[:, None, None] * moments

    def _picard(self, unknowns: Floats) -> InertialMatrix:
        given = (self.velocities.tables, self.density, self._limits(unknowns), unknowns)
        return InertialMatrix(*given, self.step.rate, float(self.convects))

    @cached_property
    def _history(self) -> Floats | float:
        if not self.step.history.any():
            return 0.0
        return self.density[:, None] * self.velocities.momenta(self.step.history)

    def _limits(self, unknowns: Floats) -> Floats:
        """(cells, d + 1, facet points): the speed up to which fluid may enter.

        Fluid that enters through an open end brings energy that nothing bounds, so a jet there can
        feed itself. But a developed flow must pass unchanged, even while it pulses.
        """
        data, tables = self.route.data, self.velocities.tables
        limits = np.full((*tables.outflows.shape, len(tables.facet_weights)), np.inf)
        if len(leaving := self.end_speeds(unknowns)) == 1:
            return limits
        entering = np.maximum(-leaving, 0)[data.ends, None]
        fastest = np.maximum(np.abs(leaving), self.step.fastest)[data.ends, None]
        bound = _INLET_PEAK * entering + _BACKFLOW * fastest
        if data.profile is not None:
            developed = (data.profile + _PROFILE_MARGIN) * entering
            bound = np.where(developed > 0, developed, bound)
        dragged = self.route.largest(np.abs(data.velocity[..., 1 : data.mesh.dim]))  # by a wall
        limits[self._boundary_sides] = np.where(data.ends[:, None] > 0, bound + dragged, np.inf)
        return limits

    def profile(self, state: State) -> Floats:
        """(boundary facets, points): the speed of entry over its end's mean; NaN off the inlets."""
        unknowns, (cells, sides) = self.site.rate(state), self._boundary_sides
        mean = self.end_speeds(unknowns)[self.route.data.ends, None]
        speeds = self.velocities.outward_speeds(unknowns[cells], cells, sides)
        return np.maximum(speeds / np.where(self.route.data.inlets[:, None], mean, np.nan), 0)

    def end_speeds(self, unknowns: Floats) -> Floats:
        """The mean speed at which fluid leaves through each open end, by the ends' numbers."""
        route, (cells, sides) = self.route, self._boundary_sides
        ends, count = route.data.ends, int(route.largest(route.data.ends.astype(float))) + 1
        if count == 1 or not route.kinematics.plane:
            return np.zeros(1)
        normal = unknowns[cells, sides * route.wall_unknowns]
        by_facet = (
            self.velocities.tables.outflows[cells, sides] * normal,
            route.data.wall_weights.sum(axis=1),
        )
        flux, area = route.sums(
            np.array([np.bincount(ends, own, count) for own in by_facet], float)
        )
        return flux / np.maximum(area, 1e-300)

    @property
    def _boundary_sides(self) -> tuple[Ints, Ints]:
        topology = self.route.mesh.topology
        return topology.facet_cells[topology.exterior, 0], topology.facet_sides[topology.exterior]
