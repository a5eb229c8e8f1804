"""Solve a flow to a given accuracy: solve, estimate, remesh, and repeat."""

import logging
import math
from dataclasses import replace
from functools import partial

from assembly.data import Data
from assembly.recovery import Fields
from meshing import Mesh
from viscoplastic.adaptive import limit as single
from viscoplastic.adaptive.course import Course
from viscoplastic.adaptive.critical import STRETCH
from viscoplastic.adaptive.estimate import Reading, checked, errors, last_change
from viscoplastic.adaptive.metric import Demand
from viscoplastic.adaptive.readings import Gauge
from viscoplastic.adaptive.sequence import Meshes
from viscoplastic.adaptive.wall_shift import shifted
from viscoplastic.fluids import law_of
from viscoplastic.problem import Problem
from viscoplastic.progress import Progress
from viscoplastic.sampling import sample
from viscoplastic.single import ConvergenceError, Options, amended, solve_once
from viscoplastic.solution import Solution

logger = logging.getLogger("viscoplastic.adaptive")

# The share of the accuracy that is left to the iteration on each mesh. A larger one would widen
# the thin plugs of thinning fluids, beside which the strain is as small as the iteration's error.
_SOLVER = 2e-3
_ROUGHEST = 1e-6  # but a tolerance above this would blur the rigid zones
# While the results still change much, a mesh is solved to this share of that change, or to this.
_EARLY, _EARLIEST = 1e-3, 1e-4
_WALL_ORDER = 0.25  # the true walls count in a flow, so their facets need shrink only this slowly
_SHARE = 0.5  # the yielded share must settle to this times the square root of the accuracy


def solve_to(
    problem: Problem,
    options: Options,
    start: str | Fields,
    accuracy: float,
    max_cells: int | None,
    shown: Progress,
) -> Solution:
    """Adapt the mesh until the estimated error of the results is within `accuracy`."""
    accuracy, gauge = checked(accuracy), Gauge(problem)
    options = _for_adapting(problem, options, accuracy)
    meshes = Meshes(problem, max_cells, wall_order=_WALL_ORDER)
    course, mesh, rest = (
        Course(accuracy, meshes, shown),
        meshes.start(),
        _Rest(problem, options, accuracy),
    )
    readings: list[Reading] = []
    shares: list[Reading] = []
    solution: Solution | None = None
    while True:
        data = _data_on(problem, mesh, solution)
        tol = max(options.control.tol, min(_EARLY * last_change(readings), _EARLIEST))
        solution = solve_once(
            problem, data, replace(options, control=replace(options.control, tol=tol)), start
        )
        solution = amended(solution, true_walls=bool(data.curved.any()))
        if not solution.velocity.nodal.any():
            proven, readings, shares = rest.is_proven(mesh), [], []
            solution = course.record(
                solution, 0.0 if proven else math.inf, rest.figures, rest.notes
            )
            if proven:
                return solution
            mesh = course.next_mesh(rest.demand)
            continue
        readings.append(gauge.read(solution, data))
        shares.append(Reading.of(solution.yielded_fraction, 1.0, len(mesh.cells)))
        error = max(float(errors(readings).max()), tol, solution.residuals[-1])
        figures = {"yielded_fraction": solution.yielded_fraction}
        solution = course.record(solution, error, figures, gauge.notes)
        settled = errors(shares)[0] <= _SHARE * math.sqrt(accuracy)
        if error <= accuracy and settled and tol <= 10 * options.control.tol:
            return solution
        try:
            mesh, start = course.next_mesh(partial(Demand.of, solution)), solution.fields
        except ConvergenceError:
            if error > accuracy:
                raise
            unsettled = (
                "the yielded share is only good to about "
                f"{errors(shares)[0]:.1g}, for want of cells."
            )
            return amended(solution, notes=[*solution.notes, unsettled])


class _Rest:
    """A coarse mesh can say "at rest" of a slow flow. So rest is proven by the critical load."""

    def __init__(self, problem: Problem, options: Options, accuracy: float) -> None:
        self._problem, self._options, self._accuracy = problem, options, accuracy
        self._readings: list[Reading] = []
        self._limit: single.Limit | None = None
        self.figures: dict[str, float] = {}
        self.notes: list[str] = []

    def is_proven(self, mesh: Mesh) -> bool:
        """Find the critical load on this mesh too. Is it now clearly above the given load?"""
        problem, loads = self._problem, single.loads_of(self._problem)
        control = replace(self._options.control, tol=_ROUGHEST)
        options = replace(self._options, control=control)
        if not single.stokes_speed(single.with_loads(problem, mesh, loads), options)[1]:
            return True
        self._limit = single.limit_on(problem, mesh, options, loads)
        factor = self._limit.factor
        if factor < 1:  # it does flow, and the mesh must now resolve the layer on the walls
            self._limit = single.limit_on(problem, mesh, options, loads, rough=False)
        self._readings.append(Reading.of(factor, factor, len(mesh.cells)))
        error, self.figures = errors(self._readings)[0], {"factor": factor}
        self.notes = [f"flow would start at about {factor:.4g} times this load."]
        if error <= self._accuracy and abs(factor - 1) <= 2 * self._accuracy:
            self.notes = ["the load is the critical one, to within the accuracy."]
            return True
        return bool(factor - 1 > 2 * error * factor)

    def demand(self) -> Demand:
        """The cells that the first motion needs."""
        assert self._limit is not None
        return Demand.of(self._limit.motion, STRETCH)


def _for_adapting(problem: Problem, options: Options, accuracy: float) -> Options:
    """By default solve the true law, and no more finely than the accuracy needs."""
    exact = options.gamma is None and law_of(problem.fluid).yield_stress > 0
    tol = max(options.control.tol, min(_SOLVER * accuracy, _ROUGHEST))
    control = replace(options.control, tol=tol)
    return replace(options, gamma=math.inf if exact else options.gamma, control=control)


def _data_on(problem: Problem, mesh: Mesh, earlier: Solution | None) -> Data:
    """Sample the problem anew, and let its curved walls count where the earlier flow allows."""
    data = sample(mesh, problem.boundary, problem.body_force, problem.geometry, earlier is not None)
    return data if earlier is None else shifted(problem, data, earlier)
