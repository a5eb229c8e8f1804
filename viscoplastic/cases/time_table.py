"""The table `time` of a case file: the arguments of `simulate`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from viscoplastic.cases import units
from viscoplastic.cases.tomlfile import table_of, within
from viscoplastic.cases.values import beside, constant, whole
from viscoplastic.transient.run import Run, load
from vpcore import checks

MAX_KEPT = 10_000
_KEYS = ("until", "initial", "accuracy", "step", "keep", "degree", "progress")
_OF_BOTH = ("degree", "progress")  # these mean the same under [solver]


def read_time(value: Any, solver: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The arguments that a table states, with those of the table `solver` that apply in time."""
    if not isinstance(value, dict):
        raise ValueError("write it as a table [time], with a line such as until = 10")
    table = table_of(value, _KEYS, ["until"])
    for key in (key for key in solver if key not in _OF_BOTH):
        cure = "Put it under [time]" if key in _KEYS else "Remove it"
        raise ValueError(f"{key} under [solver] is for steady flows only. {cure}.")
    options = solver | table
    if _word(table["until"]) in ("inf", "infinity") or table["until"] == math.inf:
        options["until"] = math.inf
    else:
        options["until"] = checks.number("until", constant("until", table["until"], units.TIME))
    if "step" in table:
        is_free = _word(table["step"]) == "auto"
        step = None if is_free else constant("step", table["step"], units.TIME)
        options["step"] = None if is_free else checks.number("step", step)
    if "accuracy" in table:
        options["accuracy"] = constant("accuracy", table["accuracy"], units.NUMBER)
    if "degree" in table:
        options["degree"] = whole(table["degree"])
    if "progress" in table:
        word = checks.choice("progress", _word(table["progress"]), ("true", "false"))
        options["progress"] = word == "true"
    if "initial" in table:
        with within("initial"):
            at_rest = _word(table["initial"]) in ("rest", "zero")
            options["initial"] = None if at_rest else load(beside(folder, table["initial"]))
    if isinstance(table.get("keep"), dict):
        with within("keep"):
            options["keep"] = _evenly(table["keep"], start_of(options), options["until"])
    elif "keep" in table:
        options["keep"] = constant("keep", table["keep"], units.TIME)
    return options


def start_of(options: dict[str, Any]) -> float:
    """The time at which a run with these arguments starts."""
    initial = options.get("initial")
    return initial.end if isinstance(initial, Run) else 0.0


def _evenly(table: dict[str, Any], start: float, until: float) -> list[float]:
    """The times of { every = 0.1 }, counted from the start."""
    stated = table_of(table, ["every"], ["every"])["every"]
    every = checks.number("every", constant("every", stated, units.TIME))
    if math.isinf(until):
        raise ValueError("every needs a finite `until`: give one, or list the times")
    count = (until - start) / every
    if count > MAX_KEPT:
        raise ValueError(f"that is {count:,.0f} solutions, and the limit is {MAX_KEPT:,}")
    return np.minimum(start + every * np.arange(math.floor(count + 1e-9) + 1), until).tolist()


def _word(value: Any) -> str:
    return str(value).strip().lower()
