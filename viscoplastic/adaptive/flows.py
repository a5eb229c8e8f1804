"""Solve a flow to a given accuracy: solve, estimate, remesh, and repeat."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from assembly.data import Data
from assembly.functionals.results import Results
from meshing import Mesh
from ssn.solver import Solver
from ssn.starts import Start
from viscoplastic.adaptive import balance, estimate
from viscoplastic.adaptive.aims import Aims, uncertainties
from viscoplastic.adaptive.estimate import Sample
from viscoplastic.adaptive.history import History, out_of_cells
from viscoplastic.adaptive.limit import is_driven
from viscoplastic.adaptive.rest import Rest
from viscoplastic.adaptive.sizing.adjoint import adjoints
from viscoplastic.adaptive.sizing.band import band, is_resolved, line_cells
from viscoplastic.adaptive.sizing.indicator import (
    geometric_mean,
    hessian_of,
    region_weights,
    squared_jumps,
)
from viscoplastic.adaptive.sizing.locking import unlocking
from viscoplastic.adaptive.sizing.metric import Demand
from viscoplastic.adaptive.sizing.sequence import Meshes
from viscoplastic.adaptive.wall_shift import shifted
from viscoplastic.problem import Problem
from viscoplastic.progress import Progress
from viscoplastic.single import Options, amended, solution_of, solver_for
from viscoplastic.solution import Solution
from vpcore.arrays import Floats

_SOLVER_SHARE = 0.1  # of the accuracy: this is left to the iteration on each mesh
_LEAST_TOL, _MAX_TOL = 1e-10, 1e-6  # a tolerance above the second would blur the rigid zones
# The creep that the iteration leaves moves a result by this many times the residual. It moves a
# slow branch's flow by this many times the residual and the largest flow.
_CREEP_PER_RESIDUAL, _BRANCH_CREEP_PER_RESIDUAL = 50.0, 10.0
_LINE_SHARE = 0.55  # of the cells that the yield lines may ask for: these go into their band


@dataclass(eq=False)
class _Step:
    """What one mesh tells."""

    solution: Solution
    data: Data
    results: Results
    scales: Floats
    indicator: float
    hessian: Floats
    creep: Floats  # (results,) the relative error of each, for a unit of the residual
    solver_errors: Floats  # (results,) relative
    solver: Solver | None  # with its last factor, for the adjoints


def solve_to(
    problem: Problem,
    options: Options,
    start: Start,
    accuracy: float,
    of: object,
    max_cells: int | None,
    shown: Progress,
) -> Solution:
    """Adapt the mesh until the estimated error of the results is within `accuracy`."""
    aims = Aims(problem, estimate.checked(accuracy), of)
    if options.gamma is None and (problem.has_yield_stress or problem.data.threshold.any()):
        options = replace(options, gamma=math.inf)
    options = _with_tol(options, aims.accuracy, _CREEP_PER_RESIDUAL)
    meshes, history = Meshes(problem, aims.accuracy, max_cells), History(shown)
    rest, samples = Rest(problem, options, aims.accuracy), list[Sample]()
    for_lines = line_cells(aims.accuracy) if of is None and problem.mesh.dim == 2 else 0.0
    mesh: Mesh | None = meshes.start()
    last: Solution | None = None
    accurate: Solution | None = None  # the last one that was, whatever its yield lines
    while mesh is not None:
        step = _solved(problem, _data_on(problem, mesh, last), options, start, aims)
        if step.solution.velocity.nodal.any():
            samples.append(
                Sample(step.results.values, len(mesh.cells), step.indicator, step.data.convects)
            )
            last = _with_errors(step, samples, aims, history, meshes.notes)
            settled = len(samples) > 2 and not is_driven(problem.data)
            if settled and (neutral := balance.if_neutral(last, step.data, accuracy)):
                return neutral
            aims.check_true_values(last, step.results, final=False)
            at_most, start = _at_most(step, samples), last.fields
            ragged = len(mesh.cells) < for_lines and not is_resolved(last, aims.accuracy)
            if at_most <= aims.accuracy:
                accurate = last
            if accurate is last and not ragged:
                break
            # The iteration's error goes by the whole power, of which a region may have little.
            weights = region_weights(last) if last.zones.criterion.by_region else np.ones(1)
            creep = step.creep[step.results.aimed].max() * weights.max() ** 2
            options = _with_tol(options, aims.accuracy, creep)
            enough = estimate.cells_needed(samples[-1], at_most, aims.accuracy)
            mesh = meshes.after(
                _demand(step, for_lines, weights), max(enough, for_lines if ragged else 0)
            )
        else:
            proven, samples = rest.is_proven(mesh), []
            last = _at_rest(step, proven, rest, aims, history, meshes.notes)
            if proven:
                accurate = last
                break
            mesh = meshes.after(rest.demand())
        step.solver = None  # or its factor would add to the next mesh's memory
    assert last is not None
    aims.check_true_values(accurate or last, step.results, final=True)
    if accurate is None:
        raise out_of_cells(last, aims.accuracy, meshes.most)
    return accurate


def _solved(problem: Problem, data: Data, options: Options, start: Start, aims: Aims) -> _Step:
    """Solve on one mesh, and keep its solver for the adjoints."""
    began, law = time.perf_counter(), problem.law(data.mesh, options.spaces)
    solver = solver_for(data, law, options)
    solved = solver.solve(law, options.gamma, start, options.control)
    solution = solution_of(problem, options, solved, began)
    solution = amended(solution, true_walls=bool(data.curved.any()))
    results = aims.read(solution, data)
    scales, indicator = aims.scales(results), squared_jumps(solved.route, solved.outcome)
    hessian = hessian_of(solved.route, [solved.outcome])
    flows = np.array([result.kind == "flow_rate" for result in results])
    largest = np.abs(results.values[flows]).max(initial=0)
    creep = np.where(flows, _BRANCH_CREEP_PER_RESIDUAL * largest / scales, 0).clip(
        _CREEP_PER_RESIDUAL
    )
    residual = solution.residuals[-1]
    errors = np.maximum(creep * min(residual, options.control.tol), residual)
    return _Step(solution, data, results, scales, indicator, hessian, creep, errors, solver)


def _with_errors(
    step: _Step, samples: list[Sample], aims: Aims, history: History, notes: list[str]
) -> Solution:
    """The solution with the errors of its results."""
    solution, results = step.solution, step.results
    relative = np.maximum(estimate.errors(samples) / step.scales, step.solver_errors)
    absolute = np.maximum(estimate.cautious_errors(samples), step.solver_errors * step.scales)
    return history.recorded(
        solution,
        float(relative[results.aimed].max()),
        {} if aims.chosen else {"yielded_fraction": solution.yielded_fraction},
        errors=aims.errors(results, relative),
        uncertainties=uncertainties(results, absolute),
        notes=[*solution.notes, *aims.notes(results), *notes],
    )


def _at_rest(
    step: _Step, proven: bool, rest: Rest, aims: Aims, history: History, notes: list[str]
) -> Solution:
    """The solution of a fluid at rest. Once that is `proven`, all its true values are exact."""
    error, results = 0.0 if proven else math.inf, step.results
    errors = np.full(len(results), error)
    return history.recorded(
        step.solution,
        error,
        rest.figures,
        errors=aims.errors(results, errors),
        uncertainties=uncertainties(results, errors),
        notes=[*rest.notes, *aims.notes(results), *notes],
    )


def _at_most(step: _Step, samples: list[Sample]) -> float:
    """The cautious estimate of the largest error that is aimed at."""
    errors = np.maximum(estimate.cautious_errors(samples) / step.scales, step.solver_errors)
    return float(errors[step.results.aimed].max())


def _demand(step: _Step, for_lines: float, weights: Floats) -> Demand:
    """The cells that the flow, its results and its yield lines need, with regions' `weights`."""
    flow, mesh = step.solution, step.solution.mesh
    hessians = [step.hessian]
    assert step.solver is not None
    if flow.moves and (duals := adjoints(step.solver, step.data, flow, step.results, step.scales)):
        of_results = hessian_of(step.solver.system.route, duals)
        hessians.append(geometric_mean(mesh, hessians[0], of_results))
    if for_lines:
        hessians[0] = hessians[0] * weights[:, None, None]
    demand = replace(Demand.of(mesh, hessians), least=unlocking(flow, step.data))
    if for_lines and (lines := band(flow, 1.0, demand.aspect)).any():
        demand = replace(demand, lines=lines, line_cells=_LINE_SHARE * for_lines)
    return demand


def _with_tol(options: Options, accuracy: float, creep: float) -> Options:
    """Iterate no more finely than the accuracy needs, if a unit of residual leaves this `creep`."""
    tol = min(max(_SOLVER_SHARE * accuracy / creep, _LEAST_TOL), _MAX_TOL)
    return replace(options, control=replace(options.control, tol=tol))


def _data_on(problem: Problem, mesh: Mesh, earlier: Solution | None) -> Data:
    """Sample the problem anew, and let its curved walls count where the earlier flow allows."""
    data = problem.sampled(mesh, true_walls=earlier is not None)
    return data if earlier is None else shifted(problem, data, earlier)
