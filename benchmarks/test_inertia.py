"""Inertia and time: true errors, random problems, the cost beside creeping, and OpenFOAM."""

import shutil
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
from inertial import cavity, channel, cylinder, least_stream_function, random_problem, stopping
from racing import HERE, launch, ours, race

import viscoplastic as vp

pytestmark = pytest.mark.benchmark(group="inertia and time (see the figures below)")
PSI = {0: -0.1189366, 10: -0.04686}  # at Re = 1000, by the Bingham number
FOAM = (256, 1e4, 0.98)  # the cells across, stiffness and relaxation that came nearest


@pytest.mark.accuracy
@pytest.mark.parametrize(("bingham", "bar"), [(0, 5e-4), (10, 1.5e-3)])
def test_cavities(benchmark, note, bingham, bar):
    solution = benchmark.pedantic(lambda: vp.solve(cavity(bingham, 1000, 8), accuracy=1e-4))
    note(error=(error := abs(least_stream_function(solution) / PSI[bingham] - 1)))
    assert error <= bar


@pytest.mark.accuracy
def test_the_largest_drag_on_a_cylinder_in_a_pulse(benchmark, note):
    """Schäfer and Turek's 2D-3, on the mesh that suits the steady flow at its peak."""
    mesh = vp.solve(cylinder(1), accuracy=2e-3, of={"force": "cylinder"}).mesh
    problem = replace(cylinder(lambda t: np.sin(np.pi * t / 8)), mesh=mesh)
    run = benchmark.pedantic(lambda: vp.simulate(problem, 4.1))
    note(error=(error := abs(20 * run.force("cylinder")[:, 0].max() / 2.95092 - 1)))
    assert error <= 5e-3


@pytest.mark.accuracy
@pytest.mark.parametrize(
    ("bingham", "pipe", "exact"), [(1, False, 0.4527), (5, False, 0.1435), (1, True, 0.2329)]
)
def test_times_of_stopping(benchmark, note, bingham, pipe, exact):
    run = benchmark.pedantic(lambda: stopping(bingham, pipe))
    note(error=(error := abs(run.stopped_at / exact - 1)), steps=len(run.times))
    assert error <= 1e-2


@pytest.mark.accuracy
def test_a_pipe_starts_up(benchmark, note):
    times, exact = [0.05, 0.1, 0.2, 0.5], np.pi * np.array([0.01520, 0.02414, 0.03419, 0.04289])
    problem = channel(vp.Bingham(0.25, 1), 1, pipe=True)
    run = benchmark.pedantic(lambda: vp.simulate(problem, 0.5, keep=times))
    error = np.abs([run.at(t).flow_rate("right") for t in times] / exact - 1).max()
    note(error=error, steps=len(run.times))
    assert error <= 3e-3


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("bingham", [1, 10, 100])
def test_the_cost_of_convection(benchmark, note, bingham, degree):
    options = {"bingham": bingham, "degree": degree}
    sides = {
        "Re 1000": ours("lid", 40, density=1000, **options),
        "creeping": ours("lid", 40, **options),
    }
    assert race(benchmark, note, **sides)[0]["steps"] <= 60


@pytest.mark.large
def test_the_cost_of_convection_in_a_box(benchmark, note):
    sides = {"Re 100": ours("box", 16, density=100), "creeping": ours("box", 16)}
    fast, slow = race(benchmark, note, **sides)
    assert fast["peak_mb"] <= 2 * slow["peak_mb"]


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3])
def test_the_cost_of_a_step(benchmark, note, accuracy):
    problem = cavity(10, 100, 12)

    def seconds(work, steps):
        began = time.perf_counter()
        count = steps(work())
        return {"seconds": (time.perf_counter() - began) / count, "steps": count}

    sides = {
        "a step": lambda: seconds(
            lambda: vp.simulate(problem, 1, accuracy=accuracy), lambda run: len(run.times)
        ),
        "a cold solve": lambda: seconds(lambda: vp.solve(problem, degree=1), lambda _: 1),
    }
    assert race(benchmark, note, **sides)[0]["steps"] >= 20


@pytest.mark.peers
def test_openfoam(benchmark, note):
    if not shutil.which("simpleFoam"):
        pytest.skip("needs OpenFOAM's simpleFoam")
    own = race(benchmark, note, ours=ours("lid", 8, density=1000, accuracy=1e-2))[0]
    foam = launch(sys.executable, HERE / "peers/cavity_openfoam.py", 600, *FOAM)
    errors = np.abs(np.array(foam["psi"]) / PSI[10] - 1)
    # It has reached its best once it stays within a tenth of its last error.
    reached = foam["times"][
        np.flatnonzero(np.abs(errors / errors[-1] - 1) > 0.1).max(initial=-1) + 1
    ]
    error = abs(own["psi"] / PSI[10] - 1)
    note(error=error, foam_error=errors[-1], foam_seconds=reached, sooner=reached / own["seconds"])
    assert error <= 1e-3


@pytest.mark.sweep
def test_random_flows_with_inertia(benchmark, note):
    """Where no steady flow is found, the flow must still be changing after many passages."""

    def steps(seed):
        problem, degree = random_problem(seed), seed // 8 % 2
        try:
            return vp.solve(problem, degree=degree).iterations
        except vp.ConvergenceError:
            run = vp.simulate(problem, 40, accuracy=0.1, degree=degree, keep=[39])
        before, after = run.at(39).velocity.nodal, run.last.velocity.nodal
        return np.nan if np.abs(after - before).max() > 0.02 * np.abs(after).max() else -seed

    counts = np.array(benchmark.pedantic(lambda: [steps(seed) for seed in range(300)]))
    note(median_steps=np.nanmedian(counts), unsteady=np.isnan(counts).sum())
    assert not counts[counts < 0].tolist()
