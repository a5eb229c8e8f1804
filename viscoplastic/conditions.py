"""Boundary conditions, and the sampling of data.

Data is a constant, or a function of the coordinate arrays whose results broadcast.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vpcore import checks
from vpcore.arrays import Floats

Scalar = float | Callable[..., Any]
Vector = Sequence[Scalar] | Floats | Callable[..., Any]


@dataclass(frozen=True)
class NoSlip:
    """A wall at rest. Facets with no condition get this one."""


@dataclass(frozen=True)
class Velocity:
    """The velocity `u` is given: an inflow, or a moving wall."""

    u: Vector

    def __post_init__(self) -> None:
        _check_constant("Velocity", self.u)


@dataclass(frozen=True)
class Traction:
    """The force per area σn = `t` is given. Zero makes a free surface or an open end."""

    t: Vector

    def __post_init__(self) -> None:
        _check_constant("Traction", self.t)


@dataclass(frozen=True)
class Pressure:
    """The normal stress is -`p`, and the fluid crosses at right angles: a pipe's end."""

    p: Scalar

    def __post_init__(self) -> None:
        _check_constant("Pressure", self.p)


@dataclass(frozen=True)
class Slip:
    """No fluid crosses, and the tangential traction is -`friction` u.

    Without friction this is a plane of symmetry.
    """

    friction: Scalar = 0.0

    def __post_init__(self) -> None:
        if not callable(self.friction):
            checks.number("friction", self.friction, zero=True)


Condition = NoSlip | Velocity | Traction | Pressure | Slip


def sample_scalar(name: str, data: Any, points: Floats) -> Floats:
    """The finite values (...,) of `data` at points (..., d)."""
    flat = points.reshape(-1, points.shape[-1])
    values = checks.real_array(name, checks.call_at(name, data, flat) if callable(data) else data)
    if values.shape not in ((), (1,), (len(flat),) if callable(data) else ()):
        raise ValueError(f"{name} must be one number at each point, got shape {values.shape}")
    values = np.broadcast_to(values, len(flat))
    if not np.isfinite(values).all():
        where = checks.place(flat[np.isfinite(values).argmin()])
        raise ValueError(f"{name} is NaN or infinite at {where}")
    return values.reshape(points.shape[:-1])


def sample_vector(name: str, data: Any, points: Floats) -> Floats:
    """The finite values (..., d) of `data` at points (..., d)."""
    dim = points.shape[-1]
    parts = checks.call_at(name, data, points.reshape(-1, dim)) if callable(data) else data
    listed = isinstance(parts, list | tuple) or np.ndim(parts) > 0
    if not listed or len(parts) != dim:
        got = f"length {len(parts)}" if listed else checks.brief(parts)
        raise ValueError(f"{name} must be a vector of {dim} components in {dim}D, got {got}")
    if callable(data):
        parts = [lambda *_, part=part: part for part in parts]
    return np.stack([sample_scalar(name, part, points) for part in parts], axis=-1)


def _check_constant(name: str, data: Any) -> None:
    for part in data if isinstance(data, list | tuple) else [data]:
        if not callable(part) and not np.isfinite(checks.real_array(name, part)).all():
            raise ValueError(f"{name} is NaN or infinite: got {checks.brief(data)}")
