"""Exact solutions and published values, with the default options."""

import math

import numpy as np
import pytest
from flows import LAWS, annulus, channel, couette, curve_moment, every_condition, film, jiggled

import viscoplastic as vp
from afw import Element
from viscoplastic.teaching.manufactured import unit_mesh
from viscoplastic.teaching.solver_checks import orders


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("open_top", [False, True])
@pytest.mark.parametrize("dim", [2, 3])
def test_tank_at_rest(dim, open_top, degree, rng):
    mesh, weight = jiggled(unit_mesh(dim, 6 if dim == 2 else 2), rng), 2e4
    boundary = {"top": vp.Traction(np.zeros(dim))} if open_top else {}
    problem = vp.Problem(mesh, vp.HerschelBulkley(50, 10, 0.4), boundary, -weight * np.eye(dim)[-1])
    solution, x = vp.solve(problem, degree=degree), rng.random((50, dim))
    assert solution.velocity.norm() < 1e-15
    assert solution.yielded_fraction == 0 and not solution.yielded.any()
    level = 1 if open_top else 0.5
    assert solution.pressure(x) == pytest.approx(weight * (level - x[:, -1]), abs=1e-9 * weight)


@pytest.mark.parametrize("friction", [None, 3.0])
@pytest.mark.parametrize("law", LAWS)
def test_channel(law, friction):
    errors = {}
    for degree, across in ((0, 8), (0, 32), (1, 32)):
        problem, exact = channel(LAWS[law], 4.7, across, friction)
        errors[degree, across] = abs(
            vp.solve(problem, degree=degree).flow_rate("right") / exact - 1
        )
    assert errors[0, 32] < errors[0, 8] / 6
    assert errors[1, 32] < 3e-4


@pytest.mark.parametrize("law", LAWS)
def test_inclined_film(law):
    problem, exact = film(LAWS[law], 32)
    assert vp.solve(problem, degree=1).flow_rate("right") == pytest.approx(exact, rel=3e-4)


def test_couette_torque():
    errors = []
    for across in (4, 16):
        problem, exact = couette(across)
        solution = vp.solve(problem, degree=1)
        errors.append(abs(solution.torque("inner") / exact - 1))
        assert solution.torque("outer") == pytest.approx(-solution.torque("inner"), rel=1e-10)
    assert errors[1] < min(1e-3, errors[0] / 8)


@pytest.mark.parametrize("law", LAWS)
def test_default_gamma_hardly_changes_a_flow_rate(law):
    problem, _ = channel(LAWS[law], 1.5 * 2.0, 16)
    default, exact = (vp.solve(problem, degree=1, gamma=gamma) for gamma in (None, math.inf))
    assert default.flow_rate("right") == pytest.approx(exact.flow_rate("right"), rel=1e-3)


def test_stokes_cavity():
    problem = vp.Problem(vp.rectangle(32, 32), vp.Newtonian(1), {"top": vp.Velocity((1, 0))})
    psi = vp.solve(problem, degree=1).stream_function
    assert psi([[0.5, 0.5]])[0] == pytest.approx(-0.058951155592, rel=1e-4)
    assert psi([[0, 0.3], [0.7, 1], [1, 0.2]]) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("bingham", "published"), [(2, 0.0778), (5, 0.0628), (20, 0.0399)])
def test_bingham_cavity(bingham, published):
    """Vola, Boscardin and Latché (2003), read off their plot."""
    problem = vp.Problem(vp.rectangle(32, 32), vp.Bingham(bingham, 1), {"top": vp.Velocity((1, 0))})
    psi = vp.solve(problem, degree=1).stream_function(np.linspace((0.5, 0), (0.5, 1), 400))
    assert -psi.min() == pytest.approx(published, rel=0.03)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("law", LAWS)
def test_unregularised_channel_stops(law, degree):
    problem, _ = channel(LAWS[law], 0.96 * 2.0, 16)
    solution = vp.solve(problem, degree=degree, gamma=math.inf)
    newtonian = 2 * 0.96 * 2.0 / (3 * (LAWS[law].shear_stress(1.0) - 2.0))
    assert abs(solution.flow_rate("right")) < 1e-7 * newtonian
    assert solution.yielded_fraction == 0 and not solution.yielded.any()
    assert solution.factorisations <= 30


@pytest.mark.parametrize("condense", [True, False])
def test_unregularised_channel_is_exact(condense):
    problem, exact = channel(LAWS["bingham"], 4.0, 8)
    solution = vp.solve(problem, degree=1, gamma=math.inf, condense=condense)
    assert solution.flow_rate("right") == pytest.approx(exact, rel=1e-6)
    assert solution.active.mean() == 0.5
    assert solution.yielded_fraction == pytest.approx(0.5, abs=2 / 8 / 50)  # a 50th of a cell
    assert solution.factorisations <= 30


@pytest.mark.parametrize(("degree", "n"), [(0, 8), (1, 4)])
@pytest.mark.parametrize(("load", "moves"), [(0.85, False), (1.15, True)])
def test_square_duct_threshold(load, moves, degree, n):
    """A quarter of a duct of side 2, which stops at τy / G = 2 / (2 + √π)."""
    mesh, gradient = vp.box(1, n, n, size=(1 / n, 1, 1)), load * (2 + math.pi**0.5) / 2
    ends = {"left": vp.Pressure(gradient / n), "right": vp.Pressure(0)}
    problem = vp.Problem(mesh, vp.Bingham(1, 1), ends | {"front": vp.Slip(), "bottom": vp.Slip()})
    solution = vp.solve(problem, degree=degree, gamma=math.inf)
    assert (solution.flow_rate("right") > 1e-7) == moves == (solution.yielded_fraction > 0)


@pytest.mark.parametrize("scheme", ["classic", "tracefree"])
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("law", LAWS)
def test_orders_of_convergence(law, degree, scheme):
    assert (orders(Element(2, degree, scheme), LAWS[law]) > degree + 0.9).all()


@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 1), (3, 0)])
def test_forces_and_flow_rates_balance(dim, degree, gamma, rng):
    problem = every_condition(jiggled(unit_mesh(dim, 3), rng))
    solution, names = vp.solve(problem, degree=degree, gamma=gamma), problem.mesh.boundaries
    assert sum(map(solution.force, names)) == pytest.approx([0.5, -1.5, 0][:dim], abs=1e-11)
    assert sum(map(solution.flow_rate, names)) == pytest.approx(0, abs=1e-11)
    assert solution.flow_rate("left") == pytest.approx(-1.5)
    assert solution.force("top") == pytest.approx([-0.5, 1, 0][:dim], abs=1e-11)
    if degree:  # ∫ x × f = ∫ -3x² - y²
        assert sum(map(solution.torque, names)) == pytest.approx(-4 / 3, abs=1e-10)


def test_torque_in_3d_about_a_point():
    shear = vp.Velocity(lambda x, y, z: (z, 0, 0))
    mesh = vp.box(1, 1, 1)
    solution = vp.solve(vp.Problem(mesh, vp.Bingham(2, 3), dict.fromkeys(mesh.boundaries, shear)))
    assert solution.torque("top", about=(0.5, 0, 0)) == pytest.approx([0, -5, 2.5], abs=1e-7)


def test_stream_function_around_an_obstacle(rng):
    wind = vp.Velocity((1, 0.5))
    solution = vp.solve(vp.Problem(annulus(1, 3, 4), vp.Bingham(1, 1), {"outer": wind}), degree=1)
    psi, mesh = solution.stream_function, solution.mesh
    on_obstacle = psi(mesh.points[mesh.facets[mesh.boundaries["inner"]]].mean(axis=1))
    assert np.ptp(on_obstacle) < 1e-11
    x, h = rng.uniform(1, 2, (20, 2)), 1e-6 * np.eye(2)
    curl = np.column_stack([psi(x + h[1]) - psi(x - h[1]), psi(x - h[0]) - psi(x + h[0])]) / 2e-6
    assert curl == pytest.approx(solution.velocity(x), abs=1e-6)


def test_a_users_own_law():
    class Sisko(vp.Fluid):
        def shear_stress(self, shear_rate):
            return 2 + 0.2 * shear_rate + np.sqrt(shear_rate)

    problem, exact = channel(Sisko(), 5.0, 16)
    for gamma in (None, math.inf):
        solution = vp.solve(problem, degree=1, gamma=gamma)
        assert solution.flow_rate("right") == pytest.approx(exact, rel=1e-3)


CYLINDER = """
SetFactory("OpenCASCADE");
Rectangle(1) = {-10, -2, 0, 20, 4}; Disk(2) = {0, 0, 0, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Field[1] = MathEval; Field[1].F = "0.03 + 0.15 * (Sqrt(x^2 + y^2) - 1)"; Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Physical Curve("cylinder") = Curve In BoundingBox{-1.1, -1.1, -1, 1.1, 1.1, 1};
Physical Curve("inlet") = Curve In BoundingBox{-10.1, -3, -1, -9.9, 3, 1};
Physical Curve("outlet") = Curve In BoundingBox{9.9, -3, -1, 10.1, 3, 1};
Physical Surface("fluid") = {3};
"""
PIPE = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 0.3, 1}; Mesh.MeshSizeMax = 0.16;
Physical Surface("outlet") = {2}; Physical Surface("inlet") = {3}; Physical Volume("fluid") = {1};
"""


def test_drag_on_the_confined_cylinder(gmsh_file):
    inflow = vp.Velocity(lambda x, y: (1.5 * (1 - y**2 / 4), 0))
    boundary = {"inlet": inflow, "outlet": vp.Pressure(0)}
    problem = vp.Problem(vp.read_mesh(gmsh_file(CYLINDER)), vp.Newtonian(1), boundary)
    assert vp.solve(problem, degree=1).force("cylinder")[0] == pytest.approx(132.36, rel=0.002)


@pytest.mark.slow
def test_bingham_pipe(gmsh_file):
    fluid, ends = vp.Bingham(1, 1), {"inlet": vp.Pressure(0.3 * 6), "outlet": vp.Pressure(0)}
    solution = vp.solve(vp.Problem(vp.read_mesh(gmsh_file(PIPE)), fluid, ends), degree=1)
    exact = np.pi * curve_moment(fluid, 3.0, 2)
    assert solution.flow_rate("outlet") == pytest.approx(exact, rel=0.02)
