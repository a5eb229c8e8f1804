"""Move the conditions from the flat facets to the true, curved wall.

Let d be the shift from a facet to the wall, on which the velocity is g. Then on the facet
u(x) = g(x + d) - ∇u d, up to terms in d². The gradient is taken from the solution on the last
mesh, so the problem keeps its form, and the error of the polygon falls by a further power of two.
Along a slip wall the fluid in the sliver is stretched too, and resists with its stress there.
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
from viscoplastic.sampling.sample import in_frames
from vpcore.arrays import Floats, Ints, dot, length

_MAX_REACH = 0.5  # of a cell: how far its polynomials are extended
_MAX_CHANGE = 0.2  # of the top speed: beside a singular corner the gradient means nothing


class _Slivers:
    """An earlier flow in the slivers of some facets. Its tensors are (facets, points, c, c)."""

    def __init__(self, data: Data, rows: Ints, earlier: Flow) -> None:
        mesh, dim = data.mesh, data.mesh.dim
        self.rows, self.points = rows, data.wall_points[rows]
        self.shifts = (
            lagrange(dim - 1, 2).values(data_rule(dim - 1).points) @ mesh.walls.shifts[rows]
        )
        self.frames = data.kinematics.frames(mesh.frames[mesh.topology.exterior[rows]])
        normals = mesh.surface.normals[rows].repeat(self.points.shape[1], axis=0)
        cells, reference = earlier.mesh.nearest_behind(self.points.reshape(-1, dim), normals)
        # Halfway along the shift a gradient is good to a further order, even outside the cell.
        middles = (self.points + self.shifts / 2).reshape(-1, dim)
        way = earlier.mesh.maps.pull_back(cells, middles) - reference
        reference += way * _MAX_REACH / np.maximum(length(way)[:, None], _MAX_REACH)
        self.strain, self.rotation, self.stress = (
            field.in_cells(cells, reference).reshape(*self.points.shape[:2], *self.frames.shape[1:])
            for field in (earlier.strain_rate, earlier.rotation, earlier.stress)
        )


def shifted(problem: Problem, data: Data, earlier: Flow) -> Data:
    """The data, with what acts along curved walls corrected by an earlier solution."""
    velocity, traction = data.velocity.copy(), data.traction.copy()
    slip = data.slip & earlier.moves  # a plug has no gradient to go by
    held = data.fixed.all(axis=1) | (slip & (data.friction + data.threshold).any(axis=1))
    if len(rows := np.flatnonzero(data.curved & held)):
        change = _velocity_change(problem, data, _Slivers(data, rows, earlier), earlier)
        velocity[rows, :, 1:] += change[..., 1:]
    if len(rows := np.flatnonzero(data.curved & slip)):
        traction[rows, :, 1:] += _tension(data, _Slivers(data, rows, earlier))[..., 1:]
    return replace(data, velocity=velocity, traction=traction)


def _velocity_change(problem: Problem, data: Data, slivers: _Slivers, earlier: Flow) -> Floats:
    """(facets, points, components): the velocity to give the facets, beyond the wall's own."""
    mesh, rows, points, shifts = data.mesh, slivers.rows, slivers.points, slivers.shifts
    # The slip heeds already how the fluid turns with the wall, so there only its shear counts.
    turning = np.where(data.slip[rows, None, None, None], slivers.strain, slivers.rotation)
    gradient = (slivers.strain + turning)[..., : mesh.dim]
    change = -np.einsum("fai,fqij,fqj->fqa", slivers.frames, gradient, shifts)
    for name, condition in problem.boundary.items():
        mine = np.isin(mesh.topology.exterior[rows], mesh.boundaries[name])
        if isinstance(condition, Velocity) and mine.any():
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
    return change * np.minimum(1, most / np.maximum(length(change), 1e-300))[..., None]


def _tension(data: Data, slivers: _Slivers) -> Floats:
    """(facets, points, components): a traction that works on ū as the slivers' stress does.

    That work is -∫ δ (σ - σnn I):∇ū, for the thickness δ. So the traction is linear on each facet.
    """
    kinematics, dim, frames = data.kinematics, data.mesh.dim, slivers.frames[:, None]
    stress = frames @ slivers.stress @ frames.swapaxes(2, 3)
    stress -= stress[..., :1, :1] * np.eye(kinematics.components)
    stress *= dot(slivers.shifts, frames[:, :, 0, :dim])[..., None, None]
    weights, radii = data_rule(dim - 1).weights, kinematics.arm(slivers.points)[..., None]
    # The weight of the integrals, and for a swirl also the arm by which its unknown is multiplied
    factors = radii ** (1 + (np.arange(kinematics.components) >= dim))
    offsets = slivers.points - (weights @ slivers.points)[:, None]
    offsets = offsets @ frames[:, 0, 1:dim, :dim].swapaxes(1, 2)
    spread = np.einsum("q,fqi,fqj->fij", weights, offsets, offsets)
    means = np.einsum("q,fqa,fqai->fia", weights, factors, stress[..., 1:dim])
    traction = -offsets @ np.linalg.solve(spread, means) / factors
    if kinematics.radial is not None:  # a ring of fluid also resists being widened
        traction[..., 1] -= stress[..., 2, 2] * frames[:, :, 1, kinematics.radial] / radii[..., 0]
    return traction
