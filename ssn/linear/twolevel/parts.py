"""The parts into which a large 3D mesh is cut, so that its coarse solve costs only like the mesh.

An exact factor spends its time on the unknowns of the largest cuts of the dissection, which couple
densely. Smaller spaces share that work here, and each is factorised exactly:

- The *joined* space has every unknown inside the parts that those cuts leave. On a cut it has only
  a linear velocity and a net flux for each patch. So it still holds all rigid motions, can still
  carry any volume between the parts, and feels every contrast in viscosity inside them.
- A *slab* has the unknowns on and beside the cuts across one axis, and mends what the patches
  miss. It is thin, so it factorises like a 2D mesh.

A periodic side counts as lying between the cells at its two ends, so it is cut like any surface.
"""

import numpy as np
from scipy.sparse import csr_array, hstack
from scipy.sparse.csgraph import connected_components

from meshing import Mesh
from ssn.linear.frontal import Frontal
from ssn.linear.fronts import cells_beside, facet_spans, joined
from ssn.linear.twolevel.coarse import ExactSlab, Parted
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from ssn.linear.upper import block_rows, compact
from vpcore.arrays import Bools, Floats, Ints, sum_at, unique_rows

# With no cut of this many facets, an exact factor costs less than the slab and the patches would.
_LEAST_CUT = 400
# The most cells in a part, and the most vertices or facets in a patch, for a cut of that size.
# They grow like the root of the largest cut, or the patches would add up to large cuts again.
_PART_CELLS, _PATCH_SIZE = 3600, 15
# What crosses a cut must flow back within the thin slab, which resists like a lubricating film.
# So the velocity across a cut has smaller patches, and they grow only like the root of the others.
_NORMAL_PATCH_SIZE = 8
_LEAF_CELLS = 16  # more than for the whole matrix, as each cell has fewer unknowns here
_LEAST_THICKNESS = 1e-6  # a patch this much thinner than it is wide has no slope across it


def coarse_factor(mesh: Mesh, facets: Ints, unknowns: CoarseUnknowns) -> Frontal | Parted:
    """An exact factor, or a `Parted` one where that is cheaper. `facets` are all that move."""
    runs = coarse_spans(mesh, facets, unknowns)
    cut, growth = cuts(mesh, facets, unknowns, runs)
    spans = unknowns.spans(facets, runs)
    if not cut.any():
        return Frontal(spans, rough=True)
    basis = joined_space(mesh, facets, unknowns, spans, cut, growth)
    slabs, axes = [], cut_axes(mesh, facets[cut], runs[cut])
    for axis in np.unique(axes):
        inside = slab_unknowns(mesh, facets[cut][axes == axis], unknowns)
        factor = Frontal(slab_spans(mesh, facets, unknowns, inside), rough=True)
        slabs.append(ExactSlab(inside, factor))
    return Parted(slabs, basis, Frontal(column_spans(basis, spans), rough=True))


def coarse_spans(mesh: Mesh, facets: Ints, unknowns: CoarseUnknowns) -> Ints:
    """(facets, 2): their runs of cells, in a dissection for a coarse factor."""
    return facet_spans(mesh, facets, _LEAF_CELLS, unknowns.twins)


def column_spans(basis: csr_array, spans: Ints) -> Ints:
    """The spans of a basis's columns, from those of its rows."""
    return joined(spans[block_rows(basis)], basis.indices, basis.shape[1])


def cuts(mesh: Mesh, facets: Ints, unknowns: CoarseUnknowns, spans: Ints) -> tuple[Bools, float]:
    """Which facets lie between the parts, if any do, and how much larger the patches are to be."""
    sizes = np.where(unknowns.fluxes(facets) >= 0, np.diff(spans)[:, 0], 0)
    largest = np.bincount(unique_rows(spans[sizes > _PART_CELLS])[1]).max(initial=0)
    growth = (largest / _LEAST_CUT) ** 0.5
    return (sizes > growth * _PART_CELLS) & (mesh.dim == 3 and growth >= 1), growth


def cut_axes(mesh: Mesh, cut: Ints, runs: Ints) -> Ints:
    """The axis that each facet's cut lies across. Cuts that cross would factorise like a solid."""
    which = unique_rows(runs)[1]
    facing = sum_at(which, mesh.areas[cut, None] * np.abs(mesh.frames[cut, 0]), which.max() + 1)
    return facing.argmax(axis=1)[which]


def slab_unknowns(mesh: Mesh, cut: Ints, unknowns: CoarseUnknowns) -> Ints:
    """The unknowns at the vertices of the facets `cut`, and the fluxes of all facets at those."""
    on_cut, twins = np.zeros(len(mesh.points), bool), unknowns.twins[cut]
    on_cut[mesh.facets[np.append(cut, twins[twins >= 0])]] = True
    beside = np.flatnonzero(on_cut[mesh.facets].any(axis=1))
    numbers = np.append(unknowns.at_vertices[on_cut], unknowns.fluxes(beside))
    return np.sort(numbers[numbers >= 0])


def slab_spans(mesh: Mesh, facets: Ints, unknowns: CoarseUnknowns, inside: Ints) -> Ints:
    """The spans of the unknowns `inside`, in a dissection of the `facets` that those move."""
    if not len(inside):
        return np.empty((0, 2), int)
    places = np.full(len(unknowns) + 1, -1, np.int32)  # the last is for an absent unknown
    places[inside] = np.arange(len(inside))
    at_vertices, fluxes = places[unknowns.at_vertices], places[unknowns.fluxes(facets)]
    beside = (at_vertices[:, 0] >= 0)[mesh.facets[facets]].any(axis=1) | (fluxes >= 0)
    at_corners = at_vertices[mesh.facets[facets[beside]]].reshape(beside.sum(), -1)
    moved = np.column_stack([at_corners, fluxes[beside]])
    row, column = np.nonzero(moved >= 0)
    spans = coarse_spans(mesh, facets[beside], unknowns)
    return joined(spans[row], moved[row, column], len(inside))


def joined_space(
    mesh: Mesh, facets: Ints, unknowns: CoarseUnknowns, spans: Ints, cut: Bools, growth: float
) -> csr_array:
    """The basis of the joined space, as columns over the coarse unknowns, which have `spans`."""
    most, across = int(growth * _PATCH_SIZE), int(growth**0.5 * _NORMAL_PATCH_SIZE)
    size, vertices = len(spans), np.unique(mesh.facets[facets[cut]])
    vertices = vertices[unknowns.at_vertices[vertices, 0] >= 0]
    numbers, fluxes = unknowns.at_vertices[vertices], unknowns.fluxes(facets[cut])
    moving = _velocity_modes(mesh.points[vertices], spans[numbers[:, 0]], most, across).tocoo()
    patch, signs = _flux_modes(mesh, facets, unknowns.twins, cut, most)
    kept = np.setdiff1d(np.arange(size), np.append(numbers, fluxes), assume_unique=True)
    rows = np.concatenate([kept, fluxes, numbers.ravel()[moving.row]])
    columns = [np.arange(len(kept)), len(kept) + patch, len(kept) + patch.max() + 1 + moving.col]
    values = np.concatenate([np.ones(len(kept)), signs, moving.data])
    shape = (size, len(kept) + patch.max() + 1 + moving.shape[1])
    basis = csr_array((values, (rows, np.concatenate(columns))), shape=shape)

    # A facet's flux is an unknown of its own, so on a cut it has to be made to follow the vertices.
    corners = unknowns.at_vertices[mesh.facets[facets[cut]]]
    facet, corner, axis = np.nonzero(corners >= 0)
    means = mesh.frames[facets[cut][facet], 0, axis] / 3
    carried = csr_array((means, (fluxes[facet], corners[facet, corner, axis])), shape=(size, size))
    return compact(csr_array(basis + carried @ basis))


def _velocity_modes(points: Floats, spans: Ints, along: int, across: int) -> csr_array:
    """(3 points, modes): velocities that are linear on each patch of the cuts.

    A patch has at most `along` points. The velocity across it has patches of at most `across`.
    """
    if not len(points):
        return csr_array((0, 0))
    wide = _patches(points, unique_rows(spans)[1], along)
    narrow = _patches(points, wide, across)
    offsets = points - (sum_at(wide, points, wide.max() + 1) / np.bincount(wide)[:, None])[wide]
    spread = sum_at(wide, offsets[:, :, None] * offsets[:, None], wide.max() + 1)
    directions = np.linalg.eigh(spread)[1][wide]  # the first column is the normal
    parts = []
    for column, patch in enumerate((narrow, wide, wide)):
        point, mode, values = _linear_modes(points, patch)
        entries = values[:, None] * directions[point, :, column]
        places = ((3 * point[:, None] + np.arange(3)).ravel(), mode.repeat(3))
        parts.append(csr_array((entries.ravel(), places), shape=(points.size, mode.max() + 1)))
    return hstack(parts, format="csr")


def _linear_modes(points: Floats, patch: Ints) -> tuple[Ints, Ints, Floats]:
    """The entries (point, mode, value) of an orthonormal basis of the patches' linear functions."""
    order = np.argsort(patch, kind="stable")
    firsts = np.searchsorted(patch[order], patch)
    place = np.argsort(order) - firsts  # within its patch
    values = np.zeros((patch.max() + 1, place.max() + 1, 4))
    values[patch, place, 1:] = points - points[order[firsts]]
    values[patch, place, 0] = np.abs(values).max(axis=(1, 2))[patch] + 1e-300
    modes, sizes, _ = np.linalg.svd(values, full_matrices=False)
    present = sizes > _LEAST_THICKNESS * sizes[:, :1]
    point, mode = np.nonzero(present[patch])
    numbers = np.cumsum(present).reshape(present.shape) - 1
    return point, numbers[patch[point], mode], modes[patch[point], place[point], mode]


def _flux_modes(
    mesh: Mesh, facets: Ints, twins: Ints, cut: Bools, most: int
) -> tuple[Ints, Floats]:
    """Each cut facet's patch, which lies between just two connected pieces, and its sign there."""
    pairs, count = cells_beside(mesh, facets, twins), len(mesh.cells)
    inner = pairs[~cut & (pairs[:, 1] >= 0)]
    graph = csr_array((np.ones(len(inner), bool), tuple(inner.T)), shape=(count, count))
    pieces = connected_components(graph, directed=False)[1][pairs[cut]]
    middles = mesh.points[mesh.facets[facets[cut]]].mean(axis=1)
    groups = np.column_stack([np.sort(pieces), np.where(twins[facets[cut]] >= 0, 1, 0)])
    patch = _patches(middles, unique_rows(groups)[1], most)
    return patch, np.where(pieces[:, 0] < pieces[:, 1], 1.0, -1.0)


def _patches(points: Floats, groups: Ints, most: int) -> Ints:
    """Halve each group of points across its longest side, until none has more than `most`."""
    while (counts := np.bincount(groups)).max() > most:
        order, starts = np.argsort(groups, kind="stable"), np.cumsum(counts) - counts
        low, high = (pick.reduceat(points[order], starts) for pick in (np.minimum, np.maximum))
        along = points[np.arange(len(points)), (high - low).argmax(axis=1)[groups]]
        rank = np.argsort(np.lexsort((along, groups))) - starts[groups]
        in_second = (counts[groups] > most) & (2 * rank >= counts[groups])
        groups = np.unique(2 * groups + np.where(in_second, 1, 0), return_inverse=True)[1]
    return groups
