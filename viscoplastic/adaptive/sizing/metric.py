"""The metric that spreads an error evenly over a given number of cells.

For the mean square error of a field with the Hessian H, it is a multiple of det(H)^(-1/(4 + d)) H.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from meshing import Mesh
from meshing.remeshing import metrics
from meshing.remeshing.metrics import mapped
from vpcore.arrays import Floats, dot, length

_EVEN_SHARE = 0.03  # of the cells: these are spread evenly, so that no place is left out
_ASPECT = (50.0, 20.0)  # the most that cells are stretched, in 2D and 3D, unless the domain is long
_MAX_ASPECT = 1e5  # and if it is
_LEAST_WIDTH = 6.0  # of a cell, over the mean width, times the number of cells
_NOTCH_REFINEMENT = 6.0  # cells at a notch are this many times finer for each radian of it


@dataclass(frozen=True, eq=False)
class Demand:
    """Where a mesh needs its cells. Metrics are (points, d, d)."""

    mesh: Mesh
    shape: Floats  # the metric that makes one cell
    aspect: float  # the largest aspect ratio of a cell
    lines: Floats | None = None  # the metric that makes one cell along the yield lines
    line_cells: float = 0.0  # the most cells that those get
    least: Floats | None = None  # a metric to keep to, whatever the number of cells

    @classmethod
    def of(cls, mesh: Mesh, hessians: list[Floats], stretch: float = 1.0) -> "Demand":
        """What some Hessians ask for with equal right. Cells may be `stretch` times as long."""
        aspect = _aspect(mesh, stretch)

        def best(values: Floats) -> Floats:
            values = _within_aspect(values, aspect)
            return values * np.prod(values, axis=1, keepdims=True) ** (-1 / (4 + mesh.dim))

        shapes = [_unit(mesh, mapped(hessian / (hessian.max() or 1), best)) for hessian in hessians]
        shape = _unit(mesh, reduce(_intersection, shapes)) * _at_notches(mesh)[:, None, None]
        return cls(mesh, shape + _EVEN_SHARE ** (2 / mesh.dim) * _even(mesh), aspect)

    @classmethod
    def as_it_is(cls, mesh: Mesh) -> "Demand":
        """The mesh's own grading."""
        return cls(mesh, _unit(mesh, metrics.own_metric(mesh)), _aspect(mesh, 1.0))

    def metric(self, cells: float, turn: float) -> Floats:
        """The metric for about this many cells. Along an edge, a wall turns by `turn` radians."""
        mesh, dim = self.mesh, self.mesh.dim
        longest = length(np.ptp(mesh.points[mesh.cells], axis=(0, 1))) / 3
        least = _LEAST_WIDTH / cells * (mesh.volumes.sum() / (cells * self.aspect)) ** (1 / dim)

        def bounded(values: Floats) -> Floats:
            return _within_aspect(np.clip(values, longest**-2, least**-2), self.aspect)

        on_lines = min(cells / 2, self.line_cells)
        factor, own = cells ** (2 / dim), np.linalg.eigvalsh(self.shape)
        for _ in range(3):
            density = np.sqrt(bounded(factor * own).prod(axis=1))
            factor *= ((cells - on_lines) / metrics.cell_count(mesh, density)) ** (2 / dim)
        metric = mapped(factor * self.shape + metrics.bending(mesh) / turn**2, bounded)
        if self.lines is not None:
            metric = _intersection(metric, on_lines ** (2 / dim) * self.lines)
        if self.least is not None:
            metric = _intersection(metric, self.least)
        # An edge misses its wall by turn²/8 of the radius. In a narrow gap, the gap counts.
        return metrics.within_gaps(mesh, mapped(metric, bounded), min(turn**2 / 2, 1 / 8))


def _intersection(first: Floats, second: Floats) -> Floats:
    """The coarsest metric that is as fine as both. The second may be singular."""
    root = mapped(first, lambda values: np.abs(values) ** 0.5)
    inverse = mapped(first, lambda values: np.abs(values) ** -0.5)
    return root @ mapped(inverse @ second @ inverse, lambda values: np.maximum(values, 1)) @ root


def _at_notches(mesh: Mesh) -> Floats:
    """(points,) a factor for the metric at the corners that point into a 2D flow.

    The stress is infinite there, and a Hessian from cells of finite size falls far short of that.
    """
    factors, surface = np.ones(len(mesh.points)), mesh.surface
    if mesh.dim == 2:
        pairs, sides = surface.joints
        far = mesh.points[surface.facets[pairs, sides]]
        inward = dot(far[:, 1] - far[:, 0], surface.normals[pairs[:, 0]]) > 0
        sharp = (inward | (surface.angles > 3)) & (np.diff(mesh.walls.patches[pairs])[:, 0] != 0)
        factors[surface.joint_vertices[sharp, 0]] += (
            _NOTCH_REFINEMENT * surface.angles[sharp]
        ) ** 2
    return factors


def _aspect(mesh: Mesh, stretch: float) -> float:
    return min(_ASPECT[mesh.dim - 2] * max(stretch, metrics.elongation(mesh) / 10), _MAX_ASPECT)


def _within_aspect(values: Floats, aspect: float) -> Floats:
    """Eigenvalues (points, d) in rising order, raised until no cell is longer than `aspect`."""
    return np.maximum(values, values[:, -1:] / aspect**2 + 1e-30 * values.max() + 1e-60)


def _even(mesh: Mesh) -> Floats:
    """The metric for one cell that has the shape of the whole domain."""
    centres = mesh.points[mesh.cells].mean(axis=1)
    spread = np.cov(centres.T, aweights=mesh.volumes, ddof=0)
    spread = (
        spread
        + np.average(mesh.maps.jacobians @ mesh.maps.jacobians.swapaxes(1, 2), 0, mesh.volumes) / 18
    )
    return _unit(mesh, np.tile(np.linalg.inv(spread), (len(mesh.points), 1, 1)))


def _unit(mesh: Mesh, metric: Floats) -> Floats:
    """The multiple of a metric that makes one cell."""
    return metric * metrics.cell_count(mesh, np.sqrt(np.linalg.det(metric))) ** (-2 / mesh.dim)
