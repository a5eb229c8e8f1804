"""Fill an outline with well-shaped triangles, by Delaunay refinement.

J. Ruppert, "A Delaunay refinement algorithm for quality 2-dimensional mesh generation", Journal
of Algorithms 18 (1995). Here each round inserts many points, and SciPy triangulates them anew.
"""

import math
from itertools import product

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import Delaunay, KDTree

from meshing.curves.surface import Surface
from meshing.curves.walls import Walls
from meshing.mesh import Mesh, check_size
from meshing.regions import partition
from meshing.shapes.outline import Points, Side, as_pairs, encloses, place
from meshing.shapes.overlay import holds, overlaid
from vpcore.arrays import Bools, Floats, Ints, components, find_rows

_MAX_TURN = math.tau / 32  # of an arc along one edge
_MAX_RADIUS_EDGE_RATIO = 1.25  # circumradius over shortest edge; more means an angle below 24°
_MAX_RADIUS = 0.8  # of a triangle's circumcircle, as a share of the size
_SHAPING_ROUNDS = 40  # after these, only missing edges are mended
_ROUNDS = 100


class _Border:
    """The points on the outline and around the regions, as shares of the way along each side."""

    def __init__(self, chains: list[list[Side]], regions: list[list[Side]], size: float) -> None:
        self.chains = chains
        walls, borders = overlaid(chains, regions)
        self.sides = [side for _, side in walls + borders]
        self.patches = np.array([number for number, _ in walls + borders])  # of each side
        self.walls = len(walls)  # the first so many sides are the outline's
        self.shares: list[Floats] = []
        for side in self.sides:
            count = max(round(side.length / size), math.ceil(abs(side.sweep) / _MAX_TURN), 1)
            self.shares.append(np.arange(count) / count)
        self._number()
        while (bulging := self._bulging()).any():
            self.split(bulging)

    def split(self, chosen: Bools) -> None:
        """Cut the chosen edges in two."""
        unit = max(side.length for side in self.sides)
        for i, side in enumerate(self.sides):
            starts, mine = self.shares[i], chosen[self.owners == i]
            widths = np.diff(starts, append=1.0)
            cuts = widths / 2
            # Cuts at equal distances from a sharp corner leave each other alone.
            if len(starts) > 1:
                shells = 2.0 ** np.round(np.log2(cuts * side.length / unit)) * unit
                cuts[0], cuts[-1] = shells[0] / side.length, widths[-1] - shells[-1] / side.length
            self.shares[i] = np.sort(np.append(starts, (starts + cuts)[mine]))
        self._number()

    def _number(self) -> None:
        starts = np.concatenate([side.at(self.shares[i]) for i, side in enumerate(self.sides)])
        self.owners = np.repeat(np.arange(len(self.sides)), [len(own) for own in self.shares])
        check_size(len(starts))
        ends = np.roll(starts, -1)
        ends[np.diff(self.owners, append=-1) != 0] = [side.end for side in self.sides]
        tips = np.append(starts, ends)
        _, first, index = np.unique(tips, return_index=True, return_inverse=True)
        order = np.sort(first)
        self.points, self.point_owners = tips[order], np.tile(self.owners, 2)[order]
        self.edges = np.searchsorted(order, first)[index].reshape(2, -1).T

    def _bulging(self) -> Bools:
        """The edges whose arc bulges by much of the gap to a side that it does not touch."""
        bulging = np.zeros(len(self.edges), bool)
        for i, side in ((i, side) for i, side in enumerate(self.sides) if side.sweep):
            widths = np.diff(self.shares[i], append=1.0)
            middles = side.at(self.shares[i] + widths / 2)
            heights = side.radius * (widths * side.sweep) ** 2 / 8
            for other in self.sides:
                if not {side.start, side.end} & {other.start, other.end}:
                    bulging[self.owners == i] |= 8 * heights > other.distance(middles)
        return bulging


def triangulate(chains: list[list[Side]], regions: dict[str, list[Side]], size: float) -> Mesh:
    """Mesh the inside of the first chain, less the others, with edges of about `size` at most."""
    border = _Border(chains, list(regions.values()), size)
    inner = _lattice(border, size)
    for attempt in range(_ROUNDS):
        points = np.append(border.points, inner)
        cells, missing = _inner_cells(points, border.edges, border.owners < border.walls)
        if missing.any():
            inner = inner[_encroached(border, inner) < 0]
            last = border.points[border.edges[missing.argmax(), 0]]
            border.split(missing)
            continue
        centres = _wanted(points, cells, border, size) if attempt < _SHAPING_ROUNDS else inner[:0]
        if not len(centres):
            return _mesh(points, cells, border, regions)
        edges = _encroached(border, centres)
        inner = np.append(inner, centres[(edges < 0) & holds(chains, centres)])
        border.split(np.isin(np.arange(len(border.edges)), edges))
    raise ValueError(
        f"the shape is too thin to mesh near {place(last)}: widen the gap or the angle there"
    )


def _lattice(border: _Border, size: float) -> Points:
    """Points of equilateral triangles, where they keep clear of the outline."""
    box = as_pairs(border.points)
    middle = (box.min(axis=0) + box.max(axis=0)) / 2
    width, height = np.ptp(box, axis=0) / size
    columns, rows = int(width / 2) + 1, int(height / 0.75**0.5 / 2) + 1
    check_size(4 * columns * rows)
    i, j = np.mgrid[-columns : columns + 1, -rows : rows + 1].reshape(2, -1)
    points = complex(*middle) + size * (i + j % 2 / 2 + 0.75**0.5 * 1j * j)
    points = points[holds(border.chains, points)]
    return points[np.min([side.distance(points) for side in border.sides], axis=0) > 0.55 * size]


def _inner_cells(points: Points, edges: Ints, outer: Bools) -> tuple[Ints, Bools]:
    """The Delaunay triangles inside the `outer` ones of the `edges`, and which edges they lack."""
    unit = points - points.mean()
    # Four far points keep the outline off the convex hull, where Qhull makes flat triangles.
    found = Delaunay(as_pairs(np.append(unit / np.abs(unit).max(), [4, 4j, -4, -4j])))
    cells, edges = found.simplices, np.sort(edges, axis=1)
    sides = np.sort(cells[:, [[1, 2], [2, 0], [0, 1]]], axis=2).reshape(-1, 2)
    walls = find_rows(edges, sides)
    # A triangle is inside if the way to it from afar crosses the outline an odd number of times.
    a, b = np.arange(len(cells)).repeat(3), found.neighbors.ravel()
    costs = np.where((walls >= 0) & outer[walls], 1.0, 0.1 / len(cells))[b >= 0]
    ends = np.array([a[b >= 0], b[b >= 0]], np.int32)  # SciPy before 1.15 takes no wider indices
    graph = coo_array((costs, tuple(ends)), shape=(len(cells),) * 2).tocsr()
    crossed = shortest_path(graph, indices=int(cells.max(axis=1).argmax())).astype(int)
    return cells[crossed % 2 == 1], ~np.isin(np.arange(len(edges)), walls)


def _wanted(points: Points, cells: Ints, border: _Border, size: float) -> Points:
    """The circumcentres of the triangles that are too large or too skinny, kept well apart."""
    corners = points[cells]
    a, b = (corners[:, 1:] - corners[:, :1]).T
    offsets = (np.abs(a) ** 2 * b - np.abs(b) ** 2 * a) / (2j * (a.conj() * b).imag)
    radii, lengths = np.abs(offsets), np.abs(corners - np.roll(corners, 1, axis=1))
    # A triangle that spans a sharp corner of the outline cannot be made better.
    ends = np.take_along_axis(cells, (lengths.argmin(axis=1)[:, None] - [0, 1]) % 3, axis=1)
    skinny = radii > _MAX_RADIUS_EDGE_RATIO * lengths.min(axis=1)
    bad = np.flatnonzero((skinny & ~_across_a_corner(border, ends)) | (radii > _MAX_RADIUS * size))
    bad = bad[np.argsort(-radii[bad].astype(np.float32), kind="stable")]
    centres, free = (corners[:, 0] + offsets)[bad], np.ones(len(bad), bool)
    crowds = KDTree(as_pairs(centres)).query_ball_point(as_pairs(centres), 0.8 * radii[bad])
    for i, crowd in enumerate(crowds):
        if free[i]:
            free[[j for j in crowd if j > i]] = False
    return centres[free]


def _across_a_corner(border: _Border, ends: Ints) -> Bools:
    """Whether edges (n, 2) join two sides that meet, and are short beside the way to the corner."""
    on_border = (ends < len(border.points)).all(axis=1)
    ends = np.where(np.reshape(on_border, (-1, 1)), ends, 0)
    owners = border.point_owners[ends]
    tips = np.array([(side.start, side.end) for side in border.sides])[owners]
    x, across = border.points[ends], np.zeros(len(ends), bool)
    for first, second in product((0, 1), repeat=2):
        corner = tips[:, 0, first]
        far = np.abs(x - corner[:, None]).min(axis=1) > np.abs(x[:, 0] - x[:, 1])
        across |= (corner == tips[:, 1, second]) & (owners[:, 0] != owners[:, 1]) & far
    return across & on_border


def _encroached(border: _Border, points: Points) -> Ints:
    """For each point, an edge of the outline in whose diametral circle it lies, or -1."""
    ends = border.points[border.edges]
    middles, radii = ends.mean(axis=1), np.abs(ends[:, 1] - ends[:, 0]) / 2
    edges = np.full(len(points), -1)
    circles = KDTree(as_pairs(points)).query_ball_point(as_pairs(middles), radii)
    for edge, inside in enumerate(circles):
        edges[inside] = edge
    return edges


def _mesh(points: Points, cells: Ints, border: _Border, regions: dict[str, list[Side]]) -> Mesh:
    """The mesh, with the sides' names, and their exact lines and circles as walls and borders."""
    used, cells = np.unique(cells, return_inverse=True)
    edges, outer = (
        np.sort(np.searchsorted(used, border.edges), axis=1),
        border.owners < border.walls,
    )
    names = np.array([side.name for side in border.sides], object)
    named = {
        name: edges[outer & (names[border.owners] == name)]
        for name in dict.fromkeys(names[: border.walls])
    }
    mesh = Mesh(as_pairs(points[used]), cells.reshape(-1, 3), named)
    if regions:
        mesh = Mesh(mesh.points, mesh.cells, named, _enclosed(mesh, edges, regions))
    origin = complex(border.points.mean())

    def exact(surface: Surface) -> Walls:
        owners = border.owners[find_rows(edges, surface.facets)]
        _, first, patches = np.unique(
            border.patches[owners], return_index=True, return_inverse=True
        )
        forms = np.array([border.sides[side].quadric(origin) for side in owners[first]])
        return Walls.of(surface, patches, forms, as_pairs(origin), surface.facet_nodes)

    mesh.walls = exact(mesh.surface)
    if len(mesh.border_facets):
        mesh.borders = exact(mesh.border_surface)
    return mesh


def _enclosed(mesh: Mesh, edges: Ints, regions: dict[str, list[Side]]) -> dict[str, Ints]:
    """Each region's cells. All that no edge parts go together, as an arc may bulge over one."""
    passable = find_rows(edges, mesh.facets) < 0
    pieces = components(mesh.topology.facet_cells[passable], len(mesh.cells))
    centroids = mesh.points[mesh.cells].mean(axis=1) @ np.array([1, 1j])
    inside = {}
    for name, chain in regions.items():
        votes = np.bincount(pieces, np.where(encloses(chain, centroids), 1, -1) * mesh.volumes)
        inside[name] = np.flatnonzero(votes[pieces] > 0)
    kept = partition(inside, len(mesh.cells))
    for name in (name for name in regions if name not in kept):
        where = "is covered by later ones" if len(inside[name]) else "lies outside the fluid"
        raise ValueError(f"the region {name!r} {where}: move it, or leave it out")
    return kept
