"""SciPy's SuperLU, which runs everywhere."""

from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csc_array, csr_array, diags_array, triu
from scipy.sparse.linalg import spilu, splu

from ssn.linear.upper import compact, neighbours
from vpcore.arrays import Floats, Ints

NO_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_MOST_ENTRIES = 2**31 // 30  # SuperLU reserves 30 times the entries, and counts them in 32 bits


class TooLargeError(ValueError, MemoryError):
    """The problem would not fit in this machine's memory, or in the chosen solver."""


class SuperLU:
    """A symmetric matrix is given by its upper part, and is ordered only once.

    Any other is eliminated in the order in which it comes.
    """

    def __init__(self, symmetric: bool = True) -> None:
        self._symmetric = symmetric
        self._order: Ints | slice = slice(None)
        self._sources: csr_array | None = None
        self._factor: Any = None

    def factorise(self, matrix: bsr_array | csr_array) -> None:
        """Factorise. A symmetric matrix must keep its pattern from call to call."""
        self._factor = None  # frees the old factor first
        entries = 2 * matrix.data.size if self._symmetric else matrix.data.size
        if entries > _MOST_ENTRIES:
            raise TooLargeError(
                f"the matrix has about {entries:,} entries, and SuperLU takes {_MOST_ENTRIES:,} at "
                'most. Use linear_solver="auto" with condense=True, or a coarser mesh.'
            )
        try:
            ordered = self._ordered(matrix) if self._symmetric else matrix.tocsc()
            self._factor = splu(ordered, permc_spec="NATURAL", **NO_PIVOTING)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(f"SuperLU failed: {error}") from None

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factorisation."""
        solution = np.empty_like(rhs)
        solution[self._order] = self._factor.solve(rhs[self._order])
        return solution

    def _ordered(self, matrix: bsr_array | csr_array) -> csc_array:
        if self._sources is None:
            # Send each value's position, counted from 1, where the value has to go.
            positions = matrix.copy()
            positions.data.flat = np.arange(1, matrix.data.size + 1)
            whole = (triu(positions, format="csr") + triu(positions, 1).T).astype(np.int32)
            self._order = minimum_degree(matrix)
            self._sources = compact(whole[self._order][:, self._order].sorted_indices())
        sources = self._sources
        values = matrix.data.ravel()[sources.data - 1]
        return csc_array((values, sources.indices, sources.indptr), shape=matrix.shape)


def minimum_degree(matrix: bsr_array | csr_array) -> Ints:
    """Order the graph of the blocks. SciPy offers the ordering only with some factorisation."""
    links = neighbours(matrix).astype(bool)
    graph = compact(links + diags_array(np.full(links.shape[0], 1e6))).T
    factor = spilu(graph, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **NO_PIVOTING)
    block = matrix.shape[0] // links.shape[0]
    return (np.argsort(factor.perm_c)[:, None] * block + np.arange(block)).ravel()
