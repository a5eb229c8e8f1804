"""Axisymmetric and duct flow, given flow rates, periodic sides, and results on walls."""

import math

import numpy as np
import pytest
from flows import LAWS, channel, curve_moment
from known import ROUND, UNIT, pipe

import viscoplastic as vp


def finer(problem, times):
    mesh = problem.mesh
    for _ in range(times):
        mesh = mesh.refined(curved=True)
    return vp.Problem(mesh, problem.fluid, problem.boundary, problem.body_force, problem.geometry)


@pytest.mark.parametrize("by_flow_rate", [False, True])
@pytest.mark.parametrize("kind", ["x", "y", "duct"])
@pytest.mark.parametrize(("law", "gamma"), list(zip(LAWS, [None, math.inf] * 2, strict=True)))
def test_a_round_pipe(law, gamma, kind, by_flow_rate):
    problem, reading, truth = pipe(law, kind, by_flow_rate)
    solution = vp.solve(finer(problem, 2), degree=1, gamma=gamma)
    assert reading(solution) == pytest.approx(truth, rel=2e-2 if kind == "duct" else 4e-3)
    wall = {"x": "top", "y": "right", "duct": "wall"}[kind]
    assert solution.wall_shear_stress(wall) == pytest.approx(3.5, rel=4e-3)
    assert 1 - solution.yielded_fraction == pytest.approx((2 / 3.5) ** 2, abs=0.04)


@pytest.mark.parametrize("name", list(ROUND)[-6:])
@pytest.mark.slow
def test_round_flows_to_an_accuracy(name):
    problem, reading, truth = ROUND[name]()
    assert reading(vp.solve(problem, accuracy=5e-3)) == pytest.approx(truth, rel=5e-3)


def test_poiseuille_flow_on_the_axis_and_its_files(tmp_path):
    ends = {"left": vp.Inflow(np.pi / 2), "right": vp.Pressure(1)}
    problem = vp.Problem(vp.rectangle(4, 8), vp.Newtonian(1), ends, geometry=vp.Axisymmetric())
    vp.solve(problem, degree=1).save(tmp_path / "a.npz")
    solution = vp.load(tmp_path / "a.npz")
    assert solution.velocity([[0.5, 0], [0.3, 0.5]])[:, 0] == pytest.approx([1, 0.75], abs=2e-3)
    assert solution.mean_pressure("left") == pytest.approx(5, rel=1e-4)
    assert solution.force("top") == pytest.approx([4 * np.pi, 0, 0], rel=1e-4)
    assert solution.shear_rate([0.3, 0.7]) == pytest.approx(1.4, rel=1e-2)
    assert solution.viscosity([0.3, 0.7]) == pytest.approx(1)
    assert solution.plot().get_ylim() == pytest.approx((-1, 1), abs=0.02)
    x, pressure = solution.plot_wall("top").lines[0].get_data()
    assert pressure == pytest.approx(5 - 4 * x, abs=0.02)


def test_a_duct_with_a_sliding_core_and_a_slipping_wall():
    """The core drags the fluid at w = A - B ln r, and the wall's friction sets B."""
    mesh = vp.disk(2, holes={"core": vp.Circle((0, 0), 1)}, size=0.15)
    boundary = {"core": vp.Velocity((0, 0, 1)), "wall": vp.Slip(3)}
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), boundary, geometry=vp.Duct(0)), degree=1)
    slope = 1 / (np.log(2) + 1 / 6)
    assert solution.force("core")[2] == pytest.approx(-2 * np.pi * slope, rel=3e-3)
    on_wall = 2 * np.array([np.cos(0.123), np.sin(0.123)])  # just outside the polygon
    assert solution.velocity(on_wall)[2] == pytest.approx(slope / 6, rel=1e-2)
    assert solution.plot().figure.axes[1].get_ylabel() == "speed along the duct"


@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("kind", ["plane", "3D", "axis"])
def test_periodic_and_inflow_agree_with_given_pressures(kind, gamma):
    mesh = vp.box(2, 3, 3) if kind == "3D" else vp.rectangle(3, 8)
    geometry = vp.Axisymmetric() if kind == "axis" else None

    def solved(**boundary):
        return vp.solve(
            vp.Problem(mesh, UNIT, boundary, geometry=geometry),
            degree=int(kind != "3D"),
            gamma=gamma,
        )

    rate = solved(left=vp.Pressure(12), right=vp.Pressure(0)).flow_rate("right")
    assert solved(left=vp.Inflow(rate), right=vp.Pressure(0)).mean_pressure(
        "left"
    ) == pytest.approx(12, rel=5e-4)
    periodic = solved(right=vp.Periodic("left", 12))
    assert periodic.flow_rate("right") == pytest.approx(rate, rel=0.1 if kind == "3D" else 2e-3)
    assert periodic.mean_pressure("left") - periodic.mean_pressure("right") == pytest.approx(12)


def test_an_inflow_pushes_a_plug_between_frictionless_walls():
    boundary = {
        "left": vp.Inflow(2),
        "right": vp.Pressure(3),
        "top": vp.Slip(),
        "bottom": vp.Slip(),
    }
    solution = vp.solve(vp.Problem(vp.rectangle(3, 3), UNIT, boundary), degree=1)
    assert solution.velocity([0.4, 0.3]) == pytest.approx([2, 0], abs=1e-6) and not solution.moves
    assert solution.mean_pressure("left") == pytest.approx(3, abs=1e-6)


def test_the_rheometers_fields_in_a_channel():
    problem, _ = channel(LAWS["bingham"], 4.0, 16)
    solution = vp.solve(problem, degree=1)
    assert solution.shear_stress([0.1, 0.8]) == pytest.approx(3.2, rel=1e-3)
    assert solution.viscosity([0.1, 0.8]) == pytest.approx(3.2 / (1.2 / 0.7), rel=1e-3)
    assert solution.flow_rate("right") == pytest.approx(
        2 * curve_moment(problem.fluid, 4, 1), rel=1e-3
    )


SQUARE = vp.rectangle(2, 2, origin=(0, -0.5))
BAD = {
    "Mesh only the half with y": lambda: vp.Problem(SQUARE, UNIT, geometry=vp.Axisymmetric()),
    "needs a 2D mesh": lambda: vp.Problem(vp.box(1, 1, 1), UNIT, geometry=vp.Duct(1)),
    "either its pressure_gradient or": lambda: vp.Duct(1, 2),
    r"do not match: the facet of '(right|left)' at \(": lambda: vp.Problem(
        vp.polygon([(0, 0), (1, 0), (1, 1), (0, 2)], ["a", "right", "a", "left"]),
        UNIT,
        {"right": vp.Periodic("left")},
    ),
    "use condense=True": lambda: vp.solve(
        vp.Problem(SQUARE, UNIT, geometry=vp.Duct(1)), condense=False
    ),
    "name a boundary": lambda: vp.solve(vp.Problem(SQUARE, UNIT)).flow_rate(),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input(cause):
    with pytest.raises(ValueError, match=cause):
        BAD[cause]()
