"""Large 3D flows with the default options: a cavity in a box, a pipe from Gmsh, and many ranks."""

import json
import math
import shutil
import sys

import pytest
from flows import MPI_SETTINGS
from racing import HERE, launch, ours, race, require

from ssn.linear.planning import machine_memory

pytestmark = [pytest.mark.benchmark(group="3D (see the figures below)"), pytest.mark.large]


def test_the_box(benchmark, note):
    sides = {
        "bingham_50": ours("box", 16, bingham=50),
        "bingham_50_without_pardiso": ours("box", 16, bingham=50, pardiso=False),
        "exact": ours("box", 16, gamma=math.inf),
        "without_pardiso": ours("box", 16, pardiso=False),
        "bingham_2": ours("box", 16),
    }
    speeds = [result["speed"] for result in race(benchmark, note, **sides)]
    assert speeds[1:4] == pytest.approx([speeds[0], speeds[4], speeds[4]], rel=1e-4)


@pytest.mark.release
@pytest.mark.parametrize(("name", "n", "degree"), [("box", 16, 0), ("pipe", 17, 0), ("pipe", 9, 1)])
def test_beside_the_last_release(benchmark, note, release, name, n, degree):
    sides = {"release": ours(name, n, release, degree=degree), "now": ours(name, n, degree=degree)}
    then, now = race(benchmark, note, **sides)
    assert now["speed"] == pytest.approx(then["speed"], rel=1e-3)


@pytest.mark.parametrize(("name", "n"), [("box", 16), ("periodic", 16), ("slipping", 16)])
def test_eight_times_the_cells(benchmark, note, name, n):
    fine, coarse = race(benchmark, note, fine=ours(name, 2 * n), coarse=ours(name, n))
    assert fine["speed"] == pytest.approx(coarse["speed"], rel=0.02)


def test_a_million_cells(benchmark, note):
    if machine_memory() < 18e9:
        pytest.skip("needs 18 GB")
    small = ours("box", 16)  # the machine's speed drifts, so it runs both before and after
    _, fine, coarse = race(benchmark, note, 1, before=small, fine=ours("box", 55), after=small)
    assert fine["speed"] == pytest.approx(coarse["speed"], rel=0.02)


def test_ranks(benchmark, note):
    require("petsc4py")
    if not shutil.which("mpirun"):
        pytest.skip("needs mpirun")
    work = (sys.executable, HERE / "one_solve.py", "box", 20, json.dumps({"ranks": True}))
    sides = {
        f"ranks_{n}": lambda n=n: launch("mpirun", "-n", n, *work, **MPI_SETTINGS) for n in (2, 1)
    }
    *shared, alone = race(benchmark, note, **sides, serial=ours("box", 20))
    assert [result["speed"] for result in shared] == pytest.approx([alone["speed"]] * 2, rel=1e-6)
    assert shared[0]["peak_mb"] < shared[1]["peak_mb"]


@pytest.mark.parametrize(("work", "ranks", "size"), [("steps", 8, 10), ("parts", 4, 10)])
def test_steps_and_bytes_on_ranks(benchmark, tmp_path, work, ranks, size):
    require("petsc4py")
    script = HERE.parent / "tests/test_ssn/on_ranks.py"
    command = ("mpirun", "-n", ranks, sys.executable, script, work, tmp_path / "a.pvtu", size)
    found = benchmark.pedantic(lambda: launch(*command, **MPI_SETTINGS), rounds=1)
    benchmark.extra_info.update(found)
    if work == "steps":
        assert max(found["shared"][0], found["parted"][0]) <= 1.5 * found["alone"][0]
    else:
        assert found["cell"] <= 500
