"""What a run notes of a fluid whose shape changes: its extents, and some frames for a film."""

from viscoplastic.problem import Problem
from viscoplastic.solution import Solution
from viscoplastic.surfaces.extents import extents
from viscoplastic.transient.run import frame_count


class Watch:
    """The steps follow the motion, so every so many of them make a better film than even times."""

    def __init__(self, problem: Problem, start: float, first: Solution) -> None:
        self._problem, self._frames = problem, [(start, first)]
        self._steps, self._every = 0, 1

    def seen(self, time: float, solution: Solution) -> dict[str, float]:
        """Look at the flow after a step, and return its extents."""
        self._steps += 1
        if self._steps % self._every == 0:
            self._frames.append((time, solution))
        if len(self._frames) > 1.5 * frame_count(len(solution.mesh.cells), 2):
            self._frames, self._every = self._frames[::2], 2 * self._every
        return extents(self._problem, solution)

    def reel(self, end: float, last: Solution) -> dict[float, Solution]:
        """The frames up to the last one."""
        return {time: flow for time, flow in self._frames if time < end} | {end: last}
