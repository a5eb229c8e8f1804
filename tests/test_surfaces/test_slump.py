"""The command `slump`, and free surfaces in case files."""

import json
import re
import shlex

import pytest

import viscoplastic as vp
from viscoplastic.cases.casefile import read_case
from viscoplastic.cli import main
from viscoplastic.slump.cautions import Material, cautions
from viscoplastic.slump.inverse import Heap
from viscoplastic.slump.moulds import MOULDS, Mould, Trial

CASE = """
body_force = [0, -1]
fluid = { law = "bingham", yield_stress = 0.2, viscosity = 1 }
mesh = { polygon = [[0, 0], [1, 0], [1, 1], [0, 1]], names = ["floor", "top", "top", "middle"] }
time = { until = 5, accuracy = 0.04, keep = [] }
[boundary]
middle = "slip"
"""


def said(capsys, flags):
    """The numbers on each line that the command prints."""
    assert main(["slump", "--density", "2400", *shlex.split(flags)]) == 0
    lines = capsys.readouterr().out.splitlines()
    return {line[:13].strip(): list(map(float, re.findall(r"\d[\d.]*", line))) for line in lines}


def test_a_drawn_mould_is_the_same_either_way_round():
    abrams = MOULDS["abrams"]
    assert abrams.volume == pytest.approx(5.4978e-3, rel=1e-4)
    for corners in ([(0.1, 0), (0.05, 0.3)], [(0, 0.3), (0.05, 0.3), (0.1, 0), (0, 0)]):
        assert Mould.drawn(corners).outline == abrams.outline


def test_a_stiff_heap_stands(capsys):
    lines = said(capsys, "--outline '50,0 50,100 mm' --yield-stress '2 kPa'")
    assert lines["slump"] == [0] and lines["spread"] == [100] and lines["mould"][-1] == 0.785


@pytest.mark.slow
def test_no_slump_in_a_squat_mould_does_not_mean_that_the_rim_stands(capsys):
    squat = "--height '50 mm' --diameter '300 mm' --accuracy 0.04"
    assert said(capsys, f"{squat} --yield-stress 250")["slump"][0] < 0.5
    assert said(capsys, f"{squat} --slump 0 --error 0")["yield stress"][0] < 250


@pytest.mark.slow
def test_a_slump_comes_back_as_its_yield_stress(capsys):
    slump = said(capsys, "--yield-stress 1400")["slump"][0]
    lines = said(capsys, f"--slump '{slump} mm'")
    assert lines["yield stress"][0] == pytest.approx(1400, rel=0.01)
    assert 1300 < lines["range"][0] < 1380 and 1420 < lines["range"][1] < 1500


@pytest.mark.parametrize(
    ("yield_stress", "height", "speed", "words"),
    [(5, 0.2, 0.1, "surface tension"), (500, 0.2, 5, "inertia"), (500, 0.05, 0.1, "grains")],
)
def test_each_caution_comes_alone(yield_stress, height, speed, words):
    trial, material = Trial(MOULDS["abrams"], 2400, 9.81), Material(True, 0.02, 0.07)
    [note] = cautions(trial, material, Heap(yield_stress, height, 0.5, speed, None))
    assert words in note


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "give one of --yield-stress"),
        ("--slump 120", "A bare number is in metres"),
        ("--spread 0.15", "give the slump instead"),
        ("--yield-stress 0.01", "too small for the Abrams cone"),
        ("--yield-stress 500 --inertia", "--inertia needs"),
        ("--yield-stress 500 --mould cylinder --height 0.1", "needs its --height and its --diam"),
        ("--yield-stress 500 --mould abrahms", "abrams"),
        ("--yield-stress 500 --outline '0.1,0.1 0.05,0.3'", "must rise from the plate"),
        ("--yield-stress 500 --outline '0.1 0 0.05'", "radius,height"),
    ],
)
def test_bad_flags(capsys, flags, words):
    assert main(["slump", "--density", "2400", *shlex.split(flags)]) == 2
    assert words in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "ground"),
    [
        ('"free_surface"', {}),
        ("{ free_surface = { ground = { floor = 0 } } }", {"floor": 0}),
        ("{ ground = { floor = [[0, 0], [2, 0]] } }", {"floor": [(0, 0), (2, 0)]}),
    ],
)
def test_the_condition_in_a_case_file(tmp_path, text, ground):
    (tmp_path / "case.toml").write_text(f"{CASE}top = {text}")
    assert read_case(tmp_path / "case.toml").problem.boundary["top"] == vp.FreeSurface(ground)


@pytest.mark.slow
def test_a_case_reports_its_extents(tmp_path):
    (tmp_path / "case.toml").write_text(f'{CASE}top = "free_surface"')
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path)]) == 0
    numbers = json.loads((tmp_path / "summary.json").read_text())
    assert numbers["height"] < 1 < numbers["spread"] and numbers["extent_errors"]["height"] < 0.04
