"""Exact solves on the facets around an edge, where the viscosity has a large contrast.

Beside a rigid zone, the cheap motions are those that strain none of its quadrature points. They
need several facets to move together, so a sweep facet by facet cannot find them, and neither can
the coarse space. The facets around one edge, its star, can.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array

from meshing import Mesh
from vpcore import threads
from vpcore.arrays import Floats, Ints, unique_rows
from vpcore.jit import helper, kernel, record
from vpcore.simd import Count, inner, load, madd, store, zeros

_CONTRAST = 30.0  # a star is solved if its stiffest tangent is this many times its softest
_FEW = 1e3  # but none is, unless some star has this contrast: the plain sweeps are cheaper then


@record
class _Stars(NamedTuple):
    block: Count
    starts: Ints  # the matrix, with each block transposed
    columns: Ints
    blocks: Floats
    member_starts: Ints  # the block rows of each star
    members: Ints
    offsets: Ints  # where each star's Cholesky factor begins
    # Lower triangles by rows. Rounding a factor costs only the root of the condition number, so
    # single precision is enough here.
    factors: Floats


class Stars:
    """Sweeps over the stars of a 3D mesh, for a whole matrix whose block rows are `facets`."""

    def __init__(self, mesh: Mesh, facets: Ints, matrix: bsr_array) -> None:
        ends = mesh.facets[facets][:, list(combinations(range(3), 2))]
        edges = unique_rows(ends.reshape(-1, 2))[1]
        stars = csr_array((np.ones(len(edges), bool), (edges, np.arange(len(edges)) // 3)))
        stars = stars[np.argsort(stars.indices[stars.indptr[:-1]], kind="stable")]
        self._stars, self._matrix = stars, matrix
        cells = mesh.topology.facet_cells[facets][stars.indices]
        self._cells = np.where(cells < 0, cells[:, :1], cells)
        # A star belongs to a thread if all the rows that it reaches do. The others come last.
        shares = threads.shares(np.arange(len(facets)))
        owners = np.repeat(np.arange(len(shares)), [len(share) for share in shares])
        low, high = (
            pick.reduceat(
                pick.reduceat(owners[matrix.indices], matrix.indptr[:-1])[stars.indices],
                stars.indptr[:-1],
            )
            for pick in (np.minimum, np.maximum)
        )
        self._owners, self._threads = np.where(low == high, low, -1), len(shares)
        self._stages: list[list[Ints]] = []

    def update(self, softest: Floats, stiffest: Floats) -> None:
        """Choose the stars by the cells' extreme tangents, and factorise them."""
        stars, matrix, self._stages = self._stars, self._matrix, []
        contrast = np.maximum.reduceat(stiffest[self._cells].max(axis=1), stars.indptr[:-1])
        contrast /= np.minimum.reduceat(softest[self._cells].min(axis=1), stars.indptr[:-1])
        if not contrast.max() > _FEW:
            return
        chosen, block = contrast > _CONTRAST, matrix.blocksize[0]
        sizes = np.diff(stars.indptr) * block * chosen
        offsets = np.append(0, np.cumsum(sizes * (sizes + 1) // 2))
        arrays = (matrix.indptr, matrix.indices, matrix.data, stars.indptr, stars.indices, offsets)
        self._data = _Stars(Count(block), *arrays, np.empty(offsets[-1], np.float32))
        self._largest = int(sizes.max())
        threads.run(_factorise, threads.shares(np.flatnonzero(chosen)), self._data, self._largest)
        by_owner = [np.flatnonzero(chosen & (self._owners == i)) for i in range(-1, self._threads)]
        self._stages = [[*by_owner[1:]], [*by_owner[:1]]]

    def forward(self, x: Floats, residual: Floats) -> None:
        """Improve x star by star, and keep its residual up to date."""
        for jobs in self._stages:
            threads.run(_forward, jobs, self._data, self._largest, x, residual)

    def backward(self, rhs: Floats, x: Floats) -> None:
        """Improve x star by star, in the reverse order."""
        for jobs in self._stages[::-1]:
            threads.run(_backward, jobs, self._data, self._largest, rhs, x)


@kernel
def _factorise(chosen: Ints, s: _Stars, largest: int) -> None:
    """Cholesky's factor of each star's own matrix, with the reciprocals on its diagonal."""
    b, dense = len(s.block), np.zeros((largest, largest + 4))
    for star in chosen:
        rows = s.members[s.member_starts[star] : s.member_starts[star + 1]]
        n, at = len(rows) * b, s.offsets[star]
        dense[:n] = 0.0
        for f in range(len(rows)):
            for slot in range(s.starts[rows[f]], s.starts[rows[f] + 1]):
                for g in range(f + 1):
                    if s.columns[slot] == rows[g]:
                        for i in range(b):
                            for j in range(b):
                                dense[f * b + i, g * b + j] = s.blocks[slot, j, i]
        for i in range(n):
            row = dense[i]
            for j in range(i + 1):
                total, other = 0.0, dense[j]
                for k in range(j):
                    total += row[k] * other[k]
                left = row[j] - total
                row[j] = left * other[j] if j < i else max(left, 1e-13 * row[j]) ** -0.5
                s.factors[at + j] = row[j]
            at += i + 1


@helper
def _solve(s: _Stars, star: int, n: int, vector: Floats) -> None:
    at = s.offsets[star]
    for i in range(n):
        total, row = 0.0, s.factors[at : at + i + 1]
        for j in range(i):
            total += row[j] * vector[j]
        vector[i], at = (vector[i] - total) * row[i], at + i + 1
    for i in range(n - 1, -1, -1):
        at -= i + 1
        row = s.factors[at : at + i + 1]
        value = vector[i] = vector[i] * row[i]
        for j in range(i):
            vector[j] -= value * row[j]


@kernel
def _forward(chosen: Ints, s: _Stars, largest: int, x: Floats, residual: Floats) -> None:
    n, b, step = s.block, len(s.block), np.empty(largest)
    for star in chosen:
        first, count = s.member_starts[star], s.member_starts[star + 1] - s.member_starts[star]
        for f in range(count):
            store(step, (f * b,), load(residual, (s.members[first + f] * b,), n))
        _solve(s, star, count * b, step)
        for f in range(count):
            row, own = s.members[first + f], load(step, (f * b,), n)
            store(x, (row * b,), madd(load(x, (row * b,), n), 1.0, own))
            for slot in range(s.starts[row], s.starts[row + 1]):
                column = np.uint64(s.columns[slot] * b)
                for j in range(b):  # the matrix is symmetric, so this row is also the column
                    residual[column + np.uint64(j)] -= inner(load(s.blocks, (slot, j, 0), n), own)


@kernel
def _backward(chosen: Ints, s: _Stars, largest: int, rhs: Floats, x: Floats) -> None:
    n, b, step = s.block, len(s.block), np.empty(largest)
    for star in chosen[::-1]:
        first, count = s.member_starts[star], s.member_starts[star + 1] - s.member_starts[star]
        for f in range(count):
            row = s.members[first + f]
            total = load(rhs, (row * b,), n)
            for slot in range(s.starts[row], s.starts[row + 1]):
                column, product = np.uint64(s.columns[slot] * b), zeros(n)
                for j in range(b):
                    product = madd(
                        product, x[column + np.uint64(j)], load(s.blocks, (slot, j, 0), n)
                    )
                total = madd(total, -1.0, product)
            store(step, (f * b,), total)
        _solve(s, star, count * b, step)
        for f in range(count):
            row = s.members[first + f]
            store(x, (row * b,), madd(load(x, (row * b,), n), 1.0, load(step, (f * b,), n)))
