"""Matrices with a symmetric pattern, which are given by their upper blocks."""

import numpy as np
from scipy.sparse import bsr_array, csr_array

from vpcore.arrays import Bools, Ints


def selected(matrix: bsr_array, chosen: Bools) -> bsr_array:
    """A copy with only the `chosen` blocks."""
    starts = np.append(0, np.cumsum(chosen))[matrix.indptr]
    return bsr_array((matrix.data[chosen], matrix.indices[chosen], starts), shape=matrix.shape)


def neighbours(upper: bsr_array | csr_array) -> csr_array:
    """The whole pattern. Each value is 1 + the block's place, and negated for its transpose."""
    places = np.arange(1, len(upper.indices) + 1, dtype=np.int32)
    own = compact(csr_array((places, upper.indices, upper.indptr), (len(upper.indptr) - 1,) * 2))
    above = csr_array(
        (places * (own.indices > block_rows(own)), own.indices, own.indptr), own.shape
    )
    return csr_array(own - above.T, copy=True)  # SciPy's sum has room to spare


def upper_triangle(matrix: csr_array) -> csr_array:
    """The entries on and above the diagonal, in order. SciPy's `triu` takes far more memory."""
    matrix = compact(matrix)
    matrix.data = matrix.data * (matrix.indices >= block_rows(matrix))
    matrix.eliminate_zeros()
    return matrix.sorted_indices()


def compact(matrix: csr_array) -> csr_array:
    """The same matrix with 32-bit indices, which SciPy's products then keep while they can."""
    arrays = (matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32))
    return csr_array(arrays, shape=matrix.shape)


def block_rows(matrix: bsr_array | csr_array) -> Ints:
    """The block row of each block."""
    counts = np.diff(matrix.indptr)
    return np.arange(len(counts), dtype=counts.dtype).repeat(counts)


def whole(upper: bsr_array, transposed: bsr_array | None = None) -> bsr_array:
    """The matrix with its lower blocks too. SciPy's sum would drop blocks that are zero.

    If it is not symmetric, they come from the upper blocks of its transpose.
    """
    around = neighbours(upper)
    blocks, lower = upper.data[np.abs(around.data) - 1], around.data < 0
    mirrored = (upper if transposed is None else transposed).data[-around.data[lower] - 1]
    blocks[lower] = mirrored.swapaxes(1, 2)
    return bsr_array((blocks, around.indices, around.indptr), shape=upper.shape)
