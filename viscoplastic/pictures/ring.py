"""A narrow ring, such as a bearing's gap, which shows nothing until it is unrolled."""

from dataclasses import dataclass

import numpy as np

from afw.field import Field
from afw.lagrange import lagrange
from meshing import Mesh
from vpcore.arrays import Floats, components, dot, length

_MAX_GAP = 0.15  # a ring is narrow if it is nowhere wider than this share of its inner radius


@dataclass(frozen=True, eq=False)
class Ring:
    """The circle of the inner wall. Pictures show the angle about it, and the height above it."""

    centre: Floats
    radius: float

    @classmethod
    def of(cls, mesh: Mesh) -> "Ring | None":
        """The ring that a plane mesh fills, or None if it is no narrow one."""
        facets = mesh.facets[mesh.topology.exterior]
        vertices = np.unique(facets)
        loop = components(facets, len(mesh.points))[vertices]
        if len(np.unique(loop)) != 2:
            return None
        points = mesh.points[vertices]
        inner = points[loop != loop[points[:, 0].argmin()]]
        middle, span = inner.mean(axis=0), np.ptp(inner, axis=0).max()
        x = (inner - middle) / span  # |x|² = 2 x·centre + constant, by least squares
        fit = np.linalg.lstsq(np.column_stack([2 * x, np.ones(len(x))]), dot(x, x), rcond=None)[0]
        centre = middle + span * fit[:2]
        radius = float(length(inner - centre).min())
        if np.ptp(length(points - centre)) > _MAX_GAP * radius:
            return None
        return cls(centre, radius)

    def unrolled(self, mesh: Mesh) -> Field:
        """The angle in degrees and the height of every point. No cell is torn at the seam."""
        x, y = np.moveaxis(mesh.maps(lagrange(2, 2).nodes) - self.centre, -1, 0)
        angles = np.unwrap(np.degrees(np.arctan2(y, x)), period=360, axis=1)
        angles -= 360 * np.floor(angles.min(axis=1, keepdims=True) / 360)
        places = np.stack([angles, np.hypot(x, y) - self.radius], axis=-1)
        # A wall's facets are chords, which would show as scallops. They go onto the true wall.
        on_wall = np.isin(mesh.topology.cell_facets, mesh.topology.exterior)
        for facet, (a, b) in enumerate([(1, 2), (0, 2), (0, 1)]):
            middle, cells = lagrange(2, 2).supports.index((a, b)), on_wall[:, facet]
            places[cells, middle] = (places[cells, a] + places[cells, b]) / 2
        return Field(mesh, 2, places)

    def rolled(self, places: Floats) -> tuple[Floats, Floats]:
        """The points at places (..., 2) of the picture, and its coordinates' gradients there."""
        angles, radii = np.radians(places[..., 0]), self.radius + places[..., 1:]
        outward = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
        around = np.degrees(outward[..., ::-1] * [-1, 1] / radii)
        return self.centre + radii * outward, np.stack([around, outward], axis=-2)
