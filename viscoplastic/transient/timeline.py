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
_LEAST_LOOKS, _OPEN_LOOKS = 4, 32  # in one step; the second in a run that has no end
_DIGITS = 11  # times that agree to so many digits are the same
_FAR_AHEAD = np.geomspace(1, 1e6, 700)  # times the present: where to look for a later change


class Timeline:
    """Watches the functions of time. A change below `accuracy` of their size does not count."""

    def __init__(self, problem: Problem, accuracy: float, span: float) -> None:
        mesh, self._accuracy, self._span = problem.mesh, accuracy, span
        self._watched: list[tuple[str, Callable[..., Any], Floats]] = []
        for name, functions in problem.functions_of_time.items():
            corners = mesh.cells if name is None else mesh.facets[mesh.boundaries[name]]
            points = mesh.points[corners[:: math.ceil(len(corners) / _PLACES)]].mean(axis=1)
            label = "the load inside the fluid" if name is None else f"the condition on {name!r}"
            self._watched += [(label, freezer(function), points) for function in functions]
        self._sizes = np.zeros(len(self._watched))  # the largest value that each has had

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
            count = math.ceil(_LOOKS * (end - start) / self._span) or _OPEN_LOOKS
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
        return self.constant or self._change(self._looks(time * _FAR_AHEAD)) <= self._accuracy

    def check_ends(self, time: float) -> None:
        """Refuse data that are still changing a very long time after `time`."""
        if self.constant:
            return
        sizes = self._sizes.copy()
        self._looks(time * _FAR_AHEAD)
        if not self.stays(time * _FAR_AHEAD[-1]):
            raise ValueError(
                "the data never stop changing, so the flow cannot become steady: give `until` a "
                "finite time"
            )
        self._sizes = sizes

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
        """(times, values): all that is watched, over the largest size that it has had."""
        columns = []
        for i, (label, frozen_at, points) in enumerate(self._watched):
            values = np.array([_values(label, frozen_at(float(time)), points) for time in times])
            self._sizes[i] = max(self._sizes[i], np.abs(values).max())
            columns.append(values / (self._sizes[i] or 1))
        return np.hstack(columns)

    @staticmethod
    def _change(looks: Floats) -> float:
        return float(np.ptp(looks, axis=0).max())


def _margin(time: float) -> float:
    return abs(time) * 10.0**-_DIGITS


def _values(label: str, frozen: Any, points: Floats) -> Floats:
    """A function's components at the points, in one row. What is not finite is refused later."""
    parts = _components(checks.call_at(label, frozen, points) if callable(frozen) else frozen)
    values = [checks.real_array(label, part).reshape(-1) for part in parts]
    return np.nan_to_num(
        np.concatenate([np.resize(v, len(points)) for v in values]), False, 0, 0, 0
    )


def _components(value: Any) -> Iterator[Any]:
    is_vector = isinstance(value, list | tuple) or np.ndim(value) > 1
    yield from value if is_vector else [value]
