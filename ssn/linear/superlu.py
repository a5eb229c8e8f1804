"""SciPy's SuperLU, which runs everywhere."""

from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csc_array, csr_array, diags_array, triu
from scipy.sparse.linalg import spilu, splu

from vpcore.arrays import Floats, Ints

NO_PIVOTING: dict[str, Any] = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
_MOST_ENTRIES = 2**31 // 30  # SuperLU reserves 30 times the entries, and counts them in 32 bits


class TooLargeError(ValueError, MemoryError):
    """The problem would not fit in this machine's memory, or in the chosen solver."""


def check_entries(entries: int) -> None:
    """Refuse a matrix that SuperLU cannot take, however much memory there is."""
    if entries > _MOST_ENTRIES:
        raise TooLargeError(
            f"the matrix has about {entries:,} entries, and SuperLU takes {_MOST_ENTRIES:,} at "
            'most. Use linear_solver="auto" with condense=True, or a coarser mesh.'
        )


class SuperLU:
    """A symmetric matrix is given by its upper part, and is ordered only once.

    Any other is eliminated in the order in which it comes.
    """

    def __init__(self, symmetric: bool = True) -> None:
        self._symmetric = symmetric
        self._order: Ints | slice = slice(None)
        self._sources: csc_array | None = None
        self._factor: Any = None

    def factorise(self, matrix: bsr_array | csr_array) -> None:
        """Factorise. A symmetric matrix must keep its pattern from call to call."""
        self._factor = None  # frees the old factor first
        check_entries(matrix.data.size * (1 + self._symmetric) - matrix.shape[0] * self._symmetric)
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
            positions.data = np.arange(1, matrix.data.size + 1, dtype="i4").reshape(
                matrix.data.shape
            )
            whole = triu(positions, format="csr") + triu(positions, 1).T
            self._order = minimum_degree(matrix)
            self._sources = csc_array(whole[self._order][:, self._order])
            self._sources.sort_indices()
        sources = self._sources
        indices = (index.astype(np.intc, copy=False) for index in (sources.indices, sources.indptr))
        return csc_array((matrix.data.ravel()[sources.data - 1], *indices), shape=matrix.shape)


def minimum_degree(matrix: bsr_array | csr_array) -> Ints:
    """Order the graph of the blocks. SciPy offers the ordering only with some factorisation."""
    rows = len(matrix.indptr) - 1
    graph = csr_array(
        (np.ones(len(matrix.indices)), matrix.indices, matrix.indptr), shape=(rows, rows)
    )
    graph = (graph + graph.T + diags_array(np.full(rows, 1e6))).tocsc()
    graph.indices, graph.indptr = graph.indices.astype(np.intc), graph.indptr.astype(np.intc)
    factor = spilu(graph, drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **NO_PIVOTING)
    block = matrix.shape[0] // rows
    return (np.argsort(factor.perm_c)[:, None] * block + np.arange(block)).ravel()
