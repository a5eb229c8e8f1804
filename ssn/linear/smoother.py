"""Gauss-Seidel sweeps over the blocks of a matrix K = L + D + U.

Each thread sweeps its own rows, and the seam of rows between them comes last. That is an exact
Gauss-Seidel sweep in some order of the rows, so its symmetric form is positive definite.
"""

from typing import NamedTuple

import numpy as np

from assembly.pattern import Pattern
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.jit import kernel, record
from vpcore.simd import Count, load, madd, store, zeros

_LOWER, _UPPER, _BOTH = -1, 1, 0


@record
class _Matrix(NamedTuple):
    block: Count
    starts: Ints
    columns: Ints
    blocks: Floats
    sides: Ints  # (blocks,): -1 in L, 0 in D, 1 in U
    inverses: Floats  # (block rows, block, block): D⁻¹


class Smoother:
    """Sweeps with the values that a whole (not upper) pattern holds."""

    def __init__(self, pattern: Pattern) -> None:
        matrix, self._diagonal = pattern.matrix, pattern.diagonal
        size, block = len(pattern.diagonal), matrix.blocksize[0]
        self._all = threads.shares(np.arange(size))
        owner = np.repeat(np.arange(len(self._all)), [len(rows) for rows in self._all])
        row = np.repeat(np.arange(size), np.diff(matrix.indptr))
        seam = np.zeros(size, bool)
        seam[row[owner[row] > owner[matrix.indices]]] = True
        inner = [rows[~seam[rows]] for rows in self._all]
        self._stages: list[list[Ints]] = [inner, [np.flatnonzero(seam)]]
        self._reversed = [[rows[::-1].copy() for rows in stage] for stage in self._stages[::-1]]
        rank = np.arange(size) + size * seam
        sides = np.sign(rank[matrix.indices] - rank[row]).astype(np.int8)
        arrays = (matrix.indptr, matrix.indices, matrix.data, sides)
        self._matrix = _Matrix(Count(block), *arrays, np.empty((size, block, block)))

    def update(self) -> None:
        """Take up new values."""
        threads.run(_invert, self._all, self._matrix, self._diagonal)

    def forward(self, rhs: Floats) -> tuple[Floats, Floats]:
        """x = (L + D)⁻¹ rhs, and the residual that it leaves, -U x."""
        x, residual = np.empty_like(rhs), np.zeros_like(rhs)
        for stage in self._stages:
            threads.run(_sweep, stage, self._matrix, _LOWER, True, rhs, x, x)
        threads.run(_sweep, self._all, self._matrix, _UPPER, False, residual, x, residual)
        return x, residual

    def backward(self, rhs: Floats, x: Floats) -> Floats:
        """Improve x in place by a sweep from the last row to the first, and return K x."""
        change, product = x.copy(), np.empty_like(x)
        for stage in self._reversed:
            threads.run(_sweep, stage, self._matrix, _BOTH, True, rhs, x, x)
        change -= x
        threads.run(_sweep, self._all, self._matrix, _LOWER, False, rhs, change, product)
        return product


@kernel
def _sweep(
    rows: Ints, k: _Matrix, side: int, solve: bool, rhs: Floats, x: Floats, out: Floats
) -> None:
    """out = rhs - (L, U or both) x row by row, and then times D⁻¹ if `solve`."""
    block, starts, columns, blocks, sides, inverses = k
    n, left = len(block), np.empty(len(block))
    for row in rows:
        total = load(rhs, (row * n,), block)
        for slot in range(starts[row], starts[row + 1]):
            if sides[slot] != 0 and sides[slot] != -side:
                first, product = np.uint64(columns[slot] * n), zeros(block)
                for j in range(n):
                    product = madd(
                        product, x[first + np.uint64(j)], load(blocks, (slot, j, 0), block)
                    )
                total = madd(total, -1.0, product)
        if solve:
            store(left, (0,), total)
            total = zeros(block)
            for j in range(n):
                total = madd(total, left[j], load(inverses, (row, j, 0), block))
        store(out, (row * n,), total)


@kernel
def _invert(rows: Ints, k: _Matrix, diagonal: Ints) -> None:
    """Gauss-Jordan, which needs no pivoting on a positive definite block."""
    block, _, _, blocks, _, inverses = k
    n = len(block)
    for row in rows:
        for i in range(n):
            store(inverses, (row, i, 0), load(blocks, (diagonal[row], i, 0), block))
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
