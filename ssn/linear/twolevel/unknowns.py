"""The Bernardi-Raugel coarse space: continuous P1 vectors, and one normal flux for each facet.

It holds the rigid motions and all that the penalty acts on. In the basis used here a facet's
mean normal velocity belongs to its flux unknown alone, so the penalty touches no vertex. The flux
through a curved slip wall depends on all the unknowns of some facets, so the space has those too.
"""

import numpy as np

from assembly.moments import Moments
from meshing import Mesh
from ssn.linear.fronts import joined
from vpcore.arrays import Bools, Ints


class CoarseUnknowns:
    """Their numbers, with those of the vertices first, and -1 for any that is absent."""

    def __init__(self, mesh: Mesh, moments: Moments, fixed: Bools) -> None:
        self._mesh, exterior, ties = mesh, mesh.topology.exterior, moments.ties
        self.twins = np.full(len(fixed), -1)  # the facet that copies each one across a period
        for twins in moments.data.twins:
            self.twins[exterior[twins.sources]] = exterior[twins.rows]
        modes, dim = moments.velocity.shape[1], mesh.dim
        free, self.block = ~fixed, modes * dim
        free[exterior] &= ~ties.dependent
        in_fluxes = abs(ties.matrix[:: self.block]).sum(axis=0).reshape(-1, self.block) > 0
        self.whole = np.zeros(len(fixed), bool)  # the facets that keep all of their unknowns
        self.whole[exterior] = (in_fluxes & np.tile(free[exterior], modes))[:, 1:].any(axis=1)
        self.following = free & ~self.whole[:, None]  # the directions that follow the vertices

        moves = np.zeros(len(mesh.points), bool)
        moves[mesh.facets[self.following.any(axis=1)]] = True
        moves[mesh.facets[fixed.all(axis=1)]] = False
        own = np.tile(free, modes) & (self.whole[:, None] | (np.arange(self.block) == 0))
        present = np.append(moves.repeat(dim), own)
        numbers = np.where(present, np.cumsum(present, dtype=np.int32) - 1, -1)
        self.at_vertices = numbers[: len(moves) * dim].reshape(-1, dim)  # (points, d)
        self.vertex_count = int(self.at_vertices.max()) + 1
        self.on_facets = numbers[len(moves) * dim :].reshape(own.shape)  # (facets, block)
        self._count = int(present.sum())

    def __len__(self) -> int:
        return self._count

    def fluxes(self, facets: Ints) -> Ints:
        """The unknown that some facets have besides those of their vertices, if they are plain."""
        return np.where(self.whole[facets], -1, self.on_facets[facets, 0])

    def spans(self, facets: Ints, of_facets: Ints) -> Ints:
        """Each unknown's run of cells in a dissection, from the runs of all facets that move."""
        corners = self._mesh.facets[facets]
        runs = of_facets.repeat(corners.shape[1], axis=0)
        at_vertices = joined(runs, corners.ravel(), len(self.at_vertices))
        on_vertices = at_vertices[np.nonzero(self.at_vertices >= 0)[0]]
        rows = np.nonzero(self.on_facets[np.sort(facets)] >= 0)[0]
        return np.vstack([on_vertices, of_facets[np.argsort(facets)][rows]])
