"""The matrix Tᵀ K T of a problem with ties."""

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array, eye_array

from assembly.pattern import Pattern
from ssn.linear.upper import block_rows, selected, whole
from vpcore.arrays import Ints


class Tied:
    """Turns the upper blocks of K into those of Tᵀ K T, in place.

    Only the blocks at the ties are multiplied. A dependent unknown keeps its diagonal entry of K.

    Attributes:
        pattern: where K is to be assembled. It has room for the blocks that the ties add.
    """

    def __init__(self, pattern: Pattern, ties: csr_array | None) -> None:
        self.pattern, self._ties = pattern, None
        if ties is None:
            return
        upper, kept = pattern.matrix, ties.diagonal()
        size, count = upper.blocksize[0], len(upper.indptr) - 1
        self._rows = np.zeros(count, bool)  # the block rows that take part in some tie
        self._rows[np.concatenate((ties - eye_array(len(kept))).nonzero()) // size] = True
        self._dependent = (1 - kept).reshape(count, size)[self._rows]
        # The tiny entries keep a diagonal block in each row.
        self._ties = csr_array(ties + diags_array(1e-300 * (1 - kept))).tobsr(upper.blocksize)
        near = self._rows[block_rows(upper)] | self._rows[upper.indices]
        ones = selected(upper, near)
        ones.data[:] = 1
        own, products = _keys(upper), _keys(self._product(ones, ones))
        keys = np.union1d(own, products)
        self._places, moved = np.searchsorted(keys, products), np.searchsorted(keys, own)
        self._near = np.zeros(len(keys), bool)
        self._near[moved[near]] = True
        slots = np.where(pattern.slots < 0, -1, moved[pattern.slots]).astype(np.int32)
        diagonal = moved[pattern.diagonal].astype(np.int32)
        self.pattern = Pattern.with_keys(keys, size, slots, diagonal, pattern.transposed is None)

    def update(self) -> None:
        """Tie the values that have just been assembled."""
        if self._ties is None:
            return
        near = [selected(matrix, self._near) for matrix in self.pattern.matrices]
        for matrix, own, transposed in zip(self.pattern.matrices, near, near[::-1], strict=True):
            matrix.data[self._places] = self._product(own, transposed).data

    def _product(self, near: bsr_array, transposed: bsr_array) -> bsr_array:
        assert self._ties is not None
        both = self._ties.T @ (whole(near, transposed) @ self._ties)
        both.sort_indices()
        product, size = selected(both, block_rows(both) <= both.indices), near.blocksize[0]
        diagonal = near.diagonal().reshape(-1, size)[self._rows] * self._dependent
        product.data[product.indptr[:-1][self._rows]] += diagonal[:, None] * np.eye(size)
        return product


def _keys(matrix: bsr_array) -> Ints:
    """Each block's row times the number of rows, plus its column."""
    return block_rows(matrix).astype(np.int64) * (len(matrix.indptr) - 1) + matrix.indices
