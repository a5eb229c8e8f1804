"""The fronts of a multifrontal factorisation: their order, their borders and their threads."""

import heapq
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import bsr_array, csr_array

from meshing import Mesh
from meshing.dissection import dissect
from ssn.linear.upper import block_rows
from vpcore import threads
from vpcore.arrays import Floats, Ints, unique_rows
from vpcore.records import Record
from vpcore.simd import Count

_LEAF = 12  # cells in the smallest fronts: fewer would cost more in calls than they save in fill
_LANE = 8
_UNEVEN = 1.08  # the busiest thread may have this much more work than the mean
_LEAST_WORK = 1e7  # multiplications that are worth a thread


def facet_spans(mesh: Mesh, facets: Ints) -> Ints:
    """(facets, 2): in a dissection of the facets' cells, the shortest run around each facet."""
    pairs = mesh.topology.facet_cells[facets]
    cells, pairs = np.unique(np.where(pairs < 0, pairs[:, :1], pairs), return_inverse=True)
    centres = mesh.points[mesh.cells[cells].T].mean(axis=0)
    return np.column_stack(dissect(centres, pairs.reshape(-1, 2), _LEAF))


def joined(spans: Ints, owners: Ints, count: int) -> Ints:
    """For each owner, the shortest run that holds all of its `spans` (n, 2)."""
    low, high = np.full(count, spans.max(initial=0)), np.zeros(count, int)
    np.minimum.at(low, owners, spans[:, 0])
    np.maximum.at(high, owners, spans[:, 1])
    return np.column_stack([low, high])


@dataclass(frozen=True, eq=False)
class Tree(Record):
    """Front k eliminates the block rows starts[k]:starts[k + 1], and meets those of its border."""

    block: Count
    lane: Count  # the factor's rows are padded with zeros to whole lanes
    starts: Ints
    border_starts: Ints
    borders: Ints
    child_starts: Ints
    children: Ints
    offsets: Ints  # where each front's rows begin in the factor
    handed: Ints  # where a front leaves its update for another thread, or -1
    row_starts: Ints  # the reordered upper pattern
    columns: Ints
    sources: Ints  # 1 + the place of each block in the matrix; negated where it is transposed


class Fronts:
    """The analysis of an upper pattern, whose block rows have these `spans`."""

    def __init__(self, matrix: bsr_array | csr_array, spans: Ints) -> None:
        block, spans = matrix.shape[0] // len(spans), _nested(matrix, spans)
        order = np.lexsort((-spans[:, 0], spans[:, 1]))
        starts = np.flatnonzero(np.diff(spans[order], axis=0, prepend=-1).any(axis=1))
        starts = np.append(starts, len(order))
        self.order = (order[:, None] * block + np.arange(block)).ravel()  # of the unknowns
        upper = _reordered(matrix, np.argsort(order).astype(np.int32))
        borders, children = _borders(upper, starts)
        own, sizes = block * np.diff(starts), block * np.array([*map(len, borders)])
        work = ((own + sizes) ** 3.0 - sizes**3.0) / 6 + 30.0 * (own + sizes) ** 2
        self.work = float(work.sum())
        # Each thread has whole subtrees. The fronts above those come last.
        self.shares, self.top = _divided(children, work)
        self.top_work = float(work[self.top].sum())
        handed, roots = np.full(len(own), -1), [c for k in self.top for c in children[k]]
        roots = sorted({*roots} - {*self.top})
        ends = np.append(0, np.cumsum(sizes[roots] ** 2))
        handed[roots], self.handed_size = ends[:-1], int(ends[-1])
        self.tree = Tree(
            Count(block),
            Count(_LANE),
            starts,
            _offsets(sizes // block),
            np.concatenate(borders),
            _offsets(np.array([*map(len, children)])),
            np.array([child for some in children for child in some], int),
            _offsets(_kept(own, sizes)),
            handed,
            upper.indptr.astype(int),
            upper.indices.astype(np.int32, copy=False),
            upper.data,
        )


def _offsets(sizes: Ints) -> Ints:
    return np.append(0, np.cumsum(sizes))


def _kept(own: Ints, border: Ints) -> Ints:
    """The size of a front's rows, each from the lane that holds its diagonal."""
    lanes, rest = np.divmod(own, _LANE)
    skipped = _LANE * lanes * (lanes - 1) // 2 + rest * lanes
    return _LANE * (own * -(-(own + border) // _LANE) - skipped)


def _nested(matrix: bsr_array | csr_array, spans: Ints) -> Ints:
    """The spans, widened where a tie couples two rows across a cut: one of them joins that cut."""
    (low, high), rows, columns = spans.T.astype(np.int32), block_rows(matrix), matrix.indices
    crossing = np.flatnonzero((high[rows] <= low[columns]) | (high[columns] <= low[rows]))
    if not len(crossing):
        return spans
    rows, columns = rows[crossing], columns[crossing]
    links = np.bincount(np.append(rows, columns))
    moved = np.where(links[rows] >= links[columns], rows, columns)
    needs, which = unique_rows(
        joined(spans[np.append(rows, columns)], np.tile(moved, 2), len(spans))[moved]
    )
    runs = unique_rows(np.vstack([spans, [0, high.max()]]))[0]
    runs, widened = runs[np.argsort(runs[:, 1] - runs[:, 0])], spans.copy()
    homes = [((runs[:, 0] <= first) & (runs[:, 1] >= end)).argmax() for first, end in needs]
    widened[moved] = runs[homes][which]
    return widened


def _reordered(matrix: bsr_array | csr_array, place: Ints) -> csr_array:
    """The upper pattern with each block row moved to its `place`. Its values are `sources`."""
    rows, columns = place[block_rows(matrix)], place[matrix.indices]
    sources = np.arange(1, len(rows) + 1, dtype=np.int32)
    sources[rows > columns] *= -1
    where = (np.minimum(rows, columns), np.maximum(rows, columns))
    return csr_array((sources, where), shape=(len(place),) * 2)


def _borders(upper: csr_array, starts: Ints) -> tuple[list[Ints], list[list[int]]]:
    """The later rows that each front meets, and the fronts whose updates it receives."""
    borders, children = list[Ints](), [list[int]() for _ in starts[1:]]
    columns, bounds = upper.indices.astype(np.int32), upper.indptr[starts].tolist()
    homes = np.arange(len(children)).repeat(np.diff(starts))
    for k, (end, (first, last)) in enumerate(zip(starts[1:], pairwise(bounds), strict=True)):
        met = np.concatenate([columns[first:last], *(borders[c] for c in children[k])])
        met = np.sort(met[met >= end - 1])
        borders.append(met[1:][met[1:] != met[:-1]])  # the first is the front's last diagonal
        if len(borders[k]):
            children[homes[borders[k][0]]].append(k)
    return borders, children


def _divided(children: list[list[int]], work: Floats) -> tuple[list[Ints], Ints]:
    """Split the heaviest subtree until the subtrees can be shared evenly among the threads."""
    count = int(np.clip(work.sum() / _LEAST_WORK, 1, threads.thread_count()))
    below, roots = work.tolist(), set(range(len(work)))
    for k, some in enumerate(children):
        below[k] += sum(below[child] for child in some)
        roots.difference_update(some)
    owners = np.full(len(work), -1)
    while True:
        heaviest, loads = sorted(roots, key=lambda k: -below[k]), [(0.0, i) for i in range(count)]
        for k in heaviest:
            load, owners[k] = loads[0]
            heapq.heapreplace(loads, (load + below[k], loads[0][1]))
        even = max(loads)[0] <= _UNEVEN * sum(load for load, _ in loads) / count
        if even or len(roots) > 8 * count or not children[heaviest[0]]:
            break
        roots = roots - {heaviest[0]} | {*children[heaviest[0]]}
        owners[heaviest[0]] = -1
    for k in range(len(work) - 1, -1, -1):
        if owners[k] >= 0:
            owners[children[k]] = owners[k]
    return [np.flatnonzero(owners == i) for i in range(count)], np.flatnonzero(owners < 0)
