"""The error of some results, from their values on the meshes so far.

The error is taken to fall from mesh to mesh as the indicator does. Each earlier mesh then gives an
estimate: its difference from the last one, scaled down by that fall. But each mesh is made anew, so
errors change sign and size, and two meshes can agree by chance. So the largest estimate counts.
"""

import math
from dataclasses import dataclass

import numpy as np

from vpcore import checks
from vpcore.arrays import Floats

_SAFETY, _CAUTIOUS_SAFETY = 1.5, 3.0
_CONVECTION_SAFETY = 2.0  # the indicator overlooks the upwind loss, which falls more slowly
_MAX_CAUTION = 5.0  # times the estimate: an early mesh may be wrong for a reason long mended
_LEAST_ORDER, _MAX_ORDER = 0.75, 3.0  # the powers of the number of cells that an error falls by
USUAL_ORDER = 1.5
_LEAST_GROWTH = 1.3  # a given mesh counts as at least this much coarser than an adapted one
_LEAST_ACCURACY = 1e-8  # a finer one is lost in the solver's own tolerance


@dataclass(frozen=True, eq=False)
class Sample:
    """Some results on one mesh."""

    values: Floats
    cells: int
    indicator: float  # what the error is in proportion to
    convects: bool = False


def checked(accuracy: object) -> float:
    """The accuracy that a user asked for."""
    value = checks.number("accuracy", accuracy)
    if not _LEAST_ACCURACY <= value < 1:
        raise ValueError(
            f"accuracy is a relative error between {_LEAST_ACCURACY:g} and 1, such as 1e-3, got "
            f"{value:g}"
        )
    return value


def errors(samples: list[Sample]) -> Floats:
    """The estimated absolute error of each result of the last sample, from the last three."""
    if len(samples) < 3:
        return np.full(len(samples[-1].values), math.inf)
    return _SAFETY * _extrapolated(samples[-3:])


def cautious_errors(samples: list[Sample]) -> Floats:
    """The same from the last four, as even three can agree by chance. A run stops by these."""
    if len(samples) < 3:
        return errors(samples)
    return np.minimum(
        _CAUTIOUS_SAFETY * _extrapolated(samples[-4:]), _MAX_CAUTION * errors(samples)
    )


def cells_needed(sample: Sample, error: float, accuracy: float) -> float:
    """About the cells on which the error of a sample would fall to the accuracy."""
    return sample.cells * (error / accuracy) ** (1 / USUAL_ORDER)


def _extrapolated(samples: list[Sample]) -> Floats:
    *earlier, last = samples
    estimates = []
    for sample in earlier:
        growth = max(last.cells / sample.cells, _LEAST_GROWTH)
        fall = sample.indicator / max(last.indicator, 1e-300)
        fall = min(max(fall, growth**_LEAST_ORDER), growth**_MAX_ORDER)
        estimates.append(np.abs(last.values - sample.values) / (fall - 1))
    return np.max(estimates, axis=0) * (_CONVECTION_SAFETY if last.convects else 1)
