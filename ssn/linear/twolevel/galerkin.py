"""The matrix Bᵀ A B, for a sparse basis B and a symmetric matrix A that keeps its pattern."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array

from ssn.linear.upper import block_rows, compact, neighbours, upper_triangle
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.jit import inlined, kernel
from vpcore.records import KernelRecord


@dataclass(frozen=True, eq=False)
class Rows(KernelRecord):
    """A compressed sparse matrix, as the kernels take it."""

    starts: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: csr_array) -> "Rows":
        """The same arrays, which must have 32-bit indices."""
        return cls(matrix.indptr, matrix.indices, matrix.data)


def product_pattern(basis: csr_array, around: csr_array) -> tuple[Ints, Ints]:
    """The columns and the row starts of the upper triangle of Bᵀ A B, from the whole patterns."""
    basis, around = (
        csr_array((np.ones(m.nnz, bool), m.indices, m.indptr), m.shape) for m in (basis, around)
    )
    reach = csr_array(basis.T) @ (around @ basis) + eye_array(basis.shape[1], dtype=bool)
    reach = upper_triangle(reach)
    return reach.indices, reach.indptr


class Galerkin:
    """Forms the product for a `basis`, and matrices with the pattern of this `upper` triangle."""

    def __init__(self, basis: csr_array, upper: csr_array) -> None:
        self._basis, self._transposed = compact(basis), compact(csr_array(basis.T))
        around, size = neighbours(upper), basis.shape[1]
        self._pattern = product_pattern(self._basis, around)
        # Most of the lower triangle adds nothing to the upper one of the product.
        first, last = np.full(basis.shape[0], size), np.full(basis.shape[0], -1)
        np.minimum.at(first, block_rows(basis), basis.indices)
        np.maximum.at(last, block_rows(basis), basis.indices)
        around.data[(around.data > 0) | (last[around.indices] < first[block_rows(around)])] = 0
        around.eliminate_zeros()
        self._lower = Rows(around.indptr, around.indices.copy(), -around.data - 1)

    def product(self, upper: csr_array) -> csr_array:
        """The upper triangle of the product, always with the same pattern."""
        size = self._basis.shape[1]
        product = csr_array((np.empty(len(self._pattern[0])), *self._pattern), shape=(size, size))
        jobs = [(rows, np.zeros(size)) for rows in threads.shares(np.arange(size))]
        matrices = [Rows.of(m) for m in (self._basis, self._transposed, upper, product)]
        threads.run(_multiply, jobs, self._lower, *matrices)
        return product


@inlined
def _add_row(basis: Rows, row: int, factor: float, least: int, sums: Floats) -> None:
    """Add a multiple of a row of B to the sums, from the column `least` on."""
    for entry in range(basis.starts[row], basis.starts[row + 1]):
        if basis.columns[entry] >= least:
            sums[basis.columns[entry]] += factor * basis.values[entry]


@kernel
def _multiply(
    job: tuple[Ints, Floats], lower: Rows, basis: Rows, transposed: Rows, upper: Rows, out: Rows
) -> None:
    """Form some rows of the product. The values of `lower` are places in `upper`."""
    chosen, sums = job
    for i in chosen:
        for e in range(transposed.starts[i], transposed.starts[i + 1]):
            row, weight = transposed.columns[e], transposed.values[e]
            for entry in range(upper.starts[row], upper.starts[row + 1]):
                _add_row(basis, upper.columns[entry], weight * upper.values[entry], i, sums)
            for entry in range(lower.starts[row], lower.starts[row + 1]):
                value = upper.values[lower.values[entry]]
                _add_row(basis, lower.columns[entry], weight * value, i, sums)
        for entry in range(out.starts[i], out.starts[i + 1]):
            out.values[entry] = sums[out.columns[entry]]
            sums[out.columns[entry]] = 0.0
