"""A coarse mesh can say "at rest" of a slow flow. So rest is proven by the critical load."""

from dataclasses import replace

from meshing import Mesh
from viscoplastic.adaptive import estimate, limit
from viscoplastic.adaptive.estimate import Sample
from viscoplastic.adaptive.sizing.metric import Demand
from viscoplastic.problem import Problem
from viscoplastic.single import Options

_TOL = 1e-6


class Rest:
    """The critical load of a problem, on each mesh on which its fluid does not move."""

    def __init__(self, problem: Problem, options: Options, accuracy: float) -> None:
        self._problem, self._accuracy = problem, accuracy
        self._options = replace(options, control=replace(options.control, tol=_TOL))
        self._samples: list[Sample] = []
        self._limit: limit.Limit
        self.figures: dict[str, float] = {}
        self.notes: list[str] = []

    def is_proven(self, mesh: Mesh) -> bool:
        """Find the critical load on this mesh too. Is it now clearly above the given load?"""
        problem, options, loads = self._problem, self._options, limit.loads_of(self._problem)
        if not limit.stokes_speed(limit.with_loads(problem, mesh, loads), options)[1]:
            return True
        self._limit = limit.limit_on(problem, mesh, options, loads)
        self._samples.append(self._limit.sample)
        factor, error = self._limit.factor, estimate.cautious_errors(self._samples)[0]
        if factor < 1:  # it does flow, and the mesh must now resolve the layer on the walls
            self._limit = limit.limit_on(problem, mesh, options, loads, rough=False)
        self.figures = {"factor": factor}
        self.notes = [f"flow would start at about {factor:.4g} times this load."]
        if error <= self._accuracy and abs(factor - 1) <= 2 * self._accuracy:
            self.notes = ["the load is the critical one, to within the accuracy."]
            return True
        return bool(factor - 1 > error)

    def demand(self) -> Demand:
        """The cells that the first motion needs."""
        return self._limit.demand()
