"""The paper's five experiments. In tensor form they have μ = 1, and γ = 1000 unless stated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from meshing import Mesh, box, rectangle
from viscoplastic.conditions import Traction, Velocity
from viscoplastic.fluids import Casson, Fluid, HerschelBulkley
from viscoplastic.problem import Problem
from viscoplastic.solution import Solution
from viscoplastic.solver import solve
from viscoplastic.transient.run import Run
from viscoplastic.transient.simulate import simulate
from vpcore import checks

PAPER: dict[str, Any] = {"scheme": "classic", "gamma": 1e3, "tol": 1e-9}


@dataclass(frozen=True)
class Case:
    """A problem with the options to solve it by."""

    problem: Problem
    options: dict[str, Any] = field(default_factory=lambda: dict(PAPER))
    limit_options: dict[str, Any] = field(default_factory=dict)  # those of `critical_load`
    time_options: dict[str, Any] | None = None  # those of `simulate`, if the case is one in time

    def solve(self, **changes: Any) -> Solution:
        """Solve with the case's options, or some others."""
        return solve(self.problem, **self.options | changes)

    def simulate(self, **changes: Any) -> Run:
        """Follow the flow in time with the case's options, or some others."""
        assert self.time_options is not None
        return simulate(self.problem, **self.time_options | changes)


def paper_fluid(tau_s: float, p: float = 1.75) -> Fluid:
    """The paper's usual fluid."""
    return HerschelBulkley.from_tensor_form(mu=1, p=p, tau_s=tau_s)


def reservoir(n: int = 100, fluid: Fluid | None = None) -> Case:
    """A closed unit square, stirred by a rotating force."""
    force = (lambda x, y: 300 * (y - 0.5), lambda x, y: 300 * (0.5 - x))
    return Case(Problem(rectangle(n, n), fluid or paper_fluid(10), body_force=force))


def cavity(n: int = 100, fluid: Fluid | None = None) -> Case:
    """A unit square whose top moves to the right."""
    return Case(Problem(rectangle(n, n), fluid or paper_fluid(2.5), {"top": Velocity((1, 0))}))


def contraction(n: int = 30, fluid: Fluid | None = None) -> Case:
    """A channel |y| ≤ 1 of length 4 that narrows to |y| ≤ 1/3 for a length of 5.

    There are n squares across the inlet, rounded up to a multiple of 3; 30 make 10,200 cells.
    It has the default γ, as the paper's test for yielding misses the plug in the narrow part.
    """
    third = math.ceil(checks.count("n", n) / 3)
    along = 6 * third + round(7.5 * third)
    lines = ([0, 6 * third / along, 1], [0, 4 / 9, 1])
    grading: list[Any] = [lambda s: np.interp(s, *lines), 1]
    whole = rectangle(along, 3 * third, size=(9, 2), origin=(-4, -1), grading=grading)
    x, y = whole.points[whole.cells].mean(axis=1).T
    mesh = Mesh(whole.points, whole.cells[(x < 0) | (np.abs(y) < 1 / 3)])
    mesh = mesh.with_boundary("inlet", lambda x, y: np.isclose(x, -4))
    mesh = mesh.with_boundary("outlet", lambda x, y: np.isclose(x, 5))
    mesh = mesh.with_boundary("wall", lambda x, y: ~np.isclose(x, -4) & ~np.isclose(x, 5))
    boundary: dict[str, Any] = {
        "inlet": Velocity(lambda x, y: (1 - y**2, 0)),
        "outlet": Traction((0, 0)),
    }
    problem = Problem(mesh, fluid or Casson.from_tensor_form(mu=1, tau_s=2.5), boundary)
    return Case(problem, PAPER | {"gamma": None})


def reservoir3d(n: int = 22, fluid: Fluid | None = None) -> Case:
    """A closed unit cube, stirred about its vertical axis."""
    force = (lambda x, y, z: 300 * (y - 0.5), lambda x, y, z: 300 * (0.5 - x), 0.0)
    return Case(Problem(box(n, n, n), fluid or paper_fluid(5), body_force=force))


def cavity3d(n: int = 22, fluid: Fluid | None = None) -> Case:
    """A unit cube whose face x = 1 moves upwards."""
    return Case(Problem(box(n, n, n), fluid or paper_fluid(2.5), {"right": Velocity((0, 0, 1))}))


CASES: dict[str, Callable[..., Case]] = {
    case.__name__: case for case in (reservoir, cavity, contraction, reservoir3d, cavity3d)
}
