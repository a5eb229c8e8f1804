"""The pattern of the condensed matrix: one block for each two facets of a cell."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array

from meshing import Mesh
from meshing.dissection import dissect
from vpcore.arrays import Ints, z_order


def row_order(mesh: Mesh, facets: Ints, patch: int, last: Ints) -> tuple[Ints, Ints]:
    """The facets with neighbours close together, and the rows at which each patch starts.

    Patches have at most `patch` cells, and are ordered by nested dissection inside. The facets
    between them come last, from the last of the starts on. With `patch` 0 those are all facets.
    The facets `last` join them, wherever they lie.
    """
    if not (patch and len(facets)):
        middles = mesh.points[mesh.facets[facets].T].mean(axis=0)
        return facets[z_order(middles)] if len(facets) else facets, np.zeros(1, int)
    pairs = mesh.topology.facet_cells[facets]
    centres = mesh.points[mesh.cells.T].mean(axis=0)
    low, high = dissect(centres, np.where(pairs < 0, pairs[:, :1], pairs))
    between = (high - low > patch) | np.isin(facets, last)
    order = np.lexsort((-low, high, between))
    low, high = (bound[order][: len(order) - between.sum()] for bound in (low, high))
    # A patch ends where no later row reaches back into its cells.
    ends = np.minimum.accumulate(low[::-1])[::-1][1:] >= high[:-1]
    return facets[order], np.concatenate([[0], 1 + np.flatnonzero(ends), [len(low)]])


@dataclass(frozen=True, eq=False)
class Pattern:
    """A block matrix whose values the kernel refills in place."""

    matrix: bsr_array
    slots: Ints  # (cells, d + 1, d + 1): the block that couples two facets, or -1
    diagonal: Ints  # (block rows,): the diagonal blocks

    @classmethod
    def of(cls, rows: Ints, block: int, upper: bool) -> "Pattern":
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
        row, column = np.divmod(keys[order], max(count, 1))
        starts = np.searchsorted(row, np.arange(count + 1))
        arrays = (np.empty((len(keys), block, block)), column.astype("i4"), starts.astype("i4"))
        slots = slots if upper else np.ascontiguousarray(slots.swapaxes(1, 2))
        return cls(bsr_array(arrays, shape=(count * block,) * 2), slots, diagonal)
