"""Unknowns of which several ranks hold copies, and PETSc's vectors and matrices for them.

Velocities agree on all copies. Forces and matrices add up over the copies, so each rank can work
with the matrix of its own cells alone. All calls here are collective.
"""

from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ssn.cluster.library import petsc
from ssn.linear.upper import neighbours
from vpcore.arrays import Bools, Floats, Ints
from vpcore.ranks import Ranks


def shared(ranks: Ranks, names: Ints, count: int) -> Bools:
    """(count,) which names several ranks hold, given those that this one does."""
    holders = np.zeros(count, np.int32)
    holders[names] = 1
    ranks.reduce(holders, "SUM")
    return holders > 1


class Layout:
    """Blocks of unknowns. This rank holds those with the `names`, which lie below `count`.

    A block belongs to the lowest rank that holds it, and not only among its first `guests`.
    """

    def __init__(self, ranks: Ranks, names: Ints, count: int, block: int, guests: int = 0) -> None:
        self.ranks, self.names, self.block = ranks, names, block
        owners = np.full(count, ranks.size, np.int32)  # by name; the size stands for none
        owners[names[guests:]] = ranks.rank
        ranks.reduce(owners, "MIN")
        self._numbers = np.empty(count, petsc().IntType)  # PETSc's go rank by rank
        self._numbers[np.argsort(owners, kind="stable")] = np.arange(count)
        self.owned = owners[names] == ranks.rank
        size = int(self.owned.sum()) * block
        self.vector = petsc().Vec().createMPI((size, None), bsize=block, comm=ranks.comm)
        self.copies = Copies(self, names)

    def numbers(self, names: Ints) -> Ints:
        """PETSc's numbers for some blocks."""
        return self._numbers[names]

    def index(self, names: Ints) -> Any:
        """The same, as PETSc's index set."""
        return petsc().IS().createBlock(self.block, self.numbers(names), comm=petsc().COMM_SELF)


class Copies:
    """The way between the vectors of a layout and this rank's copies of some of its blocks."""

    def __init__(self, layout: Layout, names: Ints) -> None:
        self._vector = layout.vector
        self._local = petsc().Vec().createSeq(len(names) * layout.block, comm=petsc().COMM_SELF)
        self._scatter = (
            petsc().Scatter().create(layout.vector, layout.index(names), self._local, None)
        )

    def of(self, vector: Any) -> Floats:
        """The copies of a vector's values."""
        self._scatter(vector, self._local)
        return np.array(self._local.array_r)

    def add(self, values: Floats, vector: Any) -> None:
        """Add the values on all ranks' copies to a vector."""
        self._local.array[:] = values
        self._scatter(self._local, vector, addv=True, mode=True)

    def summed(self, values: Floats, vector: Any = None) -> Any:
        """Set a vector to their sum. By default it is the layout's own, until the next call."""
        vector = self._vector if vector is None else vector
        vector.zeroEntries()
        self.add(values, vector)
        return vector


class Summed:
    """PETSc's `matrix` for the sum of the ranks' own, which have the patterns of `upper`."""

    def __init__(self, layout: Layout, upper: bsr_array | csr_array, kind: str = "aij") -> None:
        library, around, block = petsc(), neighbours(upper), layout.block
        kind = kind if block > 1 else "aij"
        self._sources, self._stored = np.abs(around.data) - 1, around.data > 0
        self._rows = layout.numbers(layout.names)
        self._pattern = (around.indptr.astype(library.IntType), self._rows[around.indices])
        sizes, self._block = layout.vector.getSizes(), block
        counts = layout.copies.summed(np.diff(around.indptr).repeat(block)).array_r
        room = [np.minimum(counts * block, most) for most in (sizes[0], sizes[1] - sizes[0])]
        room = [(n if kind == "aij" else n[::block] / block).astype(library.IntType) for n in room]
        self.matrix = library.Mat().create(layout.ranks.comm)
        self.matrix.setSizes((sizes, sizes), block)
        self.matrix.setType(kind)
        self.matrix.setPreallocationNNZ(room)
        # A rank that owns no row would lack this option, and then miss the others in an exchange.
        self.matrix.setOption(library.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        self.matrix.setOption(library.Mat.Option.ROW_ORIENTED, False)

    def update(self, values: Floats, transposed: Floats | None = None) -> Any:
        """Take up the upper blocks, and its transpose's if they differ. Return the matrix."""
        blocks = values.reshape(-1, self._block, self._block)[self._sources]
        if transposed is not None:
            blocks[~self._stored] = transposed[self._sources[~self._stored]]
        if self._block > 1:  # PETSc takes them by columns
            blocks[self._stored] = blocks[self._stored].swapaxes(1, 2)
        if self.matrix.assembled:
            self.matrix.zeroEntries()
        add = self.matrix.setValuesBlockedIJV if self._block > 1 else self.matrix.setValuesIJV
        add(*self._pattern, blocks, True, self._rows)
        self.matrix.assemble()
        return self.matrix
