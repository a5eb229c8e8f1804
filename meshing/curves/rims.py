"""The free rim of a thin wall in 3D. No second wall meets it there, to tell where it runs."""

import numpy as np

from meshing.curves.in_plane import CORNER
from meshing.curves.surface import Surface, node_supports, quadratic
from vpcore.arrays import Floats, Ints, dot, find_rows, length, sum_at

_ACROSS = 0.3  # a rim that bends within the wall by less than this share only follows the wall


def rim_shifts(surface: Surface) -> Floats:
    """(facets, nodes, 3): the shifts along the wall that round a gently bent rim, as of a disk."""
    rims, count = surface.rims, len(surface.points)
    steps = np.diff(surface.points[rims], axis=1)[:, 0]
    sizes = length(steps)
    along = steps / sizes[:, None]
    turns = sum_at(rims, np.stack([along, -along], axis=1), count)
    gentle = np.bincount(rims.ravel(), minlength=count) == 2
    gentle &= length(turns) < 2 * np.sin(CORNER / 2)
    spans = np.bincount(rims.ravel(), sizes.repeat(2), count)
    turns[~gentle] = 0
    turns /= np.sqrt(1 - dot(turns, turns) / 4)[:, None]  # each leans by half its angle on an edge
    bends = 2 * turns[rims] / spans[rims][..., None]
    # The harmonic mean of its ends' curvatures leaves an edge straight beside a lone bend.
    weights = length(bends)[:, ::-1, None]
    curvature = (weights * bends).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    # An edge that ends in a corner carries on the curve of the edge before it.
    beside = sum_at(rims, curvature[:, None].repeat(2, axis=1), count)[rims]
    ending = ~gentle[rims].all(axis=1)
    curvature[ending] = np.where(gentle[rims][..., None], beside, 0).sum(axis=1)[ending]

    facets, nodes, rim = _middles(surface)
    normals = np.zeros_like(along)
    normals[rim] = surface.normals[facets]
    across = np.cross(along, normals)
    bend = dot(curvature, across)
    bend[np.abs(bend) < _ACROSS * length(curvature)] = 0
    sine = np.clip(bend * sizes / 2, -1, 1)
    sags = sizes / 2 * sine / (1 + np.sqrt(1 - sine**2))
    shifts = np.zeros_like(surface.facet_nodes)
    shifts[facets, nodes] = -(sags[:, None] * across)[rim]
    return shifts


def onto_rims(old: Surface, true: Floats, new: Surface, targets: Floats) -> Floats:
    """The `targets` of a new surface's nodes, with those of its rims on an old one's true rims.

    `true` and `targets` are (facets, nodes, 3).
    """
    from scipy.spatial import KDTree

    flat, index = new.nodes
    own = np.unique(index[_rim_nodes(new)])
    chords, curves = old.facet_nodes[_rim_nodes(old)], true[_rim_nodes(old)]
    near = KDTree(chords[:, 2]).query(flat[own], min(12, len(chords)))[1].reshape(len(own), -1)
    starts, steps = chords[near, 0], chords[near, 1] - chords[near, 0]
    shares = np.clip(dot(flat[own, None] - starts, steps) / dot(steps, steps), 0, 1)
    weights = quadratic(np.stack([1 - shares, shares], axis=-1))
    feet, lifted = (np.einsum("nka,nkai->nki", weights, x[near]) for x in (chords, curves))
    gaps = np.minimum(length(feet - flat[own, None]), length(lifted - flat[own, None]))
    places = np.zeros_like(flat)
    places[own] = lifted[np.arange(len(own)), gaps.argmin(axis=1)]
    return np.where(np.isin(index, own)[..., None], places[index], targets)


def _middles(surface: Surface) -> tuple[Ints, Ints, Ints]:
    """For each side of each edge of the rims: its facet, its middle node there, and the edge."""
    ends = surface.facets[:, node_supports(3)]
    rim = find_rows(surface.rims, ends.reshape(-1, 2)).reshape(ends.shape[:2])
    facets, nodes = np.nonzero(rim >= 0)
    return facets, nodes, rim[facets, nodes]


def _rim_nodes(surface: Surface) -> tuple[Ints, Ints]:
    """An index (n, 3) into arrays (facets, nodes): the two ends and the middle of rim edges."""
    facets, nodes, _ = _middles(surface)
    return facets[:, None], np.column_stack([node_supports(3)[nodes], nodes])
