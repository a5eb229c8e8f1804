"""`solve`: check the options, and solve on the problem's mesh or on a sequence of adapted ones."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from afw.quadrature import data_rule
from afw.spaces import Spaces
from assembly.recovery import Fields
from ssn.outcome import Control
from ssn.starts import STARTS
from viscoplastic.adaptive.flows import solve_to
from viscoplastic.materials import by_region
from viscoplastic.problem import Problem
from viscoplastic.progress import Progress
from viscoplastic.rheometry.tabulated import Tabulated
from viscoplastic.single import ConvergenceError, Options, amended, solve_once
from viscoplastic.solution import Solution
from viscoplastic.surfaces.condition import has_free_surface
from viscoplastic.surfaces.steady.refining import solve_steady
from viscoplastic.transient.run import Run
from viscoplastic.transient.settling import settled_flow
from vpcore import checks
from vpcore.ranks import Ranks

logger = logging.getLogger("viscoplastic")


def solve(
    problem: Problem,
    *,
    accuracy: float | None = None,
    of: Mapping[str, str | Sequence[str]] | None = None,
    max_cells: int | None = None,
    degree: int | None = None,
    scheme: str = "tracefree",
    gamma: float | None = None,
    tol: float = 1e-10,
    initial: str | Solution | Run = "stokes",
    condense: bool = True,
    linear_solver: str = "auto",
    max_iterations: int = 200,
    projection: bool = True,
    progress: bool | None = None,
    comm: Any = None,
) -> Solution:
    """Solve a problem. The defaults need no tuning, in any consistent units.

    Args:
        problem: what to solve.
        accuracy: the relative error to reach in the flow rates, forces, torques and pressures, by
            adapting the mesh. Without it, the problem is solved on its own mesh.
        of: the only results to aim at, by kind and name, as in `{"torque": "vane"}`. A value may
            be a list of names. The kinds are those of `Solution.errors`.
        max_cells: the most cells that adapting may use. The default is 200,000 in 2D and
            60,000 in 3D.
        degree: the degree k of the element, 0 or 1. The stress and the velocity have degree
            k + 1. The default is 0, or 1 with `accuracy`.
        scheme: "tracefree", or "classic" for the paper's, whose fluid at rest can flow.
        gamma: Huber's γ, the viscosity of the unyielded zones in tensor form. `math.inf` solves
            the unregularised law. None picks a γ whose creep moves no flow rate or force by more
            than 0.1%, which may be infinity.
        tol: stop when the forces out of balance are this small beside the deviatoric stress,
            or are down to rounding. With `accuracy`, it is chosen to suit that.
        initial: "stokes", "poisson", "zero", or an earlier solution on any mesh of the domain.
            A run stands for its last solution.
        condense: solve the hybridised system. False factorises the whole block Jacobian.
        linear_solver: "auto", "superlu", "pardiso" or "twolevel".
        max_iterations: the most steps to take on one mesh.
        projection: use the plastic stress projected onto the yield surface in the Jacobian.
        progress: whether to show progress. None shows it for long solves on a terminal or in
            a notebook.
        comm: an MPI communicator, whose ranks all call this with the same problem and share the
            work through PETSc. Each keeps its own part of the fields, and gathers the rest if it
            asks for them. All must call the solution's `save` and `write` together.

    Raises:
        ValueError: for bad input, or a problem too large for the machine's memory.
        ConvergenceError: if the iteration fails, or `max_cells` do not reach the accuracy.
    """
    ranks = Ranks(comm)
    with ranks.together():
        if not isinstance(problem, Problem):
            raise ValueError(f"problem must be a Problem, got {checks.brief(problem)}")
        problem.check_steady()
        if degree is None:
            degree = 0 if accuracy is None else 1
        spaces, start = Spaces(problem.mesh.dim, degree, scheme), _start(problem, initial)
        if gamma is not None and not (isinstance(gamma, float) and gamma == math.inf):
            gamma = checks.number("gamma", gamma)
        if checks.number("tol", tol) >= 1:
            raise ValueError(f"tol is relative and must be below 1, got {tol}")
        if accuracy is None and max_cells is not None:
            raise ValueError(
                "max_cells limits the adapted mesh: give an accuracy too, or leave it out"
            )
        if accuracy is None and of is not None:
            raise ValueError("of= says which results the accuracy is for: give an accuracy too")
        limit = checks.count("max_iterations", max_iterations, least=0)
        _check_flags(condense=condense, projection=projection, progress=progress or False)
        if comm is not None:
            check_for_ranks(problem, ranks, accuracy, start, condense, linear_solver)

    with Progress(False if ranks.rank else progress) as shown:
        control = Control(tol, limit, projection, report=shown.step)
        options = Options(spaces, gamma, condense, linear_solver, control, ranks)

        def solved(start: str | Fields) -> Solution:
            if has_free_surface(problem.boundary):
                return solve_steady(problem, options, start, accuracy, of, max_cells, shown)
            if accuracy is None:
                return solve_once(problem, problem.data, options, start)
            return solve_to(problem, options, start, accuracy, of, max_cells, shown)

        try:
            solution = solved(start)
        except ConvergenceError as error:
            lost = problem.data.convects and not error.solution.converged
            lost = lost and not has_free_surface(problem.boundary)
            with ranks.together():
                settled = settled_flow(problem, replace(options, gathers=True)) if lost else None
            if not settled:
                raise
            solution = solved(settled.fields)
    if cautions := range_warnings(problem, solution):
        solution = amended(solution, notes=[*solution.notes, *cautions])
    solution.ranks = ranks
    return solution


def _check_flags(**flags: bool) -> None:
    for name, flag in flags.items():
        if flag not in (True, False):
            raise ValueError(f"{name} must be true or false, got {checks.brief(flag)}")


def check_for_ranks(
    problem: Problem,
    ranks: Ranks,
    accuracy: float | None = None,
    start: str | Fields = "stokes",
    condense: bool = True,
    solver: str = "auto",
) -> None:
    """Refuse what only one process can do, and ranks that were given different problems."""
    from ssn.cluster.library import petsc

    petsc()
    serial = {
        "accuracy=": accuracy is not None,
        'initial="poisson"': start == "poisson",
        "a FreeSurface": has_free_surface(problem.boundary),
        "condense=False": not condense,
        f'linear_solver="{solver}"': solver in ("superlu", "pardiso"),
    }
    for option in (option for option, used in serial.items() if used):
        cure = "Adapt on one process, and pass that solution's mesh" if accuracy else "Leave it out"
        raise ValueError(f"{option} does not work across ranks. {cure}, or solve without comm.")
    data, spaces = problem.data, Spaces(problem.mesh.dim, 0)
    law = problem.law(data.mesh, spaces)
    rates = np.resize(np.logspace(-3, 3, 7), len(data.mesh.cells) * len(spaces.rule.weights))
    on_walls = (data.velocity, data.traction, data.threshold, data.friction)
    arrays = (data.mesh.points, data.mesh.cells, data.body_force[:, 0], *on_walls)
    with np.errstate(all="ignore"):
        stresses = law.yield_stress + law.viscosity(rates) * rates
        figures = [float(np.abs(a).sum()) for a in (*arrays, data.fixed, stresses)]
    for values in map(ranks.each, np.nan_to_num(figures)):
        if np.ptp(values) > 1e-9 * values.max():
            raise ValueError(
                "the ranks were given different problems. To solve one on each, leave comm out."
            )


def range_warnings(problem: Problem, solution: Solution) -> list[str]:
    """Warn, and return the words, if the flow has left the range of a measured flow curve."""
    mesh, rule = solution.mesh, data_rule(solution.mesh.dim)
    filled = [
        part for part in by_region(mesh, "fluid", problem.fluid) if isinstance(part[2], Tabulated)
    ]
    if not (filled and solution.moves):
        return []
    circles = solution.kinematics.weight(mesh.maps(rule.points))
    volumes, rates = (
        np.outer(mesh.volumes, rule.weights) * circles,
        solution.shear_rate.at(rule.points),
    )
    cautions = [
        words.replace("the flow", f"the flow{where}", 1)
        for where, cells, fluid in filled
        if solution.active[cells].any() or not where
        for words in fluid.range_warnings(rates[cells], volumes[cells])
    ]
    for words in cautions:
        logger.warning("%s", words)
    return cautions


def _start(problem: Problem, initial: str | Solution | Run) -> str | Fields:
    if isinstance(initial, Run):
        initial = initial.last
    if not isinstance(initial, Solution):
        return checks.choice("initial", initial, STARTS)
    check_initial(problem, initial)
    return initial.fields


def check_initial(problem: Problem, initial: Solution) -> None:
    """Refuse a solution that cannot start this problem."""
    if initial.mesh.dim != problem.mesh.dim:
        raise ValueError(
            f"the initial solution is {initial.mesh.dim}D, but the problem is {problem.mesh.dim}D"
        )
    if initial.kinematics.components != problem.data.kinematics.components:
        raise ValueError("the initial solution has another geometry than the problem: leave it out")
