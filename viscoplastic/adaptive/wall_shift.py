"""Move a no-slip condition from the flat facets to the true, curved wall.

Let d be the shift from a facet to the wall, on which the velocity is g. Then on the facet
u(x) = g(x + d) - ∇u d, up to terms in d². The gradient is taken from the solution on the last
mesh, so the problem keeps its form, and the error of the polygon falls by a further power of two.
"""

from dataclasses import replace

import numpy as np

from afw.lagrange import lagrange
from afw.quadrature import data_rule
from assembly.boundary.bodies import on_facets
from assembly.data import Data
from viscoplastic.conditions import Velocity
from viscoplastic.problem import Problem
from viscoplastic.results.flow import Flow
from viscoplastic.sampling import in_frames
from vpcore.arrays import length

_MAX_REACH = 0.5  # of a cell: how far its polynomials are extended
_MAX_CHANGE = 0.2  # of the top speed: beside a singular corner the gradient means nothing


def shifted(problem: Problem, data: Data, earlier: Flow) -> Data:
    """The data, with the tangential velocity on curved walls corrected by an earlier solution."""
    mesh, dim = data.mesh, data.mesh.dim
    # Beside a wall that drags, only the shear counts: the slip itself heeds how the fluid turns.
    drags = data.slip & (data.friction + data.threshold).any(axis=1) & earlier.moves
    rows = np.flatnonzero(data.curved & (data.fixed.all(axis=1) | drags))
    if not len(rows):
        return data
    facets, points = mesh.topology.exterior[rows], data.wall_points[rows]
    shifts = lagrange(dim - 1, 2).values(data_rule(dim - 1).points) @ mesh.walls.shifts[rows]
    frames = data.kinematics.frames(mesh.frames[facets])
    normals = mesh.surface.normals[rows].repeat(points.shape[1], axis=0)
    cells, reference = earlier.mesh.nearest_behind(points.reshape(-1, dim), normals)
    # Halfway along the shift the gradient is good to a further order. That may be outside the cell.
    halfway = earlier.mesh.maps.pull_back(cells, (points + shifts / 2).reshape(-1, dim))
    reach = length(halfway - reference)[:, None]
    reference += (halfway - reference) * _MAX_REACH / np.maximum(reach, _MAX_REACH)
    strain, spin = (f.in_cells(cells, reference) for f in (earlier.strain_rate, earlier.rotation))
    spin = np.where(drags[rows].repeat(points.shape[1])[:, None, None], strain, spin)
    gradient = (strain + spin).reshape(*points.shape[:2], *frames.shape[1:])
    change = -np.einsum("fai,fqij,fqj->fqa", frames, gradient[..., :dim], shifts)
    for name, condition in problem.boundary.items():
        if (
            isinstance(condition, Velocity)
            and (mine := np.isin(facets, mesh.boundaries[name])).any()
        ):
            label, on_wall = f"Velocity on {name!r}", (points + shifts)[mine]
            change[mine] += in_frames(data, label, condition.u, rows[mine], on_wall)
            change[mine] -= in_frames(data, label, condition.u, rows[mine], points[mine])
    for body, motion in zip(data.bodies, earlier.reactions.motions, strict=True):
        mine = np.isin(rows, body.rows)
        there, here = (
            on_facets(data, rows[mine], body.centre, x[mine]) for x in (points + shifts, points)
        )
        change[mine] += (there - here) @ motion
    most = _MAX_CHANGE * length(earlier.velocity.nodal).max()
    change *= np.minimum(1, most / np.maximum(length(change), 1e-300))[..., None]
    velocity = data.velocity.copy()
    velocity[rows, :, 1:] += change[..., 1:]
    return replace(data, velocity=velocity)
