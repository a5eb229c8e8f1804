"""A factorisation that stops before its last front, and leaves that front's matrix to others."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from ssn.linear.frontal import Frontal
from ssn.linear.fronts import analyse, place_in_front
from vpcore.arrays import Bools, Floats, Ints
from vpcore.simd import LANE


class Partial(Frontal):
    """A rough factor of an `upper` matrix with these `spans`, but for the unknowns `kept`.

    Attributes:
        kept: those unknowns, with any that ties have drawn to them.
        complete: whether the last front has them all, and every other leads to it. If not, this
            factor is of no use.
    """

    def __init__(self, upper: csr_array, spans: Ints, kept: Bools) -> None:
        super().__init__(np.where(kept[:, None], [0, spans.max() + 1], spans), rough=True)
        fronts, stages = analyse(upper, self._spans)
        last, pivots = len(fronts.pivots) - 1, fronts.pivots.copy()
        self.kept = fronts.order[fronts.pivot_starts[last] :].astype(int)
        self.complete = (
            fronts.child_starts[last + 1] == last and kept[self.kept].sum() == kept.sum()
        )
        pivots[last], start = 0, int(fronts.member_starts[last]) + LANE * last
        self._piece = slice(start, start + len(self.kept))
        self._take_fronts(replace(fronts, pivots=pivots), stages, sides=1)

    def condensed(self, upper: csr_array) -> csr_array:
        """Factorise, and return the upper triangle of the Schur complement on the kept unknowns."""
        work, size = self._eliminated((upper,)), len(self.kept)
        rows, columns = np.triu_indices(size)
        values = work[int(self._fronts.rooms[-1]) + place_in_front(rows, columns)]
        return csr_array((values, columns, np.searchsorted(rows, np.arange(size + 1))))

    def solve_around(self, rhs: Floats, solve_kept: Callable[[Floats], Floats]) -> Floats:
        """Solve with the last factorisation, given a solve with its Schur complement."""
        x = np.array(rhs, float)
        work = self._gone_up(x)
        x[self.kept] = work[self._piece] = solve_kept(rhs[self.kept] + work[self._piece])
        self._go_down(x, work)
        return x
