"""Slip past a threshold, bodies and resistances, against exact and published values."""

import math

import pytest
from walled import SHAPES, SLIPS, bob, bob_spin, random_walls, slipping, sphere_in_tube

import viscoplastic as vp

MOST_STEPS = 60


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", SLIPS)
def test_an_exact_pipe_or_channel(name, shape):
    problem, outlet, exact = slipping(name, shape)
    solution = vp.solve(problem, accuracy=1e-4)
    error = solution.flow_rate(outlet) / exact - 1
    sliding = solution.slip_fraction("top" if outlet else "wall")
    print(f"{name}, {shape}: {error:.1e} on {len(solution.mesh.cells)} cells, {sliding:.3f} slides")
    assert abs(error) < 1e-4
    assert sliding == float("stuck" not in name)


@pytest.mark.parametrize(
    ("wall", "gradient"), [(vp.NoSlip(), 89_843), (vp.Slip(900, threshold=60), 18_609)]
)
def test_pumping_concrete(wall, gradient):
    pipe, duct = vp.disk(0.0625), vp.Duct(flow_rate=30 / 3600)
    problem = vp.Problem(pipe, vp.Bingham(150, 60), {"wall": wall}, geometry=duct)
    found = vp.solve(problem, accuracy=1e-4).pressure_gradient
    print(f"{found:.2f}")
    assert found == pytest.approx(gradient, rel=1e-4)


@pytest.mark.parametrize(("threshold", "share"), [(0.380379, 1), (0.675314, 0)])
def test_the_thresholds_of_a_square_duct(threshold, share):
    square = vp.polygon([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    shares = []
    for factor in (0.98, 1.02):
        wall = {"wall": vp.Slip(1, threshold=factor * threshold)}
        problem = vp.Problem(square, vp.Newtonian(1), wall, geometry=vp.Duct(1))
        shares.append(vp.solve(problem, accuracy=1e-4).slip_fraction("wall"))
    print(shares)
    assert shares[1 - share] == share and 0 < shares[share] < 1


@pytest.mark.parametrize("of", [None, {"body_velocity": "ball"}])
def test_a_sphere_in_a_tube(of):
    problem = sphere_in_tube(vp.Newtonian(1), vp.Body(force=(0, 6 * math.pi * 5.94738)))
    solution = vp.solve(problem, accuracy=1e-4, of=of)
    print(solution.body_velocity("ball")[1] - 1, len(solution.mesh.cells))
    assert solution.body_velocity("ball")[1] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(("pivot", "of"), [((0, 0), None), (None, {"body_spin": "bob"})])
def test_a_bob_under_a_torque(pivot, of):
    solution = vp.solve(bob(vp.Body(torque=6 * math.pi, pivot=pivot)), accuracy=1e-4, of=of)
    print(solution.body_spin("bob") / bob_spin(3) - 1, len(solution.mesh.cells))
    assert solution.body_spin("bob") == pytest.approx(bob_spin(3), rel=1e-4)


def test_the_critical_force_on_a_free_cylinder():
    mesh = vp.disk(3, holes={"rod": vp.Circle((0, 0), 0.5)})
    limit = vp.critical_load(vp.Problem(mesh, vp.Bingham(1, 1), {"rod": vp.Body((0, -1))}))
    print(limit.factor, len(limit.solution.mesh.cells))
    assert limit.factor == pytest.approx(2 * math.pi + 4 * 2**0.5, rel=1e-3)


@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("seed", range(300))
def test_a_random_problem(seed, gamma):
    problem = vp.Problem(**random_walls(seed)[0])
    assert vp.solve(problem, degree=seed // 6 % 2, gamma=gamma).iterations <= MOST_STEPS
