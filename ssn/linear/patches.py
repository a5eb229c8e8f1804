"""A second static condensation: eliminate the facets inside each patch of cells.

Most of a plane mesh's facets meet few others in the elimination, and on those a general solver
spends its time in bookkeeping. Here they are eliminated in small blocks of a fixed size, patch by
patch on all threads. PARDISO or SuperLU then factorises the skeleton between the patches.

The factor is K = Uᵀ diag(1 / pivots) U, with U in block rows. The skeleton's rows come last,
and what the elimination leaves in them is its Schur complement.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, csr_array, triu, vstack

from ssn.linear.tied import Factor
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.jit import kernel
from vpcore.records import Record
from vpcore.simd import Count, add_up, load, madd, store, zeros


@dataclass(frozen=True, eq=False)
class _Factor(Record):
    block: Count
    starts: Ints
    columns: Ints
    blocks: Floats  # (entries, block, block)
    reciprocals: Floats  # (inner rows, block): of the pivots


class Patches:
    """Factorises matrices of one upper `pattern`, whose patches start at the block rows `bounds`.

    The last bound starts the skeleton.
    """

    def __init__(self, pattern: bsr_array, bounds: Ints, skeleton: Factor) -> None:
        size, block, inside = len(pattern.indptr) - 1, pattern.blocksize[0], int(bounds[-1])
        graph = csr_array((np.ones(len(pattern.indices)), pattern.indices, pattern.indptr))
        filled = _filled(graph, inside)
        entries = np.arange(filled.nnz, dtype=np.int32)
        # For each column: the pivot rows that reach it, and at which of their entries.
        self._above = csr_array((entries, filled.indices, filled.indptr))[:inside].tocsc()
        starts, columns = (index.astype(np.int32) for index in (filled.indptr, filled.indices))
        blocks = np.empty((len(columns), block, block))
        self._u = _Factor(Count(block), starts, columns, blocks, np.empty((inside, block)))

        first, rest = starts[inside], (size - inside) * block
        tail = (blocks[first:], columns[first:] - inside, starts[inside:] - first)
        self._schur, self._skeleton = bsr_array(tail, shape=(rest, rest)), skeleton
        self._schur.data = tail[0]  # SciPy copies a small view of a large array
        workers = len(threads.shares(np.arange(inside)))
        splits = bounds[
            np.abs(bounds[:, None] - np.linspace(0, inside, workers + 1)).argmin(axis=0)
        ]
        self._stages = [
            np.split(np.arange(inside), splits[1:-1]),
            np.array_split(np.arange(inside, size), workers),
        ]

    def factorise(self, matrix: bsr_array) -> None:
        """Eliminate the patches, and factorise what is left."""
        given = (matrix.indptr, matrix.indices, matrix.data)
        above = (self._above.indptr, self._above.indices, self._above.data)
        for jobs in self._stages:
            threads.run(_eliminate, jobs, self._u, given, above)
        if self._schur.nnz:
            self._skeleton.factorise(self._schur)

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factorisation."""
        x, inside = rhs.reshape(-1, len(self._u.block)).copy(), len(self._u.reciprocals)
        _forward(self._u, x)
        if self._schur.nnz:
            x[inside:] = self._skeleton.solve(x[inside:].ravel()).reshape(-1, x.shape[1])
        threads.run(_backward, self._stages[0], self._u, x)
        return x.ravel()


def _filled(graph: csr_array, inside: int) -> csr_array:
    """The upper pattern after the first `inside` rows are eliminated."""
    lower, size = graph.tocsc(), graph.shape[0]
    ends, columns = np.zeros(inside, np.int64), np.empty(0, np.int32)
    for _ in range(2):  # count, then list
        starts = np.append(0, np.cumsum(ends))
        ends, columns = starts[:-1].copy(), np.empty(starts[-1], np.int32)
        parents = np.full(inside, size)
        _walk_up(lower.indptr, lower.indices, parents, np.full(inside, -1), ends, columns)
    rows = csr_array((np.ones(len(columns), bool), columns, starts), shape=(inside, size))
    # The last row of a patch joins all of the skeleton that it meets.
    borders = rows[np.flatnonzero(parents >= inside)]
    skeleton = triu(graph + borders.T @ borders, format="csr")[inside:]
    skeleton.sort_indices()
    return vstack([rows, skeleton], format="csr")


@kernel
def _walk_up(
    starts: Ints, rows: Ints, parents: Ints, seen: Ints, ends: Ints, columns: Ints
) -> None:
    """Column j fills in the rows on the paths of the elimination tree from its entries to j."""
    for j in range(len(starts) - 1):
        for entry in range(starts[j], starts[j + 1]):
            k = rows[entry]
            while k < len(parents) and seen[k] != j:
                if len(columns):
                    columns[ends[k]] = j
                ends[k], seen[k] = ends[k] + 1, j
                if k < j < parents[k]:
                    parents[k] = j
                k = parents[k]


@kernel
def _eliminate(
    rows: Ints, u: _Factor, given: tuple[Ints, Ints, Floats], above: tuple[Ints, Ints, Ints]
) -> None:
    """Each row of U is that of K, less a multiple of every pivot row that reaches it."""
    n, starts, columns, blocks, reciprocals = u.block, u.starts, u.columns, u.blocks, u.reciprocals
    b = len(n)
    slots, factors = np.empty(len(starts), np.uint32), np.empty((b, b))
    for i in rows:
        for slot in range(starts[i], starts[i + 1]):
            slots[columns[slot]] = slot
            for a in range(b):
                store(blocks, (slot, a, 0), zeros(n))
        for entry in range(given[0][i], given[0][i + 1]):
            for a in range(b):
                store(blocks, (slots[given[1][entry]], a, 0), load(given[2], (entry, a, 0), n))

        for entry in range(above[0][i], above[0][i + 1]):
            k, first = above[1][entry], above[2][entry]
            if k == i:
                break
            for a in range(b):
                scaled = madd(zeros(n), -reciprocals[k, a], load(blocks, (first, a, 0), n))
                store(factors, (a, 0), scaled)
            for source in range(np.uint64(first), np.uint64(starts[k + 1])):
                target = slots[np.uint32(columns[source])]
                for c in range(0, b - 1, 2):  # two rows at a time halve the loads
                    one, two = load(blocks, (target, c, 0), n), load(blocks, (target, c + 1, 0), n)
                    for a in range(b):
                        row = load(blocks, (source, a, 0), n)
                        one, two = madd(one, factors[a, c], row), madd(two, factors[a, c + 1], row)
                    store(blocks, (target, c, 0), one)
                    store(blocks, (target, c + 1, 0), two)
                if b % 2:
                    one = load(blocks, (target, b - 1, 0), n)
                    for a in range(b):
                        one = madd(one, factors[a, b - 1], load(blocks, (source, a, 0), n))
                    store(blocks, (target, b - 1, 0), one)

        for a in range(b if i < len(reciprocals) else 0):
            reciprocals[i, a] = 1 / blocks[starts[i], a, a]
            for c in range(a + 1, b):
                factor = -blocks[starts[i], a, c] * reciprocals[i, a]
                for slot in range(starts[i], starts[i + 1]):
                    row = madd(load(blocks, (slot, c, 0), n), factor, load(blocks, (slot, a, 0), n))
                    store(blocks, (slot, c, 0), row)


@kernel
def _forward(u: _Factor, x: Floats) -> None:
    """Do to the right-hand side what the elimination did to the rows."""
    n, starts, columns, blocks, reciprocals = u.block, u.starts, u.columns, u.blocks, u.reciprocals
    b, factors = len(n), np.empty(len(n))
    for i in range(len(reciprocals)):
        for a in range(b):
            factors[a] = -x[i, a] * reciprocals[i, a]
            for c in range(a + 1, b):
                x[i, c] += factors[a] * blocks[starts[i], a, c]
        for slot in range(starts[i] + 1, starts[i + 1]):
            total = load(x, (columns[slot], 0), n)
            for a in range(b):
                total = madd(total, factors[a], load(blocks, (slot, a, 0), n))
            store(x, (columns[slot], 0), total)


@kernel
def _backward(rows: Ints, u: _Factor, x: Floats) -> None:
    """Solve the rows of U from the last to the first."""
    n, starts, columns, blocks, reciprocals = u.block, u.starts, u.columns, u.blocks, u.reciprocals
    b = len(n)
    for back in range(len(rows)):
        i = rows[len(rows) - 1 - back]
        for a in range(b - 1, -1, -1):
            total = zeros(n)
            for slot in range(starts[i] + 1, starts[i + 1]):
                total = madd(total, load(blocks, (slot, a, 0), n), load(x, (columns[slot], 0), n))
            value = x[i, a] - add_up(total)
            for c in range(a + 1, b):
                value -= blocks[starts[i], a, c] * x[i, c]
            x[i, a] = value * reciprocals[i, a]
