"""The polynomials P(k) on the reference simplex, in the basis of values at nodes."""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from afw.quadrature import rule
from meshing.topology import facet_vertices
from vpcore.arrays import Floats, Ints


def reference_vertices(dim: int) -> Floats:
    """(d + 1, d): the origin, then the unit vectors."""
    return np.eye(dim + 1)[:, 1:]


def on_facets(points: Floats) -> Floats:
    """(d + 1, n, d): points (n, d - 1) of the reference facet, on each facet of the cell."""
    dim = points.shape[1] + 1
    corners = reference_vertices(dim)[facet_vertices(dim)]
    return corners[:, :1] + points @ (corners[:, 1:] - corners[:, :1])


@dataclass(frozen=True, eq=False)
class Lagrange:
    """Basis function i is 1 at node i and 0 at the other nodes."""

    supports: list[tuple[int, ...]]  # each node is the mean of these vertices
    nodes: Floats  # (size, d): the vertices first, then the edges' nodes
    exponents: Ints  # (size, d) of the monomials, in order of degree
    coefficients: Floats  # (monomial, basis function)

    @property
    def size(self) -> int:
        """The dimension of the space."""
        return len(self.nodes)

    def values(self, points: Floats) -> Floats:
        """(..., size) at points (..., d)."""
        return monomials(points, self.exponents) @ self.coefficients

    def gradients(self, points: Floats) -> Floats:
        """(..., size, d) at points (..., d)."""
        derivatives = [
            self.exponents[:, j] * monomials(points, np.maximum(self.exponents - unit, 0))
            for j, unit in enumerate(np.eye(points.shape[-1], dtype=int))
        ]
        return np.stack([derivative @ self.coefficients for derivative in derivatives], axis=-1)


def monomials(points: Floats, exponents: Ints) -> Floats:
    """(..., len(exponents)): ξ^α for each α."""
    values = np.ones((len(exponents), *points.shape[:-1]))
    for i, alpha in enumerate(exponents):
        for axis in np.repeat(np.arange(len(alpha)), alpha):
            values[i] *= points[..., axis]
    return np.moveaxis(values, 0, -1)


@cache
def lagrange(dim: int, degree: int) -> Lagrange:
    """P(degree). The one node of P(0) is the centroid."""
    corners = range(dim + 1)
    supports = sorted(combinations_with_replacement(corners, degree), key=lambda s: len(set(s)))
    supports = supports if degree else [tuple(corners)]
    nodes = np.array([reference_vertices(dim)[list(s)].mean(axis=0) for s in supports])
    powers = (alpha for alpha in product(range(degree + 1), repeat=dim) if sum(alpha) <= degree)
    exponents = np.array(sorted(powers, key=sum))
    return Lagrange(supports, nodes, exponents, np.linalg.inv(monomials(nodes, exponents)))


@cache
def mass(dim: int, test: int, trial: int) -> Floats:
    """The mean over a simplex of each product of a P(test) and a P(trial) basis function."""
    quadrature = rule(dim, test + trial)
    left, right = (lagrange(dim, k).values(quadrature.points) for k in (test, trial))
    return (left.T * quadrature.weights) @ right


@cache
def projection(dim: int, degree: int) -> Floats:
    """(nodes, points): the L2 projection onto P(degree), from values at rule(dim, 2 degree)."""
    quadrature = rule(dim, 2 * degree)
    values = lagrange(dim, degree).values(quadrature.points)
    return np.linalg.solve(mass(dim, degree, degree), values.T * quadrature.weights)


def orthonormal(dim: int, degree: int, points: Floats) -> Floats:
    """(..., size): a basis of P(degree) with mean products δij. Its first function is 1."""
    quadrature, exponents = rule(dim, 2 * degree), lagrange(dim, degree).exponents
    values = monomials(quadrature.points, exponents)
    triangle = np.linalg.qr(np.sqrt(quadrature.weights)[:, None] * values)[1]
    return monomials(points, exponents) @ np.linalg.inv(triangle) * np.sign(triangle.diagonal())


@cache
def mode_moments(dim: int, degree: int) -> Floats:
    """(modes, nodes): the mean of each `orthonormal` function times each Lagrange function."""
    quadrature = rule(dim, 2 * degree)
    modes = orthonormal(dim, degree, quadrature.points)
    return (modes.T * quadrature.weights) @ lagrange(dim, degree).values(quadrature.points)
