"""Move a mesh's boundary points onto the true wall without folding a cell."""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from meshing.geometry import adjugates
from meshing.topology import edges_of
from vpcore.arrays import Floats, Ints, length

_LEAST_VOLUME = 0.3  # the share of its volume that a cell must keep before its neighbours make room


def moved(points: Floats, cells: Ints, boundary: Ints, shifts: Floats) -> Floats:
    """The points, with the vertices `boundary` shifted, and the inner ones following if they must.

    Raises:
        ValueError: if some cell would fold all the same.
    """
    change = np.zeros_like(points)
    change[boundary] = shifts

    def volumes(x: Floats) -> Floats:
        return adjugates(x[cells[:, 1:]] - x[cells[:, :1]])[1]

    before = volumes(points)
    inner = np.setdiff1d(cells, boundary)
    ends = edges_of(cells)
    stiffness = np.ones(len(cells))
    for _ in range(8):
        kept = volumes(points + change) / before
        if kept.min() > _LEAST_VOLUME or not len(inner):
            break
        # Edges act as springs, and those that are short or in a squeezed cell are stiff.
        stiffness *= np.where(kept > _LEAST_VOLUME, 1, 8)
        springs = stiffness[:, None] / length(points[ends[..., 0]] - points[ends[..., 1]]) ** 2
        graph = coo_array((springs.ravel(), ends.reshape(-1, 2).T), shape=(len(points),) * 2)
        graph = graph + graph.T
        laplacian = (diags_array(graph.sum(axis=1)) - graph).tocsr()[inner]
        change[inner] = 0
        change[inner] = splu(laplacian[:, inner].tocsc()).solve(-(laplacian @ change))
    if not (volumes(points + change) / before).min() > 0.01:
        raise ValueError(
            "moving the new points onto the curved wall would fold a cell. Mesh the wall more "
            "finely, or state that it is flat with `with_wall`."
        )
    return points + change
