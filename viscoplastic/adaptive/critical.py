"""`critical_load`: by what factor the loads must grow before anything flows."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from afw.spaces import Spaces
from ssn.outcome import Control
from viscoplastic.adaptive import estimate
from viscoplastic.adaptive import limit as one_mesh
from viscoplastic.adaptive.history import History, out_of_cells
from viscoplastic.adaptive.sizing.sequence import Meshes
from viscoplastic.materials import in_words
from viscoplastic.problem import Problem
from viscoplastic.progress import Progress
from viscoplastic.results.summary import known_digits
from viscoplastic.single import Options, amended, solve_once
from viscoplastic.solution import Solution
from vpcore import checks

logger = logging.getLogger("viscoplastic.adaptive")

_RUNAWAY_GROWTH = 3.0  # a factor that grows this much from mesh to mesh, twice, has no limit


@dataclass(frozen=True, eq=False, repr=False)
class CriticalLoad:
    """The load at which a fluid starts to flow. Printing it gives the answer in words.

    Attributes:
        factor: what the loads that vary must be multiplied by. It is infinite if no factor starts
            a flow, and 0 if the fluid flows already. It is None if a velocity drives the problem.
        error: the estimated relative error of the factor, or of the force that drives the flow.
        solution: the first motion, with the stress at the critical load. Unless a velocity drives
            it, the size of its speed means nothing.
        verdict: the answer, in a sentence.
    """

    factor: float | None
    error: float
    solution: Solution
    verdict: str

    def __repr__(self) -> str:
        return self.verdict


def critical_load(
    problem: Problem,
    accuracy: float = 1e-3,
    vary: Sequence[str] | str | None = None,
    *,
    max_cells: int | None = None,
    degree: int = 1,
    progress: bool | None = None,
) -> CriticalLoad:
    """Find by what factor the loads must grow before anything flows, and how it first moves.

    Only the yield stress and the walls' thresholds matter. If a `Velocity` or a flow rate drives
    the problem, the result is its slowest motion, whose forces are the least that move the fluid.

    Args:
        problem: the flow, with loads of any size.
        accuracy: the relative error to reach, by adapting the mesh.
        vary: the loads that grow, by default all. They go by their boundary names, "body_force",
            and in a duct "pressure_gradient". The others stay as they are.
        max_cells: the most cells that adapting may use, as for `solve`.
        degree: the degree of the element, 0 or 1.
        progress: whether to show progress, as for `solve`.

    Raises:
        ValueError: for bad input.
        ConvergenceError: if a solve fails, or `max_cells` do not reach the accuracy.
    """
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, got {checks.brief(problem)}")
    problem.check_steady()
    accuracy, driven = estimate.checked(accuracy), one_mesh.is_driven(problem.data)
    if not problem.has_yield_stress:
        raise ValueError(
            f"{in_words(problem.fluid)} has no yield stress, so it flows under any load. A "
            "critical load needs a fluid such as Bingham(50, 0.1)."
        )
    if driven and vary is not None:
        raise ValueError(
            "a given velocity or flow rate drives this problem, so no load has to grow. Leave "
            "`vary` out, or drive it by a Pressure or a Traction."
        )
    varied = [] if driven else one_mesh.checked_names(problem, vary)
    with Progress(progress) as shown:
        control = Control(1e-2 * accuracy, 200, report=shown.step)
        options = Options(Spaces(problem.mesh.dim, degree), math.inf, True, "auto", control)
        answer = _without_a_limit(problem, options, varied, max_cells, shown)
        if answer is not None:
            logger.warning("%s", answer.verdict)
            return answer
        return _adapted(problem, options, varied, accuracy, max_cells, shown)


def _adapted(
    problem: Problem,
    options: Options,
    varied: list[str],
    accuracy: float,
    max_cells: int | None,
    shown: Progress,
    against: float | None = None,
) -> CriticalLoad:
    """Adapt until the accuracy is reached, or the factor is clearly on one side of `against`."""
    meshes, history = Meshes(problem, accuracy, max_cells), History(shown)
    mesh, samples = meshes.start(), []
    while True:
        limit = one_mesh.limit_on(problem, mesh, options, varied)
        samples.append(limit.sample)
        size = max(abs(limit.factor), 1e-300)
        error = max(float(estimate.errors(samples)[0]) / size, limit.motion.residuals[-1])
        at_most = max(float(estimate.cautious_errors(samples)[0]) / size, error)
        figures = {"factor" if varied else "power": limit.factor}
        notes = [*limit.motion.notes, *meshes.notes]
        motion = history.recorded(limit.motion, error, figures, notes=notes)
        last = np.array([sample.values[0] for sample in samples[-3:]])
        if len(last) == 3 and last[0] > 0 and (last[1:] > _RUNAWAY_GROWTH * last[:-1]).all():
            return _never(problem, options)
        clear = against is not None and abs(limit.factor - against) > at_most * size
        # The first two meshes have yet to find the slip lines. In 3D a fourth would cost too much.
        accurate = at_most <= accuracy and (len(samples) > 3 or mesh.dim == 3)
        # A plug that slides past a threshold may yet break up on a finer mesh.
        exact = not (motion.moves or problem.data.threshold.any())
        if accurate or clear or exact:
            break
        enough = estimate.cells_needed(samples[-1], at_most, accuracy)
        if (finer := meshes.after(limit.demand(), enough)) is None:
            raise out_of_cells(motion, accuracy, meshes.most)
        mesh = finer
    error = 0.0 if exact else error
    if not varied:
        words = (
            "The given motion sets the loads: the solution has the least forces that cause "
            f"it (error about {error:.1e})."
        )
        return CriticalLoad(None, error, amended(motion, error=error), words)
    factor = known_digits(limit.factor, 0.0 if exact else at_most * size)
    words = f"Flow starts at {factor} times the load (error about {error:.1e})"
    now = "moves" if limit.factor < 1 else "stays at rest"
    return CriticalLoad(
        limit.factor, error, motion, f"{words}, so under the given load the fluid {now}."
    )


def _without_a_limit(
    problem: Problem, options: Options, varied: list[str], max_cells: int | None, shown: Progress
) -> CriticalLoad | None:
    """The answer if the fluid flows before the loads have grown at all, or never does."""
    mesh, fixed = problem.mesh, [name for name in one_mesh.loads_of(problem) if name not in varied]
    if fixed:
        alone = one_mesh.held_still(_only(problem, fixed))
        first = _without_a_limit(alone, options, one_mesh.loads_of(alone), max_cells, shown)
        first = first or _adapted(
            alone, options, one_mesh.loads_of(alone), 1e-3, max_cells, shown, against=1.0
        )
        names = ", ".join(fixed)
        if not varied and (first.factor or 0) < 1:
            raise ValueError(
                f"the loads ({names}) make the fluid flow already, with no moving wall "
                "or given flow rate, so there is no slowest motion. Use `solve`, or lower them."
            )
        if (first.factor or 0) < 1:
            words = f"The fixed loads ({names}) make the fluid flow already, before any grow."
            return replace(first, factor=0.0, verdict=words)
    if not varied:
        return None
    growing = one_mesh.with_loads(problem, mesh, varied)
    if one_mesh.slides(growing, options):
        words = "The fluid slides along its slip walls under any load, without yielding."
        return CriticalLoad(0.0, 0.0, solve_once(problem, problem.data, options, "stokes"), words)
    if one_mesh.flows_freely(problem, growing, options):
        words = "Any load starts a flow, in the fluid that has no yield stress."
        return CriticalLoad(0.0, 0.0, solve_once(problem, problem.data, options, "stokes"), words)
    return None if one_mesh.stokes_speed(growing, options)[1] else _never(problem, options)


def _only(problem: Problem, kept: list[str]) -> Problem:
    return Problem(problem.mesh, problem.fluid, *one_mesh.only(problem, kept))


def _never(problem: Problem, options: Options) -> CriticalLoad:
    words = "No factor starts a flow: the pressure alone carries the loads that grow."
    return CriticalLoad(math.inf, 0.0, solve_once(problem, problem.data, options, "stokes"), words)
