"""Single values in a case file: formulas, numbers that may be in quotes, and paths."""

import re
from pathlib import Path
from typing import Any

from viscoplastic.cases.expressions import Expression
from viscoplastic.cases.tomlfile import within
from vpcore import checks


def formulas(value: Any, variables: str) -> Any:
    """The value with each formula made a function of the variables, or a number if it has none."""
    if isinstance(value, list):
        return [formulas(part, variables) for part in value]
    if isinstance(value, bool):
        raise ValueError("expected a number or a formula, got true or false")
    if not isinstance(value, str):
        return value
    formula = Expression(value, variables)
    return formula if variables else float(formula())


def constant(key: str, value: Any) -> Any:
    """The number, or the list of numbers, that the value of `key` states."""
    with within(key):
        return formulas(value, "")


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
