"""The lines along which the points of a steady surface may move, and the mesh that follows them."""

import math
from dataclasses import dataclass

import numpy as np

from assembly.data import Data
from meshing import Mesh
from meshing.shapes.outline import Points, as_pairs
from viscoplastic.surfaces.meshes import bent, qualities
from viscoplastic.surfaces.plane import along, as_points, boundary_edges, rings_of
from viscoplastic.surfaces.walls import LIP_TURN
from vpcore.arrays import Bools, Floats, Ints

_STRAIGHT = 1e-6  # radians


@dataclass(frozen=True, eq=False)
class Spines:
    """Each point of the surface that is not held has a spine, and a height along it."""

    mesh: Mesh  # at the heights 0
    rows: Ints  # (edges,) the boundary facets of the surface
    edges: Ints  # (edges, 2) their vertices, in the order that has the fluid on the left
    owners: Ints  # (points,) the spine that takes the flow through the surface there, or -1
    movers: Ints  # (points,) the spine that moves each point of the boundary, or -1
    shifts: Points  # (points,) by how much, for a unit of its height

    @classmethod
    def of(cls, data: Data, free: Bools, sliding: Bools) -> "Spines":
        """The spines of the boundary facets that are `free`.

        An end of the surface moves along a slip wall, a periodic side, the axis, and any facet that
        is marked as `sliding`. Elsewhere it is held, and so it is at a lip.
        """
        mesh, edges = data.mesh, boundary_edges(data.mesh)
        points = as_points(mesh.points)
        spans = points[edges[:, 1]] - points[edges[:, 0]]
        tangents, count = spans / np.abs(spans), len(points)
        sliding = sliding | data.slip | data.paired | ~data.kinematics.arm(data.wall_points).any(1)
        owners, movers, shifts = np.full(count, -1), np.full(count, -1), np.zeros(count, complex)
        np.add.at(shifts, edges[free], -1j * tangents[free, None])
        shifts /= np.maximum(np.abs(shifts), 1e-300)
        own = np.unique(edges[free])
        owners[own] = movers[own] = own
        for ring in rings_of(mesh):
            for way, order in ((1, ring), (-1, ring[::-1])):  # from the surface on to a wall
                near, far = edges[:, ::way].T
                for place in np.flatnonzero(free[np.roll(order, 1)] & ~free[order]):
                    ahead = np.roll(order, -place)
                    last, wall, end = ahead[-1], ahead[0], near[ahead[0]]
                    turn = way * np.angle(tangents[wall] / tangents[last])
                    if not sliding[wall] or not LIP_TURN < turn < math.pi - LIP_TURN:
                        owners[end], movers[end] = near[last], -1
                        continue
                    bends = np.abs(np.angle(tangents[ahead] / tangents[wall])) > _STRAIGHT
                    beside = near[ahead[: bends.argmax()]]
                    reach = abs(points[far[ahead[bends.argmax() - 1]]] - points[end])
                    # The spines nearby turn towards the wall's direction, or they would cross it.
                    chain = near[ahead[::-1][: free[ahead[::-1]].argmin()]][:-1]
                    spine = -way * tangents[wall]
                    shares = (1 - np.abs(points[chain] - points[end]) / reach).clip(0)
                    shifts[chain] += shares * (spine - shifts[end])
                    shifts[beside] = spine * (1 - np.abs(points[beside] - points[end]) / reach)
                    movers[beside] = end
        same = _twins(data, points, own[movers[own] == own])
        owners, movers = (np.where(v < 0, -1, same[v]) for v in (owners, movers))
        number = np.full(count + 1, -1)
        number[np.unique(movers[movers >= 0])] = np.arange(len(np.unique(movers[movers >= 0])))
        shifts[movers < 0] = 0
        return cls(mesh, np.flatnonzero(free), edges[free], number[owners], number[movers], shifts)

    @property
    def count(self) -> int:
        """How many there are."""
        return int(self.movers.max()) + 1

    def moved(self, heights: Floats) -> tuple[Mesh, float]:
        """The mesh at some heights, and the least share of its quality that a cell has kept.

        If a cell would fold, it is the mesh as it was.
        """
        mesh, given = self.mesh, np.unique(self.mesh.surface.facets)
        points = bent(mesh, given, (self.shifts * heights[self.movers])[given])
        before = qualities(as_points(mesh.points), mesh.cells)
        if (kept := float((qualities(points, mesh.cells) / before).min())) <= 0:
            return mesh, kept
        return Mesh(as_pairs(points), mesh.cells, mesh.named_vertices()), kept

    def rises(self, mesh: Mesh) -> Floats:
        """(edges, 2): how far a unit of height moves each edge's ends along its normal."""
        spans = np.diff(as_points(mesh.points)[self.edges])
        return along(self.shifts[self.edges], -1j * spans / np.abs(spans))


def _twins(data: Data, points: Points, moving: Ints) -> Ints:
    """(points,) each point, or on a periodic side the point of the surface that it repeats."""
    same, facets = np.arange(len(points)), data.mesh.surface.facets
    for twins in data.twins:
        sources = np.intersect1d(facets[twins.sources], moving)
        for point in np.intersect1d(facets[twins.rows], moving) if len(sources) else ():
            gaps = np.abs(points[sources] + complex(*twins.shift) - points[point])
            same[point] = sources[gaps.argmin()]
    return same
