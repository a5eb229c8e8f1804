"""Slip past a threshold, bodies and resistances: true errors, random problems, and the cost."""

import math
import time

import numpy as np
import pytest
import walled
from racing import race

import viscoplastic as vp

pytestmark = pytest.mark.benchmark(group="walls and bodies (see the figures below)")


@pytest.fixture
def checked(benchmark, note):
    """Solve to 1e-4, and compare a result with its true value."""

    def checked(problem, result, exact, of=None):
        solution = benchmark.pedantic(lambda: vp.solve(problem, accuracy=1e-4, of=of))
        error = abs(result(solution) / exact - 1)
        note(error=error, estimate=solution.error, cells=len(solution.mesh.cells))
        assert error <= 1e-4
        return solution

    return checked


@pytest.mark.accuracy
@pytest.mark.parametrize("shape", walled.SHAPES)
@pytest.mark.parametrize("name", walled.SLIPS)
def test_an_exact_pipe_or_channel(checked, name, shape):
    problem, outlet, exact = walled.slipping(name, shape)
    solution = checked(problem, lambda flow: flow.flow_rate(outlet), exact)
    assert solution.slip_fraction("top" if outlet else "wall") == float("stuck" not in name)


@pytest.mark.accuracy
@pytest.mark.parametrize("fluid", [vp.Newtonian(1), vp.Bingham(5, 1)], ids=["sheared", "plug"])
@pytest.mark.parametrize("threshold", [0, 0.5])
def test_slip_around_a_cup(checked, fluid, threshold):
    problem, spin = walled.turning(fluid, vp.Slip(1, threshold=threshold))
    checked(problem, lambda flow: flow.body_spin("bob"), spin)


@pytest.mark.accuracy
@pytest.mark.parametrize("friction", [0, 1, 10])
def test_slip_past_a_sphere(checked, friction):
    problem, drag = walled.slipping_sphere(friction)
    checked(problem, lambda flow: flow.force("ball")[1], drag)


@pytest.mark.accuracy
@pytest.mark.parametrize(
    ("wall", "gradient"), [(vp.NoSlip(), 89_843), (vp.Slip(900, threshold=60), 18_609)]
)
def test_pumping_concrete(checked, wall, gradient):
    pipe, duct = vp.disk(0.0625), vp.Duct(flow_rate=30 / 3600)
    problem = vp.Problem(pipe, vp.Bingham(150, 60), {"wall": wall}, geometry=duct)
    checked(problem, lambda flow: flow.pressure_gradient, gradient)


@pytest.mark.accuracy
@pytest.mark.parametrize(("threshold", "share"), [(0.380379, 1), (0.675314, 0)])
def test_the_thresholds_of_a_square_duct(benchmark, note, threshold, share):
    """Below the first the whole wall slides, and above the second none of it does."""
    square = vp.polygon([(-1, -1), (1, -1), (1, 1), (-1, 1)])

    def sliding(factor):
        wall = {"wall": vp.Slip(1, threshold=factor * threshold)}
        problem = vp.Problem(square, vp.Newtonian(1), wall, geometry=vp.Duct(1))
        return vp.solve(problem, accuracy=1e-4).slip_fraction("wall")

    shares = benchmark.pedantic(lambda: [sliding(0.98), sliding(1.02)])
    note(below=shares[0], above=shares[1])
    assert shares[1 - share] == share and 0 < shares[share] < 1


@pytest.mark.accuracy
@pytest.mark.parametrize("of", [None, {"body_velocity": "ball"}])
def test_a_sphere_in_a_tube(checked, of):
    problem = walled.sphere_in_tube(vp.Newtonian(1), vp.Body(force=(0, 6 * math.pi * 5.94738)))
    checked(problem, lambda flow: flow.body_velocity("ball")[1], 1, of)


@pytest.mark.accuracy
@pytest.mark.parametrize(("pivot", "of"), [((0, 0), None), (None, {"body_spin": "bob"})])
def test_a_bob_under_a_torque(checked, pivot, of):
    problem = walled.bob(vp.Body(torque=6 * math.pi, pivot=pivot))
    checked(problem, lambda flow: flow.body_spin("bob"), walled.bob_spin(3), of)


@pytest.mark.accuracy
def test_the_critical_force_on_a_free_cylinder(benchmark, note):
    mesh = vp.disk(3, holes={"rod": vp.Circle((0, 0), 0.5)})
    problem = vp.Problem(mesh, vp.Bingham(1, 1), {"rod": vp.Body((0, -1))})
    factor = benchmark.pedantic(lambda: vp.critical_load(problem).factor)
    note(factor=factor)
    assert factor == pytest.approx(2 * math.pi + 4 * 2**0.5, rel=1e-3)


@pytest.mark.parametrize("degree", [0, 1])
def test_the_cost_beside_plain_walls(benchmark, note, degree):
    """A channel with a cylinder in it."""
    corners, names = [(0, 0), (4, 0), (4, 2), (0, 2)], ["wall", "out", "wall", "in"]
    holes = {"rod": vp.Circle((2, 0.8), 0.4)}
    mesh = vp.polygon(corners, names, holes=holes, size=0.08 if degree else 0.05)
    plain = {"in": vp.Pressure(40), "out": vp.Pressure(0)}
    changes = {
        "threshold": {"wall": vp.Slip(5, threshold=4)},
        "exponent": {"wall": vp.Slip(5, threshold=4, exponent=0.5)},
        "body": {"rod": vp.Body((-30, 0))},
        "resistance": {"out": vp.Pressure(0, resistance=5)},
    }
    changes["all"] = changes["exponent"] | changes["body"] | changes["resistance"]
    changes["plain walls"] = {}

    def solved(change):
        began = time.process_time()
        solution = vp.solve(vp.Problem(mesh, vp.Bingham(1, 1), plain | change), degree=degree)
        return {"seconds": time.process_time() - began, "steps": solution.iterations}

    sides = {name: lambda change=change: solved(change) for name, change in changes.items()}
    assert all(result["steps"] <= 60 for result in race(benchmark, note, **sides))


@pytest.mark.sweep
@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("mixed", [False, True], ids=["one fluid", "with regions"])
def test_random_walls(benchmark, note, mixed, gamma):
    def solved(seed):
        problem = walled.random_problem(seed, mixed)
        solution = vp.solve(problem, degree=seed // 6 % 2, gamma=gamma)
        assert walled.imbalance(problem, solution) < 1e-5, seed
        return solution.iterations, solution.moves

    steps, moves = np.transpose(benchmark.pedantic(lambda: [solved(seed) for seed in range(300)]))
    note(median_steps=np.median(steps), most_steps=steps.max(), flowing=moves.sum())
    assert steps.max() <= 60
