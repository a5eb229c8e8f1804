"""`solve`: check the options, run the iteration, and wrap the result."""

import math
import time

from afw.spaces import Spaces
from assembly.route import Fields
from ssn import driver
from ssn.linear.planning import plan
from ssn.outcome import Control
from viscoplastic.fluids import law_of
from viscoplastic.problem import Problem
from viscoplastic.progress import reporter
from viscoplastic.results.flow import Record
from viscoplastic.solution import Solution
from vpcore import checks


class ConvergenceError(RuntimeError):
    """A solve failed.

    Attributes:
        solution: the last iterate, whose `converged` is False.
    """

    def __init__(self, message: str, solution: Solution) -> None:
        super().__init__(message)
        self.solution = solution

    def __reduce__(self) -> tuple[type, tuple[str, Solution]]:
        return type(self), (str(self), self.solution)  # so that it can leave a worker process


def solve(
    problem: Problem,
    *,
    degree: int = 0,
    scheme: str = "tracefree",
    gamma: float | None = None,
    tol: float = 1e-10,
    initial: str | Solution = "stokes",
    condense: bool = True,
    linear_solver: str = "auto",
    max_iterations: int = 200,
    projection: bool = True,
    progress: bool | None = None,
) -> Solution:
    """Solve a problem. The defaults need no tuning, in any consistent units.

    Args:
        problem: what to solve.
        degree: k, 0 or 1. The stress and the velocity have degree k + 1.
        scheme: "tracefree", or "classic" for the paper's, whose fluid at rest can flow.
        gamma: Huber's γ, the viscosity of the unyielded zones in tensor form. None picks it from
            the problem's scales, and `math.inf` solves the unregularised law.
        tol: stop when the forces out of balance are this small beside the deviatoric stress,
            or are down to rounding.
        initial: "stokes", "poisson", "zero", or an earlier solution on any mesh of the domain.
            The unregularised law always starts from the Stokes flow.
        condense: solve the hybridised system. False factorises the whole block Jacobian.
        linear_solver: "auto", "superlu", "pardiso" or "twolevel".
        max_iterations: the most steps to take.
        projection: use the plastic stress projected onto the yield surface in the Jacobian.
        progress: whether to show progress. None shows it for long solves on a terminal or in
            a notebook.

    Raises:
        ValueError: for bad input, or a problem too large for the machine's memory.
        ConvergenceError: if the iteration fails.
    """
    began = time.perf_counter()
    if not isinstance(problem, Problem):
        raise ValueError(f"problem must be a Problem, got {checks.brief(problem)}")
    spaces, law = Spaces(problem.mesh.dim, degree, scheme), law_of(problem.fluid)
    if gamma is not None and not (isinstance(gamma, float) and gamma == math.inf):
        gamma = checks.number("gamma", gamma)
    if checks.number("tol", tol) >= 1:
        raise ValueError(f"tol is relative and must be below 1, got {tol}")
    limit = checks.count("max_iterations", max_iterations, least=0)
    flags = {"condense": condense, "projection": projection, "progress": progress or False}
    for name, flag in flags.items():
        if flag not in (True, False):
            raise ValueError(f"{name} must be true or false, got {checks.brief(flag)}")
    start = _start(problem, initial)
    exact = gamma == math.inf and law.yield_stress > 0
    linear = plan(problem.mesh, spaces, linear_solver, condense, contrast=exact)

    with reporter(progress) as report:
        control = Control(tol, limit, projection, report)
        result = driver.run(problem._data, law, spaces, gamma, start, condense, linear, control)
    record = Record(
        fluid=str(problem.fluid),
        degree=int(degree),
        scheme=scheme,
        gamma=result.gamma,
        converged=not result.failure,
        residuals=result.residuals,
        factorisations=result.factorisations,
        seconds=time.perf_counter() - began,
    )
    solution = Solution(result.fields, result.active, result.yielded, record)
    if result.failure:
        raise ConvergenceError(
            f"the solve did not converge: {result.failure}. After {solution.iterations} steps "
            f"the residual is {result.residuals[-1]:.2e}, and tol is {tol:g}. Raise "
            "max_iterations, or try the default gamma, start and projection.",
            solution,
        )
    return solution


def _start(problem: Problem, initial: str | Solution) -> str | Fields:
    if not isinstance(initial, Solution):
        return checks.choice("initial", initial, driver.STARTS)
    if initial.mesh.dim != problem.mesh.dim:
        raise ValueError(
            f"the initial solution is {initial.mesh.dim}D, but the problem is {problem.mesh.dim}D"
        )
    return initial._fields
