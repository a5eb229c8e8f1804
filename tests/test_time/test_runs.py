"""What a `Run` prints, draws, writes and saves."""

import csv
import json
import pickle
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from inertial import channel, womersley
from PIL import Image

import viscoplastic as vp
from viscoplastic.pictures.film import pictures
from viscoplastic.transient.curves import leading_curves

KEPT = [0, 0.2, 0.4, 0.8]


def pumped():
    return channel(vp.Bingham(1, 1), lambda t: 4 * (t < 0.4), n=4)


def pulsing():
    return channel(vp.Newtonian(1), lambda t: np.sin(5 * t), n=4, pipe=True)


@pytest.fixture(scope="module")
def run():
    return vp.simulate(pumped(), 1.2, step=0.05, keep=KEPT)


def test_the_summary_tells_the_course(run):
    words = repr(run)
    assert words.startswith("Reached t = 1.2 in 24 steps")
    assert f"at rest since t = {run.stopped_at:.4g}" in words and "density 1" in words
    assert f"right: 0 at the end, between 0 and {run.flow_rate('right').max():.4g}" in words
    assert "4 solutions, from t = 0 to 0.8" in run._repr_html_()


def test_histories_are_those_of_the_kept_solutions(run):
    row, kept = int(np.argmin(np.abs(run.times - 0.4))), run.at(0.4)
    for kind in ("flow_rate", "force", "torque", "mean_pressure", "wall_shear_stress"):
        for name in ("right", "top"):
            assert getattr(run, kind)(name)[row] == pytest.approx(getattr(kept, kind)(name))
    assert run.torque("top", (1, 2))[row] == pytest.approx(kept.torque("top", (1, 2)))
    assert run.volume == pytest.approx(0.5) and not run.at(0).velocity.nodal.any()


def test_the_picture_shows_the_flow_rate_and_shades_the_rest(run):
    rate, *others = run.plot().axes
    assert [ax.get_ylabel() for ax in others] == ["pressure", "yielded fraction"]
    assert np.array_equal(rate.lines[0].get_xydata().T, [run.times, run.flow_rate("right")])
    [shade] = rate.patches
    assert (shade.get_x(), shade.get_x() + shade.get_width()) == pytest.approx(
        (run.stopped_at, 1.2)
    )


def test_a_closed_flow_shows_the_load_on_what_moves():
    lid = {"top": vp.Velocity(lambda x, y, t: (t, 0))}
    cavity = vp.simulate(vp.Problem(vp.rectangle(3, 3), vp.Newtonian(1), lid), 1, step=0.5)
    curves = leading_curves(cavity)
    assert list(curves) == ["force", "top speed"] and curves["force"][0].place == "top, x"


def test_the_film_has_one_colour_scale_and_a_frame_for_each_time(run, tmp_path):
    run.animate(tmp_path / "flow.gif")
    with Image.open(tmp_path / "flow.gif") as film:
        assert film.n_frames == len(KEPT) + 1
    shown = [
        (figure.axes[0].get_title(), figure.axes[0].collections[0].norm.vmax)
        for figure in pictures(run.frames, "velocity", False, {})
    ]
    titles, tops = zip(*shown, strict=True)
    assert titles[:2] == ("t = 0, at rest", "t = 0.2")
    assert tops == pytest.approx([run.top_speed.max()] * 5, rel=0.02)


@pytest.mark.slow
def test_the_series_lists_each_frame_and_replaces_a_longer_one(run, tmp_path, caplog):
    unkept = vp.simulate(pulsing(), 0.1, step=0.05)
    unkept.write(tmp_path / "flow.pvd")
    assert "computed again" in caplog.text and (tmp_path / "flow-0040.vtu").exists()
    run.write(tmp_path / "flow.pvd")
    entries = list(ElementTree.parse(tmp_path / "flow.pvd").iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == [*KEPT, 1.2]
    assert len(list(tmp_path.iterdir())) == 2 * len(entries) + 2
    speeds = meshio.read(tmp_path / entries[2].get("file")).point_data["velocity"]
    assert speeds.max() == pytest.approx(run.at(0.4).velocity.nodal.max())


def test_the_table_holds_the_histories_exactly(run, tmp_path):
    run.write(tmp_path / "flow.csv")
    with (tmp_path / "flow.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    expected = {"t": run.times, "flow_rate.right": run.flow_rate("right")}
    for column, values in (expected | {"force_y.top": run.force("top")[:, 1]}).items():
        assert [float(row[column]) for row in rows] == values.tolist()


@pytest.mark.parametrize("way", ["save", "pickle"])
def test_a_stored_run_is_the_same(run, tmp_path, way):
    run.save(tmp_path / "run")
    again = vp.load(tmp_path / "run") if way == "save" else pickle.loads(pickle.dumps(run))
    assert repr(again) == repr(run) and list(again.frames) == list(run.frames)
    assert all(np.array_equal(again.table[key], values) for key, values in run.table.items())
    assert np.array_equal(again.at(0.4).stress.nodal, run.at(0.4).stress.nodal)
    assert repr(again.at(0.4)) == repr(run.at(0.4)) and again.at(0.4).mesh is again.last.mesh


def test_a_saved_run_goes_on_as_the_exact_flow_does(tmp_path):
    vp.simulate(pulsing(), 0.2, step=0.01).save(tmp_path / "run.npz")
    later = vp.simulate(pulsing(), 0.4, initial=vp.load(tmp_path / "run.npz"), step=0.01)
    exact = womersley(5, later.times)
    assert later.times[0] > 0.2 and later.times[-1] == 0.4
    assert later.flow_rate("right") == pytest.approx(exact, abs=3e-3 * exact.max())


def test_a_run_that_goes_on_at_rest_keeps_its_time_of_stopping(run):
    assert vp.simulate(pumped(), 2, initial=run, step=0.4).stopped_at == run.stopped_at


def test_a_saved_solution_has_its_reynolds_number(tmp_path):
    solution = vp.solve(channel(vp.Newtonian(2), 16, n=4, density=30, pipe=True), degree=1)
    solution.save(tmp_path / "a.npz")
    loaded = vp.load(tmp_path / "a.npz")
    assert loaded.reynolds == pytest.approx(30 * 1 * 2 / 2, rel=1e-3)  # the mean speed is 1
    assert "Reynolds number 30 on the apparent viscosity, density 30" in repr(loaded)


def test_ctrl_c_keeps_a_run_that_can_be_saved_and_drawn(tmp_path):
    def gradient(t):
        if t > 0.25:
            raise KeyboardInterrupt
        return 1

    cut = vp.simulate(channel(vp.Newtonian(1), gradient, n=2), 10, step=0.1)
    cut.save(tmp_path / "run.npz")
    loaded = vp.load(tmp_path / "run.npz")
    assert loaded.interrupted and f"interrupted at t = {cut.end:g}" in repr(loaded)
    assert loaded.plot().axes


def test_refusals(run, tmp_path):
    vp.simulate(pulsing(), 0.1, step=0.1).save(file := tmp_path / "run.npz")
    for words, call in {
        "nearest is at 0.4": lambda: run.at(0.5),
        "unknown boundary 'rihgt'": lambda: run.force("rihgt"),
        r"makes \.gif": lambda: run.animate(tmp_path / "a.mp4"),
        "speeed": lambda: run.animate(tmp_path / "a.gif", "speeed"),
        r"run\.last\.write": lambda: run.write(tmp_path / "a.vtu"),
        "keep=": lambda: vp.load(file).animate(tmp_path / "a.gif"),
    }.items():
        with pytest.raises(ValueError, match=words):
            call()
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize("damage", ["times", "solutions", "version"])
def test_a_damaged_or_newer_run_is_refused(run, tmp_path, damage):
    run.save(file := tmp_path / "run.npz")
    members = dict(np.load(file))
    header = json.loads(members["header"].tobytes())
    if damage == "times":
        members["times"] = members["times"][1:]
    else:
        header[damage] = {"solutions": [], "version": 99}[damage]
    np.savez(file, **members | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)})
    with pytest.raises(ValueError, match="newer release" if damage == "version" else "damaged"):
        vp.load(file)
