"""The solver that lives between solves, materials that vary, and terms that are added."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from flows import channel, lid_driven
from known import UNIT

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
    (second, exact), law = channel(fluid, 2.0, 8), law_of(fluid)
    first = vp.Problem(second.mesh, fluid, channel(fluid, 2.1, 8)[0].boundary)
    solver = solver_of(first)
    earlier = solver.solve(law, 1e6, "stokes", CONTROL)
    solver.reload(second.data)
    warm = solver.solve(law, 1e6, earlier.outcome, CONTROL)
    cold = solver_of(second).solve(law_of(fluid), 1e6, "stokes", CONTROL)
    assert outflow(second, warm) == pytest.approx(exact, rel=1e-5)
    assert warm.factorisations == warm.outcome.steps < cold.outcome.steps
    assert outflow(first, earlier) > 1.05 * exact  # the earlier result keeps its own loads
    with pytest.raises(ValueError, match="new solver"):
        solver.reload(vp.Problem(first.mesh, fluid, first.boundary | {"top": vp.Slip()}).data)


@pytest.mark.parametrize("gamma", [1e6, math.inf])
def test_a_solver_takes_another_flow_rate(gamma):
    mesh, law = vp.rectangle(2, 4), law_of(UNIT)
    first, second = (
        vp.Problem(mesh, UNIT, {"left": vp.Inflow(q), "right": vp.Pressure(0)}) for q in (1, 2)
    )
    solver = solver_of(first)
    earlier = solver.solve(law, gamma, "stokes", CONTROL)
    solver.reload(second.data)
    warm = solver.solve(law, gamma, earlier.outcome, CONTROL)
    assert outflow(second, warm) == pytest.approx(2, rel=1e-9)
    assert warm.sizes == pytest.approx(solver_of(second).solve(law, gamma, "stokes", CONTROL).sizes)


@pytest.mark.parametrize("gamma", [1e8, 1e14])
def test_a_sliding_plug_goes_on_from_its_creep(gamma):
    walls = {"left": vp.Inflow(1), "right": vp.Pressure(0), "top": vp.Slip(1), "bottom": vp.Slip(1)}
    problem = vp.Problem(vp.rectangle(4, 4), vp.Bingham(10, 1), walls)
    solution = vp.solve(problem, gamma=math.inf, initial=vp.solve(problem, gamma=gamma))
    assert solution.flow_rate("right") == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize(("gamma", "outer"), [(None, 1.5), (math.inf, 1.5), (math.inf, 0.0)])
def test_a_material_may_have_a_value_at_each_point(gamma, outer):
    """A core |y| < 1/2 of (τy, μ) = (1, 2) lies between layers of (outer, 1)."""
    problem = channel(vp.Bingham(1, 1), 4.0, 8)[0]
    core = np.abs(problem.mesh.maps(SPACES.rule.points)[..., 1].ravel()) < 0.5
    law = PowerLaw(2**0.5 * np.where(core, 1, outer), 2 * np.where(core, 2.0, 1.0), 2.0)
    solved = solver_of(problem).solve(law, gamma, "stokes", CONTROL)

    def moment(tau, mu, low, high):  # 2 ∫ y γ̇ dy
        return 2 * (4 * (high**3 - low**3) / 3 - tau * (high**2 - low**2) / 2) / mu

    exact = moment(1, 2, 0.25, 0.5) + moment(outer, 1, 0.5, 1)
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
