"""Long cells, odd laws, and a sample of the random sweep."""

import math

import numpy as np
import pytest
from flows import channel, random_problem

import viscoplastic as vp


class Curve(vp.Fluid):
    def __init__(self, formula):
        self.formula = formula

    def shear_stress(self, shear_rate):
        return self.formula(shear_rate)


@pytest.mark.parametrize("seed", [*range(30), 131, 133, 180, 215])
def test_a_sample_of_the_random_sweep(seed):
    problem, options = random_problem(seed)
    assert vp.solve(problem, **options).iterations <= 60


@pytest.mark.parametrize(("degree", "error"), [(0, 0.05), (1, 2e-3)])
@pytest.mark.parametrize("gamma", [None, math.inf])
@pytest.mark.parametrize("length", [100, 560])
def test_a_long_slot(length, gamma, degree, error):
    mesh = vp.rectangle(10, 8, size=(length, 0.045))
    ends = {"left": vp.Pressure(500 * length), "right": vp.Pressure(0)}
    for fluid, exact in (
        (vp.HerschelBulkley(5, 0.3, 0.7), 0.0148572),
        (vp.Newtonian(1), 3.796875e-3),
    ):
        solution = vp.solve(vp.Problem(mesh, fluid, ends), degree=degree, gamma=gamma)
        assert solution.flow_rate("right") == pytest.approx(exact, rel=error)


@pytest.mark.parametrize(
    ("length", "along", "across"), [(500, 12, 10), (450, 16, 16), (800, 20, 10)]
)
def test_rounding_on_long_cells_ends_the_iteration_early(length, along, across):
    mesh = vp.rectangle(along, across, size=(length, 0.045))
    ends = {"left": vp.Pressure(500 * length), "right": vp.Pressure(0)}
    solution = vp.solve(vp.Problem(mesh, vp.HerschelBulkley(5, 0.3, 0.7), ends), gamma=math.inf)
    assert solution.flow_rate("right") == pytest.approx(0.0148572, rel=0.01)
    assert solution.iterations <= 30 and bool(solution.notes) == (solution.residuals[-1] > 1e-7)


def test_a_law_is_judged_on_the_rates_that_the_flow_reaches():
    fading = Curve(lambda rate: 5 + 2 * rate * np.exp(-rate / 1000))
    mesh, ends = (
        vp.rectangle(2, 32, size=(1, 2)),
        {"left": vp.Pressure(20), "right": vp.Pressure(0)},
    )
    assert vp.solve(vp.Problem(mesh, fading, ends), degree=1).flow_rate("right") == pytest.approx(
        4.24181, rel=1e-3
    )
    blood = Curve(lambda r: (0.00345 + 0.05255 * np.log(1 + 2.415 * r) / (2.415 * r) ** 1.089) * r)
    problem = vp.Problem(mesh.scaled(2e-3), blood, ends | {"left": vp.Pressure(0.2)})
    assert vp.solve(problem, degree=1).flow_rate("right") == pytest.approx(8.74862e-5, rel=1e-3)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (lambda rate: np.interp(rate, [0, 10, 100], [10, 40, 70]), r"cannot carry.*rate (99|100)"),
        (
            lambda rate: 1 + 100 * rate / (1 + rate**2),
            r"from the rate 1\b|from the rate 0.9|from the rate 1\.0",
        ),
    ],
)
def test_a_law_that_cannot_carry_the_load_names_the_rate(formula, words):
    problem = channel(vp.Newtonian(1), 72, 16)[0]
    with pytest.raises(ValueError, match=words):
        vp.solve(vp.Problem(problem.mesh, Curve(formula), problem.boundary), degree=1)


def test_a_thickening_fluid_round_a_corner():
    ends = {"left": vp.Pressure(119.6), "top": vp.Pressure(0)}
    problem = vp.Problem(vp.rectangle(16, 16), vp.HerschelBulkley(39.2, 1, 1.6), ends)
    assert vp.solve(problem, degree=1).iterations <= 50


def test_a_graded_bank_of_casson_fluid():
    mesh, free = vp.rectangle(4, 8, size=(17.4, 1), grading=(7.1, 3.8)), vp.Traction((0, 0))
    problem = vp.Problem(mesh, vp.Casson(0.0176, 1), {"top": free, "right": free}, (0, -0.143))
    assert vp.solve(problem, degree=1, gamma=math.inf).iterations <= 30


def test_the_cures_that_a_failure_names_work():
    problem = vp.Problem(vp.rectangle(12, 12), vp.Bingham(100, 1), {"top": vp.Velocity((1, 0))})
    with pytest.raises(vp.ConvergenceError, match="raise max_iterations"):
        vp.solve(problem, degree=1, max_iterations=5)
    assert vp.solve(problem, degree=1).converged


def test_a_huge_gamma_is_solved_as_quickly_as_an_infinite_one():
    problem = channel(vp.Bingham(2, 0.7), 4, 8)[0]
    huge, exact = (vp.solve(problem, degree=1, gamma=gamma) for gamma in (1e17, math.inf))
    assert (huge.gamma, huge.iterations, huge.yielded_fraction) == (1e17, exact.iterations, 0.5)
