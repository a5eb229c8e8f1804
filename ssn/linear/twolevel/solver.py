"""Conjugate gradients on the condensed matrix K, with a coarse solve between two sweeps."""

import logging
from typing import Protocol

import numpy as np

from assembly.condensed import Condensed
from assembly.terms.linearised import Stresses
from ssn.linear.solvers import LinearSolver, TooSlowError
from ssn.linear.tied import Tied
from ssn.linear.twolevel.coarse import Coarse
from ssn.linear.twolevel.parts import coarse_factor
from ssn.linear.twolevel.prolongation import Prolongation
from ssn.linear.twolevel.sweeps import Sweeps
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from vpcore.arrays import Floats, dot
from vpcore.jit import kernel

_MAX_DRIFT = 3.0  # by how much a viscosity may change under one coarse factor
logger = logging.getLogger("viscoplastic.linear")


class Sweeping(Protocol):
    """The methods of `Sweeps`."""

    def update(self, softest: Floats, stiffest: Floats) -> None:
        """Take up new values."""

    def forward(self, rhs: Floats, x: Floats, residual: Floats) -> None:
        """Set x and its residual."""

    def backward(self, rhs: Floats, x: Floats, work: Floats, image: Floats) -> None:
        """Improve x, and set its image."""


class TwoLevel(LinearSolver):
    """Conjugate gradients with a `budget` of steps, for the matrix that `tied` holds."""

    iterates = True

    def __init__(
        self, route: Condensed, budget: int, tied: Tied, sweeps: Sweeping, coarse: Coarse
    ) -> None:
        self._route, self._budget, self.pattern = route, budget, tied.pattern
        self._tied, self._sweeps, self._coarse = tied, sweeps, coarse

    @classmethod
    def of(cls, route: Condensed, budget: int) -> "TwoLevel":
        """The solver of one process."""
        tied, mesh, facets = Tied(route.pattern(upper=True), route.ties), route.mesh, route.moving
        upper, unknowns = tied.pattern.matrix, CoarseUnknowns(mesh, route.moments, route.fixed)
        sweeps, factor = Sweeps(mesh, facets, upper), coarse_factor(mesh, facets, unknowns)
        space = Prolongation(mesh, unknowns, facets, upper, sweeps.around)
        return cls(route, budget, tied, sweeps, Coarse(space, unknowns.vertex_count, factor))

    def can_reuse(self, change: Floats) -> bool:
        """Whether the coarse factor still serves after the cells' viscosities grew by `change`.

        It only preconditions. But in 2D a new one is cheap, and an old one costs Newton steps.
        """
        near = (change > 1 / _MAX_DRIFT) & (change < _MAX_DRIFT)
        return self._route.mesh.dim == 3 and not self._route.anywhere(~near)

    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Take up the values that the pattern holds now. With `reuse`, keep the coarse factor."""
        route = self._route
        softest = route.on_all_cells(np.minimum.reduce(list(route.by_cell(stresses.softest).T)))
        stiffest = route.on_all_cells(route.cell_viscosity(stresses))
        with route.in_step():
            self._tied.update()
            self._sweeps.update(softest, stiffest)
            try:
                if not reuse:
                    self._coarse.update()
            except np.linalg.LinAlgError:  # without the projection, the matrix can be indefinite
                raise TooSlowError from None

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs, with the error cut by `accuracy` in the energy norm."""
        with self._route.in_step():
            x, residual, steps = self._iterated(self._route.passed_on(rhs), accuracy)
            # The penalty turns errors in the fluxes into pressure, so settle those last.
            self._coarse.add(residual, x)
        logger.debug("%d conjugate gradient steps for %.0e", steps, accuracy)
        return self._route.followed(x)

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """Solve in the coarse space, which has all that a pressure acts on."""
        forces = self._route.passed_on(rhs)
        x = np.zeros_like(forces)
        with self._route.in_step():
            self._coarse.add(forces, x)
        return self._route.followed(x)

    def _precondition(self, rhs: Floats, x: Floats, image: Floats, work: Floats) -> None:
        """Set x to about K⁻¹ rhs, and `image` to K x."""
        self._sweeps.forward(rhs, x, work)
        self._coarse.add(work, x)
        self._sweeps.backward(rhs, x, work, image)

    def _iterated(self, rhs: Floats, accuracy: float) -> tuple[Floats, Floats, int]:
        """The solution, its residual, and the number of steps."""
        x, residual = np.zeros_like(rhs), rhs.copy()
        direction, image, z, z_image, work = np.zeros((5, len(rhs)))
        first, last = 0.0, np.inf
        for iteration in range(self._budget):
            self._precondition(residual, z, z_image, work)
            energy = float(dot(residual, z))
            first = first or energy
            if energy == 0:
                return x, residual, iteration
            if not energy > 0:
                break
            _advance(energy, last, z, z_image, direction, image, x, residual)
            last = energy
            if energy <= accuracy**2 * first:
                return x, residual, iteration + 1
        raise TooSlowError


@kernel
def _advance(
    energy: float,
    last: float,
    z: Floats,
    z_image: Floats,
    direction: Floats,
    image: Floats,
    x: Floats,
    residual: Floats,
) -> None:
    """Turn the direction and its image towards z, and move x and its residual along them."""
    share, curvature = energy / last, 0.0
    for i in range(len(x)):
        direction[i] = z[i] + share * direction[i]
        image[i] = z_image[i] + share * image[i]
        curvature += direction[i] * image[i]
    length = energy / curvature
    for i in range(len(x)):
        x[i] += length * direction[i]
        residual[i] -= length * image[i]
