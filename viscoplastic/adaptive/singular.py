"""The boundaries whose force is infinite, as the given velocity jumps on them."""

import numpy as np

from assembly.boundary.bodies import rigid_velocities
from assembly.data import Data
from viscoplastic.conditions import Velocity, sample_vector
from viscoplastic.problem import Problem
from vpcore.arrays import Bools, Floats, Ints, dot, length

_LEAST_JUMP = (
    0.02  # of the top speed on the boundary: a smaller jump is taken for a coarse polygon's
)
_HALVINGS = 24


def at_jumps(problem: Problem) -> Bools:
    """(boundary facets,) those where the given velocity jumps, as at the ends of a moving lid.

    The stress grows like 1/r towards such a place, so the force on each side of it is infinite.
    """
    data, mesh, surface = problem.data, problem.mesh, problem.mesh.surface
    marked, top = np.zeros(len(surface.facets), bool), float(length(data.velocity).max())
    if not top:
        return marked
    corners, pairs = mesh.points[surface.facets], surface.joints[0]
    centres, joints = corners.mean(axis=1), mesh.points[surface.joint_vertices].mean(axis=1)
    near = joints[:, None] + 1e-9 * (centres[pairs] - joints[:, None])
    frames = data.kinematics.frames(mesh.frames[mesh.topology.exterior])
    held = (frames * data.fixed[..., None])[pairs]  # (joints, 2, directions, axes)
    given = dot(held, _velocity(problem, pairs, near)[:, :, None]).reshape(len(pairs), -1, 1)
    held = held.reshape(len(pairs), -1, held.shape[-1])
    # One velocity must meet the conditions on both sides of a joint.
    clash = length((given - held @ (np.linalg.pinv(held, rcond=0.1) @ given))[..., 0])
    bent = np.where(data.slip[pairs].any(axis=1) & mesh.walls.curved[pairs].any(axis=1), 10, 1)
    off_the_axis = data.kinematics.arm(joints) > 0  # where there is no wall, and nothing jumps
    marked[pairs[off_the_axis & (clash > bent * _LEAST_JUMP * top)]] = True
    return marked | _jumps_within(problem, centres, corners, top)


def check_bodies(data: Data) -> None:
    """Refuse a body that scrapes along a no-slip wall, as it would slow down with every mesh."""
    corners, kinematics = data.mesh.surface.facets, data.kinematics
    walls = corners[data.fixed.all(axis=1) & ~data.on_bodies]
    for body in data.bodies:
        points = data.mesh.points[np.intersect1d(corners[body.rows], walls)]
        speeds = rigid_velocities(kinematics, body.centre, points) @ body.motions
        if (np.abs(speeds[kinematics.arm(points) > 0, kinematics.solved]) > _LEAST_JUMP).any():
            raise ValueError(
                f"the body {body.name!r} touches a wall that the fluid sticks to, where its motion "
                "would make the stress infinite, so no accuracy can be reached. Leave a gap, or "
                "give that wall Slip."
            )


def _jumps_within(problem: Problem, centres: Floats, corners: Floats, top: float) -> Bools:
    """Close in on the largest change between each facet's centre and each of its corners."""
    rows = np.arange(len(centres))[:, None].repeat(corners.shape[1], axis=1)
    a = np.broadcast_to(centres[:, None], corners.shape)
    b = corners + 1e-9 * (a - corners)
    for _ in range(_HALVINGS):
        at_a, middle, at_b = (_velocity(problem, rows, x) for x in (a, (a + b) / 2, b))
        first = (length(middle - at_a) > length(at_b - middle))[..., None]
        a, b = np.where(first, a, (a + b) / 2), np.where(first, (a + b) / 2, b)
        if not (jumps := (length(at_b - at_a) > _LEAST_JUMP * top).any(axis=1)).any():
            break
    return np.asarray(jumps)


def _velocity(problem: Problem, rows: Ints, points: Floats) -> Floats:
    """The given velocity at points (..., d), each of which lies on its boundary facet in `rows`."""
    mesh, components = problem.mesh, problem.data.kinematics.components
    velocity = np.zeros((*rows.shape, components))
    for name, condition in problem.boundary.items():
        if isinstance(condition, Velocity):
            mine = np.isin(mesh.topology.exterior[rows], mesh.boundaries[name])
            label = f"Velocity on {name!r}"
            velocity[mine] = sample_vector(label, condition.u, points[mine], components > mesh.dim)
    return velocity
