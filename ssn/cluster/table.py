"""Arrays on the cells that stay with their ranks, and that any one rank can fetch alone.

A script may look at a solution on its first rank only, while the others go on or end. So the rows
lie in a window of MPI's, which needs no call from their owner. A window can only be freed by all
ranks together. Each new table does that for those which no rank can reach any more.
"""

import weakref
from functools import cache
from typing import Any

import numpy as np

from vpcore.arrays import Floats, Ints
from vpcore.ranks import Ranks


class Table:
    """`arrays` has this rank's rows, and `owners` the rank of every row. All ranks make it."""

    def __init__(self, ranks: Ranks, owners: Ints, arrays: dict[str, Floats]) -> None:
        from mpi4py import MPI

        self._rank, self._owners = ranks.rank, owners
        self._shapes = {name: values.shape[1:] for name, values in arrays.items()}
        self._ends = np.cumsum([values[0].size for values in arrays.values()])
        count, windows = int((owners == ranks.rank).sum()), _swept(ranks)
        self._window = MPI.Win.Allocate(8 * count * int(self._ends[-1]), 8, comm=ranks.comm)
        windows.append((self._window, weakref.ref(self)))
        memory: Any = self._window.tomemory()
        rows = np.frombuffer(memory, count=count * self._ends[-1])
        self._window.Lock(ranks.rank)
        columns = [values.reshape(count, -1) for values in arrays.values()]
        np.concatenate(columns, axis=1, out=rows.reshape(count, -1))
        self._window.Unlock(ranks.rank)
        ranks.each()

    def own(self) -> dict[str, Floats]:
        """This rank's rows."""
        return self._rows_of(self._rank)

    def fetched(self) -> dict[str, Floats]:
        """All rows."""
        whole: dict[str, Floats] = {
            n: np.empty((len(self._owners), *shape)) for n, shape in self._shapes.items()
        }
        for rank in range(self._owners.max() + 1):
            for name, values in self._rows_of(rank).items():
                whole[name][self._owners == rank] = values
        return whole

    def _rows_of(self, rank: int) -> dict[str, Floats]:
        from mpi4py import MPI

        if MPI.Is_finalized():
            raise ValueError(
                "this solution's fields are on its ranks: use them before MPI.Finalize"
            )
        rows = np.empty((int((self._owners == rank).sum()), self._ends[-1]))
        self._window.Lock(rank, MPI.LOCK_SHARED)
        self._window.Get(rows, rank)
        self._window.Unlock(rank)
        parts = zip(self._shapes.items(), np.hsplit(rows, self._ends[:-1]), strict=True)
        return {name: values.reshape(len(rows), *shape) for (name, shape), values in parts}


def _swept(ranks: Ranks) -> list[tuple[Any, Any]]:
    """The communicator's windows with their tables, after freeing those that are done with."""
    if (windows := ranks.comm.Get_attr(_key())) is None:
        ranks.comm.Set_attr(_key(), windows := [])
    needed = ranks.sums(np.array([table() is not None for _, table in windows], float))
    for place in np.flatnonzero(needed == 0)[::-1]:
        windows.pop(place)[0].Free()
    return windows


@cache
def _key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval()
