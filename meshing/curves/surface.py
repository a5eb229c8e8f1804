"""The boundary of a mesh as a surface of its own: which facets meet, and at what angles."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from meshing.topology import facet_vertices
from vpcore.arrays import Bools, Floats, Ints, components, dot, length, unique_rows

_FOLD = np.radians(30)  # the facets of a curved thin wall's two sides may part by this much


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
    def corners(self) -> Floats:
        """(facets, d, d): the vertices of each facet."""
        return self.points[self.facets]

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
        pairs, sides = self.joints
        return self.facets[pairs[:, :1], facet_vertices(self.facets.shape[1] - 1)[sides[:, 0]]]

    @cached_property
    def angles(self) -> Floats:
        """(joints,) the angle by which the wall turns at each joint."""
        a, b = self.joints[0].T
        return 2 * np.arcsin(np.minimum(length(self.normals[a] - self.normals[b]) / 2, 1))

    @cached_property
    def rims(self) -> Ints:
        """(n, 2): in 3D, the edges at which the wall folds back on itself, as a thin wall does."""
        ends, (pairs, sides) = self.points[self.joint_vertices], self.joints
        along = ends[:, 1] - ends[:, 0]
        a, b = (
            np.cross(along, self.corners[pairs[:, i], sides[:, i]] - ends[:, 0]) for i in (0, 1)
        )
        return self.joint_vertices[dot(a, b) > np.cos(_FOLD) * length(a) * length(b)]

    @cached_property
    def nodes(self) -> tuple[Floats, Ints]:
        """The vertices and edge midpoints (nodes, d), and those of each facet (facets, n)."""
        ends = self.facets[:, node_supports(self.facets.shape[1])]
        distinct, index = unique_rows(ends.reshape(-1, 2))
        return self.points[distinct].mean(axis=1), index.reshape(ends.shape[:2])

    @property
    def facet_nodes(self) -> Floats:
        """(facets, n, d): the vertices and edge midpoints of each facet."""
        points, index = self.nodes
        return points[index]

    def pieces(self, joined: Bools) -> Ints:
        """(facets,) numbers for the pieces that hang together through the `joined` joints."""
        return components(self.joints[0][joined], len(self.facets))

    def part(self, rows: Ints | Bools) -> "Surface":
        """The surface of some of the facets."""
        return Surface(self.points, self.facets[rows], self.normals[rows])

    def nearest(
        self, rows: Ints, points: Floats, facing: Floats | None = None
    ) -> tuple[Ints, Floats, Floats]:
        """For points (n, d) near the facets `rows`: the nearest facet, and the foot on it.

        The foot is given by its barycentric coordinates (n, d), and then as a point (n, d).
        Facets whose normals are against the directions `facing` (n, d) are passed over.
        """
        from scipy.spatial import KDTree

        corners = self.corners[rows]
        count = min(len(rows), 4 * corners.shape[1] ** 2)  # the nearest centre may not be the one
        near = KDTree(corners.mean(axis=1)).query(points, count)[1].reshape(len(points), count)
        inverses = np.linalg.pinv(corners[:, 1:] - corners[:, :1])
        along = np.einsum("nki,nkij->nkj", points[:, None] - corners[near, 0], inverses[near])
        barycentric = np.maximum(np.concatenate([1 - along.sum(-1, keepdims=True), along], -1), 0)
        barycentric /= barycentric.sum(axis=-1, keepdims=True)
        feet = np.einsum("nkv,nkvi->nki", barycentric, corners[near])
        gaps = length(feet - points[:, None])
        if facing is not None:
            gaps[dot(self.normals[rows[near]], facing[:, None]) < 0] += gaps.max()
        best = (np.arange(len(points)), gaps.argmin(axis=1))
        return rows[near[best]], barycentric[best], feet[best]
