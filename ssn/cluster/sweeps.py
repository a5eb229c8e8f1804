"""The sweeps of one process, in an order that lets ranks share them.

Each rank sweeps the rows that no other holds. The seam comes after them: it has the stars of all
edges between ranks, so that none is cut in two. Its patches take turns where they touch. So this is
Gauss-Seidel in some order of the rows, as with threads, and its symmetric form is definite.
"""

from dataclasses import dataclass
from itertools import combinations, count

import numpy as np
from scipy.sparse import bsr_array, csr_array

from meshing import Mesh
from ssn.cluster.layout import Copies, Layout, Summed
from ssn.cluster.route import Spread
from ssn.linear.twolevel.sweeps import Sweeps
from ssn.linear.upper import block_rows, neighbours, selected
from vpcore.arrays import Bools, Floats, Ints, unique_rows
from vpcore.blocks import subtract
from vpcore.jit import kernel
from vpcore.ranks import Ranks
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
            edges = _edges(mesh, facets)
            in_seam = np.asarray(np.isin(edges, edges[:shared]).any(axis=1))
            self._seam = _Seam(route, upper, in_seam)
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
    """The rows `in_seam` of all ranks. Each star goes to the patch of the lowest rank at it."""

    def __init__(self, route: Spread, upper: bsr_array, in_seam: Bools) -> None:
        ranks, self._mesh, self._block = route.ranks, route.whole_data.mesh, route.block
        self._upper, facets = upper, route.layout.names[in_seam]
        self._places = np.flatnonzero(in_seam[block_rows(upper)] & in_seam[upper.indices])
        numbers = np.cumsum(in_seam) - 1
        entries = numbers[block_rows(upper)[self._places]], numbers[upper.indices[self._places]]
        own = csr_array((np.ones(len(self._places)), entries), shape=(len(facets),) * 2)
        self._layout = layout = Layout(ranks, facets, len(self._mesh.facets), route.block)
        self._summed = Summed(layout, own, "baij")

        every = np.flatnonzero(layout.owners < ranks.size)
        members = _members(self._mesh, every, route.layout.owners[every], route.holders[every] > 1)
        members.resize((len(every), ranks.size))
        held = members[np.searchsorted(every, facets)]
        self._turn, self._turns = _turns(ranks, csr_array(held.T @ abs(neighbours(own)) @ held))
        chosen = every[members[:, [ranks.rank]].nonzero()[0]]
        self._facets = chosen[np.argsort(layout.numbers(chosen))]
        self._copies, self._index = Copies(layout, self._facets), layout.index(self._facets)
        self._x, self._left = layout.vector.duplicate(), layout.vector.duplicate()
        self._patch: Sweeps | None = None
        self._parts = None

    def update(self, softest: Floats, stiffest: Floats) -> None:
        matrix = self._summed.update(self._upper.data[self._places])
        self._parts = parts = matrix.createSubMatrices([self._index], submats=self._parts)
        if not len(self._facets):
            return
        starts, columns, values = parts[0].getValuesCSR()
        if self._patch is None:
            places = np.arange(len(values), dtype=np.int32)
            whole = csr_array((places, columns, starts)).tobsr((self._block,) * 2)
            whole.sort_indices()
            upper = selected(whole, block_rows(whole) <= whole.indices)
            self._sources, upper.data = upper.data, values[upper.data]
            self._patch = Sweeps(self._mesh, self._facets, upper)
        np.take(values, self._sources, out=self._patch.upper.data)
        self._patch.update(softest, stiffest)

    def sweep(self, forces: Floats, backward: bool) -> Floats:
        """The step for some forces on this rank's rows of the seam."""
        left = given = self._layout.copies.summed(forces)
        self._x.zeroEntries()
        for done, turn in enumerate(range(self._turns)[:: -1 if backward else 1]):
            if done:
                self._summed.matrix.mult(self._x, left := self._left)
                left.aypx(-1, given)
            step = np.zeros_like(rhs := self._copies.of(left))
            if self._patch and turn == self._turn and backward:
                self._patch.backward(rhs, step, *np.zeros((2, len(rhs))))
            elif self._patch and turn == self._turn:
                self._patch.forward(rhs, step, np.zeros_like(rhs))
            self._copies.add(step, self._x)
        return self._layout.copies.of(self._x)


def _edges(mesh: Mesh, facets: Ints) -> Ints:
    """(facets, edges): numbers for the edges of some facets. In 2D each is its own one edge."""
    ends = mesh.facets[facets][:, list(combinations(range(mesh.dim), 2))]
    return unique_rows(ends.reshape(-1, 2))[1].reshape(len(facets), -1)


def _members(mesh: Mesh, facets: Ints, owners: Ints, shared: Bools) -> csr_array:
    """(facets, ranks): the patches that each facet of the seam is in."""
    edges, nobody = _edges(mesh, facets), owners.max() + 1
    lowest = np.full(edges.max() + 1, nobody)
    np.minimum.at(lowest, edges[shared], owners[shared, None])
    facet, side = np.nonzero(lowest[edges] < nobody)
    return csr_array((np.ones(len(facet)), (facet, lowest[edges[facet, side]])))


def _turns(ranks: Ranks, touching: csr_array) -> tuple[int, int]:
    """This rank's turn, which no patch that touches its own has, and the number of turns."""
    pairs = np.hstack(ranks.lists(np.array(touching.nonzero())))
    graph = csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=touching.shape)
    turns = np.full(ranks.size, -1)
    for rank in np.unique(pairs):
        taken = turns[graph.indices[graph.indptr[rank] : graph.indptr[rank + 1]]]
        turns[rank] = next(turn for turn in count() if turn not in taken)
    return int(turns[ranks.rank]), int(turns.max()) + 1
