"""The history of an adaptive run: its record, its progress, and its end at `max_cells`."""

import math
from typing import Any

from viscoplastic.progress import Progress
from viscoplastic.single import ConvergenceError, amended
from viscoplastic.solution import Solution


class History:
    """Follows the solutions from mesh to mesh."""

    def __init__(self, shown: Progress) -> None:
        self._shown = shown
        self._entries: list[dict[str, float]] = []

    def recorded(
        self, solution: Solution, error: float, figures: dict[str, float], **record: Any
    ) -> Solution:
        """Add a solution, and return it with its error, its history and more for its `record`."""
        cells, steps, seconds = len(solution.mesh.cells), solution.iterations, self._shown.seconds
        entry = {"cells": cells, "steps": steps, "seconds": seconds, "error": error}
        self._entries.append(entry | figures)
        words = "".join(f", {key.replace('_', ' ')} {value:.6g}" for key, value in figures.items())
        words += f", error {error:.1e}" if math.isfinite(error) else ""
        self._shown.done(f"mesh {len(self._entries)}: {cells:,} cells, {steps} steps{words}")
        history = list(self._entries)
        return amended(solution, error=error, history=history, seconds=seconds, **record)


def out_of_cells(best: Solution, accuracy: float, max_cells: int) -> ConvergenceError:
    """The error for a run that has no room for another mesh."""
    reached = "too few meshes fit to estimate the error"
    if best.error is not None and math.isfinite(best.error):
        reached = f"the error is about {best.error:.1e}"
        if best.error <= accuracy:
            reached += ", but the earlier meshes do not yet bear that out"
    if (factor := best.history[-1].get("factor")) is not None:
        reached += f", and the critical factor is {factor:.6g}"
    return ConvergenceError(
        f"the accuracy {accuracy:g} was not reached within max_cells = {max_cells:,}: on "
        f"{len(best.mesh.cells):,} cells {reached}. Raise max_cells, or ask for less. This error's "
        "`solution` is the best one found.",
        best,
    )
