"""Data that depend on time: functions whose last parameter is named `t`."""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from vpcore import checks

Timed = Any  # a number, or a function of t alone that gives one


def real_or_timed(name: str, value: object) -> Timed:
    """`value` as a finite float, unless it is a function of t alone."""
    if not callable(value):
        return checks.real(name, value)
    if _parameters(value) != ["t"]:
        raise ValueError(
            f"{name} must be a number, or a function of the time alone whose parameter is named t, "
            "as in lambda t: np.sin(t)"
        )
    return value


def takes_time(data: Any) -> bool:
    """Whether `data` is a function whose last parameter is named `t`."""
    return callable(data) and _parameters(data)[-1:] == ["t"]


def functions_of_time(data: Any) -> Iterator[Callable[..., Any]]:
    """Every such function within some conditions, vectors or forces."""
    if takes_time(data):
        yield data
    for part in _parts(data).values():
        yield from functions_of_time(part)


def at_time(data: Any, t: float) -> Any:
    """The same conditions, vectors or forces, as they are at the time t."""
    if takes_time(data):
        return freezer(data)(t)
    if not any(functions_of_time(data)):
        return data
    parts = {key: at_time(part, t) for key, part in _parts(data).items()}
    if isinstance(data, Mapping):
        return parts
    return tuple(parts.values()) if isinstance(data, list | tuple) else replace(data, **parts)


def freezer(function: Callable[..., Any]) -> Callable[[float], Any]:
    """What gives a function of time at any t: a number, or a function of the coordinates."""
    parameters = inspect.signature(function).parameters
    by_name = parameters["t"].kind == inspect.Parameter.KEYWORD_ONLY

    def call(t: float, *coordinates: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*coordinates, t=t) if by_name else function(*coordinates, t)

    return call if len(parameters) == 1 else lambda t: partial(call, t)


def _parameters(function: Callable[..., Any]) -> list[str]:
    try:
        return list(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # some built-in functions have none
        return []


def _parts(data: Any) -> Mapping[Any, Any]:
    if isinstance(data, Mapping):
        return data
    if isinstance(data, list | tuple):
        return dict(enumerate(data))
    if is_dataclass(data) and not callable(data):
        return {part.name: getattr(data, part.name) for part in fields(data)}
    return {}
