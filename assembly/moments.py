"""A problem's data, integrated against the bases of the unknowns that are solved for."""

from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange, orthonormal
from afw.quadrature import data_rule
from assembly.boundary.sliding import let_plugs_slide
from assembly.boundary.slivers import Slivers
from assembly.boundary.ties import Ties
from assembly.data import Data, Total
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Load:
    """The work that some forces do on a unit of each unknown."""

    body_force: Floats  # (cells, nodes, solved components): ∫ f·v
    traction: Floats  # (boundary facets, modes, solved components): ∫ t·v̄, and the slivers' loads


class Moments:
    """The loads, the boundary velocity and the friction, for the element of one degree."""

    def __init__(self, data: Data, degree: int) -> None:
        mesh, kinematics, facet = data.mesh, data.kinematics, data_rule(data.mesh.dim - 1)
        self._data, self._degree, self._solved = data, degree, kinematics.solved
        self.slivers = Slivers(data, degree)
        if kinematics.plane:
            let_plugs_slide(self.slivers)
        self.ties = Ties.of(data, self.slivers, degree)
        self.modes = orthonormal(mesh.dim - 1, degree + 1, facet.points)  # (points, modes)
        self._means = self.modes.T * facet.weights
        self._areas = mesh.areas[mesh.topology.exterior, None, None]
        # What a unit of each unknown moves, and the work of a unit force per area on it.
        self.speed = kinematics.per_unknown(points := data.wall_points)[..., self._solved]
        self.work = self.speed * kinematics.weight(points)[..., None]

        self.load = self._integrate(data)
        self.totals = [self._integrate(total) for total in data.totals]
        self.velocity = self._boundary_velocity()  # (boundary facets, modes, solved components)
        rubbing = (data.friction * self.slivers.stretch)[..., None] * self.work * self.speed
        rubbing = self._areas * rubbing * ~self.ties.fixed[:, None]
        by_component = np.einsum("aq,fqi,qb->faib", self._means, rubbing, self.modes, optimize=True)
        size = self.velocity[0].size
        # (boundary facets, modes * components, modes * components): ∫ friction ū·v̄
        self.friction = (by_component[..., None] * np.eye(kinematics.count)[:, None]).reshape(
            -1, size, size
        )

    def drag(self, velocity: Floats) -> Floats:
        """∫ friction ū·v̄ for boundary velocities ū. Both are (boundary facets, unknowns)."""
        return np.einsum("fab,fb->fa", self.friction, velocity)

    def flux(self, velocity: Floats) -> Floats:
        """(boundary facets,) what ū (facets, modes, components) carries through the true wall."""
        dim = self._data.mesh.dim
        flux = self._areas[:, 0, 0] * velocity[:, 0, 0]
        return flux + self.slivers.end_flux(velocity[..., :dim]) if self.slivers.any else flux

    def tractions(self, reactions: Floats) -> Floats:
        """(facets, points, components): the polynomial tractions whose moments are `reactions`."""
        mass = np.einsum(
            "aq,fqi,qb->fiab", self._means, self._areas * self.work, self.modes, optimize=True
        )
        on_axis = ~np.asarray(self.work.any(axis=(1, 2)))
        mass[on_axis] = np.eye(mass.shape[-1])
        modes = np.linalg.solve(mass, reactions.swapaxes(1, 2)[..., None])[..., 0]
        return self.modes @ modes.swapaxes(1, 2) * ~on_axis[:, None, None]

    def _integrate(self, forces: Data | Total) -> Load:
        mesh, kinematics, solved = self._data.mesh, self._data.kinematics, self._solved
        cell = data_rule(mesh.dim)
        tests = lagrange(mesh.dim, self._degree).values(cell.points).T * cell.weights
        inside = np.zeros((len(mesh.cells), len(tests), kinematics.count))
        if forces.body_force is not None:
            force = forces.body_force[..., solved]
            if kinematics.round:
                points = mesh.maps(cell.points)
                force = (
                    force
                    * (kinematics.per_unknown(points) * kinematics.weight(points)[..., None])[
                        ..., solved
                    ]
                )
            inside = mesh.volumes[:, None, None] * (tests @ force)

        traction, dim = forces.traction.copy(), mesh.dim
        weight = 0 * traction if forces.wall_force is None else forces.wall_force
        traction[..., dim:] += self.slivers.heights[..., None] * weight[..., dim:]
        on_facets = self._areas * (self._means @ (traction[..., solved] * self.work))
        if kinematics.plane and self.slivers.any:
            normal = traction[..., 0] @ self._means.T
            on_facets[..., :dim] += self.slivers.loads(weight[..., :dim], normal)
        return Load(inside, on_facets)

    def _boundary_velocity(self) -> Floats:
        """The L2 projection of the data. In a closed part it lets out exactly what it lets in."""
        data, given = self._data, self._data.velocity[..., self._solved]
        unknowns = np.divide(given, self.speed, out=np.zeros_like(given), where=self.speed > 0)
        velocity = self._means @ unknowns
        if data.kinematics.plane and self.slivers.any:  # the slivers widen inlets and outlets
            parts, scaling = data.boundary_parts, np.zeros_like(velocity)
            scaling[:, 0, 0] = np.abs(velocity[:, 0, 0])
            net, crossing = (
                np.bincount(parts, self.flux(self._tied(v))) for v in (velocity, scaling)
            )
            velocity -= (data.closed * net / np.where(crossing > 0, crossing, np.inf))[
                parts, None, None
            ] * scaling
        return self._tied(velocity)

    def _tied(self, velocity: Floats) -> Floats:
        """A rough wall may move, and then only the slip along it is tied."""
        of_walls = velocity * self._data.rough[:, None, None]
        return of_walls + self.ties.apply(velocity - of_walls)
