"""The solver needs no tuning, over the whole range of fluids and on random problems."""

from itertools import product

import pytest
from flows import LAWS, random_problem, sweep_problem

import viscoplastic as vp


@pytest.mark.sweep
@pytest.mark.benchmark(group="sweep")
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("drive", ["lid", "inflow", "pressure"])
@pytest.mark.parametrize("law", LAWS)
def test_sweep(benchmark, note, law, drive, degree):
    indices = [1] if law in ("bingham", "casson") else [0.15, 0.3, 0.6, 1.5, 3]
    numbers = [10.0**power for power in range(-3, 4)]
    problems = [sweep_problem(drive, law, *pair, n=24) for pair in product(indices, numbers)]
    steps = benchmark.pedantic(lambda: [vp.solve(p, degree=degree).iterations for p in problems])
    note(solves=len(steps), mean_steps=sum(steps) / len(steps), most_steps=max(steps))
    assert max(steps) <= 50


@pytest.mark.sweep
@pytest.mark.benchmark(group="sweep")
def test_random_problems(benchmark, note):
    problems = map(random_problem, range(2000))
    steps = benchmark.pedantic(
        lambda: [vp.solve(p, **options).iterations for p, options in problems]
    )
    note(solves=len(steps), mean_steps=sum(steps) / len(steps), most_steps=max(steps))
    assert max(steps) <= 60
