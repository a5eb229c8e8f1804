"""Thinner cells on walls where the mesh locks.

A sheared layer that is thinner than its cell cannot form, so a slow passage can stay rigid, and
then it shows no error and asks for no cells. But its wall carries more than the yield stress.
"""

import numpy as np

from assembly.data import Data
from viscoplastic.results.flow import Flow, boundary
from vpcore.arrays import Floats, length, sum_at


def unlocking(flow: Flow, data: Data) -> Floats:
    """(points, d, d): the metric that halves the rigid cells on overloaded walls, or else 0."""
    mesh, walls = flow.mesh, boundary(flow)
    cells = mesh.topology.facet_cells[walls.facets, 0]
    mean = np.einsum("fq,fqi->fi", walls.weights, flow.reactions.traction[..., 1:])
    limit = flow.zones.criterion.yield_stress[cells] / 2**0.5 * walls.weights.sum(axis=1)
    locked = data.fixed.all(axis=1) & (length(mean) > limit) & ~flow.active[cells]
    heights = mesh.dim * mesh.volumes[cells] / mesh.areas[walls.facets]
    across = (2 * mesh.frames[walls.facets, 0] / heights[:, None])[locked]
    corners = mesh.facets[walls.facets[locked]]
    wanted = (across[:, :, None] * across[:, None])[:, None].repeat(mesh.dim, axis=1)
    counts = np.bincount(corners.ravel(), minlength=len(mesh.points)).clip(1)
    return sum_at(corners, wanted, len(mesh.points)) / counts[:, None, None]
