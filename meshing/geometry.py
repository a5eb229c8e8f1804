"""Sizes and directions of simplices."""

import math
from dataclasses import dataclass

import numpy as np

from meshing.topology import Topology
from vpcore.arrays import Floats, Ints, dot, length
from vpcore.checks import place


def adjugates(jacobians: Floats) -> tuple[Floats, Floats]:
    """adj J and det J for a stack of 2 x 2 or 3 x 3 matrices."""
    columns = np.moveaxis(jacobians, -1, 0)
    if len(columns) == 2:
        rows = [columns[1][..., ::-1] * [1, -1], columns[0][..., ::-1] * [-1, 1]]
    else:
        rows = [np.cross(columns[i - 2], columns[i - 1]) for i in range(3)]
    return np.stack(rows, axis=-2), dot(rows[0], columns[0])


def turning_normals(corners: Floats) -> Floats:
    """(n, d): normals to the right of edges, or from which faces (n, corners, 3) turn left."""
    if corners.shape[-1] == 2:
        return (corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1]
    return np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1])


@dataclass(frozen=True, eq=False)
class CellMaps:
    """The affine maps x = origin + J ξ from the reference simplex onto some cells."""

    origins: Floats  # (cells, d)
    jacobians: Floats  # (cells, d, d)
    inverses: Floats  # (cells, d, d)
    volumes: Floats  # (cells,)

    @classmethod
    def of(cls, corners: Floats) -> "CellMaps":
        """The maps onto cells with corners (cells, d + 1, d). Flat cells are refused."""
        jacobians = np.ascontiguousarray((corners[:, 1:] - corners[:, :1]).transpose(0, 2, 1))
        adjugate, determinants = adjugates(jacobians)
        # A cell is flat if its least height is lost in the rounding of its coordinates.
        noise = 1e-12 * np.abs(jacobians).max(axis=(1, 2)) + 4e-16 * np.abs(corners[:, 0]).max(1)
        flat = np.flatnonzero(np.abs(determinants) <= noise * np.abs(adjugate).max(axis=(1, 2)))
        if len(flat):
            raise ValueError(
                f"cell {flat[0]} at {place(corners[flat[0]].mean(axis=0))} is flat: it has zero "
                f"area or volume ({len(flat)} such cells). Remove it or mesh again."
            )
        volumes = np.abs(determinants) / math.factorial(corners.shape[-1])
        inverses = adjugate / determinants[:, None, None]
        return cls(corners[:, 0].copy(), jacobians, inverses, volumes)

    def __call__(self, reference: Floats) -> Floats:
        """(cells, n, d): the images of reference points (n, d)."""
        images = np.tensordot(self.jacobians, reference, axes=(2, 1)).transpose(0, 2, 1)
        return self.origins[:, None] + images

    def pull_back(self, cells: Ints, points: Floats) -> Floats:
        """(n, d): the reference coordinates of points (n, d), each in its own cell."""
        return np.einsum("nij,nj->ni", self.inverses[cells], points - self.origins[cells])

    @property
    def area_normals(self) -> Floats:
        """(cells, d + 1, d): each facet's area times its outward normal, -d |T| ∇λ."""
        gradients = np.concatenate([-self.inverses.sum(axis=1, keepdims=True), self.inverses], 1)
        return -self.origins.shape[1] * self.volumes[:, None, None] * gradients


def facet_frames(points: Floats, topology: Topology, maps: CellMaps) -> tuple[Floats, Floats]:
    """Each facet's area (facets,) and frame (facets, d, d). Folded meshes are refused.

    A frame's rows are orthonormal: the normal out of the facet's first cell, then the tangents.
    """
    outward = maps.area_normals
    scaled = outward[topology.facet_cells[:, 0], topology.facet_sides]
    folded = np.argwhere(dot(outward, scaled[topology.cell_facets]) * topology.signs < 0)
    if len(folded):
        facet = topology.cell_facets[tuple(folded[0])]
        raise ValueError(
            f"cells {topology.facet_cells[facet].tolist()} overlap near "
            f"{place(points[topology.facets[facet]].mean(axis=0))}: one is repeated, or the mesh "
            "is folded there. Remove the repeated cell or mesh again."
        )
    areas = length(scaled)
    edges = points[topology.facets[:, 1]] - points[topology.facets[:, 0]]
    rows = [scaled / areas[:, None], edges / length(edges)[:, None]]
    if points.shape[1] == 3:
        rows.append(np.cross(rows[0], rows[1]))
    return areas, np.stack(rows, axis=1)
