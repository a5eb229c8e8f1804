"""The factorisers and the two-level solver, and the traps in the libraries behind them."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from flows import annulus, every_condition, jiggled, lid_driven, needs_pardiso, shuffled
from scipy.sparse import csr_array

import viscoplastic as vp
from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.laws import PowerLaw
from assembly.terms.equations import stresses_at
from meshing.dissection import dissect
from ssn.linear import fronts, planning, superlu
from ssn.linear.frontal import Frontal
from ssn.linear.pardiso import Pardiso
from ssn.linear.solvers import Direct
from ssn.linear.superlu import SuperLU
from vpcore import threads


def two_squares(rng):
    one = vp.rectangle(3, 3)
    cells = np.vstack([one.cells, one.cells + len(one.points)])
    return vp.Problem(vp.Mesh(np.vstack([one.points, one.points + 2]), cells), vp.Newtonian(1))


PROBLEMS = {
    "open": lambda rng: every_condition(shuffled(jiggled(vp.rectangle(5, 4), rng), rng)),
    "ring": lambda rng: vp.Problem(annulus(1, 2, 2, 9), vp.Newtonian(1)),
    "strip": lambda rng: lid_driven(vp.rectangle(20, 1, grading=(50, 1))),
    "apart": two_squares,
}


@pytest.mark.parametrize(
    "factoriser", [Frontal, SuperLU, pytest.param(Pardiso, marks=needs_pardiso)]
)
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_factoriser_solves_the_system(name, degree, factoriser, rng):
    route = Condensed(PROBLEMS[name](rng).data, Spaces(2, degree))
    direct = Direct(route, factoriser)
    for _ in range(2):  # the second time refills the same arrays
        strain = rng.normal(size=route.rest().strain.shape)
        stresses = stresses_at(route, PowerLaw(1.0, 1.0, 1.5), 10.0, strain)
        upper = route.assemble(stresses, 1 / route.mesh.volumes, direct.pattern).toarray()
        direct.update()
        matrix, rhs = np.triu(upper) + np.triu(upper, 1).T, rng.normal(size=len(upper))
        x = direct.solve(rhs, 0)
        assert (np.abs(matrix @ x - rhs) < 1e-12 * np.abs(matrix) @ np.abs(x)).all()


def test_dissection_finds_the_short_cut(rng):
    mesh = shuffled(vp.rectangle(16, 6, size=(1, 3)), rng)
    pairs = mesh.topology.facet_cells[mesh.topology.facet_cells[:, 1] >= 0]
    low, high = dissect(mesh.points[mesh.cells].mean(axis=1), pairs)
    assert (high - low == len(mesh.cells)).sum() == 6


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("periodic", [False, True])
def test_the_frontal_factor_solves_as_superlu_does(periodic, degree, rng):
    mesh = shuffled(jiggled(vp.box(3, 3, 2), rng), rng)
    problem = (
        vp.Problem(mesh, vp.Newtonian(1), {"right": vp.Periodic("left")})
        if periodic
        else every_condition(mesh)
    )
    route = Condensed(problem.data, Spaces(3, degree))
    solvers, rhs = (
        [Direct(route, kind) for kind in (Frontal, SuperLU)],
        rng.normal(size=route.free.size),
    )
    for _ in range(2):
        stresses = stresses_at(
            route, PowerLaw(1.0, 1.0, 1.5), 10.0, rng.normal(size=route.rest().strain.shape)
        )
        for solver in solvers:
            route.assemble(stresses, 1 / route.mesh.volumes, solver.pattern)
            solver.update()
        ours, theirs = (solver.solve(rhs, 0) for solver in solvers)
        assert np.abs(ours - theirs).max() < 1e-9 * np.abs(theirs).max()


def indefinite(rng):
    """The upper part of a matrix with fronts of many sizes, and the spans of its rows."""
    spans = np.array([[0, 1], [0, 2], [1, 2], [0, 4], [2, 3], [2, 4], [3, 4]])
    spans = rng.permutation(spans.repeat([1, 7, 130, 13, 8, 260, 3], axis=0))
    low, high = spans.T
    nested = (low[:, None] < high) & (low < high[:, None])
    upper = np.triu(np.where(nested, rng.normal(size=nested.shape), 0), 1)
    return upper + np.diag(rng.choice([-500, 500], len(spans))), spans


def test_the_frontal_factor_needs_no_definite_matrix_and_ignores_threads(rng, monkeypatch):
    upper, spans = indefinite(rng)
    rhs, found = rng.normal(size=len(upper)), []
    monkeypatch.setattr(fronts, "_LEAST_WORK", 1)
    for count in (1, 2, 5):
        monkeypatch.setattr(threads, "_chosen", count)
        (factor := Frontal(spans)).factorise(csr_array(upper))
        found.append(factor.solve(rhs))
    assert np.abs(found[0] - np.linalg.solve(upper + np.triu(upper, 1).T, rhs)).max() < 1e-15
    assert (found[0] == found[1]).all() and (found[0] == found[2]).all()
    with pytest.raises(np.linalg.LinAlgError, match="definite"):
        Frontal(spans, rough=True).factorise(csr_array(upper))


def test_the_frontal_factor_does_not_hide_a_singular_matrix():
    with pytest.raises(np.linalg.LinAlgError, match="singular"):
        Frontal(np.array([[0, 1], [0, 1]])).factorise(csr_array([[1.0, 1.0], [0.0, 1.0]]))


@pytest.mark.slow
def test_conjugate_gradients_stay_few_at_a_high_contrast(caplog):
    problem = lid_driven(vp.box(5, 5, 5), vp.Bingham(2, 1))
    direct = vp.solve(problem, gamma=math.inf)
    with caplog.at_level("DEBUG", "viscoplastic.linear"):
        iterated = vp.solve(problem, gamma=math.inf, linear_solver="twolevel")
    assert np.abs(iterated.velocity.nodal - direct.velocity.nodal).max() < 1e-5
    assert sum(map(iterated.force, problem.mesh.boundaries)) == pytest.approx(0, abs=1e-6)
    assert 20 < sum(record.args[0] for record in caplog.records) < 30 * iterated.iterations


def test_superlu_refuses_too_many_entries_with_the_cure(monkeypatch):
    monkeypatch.setattr(superlu, "_MOST_ENTRIES", 10_000)
    with pytest.raises(ValueError, match='linear_solver="auto"'):
        vp.solve(lid_driven(vp.box(4, 4, 4)), linear_solver="superlu")
    assert vp.solve(lid_driven(vp.box(4, 4, 4))).converged


@needs_pardiso
def test_pardiso_is_never_left_to_pivot_on_an_overflow():
    with pytest.raises(np.linalg.LinAlgError, match="overflowed"):
        Pardiso().factorise(csr_array([[-1.0, np.nan], [0, 1]]))


@needs_pardiso
def test_pardiso_does_not_hide_a_singular_matrix():
    with pytest.raises(np.linalg.LinAlgError):
        Pardiso().factorise(csr_array([[1.0, 1.0], [0.0, 1.0]]))


@needs_pardiso
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
@pytest.mark.slow
def test_settings_of_mkl_do_no_harm():
    code = """
import multiprocessing, viscoplastic as vp
from viscoplastic.cases import cavity3d
def steps(n): return cavity3d(n).solve(linear_solver="pardiso").iterations
first = steps(4)
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.map(steps, [4]) == [first]
"""
    settings = os.environ | {"MKL_INTERFACE_LAYER": "ILP64", "MKL_THREADING_LAYER": "GNU"}
    assert subprocess.run([sys.executable, "-c", code], env=settings, timeout=200).returncode == 0


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/job", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_the_memory_limit_of_a_slurm_job_is_found(tmp_path, line, file):
    for name, text in {
        "proc/self/cgroup": line,
        f"sys/fs/cgroup/{file}": "12345\n",
        "sys/fs/cgroup/memory.max": "max",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert planning.machine_memory(tmp_path) == 12345
