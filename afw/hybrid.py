"""The hybridised element: the strain as a linear function of the velocities.

Break the stress's normal continuity, and restore it with a velocity ū in P(k+1) on each facet.
The stress equation then defines, cell by cell, a discrete gradient G in P(k+1):

    ∫ G:τ = -∫ u·Div τ + ∫∂T ū·τn,        θ = G - û.

The pressure equation ∫ ψ tr G = 0 says for ψ = 1 that no fluid leaves the cell. For the other
ψ it says ∫ u·∇ψ = ∫∂T ū·n ψ, which is solved here once and for all:

    u = J Σ_m lift[m] a_m.

The amplitudes a_m are first the modes of ū·n, each times ±|F|/|T|, and then the parts z of u
that stay free. A cell's unknowns are, in this order,

    ū   (facet, mode, direction)   orthonormal modes; the normal direction, then the tangents
    z   the free part of u
    û   (node, pair i < j)

The divergence-free velocity w* is the BDM field with the normal trace of ū and the interior
moments of u. It is linear in the same amplitudes, and axisymmetric flow needs it for its strain.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from afw.bdm import barycentric_gradients, bdm, interior_moments
from afw.lagrange import lagrange, mass, mode_moments, on_facets, orthonormal, projection
from afw.quadrature import rule
from afw.spaces import Spaces
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class HybridElement:
    """Tables on the reference cell, at the quadrature points."""

    facet_gradient: Floats  # (facets * modes, points, d): G of a scalar mode of ū
    cell_gradient: Floats  # (points, d, nodes): G of a scalar Lagrange function of u
    lift: Floats  # (amplitudes, nodes, d): u for each amplitude
    cell_extension: Floats  # (nodes, d, points, d): w* of each basis function of u
    extension: Floats  # (amplitudes, points, d): w* for each amplitude
    extension_gradient: Floats  # (amplitudes, points, d, d): ∇w* for each amplitude
    rotation: Floats  # (rotations, points, d, d): the basis of û
    pressure: Floats  # (pressure nodes, nodes * d): φ less its mean, from the means of v·∇φ

    @property
    def modes(self) -> int:
        """Scalar functions on one facet."""
        return len(self.facet_gradient) // (self.lift.shape[2] + 1)

    @property
    def free(self) -> int:
        """The number of unknowns z."""
        return len(self.lift) - len(self.facet_gradient)

    @property
    def interior(self) -> int:
        """The number of unknowns z and û."""
        return self.free + len(self.rotation)


@cache
def hybrid_element(spaces: Spaces) -> HybridElement:
    """Tabulate the discrete gradient, and solve the pressure's constraints."""
    dim, k = spaces.dim, spaces.degree
    cell, facet = spaces.rule, rule(dim - 1, 2 * k + 2)
    tau, u = lagrange(dim, k + 1), lagrange(dim, k).values(cell.points)
    modes = orthonormal(dim - 1, k + 1, facet.points)

    def on_boundary(degree: int) -> Floats:
        """(nodes, facets, modes): facet means of a mode times a function of P(degree)."""
        values = lagrange(dim, degree).values(on_facets(facet.points))
        return np.einsum("q,fqb,qa->bfa", facet.weights, values, modes)

    def against_gradients(degree: int) -> Floats:
        """(nodes of P(degree), nodes of u, d): cell means of u times a gradient."""
        gradients = lagrange(dim, degree).gradients(cell.points)
        return np.einsum("q,qbj,qa->baj", cell.weights, gradients, u)

    # Divided by |T|, the integral ∫_F n ds is -d ∇λ.
    solve = tau.values(cell.points) @ np.linalg.inv(mass(dim, k + 1, k + 1))
    normals = -dim * barycentric_gradients(dim)
    facet_gradient = np.einsum("qb,bfa,fj->faqj", solve, on_boundary(k + 1), normals)
    cell_gradient = -np.einsum("qb,baj->qja", solve, against_gradients(k + 1))

    # Test with each ψ less its mean. The constraints on u then have full rank, but for one.
    means = mass(dim, spaces.pressure_degree, 0)
    fluxes = on_boundary(spaces.pressure_degree)
    fluxes[:, :, 0] -= means
    constraints = against_gradients(spaces.pressure_degree).reshape(len(means), -1)
    left, values, right = np.linalg.svd(constraints)
    rank = len(means) - 1
    inverse = (right[:rank].T / values[:rank]) @ left[:, :rank].T
    lift = np.vstack([(inverse @ fluxes.reshape(len(means), -1)).T, right[rank:]])
    lift = lift.reshape(len(lift), -1, dim)

    from_facets, from_cell = _extensions(spaces)
    extension = np.einsum("mai,aiqj->mqj", lift, from_cell)
    extension[: len(from_facets)] += from_facets

    return HybridElement(
        cell_extension=from_cell,
        extension=extension,
        extension_gradient=np.einsum(
            "qbj,bp,mpi->mqij", tau.gradients(cell.points), projection(dim, k + 1), extension
        ),
        facet_gradient=facet_gradient.reshape(-1, len(u), dim),
        cell_gradient=cell_gradient,
        lift=lift,
        rotation=spaces.rotation(cell.points)[0].swapaxes(0, 1),
        pressure=inverse.T - means.T @ inverse.T,
    )


def _extensions(spaces: Spaces) -> tuple[Floats, Floats]:
    """J⁻¹ w* at the quadrature points: for each amplitude of ū·n, and for each function J⁻¹ u."""
    dim, k = spaces.dim, spaces.degree
    basis, to_moments = bdm(dim, k).values(spaces.rule.points), mode_moments(dim - 1, k + 1)
    on_facets, inside = np.split(basis, [(dim + 1) * len(to_moments)], axis=1)
    by_facet = on_facets.reshape(len(basis), dim + 1, -1, dim)
    from_facets = np.einsum("ma,qfai->fmqi", to_moments, by_facet) / math.factorial(dim)
    from_cell = np.einsum("bai,qbj->aiqj", interior_moments(dim, k, k), inside)
    return from_facets.reshape(-1, len(basis), dim), from_cell
