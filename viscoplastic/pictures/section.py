"""A plane picture's worth of a mesh: all of it in 2D, and a slice in 3D."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from matplotlib.tri import Triangulation

from afw.field import Field
from afw.lagrange import lagrange, reference_vertices
from meshing import Mesh
from meshing.refine import CHILDREN
from viscoplastic.pictures.ring import Ring
from viscoplastic.results.lines import chains
from vpcore.arrays import Floats, Ints, length, sum_at, unique_rows
from vpcore.checks import place

# With a tetrahedron's vertices sorted by height and n of them below the plane: the triangles of
# the cut, each as the three edges (below, above) that its corners lie on.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Plane:
    """A plane in space, with the two directions that its picture shows."""

    point: Floats  # (3,) the picture's origin
    normal: Floats  # (3,) of unit length
    view: Floats  # (2, 3) orthonormal

    @classmethod
    def through(cls, point: Floats, normal: Floats) -> "Plane":
        """The plane through a point. Its picture has z upwards, or y if the plane is level."""
        normal = normal / length(normal)
        if np.count_nonzero(normal) == 1:
            axes = np.eye(3)[normal == 0]
        else:
            across = np.cross([0, 0, 1], normal) * np.sign(-normal[1] or normal[0])
            up = np.eye(3)[2] - normal[2] * normal
            axes = np.array([across / length(across), up / length(up)])
        return cls(normal * (point @ normal), normal, axes)

    @property
    def name(self) -> str:
        """The plane's equation."""
        axis = int(np.abs(self.normal).argmax())
        if np.count_nonzero(self.normal) == 1:
            return f"{'xyz'[axis]} = {self.point[axis] + 0.0:.4g}"
        terms = (f"{n:+.3g} {x}" for n, x in zip(self.normal, "xyz", strict=True) if n)
        return f"{' '.join(terms).lstrip('+')} = {self.point @ self.normal + 0.0:.4g}"


def zero_set(corners: Floats, heights: Floats) -> tuple[Ints, Floats]:
    """Where a linear function vanishes in tetrahedra (n, 4, 3), given its `heights` (n, 4).

    Return each triangle's tetrahedron, and the triangles (m, 3, 3).
    """
    order, below = np.argsort(heights, axis=1), (heights < 0).sum(axis=1)
    owners, pieces = [], []
    for count, triangles in _CUTS.items():
        chosen = np.flatnonzero(below == count)
        for edges in triangles:
            ends = chosen[:, None, None], order[chosen][:, edges]  # (tetrahedra, corner, end)
            h, x = heights[ends], corners[ends]
            share = h[..., :1] / (h[..., :1] - h[..., 1:])
            owners.append(chosen)
            pieces.append((1 - share) * x[:, :, 0] + share * x[:, :, 1])
    found = np.concatenate(pieces)
    sides = found[:, 1:] - found[:, :1]
    solid = np.abs(np.cross(sides[:, 0], sides[:, 1])).max(axis=1) > 1e-14
    return np.concatenate(owners)[solid], found[solid]


def _bulges(mesh: Mesh) -> Field:
    """The quadratic shift of a plane mesh that bends its boundary edges as the true walls bend."""
    topology, shifts, nodal = mesh.topology, mesh.walls.shifts, np.zeros((len(mesh.cells), 6, 2))
    middles = np.array([5, 4, 3])[topology.facet_sides[topology.exterior]]
    nodal[topology.facet_cells[topology.exterior, 0], middles] = shifts[:, 2] - shifts[:, :2].mean(
        axis=1
    )
    return Field(mesh, 2, nodal)


@dataclass(frozen=True, eq=False)
class Section:
    """Triangles that each lie inside one cell, and how the picture shows them."""

    mesh: Mesh
    cells: Ints  # (triangles,)
    reference: Floats  # (triangles, 3, d): the corners in their cell's reference coordinates
    plane: Plane | None = None  # of a slice
    mirror: int | None = None  # the coordinate whose sign the second half of the triangles turns
    ring: Ring | None = None  # that is unrolled; the second half then lies one turn to the left
    true_walls: bool = False  # whether the cells of a plane mesh bulge out to its curved walls

    @classmethod
    def whole(cls, mesh: Mesh, mirror: int | None = None, ring: Ring | None = None) -> "Section":
        """The cells of a plane mesh: once, or with a second copy to mirror or to fill the seam."""
        cells = np.tile(np.arange(len(mesh.cells)), 1 if mirror is None and ring is None else 2)
        reference = np.tile(reference_vertices(2), (len(cells), 1, 1))
        return cls(mesh, cells, reference, None, mirror, ring)

    @classmethod
    def cut(cls, mesh: Mesh, plane: Plane) -> "Section":
        """Where a plane meets a solid mesh."""
        heights = (mesh.points[mesh.topology.cells] - plane.point) @ plane.normal
        heights[np.abs(heights) <= 1e-9 * np.ptp(heights)] = 0
        if heights.min() > 0 or heights.max() < 0:
            used = mesh.points[mesh.cells].reshape(-1, 3)
            span = f"{place(used.min(axis=0))} to {place(used.max(axis=0))}"
            raise ValueError(f"the plane {plane.name} misses the mesh, which spans {span}")
        heights = heights if heights.min() < 0 else -heights  # on the lowest face, look upwards
        cells, reference = zero_set(np.tile(reference_vertices(3), (len(heights), 1, 1)), heights)
        if not len(cells):
            raise ValueError(f"the plane {plane.name} only touches the mesh")
        return cls(mesh, cells, reference, plane)

    @property
    def view(self) -> Floats:
        """(2, d): the directions in space of the picture's two axes."""
        return np.eye(2) if self.plane is None else self.plane.view

    @property
    def labels(self) -> list[str]:
        """The names of the picture's two axes."""
        return [
            "xyz"[axis.argmax()] if axis.max() == 1 else f"along {place(axis.round(3))}"
            for axis in self.view
        ]

    def refined(self, triangles: int) -> "Section":
        """The same section, quartered until it has about that many triangles."""
        if 2 * len(self.cells) > triangles:
            return self
        children = lagrange(2, 1).values(lagrange(2, 2).nodes)[CHILDREN[2]]
        reference = (children @ self.reference[:, None]).reshape(-1, 3, self.mesh.dim)
        return replace(self, cells=self.cells.repeat(4), reference=reference).refined(triangles)

    @cached_property
    def corners(self) -> Floats:
        """The corners (triangles, 3, 2) in the picture's coordinates."""
        maps, cells, half = self.mesh.maps, self.cells, len(self.cells) // 2
        if self.ring:
            places = self.values(self.ring.unrolled(self.mesh))
            places[half:, :, 0] -= 360
            return places
        points = maps.origins[cells, None] + self.reference @ maps.jacobians[cells].swapaxes(1, 2)
        if self.true_walls:
            points += self.values(_bulges(self.mesh))
        if self.mirror is not None:
            points[half:, :, self.mirror] *= -1
        return points @ self.view.T

    def in_space(self, places: Floats) -> tuple[Floats, Floats]:
        """The points at places (..., 2) of the picture, and its coordinates' gradients there."""
        if self.ring:
            return self.ring.rolled(places)
        signs = np.ones_like(places)
        if self.mirror is not None:
            side = np.sign(self.corners[0, :, self.mirror].mean())
            signs[..., self.mirror] = np.where(places[..., self.mirror] * side < 0, -1, 1)
        points = (signs * places) @ self.view + (self.plane.point if self.plane else 0)
        return points, signs[..., None] * self.view

    def values(self, field: Field) -> Floats:
        """A field's values (triangles, 3, *shape) at the corners."""
        return field.in_cells(self.cells, self.reference)

    def apart(self) -> Triangulation:
        """Triangles that share no corner, for fields that jump."""
        x, y = self.corners.reshape(-1, 2).T
        return Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))

    @cached_property
    def joined(self) -> Triangulation:
        """Triangles that share their corners, for contour lines."""
        proper = np.diff(np.sort(self.nodes, axis=1), axis=1).all(axis=1)
        x, y = self.at_nodes(self.corners).T
        return Triangulation(x, y, self.nodes[proper])

    @cached_property
    def nodes(self) -> Ints:
        """(triangles, 3): the corners as nodes of `joined`."""
        points = self.corners.reshape(-1, 2)
        # Corners in one box of a fine grid are one node. Its odd spacing avoids round numbers.
        grid = (points - points.min(axis=0)) / np.ptp(points, axis=0) * 987654321.123 + 0.3
        return unique_rows(grid.astype(np.int64))[1].reshape(-1, 3)

    def at_nodes(self, values: Floats) -> Floats:
        """The means of values (triangles, 3, ...) at the nodes of `joined`."""
        counts = np.bincount(self.nodes.ravel())
        return (sum_at(self.nodes, values, len(counts)).T / counts).T

    def borders(self) -> Floats:
        """(n, 2, 2): the ends of the short lines that part two regions."""
        sides = np.sort(self.nodes[:, [[0, 1], [1, 2], [2, 0]]], axis=2).reshape(-1, 2)
        numbers = self.mesh.region_numbers[self.cells].repeat(3)
        distinct = unique_rows(np.column_stack([sides, numbers]))[0][:, :2]
        shared = distinct[1:][(distinct[1:] == distinct[:-1]).all(axis=1)]
        return self.at_nodes(self.corners)[shared]

    def outline(self) -> list[Floats]:
        """The section's border, as lines (points, 2)."""
        mesh = self.joined
        triangle, side = np.nonzero(mesh.neighbors < 0)
        sides = np.column_stack([mesh.triangles[triangle, (side + end) % 3] for end in (0, 1)])
        return [np.column_stack([mesh.x[line], mesh.y[line]]) for line in chains(sides)]
