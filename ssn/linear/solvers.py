"""Solvers for the condensed matrix K: a factorisation, or conjugate gradients on two levels."""

import logging

import numpy as np

from assembly.condensed import Condensed
from ssn.linear.coarse import CoarseSpace
from ssn.linear.pardiso import Pardiso
from ssn.linear.patches import Patches
from ssn.linear.smoother import Smoother
from ssn.linear.superlu import SuperLU
from ssn.linear.tied import Factor, Tied
from vpcore.arrays import Floats, dot

Factoriser = type[Pardiso] | type[SuperLU]
_DRIFT = 3.0  # by how much a viscosity may change under one coarse factor
logger = logging.getLogger("viscoplastic.linear")


class TooSlowError(Exception):
    """Conjugate gradients used up their budget."""


class Direct:
    """Cholesky, with the pattern analysed once."""

    def __init__(self, route: Condensed, factoriser: Factoriser) -> None:
        self.pattern = route.pattern(upper=True)
        patches = route.patches
        plain: Factor = factoriser()
        if route.ties is not None:  # the tied facets are all in the skeleton
            first = patches[-1] * route.block
            plain = Tied(route.ties[first:, first:], plain)
        self._factor = Patches(self.pattern.matrix, patches, plain) if patches[-1] else plain

    def can_reuse(self, change: Floats) -> bool:
        """Never: the factor is the solver."""
        return False

    def update(self, reuse: bool = False) -> None:
        """Take up the values that the pattern holds now."""
        self._factor.factorise(self.pattern.matrix)

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """K⁻¹ rhs, to rounding whatever `accuracy` is asked."""
        return self._factor.solve(rhs)

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """K⁻¹ rhs, for the forces of a pressure."""
        return self._factor.solve(rhs)


class TwoLevel:
    """Conjugate gradients, preconditioned by a coarse solve between two Gauss-Seidel sweeps."""

    def __init__(self, route: Condensed, factoriser: Factoriser, budget: int) -> None:
        self.pattern, self._factor, self._budget = route.pattern(upper=False), factoriser(), budget
        self._coarse, self._smoother = CoarseSpace(route, self.pattern), Smoother(self.pattern)
        self._dim = route.mesh.dim

    def can_reuse(self, change: Floats) -> bool:
        """Whether the coarse factor still serves after the cells' viscosities grew by `change`.

        It only preconditions. But in 2D a new one is cheap, and an old one costs Newton steps.
        """
        return self._dim == 3 and bool(1 / _DRIFT < change.min() <= change.max() < _DRIFT)

    def update(self, reuse: bool = False) -> None:
        """Take up the values that the pattern holds now. With `reuse`, keep the coarse factor."""
        self._smoother.update()
        if self._coarse.size and not reuse:
            self._factor.factorise(self._coarse.product())

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """K⁻¹ rhs, with the error cut by `accuracy` in the energy norm."""
        x, residual, direction, image = np.zeros_like(rhs), rhs.copy(), 0 * rhs, 0 * rhs
        first, last = 0.0, np.inf
        for iteration in range(self._budget):
            z, z_image = self._precondition(residual)
            energy = float(dot(residual, z))
            first = first or energy
            if energy == 0:
                return x
            if not energy > 0:
                break
            direction, image = z + energy / last * direction, z_image + energy / last * image
            length, last = energy / dot(direction, image), energy
            x += length * direction
            residual -= length * image
            if energy <= accuracy**2 * first:
                logger.debug("%d conjugate gradient steps for %.0e", iteration + 1, accuracy)
                # The penalty turns errors in the fluxes into pressure, so settle those last.
                return x + self.solve_fluxes(residual)
        raise TooSlowError

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """The solution in the coarse space, which has all that a pressure acts on."""
        x = np.zeros_like(rhs)
        self._add_coarse(rhs, x)
        return x

    def _precondition(self, rhs: Floats) -> tuple[Floats, Floats]:
        x, residual = self._smoother.forward(rhs)
        self._add_coarse(residual, x)
        return x, self._smoother.backward(rhs, x)

    def _add_coarse(self, rhs: Floats, x: Floats) -> None:
        if self._coarse.size:
            self._coarse.add_prolonged(self._factor.solve(self._coarse.restrict(rhs)), x)
