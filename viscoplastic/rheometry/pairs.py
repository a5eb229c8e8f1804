"""Which columns of a step hold a shear rate and a shear stress, and in what units."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from viscoplastic.rheometry.cells import Numbers, Row
from viscoplastic.rheometry.columns import PER_RPM, UNITS, Column, listed, spelt, unit_size
from viscoplastic.rheometry.steps import Step
from viscoplastic.rheometry.turning import FANN_SPEEDS
from vpcore import checks
from vpcore.arrays import Floats

NAME_THEM = "Name them with rate_column and stress_column, each a heading or a number from 1."
_NOT_FANN = re.compile(r"brookfield|spindle|factor|\br\d\W?b[2-9]|spring\W*f?(0\.|[2-9])", re.I)
_NO_BARE_CURVE = re.compile(r"speed|rpm|torque|frequen|modul|oscill|\b(log|ln)(?![a-z])", re.I)
_NO_DIAL = re.compile(r"\b(m?pa|cp|lbf?|viscosity)\b", re.I)
_CORRECTED = re.compile(r"corrected|true|\bwall\b")
_COMPLEX = re.compile(r"[ck]omplex\w* vis|(η|eta) ?\*")
_SET_POINT = re.compile(r"target|\bset|command|nominal|\bsoll")


class NoFlowCurveError(ValueError):
    """A step is no flow curve. The message says why, with the step as "it"."""


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the file."""

    rate_column: str | int | None = None
    stress_column: str | int | None = None
    rate_unit: str | float | None = None
    stress_unit: str | float | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        for key in ("rate_column", "stress_column"):
            if not isinstance(getattr(self, key), str | None):
                checks.count(key, getattr(self, key))
        if self.decimal is not None:
            checks.choice("decimal mark", self.decimal, ".,")


@dataclass(frozen=True)
class Pair:
    """The two columns of one curve, and its points in SI units, with NaN where one is missing."""

    name: str
    columns: tuple[Column, Column]
    rate: Floats
    stress: Floats


class Table:
    """Some rows of a step under its headings. `tell` hears of whatever has to be assumed."""

    def __init__(
        self,
        step: Step,
        rows: list[Row],
        numbers: Numbers,
        wishes: Wishes,
        tell: Callable[[str], None],
    ) -> None:
        self._step, self._rows, self._numbers = step, rows, numbers
        self._wishes, self._tell = wishes, tell
        width = max(step.numeric) + 1
        self._all = step.columns or [Column(i, f"column {i + 1}") for i in range(width)]
        filled = set().union(*(row.numbers for row in rows))
        self._columns = [column for column in self._all if column.index in filled]
        self._text = " ".join(cell for row in step.above for cell in row.filled)

    def pairs(self) -> list[Pair]:
        """The curves that stand side by side in these rows."""
        if not self._step.columns and not (self._wishes.rate_column and self._wishes.stress_column):
            return [self._by_position()]
        rates = self._wished(self._wishes.rate_column) or self._holding("rate", "speed")
        if not (self._wishes.rate_column and self._wishes.stress_column):
            self._refuse_oscillation(rates)
        others = self._wished(self._wishes.stress_column) or self._stresses()
        if not (rates and others):
            missing = "shear stress or viscosity" if rates else "shear rate"
            if rates and rates[0].quantity == "speed":
                missing = "shear rate but a speed, and no dial of a known instrument,"
            raise NoFlowCurveError(
                f"it has no {missing} among {listed(self._columns)}. {NAME_THEM}"
            )
        self._refuse_wider_rows()
        if len(rates) != len(others):
            rates = [self._one_rate(rates)] * len(others)
        names = [other.sample for other in others]
        if len(set(names)) < len(others):
            names = [other.heading for other in others]
        pairs = [self._pair(*columns) for columns in zip(rates, others, strict=True)]
        if len(pairs) == 1:
            self._compare_with_viscosity(pairs[0])
            return pairs
        return [replace(pair, name=name) for pair, name in zip(pairs, names, strict=True)]

    def _wished(self, wish: str | int | None) -> list[Column]:
        found = [column for column in self._all if column.is_called(wish)]
        if wish is None or found:
            return found[:1]
        if isinstance(wish, str):
            error = checks.unknown("column", wish, [column.heading for column in self._all])
            raise NoFlowCurveError(f"it has an {error}")
        raise NoFlowCurveError(f"it has no column {wish}, but only {len(self._all)}")

    def _holding(self, *quantities: str) -> list[Column]:
        """The columns of the first quantity that has any. The sure ones rule out the others."""
        for quantity in quantities:
            found = [column for column in self._columns if column.quantity == quantity]
            found = [c for c in found if not c.logarithm] or found
            found = [c for c in found if c.named == quantity] or found
            found = [c for c in found if not _SET_POINT.search(c.name)] or found
            if quantity == "rate":
                found = [c for c in found if c.has_known_unit] or found
            first = {c.name: c for c in reversed(found)}  # one quantity may stand in two units
            found = [
                c for c in found if c.unit == first[c.name].unit or c.sample != first[c.name].sample
            ]
            if found:
                return found
        return []

    def _stresses(self) -> list[Column]:
        unit = self._wishes.stress_unit
        if isinstance(unit, str) and spelt(unit) in UNITS["viscosity"]:
            return self._holding("viscosity")
        if self._is_fann() or unit is not None:
            found = self._holding("stress", "dial", "viscosity", "torque")
            return found or self._samples()
        stresses, viscosities = self._holding("stress"), self._holding("viscosity")
        named = [column for column in stresses if column.named == "stress"]
        named = named or [column for column in viscosities if column.named == "viscosity"]
        return named or self._holding("stress", "viscosity", "dial", "torque")

    def _samples(self) -> list[Column]:
        """The columns that rise with the rate under a sample's name, as in a mud report."""
        is_stated = self._wishes.stress_unit is not None
        rates = self._holding("speed", "rate") if is_stated else self._holding("speed")
        if not rates or (_NO_DIAL.search(self._text) and not is_stated):
            return []
        order = np.argsort(self._values(rates[0]))
        found, others = [], []
        for column in (c for c in self._columns if c.quantity not in ("rate", "speed", "counter")):
            readings = self._values(column)[order]
            readings = readings[np.isfinite(readings)]
            is_sample = column.named in ("", "label") and column.heading
            if is_sample and len(readings) > 1 and readings[-1] > 1.2 * readings[0]:
                found.append(Column(column.index, column.heading, unit="dial"))
            else:
                others.append(column)
        if found and others:
            self._tell(f"taking {listed(found)} as samples, but not {listed(others)}.")
        return found

    def _is_fann(self) -> bool:
        """Whether the rotor turned at Fann's speeds, and nothing tells of another instrument."""
        if _NOT_FANN.search(self._text + listed(self._all)):
            return False
        for column in (c for c in self._columns if c.quantity in ("rate", "speed")):
            rpm = self._values(column) / (PER_RPM if column.quantity == "rate" else 1)
            matches = np.isclose(rpm[rpm > 0, None], FANN_SPEEDS, rtol=0.025)
            has_300, has_600 = (matches[:, FANN_SPEEDS.index(rpm)].any() for rpm in (300, 600))
            is_hinted = has_300 or has_600 or "fann" in self._text.lower()
            if (has_300 and has_600) or (is_hinted and matches.any(axis=1).all()):
                return True
        return False

    def _refuse_oscillation(self, rates: list[Column]) -> None:
        """Moduli mark an oscillation, unless an empty column parts them from the shear rate."""
        moduli = [column for column in self._columns if column.quantity == "modulus"]
        if not self._holding("viscosity"):  # a steady one may be compared with a complex one
            moduli += [column for column in self._columns if _COMPLEX.search(column.name)]
        for modulus in moduli:
            is_measured = np.abs(self._values(modulus)) > 0
            if rates and rates[0].named == "rate":
                ends = sorted([modulus.index, rates[0].index])
                if not all(column.heading for column in self._all[ends[0] : ends[1]]):
                    continue
                is_measured = is_measured[np.isfinite(self._values(rates[0]))]
            if is_measured.any():
                raise NoFlowCurveError(f"it is an oscillation, with {listed(moduli)}")

    def _refuse_wider_rows(self) -> None:
        for row in self._rows:
            if max(row.numbers, default=0) >= len(self._all):
                raise ValueError(
                    f"line {row.line} has more values than the header has columns. If commas "
                    "separate both columns and decimals, save the file with semicolons or tabs."
                )

    def _one_rate(self, rates: list[Column]) -> Column:
        first = self._values(rates[0])
        if all(np.array_equal(first, self._values(other), equal_nan=True) for other in rates[1:]):
            return rates[0]
        corrected = [column for column in rates if _CORRECTED.search(column.name)]
        if len(corrected) != 1:
            raise ValueError(f"the shear rate could be any of {listed(rates)}. {NAME_THEM}")
        self._tell(f"of {listed(rates)}, taking {listed(corrected)} as the shear rate. {NAME_THEM}")
        return corrected[0]

    def _by_position(self) -> Pair:
        is_wished = self._wishes.rate_column or self._wishes.stress_column
        if len(self._columns) != 2 or is_wished:
            raise NoFlowCurveError(f"it has no headings of a shear rate and a stress. {NAME_THEM}")
        if found := _NO_BARE_CURVE.search(self._text):
            raise NoFlowCurveError(
                f"it has no headings, and its title has {found[0]!r}. {NAME_THEM}"
            )
        self._tell(
            f"no heading names the columns: taking the rate and then the stress. {NAME_THEM}"
        )
        return self._pair(*self._columns)

    def _pair(self, rate: Column, other: Column) -> Pair:
        rate_unit, other_unit = self._units(rate, other)
        quantity = "viscosity" if other.quantity == "viscosity" else "stress"
        rates = self._plain_values(rate) * unit_size("rate", rate_unit)
        stresses = self._plain_values(other) * unit_size(quantity, other_unit)
        if quantity == "viscosity":
            stresses *= rates
        return Pair("", (rate, other), rates, stresses)

    def _units(self, rate: Column, other: Column) -> tuple[str | float, str | float]:
        """The units of two columns. A raw reading needs the user's word, or a Fann viscometer."""
        rate_unit, other_unit = self._wishes.rate_unit, self._wishes.stress_unit
        is_fann = self._is_fann() and (other.quantity == "dial" or "lbf" in spelt(other.unit))
        raw = []
        if rate.quantity == "speed" and rate_unit is None:
            rate_unit = "rpm"
            raw.append(f"a rotor's speed ({listed([rate])}) for a shear rate")
        if other.quantity in ("dial", "torque") and other_unit is None:
            other_unit = "dial"
            raw.append(f"a {other.quantity} reading ({listed([other])}) for a stress")
        if raw and not (is_fann or self._wishes.stress_unit == "dial"):
            raise NoFlowCurveError(
                f"it has only {' and '.join(raw)}, and the conversion depends on the instrument. "
                "Give rate_unit or stress_unit as the size in 1/s or Pa of one unit of the "
                'column, or as "rpm" and "dial" for Fann\'s R1, B1 and F1.'
            )
        if rate_unit == "rpm" or other_unit == "dial":
            self._tell(
                "taking the readings as those of a Fann 35 with R1, B1 and F1. For another "
                "instrument, give rate_unit and stress_unit as sizes in 1/s and Pa."
            )
        units = []
        for column, unit, quantity in ((rate, rate_unit, "rate"), (other, other_unit, "stress")):
            if unit is None and not column.unit:
                self._tell(
                    "a column has no unit: taking SI. Give others as rate_unit, stress_unit."
                )
            is_guess = column.quantity in UNITS and column.named != column.quantity
            if is_guess and getattr(self._wishes, f"{quantity}_column") is None:
                self._tell(f"taking {listed([column])} as a {column.quantity}, by its unit alone.")
            units.append(column.unit or 1.0 if unit is None else unit)
        return units[0], units[1]

    def _compare_with_viscosity(self, pair: Pair) -> None:
        """A viscosity beside the stress shows a wrong unit, or another spring than Fann's F1."""
        viscosities = [
            c for c in self._holding("viscosity") if c.has_known_unit and not c.logarithm
        ]
        if len(viscosities) != 1 or viscosities[0] in pair.columns:
            return
        [column] = viscosities
        with np.errstate(all="ignore"):
            viscosity = self._values(column) * unit_size("viscosity", column.unit)
            ratios = viscosity * pair.rate / pair.stress
        ratios = ratios[np.isfinite(ratios) & (ratios > 0)]
        if len(ratios) and not 0.75 < np.median(ratios) < 1 / 0.75:
            words = (
                f"{listed([column])} is {np.median(ratios):.3g} times the stress over the rate, "
                f"as read from {listed(list(pair.columns))}. Check the instrument, and give "
                "rate_unit and stress_unit if the units are others."
            )
            if pair.columns[1].quantity == "dial" and self._wishes.stress_unit is None:
                raise NoFlowCurveError(f"its dial is not that of a standard Fann 35: {words}")
            self._tell(words)

    def _values(self, column: Column) -> Floats:
        return self._numbers.column(self._rows, column.index)

    def _plain_values(self, column: Column) -> Floats:
        """The values of a column, with any logarithm undone."""
        if not column.logarithm:
            return self._values(column)
        if column.base is None:
            raise NoFlowCurveError(
                f"it has logarithms in {listed([column])}, to a base that it does not state. "
                "Write log10 or ln in the heading, or export the values themselves."
            )
        with np.errstate(over="ignore"):
            return np.power(column.base, self._values(column))
