"""Regions: the named parts that a mesh's cells fall into, and the borders between them."""

from collections.abc import Mapping

import numpy as np

from meshing.curves import quadrics
from meshing.curves.recovery import recover
from meshing.curves.surface import Surface
from meshing.curves.walls import Walls
from vpcore import checks
from vpcore.arrays import Bools, Floats, Ints, dot, length, sum_at

REST = "rest"
_LEAST_CURVE = (5, 24)  # facets, in 2D and 3D: a bent piece with fewer is a step of a jagged border
_ONE_WALL = 0.05  # normals whose spread is below this share belong to one smooth wall
_LEAST_SINE = 0.3  # of the angle at which a border meets a wall, as far as it steers a point


def partition(regions: Mapping[str, object], count: int) -> dict[str, Ints]:
    """Give each of `count` cells to one region, or else to the rest. Empty regions are dropped.

    Where two overlap, the later one takes the cells, unless the earlier one lies within it.
    """
    if not isinstance(regions, Mapping):
        raise ValueError('regions must map names to cells, as in {"layer": [0, 1, 2]}')
    names = list(dict.fromkeys([*regions, REST]))
    numbers = np.full(count, names.index(REST))
    sizes = np.zeros(len(names), int)
    for number, (name, listed) in enumerate(regions.items()):
        cells = _cells(name, listed, count)
        sizes[number] = len(cells)
        covered = np.bincount(numbers[cells], minlength=len(names))
        within = (covered == np.bincount(numbers, minlength=len(names))) & (sizes < len(cells))
        within[names.index(REST)] = False
        numbers[cells[~within[numbers[cells]]]] = number
    return named(names, numbers)


def named(names: list[str], numbers: Ints) -> dict[str, Ints]:
    """The cells of each region that has any, from each cell's place (cells,) among the names."""
    order = np.argsort(numbers, kind="stable")
    order.flags.writeable = False
    groups = np.split(order, np.cumsum(np.bincount(numbers, minlength=len(names)))[:-1])
    return {name: cells for name, cells in zip(names, groups, strict=True) if len(cells)}


def _cells(name: object, listed: object, count: int) -> Ints:
    if not isinstance(name, str) or not name:
        raise ValueError(f"a region's name must be a non-empty string, got {name!r}")
    array = checks.real_array(f"region {name!r}", listed)
    if np.asarray(listed).dtype == bool and array.shape == (count,):
        return np.flatnonzero(array)
    if array.ndim != 1 or not ((array >= 0) & (array < count) & (array == array.round())).all():
        raise ValueError(f"region {name!r} must list whole cell indices from 0 to {count - 1}")
    return np.unique(array).astype(np.int64)


def recover_borders(
    surface: Surface, nodes: Floats | None = None, origin: Floats | None = None
) -> Walls:
    """The true borders, as for walls. One that only zigzags between cells stays as it is."""
    borders = recover(surface, nodes, origin)
    sizes = np.bincount(borders.patches)[borders.patches]
    bent = np.isin(borders.patches, borders.patches[borders.curved])
    jagged = np.flatnonzero(bent & (sizes < _LEAST_CURVE[surface.facets.shape[1] - 2]))
    return borders.overruled(surface, jagged, None) if len(jagged) and nodes is None else borders


def joint_shifts(walls: Surface, on_walls: Floats, borders: Surface, on_borders: Floats) -> Floats:
    """(points, d): the shifts that take the vertices of both surfaces onto their true shapes.

    A vertex of both goes onto the wall, and then along it to the border.
    """
    count, dim = walls.points.shape
    shifts, wanted = np.zeros((count, dim)), np.zeros((count, dim))
    shifts[borders.facets] = wanted[borders.facets] = on_borders
    shifts[walls.facets] = on_walls
    both = np.intersect1d(walls.facets, borders.facets)
    outer = walls.normals[:, :, None] * walls.normals[:, None]
    spread = sum_at(walls.facets, outer[:, None].repeat(dim, axis=1), count)[both]
    along = np.eye(dim) - np.linalg.pinv(spread, rcond=_ONE_WALL, hermitian=True) @ spread
    shifts[both] += np.einsum("nij,nj->ni", along, (wanted - shifts)[both])
    normals = _vertex_normals(borders)[both]
    ways = np.einsum("nij,nj->ni", along, normals)
    heights = dot((wanted - shifts)[both], normals)
    shifts[both] += ways * (heights / np.maximum(dot(ways, ways), _LEAST_SINE**2))[:, None]
    return shifts


def balancing_shifts(surface: Surface, borders: Walls, areas: Floats, held: Bools) -> Floats:
    """(points, d): the shifts after which a curved border's facets cut off as much as they add.

    With its vertices on the curve, a border errs by the slivers' volume. That falls only like the
    square of the edges, and counts beside a layer's thickness. Once the facets straddle the curve,
    the square of that error is left. The vertices that are `held`, and corners, stay.
    """
    count, dim = surface.points.shape
    patches = borders.patches.repeat(dim).reshape(-1, dim)
    some = np.zeros(count, int)
    some[surface.facets] = patches
    free = ~held
    free[surface.facets[some[surface.facets] != patches]] = False
    # The means of the quadratics at the nodes of an edge and of a triangle
    means = np.array([1, 1, 4]) / 6 if dim == 2 else np.array([0, 0, 0, 1, 1, 1]) / 3
    slivers = areas * dot(means @ borders.shifts, surface.normals)
    slivers /= np.maximum(free[surface.facets].sum(axis=1), 1)
    volumes = np.bincount(surface.facets.ravel(), slivers.repeat(dim), count)
    shares = np.bincount(surface.facets.ravel(), areas.repeat(dim) / dim, count)
    heights = np.divide(volumes, shares, out=np.zeros(count), where=free & (shares > 0))
    return heights[:, None] * _vertex_normals(surface)


def _vertex_normals(surface: Surface) -> Floats:
    count, dim = surface.points.shape
    sums = sum_at(surface.facets, surface.normals[:, None].repeat(dim, axis=1), count)
    return sums / np.maximum(length(sums), quadrics.TOLERANCE)[:, None]
