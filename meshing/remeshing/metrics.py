"""Metrics: at each vertex a matrix M, for which the wanted edges e have e·M e = 1."""

import math
from collections.abc import Callable

import numpy as np

from meshing.mesh import Mesh
from vpcore.arrays import Floats, Ints, dot, length, sum_at


def mapped(metric: Floats, function: Callable[[Floats], Floats]) -> Floats:
    """Apply a function to the eigenvalues (n, d), in rising order, of symmetric matrices."""
    values, vectors = np.linalg.eigh(metric)
    return (vectors * function(values)[:, None]) @ vectors.swapaxes(1, 2)


def at_vertices(mesh: Mesh, values: Floats, weights: Floats | None = None) -> Floats:
    """(points, ...): the weighted mean around each vertex of values (cells, ...)."""
    cells, count = mesh.topology.cells, len(mesh.points)
    weights = np.ones(len(cells)) if weights is None else weights
    weighted = (values.T * weights).T
    sums = sum(sum_at(corner, weighted, count) for corner in cells.T)
    shares = np.bincount(cells.ravel(), weights.repeat(cells.shape[1]), count)
    return (np.transpose(sums) / np.maximum(shares, 1e-300)).T


def cell_count(mesh: Mesh, density: Floats) -> float:
    """How many regular cells a metric makes, whose √det M at the vertices is `density`."""
    regular = math.sqrt((mesh.dim + 1) / 2**mesh.dim) / math.factorial(mesh.dim)
    # The mesher interpolates lengths, not densities.
    inside = (density ** (-1 / mesh.dim))[mesh.topology.cells].mean(axis=1) ** -mesh.dim
    return float(mesh.volumes @ inside) / regular


def own_metric(mesh: Mesh) -> Floats:
    """The metric in which the mesh's own cells are about regular."""
    edges = mesh.maps.jacobians
    total = edges.sum(axis=2)
    spread = (mesh.dim + 1) * edges @ edges.swapaxes(1, 2) - total[:, :, None] * total[:, None]
    logarithms = mapped(spread * 2 / (mesh.dim + 1), np.log)
    return mapped(at_vertices(mesh, logarithms), lambda values: np.exp(-values))


def bending(mesh: Mesh) -> Floats:
    """The metric for edges along which the true wall turns by one radian. It is 0 off the walls."""
    surface, shifts, dim = mesh.surface, mesh.walls.shifts, mesh.dim
    # The wall's height over a facet is quadratic, and its Hessian is the wall's curvature.
    hats = np.linalg.pinv(surface.corners[:, 1:] - surface.corners[:, :1])
    hats = np.concatenate([-hats.sum(axis=2, keepdims=True), hats], axis=2)
    a, b = np.triu_indices(dim, 1)
    bulges = dot(shifts[:, dim:] - (shifts[:, a] + shifts[:, b]) / 2, surface.normals[:, None])
    half = np.einsum("fe,fie,fje->fij", 4 * bulges, hats[..., a], hats[..., b])
    hessians = (half + half.swapaxes(1, 2))[mesh.walls.curved]
    curved = surface.facets[mesh.walls.curved]
    sums = sum_at(curved, (hessians @ hessians)[:, None].repeat(dim, axis=1), len(mesh.points))
    return sums / np.bincount(curved.ravel(), minlength=len(sums)).clip(1)[:, None, None]


def lengths(points: Floats, metric: Floats, edges: Ints) -> Floats:
    """The lengths of edges (n, 2) in a metric."""
    steps = points[edges[:, 1]] - points[edges[:, 0]]
    return np.sqrt(np.einsum("ei,evij,ej->ev", steps, metric[edges], steps)).mean(axis=1)


def elongation(mesh: Mesh) -> float:
    """How many times as long as it is wide the domain is."""
    width = 2 * mesh.volumes.sum() / mesh.areas[mesh.topology.exterior].sum()
    return float(length(np.ptp(mesh.surface.corners, axis=(0, 1))) / width)
