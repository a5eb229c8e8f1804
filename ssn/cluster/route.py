"""The condensed route on one rank's cells, with its sums taken over all ranks.

Every rank that has a cell at a facet keeps a copy of that facet's unknowns. Velocities agree on
all copies. Forces add up over the copies, so a velocity times a force can be summed rank by rank.
"""

import copy
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.data import Data
from assembly.laws import Law, at_points
from assembly.moments import Moments
from assembly.route import Values
from ssn.cluster.layout import Layout, shared
from ssn.cluster.library import collective, partition
from ssn.cluster.part import Part
from vpcore.arrays import Bools, Floats, Ints
from vpcore.ranks import Ranks


class Spread(Condensed):
    """A rank's share of the route on the whole mesh.

    Its `layout` begins with the `guests`: the other ranks' facets that its own are tied to. Then
    come its own rows. The first `shared` of all these are held by other ranks too.
    """

    def __init__(self, data: Data, spaces: Spaces, ranks: Ranks) -> None:
        self.ranks, self._data, self._moments = ranks, data, Moments(data, spaces.degree)
        with collective(ranks) as library:  # it frees what earlier solves have left
            library.garbage_cleanup(ranks.comm)
            library.garbage_cleanup(library.COMM_SELF)
        self.owners = partition(data.mesh, ranks).astype(np.int32)  # the rank of each cell
        self.part = Part.of(data, self.whole_moments, np.flatnonzero(self.owners == ranks.rank))
        super().__init__(self.part.data, spaces, moments=self.part.moments)
        corners = data.mesh.points[data.mesh.cells[:, 0]]
        self.extent = float(np.ptp(corners, axis=0).max()) + self.largest(self.widths)

    def reloaded(self, data: Data) -> "Spread":
        """The route for other loads and velocities on the whole mesh."""
        route = copy.copy(self)
        route._data, route._moments = data, self.whole_moments.reloaded(data)
        if "whole" in vars(self):
            route.whole = self.whole.reloaded(data)
        route.part = self.part.reloaded(data, route.whole_moments)
        route.data, route.moments = route.part.data, route.part.moments
        route._take_loads()
        return route

    def own(self, law: Law) -> Law:
        """A law on the whole mesh, at this rank's quadrature points."""
        count = len(self.spaces.rule.weights)
        return at_points(law, (self.part.cells[:, None] * count + np.arange(count)).ravel())

    @cached_property
    def whole(self) -> Condensed:
        """The route on the whole mesh. It takes as much memory as this one does on one rank."""
        return Condensed(self._data, self.spaces, self.whole_moments)

    @property
    def whole_data(self) -> Data:
        """The data on the whole mesh."""
        return self._data

    @property
    def whole_moments(self) -> Moments:
        """Their moments."""
        return self._moments

    def whole_fixed(self) -> Bools:
        """(facets, components): the directions that are fixed, on the whole mesh."""
        mesh = self._data.mesh
        fixed = np.zeros((len(mesh.facets), self.kinematics.count), bool)
        fixed[mesh.topology.exterior] = self.whole_moments.ties.fixed
        return fixed

    def in_step(self) -> AbstractContextManager[object]:
        """A stretch of calls to PETSc, which all ranks make together."""
        return collective(self.ranks)

    def total(self, values: Floats) -> float:
        """Add up values over all ranks, in an order that gives each the same sum."""
        return float(self.ranks.each(values.sum()).sum())

    def largest(self, values: Floats) -> float:
        """The largest of some values over all ranks, or 0 if that is larger."""
        return float(self.ranks.each(values.max(initial=0)).max())

    def sums(self, partial: Floats) -> Floats:
        """Add up an array of sums, each of which is over this rank's cells."""
        return self.ranks.sums(partial)

    def on_all_cells(self, values: Values) -> Values:
        """The values of all cells, from those of this rank's."""
        return self._joined(values, self.owners)

    def on_all_walls(self, values: Values) -> Values:
        """The values of all boundary facets, from those of this rank's."""
        topology = self._data.mesh.topology
        return self._joined(values, self.owners[topology.facet_cells[topology.exterior, 0]])

    def tied(self, velocity: Floats) -> Floats:
        """δū on all copies and on the dependent unknowns, from the owners' values of the others."""
        copies, padded = self.layout.copies, np.append(np.zeros(self._start), velocity)
        with collective(self.ranks):
            return self.followed(copies.of(copies.summed(padded * self._owned)))

    def untied(self, force: Floats) -> Floats:
        """The same forces, with all of each on the copy of the facet's owner."""
        copies, passed = self.layout.copies, self.passed_on(force)
        with collective(self.ranks):
            return (copies.of(copies.summed(passed)) * self._owned)[self._start :]

    def passed_on(self, force: Floats) -> Floats:
        """Tᵀ f on the layout's copies, for forces on this rank's own rows."""
        return super().passed_on(np.append(np.zeros(self._start), force))

    def followed(self, velocity: Floats) -> Floats:
        """T x on this rank's own rows, for a velocity on the layout's copies."""
        return super().followed(velocity)[self._start :]

    def _number_rows(self) -> None:
        """Number the part's own rows with the shared ones first, and tie them."""
        super()._number_rows()
        mesh, ties, block = self._data.mesh, self.whole_moments.ties, self.block
        exterior, unknowns = mesh.topology.exterior, np.arange(block)
        leaders = ties.matrix[(self.part.walls[:, None] * block + unknowns).ravel()].indices
        leaders = np.unique(leaders // block)
        guests = np.setdiff1d(exterior[leaders[~ties.fixed[leaders].all(axis=1)]], self.part.facets)
        with collective(self.ranks):
            own = self.part.facets[self.moving]
            alone = ~shared(self.ranks, np.append(guests, own), len(mesh.facets))[own]
            order = np.argsort(alone, kind="stable")
            self.moving, self.free = self.moving[order], self.free[order]
            names = np.append(guests, self.part.facets[self.moving])
            self.layout = Layout(self.ranks, names, len(mesh.facets), block, len(guests))
        self.rows[self.moving] = np.arange(len(order))
        self.guests, self.shared = len(guests), len(names) - int(alone.sum())
        self._start, self._owned = self.guests * block, self.layout.owned.repeat(block)
        if ties.any:
            rows = np.full(len(mesh.facets), -1)
            rows[names] = np.arange(len(names))
            places = np.where(rows[exterior, None] < 0, -1, rows[exterior, None] * block + unknowns)
            among = ties.among(places.ravel(), len(names) * block)
            tied = (among.diagonal() != 1).any() or among.nnz > among.shape[0]
            self.ties = among if tied else None

    def _joined(self, values: Values, owners: Ints) -> Values:
        """All rows of a table, of which each rank has those that it owns, in their order."""
        joined = np.empty((len(owners), *values.shape[1:]), values.dtype)
        joined[np.argsort(owners, kind="stable")] = np.concatenate(self.ranks.lists(values))
        return joined
