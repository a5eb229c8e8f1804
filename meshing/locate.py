"""Point location, by a binary tree of bounding boxes over the cells."""

import numpy as np

from meshing.geometry import CellMaps
from vpcore.arrays import OBLIQUE, Floats, Ints, z_order
from vpcore.jit import kernel


class Locator:
    """Finds cells. A point on a facet goes to the same cell however the mesh is numbered."""

    def __init__(self, corners: Floats, maps: CellMaps) -> None:
        cells, _, dim = corners.shape
        centres = corners.mean(axis=1)
        self._maps = maps
        self._order = z_order(centres)
        self._rank = centres @ OBLIQUE[:dim]
        noise = 1e-15 * np.abs(corners).max()
        self._slack = 1e-10 + noise * np.abs(maps.inverses).sum(axis=(1, 2))  # barycentric
        margin = (self._slack * np.ptp(corners, axis=1).max(axis=1))[:, None]
        # Node i has the children 2i and 2i + 1; the second half of the nodes are the cells.
        leaves = 1 << (cells - 1).bit_length()
        self._low = np.full((2 * leaves, dim), np.inf)
        self._high = -self._low
        self._low[leaves : leaves + cells] = (corners.min(axis=1) - margin)[self._order]
        self._high[leaves : leaves + cells] = (corners.max(axis=1) + margin)[self._order]
        while leaves > 1:
            below, level = slice(leaves, 2 * leaves), slice(leaves // 2, leaves)
            self._low[level] = self._low[below].reshape(-1, 2, dim).min(axis=1)
            self._high[level] = self._high[below].reshape(-1, 2, dim).max(axis=1)
            leaves //= 2

    def __call__(self, points: Floats) -> tuple[Ints, Floats]:
        """Each point's cell (n,) and reference coordinates (n, d); -1 and NaN outside."""
        cells, maps = np.full(len(points), -1), self._maps
        tree = (self._low, self._high, self._order, np.empty(128, np.int64))
        points = np.ascontiguousarray(points)
        _search(points, tree, maps.origins, maps.inverses, self._slack, self._rank, cells)
        return cells, maps.pull_back(cells, np.where(cells[:, None] < 0, np.nan, points))


@kernel
def _search(
    points: Floats,
    tree: tuple[Floats, Floats, Ints, Ints],
    origins: Floats,
    inverses: Floats,
    slack: Floats,
    rank: Floats,
    found: Ints,
) -> None:
    low, high, order, stack = tree
    leaves, dim = len(low) // 2, points.shape[1]
    for p in range(len(points)):
        stack[0], depth = 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            inside = True
            for i in range(dim):
                inside &= low[node, i] <= points[p, i] <= high[node, i]
            if not inside:
                continue
            if node < leaves:
                stack[depth], stack[depth + 1] = 2 * node, 2 * node + 1
                depth += 2
                continue
            cell = order[node - leaves]
            rest = least = 1.0  # the last barycentric coordinate, and the least of them
            for i in range(dim):
                coordinate = 0.0
                for j in range(dim):
                    coordinate += inverses[cell, i, j] * (points[p, j] - origins[cell, j])
                rest -= coordinate
                least = min(least, coordinate)
            least = min(least, rest)
            if least >= -slack[cell] and (found[p] < 0 or rank[cell] > rank[found[p]]):
                found[p] = cell
            if least > 1e3 * slack[cell]:
                break
