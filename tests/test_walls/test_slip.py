"""Walls that slip past a threshold, and outlets with a resistance."""

import math
from dataclasses import replace

import numpy as np
import pytest
from walled import half_channel, imbalance, random_problem, slipping, slipping_sphere, turning

import viscoplastic as vp

STIFF = vp.Bingham(5, 1)  # a plug under the stresses of these tests


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("barely stuck", "channel"),
        ("plug, exponent 0.5", "round duct"),
        ("sheared, exponent 1.5", "pipe"),
        ("Newtonian, sliding", "channel"),
    ],
)
def test_an_exact_pipe_or_channel(name, shape):
    problem, outlet, exact = slipping(name, shape)
    solution = vp.solve(problem, accuracy=1e-4)
    assert solution.flow_rate(outlet) == pytest.approx(exact, rel=1e-4)
    assert solution.slip_fraction("top" if outlet else "wall") == float("stuck" not in name)


@pytest.mark.parametrize("gamma", [None, math.inf])
def test_a_wall_that_sticks_does_not_creep(gamma):
    plug = vp.solve(half_channel(STIFF, vp.Slip(1, threshold=1.01)), gamma=gamma)
    assert not plug.velocity.nodal.any() and plug.slip_fraction("top") == 0
    stuck = half_channel(vp.Newtonian(1), vp.Slip(1, threshold=1.01))
    assert vp.solve(stuck, degree=1, gamma=gamma).flow_rate("right") == pytest.approx(1 / 3, 1e-5)


@pytest.mark.parametrize("yield_stress", [5, 1e3])
def test_a_plug_just_past_the_threshold(yield_stress):
    problem = half_channel(vp.Bingham(yield_stress, 1), vp.Slip(1, threshold=0.999))
    solution = vp.solve(problem, accuracy=1e-4, max_cells=1000)
    assert solution.flow_rate("right") == pytest.approx(1e-3, rel=1e-4)
    assert not solution.moves and solution.slip_fraction("top") == 1


def test_a_plug_turns_in_a_cup_at_the_speed_of_the_true_wall():
    problem, spin = turning(STIFF, vp.Slip(0.5, threshold=0.5, exponent=2))
    assert vp.solve(problem, gamma=math.inf).body_spin("bob") == pytest.approx(spin, rel=3e-4)


def test_slip_past_a_sphere_is_as_accurate_as_no_slip():
    problem, drag = slipping_sphere(0)
    solution = vp.solve(problem, accuracy=1e-3)
    assert solution.force("ball")[1] == pytest.approx(drag, rel=5e-5)
    assert solution.wall_shear_stress("ball") < 0.02 * solution.wall_shear_stress("wall")


def test_a_square_duct_slides_in_the_middle_of_its_sides(tmp_path):
    square = vp.rectangle(8, 8, size=(2, 2))
    walls = dict.fromkeys(square.boundaries, vp.Slip(1, threshold=0.6))
    solution = vp.solve(vp.Problem(square, vp.Newtonian(1), walls, geometry=vp.Duct(1)), degree=1)
    share = solution.slip_fraction("top")
    middle, side = solution.velocity([[1, 2], [0.1, 2]])[:, 2]
    assert 0.3 < share < 0.7 and abs(side) < 5e-2 * middle

    solution.save(tmp_path / "duct.npz")
    loaded = vp.load(tmp_path / "duct.npz")
    assert loaded.slip_fraction("top") == share
    (band,) = loaded.plot_wall("top").figure.axes[1].collections
    shaded = band.get_paths()[0].vertices[:, 0]
    assert (shaded.min(), shaded.max()) == pytest.approx((1 - share, 1 + share), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("threshold", "factor"), [(0.3, 0.3), (3, 1), (0, 0)])
def test_the_weaker_of_wall_and_fluid_sets_the_critical_load(threshold, factor):
    problem = half_channel(vp.Bingham(1, 1), vp.Slip(1, threshold=threshold, exponent=0.5))
    assert vp.critical_load(problem).factor == pytest.approx(factor, rel=1e-3)


@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("fluid", [STIFF, vp.Newtonian(1)])
def test_loads_that_overcome_frictionless_walls_are_refused(fluid, gamma):
    with pytest.raises(ValueError, match="no steady speed"):
        vp.solve(half_channel(fluid, vp.Slip(threshold=0.99)), gamma=gamma)


def test_a_resistance_adds_to_that_of_the_channel():
    solution = vp.solve(half_channel(vp.Newtonian(1), vp.NoSlip(), resistance=5), degree=1)
    assert solution.flow_rate("right") == pytest.approx(1 / (3 + 5), rel=1e-9)
    assert solution.mean_pressure("right") == pytest.approx(5 / (3 + 5), rel=1e-9)


@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("resistance", [1e-3, 1e4])
def test_a_resistance_alone_can_hold_a_plug(resistance, gamma):
    problem = half_channel(STIFF, vp.Slip(threshold=0.4), resistance=resistance)
    flow = vp.solve(problem, gamma=gamma).flow_rate("right")
    assert flow == pytest.approx(0.6 / resistance, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wall", "resistance"), [(vp.Slip(2, threshold=0.4), 0), (vp.Slip(threshold=0.4), 2)]
)
def test_a_plug_gathers_speed_and_stops(wall, resistance):
    """While it slides, u' = drop - 0.4 - 2 u."""
    problem = half_channel(STIFF, wall, lambda x, y, t: 1.0 * (t < 1), resistance, density=1)
    run = vp.simulate(problem, math.inf, accuracy=1e-2, degree=0)
    early, top = run.times <= 1, 0.3 * (1 - math.exp(-2))
    rising = 0.3 * (1 - np.exp(-2 * run.times[early]))
    assert run.flow_rate("right")[early] == pytest.approx(rising, abs=1e-2 * top)
    assert run.stopped_at == pytest.approx(1 + math.log(1 + top / 0.2) / 2, rel=1e-2)


@pytest.mark.slow
def test_a_threshold_may_come_and_go_in_time():
    wall = vp.Slip(2, threshold=lambda x, y, t: max(0.5 - abs(t - 1), 0))
    run = vp.simulate(half_channel(STIFF, wall), 2, accuracy=1e-2, degree=0)
    exact = (1 - np.maximum(0.5 - np.abs(run.times - 1), 0)) / 2
    assert run.flow_rate("right") == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_random_walls_bodies_and_fluids(seed):
    problem = random_problem(seed, mixed=True)
    default, exact = (vp.solve(problem, gamma=gamma) for gamma in (None, math.inf))
    assert max(default.iterations, exact.iterations) <= 60
    assert max(imbalance(problem, default), imbalance(problem, exact)) < 1e-5
    gap = np.abs(default.velocity.nodal - exact.velocity.nodal).max()
    assert gap <= 1e-2 * np.abs(exact.velocity.nodal).max()


def test_bad_walls_are_named():
    problem = half_channel(STIFF, vp.Slip(1, threshold=0.5))
    attempts = {
        "threshold must be": lambda: vp.Slip(threshold=-1),
        "exponent must be": lambda: vp.Slip(1, exponent=0),
        "resistance must be": lambda: vp.Pressure(0, resistance=-1),
        "'top' has a negative threshold": lambda: replace(
            problem, boundary={"top": vp.Slip(threshold=lambda x, y: x - 0.5)}
        ),
        "use condense=True": lambda: vp.solve(problem, condense=False),
        'use "stokes"': lambda: vp.solve(problem, initial="poisson"),
    }
    for words, attempt in attempts.items():
        with pytest.raises(ValueError, match=words):
            attempt()


def test_rounding_is_no_flow_beside_a_fluid_with_no_yield_stress():
    problem = random_problem(400, mixed=True)  # a light ball, far below such a layer
    solution = vp.solve(problem)
    assert not solution.moves and not solution.body_velocity("ball").any()


def test_a_duct_with_a_curved_slip_wall_carries_the_given_flow():
    mesh = vp.disk(1, size=0.5, holes={"rod": vp.Circle((0, 0), 0.2)})
    duct = vp.Problem(mesh, vp.Newtonian(1), {"wall": vp.Slip(1)}, geometry=vp.Duct(flow_rate=1))
    solution = vp.solve(duct)
    assert solution.flow_rate() == pytest.approx(1, rel=1e-10)
    assert solution.flow_rate(region="rest") == pytest.approx(1, rel=1e-10)


@pytest.mark.parametrize(("friction", "noted"), [(1e-6, False), (1e-10, True)])
def test_a_slip_that_drowns_the_shear_is_noted(friction, noted):
    solution = vp.solve(half_channel(vp.Bingham(0.3, 1), vp.Slip(friction, threshold=0.5)))
    assert solution.flow_rate("right") == pytest.approx(0.5 / friction, rel=1e-6)
    assert any("Check the friction" in note for note in solution.notes) == noted
    assert solution.moves or noted
