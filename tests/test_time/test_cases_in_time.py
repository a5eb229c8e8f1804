"""Case files with a density, formulas in t and a table `time`, and the commands on them."""

import csv
import json
import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from inertial import womersley
from PIL import Image

import viscoplastic as vp
from viscoplastic.cases.casefile import case_of, read_case
from viscoplastic.cases.study import Study
from viscoplastic.cases.tomlfile import parse_toml
from viscoplastic.cli import main
from viscoplastic.timed import at_time
from viscoplastic.transient import stepper

PIPE = """geometry = "axisymmetric"
density = 1
mesh = { rectangle = [2, 4], size = [0.5, 1] }
fluid = { law = "newtonian", viscosity = 1 }
boundary = { left.pressure = "sin(5*t)/2", right.pressure = 0 }
"""
SQUARE = 'mesh = { rectangle = [1, 1] }\nfluid = { law = "newtonian", viscosity = 1 }\n'


def run_command(case, *flags):
    folder = case.parent / "out"
    status = main(["run", str(case), "-o", str(folder), *flags])
    return status, json.loads((folder / "summary.json").read_text()), vp.load(folder / "run.npz")


@pytest.mark.parametrize(
    ("formula", "t", "value"),
    [
        ("2*t", 3, 6),
        ("(t > 1) + (t > 2) - (t > 4)", 3, 2),
        ("-(1 < t <= 3)", 3, -1),
        ("2 bar*(t < 1 min or t > 1 h)", 59, 2e5),
        ("2 bar*(t < 1 min or t > 1 h)", 61, 0),
        ("(1 - y)*min(t/2 min, 1) kPa", 60, 250),
        ("sin(2*pi*t) kPa", 0.25, 1000),
        ("sin(2*pi*50 Hz*t) kPa", 0.005, 1000),
        ("1 bar/min*t", 30, 5e4),
    ],
)
def test_formulas_in_time(file, formula, t, value):
    case = read_case(file(f'{SQUARE}boundary.left.pressure = "{formula}"\ntime.until = 1'))
    assert at_time(case.problem.boundary["left"], t).p(0.0, 0.5) == pytest.approx(value)


def test_every_load_may_depend_on_time_and_a_tonne_is_still_a_tonne(file):
    loads = 'body_force = ["t", "-2 t/m^3*10 m/s^2"]\ntime.until = 1\n'
    ends = 'boundary = { left.inflow = "3*t", right.traction = ["x*t", 0] }'
    problem = read_case(file(SQUARE + loads + ends)).problem
    force, boundary = at_time((problem.body_force, problem.boundary), 2)
    assert [part(1.0, 1.0) for part in force] == pytest.approx([2, -2e4])
    assert boundary["left"] == vp.Inflow(6) and boundary["right"].t[0](4.0, 0.0) == 8
    duct = read_case(file(SQUARE + 'geometry.flow_rate = "(t/1 s) L/s"\ntime.until = 1'))
    repeated = 'time.until = 1\nboundary.right = { periodic = "left", pressure_drop = "t^2" }'
    conditions = read_case(file(SQUARE + repeated)).problem.boundary
    assert at_time(conditions, 3)["right"] == vp.Periodic("left", 9)
    assert at_time(duct.problem.geometry, 2).flow_rate == pytest.approx(2e-3)


@pytest.mark.parametrize(
    ("text", "density"),
    [("1200", 1200), ('"1.2 g/cm³"', 1200), ('"1.2 SG"', 1200), ('"10 ppg"', 1198.264)],
)
def test_densities(file, text, density):
    inside = SQUARE.replace("viscosity = 1", f"viscosity = 1, density = {text}")
    for case in (f"{SQUARE}density = {text}", inside):
        assert read_case(file(case)).problem.density == pytest.approx(density)


def test_the_options_in_time(file):
    text = '[solver]\ndegree = 0\n[time]\nuntil = "0.3 s"\nstep = "50 ms"\nkeep.every = 0.1'
    options = read_case(file(SQUARE + text)).time_options
    assert options.pop("keep") == pytest.approx([0, 0.1, 0.2, 0.3])
    assert options == pytest.approx({"until": 0.3, "step": 0.05, "degree": 0})
    for word in ("inf", '"Infinity"'):
        assert read_case(file(f"{SQUARE}time.until = {word}")).time_options["until"] == math.inf


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('body_force = ["t", 0]', r"add a table \[time\]"),
        ('body_force = ["2t", 0]', r"lacks a \* before t"),
        ('body_force = ["1 if t < 2 else 0", 0]', "Multiply by a comparison"),
        ("time = 5", r"as a table \[time\]"),
        ("time.step = 1", "missing 'until'"),
        ("time.untill = 1", "until"),
        ('time.until = "5 m"', "must be a time"),
        ("time.until = -1", "until must be"),
        ("time = { until = 1, step = 0 }", "step must be"),
        ("time = { until = inf, keep.every = 1 }", "finite `until`"),
        ("time = { until = 1, keep.every = 1e-9 }", "the limit is"),
        ('time = { until = 1, initial = "lost.npz" }', "lost.npz"),
        ("time.until = 1\nsolver.accuracy = 1e-3", r"Put it under \[time\]"),
        ("time.until = 1\nsolver.gamma = 10", "steady flows only"),
        ("time = { until = 1, density = 1 }", "move it above"),
        ('density = "1 Pa"', "a mass per volume"),
        ("density = -1", "density must be"),
        ('time.until = 1\nboundary.left.inflow = "x*t"', "unknown name 'x'"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        case_of(parse_toml(SQUARE + text), tmp_path)


@pytest.mark.slow
def test_a_run_writes_its_files_and_goes_on_from_them(file, tmp_path):
    status, summary, first = run_command(
        file(PIPE + "time = { until = 0.2, step = 0.01, keep = [] }")
    )
    assert (status, summary["t"], summary["steps"]) == (0, 0.2, len(first.times))
    more = 'time = { until = 0.4, step = 0.01, initial = "out/run.npz", keep = [0.3] }'
    status, summary, whole = run_command(file(PIPE + more))
    with (tmp_path / "out/histories.csv").open(newline="") as stream:
        rows = [(row["t"], row["flow_rate.right"]) for row in csv.DictReader(stream)]
    times, flow = np.array(rows, float).T
    assert status == 0 and times[0] == first.times[0] and np.array_equal(times, whole.times)
    assert flow == pytest.approx(womersley(5, times), abs=3e-3 * flow.max())
    assert summary["flow_rate"]["right"] == pytest.approx(flow[-1]) and summary["reynolds"] > 0
    with Image.open(tmp_path / "out/run.gif") as film:
        assert film.n_frames == 2
    assert main(["run", "cavity", "-n", "2", "-o", str(tmp_path / "out")]) == 0
    assert {path.stem for path in (tmp_path / "out").iterdir()} == {
        "summary",
        "solution",
        "solution-boundaries",
    }


def test_the_default_frames_keep_to_fixed_steps(file, tmp_path):
    _, _, run = run_command(file(PIPE + "time = { until = 0.3, step = 0.1 }"))
    assert run.times == pytest.approx([0.1, 0.2, 0.3]) and list(run.frames) == run.times.tolist()
    assert (tmp_path / "out/run-0002.vtu").exists()


@pytest.mark.parametrize(("cause", "expected"), [("step", 1), ("data", 2)])
def test_a_failure_keeps_what_was_computed(file, monkeypatch, capsys, cause, expected):
    text = PIPE + "time = { until = 1, step = 0.1, keep = [] }"
    advance = stepper.FixedDomain.advance

    def failing(self, limit):
        if self.time > 0.25:
            raise vp.ConvergenceError("it cycles.", self.solution())
        advance(self, limit)

    if cause == "step":
        monkeypatch.setattr(stepper.FixedDomain, "advance", failing)
    else:
        text = text.replace("sin(5*t)/2", "sqrt(0.35 - t)")
    status, summary, run = run_command(file(text))
    assert (status, summary["converged"]) == (expected, False)
    assert run.times == pytest.approx([0.1, 0.2, 0.3]) and "error:" in capsys.readouterr().err


def test_flags_for_steady_flows_are_refused(file, tmp_path, capsys):
    case = str(file(PIPE + "time.until = 1"))
    assert main(["run", case, "-o", str(tmp_path), "--max-cells", "9"]) == 2
    assert "--max-cells is for steady flows" in capsys.readouterr().err


def test_a_sweep_follows_each_point_in_time(file):
    study = Study.of(file(PIPE + "time = { until = 1, step = 0.01 }"), ["time.until=0.1,0.2"], {})
    row = study.solve(1)
    assert row["t"] == 0.2
    assert row["flow_rate.right"] == pytest.approx(womersley(5, np.array([0.2]))[0], rel=1e-2)


@pytest.mark.slow
def test_ctrl_c_keeps_what_was_computed(file, tmp_path):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    case = file(PIPE + "time = { until = 1000, step = 0.01 }")
    command = [sys.executable, "-m", "viscoplastic", "run", str(case), "-v", "-o", str(tmp_path)]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as process:
        assert any("after 3 steps" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    run = vp.load(tmp_path / "run.npz")
    assert process.returncode == 130 and run.interrupted and len(run.times) >= 3
