"""Points and segments in the plane, as complex numbers x + iy."""

import numpy as np

from meshing import Mesh
from meshing.shapes.outline import Points
from vpcore.arrays import Floats, Ints

_PARALLEL = 1e-12  # the sine of an angle that is only rounding


def as_points(pairs: Floats) -> Points:
    """(...,) from coordinates (..., 2 or more)."""
    return pairs[..., 0] + 1j * pairs[..., 1]


def cross(a: Points, b: Points) -> Floats:
    """Positive where b points to the left of a."""
    return np.asarray((np.conj(a) * b).imag)


def along(a: Points, b: Points) -> Floats:
    """The scalar product."""
    return np.asarray((np.conj(a) * b).real)


def crossings(a: Points, b: Points, starts: Points, ends: Points) -> tuple[Floats, Floats]:
    """(n, m) each: the shares of the way at which the lines of n and of m segments meet, or NaN."""
    own, other, gap = (b - a)[:, None], ends - starts, starts - a[:, None]
    area = cross(own, other)
    area = np.where(np.abs(area) > _PARALLEL * np.abs(own * other), area, np.nan)
    return cross(gap, other) / area, cross(gap, own) / area


def feet(points: Points, starts: Points, ends: Points) -> tuple[Floats, Floats]:
    """(n, m) each: how far along m segments they come nearest to n points, and the distances."""
    shares = ((points[:, None] - starts) / (ends - starts)).real.clip(0, 1)
    return shares, np.abs(starts + shares * (ends - starts) - points[:, None])


def boundary_edges(mesh: Mesh) -> Ints:
    """(boundary facets, 2): the vertices of each, in the order that has the fluid on the left."""
    edges, points = mesh.facets[mesh.topology.exterior], as_points(mesh.points)
    normals = as_points(mesh.frames[mesh.topology.exterior, 0])
    forward = cross(normals, points[edges[:, 1]] - points[edges[:, 0]]) > 0
    return np.where(forward[:, None], edges, edges[:, ::-1])


def rings_of(mesh: Mesh) -> list[Ints]:
    """The boundary facets of each closed ring, in order from its lowest leftmost point."""
    edges = boundary_edges(mesh)
    leaving = {int(vertex): row for row, vertex in enumerate(edges[:, 0])}
    x, y = mesh.points[edges[:, 0]].T
    rings, seen = [], np.zeros(len(edges), bool)
    for row in np.lexsort((y, np.round((x - x.min()) / np.ptp(x), 9))):
        ring = []
        while not seen[row]:
            seen[row] = True
            ring.append(row)
            row = leaving[int(edges[row, 1])]
        if ring:
            rings.append(np.array(ring))
    return rings
