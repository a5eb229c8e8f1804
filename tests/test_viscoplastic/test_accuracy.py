"""`accuracy=` and `critical_load`. The benchmarks run all the flows of `known`, and more finely."""

import math

import numpy as np
import pytest
from flows import LAWS, channel, curve_moment, lid_driven
from known import CRITICAL, FREE, PLANE, UNIT, bank, cylinder_array, plug_channel

import viscoplastic as vp
from meshing.remeshing import mmg

needs_mmg = pytest.mark.skipif(mmg.library() is None, reason="needs mmgpy")


@needs_mmg
@pytest.mark.parametrize("name", list(PLANE)[::7])
def test_the_error_is_within_what_was_asked(name):
    problem, reading, truth = PLANE[name][0]()
    solution = vp.solve(problem, accuracy=1e-2)
    assert abs(reading(solution) / truth - 1) <= 1e-2 and solution.error <= 1e-2


@needs_mmg
def test_an_adapted_solution_is_like_any_other(tmp_path, capsys):
    problem, reading, truth = plug_channel("casson", 0.4)
    solution = vp.solve(problem, accuracy=1e-3, progress=True)
    assert (
        reading(solution) == pytest.approx(truth, rel=1e-3) and "mesh 3:" in capsys.readouterr().err
    )
    assert np.array_equal(vp.solve(problem, accuracy=1e-3).mesh.points, solution.mesh.points)
    solution.save(tmp_path / "a.npz")
    loaded = vp.load(tmp_path / "a.npz")
    assert (loaded.error, loaded.history, str(loaded)) == (
        solution.error,
        solution.history,
        str(solution),
    )
    assert loaded.plot_history().lines[0].get_xdata()[-1] == len(solution.mesh.cells)
    assert vp.solve(problem).error is None


@needs_mmg
def test_an_infinite_force_is_left_out_and_max_cells_raises():
    with pytest.raises(vp.ConvergenceError, match="max_cells = 900") as caught:
        vp.solve(lid_driven(vp.rectangle(4, 4), UNIT), accuracy=1e-6, max_cells=900)
    best = caught.value.solution
    assert best.error > 1e-6 and len(best.mesh.cells) <= 900
    assert "'top'" in best.notes[0] and "infinite" in best.notes[0]


def test_without_mmg_the_mesh_is_refined_evenly(monkeypatch, caplog):
    monkeypatch.setattr(mmg, "library", lambda: None)
    problem, reading, truth = plug_channel("herschel-bulkley", 0.3)
    solution = vp.solve(problem, accuracy=1e-2)
    assert reading(solution) == pytest.approx(truth, rel=1e-2)
    assert "refined evenly" in caplog.text and "refined evenly" in str(solution)


@needs_mmg
def test_periodic_sides_stay_matched():
    problem, reading, truth = cylinder_array(0.3)
    assert reading(vp.solve(problem, accuracy=1e-3)) == pytest.approx(truth, rel=1e-3)


@needs_mmg
def test_a_flow_that_a_coarse_mesh_calls_at_rest_is_found():
    problem, exact = channel(UNIT, 1.03, 2)
    assert not vp.solve(problem, degree=1).moves
    assert vp.solve(problem, accuracy=1e-2).flow_rate("right") == pytest.approx(exact, rel=1e-2)
    still = vp.solve(channel(UNIT, 0.9, 2)[0], accuracy=1e-2)
    assert not still.moves and "1.11" in still.notes[0]


@needs_mmg
def test_the_thin_plug_of_a_thinning_fluid():
    make, share = PLANE["channel herschel-bulkley 0.02"]
    solution = vp.solve(make()[0], accuracy=1e-4)
    assert 1 - solution.yielded_fraction == pytest.approx(share, abs=0.005)


@needs_mmg
@pytest.mark.slow
def test_a_channel_in_3d():
    ends = {"left": vp.Pressure(2), "right": vp.Pressure(0), "front": vp.Slip(), "back": vp.Slip()}
    problem = vp.Problem(vp.box(1, 1, 3, size=(0.25, 0.25, 1)), LAWS["bingham"], ends)
    solution = vp.solve(problem, accuracy=3e-2, degree=0)
    exact = 0.25 * 0.5 * curve_moment(LAWS["bingham"], 4, 1)
    assert solution.flow_rate("right") == pytest.approx(exact, rel=3e-2)


@needs_mmg
@pytest.mark.parametrize("name", ["punch", "bank", "channel", "square duct", "pipe"])
def test_critical_loads(name):
    problem, reading, truth = CRITICAL[name]()
    limit = vp.critical_load(problem, accuracy=1e-2)
    assert reading(limit) == pytest.approx(truth, rel=1e-2) and limit.error <= 1e-2
    assert limit.solution.moves and (limit.factor is None) == (name == "punch")


@needs_mmg
def test_only_some_loads_grow():
    problem = channel(UNIT, 0.25, 2)[0]
    helped = vp.Problem(problem.mesh, UNIT, problem.boundary, body_force=(0.5, 0))
    assert vp.critical_load(helped, vary=["left"]).factor == pytest.approx(2, rel=1e-3)
    assert vp.critical_load(helped).factor == pytest.approx(4 / 3, rel=1e-3)
    flowing = vp.Problem(problem.mesh, UNIT, problem.boundary, body_force=(2, 0))
    limit = vp.critical_load(flowing, vary=["left"])
    assert limit.factor == 0 and "already" in str(limit)


def test_a_load_that_the_pressure_carries_never_starts_a_flow():
    limit = vp.critical_load(vp.Problem(vp.rectangle(3, 3), UNIT, {"top": FREE}, (0, -1)))
    assert limit.factor == math.inf and "No factor" in str(limit)


BAD = {
    "relative error between": lambda: vp.solve(bank()[0], accuracy=5),
    "give an accuracy too": lambda: vp.solve(bank()[0], max_cells=100),
    "Did you mean 'body_force'": lambda: vp.critical_load(bank()[0], vary=["bodyforce"]),
    "no yield stress": lambda: vp.critical_load(channel(vp.Newtonian(1), 1, 2)[0]),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_requests(cause):
    with pytest.raises(ValueError, match=cause):
        BAD[cause]()
