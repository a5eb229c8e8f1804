"""Remesh a domain, keeping its boundary names, its regions, its corners and its true walls."""

import logging
from contextlib import suppress

import numpy as np

from meshing.curves.surface import Surface
from meshing.mesh import Mesh
from meshing.regions import named as named_regions
from meshing.remeshing import metrics
from meshing.remeshing.bisection import bisected
from meshing.remeshing.mmg import Labelled, RemeshingError, run_mmg
from meshing.topology import edges_of
from vpcore.arrays import Bools, Floats, Ints, find_rows, length, sum_at, unique_rows

logger = logging.getLogger("viscoplastic.adaptive")
_PASSES = 3
_RIDGE_BEND = 0.6  # a ridge whose two edges turn by more than about 35° has a corner there


def remesh(mesh: Mesh, metric: Floats, first: Mesh, pairs: list[tuple[str, str]]) -> Mesh:
    """A mesh for the `metric` (points, d, d), in which the periodic `pairs` of sides still match.

    `mesh` descends from `first`, whose walls are used so that no error builds up in them. If Mmg
    fails, it is asked for half of the change. If that fails too, the long edges are bisected.
    """
    metric = metrics.within_gaps(mesh, metric)
    try:
        return _settled(mesh, metric, first, pairs)
    except RemeshingError as error:
        logger.info("%s: trying a gentler metric", error)
    try:
        return _settled(mesh, metrics.halfway(metrics.own_metric(mesh), metric), first, pairs)
    except RemeshingError as error:
        logger.warning("%s: one mesh is refined by bisection instead", error)
    return _towards_walls(_pass(mesh, metric, first, pairs, by_mmg=False))


def _settled(mesh: Mesh, metric: Floats, first: Mesh, pairs: list[tuple[str, str]]) -> Mesh:
    """Mmg's mesh, with its boundary points on the true walls.

    Mmg only guesses the walls from the facets, and may miss them by more than a thin cell's width.
    The points then go part of the way, and Mmg makes room in the cells that this has squeezed.
    """
    made, wanted = mesh, metric
    for _ in range(_PASSES):
        made = _pass(made, wanted, first, pairs, by_mmg=True)
        with suppress(ValueError):
            return made.on_walls()
        made = _towards_walls(made)
        wanted = metrics.at_points(mesh, metric, made.points)
    raise RemeshingError("Mmg's points do not reach the curved walls")


def _towards_walls(mesh: Mesh) -> Mesh:
    """The mesh with its boundary points as near to the true walls as they go without a fold."""
    for share in (1, 1 / 2, 1 / 4, 1 / 8):
        with suppress(ValueError):
            return mesh.on_walls(share)
    return mesh


def _pass(
    mesh: Mesh, metric: Floats, first: Mesh, pairs: list[tuple[str, str]], by_mmg: bool
) -> Mesh:
    """A new mesh whose points are not yet on the walls."""
    used = np.unique(mesh.cells)
    facets, kinds, labels = _labels(mesh)
    number = np.searchsorted(used, np.arange(len(mesh.points)))
    cells, corners = number[mesh.cells], number[mesh.facets[facets]]
    plain = Labelled(mesh.points[used], cells, corners, labels, mesh.region_numbers)
    names = list(mesh.boundaries)
    columns = [1 + names.index(name) for pair in pairs for name in pair]
    periodic = 1 + np.flatnonzero(kinds[:, columns].any(axis=1))
    lowest = {n: mesh.points[v].min(axis=(0, 1)) for n, v in mesh.named_vertices().items()}
    shifts = [lowest[a] - lowest[b] for a, b in pairs]
    if by_mmg:
        # Mmg would let periodic sides differ, and would bend the rim of a thin wall. So those are
        # refined here, and it must leave them alone.
        def own_edges(mesh: Labelled) -> Ints:
            sides = edges_of(mesh.facets[np.isin(mesh.labels, periodic)])
            return np.vstack([sides.reshape(-1, 2), _rims(mesh)])

        metric = metric[used]
        if len(own_edges(plain)):
            plain, metric = bisected(plain, metric, shifts, own_edges)
        corners = number[_corners(mesh, facets, labels)]
        ridges, kept = _ridges(plain.facets, plain.labels), np.isin(plain.labels, periodic)
        inner = mesh.dim == 3 and bool((kinds[:, 0] == 0).any())
        plain = run_mmg(plain, metric, ridges, corners, kept, _rims(plain), inner)
    else:
        # Bisection cannot turn cells, so it would need far more than a stretched metric asks for.
        wanted = max(
            metrics.cell_count(mesh, np.sqrt(np.linalg.det(metric))), 1.5 * len(mesh.cells)
        )
        plain, _ = bisected(plain, metric[used], shifts, enough=wanted)
    try:
        return _rebuilt(plain, kinds, names, first)
    except ValueError as error:
        raise RemeshingError(f"the new mesh is not sound: {error}") from error


def _labels(mesh: Mesh) -> tuple[Ints, Ints, Ints]:
    """The facets that are named, on the boundary or on a border, their kinds, and each one's kind.

    Mmg keeps one number on a facet, but names may overlap. So a kind is a row of a facet's patch
    (from 1; 0 inside the domain), a flag for each name, and its border's patch (from 1, or 0).
    The kinds are numbered from 1.
    """
    exterior = mesh.topology.exterior
    facets = np.unique(np.concatenate([exterior, mesh.border_facets, *mesh.boundaries.values()]))
    patches = np.zeros(len(facets), int)
    patches[np.searchsorted(facets, exterior)] = 1 + mesh.walls.patches
    flags = [np.isin(facets, named) for named in mesh.boundaries.values()]
    borders = np.zeros(len(facets), int)
    if len(mesh.border_facets):
        borders[np.searchsorted(facets, mesh.border_facets)] = 1 + mesh.borders.patches
    table = np.column_stack([patches, *flags, borders])
    kinds, labels = np.unique(table, axis=0, return_inverse=True)
    return facets, kinds, 1 + labels.ravel()


def _ridges(facets: Ints, labels: Ints) -> Ints:
    """The joints (vertices in 2D, edges in 3D) that are not between two facets of one kind."""
    dim = facets.shape[1]
    sides = np.sort([np.delete(facets, v, axis=1) for v in range(dim)], axis=2).reshape(-1, dim - 1)
    joints, index = unique_rows(sides)
    own, uses = np.tile(labels, dim), np.bincount(index)
    mixed = np.bincount(index, own != (np.bincount(index, own) / uses)[index]) > 0
    return joints[mixed | (uses != 2)]


def _corners(mesh: Mesh, facets: Ints, labels: Ints) -> Ints:
    """The vertices where ridges end, meet or bend."""
    ridges = _ridges(mesh.facets[facets], labels)
    if mesh.dim == 2:
        return ridges.ravel()
    steps = np.diff(mesh.points[ridges], axis=1)[:, 0]
    steps /= length(steps)[:, None]
    count = len(mesh.points)
    uses = np.bincount(ridges.ravel(), minlength=count)
    bends = length(sum_at(ridges, np.stack([steps, -steps], axis=1), count))
    bent: Bools = bends > _RIDGE_BEND
    # A coarse circle bends sharply too, but a curved wall runs along it.
    bent[mesh.surface.facets[mesh.walls.curved]] = False
    if len(mesh.border_facets):
        bent[mesh.border_surface.facets[mesh.borders.curved]] = False
    return np.flatnonzero(((uses > 0) & (uses != 2)) | bent)


def _rims(mesh: Labelled) -> Ints:
    """The edges (n, 2) at which a 3D mesh's wall folds back on itself."""
    if mesh.points.shape[1] == 2:
        return np.empty((0, 2), int)
    return Surface(mesh.points, np.sort(mesh.facets, axis=1), np.empty((0, 3))).rims


def _rebuilt(made: Labelled, kinds: Ints, names: list[str], first: Mesh) -> Mesh:
    """The `Mesh` with its names, its regions, and its true walls and borders."""
    kind = kinds[made.labels - 1]
    named = {name: made.facets[kind[:, 1 + i] > 0] for i, name in enumerate(names)}
    mesh = Mesh(made.points, made.cells, named, named_regions(list(first.regions), made.regions))
    rows = find_rows(np.sort(made.facets, axis=1), mesh.surface.facets)
    if rows.min() < 0 or kind[rows, 0].min() == 0:
        raise ValueError("part of its boundary is new")
    mesh.walls = first.walls.carried(first.surface, mesh.surface, kind[rows, 0] - 1)
    if mesh.regions.keys() != first.regions.keys():
        raise ValueError("a region is lost")
    if len(mesh.border_facets):
        surface = mesh.border_surface
        rows = find_rows(np.sort(made.facets, axis=1), surface.facets)
        if rows.min() < 0 or kind[rows, -1].min() == 0:
            raise ValueError("part of a border is new")
        mesh.borders = first.borders.carried(first.border_surface, surface, kind[rows, -1] - 1)
    return mesh
