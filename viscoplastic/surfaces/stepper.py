"""Steps in time for a fluid with a free surface. Each takes one solve, on the shape at its end.

The points of the surface move by the two-step backward formula,

    stride = kept × last stride + span × u,        span = Δt - kept × last Δt.

A step guesses u, moves the outline, and solves there. The guess misses by the lag
span × (u - guess), which the next step makes up. The lag's weight is in the equations, so long
steps are stable, and its size is the error that chooses the steps.
"""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from afw.spaces import Spaces
from meshing.shapes.outline import Points
from ssn.outcome import Control
from viscoplastic.fluids import law_of
from viscoplastic.problem import Problem
from viscoplastic.single import ConvergenceError, Options, solution_of, solver_for
from viscoplastic.solution import Solution
from viscoplastic.surfaces import motion
from viscoplastic.surfaces.chains import Sizes
from viscoplastic.surfaces.meshes import GRADING, Filling, filled, with_flat_walls
from viscoplastic.surfaces.outline import Outline, SurfaceError
from viscoplastic.surfaces.walls import Walls
from viscoplastic.timed import functions_of_time

import os
E = lambda k, v: float(os.environ.get(k, v))
_ACROSS = E("ACROSS", 8.0)  # edges across the fluid at an accuracy of 1%
_CONTACT_SHARE = E("CONTACT", 0.3)  # of that size, where the surface meets a wall that holds it
_LAG_SHARE = E("LAG", 0.3)  # of the accuracy times the depth: the lag that a step aims at
_MAX_STRAIN = E("STRAIN", 0.4)  # a step stretches or turns no edge by more than this
_REST_SHARE = 0.1  # of the accuracy times the depth: with less way to go, the fluid is at rest
_MAX_GROWTH, _MAX_ERROR = 2.0, 4.0  # of a step over the last, and of its lag over the aim
_VOLUME_ERROR = 2e-5
_ATTEMPTS = 8


@dataclass(frozen=True, eq=False)
class Stage:
    """The state after a step. Arrays have a vector for each point of the outline."""

    time: float
    filling: Filling
    solution: Solution
    velocity: Points
    stride: Points  # the step's whole displacement
    lag: Points  # the part of it that the mesh has not made
    length: float  # of the step
    volume: float  # which the fluid should have
    inflow: float

    @property
    def outline(self) -> Outline:
        """That of the mesh."""
        return self.filling.outline

    @property
    def speed(self) -> float:
        """How fast the surface moves along its normal."""
        return motion.normal_size(self.outline, self.velocity)


class SurfaceStepper:
    """Follows a fluid that has a free surface, on meshes and with steps that suit an accuracy."""

    def __init__(
        self,
        problem: Problem,
        accuracy: float,
        degree: int = 1,
        step: float | None = None,
        initial: Solution | None = None,
        start: float = 0.0,
    ) -> None:
        self.problem, self.accuracy, self._fixed, self._start = problem, accuracy, step, start
        self._law, self._across = law_of(problem.fluid), _ACROSS * (0.01 / accuracy) ** (1 / 3)
        control = Control(min(0.3 * accuracy, 1e-2), 200)
        self._options = Options(Spaces(2, degree), math.inf, True, "auto", control)
        self._timed = any(functions_of_time((problem.boundary, problem.body_force)))
        walls, data = Walls.of(problem), problem.data
        self._curved = bool(data.curved.any())
        mesh = problem.mesh if initial is None else initial.mesh
        outline = Outline.of(mesh, walls, data.kinematics.radial)
        outline = outline.resampled(self._sizes(outline))
        filling = self._filled(outline, None)
        solution = self._solved(motion.data_on(problem, filling.mesh, start), None)
        velocity, still = motion.velocities(filling, solution), np.zeros_like(outline.points)
        inflow = motion.inflow(filling, solution)
        self._stage = Stage(start, filling, solution, velocity, still, still, 0, outline.volume, inflow)
        self._before: Stage | None = None
        self._next = math.inf
        self.settled = not (self._timed or velocity.any())
        self.solves = 1

    @property
    def time(self) -> float:
        """The time that has been reached."""
        return self._stage.time

    def solution(self) -> Solution:
        """The flow at that time, on its own mesh."""
        return self._stage.solution

    def advance(self, limit: float) -> None:
        """Take one step, which ends at `limit` at the latest.

        Raises:
            SurfaceError: if the surface meets itself or breaks.
        """
        now = self._stage
        if self.settled:
            self._stage = replace(now, time=limit)
            return
        length = self._fixed or min(self._next, self._longest())
        for attempt in range(_ATTEMPTS):
            left = limit - now.time
            end = limit if left <= length * (1 + 1e-9) else now.time + (length if self._fixed else min(length, left / 2))
            try:
                stage = self._attempt(end)
            except (SurfaceError, ConvergenceError) as e:
                if E("V", 0): print("  fail", e)
                if attempt == _ATTEMPTS - 1 or self._fixed:
                    raise
                length = (end - now.time) / 2
                continue
            error = self._error(stage)
            length = stage.length * min(0.9 * max(error, 1e-9) ** -0.4, _MAX_GROWTH)
            if E("V", 0): print(f"t {stage.time:.4g} dt {stage.length:.3g} err {error:.2f} speed {stage.speed:.3g} stride {motion.normal_size(stage.outline, stage.stride):.2g} cells {len(stage.filling.mesh.cells)} its {stage.solution.iterations} {stage.solution.moves} ext {stage.filling.mesh.points.max(axis=0)} {'same' if stage.filling.qualities is now.filling.qualities else ''}")
            if error <= _MAX_ERROR or self._fixed:
                break
        self._before, self._stage, self._next = now, stage, length
        self.settled = not self._timed and self._at_rest(now, stage)

    def _attempt(self, end: float) -> Stage:
        now, length = self._stage, end - self._stage.time
        ratio = length / now.length if now.length else 0.0
        # Steps that grow are even steps in a stretched time, which keeps the formula stable.
        kept = min(ratio**2 / (1 + 2 * ratio), 1 / 3)
        span, guess = length - kept * now.length, self._slowing(end) * now.velocity
        stride = kept * now.stride + span * guess
        trend = 0.0 if self._before is None else ratio * (now.inflow - self._before.inflow)
        volume = now.volume + length * (now.inflow + trend / 2)
        outline = now.outline.carrying(np.column_stack([stride, guess]))
        outline = outline.moved(now.lag + stride, volume, self._sizes(outline))
        filling, (stride, guess) = self._filled(outline, now.filling), outline.carried.T
        data = motion.with_settling(motion.data_on(self.problem, filling.mesh, end), filling, guess, span)
        self.solves += 1
        solution = self._solved(data, now.solution)
        velocity, inflow = motion.velocities(filling, solution), motion.inflow(filling, solution)
        lag, volume = span * (velocity - guess), now.volume + length * (now.inflow + inflow) / 2
        stride = stride + lag
        held = outline.contacts & (velocity == 0)
        lag[held] = stride[held] = 0
        return Stage(end, filling, solution, velocity, stride, lag, length, volume, inflow)

    def _slowing(self, end: float) -> float:
        """By what factor the speed will have changed, if it goes on like a power of the time."""
        now, before = self._stage, self._before
        if before is None or before.time == self._start or not (now.speed and before.speed):
            return 1.0
        first, second, third = (t - self._start for t in (before.time, now.time, end))
        change = (now.speed / before.speed) ** (math.log(third / second) / math.log(second / first))
        return min(change, 1.0)

    def _longest(self) -> float:
        """The longest step that the edges can follow."""
        outline, velocity = self._stage.outline, self._stage.velocity
        rates = np.abs((velocity[outline.following] - velocity) / outline.edges)[outline.free]
        lengths = np.abs(outline.edges[outline.free]) / self._sizes(outline)(outline.points[outline.free])
        fastest = (rates * np.minimum(lengths, 1)).max()
        return _MAX_STRAIN / fastest if fastest else math.inf

    def _error(self, stage: Stage) -> float:
        lag = motion.normal_size(stage.outline, stage.lag)
        error = lag / (_LAG_SHARE * self.accuracy * _depth(stage.outline))
        allowed = _VOLUME_ERROR if not stage.outline.walls.open.any() else self.accuracy
        return max(error, abs(stage.outline.volume / stage.volume - 1) / allowed)

    def _at_rest(self, before: Stage, stage: Stage) -> bool:
        """Whether all further steps together would hardly move the surface."""
        old, new = (motion.normal_size(s.outline, s.stride) for s in (before, stage))
        enough = _REST_SHARE * self.accuracy * _depth(stage.outline)
        if stage.length < 0.4 * (stage.time - self._start) or new >= old:
            return False
        return max(new * new / (old - new), motion.normal_size(stage.outline, stage.lag)) < enough

    def _sizes(self, outline: Outline) -> Sizes:
        depth = _depth(outline)
        usual = min(outline.area**0.5, 6 * depth) / self._across
        finest = _CONTACT_SHARE * min(usual, 2 * depth / self._across)
        sticky = np.append(outline.walls.sticky, False)[outline.sides]
        held = outline.points[outline.contacts & (sticky | sticky[outline.previous])]

        def sizes(points: Points) -> np.ndarray:
            gaps = np.abs(points[:, None] - held).min(axis=1, initial=np.inf)
            return np.minimum(usual, finest + GRADING * gaps)

        return sizes

    def _filled(self, outline: Outline, last: Filling | None) -> Filling:
        sticky = np.append(outline.walls.sticky, False)[outline.sides] & bool(E("LAYER", 1))
        filling = filled(outline, self._sizes(outline), sticky, last)
        if not self._curved:
            with_flat_walls(filling.mesh)
        return filling

    def _solved(self, data, near: Solution | None) -> Solution:
        began, options = time.perf_counter(), self._options
        start = "stokes" if near is None or not near.moves else near.fields
        solved = solver_for(data, self._law, options).solve(self._law, math.inf, start, options.control)
        return solution_of(self.problem, options, solved, began)


def _depth(outline: Outline) -> float:
    """The area over the longest span, which all errors in the shape are measured against."""
    points = outline.points
    return outline.area / float(max(np.ptp(points.real), np.ptp(points.imag)))
