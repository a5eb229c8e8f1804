"""`Tabulated`: a measured flow curve as a fluid."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from viscoplastic.fluids import Fluid, checked_rates
from viscoplastic.rheometry.fitting import checked_curve, quiet_fit
from vpcore import checks
from vpcore.arrays import Floats

_YIELD_POINTS = 6  # the yield stress is extrapolated from this many, or from the lowest quarter
_END_EXPONENTS = (0.1, 3.0)  # beyond the points, the viscous stress is such a power of the rate
_RISE_OVER_NOISE = 3.0  # points that fall are pooled until each pool rises by this many deviations


class Tabulated(Fluid):
    """A measured flow curve as a fluid, with no law fitted to it.

    The curve passes through the points. Where noise makes them fall, it passes through their
    mean instead, since only a rising curve gives one flow. Beyond the points it goes on as a power
    law, and a solve warns if its flow depends on that.

    Args:
        shear_rate: the measured rates, in any order.
        shear_stress: the measured stresses.
        yield_stress: the stress at rest. By default it is that of a point at the rate 0, or else
            it is extrapolated from the lowest rates.

    Attributes:
        yield_stress: the stress at rest, as given or as extrapolated.
    """

    def __init__(
        self, shear_rate: ArrayLike, shear_stress: ArrayLike, yield_stress: float | None = None
    ) -> None:
        from scipy.interpolate import PchipInterpolator

        rate, stress = checked_curve(shear_rate, shear_stress, least=2)
        if yield_stress is None and (at_rest := np.ravel(shear_rate) == 0).any():
            measured = np.ravel(shear_stress)[at_rest].mean()
            yield_stress = min(measured, 0.999 * stress[rate > 0].min())
        rate, stress = rate[rate > 0], stress[rate > 0]
        self._rates = rate
        x, y = _rising(np.log(rate), np.log(stress))
        if len(x) < 2:
            raise ValueError(
                "the stress does not rise with the shear rate, so this is no flow curve. Are the "
                "two arguments swapped, or is the second a viscosity?"
            )
        if yield_stress is None:
            # Too near the least stress, it would make the viscous stress rise absurdly fast there.
            growth = np.expm1(min(_END_EXPONENTS[1] * (x[1] - x[0]), np.log(100)))
            most = max(np.exp(y[0]) - (np.exp(y[1]) - np.exp(y[0])) / growth, 0)
            yield_stress = min(_extrapolated(rate, stress, float(np.exp(y[0]))), most)
        self.yield_stress = checks.number("yield_stress", yield_stress, zero=True)
        if self.yield_stress >= np.exp(y[0]):
            raise ValueError(f"yield_stress must be below the least stress, {np.exp(y[0]):.6g}")
        y = np.log(np.exp(y) - self.yield_stress)
        self._curve = PchipInterpolator(x, y)
        few = min(len(x) - 1, max(1, len(x) // 8))  # noise would swing the slope of a single step
        rises = np.array([y[few] - y[0], y[-1] - y[-1 - few]])
        self._slopes = np.clip(rises / [x[few] - x[0], x[-1] - x[-1 - few]], *_END_EXPONENTS)

    def shear_stress(self, shear_rate: Any) -> Any:
        """The shear stress τ at the shear rate γ̇ ≥ 0."""
        rate = checked_rates(shear_rate)
        x = np.log(np.where(rate > 0, rate, 1.0))
        inside = np.clip(x, self._curve.x[0], self._curve.x[-1])
        y = self._curve(inside) + np.where(x < inside, *self._slopes) * (x - inside)
        return self.yield_stress + np.where(rate > 0, np.exp(y), 0.0)

    def __repr__(self) -> str:
        span = f"{self._rates.min():.4g} to {self._rates.max():.4g}"
        points = f"{len(self._rates)} points at rates of {span}"
        return f"Tabulated({points}, yield_stress={self.yield_stress:.6g})"

    def range_warnings(self, rates: Floats, volumes: Floats) -> list[str]:
        """Warnings for a flow at these `rates` that dissipates much outside the measured range."""
        low, high = self._rates.min(), self._rates.max()
        power = volumes * rates * (self.shear_stress(rates) - self.yield_stress)
        places = []
        if power[rates > 1.001 * high].sum() > 1e-4 * power.sum():
            places.append(f"reaches the shear rate {rates.max():.3g}, above")
        if power[slow := rates < low].sum() > 0.05 * power.sum():
            typical = np.average(rates[slow], weights=power[slow])
            places.append(f"has much of its shear at rates near {typical:.3g}, below")
        return [
            f"the flow {place} the measured range of {low:.3g} to {high:.3g}. The flow curve is "
            "extrapolated there: measure a wider range to be sure."
            for place in places
        ]


def _rising(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Points that rise strictly: each run that does not is replaced by its mean."""
    from scipy.optimize import isotonic_regression

    # Repeated sweeps meet the same rates only to within a little.
    order = np.argsort(x)
    index = np.cumsum(np.diff(x[order], prepend=-np.inf) > 0.01 * np.ptp(x) / len(x)) - 1
    counts = np.bincount(index)
    x, y = (np.bincount(index, values[order]) / counts for values in (x, y))
    isotonic = isotonic_regression(y, weights=counts)
    # What is left of the noise would make a staircase, so every step must stand out from it.
    least = _RISE_OVER_NOISE * np.sqrt(np.average((y - isotonic.x) ** 2, weights=counts))
    starts = [0]
    for start in isotonic.blocks[1:-1]:
        if isotonic.x[start] - isotonic.x[starts[-1]] > least:
            starts.append(start)
    weights, x, y = np.add.reduceat([counts, counts * x, counts * y], starts, axis=1)
    return x / weights, y / weights


def _extrapolated(rate: Floats, stress: Floats, least: float) -> float:
    """The yield stress of the Herschel-Bulkley law through the lowest points."""
    lowest = np.argsort(rate)[: max(_YIELD_POINTS, len(rate) // 4)]
    law = "herschel-bulkley" if len(np.unique(rate[lowest])) > 2 else "bingham"
    fitted = quiet_fit(rate[lowest], stress[lowest], law).fluid
    at_rest, first = fitted.shear_stress(np.array([0, rate.min()]))
    return float(min(at_rest, at_rest / first * least))
