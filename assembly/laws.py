"""The laws in tensor form: σ + φ I = ν(|θ|) θ + q, with |q| ≤ τs.

Each gives, for an array of strain rates t > 0, the viscosity ν(t) and its logarithmic slope
t ν'(t) / ν(t). The kernels see only those arrays, so a new law needs no compilation. A parameter
is a number, or an array with a value for each quadrature point.
"""

from dataclasses import dataclass, replace
from typing import Any, Protocol, cast

import numpy as np

from vpcore.arrays import Floats


class Law(Protocol):
    """What the solver needs to know of a fluid."""

    @property
    def yield_stress(self) -> float:
        """The yield stress τs of the tensor form."""

    def viscosity(self, t: Floats) -> Floats:
        """The viscosity ν at the strain rates t."""

    def slope(self, t: Floats) -> Floats:
        """The logarithmic slope t ν'(t) / ν(t), which is above -1."""


@dataclass(frozen=True)
class PowerLaw:
    """ν = μ t^(p-2): Herschel-Bulkley, and Bingham for p = 2."""

    yield_stress: float
    mu: float
    p: float

    def viscosity(self, t: Floats) -> Floats:
        """The viscosity ν at the strain rates t."""
        return self.mu * t ** (self.p - 2)

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        return np.full_like(t, self.p - 2)


@dataclass(frozen=True)
class IdealPlastic:
    """The law of a critical load, whose flow is so slow that only the yield stress resists it."""

    yield_stress: float
    viscous_share: float  # of τs: the viscous stress that the solver adds, to keep K regular

    def viscosity(self, t: Floats) -> Floats:
        """Zero."""
        return np.zeros_like(t)

    def slope(self, t: Floats) -> Floats:
        """Zero."""
        return np.zeros_like(t)


@dataclass(frozen=True)
class CassonLaw:
    """ν = μ + 2 √(μ τs / t)."""

    yield_stress: float
    mu: float

    def viscosity(self, t: Floats) -> Floats:
        """The viscosity ν at the strain rates t."""
        return self.mu + 2 * np.sqrt(self.mu * self.yield_stress / t)

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        return (self.mu / self.viscosity(t) - 1) / 2


@dataclass(frozen=True)
class CarreauLaw:
    """ν = μ∞ + (μ - μ∞) (1 + (time t)^a)^((p-2)/a), which is Carreau's own law for a = 2."""

    yield_stress: float
    mu: float
    p: float
    time: float = 1.0
    mu_infinity: float = 0.0
    a: float = 2.0

    def viscosity(self, t: Floats) -> Floats:
        """The viscosity ν(t)."""
        fading = np.exp(np.logaddexp(0, self._log_power(t)) * (self.p - 2) / self.a)
        return self.mu_infinity + (self.mu - self.mu_infinity) * fading

    def slope(self, t: Floats) -> Floats:
        """The logarithmic slope t ν'(t) / ν(t)."""
        share = (1 + np.tanh(self._log_power(t) / 2)) / 2
        return (self.p - 2) * share * (1 - self.mu_infinity / self.viscosity(t))

    def _log_power(self, t: Floats) -> Floats:
        return self.a * np.log(np.maximum(self.time * t, 1e-300))


def typical(law: Any) -> Law:
    """The law with each parameter that varies replaced by its mean. It sets a flow's scales."""
    names = getattr(law, "__dataclass_fields__", ())
    means = {
        name: float(np.mean(getattr(law, name))) for name in names if np.ndim(getattr(law, name))
    }
    return cast(Law, replace(law, **means) if means else law)


def rate_at(law: Law, viscous_stress: float) -> float:
    """The strain rate t at which ν(t) t first reaches `viscous_stress`, by bisection of log t.

    For a law that levels off below that stress, it is the rate at which it nearly has.
    """
    with np.errstate(all="ignore"):
        powers = np.linspace(-70.0, 70.0, 65)
        ceiling = np.nanmax(law.viscosity(10**powers) * 10**powers)
        viscous_stress = min(viscous_stress, 0.99 * ceiling)
        for _ in range(9):
            below = law.viscosity(10**powers) * 10**powers < viscous_stress
            first = int(np.clip(np.argmin(np.append(below, False)), 1, 64))
            powers = np.linspace(powers[first - 1], powers[first], 65)
    return float(10 ** powers[-1])


def rates_at(law: Law, viscous_stresses: Floats) -> Floats:
    """`rate_at` for an array of stresses, roughly. Those 1e-12 below the largest give about 0."""
    top = float(viscous_stresses.max())
    if not top > 0:
        return np.zeros_like(viscous_stresses)
    rates = np.geomspace(rate_at(law, 1e-12 * top), rate_at(law, top), 400)
    table = np.log(np.maximum.accumulate(law.viscosity(rates) * rates))
    return np.exp(np.interp(np.log(np.maximum(viscous_stresses, 1e-300)), table, np.log(rates)))
