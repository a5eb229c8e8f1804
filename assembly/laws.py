"""The laws in tensor form: σ + φ I = ν(|θ|) θ + q, with |q| ≤ τs.

Each gives, for an array of strain rates t > 0, the viscosity ν(t) and its logarithmic slope
t ν'(t) / ν(t). The kernels see only those arrays, so a new law needs no compilation.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from vpcore.arrays import Floats


class Law(Protocol):
    """What the solver needs to know of a fluid."""

    @property
    def yield_stress(self) -> float:
        """τs."""

    def viscosity(self, t: Floats) -> Floats:
        """ν(t)."""

    def slope(self, t: Floats) -> Floats:
        """The logarithmic slope t ν'(t) / ν(t), which is above -1."""


@dataclass(frozen=True)
class PowerLaw:
    """ν = μ t^(p-2): Herschel-Bulkley, and Bingham for p = 2."""

    yield_stress: float
    mu: float
    p: float

    def viscosity(self, t: Floats) -> Floats:
        """ν(t)."""
        return self.mu * t ** (self.p - 2)

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        return np.full_like(t, self.p - 2)


@dataclass(frozen=True)
class CassonLaw:
    """ν = μ + 2 √(μ τs / t)."""

    yield_stress: float
    mu: float

    def viscosity(self, t: Floats) -> Floats:
        """ν(t)."""
        return self.mu + 2 * np.sqrt(self.mu * self.yield_stress / t)

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        return (self.mu / self.viscosity(t) - 1) / 2


@dataclass(frozen=True)
class CarreauLaw:
    """ν = μ∞ + (μ - μ∞) (1 + (time t)²)^((p-2)/2)."""

    yield_stress: float
    mu: float
    p: float
    time: float = 1.0
    mu_infinity: float = 0.0

    def viscosity(self, t: Floats) -> Floats:
        """ν(t)."""
        fading = np.hypot(1, self.time * t) ** (self.p - 2)
        return self.mu_infinity + (self.mu - self.mu_infinity) * fading

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        sine = self.time * t / np.hypot(1, self.time * t)
        return (self.p - 2) * sine**2 * (1 - self.mu_infinity / self.viscosity(t))


@dataclass(frozen=True)
class CurveLaw:
    """Any law, from the size of its stress τs + ν(t) t. The slope is a central difference."""

    yield_stress: float
    stress: Callable[[Floats], Floats]

    def viscosity(self, t: Floats) -> Floats:
        """ν(t), which is kept above what the subtraction of τs can resolve."""
        return np.maximum(self.stress(t) - self.yield_stress, 1e-17 * self.yield_stress) / t

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        step = 1e-4
        above, below = (self.viscosity(t * math.exp(s)) + 1e-300 for s in (step, -step))
        return np.clip(np.log(above / below) / (2 * step), -0.999, 20)


def rate_at(law: Law, viscous_stress: float) -> float:
    """The strain rate t at which ν(t) t is `viscous_stress`, by bisection of log t."""
    low, high = -70.0, 70.0
    for _ in range(9):
        powers = np.linspace(low, high, 65)
        with np.errstate(all="ignore"):
            below = law.viscosity(10**powers) * 10**powers < viscous_stress
        first = int(np.clip(np.argmin(np.append(below, False)), 1, 64))
        low, high = powers[first - 1], powers[first]
    return float(10**high)
