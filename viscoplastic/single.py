"""One solve on one mesh: its checked options, the run, and the words for a failure."""

import math
import time
from dataclasses import dataclass, field, replace
from typing import Any

from afw.spaces import Spaces
from assembly.data import Data
from assembly.recovery import Fields
from ssn import driver
from ssn.interior import STALLED
from ssn.linear.planning import plan, plan_for_ranks
from ssn.outcome import TOO_MANY_STEPS, Control
from viscoplastic.fluids import law_of
from viscoplastic.geometries import Duct
from viscoplastic.problem import Problem
from viscoplastic.results.record import Record
from viscoplastic.solution import Solution
from vpcore.ranks import Ranks

_LEAST_SHARE = 8  # with fewer cells than this for each rank, every rank solves the whole problem


class ConvergenceError(RuntimeError):
    """A solve failed, or could not reach the accuracy that was asked for.

    Attributes:
        solution: the last iterate, whose `converged` is False. If only the accuracy was missed,
            it is the best solution, and its `error` says how good that is.
    """

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple[str, Solution]]:
        return type(self), (str(self), self.solution)  # so that it can leave a worker process


@dataclass(frozen=True)
class Options:
    """The options of `solve` that one mesh needs, after they have been checked."""

    spaces: Spaces
    gamma: float | None
    condense: bool
    linear_solver: str
    control: Control
    ranks: Ranks = field(default_factory=Ranks)


def solve_once(problem: Problem, data: Data, options: Options, start: str | Fields) -> Solution:
    """Solve the problem, whose `data` may have been sampled on another mesh than its own."""
    began, law = time.perf_counter(), law_of(problem.fluid)
    exact = options.gamma == math.inf and law.yield_stress > 0
    spaces, choice, ranks = options.spaces, options.linear_solver, options.ranks
    with ranks.together():
        if ranks.comm is not None and len(data.mesh.cells) >= _LEAST_SHARE * ranks.size:
            linear = plan_for_ranks(data, spaces, choice, ranks)
        else:
            linear = plan(data, spaces, choice, options.condense, contrast=exact)
        result = driver.run(data, law, spaces, options.gamma, start, linear, options.control)
    return solution_of(problem, data, options, result, began)


def solution_of(
    problem: Problem, data: Data, options: Options, result: driver.Result, began: float
) -> Solution:
    """Wrap a result, or raise if it is a failure."""
    gradient = None
    if isinstance(problem.geometry, Duct):
        given = problem.geometry.pressure_gradient
        gradient = float(result.reactions.sizes[0]) if given is None else given
    record = Record(
        fluid=str(problem.fluid),
        degree=int(options.spaces.degree),
        scheme=options.spaces.scheme,
        gamma=result.gamma,
        converged=not result.failure,
        residuals=result.residuals,
        factorisations=result.factorisations,
        seconds=time.perf_counter() - began,
        pressure_gradient=gradient,
        notes=_stalled(options, result),
    )
    solution = Solution(result.fields, result.reactions, result.criterion, data.kinematics, record)
    solution._ranks = options.ranks
    if result.failure:
        raise ConvergenceError(
            f"the solve did not converge: {result.failure}. After {solution.iterations} steps "
            f"the residual is {result.residuals[-1]:.2e}, and tol is {options.control.tol:g}. "
            + _likely_cause(options, result),
            solution,
        )
    return solution


def _stalled(options: Options, result: driver.Result) -> list[str]:
    """A note, if rounding has stopped the interior point method far short of the tolerance."""
    gap = result.residuals[-1]
    if result.failure or math.isfinite(result.gamma) or gap <= max(options.control.tol, STALLED):
        return []
    return [f"on these long cells, rounding stopped the iteration at a residual of {gap:.0e}."]


def amended(solution: Solution, **changes: Any) -> Solution:
    """The same solution with some entries of its record changed, as this process's own."""
    parts = (solution.fields, solution.reactions, solution.zones.criterion, solution.kinematics)
    return Solution(*parts, replace(solution.record, **changes))


def _likely_cause(options: Options, result: driver.Result) -> str:
    """The likeliest cause of a failure, with a cure for it."""
    control, least = options.control, min(result.residuals)
    aspect = float(result.fields.velocity.mesh.aspects.max())
    if result.failure == TOO_MANY_STEPS and control.max_iterations < 60:
        return "A solve can need up to 60 steps: raise max_iterations, or leave it out."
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
