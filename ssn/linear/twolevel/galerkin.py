"""The product Qᵀ K Q of sparse matrices, for a K whose values change and whose pattern stays."""

import numpy as np
from scipy.sparse import csr_array, triu

from ssn.linear.upper import compact
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.jit import kernel

Rows = tuple[Ints, Ints, Floats]


class Galerkin:
    """The upper triangle of Qᵀ K Q, where `whole` has the `neighbours` of K's upper triangle."""

    def __init__(self, whole: csr_array, basis: csr_array) -> None:
        basis = compact(basis)
        transposed = csr_array(basis.T)
        reach = transposed.astype(bool) @ (whole.astype(bool) @ basis.astype(bool))
        self._matrix = triu(reach, format="csr").astype(float)
        self._parts = [_rows(part) for part in (transposed, whole, basis)]

    def of(self, values: Floats) -> csr_array:
        """The product, for these values of K's upper triangle."""
        rows = threads.shares(np.arange(self._matrix.shape[0]))
        threads.run(_multiply, rows, *self._parts, values, _rows(self._matrix))
        return self._matrix


def _rows(matrix: csr_array) -> Rows:
    return matrix.indptr.astype(int), matrix.indices.astype(np.int32, copy=False), matrix.data


@kernel
def _multiply(rows: Ints, left: Rows, middle: Rows, right: Rows, values: Floats, out: Rows) -> None:
    sums = np.zeros(len(out[0]))
    for row in rows:
        for a in range(left[0][row], left[0][row + 1]):
            i = left[1][a]
            for b in range(middle[0][i], middle[0][i + 1]):
                j, factor = middle[1][b], left[2][a] * values[abs(middle[2][b]) - 1]
                for c in range(right[0][j], right[0][j + 1]):
                    if right[1][c] >= row:
                        sums[right[1][c]] += factor * right[2][c]
        for e in range(out[0][row], out[0][row + 1]):
            out[2][e], sums[out[1][e]] = sums[out[1][e]], 0.0
