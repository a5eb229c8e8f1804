"""Slip along true, curved walls."""

import numpy as np
import pytest
from flows import annulus

import viscoplastic as vp

PIPE = """
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0.3, 0, 0, 0.0625};
Physical Surface("wall") = {1}; Physical Surface("outlet") = {2}; Physical Surface("inlet") = {3};
Physical Volume("fluid") = {1};
"""
SPIN = {"inner": vp.Velocity(lambda x, y: (-y, x)), "outer": vp.Slip()}


@pytest.mark.parametrize("fluid", [vp.Newtonian(1), vp.Bingham(5, 1)], ids=str)
@pytest.mark.parametrize("refined", [False, True])
def test_rigid_rotation_in_a_slipping_circle_under_gravity(fluid, refined):
    mesh = annulus(1, 2, 3, 32).refined() if refined else annulus(1, 2, 3, 32)
    solution = vp.solve(vp.Problem(mesh, fluid, SPIN, (0, -1e4)), degree=1)
    x = np.array([[1.9, 0.1], [-0.4, 1.5], [0.3, -1.2]])
    assert solution.velocity(x) == pytest.approx(x[:, ::-1] * [-1, 1], abs=2e-3)
    assert abs(solution.torque("inner")) < 1e-3 * 4 * np.pi


def test_a_flat_wall_can_be_insisted_on():
    mesh = annulus(1, 2, 3, 32).with_wall("outer", "flat")
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), SPIN), degree=1)
    assert solution.velocity([1.9, 0.1])[1] < 0.8 * 1.9


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("yield_stress", "level"), [(100, 0), (2000, 1e7)])
def test_a_plug_of_concrete_slides_along_a_pipe(gmsh_file, yield_stress, level, order):
    ends = {"inlet": vp.Pressure(level + 450), "outlet": vp.Pressure(level), "wall": vp.Slip(1000)}
    mesh = vp.read_mesh(gmsh_file(PIPE, order=order))
    solution = vp.solve(vp.Problem(mesh, vp.Bingham(yield_stress, 50), ends))
    assert solution.velocity([0.15, 0, 0])[0] == pytest.approx(0.046875, rel=0.02)
    assert solution.flow_rate("outlet") == pytest.approx(0.046875 * np.pi / 256, rel=0.02)
    assert not solution.moves and "rigid body" in str(solution)


def test_conjugate_gradients_keep_the_ties(gmsh_file):
    ends = {"inlet": vp.Pressure(450), "outlet": vp.Pressure(0), "wall": vp.Slip(1000)}
    problem = vp.Problem(vp.read_mesh(gmsh_file(PIPE)), vp.Bingham(20, 50), ends)
    direct, iterated = (vp.solve(problem, linear_solver=name) for name in ("auto", "twolevel"))
    assert iterated.flow_rate("outlet") == pytest.approx(direct.flow_rate("outlet"), rel=1e-7)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("geometry", [None, vp.Axisymmetric("y")], ids=str)
def test_a_round_tank_is_exactly_at_rest(geometry, degree):
    mesh = vp.polygon(
        [(0, 0), (0, -1), (1, 0)], ["axis", "bowl", "top"], arcs={1: (0.6, -0.8)}, size=0.3
    )
    boundary = {"bowl": vp.Slip(), "top": vp.Traction((0, 0))}
    problem = vp.Problem(mesh, vp.Bingham(1, 1), boundary, (0, -1e4), geometry)
    solution = vp.solve(problem, degree=degree)
    assert solution.velocity.norm() == 0 and not solution.moves
    assert solution.pressure([0.3, -0.4]) == pytest.approx(4e3, rel=1e-10)
