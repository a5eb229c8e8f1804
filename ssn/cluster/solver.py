"""The linear systems on PETSc: MUMPS, or conjugate gradients with MUMPS on the coarse space."""

import logging
from typing import Any

import numpy as np

from assembly.terms.linearised import Stresses
from ssn.cluster.library import collective, distributed
from ssn.cluster.route import Spread
from ssn.linear.solvers import LinearSolver, TooSlowError
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from ssn.systems import CondensedSystem
from vpcore.arrays import Floats

logger = logging.getLogger("viscoplastic.linear")
_PREFIX = "viscoplastic_"  # PETSc options that begin so overrule those below
_CAUTION = 0.1  # with PETSc's plainer sweeps, conjugate gradients think too well of their error
_MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,  # per cent of spare room for pivoting
}
_TWO_LEVELS = {f"mg_coarse_{key}": value for key, value in _MUMPS.items()} | {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "pc_mg_galerkin": "both",
    "mg_levels_ksp_type": "chebyshev",  # plain sweeps can diverge where three ranks meet
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "sor",
    "mg_coarse_mat_mumps_icntl_24": 1,  # on a mesh one cell thick, the coarse matrix is singular
}


class SpreadSystem(CondensedSystem):
    """The condensed system of a `Spread` route."""

    route: Spread

    def _new_solver(self, budget: int) -> LinearSolver:
        return OnPetsc(self.route, budget)


class OnPetsc(LinearSolver):
    """A `LinearSolver` for all ranks together. With a `budget` of steps it iterates."""

    def __init__(self, route: Spread, budget: int) -> None:
        self._route, self.pattern, self.iterates = route, route.pattern(upper=False), budget > 0
        self._tied: Any = None
        counts, coarse = _neighbours(route), _coarse_rows(route) if budget else None
        with collective(route.ranks) as library:
            size, block = len(route.own_facets) * route.block, route.block
            room = [(count * block).repeat(block).astype(library.IntType) for count in counts]
            self._matrix = library.Mat().createAIJ(
                ((size, None),) * 2, block, room, comm=route.ranks.comm
            )
            self._matrix.setOption(library.Mat.Option.ROW_ORIENTED, False)  # as a Pattern is stored
            self._rows = route.block_numbers.astype(library.IntType)
            self._ksp = library.KSP().create(route.ranks.comm)
            self._ksp.setOptionsPrefix(prefix := _PREFIX + ("cg_" if budget else "direct_"))
            options = library.Options(prefix)
            for key, value in (_TWO_LEVELS if budget else _MUMPS).items():
                if not options.hasName(key):
                    options[key] = value
            if coarse is not None:
                self._p = distributed(library, route.ranks, *coarse)
                self._ksp.pc.setType("mg")
                self._ksp.pc.setMGLevels(2)
                self._ksp.pc.setMGInterpolation(1, self._p)
            self._ksp.setFromOptions()
            self._ksp.setTolerances(atol=0, max_it=max(budget, 1))

    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Add up the ranks' matrices, and apply the ties."""
        route, own, matrix = self._route, self.pattern.matrix, self._matrix
        with collective(route.ranks) as library:
            if matrix.assembled:
                matrix.zeroEntries()
            starts = own.indptr.astype(library.IntType)
            matrix.setValuesBlockedIJV(starts, self._rows[own.indices], own.data, True, self._rows)
            matrix.assemble()
            if route.tie_matrix is not None:
                diagonal = matrix.getDiagonal()
                diagonal.array[:] *= route.dependent
                matrix = self._tied = matrix.ptap(route.tie_matrix, result=self._tied)
                matrix.setDiagonal(diagonal, addv=True)
            self._ksp.setOperators(matrix)

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs, with the error cut by `accuracy` in the energy norm."""
        ksp, route = self._ksp, self._route
        with collective(route.ranks):
            x = (forces := route.assembled(rhs)).duplicate()
            ksp.setTolerances(rtol=_CAUTION * accuracy)
            ksp.solve(forces, x)
            if self.iterates and ksp.reason > 0:  # errors in the fluxes would turn into pressure
                logger.debug("%d conjugate gradient steps for %.0e", ksp.its, accuracy)
                x += self._coarse(forces - ksp.getOperators()[0] * x)
            solution = route.scattered(x)
        if ksp.reason < 0:
            raise TooSlowError if self.iterates else np.linalg.LinAlgError("MUMPS failed")
        return solution

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """Solve K x = rhs for the forces of a pressure."""
        if not self.iterates:
            return self.solve(rhs, 0.1)
        with collective(self._route.ranks):
            return self._route.scattered(self._coarse(self._route.assembled(rhs)))

    def _coarse(self, forces: Any) -> Any:
        restricted, x = self._p.createVecRight(), self._p.createVecRight()
        self._p.multTranspose(forces, restricted)
        self._ksp.pc.getMGCoarseSolve().solve(restricted, x)
        return self._p * x


def _neighbours(route: Spread) -> list[Any]:
    """For each facet of this rank: how many blocks its row has on this rank, and on the others."""
    topology = route.serial.mesh.topology
    cells = topology.facet_cells[route.own_facets]
    around = topology.cell_facets[cells]
    others = around != route.own_facets[:, None, None]
    counted = (cells >= 0)[..., None] & (route.numbers[around] >= 0) & others
    here = route.facet_owners[around] == route.ranks.rank
    return [1 + (counted & here).sum(axis=(1, 2)), (counted & ~here).sum(axis=(1, 2))]


def _coarse_rows(route: Spread) -> tuple[Any, int]:
    """This rank's rows of the prolongation, and how many of the coarse unknowns it owns."""
    serial = route.serial
    unknowns = CoarseUnknowns(serial.mesh, serial.moments, serial.fixed)
    rows, owners = unknowns.prolongation(route.own_facets), route.facet_owners[unknowns.homes]
    return rows[:, np.argsort(owners, kind="stable")], int((owners == route.ranks.rank).sum())
