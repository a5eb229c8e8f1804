"""`Run`: a flow in time, with the methods that draw it and write it."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from viscoplastic.files.storage import load as load_archive
from viscoplastic.solution import Solution
from viscoplastic.transient import storage, summary
from viscoplastic.transient.histories import Histories
from vpcore.atomic import check_place, replacing
from vpcore.ranks import Ranks
from vpcore.text import as_path

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger("viscoplastic")
_FRAMES = 40  # of a film whose times nobody has chosen
_FRAME_CELLS = 400_000  # in all of them together, counting a tetrahedron as four
_LEAST_FRAMES = 4
_SAME_FLOW = 0.05  # other steps change the top speed of a run by less than this share


class Run(Histories):
    """A flow in time, from `simulate` or `load`. Printing it gives a short summary.

    Each history is an array with an entry or a row for each of the `times`.

    Attributes:
        times: the time after each step.
        end: the last time.
        last: the solution at that time.
        stopped_at: the time from which nothing moves, or None.
        interrupted: whether Ctrl-C ended it early.
        errors: with a `FreeSurface`, the estimated relative errors of the last "height" and
            "spread". Otherwise it is None.
        notes: what you should know about this run, in sentences.
    """

    again: Callable[[Sequence[float]], Run] | None = None  # runs it anew, keeping other times
    reel: dict[float, Solution] | None = None  # the frames to show if none were kept
    ranks = Ranks()  # that computed it together, and that write its files once

    def __getstate__(self) -> dict[str, Any]:
        unsaved = ("again", "reel", "ranks")
        return {key: value for key, value in vars(self).items() if key not in unsaved}

    def __repr__(self) -> str:
        return summary.text(self)

    def _repr_html_(self) -> str:
        return summary.html(self)

    def plot(self) -> Figure:
        """Draw the histories that matter for this flow, and return the matplotlib figure.

        These are the flow rates and pressures at its ends, the loads on walls that move or stand in
        the stream, the motion of bodies, and the shares that slide and that have yielded.
        The times at which nothing moves are shaded.
        """
        from matplotlib import pyplot

        from viscoplastic.transient.graphs import draw_histories

        return draw_histories(self, pyplot.figure(layout="constrained"))

    def animate(
        self,
        path: str | PathLike[str],
        field: str = "velocity",
        *,
        true_shape: bool = False,
        **plane: Any,
    ) -> None:
        """Write a film as a `.gif` file: a field in colour, with the rigid zones hatched.

        Its frames are the solutions that were kept, and the last one. If none were kept, the run is
        computed once more to get them. The other arguments are those of `Solution.plot`.
        """
        from viscoplastic.pictures.film import pictures, write_film

        file = as_path(path)
        if file.suffix.lower() != ".gif":
            raise ValueError(f"animate makes .gif files, got {file.name!r}")
        if len(self.frames) < 2 and not ((self.reel or self.again) and len(self.times)):
            raise ValueError(
                "this run has only its last solution, which makes no film. List the times of the "
                "frames in simulate(..., keep=[...])."
            )

        def try_a_picture() -> None:
            check_place(file)
            next(pictures(self.frames, field, true_shape, plane))

        def film(frames: dict[float, Solution]) -> None:
            with replacing(file) as draft:
                write_film(frames, draft, field, true_shape, plane)

        if len(self.frames) < 2:  # a wrong argument should not cost a second run
            self.ranks.once(try_a_picture)
        self.ranks.once(partial(film, self._shown()))

    def write(self, path: str | PathLike[str]) -> None:
        """Write a series for ParaView as `.pvd`, or the histories as `.csv`.

        The series has the frames of `animate`, each in a numbered `.vtu` file beside it. The named
        boundaries go into a second series, whose name ends in `-boundaries`.
        """
        from viscoplastic.transient.export import write_series, write_table

        file = as_path(path)
        if file.suffix.lower() == ".csv":
            self.ranks.once(partial(write_table, self, file))
        elif file.suffix.lower() == ".pvd":
            self.ranks.once(partial(write_series, self._shown(), file))
        else:
            raise ValueError(
                f"write makes .pvd and .csv files, got {file.name!r}. For one time, use "
                "run.last.write, and to store the run for `load`, use `save`."
            )

    def save(self, path: str | PathLike[str]) -> None:
        """Store the histories and the solutions for `load`. An old file is replaced atomically."""
        self.ranks.once(partial(storage.save, self, path))

    def _shown(self) -> dict[float, Solution]:
        if len(self.frames) > 1 or not (self.reel or self.again) or not len(self.times):
            return self.frames
        if self.reel is None:
            logger.warning("no solutions were kept, so the run is computed again for its frames.")
            self.reel = computed_frames(self)
        return self.reel


def frame_count(cells: int, dim: int) -> int:
    """How many frames a film gets by default: fewer on a large mesh, to spare the memory."""
    return min(max(_FRAME_CELLS // (cells * 4 ** (dim - 2)), _LEAST_FRAMES), _FRAMES)


def computed_frames(run: Run) -> dict[float, Solution]:
    """Solutions at even times until the flow stops, from a second run, and the last solution."""
    assert run.again
    first, mesh = float(run.times[0]), run.last.mesh
    last = run.stopped_at if run.stopped_at is not None and run.stopped_at > first else run.end
    times = np.linspace(first, last, frame_count(len(mesh.cells), mesh.dim) + 1)
    second = run.again(times[:-1].tolist())
    if second.interrupted:
        raise KeyboardInterrupt
    peaks = run.top_speed.max(), second.top_speed.max()
    if np.ptp(peaks) > _SAME_FLOW * max(peaks):
        raise ValueError(
            "the frames are computed by a second run, but the problem's functions now give another "
            "flow. List the frames' times in simulate(..., keep=[...])."
        )
    return second.kept | {run.end: run.last}


def share(run: Run, ranks: Ranks) -> None:
    """Let the first of these ranks write the files of a run, and of its solutions."""
    run.ranks = ranks
    for flow in (run.frames | (run.reel or {})).values():
        flow.ranks = ranks


def joined(earlier: Run, later: Run) -> Run:
    """A run and its continuation as one. A history that one of them lacks is NaN there."""
    table = {}
    for key, values in (earlier.table | later.table).items():
        parts = [
            run.table.get(key, np.full((len(run.times), *values.shape[1:]), np.nan))
            for run in (earlier, later)
        ]
        table[key] = np.concatenate(parts)
    times, kept = np.concatenate([earlier.times, later.times]), earlier.kept | later.kept
    whole = Run(times, table, kept, later.last, later.stopped_at, later.notes, later.end)
    whole.seconds, whole.interrupted = earlier.seconds + later.seconds, later.interrupted
    whole.errors = later.errors
    return whole


def load(path: str | PathLike[str]) -> Any:
    """Read the `Solution` or the `Run` that its `save` wrote.

    It evaluates identically, and can be the `initial` of `solve` and `simulate`.

    Raises:
        ValueError: if the file is missing, damaged, or from a newer release.
    """
    return load_archive(path, Solution, {storage.FORMAT: partial(storage.run_from, Run)})
