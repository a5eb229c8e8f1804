"""A law that is known only by its flow curve, which need be sound only where the flow goes."""

import math
from collections.abc import Callable

import numpy as np

from assembly.laws import rate_at
from vpcore.arrays import Floats

_RATES = np.logspace(-18, 12, 1201)  # where the curve is inspected: from glaciers to bearings
_ROUNDING_DIP = 1e-6  # a dip this small beside the flow's stress is taken for rounding
_MAX_SHORTFALL = 1e-3  # a curve fails if it falls short of the load by this share
_CORNER_SHARE = 0.05  # of the boundary: the facets at singular corners make up less
_LOG_STEP = 1e-4  # of log t, in the central difference


class CurveLaw:
    """Any law, from the size of its stress τs + ν(t) t. The slope is a central difference.

    Where the curve falls or is undefined, the solver sees a stand-in that does not. `check` then
    refuses a flow that has reached such a place.
    """

    def __init__(self, name: str, yield_stress: float, stress: Callable[[Floats], Floats]) -> None:
        self.name, self.yield_stress, self._stress = name, yield_stress, stress
        values = stress(_RATES)
        values = np.where(np.isfinite(values), values, -np.inf)
        self._peaks = np.maximum.accumulate(np.maximum(values, yield_stress))
        self._dips = np.minimum(self._peaks - values, self._peaks)
        self._sound = bool((self._dips <= 1e-12 * self._peaks).all())
        self.safe_stress = (1 + _MAX_SHORTFALL) * float(self._peaks[-1])
        top = int(self._peaks.argmax())
        # After its last peak the stand-in rises again, so that the solve ends quickly.
        self._last = _RATES[top + 1] if self._dips[-1] > 1e-12 * self._peaks[-1] else math.inf
        if not self._peaks[-1] > yield_stress:
            raise ValueError(
                f"{name} must be a number that rises with the shear rate, but it never exceeds "
                "its value at rest. A falling flow curve has no unique flow."
            )

    def viscosity(self, t: Floats) -> Floats:
        """The viscosity ν(t), which is kept above what the subtraction of τs can resolve."""
        stress = self._stress(t)
        if not self._sound:
            peaks = np.append(0, self._peaks)[np.searchsorted(_RATES, t)]
            stress = np.fmax(np.where(np.isfinite(stress), stress, 0), peaks)
            stress = np.where(t > self._last, self._peaks[-1] * t / self._last, stress)
        return np.maximum(stress - self.yield_stress, 1e-17 * self.yield_stress) / t

    def slope(self, t: Floats) -> Floats:
        """The logarithmic slope t ν'(t) / ν(t)."""
        above, below = (self.viscosity(t * math.exp(s)) + 1e-300 for s in (_LOG_STEP, -_LOG_STEP))
        return np.clip(np.log(above / below) / (2 * _LOG_STEP), -0.999, 20)

    def check(self, rate: float, stress: float, thinnest: float, overloaded: float) -> None:
        """Refuse a flow that the law does not support.

        `rate` is the flow's largest, and `stress` its usual one. `thinnest` is the viscosity that
        the solver adds. The share `overloaded` of the boundary has more than the `safe_stress`,
        which can happen although no quadrature point has, as none of them lies on a wall.
        """
        own = float(self.viscosity(np.array([max(rate, 1e-150)]))[0]) * rate + self.yield_stress
        faults = (self._dips > _ROUNDING_DIP * min(stress, own)) & (rate >= _RATES)
        if faults.any():
            first = int(self._peaks.searchsorted(self._peaks[faults.argmax()]))
            raise ValueError(
                f"{self.name} must be a number that rises with the shear rate, but from the rate "
                f"{2**0.5 * _RATES[first]:.3g} on it does not, and this flow goes beyond that. A "
                "falling flow curve has no unique flow: mend the curve there, or lower the load."
            )
        if thinnest * rate > _MAX_SHORTFALL * own or overloaded > _CORNER_SHARE:
            raise ValueError(
                f"{self.name} cannot carry the load: it levels off at a shear stress of "
                f"{self._peaks[-1] / 2**0.5:.4g} near the shear rate "
                f"{2**0.5 * rate_at(self, math.inf) / 0.99:.3g}, so no steady flow exists. Extend "
                "the curve to higher rates, or lower the load."
            )
