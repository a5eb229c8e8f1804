"""What the heading of a column says: which quantity it holds, and in what unit."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property

from vpcore import checks

# Fann's viscometer with its standard rotor, bob and spring (R1, B1, F1), as in API RP 13B
PER_RPM, PER_DEGREE = 1.7023, 0.5107
_PREFIXES = {"": 1.0, "m": 1e-3, "k": 1e3, "M": 1e6, "h": 1e2, "μ": 1e-6, "u": 1e-6}
# For each quantity: a unit, as `spelt` writes it -> its size in SI units
UNITS = {
    "rate": {"1/s": 1.0, "hz": 1.0, "1/min": 1 / 60, "rpm": PER_RPM},
    "stress": {f"{prefix}pa": size for prefix, size in _PREFIXES.items()}
    | {"n/m2": 1.0, "kn/m2": 1e3, "n/mm2": 1e6, "dyn/cm2": 0.1}
    | {"lbf/100ft2": 0.4788026, "lbf/ft2": 47.88026}
    | {"psi": 6894.757, "bar": 1e5, "mbar": 100.0, "dial": PER_DEGREE},
    "viscosity": {f"{prefix}pas": size for prefix, size in _PREFIXES.items()}
    | {"cp": 1e-3, "p": 0.1, "ns/m2": 1.0},
}
_OTHER_UNITS = re.compile(r"m?s|sec|min|h|°[cf]|k|%|[mμu]?n?m|n|m?rad|(rad|rev)/s|rps")
_CYRILLIC = str.maketrans("Паскм", "Paskm")
_SPELLINGS = {
    r"^(1?/s(ec)?|s(ec)?-1|(1|per)s(ec(ond)?)?|1/second)$": "1/s",
    r"^min-1$": "1/min",
    r"^(r|rev|u|tr)/min$": "rpm",
    r"^(dynes?|d)/|^dynes?(?=cm)|^dyn(?=cm)": "dyn/",
    r"cm-2$": "cm2",
    r"^lbs?f?/?(?=100|ft|sq)": "lbf/",
    r"sqft$": "ft2",
    r"^pascals?$": "pa",
    r"(?<=pa)sec$": "s",
    r"^(deg(rees?)?|°)$": "dial",
    r"^(cps|centipoise)$": "cp",
    r"^poise$": "p",
}
_TURNING = r"(rot\w*|rev(s|olutions?)?|angular|spin(dle)?|stirr\w+|vane|impeller)\W+rate"
# What a name may say. The first that matches counts, so a normal stress is no shear stress.
_NAMES = {
    "modulus": r"storage|loss|(elastic|viscous|complex).*modul|modul.*(elastic|viscous|complex)"
    r"|speichermodul|verlustmodul|\bg ?['\"′″’*]|\bg ?(double )?prime|\btan ?(δ|delta)",
    "other": r"normal|axial|yield|modul|pressure|oscill|\bosc\b|amplitude|frequen|complex|\*"
    r"|(η|eta) ?['\"′″]|std|\bsd\b|\bdev|error|uncert|±|(flow|ramp|heating|cooling|sampling) rate"
    r"| sem?$|\b(druck|pression|presi[oó]n)"
    r"|(plastic|kinematic|relative|specific|reduced|intrinsic) vis|extension|elongation|\bn[12]\b"
    r"|gel strength|\bfit(ted)?\b|\bmodel\b|predict|residual|\bratio\b|constant$"
    r"|sqrt|√|\^|[x×] ?10+\b",
    "viscosity": r"vis[ck]o[sz]|\beta\b|η|\bvisc?\b|[粘黏]度|вязкость",
    "stress": r"stress|\btau\b|τ|sigma|σ|^ss$|spannung|contrainte|tens[aã]o|esfuerzo"
    r"|sforzo|tensione|schuifspanning|напряжение сдвига|[应応]力",
    "rate": rf"^(?!{_TURNING}).*(\b|shear|strain)rates?\b"
    r"|gamma|[γɣ]|^(sr|gp|gd)$|\bg ?dot|scherrate|schergeschw"
    r"|gradient|gefälle|cisaillement|cizalla|cisalhamento|de corte|taxa|tasa|剪切速率|せん断速度"
    r"|(veloci|vitesse)\w* d[ei] (d[eé]forma|taglio)|(deformations|verformungs)geschw"
    r"|shear (velocity|speed)|afschuifsnelheid|скорость (сдвига|деформации)",
    "speed": r"speed|\brpm\b|rotation|rotor|\brev(s|olutions?)?\b|drehzahl|veloci[td]|vitesse"
    rf"|geschwindigkeit|^({_TURNING})|^(om|omega|ω|n|rps)$",
    "torque": r"torque|moment\b|^(m|md)$",
    "dial": r"\bdial|reading|θ|theta|deflection",
    "counter": r"^(meas\W* )?(points?|pts?|no|nr|index|row)\W*(no|nr|number)?\W*$"
    r"|(step|interval|segment|action) time|time action|^t seg",
    "condition": r"\btime\b|zeit|\btemp|strain|\bgap\b|force|angle|phase|displacement|density"
    r"|spindle|factor|^([tfgpw]|pv|yp)$",
    "label": r"sample|name|\bid\b|fluid|material|test|\brun\b|batch|series|\bmud\b|label|curve"
    r"|probe|chantillon|step|\bseg|interval|abschnitt|action|direction|sweep|cycle|stage",
}
_LOGARITHM = re.compile(
    r"(?<![a-z])(log[ _]?(?:10|2|e)|natural log|log(?:arithm(?:ic|us)?)?|lg|ln)"
    r"(?=[^a-z]|$|shear|rate|gamma|stress|tau|sigma|vis|eta)"
)
_BASES = {"log10": 10, "lg": 10, "log2": 2, "loge": math.e, "ln": math.e, "naturallog": math.e}


@dataclass(frozen=True)
class Column:
    """One column of a table."""

    index: int
    heading: str
    name: str = ""  # the heading in lower case, without its unit
    unit: str = ""  # as it is written
    logarithm: str = ""  # the word that says so, if the column holds logarithms
    sample: str = ""  # a name that stands over or under the heading

    @classmethod
    def of(cls, index: int, heading: str, sample: str = "") -> "Column":
        """Tell the name from the unit, as in "Stress [Pa]", "stress_Pa" or "τ / Pa"."""
        text = " ".join(unicodedata.normalize("NFKC", heading).lstrip("#% ").split())
        text = text.replace("$", "").replace("^{-1}", "^-1")  # as LaTeX writes it
        logarithm = ""
        if found := _LOGARITHM.search(_spaced(text).lower()):
            logarithm = re.sub("[ _]", "", found[0])
            text = re.sub(re.escape(found[0]), "", text, count=1, flags=re.I).strip(" _")
            text = re.sub(r"^\((.*)\)(?= \[|$)", r"\1", text)
        brackets = re.findall(r"[\[({]([^][(){}]*)[])}]", text)
        cuts = [0] + [found.end() for found in re.finditer(r"[ _,/]+", text)]
        endings = [text[cut:] for cut in cuts if len(text) - cut > 1]
        known = (unit for unit in brackets + endings if _quantities(unit))
        stated = brackets or re.findall(r" (?:in|/) (\S+)$", text) or [""]
        unit = next(known, stated[-1])
        name = "".join(text.rpartition(unit)[::2]) if unit else text
        name = " ".join(re.sub(r"[][(){}_,/]", " ", _spaced(name)).lower().split())
        return cls(index, heading, name.removesuffix(" in"), unit, logarithm, sample)

    @cached_property
    def named(self) -> str:
        """The key of `_NAMES` that its name matches, if any."""
        return next((key for key, pattern in _NAMES.items() if re.search(pattern, self.name)), "")

    @cached_property
    def quantity(self) -> str:
        """What it holds, by its name and its unit. A name overrules a unit."""
        unit, by_unit = spelt(self.unit), _quantities(self.unit)
        for quantity in by_unit:
            is_rival = self.named in UNITS and re.search(_NAMES[quantity], self.name)
            if is_rival and unit not in ("rpm", "dial"):  # as in "high-viscosity mud, stress (Pa)"
                return quantity
        if self.named in ("rate", "") and unit in ("rpm", "rps", "rev/s"):
            return "speed"
        if self.named == "rate" and unit in ("%", "-"):  # γ with no dot is a strain
            return "condition"
        if self.named in ("stress", "label", "") and unit == "dial":
            return "dial"
        if self.named not in ("label", "") and not (self.named == "dial" and "stress" in by_unit):
            return self.named
        if unit == "1/min":
            return "speed"
        if unit == "hz" or _OTHER_UNITS.fullmatch(unit):
            return "condition"
        return "dial" if unit == "dial" else next(iter(by_unit), self.named)

    @property
    def is_unit(self) -> bool:
        """Whether the heading is a unit and no more, as in a row of units."""
        bare = spelt(self.heading.strip("[]()"))
        is_known = bool(_quantities(bare) or _OTHER_UNITS.fullmatch(bare))
        return is_known or (bool(self.unit) and not self.name)

    @property
    def has_known_unit(self) -> bool:
        """Whether its unit is one of its quantity's."""
        return self.quantity in _quantities(self.unit)

    @property
    def base(self) -> float | None:
        """The base of its logarithms, if the heading states one."""
        return _BASES.get(self.logarithm)

    def is_called(self, wish: str | int | None) -> bool:
        """Whether a user means this column, by its heading or by its number from 1."""
        if isinstance(wish, str):
            return wish.strip().lower() in (self.heading.lower(), self.name)
        return wish == self.index + 1


def unit_size(quantity: str, unit: object) -> float:
    """The size of a unit in SI units. A number stands for itself."""
    option = "rate_unit" if quantity == "rate" else "stress_unit"
    if not isinstance(unit, str):
        return checks.number(option, unit)
    if unit.strip().startswith("MPA") or spelt(unit) not in UNITS[quantity]:
        examples = {"rate": "1/s, 1/min", "stress": "Pa, mPa, kPa, dyn/cm², lbf/100ft², dial"}
        raise ValueError(
            f"the unit {unit!r} of the {quantity} is unknown or ambiguous. Give {option} as "
            f"one of {examples.get(quantity, 'Pa s, mPa s, cP')}, or as its size in SI units."
        )
    return UNITS[quantity][spelt(unit)]


def listed(columns: list[Column]) -> str:
    """The headings, as a message shows them."""
    return ", ".join(checks.brief(column.heading) for column in columns if column.heading)


def spelt(unit: str) -> str:
    """One spelling for each unit. Only the M of mega keeps its case."""
    text = unicodedata.normalize("NFKC", unit).replace("−", "-").strip().translate(_CYRILLIC)
    text = re.sub(r"[\s^·⋅∙•*._{}]|(?<=a)-(?=s)", "", text)
    text = "M" + text[1:].lower() if text.startswith("MPa") else text.lower()
    for pattern, spelling in _SPELLINGS.items():
        text = re.sub(pattern, spelling, text)
    return text


def _quantities(unit: str) -> list[str]:
    return [quantity for quantity, units in UNITS.items() if spelt(unit) in units]


def _spaced(text: str) -> str:
    """ShearRate as two words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
