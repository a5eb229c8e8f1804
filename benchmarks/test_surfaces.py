"""Free surfaces: the figures of docs/verification.md, and the speeds of docs/performance.md."""

import math
import shutil
import sys

import numpy as np
import pytest
from heaps import ROUND, block, jet, random_heap, swell
from racing import HERE, launch, ours, race

import viscoplastic as vp

BLOCK_AT_10 = {"spread": 1.268, "height": 0.8795}  # ours at 1e-3; published as 1.26 and 0.88
CONCRETE = ("--density", "2400", "--viscosity", "50")
pytestmark = pytest.mark.benchmark(group="free surfaces (see the figures below)")


def slump(*flags):
    return lambda: launch(sys.executable, HERE / "one_slump.py", "slump", *CONCRETE, *flags)


def test_an_abrams_cone_beside_the_reservoir(benchmark, note):
    forward = slump("--yield-stress", "1000")
    inverse = slump("--slump", f"{forward()['slump']} mm")
    sides = {"inverse": inverse, "forward": forward, "reservoir": ours("reservoir", 100)}
    assert race(benchmark, note, **sides)[0]["yield stress"] == pytest.approx(1000, rel=0.01)


@pytest.mark.peers
@pytest.mark.parametrize("cells", [16, 32])
def test_interfoam(benchmark, note, cells):
    """The plane block to t = 10. Our times include the estimate of the error."""
    if not shutil.which("interFoam"):
        pytest.skip("needs OpenFOAM: apt-get install openfoam")
    peer = (HERE / "peers/slump_interfoam.py", cells)
    sides = {
        "interFoam": lambda: launch(sys.executable, *peer),
        "ours at 0.01": lambda: launch(sys.executable, HERE / "one_slump.py", "block", 0.01),
        "ours at 0.04": lambda: launch(sys.executable, HERE / "one_slump.py", "block", 0.04),
    }
    errors = {}
    for name, figures in zip(sides, race(benchmark, note, 1, **sides), strict=True):
        own = {key: figures[key] / value - 1 for key, value in BLOCK_AT_10.items()}
        note({f"{name}: error in {key}": error for key, error in own.items()})
        errors[name] = max(map(abs, own.values()))
    assert errors["ours at 0.01"] < 0.005 and errors["ours at 0.04"] < 0.02


@pytest.mark.accuracy
@pytest.mark.parametrize("accuracy", [1e-2, 1e-3])
def test_the_published_block(benchmark, note, accuracy):
    problem, options = block(vp.Bingham(0.14, 1)), {"accuracy": accuracy, "keep": [10]}
    run = benchmark.pedantic(vp.simulate, (problem, math.inf), options)
    found = [*np.ptp(run.at(10).mesh.points, axis=0), run.spread[-1], run.height[-1]]
    note({"at 10, and at rest": str(np.round(found, 4)), "volume": np.abs(run.volume - 1).max()})
    assert found == pytest.approx([1.26, 0.88, 1.48, 0.84], rel=0.015)
    assert run.volume == pytest.approx(1, rel=1e-4)


@pytest.mark.accuracy
def test_a_puddle_at_rest_tends_to_the_thin_limit(benchmark, note):
    def error(radius, height):
        """For a cylinder of unit volume over π, whose thin limit has this radius."""
        fluid = vp.Bingham(225 / (128 * radius**5), 1)
        run = vp.simulate(block(fluid, height**-0.5, height, ROUND), math.inf, accuracy=0.02)
        return run.spread[-1] / (2 * radius) - 1

    cases = {2: 1.0, 3: 0.5, 4.5: 0.2}
    errors = benchmark.pedantic(lambda: [error(*case) for case in cases.items()])
    note({f"radius {radius}": own for radius, own in zip(cases, errors, strict=True)})
    assert (np.diff(np.abs(errors)) < 0).all() and abs(errors[-1]) < 0.03


@pytest.mark.accuracy
def test_a_newtonian_puddle_spreads_as_huppert_found(benchmark, note):
    times, problem = [10, 100, 1000, 10_000], block(vp.Newtonian(1), geometry=ROUND)
    run = benchmark.pedantic(vp.simulate, (problem, times[-1]), {"accuracy": 0.02, "keep": times})
    for t in times:
        error = run.at(t).mesh.points[:, 0].max() / (0.894 * (np.pi**3 * t / 3) ** (1 / 8)) - 1
        note({f"t = {t}": error})
    assert abs(error) < 0.03


@pytest.mark.accuracy
def test_the_swell_of_a_plane_jet_settles(benchmark, note):
    def swells():
        return [swell(vp.solve(jet(vp.Newtonian(1)), accuracy=own)) for own in (1e-3, 1e-4)]

    rough, fine = benchmark.pedantic(swells)
    note({"at 1e-3": f"{rough:.5f}", "at 1e-4": f"{fine:.5f}"})
    assert 1.184 < fine < 1.2 and rough == pytest.approx(fine, abs=1e-3)


@pytest.mark.accuracy
@pytest.mark.parametrize(
    ("kind", "yield_stress", "mould"),
    [
        ("slump", 1500, "abrams"),
        ("slump", 400, "abrams"),
        ("spread", 200, "abrams"),
        ("spread", 60, "mortar"),
    ],
)
def test_a_measurement_comes_back(benchmark, note, kind, yield_stress, mould):
    measured = slump("--mould", mould, "--yield-stress", yield_stress)()[kind]
    found = benchmark.pedantic(slump("--mould", mould, f"--{kind}", f"{measured} mm"))
    note(error=found["yield stress"] / yield_stress - 1)
    assert found["yield stress"] == pytest.approx(yield_stress, rel=0.01)


@pytest.mark.sweep
def test_random_heaps_come_to_rest(benchmark, note):
    def runs():
        for seed in range(50):
            run = vp.simulate(random_heap(seed), math.inf, accuracy=0.02)
            assert not run.last.moves and run.stopped_at is not None, seed
            yield len(run.times), np.ptp(run.volume) / run.volume[0], max(run.errors.values())

    steps, volumes, errors = np.array(benchmark.pedantic(lambda: list(runs()))).T
    note(most_steps=steps.max(), volume=volumes.max(), over_accuracy=(errors > 0.02).sum())
    assert volumes.max() < 1e-4 and np.isfinite(errors).all()
