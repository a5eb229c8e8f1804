"""The blocks of the matrix by which the slip along rough bodies drags them."""

from dataclasses import dataclass

import numpy as np

from assembly.boundary.carried import Carried
from assembly.moments import Moments
from assembly.pattern import Pattern
from vpcore.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Dragged:
    """They couple each facet of such a body with the facets of its masters."""

    bodies: Carried
    rows: Ints  # (boundary facets,) their block rows
    pairs: Ints  # (n, 2): the block rows that are coupled so, and by no cell

    @classmethod
    def of(cls, moments: Moments, rows: Ints) -> "Dragged | None":
        """The couplings for facets with these block `rows`, if there are rough bodies."""
        data, bodies, topology = moments.data, moments.ties.bodies, moments.data.mesh.topology
        if bodies is None or not bodies.slipping:
            return None
        homes = bodies.masters // moments.velocity[0].size
        cells = topology.facet_cells[topology.exterior, 0]
        pairs = [
            (min(facet, home), max(facet, home))
            for body in data.bodies
            for home in np.intersect1d(homes, body.rows)
            for facet in body.rows[cells[body.rows] != cells[home]]
        ]
        own = rows[topology.exterior]
        return cls(bodies, own, own[np.array(sorted(set(pairs)), int).reshape(-1, 2)])

    def joined(self, cells: Ints) -> Ints:
        """The block rows of the cells' facets, and then each pair as if it were a cell."""
        padding = [(0, 0), (0, cells.shape[1] - 2)]
        return np.vstack([cells, np.pad(self.pairs, padding, constant_values=-1)])

    def add(self, stiffness: Floats, pattern: Pattern) -> None:
        """Complete upper blocks that hold the walls' `stiffness` as if the bodies stood still."""
        matrix, extra = pattern.matrix, self.bodies.couplings(stiffness)
        slots = pattern.slots[len(pattern.slots) - len(self.pairs) :]
        matrix.data[np.maximum(slots[:, 0, 1], slots[:, 1, 0])] = 0
        (row, i), (column, j) = (np.divmod(k, stiffness.shape[1]) for k in (extra.row, extra.col))
        row, column, count = self.rows[row], self.rows[column], len(matrix.indptr) - 1
        keys = np.arange(count).repeat(np.diff(matrix.indptr)) * count + matrix.indices
        upper = row <= column
        blocks = np.searchsorted(keys, row[upper] * count + column[upper])
        matrix.data[blocks, i[upper], j[upper]] += extra.data[upper]
