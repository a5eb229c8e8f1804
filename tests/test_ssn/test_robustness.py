"""The answer depends on the problem alone, and the iteration gets there."""

import gc
import math
import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from flows import (
    LAWS,
    PARDISO,
    distance,
    every_condition,
    jiggled,
    lid_driven,
    named_facets,
    rotation,
    shuffled,
    sweep_problem,
    turned,
)

import viscoplastic as vp
from ssn.linear import pardiso, planning
from viscoplastic import cases
from viscoplastic.teaching.manufactured import unit_mesh


@pytest.mark.parametrize("seed", range(24))
def test_a_sample_of_the_sweep(seed):
    rng = np.random.default_rng(seed)
    drive, law = ["lid", "inflow", "pressure"][seed % 3], list(LAWS)[seed % 4]
    index, bingham = 0.15 * 20 ** rng.random(), 10 ** rng.uniform(-3, 3)
    solution = vp.solve(sweep_problem(drive, law, index, bingham), degree=seed // 12)
    assert solution.iterations <= 50


@pytest.mark.parametrize("bingham", [1e-3, 1e3])
@pytest.mark.parametrize("index", [0.15, 3])
@pytest.mark.parametrize("drive", ["lid", "inflow", "pressure"])
def test_the_corners_of_the_sweep(drive, index, bingham):
    problem = sweep_problem(drive, "herschel-bulkley", index, bingham)
    assert vp.solve(problem, degree=1).iterations <= 50


@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("drive", ["lid", "pressure", "weight"])
def test_units_do_not_matter(drive, gamma):
    def scaled(length, time, stress):
        fluid = vp.HerschelBulkley(2 * stress, stress * time**0.3, 0.3)
        boundary = {
            "lid": {"top": vp.Velocity((length / time, 0))},
            "pressure": {"left": vp.Pressure(9 * stress), "right": vp.Pressure(0)},
            "weight": {"top": vp.Traction((0, 0)), "right": vp.Traction((0, 0))},
        }[drive] | {"bottom": vp.Slip(5 * stress * time / length)}
        force = (0, -15 * stress / length * (drive == "weight"))
        mesh = vp.rectangle(6, 6, size=(length, length))
        solution = vp.solve(vp.Problem(mesh, fluid, boundary, force), gamma=gamma)
        return solution.velocity.nodal * time / length, solution.iterations

    velocity, steps = scaled(1, 1, 1)
    for units in ((1e-6, 1e-3, 1e-2), (1e6, 3e13, 1e8)):
        other, other_steps = scaled(*units)
        assert np.abs(other - velocity).max() < 1e-6 * np.abs(velocity).max()
        assert abs(other_steps - steps) <= 1


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("dim", [2, 3])
def test_numbering_does_not_matter(dim, degree, rng):
    mesh = jiggled(unit_mesh(dim, 4 if dim == 2 else 2), rng)
    a, b = (vp.solve(every_condition(m), degree=degree) for m in (mesh, shuffled(mesh, rng)))
    assert distance(a, b) < 1e-7


def test_orientation_does_not_matter():
    def flow_rate(mesh):
        ends = {"left": vp.Pressure(9), "right": vp.Pressure(0), "top": vp.Slip(2)}
        return vp.solve(vp.Problem(mesh, LAWS["casson"], ends)).flow_rate("right")

    mesh = vp.rectangle(4, 4)
    assert flow_rate(turned(mesh, rotation(0.7))) == pytest.approx(flow_rate(mesh), rel=1e-8)


@pytest.mark.slow
def test_threads_do_not_matter():
    problem, solutions = lid_driven(vp.rectangle(30, 30)), []
    try:
        for count in (1, 2, 5):
            vp.set_threads(count)
            solutions += [
                vp.solve(problem, gamma=1e3, linear_solver=s) for s in ("auto", "twolevel")
            ]
    finally:
        vp.set_threads(None)
    assert max(distance(solutions[0], other) for other in solutions[1:]) < 1e-7


@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("law", LAWS)
def test_no_load_and_rigid_translation(law, gamma):
    mesh = vp.rectangle(3, 3)
    assert vp.solve(vp.Problem(mesh, LAWS[law]), gamma=gamma).velocity.norm() == 0
    moving = dict.fromkeys(mesh.boundaries, vp.Velocity((2, -1)))
    solution = vp.solve(vp.Problem(mesh, LAWS[law], moving), gamma=gamma)
    assert solution.velocity([[0.3, 0.4]])[0] == pytest.approx([2, -1], abs=1e-12)
    assert solution.yielded_fraction == 0


def test_zero_yield_stress_is_newtonian():
    mesh = vp.rectangle(4, 4)
    a, b = (vp.solve(lid_driven(mesh, f)) for f in (vp.Newtonian(3), vp.Casson(0, 3)))
    assert distance(a, b) < 1e-9 and a.yielded_fraction == 1 and a.iterations <= 1


@pytest.mark.parametrize("condense", [True, False])
def test_disconnected_parts_are_solved_apart(condense):
    one = vp.rectangle(3, 3)
    shift, names = len(one.points), named_facets(one)
    points, cells = (
        np.vstack([one.points, one.points + 2]),
        np.vstack([one.cells, one.cells + shift]),
    )
    two = vp.Mesh(points, cells, {"top": names["top"], "open": names["top"] + shift})
    boundary = {"top": vp.Velocity((1, 0)), "open": vp.Traction((0, -7))}
    both = vp.solve(
        vp.Problem(two, LAWS["herschel-bulkley"], boundary), gamma=1e3, condense=condense
    )
    assert distance(vp.solve(lid_driven(one), gamma=1e3), both) < 1e-8
    assert both.pressure([[2.4, 2.3]])[0] == pytest.approx(7)


@pytest.mark.parametrize(
    "options", [{"initial": "zero"}, {"initial": "poisson"}, {"projection": False}]
)
@pytest.mark.parametrize("case", [cases.reservoir, cases.cavity])
def test_starts_and_projection_give_one_solution(case, options):
    assert distance(case(12).solve(tol=1e-12), case(12).solve(tol=1e-12, **options)) < 1e-8


def test_warm_starts():
    coarse, fine = cases.reservoir(12), cases.reservoir(24)
    cold = fine.solve()
    warm = fine.solve(initial=coarse.solve())
    assert warm.iterations < cold.iterations and distance(cold, warm) < 1e-6
    assert fine.solve(initial=cold).iterations <= 1


def test_a_failure_carries_its_last_iterate():
    with pytest.raises(vp.ConvergenceError, match="After 2 steps") as caught:
        cases.cavity(4).solve(max_iterations=2)
    solution = pickle.loads(pickle.dumps(caught.value)).solution
    assert not solution.converged and solution.iterations == 2
    assert "NOT CONVERGED" in str(solution)


@pytest.mark.parametrize(("make", "n"), [(cases.reservoir, 50), (cases.reservoir3d, 6)])
@pytest.mark.slow
def test_inexact_steps_cost_newton_little(make, n):
    direct, inexact = (make(n).solve(linear_solver=name) for name in ("auto", "twolevel"))
    assert inexact.iterations <= direct.iterations + 3


def test_twolevel_falls_back_on_the_direct_solver(monkeypatch, caplog):
    problem = lid_driven(vp.box(3, 3, 3))
    direct = vp.solve(problem, linear_solver="superlu")
    monkeypatch.setattr(planning, "_MAX_STEPS", 3)
    with caplog.at_level("INFO", "viscoplastic"):
        assert distance(direct, vp.solve(problem, linear_solver="twolevel")) < 1e-7
    assert "changing to the direct solver" in caplog.text


def test_without_pardiso(monkeypatch):
    expected = cases.cavity(30).solve()
    monkeypatch.setattr(pardiso, "library", lambda: None)
    assert distance(expected, cases.cavity(30).solve()) < 1e-6
    with pytest.raises(ValueError, match="pip install pypardiso"):
        cases.cavity(3).solve(linear_solver="pardiso")


def test_too_large_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr(planning, "machine_memory", lambda: 5e7)
    with pytest.raises(ValueError, match=r"needs about [\d.]+ GB.*has 0.05 GB"):
        cases.cavity3d(8).solve()


def lid_force(yield_stress):
    return vp.solve(lid_driven(vp.rectangle(24, 24), vp.Bingham(yield_stress, 1))).force("top")[0]


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["threads", "fork", "spawn"])
@pytest.mark.slow
def test_parallel_sweeps_after_a_first_solve(method):
    expected = pytest.approx([lid_force(1), lid_force(2)], rel=1e-8)
    if method == "threads":
        with ThreadPoolExecutor(2) as pool:
            assert list(pool.map(lid_force, [1, 2])) == expected
    elif method not in multiprocessing.get_all_start_methods():
        pytest.skip(f"this platform cannot {method}")
    else:
        with multiprocessing.get_context(method).Pool(2) as pool:
            assert pool.map_async(lid_force, [1, 2]).get(timeout=300) == expected


@pytest.mark.parametrize("solver", ["auto", "superlu", PARDISO])
@pytest.mark.slow
def test_a_hundred_solves_leak_nothing(solver):
    problem, sizes = lid_driven(vp.rectangle(16, 16), vp.Newtonian(1)), []
    for count in (10, 100):
        for _ in range(count):
            vp.solve(problem, linear_solver=solver)
        gc.collect()
        sizes.append(psutil.Process().memory_info().rss)
    assert sizes[1] - sizes[0] < 20e6  # one factor has over 1 MB


def test_progress_is_shown_on_request_only(capsys):
    cases.cavity(3).solve()
    assert capsys.readouterr() == ("", "")
    cases.cavity(3).solve(progress=True)
    assert "step 1: residual" in capsys.readouterr().err
