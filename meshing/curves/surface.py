"""The boundary of a mesh as a surface of its own: which facets meet, and at what angles."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meshing.topology import facet_vertices
from vpcore.arrays import Bools, Floats, Ints, length, unique_rows


def node_supports(dim: int) -> Ints:
    """(nodes, 2): the vertices of a facet, each twice, and then the two ends of each edge."""
    return np.array([*((v, v) for v in range(dim)), *combinations(range(dim), 2)])


def quadratic(barycentric: Floats) -> Floats:
    """(..., nodes): the quadratic that is 1 at each node of a facet, at points (..., d)."""
    a, b = node_supports(barycentric.shape[-1]).T
    products = barycentric[..., a] * barycentric[..., b]
    return np.where(a == b, 2 * products - barycentric[..., a], 4 * products)


@dataclass(frozen=True, eq=False)
class Surface:
    """Boundary facets. Two of them meet in a joint: a vertex in 2D, and an edge in 3D."""

    points: Floats  # (points, d)
    facets: Ints  # (facets, d) vertices, in rising order
    normals: Floats  # (facets, d), outward

    @cached_property
    def joints(self) -> tuple[Ints, Ints]:
        """The two facets (joints, 2) of each joint, and the vertex of each that lies opposite."""
        dim = self.facets.shape[1]
        index = unique_rows(self.facets[:, facet_vertices(dim - 1)].reshape(-1, dim - 1))[1]
        order = np.argsort(index, kind="stable")
        met = (index[order[1:]] == index[order[:-1]]) & (np.bincount(index)[index[order[1:]]] == 2)
        return np.divmod(np.column_stack([order[:-1][met], order[1:][met]]), dim)

    @cached_property
    def joint_vertices(self) -> Ints:
        """(joints, d - 1): the vertices of each joint."""
        (pairs, sides), dim = self.joints, self.facets.shape[1]
        return self.facets[pairs[:, :1], facet_vertices(dim - 1)[sides[:, 0]]]

    @cached_property
    def angles(self) -> Floats:
        """(joints,) the angle by which the wall turns at each joint."""
        a, b = self.joints[0].T
        return 2 * np.arcsin(np.minimum(length(self.normals[a] - self.normals[b]) / 2, 1))

    @cached_property
    def nodes(self) -> tuple[Floats, Ints]:
        """The vertices and edge midpoints (nodes, d), and those of each facet (facets, n)."""
        ends = self.facets[:, node_supports(self.facets.shape[1])]
        distinct, index = unique_rows(ends.reshape(-1, 2))
        return self.points[distinct].mean(axis=1), index.reshape(ends.shape[:2])

    def pieces(self, joined: Bools) -> Ints:
        """(facets,) numbers for the pieces that hang together through the `joined` joints."""
        a, b = self.joints[0][joined].T
        graph = coo_array((np.ones(len(a)), (a, b)), shape=(len(self.facets),) * 2)
        return connected_components(graph, directed=False)[1].astype(np.int64)
