"""The commands that solve one case: `run` and `critical-load`."""

import argparse
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from viscoplastic.adaptive import critical
from viscoplastic.cases import CASES, Case
from viscoplastic.single import ConvergenceError, amended
from viscoplastic.solution import Solution
from vpcore import checks
from vpcore.ranks import Ranks


def run(arguments: argparse.Namespace) -> int | Callable[[], int]:
    """Solve a case or follow it in time, and write a summary, pictures and files for ParaView."""
    ranks: Ranks = arguments.ranks
    with ranks.together():
        case = _case(arguments.case, arguments.size)
        folder = output_folder(arguments.output or f"{Path(arguments.case).stem}-results")
    changes = given(arguments, "degree", "scheme", "accuracy", "max_cells")
    if case.time_options is not None:
        from viscoplastic.commands.simulating import simulate_case

        for flag in sorted(changes.keys() & {"scheme", "max_cells"}):
            words = "is for steady flows only, and this case has a [time] table"
            raise ValueError(f"--{flag.replace('_', '-')} {words}")
        return partial(simulate_case, case, changes, folder, ranks)
    try:
        solution, status = case.solve(**changes, comm=ranks.comm), 0
    except ConvergenceError as error:
        ranks.once(partial(print, f"error: {error}", file=sys.stderr))
        solution, status = error.solution, 1
    ranks.once(lambda: _report(amended(solution), folder, {}))
    return status


def critical_load(arguments: argparse.Namespace) -> int:
    """Find the factor by which a case's loads must grow before anything flows."""
    case = _case(arguments.case, arguments.size)
    folder = output_folder(arguments.output or f"{Path(arguments.case).stem}-critical-results")
    options = case.limit_options | given(arguments, "accuracy", "max_cells", "vary", "degree")
    try:
        limit = critical.critical_load(case.problem, **options)
    except ConvergenceError as error:
        print(f"error: {error}", file=sys.stderr)
        _report(error.solution, folder, {"converged": False})
        return 1
    print(f"{limit.verdict}\n")
    numbers = {"factor": limit.factor, "error": limit.error, "verdict": limit.verdict}
    _report(limit.solution, folder, numbers)
    return 0


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options `names` that the user gave."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def output_folder(name: str) -> Path:
    """Make the output folder now, so that a long solve is not lost for want of it."""
    folder = Path(name).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        words = f"cannot write in {folder} ({error.strerror}): choose another folder"
        raise ValueError(words) from None
    return folder


def _report(solution: Solution, folder: Path, more: dict[str, Any]) -> None:
    """Write the files and print the results, which are printed even if the disk is full."""
    from viscoplastic.cases.report import describe, summary, write_results

    words = describe(solution)
    try:
        names = write_results(solution, summary(solution) | more, folder)
    except OSError as error:
        print(words)
        raise OSError(f"nothing was written in {folder}, whose old files stay: {error}") from None
    print(f"{words}\n\nWrote {', '.join(names)} in {folder}")


def _case(name: str, size: int | None) -> Case:
    from viscoplastic.cases.casefile import read_case

    if name in CASES:
        return CASES[name]() if size is None else CASES[name](checks.count("--size", size))
    if not Path(name).suffix and not Path(name).exists():
        raise ValueError(f"{checks.unknown('case', name, CASES)} Or name a TOML file.")
    if size is not None:
        raise ValueError("--size is for the built-in cases: a case file states its own mesh")
    return read_case(name)
