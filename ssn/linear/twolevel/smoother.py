"""Gauss-Seidel sweeps over the blocks of a symmetric matrix K = L + D + Lᵀ.

Each thread sweeps its own rows, and the seam of rows between them comes last. That is an exact
Gauss-Seidel sweep in some order of the rows, so its symmetric form is positive definite. A sweep
waits for the memory, so each block is stored once, and used both ways while it is in the cache.
For the same reason, a block of D is eliminated anew each time, and no inverse is kept.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array

from ssn.linear.upper import block_rows, neighbours
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.blocks import fetch, subtract
from vpcore.jit import inlined, kernel
from vpcore.records import KernelRecord
from vpcore.simd import Count, load, madd, scratch, store, zeros

_AHEAD = 16  # a sweep runs along the stored blocks, and fetches those this far before it
_TASKS_AHEAD = 3  # a row of K x may come late, so its blocks are fetched again this much sooner


@dataclass(frozen=True, eq=False)
class _Matrix(KernelRecord):
    block: Count
    starts: Ints  # the pattern of L
    columns: Ints
    sources: Ints  # as in `neighbours`
    blocks: Floats
    diagonal: Ints  # the places of the blocks of D


class Smoother:
    """Sweeps with the values that a matrix of upper blocks holds."""

    def __init__(self, matrix: bsr_array) -> None:
        size, block = len(matrix.indptr) - 1, matrix.blocksize[0]
        shares = threads.shares(np.arange(size))
        owner = np.repeat(np.arange(len(shares)), [len(rows) for rows in shares])
        row, seam = block_rows(matrix), np.zeros(size, bool)
        seam[row[owner[row] != owner[matrix.indices]]] = True
        # The forward sweep goes from the last row to the first, so that L is mostly what is stored.
        inner, last = [rows[~seam[rows]] for rows in shares], np.flatnonzero(seam)
        self._forward = [[rows[::-1].copy() for rows in stage] for stage in (inner, [last])]
        rank, lower = np.where(seam, size, 0) - np.arange(size), neighbours(matrix)
        lower.data[rank[lower.indices] >= rank[block_rows(lower)]] = 0
        lower.eliminate_zeros()
        # Going back, a row of K x is formed as soon as it can be, while its blocks are at hand.
        awaited = np.where(seam[matrix.indices], 0, matrix.indices)
        ready = np.maximum.reduceat(awaited, matrix.indptr[:-1])
        tasks = [
            np.append(rows, ~rows)[np.argsort(np.append(rows, ready[rows]), kind="stable")]
            for rows in inner
        ]
        self._backward: list[list[Ints]] = [[last], tasks, [~last]]
        arrays = (lower.indptr, lower.indices.copy(), lower.data.copy(), matrix.data, matrix.indptr)
        self._matrix = _Matrix(Count(block), *arrays)

    def forward(self, rhs: Floats, x: Floats, residual: Floats) -> None:
        """Set x = (L + D)⁻¹ rhs, and the residual that it leaves, -Lᵀ x."""
        for stage in self._forward:
            threads.run(_sweep, stage, self._matrix, False, rhs, x, residual, residual)

    def backward(self, rhs: Floats, x: Floats, work: Floats, image: Floats) -> None:
        """Improve x in place by a sweep in the reverse order, and set `image` to K x."""
        work[:] = 0.0
        for stage in self._backward:
            threads.run(_sweep, stage, self._matrix, True, rhs, x, work, image)


@inlined
def _gather(k: _Matrix, row: int, x: Floats, left: Floats) -> None:
    """Take a row of L x from `left`."""
    for e in range(k.starts[row], k.starts[row + 1]):
        source = k.sources[e]
        subtract(k.block, k.blocks, abs(source) - 1, source < 0, x, k.columns[e], left, 0)


@inlined
def _divide(k: _Matrix, row: int, factor: Floats, left: Floats) -> None:
    """Multiply `left` by a block of D⁻¹. It is definite, so D = Uᵀ diag U needs no pivoting."""
    n, size = k.block, len(k.block)
    for i in range(size):
        store(factor, (i, 0), load(k.blocks, (k.diagonal[row], i, 0), n))
    for p in range(size):
        reciprocal, pivot = 1 / factor[p, p], load(factor, (p, 0), n)
        for i in range(p + 1, size):
            share = reciprocal * factor[p, i]
            store(factor, (i, 0), madd(load(factor, (i, 0), n), -share, pivot))
            left[i] -= share * left[p]
        factor[p, p] = reciprocal
    for p in range(size - 1, -1, -1):
        total = left[p]
        for i in range(p + 1, size):
            total -= factor[p, i] * left[i]
        left[p] = total * factor[p, p]


@kernel
def _sweep(
    tasks: Ints, k: _Matrix, backward: bool, rhs: Floats, x: Floats, passed: Floats, image: Floats
) -> None:
    """For each row among the tasks, solve for its x, and take Lᵀ x from `passed`.

    Going forward, the row's own piece of `passed` then starts at zero. Going `backward`, that piece
    adds to the rhs, and then keeps what x has lost. The task ~row turns those losses into K x.
    """
    n, starts, columns, sources, blocks = k.block, k.starts, k.columns, k.sources, k.blocks
    left, factor = scratch(n), scratch(n, n)
    ahead = _AHEAD if backward else -_AHEAD
    for turn, task in enumerate(tasks):
        late = ~tasks[min(turn + _TASKS_AHEAD, len(tasks) - 1)]
        if late >= 0:
            for slot in range(k.diagonal[late] + 1, k.diagonal[late + 1]):
                fetch(n, blocks, slot)
        row = task if task >= 0 else ~task
        own = (row * len(n),)
        store(left, (0,), load(rhs, own, n))
        if task < 0:
            _gather(k, row, passed, left)
            store(image, own, load(left, (0,), n))
            continue
        if backward:
            store(left, (0,), madd(load(rhs, own, n), 1.0, load(passed, own, n)))
        _gather(k, row, x, left)
        old = load(x, own, n)
        fetch(n, blocks, k.diagonal[row] + ahead)
        _divide(k, row, factor, left)
        store(x, own, load(left, (0,), n))
        store(passed, own, madd(old, -1.0, load(x, own, n)) if backward else zeros(n))
        for e in range(starts[row], starts[row + 1]):
            fetch(n, blocks, abs(sources[e]) - 1 + ahead)
            subtract(n, blocks, abs(sources[e]) - 1, sources[e] > 0, x, row, passed, columns[e])
