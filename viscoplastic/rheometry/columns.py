"""What the heading of a column says: which quantity it holds, and in what unit."""

import re
import unicodedata
from dataclasses import dataclass

from vpcore import checks

# Fann's viscometer with its standard rotor, bob and spring (R1, B1, F1), as in API RP 13B
PER_RPM, PER_DEGREE = 1.7023, 0.5107
_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "M": 1e6, "h": 1e2, "μ": 1e-6, "u": 1e-6}
# For each quantity: a unit, as `_spelt` writes it -> its size in SI units
UNITS = {
    "rate": {"1/s": 1.0, "1/min": 1 / 60, "rpm": PER_RPM},
    "stress": {f"{prefix}pa": size for prefix, size in _PREFIXES.items()}
    | {"n/m2": 1.0, "dyn/cm2": 0.1, "lbf/100ft2": 0.4788026, "lbf/ft2": 47.88026}
    | {"psi": 6894.757, "bar": 1e5, "mbar": 100.0, "dial": PER_DEGREE},
    "viscosity": {f"{prefix}pas": size for prefix, size in _PREFIXES.items()}
    | {"cp": 1e-3, "p": 0.1},
}
_SPELLINGS = {
    r"^(1?/s(ec)?|s(ec)?-1|(1|per)s(ec(ond)?)?|1/second|hz)$": "1/s",
    r"^min-1$": "1/min",
    r"^(r|rev|u|tr)/min$": "rpm",
    r"^(dynes?|d)/|^dynes?(?=cm)|^dyn(?=cm)": "dyn/",
    r"cm-2$": "cm2",
    r"^lbs?f?/?(?=100|ft|sq)": "lbf/",
    r"sqft$": "ft2",
    r"^pascals?$": "pa",
    r"^(deg(rees?)?|°)$": "dial",
    r"^(cps|centipoise)$": "cp",
    r"^poise$": "p",
}
_NAMES = {
    "rate": (
        r"rate|gamma|γ|^sr$|\bg ?dot|scherrate|schergeschw|gradient|"
        r"vitesse|taxa|tasa|\brpm\b|speed"
    ),
    "stress": (
        r"stress|\btau\b|τ|sigma|σ|^ss$|spannung|contrainte|tens[aã]o|esfuerzo|dial|"
        r"reading|θ|theta|deflection"
    ),
    "viscosity": r"vis[ck]os|\beta\b|η|\bvisc\b",
}
_OTHER = re.compile(
    r"normal|yield|modul|pressure|\bg ?['\"′″*]|std|\bsd\b|\bdev|error|uncert|±|flow rate|heating"
    r"|sampling|frequen|complex|plastic|kinematic|\bn1\b|torque|time|temp|\bgel|strain$"
)
_LABEL = re.compile(
    r"sample|name|\bid\b|fluid|material|test|\brun\b|batch|series|\bmud\b|label|curve|probe|chantillon"
)
_CORRECTED = re.compile(r"corrected|true|\bwall\b")


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    index: int
    heading: str
    name: str  # the heading in lower case, without its unit
    unit: str  # as it is written; empty if there is none

    @classmethod
    def of(cls, index: int, heading: str) -> "Column":
        """Tell the name from the unit, as in "Stress [Pa]", "stress_Pa" or "τ / Pa"."""
        text = " ".join(unicodedata.normalize("NFKC", heading).lstrip("#% ").split())
        brackets = re.findall(r"[\[({]([^])}]*)[])}]", text)
        cuts = [0] + [found.end() for found in re.finditer(r"[ _,/]+", text)]
        endings = [text[cut:] for cut in cuts if len(text) - cut > 1]
        known = (unit for unit in brackets + endings if _quantities(unit))
        unit = next(known, brackets[-1] if brackets else "")
        name = "".join(text.rpartition(unit)[::2]) if unit else text
        name = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", name)
        return cls(
            index, heading, " ".join(re.sub(r"[][(){}_,/]", " ", name).lower().split()), unit
        )

    @property
    def quantity(self) -> str | None:
        """Whether it holds a "rate", a "stress" or a "viscosity", by its name or else its unit."""
        named = [key for key, pattern in _NAMES.items() if re.search(pattern, self.name)]
        by_unit = _quantities(self.unit)
        if _OTHER.search(self.name) or (
            by_unit == ["stress"] and self.is_dial and self.name and not named
        ):
            return None
        return next(iter([key for key in named if key in by_unit] or by_unit or named), None)

    @property
    def is_named(self) -> bool:
        """Whether its name tells its quantity, and not only its unit."""
        return bool(re.search(_NAMES.get(self.quantity or "", "$^"), self.name))

    @property
    def is_label(self) -> bool:
        """Whether its name says that it tells samples apart."""
        return bool(_LABEL.search(self.name)) and not self.quantity

    @property
    def is_corrected(self) -> bool:
        """Whether it is the true value at the wall, beside an apparent one."""
        return bool(_CORRECTED.search(self.name))

    @property
    def is_speed(self) -> bool:
        """Whether it is the speed of a rotor, which gives a rate only on a known instrument."""
        return _spelt(self.unit) == "rpm" or bool(re.search(r"\brpm\b|speed", self.name))

    @property
    def is_dial(self) -> bool:
        """Whether it is the reading of a viscometer's dial."""
        named = re.search("dial|reading|θ|theta|deflection", self.name) and not self.unit
        return _spelt(self.unit) == "dial" or bool(named)


def unit_size(quantity: str, unit: object) -> float:
    """The size of a unit in SI units. A number stands for itself."""
    if not isinstance(unit, str):
        return checks.number(f"{quantity}_unit", unit)
    if unit.strip() == "MPA" or _spelt(unit) not in UNITS[quantity]:
        examples = {"rate": "1/s, 1/min", "stress": "Pa, mPa, kPa, dyn/cm², lbf/100ft², dial"}
        raise ValueError(
            f"the unit {unit!r} of the {quantity} is unknown or ambiguous. Give {quantity}_unit as "
            f"one of {examples.get(quantity, 'Pa s, mPa s, cP')}, or as its size in SI units."
        )
    return UNITS[quantity][_spelt(unit)]


def fann_speed(heading: str) -> float | None:
    """The rotor's speed in a heading such as "600 rpm", "R300" or "θ6", if it is one of Fann's."""
    found = re.fullmatch(r"(?:θ|theta|r|dial|rpm|fann)?[ _]?(\d+)[ _]?(?:rpm)?", heading.lower())
    return (
        float(found[1])
        if found and int(found[1]) in (1, 2, 3, 6, 10, 20, 30, 60, 100, 200, 300, 600)
        else None
    )


def _quantities(unit: str) -> list[str]:
    return [quantity for quantity, units in UNITS.items() if _spelt(unit) in units]


def _spelt(unit: str) -> str:
    """One spelling for each unit. Only the M of mega keeps its case."""
    text = unicodedata.normalize("NFKC", unit).replace("−", "-").strip()
    text = re.sub(r"[\s^·⋅*._{}]|(?<=a)-(?=s)", "", text)
    text = "M" + text[1:].lower() if text.startswith("MPa") else text.lower()
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return text
