"""Where the fluid stays rigid, and whether it moves at all."""

import math

import meshio
import numpy as np
import pytest
from flows import LAWS, channel, irregular
from known import FREE, UNIT

import viscoplastic as vp
from viscoplastic import cases

EXACT = [None, math.inf]


def pushed(mesh, fluid, gradient):
    length = np.ptp(mesh.points[:, 0])
    return vp.Problem(
        mesh, fluid, {"left": vp.Pressure(gradient * length), "right": vp.Pressure(0)}
    )


@pytest.mark.parametrize("gamma", EXACT)
def test_cavity(gamma, tmp_path):
    problem = vp.Problem(vp.rectangle(32, 32), vp.Bingham(20, 1), {"top": vp.Velocity((1, 0))})
    solution = vp.solve(problem, degree=1, gamma=gamma)
    assert 1 - solution.yielded_fraction == pytest.approx(0.671, abs=0.02)
    y = np.linspace(0, 1, 201)
    for x in (0.01, 0.99):  # the dead zone climbs both walls
        assert y[solution.is_yielded(np.column_stack([0 * y + x, y])).argmax()] == pytest.approx(
            0.68, abs=0.05
        )
    solution.write(tmp_path / "a.vtu")
    centres = solution.mesh.points[solution.mesh.cells].mean(axis=1)
    written = meshio.read(tmp_path / "a.vtu").cell_data["yielded"][0]
    assert np.array_equal(written, solution.is_yielded(centres))
    assert solution.active.sum() > solution.yielded.sum()


@pytest.mark.parametrize("index", [0.3, 1])
@pytest.mark.parametrize("plug", [0.03, 0.1, 0.45, 0.9])
def test_plugs_on_an_irregular_mesh(plug, index, rng):
    mesh = irregular(vp.rectangle(8, 16, size=(0.5, 1)), rng)
    solution = vp.solve(pushed(mesh, vp.HerschelBulkley(1, 1, index), 2 / plug), degree=1)
    assert solution.moves
    assert 1 - solution.yielded_fraction == pytest.approx(plug, abs=min(0.04, plug / 2))


def test_a_slow_branch_keeps_its_yield_lines():
    grid = vp.rectangle(4, 40, size=(0.25, 2.5))
    y = grid.points[grid.cells].mean(axis=1)[:, 1]
    mesh = vp.Mesh(grid.points, grid.cells[(y < 1) | (y > 1.5)])
    mesh = mesh.with_boundary("left", lambda x, y: x < 1e-9).with_boundary(
        "right", lambda x, y: x > 0.25 - 1e-9
    )
    ends = {"left": vp.Pressure(lambda x, y: np.where(y < 1.2, 1.1, 110)), "right": vp.Pressure(0)}
    solution, y = vp.solve(vp.Problem(mesh, UNIT, ends), degree=1), np.linspace(0, 1, 400)
    rigid = ~solution.is_yielded(np.column_stack([0 * y + 0.1, y]))
    assert rigid.mean() == pytest.approx(2 / 4.4, abs=0.04)


def test_the_plug_in_the_narrow_part_of_the_contraction():
    solution = cases.contraction(18).solve()
    on_axis = np.column_stack([np.linspace(2, 4, 30), np.zeros(30)])
    assert (~solution.is_yielded(on_axis)).mean() > 0.8
    assert solution.is_yielded(on_axis + np.array([0, 0.15])).all()


@pytest.mark.parametrize("gamma", EXACT)
@pytest.mark.parametrize("load", [0.9, 1.15])
@pytest.mark.parametrize("kind", ["channel", "bank", "duct"])
def test_at_rest_below_the_critical_load_and_moving_above(kind, load, gamma):
    if kind == "channel":
        problem = channel(UNIT, load, 16)[0]
    elif kind == "bank":
        mesh = vp.rectangle(16, 8, size=(2, 1))
        problem = vp.Problem(mesh, UNIT, {"top": FREE, "right": FREE}, (0, -3.776 * load))
    else:
        ends = {"left": vp.Pressure(load * (2 + math.pi**0.5) / 8), "right": vp.Pressure(0)}
        mirrors = {"front": vp.Slip(), "bottom": vp.Slip()}
        problem = vp.Problem(vp.box(1, 4, 4, size=(0.25, 1, 1)), UNIT, ends | mirrors)
    solution = vp.solve(problem, degree=1, gamma=gamma)
    assert (
        solution.moves
        == (load > 1)
        == (solution.yielded_fraction > 0)
        == (solution.velocity.norm() > 0)
    )
    assert ("at rest" in str(solution)) == (load < 1) == ("at rest" in solution.plot().get_title())


def test_the_default_gamma_does_not_creep_near_the_threshold():
    """At this load the plug ends on a mesh line, so all of the error is creep."""
    problem, exact = channel(LAWS["bingham"], 2 * 16 / 15, 64)
    assert vp.solve(problem, degree=1).flow_rate("right") == pytest.approx(exact, rel=1e-3)


def test_a_given_gamma_keeps_the_papers_set():
    solution = cases.cavity(8).solve()
    assert np.array_equal(solution.active, solution.yielded) and not solution.yielded.all()


@pytest.mark.parametrize("degree", [0, 1])
def test_the_top_speed_under_a_lid_is_the_lids(degree):
    problem = vp.Problem(vp.rectangle(8, 8), UNIT, {"top": vp.Velocity((1, 0))})
    assert "top speed 1\n" in str(vp.solve(problem, degree=degree)) + "\n"
