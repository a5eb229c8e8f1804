"""The command line. The exit status is 0 for success, 1 for a failure, and 2 for bad input."""

import argparse
import io
import logging
import os
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from pathlib import Path

import viscoplastic
from afw.spaces import SCHEMES
from viscoplastic.cases import CASES, Case
from viscoplastic.single import ConvergenceError
from vpcore import checks


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    if getattr(arguments, "verbose", False):
        logging.basicConfig(format="%(message)s")
        logging.getLogger("viscoplastic").setLevel(logging.INFO)
    try:
        return _interruptible(lambda: arguments.command(arguments))
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory: use a coarser mesh'}", file=sys.stderr)
        return 2


def _interruptible(work: Callable[[], int]) -> int:
    """Python hears Ctrl-C only between calls, and one factorisation can take minutes."""
    outcome: Future[int] = Future()

    def worker() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=worker, daemon=True).start()
        while not outcome.done():
            wait([outcome], timeout=0.1)
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr, flush=True)
        os._exit(130)
    return outcome.result()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("viscoplastic", description=viscoplastic.__doc__)
    parser.add_argument("--version", action="version", version=viscoplastic.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], int]) -> Callable[..., object]:
        words = function.__doc__
        sub = commands.add_parser(function.__name__, help=words, description=words)
        sub.set_defaults(command=function)
        return sub.add_argument

    option = command(run)
    option("case", metavar="CASE", help=f"a TOML file, or one of {', '.join(CASES)}")
    option("-o", "--output", metavar="DIR", help="where to write (default: CASE-results)")
    option("-n", "--size", type=int, metavar="N", help="squares across a built-in case's mesh")
    option("--degree", type=int, choices=(0, 1), help="instead of the case's degree")
    option("--scheme", choices=SCHEMES, help="instead of the case's scheme")
    option("-v", "--verbose", action="store_true", help="log every step")

    option = command(element)
    option("matrices", nargs="*", metavar="MATRIX", help="which to print (default: all)")
    option("--dim", type=int, choices=(2, 3), default=2, help="triangle or tetrahedron")
    option("--degree", type=int, choices=(0, 1), default=0, help="k")
    option("--scheme", choices=SCHEMES, default=SCHEMES[0])
    option("--vertices", metavar='"0,0 2,0 0,1"', help="the cell (default: the reference cell)")
    bingham = "law='bingham', yield_stress=1, viscosity=1"
    option("--fluid", default=bingham, help="for the nonlinear ones (default: %(default)s)")
    option("--velocity", metavar='"y, 0"', help="their state (default: simple shear)")
    option("--gamma", type=float, default=1e3, help="their regularisation (default: 1000)")
    option("--latex", action="store_true", help="print LaTeX arrays")
    option("--pictures", metavar="DIR", help="also draw the basis and the Jacobian's pattern")

    command(verify)

    option = command(reproduce)
    option("--quick", action="store_true", help="use coarse meshes")
    option("-o", "--output", metavar="DIR", default="paper-results", help="where to write")
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Solve a case, and write a summary, a picture and a ParaView file."""
    from viscoplastic.cases.report import describe, summary, write_results

    case, status = _case(arguments.case, arguments.size), 0
    changes = {key: getattr(arguments, key) for key in ("degree", "scheme")}
    folder = _folder(arguments.output or f"{Path(arguments.case).stem}-results")
    try:
        solution = case.solve(**{k: value for k, value in changes.items() if value is not None})
    except ConvergenceError as error:
        print(f"error: {error}", file=sys.stderr)
        solution, status = error.solution, 1
    numbers = summary(solution)
    names = write_results(solution, numbers, folder)
    print(f"{describe(solution, numbers)}\n\nWrote {', '.join(names)} in {folder}")
    return status


def element(arguments: argparse.Namespace) -> int:
    """Print the element's degrees of freedom and matrices."""
    from afw import Element
    from viscoplastic.teaching import listing

    chosen = Element(arguments.dim, arguments.degree, arguments.scheme)
    vertices = listing.parse_vertices(arguments.vertices)
    state = (arguments.fluid, arguments.velocity, arguments.gamma)
    tables = listing.tables(chosen, vertices, arguments.matrices, *state)
    if arguments.pictures:
        from viscoplastic.teaching.pictures import write_pictures

        write_pictures(chosen, vertices, _folder(arguments.pictures))
    if arguments.latex:
        print("\n\n".join(f"% {table.title}\n{table.latex()}" for table in tables))
    else:
        print(*([] if arguments.matrices else [listing.dofs(chosen)]), *tables, sep="\n\n")
    return 0


def verify(arguments: argparse.Namespace) -> int:
    """Check the element and the solver against mathematics."""
    from viscoplastic.teaching.verification import run_checks

    return 0 if run_checks(lambda line: print(line, flush=True)) else 1


def reproduce(arguments: argparse.Namespace) -> int:
    """Redo the paper's experiments, and write figures and a table of both results."""
    from viscoplastic.teaching.paper import run_experiments

    try:
        run_experiments(_folder(arguments.output), arguments.quick, lambda s: print(s, flush=True))
    except ConvergenceError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    return 0


def _case(name: str, size: int | None) -> Case:
    from viscoplastic.cases.casefile import read_case

    if name in CASES:
        return CASES[name]() if size is None else CASES[name](checks.count("--size", size))
    if not Path(name).suffix and not Path(name).exists():
        raise ValueError(f"{checks.unknown('case', name, CASES)} Or name a TOML file.")
    if size is not None:
        raise ValueError("--size is for the built-in cases: a case file states its own mesh")
    return read_case(name)


def _folder(name: str) -> Path:
    """Make the output folder now, so that a long solve is not lost for want of it."""
    folder = Path(name).expanduser()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ValueError(
            f"cannot write in {folder} ({error.strerror}): choose another folder"
        ) from None
    return folder
