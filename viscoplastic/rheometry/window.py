"""A window of shear rates: the points in it, and the window that a sweep from rest calls for."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from vpcore import checks
from vpcore.arrays import Bools, Floats

_LEAST_POINTS = 5  # a window must keep this many rates
_LEAST_MISFIT = 0.01  # a law that misses the points by less needs no window


def in_window(rate: Floats, min_rate: float | None, max_rate: float | None) -> Bools:
    """Which rates lie in a window, with its ends."""
    low = -math.inf if min_rate is None else checks.number("min_rate", min_rate, zero=True)
    high = math.inf if max_rate is None else checks.number("max_rate", max_rate)
    # A point that was set to 100 1/s is measured at 100.002.
    inside = ~((rate < 0.999 * low) | (rate > 1.001 * high))
    if len(rate) and not inside.any():
        raise ValueError(
            f"no point lies between min_rate and max_rate: the shear rates run from "
            f"{rate.min():.4g} to {rate.max():.4g}"
        )
    return inside


def start_up_warnings(whole: Any, refit: Callable[[Floats, Floats], Any]) -> list[str]:
    """A warning with a window, if the lowest points of the `Fit` `whole` hide its yield stress.

    A sweep from rest first loads the sample like a solid. On logarithmic axes those points rise
    more steeply than the next ones, whereas the curve of a yield-stress fluid flattens there.
    """
    rate, stress = whole.shear_rate, whole.shear_stress
    rates = np.unique(rate[rate > 0])
    most = min(len(rates) - _LEAST_POINTS, 2 * len(rates) // 3)  # that may be left out
    if "yield_stress" not in whole.errors or whole.misfit < _LEAST_MISFIT or most < 1:
        return []

    def above(count: int) -> Any:
        return refit(rate[rate >= rates[count]], stress[rate >= rates[count]])

    best = above(most)
    if best.misfit > whole.misfit / 2:
        return []
    low, high, enough = 0, most, min(3 * max(best.misfit, _LEAST_MISFIT), whole.misfit / 2)
    while high - low > 1:  # bisect for the fewest points to leave out
        middle = (low + high) // 2
        if (trial := above(middle)).misfit <= enough:
            high, best = middle, trial
        else:
            low = middle
    while high < most and _starts_low(best):
        high = min(high + 1 + len(rates) // 50, most)
        best = above(high)
    first, cut, yield_stress = rates[0], rates[high], best.fluid.yield_stress
    lowest = stress[rate == first].mean()
    at_cut, beside = best.fluid.shear_stress(np.array([cut, 1.01 * cut]))
    is_steeper = np.log(at_cut / lowest) / np.log(cut / first) > np.log(beside / at_cut) / 0.01
    is_hidden = yield_stress - 2 * best.errors["yield_stress"] > 1.1 * whole.fluid.yield_stress
    if not (is_steeper and is_hidden and lowest < yield_stress and at_cut < 2 * yield_stress):
        return []
    shown = _round_between(rates[high - 1], cut)
    return [
        f"the points below a shear rate of {shown} lie under the rest of the curve, as at the "
        f"start of an up sweep. Without them the yield stress is {yield_stress:.3g}, and not "
        f"{whole.fluid.yield_stress:.3g}. Fit a window of rates: min_rate={shown}, or "
        f"--min-rate {shown}. If those points are steady, try the law carreau or cross."
    ]


def _starts_low(fitted: Any) -> bool:
    """Whether the lowest point of a `Fit` lies under it by more than the others scatter."""
    i = fitted.shear_rate.argmin()
    error = fitted.fluid.shear_stress(fitted.shear_rate[i]) / fitted.shear_stress[i] - 1
    return bool(error > max(fitted.misfit, _LEAST_MISFIT))


def _round_between(low: float, high: float) -> str:
    """A number with few digits, at which a window takes in `high` but not `low`."""
    for digits in range(2, 7):
        step = 10.0 ** (math.floor(math.log10(high)) - digits + 1)
        rounded = math.floor(1.0005 * high / step) * step
        if 0.999 * rounded > low:
            break
    return f"{rounded:g}"
