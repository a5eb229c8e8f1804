"""A plane picture's worth of a mesh: all of it in 2D, and a slice in 3D."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib.tri import Triangulation

from afw.field import Field
from afw.lagrange import lagrange, reference_vertices
from meshing import Mesh
from meshing.refine import CHILDREN
from vpcore.arrays import Floats, Ints, sum_at, unique_rows

# With a tetrahedron's vertices sorted by height and n of them below the plane: the triangles of
# the cut, each as the three edges (below, above) that its corners lie on.
_CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


@dataclass(frozen=True, eq=False)
class Section:
    """Triangles, each inside one cell."""

    mesh: Mesh
    cells: Ints  # (triangles,)
    reference: Floats  # (triangles, 3, d): the corners in their cell's reference coordinates
    axes: list[int]  # the two coordinates that are shown

    @classmethod
    def whole(cls, mesh: Mesh) -> "Section":
        """The cells of a plane mesh."""
        cells = np.arange(len(mesh.cells))
        return cls(mesh, cells, np.tile(reference_vertices(2), (len(cells), 1, 1)), [0, 1])

    @classmethod
    def cut(cls, mesh: Mesh, axis: int, level: float) -> "Section":
        """Where the plane with coordinate `axis` equal to `level` meets a solid mesh."""
        heights = mesh.points[mesh.topology.cells, axis] - level
        heights[np.abs(heights) <= 1e-9 * np.ptp(heights)] = 0
        low, high = heights.min(), heights.max()
        if low > 0 or high < 0:
            raise ValueError(
                f"the plane {'xyz'[axis]} = {level:g} misses the mesh, which spans "
                f"{level + low:g} to {level + high:g}"
            )
        heights = heights if low < 0 else -heights  # a plane on the lowest face looks upwards
        order, below = np.argsort(heights, axis=1), (heights < 0).sum(axis=1)
        cells, pieces = [], []
        for count, triangles in _CUTS.items():
            chosen = np.flatnonzero(below == count)
            for edges in triangles:
                ends = order[chosen][:, edges]  # (cells, corner, end)
                h, x = heights[chosen[:, None, None], ends], reference_vertices(3)[ends]
                share = h[..., :1] / (h[..., :1] - h[..., 1:])
                cells.append(chosen)
                pieces.append((1 - share) * x[:, :, 0] + share * x[:, :, 1])
        reference = np.concatenate(pieces)
        sides = reference[:, 1:] - reference[:, :1]
        solid = np.abs(np.cross(sides[:, 0], sides[:, 1])).max(axis=1) > 1e-14
        if not solid.any():
            raise ValueError(f"the plane {'xyz'[axis]} = {level:g} only touches the mesh")
        shown = [other for other in range(3) if other != axis]
        return cls(mesh, np.concatenate(cells)[solid], reference[solid], shown)

    def refined(self, triangles: int) -> "Section":
        """The same section, quartered until it has about that many triangles."""
        if 2 * len(self.cells) > triangles:
            return self
        children = lagrange(2, 1).values(lagrange(2, 2).nodes)[CHILDREN[2]]
        reference = (children @ self.reference[:, None]).reshape(-1, 3, self.mesh.dim)
        return Section(self.mesh, self.cells.repeat(4), reference, self.axes).refined(triangles)

    @cached_property
    def corners(self) -> Floats:
        """(triangles, 3, 2) in the picture."""
        maps, cells = self.mesh.maps, self.cells
        points = maps.origins[cells, None] + self.reference @ maps.jacobians[cells].swapaxes(1, 2)
        return points[..., self.axes]

    def values(self, field: Field) -> Floats:
        """(triangles, 3, *shape) at the corners."""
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
        grid = (points - points.min(axis=0)) / np.ptp(points, axis=0).max() * 987654321.123 + 0.3
        return unique_rows(grid.astype(np.int64))[1].reshape(-1, 3)

    def at_nodes(self, values: Floats) -> Floats:
        """The means of values (triangles, 3, ...) at the nodes of `joined`."""
        counts = np.bincount(self.nodes.ravel())
        return (sum_at(self.nodes, values, len(counts)).T / counts).T

    def outline(self) -> list[Floats]:
        """The section's border, as lines (points, 2)."""
        mesh = self.joined
        triangle, side = np.nonzero(mesh.neighbors < 0)
        after: dict[int, list[int]] = {}
        ends = (mesh.triangles[triangle, (side + end) % 3].tolist() for end in (0, 1))
        for start, end in zip(*ends, strict=True):
            after.setdefault(start, []).append(end)
        lines = []
        for first in after:
            line = [first]
            while after.get(line[-1]):
                line.append(after[line[-1]].pop())
            lines.append(line)
        return [np.column_stack([mesh.x[line], mesh.y[line]]) for line in lines if len(line) > 1]
