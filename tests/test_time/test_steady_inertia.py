"""Steady flows with inertia, against exact solutions and published values."""

from dataclasses import replace

import numpy as np
import pytest
from inertial import cavity, cylinder, kovasznay, least_stream_function, random_problem

import viscoplastic as vp
from ssn.outcome import UNSTEADY
from ssn.solver import Solver


@pytest.mark.parametrize("degree", [0, 1])
def test_kovasznays_flow_converges_at_the_elements_order(degree, rng):
    points, errors = rng.uniform((-0.5, -0.5), (1, 1.5), (2000, 2)), []
    for n in (8, 16):
        problem, velocity, _ = kovasznay(n)
        error = vp.solve(problem, degree=degree).velocity(points).T - velocity(*points.T)
        errors.append(np.sqrt(np.mean(error**2)))
    assert np.log2(errors[0] / errors[1]) > degree + 1.85


@pytest.mark.parametrize(("bingham", "psi"), [(0, -0.1189366), (10, -0.04686)])
def test_cavities_at_re_1000(bingham, psi):
    solution = vp.solve(cavity(bingham, 1000), degree=1)
    assert least_stream_function(solution) == pytest.approx(psi, rel=4e-3)
    assert solution.iterations <= 20


@pytest.mark.slow
def test_schaefer_and_tureks_steady_drag():
    solution = vp.solve(cylinder(0.2), accuracy=1e-4, of={"force": "cylinder"})
    assert 500 * solution.force("cylinder") == pytest.approx([5.579535, 0.0106189], abs=5e-4)


@pytest.mark.slow
def test_a_cup_that_spins_as_a_whole_has_the_centrifugal_pressure():
    spin = dict.fromkeys(["bottom", "right", "top"], vp.Velocity(lambda x, y: (0, 0, 2 * x)))
    cup = vp.Problem(
        vp.rectangle(4, 4), vp.Bingham(1, 1), spin, geometry=vp.Axisymmetric("y"), density=50
    )
    solution, points = vp.solve(cup, degree=1), np.array([(0.1, 0.3), (0.9, 0.6)])
    assert solution.velocity(points) == pytest.approx(np.outer(points[:, 0], [0, 0, 2]), abs=1e-6)
    rise = solution.mean_pressure("right") - solution.mean_pressure("top")
    assert rise == pytest.approx(50 * 2**2 / 4, rel=1e-6)


@pytest.mark.parametrize("inlet", [vp.Pressure(36), vp.Inflow(1)])
def test_a_developed_flow_passes_the_open_ends_unchanged(inlet):
    ends = {"left": inlet, "right": vp.Pressure(0)}
    problem = vp.Problem(vp.rectangle(6, 4, size=(3, 1)), vp.Newtonian(1), ends, density=1000)
    solution = vp.solve(problem, degree=1)
    assert [solution.flow_rate("right"), solution.mean_pressure("left")] == pytest.approx([1, 36])
    assert solution.reynolds == pytest.approx(1000)


def test_a_wall_may_drag_fluid_through_an_end_with_no_net_flow():
    ends = {"top": vp.Velocity((1, 0)), "left": vp.Pressure(0), "right": vp.Pressure(6)}
    problem = vp.Problem(vp.rectangle(4, 4), vp.Newtonian(1), ends, density=100)
    assert vp.solve(problem, degree=1).velocity((0.1, 0.9)) == pytest.approx([0.63, 0], abs=1e-8)


def test_a_fast_pipe_of_mud_on_long_cells_is_buckinghams():
    ends, mesh = (
        {"left": vp.Pressure(3000), "right": vp.Pressure(0)},
        vp.rectangle(10, 16, size=(5, 0.05)),
    )
    pipe = vp.Problem(mesh, vp.Bingham(10, 0.03), ends, geometry=vp.Axisymmetric(), density=1200)
    exact = np.pi * 600 * 0.05**4 / (8 * 0.03) * (1 - 4 / 3 * 2 / 3 + (2 / 3) ** 4 / 3)
    assert vp.solve(pipe, degree=1).flow_rate("right") == pytest.approx(exact, rel=5e-3)


@pytest.mark.parametrize("kind", ["layers", "counterflow"])
def test_odd_profiles_enter_unchanged_too(kind):
    mesh = vp.rectangle(4, 8, size=(2, 1)).with_region("water", lambda x, y: y < 0.25)
    ends = {"left": vp.Pressure(2 * (kind == "layers")), "right": vp.Pressure(0)}
    slow = {
        "layers": vp.Problem(mesh, {"water": vp.Newtonian(0.01), "rest": vp.Newtonian(9)}, ends),
        "counterflow": vp.Problem(
            mesh, vp.Newtonian(1), ends, {"water": (90, 0), "rest": (-20, 0)}
        ),
    }[kind]
    flows = [vp.solve(p, degree=1).velocity.nodal for p in (slow, replace(slow, density=100))]
    assert flows[1] == pytest.approx(flows[0], abs=1e-7)


def test_no_jet_feeds_itself_at_an_inlet_beside_an_obstacle():
    problem = random_problem(59)
    heights = np.column_stack([np.full(20, 1e-6), np.linspace(0.2, 0.8, 20)])
    fast, slow = (vp.solve(p, degree=1) for p in (problem, replace(problem, density=None)))
    assert np.max(fast.velocity(heights)[:, 0] - slow.velocity(heights)[:, 0]) < 0.2


def test_fluid_may_come_back_in_through_an_outlet():
    corners = [(0, 0), (1, 0), (1, -1), (3, -1), (3, 1), (0, 1)]
    mesh = vp.polygon(corners, ["wall"] * 3 + ["out", "wall", "in"], size=0.25)
    ends = {"in": vp.Velocity(lambda x, y: (6 * y * (1 - y), 0)), "out": vp.Pressure(0)}
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), ends, density=500), degree=1)
    assert -0.5 < solution.velocity((2.999, -0.7))[0] < 0
    assert solution.flow_rate("out") == pytest.approx(1)


def test_the_units_do_not_matter():
    one = cavity(2, 300, 6)
    lid = {"top": vp.Velocity((50, 0))}
    other = vp.Problem(one.mesh.scaled(1e-3), vp.Bingham(1e4, 0.1), lid, density=600)
    solutions = [vp.solve(problem) for problem in (one, other)]
    assert 5 * solutions[0].force("left") == pytest.approx(solutions[1].force("left"), rel=1e-7)
    assert solutions[0].reynolds == pytest.approx(solutions[1].reynolds)


@pytest.mark.parametrize("solver", ["superlu", "twolevel"])
def test_the_linear_solvers_agree(solver):
    forces = [vp.solve(cavity(2, 200, 8), linear_solver=s).force("left") for s in ("auto", solver)]
    assert forces[0] == pytest.approx(forces[1], rel=1e-7)


@pytest.mark.slow
def test_a_flow_in_space_that_decays_like_kovasznays():
    _, velocity, _ = kovasznay(2, reynolds=10)
    given = vp.Velocity(lambda x, y, z: (velocity(x, z)[0], 0, velocity(x, z)[1]))
    mesh = vp.box(4, 1, 6, size=(0.5, 0.1, 0.5))
    problem = vp.Problem(mesh, vp.Newtonian(0.1), dict.fromkeys(mesh.boundaries, given), density=1)
    solution, decay = vp.solve(problem), 5 - np.sqrt(25 + 4 * np.pi**2)
    rise = solution.mean_pressure("right") - solution.mean_pressure("left")
    assert rise == pytest.approx((1 - np.exp(decay)) / 2, rel=0.05)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 6, 7])
def test_random_flows_converge(seed):
    solution = vp.solve(random_problem(seed))
    assert solution.converged
    assert sum(solution.flow_rate(name) for name in solution.mesh.boundaries) == pytest.approx(
        0, abs=1e-8
    )


def test_where_the_iteration_fails_the_flow_settles_in_time_first(monkeypatch):
    problem, convected = cavity(2, 50, 3), Solver._convected
    direct = vp.solve(problem)

    def fail_once(solver, equations, scales, gamma, start, control):
        monkeypatch.setattr(Solver, "_convected", convected)
        return replace(start, residuals=[1.0], failure=UNSTEADY)

    monkeypatch.setattr(Solver, "_convected", fail_once)
    assert vp.solve(problem).velocity.nodal == pytest.approx(direct.velocity.nodal, abs=1e-8)


@pytest.mark.slow
def test_a_flow_that_sheds_vortices_is_sent_to_simulate():
    with pytest.raises(vp.ConvergenceError, match=r"no steady flow.*simulate"):
        vp.solve(random_problem(154), max_iterations=60)


@pytest.mark.parametrize(("density", "warns"), [(1e3, False), (1e5, True)])
def test_a_fast_pipe_is_likely_to_be_turbulent(density, warns):
    pipe = vp.Problem(vp.disk(1, size=0.4), vp.Newtonian(1), geometry=vp.Duct(1), density=density)
    solution = vp.solve(pipe)
    assert solution.reynolds == pytest.approx(density / 4, rel=0.05)
    assert ("turbulent" in str(solution)) == warns
