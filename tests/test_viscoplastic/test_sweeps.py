"""`viscoplastic sweep`."""

import csv
import signal
import subprocess
import sys

import pytest

from viscoplastic.cases.study import Study
from viscoplastic.cases.study_report import write_study
from viscoplastic.cli import main

CASE = """
mesh = { rectangle = [2, 8], size = [1, 2], boundaries = { "=out" = "x > 0.999" } }
fluid = { law = "bingham", yield_stress = 2, viscosity = 0.5 }
boundary = { left = { pressure = 4 }, "=out" = { pressure = 0 } }
solver = { degree = 1 }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(CASE)
    return tmp_path / "a-sweep-results"


def rows(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text("utf-8").splitlines()))


def test_a_pump_curve_with_failed_points(folder):
    varied = ["--vary", "boundary.left.pressure=1,4,8", "--vary", "fluid.yield_stress=2,=1+1"]
    assert main(["sweep", "a.toml", *varied]) == 1
    good, bad = rows(folder)[::2], rows(folder)[1::2]
    assert [float(row["flow_rate.=out"]) for row in good] == pytest.approx(
        [0, 5 / 3, 6.75], rel=1e-3
    )
    assert [row["moves"] for row in good] == ["false", "true", "true"]
    assert {(row["status"], row["fluid.yield_stress"]) for row in bad} == {("failed", "'=1+1")}
    assert "not a valid expression" in bad[0]["message"] and (folder / "sweep.png").exists()


def test_values_with_units(folder, capsys):
    assert main(["sweep", "a.toml", "-j", "1", "--vary", "fluid.viscosity=500 cP,1 Pa s,1 Pa"]) == 1
    *good, bad = rows(folder)
    flow_rates = [float(row["flow_rate.=out"]) for row in good]
    assert flow_rates == pytest.approx([5 / 3, 5 / 6], rel=1e-3)
    assert "viscosity: '1 Pa' has a unit of the wrong kind" in bad["message"]
    assert main(["sweep", "a.toml", "--vary", "fluid.viscosity=10,20 cP"]) == 2
    assert "10 has no unit" in capsys.readouterr().err


@pytest.mark.parametrize("separator", [",", ";", "\t", "|", " "])
def test_names_stay_text_under_any_separator(folder, separator):
    names = [
        f"a{separator}{start}SUM(1){separator}" for start in ("=", "+", "-", "@", ' "=', "\n=")
    ]
    study = Study({}, folder, {"fluid.sample": names, "mesh.size": [[1, -2]]}, {})
    folder.mkdir()
    write_study(study, [{f"force.{name}": -15 for name in names}] * len(names), folder, None)
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as stream:
        cells = [cell for row in csv.reader(stream, delimiter=separator) for cell in row]
    starts = {cell.lstrip(' "')[:1] for cell in cells if "SUM" in cell}
    assert starts and not starts & set("=+-@")
    assert rows(folder)[0]["mesh.size"] == "[1, -2]" and "-15" in rows(folder)[0].values()


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.slow
def test_an_interrupted_sweep_resumes(folder, capsys):
    arguments = [
        "sweep",
        "a.toml",
        "-j",
        "1",
        "--vary",
        f"fluid.viscosity={str(list(range(1, 30)))[1:-1]}",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "viscoplastic", *arguments],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        assert process.stderr.readline().startswith("[1/29]")
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130 and not (folder / "sweep.csv").exists()
    assert main(arguments) == 0 and len(rows(folder)) == 29
    assert "[1/29]" not in (said := capsys.readouterr().err) and "Resuming" in said
    (folder.parent / "a.toml").write_text(CASE.replace("= 4", "= 8"))
    assert main([*arguments[:-1], "fluid.viscosity=1"]) == 0  # old results are not reused
    assert float(rows(folder)[0]["flow_rate.=out"]) == pytest.approx(6.75 / 2, rel=1e-3)


@pytest.mark.parametrize(
    ("vary", "cure"),
    [
        ("fluid.yeild_stress=1", "'yield_stress'"),
        ("fluid", "as in"),
        ("mesh.size.7=1", "does not fit"),
    ],
)
def test_a_wrong_key_is_refused_at_once(vary, cure, capsys, folder):
    assert main(["sweep", "a.toml", "--vary", vary]) == 2
    assert cure in capsys.readouterr().err and not folder.exists()
