"""Uniform refinement: halve every edge."""

import numpy as np

from meshing.topology import edges_of
from vpcore.arrays import OBLIQUE, Floats, Ints, dot, find_rows, unique_rows

# A simplex's nodes are its vertices, then the midpoints of its edges 01, 02, ..., 12, ...
CHILDREN = {
    1: [[0, 2], [2, 1]],
    2: [[0, 3, 4], [1, 5, 3], [2, 4, 5], [3, 5, 4]],
    3: [[0, 4, 5, 6], [1, 4, 7, 8], [2, 5, 7, 9], [3, 6, 8, 9]],
}
# A tetrahedron without its corners is an octahedron. Each diagonal, and the ring around it:
_DIAGONALS = np.array([[4, 9], [5, 8], [6, 7]])
_RINGS = np.array([[5, 6, 8, 7], [4, 6, 9, 7], [4, 5, 9, 8]])
_QUARTERS = np.array(  # (diagonals, 4, 4): the tetrahedra around each diagonal
    [[[*_DIAGONALS[d], _RINGS[d, i - 1], _RINGS[d, i]] for i in range(4)] for d in range(3)]
)


def refine(
    points: Floats, cells: Ints, boundaries: dict[str, Ints]
) -> tuple[Floats, Ints, dict[str, Ints]]:
    """The finer points, cells and boundary facets. Simplices list their vertices rising."""
    edges, index = unique_rows(edges_of(cells).reshape(-1, 2))
    finer = np.concatenate([points, points[edges].mean(axis=1)])

    def split(simplices: Ints, edge_index: Ints) -> Ints:
        nodes = np.hstack([simplices, len(points) + edge_index.reshape(len(simplices), -1)])
        children = nodes[:, CHILDREN[simplices.shape[1] - 1]]
        if simplices.shape[1] == 4:
            children = np.concatenate([children, _octahedra(finer, nodes)], axis=1)
        return children.reshape(-1, simplices.shape[1])

    named = {
        name: split(facets, find_rows(edges, edges_of(facets).reshape(-1, 2)))
        for name, facets in boundaries.items()
    }
    return finer, split(cells, index), named


def _octahedra(points: Floats, nodes: Ints) -> Ints:
    """Cut along the shortest diagonal, which keeps the cells' shapes from degrading."""
    spans = points[nodes[:, _DIAGONALS[:, 0]]] - points[nodes[:, _DIAGONALS[:, 1]]]
    shortest = (dot(spans, spans) + 1e-4 * (spans @ OBLIQUE) ** 2).argmin(axis=1)
    return nodes[np.arange(len(nodes))[:, None, None], _QUARTERS[shortest]]
