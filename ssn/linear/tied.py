"""The matrix Tᵀ K T of a problem with ties, and a factor of it that stands in for one of K."""

from typing import Protocol

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array, triu

from vpcore.arrays import Floats, Ints


class Factor(Protocol):
    """What solves with a symmetric matrix, which is given by its upper blocks."""

    def factorise(self, matrix: bsr_array) -> None:
        """Take up the matrix, whose pattern stays the same from call to call."""

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last matrix."""


class Tied:
    """Solves K x = f among the x that keep the ties: x = T (Tᵀ K T)⁻¹ Tᵀ f."""

    def __init__(self, ties: csr_array, factor: Factor) -> None:
        self._ties, self._factor = ties, factor

    def factorise(self, matrix: bsr_array) -> None:
        """Factorise Tᵀ K T, for K given by its upper blocks."""
        self._factor.factorise(tied_upper(matrix, self._ties))

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factorisation."""
        return self._ties @ self._factor.solve(self._ties.T @ rhs)


def tied_upper(matrix: bsr_array, ties: csr_array) -> bsr_array:
    """The upper blocks of Tᵀ K T, from those of K."""
    whole = _tied_matrix(_with_transpose(halved(matrix)), ties)
    rows = block_rows(whole)
    upper = rows <= whole.indices
    starts = np.searchsorted(rows[upper], np.arange(len(whole.indptr)))
    return bsr_array((whole.data[upper], whole.indices[upper], starts), shape=whole.shape)


def halved(upper: bsr_array) -> bsr_array:
    """The upper blocks with half of each diagonal one: K is this matrix plus its transpose."""
    half = upper.copy()
    half.data[block_rows(upper) == upper.indices] /= 2
    return half


def _tied_matrix(matrix: bsr_array, ties: csr_array) -> bsr_array:
    """Tᵀ K T, with the diagonal of K for the dependent unknowns. Its pattern ignores the values."""
    kept = ties.diagonal()
    # The tiny entries keep a diagonal block in each row.
    blocks = csr_array(ties + diags_array(1e-300 * (1 - kept))).tobsr(matrix.blocksize)
    product = blocks.T @ (matrix @ blocks)
    product.sort_indices()
    own, size = np.flatnonzero(block_rows(product) == product.indices), matrix.blocksize[0]
    product.data[own] += (matrix.diagonal() * (1 - kept)).reshape(-1, size, 1) * np.eye(size)
    return product


def neighbours(upper: bsr_array | csr_array) -> csr_array:
    """The whole pattern. Each value is 1 + the block's place, and negated for its transpose."""
    places = np.arange(1, len(upper.indices) + 1, dtype=np.int32)
    indices = (index.astype(np.int32) for index in (upper.indices, upper.indptr))
    own = csr_array((places, *indices), shape=(len(upper.indptr) - 1,) * 2)
    return csr_array(own - triu(own, 1).T)


def block_rows(matrix: bsr_array | csr_array) -> Ints:
    """The block row of each block."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))


def _with_transpose(upper: bsr_array) -> bsr_array:
    """The sum of an upper matrix and its transpose. SciPy's sum would drop blocks that are zero."""
    rows, columns = block_rows(upper), upper.indices
    own = rows == columns
    upper.data[own] += upper.data[own].swapaxes(1, 2)
    data = np.concatenate([upper.data, upper.data[~own].swapaxes(1, 2)])
    rows, columns = np.append(rows, columns[~own]), np.append(columns, rows[~own])
    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[order], np.arange(len(upper.indptr)))
    return bsr_array((data[order], columns[order], starts), shape=upper.shape)
