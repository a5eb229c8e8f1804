"""Inertia: the force ρ (∂u/∂t + (u·∇)u) that it takes to accelerate the fluid.

It is no stress at points. Its site has all of a cell's unknowns for a rate, and its stress is the
force on each of them. `assembly.inertia.kernels` has the formulas.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from assembly.data import TimeStep
from assembly.inertia.ends import Entering, OpenEnds
from assembly.inertia.forces import InertialMatrix
from assembly.inertia.velocities import Velocities
from assembly.route import Route
from assembly.state import State
from assembly.terms.linearised import Linearised
from assembly.terms.term import Regularisation, Term
from vpcore.arrays import Floats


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
    ends: OpenEnds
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
        tangent = replace(picard, rate=picard.rate + bounds.damping)
        if self.convects and not bounds.picard:
            tangent = replace(tangent, carrying=1.0, entering=self._entering(rate, newton=True))
        sweep = tangent.rate * self.route.extent + picard.carried * speed
        viscosity = self.density * self.route.widths * sweep
        force = picard.times(rate) - self._history
        return Momentum(self.site, force, viscosity, viscosity, force, force, tangent, speed)

    def forces(self, state: State) -> Floats:
        """(cells, size): the force on each cell's unknowns."""
        unknowns = self.site.rate(state)
        return self._picard(unknowns).times(unknowns) - self._history

    def on_ends(self, state: State) -> Floats:
        """The velocity on the open ends, as `Data.arriving` holds it."""
        return self.route.on_all_walls(self.ends.velocity(self.site.rate(state)))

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
        given = (self.velocities.tables, self.density, unknowns, self.step.rate)
        if not self.convects:
            return InertialMatrix(*given, 0.0)
        return InertialMatrix(*given, 1.0, entering=self._entering(unknowns, newton=False))

    def _entering(self, unknowns: Floats, newton: bool) -> Entering | None:
        if (arriving := self.route.data.arriving) is None:
            return None
        return self.ends.linearised(unknowns, self.density, arriving, newton)

    @cached_property
    def _history(self) -> Floats | float:
        if not self.step.history.any():
            return 0.0
        return self.density[:, None] * self.velocities.momenta(self.step.history)
