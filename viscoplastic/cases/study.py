"""A study: one case file, with some of its values varied."""

import copy
import math
import re
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from viscoplastic.cases.casefile import case_of
from viscoplastic.cases.tomlfile import parse_toml, read_toml
from viscoplastic.cases.units import number_and_unit
from viscoplastic.results.regions import kind_of
from viscoplastic.single import ConvergenceError
from vpcore import checks

Point = dict[str, Any]  # the value of each varied key
Results = dict[str, Any]  # a row of the table, by the names of its columns
MAX_POINTS = 100_000
_BRACKETS = dict.fromkeys("([{", 1) | dict.fromkeys(")]}", -1)  # the change in depth
_BY_BOUNDARY: tuple[str, ...] = (
    "flow_rate",
    "mean_pressure",
    "wall_shear_stress",
    "force",
    "torque",
)
_BY_BOUNDARY += ("slip_fraction", "body_velocity", "body_spin")


@dataclass(frozen=True)
class Study:
    """A case's top table, and the values that each dotted key takes in turn."""

    top: dict[str, Any]
    folder: Path
    varied: dict[str, list[Any]]
    options: dict[str, Any]  # of `solve`, which overrule the case's own

    @classmethod
    def of(cls, file: Path, arguments: list[str], options: dict[str, Any]) -> "Study":
        """The study of arguments such as "fluid.yield_stress=1,2,5". Unknown keys are refused."""
        varied: dict[str, list[Any]] = {}
        for argument in arguments:
            key, _, text = (part.strip() for part in argument.partition("="))
            if not (key and (values := _values(text))) or key in varied:
                raise ValueError(
                    f"--vary takes each key once, with its values, as in fluid.yield_stress=1,2,5. "
                    f"Got {checks.brief(argument)}."
                )
            bare = [value for value in values if isinstance(value, int | float) and value != 0]
            if bare and any(isinstance(value, str) and number_and_unit(value) for value in values):
                raise ValueError(
                    f"--vary {key}: {bare[0]} has no unit, but other values have. Give each its "
                    'own, as in "fluid.viscosity=10 cP,20 cP".'
                )
            varied[key] = values
        if (count := math.prod(map(len, varied.values()))) > MAX_POINTS:
            raise ValueError(f"the study has {count:,} points, and the limit is {MAX_POINTS:,}")
        study = cls(read_toml(file), file.parent, varied, options)
        study._check_keys()
        return study

    @property
    def points(self) -> list[Point]:
        """Every combination of the values, with the last key varying fastest."""
        return [dict(zip(self.varied, row, strict=True)) for row in product(*self.varied.values())]

    def table(self, point: Point) -> dict[str, Any]:
        """The case's top table with a point's values in it."""
        top = copy.deepcopy(self.top)
        for key, value in point.items():
            steps, inner = _steps(key), top
            for depth, step in enumerate(steps, 1):
                place = _place(inner, step, key)
                if depth == len(steps):
                    inner[place] = value
                    break
                entry = inner.setdefault(place, {}) if isinstance(inner, dict) else inner[place]
                if isinstance(entry, str):  # the short forms of a file and of a condition
                    inner[place] = {"file": entry} if steps[0] in ("mesh", "fluid") else {}
                inner = inner[place]
        return top

    def solve(self, index: int) -> Results:
        """The results of one point. If it fails, they say why."""
        from viscoplastic.cases.report import run_summary, summary

        try:
            case = case_of(self.table(self.points[index]), self.folder)
            if case.time_options is None:
                numbers = summary(case.solve(**self.options, progress=False))
            else:
                numbers = run_summary(case.simulate(**self.options, progress=False))
        except (ValueError, OSError, MemoryError, ConvergenceError) as error:
            return {"status": "failed", "message": str(error) or "out of memory"}
        row: dict[str, Any] = {"status": "ok", "message": " ".join(numbers["notes"])}
        row |= numbers.get("duct", {})
        row |= {key: numbers[key] for key in ("moves", "yielded_fraction")}
        row |= {
            key: numbers[key] for key in ("t", "stopped_at", "height", "spread") if key in numbers
        }
        if numbers["reynolds"] is not None:
            row["reynolds"] = numbers["reynolds"]
        for key in _BY_BOUNDARY:
            for name, value in numbers[key].items():
                if isinstance(value, list):
                    row |= {f"{key}_{'xyz'[i]}.{name}": part for i, part in enumerate(value)}
                else:
                    row[f"{key}.{name}"] = float(value)
        for region, rates in numbers["flow_rate_by_region"].items():
            row |= {f"{kind_of(region)}.{name}": rate for name, rate in rates.items()}
        return row | {key: numbers[key] for key in ("error", "cells", "iterations", "seconds")}

    def _check_keys(self) -> None:
        """A misspelt key would fail at every point, so refuse it before any is solved."""
        try:
            top = self.table(self.points[0])
        except ValueError as error:
            raise ValueError(f"--vary: {error}") from None
        try:
            case_of(top, self.folder)
        except ValueError as error:
            steps = {step for key in self.varied for step in _steps(key)}
            named = re.search(r"unknown (?:key|boundary|condition|region) '(.*?)'", str(error))
            if named and (named[1] in steps or "unknown key" in str(error)):
                raise


def _steps(key: str) -> list[str]:
    """The names and indices in a dotted key."""
    return [step.strip('"') for step in re.findall(r'"[^"]*"|[^.\[\]]+', key)]


def _place(inner: Any, step: str, key: str) -> Any:
    """The key in a table, or the index in a list, that one step of a dotted key means."""
    if isinstance(inner, dict):
        return step
    index = int(step) if step.isdecimal() else {"x": 0, "y": 1, "z": 2}.get(step, 3)
    if not isinstance(inner, list) or index >= len(inner):
        raise ValueError(f"{key} does not fit the case, as {checks.brief(inner)} has no {step!r}")
    return index


def _values(text: str) -> list[Any]:
    """Split at the commas outside brackets and quotes. What is no TOML value stays text."""
    words, depth = [""], 0
    for piece in re.findall(r'"[^"]*"|.', text):
        depth += _BRACKETS.get(piece, 0)
        if piece == "," and depth == 0:
            words.append("")
        else:
            words[-1] += piece
    return [_value(word.strip()) for word in words if word.strip()]


def _value(word: str) -> Any:
    try:
        value = parse_toml(f"value = {word}")["value"]
    except ValueError:
        return float(word) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", word) else word
    return value if isinstance(value, bool | int | float | str | list | dict) else word
