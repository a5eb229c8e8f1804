"""From a user's `Body` conditions to the rigid bodies of the solver's `Data`, and their loads."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from assembly.boundary.bodies import rigid_body, traction_of
from assembly.data import Data
from assembly.kinematics import Kinematics
from viscoplastic.conditions import Body
from vpcore import checks
from vpcore.arrays import Floats, Ints


def place_bodies(data: Data, bodies: Mapping[str, Body], rows: Mapping[str, Ints]) -> None:
    """Write the bodies into the data, once the walls that may guide them are known."""
    for name, condition in bodies.items():
        label, own = f"Body on {name!r}", rows[name][data.wall_weights[rows[name]].any(axis=1)]
        if not len(own):
            raise ValueError(f"{label} lies on the axis, where it has no surface")
        body = rigid_body(data, name, own, *_pivot(data.kinematics, label, condition.pivot))
        if not body.motions.size:
            raise ValueError(
                f"{label} cannot move, as its pivot and the walls that it touches leave it no "
                "motion. Leave a gap, or give it NoSlip."
            )
        for other in data.bodies:
            corners = data.mesh.surface.facets
            if np.isin(corners[body.rows], corners[other.rows]).any():
                raise ValueError(
                    f"the bodies {other.name!r} and {name!r} touch. Leave a gap between them, or "
                    "give both one name to make them one body."
                )
        data.bodies.append(body)
        data.traction[own] = traction_of(data, body, _load(data.kinematics, label, condition))


def _pivot(kinematics: Kinematics, label: str, pivot: Any) -> tuple[Floats | None, Floats | None]:
    """The point and the axis that a body must turn about, where it has them."""
    dim, axis = kinematics.dim, None
    if pivot is None:
        return None, None
    if dim == 3 and isinstance(pivot, list | tuple | np.ndarray) and np.size(pivot[:1]) == 3:
        if len(pivot) != 2:
            raise ValueError(f"the pivot of {label} must be a point, or a point and an axis")
        pivot, axis = pivot[0], checks.vector(f"the axis of {label}", pivot[1], 3)
        if not axis.any():
            raise ValueError(f"the axis of {label} is zero: give its direction")
    point = checks.vector(f"the pivot of {label}", pivot, dim)
    if kinematics.round and kinematics.arm(point):
        raise ValueError(f"the pivot of {label} must lie on the axis, got {checks.place(point)}")
    return point, axis


def _load(kinematics: Kinematics, label: str, body: Body) -> Floats:
    """A body's force and torque, as one vector."""
    c, force, torque = kinematics.components, np.array(body.force), np.array(body.torque)
    along = 2 if kinematics.radial is None else 1 - kinematics.radial
    if not force.ndim and (c > kinematics.dim or not force):
        force = force * (np.arange(c) == along)
    elif force.shape == (kinematics.dim,):
        force = np.append(force, np.zeros(c - kinematics.dim))
    force = checks.vector(f"the force of {label}", force.tolist(), c)
    if kinematics.round and np.delete(force, along).any():
        raise ValueError(f"the force of {label} must lie along the axis. A swirl needs a torque.")
    if kinematics.dim == 3:
        torque = np.zeros(3) if not torque.ndim and not torque else torque
        return np.append(force, checks.vector(f"the torque of {label}", torque.tolist(), 3))
    return np.append(force, checks.real(f"the torque of {label}", torque.tolist()))
