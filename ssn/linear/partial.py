"""A factorisation that stops before its last front, and leaves that front's matrix to others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ssn.linear.frontal import _PANEL, _SHIFTS, _backward, _Factor, _factorise, _forward
from ssn.linear.fronts import _place, analyse
from vpcore import threads
from vpcore.arrays import Bools, Floats, Ints
from vpcore.simd import LANE, Count


class Partial:
    """A rough factor of an `upper` matrix with these `spans`, but for the unknowns `kept`.

    Attributes:
        kept: those unknowns, with any that ties have drawn to them.
        connected: whether all others lead to them. If not, this factor is of no use.
    """

    def __init__(self, upper: csr_array, spans: Ints, kept: Bools) -> None:
        spans = np.where(kept[:, None], [0, spans.max() + 1], spans)
        fronts, self._stages = analyse(upper, spans)
        last, pivots = len(fronts.pivots) - 1, fronts.pivots.copy()
        self.kept = fronts.order[fronts.pivot_starts[last] :].astype(int)
        self.connected = bool(fronts.child_starts[last + 1] == last)
        pivots[last], start = 0, int(fronts.member_starts[last]) + LANE * last
        self._fronts = replace(fronts, pivots=pivots)
        self._piece = slice(start, start + len(self.kept))
        values = np.empty((1, fronts.factor_starts[last] + 1, LANE), np.float32)
        counts = Count(LANE), Count(_PANEL), Count(1), Count(_PANEL)
        self._u = _Factor(*counts, values, np.ones(len(spans)))

    def factorise(self, upper: csr_array) -> csr_array:
        """Factorise, and return the upper triangle of the Schur complement on the kept unknowns."""
        fronts, reciprocals, size = self._fronts, self._u.reciprocals, len(self.kept)
        given, work = (upper.data.reshape(fronts.places.shape),), np.empty(fronts.workspace)
        for shift in _SHIFTS:
            for jobs in self._stages:
                threads.run(_factorise, jobs, fronts, given, shift, self._u, work)
            if np.isfinite(reciprocals).all() and reciprocals.min() > 0:
                rows, columns = np.triu_indices(size)
                values = work[int(fronts.rooms[-1]) + _place(rows, columns)]
                return csr_array((values, columns, np.searchsorted(rows, np.arange(size + 1))))
        raise np.linalg.LinAlgError("the matrix is singular, or not positive definite")

    def solve(self, rhs: Floats, solve_kept: Callable[[Floats], Floats]) -> Floats:
        """Solve with the last factorisation, given a solve with its Schur complement."""
        fronts, x = self._fronts, np.array(rhs, float)
        work = np.zeros(len(fronts.in_parent) + LANE * len(fronts.rooms))
        for jobs in self._stages:
            threads.run(_forward, jobs, fronts, self._u, x, work)
        x[self.kept] = work[self._piece] = solve_kept(rhs[self.kept] + work[self._piece])
        for jobs in reversed(self._stages):
            threads.run(_backward, jobs, fronts, self._u, x, work)
        return x
