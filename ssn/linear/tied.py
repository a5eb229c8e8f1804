"""The matrix Tᵀ K T of a problem with ties."""

import numpy as np
from scipy.sparse import bsr_array, csr_array, diags_array, eye_array

from ssn.linear.upper import block_rows, selected, whole


class TiedMatrix:
    """The upper blocks of Tᵀ K T, for those of K. Only the blocks at the ties are multiplied.

    A dependent unknown keeps its diagonal entry of K.
    """

    def __init__(self, upper: bsr_array, ties: csr_array) -> None:
        size, count, kept = upper.blocksize[0], len(upper.indptr) - 1, ties.diagonal()
        self._rows = np.zeros(count, bool)  # the block rows that take part in some tie
        self._rows[np.concatenate((ties - eye_array(len(kept))).nonzero()) // size] = True
        self._dependent = (1 - kept).reshape(count, size)
        # The tiny entries keep a diagonal block in each row.
        self._ties = csr_array(ties + diags_array(1e-300 * (1 - kept))).tobsr(upper.blocksize)
        rows = block_rows(upper)
        self._near = self._rows[rows] | self._rows[upper.indices]
        ones = selected(upper, self._near)
        ones.data[:] = 1
        product = self._product(ones)
        rows = np.append(rows[~self._near], block_rows(product))
        columns = np.append(upper.indices[~self._near], product.indices)
        order = np.lexsort((columns, rows))
        starts = np.searchsorted(rows[order], np.arange(count + 1))
        values = np.empty((len(order), size, size))
        indices = columns[order].astype(np.int32), starts.astype(np.int32)  # as without ties
        self.matrix = bsr_array((values, *indices), shape=upper.shape)
        self._places = np.argsort(order)[len(order) - len(product.indices) :]
        self._sources = np.append(np.flatnonzero(~self._near), np.zeros_like(self._places))[order]

    def update(self, upper: bsr_array, transposed: bsr_array | None = None) -> bsr_array:
        """Take up the values of K, with those of its transpose if that differs."""
        np.take(upper.data, self._sources, axis=0, out=self.matrix.data, mode="clip")
        mirrored = None if transposed is None else selected(transposed, self._near)
        self.matrix.data[self._places] = self._product(selected(upper, self._near), mirrored).data
        return self.matrix

    def _product(self, near: bsr_array, transposed: bsr_array | None = None) -> bsr_array:
        both = self._ties.T @ (whole(near, transposed) @ self._ties)
        both.sort_indices()
        product, size = selected(both, block_rows(both) <= both.indices), near.blocksize[0]
        diagonal = (near.diagonal().reshape(-1, size) * self._dependent)[self._rows]
        product.data[product.indptr[:-1][self._rows]] += diagonal[:, None] * np.eye(size)
        return product
