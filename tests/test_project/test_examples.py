"""The examples run, agree with their case files, and give physical answers."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from flows import curve_moment
from scipy.integrate import quad
from scipy.optimize import brentq

import viscoplastic as vp
from viscoplastic.cases.casefile import read_case

EXAMPLES = Path(__file__).parents[2] / "examples"


def grease_nozzle(names):
    """The land alone would pass more, and a land of 17 mm less."""
    bounds = (2e-6 * curve_moment(names["grease"], 20 / length, 1) for length in (17e-3, 8e-3))
    assert next(bounds) < names["solution"].flow_rate("outlet") < next(bounds)
    assert 650 * 8e-3 / 1e-3 < names["start"] < 650 * 19e-3 / 1e-3


def mud_cylinder(names):
    assert names["drag"] == pytest.approx(names["published"], rel=0.02)


def blood_stenosis(names):
    """Against lubrication theory, which takes each cross-section for a straight pipe."""

    def gradient(x, flow):
        radius = 1e-4 * (0.8 - 0.2 * np.cos(np.pi * min(x / 2e-4, 1)))
        excess = lambda wall: np.pi * radius**3 * curve_moment(names["blood"], wall, 2) - flow  # noqa: E731
        return 2 * brentq(excess, 0.0051, 1, rtol=1e-4) / radius

    drop = 2 * quad(gradient, 0, 4e-4, args=(names["flow"],), points=[2e-4], epsrel=1e-2)[0]
    assert drop == pytest.approx(0.5, rel=0.1)


def vane_rheometer(names):
    """A solid cylinder allows fewer flows than a vane, so its torque is larger."""
    assert 0.8 * names["cylinder"] < names["torque"] < names["cylinder"]


CHECKS = [grease_nozzle, mud_cylinder, blood_stenosis, vane_rheometer]


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.slow
def test_script_and_case_file(check, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(EXAMPLES / f"{check.__name__}.py"))
    check(names)
    assert (tmp_path / f"{check.__name__}.png").exists()
    case, expected = read_case(EXAMPLES / f"{check.__name__}.toml"), names["solution"]
    solution = case.solve(initial=expected, gamma=expected.gamma)
    assert solution.velocity.norm() == pytest.approx(expected.velocity.norm(), rel=1e-7)
    if math.isfinite(expected.gamma):  # the true law does not fix the stress in a rigid zone
        assert solution.stress.norm() == pytest.approx(expected.stress.norm(), rel=1e-7)
    for name in expected.mesh.outer_names:
        assert solution.flow_rate(name) == pytest.approx(expected.flow_rate(name), 1e-6, 1e-12)


@pytest.mark.parametrize("check", CHECKS)
def test_gmsh_makes_the_same_domain_again(check, gmsh_file):
    stored = vp.read_mesh(EXAMPLES / f"{check.__name__}.msh")
    fresh = vp.read_mesh(gmsh_file((EXAMPLES / f"{check.__name__}.geo").read_text()))
    assert fresh.volumes.sum() == pytest.approx(stored.volumes.sum(), rel=0.01)
    assert fresh.boundaries.keys() == stored.boundaries.keys()
