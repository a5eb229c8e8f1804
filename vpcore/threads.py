"""Threads for the kernels.

The kernels release the GIL and run on a plain thread pool. Numba's own parallel loops would
bring an OpenMP runtime that does not survive `fork`.
"""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import numpy as np

from vpcore import checks
from vpcore.arrays import Ints

_LEAST_SHARE = 512  # items that are worth a thread
_chosen: int | None = None


def set_threads(count: int | None) -> None:
    """Set how many threads this process's solves use.

    `None` restores the default: `OMP_NUM_THREADS` if it is set, or else every available core.
    """
    global _chosen
    _chosen = None if count is None else checks.count("the number of threads", count)


def thread_count() -> int:
    """How many threads a solve uses."""
    if _chosen is not None:
        return _chosen
    setting = os.environ.get("OMP_NUM_THREADS", "")
    if setting.isdecimal() and int(setting) > 0:
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def shares(items: Ints) -> list[Ints]:
    """Consecutive runs of `items`, one for each thread."""
    count = min(thread_count(), len(items) // _LEAST_SHARE)
    return np.array_split(items, count) if count > 1 else [items]


def run(kernel: Callable[..., None], jobs: Sequence[Any], *arguments: Any) -> None:
    """Call `kernel(job, *arguments)` for all jobs side by side, and wait for them."""
    others = [_pool(os.getpid(), len(jobs) - 1).submit(kernel, j, *arguments) for j in jobs[1:]]
    kernel(jobs[0], *arguments)
    for other in others:
        other.result()


@cache
def _pool(process: int, workers: int) -> ThreadPoolExecutor:
    """A forked child has none of its parent's threads, so each `process` gets its own pool."""
    return ThreadPoolExecutor(workers, thread_name_prefix="viscoplastic")
