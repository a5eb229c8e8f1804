"""A subspace with a sparse basis P: the products with P and Pᵀ, and the matrix Pᵀ K P."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, csr_array, eye_array, triu

from ssn.linear.upper import block_rows, compact, neighbours
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.blocks import subtract
from vpcore.jit import kernel
from vpcore.records import KernelRecord
from vpcore.simd import Count, add_up, load, madd, scratch, store, zeros


@dataclass(frozen=True, eq=False)
class _Basis(KernelRecord):
    """P in pieces, each of which is the part of one column in one block row."""

    block: Count
    values: Floats  # (pieces * block,) by block rows
    row_starts: Ints
    columns: Ints
    column_starts: Ints  # the same pieces by columns
    rows: Ints
    pieces: Ints


@dataclass(frozen=True, eq=False)
class _Rows(KernelRecord):
    """A compressed sparse matrix."""

    starts: Ints
    columns: Ints
    values: Floats


class Subspace:
    """The span of the columns of `basis`, for matrices with the pattern of the `upper` blocks."""

    def __init__(self, basis: csr_array, upper: bsr_array | csr_array) -> None:
        around, self.size = neighbours(upper), basis.shape[1]
        block = basis.shape[0] // around.shape[0]
        pieces = basis.tobsr((block, 1))
        arrays = (np.arange(len(pieces.indices)), pieces.indices, pieces.indptr)
        by_row = compact(csr_array(arrays, shape=(around.shape[0], self.size)))
        by_column = csr_array(by_row.T)
        indices = (by_row.indptr, by_row.indices, by_column.indptr, by_column.indices)
        unsigned = [index.astype(np.uint32) for index in (*indices, by_column.data)]
        self._basis = _Basis(Count(block), pieces.data.ravel(), *unsigned)
        around = _reaching_upwards(around, by_row)
        self._around = _Rows(around.indptr, around.indices, around.data)
        self._rows = threads.shares(np.arange(around.shape[0], dtype=np.uint32))
        # Columns that begin in nearby rows find each other's blocks in the cache.
        firsts = np.append(by_column.indices, 0)[by_column.indptr[:-1]]
        self._columns = threads.shares(np.argsort(firsts, kind="stable").astype(np.uint32))
        by_row.data = by_column.data = np.ones(by_row.nnz, bool)
        reach = by_column @ (around.astype(bool) @ by_row) + eye_array(self.size, dtype=bool)
        reach = compact(triu(reach, format="csr"))
        self._pattern = reach.indices, reach.indptr

    def restrict(self, fine: Floats) -> Floats:
        """Pᵀ fine."""
        parts = np.zeros((len(self._rows), self.size))
        threads.run(_restrict, list(zip(self._rows, parts, strict=True)), self._basis, fine)
        return parts.sum(axis=0)

    def add_prolonged(self, coarse: Floats, fine: Floats) -> None:
        """Add P coarse to the fine vector, in place."""
        threads.run(_prolong, self._rows, self._basis, coarse, fine)

    def product(self, upper: bsr_array | csr_array) -> csr_array:
        """The upper triangle of Pᵀ K P, always with the same pattern."""
        block, values = len(self._basis.block), np.empty(len(self._pattern[0]))
        product = csr_array((values, *self._pattern), shape=(self.size, self.size))
        out = _Rows(product.indptr, product.indices, product.data)
        blocks = upper.data.reshape(-1, block, block)
        jobs = [(columns, np.zeros(self.size)) for columns in self._columns]
        threads.run(_multiply, jobs, self._basis, self._around, blocks, out)
        return product


def _reaching_upwards(around: csr_array, by_row: csr_array) -> csr_array:
    """The entries of K's pattern that add something to the upper triangle of Pᵀ K P."""
    first, last = (
        np.full(by_row.shape[0], by_row.shape[1], np.int32),
        np.full(by_row.shape[0], -1, np.int32),
    )
    np.minimum.at(first, block_rows(by_row), by_row.indices)
    np.maximum.at(last, block_rows(by_row), by_row.indices)
    around.data[last[around.indices] < first[block_rows(around)]] = 0
    around.eliminate_zeros()
    return around.copy()


@kernel
def _restrict(job: tuple[Ints, Floats], p: _Basis, fine: Floats) -> None:
    (rows, coarse), n = job, p.block
    for row in rows:
        part = load(fine, (row * len(n),), n)
        for piece in range(p.row_starts[row], p.row_starts[row + 1]):
            column = load(p.values, (piece * len(n),), n)
            coarse[p.columns[piece]] += add_up(madd(zeros(n), part, column))


@kernel
def _prolong(rows: Ints, p: _Basis, coarse: Floats, fine: Floats) -> None:
    n = p.block
    for row in rows:
        total = load(fine, (row * len(n),), n)
        for piece in range(p.row_starts[row], p.row_starts[row + 1]):
            total = madd(total, coarse[p.columns[piece]], load(p.values, (piece * len(n),), n))
        store(fine, (row * len(n),), total)


@kernel
def _multiply(job: tuple[Ints, Floats], p: _Basis, k: _Rows, blocks: Floats, out: _Rows) -> None:
    """Row i of the product: each piece of column i meets blocks of K, and those meet pieces."""
    (chosen, sums), n = job, p.block
    negated = scratch(n)
    for i in chosen:
        for e in range(p.column_starts[i], p.column_starts[i + 1]):
            for entry in range(k.starts[p.rows[e]], k.starts[p.rows[e] + 1]):
                row, source = k.columns[entry], k.values[entry]
                store(negated, (0,), zeros(n))
                subtract(n, blocks, abs(source) - 1, source > 0, p.values, p.pieces[e], negated, 0)
                force = load(negated, (0,), n)
                for piece in range(p.row_starts[row], p.row_starts[row + 1]):
                    if p.columns[piece] >= i:
                        work = madd(zeros(n), force, load(p.values, (piece * len(n),), n))
                        sums[p.columns[piece]] -= add_up(work)
        for entry in range(out.starts[i], out.starts[i + 1]):
            out.values[entry] = sums[out.columns[entry]]
            sums[out.columns[entry]] = 0.0
