"""The sweeps of one process, in an order that lets ranks share them.

Each rank sweeps the rows that no other holds. The seam comes after them: it has the stars of all
edges between ranks, so that none is cut in two. So this is Gauss-Seidel in some order of the rows,
as with threads, and its symmetric form is definite.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ssn.cluster.patches import Patches
from ssn.cluster.route import Spread
from ssn.linear.twolevel.sweeps import Sweeps
from ssn.linear.upper import block_rows
from vpcore.arrays import Bools, Floats, Ints, unique_rows
from vpcore.blocks import subtract
from vpcore.jit import kernel
from vpcore.records import KernelRecord
from vpcore.simd import Count


@dataclass(frozen=True, eq=False)
class Blocks(KernelRecord):
    """Some of a matrix's upper blocks, which stand for their transposes too."""

    block: Count
    places: Ints
    rows: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, upper: bsr_array, chosen: Bools) -> "Blocks":
        """The `chosen` ones, with whatever values the matrix holds later."""
        arrays = (np.flatnonzero(chosen), block_rows(upper)[chosen], upper.indices[chosen])
        places, rows, columns = (array.astype(np.int32) for array in arrays)
        return cls(Count(upper.blocksize[0]), places, rows, columns, upper.data)


def add_product(k: Blocks, x: Floats, forces: Floats) -> None:
    """Add the blocks' product with x to the forces."""
    take_product(k, -x, forces)


@kernel
def take_product(k: Blocks, x: Floats, forces: Floats) -> None:
    """Take the blocks' product with x from the forces."""
    for e in range(len(k.places)):
        subtract(k.block, k.values, k.places[e], False, x, k.columns[e], forces, k.rows[e])
        if k.rows[e] != k.columns[e]:
            subtract(k.block, k.values, k.places[e], True, x, k.rows[e], forces, k.columns[e])


class SharedSweeps:
    """`Sweeps` over all ranks' rows. `upper` is this rank's matrix, with the shared rows first."""

    def __init__(self, route: Spread, upper: bsr_array) -> None:
        mesh, facets, shared = route.whole_data.mesh, route.layout.names, route.shared
        rows, columns, first = block_rows(upper), upper.indices, upper.indptr[shared]
        self._start, self._inner, self._seam = shared * route.block, None, None
        if shared < len(facets):
            arrays = (upper.data[first:], columns[first:] - shared, upper.indptr[shared:] - first)
            inner = bsr_array(arrays, shape=(upper.shape[0] - self._start,) * 2)
            inner.data = upper.data[first:]  # a view, whatever SciPy has made of it
            self._inner = Sweeps(mesh, facets[shared:], inner)
        self._across = Blocks.of(upper, (rows < shared) & (columns >= shared))
        self._between = Blocks.of(upper, columns < shared)
        if route.largest(np.array([shared])):
            self._seam = _Seam(route, upper)
            in_seam = self._seam.rows
            self._near = Blocks.of(upper, in_seam[rows] | in_seam[columns])
            self._places = np.flatnonzero(in_seam.repeat(route.block))

    def update(self, softest: Floats, stiffest: Floats) -> None:
        """Take up new values, given the extreme tangents of every cell of the mesh."""
        for part in (self._seam, self._inner):
            if part:
                part.update(softest, stiffest)

    def forward(self, rhs: Floats, x: Floats, residual: Floats) -> None:
        """Set x to a first guess, and `residual` to what that leaves of the rhs."""
        start = self._start
        x[:start], residual[:start] = 0.0, rhs[:start]
        if self._inner:
            self._inner.forward(rhs[start:], x[start:], residual[start:])
        if self._seam:
            take_product(self._across, x, residual)
            step = np.zeros(len(x))
            step[self._places] = moved = self._seam.sweep(residual[self._places], backward=False)
            take_product(self._near, step, residual)
            x[self._places] += moved

    def backward(self, rhs: Floats, x: Floats, work: Floats, image: Floats) -> None:
        """Improve x in place by the same sweeps in the reverse order, and set `image` to K x."""
        start, left = self._start, rhs.copy()
        if self._seam:
            work[self._places] = rhs[self._places]
            take_product(self._near, x, work)
            x[self._places] += self._seam.sweep(work[self._places], backward=True)
            take_product(self._across, x, left)
        if self._inner:
            self._inner.backward(left[start:], x[start:], work[start:], image[start:])
        image[:start] = 0.0
        for blocks in (self._across, self._between):  # those that the inner sweeps do not have
            add_product(blocks, x, image)


class _Seam:
    """The stars of all edges between ranks. Each goes to the patch of the lowest rank at it.

    Attributes:
        rows: which of this rank's rows lie in the seam.
    """

    def __init__(self, route: Spread, upper: bsr_array) -> None:
        self._mesh, self._upper = route.whole_data.mesh, upper
        self._patches = Patches(route.ranks, route.layout.names, _patch(route), route.block)
        self.rows = rows = self._patches.held
        self._places = np.flatnonzero(rows[block_rows(upper)] & rows[upper.indices])
        numbers, size = np.cumsum(rows) - 1, int(rows.sum())
        entries = numbers[block_rows(upper)[self._places]], numbers[upper.indices[self._places]]
        self._pattern = csr_array((np.ones(len(self._places), bool), entries), shape=(size, size))
        self._sweeps: Sweeps | None = None

    def update(self, softest: Floats, stiffest: Floats) -> None:
        upper = self._patches.gathered(self._pattern, self._upper.data[self._places])
        if upper is not None:
            self._sweeps = self._sweeps or Sweeps(self._mesh, self._patches.own, upper)
            self._sweeps.update(softest, stiffest)

    def sweep(self, forces: Floats, backward: bool) -> Floats:
        """The step for some forces on this rank's rows of the seam."""
        return self._patches.sweep(forces, self._backward if backward else self._forward, backward)

    def _forward(self, rhs: Floats) -> Floats:
        assert self._sweeps
        self._sweeps.forward(rhs, x := np.zeros_like(rhs), np.zeros_like(rhs))
        return x

    def _backward(self, rhs: Floats) -> Floats:
        assert self._sweeps
        self._sweeps.backward(rhs, x := np.zeros_like(rhs), np.zeros_like(rhs), np.zeros_like(rhs))
        return x


def _patch(route: Spread) -> Ints:
    """The facets of this rank's patch of the seam."""
    mesh, layout = route.whole_data.mesh, route.layout
    by_rank = route.ranks.lists(layout.names[: route.shared][layout.owned[: route.shared]])
    between = np.concatenate(by_rank)
    owners = np.arange(route.ranks.size).repeat([len(facets) for facets in by_rank])
    at_seam = np.zeros(len(mesh.points), bool)
    at_seam[mesh.facets[between]] = True
    near = np.flatnonzero(
        (at_seam[mesh.facets].sum(axis=1) >= 2) & ~route.whole_fixed().all(axis=1)
    )
    ends = mesh.facets[near][:, list(combinations(range(mesh.dim), 2))]  # in 2D, the facet itself
    edges = unique_rows(ends.reshape(-1, 2))[1].reshape(len(near), -1)
    lowest = np.full(edges.max() + 1, route.ranks.size)
    np.minimum.at(lowest, edges[np.searchsorted(near, between)], owners[:, None])
    return near[(lowest[edges] == route.ranks.rank).any(axis=1)]
