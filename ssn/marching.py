"""Steps in time by the backward differentiation formula of order two (BDF2), on one mesh.

Each step is a solve with one more term, the mass. It starts from the earlier steps' extrapolation,
whose distance from the result also estimates the step's error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from assembly.condensed import Condensed
from assembly.data import Data, TimeStep
from assembly.laws import Law, typical
from assembly.recovery import Fields
from assembly.state import State
from ssn import starts
from ssn.outcome import Control, Outcome
from ssn.scales import Scales
from ssn.solver import Solved, Solver
from vpcore.arrays import Floats

_MAX_RATIO = 5.0  # of a step to the one before: a shorter one is left out of the formula
_IMPULSE = 1e8  # in a sudden change, the mass outweighs the viscosity of a cell by this factor
_FADING = 0.03  # γ follows a flow that slows down, as far as this share of its fastest
_LEAST_RATE = 1e-2  # of a Stokes flow's: γ is never chosen for a slower flow than this


@dataclass(frozen=True, eq=False)
class Level:
    """The flow at one time, creep included."""

    time: float
    velocity: Floats  # nodal
    outcome: Outcome
    driven: State  # the part of its state that the given velocities and flow rates set


@dataclass(frozen=True, eq=False)
class Trial:
    """A step that has been solved for, but not taken yet."""

    level: Level
    speed: float  # the root mean square
    error: float  # the same of the step's estimated error
    scales: Scales
    gamma: float


class Marcher:
    """Takes the steps. Rigid zones creep at the share `creep` of the flow's strain rate."""

    def __init__(self, solver: Solver, law: Law, creep: float, control: Control) -> None:
        self.solver, self._law, self._creep, self._control = solver, law, creep, control
        self.levels: list[Level] = []  # the last three since the data last jumped
        self.fastest: Floats | float = 0.0  # the largest mean speed through each open end so far
        self.peak_rate = 0.0  # the largest root mean square strain rate so far
        self._stokes_rate = 0.0

    @property
    def route(self) -> Condensed:
        """The solver's route, with the data of the last step."""
        assert isinstance(self.solver.system.route, Condensed)
        return self.solver.system.route

    def speed(self, nodal: Floats) -> float:
        """The root mean square of a nodal velocity."""
        route = self.route
        return (route.total(route.cell_velocities.squares(nodal)) / route.volume) ** 0.5

    def nodal(self, state: State) -> Floats:
        """The nodal velocity of a state."""
        return self.route.cell_velocities.nodal(self.route.motion_site.rate(state))

    def creeping_flow(self, data: Data) -> tuple[Scales, State]:
        """The scales and the Stokes flow of some data. Later steps' γ heed them."""
        self.solver.reload(data)
        _, scales, flow = self.solver.stokes(self._law)
        self._stokes_rate = scales.rate
        return scales, flow

    def begin(self, data: Data, time: float, velocity: Floats, earlier: Fields | None) -> None:
        """Start anew from a nodal velocity, with the stress of `earlier` fields or of the last step.

        The flow first takes up the given velocities, as it does by a pulse of pressure.
        """
        route = self.route
        rate = _IMPULSE / (1 / route.largest(1 / route.widths)) / route.extent
        sudden = TimeStep(rate, rate * velocity, convects=False)
        self.solver.reload(replace(data, density=_unit_density(data), step=sudden))
        outcome = starts.projected(self.solver.system, self._law, earlier)
        if self.levels:
            outcome = replace(self.levels[-1].outcome, state=outcome.state)
        if data.density is None:
            outcome = replace(
                outcome, duals=outcome.duals[: len(outcome.duals) - (not self.levels)]
            )
        self.levels = [Level(time, self.nodal(outcome.state), outcome, self.route.rest())]

    def attempt(self, data: Data, time: float, tolerance: float) -> Trial:
        """Solve for the flow at a later time, until a step changes it by a speed below `tolerance`."""
        levels = self._spaced(time)
        times = [level.time for level in levels]
        rate, *weights = _derivative([time, *times[:2]])
        history = -_combined([level.velocity for level in levels[:2]], weights)
        self.solver.reload(replace(data, step=TimeStep(rate, history, fastest=self.fastest)))
        scales, gamma = self._scales()
        control = replace(
            self._control, settled=lambda step: self.speed(self.nodal(step)) <= tolerance
        )
        driven = self.route.rest()
        guess, admissible = self._guess(levels[:2], time, driven)
        outcome = self.solver.advance(self._law, scales, gamma, guess, admissible, control)
        velocity = self.nodal(outcome.state)
        predicted = _combined([level.velocity for level in levels], _extrapolation(times, time))
        error = self.speed(velocity - predicted) / (1 + rate * (time - times[-1]))
        return Trial(
            Level(time, velocity, outcome, driven), self.speed(velocity), error, scales, gamma
        )

    def accept(self, trial: Trial) -> Solved:
        """Take the step that was attempted last."""
        route, outcome = self.route, trial.level.outcome
        self.levels = [*self.levels[-2:], trial.level]
        self.peak_rate = max(self.peak_rate, route.rms(outcome.state.strain))
        if inertia := route.inertia():
            speeds = inertia.end_speeds(route.motion_site.rate(outcome.state))
            self.fastest = np.maximum(self.fastest, np.abs(speeds))
        return self.solver.judged(self._law, trial.scales, trial.gamma, outcome)

    def _spaced(self, time: float) -> list[Level]:
        """The levels from the last one backwards, without any that is too near the next."""
        levels = [self.levels[-1]]
        for level in self.levels[-2::-1]:
            if _MAX_RATIO * (levels[-1].time - level.time) >= time - levels[0].time:
                levels.append(level)
        return levels

    def _scales(self) -> tuple[Scales, float]:
        """The scales of the flow as it is now, and the γ for its next step."""
        route, state = self.route, self.levels[-1].outcome.state
        rate = max(route.rms(state.strain), _FADING * self.peak_rate)
        sliding = route.wall_speed(route.rest()) / route.extent
        rate = max(rate, _LEAST_RATE * max(self._stokes_rate, sliding))
        scales = Scales.of_rate(typical(self._law), rate)
        return scales, scales.gamma_for(self._creep)

    def _guess(
        self, levels: list[Level], time: float, driven: State
    ) -> tuple[Outcome, State | None]:
        """The flow to linearise about, and if that misses the given velocities, one that has them."""
        weights = _extrapolation([level.time for level in levels], time)
        state = _combined_states([level.outcome.state for level in levels], weights)
        guess = replace(levels[0].outcome, state=state, residuals=[], failure="")
        if all(np.array_equal(level.driven.motion, driven.motion) for level in levels):
            return guess, None
        own = _combined_states([level.driven for level in levels], weights)
        return guess, state.after(driven.after(own.times(-1)))


def _unit_density(data: Data) -> Floats:
    """The density over its mean, so that the pulse is the same in any units."""
    return (
        np.ones(len(data.mesh.cells))
        if data.density is None
        else data.density / data.density.mean()
    )


def _extrapolation(times: Sequence[float], time: float) -> list[float]:
    """The weights that give the polynomial through values at `times`, at another time."""
    return [
        math.prod((time - other) / (own - other) for other in times if other != own)
        for own in times
    ]


def _derivative(times: Sequence[float]) -> list[float]:
    """The weights that give that polynomial's derivative at the first of the `times`."""
    first, *others = times
    weights = zip(_extrapolation(others, first), others, strict=True)
    rest = [weight / (own - first) for weight, own in weights]
    return [-sum(rest), *rest]


def _combined(arrays: list[Floats], weights: Sequence[float]) -> Floats:
    return np.asarray(sum(weight * array for weight, array in zip(weights, arrays, strict=True)))


def _combined_states(states: list[State], weights: Sequence[float]) -> State:
    parts = zip(*(vars(state).values() for state in states), strict=True)
    return State(*(_combined(list(arrays), weights) for arrays in parts))
