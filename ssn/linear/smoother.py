"""Gauss-Seidel sweeps over the blocks of a symmetric matrix K = L + D + Lᵀ.

Each thread sweeps its own rows, and the seam of rows between them comes last. That is an exact
Gauss-Seidel sweep in some order of the rows, so its symmetric form is positive definite. A sweep
waits for the memory, so each block is stored once, and used both ways while it is in the cache.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array

from ssn.linear.tied import block_rows, neighbours
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.blocks import subtract
from vpcore.jit import kernel, record
from vpcore.simd import Count, load, madd, prefetch, store, zeros

_AHEAD = 2  # rows whose blocks are on their way from the memory


@record
class _Matrix(NamedTuple):
    block: Count
    square: Count  # the entries of a block
    starts: Ints  # the pattern of L
    columns: Ints
    sources: Ints  # as in `neighbours`
    blocks: Floats
    inverses: Floats  # (block rows, block, block): -D⁻¹


class Smoother:
    """Sweeps with the values that a matrix of upper blocks holds."""

    def __init__(self, matrix: bsr_array) -> None:
        size, block, self._diagonal = len(matrix.indptr) - 1, matrix.blocksize[0], matrix.indptr
        self._all = threads.shares(np.arange(size))
        owner = np.repeat(np.arange(len(self._all)), [len(rows) for rows in self._all])
        row, seam = block_rows(matrix), np.zeros(size, bool)
        seam[row[owner[row] != owner[matrix.indices]]] = True
        # The forward sweep goes from the last row to the first, so that L is mostly what is stored.
        self._backward = [[np.flatnonzero(seam)], [rows[~seam[rows]] for rows in self._all]]
        self._forward = [[rows[::-1].copy() for rows in stage] for stage in self._backward[::-1]]
        rank, lower = size * seam - np.arange(size), neighbours(matrix)
        lower.data *= rank[lower.indices] < rank[block_rows(lower)]
        lower.eliminate_zeros()
        arrays = (lower.indptr, lower.indices, lower.data, matrix.data)
        self._matrix = _Matrix(Count(block), Count(block**2), *arrays, np.empty((size, block, block)))

    def update(self) -> None:
        """Take up new values."""
        threads.run(_invert, self._all, self._matrix, self._diagonal)

    def forward(self, rhs: Floats, x: Floats, residual: Floats) -> None:
        """Set x = (L + D)⁻¹ rhs, and the residual that it leaves, -Lᵀ x."""
        for stage in self._forward:
            threads.run(_sweep, stage, self._matrix, False, rhs, x, residual)

    def backward(self, rhs: Floats, x: Floats, work: Floats, image: Floats) -> None:
        """Improve x in place by a sweep in the reverse order, and set `image` to K x."""
        work[:] = rhs
        for stage in self._backward:
            threads.run(_sweep, stage, self._matrix, True, work, x, work)
        threads.run(_less_lower, self._all, self._matrix, rhs, work, image)


@kernel
def _sweep(rows: Ints, k: _Matrix, backward: bool, rhs: Floats, x: Floats, passed: Floats) -> None:
    """Row by row, set x = D⁻¹ (rhs - L x), and take Lᵀ x from `passed`.

    The row's own piece of `passed` is set to zero, or going `backward` to what x has lost.
    """
    n, square, starts, columns, sources, blocks, inverses = k
    left = np.empty(len(n))
    for place, row in enumerate(rows):
        soon = rows[min(place + _AHEAD, len(rows) - 1)]
        prefetch(inverses, (soon, 0, 0), square)
        for e in range(starts[soon], starts[soon + 1]):
            prefetch(blocks, (abs(sources[e]) - 1, 0, 0), square)
        own = (row * len(n),)
        store(left, (0,), load(rhs, own, n))
        for e in range(starts[row], starts[row + 1]):
            subtract(n, blocks, abs(sources[e]) - 1, sources[e] < 0, x, columns[e], left, 0)
        old = load(x, own, n)
        store(x, own, zeros(n))
        subtract(n, inverses, row, True, left, 0, x, row)
        store(passed, own, madd(old, -1.0, load(x, own, n)) if backward else zeros(n))
        for e in range(starts[row], starts[row + 1]):
            subtract(n, blocks, abs(sources[e]) - 1, sources[e] > 0, x, row, passed, columns[e])


@kernel
def _less_lower(rows: Ints, k: _Matrix, rhs: Floats, x: Floats, out: Floats) -> None:
    """out = rhs - L x."""
    n, square, starts, columns, sources, blocks, _ = k
    for place, row in enumerate(rows):
        soon = rows[min(place + _AHEAD, len(rows) - 1)]
        for e in range(starts[soon], starts[soon + 1]):
            prefetch(blocks, (abs(sources[e]) - 1, 0, 0), square)
        store(out, (row * len(n),), load(rhs, (row * len(n),), n))
        for e in range(starts[row], starts[row + 1]):
            subtract(n, blocks, abs(sources[e]) - 1, sources[e] < 0, x, columns[e], out, row)


@kernel
def _invert(rows: Ints, k: _Matrix, diagonal: Ints) -> None:
    """Gauss-Jordan on -D, which needs no pivoting as it is definite."""
    block, _, _, _, _, blocks, inverses = k
    n = len(block)
    for row in rows:
        for i in range(n):
            negated = madd(zeros(block), -1.0, load(blocks, (diagonal[row], i, 0), block))
            store(inverses, (row, i, 0), negated)
        for p in range(n):
            reciprocal, inverses[row, p, p] = 1 / inverses[row, p, p], 1.0
            pivot = madd(zeros(block), reciprocal, load(inverses, (row, p, 0), block))
            for i in range(n):
                factor = inverses[row, i, p]
                store(
                    inverses, (row, i, 0), madd(load(inverses, (row, i, 0), block), -factor, pivot)
                )
                inverses[row, i, p] = -factor * reciprocal
            store(inverses, (row, p, 0), pivot)
