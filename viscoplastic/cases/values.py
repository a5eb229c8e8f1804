"""Single values in a case file: formulas, numbers that may have quotes and units, and paths."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from viscoplastic.cases.expressions import MAX_LENGTH, Expression
from viscoplastic.cases.tomlfile import within
from viscoplastic.cases.units import Kind, has_unit, in_si
from vpcore import checks


def formula(text: str, variables: Sequence[str], kind: Kind, logic: bool = False) -> Expression:
    """The formula that a text states. If it has units, they must be of the `kind`."""
    try:
        return Expression(text, variables, logic)
    except ValueError:
        if len(text) > MAX_LENGTH or not has_unit(text, variables):
            raise
    return in_si(text, variables, kind, logic)


def formulas(value: Any, variables: str, kind: Kind) -> Any:
    """The value with each formula made a function of the variables, or a number if it has none."""
    if isinstance(value, list):
        return [formulas(part, variables, kind) for part in value]
    if isinstance(value, bool):
        raise ValueError("expected a number or a formula, got true or false")
    if not isinstance(value, str):
        return value
    function = formula(value, variables, kind)
    return function if variables else float(function())


def timed(value: Any, axes: str, kind: Kind) -> Any:
    """As `formulas`, but they may also use the time t, and compare in order to switch."""
    if isinstance(value, list):
        return [timed(part, axes, kind) for part in value]
    try:
        return formulas(value, axes, kind)  # in which t can only be the tonne
    except ValueError:
        if not (isinstance(value, str) and re.search(r"(\b|\d)t\b", value)):
            raise
    if re.search(r"\bif\b|\bwhere\b", value):
        raise ValueError('a formula has no `if`. Multiply by a comparison, as in "5*(t < 2)".')
    if re.search(r"[\d)] ?t\b(?!/)", value):
        raise ValueError(f'{checks.brief(value)} lacks a * before t: write products as in "2*t"')
    return formula(value, axes + "t", kind, logic=True)


def constant(key: str, value: Any, kind: Kind) -> Any:
    """The number, or the list of numbers, that the value of `key` states."""
    with within(key):
        return formulas(value, "", kind)


def constant_or_timed(key: str, value: Any, kind: Kind) -> Any:
    """The number that the value of `key` states, or its function of the time t alone."""
    with within(key):
        return timed(value, "", kind)


def whole(value: Any) -> Any:
    """A whole number as an int, even if it is written as "3", 3.0 or 1e5. Anything else stays."""
    if isinstance(value, str) and re.fullmatch(r"\s*\d{1,18}\s*", value):
        return int(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


def beside(folder: Path, name: Any) -> Path:
    """The file that a case names, relative to the case's own folder."""
    if not isinstance(name, str):
        raise ValueError(f"expected the name of a file, got {checks.brief(name)}")
    if re.search(r"[\x00-\x1f]", name):
        raise ValueError(
            f"the path {checks.brief(name)} has a control character, because a backslash in double "
            "quotes is an escape. Write / instead."
        )
    return folder / Path(name.replace("\\", "/")).expanduser()
