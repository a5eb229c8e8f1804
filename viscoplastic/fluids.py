"""Fluids, by the parameters that a rheometer gives.

The solver's tensor form measures the strain rate as t = |θ| = γ̇ / √2 and the stress as √2 τ.
Every factor of 2 and √2 between the two forms is in this file.
"""

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from assembly.curve import CurveLaw
from assembly.laws import CarreauLaw, CassonLaw, Law
from assembly.laws import PowerLaw as Power
from viscoplastic.conditions import sample_scalar
from viscoplastic.timed import takes_time
from vpcore import checks
from vpcore.arrays import Floats
from vpcore.notebook import html_table

ROOT2 = math.sqrt(2)
Parameter = Any  # a number, or a function of the coordinates
_MAY_VANISH = ("yield_stress", "relaxation_time", "infinite_shear_viscosity")


class Fluid(ABC):
    """A fluid is its flow curve. Subclass this and define `shear_stress` to add a law."""

    @abstractmethod
    def shear_stress(self, shear_rate: Any) -> Any:
        """The shear stress τ for an array of shear rates γ̇ ≥ 0.

        It must rise with the rate. Its value at 0 is the yield stress.
        """

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _repr_html_(self) -> str:
        rates = np.array([0, 0.01, 0.1, 1, 10, 100, 1000])
        with np.errstate(all="ignore"):
            stresses = np.broadcast_to(self.shear_stress(rates), rates.shape)
        rows = {"shear rate": rates, "shear stress": stresses}
        return html_table(str(self), ([k, *(f"{x:.4g}" for x in v)] for k, v in rows.items()))


class _BuiltIn(Fluid):
    """A dataclass of positive parameters, whose formula is that of its tensor form.

    Each parameter is a number, or a function of the coordinates.
    """

    def __post_init__(self: Any) -> None:
        for name in (parameter.name for parameter in fields(self)):
            value = getattr(self, name)
            if takes_time(value):
                raise ValueError(f"{name} may depend on the coordinates, but not on the time t")
            if not callable(value):
                object.__setattr__(self, name, checks.number(name, value, zero=name in _MAY_VANISH))
        if not _functions(self):
            self._check_together()

    def _check_together(self) -> None:
        """Refuse parameters that do not suit each other. They are numbers or arrays."""

    def __str__(self: Any) -> str:
        values = ((p.name, getattr(self, p.name)) for p in fields(self))
        words = (f"{name}={'varying' if callable(x) else format(x, '.6g')}" for name, x in values)
        return f"{type(self).__name__}({', '.join(words)})"

    def _repr_html_(self) -> str:
        return html_table(str(self), []) if _functions(self) else super()._repr_html_()

    def shear_stress(self, shear_rate: ArrayLike) -> Floats:
        """The shear stress τ at the shear rate γ̇ ≥ 0."""
        t, law = checked_rates(shear_rate) / ROOT2, _to_tensor_form(_uniform(self))
        return (law.yield_stress + law.viscosity(np.where(t > 0, t, 1.0)) * t) / ROOT2


@dataclass(frozen=True)
class Newtonian(_BuiltIn):
    """A fluid with no yield stress and a constant viscosity: τ = viscosity γ̇."""

    viscosity: Parameter


@dataclass(frozen=True)
class PowerLaw(_BuiltIn):
    """A thinning or thickening fluid with no yield stress: τ = consistency γ̇^flow_index."""

    consistency: Parameter
    flow_index: Parameter


@dataclass(frozen=True)
class Bingham(_BuiltIn):
    """A fluid with a yield stress and a constant viscosity: τ = yield_stress + viscosity γ̇."""

    yield_stress: Parameter
    viscosity: Parameter

    @classmethod
    def from_tensor_form(cls, *, mu: float, tau_s: float) -> "Bingham":
        """The fluid with ν = mu that yields where the stress's norm reaches tau_s."""
        return cls(*_from_tensor_form(mu, 2, tau_s)[:2])


@dataclass(frozen=True)
class HerschelBulkley(_BuiltIn):
    """A power-law fluid with a yield stress: τ = yield_stress + consistency γ̇^flow_index."""

    yield_stress: Parameter
    consistency: Parameter
    flow_index: Parameter

    @classmethod
    def from_tensor_form(cls, *, mu: float, p: float, tau_s: float) -> "HerschelBulkley":
        """The fluid with ν = mu |θ|^(p-2) that yields where the stress's norm reaches tau_s."""
        yield_stress, viscosity, n = _from_tensor_form(mu, p, tau_s)
        return cls(yield_stress, viscosity * ROOT2 ** (1 - n), n)


@dataclass(frozen=True)
class Casson(_BuiltIn):
    """The usual law for blood and chocolate: √τ = √yield_stress + √(viscosity γ̇)."""

    yield_stress: Parameter
    viscosity: Parameter

    @classmethod
    def from_tensor_form(cls, *, mu: float, tau_s: float) -> "Casson":
        """The fluid with ν = mu + 2 √(mu tau_s / |θ|)."""
        return cls(*_from_tensor_form(mu, 2, tau_s)[:2])


@dataclass(frozen=True)
class Carreau(_BuiltIn):
    """A fluid whose viscosity levels off at low and at high rates, with a yield stress added.

    Its curve is τ = yield_stress + (η∞ + (viscosity - η∞) (1 + (relaxation_time γ̇)^a)^((n-1)/a)) γ̇.
    Here n is `flow_index`, η∞ is `infinite_shear_viscosity`, and a is `yasuda_index`. Any other
    index than 2 gives the Carreau-Yasuda law.
    """

    yield_stress: Parameter
    viscosity: Parameter
    relaxation_time: Parameter
    flow_index: Parameter
    infinite_shear_viscosity: Parameter = 0.0
    yasuda_index: Parameter = 2.0

    def _check_together(self) -> None:
        _check_plateaus(self)

    @classmethod
    def from_tensor_form(cls, *, mu: float, p: float, tau_s: float) -> "Carreau":
        """The fluid with ν = mu (1 + |θ|²)^((p-2)/2)."""
        yield_stress, viscosity, n = _from_tensor_form(mu, p, tau_s)
        return cls(yield_stress, viscosity, 1 / ROOT2, n)


@dataclass(frozen=True)
class Cross(_BuiltIn):
    """A fluid whose viscosity falls from one plateau to another, with a yield stress added.

    Its curve is τ = yield_stress + (η∞ + (viscosity - η∞) / (1 + (relaxation_time γ̇)^exponent)) γ̇.
    Here η∞ is `infinite_shear_viscosity`. An exponent of 1 or more needs an η∞ that is large
    enough for the stress to keep rising.
    """

    yield_stress: Parameter
    viscosity: Parameter
    relaxation_time: Parameter
    exponent: Parameter
    infinite_shear_viscosity: Parameter = 0.0

    def _check_together(self) -> None:
        _check_plateaus(self)
        least = self.viscosity * least_cross_plateau(self.exponent)
        falls = (self.exponent >= 1) & (self.infinite_shear_viscosity <= least)
        if np.any(falls):
            exponent, least = _first_where(falls, self.exponent, least)
            raise ValueError(
                f"with an exponent of {exponent:g}, the stress of a Cross fluid stops rising "
                f"unless infinite_shear_viscosity exceeds {least:.6g}. If your source writes the "
                "power as 1 - n, the exponent is 1 - n."
            )


def least_cross_plateau(exponent: Parameter) -> Parameter:
    """The share of its viscosity at rest that a Cross fluid must keep for its stress to rise."""
    return (np.maximum(exponent - 1, 0) / (exponent + 1)) ** 2


def _check_plateaus(fluid: Carreau | Cross) -> None:
    limit, viscosity = fluid.infinite_shear_viscosity, fluid.viscosity
    if np.any(limit > viscosity):
        limit, viscosity = _first_where(limit > viscosity, limit, viscosity)
        raise ValueError(
            f"infinite_shear_viscosity ({limit:g}) must not exceed viscosity ({viscosity:g}), the "
            "viscosity at rest"
        )


def _first_where(marks: Any, *values: Any) -> list[float]:
    """Each of some numbers or arrays at the first place that is marked."""
    return [np.broadcast_to(value, np.shape(marks)).flat[np.argmax(marks)] for value in values]


# The name of each law in case files and for `fit`
LAWS: dict[str, Any] = {
    "newtonian": Newtonian,
    "bingham": Bingham,
    "power-law": PowerLaw,
    "herschel-bulkley": HerschelBulkley,
    "casson": Casson,
    "carreau": Carreau,
    "cross": Cross,
}


def checked_rates(shear_rate: ArrayLike) -> Floats:
    """The argument of `shear_stress` as an array."""
    rates = checks.real_array("shear_rate", shear_rate)
    if (rates < 0).any():
        raise ValueError("shear_rate must be zero or positive")
    return rates


def _to_tensor_form(fluid: _BuiltIn) -> Law:
    match fluid:
        case Newtonian(viscosity):
            return Power(0.0, 2 * viscosity, 2.0)
        case Bingham(tau, viscosity):
            return Power(ROOT2 * tau, 2 * viscosity, 2.0)
        case PowerLaw(consistency, n):
            return Power(0.0, ROOT2 ** (n + 1) * consistency, n + 1)
        case HerschelBulkley(tau, consistency, n):
            return Power(ROOT2 * tau, ROOT2 ** (n + 1) * consistency, n + 1)
        case Casson(tau, viscosity):
            return CassonLaw(ROOT2 * tau, 2 * viscosity)
        case Carreau(tau, viscosity, time, n, limit, a):
            return CarreauLaw(ROOT2 * tau, 2 * viscosity, n + 1, ROOT2 * time, 2 * limit, a)
        case Cross(tau, viscosity, time, m, limit):  # Carreau-Yasuda with a = m and n = 1 - m
            return CarreauLaw(ROOT2 * tau, 2 * viscosity, 2 - m, ROOT2 * time, 2 * limit, m)
    raise TypeError(f"{type(fluid).__name__} has no tensor form")


def _from_tensor_form(mu: float, p: float, tau_s: float) -> tuple[float, float, float]:
    if checks.number("p", p) <= 1:
        raise ValueError(f"p must be greater than 1, got {p}")
    return checks.number("tau_s", tau_s, zero=True) / ROOT2, checks.number("mu", mu) / 2, p - 1


def _functions(fluid: Any) -> list[str]:
    """The parameters of a built-in fluid that are functions of the coordinates."""
    return [part.name for part in fields(fluid) if callable(getattr(fluid, part.name))]


def _uniform(fluid: _BuiltIn) -> _BuiltIn:
    for name in _functions(fluid):
        raise ValueError(
            f"the {name} of this {type(fluid).__name__} varies from place to place, so it has no "
            "single flow curve: give a number here"
        )
    return fluid


def is_graded(fluid: object) -> bool:
    """Whether some parameter of a fluid is a function of the coordinates."""
    built_in = isinstance(fluid, _BuiltIn) and type(fluid).shear_stress is _BuiltIn.shear_stress
    return built_in and bool(_functions(fluid))


def law_at(fluid: Fluid, points: Floats) -> Law:
    """The fluid in tensor form, with the parameters that vary taken at points (n, d)."""
    if not is_graded(fluid):
        return law_of(fluid)
    assert isinstance(fluid, _BuiltIn)
    sampled = copy.copy(fluid)
    for name in _functions(fluid):
        values = np.array(sample_scalar(name, getattr(fluid, name), points))
        place = checks.place(points[values.argmin()])
        checks.number(f"{name} at {place}", float(values.min()), zero=name in _MAY_VANISH)
        object.__setattr__(sampled, name, values)
    sampled._check_together()
    return _to_tensor_form(sampled)


def law_of(fluid: Fluid) -> Law:
    """The fluid in tensor form. A user's flow curve is judged once its flow is known."""
    if not isinstance(fluid, Fluid):
        got = checks.brief(fluid)
        raise ValueError(f"fluid must be a Fluid such as Bingham(50, 0.1), got {got}")
    if isinstance(fluid, _BuiltIn) and type(fluid).shear_stress is _BuiltIn.shear_stress:
        return _to_tensor_form(_uniform(fluid))
    name = f"{type(fluid).__name__}.shear_stress"

    def stress(t: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return ROOT2 * np.broadcast_to(fluid.shear_stress(ROOT2 * t), t.shape).astype(float)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{name} must map an array of shear rates to an array of stresses, so write it "
                f"with NumPy's functions: {error}"
            ) from error

    # Formulas such as viscosity(rate) * rate give NaN at 0, and sign(rate) hides the yield stress.
    at_zero, beside = stress(np.array([0.0, 1e-200]))
    tau = at_zero if abs(beside - at_zero) <= 1e-6 * stress(np.ones(1))[0] else beside
    if not 0 <= tau < math.inf:
        raise ValueError(f"{name}(0) is the yield stress and must be finite and not negative")
    return CurveLaw(name, float(tau), stress)
