"""The local spaces of the Arnold-Falk-Winther element and its companions.

D. N. Arnold, R. S. Falk and R. Winther, "Mixed finite element methods for linear elasticity
with weakly imposed symmetry", Mathematics of Computation 76 (2007).

    stress σ      each row in BDM(k+1)                       index (BDM function, row)
    velocity u    P(k) vectors                               index (node, component)
    rotation û    P(k) skew tensors                          index (node, pair i < j)
    pressure φ    P(k+1) if trace-free, P(k) if classic      index (node)
    strain θ      P(k+1) full tensors                        index (node, i, j)
    plastic q     full tensors at the quadrature points      index (point, i, j)
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from afw.bdm import bdm
from afw.lagrange import lagrange
from afw.quadrature import Rule, rule
from meshing.geometry import CellMaps
from vpcore import checks
from vpcore.arrays import Floats

SCHEMES = ("tracefree", "classic")


def skew_basis(dim: int) -> Floats:
    """(pairs, d, d): e_i ⊗ e_j - e_j ⊗ e_i for i < j."""
    e = np.eye(dim)
    return np.array([np.outer(a, b) - np.outer(b, a) for a, b in combinations(e, 2)])


@dataclass(frozen=True)
class Spaces:
    """Every basis, as arrays (cells or 1, points, functions, *value) at reference points."""

    dim: int
    degree: int
    scheme: str = "tracefree"

    def __post_init__(self) -> None:
        if checks.count("dim", self.dim) not in (2, 3):
            raise ValueError(f"dim must be 2 or 3, got {self.dim}")
        if checks.count("degree", self.degree, least=0) > 1:
            raise ValueError(f"degree must be 0 or 1, got {self.degree}")
        checks.choice("scheme", self.scheme, SCHEMES)

    @property
    def pressure_degree(self) -> int:
        """With k + 1, tr θ vanishes at every point; with k, only its projection onto P(k)."""
        return self.degree + 1 if self.scheme == "tracefree" else self.degree

    @property
    def rule(self) -> Rule:
        """Exact for the linear forms, and the points at which the fluid's law holds."""
        return rule(self.dim, 2 * self.degree + 2)

    def stress(self, maps: CellMaps, points: Floats) -> Floats:
        """σ: one row is the Piola image J v̂ / |det J| of a BDM function, the others are 0."""
        reference = bdm(self.dim, self.degree).values(points)
        rows = np.einsum("cij,qaj,c->cqai", maps.jacobians, reference, self._piola(maps))
        tensors = np.einsum("ri,cqaj->cqarij", np.eye(self.dim), rows)
        return tensors.reshape(*rows.shape[:2], -1, self.dim, self.dim)

    def stress_divergence(self, maps: CellMaps, points: Floats) -> Floats:
        """Div σ, row by row: div v = div v̂ / |det J|."""
        reference = bdm(self.dim, self.degree).divergences(points)
        return self._piola(maps)[:, None, None, None] * _times(reference, np.eye(self.dim))

    def velocity(self, points: Floats) -> Floats:
        """The space of the velocity u."""
        return _times(lagrange(self.dim, self.degree).values(points), np.eye(self.dim))

    def rotation(self, points: Floats) -> Floats:
        """The space of the rotation û."""
        return _times(lagrange(self.dim, self.degree).values(points), skew_basis(self.dim))

    def pressure(self, points: Floats) -> Floats:
        """The space of the pressure φ."""
        return lagrange(self.dim, self.pressure_degree).values(points)[None]

    def strain(self, points: Floats) -> Floats:
        """The space of the strain rate θ."""
        units = np.eye(self.dim**2).reshape(-1, self.dim, self.dim)
        return _times(lagrange(self.dim, self.degree + 1).values(points), units)

    def _piola(self, maps: CellMaps) -> Floats:
        return 1 / (math.factorial(self.dim) * maps.volumes)


def _times(scalars: Floats, constants: Floats) -> Floats:
    """Every scalar function (points, n) times every constant vector or tensor."""
    products = np.multiply.outer(scalars, constants)
    return products.reshape(1, len(scalars), -1, *constants.shape[1:])
