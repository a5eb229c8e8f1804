"""Arrays on the cells that stay with their ranks, and that any one rank can fetch alone.

A script may look at a solution on its first rank only, while the others go on or end. So the rows
lie in a window of MPI's, which needs no call from their owner. A window can only be freed by all
ranks together. Each new table does that for those which no rank can reach any more. If a script
calls `MPI.Finalize` itself, each rank first fetches all the tables that it can still reach.
"""

import weakref
from functools import cache
from typing import Any

import numpy as np

from ssn.cluster.library import petsc
from vpcore.arrays import Floats, Ints
from vpcore.ranks import Ranks

# This process's windows in the order of their making, each with its processes and its table.
_windows: list[tuple[Any, frozenset[int], "weakref.ref[Table]"]] = []


class Table:
    """`arrays` has this rank's rows, and `owners` the rank of every row. All ranks make it."""

    def __init__(self, ranks: Ranks, owners: Ints, arrays: dict[str, Floats]) -> None:
        from mpi4py import MPI

        self._rank, self._owners = ranks.rank, owners
        self._shapes = {name: values.shape[1:] for name, values in arrays.items()}
        self._ends = np.cumsum([values[0].size for values in arrays.values()])
        self._fetched: list[Floats] = []  # each rank's rows, once the window has closed
        count = int((owners == ranks.rank).sum())
        _free_unreachable(ranks)
        self._window = MPI.Win.Allocate(8 * count * int(self._ends[-1]), 8, comm=ranks.comm)
        _close_at_finalize()
        _windows.append((self._window, _members(ranks), weakref.ref(self)))
        memory: Any = self._window.tomemory()
        rows = np.frombuffer(memory, count=count * self._ends[-1])
        self._window.Lock(ranks.rank)
        columns = [values.reshape(count, -1) for values in arrays.values()]
        np.concatenate(columns, axis=1, out=rows.reshape(count, -1))
        self._window.Unlock(ranks.rank)
        ranks.each()

    def own(self) -> dict[str, Floats]:
        """This rank's rows."""
        return self._by_name(self._rows_of(self._rank))

    def whole(self) -> dict[str, Floats]:
        """All rows."""
        whole: dict[str, Floats] = {
            name: np.empty((len(self._owners), *shape)) for name, shape in self._shapes.items()
        }
        for rank in range(self._owners.max() + 1):
            for name, values in self._by_name(self._rows_of(rank)).items():
                whole[name][self._owners == rank] = values
        return whole

    def close(self) -> None:
        """Fetch all rows now, as the window is about to go."""
        self._fetched = [self._rows_of(rank) for rank in range(self._owners.max() + 1)]

    def _rows_of(self, rank: int) -> Floats:
        from mpi4py import MPI

        if self._fetched:
            return self._fetched[rank]
        rows = np.empty((int((self._owners == rank).sum()), self._ends[-1]))
        self._window.Lock(rank, MPI.LOCK_SHARED)
        self._window.Get(rows, rank)
        self._window.Unlock(rank)
        return rows

    def _by_name(self, rows: Floats) -> dict[str, Floats]:
        parts = zip(self._shapes.items(), np.hsplit(rows, self._ends[:-1]), strict=True)
        return {name: values.reshape(len(rows), *shape) for (name, shape), values in parts}


def has_windows(ranks: Ranks) -> bool:
    """Whether MPI can make a window. Between machines, some installations cannot."""
    from mpi4py import MPI

    ranks.each()
    try:
        MPI.Win.Allocate(8, 8, comm=ranks.comm).Free()
    except MPI.Exception:
        return bool(ranks.each(False).all())
    return bool(ranks.each(True).all())


def _free_unreachable(ranks: Ranks) -> None:
    """Free the windows of these same processes whose tables are gone on all of them."""
    members = _members(ranks)
    own = [entry for entry in _windows if entry[1] == members]
    needed = ranks.sums(np.array([table() is not None for *_, table in own], float))
    for entry, count in zip(own, needed, strict=True):
        if not count:
            _windows[:] = [other for other in _windows if other is not entry]
            entry[0].Free()


def _members(ranks: Ranks) -> frozenset[int]:
    """The ranks' numbers among all processes, which are the same in a copy of the communicator."""
    from mpi4py import MPI

    return frozenset(ranks.lists(MPI.COMM_WORLD.Get_rank()))


@cache
def _close_at_finalize() -> None:
    """`MPI.Finalize` begins by deleting the attributes of COMM_SELF, while ranks can still talk."""
    from mpi4py import MPI

    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=_close_all), True)


def _close_all(*arguments: Any) -> None:
    while _windows:
        window, _, reference = _windows.pop(0)
        if table := reference():
            table.close()
        window.Free()
    petsc()._finalize()  # at exit it would call MPI, and abort the script
