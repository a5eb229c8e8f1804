"""The error of some results, from their values on the last three meshes."""

import math
from dataclasses import dataclass

import numpy as np

from vpcore import checks
from vpcore.arrays import Floats

_SAFETY = 1.3
# The change over two meshes is at least this many times the error that is left: in general, and
# where all results are seen to settle quickly.
_OLDER = (3.0, 10.0)
_QUICKLY = 3.0  # by this factor from mesh to mesh
_SLOWEST, _USUAL = 1.4, 2.0  # by how much an error is taken to fall from mesh to mesh
_FINEST = 1e-8  # accuracies below this are lost in the solver's own tolerance


@dataclass(frozen=True, eq=False)
class Reading:
    """Some results on one mesh, and the size that the error of each is measured against."""

    values: Floats
    scales: Floats  # infinite for a result that is left out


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
    with np.errstate(all="ignore"):
        fall = np.where(step * before > 0, np.clip(before / step, _SLOWEST, _USUAL), _USUAL)
    left = np.maximum(np.abs(step) / (fall - 1), np.abs(last - first) / _older(readings))
    return _SAFETY * left / np.maximum(readings[-1].scales, 1e-300)


def last_change(readings: list[Reading]) -> float:
    """The largest relative change of any result between the last two readings."""
    return float(_changes(readings)[-1]) if len(readings) > 1 else math.inf


def _changes(readings: list[Reading]) -> Floats:
    steps = np.diff([reading.values for reading in readings[-4:]], axis=0)
    return (np.abs(steps) / np.maximum(readings[-1].scales, 1e-300)).max(axis=1)


def _older(readings: list[Reading]) -> float:
    """The larger factor needs several results, whose largest change has fallen quickly twice."""
    changes = _changes(readings)
    falls = changes[:-1] >= _QUICKLY * changes[1:]
    return _OLDER[len(falls) == 2 and bool(falls.all()) and len(readings[-1].values) > 1]
