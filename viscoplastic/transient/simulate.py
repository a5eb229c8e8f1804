"""`simulate`: check the options, take the steps, and keep what they give."""

import logging
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afw.spaces import Spaces
from ssn.outcome import Control
from viscoplastic.adaptive import estimate
from viscoplastic.problem import Problem
from viscoplastic.progress import Progress
from viscoplastic.single import ConvergenceError, Options
from viscoplastic.solution import Solution
from viscoplastic.solver import check_for_ranks, check_initial, range_warnings
from viscoplastic.surfaces import extents
from viscoplastic.surfaces.condition import has_free_surface
from viscoplastic.surfaces.stepper import SurfaceStepper
from viscoplastic.transient.histories import Recorder
from viscoplastic.transient.run import Run, share
from viscoplastic.transient.stepper import FixedDomain, Stepper
from viscoplastic.transient.watch import Watch
from vpcore import checks
from vpcore.ranks import Ranks

logger = logging.getLogger("viscoplastic")
_MAX_ITERATIONS = 100  # in one step
_MAX_OPEN_STEPS = 5000  # without an end, a flow that has not settled by then never will
_MAX_STEPS = 10**7


def simulate(
    problem: Problem,
    until: float,
    *,
    initial: Solution | Run | None = None,
    accuracy: float = 1e-3,
    step: float | None = None,
    keep: ArrayLike = (),
    degree: int = 1,
    progress: bool | None = None,
    comm: Any = None,
) -> Run:
    """Follow a flow in time. Without a density, each instant is a creeping flow.

    Ctrl-C ends the run early: you get what has been computed, with a warning and a note.

    Args:
        problem: what to follow. Its data may depend on the time `t`.
        until: the time at which to end. `math.inf` runs until the flow is steady or at rest.
        initial: a solution on any mesh of the domain to start from at t = 0, or an earlier run to
            go on from at its last time. By default the fluid starts from rest.
        accuracy: the error in time to keep below, relative to each result's largest value. A fixed
            domain keeps the problem's mesh, whose own error comes on top. With a `FreeSurface`
            the meshes are made to suit it too, and it is for the height and the spread.
        step: the length of every step. By default they are chosen to suit the accuracy.
        keep: the times whose solutions `Run.at`, the film and the series for ParaView are to have.
        degree: the degree k of the element, 0 or 1.
        progress: whether to show progress, as for `solve`.
        comm: an MPI communicator, as for `solve`. Each rank gets the whole run, and all must call
            its `save`, `write` and `animate` together.

    Raises:
        ValueError: for bad input. If the data turn out bad on the way, the error's `run` has the
            run up to then.
        ConvergenceError: if a step fails. Its `run` has the run up to that step.
    """
    ranks = Ranks(comm)
    try:
        with ranks.together():
            run = _simulated(problem, until, initial, accuracy, step, keep, degree, progress, ranks)
    except Exception as error:  # on the other ranks it is a copy, whose flows know no ranks
        if isinstance(error, ConvergenceError):
            error.solution.ranks = ranks
        if isinstance(reached := getattr(error, "run", None), Run):
            share(reached, ranks)
        raise
    share(run, ranks)
    return run


def _simulated(
    problem: Problem,
    until: float,
    initial: Solution | Run | None,
    accuracy: float,
    step: float | None,
    keep: ArrayLike,
    degree: int,
    progress: bool | None,
    ranks: Ranks,
) -> Run:
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, got {checks.brief(problem)}")
    start, flow = _start(problem, initial)
    until = until if until == math.inf else checks.number("until", until)
    if until <= start:
        raise ValueError(
            f"until is the time at which to end, and the initial run has reached t = {start:g} "
            f"already: give a later time than that, not {until:g}"
        )
    if step is not None and _MAX_STEPS * checks.number("step", step) < until - start < math.inf:
        raise ValueError(f"a step of {step:g} would take over {_MAX_STEPS:,} of them: lengthen it")
    times, spaces = _kept_times(keep, start, until), Spaces(problem.mesh.dim, degree)
    if ranks.comm is not None:
        check_for_ranks(problem, ranks)
    control = Control(1e-10, _MAX_ITERATIONS)
    options = Options(spaces, None, True, "auto", control, ranks, gathers=True)  # for the histories
    accuracy = estimate.checked(accuracy)
    with Progress(False if ranks.rank else progress) as shown:
        if has_free_surface(problem.boundary):
            moving = partial(SurfaceStepper, problem, degree, start, until, flow)
            run, course = _with_free_surface(problem, moving, accuracy, step, until, times, shown)
        else:
            stepper = FixedDomain(problem, options, accuracy, step, start, until, flow)
            course = _Course(stepper, until, times, shown)
            run = course.followed()
    run.notes += range_warnings(problem, course.fastest or run.last)

    def again(keep: Sequence[float]) -> Run:
        given = {"accuracy": accuracy, "step": step, "degree": degree, "progress": progress}
        return simulate(problem, run.end, initial=initial, keep=keep, comm=ranks.comm, **given)  # type: ignore[arg-type]

    if isinstance(initial, Run) and run.stopped_at == start and initial.stopped_at is not None:
        run.stopped_at = initial.stopped_at
    run.again = again
    return run


def _with_free_surface(
    problem: Problem,
    stepper_for: Callable[[float, float | None], SurfaceStepper],
    accuracy: float,
    step: float | None,
    until: float,
    keep: list[float],
    shown: Progress,
) -> "tuple[Run, _Course]":
    """The run, with the errors that a rougher one shows."""
    accuracy = min(accuracy, extents.COARSEST)
    stepper = stepper_for(accuracy, step)
    course = _Course(stepper, until, keep, shown, Watch(problem, stepper.time, stepper.first()))
    run = course.followed()
    if run.end == until or stepper.settled:
        with suppress(KeyboardInterrupt):
            rougher = stepper_for(extents.ROUGHER * accuracy, step and 2 * step)
            run.errors = extents.errors(problem, run.last, accuracy, rougher, until)
            run.notes += extents.notes(run.errors, accuracy)
    run.seconds = shown.seconds
    return run, course


class _Course:
    """The steps of one run. Whatever ends them, what they have given stays whole."""

    def __init__(
        self,
        stepper: Stepper,
        until: float,
        keep: list[float],
        shown: Progress,
        watch: Watch | None = None,
    ) -> None:
        self._watch = watch
        self._stepper, self._until, self._keep, self._shown = stepper, until, keep, shown
        self._start, self._recorder = stepper.time, Recorder()
        self._kept: dict[float, Solution] = {}
        self._notes: dict[str, None] = {}
        self.fastest: Solution | None = None  # the flow that has been sheared most
        # The steps so far, the last time, its solution, and the time of stopping: set as one.
        self._reached: tuple[int, float, Solution | None, float | None]
        self._reached = (0, stepper.time, None, stepper.stopped_at)

    def followed(self) -> Run:
        """Step to the end."""
        try:
            self._follow()
        except KeyboardInterrupt:
            words = f"the run was interrupted at t = {self._reached[1]:g}, before its end."
            logger.warning("%s", words)
            run = self._run(words)
            run.interrupted = True
            return run
        except ConvergenceError as error:
            words = f"the run ended at t = {self._reached[1]:g}, as "
            run = self._run(words + "a step failed.")
            raise ConvergenceError(
                f"{words}{error} This error's `run` has all that was computed.", error.solution, run
            ) from None
        except Exception as error:  # from the user's own data, most likely
            if self._reached[0]:
                vars(error)["run"] = self._run(
                    f"an error ended the run at t = {self._reached[1]:g}."
                )
            raise
        return self._run()

    def _follow(self) -> None:
        stepper, keep = self._stepper, list(self._keep)
        if keep and keep[0] == self._start:
            self._kept[keep.pop(0)] = stepper.first()
        while stepper.time < self._until:
            stepper.advance(keep[0] if keep else self._until)
            solution = stepper.solution()
            extra = self._watch.seen(stepper.time, solution) if self._watch else {}
            self._recorder.add(stepper.time, solution, extra)
            self._reached = (len(self._recorder), stepper.time, solution, stepper.stopped_at)
            self._notes.update(dict.fromkeys(solution.notes))
            self.fastest = max(solution, self.fastest or solution, key=_shearing)
            if keep and stepper.time == keep[0]:
                self._kept[keep.pop(0)] = solution
            self._shown.time(
                stepper.time, (stepper.time - self._start) / (self._until - self._start)
            )
            if math.isinf(self._until) and not keep:
                if stepper.settled:
                    return
                if len(self._recorder) >= _MAX_OPEN_STEPS:
                    raise ConvergenceError(
                        f"the flow has not settled in {_MAX_OPEN_STEPS:,} steps, and seems to stay "
                        "unsteady. Give `until` a finite time.",
                        solution,
                    )

    def _run(self, *notes: str) -> Run:
        count, time, last, stopped_at = self._reached
        last = last or self._stepper.first()
        times, table = self._recorder.arrays(count, last)
        run = Run(times, table, self._kept, last, stopped_at, [*self._notes, *notes], time)
        run.seconds = self._shown.seconds
        run.reel = self._watch.reel(time, last) if self._watch else None
        return run


def _shearing(flow: Solution) -> float:
    """The mean square of the strain rate, roughly."""
    squares = flow.fields.strain_rate.nodal.reshape(len(flow.mesh.cells), -1) ** 2
    return float(flow.mesh.volumes @ squares.sum(axis=1))


def _start(problem: Problem, initial: object) -> tuple[float, Solution | None]:
    """The time and the flow to start from."""
    if initial is None:
        return 0.0, None
    if not isinstance(initial, Solution | Run):
        raise ValueError(f"initial must be a Solution, a Run or None, got {checks.brief(initial)}")
    time, flow = (initial.end, initial.last) if isinstance(initial, Run) else (0.0, initial)
    check_initial(problem, flow)
    return time, flow


def _kept_times(keep: ArrayLike, start: float, until: float) -> list[float]:
    """The times in order. One that differs from an end only by rounding is that end."""
    given = list(keep) if isinstance(keep, set | range) else keep
    times = checks.real_array("keep", given).ravel()
    for end in (start, until):
        times[np.isclose(times, end, rtol=1e-12, atol=0)] = end
    for time in times[~((times >= start) & (times <= until) & np.isfinite(times))]:
        raise ValueError(
            f"keep lists the time {time:g}, but the run goes from {start:g} to {until:g}"
        )
    return np.unique(times).tolist()
