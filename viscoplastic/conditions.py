"""Boundary conditions, and the sampling of data.

Data is a constant, or a function of the coordinate arrays whose results broadcast.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from viscoplastic.surfaces.condition import FreeSurface
from viscoplastic.timed import Timed, real_or_timed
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
    """The normal stress is -`p`, and the fluid crosses at right angles: a pipe's end.

    With a `resistance`, the pressure is p + resistance × the flow that leaves here.
    """

    p: Scalar
    resistance: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        _check_constant("Pressure", self.p)
        checks.number("resistance", self.resistance, zero=True)


@dataclass(frozen=True)
class Slip:
    """No fluid crosses, and the wall drags with `threshold` + `friction` × speed^`exponent`.

    Where the shear stress is below the threshold, the fluid sticks. With no drag at all this is a
    plane of symmetry. On a curved wall the fluid slides along the true curve, not along the facets.
    """

    friction: Scalar = 0.0
    threshold: Scalar = field(default=0.0, kw_only=True)
    exponent: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.friction):
            checks.number("friction", self.friction, zero=True)
        if not callable(self.threshold):
            checks.number("threshold", self.threshold, zero=True)
        checks.number("exponent", self.exponent)


@dataclass(frozen=True)
class Body:
    """The boundary is a rigid body with no mass, which an outer load and the fluid move.

    A body that touches a wall or a plane of symmetry moves only along it.

    Args:
        force: the outer force, which acts at the boundary's centroid. The fluid's pressure acts on
            the body too, so under a `body_force` give its whole weight, and otherwise its weight
            less its buoyancy. About an axis or along a duct, one number is the force along it.
        torque: the outer torque about that centroid, or about the axis. In 3D it is a vector.
        pivot: a point that the body can only turn about. In 3D it may be a point and an axis.
    """

    force: Timed = 0.0
    torque: Timed = 0.0
    pivot: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for key in ("force", "torque"):
            name, value = f"the {key} of a Body", getattr(self, key)
            if isinstance(value, list | tuple) or np.ndim(value):
                value = tuple(real_or_timed(name, part) for part in value)
            else:
                value = real_or_timed(name, value)
            object.__setattr__(self, key, value)


@dataclass(frozen=True)
class Inflow:
    """The volume `q` enters each second, at right angles and under one unknown pressure.

    The flow finds its own profile, and `Solution.mean_pressure` gives the pressure that it needs.
    A negative `q` leaves. In plane flow it is per unit depth.
    """

    q: Timed

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", real_or_timed("the flow rate of an Inflow", self.q))


@dataclass(frozen=True)
class Periodic:
    """The flow here repeats that on the boundary named `source`, which is a translation away.

    The pressure on `source` is higher by `pressure_drop`. Give `source` no condition of its own.
    """

    source: str
    pressure_drop: Timed = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.source, str):
            raise ValueError(
                f"Periodic takes the name of a boundary, got {checks.brief(self.source)}"
            )
        object.__setattr__(
            self, "pressure_drop", real_or_timed("pressure_drop", self.pressure_drop)
        )


Condition = NoSlip | Velocity | Traction | Pressure | Slip | Inflow | Periodic | Body | FreeSurface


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


def sample_vector(name: str, data: Any, points: Floats, third: bool = False) -> Floats:
    """The finite values of `data` at points (..., d). A `third` component may be left out."""
    dim = points.shape[-1]
    parts = checks.call_at(name, data, points.reshape(-1, dim)) if callable(data) else data
    listed = isinstance(parts, list | tuple) or np.ndim(parts) > 0
    if not listed or len(parts) not in (dim, dim + third):
        got = f"length {len(parts)}" if listed else checks.brief(parts)
        wanted = "2 or 3 components" if third else f"{dim} components in {dim}D"
        raise ValueError(f"{name} must be a vector of {wanted}, got {got}")
    if callable(data):
        parts = [lambda *_, part=part: part for part in parts]
    parts = [*parts, 0.0][: dim + third]
    return np.stack([sample_scalar(name, part, points) for part in parts], axis=-1)


def _check_constant(name: str, data: Any) -> None:
    for part in data if isinstance(data, list | tuple) else [data]:
        if not callable(part) and not np.isfinite(checks.real_array(name, part)).all():
            raise ValueError(f"{name} is NaN or infinite: got {checks.brief(data)}")
