"""`accuracy=` and `critical_load`: their true errors on known flows, and their times."""

import math

import numpy as np
import pytest
from known import CRITICAL, PLANE, ROUND, cylinder_array
from racing import ours, race
from symmetry import MOST_MISMATCH, MOST_ROUGHNESS, SYMMETRIC, cleanness

import viscoplastic as vp

pytestmark = [pytest.mark.benchmark(group="accuracy (see the figures below)"), pytest.mark.accuracy]


def judged(flows, accuracy):
    """For each flow: its true error, the estimate, and the solution."""
    for problem, reading, truth in (make() for make in flows):
        solution = vp.solve(problem, accuracy=accuracy)
        yield abs(reading(solution) / truth - 1), solution.error, 1 - solution.yielded_fraction


def noted(note, results, accuracy):
    errors, estimates, _ = np.transpose(results)
    ratios = np.quantile(estimates / np.maximum(errors, 1e-12), [0, 0.5, 1])
    note(flows=len(errors), worst_over_asked=errors.max() / accuracy)
    note(estimate_over_truth="median {1:.3g} ({0:.3g} to {2:.3g})".format(*ratios))
    assert errors.max() <= accuracy


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-4, 1e-5])
def test_plane_flows(benchmark, note, accuracy):
    flows, shares = zip(*PLANE.values(), strict=True)
    results = benchmark.pedantic(lambda: list(judged(flows, accuracy)))
    note(worst_rigid_share=(worst := np.abs(np.array(results)[:, 2] - shares).max()))
    noted(note, results, accuracy)
    assert worst <= 0.005 or accuracy > 1e-4


def test_round_flows(benchmark, note):
    noted(note, benchmark.pedantic(lambda: list(judged(ROUND.values(), 1e-4))), 1e-4)


def test_arrays_of_cylinders(benchmark, note):
    flows = [lambda solid=solid: cylinder_array(solid) for solid in (0.1, 0.3)]
    noted(note, benchmark.pedantic(lambda: list(judged(flows, 1e-3))), 1e-3)


@pytest.mark.parametrize("name", CRITICAL)
def test_critical_loads(benchmark, note, name):
    problem, reading, truth = CRITICAL[name]()
    limit = benchmark.pedantic(vp.critical_load, [problem])
    note(value=reading(limit), error=reading(limit) / truth - 1, estimate=limit.error)
    assert reading(limit) == pytest.approx(truth, rel=1e-3)


def test_time_near_the_threshold(benchmark, note):
    sides = {"even": ours("channel", 100, degree=1), "adapted": ours("channel", 4, accuracy=1e-4)}
    exact = 2.2 / 12 * (1 - 1.5 / 1.1 + 0.5 / 1.1**3)
    errors = [abs(result["flow_rate"] / exact - 1) for result in race(benchmark, note, 5, **sides)]
    note(even_error=errors[0], adapted_error=errors[1])
    assert errors[1] < 1e-4


def test_times_beside_the_reservoir(benchmark, note):
    sides = {name: ours(name, 0, accuracy=1e-3) for name in ("mud", "punch", "bank", "cylinder")}
    assert all(
        r["speed"] > 0 for r in race(benchmark, note, **sides, reservoir=ours("reservoir", 100))
    )


@pytest.mark.parametrize("degree", [0, 1])
def test_the_cost_of_a_step_by_geometry(benchmark, note, degree):
    mesh, fluid, lid = vp.rectangle(60, 60), vp.Bingham(2, 1), {"top": vp.Velocity((1, 0))}
    problems = {
        "axisymmetric": vp.Problem(mesh, fluid, lid, geometry=vp.Axisymmetric()),
        "duct": vp.Problem(mesh, fluid, geometry=vp.Duct(20)),
        "plane": vp.Problem(mesh, fluid, lid),
    }

    def a_step(problem):
        """Time a solve, and share that out over its factorisations."""
        solution = vp.solve(problem, degree=degree, gamma=1e3)
        return {"seconds": solution.record.seconds / solution.factorisations}

    results = race(
        benchmark, note, 7, **{name: lambda p=p: a_step(p) for name, p in problems.items()}
    )
    assert all(math.isfinite(result["seconds"]) for result in results)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_clean_yield_lines(benchmark, note, name):
    solution = benchmark.pedantic(lambda: vp.solve(SYMMETRIC[name](), accuracy=1e-3))
    found = cleanness(solution)
    note(cells=len(solution.mesh.cells), **found._asdict())
    assert found.mismatch <= MOST_MISMATCH and found.roughness <= MOST_ROUGHNESS
