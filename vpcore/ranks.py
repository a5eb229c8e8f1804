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
from vpcore.arrays import Floats

INSTALL = (
    "needs the packages mpi4py and petsc4py, and a PETSc that has MUMPS. The manual's page "
    '"Many machines" has the recipe to install them.'
)
# What Open MPI, MPICH and Slurm's srun tell each process that they start
_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS")
_RANKS = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "SLURM_PROCID")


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
    def launched(cls) -> "Ranks":
        """The ranks that mpirun has started, if it has started several."""
        if launch_size() < 2:
            return cls()
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError):
            raise ValueError(f"a run on several ranks {INSTALL}") from None
        return cls(MPI.COMM_WORLD)

    def each(self, value: float = 0.0) -> Floats:
        """One number from every rank. Call it before other collective work, to hear of errors."""
        return self._exchange(value, None)

    def sums(self, values: Floats) -> Floats:
        """The sums over the ranks of an array of numbers."""
        self.each()
        return values if self.comm is None else np.sum(self.comm.allgather(values), axis=0)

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


def launch_size() -> int:
    """How many processes were started together with this one, by mpirun or srun."""
    sizes = (os.environ.get(name, "") for name in _SIZES)
    return next((int(size) for size in sizes if size.isdecimal()), 1)


def is_first() -> bool:
    """Whether this process is alone, or is the first of those that were started together."""
    return launch_size() < 2 or next((os.environ[n] for n in _RANKS if n in os.environ), "0") == "0"


def _portable(error: Exception | None) -> Exception | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:  # a user's own class may not survive the journey
        return RuntimeError(f"{type(error).__name__}: {error}")
