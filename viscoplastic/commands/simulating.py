"""What `run` does with a case in time. However the steps end, what they have given is written."""

import math
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from viscoplastic.cases import Case
from viscoplastic.cases.report import FILM, SERIES, run_summary, write_results
from viscoplastic.cases.time_table import start_of
from viscoplastic.single import ConvergenceError
from viscoplastic.transient.run import Run, frame_count, joined, share
from vpcore.ranks import Ranks


def simulate_case(case: Case, changes: dict[str, Any], folder: Path, ranks: Ranks) -> int:
    """Follow the flow, write its files, and return the exit status."""
    assert case.time_options is not None
    options = {"keep": _frame_times(case)} | case.time_options | changes
    try:
        run = case.simulate(**options, comm=ranks.comm)
        status = 130 if run.interrupted else 0
    except (ConvergenceError, ValueError, MemoryError) as error:
        if (reached := getattr(error, "run", None)) is None:
            raise
        words = str(error).replace("This error's `run` has", "The files have") or "out of memory"
        ranks.once(partial(print, f"error: {words}", file=sys.stderr))
        run, status = reached, 1 if isinstance(error, ConvergenceError) else 2
    if status or "keep" in case.time_options or ranks.size > 1:
        run.again = None  # no second run for the sake of a film
    if "keep" in case.time_options:
        run.reel = None
    if isinstance(earlier := options.get("initial"), Run):
        run = joined(earlier, run)
    share(run, Ranks())  # the first rank writes as one process would
    ranks.once(partial(_report, run, status == 0, folder))
    return status


def _report(run: Run, converged: bool, folder: Path) -> None:
    """Print the results and write the files."""
    print(run, flush=True)
    numbers = run_summary(run) | {"converged": converged}
    try:
        names = write_results(run, numbers, folder)
    except OSError as error:
        raise OSError(f"nothing was written in {folder}, whose old files stay: {error}") from None
    print(f"\nWrote {', '.join(names)} in {folder}", flush=True)
    # These take long, so they come last: Ctrl-C now loses nothing else.
    if len(run.frames) > 1 or run.again or run.reel:
        run.write(folder / SERIES)
        run.animate(folder / FILM)
        print(f"Wrote the series {SERIES} and the film {FILM}")


def _frame_times(case: Case) -> list[float]:
    """Even times for the film, if the end is known. They keep to the steps if those are fixed."""
    assert case.time_options is not None
    start, mesh = start_of(case.time_options), case.problem.mesh
    span, step = case.time_options["until"] - start, case.time_options.get("step")
    if not 0 < span < math.inf:
        return []
    every = span / frame_count(len(mesh.cells), mesh.dim)
    if step:
        every = step * math.ceil(every / step - 1e-9)
    return (start + every * np.arange(1, math.ceil(span / every - 1e-9))).tolist()
