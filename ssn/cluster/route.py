"""The condensed route on one rank's cells, with its sums taken over all ranks.

Every rank that has a cell at a facet keeps a copy of that facet's unknowns. Velocities agree on
all copies. Forces add up over the copies, so a velocity times a force can be summed rank by rank.
"""

import copy
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.data import Data
from assembly.laws import Law, at_points
from assembly.route import Route
from assembly.state import State
from ssn.cluster.library import collective, distributed, partition
from ssn.cluster.part import Part
from vpcore.arrays import Floats, Ints
from vpcore.ranks import Ranks


class Spread(Condensed):
    """A rank's share of the route `serial`, which itself never assembles a matrix."""

    def __init__(self, data: Data, spaces: Spaces, ranks: Ranks) -> None:
        self.ranks, self.serial = ranks, Condensed(data, spaces)
        self._owners = partition(data.mesh, ranks)
        self._part = Part.of(data, self.serial.moments, np.flatnonzero(self._owners == ranks.rank))
        # A facet belongs to the rank of its first cell, and PETSc numbers them rank by rank.
        self.facet_owners = self._owners[data.mesh.topology.facet_cells[:, 0]]
        self.order = np.argsort(self.facet_owners[self.serial.moving], kind="stable")
        self.numbers = np.append(np.argsort(self.order), -1)[self.serial.rows]  # by whole facet
        self.own_facets = self.serial.moving[self.order]
        self.own_facets = self.own_facets[self.facet_owners[self.own_facets] == ranks.rank]
        self.tie_matrix: Any = None
        super().__init__(self._part.data, spaces, moments=self._part.moments)
        self.extent = self.serial.extent

    def reloaded(self, data: Data) -> "Spread":
        """The route for other loads and velocities on the whole mesh."""
        route = copy.copy(self)
        route.serial = self.serial.reloaded(data)
        part = Part.of(data, route.serial.moments, self._part.cells)
        route.data, route.moments = part.data, part.moments
        route._take_loads()
        return route

    def own(self, law: Law) -> Law:
        """A law on the whole mesh, at this rank's quadrature points."""
        return at_points(law, self.serial.points_of(self._part.cells))

    @property
    def whole(self) -> Route:
        """The route on the whole mesh."""
        return self.serial

    def total(self, values: Floats) -> float:
        """Add up values over all ranks, in an order that gives each the same sum."""
        return float(self.ranks.each(values.sum()).sum())

    def largest(self, values: Floats) -> float:
        """The largest of some values over all ranks, or 0 if that is larger."""
        return float(self.ranks.each(values.max(initial=0)).max())

    def sums(self, partial: Floats) -> Floats:
        """Add up an array of sums, each of which is over this rank's cells."""
        return self.ranks.sums(partial)

    def gathered(self, values: Floats) -> Floats:
        """The values at all quadrature points, from those at this rank's."""
        return self._by_cells(self.by_cell(values)).reshape(-1, *values.shape[1:])

    def gathered_state(self, state: State) -> State:
        """The state on the whole mesh."""
        trace, interior = self.split(state.motion)
        mine = self.facet_owners[self._part.facets] == self.ranks.rank
        motion = [self._joined(trace[mine], self.facet_owners), self._by_cells(interior)]
        flat = np.concatenate([part.ravel() for part in motion])
        wall = self.serial.split(flat)[0][self.serial.mesh.topology.exterior]
        return State(self.gathered(state.strain), wall, flat, self._by_cells(state.reaction))

    def tied(self, velocity: Floats) -> Floats:
        """δū on all copies and on the dependent unknowns, from the owners' values of the others."""
        with collective(self.ranks):
            self._sum(velocity * self._owned, self._vector)
            return self.scattered(self._vector)

    def untied(self, force: Floats) -> Floats:
        """The same forces, with all of each on the copy of the facet's owner."""
        with collective(self.ranks):
            self._scatter(self.assembled(force), self._local)
            return self._local.array * self._owned

    def assembled(self, force: Floats) -> Any:
        """The PETSc vector Tᵀ f of the forces on all copies. It is collective."""
        self._sum(force, vector := self._vector.duplicate())
        if self.tie_matrix is not None:
            self.tie_matrix.multTranspose(vector.copy(), vector)
        return vector

    def scattered(self, vector: Any) -> Floats:
        """This rank's copies of the velocity T x, from a PETSc vector x. It is collective."""
        self._scatter(vector if self.tie_matrix is None else self.tie_matrix * vector, self._local)
        return self._local.array.copy()

    def _number_rows(self) -> None:
        """Number the part's own rows, and tell PETSc which of its unknowns they are."""
        super()._number_rows()
        facets, block = self._part.facets[self.moving], self.block
        self.block_numbers = self.numbers[facets]
        self._owned = (self.facet_owners[facets] == self.ranks.rank).repeat(block)
        ties, size = self._own_ties(), len(self.own_facets) * block
        with collective(self.ranks) as library:
            self._vector = library.Vec().createMPI((size, None), bsize=block, comm=self.ranks.comm)
            self._local = library.Vec().createSeq(len(facets) * block, comm=library.COMM_SELF)
            places = library.IS().createBlock(
                block, self.block_numbers.astype(library.IntType), comm=library.COMM_SELF
            )
            self._scatter = library.Scatter().create(self._vector, places, self._local, None)
            if ties is not None:
                self.tie_matrix = distributed(library, self.ranks, ties, size)

    def _own_ties(self) -> csr_array | None:
        """This rank's rows of T. Tiny entries keep a place for the dependent unknowns' diagonal."""
        ties, inside = self.serial.ties, np.arange(self.block)
        if ties is None:
            return None
        rows = (self.serial.rows[self.own_facets, None] * self.block + inside).ravel()
        columns = (self.order[:, None] * self.block + inside).ravel()
        self.dependent = ties.diagonal()[rows] == 0
        return csr_array(ties + diags_array(1e-300 * (ties.diagonal() == 0)))[rows][:, columns]

    def _sum(self, copies: Floats, vector: Any) -> None:
        self._local.array[:] = copies
        vector.zeroEntries()
        self._scatter(self._local, vector, addv=True, mode=True)

    def _by_cells(self, values: Floats) -> Floats:
        return self._joined(values, self._owners)

    def _joined(self, values: Floats, owners: Ints) -> Floats:
        """All rows of a table, of which each rank has those that it owns, in their order."""
        joined = np.empty((len(owners), *values.shape[1:]))
        with collective(self.ranks) as library:
            own = library.Vec().createWithArray(
                np.ascontiguousarray(values).ravel(), (values.size, None), comm=self.ranks.comm
            )
            scatter, every = library.Scatter.toAll(own)
            scatter(own, every)
            joined[np.argsort(owners, kind="stable")] = every.array_r.reshape(joined.shape)
            for used in (scatter, every, own):
                used.destroy()
        return joined
