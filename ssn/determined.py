"""Which forces on the boundary the fluid's law determines.

A rigid zone that is held in two places is statically indeterminate: the law does not say how its
load is shared between them. Such forces have no true value, so no accuracy is claimed for them.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from assembly.data import Data
from vpcore.arrays import Bools, Ints

_ASKEW = 1e-3  # a support this nearly at right angles to an axis carries nothing along it


def determined(data: Data, rigid: Bools, groups: list[Ints]) -> Bools:
    """(groups, components): whether the force on each group of boundary facets is unique.

    `rigid` marks the cells that have rigid fluid in them.
    """
    mesh, topology = data.mesh, data.mesh.topology
    pairs = topology.facet_cells[topology.facet_cells[:, 1] >= 0]
    a, b = pairs[rigid[pairs].all(axis=1)].T
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(len(rigid),) * 2)
    count, zones = connected_components(graph, directed=False)
    cells = topology.facet_cells[topology.exterior, 0]
    frames = data.kinematics.frames(mesh.frames[topology.exterior])
    fixed = (data.fixed | data.paired[:, None]) & rigid[cells, None]
    fixed &= data.kinematics.arm(data.wall_points).any(axis=1, keepdims=True)
    holds = ((np.abs(frames) > _ASKEW) & fixed[..., None]).any(axis=1)  # (facets, axes)

    def supports(rows: Ints | slice) -> Ints:
        return np.array(
            [np.bincount(zones[cells[rows]], h, count) for h in np.asarray(holds)[rows].T]
        )

    every = supports(slice(None))
    unique = [~((own > 0) & (own < every)).any(axis=1) for own in map(supports, groups)]
    return np.reshape(unique, (len(groups), len(every)))
