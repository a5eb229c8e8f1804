"""One solve on one mesh: its checked options, the run, and the words for a failure."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.data import Data
from assembly.functionals.reynolds import TURBULENT, reynolds
from assembly.laws import Law
from assembly.recovery import Reactions
from ssn.cluster.kept import Kept
from ssn.cluster.route import Spread
from ssn.cluster.table import has_windows
from ssn.linear.planning import plan, plan_for_ranks
from ssn.outcome import TOO_MANY_STEPS, UNSTEADY, Control
from ssn.solver import Solved, Solver
from ssn.starts import Start
from viscoplastic.geometries import Duct
from viscoplastic.materials import in_words
from viscoplastic.problem import Problem
from viscoplastic.results.record import Record
from viscoplastic.solution import SharedSolution, Solution
from viscoplastic.timed import at_time
from vpcore.arrays import Floats
from vpcore.ranks import Ranks

_ROUNDING_RESIDUAL = 1e-7  # a residual that rounding keeps above this deserves a note
_LEAST_TRAVEL = 0.1  # of a body's speed: the facets of a round one that spins cross by less
_LEAST_RANK_CELLS = (
    8  # with fewer cells than this for each rank, every rank solves the whole problem
)


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach the accuracy that was asked for.

    Attributes:
        solution: the last iterate, whose `converged` is False. If only the accuracy was missed,
            it is the best solution, and its `error` says how good that is.
        run: after `simulate`, the `Run` as far as it came, and otherwise None.
    """

    def __init__(self, message: str, solution: Solution, run: Any = None) -> None:
        super().__init__(message)
        self.solution, self.run = solution, run

    def __reduce__(self) -> tuple[type, tuple[str, Solution, Any]]:
        return type(self), (str(self), self.solution, self.run)  # so that it can leave a process


@dataclass(frozen=True)
class Options:
    """The options of `solve` that one mesh needs, after they have been checked."""

    spaces: Spaces
    gamma: float | None
    condense: bool
    linear_solver: str
    control: Control
    ranks: Ranks = field(default_factory=Ranks)
    gathers: bool = False  # whether those all get the whole fields at once


def solver_for(data: Data, law: Law, options: Options) -> Solver:
    """A solver on the data's mesh, with the linear algebra that suits its size."""
    spaces, choice, ranks = options.spaces, options.linear_solver, options.ranks
    exact = options.gamma == math.inf and bool(np.any(law.yield_stress))
    if ranks.comm is not None and len(data.mesh.cells) >= _LEAST_RANK_CELLS * ranks.size:
        gathers = options.gathers or not has_windows(ranks)
        return Solver(data, spaces, plan_for_ranks(data, spaces, choice, ranks, exact, gathers))
    return Solver(data, spaces, plan(data, spaces, choice, options.condense, contrast=exact))


def solve_once(
    problem: Problem, data: Data, options: Options, start: Start, t: float = 0.0
) -> Solution:
    """Solve the problem, whose `data` may have been sampled on another mesh than its own."""
    began, law = time.perf_counter(), problem.law(data.mesh, options.spaces)
    with options.ranks.together():
        solved = solver_for(data, law, options).solve(law, options.gamma, start, options.control)
    return solution_of(problem, options, solved, began, t)


def solution_of(
    problem: Problem, options: Options, solved: Solved, began: float, t: float = 0.0
) -> Solution:
    """Recover the fields and wrap them, or raise if the solve has failed."""
    with options.ranks.together():
        solution = _wrapped(problem, options, solved, began, t)
    solution.ranks, outcome = options.ranks, solved.outcome
    if outcome.failure:
        raise ConvergenceError(
            f"the solve did not converge: {outcome.failure}. After {solution.iterations} steps "
            f"the residual is {outcome.residuals[-1]:.2e}, and tol is {options.control.tol:g}. "
            + _likely_cause(options, solved),
            solution,
        )
    return solution


def _wrapped(
    problem: Problem, options: Options, solved: Solved, began: float, t: float
) -> Solution:
    route, outcome, gradient = solved.route, solved.outcome, None
    fields, reactions = solved.recovered()
    if isinstance(problem.geometry, Duct):
        given = at_time(problem.geometry, t).pressure_gradient
        gradient = float(solved.sizes[0]) if given is None else given
    number, notes = _reynolds(solved, reactions)
    record = Record(
        fluid=in_words(problem.fluid),
        degree=int(options.spaces.degree),
        scheme=options.spaces.scheme,
        gamma=solved.gamma,
        converged=not outcome.failure,
        residuals=outcome.residuals,
        factorisations=solved.factorisations,
        seconds=time.perf_counter() - began,
        pressure_gradient=gradient,
        notes=_stalled(options, solved) + _drowned(solved) + notes,
        reynolds=number,
        density=None if solved.route.data.density is None else _plain(problem.density),
    )
    if isinstance(route, Spread):
        kept = Kept(route, fields, solved.strained, solved.judge, options.gathers)
        return SharedSolution(kept, route.whole_data, reactions, record, solved.moves)
    criterion = solved.judge.criterion(route, solved.strained)
    return Solution(fields, reactions, criterion, route.data.kinematics, record)


def _reynolds(solved: Solved, reactions: Reactions) -> tuple[float | None, list[str]]:
    """The Reynolds number if there is a density, and notes on what it makes doubtful."""
    route = solved.route
    if route.data.density is None or not isinstance(route, Condensed):
        return None, []
    number, along_a_pipe = reynolds(route, solved.state, solved.stress, reactions)
    notes = []
    if along_a_pipe and number > TURBULENT:
        notes.append(
            f"above a Reynolds number of about {TURBULENT:.0f}, flow along a pipe or a duct is "
            "likely to be turbulent. This is the laminar flow, which needs less pressure."
        )
    if number > 1 and route.data.convects:
        notes += [
            f"the body {body.name!r} moves through the fluid, but the mesh stays, so its wake is "
            "not that of a body that travels. For that, hold the body and move the walls."
            for body in route.whole_data.bodies
            if _travels(reactions.velocity[body.rows])
        ]
    return number, notes


def _travels(velocity: Floats) -> bool:
    """Whether a body's facets (facets, components) move across themselves, and not only along."""
    return bool(np.abs(velocity[:, 0]).max() > _LEAST_TRAVEL * np.abs(velocity).max())


def _plain(density: Any) -> float | dict[str, float]:
    if isinstance(density, Mapping):
        return {name: float(own or 0) for name, own in density.items()}
    return float(density)


def _stalled(options: Options, solved: Solved) -> list[str]:
    """A note, if rounding has stopped the interior point method far short of the tolerance."""
    gap, enough = solved.outcome.residuals[-1], max(options.control.tol, _ROUNDING_RESIDUAL)
    if solved.outcome.failure or math.isfinite(solved.gamma) or gap <= enough:
        return []
    return [f"on these long cells, rounding stopped the iteration at a residual of {gap:.0e}."]


def _drowned(solved: Solved) -> list[str]:
    """A note, if the slip leaves no digits for the fluid's own strain."""
    note = (
        "the fluid slides so much faster than it shears that rounding blurs its strain, its rigid "
        "zones and the last digits of its speed. Check the friction and its units."
    )
    return [note] if solved.walls.too_fast else []


def amended(solution: Solution, **changes: Any) -> Solution:
    """The same solution with some entries of its record changed, as this process's own."""
    parts = (solution.fields, solution.reactions, solution.zones.criterion, solution.kinematics)
    changed = Solution(*parts, replace(solution.record, **changes))
    changed.zones = solution.zones  # with what has been found of them
    return changed


def _likely_cause(options: Options, solved: Solved) -> str:
    """The likeliest cause of a failure, with a cure for it."""
    control, least = options.control, min(solved.outcome.residuals)
    aspect = float(solved.route.whole_data.mesh.aspects.max())
    if solved.outcome.failure == TOO_MANY_STEPS and control.max_iterations < 60:
        return "A solve can need up to 60 steps: raise max_iterations, or leave it out."
    if solved.walls.too_fast:
        return (
            "The fluid slides so much faster than it shears that too few digits are left. Check "
            "the friction of the Slip walls and its units."
        )
    # An earlier γ may have converged, so only the last residual tells a stall from wandering.
    wanders = solved.outcome.failure == UNSTEADY or not solved.outcome.residuals[-1] < 1e-6
    if solved.route.data.convects and wanders:
        return (
            "At this Reynolds number the flow may well be unsteady: follow it in time with "
            "`simulate`. A finer mesh can help too, and so can a Velocity on each inlet."
        )
    if aspect > 3e4:
        return (
            f"Some cells are {aspect:.0e} times as long as they are thin, which leaves too few "
            "digits. Use more cells along the domain, or solve a shorter piece of it."
        )
    if not control.projection:
        return "Without the projection Newton's method can cycle: use projection=True."
    if least < 1e-6:
        return (
            f"The residual stalled near {least:.0e}, which is rounding for so large a contrast in "
            f"viscosity. That is ample for flow rates and forces: pass tol={10 * least:.0e}."
        )
    if options.gamma is not None and options.gamma < math.inf:
        return (
            "Newton's method needs ever more steps as gamma grows. Leave gamma out, or pass "
            "gamma=math.inf, whose method does not."
        )
    return (
        "The likely cause is an extreme contrast in viscosity, from a steep flow curve or a load "
        "very near the critical one. Try a number for gamma, or ask `critical_load` how near it is."
    )
