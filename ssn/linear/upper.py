"""Symmetric matrices that are given by their upper blocks."""

import numpy as np
from scipy.sparse import bsr_array, csr_array, triu

from vpcore.arrays import Bools, Ints


def halved(upper: bsr_array) -> bsr_array:
    """The upper blocks with half of each diagonal one: K is this matrix plus its transpose."""
    half = upper.copy()
    half.data[block_rows(upper) == upper.indices] /= 2
    return half


def selected(matrix: bsr_array, chosen: Bools) -> bsr_array:
    """A copy with only the `chosen` blocks."""
    starts = np.append(0, np.cumsum(chosen))[matrix.indptr]
    return bsr_array((matrix.data[chosen], matrix.indices[chosen], starts), shape=matrix.shape)


def neighbours(upper: bsr_array | csr_array) -> csr_array:
    """The whole pattern. Each value is 1 + the block's place, and negated for its transpose."""
    places = np.arange(1, len(upper.indices) + 1, dtype=np.int32)
    own = compact(csr_array((places, upper.indices, upper.indptr), (len(upper.indptr) - 1,) * 2))
    return csr_array(own - triu(own, 1).T)


def compact(matrix: csr_array) -> csr_array:
    """The same matrix with 32-bit indices, which SciPy's products then keep while they can."""
    indices = (index.astype(np.int32, copy=False) for index in (matrix.indices, matrix.indptr))
    return csr_array((matrix.data, *indices), shape=matrix.shape)


def block_rows(matrix: bsr_array | csr_array) -> Ints:
    """The block row of each block."""
    return np.arange(len(matrix.indptr) - 1, dtype=matrix.indptr.dtype).repeat(
        np.diff(matrix.indptr)
    )


def with_transpose(upper: bsr_array) -> bsr_array:
    """The sum of an upper matrix and its transpose. SciPy's sum would drop blocks that are zero."""
    rows, columns = block_rows(upper), upper.indices
    own = rows == columns
    upper.data[own] += upper.data[own].swapaxes(1, 2)
    data = np.concatenate([upper.data, upper.data[~own].swapaxes(1, 2)])
    rows, columns = np.append(rows, columns[~own]), np.append(columns, rows[~own])
    order = np.lexsort((columns, rows))
    starts = np.searchsorted(rows[order], np.arange(len(upper.indptr)))
    return bsr_array((data[order], columns[order], starts), shape=upper.shape)
