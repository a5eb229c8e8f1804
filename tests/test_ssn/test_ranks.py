"""Solves on several MPI ranks. They skip without PETSc, unless VISCOPLASTIC_RANKS asks for them."""

import ctypes
import json
import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from flows import MPI_SETTINGS, lid_driven

import viscoplastic as vp

WANTED = os.environ.get("VISCOPLASTIC_RANKS", "")
needs_petsc = pytest.mark.skipif(
    not (WANTED or (find_spec("petsc4py") and shutil.which("mpirun"))),
    reason="needs petsc4py and mpirun",
)
SCRIPT = Path(__file__).with_name("on_ranks.py")
CASE = (
    'mesh = { rectangle = [6, 6] }\nfluid = { law = "bingham", yield_stress = 2, viscosity = 1 }\n'
)
CASE += "[boundary]\ntop = { velocity = [1, 0] }\n"


def mpirun(ranks, *arguments, folder=None):
    command = ["mpirun", "-n", str(ranks), sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        capture_output=True,
        text=True,
        timeout=400,
        cwd=folder,
        env=os.environ | MPI_SETTINGS,
    )


def printed(done):
    """What the first rank printed. A terminal's colour code may follow on the same line."""
    return json.JSONDecoder().raw_decode(re.search(r"[{[]\".*", done.stdout)[0])[0]


@needs_petsc
@pytest.mark.parametrize("ranks", (WANTED or "2").split(","))
def test_ranks_agree_with_one_process(ranks, tmp_path):
    done = mpirun(ranks, "-m", "mpi4py", SCRIPT, "agreement", tmp_path / "a.npz")
    assert done.returncode == 0, done.stderr
    gaps = printed(done)
    assert len(gaps) == 20 and max(gaps.values()) < 1e-6, gaps


@needs_petsc
@pytest.mark.slow
@pytest.mark.parametrize("periodic", [0, 1])
def test_ranks_take_about_as_many_steps_as_one_process(periodic):
    done = mpirun(3, "-m", "mpi4py", SCRIPT, "steps", "", 5, periodic)
    assert done.returncode == 0, done.stderr
    (steps, force), *others = printed(done).values()
    for own_steps, own_force in others:
        assert own_steps <= 1.5 * steps and own_force == pytest.approx(force, rel=1e-8)


@needs_petsc
@pytest.mark.slow
@pytest.mark.parametrize(("flows", "count"), [("walls", 3), ("runs", 2)])
def test_thresholds_and_runs_agree_with_one_process(flows, count, tmp_path):
    done = mpirun(2, "-m", "mpi4py", SCRIPT, flows, tmp_path / "a.npz")
    assert done.returncode == 0, done.stderr
    gaps = printed(done)
    assert len(gaps) == count and max(gaps.values()) < 1e-6, gaps


@needs_petsc
def test_each_rank_keeps_and_writes_its_own_part(tmp_path):
    done = mpirun(2, "-m", "mpi4py", SCRIPT, "parts", tmp_path / "a.pvtu")
    assert done.returncode == 0, done.stderr
    assert printed(done)["cell"] < 500 and printed(done)["gap"] < 1e-6
    names = [piece.get("Source") for piece in ElementTree.parse(tmp_path / "a.pvtu").iter("Piece")]
    pieces, whole = (
        [meshio.read(tmp_path / name) for name in names],
        meshio.read(tmp_path / "alone.vtu"),
    )
    assert len(pieces) == 2
    own, walls = (meshio.read(tmp_path / f"{stem}-boundaries.vtu") for stem in ("a", "alone"))
    assert own.point_data["traction"] == pytest.approx(walls.point_data["traction"], abs=1e-5)
    on_lid = own.point_data["velocity"][own.cells[0].data[own.cell_data["top"][0] == 1]]
    assert np.abs(on_lid - (1, 0, 0)).max() < 1e-12
    for name in ("velocity", "pressure", "stress", "shear_rate"):
        sums = [grid.points.T @ grid.point_data[name] for grid in (whole, *pieces)]
        assert np.abs(sum(sums[1:]) - sums[0]).max() < 1e-6 * np.abs(sums[0]).max()


@needs_petsc
def test_the_fields_outlast_mpi():
    done = mpirun(2, SCRIPT, "finalized")
    assert done.returncode == 0, done.stderr
    assert printed(done)["gap"] < 1e-6


@needs_petsc
def test_without_windows_every_rank_gets_the_whole(monkeypatch):
    monkeypatch.setenv("OMPI_MCA_osc", "^sm,ucx,pt2pt,rdma")  # as between Debian's machines
    done = mpirun(2, "-m", "mpi4py", SCRIPT, "without_windows")
    assert done.returncode == 0, done.stderr
    assert printed(done)["windows"] == 0 and printed(done)["gap"] < 1e-6


def test_vtk_opens_the_pieces(tmp_path):
    vtk = pytest.importorskip("vtkmodules.vtkIOXML")
    mesh = vp.rectangle(3, 3).with_region("a <bed>", lambda x, y: y < 0.4)
    vp.solve(lid_driven(mesh)).write(tmp_path / "a.pvtu")
    reader = vtk.vtkXMLPUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.pvtu"))
    reader.Update()
    grid = reader.GetOutput()
    assert grid.GetNumberOfCells() == len(mesh.cells)
    assert grid.GetPointData().GetArray("stress").GetNumberOfComponents() == 9
    assert grid.GetCellData().GetArray("region a <bed>").GetRange() == (0, 1)


@needs_petsc
@pytest.mark.slow
@pytest.mark.skipif(
    sys.platform != "linux" or not hasattr(ctypes.CDLL(None), "mallinfo2"),
    reason="needs glibc 2.33",
)
def test_a_loop_of_solves_leaks_nothing():
    done = mpirun(2, "-m", "mpi4py", SCRIPT, "leaks")
    assert done.returncode == 0, done.stderr
    assert printed(done)["windows"] <= 2 and printed(done)["bytes"] < 3e4


@needs_petsc
def test_a_failure_on_one_rank_reaches_all():
    done = mpirun(2, "-m", "mpi4py", SCRIPT, "failures")
    assert done.returncode == 0, done.stderr
    causes = ["on one rank", "did not converge", "tol must", "across ranks", "different", "folder"]
    causes += ["folder", "GB of memory", "resistance does not work", "division by zero"]
    assert [c in said for c, said in zip(causes, printed(done), strict=True)] == [True] * 10


@needs_petsc
def test_the_command_speaks_and_writes_once(tmp_path):
    (tmp_path / "a.toml").write_text(CASE)
    done = mpirun(2, "-m", "viscoplastic", "run", "a.toml", folder=tmp_path)
    assert (done.returncode, done.stdout.count("Converged in")) == (0, 1), done.stderr
    shared = vp.load(tmp_path / "a-results/solution.npz")
    alone = vp.solve(lid_driven(vp.rectangle(6, 6), vp.Bingham(2, 1)))
    assert shared.force("top") == pytest.approx(alone.force("top"), rel=1e-6)
    for arguments in (["run", "b.toml"], ["critical-load", "a.toml"]):
        done = mpirun(2, "-m", "viscoplastic", *arguments, folder=tmp_path)
        assert (done.returncode, done.stderr.count("error: ")) == (2, 1)


@needs_petsc
def test_a_case_in_time_is_shared_and_written_once(tmp_path):
    (tmp_path / "a.toml").write_text(f"density = 5\n{CASE}[time]\nuntil = 0.02\nstep = 0.01\n")
    done = mpirun(2, "-m", "viscoplastic", "run", "a.toml", folder=tmp_path)
    assert (done.returncode, done.stdout.count("and the film")) == (0, 1), done.stderr
    problem = vp.Problem(
        vp.rectangle(6, 6), vp.Bingham(2, 1), {"top": vp.Velocity((1, 0))}, density=5
    )
    alone, shared = vp.simulate(problem, 0.02, step=0.01), vp.load(tmp_path / "a-results/run.npz")
    assert shared.force("top")[:, 0] == pytest.approx(alone.force("top")[:, 0], rel=1e-6)


def test_without_petsc_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    alone = SimpleNamespace(
        Get_rank=lambda: 0, Get_size=lambda: 1, Allgather=lambda *_: None, bcast=lambda x, root: x
    )
    for comm in (alone, "world"):
        with pytest.raises(ValueError, match="mpi4py and petsc4py"):
            vp.solve(lid_driven(vp.rectangle(4, 4)), comm=comm)
