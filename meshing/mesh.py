"""A mesh of triangles or tetrahedra with named boundaries."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from meshing.curves.circle import Circle
from meshing.curves.moving import moved
from meshing.curves.recovery import extended, recover
from meshing.curves.surface import Surface
from meshing.curves.walls import Walls
from meshing.geometry import CellMaps, facet_frames
from meshing.locate import Locator
from meshing.refine import refine
from meshing.regions import (
    REST,
    balancing_shifts,
    joint_shifts,
    named,
    partition,
    recover_borders,
)
from meshing.slits import slit
from meshing.topology import Topology
from vpcore import checks
from vpcore.arrays import Bools, Floats, Ints, dot, find_rows, length
from vpcore.notebook import html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_CELLS = 10_000_000


class Mesh:
    """Triangles in the plane or tetrahedra in space, in any numbering and orientation.

    Args:
        points: (points, d) coordinates, d = 2 or 3.
        cells: (cells, d + 1) indices into `points`, counted from 0.
        boundaries: for each name, its facets as (n, d) indices into `points`.
        regions: for each name, its cells as indices into `cells`. Where two overlap the later one
            takes the cells, unless the earlier one lies within it.

    Attributes:
        points: the coordinates, read-only.
        cells: the cells as given, read-only.
        dim: 2 or 3.
        volumes: (cells,) areas or volumes.
        facets: (facets, d) the vertices of every edge in 2D, or face in 3D.
        boundaries: for each name, indices into `facets`.
        regions: for each name, indices into `cells`. Cells in no other region are in "rest".
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        boundaries: Mapping[str, ArrayLike] | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.points = _coordinates(points)
        self.dim: int = self.points.shape[1]
        self.cells = _indices("cells", cells, self.dim + 1, len(self.points))
        self.topology = Topology.of(self.cells)
        self.facets = self.topology.facets
        self.volumes = self.maps.volumes
        self.areas, self.frames = facet_frames(self.points, self.topology, self.maps)
        self.boundaries: dict[str, Ints] = {
            _name(name): self._find_facets(name, facets)
            for name, facets in (boundaries or {}).items()
        }
        self.regions = partition({} if regions is None else regions, len(self.cells))
        for array in (self.points, self.cells, self.facets, self.volumes):
            array.flags.writeable = False

    def shed(self) -> None:
        """Free the largest tables. They are computed again when they are next needed."""
        self.wall_frames  # noqa: B018
        for name in ("maps", "frames", "locator"):
            vars(self).pop(name, None)
        vars(self.topology).pop("signs", None)

    @cached_property
    def maps(self) -> CellMaps:
        """The maps from the reference simplex onto the cells."""
        return CellMaps.of(self.points[self.topology.cells])

    @cached_property
    def frames(self) -> Floats:
        """(facets, d, d): the normal out of each facet's first cell, and then its tangents."""
        return facet_frames(self.points, self.topology, self.maps)[1]

    @cached_property
    def wall_frames(self) -> Floats:
        """Those of the boundary facets."""
        return self.frames[self.topology.exterior]

    def with_boundary(self, name: str, where: Callable[..., Any]) -> Mesh:
        """A new mesh that names the boundary facets whose midpoints satisfy `where(x, y[, z])`.

        The facets keep any other names. A name that exists already is redefined.
        """
        exterior = self.topology.exterior
        middles = self.surface.corners.mean(axis=1)
        chosen = np.asarray(checks.call_at(f"the test for boundary {name!r}", where, middles))
        if chosen.dtype != bool or chosen.shape not in ((), exterior.shape):
            raise ValueError(
                f"the test for boundary {name!r} must give True or False at each point"
            )
        if not chosen.any():
            raise ValueError(
                f"no boundary facet has its midpoint in boundary {name!r}. The mesh spans "
                f"{self._span()}; compare coordinates with a tolerance, as np.isclose does."
            )
        mesh = copy.copy(self)
        facets = exterior[np.broadcast_to(chosen, exterior.shape)]
        mesh.boundaries = {**self.boundaries, _name(name): facets}
        return mesh

    def with_region(self, name: str, where: Callable[..., Any]) -> Mesh:
        """A new mesh with a region of the cells whose centroids satisfy `where(x, y[, z])`.

        It takes them from the other regions, except from one that lies within it. A name that
        exists already is redefined. The border runs along the cells' facets.
        """
        if not callable(where):
            raise ValueError(
                f"the region {name!r} needs a test, such as lambda x, y: y < 0. To draw a shape, "
                "give it to polygon or disk in `regions`."
            )
        label, centroids = f"the test for region {name!r}", self.points[self.cells].mean(axis=1)
        chosen = np.asarray(checks.call_at(label, where, centroids))
        if chosen.dtype != bool or chosen.shape not in ((), self.volumes.shape):
            raise ValueError(f"{label} must give True or False at each point")
        if not chosen.any():
            raise ValueError(
                f"no cell has its centroid in region {name!r}. The mesh spans {self._span()}; a "
                "region that is thinner than the cells needs a finer mesh."
            )
        others = {other: own for other, own in self.regions.items() if other not in (name, REST)}
        cells = np.flatnonzero(np.broadcast_to(chosen, self.volumes.shape))
        mesh = Mesh(self.points, self.cells, self.named_vertices(), others | {name: cells})
        if "walls" in vars(self):
            mesh.walls = self.walls
        known = np.isin(mesh.border_facets, self.border_facets)
        if known.any():
            rows = np.where(known, np.searchsorted(self.border_facets, mesh.border_facets), -1)
            surfaces = self.border_surface, mesh.border_surface
            mesh.borders = extended(self.borders, *surfaces, rows, recover_borders)
        return mesh

    def with_wall(self, name: str, shape: str | Circle | Callable[..., Any]) -> Mesh:
        """A new mesh that knows the true shape of the boundary `name`, instead of guessing it.

        Args:
            name: the boundary. One that lies inside the domain becomes a thin wall.
            shape: "flat" if the facets are the wall and each bend is a real corner. Otherwise a
                `Circle`, or a function of the coordinates that is zero on the wall.
        """
        mesh = copy.copy(self.cut_along([name]))
        rows = np.searchsorted(mesh.topology.exterior, mesh.boundary_facets(name))
        label = f"the shape of the wall {name!r}"

        def level(x: Floats) -> Floats:
            if isinstance(shape, Circle):
                return length(x - shape.centre) - shape.radius
            assert callable(shape)
            values = checks.real_array(label, checks.call_at(label, shape, x))
            return np.broadcast_to(values, x.shape[:-1])

        circle = isinstance(shape, Circle) and self.dim == 2
        if not (shape == "flat" or circle or callable(shape)):
            raise ValueError(
                f'{label} must be "flat", a Circle in 2D, or a function that is zero on the wall, '
                f"got {checks.brief(shape)}"
            )
        mesh.walls = mesh.walls.overruled(mesh.surface, rows, None if shape == "flat" else level)
        return mesh

    def cut_along(self, names: Iterable[str], sides: Mapping[str, Ints] | None = None) -> Mesh:
        """The mesh in which the inner facets of these names are thin walls, with two sides.

        A name gets both sides of its facets, unless `sides` lists its own: 2f is the side of
        facet f's first cell, and 2f + 1 that of its second.
        """
        named = [self.boundaries[checks.choice("boundary", n, self.boundaries)] for n in names]
        exterior = self.topology.exterior
        inner = np.setdiff1d(np.concatenate([exterior, *named]), exterior)
        if not len(inner):
            return self
        cut = slit(self.points, self.topology, inner)
        mesh = Mesh(cut.points, cut.cells, regions=self.regions_of(cut.owners))
        mesh.take_borders(
            self, np.searchsorted(self.border_facets, cut.parents[mesh.border_facets])
        )
        first = dot(mesh.frames[:, 0], self.frames[cut.parents, 0]) > 0
        side = np.where(first, 2 * cut.parents, 2 * cut.parents + 1)
        for name, facets in self.boundaries.items():
            own = (sides or {}).get(name, [2 * facets, 2 * facets + 1])
            mesh.boundaries[name] = np.flatnonzero(np.isin(side, own))
        parents = cut.parents[mesh.topology.exterior]
        rows = np.where(np.isin(parents, inner), -1, np.searchsorted(exterior, parents))
        mesh.walls = extended(self.walls, self.surface, mesh.surface, rows)
        return mesh

    def refined(self, curved: bool = False) -> Mesh:
        """A new mesh with every edge halved, and the same boundaries and regions.

        Args:
            curved: put the points of the boundary and the borders on their true curves. Otherwise
                the new mesh fills exactly the same polygon or polyhedron.
        """
        check_size(len(self.cells) * 2**self.dim)
        faces = {"": np.vstack([self.surface.facets, self.border_surface.facets])}
        points, cells, faces = refine(
            self.points, self.topology.cells, faces | self.named_vertices()
        )
        children, each = np.sort(faces.pop(""), axis=1), 2 ** (self.dim - 1)
        mesh = Mesh(points, cells, faces, self.regions_of(np.arange(len(cells)) // 2**self.dim))
        parents = find_rows(children, mesh.surface.facets) // each
        mesh.walls = self.walls.carried(self.surface, mesh.surface, self.walls.patches[parents])
        parents = find_rows(children, mesh.border_surface.facets) // each
        mesh.take_borders(self, parents - len(self.surface.facets))
        return mesh.on_walls() if curved else mesh

    def scaled(self, factor: float) -> Mesh:
        """A new mesh with every coordinate multiplied by `factor`, such as 1e-3 for millimetres."""
        factor = checks.number("the scale", factor)
        mesh = Mesh(factor * self.points, self.cells, self.named_vertices(), self.regions)
        if "walls" in vars(self):
            mesh.walls = self.walls.scaled(factor)
        if "borders" in vars(self):
            mesh.borders = self.borders.scaled(factor)
        return mesh

    def on_walls(self, share: float = 1.0) -> Mesh:
        """The mesh with its vertices on the true walls and borders, or a `share` of the way."""
        shifts, on_walls = np.zeros_like(self.points), self.walls.shifts[:, : self.dim]
        shifts[self.surface.facets] = on_walls
        if len(self.border_facets):
            on_borders = self.borders.shifts[:, : self.dim]
            shifts = joint_shifts(self.surface, on_walls, self.border_surface, on_borders)
        return self._shifted(share * shifts)

    def balanced(self) -> Mesh:
        """The mesh whose facets straddle its curved borders, so that regions keep their volumes."""
        if not len(self.border_facets):
            return self
        held, areas = np.zeros(len(self.points), bool), self.areas[self.border_facets]
        held[self.surface.facets] = True
        return self._shifted(balancing_shifts(self.border_surface, self.borders, areas, held))

    def _shifted(self, shifts: Floats) -> Mesh:
        """The mesh with the vertices of its boundary and borders moved. The true shapes stay."""
        if not shifts.any():
            return self
        given = np.append(self.surface.facets, self.border_surface.facets)
        points = moved(self.points, self.cells, given, shifts[given])
        mesh = Mesh(points, self.cells, self.named_vertices(), self.regions)
        nodes = self.surface.facet_nodes + self.walls.shifts
        mesh.walls = self.walls.with_nodes(mesh.surface, self.walls.patches, nodes)
        if len(self.border_facets):
            nodes = self.border_surface.facet_nodes + self.borders.shifts
            mesh.borders = self.borders.with_nodes(mesh.border_surface, self.borders.patches, nodes)
        return mesh

    def regions_of(self, parents: Ints) -> dict[str, Ints]:
        """The regions of a new mesh, each of whose cells is a piece of one of the `parents`."""
        return named(list(self.regions), self.region_numbers[parents])

    def take_borders(self, old: Mesh, rows: Ints) -> None:
        """Give a new mesh its true borders, from the `rows` of the old ones that they lie on."""
        if len(rows):
            patches = old.borders.patches[rows]
            self.borders = old.borders.carried(old.border_surface, self.border_surface, patches)

    def named_vertices(self) -> dict[str, Ints]:
        """For each name, its facets as rows of vertices, which is how a new `Mesh` takes them."""
        return {name: self.facets[facets] for name, facets in self.boundaries.items()}

    @cached_property
    def aspects(self) -> Floats:
        """(cells,) the aspect ratio of each cell: its longest edge over its least height."""
        edges = self.maps.jacobians.swapaxes(1, 2)
        longest = np.maximum(length(edges), length(edges - np.roll(edges, 1, axis=1))).max(axis=1)
        largest = self.areas[self.topology.cell_facets].max(axis=1)
        return longest * largest / (self.dim * self.volumes)

    @cached_property
    def surface(self) -> Surface:
        """The boundary facets, in the order of `topology.exterior`."""
        exterior = self.topology.exterior
        return Surface(self.points, self.facets[exterior], self.wall_frames[:, 0])

    @cached_property
    def walls(self) -> Walls:
        """The true walls. They are recovered from the facets, unless a file or a shape set them."""
        return recover(self.surface)

    @cached_property
    def region_numbers(self) -> Ints:
        """(cells,) the place of each cell's region in `regions`."""
        numbers = np.zeros(len(self.cells), np.int64)
        for number, cells in enumerate(self.regions.values()):
            numbers[cells] = number
        return numbers

    @cached_property
    def border_facets(self) -> Ints:
        """The facets between two regions, in rising order."""
        pairs = self.topology.facet_cells
        first, second = self.region_numbers[pairs.T]
        return np.flatnonzero((pairs[:, 1] >= 0) & (first != second))

    @cached_property
    def border_surface(self) -> Surface:
        """Those facets, with their normals pointing into the later region."""
        facets = self.border_facets
        first, second = self.region_numbers[self.topology.facet_cells[facets].T]
        normals = np.sign(second - first)[:, None] * self.frames[facets, 0]
        return Surface(self.points, self.facets[facets], normals)

    @cached_property
    def borders(self) -> Walls:
        """The true borders, which like the walls are set or recovered. There must be some."""
        return recover_borders(self.border_surface)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the mesh with each boundary and region in its own colour, and return the axes."""
        from meshing.drawing import draw_mesh

        # In the plane a region shows its cells. In space it shows the facets on its borders.
        regions = {}
        for name, cells in self.regions.items() if len(self.regions) > 1 else ():
            own = np.intersect1d(self.topology.cell_facets[cells], self.border_facets)
            regions[name] = self.points[self.cells[cells] if self.dim == 2 else self.facets[own]]
        corners = self.points[self.facets]
        return draw_mesh(corners, self.boundaries, self.unnamed, ax, regions, self.border_facets)

    def boundary_facets(self, name: str) -> Ints:
        """The facets of `name`, which must lie on the boundary of the domain."""
        facets = self.boundaries[checks.choice("boundary", name, self.boundaries)]
        if self.count_inside(name):
            raise ValueError(
                f"{name!r} has facets inside the domain, which the fluid passes through. To make "
                "them a thin wall, give them a condition such as NoSlip()."
            )
        return facets

    def count_inside(self, name: str) -> int:
        """How many facets of the group `name` lie between two cells."""
        return int((self.topology.facet_cells[self.boundaries[name], 1] >= 0).sum())

    @property
    def outer_names(self) -> list[str]:
        """The names whose facets all lie on the boundary of the domain."""
        return [name for name in self.boundaries if not self.count_inside(name)]

    @property
    def unnamed(self) -> Ints:
        """The boundary facets that have no name."""
        named = np.concatenate([np.empty(0, int), *self.boundaries.values()])
        return np.setdiff1d(self.topology.exterior, named)

    @cached_property
    def locator(self) -> Locator:
        """Finds the cells that hold given points."""
        return Locator(self.points[self.topology.cells], self.maps)

    def locate(self, points: Floats, beyond: bool = False) -> tuple[Ints, Floats]:
        """Each point's cell and reference coordinates, which are -1 and NaN outside the domain.

        A point between a facet and the true wall stands for the place on the facet below it. With
        `beyond` it keeps its own place, just outside the facet's cell.
        """
        cells, reference = self.locator(points)
        outside = np.flatnonzero((cells < 0) & np.isfinite(points).all(axis=1))
        if len(outside) and self.walls.curved.any():
            chosen, rows, feet = self.walls.in_slivers(self.surface, points[outside])
            outside = outside[chosen]
            cells[outside] = self.topology.facet_cells[self.topology.exterior[rows], 0]
            places = points[outside] if beyond else feet
            reference[outside] = self.maps.pull_back(cells[outside], places)
        return cells, reference

    def nearest(self, points: Floats) -> tuple[Ints, Floats, Bools]:
        """Like `locate`, but a point outside gets the nearest on the boundary, and is marked."""
        cells, reference = self.locator(points)
        outside = cells < 0
        if outside.any():
            every = np.arange(len(self.surface.facets))
            rows, _, feet = self.surface.nearest(every, points[outside])
            cells[outside] = self.topology.facet_cells[self.topology.exterior[rows], 0]
            reference[outside] = self.maps.pull_back(cells[outside], feet)
        return cells, reference, outside

    def nearest_behind(self, points: Floats, normals: Floats) -> tuple[Ints, Floats]:
        """Like `nearest` for points on a wall with these outward `normals`, but never across it.

        On a thin wall the nearest cell may be on the other side.
        """
        cells, reference, _ = self.nearest(points)
        every = np.arange(len(self.surface.facets))
        rows, _, feet = self.surface.nearest(every, points, normals)
        centres = self.points[self.cells[cells]].mean(axis=1)
        across = dot(centres - feet, self.surface.normals[rows]) > 0
        cells[across] = self.topology.facet_cells[self.topology.exterior[rows[across]], 0]
        reference[across] = self.maps.pull_back(cells[across], feet[across])
        return cells, reference

    def facet_points(self, facets: Ints, reference: Floats) -> Floats:
        """(facets, n, d): the images on `facets` of reference points (n, d - 1)."""
        corners = self.points[self.facets[facets]]
        return corners[:, :1] + reference @ (corners[:, 1:] - corners[:, :1])

    def __repr__(self) -> str:
        width = max(len(name) for name, *_ in self._groups())
        lines = (f"  {name:<{width}} {count:>14}, {size}" for name, count, size in self._groups())
        return "\n".join([self._headline(), *lines])

    def _repr_html_(self) -> str:
        return html_table(self._headline(), self._groups())

    def _headline(self) -> str:
        kind = "triangles, area" if self.dim == 2 else "tetrahedra, volume"
        size = self.volumes.sum()
        return f"Mesh of {len(self.cells):,} {kind} {size:.6g}, spanning {self._span()}"

    def _groups(self) -> list[tuple[str, str, str]]:
        """For each boundary and region: its name, and in words its count and its size."""
        groups = self.boundaries | ({"(unnamed)": self.unnamed} if len(self.unnamed) else {})
        rows = []
        for name, facets in groups.items():
            size = f"{'length' if self.dim == 2 else 'area'} {self.areas[facets].sum():.6g}"
            if inside := len(np.setdiff1d(facets, self.topology.exterior)):
                size += f" ({inside:,} inside the domain)"
            rows.append((name, f"{len(facets):,} facets", size))
        for name, cells in self.regions.items() if len(self.regions) > 1 else ():
            size = f"{'area' if self.dim == 2 else 'volume'} {self.volumes[cells].sum():.6g}"
            rows.append((f"region {name}", f"{len(cells):,} cells", size))
        return rows

    def _span(self) -> str:
        used = self.surface.corners.reshape(-1, self.dim)
        return f"{checks.place(used.min(axis=0))} to {checks.place(used.max(axis=0))}"

    def _find_facets(self, name: str, vertices: ArrayLike) -> Ints:
        rows = _indices(f"boundary {name!r}", vertices, self.dim, len(self.points))
        facets = find_rows(self.facets, np.sort(rows, axis=1))
        if facets.min() < 0:
            stray = rows[facets.argmin()].tolist()
            raise ValueError(f"boundary {name!r} lists {stray}, which is no facet of any cell")
        return np.unique(facets)


def check_size(cells: int) -> None:
    """Refuse to make a mesh far beyond what one machine can solve."""
    if cells > MAX_CELLS:
        shown = f"{cells:,}" if cells < 10**18 else "over 1e18"
        raise ValueError(
            f"the mesh would have {shown} cells, and the limit is {MAX_CELLS:,}: use fewer"
        )


def _coordinates(points: ArrayLike) -> Floats:
    array = np.ascontiguousarray(checks.real_array("points", points))
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise ValueError(f"points must have shape (n, 2) or (n, 3), got {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"point {np.argwhere(~np.isfinite(array))[0, 0]} is NaN or infinite")
    return array


def _indices(name: str, table: ArrayLike, width: int, points: int) -> Ints:
    array = checks.real_array(name, table)
    if array.ndim != 2 or array.shape[1] != width or not len(array):
        raise ValueError(
            f"{name} must have shape (n, {width}) with n > 0, got {array.shape}. Triangles need "
            "points with 2 coordinates, and tetrahedra points with 3."
        )
    if not ((array >= 0) & (array < points) & (array == np.round(array))).all():
        raise ValueError(f"{name} must hold whole point indices from 0 to {points - 1}")
    return np.ascontiguousarray(array, dtype=np.int64)


def _name(name: object) -> str:
    if not isinstance(name, str) or not name:
        raise ValueError(f"a boundary's name must be a non-empty string, got {name!r}")
    return name
