"""Factors of the sum of the ranks' matrices: MUMPS alone, or after each rank's own elimination."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ssn.cluster.layout import Layout, Summed, shared
from ssn.cluster.library import krylov
from ssn.linear.partial import Partial
from vpcore.arrays import Floats, Ints
from vpcore.ranks import Ranks

_MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,  # per cent of spare room for pivoting
}
_OPTIONS = {
    "direct": _MUMPS,
    "convected": _MUMPS | {"pc_type": "lu"},
    "coarse": _MUMPS | {"mat_mumps_icntl_24": 1},  # it is singular on a mesh one cell thick
}


class Mumps:
    """Solves with the sum of the ranks' matrices. PETSc's options for `name` overrule MUMPS."""

    def __init__(self, layout: Layout, name: str) -> None:
        self._layout, self._x = layout, layout.vector.duplicate()
        self._ksp = krylov(layout.ranks, name, _OPTIONS[name])
        self._summed: Summed | None = None

    def factorise(self, *sides: bsr_array | csr_array) -> None:
        """Take up this rank's matrix, as `Frontal` does. It must keep its pattern."""
        self._summed = self._summed or Summed(self._layout, sides[0])
        self._ksp.setOperators(self._summed.update(*(side.data for side in sides)))

    def solve(self, forces: Floats) -> Floats:
        """The velocities on this rank's copies, for the forces on them."""
        self._ksp.solve(self._layout.copies.summed(forces), self._x)
        return self._layout.copies.of(self._x)

    @property
    def failed(self) -> bool:
        """Whether the last solve has."""
        return bool(self._ksp.reason < 0)


class Condensing:
    """A rough factor of the unknowns `names`, which lie below `count` and have these `spans`.

    MUMPS spends most of a solve on calling BLAS for its many small fronts. So each rank eliminates
    its own unknowns with our factor, and MUMPS gets only those between the ranks.
    """

    def __init__(self, ranks: Ranks, names: Ints, count: int, spans: Ints) -> None:
        self._ranks, self._names, self._count, self._spans = ranks, names, count, spans
        self._partial: Partial | None = None
        self._rest: Mumps | None = None

    def factorise(self, upper: csr_array) -> None:
        """Take up this rank's matrix, which must keep its pattern."""
        self._rest = self._rest or self._analysed(upper)
        with failing_together(self._ranks):
            upper = self._partial.condensed(upper) if self._partial else upper
        self._rest.factorise(upper)

    def solve(self, forces: Floats) -> Floats:
        """The velocities on this rank's copies, for the forces on them."""
        assert self._rest
        if self._partial:
            return self._partial.solve_around(forces, self._rest.solve)
        return self._rest.solve(forces)

    def _analysed(self, upper: csr_array) -> Mumps:
        names = self._names
        kept = shared(self._ranks, names, self._count)[names]
        if len(names) and (partial := Partial(upper, self._spans, kept)).complete:
            self._partial, names = partial, names[partial.kept]
        return Mumps(Layout(self._ranks, names, self._count, 1), "coarse")


@contextmanager
def failing_together(ranks: Ranks) -> Iterator[None]:
    """If one rank's matrix is not positive definite, raise the error on all."""
    failed = False
    try:
        yield
    except np.linalg.LinAlgError:
        failed = True
    if ranks.each(failed).any():
        raise np.linalg.LinAlgError("a rank's matrix is singular, or not positive definite")
