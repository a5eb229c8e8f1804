"""The laws in tensor form: σ + φ I = ν(|θ|) θ + q, with |q| ≤ τs.

Each gives, for an array of strain rates t > 0, the viscosity ν(t) and its logarithmic slope
t ν'(t) / ν(t). The kernels see only those arrays, so a new law needs no compilation. A parameter
is a number, or an array with a value for each quadrature point.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, cast

import numpy as np

from vpcore.arrays import Floats, Ints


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


@dataclass(frozen=True, eq=False)
class Piecewise:
    """Several laws, each at its own quadrature points. It takes a rate for every point."""

    parts: Sequence[tuple[Ints, Law]]  # some points, and the law with its parameters at those
    volumes: Floats  # (points,) that each stands for

    @cached_property
    def yield_stress(self) -> Any:
        """(points,) τs."""
        return self._joined(law.yield_stress for _, law in self.parts)

    def viscosity(self, t: Floats) -> Floats:
        """The viscosity ν at the strain rates t."""
        return self._joined(law.viscosity(t[points]) for points, law in self.parts)

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        return self._joined(law.slope(t[points]) for points, law in self.parts)

    def _joined(self, values: Iterable[Floats | float]) -> Floats:
        joined = np.empty(len(self.volumes))
        for (points, _), own in zip(self.parts, values, strict=True):
            joined[points] = own
        return joined


@dataclass(frozen=True, eq=False)
class MeanLaw:
    """The mean stress of several laws at one and the same strain rate."""

    shares: list[tuple[float, Law]]

    @property
    def yield_stress(self) -> float:
        """The mean τs."""
        return sum(share * law.yield_stress for share, law in self.shares)

    def viscosity(self, t: Floats) -> Floats:
        """The mean ν."""
        return np.sum([share * law.viscosity(t) for share, law in self.shares], axis=0)

    def slope(self, t: Floats) -> Floats:
        """t ν'(t) / ν(t)."""
        changes = [share * law.viscosity(t) * law.slope(t) for share, law in self.shares]
        return np.sum(changes, axis=0) / self.viscosity(t)


def varies(law: Law) -> bool:
    """Whether the law differs from point to point."""
    return isinstance(law, Piecewise) or bool(_arrays(law))


def at_points(law: Any, points: Ints) -> Law:
    """The law on some of its quadrature points, which rise."""
    if not isinstance(law, Piecewise):
        arrays = {name: values[points] for name, values in _arrays(law).items()}
        return cast(Law, replace(law, **arrays) if arrays else law)
    parts = []
    for own, part in law.parts:
        _, old, new = np.intersect1d(own, points, assume_unique=True, return_indices=True)
        if len(new):
            parts.append((new, at_points(part, old)))
    return Piecewise(parts, law.volumes[points])


def typical(law: Any, weights: Floats | None = None) -> Law:
    """One law with plain numbers, which is the mean of one that varies. It sets a flow's scales."""
    if isinstance(law, Piecewise):
        weights = law.volumes if weights is None else weights
        parts = [(weights[own], part) for own, part in law.parts if weights[own].any()]
        shares = [(float(own.sum() / weights.sum()), typical(part, own)) for own, part in parts]
        return shares[0][1] if len(shares) == 1 else MeanLaw(shares)
    means = {name: float(np.average(own, weights=weights)) for name, own in _arrays(law).items()}
    return cast(Law, replace(law, **means) if means else law)


def _arrays(law: Law) -> dict[str, Floats]:
    """The parameters that have a value at each point."""
    values = {name: getattr(law, name) for name in getattr(law, "__dataclass_fields__", ())}
    return {name: own for name, own in values.items() if isinstance(own, np.ndarray) and own.ndim}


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
