"""The figures of docs/performance.md. All sides of a ratio run in turn, in fresh processes.

Each program times itself from mesh to solution, so read the figures at the end of the report:
the times in pytest-benchmark's own table include starting the processes.
"""

import math
import os
import shlex
import shutil
import subprocess
import sys
import time

import pytest
from flows import MPI_SETTINGS
from racing import HERE, launch, ours, race, require

FENICS_PYTHON = os.environ.get("FENICS_PYTHON", "/usr/bin/python3")  # Debian's python3-dolfin
WORK = 324.4344  # the reservoir's ∫ f·u, from Taylor-Hood at n = 100 and 200
DUCT = 0.444041  # the square duct's flow rate, on meshes adapted to 1e-6
pytestmark = pytest.mark.benchmark(group="whole comparisons (see the figures below)")


@pytest.mark.peers
@pytest.mark.parametrize(
    ("name", "dim", "n", "tau"), [("reservoir", 2, 100, 10), ("reservoir3d", 3, 10, 5)]
)
def test_fenics(benchmark, note, name, dim, n, tau):
    require("dolfin", FENICS_PYTHON)

    def peer():
        return launch(FENICS_PYTHON, HERE / "peers/monolithic_fenics.py", dim, n, tau)

    theirs, mine = race(benchmark, note, fenics=peer, ours=ours(name, n))
    assert mine["work"] == pytest.approx(theirs["work"], rel=1e-7)


@pytest.mark.peers
@pytest.mark.parametrize(("error", "their_n", "our_n"), [(1e-5, 50, 28), (1e-6, 90, 64)])
def test_ngsolve(benchmark, note, error, their_n, our_n):
    """Each side has the coarsest even mesh beyond which it stays within the error."""
    require("ngsolve")

    def peer():
        return launch(sys.executable, HERE / "peers/taylor_hood_ngsolve.py", their_n, 1e-4)

    results = race(benchmark, note, ngsolve=peer, ours=ours("reservoir", our_n, degree=1, tol=1e-4))
    assert [result["work"] for result in results] == pytest.approx([WORK] * 2, rel=error)


@pytest.mark.peers
def test_rheolef(benchmark, note, tmp_path):
    """Both reach 1e-4 on their coarsest sufficient mesh, Rheolef with its best 25 steps."""
    if not shutil.which("rheolef-config"):
        pytest.skip("needs Rheolef: apt-get install rheolef librheolef-dev")

    def output(*command):
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    flags, libraries = (shlex.split(output("rheolef-config", o)) for o in ("--includes", "--libs"))
    output("g++", *flags, HERE / "peers/duct_rheolef.cc", "-o", tmp_path / "duct", *libraries)
    (tmp_path / "quarter.geo").write_text(output("mkgeo_grid", "-t", "86"))

    def peer():
        return launch(tmp_path / "duct", tmp_path / "quarter.geo", 1, 25, **MPI_SETTINGS)

    fixed = ours("duct", 6, degree=1, gamma=math.inf, tol=1e-5)
    results = race(
        benchmark, note, 5, rheolef=peer, adapting=ours("duct", 2, accuracy=1e-4), ours=fixed
    )
    assert [result["flow_rate"] for result in results] == pytest.approx([DUCT] * 3, rel=1e-4)


@pytest.mark.release
@pytest.mark.parametrize(
    ("name", "n", "options"),
    [
        ("reservoir", 100, {}),
        ("reservoir", 100, {"defaults": True}),
        ("reservoir", 40, {"degree": 1}),
        ("reservoir3d", 10, {}),
        ("reservoir3d", 10, {"defaults": True}),
    ],
    ids=str,
)
def test_beside_the_last_release(benchmark, note, release, name, n, options):
    sides = {"now": ours(name, n, **options), "release": ours(name, n, release, **options)}
    now, then = race(benchmark, note, 5, **sides)
    assert now["work"] == pytest.approx(then["work"], rel=1e-3 if "defaults" in options else 1e-7)


@pytest.mark.large
@pytest.mark.parametrize("options", [{}, {"defaults": True}], ids=str)
def test_ten_times_the_cells_in_2d(benchmark, note, options):
    sides = {str(n): ours("reservoir", n, **options) for n in (316, 100)}
    fine, coarse = race(benchmark, note, **sides)
    assert fine["work"] == pytest.approx(coarse["work"], rel=1e-2)


@pytest.mark.parametrize("side", ["now", pytest.param("release", marks=pytest.mark.release)])
def test_a_tiny_solve_over_a_trivial_compilation(benchmark, note, tmp_path, request, side):
    trivial = "import numba, scipy.sparse.linalg; numba.njit(lambda x: x + 1)(1)"
    tiny = "from viscoplastic.cases import cavity; cavity(4).solve()"
    source = request.getfixturevalue("release") if side == "release" else HERE.parent
    caches = iter(range(99))

    def timed(code, fresh=False):
        def run():
            cache = tmp_path / str(next(caches) if fresh else 0)
            began, settings = time.perf_counter(), os.environ | {"NUMBA_CACHE_DIR": str(cache)}
            subprocess.run([sys.executable, "-c", code], check=True, env=settings, cwd=source)
            return {"seconds": time.perf_counter() - began}

        return run

    race(benchmark, note, 5, first=timed(tiny, True), later=timed(tiny), trivial=timed(trivial))
    assert list(tmp_path.rglob("*.nbi"))
