"""Steps in time for a fluid with a free surface. Each takes one solve, on the shape at its end.

The points of the surface move by the two-step backward formula,

    stride = kept × last stride + span × u,        span = Δt - kept × last Δt.

A step guesses u, moves the outline, and solves there. The guess misses by the lag
span × (u - guess), which the next step makes up. The lag's weight is in the equations, so long
steps are stable, and its size is the error that chooses the steps.
"""

import logging
import math
import time
from dataclasses import replace

import numpy as np

from afw.spaces import Spaces
from assembly.data import Data
from assembly.laws import typical
from ssn.outcome import Control
from ssn.scales import Scales
from viscoplastic.problem import Problem
from viscoplastic.single import ConvergenceError, Options, solution_of, solver_for
from viscoplastic.solution import Solution
from viscoplastic.surfaces import motion, scope
from viscoplastic.surfaces.ending import Ending, Stage
from viscoplastic.surfaces.meshes import Filling, filled, sizes_for, with_walls_of
from viscoplastic.surfaces.momentum import Momentum, response_time
from viscoplastic.surfaces.outline import Outline, SurfaceError
from viscoplastic.surfaces.walls import Walls
from viscoplastic.transient.timeline import Timeline

logger = logging.getLogger("viscoplastic.surfaces")
_ACROSS = 0.8  # over √accuracy: the edges across the fluid
_EVEN_ACROSS = 4.0  # with more, the inner cells shrink more slowly, as their order is higher
_LAG_SHARE = 0.15  # of the accuracy times the fluid's depth: the lag that a step aims at
_SKIN_SHARE = 2.0  # of the same: the thinnest cells along a wall
_MAX_STRAIN = 0.6  # a step stretches or turns no edge by more than this
_MAX_GROWTH = 2.0  # of a step over the one before
_MAX_ERROR = 4.0  # a step whose lag is this many times the aim is taken again
_VOLUME_ERROR = 2e-5  # by which the mesh may miss what an inflow has added
_SUDDEN_SHARE = 1e-4  # of the time that inertia takes: the step that finds the stress at the start
_SOLVE_SHARE = 0.3  # of the accuracy: the tolerance of each solve
_LEAST_FEED = 1e-9  # of the volume: an inflow that has added less is rounding
_ATTEMPTS = 8
_MAX_CUTS = 16  # after so many failed steps with few good ones, the run only creeps up to its end


class SurfaceStepper:
    """Follows a fluid that has a free surface, on meshes and with steps that suit an accuracy."""

    _stage: Stage
    _before: Stage | None
    _cuts = 0.0  # the recent failures
    _next: float  # the length that the next step should have

    def __init__(
        self,
        problem: Problem,
        degree: int,
        start: float,
        until: float,
        initial: Solution | None,
        accuracy: float,
        step: float | None,
    ) -> None:
        mesh = problem.mesh if initial is None else initial.mesh
        scope.check_in_time(problem, mesh)
        self._problem, self._accuracy, self._fixed = problem, accuracy, step
        self._yields, self._across = problem.has_yield_stress, _ACROSS / accuracy**0.5
        control = Control(min(_SOLVE_SHARE * accuracy, 1e-2), 200)
        self._options = Options(Spaces(2, degree), math.inf, True, "auto", control)
        self._timeline, self._span = Timeline(problem, accuracy, start, until), until - start
        law = typical(problem.law(problem.mesh, self._options.spaces))
        self._moment = 1 / Scales.of_rate(law, 0).rate  # for want of any other time
        if math.isinf(until):
            self._timeline.check_ends(start + self._moment)
        outline = Outline.of(mesh, Walls.of(problem), problem.data.kinematics.radial)
        outline = outline.resampled(sizes_for(outline, self._across))
        self._begin(start, self._filled(outline, None), outline.volume, initial)
        self._first = self._stage.solution
        self.stopped_at = None if self._stage.speed else start
        self.settled = self.stopped_at is not None and self._timeline.constant

    @property
    def time(self) -> float:
        """The time that has been reached."""
        return self._stage.time

    def first(self) -> Solution:
        """The flow before any step."""
        return self._first

    def solution(self) -> Solution:
        """The flow after the last step, on its own mesh."""
        return self._stage.solution

    def advance(self, limit: float) -> None:
        """Take one step, which ends at `limit` at the latest.

        Raises:
            ConvergenceError: if the surface meets itself or breaks, or a solve fails.
        """
        now = self._stage
        if self.settled:
            self._stage = replace(now, time=limit if limit < math.inf else now.time + self._moment)
            return
        if now.time > self._begun and self._timeline.jumps_at(now.time):
            self._begin(now.time, now.filling, now.volume, now.solution)
            now = self._stage
        if math.isinf(limit) and self._data_stay(now.time):
            fed = now.inflow * (now.time or self._moment) > _LEAST_FEED * now.volume
            scope.check_comes_to_rest(now.outline, self._yields, fed)
        stage = self._accurate_step(limit)
        chosen = not self._fixed and stage.time < limit
        at_rest = self._ending.at_rest(now, stage, self.stopped_at is not None, chosen)
        settled = (at_rest or self._ending.steady(stage)) and self._data_stay(stage.time)
        if at_rest and (self._yields or not stage.speed):
            stage = stage.stilled()
            self.stopped_at = stage.time if self.stopped_at is None else self.stopped_at
        else:
            self.stopped_at = None
        self._before, self._stage, self.settled = now, stage, settled

    def _data_stay(self, time: float) -> bool:
        if not time:  # nothing tells yet how far ahead to look
            return self._timeline.constant
        return not self._timeline.jumps_at(time) and self._timeline.stays(time)

    def _accurate_step(self, limit: float) -> Stage:
        """Try ever shorter steps until one is accurate, and plan the next by it."""
        now, length = self._stage, self._fixed or min(self._next, self._longest())
        for remaining in reversed(range(1 if self._fixed else _ATTEMPTS)):
            left = limit - now.time
            length = length if self._fixed or left <= length else min(length, left / 2)
            end = limit if left <= length * (1 + 1e-9) else now.time + length
            end = end if self._fixed else self._timeline.smooth_until(now.time, end)
            try:
                stage = self._attempt(end)
            except (SurfaceError, ConvergenceError) as error:
                logger.debug("a step to t = %.6g failed: %s", end, error)
                self._cuts += 1
                if not remaining or self._cuts > _MAX_CUTS:
                    cure = " A shorter step may get further." if self._fixed else ""
                    words = f"{str(error).rstrip('.')}.{cure}"
                    raise ConvergenceError(words, now.solution) from error
                length = (end - now.time) / 2
                continue
            excess, self._cuts = max(self._excess(stage), 1e-9), max(self._cuts - 0.5, 0)
            self._next = length = stage.length * min(0.9 * excess**-0.4, _MAX_GROWTH)
            cells, steps = len(stage.solution.mesh.cells), stage.solution.iterations
            logger.debug("t = %.4g: lag %.2f, %d cells, %d steps", end, excess, cells, steps)
            if excess <= _MAX_ERROR:
                break
        return stage

    def _begin(self, start: float, filling: Filling, volume: float, flow: Solution | None) -> None:
        """Start the formula anew. With inertia, the flow is that after a very short step."""
        self._begun, self._next = start, math.inf
        self._before = None
        self._ending = Ending(self._accuracy, start, filling.outline)
        outline, ahead = filling.outline, start + min(self._span, start or self._moment)
        data = motion.data_on(self._problem, filling.mesh, self._timeline.just_after(start, ahead))
        solution, momentum = self._solved(replace(data, density=None), None), None
        if data.density is not None:
            momentum = Momentum.of(replace(solution.velocity, nodal=0 * solution.velocity.nodal))
            if flow is not None:
                momentum = Momentum.of(flow.velocity).carried(data.mesh, self._options.spaces, 0)
            if flows := [own for own in (solution, flow) if own and own.velocity.nodal.any()]:
                density = float(data.density.mean())
                soon = min(response_time(own, density, outline.depth) for own in flows)
                sudden = momentum.step(_SUDDEN_SHARE * soon, _SUDDEN_SHARE * soon)
                solution = self._solved(replace(data, step=sudden), None)
                momentum, self._next = Momentum.of(solution.velocity), soon / self._across**2
        velocity, still = motion.velocities(filling, solution), np.zeros_like(outline.points)
        inflow = motion.inflow(filling, solution)
        self._stage = Stage(
            start, 0, filling, solution, velocity, still, still, volume, inflow, momentum
        )

    def _attempt(self, end: float) -> Stage:
        now, length = self._stage, end - self._stage.time
        ratio = length / now.length if now.length and now.velocity.any() else 0.0
        # Steps that grow are even steps in a stretched time, which keeps the formula stable.
        kept = min(ratio**2 / (1 + 2 * ratio), 1 / 3)
        span, guess = length - kept * now.length, self._slowing(end) * now.velocity
        stride = kept * now.stride + span * guess
        trend = 0.0 if self._before is None else ratio * (now.inflow - self._before.inflow)
        volume = now.volume + length * (now.inflow + trend / 2)
        outline, filling = now.outline, now.filling
        if now.lag.any() or stride.any():
            outline = outline.carrying(np.column_stack([stride, guess]))
            outline = outline.moved(now.lag + stride, volume, sizes_for(outline, self._across))
            scope.check_whole(outline)
            filling, (stride, guess) = self._filled(outline, filling), outline.carried.T

        data = motion.data_on(self._problem, filling.mesh, self._timeline.just_before(end))
        momentum = now.momentum
        if momentum is not None:
            momentum = momentum.carried(filling.mesh, self._options.spaces, length)
            data = replace(data, step=momentum.step(length, span))
        solution = self._solved(motion.with_settling(data, filling, guess, span), now.solution)
        if data.friction.any() and motion.mostly_slides(solution, filling.outline):
            # The lag's weight would act like a mass, and keep a heap gliding that nothing pushes.
            solution = self._solved(data, solution)
        velocity, inflow = motion.velocities(filling, solution), motion.inflow(filling, solution)
        lag = span * (velocity - guess)
        stride, held = stride + lag, outline.contacts & (velocity == 0)
        lag[held] = stride[held] = 0
        volume = now.volume + length * (now.inflow + inflow) / 2
        momentum = momentum and momentum.after(solution, length)
        return Stage(
            end, length, filling, solution, velocity, stride, lag, volume, inflow, momentum
        )

    def _slowing(self, end: float) -> float:
        """By what factor the flow will have slowed, if it goes on like a power of the time."""
        now, before = self._stage, self._before
        if before is None or before.time == self._begun or now.inflow or now.momentum:
            return 1.0
        old, new = before.size(before.velocity), now.size(now.velocity)
        first, second, third = (t - self._begun for t in (before.time, now.time, end))
        power = math.log(third / second) / math.log(second / first)
        return float((new / old) ** power) if new < old else 1.0

    def _longest(self) -> float:
        """The longest step that the edges can follow, and that skips no change in the data."""
        outline, velocity = self._stage.outline, self._stage.velocity
        lengths = np.maximum(
            np.abs(outline.edges), sizes_for(outline, self._across)(outline.points)
        )
        rate = (np.abs(velocity[outline.following] - velocity) / lengths)[outline.free].max()
        # Nor may a plug jump through a wall, or out of an open end.
        rate = max(rate, np.abs(velocity).max() / outline.depth)
        longest = _MAX_STRAIN / rate if rate else math.inf
        if self._timeline.constant:
            return longest
        if math.isinf(self._span):
            return longest if rate else self.time or self._moment
        return min(longest, self._span / (3 * self._across))

    def _excess(self, stage: Stage) -> float:
        """The step's error over what it aims at."""
        outline = stage.outline
        allowed = _LAG_SHARE * self._accuracy if outline.walls.open.any() else _VOLUME_ERROR
        lag = stage.size(stage.lag) / (_LAG_SHARE * self._accuracy * outline.depth)
        return max(lag, abs(outline.volume / stage.volume - 1) / allowed)

    def _filled(self, outline: Outline, last: Filling | None) -> Filling:
        coarser = max(self._across / _EVEN_ACROSS, 1) ** 0.5
        skin = _SKIN_SHARE * self._accuracy * outline.depth
        filling = filled(outline, sizes_for(outline, self._across), last, coarser, skin)
        with_walls_of(self._problem.data, filling.mesh)
        return filling

    def _solved(self, data: Data, near: Solution | None) -> Solution:
        began, options = time.perf_counter(), self._options
        start = "stokes" if near is None else motion.start_from(near, data.mesh)
        law = self._problem.law(data.mesh, options.spaces)
        solved = solver_for(data, law, options).solve(law, options.gamma, start, options.control)
        return solution_of(self._problem, options, solved, began)
