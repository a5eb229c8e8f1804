"""Which facets the cells have, and which cells the facets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vpcore.arrays import Floats, Ints, components, unique_rows


def edges_of(simplices: Ints) -> Ints:
    """(simplices, edges, 2): the ends of the edges 01, 02, ..., 12, ..., the lower end first."""
    return np.sort(simplices[:, np.transpose(np.triu_indices(simplices.shape[1], 1))], axis=2)


def facet_vertices(dim: int) -> Ints:
    """(d + 1, d): facet f of a cell lies opposite its vertex f, and has the others in order."""
    return np.array([[v for v in range(dim + 1) if v != f] for f in range(dim + 1)])


@dataclass(frozen=True, eq=False)
class Topology:
    """Cells and facets list their vertices in rising order.

    So the two cells of a facet number its nodes alike, and no orientation table is needed.
    """

    cells: Ints  # (cells, d + 1) vertices
    facets: Ints  # (facets, d) vertices
    cell_facets: Ints  # (cells, d + 1)
    facet_cells: Ints  # (facets, 2); the second is -1 on the boundary
    facet_sides: Ints  # (facets,) the facet's local number in its first cell

    @classmethod
    def of(cls, cells: Ints) -> "Topology":
        """The topology of cells given by their vertices, in any order."""
        cells = np.sort(cells, axis=1)
        corners = cells.shape[1]
        facets, index = unique_rows(cells[:, facet_vertices(corners - 1)].reshape(-1, corners - 1))
        uses = np.bincount(index)
        if uses.max() > 2:
            sharing = np.flatnonzero(index == uses.argmax()) // corners
            raise ValueError(
                f"cells {sharing[:8].tolist()} all share one facet, which two at most can do: "
                "remove the repeated or overlapping cells"
            )
        order, end = np.argsort(index, kind="stable"), np.cumsum(uses)
        first, last = order[end - uses], order[end - 1]
        pairs = np.column_stack([first // corners, np.where(uses == 2, last // corners, -1)])
        return cls(cells, facets, index.reshape(-1, corners), pairs, first % corners)

    @cached_property
    def exterior(self) -> Ints:
        """The facets on the boundary, in rising order."""
        return np.flatnonzero(self.facet_cells[:, 1] < 0)

    @cached_property
    def signs(self) -> Floats:
        """(cells, d + 1): +1 where the facet's normal points out of the cell, else -1."""
        first = self.facet_cells[self.cell_facets, 0] == np.arange(len(self.cells))[:, None]
        return np.where(first, 1.0, -1.0)

    @cached_property
    def parts(self) -> Ints:
        """(cells,) the number of each cell's part. Parts share no facet."""
        return components(self.facet_cells[self.facet_cells[:, 1] >= 0], len(self.cells))
