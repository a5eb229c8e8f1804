"""The pattern of the condensed matrix: one block for each two facets of a cell."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array

from vpcore.arrays import Ints


@dataclass(frozen=True, eq=False)
class Pattern:
    """A block matrix whose values the kernel refills in place."""

    matrix: bsr_array
    slots: Ints  # (cells, d + 1, d + 1): the block that couples two facets, or -1
    diagonal: Ints  # (block rows,): the diagonal blocks
    transposed: bsr_array | None = None  # the upper blocks of its transpose, if that differs

    @property
    def matrices(self) -> list[bsr_array]:
        """The matrix, and any transpose."""
        return [self.matrix] if self.transposed is None else [self.matrix, self.transposed]

    @classmethod
    def of(cls, rows: Ints, block: int, upper: bool, symmetric: bool = True) -> "Pattern":
        """The pattern for cells whose facets have block `rows` (cells, d + 1), -1 for none.

        With `upper`, the blocks below the diagonal are left out. Without it each block is stored
        transposed, so that a product with a vector adds up whole rows.
        """
        count = int(rows.max()) + 1
        i, j = np.broadcast_arrays(rows[:, :, None], rows[:, None, :])
        coupled = (i >= 0) & (j >= 0) & ((j > i) if upper else (j != i))
        own = np.arange(count)
        keys = np.concatenate([own * count + own, i[coupled] * count + j[coupled]])
        order = np.argsort(keys)
        position = np.empty(len(keys), np.int32)
        position[order] = np.arange(len(keys))
        diagonal = position[:count].copy()
        slots = np.full(i.shape, -1, np.int32)
        slots[coupled] = position[count:]
        np.einsum("cff->cf", slots)[:] = np.append(diagonal, -1)[rows]
        slots = slots if upper else np.ascontiguousarray(slots.swapaxes(1, 2))
        return cls.with_keys(keys[order], block, slots, diagonal, symmetric)

    @classmethod
    def with_keys(
        cls, keys: Ints, block: int, slots: Ints, diagonal: Ints, symmetric: bool
    ) -> "Pattern":
        """Room for the blocks with these rising `keys`: row × the number of rows + column."""
        count = len(diagonal)
        row, column = np.divmod(keys, max(count, 1))
        starts = np.searchsorted(row, np.arange(count + 1))
        arrays = (np.empty((len(keys), block, block)), column.astype("i4"), starts.astype("i4"))
        matrix = bsr_array(arrays, shape=(count * block,) * 2)
        return cls(matrix, slots, diagonal, None if symmetric else matrix.copy())
