"""A problem's data, integrated against the bases of the unknowns that are solved for."""

import copy
from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange, orthonormal
from afw.quadrature import data_rule
from assembly.boundary.sliding import let_plugs_slide
from assembly.boundary.slivers import Slivers
from assembly.boundary.ties import Ties
from assembly.data import Data, Total
from vpcore.arrays import Floats, Ints, shrunk


@dataclass(frozen=True, eq=False)
class Load:
    """The work that some forces do on a unit of each unknown."""

    body_force: Floats  # (cells, nodes, solved components): ∫ f·v
    traction: Floats  # (boundary facets, modes, solved components): ∫ t·v̄, and the slivers' loads


class Moments:
    """The loads and the boundary velocity, for the element of one degree."""

    def __init__(self, data: Data, degree: int) -> None:
        mesh, kinematics, facet = data.mesh, data.kinematics, data_rule(data.mesh.dim - 1)
        self.data, self._degree = data, degree
        self.slivers = Slivers(data, degree)
        if kinematics.plane:
            let_plugs_slide(self.slivers)
        self.ties = Ties.of(data, self.slivers, degree)
        self.modes = orthonormal(mesh.dim - 1, degree + 1, facet.points)  # (points, modes)
        self._means = self.modes.T * facet.weights
        self._areas = mesh.areas[mesh.topology.exterior, None, None]
        # What a unit of each unknown moves, and the work of a unit force per area on it.
        self.speed = shrunk(kinematics.per_unknown(data.wall_points)[..., kinematics.solved])
        self.work = shrunk(self.speed * kinematics.weight(data.wall_points)[..., None])

        self.stretch = self.slivers.stretch
        self.slip, self.wall_areas = (shrunk(values) for values in self._slip_and_areas())
        self._take_loads()

    def reloaded(self, data: Data) -> "Moments":
        """The moments of other loads and velocities, under the same kinds of condition."""
        moments = copy.copy(self)
        moments.data = data
        moments._take_loads()
        return moments

    def flux(self, velocity: Floats) -> Floats:
        """(boundary facets,) what ū (facets, modes, components) carries through the true wall."""
        dim = self.data.mesh.dim
        flux = self._areas[:, 0, 0] * velocity[:, 0, 0]
        return flux + self.slivers.end_flux(velocity[..., :dim]) if self.slivers.any else flux

    def tractions(self, reactions: Floats) -> Floats:
        """(facets, points, components): the polynomial tractions whose moments are `reactions`."""
        work = self._areas * self.work
        mass = np.einsum("aq,fqi,qb->fiab", self._means, work, self.modes)
        on_axis = ~np.asarray(self.work.any(axis=(1, 2)))
        mass[on_axis] = np.eye(mass.shape[-1])
        modes = np.linalg.solve(mass, reactions.swapaxes(1, 2)[..., None])[..., 0]
        modes[on_axis] = 0
        return self.modes @ modes.swapaxes(1, 2)

    def _slip_and_areas(self) -> tuple[Floats, Floats]:
        """The slip for a unit of each unknown of ū, and the area that its drag acts on.

        They are (facets, points, directions, solved components) and (facets, points).
        A linear friction takes the speed on the facets, unless all true walls count.
        """
        data, kinematics, dim = self.data, self.data.kinematics, self.data.mesh.dim
        slip = (
            np.eye(kinematics.components) * kinematics.per_unknown(data.wall_points)[..., None, :]
        )
        areas = data.wall_weights * self.stretch
        lifted = data.curved & data.slip & ~data.rough & (data.nonlinear | data.true_walls)
        if len(rows := np.flatnonzero(lifted)):
            points, turned = self.slivers.on_true_wall(rows)
            slip[rows, :, 1:dim] = turned @ slip[rows, :, 1:dim]
            widening = kinematics.arm(points) / kinematics.arm(data.wall_points[rows])
            slip[rows, :, dim:] *= widening[..., None, None]
            areas[rows] *= widening
        return slip[:, :, kinematics.solved, kinematics.solved][
            :, :, int(kinematics.plane) :
        ], areas

    def _take_loads(self) -> None:
        self.load = self._integrate(self.data)
        self.totals = [self._integrate(total) for total in self.data.totals]
        self.outlets = [self._integrate(self._unit_pressure(o.rows)) for o in self.data.outlets]
        self.velocity = self._boundary_velocity()  # (boundary facets, modes, solved components)

    def _unit_pressure(self, rows: Ints) -> Total:
        traction = np.zeros_like(self.data.traction)
        traction[rows, :, 0] = -1
        return Total(0.0, traction)

    def _integrate(self, forces: Data | Total) -> Load:
        mesh, kinematics = self.data.mesh, self.data.kinematics
        cell, solved = data_rule(mesh.dim), kinematics.solved
        tests = lagrange(mesh.dim, self._degree).values(cell.points).T * cell.weights
        inside = np.zeros((len(mesh.cells), len(tests), kinematics.count))
        if forces.body_force is not None and forces.body_force.any():
            force = forces.body_force[..., solved]
            if kinematics.round:
                points = mesh.maps(cell.points)
                work = kinematics.per_unknown(points) * kinematics.weight(points)[..., None]
                force = force * work[..., solved]
            inside = mesh.volumes[:, None, None] * (tests @ force)

        traction, dim = forces.traction.copy(), mesh.dim
        weight = np.zeros_like(traction) if forces.wall_force is None else forces.wall_force
        traction[..., dim:] += self.slivers.heights[..., None] * weight[..., dim:]
        on_bodies = self.data.on_bodies[:, None, None]
        if bodies := self.ties.bodies:  # they take their load and their slivers' weight as a whole
            whole = on_bodies * (forces.traction + self.slivers.heights[..., None] * weight)
            traction -= on_bodies * forces.traction
        on_facets = self._on_facets(traction)
        if kinematics.plane and self.slivers.any:
            normal = traction[..., 0] @ self._means.T
            on_facets[..., :dim] += self.slivers.loads(weight[..., :dim], normal)
        if bodies:  # so what is left on their facets works only on the slip past them
            on_facets += bodies.on_masters(self._on_facets(whole) - on_facets)
        return Load(shrunk(inside), on_facets)

    def _on_facets(self, traction: Floats) -> Floats:
        solved = self.data.kinematics.solved
        return self._areas * (self._means @ (traction[..., solved] * self.work))

    def _boundary_velocity(self) -> Floats:
        """The L2 projection of the data. In a closed part it lets out exactly what it lets in."""
        data, given = self.data, self.data.velocity[..., self.data.kinematics.solved]
        unknowns = np.divide(given, self.speed, out=np.zeros_like(given), where=self.speed > 0)
        velocity = self._means @ unknowns
        if data.kinematics.plane and self.slivers.any:  # the slivers widen inlets and outlets
            parts, scaling = data.boundary_parts, np.zeros_like(velocity)
            scaling[:, 0, 0] = np.abs(velocity[:, 0, 0])
            net = np.bincount(parts, self.flux(self._tied(velocity)))
            crossing = np.bincount(parts, self.flux(self._tied(scaling)))
            share = net / np.where(data.closed & (crossing > 0), crossing, np.inf)
            velocity -= share[parts, None, None] * scaling
        return self._tied(velocity)

    def _tied(self, velocity: Floats) -> Floats:
        """A rough wall may move, and then only the slip along it is tied. So may a body's."""
        of_walls = np.where((self.data.rough | self.data.on_bodies)[:, None, None], velocity, 0.0)
        return of_walls + self.ties.apply(velocity - of_walls)
