"""`Run`: a flow in time, with the methods that draw it and write it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from viscoplastic.transient.histories import Histories


class Run(Histories):
    """A flow in time, from `simulate` or `load`. Printing it gives a short summary.

    Each history is an array with an entry or a row for each of the `times`.

    Attributes:
        times: the time after each step.
        last: the solution at the last time.
        stopped_at: the time from which nothing moves, or None.
        notes: what you should know about this run, in sentences.
    """

    again: Callable[[Sequence[float]], Run] | None = None  # runs it anew, keeping other times
    seconds = 0.0

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "again"}
