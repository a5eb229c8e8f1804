"""The solver that lives between solves, materials that vary, and terms that are added."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from flows import channel, lid_driven

import viscoplastic as vp
from afw.spaces import Spaces
from assembly.laws import PowerLaw
from assembly.terms.equations import Equations
from assembly.terms.term import Term
from ssn.linear.planning import plan
from ssn.outcome import Control
from ssn.solver import Solver
from viscoplastic.fluids import law_of

SPACES, CONTROL = Spaces(2, 1), Control(1e-10, 100)


def solver_of(problem):
    return Solver(problem.data, SPACES, plan(problem.data, SPACES, "auto", True, False))


def outflow(problem, solved):
    rows = np.searchsorted(problem.mesh.topology.exterior, problem.mesh.boundaries["right"])
    return solved.recovered()[1].flux[rows].sum()


def test_a_solver_takes_other_loads_and_goes_on_from_its_last_outcome():
    fluid = vp.Bingham(1, 1)
    first, (second, exact) = channel(fluid, 2.1, 8)[0], channel(fluid, 2.0, 8)
    solver = solver_of(first)
    earlier = solver.solve(law_of(fluid), 1e6, "stokes", CONTROL)
    solver.reload(second.data)
    warm = solver.solve(law_of(fluid), 1e6, earlier.outcome, CONTROL)
    cold = solver_of(second).solve(law_of(fluid), 1e6, "stokes", CONTROL)
    assert outflow(second, warm) == pytest.approx(exact, rel=1e-5)
    assert warm.outcome.steps < cold.outcome.steps
    assert outflow(first, earlier) > 1.05 * exact  # the earlier result keeps its own loads


@pytest.mark.parametrize("gamma", [None, math.inf])
def test_a_material_may_have_a_value_at_each_point(gamma):
    """A core |y| < 1/2 of (τy, μ) = (1, 2) lies between layers of (1.5, 1)."""
    problem = channel(vp.Bingham(1, 1), 4.0, 8)[0]
    core = np.abs(problem.mesh.maps(SPACES.rule.points)[..., 1].ravel()) < 0.5
    law = PowerLaw(2**0.5 * np.where(core, 1, 1.5), 2 * np.where(core, 2.0, 1.0), 2.0)
    solved = solver_of(problem).solve(law, gamma, "stokes", CONTROL)

    def moment(tau, mu, low, high):  # 2 ∫ y γ̇ dy
        return 2 * (4 * (high**3 - low**3) / 3 - tau * (high**2 - low**2) / 2) / mu

    exact = moment(1, 2, 0.25, 0.5) + moment(1.5, 1, 0.5, 1)
    assert outflow(problem, solved) == pytest.approx(exact, rel=5e-4)


@dataclass(frozen=True, eq=False)
class Solvent(Term):
    """The term of docs/architecture.md."""

    mu: float

    def viscosity(self, t, bounds):
        return np.full_like(t, self.mu)

    def slope(self, t, viscosity, bounds):
        return np.zeros_like(t)

    def stokes_viscosity(self, of_fluid):
        return 0.0


@pytest.mark.parametrize("gamma", [1e4, math.inf])
def test_a_further_term_joins_both_iterations(gamma, monkeypatch):
    mesh, original = vp.rectangle(4, 4), Equations.of
    thick = vp.solve(lid_driven(mesh, vp.Bingham(2, 1.5)), gamma=gamma)

    def with_solvent(route, law):
        equations = original(route, law)
        equations.terms.insert(0, Solvent(route.site, 1.0))
        return equations

    monkeypatch.setattr(Equations, "of", with_solvent)
    mixed = vp.solve(lid_driven(mesh, vp.Bingham(2, 1)), gamma=gamma)
    assert mixed.velocity.nodal == pytest.approx(thick.velocity.nodal, abs=1e-6)
