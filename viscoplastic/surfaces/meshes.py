"""Meshes of a moving outline. The last one is bent to the new outline, and remade when it is poor.

The points of the surface are those of the outline, which `meshing.polygon` would not keep.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay, KDTree

from assembly.data import Data
from meshing import Mesh
from meshing.curves.walls import Walls
from meshing.shapes.outline import Points, as_pairs, place
from viscoplastic.surfaces.chains import Sizes
from viscoplastic.surfaces.outline import Outline, SurfaceError
from viscoplastic.surfaces.plane import as_points, cross, crossings, feet
from vpcore.arrays import Bools, Floats, Ints, find_rows, length

# The edges at a contact are the lesser of these shares: of those that would span the fluid, as the
# spread is only as good as they are, and of the usual ones. A step advances by about one.
_SPAN_SHARE, _CONTACT_SHARE = 0.055, 0.2
_MAX_SPAN = 6.0  # depths: a thinner puddle gets more cells, and not flatter ones
_GRADING = 0.3  # an edge is longer than one nearby by at most this share of their distance
_MAX_RADIUS = 0.75  # of a triangle's circumcircle, beside the length that its edges should have
_CLEARANCE = 0.45  # of that length, between an inner point and the outline
_LAYER = 0.3  # the height of the cells along a wall that the fluid sticks to, over their length
_MAX_SKIN = 0.4  # of the height of such a cell: a thicker skin is not needed
_KEPT_QUALITY = 0.6  # a bent mesh is remade once a cell has less of the quality that it began with
_ROUNDS = 30
_NEIGHBOURS = 8  # of a point: the nearest that are asked for a size or a distance


@dataclass(frozen=True, eq=False)
class Filling:
    """A mesh of an outline. Its first points are those on the boundary, in the outline's order."""

    outline: Outline
    mesh: Mesh
    owners: Ints  # (boundary points,) the edge of the outline that each begins, or lies on
    rows: Ints  # (edges of the outline,) the first boundary facet of each
    arrivals: Ints  # (points of the outline,) the boundary facet that ends at each
    qualities: Floats  # (cells,) as they were when the mesh was made


def sizes_for(outline: Outline, across: float) -> Sizes:
    """Sizes that put some edges `across` the fluid, and small ones where its surface is held."""
    usual = min(outline.area**0.5, _MAX_SPAN * outline.depth) / across
    least = min(_SPAN_SHARE * outline.area / outline.depth / across, _CONTACT_SHARE * usual)
    held = outline.points[outline.held]

    def sizes(points: Points) -> Floats:
        gaps = np.abs(points[:, None] - held).min(axis=1, initial=np.inf)
        return np.asarray(np.minimum(usual, least + _GRADING * gaps))

    return sizes


def sizes_near(places: Points, wanted: Floats) -> Sizes:
    """Graded sizes that are at most those `wanted` at some places."""
    tree = KDTree(as_pairs(places))
    graded = np.concatenate(
        [
            (wanted + _GRADING * np.abs(part[:, None] - places)).min(axis=1)
            for part in np.array_split(places, 1 + len(places) // 100)
        ]
    )

    def sizes(points: Points) -> Floats:
        gaps, near = tree.query(as_pairs(points), min(_NEIGHBOURS, len(places)))
        return np.asarray((graded[near] + _GRADING * gaps).min(axis=1))

    return sizes


def filled(
    outline: Outline,
    sizes: Sizes,
    last: Filling | None = None,
    coarser: float = 1.0,
    skin: float = np.inf,
) -> Filling:
    """Mesh an outline. Away from it, the edges may be some times `coarser` than the sizes.

    A wall that drags gets flat cells, and under them a `skin` of that thickness. The layer that
    shears grows ever thinner as the fluid stops, and would lock in a thicker cell.
    """
    border, owners, following = _border(outline, sizes)
    edges = np.column_stack([np.arange(len(border)), following])
    if last is not None and _same_border(last, owners, outline):
        points = bent(last.mesh, edges[:, 0], border - as_points(last.mesh.points[: len(border)]))
        if (qualities(points, last.mesh.cells) > _KEPT_QUALITY * last.qualities).all():
            return _filling(outline, points, last.mesh.cells, edges, owners, last.qualities)
    points, cells = _triangulated(
        border, edges, outline.sticky[owners], lambda p: coarser * sizes(p)
    )
    points, cells = _with_skin(points, cells, edges, outline.sticky[owners], skin)
    return _filling(outline, points, cells, edges, owners, qualities(points, cells))


def bent(mesh: Mesh, given: Ints, shifts: Points) -> Points:
    """The mesh's points when some are shifted, and the others follow smoothly."""
    points = as_points(mesh.points)
    inner = np.setdiff1d(mesh.cells, given)
    # Short edges are stiff, so that small cells move as a whole.
    joints = _joints(mesh.facets, len(points), mesh.areas.min() / mesh.areas)
    if len(inner):
        laplacian = csr_array(diags_array(joints.sum(axis=1)) - joints)[inner]
        points[inner] -= spsolve(laplacian[:, inner].tocsc() + 0j, laplacian[:, given] @ shifts)
    points[given] += shifts
    return points


def qualities(points: Points, cells: Ints) -> Floats:
    """(cells,) 1 for an equilateral triangle that runs anticlockwise, and 0 for a flat one."""
    sides = points[cells] - points[np.roll(cells, 1, axis=1)]
    return np.asarray(12**0.5 * cross(sides[:, 0], sides[:, 1]) / (np.abs(sides) ** 2).sum(axis=1))


def with_walls_of(given: Data, mesh: Mesh) -> Mesh:
    """The same mesh, told that its facets are the true walls, but where the `given` ones curve."""
    count, old, new = len(mesh.topology.exterior), given.mesh, mesh.surface
    if not given.curved.any():
        flat = np.zeros_like(new.facet_nodes)
        mesh.walls = Walls(flat, np.arange(count), np.zeros((count, 3, 3)), mesh.points[0])
        return mesh
    middles, forms = new.corners.mean(axis=1), old.walls.quadrics
    rows, _, nearest = old.surface.nearest(np.flatnonzero(given.curved), middles)
    on_wall = length(nearest - middles) < 1e-3 * mesh.areas[mesh.topology.exterior]
    patches = np.where(on_wall, old.walls.patches[rows], len(forms) + np.arange(count))
    walls = replace(old.walls, quadrics=np.vstack([forms, np.zeros((count, 3, 3))]))
    walls = walls.carried(old.surface, new, patches)
    mesh.walls = replace(walls, shifts=walls.shifts * on_wall[:, None, None])
    return mesh


def _same_border(last: Filling, owners: Ints, outline: Outline) -> bool:
    same_rings = np.array_equal(last.outline.following, outline.following)
    return same_rings and np.array_equal(last.owners, owners)


def _border(outline: Outline, sizes: Sizes) -> tuple[Points, Ints, Ints]:
    """The points on the boundary, the edge of the outline that each is on, and the next point."""
    parts = []
    for start, edge, free in zip(outline.points, outline.edges, outline.free, strict=True):
        shares = np.zeros(1)
        if not free:
            samples = (1 - np.cos(np.linspace(0, np.pi, 65))) / 2
            wanted = sizes(start + edge * (samples[:-1] + samples[1:]) / 2)
            counted = np.append(0, np.cumsum(abs(edge) * np.diff(samples) / wanted))
            count = max(round(counted[-1] + 1e-3), 1)
            shares = np.interp(np.arange(count) / count * counted[-1], counted, samples)
        parts.append(start + edge * shares)
    counts = np.array([len(part) for part in parts])
    following, ends = np.arange(1, counts.sum() + 1), np.cumsum(counts)
    following[ends - 1] = (ends - counts)[outline.following]
    return np.concatenate(parts), np.arange(len(parts)).repeat(counts), following


def _triangulated(border: Points, edges: Ints, sticky: Bools, sizes: Sizes) -> tuple[Points, Ints]:
    """Delaunay refinement that adds no point to the boundary."""
    a, b = border[edges].T
    lengths, tree = np.abs(b - a), KDTree(as_pairs((a + b) / 2))

    def wanted(points: Points) -> tuple[Floats, Floats]:
        """The length of an edge at some points, and their distance from the boundary."""
        near = tree.query(as_pairs(points), min(2 * _NEIGHBOURS, len(a)))[1]
        gaps = feet(points, a[near], b[near])[1]
        graded = (lengths[near] + _GRADING * gaps).min(axis=1)
        return np.minimum(sizes(points), graded), gaps.min(axis=1)

    layer = ((a + b) / 2 + 1j * _LAYER * (b - a))[sticky]
    gaps = np.partition(feet(layer, a, b)[1], 1, axis=1)[:, 1]  # from all but its own edge
    layer = layer[_within(layer, a, b) & (gaps > 1.2 * _LAYER * lengths[sticky])]
    points = np.append(border, layer)
    fixed = len(points)
    for _ in range(_ROUNDS):
        corners = points[_inner_cells(points, edges)]
        u, v = (corners[:, 1:] - corners[:, :1]).T
        offsets = (np.abs(u) ** 2 * v - np.abs(v) ** 2 * u) / (2j * cross(u, v))
        centres, radii = corners[:, 0] + offsets, np.abs(offsets)
        size, gaps = wanted(centres)
        large = np.flatnonzero((radii > _MAX_RADIUS * size) & (gaps > _CLEARANCE * size))
        large = large[_within(centres[large], a, b)]
        if not len(large):
            break
        large = large[np.argsort(-np.round(radii / size, 6)[large], kind="stable")]
        pairs = as_pairs(centres[large])
        chosen = np.ones(len(large), bool)
        for i, crowd in enumerate(KDTree(pairs).query_ball_point(pairs, 0.9 * radii[large])):
            if chosen[i]:
                chosen[[j for j in crowd if j > i]] = False
        points = np.append(points, centres[large[chosen]])
    cells = _inner_cells(points, edges)
    joints = _joints(cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), len(points), 1.0)
    if not (counts := joints.sum(axis=1)).all():
        raise SurfaceError(f"the surface meets itself at {place(points[counts.argmin()])}")
    smooth = points.copy()
    for _ in range(2):
        smooth[fixed:] = (joints @ smooth / counts)[fixed:]
    if qualities(smooth, cells).min() >= qualities(points, cells).min() / 2:
        return smooth, _inner_cells(smooth, edges)
    return points, cells


def _with_skin(
    points: Points, cells: Ints, edges: Ints, sticky: Bools, skin: float
) -> tuple[Points, Ints]:
    """Cut the inner edges that leave the `sticky` ones, at a distance `skin` from those."""
    if not sticky.any():
        return points, cells
    sides = cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    heights = feet(points, *points[edges[sticky]].T)[1].min(axis=1)
    cut = np.isin(sides[:, 0], edges[sticky]) & (_MAX_SKIN * heights[sides[:, 1]] > skin)
    cut &= find_rows(np.sort(edges, axis=1), np.sort(sides, axis=1)) < 0
    opposite = {
        (a, b): c
        for own in cells.tolist()
        for a, b, c in (own, own[1:] + own[:1], own[2:] + own[:2])
    }
    low, high = sides[cut].T
    for new, (a, b) in enumerate(sides[cut].tolist(), len(points)):
        for p, q in ((a, b), (b, a)):  # halve the cell on each side
            r = opposite.pop((p, q))
            opposite |= {
                (p, new): r,
                (new, r): p,
                (r, p): new,
                (new, q): r,
                (q, r): new,
                (r, new): q,
            }
    added = points[low] + skin / heights[high] * (points[high] - points[low])
    cells = np.array([(a, b, c) for (a, b), c in opposite.items() if a < min(b, c)])
    return np.append(points, added), cells


def _joints(edges: Ints, count: int, weights: Floats | float) -> csr_array:
    """The symmetric matrix with a weight for each edge."""
    matrix = coo_array((np.broadcast_to(weights, len(edges)), tuple(edges.T)), (count, count))
    return csr_array(matrix + matrix.T)


def _within(points: Points, a: Points, b: Points) -> Bools:
    """Whether points lie within the rings of the edges from a to b."""
    heights = points.imag[:, None]
    own, edge = np.nonzero((a.imag > heights) != (b.imag > heights))
    right = (cross((b - a)[edge], points[own] - a[edge]) > 0) == (b.imag > a.imag)[edge]
    return np.asarray(np.bincount(own[right], minlength=len(points)) % 2 == 1)


def _inner_cells(points: Points, edges: Ints) -> Ints:
    """The Delaunay triangles within the outline, anticlockwise, with all of its edges."""
    unit = points - points.mean()
    # The far points keep the outline off the convex hull, where Qhull makes flat triangles. The
    # slight shear decides between points on one circle, which rounding would do otherwise.
    unit = np.append(unit / np.abs(unit).max(), [4, 4j, -4, -4j])
    cells = Delaunay(as_pairs(unit + 1e-4 * unit.imag)).simplices.astype(np.int64)
    sides = np.sort(cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    for edge in edges[find_rows(sides, np.sort(edges, axis=1)) < 0]:
        if not _flipped_in(unit, cells, edge):
            raise SurfaceError(f"the surface meets itself at {place(points[edge[0]])}")
    cells = cells[cells.max(axis=1) < len(points)]
    return cells[_within(points[cells].mean(axis=1), *points[edges].T)]


def _flipped_in(points: Points, cells: Ints, edge: Ints) -> bool:
    """Flip the edges that cross a missing one, in place, until it is there."""
    for turn in range(20 * _ROUNDS):
        sides = cells[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
        shares, places = crossings(*points[edge, None], *points[sides].T)
        crosses = (np.abs(shares[0] - 0.5) < 0.5) & (np.abs(places[0] - 0.5) < 0.5)
        crossing = np.flatnonzero(crosses & ~np.isin(sides, edge).any(axis=1))
        if not len(crossing):
            return bool(np.isin(sides, edge).all(axis=1).any())
        side = crossing[turn % len(crossing)]
        (p, q), twin = sides[side], (sides == sides[side, ::-1]).all(axis=1).argmax()
        left, right = (cells[i // 3, (i + 2) % 3] for i in (side, twin))
        flipped = np.array([[p, right, left], [q, left, right]])
        if qualities(points, flipped).min() > 1e-9:
            cells[[side // 3, twin // 3]] = flipped
    return False


def _filling(
    outline: Outline, points: Points, cells: Ints, edges: Ints, owners: Ints, quality: Floats
) -> Filling:
    names = dict.fromkeys(name for own in outline.names for name in own)
    named = {n: edges[np.array([n in own for own in outline.names])[owners]] for n in names}
    mesh = Mesh(as_pairs(points), cells, named)
    rows = find_rows(mesh.facets[mesh.topology.exterior], np.sort(edges, axis=1))
    firsts = np.searchsorted(owners, np.arange(len(outline.points)))
    return Filling(
        outline, mesh, owners, rows[firsts], rows[edges[:, 1].argsort()[firsts]], quality
    )
