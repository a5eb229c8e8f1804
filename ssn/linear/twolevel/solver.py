"""Conjugate gradients on the condensed matrix K, and their preconditioner."""

import logging

import numpy as np
from scipy.sparse import csr_array

from assembly.condensed import Condensed
from assembly.terms.linearised import Stresses
from ssn.linear.solvers import LinearSolver, TooSlowError
from ssn.linear.tied import TiedMatrix
from ssn.linear.twolevel.parted import coarse_factor
from ssn.linear.twolevel.smoother import Smoother
from ssn.linear.twolevel.stars import Stars
from ssn.linear.twolevel.subspace import Subspace
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from vpcore.arrays import Floats, dot

MAX_DRIFT = 3.0  # by how much a viscosity may change under one coarse factor
# On a mesh one cell thick the vertex functions can be dependent, so their diagonal grows this much.
_VERTEX_SHIFT = 1e-13
logger = logging.getLogger("viscoplastic.linear")


class TwoLevel(LinearSolver):
    """Conjugate gradients, preconditioned by a coarse solve between two sweeps."""

    iterates = True

    def __init__(self, route: Condensed, budget: int) -> None:
        self._route, self._budget, self._dim = route, budget, route.mesh.dim
        self.pattern, mesh = route.pattern(upper=True), route.mesh
        self._tied = None if route.ties is None else TiedMatrix(self.pattern.matrix, route.ties)
        self._matrix = matrix = (self._tied or self.pattern).matrix
        self._smoother = Smoother(matrix)
        self._stars = Stars(mesh, route.moving, matrix) if mesh.dim == 3 else None
        unknowns = CoarseUnknowns(mesh, route.moments, route.fixed)
        # Rounding P strains a rigid motion by 1e-7, whose square is no more than K's own rounding.
        self._coarse = Subspace(unknowns.prolongation(route.moving).astype(np.float32), matrix)
        self._vertex_unknowns = unknowns.at_vertices.max() + 1
        self._factor = coarse_factor(mesh, route.moving, unknowns)

    def can_reuse(self, change: Floats) -> bool:
        """Whether the coarse factor still serves after the cells' viscosities grew by `change`.

        It only preconditions. But in 2D a new one is cheap, and an old one costs Newton steps.
        """
        return self._dim == 3 and bool(1 / MAX_DRIFT < change.min() <= change.max() < MAX_DRIFT)

    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Take up the values that the pattern holds now. With `reuse`, keep the coarse factor."""
        route = self._route
        if self._tied is not None:
            self._tied.update(self.pattern.matrix)
        self._smoother.update()
        if self._stars is not None:
            softest = np.minimum.reduce(list(route.by_cell(stresses.softest).T))
            self._stars.update(softest, route.cell_viscosity(stresses))
        if self._coarse.size and not reuse:
            try:
                self._factor.factorise(self._coarse_matrix())
            except np.linalg.LinAlgError:  # without the projection, the matrix can be indefinite
                raise TooSlowError from None

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs, with the error cut by `accuracy` in the energy norm."""
        return self._route.tied(self._iterate(self._route.untied(rhs), accuracy))

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """Solve in the coarse space, which has all that a pressure acts on."""
        x = np.zeros_like(rhs)
        self._add_coarse(self._route.untied(rhs), x)
        return self._route.tied(x)

    def _coarse_matrix(self) -> csr_array:
        matrix = self._coarse.product(self._matrix)
        diagonal = matrix.indptr[: self._vertex_unknowns]
        values = matrix.data[diagonal]
        matrix.data[diagonal] = np.where(values > 0, values * (1 + _VERTEX_SHIFT), 1.0)
        return matrix

    def _iterate(self, rhs: Floats, accuracy: float) -> Floats:
        x, residual = np.zeros_like(rhs), rhs.copy()
        direction, image, z, z_image, work = np.zeros((5, len(rhs)))
        first, last = 0.0, np.inf
        for iteration in range(self._budget):
            self._precondition(residual, z, z_image, work)
            energy = float(dot(residual, z))
            first = first or energy
            if energy == 0:
                return x
            if not energy > 0:
                break
            for old, new in ((direction, z), (image, z_image)):
                old *= energy / last
                old += new
            length = energy / dot(direction, image)
            x += np.multiply(length, direction, out=work)
            residual -= np.multiply(length, image, out=work)
            last = energy
            if energy <= accuracy**2 * first:
                logger.debug("%d conjugate gradient steps for %.0e", iteration + 1, accuracy)
                # The penalty turns errors in the fluxes into pressure, so settle those last.
                self._add_coarse(residual, x)
                return x
        raise TooSlowError

    def _precondition(self, rhs: Floats, x: Floats, image: Floats, work: Floats) -> None:
        """Set x to about K⁻¹ rhs, and `image` to K x."""
        self._smoother.forward(rhs, x, work)
        if self._stars is not None:
            self._stars.forward(x, work)
        self._add_coarse(work, x)
        if self._stars is not None:
            self._stars.backward(rhs, x)
        self._smoother.backward(rhs, x, work, image)

    def _add_coarse(self, rhs: Floats, x: Floats) -> None:
        if self._coarse.size:
            self._coarse.add_prolonged(self._factor.solve(self._coarse.restrict(rhs)), x)
