"""Checks of user input that every package words in the same way."""

import math
import numbers
import re
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Any

import numpy as np

from vpcore.arrays import Floats


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that is not among the known ones, with the nearest as a hint."""
    known = list(known)
    folded = {option.casefold(): option for option in known}
    nearest = get_close_matches(str(name).casefold()[:100], folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[nearest[0]]!r}?" if nearest else ""
    choices = ", ".join(map(repr, known)) or "none"
    return ValueError(f"unknown {kind} {brief(name)}.{hint} Known: {choices}.")


def choice(kind: str, name: object, known: Iterable[str]) -> str:
    """`name`, if it is one of `known`."""
    known = list(known)
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, name, known)
    return name


def spelt(kind: str, name: object, known: Iterable[str]) -> str:
    """The one of `known` that `name` means, whatever its letter case, spaces and dashes."""
    letters = {re.sub(r"[\W_]", "", option.casefold()): option for option in known}
    if isinstance(name, str) and (found := letters.get(re.sub(r"[\W_]", "", name.casefold()))):
        return found
    raise unknown(kind, name, letters.values())


def brief(value: object) -> str:
    """A repr short enough for a message."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def number(name: str, value: object, *, zero: bool = False) -> float:
    """`value` as a finite float that is positive, or also zero if `zero` allows it."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"{name} must be a number, got {brief(value)}")
    result = math.inf if isinstance(value, int) and abs(value) >= 10**308 else float(value)
    if not math.isfinite(result) or result < 0 or (result == 0 and not zero):
        need = "zero or positive" if zero else "positive"
        raise ValueError(f"{name} must be finite and {need}, got {brief(value)}")
    return result


def real(name: str, value: object) -> float:
    """`value` as a finite float of either sign."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    size: Any = value if isinstance(value, numbers.Real) else math.inf
    if isinstance(value, bool) or not abs(size) < 1e308:
        raise ValueError(f"{name} must be a finite number, got {brief(value)}")
    return float(size)


def count(name: str, value: object, least: int = 1) -> int:
    """`value` as an int that is at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, got {brief(value)}")
    return int(value)


def real_array(name: str, value: Any) -> Floats:
    """`value` as a new float array."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufO" or value is None:
            raise TypeError
        return array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold real numbers, got {brief(value)}") from None


def vector(name: str, value: Any, dim: int) -> Floats:
    """`value` as `dim` finite floats."""
    array = real_array(name, value)
    if array.shape != (dim,) or not np.isfinite(array).all():
        raise ValueError(f"{name} must be {dim} finite numbers, got {brief(value)}")
    return array


def points(value: Any, dim: int) -> Floats:
    """`value` as an array (..., dim) of coordinates."""
    array = real_array("points", value)
    if array.ndim == 0 or array.shape[-1] != dim:
        raise ValueError(f"points must have shape (n, {dim}), got {array.shape}")
    return array


def call_at(name: str, function: Callable[..., Any], points: Floats) -> Any:
    """A user's function of the coordinates, at points (..., d)."""
    try:
        with np.errstate(all="ignore"):
            return function(*np.moveaxis(points, -1, 0).copy())
    except (TypeError, ValueError) as error:
        arguments = ", ".join("xyz"[: points.shape[-1]])
        raise ValueError(
            f"{name} failed when called with the coordinate arrays ({arguments}): {error}. "
            "It must take one array for each coordinate: use NumPy's functions, np.where "
            "for `if`, and & and | for `and` and `or`."
            + (" The time comes last, and is named t." if "argument" in str(error) else "")
        ) from error


def place(point: Floats) -> str:
    """A point as a message shows it."""
    return "(" + ", ".join(f"{x + 0.0:.6g}" for x in point) + ")"
