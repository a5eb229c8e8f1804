"""From a measured slump or spread to the yield stress.

Rough runs trace how the measurement depends on the logarithm x of the yield stress. They give a
first answer, and the range that the measurement's error leaves. Accurate runs correct it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from viscoplastic.adaptive.critical import critical_load
from viscoplastic.fluids import Fluid
from viscoplastic.progress import Progress
from viscoplastic.results.summary import top_speed
from viscoplastic.single import ConvergenceError
from viscoplastic.slump.moulds import Trial
from viscoplastic.solution import Solution
from viscoplastic.surfaces import extents
from viscoplastic.surfaces.stepper import SurfaceStepper

_SPACING = 0.2  # of x between the rough runs, or their noise would be the slope
_LEAST_DROP = 0.1  # of the accuracy times the height: a top that drops less has stayed
_MAX_STEP = 1.0  # of x, beyond the runs so far
_MAX_RUNS = 20
_MAX_FLATNESS = 300.0  # the spread over the mean thickness: a thinner puddle takes too many steps


@dataclass(frozen=True)
class Heap:
    """How a fluid has come to rest."""

    yield_stress: float
    height: float
    spread: float
    top_speed: float  # on the way
    solution: Solution


@dataclass(frozen=True)
class Inverted:
    """A yield stress, with the range that the error of the measurement leaves."""

    yield_stress: float
    least: float
    most: float  # infinite if the heap may have stood
    error: float  # relative: that of the computation
    heap: Heap | None  # of about that yield stress, or None if it stands


def check_not_too_thin(trial: Trial, yield_stress: float) -> None:
    """Refuse a fluid that would spread further than the steps can follow."""
    radius = _widest(trial) / 2
    least = 225 * trial.weight * trial.mould.volume**2 / (128 * math.pi**2 * radius**5)
    if yield_stress < least:
        raise ValueError(
            f"a yield stress of {yield_stress:g} Pa is too small for {trial.mould.name}, whose "
            f"limit is {least:.2g} Pa: it would spread to a film over {2 * radius:.2g} m wide"
        )


def _widest(trial: Trial) -> float:
    return float((4 * trial.mould.volume * _MAX_FLATNESS / math.pi) ** (1 / 3))


class Inverse:
    """Finds the yield stress of a family of fluids, from the `kind` "slump" or "spread"."""

    def __init__(
        self, trial: Trial, fluid: Callable[[float], Fluid], kind: str, shown: Progress
    ) -> None:
        self._trial, self._fluid, self._kind, self._shown = trial, fluid, kind, shown
        self._curve: dict[float, float] = {}  # the rough runs' yielding by their x

    def of(self, measured: float, error: float, accuracy: float) -> Inverted:
        """The yield stress that gives this measurement."""
        self._check(measured + error, measured)
        target, ends = self._yielding(measured), [measured + error, measured - error]
        if not target:  # it has stood, which tells only a bound
            return self._bounded(error, accuracy)
        self._traced(self._guess(measured))
        for value in (measured, *ends):
            self._rough(self._yielding(value))
        first = self._interpolated(target)
        x, heap = self._corrected(first, target, accuracy)
        least, most = (self._interpolated(self._yielding(end)) + x - first for end in ends)
        # The extents err by half of the accuracy at least, as the run itself would report.
        size = heap.spread if self._kind == "spread" else heap.height
        shift = self._yielding(measured + size * extents.LEAST_ERROR * accuracy)
        own = max(abs(x - first) / 2, abs(self._interpolated(shift) - first))
        return Inverted(math.exp(x), math.exp(least), math.exp(most), own, heap)

    def _bounded(self, error: float, accuracy: float) -> Inverted:
        """The least yield stress with which the top does not drop."""
        bound, unseen = self._standing(accuracy), accuracy * self._trial.mould.height
        self._traced(weaker := math.log(bound) - _SPACING)
        if self._curve[weaker] < self._yielding(_LEAST_DROP * unseen):  # only the rim gives way
            bound = math.exp(self._rough(self._yielding(unseen)))
        least = math.exp(self._rough(self._yielding(error))) if error else bound
        return Inverted(bound, min(least, bound), math.inf, accuracy, None)

    def _check(self, largest: float, measured: float) -> None:
        mould = self._trial.mould
        if self._kind == "spread" and measured <= mould.diameter:
            raise ValueError(
                f"a spread of {1e3 * measured:g} mm is no more than the mould's diameter, so it "
                "tells nothing: give the slump instead. A bare number is in metres."
            )
        most = _widest(self._trial)
        if self._kind == "slump":  # the middle of a puddle is about twice as high as its mean
            most = mould.height - 2 * most / _MAX_FLATNESS
        if largest > most:
            raise ValueError(
                f"a {self._kind} of up to {1e3 * largest:g} mm is too large for {mould.name}. The "
                f'limit is {1e3 * most:.0f} mm. A bare number is in metres: write "120 mm".'
            )

    def _yielding(self, value: float) -> float:
        """A measure of the flow that is 0 without any, and falls about linearly with x."""
        mould = self._trial.mould
        if self._kind == "spread":
            return math.log(max(value / mould.diameter, 1))
        return math.sqrt(-math.log1p(-max(value / mould.height, 0)))

    def _guess(self, measured: float) -> float:
        """x by the theory of a thin puddle, or for a tall heap by its weight alone."""
        volume, height = self._trial.mould.volume, self._trial.mould.height - measured
        if self._kind == "spread":
            height = min(15 * volume / (2 * math.pi * measured**2), self._trial.mould.height)
        radius = math.sqrt(15 * volume / (8 * math.pi * height))
        return math.log(self._trial.weight * height * min(height / (3 * radius), 1 / 5))

    def _standing(self, accuracy: float) -> float:
        """The least yield stress at which the heap stands."""
        stress = self._trial.weight * self._trial.mould.height
        limit = critical_load(self._trial.problem(self._fluid(stress)), accuracy, progress=False)
        assert limit.factor
        self._curve[math.log(stress / limit.factor)] = 0.0
        return stress / limit.factor

    def _rough(self, target: float) -> float:
        """x by the rough runs, after adding those that it needs."""
        for _ in range(_MAX_RUNS):
            x = self._interpolated(target)
            moving = [own for own, yielding in self._curve.items() if yielding]
            near = any(abs(own - x) < _SPACING for own in moving)
            if not target or (near and len(self._curve) > 1):
                return x
            nearest = min(self._curve, key=lambda own: abs(own - x))
            way = math.copysign(1, x - nearest) if self._curve[nearest] else -1
            self._traced(nearest + way * max(abs(x - nearest), _SPACING))
        raise ValueError(f"no yield stress was found that gives this {self._kind}")

    def _traced(self, x: float) -> None:
        self._curve[x] = self._run(x, extents.COARSEST)[0]

    def _interpolated(self, target: float) -> float:
        """x on the line through the two rough runs that are nearest on either side."""
        if not target:
            return math.inf
        xs = sorted(self._curve)
        xs = xs[: 1 + next((i for i, x in enumerate(xs) if not self._curve[x]), len(xs))]
        ys = [self._curve[x] for x in xs]
        if len(xs) == 1:
            return xs[0] + float(np.clip(3 * (ys[0] - target), -_MAX_STEP, _MAX_STEP))
        i = min(max(sum(y > target for y in ys), 1), len(xs) - 1)
        slope = min((ys[i] - ys[i - 1]) / (xs[i] - xs[i - 1]), -1e-3)
        x = xs[i] + (target - ys[i]) / slope
        return min(max(x, xs[0] - _MAX_STEP), xs[-1] + _MAX_STEP)

    def _corrected(self, x: float, target: float, accuracy: float) -> tuple[float, Heap]:
        """Run accurately until the correction is so small that the rough slope will do for it."""
        first, low, high = x, -math.inf, math.inf
        for _ in range(_MAX_RUNS):
            yielding, heap = self._run(x, accuracy)
            low, high = (x, high) if yielding > target else (low, x)
            step = first - self._interpolated(yielding) if yielding else -_SPACING / 2
            if not low <= x + step <= high:
                step = (low + high) / 2 - x
            x += step
            if abs(step) <= 2 * accuracy:
                return x, heap
        raise ConvergenceError(
            f"the {self._kind} does not settle on one yield stress", heap.solution
        )

    def _run(self, x: float, accuracy: float) -> tuple[float, Heap]:
        problem, speed = self._trial.problem(self._fluid(math.exp(x))), 0.0
        stepper = SurfaceStepper(problem, 1, 0.0, math.inf, None, accuracy, None)
        for solution in extents.to_the_end(stepper, math.inf):
            speed = max(speed, top_speed(solution))
        heap = Heap(
            math.exp(x), **extents.extents(problem, solution), top_speed=speed, solution=solution
        )
        value = heap.spread if self._kind == "spread" else self._trial.mould.height - heap.height
        self._shown.done(f"{heap.yield_stress:.4g} Pa gives a {self._kind} of {1e3 * value:.1f} mm")
        return self._yielding(value) if speed else 0.0, heap
