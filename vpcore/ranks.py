"""The processes of an MPI run, and how they stay in step when one of them fails.

Every exchange of ours is the same small gather, which also carries a flag for failure. A rank that
fails joins the others at their next exchange with the flag set, and then all raise its error.
"""

import os
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from vpcore import checks
from vpcore.arrays import Floats, Ints

INSTALL = (
    "needs the packages mpi4py and petsc4py, and a PETSc that has MUMPS. The manual's page "
    '"Many machines" has the recipe to install them.'
)
# What the launchers of Open MPI, MPICH and MVAPICH tell each process
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")


class Ranks:
    """An MPI communicator, or with None a process on its own."""

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Allgather"):
            raise ValueError(
                f"comm must be a communicator such as MPI.COMM_WORLD, got {checks.brief(comm)}. "
                f"A solve on several ranks {INSTALL}"
            )
        self.comm = comm
        self._shared: BaseException | None = None  # the last error that all ranks have heard of
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()

    @classmethod
    def launched(cls, mpi: bool | None = None) -> "Ranks":
        """The ranks of the MPI launch, if there is one. `mpi` overrules the guess that there is."""
        if not (_is_mpi_launch() if mpi is None else mpi):
            return cls()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise ValueError(
                f"a run on several ranks {INSTALL} If each process should run alone, add --no-mpi."
            ) from None
        return cls(MPI.COMM_WORLD if MPI.COMM_WORLD.Get_size() > 1 else None)

    def each(self, value: float = 0.0) -> Floats:
        """One number from every rank. Call it before other collective work, to hear of errors."""
        return self._exchange(value, None)

    def sums(self, values: Floats) -> Floats:
        """The sums over the ranks of an array of numbers."""
        self.each()
        return values if self.comm is None else np.sum(self.comm.allgather(values), axis=0)

    def lists(self, value: Any) -> list[Any]:
        """Any object from every rank."""
        self.each()
        return [value] if self.comm is None else list(self.comm.allgather(value))

    def at_first(self, value: Any) -> list[Any] | None:
        """The same for the first rank alone. The others get None."""
        self.each()
        return [value] if self.comm is None else self.comm.gather(value)

    def of_first(self, value: Any) -> Any:
        """The first rank's object."""
        self.each()
        return value if self.comm is None else self.comm.bcast(value)

    def reduce(self, values: Ints, operation: str) -> None:
        """Combine all ranks' arrays in place, by the operation that MPI names so."""
        from mpi4py import MPI

        self.each()
        self.comm.Allreduce(MPI.IN_PLACE, values, getattr(MPI, operation))

    @contextmanager
    def together(self) -> Iterator[None]:
        """A stretch of work after which all ranks go on, or all raise the same error."""
        try:
            yield
        except Exception as error:
            if self.comm is None or error is self._shared:
                raise
            self._exchange(0.0, error)
        self.each()

    def once(self, work: Callable[[], object]) -> None:
        """Let the first rank do some work, such as writing a file, while the others wait."""
        with self.together():
            if self.rank == 0:
                work()

    def _exchange(self, value: float, error: Exception | None) -> Floats:
        table = np.array([[value, error is not None]] * self.size, float)
        if self.comm is not None:
            self.comm.Allgather(table[0].copy(), table)
        if not table[:, 1].any():
            return table[:, 0]
        first = int(table[:, 1].argmax())
        heard = self.comm.bcast(_portable(error), root=first)
        self._shared = error if error is not None and self.rank == first else heard
        raise self._shared


def _is_mpi_launch() -> bool:
    """Whether several processes were started with the means to reach each other.

    Slurm's count of tasks alone does not say so, since srun starts independent tasks too.
    """
    names = (*_SIZES, "SLURM_STEP_NUM_TASKS") if "PMIX_RANK" in os.environ else _SIZES
    sizes = (os.environ.get(name, "") for name in names)
    return next((int(size) for size in sizes if size.isdecimal()), 1) > 1


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:  # a user's own class may not survive the journey
        return RuntimeError(f"{type(error).__name__}: {error}")
