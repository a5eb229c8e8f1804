"""The fronts of a multifrontal factorisation: their unknowns, their room and their threads."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, csr_array
from scipy.sparse.csgraph import depth_first_order

from meshing import Mesh
from meshing.dissection import dissect
from ssn.linear.superlu import TooLargeError
from ssn.linear.upper import block_rows
from vpcore import threads
from vpcore.arrays import Bools, Floats, Ints, unique_rows
from vpcore.jit import kernel
from vpcore.records import KernelRecord
from vpcore.simd import LANE

_LEAST_WORK = 3e7  # multiplications that are worth a thread


def cells_beside(mesh: Mesh, facets: Ints, twins: Ints | None) -> Ints:
    """(facets, 2): the cells on both sides of some facets, with -1 for none.

    `twins` has, for every facet of the mesh, the one that copies it across a period, or -1.
    """
    pairs = mesh.topology.facet_cells[facets]
    if twins is not None:
        copied = twins[facets] >= 0
        pairs[copied, 1] = mesh.topology.facet_cells[twins[facets[copied]], 0]
    return pairs


def facet_spans(mesh: Mesh, facets: Ints, leaf: int = 4, twins: Ints | None = None) -> Ints:
    """(facets, 2): in a dissection of the facets' cells, the shortest run around each facet.

    Runs of up to `leaf` cells stay whole, as smaller fronts cost more than the fill they save.
    `twins` is as for `cells_beside`.
    """
    pairs = cells_beside(mesh, facets, twins)
    cells, pairs = np.unique(np.where(pairs < 0, pairs[:, :1], pairs), return_inverse=True)
    centres = mesh.points[mesh.cells[cells].T].mean(axis=0)
    return np.column_stack(dissect(centres, pairs.reshape(-1, 2), leaf))


def joined(spans: Ints, owners: Ints, count: int) -> Ints:
    """For each owner, the shortest run that holds all of its `spans` (n, 2)."""
    low, high = np.full(count, spans.max(initial=0)), np.zeros(count, int)
    np.minimum.at(low, owners, spans[:, 0])
    np.maximum.at(high, owners, spans[:, 1])
    return np.column_stack([low, high])


@dataclass(frozen=True, eq=False)
class Fronts(KernelRecord):
    """A front is a dense matrix: its pivots come first, and then the later unknowns they meet.

    Its upper triangle is stored in strips of LANE columns, each from the top to the diagonal.
    An array of `starts` says where each front's part of another array begins. All indices are
    unsigned, which spares the kernels Numba's test for those that count from the end.
    """

    pivots: Ints  # how many each front has
    sizes: Ints  # with the later unknowns
    order: Ints  # (unknowns,) the pivots of all fronts
    pivot_starts: Ints
    in_parent: Ints  # for each unknown of each front that is no pivot: its place in the parent
    member_starts: Ints
    border_starts: Ints  # where the unknowns that are no pivots begin
    children: Ints
    child_starts: Ints
    entries: Ints  # the blocks of the matrix that each front receives
    places: Ints  # (entries, block²) where their numbers go in the front
    flipped: Ints  # the same shape: 1 for those below the diagonal, unless the matrix is symmetric
    entry_starts: Ints
    factor_starts: Ints  # in rows of LANE numbers
    rooms: Ints  # where each front begins in the workspace
    workspace: int  # its size


def analyse(
    matrix: bsr_array | csr_array, spans: Ints, symmetric: bool = True
) -> tuple[Fronts, list[list[Ints]]]:
    """The fronts of an upper pattern whose block rows have these `spans`, and their stages.

    Rows with the same span make one front. A stage has a list of fronts for each thread.
    """
    size, block, spans = len(spans), matrix.shape[0] // len(spans), _nested(matrix, spans)
    order = np.lexsort((-spans[:, 0], spans[:, 1]))
    homes = np.cumsum(np.diff(spans[order], axis=0, prepend=-1).any(axis=1)) - 1
    count, place = homes[-1] + 1, np.argsort(order)
    rows, columns = place[block_rows(matrix)], place[matrix.indices]
    owners = homes[np.minimum(rows, columns)]
    fronts, members, parents = _members(homes, owners, np.maximum(rows, columns))
    keys, member_starts = fronts * size + members, _starts(np.bincount(fronts))

    def within(front: Ints, row: Ints) -> Ints:
        return block * (np.searchsorted(keys, front * size + row) - member_starts[front])

    def unknowns(firsts: Ints) -> Ints:
        return (firsts[:, None] + np.arange(block)).ravel()

    entries = np.argsort(owners, kind="stable")
    owners, offsets = owners[entries], np.arange(block, dtype=np.uint32)
    down = within(owners, rows[entries]).astype(np.uint32)[:, None] + offsets
    along = within(owners, columns[entries]).astype(np.uint32)[:, None] + offsets
    places = place_in_front(down[:, :, None], along[:, None, :])
    pivots, sizes = block * np.bincount(homes), block * np.bincount(fronts)
    strips, pivot_strips = -(-sizes // LANE), pivots // LANE
    kept = LANE * pivot_strips * (pivot_strips + 1) // 2 + (strips - pivot_strips) * pivots
    work = (sizes**3.0 - (sizes - pivots) ** 3.0) / 6 + 4.0 * sizes**2
    tree = csr_array((np.ones(count), (parents, np.arange(count))), shape=(count + 1, count + 1))
    upwards = depth_first_order(tree, count, return_predecessors=False)[:0:-1]
    stages, heavy = _stages(parents, upwards, work)
    rooms, workspace = _rooms(parents, upwards, LANE**2 * strips * (strips + 1) // 2, heavy)
    if max(workspace, kept.sum()) > np.iinfo(np.uint32).max:
        raise TooLargeError('the factor is too large: use linear_solver="twolevel" or "pardiso"')
    indices = {
        "pivots": pivots,
        "sizes": sizes,
        "order": unknowns(block * order),
        "pivot_starts": _starts(pivots),
        "in_parent": unknowns(within(parents[fronts], members)),
        "member_starts": _starts(sizes),
        "border_starts": _starts(sizes)[:-1] + pivots,
        "children": np.argsort(parents, kind="stable"),
        "child_starts": _starts(np.bincount(parents, minlength=count)),
        "entries": entries,
        "places": places.reshape(len(entries), -1),
        "entry_starts": _starts(np.bincount(owners)),
        "factor_starts": _starts(kept),
        "rooms": rooms,
    }
    unsigned = {name: np.asarray(array, np.uint32) for name, array in indices.items()}
    flipped = np.empty((0, 0), np.uint8)
    if not symmetric:
        flipped = (down[:, :, None] > along[:, None, :]).reshape(len(entries), -1).view(np.uint8)
    return Fronts(workspace=workspace, flipped=flipped, **unsigned), stages


def place_in_front(rows: Ints, columns: Ints) -> Ints:
    """Where the entries of a symmetric front stand in its storage."""
    rows, columns = np.minimum(rows, columns), np.maximum(rows, columns)
    strips = columns // LANE
    return LANE * (LANE // 2 * strips * (strips + 1) + rows - strips) + columns


def _starts(sizes: Ints) -> Ints:
    return np.append(0, np.cumsum(sizes))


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


def _members(homes: Ints, owners: Ints, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """The pairs of a front and a row in it, sorted, and each front's parent.

    Row j is a pivot of the front homes[j]. The matrix has entries between the pivots of the fronts
    `owners` and the rows `columns`. A root's parent is the number of fronts.
    """
    size, count = len(homes), homes[-1] + 1
    met = csr_array((np.ones(len(owners), bool), (columns, owners)), shape=(size, count))
    starts, fronts = met.indptr.astype(int), met.indices.astype(int)
    parents, ends, members = np.full(count, count), np.zeros(count, int), np.empty(0, int)
    _walk_up(starts, fronts, homes, parents, np.full(count, -1), ends, members)  # only counts
    sizes, ends, members = ends, _starts(ends), np.empty(ends.sum(), int)
    _walk_up(starts, fronts, homes, parents, np.full(count, -1), ends, members)
    return np.arange(count).repeat(sizes), members, parents


@kernel
def _walk_up(
    starts: Ints, fronts: Ints, homes: Ints, parents: Ints, seen: Ints, ends: Ints, members: Ints
) -> None:
    """A row is in every front on the way up from those that it meets to its own."""
    for row in range(len(homes)):
        for entry in range(starts[row], starts[row + 1]):
            k = fronts[entry]
            while k <= homes[row] and seen[k] != row:
                if len(members):
                    members[ends[k]] = row
                ends[k] += 1
                seen[k] = row
                if k < homes[row] < parents[k]:
                    parents[k] = homes[row]
                k = parents[k]


def _rooms(parents: Ints, upwards: Ints, sizes: Ints, heavy: Bools) -> tuple[Ints, int]:
    """Where each front begins in a workspace, and the size of that workspace.

    It is a stack with the parents below. A light front's subtree is done before the next one
    begins, and can then be overwritten. The subtrees of a heavy front run side by side.
    """
    above, own, apart = parents.tolist(), [*sizes.tolist(), 0], heavy.tolist()
    rooms, used, reach = [0] * len(own), own.copy(), own.copy()
    for k in upwards.tolist():
        parent = above[k]
        rooms[k] = used[parent]
        used[parent] += reach[k] if apart[parent] else own[k]
        reach[parent] = max(reach[parent], rooms[k] + reach[k])
    for k in upwards[::-1].tolist():
        rooms[k] += rooms[above[k]]
    return np.array(rooms), reach[-1]


def _stages(parents: Ints, upwards: Ints, work: Floats) -> tuple[list[list[Ints]], Bools]:
    """The stages, and which fronts are heavy, with one more entry for the roots' parent.

    The light subtrees make the first stage, and each heavy front follows its children.
    """
    workers = int(np.clip(work.sum() / _LEAST_WORK, 1, threads.thread_count()))
    if workers == 1:
        return [[upwards.astype(np.uint32)]], np.zeros(len(parents) + 1, bool)
    below, above = [*work.tolist(), 0.0], parents.tolist()
    for k in upwards.tolist():
        below[above[k]] += below[k]
    heavy = np.array(below) > work.sum() / (2 * workers)
    jobs = np.split(upwards.astype(np.uint32), np.flatnonzero(heavy[parents[upwards]])[:-1] + 1)
    turns = np.zeros(len(heavy), int)
    for job in jobs:
        parent = parents[job[-1]]
        turns[parent] = max(turns[parent], turns[job[-1]] + 1)
    stages = []
    for turn in range(turns[-1]):
        shares: list[list[Ints]] = [[] for _ in range(workers)]
        loads = np.zeros(workers)
        for job in sorted(jobs, key=lambda job: -work[job].sum()):
            if turns[job[-1]] == turn:
                shares[loads.argmin()].append(job)
                loads[loads.argmin()] += work[job].sum()
        stages.append([np.concatenate(share) for share in shares if share])
    return stages, heavy
