"""Refine by halving edges, which cannot fail, and which keeps periodic sides alike."""

from collections.abc import Callable

import numpy as np

from meshing.mesh import Mesh
from meshing.remeshing.metrics import lengths
from meshing.remeshing.mmg import Labelled
from meshing.topology import edges_of
from vpcore.arrays import Floats, Ints, components, dot, find_rows, length, unique_rows

_LONGEST = 1.4  # in the metric, an edge is cut if it is longer than this
_FAN_ROUNDS = 5
_ROUNDS = 60  # each halves at least the longest edge around, so this is ample


def bisected(
    mesh: Labelled,
    metric: Floats,
    shifts: list[Floats],
    candidates: Callable[[Labelled], Ints] = lambda mesh: edges_of(mesh.cells).reshape(-1, 2),
    enough: float = np.inf,
) -> tuple[Labelled, Floats]:
    """Cut the long edges, each with its copies a shift away, and give the new points' metric.

    Only the edges (n, 2) that `candidates` lists are cut, until there are `enough` cells.
    """
    for _ in range(_ROUNDS):
        edges = unique_rows(candidates(mesh))[0]
        family = _families(mesh.points, edges, shifts)
        longest = np.zeros(family.max() + 1)
        np.maximum.at(longest, family, lengths(mesh.points, metric, edges))
        if longest.max() <= _LONGEST or len(mesh.cells) >= enough:
            break
        # A cell can be cut along one edge only, so a family waits for any longer one beside it.
        rank = np.where(longest > _LONGEST, 1 + np.argsort(np.argsort(longest)), 0)[family]
        of_cells = _among(edges, mesh.cells)
        ranks = np.append(rank, 0)[of_cells]
        waiting = family[of_cells[(ranks > 0) & (ranks < ranks.max(axis=1, keepdims=True))]]
        edges = edges[(rank > 0) & ~np.isin(family, waiting)]
        cells, owners = _cut(mesh.cells, edges, len(mesh.points))
        facets, parents = _cut(mesh.facets, edges, len(mesh.points))
        points = np.vstack([mesh.points, mesh.points[edges].mean(axis=1)])
        mesh = Labelled(points, cells, facets, mesh.labels[parents], mesh.regions[owners])
        metric = np.vstack([metric, np.linalg.inv(np.linalg.inv(metric[edges]).mean(axis=1))])
    return mesh, metric


def fanned(mesh: Mesh, centres: Ints, angle: float) -> Mesh:
    """A 2D mesh whose cells open by at most this angle at the vertices `centres`.

    Their opposite edges are halved, unless those are named, on the boundary or on a border.
    """
    points, cells = mesh.points, mesh.topology.cells
    fixed = [mesh.topology.exterior, mesh.border_facets, *mesh.boundaries.values()]
    kept, owners = mesh.facets[np.concatenate(fixed)], np.arange(len(cells))
    for _ in range(_FAN_ROUNDS):
        fan, corner = np.nonzero(np.isin(cells, centres))
        edges = np.sort(cells[fan[:, None], (corner[:, None] + np.arange(1, 3)) % 3], axis=1)
        first, second = (points[end] - points[cells[fan, corner]] for end in edges.T)
        wide = dot(first, second) < np.cos(angle) * length(first) * length(second)
        edges = unique_rows(edges[wide & (find_rows(kept, edges) < 0)])[0]
        if not len(edges):
            break
        of_cells = _among(edges, cells)  # a cell can be cut along one edge only
        edges = np.delete(
            edges, of_cells[(of_cells >= 0) & (of_cells < of_cells.max(axis=1)[:, None])], 0
        )
        cells, parents = _cut(cells, edges, len(points))
        cells, owners = np.sort(cells, axis=1), owners[parents]
        points = np.vstack([points, points[edges].mean(axis=1)])
    finer = Mesh(points, cells, mesh.named_vertices(), mesh.regions_of(owners))
    finer.walls = mesh.walls  # the boundary and its numbers stay
    if len(mesh.border_facets):
        finer.borders = mesh.borders
    return finer


def _among(edges: Ints, simplices: Ints) -> Ints:
    """(simplices, their edges): the place of each in `edges`, or -1."""
    return find_rows(edges, edges_of(simplices).reshape(-1, 2)).reshape(len(simplices), -1)


def _families(points: Floats, edges: Ints, shifts: list[Floats]) -> Ints:
    """A number for each edge, which its copies share."""
    from scipy.spatial import KDTree

    middles, sizes = points[edges].mean(axis=1), length(np.diff(points[edges], axis=1)[:, 0])
    # Where a thin wall meets a periodic side, several edges lie in one place.
    tree = KDTree(middles)
    found = (tree.query_ball_point(middles + shift, 1e-4 * sizes) for shift in shifts)
    pairs = [(edge, twin) for lists in found for edge, twins in enumerate(lists) for twin in twins]
    return components(np.array(pairs, int).reshape(-1, 2), len(edges))


def _cut(simplices: Ints, edges: Ints, first: int) -> tuple[Ints, Ints]:
    """Halve the simplices that have one of the edges, whose midpoints are numbered from `first`.

    Also return the parent of each piece.
    """
    edge = _among(edges, simplices).max(axis=1)
    whole, parents = np.flatnonzero(edge < 0), np.flatnonzero(edge >= 0)
    rows, edge = simplices[parents], edge[parents, None]
    halves = [np.where(rows == edges[edge, end], first + edge, rows) for end in (0, 1)]
    return np.vstack([simplices[whole], *halves]), np.concatenate([whole, parents, parents])
