"""The record of an adaptive run: its history, its progress, and its end at `max_cells`."""

import math
from collections.abc import Callable

from meshing import Mesh
from viscoplastic.adaptive.metric import Demand
from viscoplastic.adaptive.sequence import Meshes
from viscoplastic.progress import Progress
from viscoplastic.single import ConvergenceError, amended
from viscoplastic.solution import Solution


class Course:
    """Follows the solutions from mesh to mesh."""

    def __init__(self, accuracy: float, meshes: Meshes, shown: Progress) -> None:
        self._accuracy, self._meshes, self._shown = accuracy, meshes, shown
        self._history: list[dict[str, float]] = []
        self._last: Solution

    def record(
        self,
        solution: Solution,
        error: float,
        figures: dict[str, float],
        notes: list[str] | None = None,
    ) -> Solution:
        """Add a solution to the history, and return it with its error, history and notes."""
        cells, steps, seconds = len(solution.mesh.cells), solution.iterations, self._shown.seconds
        entry = {"cells": cells, "steps": steps, "seconds": seconds, "error": error}
        self._history.append(entry | figures)
        words = "".join(f", {key.replace('_', ' ')} {value:.6g}" for key, value in figures.items())
        words += f", error {error:.1e}" if math.isfinite(error) else ""
        self._shown.done(f"mesh {len(self._history)}: {cells:,} cells, {steps} steps{words}")
        notes = [*solution.notes, *(notes or []), *self._meshes.notes]
        self._last = amended(
            solution, error=error, history=list(self._history), notes=notes, seconds=seconds
        )
        return self._last

    def next_mesh(self, demand: Callable[[], Demand]) -> Mesh:
        """The mesh after the last one. If there is no room for it, raise with the last solution."""
        best = self._last
        if (mesh := self._meshes.after(best.mesh, demand)) is not None:
            return mesh
        reached = "too few meshes fit to estimate the error"
        if best.error is not None and math.isfinite(best.error):
            reached = f"the error is about {best.error:.1e}"
        factor = self._history[-1].get("factor")
        reached += "" if factor is None else f", and the critical factor is {factor:.6g}"
        raise ConvergenceError(
            f"the accuracy {self._accuracy:g} was not reached within max_cells = "
            f"{self._meshes.most:,}: on {len(best.mesh.cells):,} cells {reached}. Raise max_cells, "
            "or ask for less. This error's `solution` is the best one found.",
            best,
        )
