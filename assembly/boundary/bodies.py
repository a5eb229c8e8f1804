"""Rigid bodies: the motions that each may make, and the traction that stands for its load.

A motion lists the velocity of the body's centroid, and then its spin: one number, or three in 3D.
A load lists the force and the torque about the centroid, so that its work is their product.
"""

import numpy as np
from scipy.linalg import block_diag, null_space

from afw.lagrange import lagrange
from afw.quadrature import data_rule
from assembly.boundary.slivers import stretch_of
from assembly.data import Data, Rigid
from assembly.kinematics import Kinematics
from vpcore.arrays import Floats, Ints, length

_ROUNDING = 1e-7  # of a motion's speed: a slower flow across a flat wall is none
_FACET_TILT = 0.1  # the same for the facets of a curved wall, which only roughly follow it


def rigid_velocities(kinematics: Kinematics, centre: Floats, points: Floats) -> Floats:
    """(..., components, entries of a motion): the velocity at points for a unit of each entry."""
    c, arms = kinematics.components, points - centre
    spins = np.zeros((*points.shape[:-1], c, 3 if kinematics.dim == 3 else 1))
    if kinematics.round:
        spins[..., 2, 0] = kinematics.arm(points)
    elif kinematics.dim == 3:
        spins[:] = np.cross(np.eye(3), arms[..., None, :]).swapaxes(-1, -2)
    else:
        spins[..., 0, 0], spins[..., 1, 0] = -arms[..., 1], arms[..., 0]
    return np.concatenate([np.broadcast_to(np.eye(c), (*points.shape[:-1], c, c)), spins], -1)


def on_facets(data: Data, rows: Ints, centre: Floats, points: Floats | None = None) -> Floats:
    """`rigid_velocities` on some boundary facets, in their frames: (facets, points, ...)."""
    frames = data.kinematics.frames(data.mesh.frames[data.mesh.topology.exterior[rows]])
    points = data.wall_points[rows] if points is None else points
    return frames[:, None] @ rigid_velocities(data.kinematics, centre, points)


def rigid_body(
    data: Data, name: str, rows: Ints, pivot: Floats | None, axis: Floats | None
) -> Rigid:
    """The body on the facets `rows`. It may turn about a `pivot` only, and about an `axis` only."""
    kinematics, centre = data.kinematics, _centroid(data, rows)
    c, spins = kinematics.components, 3 if kinematics.dim == 3 else 1
    radius = float(length(data.wall_points[rows] - centre).max())
    units = np.append(np.ones(c), np.full(spins, 1 / radius))  # each moves at a speed of about one
    # The motions within the mesh and those across it are kept apart, as either may go unsolved.
    within, across = np.eye(c + spins), np.zeros((c + spins, 0))
    if kinematics.radial is not None:
        within, across = within[:, [1 - kinematics.radial]], within[:, [3]]
    elif kinematics.duct:
        within, across = within[:, [0, 1, 3]], within[:, [2]]
    held = [_contacts(data, rows, centre) * units]
    if pivot is not None:
        held.append(rigid_velocities(kinematics, centre, pivot) * units / _ROUNDING)
        across = across if kinematics.round else across[:, :0]
    if axis is not None:
        held.append(block_diag(np.zeros((0, 3)), null_space(axis[None]).T) / _ROUNDING)
    padded = np.vstack([*held, np.zeros((c + spins,) * 2)]) @ within
    _, sizes, mixes = np.linalg.svd(padded, full_matrices=False)
    motions = units[:, None] * np.hstack([within @ mixes[sizes < 1].T, across])
    normal = on_facets(data, rows, centre)[:, :, 0] @ motions
    swept = np.zeros((data.boundary_parts.max() + 1, motions.shape[1]))
    np.add.at(
        swept, data.boundary_parts[rows], np.einsum("fq,fqm->fm", data.wall_weights[rows], normal)
    )
    sweeps = np.abs(swept).max(axis=1, initial=0) > _ROUNDING * data.wall_weights[rows].sum()
    return Rigid(name, rows, centre, radius, motions, rows[sweeps[data.boundary_parts[rows]]])


def traction_of(data: Data, body: Rigid, load: Floats) -> Floats:
    """(facets, points, components): a traction that works on the body's motions as a load does."""
    shapes = on_facets(data, body.rows, body.centre) @ body.motions
    gram = np.einsum("fq,fqim,fqin->mn", data.wall_weights[body.rows], shapes, shapes)
    return shapes @ np.linalg.solve(gram, load @ body.motions)


def _centroid(data: Data, rows: Ints) -> Floats:
    """That of the true wall, which is the same on every mesh. About an axis it lies on the axis."""
    mesh, rule = data.mesh, data_rule(data.mesh.dim - 1)
    shifts, corners = mesh.walls.shifts[rows], mesh.points[mesh.surface.facets[rows]]
    points = data.wall_points[rows] + lagrange(mesh.dim - 1, 2).values(rule.points) @ shifts
    areas = mesh.areas[mesh.topology.exterior[rows], None] * rule.weights
    areas = areas * stretch_of(corners, shifts) * data.kinematics.weight(points)
    centre = np.einsum("fq,fqi->i", areas, points) / areas.sum()
    if data.kinematics.radial is not None:
        centre[data.kinematics.radial] = 0
    return centre


def _contacts(data: Data, rows: Ints, centre: Floats) -> Floats:
    """(conditions, entries of a motion): what other boundaries forbid, over what is negligible.

    A body that touches a wall may only move along it, and one that reaches from a periodic side to
    its twin must move alike at both.
    """
    mesh, kinematics, corners = data.mesh, data.kinematics, data.mesh.surface.facets
    touching = np.isin(corners, corners[rows])
    walls = data.fixed[:, 0] & data.wall_weights.any(axis=1)
    walls[rows] = False
    facet, corner = np.nonzero(touching & walls[:, None])
    points = mesh.points[corners[facet, corner], None]
    crossing = on_facets(data, facet, centre, points)[:, 0, 0]
    negligible = np.where(mesh.walls.curved[facet], _FACET_TILT, _ROUNDING) * len(facet) ** 0.5
    conditions = [crossing / negligible[:, None]]
    for twins in data.twins:
        if touching[twins.rows].any() and touching[twins.sources].any():
            here, there = (
                rigid_velocities(kinematics, centre, centre + k * twins.shift) for k in (0, 1)
            )
            conditions.append((there - here) / _ROUNDING)
    return np.vstack(conditions)
