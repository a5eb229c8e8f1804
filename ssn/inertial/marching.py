"""Steps in time by the backward differentiation formula of order two (BDF2), on one mesh.

Each step is a solve with one more term, the mass. It starts from the earlier steps' extrapolation,
whose distance from the result also estimates the step's error.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from assembly.condensed import Condensed
from assembly.data import Data, TimeStep
from assembly.inertia.ends import enters
from assembly.laws import Law, typical
from assembly.recovery import Fields
from assembly.state import State
from assembly.terms.equations import Equations
from ssn import creep, starts
from ssn.outcome import Control, Outcome
from ssn.scales import Scales
from ssn.solver import Solved, Solver
from vpcore.arrays import Floats

_MAX_RATIO = 5.0  # of a step to the one before: a shorter one is left out of the formula
_HASTY_STEPS = 20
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
    moves: bool  # whether it does more than creep
    scales: Scales
    gamma: float
    upstream: "Trial | None" = None  # the same step without convection


class Marcher:
    """Takes the steps. Rigid zones creep at this `share` of the flow's strain rate."""

    def __init__(self, solver: Solver, law: Law, share: float, control: Control) -> None:
        self.solver, self._law, self._share, self._control = solver, law, share, control
        self.levels: list[Level] = []  # the last three since the data last jumped
        self._convects = True
        self._upstream: Marcher | None = None  # the flow without convection, for inlets' profiles
        self.peak_rate = 0.0  # the largest root mean square strain rate so far
        self._rate = self._stokes_rate = 0.0  # that rate now, and in the last Stokes flow
        self._still: Outcome | None = None  # that flow, if the pressure carries its loads alone

    @property
    def has_scales(self) -> bool:
        """Whether any Stokes flow has told how fast the data can strain the fluid."""
        return self._stokes_rate > 0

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

    def creeping_flow(self, data: Data) -> State:
        """The Stokes flow of some data, whose scales the γ of later steps will heed."""
        self.solver.reload(data)
        equations, scales, flow = self.solver.stokes(self._law)
        self._stokes_rate, self._still = scales.rate, None
        if not self.route.anywhere(flow.motion != 0):
            rest = Outcome.of(flow, equations.stokes(flow, scales.viscosity))
            self._still = replace(rest, residuals=[0.0])
        return flow

    def begin(self, data: Data, time: float, earlier: Fields | None) -> None:
        """Start anew: from the last step, or else from `earlier` fields, or else from rest.

        The flow first takes up the given velocities, as it does by a pulse of pressure.
        """
        if self._upstream:
            self._upstream.begin(data, time, None)
        route, self.levels, last = self.route, [], self.levels[-1:]
        if data.density is None:
            self.solver.reload(data)
            solved = self.solver.solve(self._law, None, "stokes", self._control)
            outcome, moves = solved.outcome, solved.moves
        else:
            velocity: Floats = np.zeros(route.cell_velocities.shape)
            if last:
                velocity = last[0].velocity
            elif earlier:
                velocity = route.cell_velocities.of_fields(earlier)
            step = TimeStep(1.0, route.on_all_cells(velocity), convects=False)
            self.solver.reload(replace(data, step=step))
            outcome = starts.projected(self.solver.system, self._law, earlier)
            moves = bool(earlier and earlier.strain_rate.nodal.any()) and not last
        if moves:
            self._heed(outcome.state)
        self.levels = [Level(time, self.nodal(outcome.state), outcome, self.route.rest())]

    def forget(self) -> None:
        """Leave the earlier steps out of the formula, as the flow has a kink since."""
        del self.levels[:-1]
        self._upstream = None

    def attempt(self, data: Data, time: float, tolerance: float, patient: bool = True) -> Trial:
        """Solve for the flow at a later time, to a speed of `tolerance`.

        Unless it is `patient`, a slow iteration fails early, as a shorter step would cost less.
        """
        levels, upstream = self._spaced(time), self._upstream_step(data, time, tolerance)
        if upstream and (inertia := self.route.inertia()):
            data = replace(data, arriving=inertia.on_ends(upstream.level.outcome.state))
        times = [level.time for level in levels]
        rate, *weights = _derivative([time, *times[:2]])
        history = -_combined([level.velocity for level in levels[:2]], weights)
        step = TimeStep(rate, self.route.on_all_cells(history), self._convects)
        self.solver.reload(replace(data, step=step))
        scales, gamma = self._scales()
        control = replace(self._control, settled=self._settling(tolerance))
        if not patient:
            control = replace(control, max_iterations=_HASTY_STEPS)
        driven = self.route.rest()
        if self._still and not step.history.any():  # any step would only follow its own rounding
            return Trial(Level(time, history, self._still, driven), 0.0, 0.0, False, scales, gamma)
        guess, admissible = self._guess(levels[:2], time, driven)
        outcome = self.solver.advance(self._law, scales, gamma, guess, admissible, control)
        equations = Equations.of(self.route, self._law)
        lost = equations.plastic and self.speed(self.nodal(outcome.state)) <= tolerance
        if lost and creep.deforms(equations, scales, outcome):  # it may be the iteration's error
            outcome = self.solver.advance(self._law, scales, gamma, outcome, None, self._control)
        velocity = self.nodal(outcome.state)
        predicted = _combined([level.velocity for level in levels], _extrapolation(times, time))
        error = self.speed(velocity - predicted) / (1 + rate * (time - times[-1]))
        moves = self.route.can_slide or creep.deforms(equations, scales, outcome)
        level = Level(time, velocity, outcome, driven)
        return Trial(level, self.speed(velocity), error, moves, scales, gamma, upstream)

    def accept(self, trial: Trial) -> Solved:
        """Take the step that was attempted last."""
        outcome, self.levels = trial.level.outcome, [*self.levels[-2:], trial.level]
        if self._upstream and trial.upstream:
            self._upstream.levels = [*self._upstream.levels[-2:], trial.upstream.level]
            self._upstream._heed(trial.upstream.level.outcome.state)
        solved = self.solver.judged(self._law, trial.scales, trial.gamma, outcome)
        if solved.moves:
            self._heed(outcome.state)
        return solved

    def _upstream_step(self, data: Data, time: float, tolerance: float) -> Trial | None:
        """The step without convection. That flow branches off once fluid enters an open end."""
        inertia, last = self.route.inertia(), self.levels[-1]
        if not (self._convects and data.convects and inertia and data.ends.any()):
            return None
        if not self._upstream:
            if not enters(inertia.on_ends(last.outcome.state)):
                return None
            self._upstream = copy.copy(self)
            self._upstream._convects, self._upstream.levels = False, list(self.levels)
        self._upstream._still, self._upstream._stokes_rate = None, self._stokes_rate
        faster = self.speed(self._upstream.levels[-1].velocity) / max(
            self.speed(last.velocity), 1e-300
        )
        return self._upstream.attempt(data, time, tolerance * min(max(faster, 1), 1e3))

    def _settling(self, tolerance: float) -> Callable[[State], bool]:
        """A test of each step in turn: would those to come, shrinking like it, add up to less?

        A first step never passes, as it may only be the one that frees a rigid zone.
        """
        sizes = [0.0]

        def settled(step: State) -> bool:
            sizes.append(size := self.speed(self.nodal(step)))
            return size**2 <= tolerance * (sizes[-2] - size)

        return settled

    def _heed(self, state: State) -> None:
        self._rate = self.route.rms(state.strain)
        self.peak_rate = max(self.peak_rate, self._rate)

    def _spaced(self, time: float) -> list[Level]:
        """The levels from the last one backwards, without any that is too near the next."""
        levels = [self.levels[-1]]
        for level in self.levels[-2::-1]:
            if _MAX_RATIO * (levels[-1].time - level.time) >= time - levels[0].time:
                levels.append(level)
        return levels

    def _scales(self) -> tuple[Scales, float]:
        """The scales of the flow as it is now, and the γ for its next step."""
        route, rate = self.route, max(self._rate, _FADING * self.peak_rate)
        sliding = route.wall_speed(route.rest()) / route.extent
        rate = max(rate, _LEAST_RATE * max(self._stokes_rate, sliding))
        scales = Scales.of_rate(typical(self._law), rate)
        return scales, scales.gamma_for(self._share)

    def _guess(
        self, levels: list[Level], time: float, driven: State
    ) -> tuple[Outcome, State | None]:
        """The flow to linearise about, and one with the given velocities if that lacks them."""
        weights = _extrapolation([level.time for level in levels], time)
        state = _combined_states([level.outcome.state for level in levels], weights)
        state = self.route.refreshed(state)  # or its strain's rounding would be extrapolated, too
        guess = replace(levels[0].outcome, state=state, residuals=[], failure="")
        if not any(self.route.anywhere(level.driven.motion != driven.motion) for level in levels):
            return guess, None
        own = _combined_states([level.driven for level in levels], weights)
        return guess, state.after(driven.after(own.times(-1)))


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
    """For weights that add up to one. What the states have in common stays exactly as it is."""
    combined, back = states[0], states[0].times(-1)
    for state, weight in zip(states[1:], weights[1:], strict=True):
        combined = combined.after(state.after(back).times(weight))
    return combined
