"""The error of some results, from their values on the last three meshes."""

import math
from dataclasses import dataclass

import numpy as np

from vpcore import checks
from vpcore.arrays import Floats

_SAFETY = 1.3
# An error is taken to fall like one over the cells, and at worst like the square root of that.
GROWTH = 2.0  # of the number of cells, from mesh to mesh
LEAST_GROWTH = 1.35  # with less than this, two meshes could agree although both are wrong
_QUICKLY = 3.0  # results settle quickly if their changes fall by this factor from mesh to mesh
_CREDIT = 10 / 3  # then the change over two meshes counts this many times less
_FINEST = 1e-8  # accuracies below this are lost in the solver's own tolerance


@dataclass(frozen=True, eq=False)
class Reading:
    """Some results on one mesh, and the size that the error of each is measured against."""

    values: Floats
    scales: Floats  # infinite for a result that is left out
    cells: int

    @classmethod
    def of(cls, value: float, scale: float, cells: int) -> "Reading":
        """The reading of a single result."""
        return cls(np.array([value]), np.array([scale]), cells)


def checked(accuracy: object) -> float:
    """The accuracy that a user asked for."""
    value = checks.number("accuracy", accuracy)
    if not _FINEST <= value < 1:
        raise ValueError(
            f"accuracy is a relative error between {_FINEST:g} and 1, such as 1e-3, got {value:g}"
        )
    return value


def errors(readings: list[Reading]) -> Floats:
    """The estimated relative error of each result of the last reading.

    Each mesh is made anew, so the errors change sign, and two meshes can agree by chance. Three
    rarely do. Where the values drift one way, the rest of the drift is summed as a series.
    """
    if len(readings) < 3:
        return np.full(len(readings[-1].values), math.inf)
    first, second, last = (reading.values for reading in readings[-3:])
    step, before = last - second, second - first
    cells = np.array([reading.cells for reading in readings[-3:]])
    earlier, usual = np.clip(cells[1:] / cells[:-1], LEAST_GROWTH, GROWTH)
    with np.errstate(all="ignore"):
        fall = np.where(step * before > 0, np.clip(before / step, usual**0.5, usual), usual)
    older = (earlier * usual - 1) * (_CREDIT if _settle_quickly(readings) else 1)
    left = np.maximum(np.abs(step) / (fall - 1), np.abs(last - first) / older)
    return _SAFETY * left / np.maximum(readings[-1].scales, 1e-300)


def last_change(readings: list[Reading]) -> float:
    """The largest relative change of any result between the last two readings."""
    return float(_changes(readings)[-1]) if len(readings) > 1 else math.inf


def _changes(readings: list[Reading]) -> Floats:
    steps = np.diff([reading.values for reading in readings[-4:]], axis=0)
    return (np.abs(steps) / np.maximum(readings[-1].scales, 1e-300)).max(axis=1)


def _settle_quickly(readings: list[Reading]) -> bool:
    """Whether there are several results, and their largest change has fallen quickly twice."""
    changes = _changes(readings)
    falls = changes[:-1] >= _QUICKLY * changes[1:]
    return len(falls) == 2 and bool(falls.all()) and len(readings[-1].values) > 1
