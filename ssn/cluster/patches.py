"""Unknowns along the borders between ranks, which are solved for patch by patch.

Each rank takes one patch whole, with the sum of all ranks' matrices on it. Patches may overlap,
and those that touch take turns. So a sweep is Gauss-Seidel over the patches.
"""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ssn.cluster.layout import Copies, Layout, Summed
from ssn.linear.upper import block_rows, neighbours, selected
from vpcore.arrays import Bools, Floats, Ints
from vpcore.ranks import Ranks


class Patches:
    """This rank holds the blocks of unknowns `names`, and takes those that are `chosen`.

    Attributes:
        held: which of its `names` lie in some rank's patch.
        own: the names of its own patch, in the order of that patch's matrix.
    """

    def __init__(self, ranks: Ranks, names: Ints, chosen: Ints, block: int) -> None:
        patches = ranks.lists(chosen)
        every, rows = np.unique(np.concatenate(patches), return_inverse=True)
        takers = np.arange(ranks.size).repeat([len(patch) for patch in patches])
        members = csr_array((np.ones(len(rows)), (rows, takers)), shape=(len(every), ranks.size))
        self.held: Bools = np.isin(names, every)
        self._layout = layout = Layout(
            ranks, np.searchsorted(every, names[self.held]), len(every), block
        )
        self._members = members[layout.names]
        own = np.searchsorted(every, chosen)
        own = own[np.argsort(layout.numbers(own))]
        self.own, self._copies, self._index = every[own], Copies(layout, own), layout.index(own)
        self._x, self._left = layout.vector.duplicate(), layout.vector.duplicate()
        self._summed: Summed | None = None
        self._upper: bsr_array | None = None
        self._submatrices = None

    def gathered(self, pattern: csr_array, values: Floats) -> bsr_array | None:
        """The upper blocks of this rank's patch, if it has one. They are always the same array.

        `values` are the upper blocks of its own matrix among the held names, with that `pattern`.
        """
        if self._summed is None:
            self._summed = Summed(self._layout, pattern, "baij")
            touching = self._members.T @ abs(neighbours(pattern)) @ self._members
            self._turn, self._turns = _turns(self._layout.ranks, csr_array(touching))
        matrix = self._summed.update(values)
        self._submatrices = matrix.createSubMatrices([self._index], submats=self._submatrices)
        if not len(self.own):
            return None
        starts, columns, entries = self._submatrices[0].getValuesCSR()
        if self._upper is None:
            places = np.arange(len(entries), dtype=np.int32)
            whole = csr_array((places, columns, starts)).tobsr((self._layout.block,) * 2)
            whole.sort_indices()
            self._upper = selected(whole, block_rows(whole) <= whole.indices)
            self._sources, self._upper.data = self._upper.data, np.empty(self._upper.data.shape)
        np.take(entries, self._sources, out=self._upper.data)
        return self._upper

    def sweep(self, forces: Floats, solve: Callable[[Floats], Floats], backward: bool) -> Floats:
        """The step for some forces on the held names, given a solve on this rank's patch."""
        assert self._summed
        left = given = self._layout.copies.summed(forces)
        self._x.zeroEntries()
        turns = range(self._turns)
        for done, turn in enumerate(reversed(turns) if backward else turns):
            if done:
                self._summed.matrix.mult(self._x, left := self._left)
                left.aypx(-1, given)
            rhs = self._copies.of(left)
            self._copies.add(solve(rhs) if turn == self._turn else np.zeros_like(rhs), self._x)
        return self._layout.copies.of(self._x)


def _turns(ranks: Ranks, touching: csr_array) -> tuple[int, int]:
    """This rank's turn, which no patch that touches its own has, and the number of turns.

    A rank without a patch gets the turn -1.
    """
    pairs = np.hstack(ranks.lists(np.array(touching.nonzero())))
    graph = csr_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=touching.shape)
    turns = np.full(ranks.size, -1)
    for rank in np.unique(pairs):
        taken = turns[graph.indices[graph.indptr[rank] : graph.indptr[rank + 1]]]
        turns[rank] = next(turn for turn in count() if turn not in taken)
    return int(turns[ranks.rank]), int(turns.max()) + 1
