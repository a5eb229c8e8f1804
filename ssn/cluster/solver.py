"""The linear systems on PETSc: MUMPS, or conjugate gradients with one process's preconditioner."""

import atexit
from collections.abc import Callable
from dataclasses import replace
from typing import Any
from weakref import WeakMethod, WeakSet

import numpy as np

from assembly.pattern import Pattern
from assembly.terms.linearised import Stresses
from ssn.cluster.coarse import shared_coarse
from ssn.cluster.factors import Mumps
from ssn.cluster.library import krylov, petsc
from ssn.cluster.route import Spread
from ssn.cluster.sweeps import Blocks, SharedSweeps, add_product, take_product
from ssn.linear.solvers import LinearSolver, TooSlowError
from ssn.linear.tied import Tied
from ssn.linear.twolevel.solver import TwoLevel
from ssn.systems import CondensedSystem
from vpcore.arrays import Floats

# This variant multiplies the matrix with the preconditioner's result, whose image the sweeps give.
_CG = {"ksp_type": "cg", "ksp_norm_type": "none", "ksp_cg_single_reduction": True}
_alive: "WeakSet[Iterated]" = WeakSet()


class SpreadSystem(CondensedSystem):
    """The condensed system of a `Spread` route."""

    route: Spread

    def _new_solver(self, budget: int) -> LinearSolver:
        with self.route.in_step():
            solver = Iterated(self.route, budget) if budget else Factorised(self.route)
        self.route.whole_data.mesh.shed()
        return solver


class _OwnMatrix(Tied):
    """A rank's term in the sum that is the matrix. Its guests' rows get only what ties pass on."""

    def __init__(self, route: Spread, symmetric: bool = True) -> None:
        rows = route.rows[route.mesh.topology.cell_facets]
        rows = np.where(rows < 0, -1, rows + route.guests)
        super().__init__(Pattern.of(rows, route.block, upper=True, symmetric=symmetric), route.ties)
        self._guests, own = np.split(self.pattern.diagonal, [route.guests])
        self.pattern = replace(self.pattern, diagonal=own)

    def update(self) -> None:
        for matrix in self.pattern.matrices:
            matrix.data[self._guests] = 0
        super().update()


class Factorised(LinearSolver):
    """MUMPS on the whole matrix. It takes convection too."""

    def __init__(self, route: Spread) -> None:
        convects = route.data.convects
        self._route, self._tied = route, _OwnMatrix(route, symmetric=not convects)
        self.pattern = self._tied.pattern
        self._factor = Mumps(route.layout, "convected" if convects else "direct")

    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Take up the values that the pattern holds now."""
        self._tied.update()
        with self._route.in_step():
            self._factor.factorise(*self.pattern.matrices)

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs to rounding, whatever `accuracy` is asked."""
        with self._route.in_step():
            x = self._factor.solve(self._route.passed_on(rhs))
        if self._factor.failed:
            raise np.linalg.LinAlgError("MUMPS failed")
        return self._route.followed(x)


class Iterated(TwoLevel):
    """The solver of one process, with PETSc's conjugate gradients."""

    def __init__(self, route: Spread, budget: int) -> None:
        tied, layout = _OwnMatrix(route), route.layout
        upper = tied.pattern.matrix
        sweeps, coarse = SharedSweeps(route, upper), shared_coarse(route, upper)
        super().__init__(route, budget, tied, sweeps, coarse)
        self._copies, self._owned = layout.copies, layout.owned.repeat(route.block)
        self._blocks = Blocks.of(upper, np.ones(len(upper.indices), bool))
        self._z, self._z_image, self._work = np.zeros((3, upper.shape[0]))
        self._rhs, self._x, self._last = (layout.vector.duplicate() for _ in range(3))
        sizes = (self._x.getSizes(),) * 2
        operator = petsc().Mat().createPython(sizes, _Shell(self._multiply), route.ranks.comm)
        operator.setUp()
        self._ksp = krylov(route.ranks, "cg", _CG)
        self._ksp.setOperators(operator)
        self._ksp.pc.setType("python")
        self._ksp.pc.setPythonContext(_Shell(self._apply))
        self._ksp.setTolerances(max_it=budget)
        self._ksp.setConvergenceTest(_Shell(self._has_converged))
        _alive.add(self)
        atexit.unregister(_let_go)
        atexit.register(_let_go)  # after petsc4py's own handler, so that it runs before that

    def _iterated(self, rhs: Floats, accuracy: float) -> tuple[Floats, Floats, int]:
        self._accuracy, self._energies = accuracy, list[float]()
        self._ksp.solve(self._copies.summed(rhs, self._rhs), self._x)
        if self._ksp.reason < 0:
            raise TooSlowError
        x, residual = self._copies.of(self._x), rhs.copy()
        take_product(self._blocks, x, residual)
        return x, residual, self._ksp.its

    def _apply(self, residual: Any, out: Any) -> None:
        rhs = self._copies.of(residual)
        rhs *= self._owned
        self._precondition(rhs, self._z, self._z_image, self._work)
        self._energies.append(self._copies.summed(self._z * self._owned, out).dot(residual))
        out.copy(self._last)

    def _multiply(self, x: Any, out: Any) -> None:
        image = self._z_image
        if not (self._energies and x.equal(self._last)):
            add_product(self._blocks, self._copies.of(x), image := np.zeros_like(image))
        self._copies.summed(image, out)

    def _has_converged(self, ksp: Any, steps: int, norm: float) -> bool:
        """As in one process, the step is still taken whose residual is found to be small enough."""
        return steps > 0 and self._energies[-1] <= self._accuracy**2 * self._energies[0]


def _let_go() -> None:
    """Hand PETSc's objects back while Python still runs. Their shells would crash it later."""
    for solver in list(_alive):
        vars(solver).clear()


class _Shell:
    """A method for PETSc to call. With a strong reference, the solver would never be freed."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method: Any = WeakMethod(method)

    def __call__(self, *arguments: Any) -> Any:
        return self._method()(*arguments)

    def mult(self, _: Any, given: Any, out: Any) -> None:
        self(given, out)

    apply = mult
