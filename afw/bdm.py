"""The Brezzi-Douglas-Marini element BDM(k+1) on the reference simplex, for k = 0 and 1.

Its functions are all vector fields v with components in P(k+1). Its degrees of freedom are

    on each facet F:   ∫_F (v·n) p   for each Lagrange function p of P(k+1) on F, n outward
    inside, if k = 1:  ∫_T v·w       for each edge ij's Whitney field w = λi ∇λj - λj ∇λi

The Piola map v = J v̂ / |det J| keeps both kinds, so it carries this basis to any cell.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np

from afw.lagrange import lagrange, mass, on_facets
from afw.quadrature import rule
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class BDM:
    """The basis dual to the degrees of freedom: facet by facet, then the interior ones."""

    dim: int
    degree: int  # k
    nodal: Floats  # (size, nodes of P(k+1), d): each basis function's values at the nodes

    @property
    def size(self) -> int:
        """The dimension of the space."""
        return len(self.nodal)

    @property
    def per_facet(self) -> int:
        """The number of degrees of freedom on one facet."""
        return lagrange(self.dim - 1, self.degree + 1).size

    def values(self, points: Floats) -> Floats:
        """(n, size, d) at reference points (n, d)."""
        scalars = lagrange(self.dim, self.degree + 1).values(points)
        return np.einsum("qb,abj->qaj", scalars, self.nodal)

    def divergences(self, points: Floats) -> Floats:
        """(n, size) at reference points (n, d)."""
        gradients = lagrange(self.dim, self.degree + 1).gradients(points)
        return np.einsum("qbj,abj->qa", gradients, self.nodal)


def barycentric_gradients(dim: int) -> Floats:
    """(d + 1, d): ∇λ on the reference simplex."""
    return np.vstack([-np.ones(dim), np.eye(dim)])


def interior_edges(dim: int, degree: int) -> list[tuple[int, int]]:
    """The edges whose Whitney fields give the interior degrees of freedom."""
    return list(combinations(range(dim + 1), 2)) if degree else []


def facet_moments(dim: int, degree: int) -> Floats:
    """(facet dofs, nodes, d): each facet functional applied to each Lagrange vector field."""
    quadrature = rule(dim - 1, 2 * degree + 2)
    p = lagrange(dim - 1, degree + 1).values(quadrature.points)
    v = lagrange(dim, degree + 1).values(on_facets(quadrature.points))
    area_normals = -barycentric_gradients(dim) / math.factorial(dim - 1)
    moments = np.einsum("q,qa,fqb,fj->fabj", quadrature.weights, p, v, area_normals)
    return moments.reshape(-1, *moments.shape[2:])


def interior_moments(dim: int, degree: int, trial: int) -> Floats:
    """(interior dofs, nodes, d): each interior functional applied to each field of P(trial)."""
    lambdas, gradients = mass(dim, 1, trial) / math.factorial(dim), barycentric_gradients(dim)
    moments = [
        np.outer(lambdas[i], gradients[j]) - np.outer(lambdas[j], gradients[i])
        for i, j in interior_edges(dim, degree)
    ]
    return np.reshape(moments, (-1, lambdas.shape[1], dim))


@cache
def bdm(dim: int, degree: int) -> BDM:
    """BDM(degree + 1): invert the matrix of the degrees of freedom."""
    inside = interior_moments(dim, degree, degree + 1)
    moments = np.concatenate([facet_moments(dim, degree), inside])
    dual = np.linalg.inv(moments.reshape(len(moments), -1))
    return BDM(dim, degree, dual.T.reshape(moments.shape))
