"""The momentum of the fluid that enters through an open end.

A pressure does not fix the profile that convection carries in: any parallel flow nearly balances,
and a jet can feed itself. In a real pipe the fluid arrives developed, as it does in the same flow
without convection. Let r be that flow's velocity on an end, and s r its multiple that is nearest to
u. The fluid arrives with a = s r where that points inward, and from rest elsewhere. With its own
speed of entry |u·n|₋, it meets the force

    ½ ρ (|u·n|₋ + |a·n|) (u - a).

This is Bernoulli's pressure, and zero in a developed flow.
"""

from dataclasses import dataclass

import numpy as np

from assembly.inertia.velocities import Velocities
from assembly.route import Route
from vpcore.arrays import Floats, Ints

_LEAST_ENTRY = 0.05  # of the top speed of exit: what enters more slowly may be the mesh's error


def enters(velocity: Floats) -> bool:
    """Whether a velocity on the open ends brings any fluid in."""
    return bool(-velocity[..., 0].min() > _LEAST_ENTRY * velocity[..., 0].max())


@dataclass(frozen=True, eq=False)
class Entering:
    """That force, linearised: a matrix for each facet, and one of rank one for each end."""

    route: Route
    cells: Ints  # (facets,)
    ends: Ints  # (facets,)
    matrices: Floats  # (facets, size, size), for a fixed s
    by_multiple: Floats  # (facets, size): the forces of a unit of s
    multiple: Floats  # (facets, size): each unknown's share in s
    count: int  # of the ends

    def multiples(self, unknowns: Floats) -> Floats:
        """Each end's s, for the cells' unknowns."""
        shares = np.einsum("fa,fa->f", self.multiple, unknowns[self.cells])
        return self.route.sums(np.bincount(self.ends, shares, self.count).astype(float))

    def add_times(self, step: Floats, forces: Floats) -> None:
        """Add the forces of a step to those on the cells' unknowns."""
        own = np.einsum("fab,fb->fa", self.matrices, step[self.cells])
        np.add.at(
            forces, self.cells, own + self.by_multiple * self.multiples(step)[self.ends, None]
        )

    def add_matrices(self, cells: Ints, matrices: Floats) -> None:
        """Add the facets' matrices to those of some cells."""
        places, facets = np.nonzero(cells[:, None] == self.cells)
        np.add.at(matrices[..., : self.matrices.shape[2]], places, self.matrices[facets])

    def loads(self) -> dict[int, Floats]:
        """For each end where fluid arrives, the forces (cells, size) of a unit of its s."""
        loads: dict[int, Floats] = {}
        arriving = np.bincount(self.ends, self.by_multiple.any(axis=1), self.count).astype(float)
        for end in np.flatnonzero(self.route.sums(arriving)).tolist():
            loads[end] = np.zeros((len(self.route.volumes), self.multiple.shape[1]))
            np.add.at(loads[end], self.cells[self.ends == end], self.by_multiple[self.ends == end])
        return loads


class OpenEnds:
    """The boundary facets that fluid may cross freely."""

    def __init__(self, route: Route, velocities: Velocities) -> None:
        topology, self._route = route.mesh.topology, route
        self._rows = np.flatnonzero(route.data.ends)
        self._ends, facets = route.data.ends[self._rows] - 1, topology.exterior[self._rows]
        self._count = int(route.largest(route.data.ends.astype(float)))
        self._cells = topology.facet_cells[facets, 0]
        self._speeds, self._areas = velocities.on_sides(self._cells, topology.facet_sides[facets])

    def velocity(self, unknowns: Floats) -> Floats:
        """(boundary facets, points, components) in the outward frames, and zero off the ends."""
        velocity = np.zeros((len(self._route.data.ends), *self._speeds.shape[1:3]))
        velocity[self._rows] = np.einsum("fqia,fa->fqi", self._speeds, unknowns[self._cells])
        return velocity

    def linearised(
        self, unknowns: Floats, density: Floats, arriving: Floats, newton: bool
    ) -> Entering:
        """Newton's tangent, or Picard's, whose product with these unknowns is the force."""
        u, r, speeds = self.velocity(unknowns)[self._rows], arriving[self._rows], self._speeds
        squares = self._by_end(r * r)
        squares[squares == 0] = np.inf  # nothing arrives there
        weights = self._areas / squares[:, None]
        multiple = np.einsum("fq,fqi,fqia->fa", weights, r, speeds)
        s = (self._by_end(r * u) / squares)[:, None, None]

        r = np.where(s * r[..., :1] < 0, r, 0)
        half = density[self._cells, None] * self._areas / 2
        flux = half * (np.maximum(-u[..., 0], 0) - (s * r)[..., 0])
        by_unknown, by_multiple = flux[..., None, None] * speeds, -flux[..., None] * r
        if newton:
            gained = half[..., None] * (u - s * r)
            by_unknown -= (gained * (u[..., :1] < 0))[..., None] * speeds[:, :, :1]
            by_multiple -= gained * r[..., :1]
        matrices = np.einsum("fqia,fqib->fab", speeds, by_unknown)
        forces = np.einsum("fqia,fqi->fa", speeds, by_multiple)
        return Entering(
            self._route, self._cells, self._ends, matrices, forces, multiple, self._count
        )

    def _by_end(self, products: Floats) -> Floats:
        """(facets,) the integral over each facet's whole end."""
        own = np.bincount(self._ends, np.einsum("fq,fqi->f", self._areas, products), self._count)
        return self._route.sums(own.astype(float))[self._ends]
