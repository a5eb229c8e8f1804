"""The metric that spreads a flow's error evenly over a given number of cells.

The error in the dissipated power is that of F = θ √(|σ| / |θ|) in the mean square, for any law.
The Hessians of its components, added up as H, say how fine the cells must be in each direction.
The best metric for that norm is a multiple of det(H)^(-1/(4 + d)) H.
"""

from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange
from meshing import Mesh
from meshing.remeshing import metrics
from meshing.remeshing.metrics import at_vertices, mapped
from viscoplastic.results.derived import size
from viscoplastic.results.flow import Flow
from vpcore.arrays import Floats, length

_QUIET = 1e-4  # below this share of the usual strain rate, F goes linearly to zero
_BACKGROUND = 0.03  # this share of the cells is spread evenly, so that no place is left out
_ASPECT = (50.0, 20.0)  # the most that cells are stretched, in 2D and 3D, unless the domain is long
_LONGEST = 3000.0  # and if it is
_TURN = 0.45  # radians that a wall may turn by along an edge of the coarsest meshes
_COARSEST = (300, 1500)  # on meshes of more cells than this, in 2D and 3D, that angle shrinks
_SMALLEST = 0.02  # the least width of a cell, over the mean one, on a mesh of that many cells


@dataclass(frozen=True, eq=False)
class Demand:
    """Where a mesh needs its cells: a metric at its vertices, up to a factor."""

    mesh: Mesh
    shape: Floats  # (points, d, d)
    stretch: float = 1.0  # how much longer than usual cells may be

    @classmethod
    def of(cls, flow: Flow, stretch: float = 1.0) -> "Demand":
        """What a flow asks for."""
        mesh, dim = flow.mesh, flow.mesh.dim
        hessian = _hessian(mesh, _power_root(flow))
        if flow.kinematics.round:  # an error counts by the length of its circle
            radii = at_vertices(mesh, flow.kinematics.arm(mesh.points[mesh.cells]).mean(axis=1))
            hessian *= np.sqrt(radii / radii.max())[:, None, None]
        aspect = cls(mesh, hessian, stretch).aspect

        def best(values: Floats) -> Floats:
            values = np.maximum(values, values[:, -1:] / aspect**2 + 1e-30 * values.max() + 1e-60)
            return values * np.prod(values, axis=1, keepdims=True) ** (-1 / (4 + dim))

        shape, even = _unit(mesh, mapped(hessian / (hessian.max() or 1), best)), _even(mesh)
        return cls(mesh, shape + _BACKGROUND ** (2 / dim) * even, stretch)

    @classmethod
    def as_it_is(cls, mesh: Mesh) -> "Demand":
        """The mesh's own grading."""
        return cls(mesh, _unit(mesh, metrics.own_metric(mesh)))

    @property
    def aspect(self) -> float:
        """The largest aspect ratio of a cell."""
        usual = _ASPECT[self.mesh.dim - 2]
        return min(usual * max(self.stretch, metrics.elongation(self.mesh) / 10), _LONGEST)

    def metric(self, cells: float, wall_order: float) -> Floats:
        """The metric for about this many cells.

        The angle that a curved wall turns by along an edge falls like cells^-wall_order.
        """
        mesh, dim = self.mesh, self.mesh.dim
        fineness = max(cells / _COARSEST[dim - 2], 1)
        walls = metrics.bending(mesh) * (fineness**wall_order / _TURN) ** 2
        longest = length(np.ptp(mesh.points[mesh.cells], axis=(0, 1))) / 3
        least = (
            _SMALLEST
            * (mesh.volumes.sum() / cells) ** (1 / dim)
            / (fineness * self.aspect ** (1 / dim))
        )

        def bounded(values: Floats) -> Floats:
            values = np.clip(values, longest**-2, least**-2)
            return np.maximum(values, values[:, -1:] / self.aspect**2)

        factor = cells ** (2 / dim)
        for _ in range(3):
            values = bounded(factor * np.linalg.eigvalsh(self.shape))
            factor *= (cells / metrics.cell_count(mesh, np.sqrt(values.prod(axis=1)))) ** (2 / dim)
        return mapped(factor * self.shape + walls, bounded)


def _power_root(flow: Flow) -> Floats:
    """(cells, nodes, components): F. If nothing deforms, the stress stands in for it."""
    strain, stress = flow.strain_rate.nodal, flow.stress.nodal
    i, j = np.triu_indices(strain.shape[-1])
    weights = np.where(i == j, 0.5, 0.5**0.5)
    if not flow.moves:
        return size(stress)[..., None]
    rates = size(strain)
    quiet = _QUIET * np.average(rates.mean(axis=1), weights=flow.mesh.volumes)
    factors = np.sqrt(size(stress) / (rates + quiet + 1e-300))
    return factors[..., None] * weights * (strain[..., i, j] + strain[..., j, i])


def _hessian(mesh: Mesh, nodal: Floats) -> Floats:
    """(points, d, d): the sum of the components' absolute Hessians, by averaging slopes twice."""
    dim, cells = mesh.dim, mesh.topology.cells
    space = lagrange(dim, 1 if nodal.shape[1] == dim + 1 else 2)
    inside = space.values(0.5 * lagrange(dim, 1).nodes + 0.5 / (dim + 1))
    means = np.einsum("vn,cnk->ck", inside, nodal) / (dim + 1)
    hats = -mesh.maps.area_normals / (dim * mesh.volumes[:, None, None])

    def slopes(values: Floats) -> Floats:
        return at_vertices(mesh, np.einsum("cv...,cvi->c...i", values[cells], hats), mesh.volumes)

    second = slopes(slopes(at_vertices(mesh, means)))
    second = (second + second.swapaxes(2, 3)) / 2
    return mapped((second @ second).sum(axis=1), lambda values: np.sqrt(np.abs(values)))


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
