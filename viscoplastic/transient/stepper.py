"""The steps of a flow in a fixed domain: how long each may be, and when the flow has settled.

A step's own error falls like its length cubed, and the error of the run like that length squared.
So each step keeps its error below about accuracy^1.5 of the flow's largest speed.
"""

import math
import time as clock
from dataclasses import replace
from typing import Protocol

import numpy as np

from assembly.boundary.wellposed import check_held
from assembly.data import Data
from assembly.kinematics import Kinematics
from assembly.laws import typical
from assembly.state import State
from ssn.inertial.marching import Marcher, Trial
from ssn.solver import Solved
from viscoplastic.problem import Problem
from viscoplastic.single import Options, solution_of, solve_once, solver_for
from viscoplastic.solution import Solution
from viscoplastic.transient.timeline import Timeline

_STEP_ERROR = 0.4  # times accuracy^1.5: this gives a harmonic flow just the accuracy
_ITERATION_SHARE = 0.5  # of that: an iteration ends once its steps are this small
_CREEP_SHARE = _FIRST_SHARE = _STEADY_SHARE = 0.1  # of the accuracy
_SAFETY, _MAX_GROWTH, _MAX_SHRINKING = 0.85, 2.0, 0.2  # of the step, from its estimated error
_LEAST_STEPS = 20  # in a run, so that its histories can be drawn
_MAX_CUTS = 4  # how often a step whose iteration fails is cut short
_SLOWEST_SHARE = 1e-2  # of the largest speed: a steady flow is judged against this much at least
_DRAG_TRACE = 1e-9  # of the largest that a wall has had
_SAME_TIME = 1e-9  # of a step: a time this near its end is its end


class Stepper(Protocol):
    """What `simulate` drives."""

    @property
    def time(self) -> float:
        """The time that has been reached."""

    def first(self) -> Solution:
        """The flow before any step."""

    def advance(self, limit: float) -> None:
        """Take one step. It ends at `limit` at the latest, and exactly there if it gets so far."""

    def solution(self) -> Solution:
        """The flow after the last step."""

    @property
    def stopped_at(self) -> float | None:
        """The time since which nothing has moved, or None."""

    @property
    def settled(self) -> bool:
        """Whether the flow is steady or at rest, and will stay so."""


class FixedDomain:
    """Steps on the problem's own mesh, from the time `start` on. `step` fixes their length."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        accuracy: float,
        step: float | None,
        start: float,
        until: float,
        initial: Solution | None,
    ) -> None:
        self._problem, self._accuracy, self._fixed = problem, accuracy, step
        self._tolerance = _STEP_ERROR * accuracy**1.5
        self._law = problem.law(problem.mesh, options.spaces)
        self._options = replace(options, control=replace(options.control, tol=self._tolerance / 10))
        self.time, self._start, self._span, self._initial = start, start, until - start, initial
        self._timeline = Timeline(problem, accuracy, start, until)
        self._kinematics = initial.kinematics if initial else None
        self._solution, self._fresh = initial, True  # whether the next step must begin anew
        self.stopped_at: float | None = None if initial and initial.velocity.nodal.any() else start
        self._marcher: Marcher | None = None
        self._gathers_speed = False  # whether the last step did, if only in its creep
        self._peak = self._speed = self._drift = 0.0  # speeds; the last is the last step's change
        self._moving_since = self._begun = start  # the second: when the formula last began anew
        self._taken = self._step = self._least = 0.0  # lengths: the last, the next, the shortest
        self._rise_time = self._decay_time = self._creeping_speed = 0.0
        self._drags = np.zeros(())  # the largest friction and threshold of each facet so far
        self._data(start)

    def first(self) -> Solution:
        """The flow before any step: the initial one, or without a density the creeping one."""
        data = self._data(self._start)
        if data.density is not None and self._initial:
            return self._initial
        if data.density is not None:
            data = data.at_rest()
        return solve_once(self._problem, data, self._options, "stokes", self._start)

    def advance(self, limit: float) -> None:
        """Take one step. It ends at `limit` at the latest, and exactly there if it gets so far."""
        began, cuts = clock.perf_counter(), 0
        if self._fresh or self._timeline.jumps_at(self.time):
            self._begin()
        while True:
            end = self._end_of_step(limit)
            moment = self._timeline.just_before(end)
            trial = self._attempt(self._data(moment), end, bool(self._fixed) or cuts == _MAX_CUTS)
            length = end - self.time
            if trial.level.outcome.failure and not self._fixed and cuts < _MAX_CUTS:
                self._step, cuts = _MAX_SHRINKING * length, cuts + 1
                self._least = min(self._least, self._step)
            elif self._fixed or trial.level.outcome.failure or self._is_accurate(trial, length):
                break
        assert self._marcher
        solved = self._marcher.accept(trial)
        self._solution = solution_of(self._problem, self._options, solved, began, moment)
        self._record(trial, solved)

    def solution(self) -> Solution:
        """The flow after the last step."""
        assert self._solution
        return self._solution

    @property
    def settled(self) -> bool:
        """Whether the flow is steady or at rest, and will stay so."""
        if self._fresh or not self._taken or self._timeline.jumps_at(self.time):
            return False
        if self.stopped_at is not None:  # in a short step, the mass may hold what the stress cannot
            calm = self.time - max(self.stopped_at, self._begun) >= _STEADY_SHARE * self._rise_time
            calm &= not self._gathers_speed
        else:
            to_come = self._drift * max(self._decay_time / self._taken, 1)
            size = max(self._speed, _SLOWEST_SHARE * self._peak)
            calm = to_come <= _STEADY_SHARE * self._accuracy * size
        return calm and self._timeline.stays(self.time)

    def _data(self, time: float) -> Data:
        """The data at a time. A component that has been driven once stays among the unknowns."""
        problem = self._problem
        data = problem.data if self._timeline.constant else problem.sampled(problem.mesh, t=time)
        if not self._timeline.constant:
            data = self._with_earlier_drags(data)
        kinematics = _joined(data, self._kinematics or data.kinematics)
        if kinematics != self._kinematics:
            self._kinematics, self._marcher = kinematics, None
        if kinematics == data.kinematics:
            return data
        return check_held(replace(data, kinematics=kinematics))

    def _with_earlier_drags(self, data: Data) -> Data:
        """A wall keeps a trace of any friction or threshold that it has had, and so its terms."""
        drags = np.array([data.friction, data.threshold])
        if ((drags > 0) & (self._drags == 0)).any():
            self._marcher = None
        self._drags = np.maximum(self._drags, drags.max(axis=2, keepdims=True))
        friction, threshold = np.maximum(drags, _DRAG_TRACE * self._drags)
        return replace(data, friction=friction, threshold=threshold)

    def _begin(self) -> None:
        """Start the formula anew, with a step that is short beside all of the flow's times."""
        ahead = self._span / _LEAST_STEPS if math.isfinite(self._span) else self.time or 1.0
        data = self._data(self._timeline.just_after(self.time, self.time + ahead))
        if self._marcher is None:
            solver = solver_for(data, self._law, self._options)
            creep = _CREEP_SHARE * self._accuracy
            self._marcher = Marcher(solver, self._law, creep, self._options.control)
        marcher = self._marcher
        creeping = marcher.creeping_flow(data)
        marcher.begin(data, self.time, self._solution.fields if self._solution else None)
        present = marcher.levels[-1]
        self._speed = marcher.speed(present.velocity)
        self._peak = max(self._peak, self._speed)
        self._creeping_speed = marcher.speed(marcher.nodal(creeping))
        driven_time, driven_decay = self._times_of(creeping)
        own_time, own_decay = math.inf, 0.0
        if self._speed > self._accuracy * max(self._peak, self._creeping_speed):  # or it creeps
            own_time, own_decay = self._times_of(present.outcome.state)
        horizon = min(2 * self._span / _LEAST_STEPS, driven_time)
        if math.isinf(horizon):  # nothing gives a time yet, so any will do
            horizon = own_time if math.isfinite(own_time) else self.time or 1.0
        if self._fresh and math.isinf(self._span):
            self._timeline.check_ends(self.time + horizon)
        self._rise_time = self._timeline.smooth_until(self.time, self.time + horizon) - self.time
        self._decay_time = max(driven_decay, own_decay)
        first = _FIRST_SHARE * self._accuracy * min(self._rise_time, own_time)
        self._step = self._least = max(first, _SAME_TIME * self.time)
        self._fresh, self._begun, self._taken = False, self.time, 0.0

    def _times_of(self, flow: State) -> tuple[float, float]:
        """The time in which a flow like this one changes, and the longest that it could take."""
        assert self._marcher
        route, speed = self._marcher.route, self._marcher.speed(self._marcher.nodal(flow))
        rate, law = route.rms(flow.strain) or speed / route.extent, typical(self._law)
        densities = route.whole_data.density
        if densities is None or not speed:
            return math.inf, 0.0
        density, viscosity = densities.mean(), law.viscosity(np.array([rate]))[0]
        stopping = density * speed**2 / ((viscosity * rate + law.yield_stress) * rate)
        passing = route.extent / speed if route.data.convects else math.inf
        points = len(densities) * len(route.spaces.rule.weights)
        thinnest = self._law.viscosity(np.full(points, rate)).min()
        slowest = densities.max() * route.extent**2 / thinnest
        return float(min(stopping, passing)), float(slowest)

    def _end_of_step(self, limit: float) -> float:
        if self._fixed:
            count = math.floor((self.time - self._start) / self._fixed + _SAME_TIME) + 1
            end = self._start + count * self._fixed
            return limit if end >= limit - _SAME_TIME * self._fixed else end
        step, left = min(self._step, self._span / _LEAST_STEPS), limit - self.time
        end = limit if left <= step else self.time + min(step, left / 2)
        return self._timeline.smooth_until(self.time, end)

    def _attempt(self, data: Data, end: float, last_chance: bool) -> Trial:
        if self._marcher is None:  # the data have begun to drive another component, or to drag
            self._begin()
        assert self._marcher
        if not self._marcher.has_scales and not self._timeline.constant:
            self._marcher.creeping_flow(data)
        patient = last_chance or not data.convects or self.stopped_at is not None
        tolerance = _ITERATION_SHARE * self._tolerance * self._peak
        return self._marcher.attempt(data, end, tolerance, patient)

    def _is_accurate(self, trial: Trial, length: float) -> bool:
        """Whether a step's error is small enough. Plan the next attempt by it, either way."""
        # A flow that has just set off will get faster, and its errors count against that.
        elapsed = trial.level.time - self._moving_since
        expected = min(trial.speed * self._rise_time / elapsed, self._creeping_speed or math.inf)
        excess = trial.error / max(self._tolerance * max(self._peak, trial.speed, expected), 1e-300)
        if not trial.moves and self.stopped_at is not None:
            excess = 0.0
        factor = min(max(_SAFETY / max(excess, 1e-9) ** (1 / 3), _MAX_SHRINKING), _MAX_GROWTH)
        accurate = excess <= 1 or length <= self._least * (1 + _SAFETY)
        if accurate and excess > 1:  # the shortest step must suit the flow, too
            self._least *= _SAFETY
        shortened = accurate and length < _SAFETY * self._step and factor > 1
        self._step = max(factor * length, self._step if shortened else self._least)
        return accurate

    def _record(self, trial: Trial, solved: Solved) -> None:
        assert self._marcher
        before, now = self._marcher.levels[-2], trial.level
        self._taken, self._drift = (
            now.time - self.time,
            self._marcher.speed(now.velocity - before.velocity),
        )
        if solved.route.anywhere(solved.state.motion != 0):
            self.stopped_at, self._peak = None, max(self._peak, trial.speed)
        elif self.stopped_at is None:
            self.stopped_at = self._time_of_stopping()
            self._marcher.forget()
        if not self._peak:
            self._moving_since = now.time
        self._gathers_speed = trial.speed > (1 + _STEADY_SHARE) * self._speed
        self.time, self._speed = now.time, trial.speed

    def _time_of_stopping(self) -> float:
        """Where the speed, falling as it did, reached zero within the last step."""
        assert self._marcher
        *earlier, last, now = self._marcher.levels
        if not earlier or (fall := self._marcher.speed(earlier[0].velocity) - self._speed) <= 0:
            return now.time
        return min(last.time + (last.time - earlier[0].time) * self._speed / fall, now.time)


def _joined(data: Data, other: Kinematics) -> Kinematics:
    """The data's kinematics, with the components of another too."""
    own = data.kinematics
    third = own.third or other.third
    centrifugal = third and own.round and data.density is not None
    return replace(own, third=third, plane=own.plane or other.plane or centrifugal)
