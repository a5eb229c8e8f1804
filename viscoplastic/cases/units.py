"""Numbers with units in case files, such as "20 cP". Pint is loaded when the first one is met."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

from viscoplastic.cases.expressions import Expression, plain_signs
from vpcore import checks


@dataclass(frozen=True)
class Kind:
    """A kind of quantity: what messages call it, and its SI unit. With None, any unit will do."""

    name: str
    unit: str | None
    flow_index: float | None = None  # what n stands for, as in Pa s^n


NUMBER = Kind("a pure number", "")
LENGTH = Kind("a length", "m")
TIME = Kind("a time", "s")
RATE = Kind("a shear rate", "1/s")
SPEED = Kind("a velocity", "m/s")
STRESS = Kind("a stress", "Pa")
VISCOSITY = Kind("a viscosity", "Pa s")
GRADIENT = Kind("a pressure per length", "Pa/m")
FORCE_DENSITY = Kind("a force per volume", "N/m^3")
FLOW_RATE = Kind("a volume per time", "m^3/s")
PLANE_FLOW_RATE = Kind("a volume per time and per depth, as the flow is plane", "m^2/s")
RESISTANCE = Kind("a pressure per flow rate", "Pa s/m^3")
PLANE_RESISTANCE = Kind("a pressure per flow rate per depth, as the flow is plane", "Pa s/m^2")
FORCE = Kind("a force", "N")
TORQUE = Kind("a torque", "N m")
FORCE_PER_LENGTH = Kind("a force per length, as the body is long", "N/m")
TORQUE_PER_LENGTH = Kind("a torque per length, as the body is long", "N m/m")
DENSITY = Kind("a mass per volume", "kg/m^3")
ACCELERATION = Kind("an acceleration", "m/s^2")
TENSION = Kind("a force per length", "N/m")
ANY = Kind("any quantity", None)

_VARIABLES = {"x": "m", "y": "m", "z": "m", "t": "s", "shear_rate": "1/s"}
# What engineers mean, in any letter case. To Pint, a cp is a cup and a bbl has 31.5 gallons.
_MEANINGS = {
    "cp": "centipoise",
    "cps": "centipoise",
    "pa": "Pa",
    "kpa": "kPa",
    "psi": "psi",
    "psig": "psi",
    "psia": "psi",
    "psf": "lbf/ft**2",
    "bar": "bar",
    "barg": "bar",
    "bara": "bar",
    "fpm": "ft/minute",
    "cfm": "ft**3/minute",
    "gpm": "gallon/minute",
    "lpm": "liter/minute",
    "bbl": "oil_barrel",
    "bpm": "oil_barrel/minute",
    "bpd": "oil_barrel/day",
    "ppg": "pound/gallon",
    "pcf": "pound/ft**3",
    "sg": "gram/cm**3",
    "mil": "thou",
    "%": "percent",
}
_LITERAL = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?![\d.]|[eE][-+]?\d)"
_POWER = r"\^(?:-?(?:\d+(?:\.\d+)?|n\b)|\(-?(?:\d+(?:\.\d+)?|n)\))|-\d(?![\d.])"
_NAME = r"[^\W\d]\w*\b(?!\()|%(?! ?[\w(])"


def consistency(flow_index: float) -> Kind:
    """The kind of a consistency, whose unit depends on the flow index."""
    name = f"a consistency for a flow index of {flow_index:g}"
    return Kind(name, "Pa s^n", flow_index)


def friction(exponent: float) -> Kind:
    """The kind of a wall's friction, whose unit depends on the exponent of its speed."""
    if exponent == 1:
        return Kind("a stress per velocity", "Pa s/m", 1.0)
    return Kind(f"a friction for an exponent of {exponent:g}", "Pa s^n/m^n", exponent)


def has_unit(text: str, variables: Sequence[str] = ()) -> bool:
    """Whether some number in a formula is followed by what can only be a unit."""
    return bool(_quantity(variables).search(_tidy(text)))


def number_and_unit(text: str) -> tuple[float, str] | None:
    """The two parts of a text such as "20 cP"."""
    found = re.fullmatch(rf"\s*([-+]?{_LITERAL})\s*(\S.*?)\s*", text)
    return (float(found[1]), found[2]) if found and has_unit(text) else None


def in_si(text: str, variables: Sequence[str], kind: Kind, logic: bool = False) -> Expression:
    """The formula with its quantities in SI units. Its value must be of the `kind`."""
    units: list[Any] = []

    def named(found: re.Match[str]) -> str:
        units.append(_unit(found["unit"], kind))
        name = f"unit_{len(units) - 1}"
        return f"({found['number']}*{name})" if found["number"] else f"*{name}"

    formula = _quantity(variables).sub(named, _tidy(text))
    names = [f"unit_{i}" for i in range(len(units))]
    try:
        with_units = Expression(formula, [*variables, *names], logic)
    except ValueError:
        raise ValueError(
            f'{checks.brief(text)} is not a valid number with a unit. Write it as in "1.5 mm" or '
            '"20 lbf/100 ft^2", with a decimal point and no spaces in the number.'
        ) from None
    _check_kind(text, with_units, variables, units, kind)
    sizes = [repr(float(unit.magnitude)) for unit in units]
    return Expression(re.sub(r"unit_(\d+)", lambda n: sizes[int(n[1])], formula), variables, logic)


def _tidy(text: str) -> str:
    """The text with ^ for every power, and no spaces beside * / and ^."""
    text = re.sub("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹ⁿ]+", lambda run: "^" + unicodedata.normalize("NFKC", run[0]), text)
    text = " ".join(plain_signs(text).replace("**", "^").split())
    text = re.sub(r"\b(sq|square|cu|cubic)\.? ?(ft|feet|foot|in|inch)\b\.?", _as_power, text)
    return re.sub(r" ?([*/^]) ?", r"\1", text.replace(" per ", "/"))


def _as_power(found: re.Match[str]) -> str:
    return f"{found[2]}^{2 if found[1].startswith('s') else 3}"


def _quantity(variables: Sequence[str]) -> re.Pattern[str]:
    """The pattern of a number with its unit, or of a unit after a bracket or a variable."""
    reserved = "|".join([*variables, "pi", "e", "and", "or", "not"])
    factor = rf"(?!(?:{reserved})\b)(?:{_NAME})(?:{_POWER})?"
    item = rf"(?:{factor}|\((?:100 ?|1/)?{factor}(?:(?:[-. */]|/100 ?){factor})*\))"
    unit = rf"{item}(?:(?:[-. */]|/100 ?){item})*"
    # In 1/2 in and 10^3 Pa, the unit belongs to the whole number.
    number = rf"(?<![\w./^]){_LITERAL}(?:[/^]-?{_LITERAL})*|(?<![\w.]){_LITERAL}"
    start = rf"(?:(?P<number>{number})(?: 1(?=/)| ?)|(?<=[\w)])(?<!and)(?<!or)(?<!not) )"
    return re.compile(rf"{start}(?P<unit>/?{unit})")


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _unit(text: str, kind: Kind) -> Any:
    """One of a unit, as Pint's quantity in SI units."""
    # The oilfield writes lb/100 ft² for pounds of force. A pound divided by a time is a mass.
    is_force = not re.search(r"/.*\b(s|sec|h|hr)\b", text) and bool(
        re.match("Pa|N", kind.unit or "")
    )

    def factor(found: re.Match[str]) -> str:
        name, power = found["name"], (found["power"] or "1").strip("^()")
        if digit := re.fullmatch(r"(.*\D)([234])", name):  # as in m3/h
            name, power = digit[1], digit[2]
        if "n" in power and kind.flow_index is None:
            raise ValueError(f"only a consistency or a friction has the power n, got {text!r}")
        name = _MEANINGS.get(name.lower(), name)
        if is_force and name in ("lb", "lbs"):
            name = "lbf"
        return f"({name})**({float(power.replace('n', repr(kind.flow_index)))!r})"

    spelt = re.sub(r"Nm\b", "N m", re.sub(r"Pas\b", "Pa s", text)).replace("100 ", "100")
    spelt = re.sub(r"(?<=[\w)])[-. ](?=[^\W\d]|\()", "*", spelt)
    spelt = re.sub(r"\(100", "(100*", re.sub(r"/100", "/100/", spelt))
    spelt = re.sub(rf"(?P<name>{_NAME})(?P<power>{_POWER})?", factor, spelt)
    try:
        unit = (1.0 * _registry().parse_expression(re.sub("^/", "1/", spelt))).to_base_units()
    except (AttributeError, TypeError, ValueError, ArithmeticError):  # Pint's errors are these
        raise ValueError(
            f"the unit {checks.brief(text)} is unknown. Units keep their letter case, as in mPa s, "
            "cP, bar, mm, gal/min and lbf/100 ft^2."
        ) from None
    if kind is not SPEED and re.search("radian|count", str(unit.units)):  # as a wall may turn
        raise ValueError(f"{text!r} counts turns or angles, and cannot stand for {kind.name}")
    return unit


def _check_kind(
    text: str, formula: Expression, variables: Sequence[str], units: list[Any], kind: Kind
) -> None:
    """The variables may have their own units, as in "y < 2 mm", or none, as in "(1 - y) m/s"."""
    quantity, found = _registry().Quantity, ""
    for in_time, in_others in product((True, False), repeat=2):
        has = [in_time if name == "t" else in_others for name in variables]
        values = [
            quantity(0.5, _VARIABLES.get(name, "") if unit else "")
            for name, unit in zip(variables, has, strict=True)
        ]
        try:
            value = quantity(1.0) * formula(*values, *units)
        except (TypeError, ValueError):
            continue
        if kind.unit is None:
            return
        wanted = (_unit(kind.unit, kind) if kind.unit else quantity(1.0)).dimensionality
        powers = value.dimensionality
        if all(math.isclose(powers[k], wanted[k], abs_tol=1e-9) for k in {*powers, *wanted}):
            return
        found = f"{value.units:~C}".replace("**", "^") or "none"
    if not found:
        raise ValueError(
            f"{checks.brief(text)} adds or compares quantities of different kinds. Give each "
            'term its unit, or put the sum in brackets, as in "(1 + 2*y) bar".'
        )
    example = f", with a unit like {kind.unit}" if kind.unit else ""
    raise ValueError(
        f"{checks.brief(text)} has a unit of the wrong kind ({found} in SI). "
        f"It must be {kind.name}{example}."
    )
