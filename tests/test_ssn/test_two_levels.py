"""The parts of the two-level solver, each against dense algebra or a factorisation."""

import math
import tracemalloc

import numpy as np
import pytest
from flows import distance, every_condition, jiggled, lid_driven, shuffled
from scipy.linalg import eigvalsh
from scipy.sparse import csr_array

import viscoplastic as vp
from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.data import Data
from assembly.laws import PowerLaw
from assembly.terms.equations import stresses_at
from ssn.linear import fronts
from ssn.linear.frontal import Frontal
from ssn.linear.planning import memory_needed, smallest_cut
from ssn.linear.twolevel import parts
from ssn.linear.twolevel.coarse import Parted
from ssn.linear.twolevel.solver import TwoLevel
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from vpcore import threads


def bent(mesh):
    """A box whose walls across y are cylinders."""
    x, y, z = mesh.points.T
    points = np.column_stack([(1 + y) * np.sin(x), (1 + y) * np.cos(x), z])
    sides = {name: mesh.facets[facets] for name, facets in mesh.boundaries.items()}
    return vp.Mesh(points, mesh.cells, sides)


def driven(mesh, **boundary):
    return vp.Problem(mesh, vp.Bingham(0.05, 1), boundary, body_force=(1, 0, 0))


PROBLEMS = {
    "mixed": lambda n, rng: every_condition(shuffled(jiggled(vp.box(n, n, n), rng), rng)),
    "periodic": lambda n, rng: driven(vp.box(n, n, n), right=vp.Periodic("left")),
    "curved": lambda n, rng: driven(bent(vp.box(n, n, n)), back=vp.Slip(), right=vp.Pressure(0)),
}


@pytest.fixture
def small_parts(monkeypatch):
    """Meshes of a few hundred cells are cut into parts, and shared among three threads."""
    monkeypatch.setattr(parts, "_LEAST_CUT", 8)
    monkeypatch.setattr(parts, "_PART_CELLS", 50)
    monkeypatch.setattr(parts, "_PATCH_SIZE", 6)
    monkeypatch.setattr(parts, "_NORMAL_PATCH_SIZE", 4)
    monkeypatch.setattr(fronts, "_LEAST_WORK", 1)
    monkeypatch.setattr(threads, "_LEAST_SHARE", 20)
    monkeypatch.setattr(threads, "_chosen", 3)


def whole(upper):
    dense = upper.toarray()
    return np.triu(dense) + np.triu(dense, 1).T


def linearised(problem, rng):
    """A solver, and its dense matrix, for a fluid with rigid points strewn over one half."""
    route = Condensed(problem.data, Spaces(3, 0))
    strain = rng.normal(size=route.rest().strain.shape)
    strain[: len(strain) // 2] *= rng.choice([1e-9, 1], (len(strain) // 2, 1))
    stresses = stresses_at(route, PowerLaw(1.0, 1.0, 2.0), 1e4, strain)
    solver = TwoLevel.of(route, 300)
    penalty = 1e3 * route.cell_viscosity(stresses) / route.volumes
    solver.pattern.matrix.data[:] = 0  # in the blocks that only the ties fill
    matrix = whole(route.assemble(stresses, penalty, solver.pattern))
    solver.update(stresses, reuse=False)
    ties = np.eye(len(matrix)) if route.ties is None else route.ties
    return route, solver, ties.T @ matrix @ ties


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_the_coarse_matrix_is_the_galerkin_product(name, rng, small_parts):
    route, solver, matrix = linearised(PROBLEMS[name](3, rng), rng)
    assert (route.ties is None) == (name == "mixed")
    coarse, unknowns = solver._coarse.space, CoarseUnknowns(route.mesh, route.moments, route.fixed)
    p = np.zeros((len(unknowns), len(matrix)))
    for unit, column in zip(np.eye(len(p)), p, strict=True):
        coarse.add_prolonged(unit, column)
    p = p.T
    expected = p.T @ matrix @ p
    scale = np.sqrt(np.outer(*[expected.diagonal()] * 2))
    assert (np.abs(whole(solver._coarse.matrix()) - expected) <= 1e-11 * scale).all()
    fine, x = rng.normal(size=len(matrix)), rng.normal(size=len(unknowns))
    assert coarse.restrict(fine) == pytest.approx(p.T @ fine)
    coarse.add_prolonged(x, moved := fine.copy())
    assert moved == pytest.approx(fine + p @ x)
    # The forces of any pressure lie in the space, so the penalty acts on nothing outside it.
    forces = route.untied(route.flux.T @ rng.normal(size=len(route.volumes))) * route.free.ravel()
    own = p[:, unknowns.vertex_count :]
    assert own @ (own.T @ forces) == pytest.approx(forces, abs=1e-12)


@pytest.mark.slow
def test_the_joined_space_holds_every_linear_flow(rng, small_parts):
    """Such a flow strains each cell alike, which checks the patches and the prolongation."""
    mesh = shuffled(jiggled(vp.box(3, 3, 3), rng), rng)
    route = Condensed(Data.unloaded(mesh, fixed=False), Spaces(3, 0))
    coarse = TwoLevel.of(route, 1)._coarse
    unknowns, gradient = CoarseUnknowns(mesh, route.moments, route.fixed), rng.normal(size=(3, 3))
    x, velocity = np.zeros(len(unknowns)), mesh.points @ gradient + rng.normal(size=3)
    x[unknowns.at_vertices] = velocity
    x[unknowns.on_facets[:, 0]] = (velocity[mesh.facets].mean(axis=1) * mesh.frames[:, 0]).sum(1)
    basis = coarse.factor._basis.toarray()
    assert basis.shape[1] < len(x) and np.linalg.matrix_rank(basis) == basis.shape[1]
    assert basis @ np.linalg.lstsq(basis, x, rcond=None)[0] == pytest.approx(x, abs=1e-10)
    coarse.space.add_prolonged(x, fine := np.zeros(route.free.size))
    motion = route.rest().motion
    route.split(motion)[0][route.moving] = fine.reshape(-1, route.block)
    strain = route.state(motion, np.zeros(len(mesh.cells))).strain
    assert np.abs(strain - gradient.T.ravel()).max() < 1e-5


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_the_preconditioner_is_symmetric_and_knows_its_image(name, rng, small_parts):
    route, solver, matrix = linearised(PROBLEMS[name](3, rng), rng)
    assert isinstance(solver._coarse.factor, Parted) and len(solver._sweeps._stars._stages) > 1
    free = matrix.any(axis=0)
    forces = rng.normal(size=(3, len(matrix))) * free
    x, images, work = np.zeros((3, *forces.shape))
    for arrays in zip(forces, x, images, work, strict=True):
        solver._precondition(*arrays)
    energies = forces @ x.T
    assert np.abs(energies - energies.T).max() < 1e-9 * energies.diagonal().min()
    assert (np.abs(images - x @ matrix) <= 1e-9 * np.abs(x) @ np.abs(matrix))[:, free].all()
    error = route.untied(rng.normal(size=len(matrix))) * free
    found = solver._iterated(matrix @ error, 1e-8)[0] - error
    assert found @ matrix @ found < 1e-14 * (error @ matrix @ error)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.slow
def test_a_parted_solve_is_near_the_exact_one(name, rng, small_parts):
    vp.set_threads(1)
    _, solver, _ = linearised(PROBLEMS[name](3, rng), rng)
    factor, matrix = solver._coarse.factor, whole(solver._coarse.matrix())
    assert factor._basis.shape[1] < len(matrix)
    inverse = np.array([*map(factor.solve, np.eye(len(matrix)))])
    root = np.linalg.cholesky(matrix)
    spectrum = eigvalsh(root.T @ inverse @ root)
    assert spectrum[0] > 0.05 and spectrum[-1] < 1.01


@pytest.mark.parametrize(
    ("name", "gamma"), [("mixed", None), ("periodic", math.inf), ("curved", None)]
)
@pytest.mark.slow
def test_parts_and_threads_leave_the_answer(name, gamma, rng, small_parts, caplog):
    problem = PROBLEMS[name](3, rng)
    with caplog.at_level("INFO", "viscoplastic.linear"):
        iterated = vp.solve(problem, gamma=gamma, linear_solver="twolevel")
    assert not caplog.records  # it did not fall back on a factorisation
    direct = vp.solve(problem, gamma=gamma).velocity.nodal
    assert np.abs(iterated.velocity.nodal - direct).max() < 1e-5 * np.abs(direct).max()


@pytest.mark.slow
def test_a_mesh_one_cell_thick(small_parts):
    sides = {"top": vp.Slip(), "bottom": vp.Slip(), "back": vp.Velocity((1, 0, 0))}
    problem = vp.Problem(vp.box(8, 8, 1, size=(1, 1, 0.1)), vp.Bingham(2, 1), sides)
    assert distance(vp.solve(problem), vp.solve(problem, linear_solver="twolevel")) < 1e-7


@pytest.mark.parametrize(("length", "gamma"), [(150, 1e3), (600, 1e3), (2500, math.inf)])
@pytest.mark.slow
def test_long_cells_do_not_fool_the_iteration(length, gamma):
    problem = lid_driven(vp.box(4, 3, 3, size=(length, 1, 1)), vp.Bingham(0.1, 1))
    direct, iterated = (
        vp.solve(problem, gamma=gamma, linear_solver=name) for name in ("auto", "twolevel")
    )
    assert iterated.force("top")[0] == pytest.approx(direct.force("top")[0], rel=1e-6)


@pytest.mark.slow
def test_a_matrix_that_is_not_definite_goes_to_the_direct_solver(monkeypatch, caplog):
    problem, factorise = lid_driven(vp.box(2, 2, 2)), Frontal.factorise
    direct = vp.solve(problem)

    def negate_the_coarse_matrix(self, matrix):
        factorise(self, -matrix if matrix.format == "csr" else matrix)

    monkeypatch.setattr(Frontal, "factorise", negate_the_coarse_matrix)
    with caplog.at_level("INFO", "viscoplastic"):
        assert distance(direct, vp.solve(problem, linear_solver="twolevel")) < 1e-7
    assert "changing to the direct solver" in caplog.text


@pytest.mark.slow
def test_a_tie_across_a_cut_joins_that_cut():
    """A ring of seven rows: the link from the last to the first must not chain all fronts."""
    spans = np.array([[0, 1], [0, 2], [1, 2], [0, 4], [2, 3], [2, 4], [3, 4]])
    ring = 3 * np.eye(7) - np.eye(7, k=1) - np.eye(7, k=6)
    tree = fronts.analyse(csr_array(ring), spans)[0]
    assert tree.pivots[-1] == 2 and (tree.sizes - tree.pivots).max() == 2
    (factor := Frontal(spans)).factorise(csr_array(ring))
    assert whole(csr_array(ring)) @ factor.solve(np.arange(7.0)) == pytest.approx(np.arange(7))


@pytest.mark.slow
def test_a_periodic_side_lies_between_the_cells_at_both_ends(rng):
    route = Condensed(PROBLEMS["periodic"](4, rng).data, Spaces(3, 0))
    twins = CoarseUnknowns(route.mesh, route.moments, route.fixed).twins
    spans = fronts.facet_spans(route.mesh, np.arange(len(twins)), twins=twins)
    own, copies = spans[twins >= 0], spans[twins[twins >= 0]]
    assert len(own) == 32
    assert (own[:, 0] <= copies[:, 0]).all() and (own[:, 1] >= copies[:, 1]).all()


@pytest.mark.slow
def test_the_memory_of_a_solve_is_what_was_planned():
    problem = lid_driven(vp.box(7, 7, 7), vp.Bingham(2, 1))
    vp.solve(lid_driven(vp.box(3, 3, 3), vp.Bingham(2, 1)), linear_solver="twolevel")  # compiles
    tracemalloc.start()
    try:
        vp.solve(problem, linear_solver="twolevel")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    planned = memory_needed(problem.mesh, 9, smallest_cut(problem.mesh), Frontal)[1]
    assert 0.8 * planned < peak < 1.05 * planned
