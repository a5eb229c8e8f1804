"""The flow through a surface that is not steady yet, and the step in its heights that stops it.

Raising the surface by η lays a thin layer on it. The layer carries the flow u η along the surface,
and its weight drives a flow in the fluid below. So the flow through the surface changes by

    -∂(u η)/∂s + the response to the load η f.

The layer's own stress is left out, which slows the iteration, but does not change its end.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from afw.quadrature import data_rule
from assembly.route import Route
from assembly.state import State
from meshing.shapes.outline import Points
from ssn.solver import Solver
from viscoplastic.surfaces.plane import along, as_points
from viscoplastic.surfaces.steady.spines import Spines
from vpcore.arrays import Floats

_DAMPING = 1e-3  # of the usual rate: it keeps a surface in place where nothing decides its shape


@dataclass(frozen=True, eq=False)
class Leaks:
    """A flow on a mesh that the spines have moved. The edges are those of its surface."""

    spines: Spines
    route: Route
    state: State

    def weight_response(self, solver: Solver) -> Floats:
        """(edges, 2, spines): the flow through the edges' ends that each spine's layer drives."""
        spines, data, loads = self.spines, self.route.data, self._layer_loads
        response = np.zeros((len(spines.rows), 2, spines.count))
        if not loads.any():
            return response
        unloaded, rises = data.at_rest(), spines.rises(data.mesh)
        for spine in range(spines.count):
            own = rises * (spines.movers[spines.edges] == spine)
            traction = np.zeros_like(data.traction)
            traction[spines.rows] = loads * np.einsum("ea,eaq->eq", own, self._hats)[..., None]
            flow = solver.response(replace(unloaded, traction=traction))
            response[..., spine] = self._through(flow.state)
        return response

    def upwinding(self, response: Floats) -> Floats:
        """(edges,) from -1 to 1: how much the flow along each edge outweighs that `response`."""
        edges, movers = np.arange(len(response))[:, None], self.spines.movers[self.spines.edges]
        levelling = np.abs(response[edges, [0, 1], movers] * (movers >= 0)).sum(axis=1)
        points = as_points(self.route.mesh.points)
        spans = np.diff(points[self.spines.edges])[:, 0]
        carried = along(self._transport, spans / np.abs(spans))
        return np.asarray(carried / (np.abs(carried) + levelling + 1e-300))

    def step(self, response: Floats, upwinding: Floats, missing: float | None) -> Floats:
        """(spines,) Newton's step, which adds what is `missing` of a known volume."""
        spines, count = self.spines, self.spines.count
        movers, change = spines.movers[spines.edges], response.copy()
        carried = along(spines.shifts, -1j * self._at_points(self._transport))[spines.edges]
        for end, sign in ((0, 1), (1, -1)):
            own = np.flatnonzero(movers[:, end] >= 0)
            change[own, :, movers[own, end]] += sign * carried[own, end, None] / 2
        matrix, leaks = (self._tested(v, upwinding) for v in (change, self._through(self.state)))
        areas = np.einsum("eaq,eq->ea", self._hats, self.route.data.wall_weights[spines.rows])
        growth = (areas * spines.rises(self.route.mesh))[movers >= 0]
        growth = np.bincount(movers[movers >= 0], growth, count)
        rate = _DAMPING * np.abs(np.diag(matrix)).sum() / (count * growth.sum())
        if not rate:
            return np.zeros(count)
        matrix = np.diag(rate * growth) - matrix
        if missing is None:
            return np.asarray(np.linalg.solve(matrix, leaks))
        bordered = np.block([[matrix, -rate * growth[:, None]], [rate * growth, 0]])
        return np.asarray(np.linalg.solve(bordered, np.append(leaks, rate * missing))[:-1])

    def _tested(self, through: Floats, upwinding: Floats) -> Floats:
        """(spines, ...): each spine's sum of flows (edges, 2, ...), with more from upstream."""
        passed = np.einsum("e,a,eb...->ea...", upwinding, [-0.5, 0.5], through)
        sums = np.zeros((self.spines.count + 1, *through.shape[2:]))
        np.add.at(sums, self.spines.owners[self.spines.edges], through + passed)
        return sums[:-1]

    @cached_property
    def _hats(self) -> Floats:
        """(edges, 2, points): the linear function of each end, at the points of the data."""
        shares = data_rule(1).points[:, 0]
        forward = self.spines.edges[:, :1] == self.route.mesh.surface.facets[self.spines.rows, :1]
        shares = np.where(forward, shares, 1 - shares)
        return np.stack([1 - shares, shares], axis=1)

    def _velocity(self, state: State) -> Floats:
        """(edges, points, solved components), in each edge's frame."""
        moments, rows = self.route.moments, self.spines.rows
        modes = state.wall.reshape(moments.velocity.shape)[rows]
        return np.asarray(moments.modes @ modes * moments.speed[rows])

    def _through(self, state: State) -> Floats:
        """(edges, 2): the flow through each edge, shared between its ends."""
        flux = self._velocity(state)[..., 0] * self.route.data.wall_weights[self.spines.rows]
        return np.asarray(np.einsum("eaq,eq->ea", self._hats, flux))

    @cached_property
    def _transport(self) -> Points:
        """(edges,) the mean velocity, about an axis times the length of the circle."""
        mesh, rows = self.route.mesh, self.spines.rows
        facets, weights = mesh.topology.exterior[rows], self.route.data.wall_weights[rows]
        in_frames = np.einsum("eq,eqi->ei", weights, self._velocity(self.state)[..., :2])
        return np.asarray((in_frames * as_points(mesh.frames[facets])).sum(1) / mesh.areas[facets])

    def _at_points(self, values: Points) -> Points:
        """(points,) the mean of values on the edges beside each point that a spine moves."""
        movers = self.spines.movers[self.spines.edges] + 1
        sums = np.zeros(self.spines.count + 1, complex)
        np.add.at(sums, movers, values[:, None])
        means = sums / np.bincount(movers.ravel(), minlength=len(sums)).clip(1)
        return np.asarray(means[self.spines.movers + 1])

    @cached_property
    def _layer_loads(self) -> Floats:
        """(edges, points, components): the force per volume, a swirl's included, in the frames."""
        data, kinematics, rows = self.route.data, self.route.kinematics, self.spines.rows
        facets, points = data.mesh.topology.exterior[rows], data.wall_points[rows]
        cells = data.mesh.topology.facet_cells[facets, 0]
        force = data.body_force[cells].mean(axis=1, keepdims=True).repeat(points.shape[1], axis=1)
        if kinematics.radial is not None and kinematics.third and data.density is not None:
            swirl, radii = self._velocity(self.state)[..., 2], points[..., kinematics.radial]
            force[..., kinematics.radial] += data.density[cells, None] * swirl**2 / radii
        return np.asarray(force @ kinematics.frames(data.mesh.frames[facets]).swapaxes(1, 2))
