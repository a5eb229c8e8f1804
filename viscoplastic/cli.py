"""The command line. The exit status is 0 for success, 1 for a failure, and 2 for bad input."""

import argparse
import io
import logging
import multiprocessing
import os
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait

import viscoplastic
from afw.spaces import SCHEMES
from viscoplastic.cases import CASES
from viscoplastic.commands import measuring, slumping, solving, sweeping, teaching
from viscoplastic.rheometry.fitting import PARAMETERS
from vpcore import atomic
from vpcore.ranks import Ranks

_EXIT_DELAY = 2.0  # seconds
Outcome = int | Callable[[], int]  # of a command: its exit status, or the rest of its work


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    arguments.ranks = Ranks()
    try:
        arguments.ranks = Ranks.launched(arguments.mpi)
        logger = logging.getLogger("viscoplastic")
        if arguments.ranks.rank > 0:  # all ranks have the same to say
            logger.setLevel(logging.CRITICAL)
        elif getattr(arguments, "verbose", False):
            logging.basicConfig(format="%(message)s")
            logger.setLevel(logging.INFO)
        if arguments.ranks.size > 1:  # MPI is called from the main thread, and mpirun hears Ctrl-C
            if arguments.command is not solving.run:
                raise ValueError(
                    "only `run` works across ranks: start this command without mpirun, or add "
                    "--no-mpi to let each process run alone"
                )
            rest = solving.run(arguments)
            return rest() if callable(rest) else rest
        return _interruptible(lambda: arguments.command(arguments))
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError, MemoryError) as error:
        if arguments.ranks.rank == 0:
            words = str(error) or "out of memory: use a coarser mesh"
            print(f"error: {words}", file=sys.stderr, flush=True)
        else:  # mpirun kills every rank once one has ended, so let the first speak before that
            time.sleep(_EXIT_DELAY)
        return 2


def _interruptible(work: Callable[[], Outcome]) -> int:
    """Python hears Ctrl-C only between calls, and one factorisation can take minutes.

    So the work gets a thread of its own. What it hands back to be done stays on this one, where it
    hears Ctrl-C itself.
    """
    outcome: Future[Outcome] = Future()

    def worker() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    try:
        threading.Thread(target=worker, daemon=True).start()
        while not outcome.done():
            wait([outcome], timeout=0.1)
        rest = outcome.result()
        return rest() if callable(rest) else rest
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr, flush=True)
        for child in multiprocessing.active_children():
            child.kill()
        atomic.abandon()
        os._exit(130)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("viscoplastic", description=viscoplastic.__doc__)
    parser.add_argument("--version", action="version", version=viscoplastic.__version__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], Outcome]) -> Callable[..., object]:
        name = function.__name__.replace("_", "-")
        sub = commands.add_parser(name, help=function.__doc__, description=function.__doc__)
        sub.set_defaults(command=function)
        words = (
            "whether the processes that start together are MPI ranks (default: if MPI starts them)"
        )
        sub.add_argument("--mpi", action=argparse.BooleanOptionalAction, help=words)
        return sub.add_argument

    for add_options in (_solving_options, _study_options, _slump_options, _teaching_options):
        add_options(command)
    return parser


def _solving_options(command: Callable[..., Callable[..., object]]) -> None:
    run, critical = command(solving.run), command(solving.critical_load)
    for option, ending in ((run, "results"), (critical, "critical-results")):
        option("case", metavar="CASE", help=f"a TOML file, or one of {', '.join(CASES)}")
        option("-o", "--output", metavar="DIR", help=f"where to write (default: CASE-{ending})")
        option("-n", "--size", type=int, metavar="N", help="squares across a built-in case's mesh")
        option("--accuracy", type=float, help="adapt the mesh to this relative error, as in 1e-3")
        option("--max-cells", type=int, metavar="N", help="the most cells that adapting may use")
        option("--degree", type=int, choices=(0, 1), help="instead of the case's degree")
        option("-v", "--verbose", action="store_true", help="log every step")
    run("--scheme", choices=SCHEMES, help="instead of the case's scheme")
    words = "the loads that grow: boundary names, or body_force (default: all)"
    critical("--vary", action="extend", nargs="+", metavar="LOAD", help=words)


def _study_options(command: Callable[..., Callable[..., object]]) -> None:
    option = command(sweeping.sweep)
    option("case", metavar="CASE", help="a TOML file")
    words = "a dotted key of the case and its values, as in fluid.yield_stress=1,2,5"
    option("--vary", action="extend", nargs="+", required=True, metavar="KEY=V1,V2", help=words)
    option("-o", "--output", metavar="DIR", help="where to write (default: CASE-sweep-results)")
    option("--accuracy", type=float, help="adapt the mesh to this relative error, as in 1e-3")
    option("--degree", type=int, choices=(0, 1), help="instead of the case's degree")
    option("-j", "--jobs", type=int, metavar="N", help="points at a time (default: one per core)")
    option("--plot", metavar="COLUMN", help="the column to draw, as in flow_rate.outlet")

    option = command(measuring.fit)
    option("file", metavar="FILE", help="a rheometer's export or a table, as text or a workbook")
    words = f"one of {', '.join(PARAMETERS)} (default: %(default)s)"
    option("--law", default="herschel-bulkley", help=words)
    option("--sample", help="which of the file's curves to fit, by its name or its number")
    for end, side in (("min", "below"), ("max", "above")):
        words = f"a window of shear rates: leave out the points {side} this one, in 1/s"
        option(f"--{end}-rate", f"--{end}_rate", metavar="RATE", help=words)
    option("--plot", metavar="FILE", help="also draw the fit, as in fit.png")
    for kind, units in (("rate", "1/s or rpm"), ("stress", "mPa or dial")):
        words = f"the column of the shear {kind}, by its heading or its number"
        option(f"--{kind}-column", f"--{kind}_column", metavar="COLUMN", help=words)
        option(f"--{kind}-unit", f"--{kind}_unit", metavar="UNIT", help=f"its unit, as in {units}")
    option("--decimal", choices=(".", ","), help="the decimal mark")


def _slump_options(command: Callable[..., Callable[..., object]]) -> None:
    option = command(slumping.slump)
    words = "abrams (the default), mortar, hagermann, or a cylinder or a cone of any size"
    option("--mould", "--mold", metavar="NAME", help=words)
    for size in ("height", "diameter"):
        option(f"--{size}", metavar="LENGTH", help='of a cylinder or a cone, as in "100 mm"')
    option("--top-diameter", metavar="LENGTH", help="of a cone")
    words = 'any round mould, by the corners of its side, as in "100,0 50,300 mm"'
    option("--outline", metavar='"R,Z ..."', help=words)
    option("--density", required=True, help="in kg/m^3. Any number may have a unit, or is in SI")
    option("--yield-stress", metavar="STRESS", help="find the slump and the spread of this fluid")
    option("--fluid", metavar="FILE", help="the same for a TOML file's [fluid], or a flow curve")
    option("--slump", metavar="LENGTH", help="find the yield stress from the top's measured drop")
    option("--spread", metavar="LENGTH", help="or from the measured diameter")
    words = "of that measurement (default: 5 mm of slump or 10 mm of spread in 300 mm of mould)"
    option("--error", metavar="LENGTH", help=words)
    option("--viscosity", help="the plastic one, which shows whether inertia matters")
    option("--consistency", metavar="K", help="instead, that of a Herschel-Bulkley fluid")
    option("--flow-index", metavar="N", help="and its flow index")
    option("--inertia", action="store_true", help="include it, as if the mould were lifted at once")
    option("--grain-size", metavar="LENGTH", help="for a warning (default: usual for the mould)")
    option("--surface-tension", default="0.07", metavar="N/M", help="for a warning (default: 0.07)")
    option("--gravity", default="9.81", metavar="G", help="(default: 9.81)")
    option("--accuracy", type=float, default=1e-2, help="of height and spread (default: 0.01)")
    option("-o", "--output", metavar="DIR", help="also write a film, a picture and the numbers")


def _teaching_options(command: Callable[..., Callable[..., object]]) -> None:
    option = command(teaching.element)
    option("matrices", nargs="*", metavar="MATRIX", help="which to print (default: all)")
    option("--dim", type=int, choices=(2, 3), default=2, help="triangle or tetrahedron")
    option("--degree", type=int, choices=(0, 1), default=0, help="the degree k")
    option("--scheme", choices=SCHEMES, default=SCHEMES[0])
    option("--vertices", metavar='"0,0 2,0 0,1"', help="the cell (default: the reference cell)")
    bingham = "law='bingham', yield_stress=1, viscosity=1"
    option("--fluid", default=bingham, help="for the nonlinear ones (default: %(default)s)")
    option("--velocity", metavar='"y, 0"', help="their state (default: simple shear)")
    option("--gamma", type=float, default=1e3, help="their regularisation (default: 1000)")
    option("--latex", action="store_true", help="print LaTeX arrays")
    option("--pictures", metavar="DIR", help="also draw the basis and the Jacobian's pattern")

    command(teaching.verify)

    option = command(teaching.reproduce)
    option("--quick", action="store_true", help="use coarse meshes")
    option("-o", "--output", metavar="DIR", default="paper-results", help="where to write")
