"""What the nonlinear equations and their solutions must satisfy."""

import numpy as np

from afw.element import Element
from afw.quadrature import gauss_rule
from meshing import Mesh
from viscoplastic.fluids import Bingham, Carreau, Casson, Fluid, HerschelBulkley
from viscoplastic.solution import Solution
from viscoplastic.solver import solve
from viscoplastic.teaching.cell import cell_system
from viscoplastic.teaching.element_checks import relative, skewed_cell
from viscoplastic.teaching.manufactured import Manufactured, unit_mesh
from vpcore.arrays import Floats

FLUIDS = (
    HerschelBulkley(1.0, 1.3, 0.6),
    Bingham(1.0, 0.7),
    Casson(1.0, 0.3),
    Carreau(1.0, 1.5, 0.8, 0.5, 0.05),
)


def jacobian(element: Element) -> float:
    """The Jacobian against central differences of the residual, yielded and not, for every law."""
    cell, rng, errors = skewed_cell(element.dim), np.random.default_rng(0), []
    for fluid in FLUIDS:
        state = _random_state(element, fluid, rng)
        for gamma in (1e-2, 1e2):
            step = 1e-5 * rng.normal(size=state.shape)
            ahead, behind = (
                cell_system(element, fluid, state + s, cell, gamma) for s in (step, -step)
            )
            change = cell_system(element, fluid, state, cell, gamma).jacobian.values @ step
            errors.append(relative(change, (ahead.residual.values - behind.residual.values) / 2))
    return max(errors)


def condensation(element: Element) -> float:
    """The condensed matrix is the Jacobian's Schur complement, on velocities that keep volume."""
    state = _random_state(element, FLUIDS[0], np.random.default_rng(0))
    system = cell_system(element, FLUIDS[0], state, skewed_cell(element.dim), gamma=3.0)
    whole, condensed = system.jacobian, system.condensed.values
    outer = len(condensed) - 1
    level = whole.rows.index(element.labels("pressure")[0])  # stands for the mean pressure
    matrix = np.delete(np.delete(whole.values, level, axis=0), level, axis=1)
    inner = np.linalg.solve(matrix[:-outer, :-outer], matrix[:-outer, -outer:])
    schur = matrix[-outer:, -outer:] - matrix[-outer:, :-outer] @ inner
    kernel = np.linalg.svd(condensed[-1:, :-1])[2][1:]
    return relative(kernel @ condensed[:-1, :-1] @ kernel.T, kernel @ schur @ kernel.T)


def patch(element: Element) -> float:
    """A linear velocity and its constant stress come out exactly on a distorted mesh."""
    flow, mesh = Manufactured(element.dim, FLUIDS[0], amplitude=0.0), _distorted(element.dim)
    solution, x = _solve(element, flow, mesh), mesh.points[mesh.cells].mean(axis=1)
    names = ("velocity", "strain_rate", "stress", "pressure")
    return max(relative(getattr(solution, name)(x), getattr(flow, name)(x)) for name in names)


def weak_symmetry(element: Element) -> float:
    """σ's skew part is orthogonal to P(k) on every cell."""
    solution = _solve(element, Manufactured(element.dim, FLUIDS[0]), _distorted(element.dim))
    gauss = gauss_rule(element.dim, 4)
    sigma, tests = solution.stress.at(gauss.points), element.basis(gauss.points, space="rotation")
    moments = np.einsum("q,cqij,qaij->ca", gauss.weights, sigma, tests)
    return float(np.abs(moments).max() / np.abs(sigma).max())


def orders(element: Element, fluid: Fluid = FLUIDS[0]) -> Floats:
    """The orders of convergence of u, θ, σ and φ."""
    flow, n = Manufactured(element.dim, fluid), 8 if element.dim == 2 else 3 - element.degree
    meshes = (unit_mesh(element.dim, size) for size in (n, 2 * n))
    coarse, fine = (flow.errors(_solve(element, flow, mesh)) for mesh in meshes)
    return np.log2(coarse / fine)


def _solve(element: Element, flow: Manufactured, mesh: Mesh) -> Solution:
    problem, k = flow.problem(mesh), element.degree
    return solve(problem, degree=k, scheme=element.scheme, gamma=1e3, tol=1e-12, progress=False)


def _random_state(element: Element, fluid: Fluid, rng: np.random.Generator) -> Floats:
    rest = cell_system(element, fluid, lambda *x: [0] * element.dim)
    return rng.normal(size=rest.unknowns.values.shape)


def _distorted(dim: int) -> Mesh:
    mesh = unit_mesh(dim, 2)
    shifts = np.random.default_rng(0).uniform(-0.07, 0.07, mesh.points.shape)
    shifts[(mesh.points == 0) | (mesh.points == 1)] = 0
    names = {name: mesh.facets[facets] for name, facets in mesh.boundaries.items()}
    return Mesh(mesh.points + shifts, mesh.cells, names)
