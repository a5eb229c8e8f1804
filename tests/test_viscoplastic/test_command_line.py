"""Case files and `viscoplastic run`."""

import json
import signal
import subprocess
import sys

import meshio
import numpy as np
import pytest
from flows import distance, every_condition

import viscoplastic as vp
from viscoplastic.cases import CASES
from viscoplastic.cases.casefile import read_case
from viscoplastic.cases.expressions import Expression
from viscoplastic.cli import main

CHANNEL = """# Débit d'une graisse
mesh = { rectangle = [2, 8], size = [1, 2], origin = [0, -1] }

[fluid]
law = "Bingham"
yield_stress = 2
viscosity = 0.5

[boundary]
left = { pressure = 4 }
right = { pressure = 0 }

[solver]
degree = 1
gamma = inf
"""
# Version 1 of the format, with all that it can say. It must go on meaning the same.
EVERYTHING = """version = 1
body_force = ["y", "-3*x"]

[mesh]
rectangle = [2, 2]
size = [1, "2/2"]
grading = [2, "s^2"]
refined = 1
boundaries = { lid = "y > 0.999 and not 2 < x <= 3" }

[fluid]
law = "HERSCHEL_BULKLEY"
yield_stress = 2
consistency = "13/10"
flow_index = 0.4

[boundary]
left = { velocity = ["1 + y", "0.3*y"] }
right = { pressure = "2*y" }
bottom = { slip = { friction = "1 + x" } }
lid = { traction = ["x", -1] }

[solver]
degree = 1
scheme = "classic"
gamma = 1e3
tol = 1e-11
initial = "poisson"
condense = false
linear_solver = "superlu"
max_iterations = 50
projection = true
progress = false
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a case's text or bytes. Return the status, the summary or None, and standard error."""
    monkeypatch.chdir(tmp_path)

    def run(case):
        (tmp_path / "case.toml").write_bytes(case if isinstance(case, bytes) else case.encode())
        status, summary = main(["run", "case.toml"]), tmp_path / "case-results/summary.json"
        numbers = json.loads(summary.read_bytes(), parse_constant=int) if summary.exists() else None
        return status, numbers, capsys.readouterr().err

    return run


@pytest.mark.parametrize("name", CASES)
def test_built_in_cases(name, tmp_path, capsys):
    assert main(["run", name, "-n", "3", "--output", str(tmp_path / "a/b")]) == 0
    assert "Converged in" in capsys.readouterr().out
    summary = json.loads((tmp_path / "a/b/summary.json").read_text())
    assert summary["scheme"] == "classic" and 0 < summary["yielded_fraction"] <= 1
    assert sum(summary["flow_rate"].values()) == pytest.approx(0, abs=1e-9)
    assert len(meshio.read(tmp_path / "a/b/solution.vtu").cells[0]) == summary["cells"]
    assert (tmp_path / "a/b/solution.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_case_as_editors_save_it(run, encoding):
    status, summary, _ = run(CHANNEL.replace("\n", "\r\n").encode(encoding))
    assert status == 0 and summary["gamma"] == "inf"
    assert summary["flow_rate"]["right"] == pytest.approx(5 / 3, rel=1e-6)
    assert summary["force"]["top"][0] == pytest.approx(4)


def test_a_case_says_all_that_python_can(tmp_path):
    (tmp_path / "a.toml").write_text(EVERYTHING)
    mesh = vp.rectangle(2, 2, grading=(2, lambda s: s**2)).refined()
    expected = vp.solve(every_condition(mesh), degree=1, scheme="classic", gamma=1e3)
    assert distance(expected, read_case(tmp_path / "a.toml").solve()) < 1e-8


@pytest.mark.parametrize(
    "fluid",
    [
        'law = "custom"\nshear_stress = "2 + shear_rate/2"',
        'law = "Herschel–Bulkley"\nmu = 1\np = 2\ntau_s = "2*sqrt(2)"',
    ],
)
def test_other_ways_to_state_a_fluid(run, fluid):
    text = CHANNEL.replace('law = "Bingham"\nyield_stress = 2\nviscosity = 0.5', fluid)
    assert run(text)[1]["flow_rate"]["right"] == pytest.approx(5 / 3, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "condition"),
    [
        ('"no_slip"', vp.NoSlip()),
        ("{ noslip = true }", vp.NoSlip()),
        ('"Slip"', vp.Slip()),
        ("{ slip = 3 }", vp.Slip(3)),
        ("{ slip = true, friction = 3 }", vp.Slip(3)),
        ("{ friction = 3 }", vp.Slip(3)),
    ],
)
def test_walls(tmp_path, text, condition):
    (tmp_path / "a.toml").write_text(
        CHANNEL.replace("[boundary]", f"[boundary]\ntop = {text}"), "utf-8"
    )
    assert read_case(tmp_path / "a.toml").problem.boundary["top"] == condition


def test_a_failed_run_is_written_and_can_be_continued(run):
    regularised = CHANNEL.replace("gamma = inf", "")
    status, summary, message = run(regularised + "max_iterations = 2")
    assert (status, summary["converged"], summary["iterations"]) == (1, False, 2)
    assert "did not converge" in message
    assert "not_converged" in meshio.read("case-results/solution.vtu").cell_data
    assert run(regularised + 'initial = "case-results/solution.npz"')[0] == 0


def pressure(formula):
    return "pressure = 4", f"pressure = '{formula}'"


MISTAKES = {
    "Did you mean 'viscosity'": ("viscosity", "viscocity"),
    "Did you mean 'bingham'": ("Bingham", "Bingam"),
    "Did you mean 'left'": ("left", "lefft"),
    "Did you mean 'solver'": ("[solver]", "[solve]"),
    "Did you mean 'law'": ("law", "Law"),
    "Did you mean 'pressure'": ("pressure = 4", "presure = 4"),
    "Did you mean 'rectangle'": ("rectangle", "rectangel"),
    "Did you mean 'sin'": pressure("sine(y)"),
    "missing 'viscosity'": ("viscosity = 0.5", ""),
    "viscosity must be finite and positive": ("0.5", "-0.5"),
    "decimal point": ("0.5", "0,5"),
    "straight quotes": ('"Bingham"', "“Bingham”"),
    "viscosity: '0.5 Pa' has a unit of the wrong kind": ("0.5", '"0.5 Pa"'),
    'units in quotes, as in "20 cP"': ("0.5", "500 cP"),
    "move it above": ("[solver]", "body_force = [0, 1]\n[solver]"),
    "exactly one of": ("pressure = 4", "pressure = 4, velocity = [1, 0]"),
    "2 components": ("pressure = 4", "velocity = [1, 0, 0]"),
    "degree must be a whole number": ("degree = 1", "degree = 'one'"),
    "unknown name 'z'": pressure("z"),
    "unknown function '__import__'": pressure('__import__("os")'),
    "is not allowed": pressure("y.real"),
    "infinite": pressure("9^9^9^9^9"),
    "nested deeper than the limit, 200": pressure("2^" * 500 + "2"),
    "nested too deeply": pressure("(" * 500 + "2" + ")" * 500),
    "the limit is 10,000": pressure("1+" * 9000 + "1"),
    "the limit is 10,000,000": ("[2, 8]", "[200000, 800000]"),
    "over 1e18 cells": ("[2, 8]", "[2, 8], refined = 1000000000000"),
    "32 levels": ("[2, 8]", "[" * 5000 + "]" * 5000),
    "limit of 32": ("degree", "a." * 100_000 + "a"),
    "1,000,000 bytes": ("# ", "#" * 1_000_000),
    "newer release": ("mesh =", "version = 4\nmesh ="),
    "there is no file": ("{ rectangle = [2, 8], size = [1, 2], origin = [0, -1] }", "'a.msh'"),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_mistakes_get_one_message(run, cause):
    status, summary, message = run(CHANNEL.replace(*MISTAKES[cause]))
    assert (status, summary) == (2, None)
    assert cause in message and message.count("\n") == 1 and len(message) < 700


def test_no_value_of_the_wrong_type_gives_a_traceback(tmp_path):
    wrong = [
        "true",
        "[]",
        "[[1], 2]",
        "{}",
        "{a = 1}",
        "''",
        "-1",
        "nan",
        "1979-05-27",
        "1" + "0" * 400,
    ]
    lines, refused = EVERYTHING.replace("false", "true").splitlines(), 0
    for i, line in enumerate(lines):
        for value in wrong * ("=" in line):
            for head in {line.partition("=")[0], line.rpartition("=")[0]}:
                changed = f"{head}= {value}" + "}" * head.count("{")
                (tmp_path / "a.toml").write_text("\n".join([*lines[:i], changed, *lines[i + 1 :]]))
                try:
                    read_case(tmp_path / "a.toml").solve(max_iterations=0, progress=False)
                except vp.ConvergenceError:
                    pass
                except ValueError:
                    refused += 1
    assert refused > 200


def test_expressions():
    y = np.array([0.25, 2.0])
    values = {
        "-y^2 + 2^3^2": 512 - y**2,
        "2*y^2": 2 * y**2,
        "max(y, 1, 0) − π·y²": np.maximum(y, 1) - np.pi * y**2,
        " 1/2 * exp(ln(y))\n + atan2(0, 1)": y / 2,
    }
    for text, expected in values.items():
        assert Expression(text, "y")(y) == pytest.approx(expected)


def test_bad_arguments(tmp_path, capsys):
    (tmp_path / "file").touch()
    mistakes = {
        "Did you mean 'cavity'": ["cavty"],
        "--size must be": ["cavity", "-n", "0"],
        "cannot write": ["cavity", "-n", "2", "-o", str(tmp_path / "file")],
    }
    for cause, arguments in mistakes.items():
        assert main(["run", *arguments]) == 2
        assert cause in capsys.readouterr().err


def test_a_bare_memory_error_gets_words(monkeypatch, capsys):
    def exhausted():
        raise MemoryError

    monkeypatch.setitem(CASES, "cavity", exhausted)
    assert main(["run", "cavity"]) == 2
    assert "out of memory" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c(tmp_path):
    def as_in_a_terminal():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-m", "viscoplastic", "run", "cavity", "-v", "-o", str(tmp_path)]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, preexec_fn=as_in_a_terminal
    ) as process:
        assert process.stderr.readline().startswith("step 0")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130 and not list(tmp_path.iterdir())
