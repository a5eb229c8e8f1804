"""`accuracy=1e-3` on everyday problems and on random shapes: the true errors, and the times."""

import time
from statistics import median

import numpy as np
import pytest
from everyday import CASES, RIGHT
from racing import ours
from shapes import random_shape

import viscoplastic as vp

pytestmark = [pytest.mark.benchmark(group="everyday (see the figures below)"), pytest.mark.accuracy]
ACCURACY = 1e-3


def solved(name, aimed):
    """The seconds, the last mesh's cells, the true error and the estimate."""
    (problem, wanted), began = CASES[name](), time.perf_counter()
    if wanted == "limit":
        limit = vp.critical_load(problem, ACCURACY)
        solution, value = limit.solution, limit.factor
    else:
        of = {wanted.kind: wanted.name} if aimed else None
        solution = vp.solve(problem, accuracy=ACCURACY, of=of)
        value = wanted(solution)
    seconds, error = time.perf_counter() - began, abs(value / RIGHT[name] - 1)
    return seconds, len(solution.mesh.cells), error, solution.error


@pytest.mark.parametrize("aimed", [False, True], ids=["default aims", "of"])
def test_everyday_problems(benchmark, note, aimed):
    """Each time is the median of three, of which the first may compile."""
    names = [n for n in CASES if not aimed or CASES[n]()[1] != "limit"]
    unit = [ours("reservoir", 100)()["seconds"] for _ in range(3)]
    runs = benchmark.pedantic(lambda: {n: [solved(n, aimed) for _ in range(3)] for n in names})
    times = {name: [run[0] for run in own] for name, own in runs.items()}
    for name, own in times.items():
        _, cells, error, estimate = runs[name][0]
        spread = f"{median(own):.2g} s ({min(own):.2g} to {max(own):.2g})"
        note({name: f"{spread}, {cells} cells, error {error:.0e}, estimate {estimate:.0e}"})
    note(reservoir=median(unit), median=median(median(own) for own in times.values()))
    assert all(own[0][2] <= ACCURACY for own in runs.values())


@pytest.mark.sweep
def test_random_shapes(benchmark, note):
    """The reference has a tenth of the error, or else three times the cells."""

    def error(seed):
        problem, (kind, name) = random_shape(seed)
        solution = vp.solve(problem, accuracy=ACCURACY, of={kind: name} if seed % 2 else None)
        finer = {"of": {kind: name}, "max_cells": max(3 * len(solution.mesh.cells), 6000)}
        try:
            reference = vp.solve(problem, accuracy=ACCURACY / 10, **finer)
        except vp.ConvergenceError as missed:
            reference = missed.solution
        value, right = (getattr(s, kind)(name) for s in (solution, reference))
        blocked = ACCURACY * abs(reference.flow_rate("in")) if kind == "flow_rate" else 0
        return np.linalg.norm(value - right) / max(np.linalg.norm(right), blocked)

    errors = benchmark.pedantic(lambda: [error(seed) for seed in range(100)])
    note(median_over_asked=median(errors) / ACCURACY, worst_over_asked=max(errors) / ACCURACY)
    assert max(errors) <= ACCURACY
