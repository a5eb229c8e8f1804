"""Flows in time, against exact solutions and a one-dimensional program of the true law."""

import gc
from dataclasses import replace

import numpy as np
import pytest
from inertial import cavity, channel, stopping, womersley
from scipy.interpolate import interp1d
from scipy.special import jn_zeros

import viscoplastic as vp


def test_fixed_steps_are_of_second_order_with_convection():
    lid = vp.Velocity(lambda x, y, t: (np.sin(3 * t) ** 2 * (4 * x * (1 - x)) ** 2, 0))
    problem = replace(cavity(0, 100, 3), boundary={"top": lid})
    drags = [vp.simulate(problem, 0.5, step=1 / n).force("top")[-1, 0] for n in (20, 40, 80)]
    assert (drags[0] - drags[1]) / (drags[1] - drags[2]) == pytest.approx(4, rel=0.15)


@pytest.mark.slow
def test_womersleys_flow():
    run = vp.simulate(channel(vp.Newtonian(1), lambda t: np.sin(10 * t), n=8, pipe=True), 0.6)
    exact = womersley(10, run.times)
    assert run.flow_rate("right") == pytest.approx(exact, abs=1e-3 * exact.max())


@pytest.mark.slow
def test_a_channel_starts_up():
    times = [0.05, 0.1, 0.2, 0.5]
    run = vp.simulate(channel(vp.Bingham(0.5, 1), 1, n=12), 0.5, keep=times)
    speeds = [run.at(t).flow_rate("right") for t in times]
    assert speeds == pytest.approx([0.01859, 0.03242, 0.05264, 0.08391], rel=2e-3)


def test_a_channel_stops_in_a_finite_time():
    run = stopping(5, accuracy=1e-2)
    assert run.stopped_at == pytest.approx(0.1435, rel=1e-2)
    assert not run.last.velocity.nodal.any()


def test_a_line_restarts_as_soon_as_a_ramp_passes_its_threshold():
    late = vp.simulate(channel(vp.Bingham(1, 1), lambda t: t, n=8), 1.13, accuracy=1e-2)
    assert not late.flow_rate("right")[late.times < 1].any()
    early = vp.simulate(channel(vp.Bingham(1, 1), lambda t: 1 + t, n=8), 0.13, step=0.01)
    assert late.last.flow_rate("right") == pytest.approx(early.last.flow_rate("right"), rel=1e-2)


def test_a_lid_that_is_jerked_ends_in_the_steady_flow():
    problem = cavity(2, 10, 3)
    run = vp.simulate(problem, np.inf, accuracy=1e-2)
    steady = vp.solve(problem, degree=1).velocity.nodal
    assert run.last.velocity.nodal == pytest.approx(steady, abs=2e-3)
    assert len(run.times) < 120


def test_a_flow_rate_that_grows_from_nothing_accelerates_the_fluid_at_once():
    ends = {"left": vp.Inflow(lambda t: t), "right": vp.Pressure(0)}
    ends |= {"top": vp.Slip(), "bottom": vp.Slip()}
    run = vp.simulate(vp.Problem(vp.rectangle(2, 2), vp.Bingham(1, 1), ends, density=3), 1)
    assert run.mean_pressure("left") == pytest.approx(3, rel=1e-3)


def test_a_heavy_fluid_is_not_at_rest_only_because_it_is_slow_to_start():
    heavy = channel(vp.Bingham(1, 1), 1000, n=2, density=1e6)
    run = vp.simulate(heavy, np.inf, accuracy=0.1)
    assert run.last.flow_rate("right") == pytest.approx(1000 / 3, rel=2e-2)


def test_a_tank_of_water_stays_exactly_at_rest():
    top = {"top": vp.Pressure(0)}
    tank = vp.Problem(
        vp.rectangle(2, 2), vp.Newtonian(1e-3), top, body_force=(0, -9810), density=1000
    )
    run = vp.simulate(tank, 10)
    assert (run.stopped_at, len(run.times) < 50) == (0, True)
    assert run.mean_pressure("bottom") == pytest.approx(9810)


def test_a_pump_that_is_switched_off_stops_the_fluid():
    ends = {"left": vp.Inflow(lambda t: 0.1 * (t < 0.1)), "right": vp.Pressure(0)}
    problem = vp.Problem(vp.rectangle(1, 4), vp.Bingham(5, 1), ends, density=1)
    run = vp.simulate(problem, 0.3, accuracy=0.05)
    assert 0.1 <= run.stopped_at < 0.15


@pytest.mark.parametrize("until", [np.inf, 200])
def test_a_late_stroke_is_found_beside_the_atmospheres_pressure(until):
    ends = {
        "left": vp.Pressure(lambda x, y, t: 1e5 + 12 * (100 < t < 101)),
        "right": vp.Pressure(1e5),
    }
    run = vp.simulate(vp.Problem(vp.rectangle(1, 2), vp.Newtonian(1), ends), until, accuracy=1e-2)
    assert run.flow_rate("right").max() == pytest.approx(1)


def test_a_table_is_not_read_beyond_its_ends():
    table = interp1d([0, 0.5, 1], [0, 3, 6])
    run = vp.simulate(channel(vp.Newtonian(1), lambda t: float(table(t)), n=2, density=None), 1)
    assert run.flow_rate("right")[-1] == pytest.approx(2)


def test_frames_are_not_taken_from_another_flow(tmp_path):
    gradients = [1.0]
    run = vp.simulate(channel(vp.Newtonian(1), lambda t: gradients[-1], n=2, density=None), 1)
    gradients.append(2.0)
    with pytest.raises(ValueError, match="another flow"):
        run.write(tmp_path / "flow.pvd")


@pytest.mark.slow
def test_a_fast_pipe_starts_up_between_two_pressures():
    ends, times = {"left": vp.Pressure(15), "right": vp.Pressure(0)}, np.array([10, 40])
    mesh, water = vp.rectangle(4, 8, size=(0.5, 0.05)), vp.Newtonian(0.03)
    pipe = vp.Problem(mesh, water, ends, geometry=vp.Axisymmetric(), density=1200)
    run, zeros = vp.simulate(pipe, 40, accuracy=1e-2, keep=times), jn_zeros(0, 50)[:, None]
    shares = 1 - (32 / zeros**4 * np.exp(-(zeros**2) * times / 100)).sum(axis=0)
    found = [run.at(t).flow_rate("right") for t in times]
    assert found == pytest.approx(shares * np.pi * 30 * 0.05**4 / (8 * 0.03), rel=5e-3)


def test_without_a_density_each_instant_creeps():
    run = vp.simulate(channel(vp.Newtonian(1), lambda t: np.cos(t), n=2, density=None), 2)
    assert run.flow_rate("right") == pytest.approx(np.cos(run.times) / 3, abs=1e-8)


def test_a_run_holds_no_solutions_but_those_that_are_kept():
    alive = []

    def gradient(t):
        if t in (0.25, 0.875):
            gc.collect()
            alive.append(sum(isinstance(thing, vp.Solution) for thing in gc.get_objects()))
        return 1.0

    vp.simulate(channel(vp.Newtonian(1), gradient, n=2), 1, step=1 / 32)
    assert len(alive) >= 2
    assert max(alive) - min(alive) <= 2


def test_a_measured_curve_warns_of_the_fastest_moment():
    rates = np.geomspace(0.01, 1, 8)
    pulse = channel(vp.Tabulated(rates, rates), lambda t: 5 if t < 1 else 0.5, n=4, density=None)
    assert any("measured" in note for note in vp.simulate(pulse, 2, step=0.5).notes)
