"""The linear systems on PETSc: MUMPS, or conjugate gradients with one process's preconditioner."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakMethod

import numpy as np

from assembly.pattern import Pattern
from assembly.terms.linearised import Stresses
from ssn.cluster.factors import Factor, coarse_level
from ssn.cluster.library import collective, krylov
from ssn.cluster.route import Spread
from ssn.cluster.sweeps import Blocks, Sweeps, take_product
from ssn.linear.solvers import LinearSolver, TooSlowError
from ssn.linear.tied import TiedMatrix
from ssn.linear.twolevel.solver import MAX_DRIFT
from ssn.systems import CondensedSystem
from vpcore.arrays import Floats

logger = logging.getLogger("viscoplastic.linear")


class SpreadSystem(CondensedSystem):
    """The condensed system of a `Spread` route."""

    route: Spread

    def _new_solver(self, budget: int) -> LinearSolver:
        solver = Iterated(self.route, budget) if budget else Factorised(self.route)
        self.route.whole_data.mesh.shed()
        return solver


class _OnRanks(LinearSolver):
    """A solver for the sum of the ranks' matrices, each of which takes its own ties."""

    def __init__(self, route: Spread) -> None:
        self._route, rows = route, route.rows[route.mesh.topology.cell_facets]
        pattern = Pattern.of(np.where(rows < 0, -1, rows + route.guests), route.block, upper=True)
        pattern.matrix.data[: route.guests] = 0
        self.pattern = replace(pattern, diagonal=pattern.diagonal[route.guests :])
        self._tied = None if route.ties is None else TiedMatrix(pattern.matrix, route.ties)
        self._matrix = (self._tied or pattern).matrix

    def _tie(self) -> None:
        if self._tied:
            self._tied.update(self.pattern.matrix)


class Factorised(_OnRanks):
    """MUMPS on the whole matrix."""

    def __init__(self, route: Spread) -> None:
        super().__init__(route)
        with collective(route.ranks):
            self._factor = Factor(route.layout, "direct")

    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Take up the values that the pattern holds now."""
        self._tie()
        with collective(self._route.ranks):
            self._factor.factorise(self._matrix)

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs to rounding, whatever `accuracy` is asked."""
        with collective(self._route.ranks):
            x = self._factor.solve(self._route.passed_on(rhs))
        if self._factor.failed:
            raise np.linalg.LinAlgError("MUMPS failed")
        return self._route.followed(x)


class Iterated(_OnRanks):
    """PETSc's conjugate gradients, preconditioned by a coarse solve between two sweeps."""

    iterates = True

    def __init__(self, route: Spread, budget: int) -> None:
        super().__init__(route)
        self._copies, self._owned = route.layout.copies, route.layout.owned.repeat(route.block)
        self._blocks = Blocks.of(self._matrix, np.ones(len(self._matrix.indices), bool))
        with collective(route.ranks) as library:
            self._sweeps, self._coarse = Sweeps(route, self._matrix), coarse_level(route)
            self._rhs, self._x = (route.layout.vector.duplicate() for _ in range(2))
            sizes, comm = (self._x.getSizes(),) * 2, route.ranks.comm
            operator = library.Mat().createPython(sizes, _Shell(self._multiply), comm)
            operator.setUp()
            self._ksp = krylov(route.ranks, "cg", {"ksp_type": "cg", "ksp_norm_type": "none"})
            self._ksp.setOperators(operator)
            self._ksp.pc.setType("python")
            self._ksp.pc.setPythonContext(_Shell(self._precondition))
            self._ksp.setTolerances(max_it=budget)
            self._ksp.setConvergenceTest(_Shell(self._has_converged))

    def can_reuse(self, change: Floats) -> bool:
        """Whether the coarse factor still serves after the cells' viscosities grew by `change`."""
        near = (change > 1 / MAX_DRIFT) & (change < MAX_DRIFT)
        return self._route.mesh.dim == 3 and not self._route.anywhere(~near)

    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Take up the values that the pattern holds now. With `reuse`, keep the coarse factor."""
        route = self._route
        self._tie()
        softest = route.on_all_cells(route.by_cell(stresses.softest).min(axis=1))
        stiffest = route.on_all_cells(route.cell_viscosity(stresses))
        with collective(route.ranks):
            self._sweeps.update((softest, stiffest))
            if not reuse:
                self._coarse.factorise(self._matrix)

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs, with the error cut by `accuracy` in the energy norm."""
        ksp, forces = self._ksp, self._route.passed_on(rhs)
        with collective(self._route.ranks):
            self._accuracy, self._energies = accuracy, list[float]()
            ksp.solve(self._copies.summed(forces, self._rhs), self._x)
            x = self._copies.of(self._x)
            # The penalty turns errors in the fluxes into pressure, so settle those last.
            take_product(self._blocks, x, forces)
            self._coarse.add(forces, x)
        if ksp.reason < 0:
            raise TooSlowError
        logger.debug("%d conjugate gradient steps for %.0e", ksp.its, accuracy)
        return self._route.followed(x)

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """Solve in the coarse space, which has all that a pressure acts on."""
        x = np.zeros_like(forces := self._route.passed_on(rhs))
        with collective(self._route.ranks):
            self._coarse.add(forces, x)
        return self._route.followed(x)

    def _multiply(self, x: Any, image: Any) -> None:
        take_product(self._blocks, self._copies.of(x), negated := np.zeros(len(self._owned)))
        self._copies.summed(negated, image).scale(-1)

    def _precondition(self, residual: Any, out: Any) -> None:
        rhs = self._copies.of(residual) * self._owned
        x, left = self._sweeps.forward(rhs)
        self._coarse.add(left, x)
        self._sweeps.backward(rhs, x)
        self._energies.append(self._copies.summed(x * self._owned, out).dot(residual))

    def _has_converged(self, ksp: Any, steps: int, norm: float) -> bool:
        """As in one process, the step is still taken whose residual is found to be small enough."""
        return steps > 0 and self._energies[-1] <= self._accuracy**2 * self._energies[0]


class _Shell:
    """A method for PETSc to call. With a strong reference, the solver would never be freed."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method: Any = WeakMethod(method)

    def __call__(self, *arguments: Any) -> Any:
        return self._method()(*arguments)

    def mult(self, _: Any, given: Any, out: Any) -> None:
        self(given, out)

    apply = mult
