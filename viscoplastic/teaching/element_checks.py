"""What makes the element the Arnold-Falk-Winther element. Each check returns a relative error.

They integrate with Gauss rules of their own, on a skewed cell of negative orientation.
"""

import math
from collections.abc import Callable
from itertools import combinations, permutations

import numpy as np

from afw.element import Element, spaces_of
from afw.lagrange import lagrange, monomials
from afw.quadrature import gauss_rule, rule
from assembly.conforming import Conforming
from assembly.data import Data
from meshing import Mesh
from vpcore.arrays import Floats

_SKEWED = np.array([[0.3, 0.1, 0.2], [0.1, 1.4, 0.4], [1.7, 0.5, -0.1], [0.6, 0.4, 1.3]])
Tensors = Callable[[Floats], Floats]  # points (n, d) -> (n, functions, d, d)


def skewed_cell(dim: int) -> Floats:
    """(d + 1, d): a cell with no symmetry."""
    return _SKEWED[: dim + 1, :dim]


def relative(values: Floats, exact: Floats) -> float:
    """The largest error over the largest exact value."""
    return float(np.abs(values - exact).max() / max(np.abs(exact).max(), 1e-300))


def quadrature(element: Element) -> float:
    """The mean of ξ^α over the simplex is d! α! / (d + |α|)!."""
    dim, degree = element.dim, 2 * element.degree + 2
    errors = []
    for d, used in ((dim, spaces_of(element).rule), (dim - 1, rule(dim - 1, degree))):
        powers, factorial = lagrange(d, degree).exponents, np.vectorize(math.factorial)
        exact = math.factorial(d) * factorial(powers).prod(axis=1) / factorial(d + powers.sum(1))
        errors.append(relative(used.weights @ monomials(used.points, powers), exact))
    return max(errors)


def unisolvence(element: Element) -> float:
    """Degree of freedom i of basis function j is δij."""
    cell = skewed_cell(element.dim)
    matrix = _dofs(element, cell, lambda x: element.basis(x, cell))
    return relative(matrix, np.eye(element.dim**2 * lagrange(element.dim, element.degree + 1).size))


def continuity(element: Element) -> float:
    """σn does not jump between two cells, however their vertices are numbered."""
    dim, spaces, rng = element.dim, spaces_of(element), np.random.default_rng(0)
    cell = skewed_cell(dim)
    points = np.vstack([cell, 2.1 * cell[1:].mean(axis=0) - 1.1 * cell[0]])
    where, normal = _simplex_rule(cell[1:])[0], _barycentric_gradients(cell)[0]
    errors = []
    for numbers in map(np.array, permutations(range(dim + 2))):
        mesh = Mesh(points[np.argsort(numbers)], [numbers[:-1], numbers[1:]])
        route = Conforming(Data.unloaded(mesh, fixed=True), spaces)
        index = route.index["stress"]
        local = rng.normal(size=index.max() + 1)[index] * route.signs
        sides = [
            np.einsum("a,qaij,j->qi", local[c], element.basis(where, mesh.points[vertices]), normal)
            for c, vertices in enumerate(mesh.topology.cells)
        ]
        errors.append(relative(*sides))
    return max(errors)


def piola(element: Element) -> float:
    """The basis is σ̂ Jᵀ / |det J|, and its divergence is that of central differences."""
    cell, reference = skewed_cell(element.dim), gauss_rule(element.dim, 4).points
    jacobian = (cell[1:] - cell[0]).T
    x = cell[0] + reference @ jacobian.T
    mapped = element.basis(reference) @ jacobian.T / abs(np.linalg.det(jacobian))
    differences = _divergence(lambda y: element.basis(y, cell), x)
    return max(
        relative(element.basis(x, cell), mapped), relative(element.divergence(x, cell), differences)
    )


def commuting(element: Element) -> float:
    """Div of the interpolant of a cubic tensor is the L2 projection of its Div."""
    dim, cell = element.dim, skewed_cell(element.dim)
    powers = lagrange(dim, 3).exponents
    coefficients = np.random.default_rng(0).normal(size=(len(powers), 1, dim, dim))

    def tau(x: Floats) -> Floats:
        return np.tensordot(monomials(x, powers), coefficients, 1)

    x, weights = _simplex_rule(cell)
    tests = element.basis(x, cell, "velocity")
    exact = np.einsum("q,qai,qbi->ab", weights, tests, _divergence(tau, x))
    return relative(element.matrices(cell).divergence @ _dofs(element, cell, tau), exact)


def matrices(element: Element) -> float:
    """The element matrices are the integrals of their basis functions."""
    cell = skewed_cell(element.dim)
    x, weights = _simplex_rule(cell)
    names = ("stress", "velocity", "rotation", "pressure", "strain")
    basis = {name: element.basis(x, cell, name) for name in names}
    forms = {f"{name}_mass": (basis[name], basis[name]) for name in names} | {
        "divergence": (basis["velocity"], element.divergence(x, cell)),
        "skew": (basis["rotation"], basis["stress"]),
        "strain_stress": (basis["strain"], basis["stress"]),
        "strain_trace": (basis["pressure"], np.einsum("...ii", basis["strain"])),
        "stress_trace": (np.ones((len(x), 1)), np.einsum("...ii", basis["stress"])),
    }
    local, errors = element.matrices(cell), []
    for name, pair in forms.items():
        test, trial = (f.reshape(*f.shape[:2], -1) for f in pair)
        exact = np.einsum("q,qai,qbi->ab", weights, test, trial, optimize=True)
        errors.append(relative(getattr(local, name), exact))
    return max(errors)


def _dofs(element: Element, cell: Floats, tensors: Tensors) -> Floats:
    """(dofs, functions): the degrees of freedom, as `Element.dofs` words them."""
    dim, gradients, rows = element.dim, _barycentric_gradients(cell), []
    p = lagrange(dim - 1, element.degree + 1).values(gauss_rule(dim - 1, 6).points)
    for f in range(dim + 1):
        x, weights = _simplex_rule(np.delete(cell, f, axis=0))
        normal = -gradients[f] / np.linalg.norm(gradients[f])
        rows.append(np.einsum("q,qa,qbrj,j->arb", weights, p, tensors(x), normal, optimize=True))
    x, weights = _simplex_rule(cell)
    lambdas = np.eye(dim + 1)[0] + (x - cell[0]) @ gradients.T
    for i, j in combinations(range(dim + 1), 2) if element.degree else ():
        whitney = np.outer(lambdas[:, i], gradients[j]) - np.outer(lambdas[:, j], gradients[i])
        rows.append(np.einsum("q,qj,qbrj->rb", weights, whitney, tensors(x))[None])
    return np.concatenate(rows).reshape(-1, rows[0].shape[-1])


def _simplex_rule(corners: Floats) -> tuple[Floats, Floats]:
    """Points and weights that integrate over a cell or a facet."""
    edges, gauss = corners[1:] - corners[0], gauss_rule(len(corners) - 1, 6)
    measure = np.linalg.det(edges @ edges.T) ** 0.5 / math.factorial(len(edges))
    return corners[0] + gauss.points @ edges, measure * gauss.weights


def _barycentric_gradients(cell: Floats) -> Floats:
    return np.linalg.inv(np.column_stack([np.ones(len(cell)), cell]))[1:].T


def _divergence(tensors: Tensors, x: Floats) -> Floats:
    """By five-point differences, which are exact for cubics."""
    total = np.zeros(tensors(x).shape[:-1])
    for j, h in enumerate(np.eye(x.shape[1]) / 4):
        near, far = (tensors(x + n * h) - tensors(x - n * h) for n in (1, 2))
        total += (8 * near - far)[..., j] / 3
    return total
