"""Where a term acts: quadrature points, at each of which the unknowns give a rate."""

from dataclasses import dataclass

import numpy as np

from assembly.boundary.carried import Carried
from assembly.moments import Moments
from assembly.state import State
from vpcore.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Site:
    """The quadrature points of the cells. Their rate is the strain rate θ."""

    weights: Floats  # (points,)
    cells: Ints  # (points,) the cell that each lies in, or beside

    @property
    def in_cells(self) -> bool:
        """Whether these are the cells' own points, and not those of some other kind of site."""
        return type(self) is Site

    def rate(self, state: State) -> Floats:
        """(points, entries): the rate of an iterate."""
        return self.change(state)

    def change(self, step: State) -> Floats:
        """(points, entries): by how much a step changes the rate."""
        return step.strain


@dataclass(frozen=True, eq=False)
class MotionSite(Site):
    """One point of unit weight for each cell. Its rate is all of the cell's unknowns."""

    places: Ints  # (cells, unknowns) in a state's motion

    def change(self, step: State) -> Floats:
        """(cells, unknowns): by how much a step changes them."""
        return step.motion.take(self.places)


@dataclass(frozen=True, eq=False)
class WallSite(Site):
    """The quadrature points of some boundary facets. Their rate is the slip along the wall."""

    rows: Ints  # (facets,) among the boundary facets
    matrix: Floats  # (facets, points, entries, unknowns): the rate for a unit of each unknown of ū
    velocity: Floats  # (facets, unknowns): the wall's own ū
    bodies: Carried | None = None  # those that the fluid slips along

    @classmethod
    def on(cls, moments: Moments, rows: Ints, per_slip: Floats | float = 1.0) -> "WallSite":
        """The site on the facets `rows`, whose rate is their slip times `per_slip` (facets, 1)."""
        data, topology = moments.data, moments.data.mesh.topology
        slip = moments.slip[rows] * np.expand_dims(per_slip, (-1, -2))
        matrix = np.einsum("fqei,qa->fqeai", slip, moments.modes)
        unknowns = moments.modes.shape[1] * data.kinematics.count
        return cls(
            weights=moments.wall_areas[rows].ravel(),
            cells=topology.facet_cells[topology.exterior[rows], 0].repeat(len(moments.modes)),
            rows=rows,
            matrix=matrix.reshape(*matrix.shape[:3], unknowns),
            velocity=moments.velocity[rows].reshape(len(rows), unknowns),
            bodies=moments.ties.bodies if data.on_bodies[rows].any() else None,
        )

    def rate(self, state: State) -> Floats:
        """(points, entries): the rate of an iterate, past a wall that may move itself."""
        return self._rate_of(self._past_bodies(state.wall)[self.rows] - self.velocity)

    def change(self, step: State) -> Floats:
        """(points, entries): by how much a step changes the rate."""
        return self._rate_of(self._past_bodies(step.wall)[self.rows])

    def forces(self, stress: Floats) -> Floats:
        """(facets, unknowns): the forces on ū of a stress (points, entries)."""
        weighted = (self.weights[:, None] * stress).reshape(self.matrix.shape[:3])
        return np.einsum("fqea,fqe->fa", self.matrix, weighted)

    def stiffness(self, tangent: Floats) -> Floats:
        """(facets, unknowns, unknowns): their derivative, for a tangent at each point."""
        weighted = self.weights[:, None, None] * tangent
        weighted = weighted.reshape(*self.matrix.shape[:3], tangent.shape[2])
        return (self.matrix.swapaxes(2, 3) @ weighted @ self.matrix).sum(axis=1)

    def _past_bodies(self, velocity: Floats) -> Floats:
        return velocity if self.bodies is None else self.bodies.past(velocity)

    def _rate_of(self, velocity: Floats) -> Floats:
        return np.einsum("fqea,fa->fqe", self.matrix, velocity).reshape(-1, self.matrix.shape[2])


class LayerSite(WallSite):
    """The same points, whose rate is the strain of a thin layer that takes up the slip."""
