"""Where a problem's data change in time, so that no step passes over a jump or a pulse."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from viscoplastic.problem import Problem
from viscoplastic.timed import freezer
from vpcore import checks
from vpcore.arrays import Floats

_PLACES = 200  # each function is watched at up to this many points
_LOOKS = 2000  # and this many times in a run, so a shorter pulse can pass unseen
_LEAST_LOOKS = 4  # in one step
_OPEN_SPACING = 3e-3  # of the time: how far apart the looks are in a run that has no end
_FAR_AHEAD = np.exp(np.arange(0, math.log(1e6), _OPEN_SPACING))  # times the present
_LEAST_RANGE = 1e-6  # of a function's size: it is taken to vary by this much at least
_DIGITS = 11  # times that agree to so many digits are the same


class Timeline:
    """Watches the functions of time. A change below `accuracy` of their range does not count."""

    def __init__(self, problem: Problem, accuracy: float, start: float, until: float) -> None:
        mesh, self._accuracy, self._start, self._until = problem.mesh, accuracy, start, until
        self._watched: list[tuple[str, Callable[..., Any], Floats]] = []
        for name, functions in problem.functions_of_time.items():
            corners = mesh.cells if name is None else mesh.facets[mesh.boundaries[name]]
            points = mesh.points[corners[:: math.ceil(len(corners) / _PLACES)]].mean(axis=1)
            label = "the load inside the fluid" if name is None else f"the condition on {name!r}"
            self._watched += [(label, freezer(function), points) for function in functions]
        self._seen: dict[int, Floats] = {}  # the least and the largest values of each so far
        self._next_change = start  # they are known to change until then

    @property
    def constant(self) -> bool:
        """Whether no data depend on time."""
        return not self._watched

    def jumps_at(self, time: float) -> bool:
        """Whether the data jump at this very time."""
        if self.constant or not time:
            return False
        return self._change(self._looks(time + _margin(time) * np.array([-1, 1]))) > self._accuracy

    def just_before(self, time: float) -> float:
        """The time at which a step that ends here takes its data."""
        return time - _margin(time) if self.jumps_at(time) else time

    def just_after(self, time: float, ahead: float) -> float:
        """The time at which a flow that begins here takes its data. `ahead` is some later time."""
        if self.constant:
            return time
        later = time + _margin(time or ahead)
        looks = self._looks([later, *np.linspace(time, ahead, _LEAST_LOOKS + 1)])
        return later if self._change(looks[:2]) > self._accuracy else time

    def smooth_until(self, start: float, end: float) -> float:
        """`end`, or an earlier time up to which the data have no jump and follow a parabola."""
        while not self.constant:
            inside = (start + _margin(end), end - _margin(end))
            spacing = (self._until - self._start) / _LOOKS
            count = math.ceil(
                (end - start) / (spacing if spacing < math.inf else _OPEN_SPACING * end)
            )
            times = np.linspace(*inside, max(count, _LEAST_LOOKS) + 1)
            looks = self._looks(times)
            powers = np.linalg.qr(np.vander(np.linspace(-1, 1, len(times)), 3))[0]
            misfit = np.abs(looks - powers @ (powers.T @ looks)).max()
            if misfit <= self._accuracy or end - start < 100 * _margin(end):
                break
            worst = int(np.abs(np.diff(looks, axis=0)).max(axis=1).argmax())
            jump = self._jump_between(times[worst], times[worst + 1])
            end = jump if jump is not None and start < jump < end else (start + end) / 2
        return end

    def stays(self, time: float) -> bool:
        """Whether the data remain as they are now, as far as one can look ahead."""
        if self.constant or time < self._next_change:
            return self.constant
        has_end = math.isfinite(self._until)
        times = np.linspace(time, self._until, _LOOKS) if has_end else time * _FAR_AHEAD
        looks = self._looks(times)
        changes = times[np.abs(looks - looks[-1]).max(axis=1) > self._accuracy]
        self._next_change = changes.max(initial=time)
        return not len(changes)

    def check_ends(self, time: float) -> None:
        """Refuse data that are still changing a very long time after `time`."""
        if self.constant:
            return
        seen, few = dict(self._seen), _FAR_AHEAD[::10]
        self._looks(time * few)
        if self._change(self._looks(time * few[-1] * few)) > self._accuracy:
            raise ValueError(
                "the data never stop changing, so the flow cannot become steady: give `until` a "
                "finite time"
            )
        self._seen = seen

    def _jump_between(self, early: float, late: float) -> float | None:
        """Close in on the largest change between two times. Is it still there at the end?"""
        while late - early > _margin(late) / 10:
            middle = (early + late) / 2
            first, second = np.abs(np.diff(self._looks([early, middle, late]), axis=0)).max(axis=1)
            if max(first, second) <= self._accuracy:
                return None
            early, late = (early, middle) if first > second else (middle, late)
        return float(f"{late:.{_DIGITS}e}")

    def _looks(self, times: Any) -> Floats:
        """(times, values): all that is watched, over the range that it has had."""
        columns, times = [], np.clip(times, self._start, self._until).tolist()
        for i, (label, frozen_at, points) in enumerate(self._watched):
            values = np.array([_values(label, frozen_at, points, time) for time in times])
            every = np.vstack([values, self._seen.get(i, values[:1])])
            self._seen[i] = np.array([every.min(axis=0), every.max(axis=0)])
            size = max(np.ptp(every, axis=0).max(), _LEAST_RANGE * np.abs(every).max())
            columns.append(values / (size or 1))
        return np.hstack(columns)

    @staticmethod
    def _change(looks: Floats) -> float:
        return float(np.ptp(looks, axis=0).max())


def _margin(time: float) -> float:
    return abs(time) * 10.0**-_DIGITS


def _values(label: str, frozen_at: Callable[[float], Any], points: Floats, time: float) -> Floats:
    """A function's components at the points, in one row. What is not finite is refused later."""
    try:
        frozen = frozen_at(time)
        parts = _components(checks.call_at(label, frozen, points) if callable(frozen) else frozen)
    except OverflowError as error:
        raise ValueError(
            f"{label} overflows at t = {time:g}. Use NumPy's functions, which do not."
        ) from error
    values = [checks.real_array(label, part).reshape(-1) for part in parts]
    return np.nan_to_num(
        np.concatenate([np.resize(v, len(points)) for v in values]), False, 0, 0, 0
    )


def _components(value: Any) -> Iterator[Any]:
    is_vector = isinstance(value, list | tuple) or np.ndim(value) > 1
    yield from value if is_vector else [value]
