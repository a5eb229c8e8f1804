"""The matrix Tᵀ K T of a problem with ties."""

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array

from ssn.linear.upper import block_rows, halved, selected, with_transpose


class TiedMatrix:
    """The upper blocks of Tᵀ K T, for those of K. Only the blocks at the ties are multiplied.

    A dependent unknown keeps its diagonal entry of K. Until the first `update`, all values are
    positive.
    """

    def __init__(self, upper: bsr_array, ties: csr_array) -> None:
        size, count, kept = upper.blocksize[0], len(upper.indptr) - 1, ties.diagonal()
        self.rows = np.zeros(count, bool)  # the block rows that take part in some tie
        self.rows[np.concatenate((ties - diags_array(np.ones(len(kept)))).nonzero()) // size] = True
        self._dependent = (1 - kept).reshape(count, size)
        # The tiny entries keep a diagonal block in each row.
        self._ties = csr_array(ties + diags_array(1e-300 * (1 - kept))).tobsr(upper.blocksize)
        rows = block_rows(upper)
        self._near = self.rows[rows] | self.rows[upper.indices]
        ones = selected(upper, self._near)
        ones.data[:] = 1
        self.blocks = self._product(ones)  # those in the rows and columns of the ties
        self.blocks.data[:] = 1
        rows = np.append(rows[~self._near], block_rows(self.blocks))
        columns = np.append(upper.indices[~self._near], self.blocks.indices)
        order = np.lexsort((columns, rows))
        starts = np.searchsorted(rows[order], np.arange(count + 1))
        values = np.ones((len(order), size, size))
        self.matrix = bsr_array((values, columns[order], starts), shape=upper.shape)
        self._places = np.argsort(order)[len(order) - len(self.blocks.indices) :]
        self._sources = np.append(np.flatnonzero(~self._near), np.zeros_like(self._places))[order]

    def update(self, upper: bsr_array) -> bsr_array:
        """Take up the values of K."""
        self.blocks = self._product(selected(upper, self._near))
        np.take(upper.data, self._sources, axis=0, out=self.matrix.data, mode="clip")
        self.matrix.data[self._places] = self.blocks.data
        return self.matrix

    def _product(self, near: bsr_array) -> bsr_array:
        whole = self._ties.T @ (with_transpose(halved(near)) @ self._ties)
        whole.sort_indices()
        product, size = selected(whole, block_rows(whole) <= whole.indices), near.blocksize[0]
        diagonal = (near.diagonal().reshape(-1, size) * self._dependent)[self.rows]
        product.data[product.indptr[:-1][self.rows]] += diagonal[:, None] * np.eye(size)
        return product
