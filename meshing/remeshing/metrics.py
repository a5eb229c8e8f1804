"""Metrics: at each vertex a matrix M, for which the wanted edges e have e·M e = 1."""

import math
from collections.abc import Callable

import numpy as np

from meshing.apart import walled_apart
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


def at_points(mesh: Mesh, metric: Floats, points: Floats) -> Floats:
    """(n, d, d): a metric at points (n, d) that lie in its mesh, or just outside."""
    cells, reference, _ = mesh.nearest(points)
    weights = np.column_stack([1 - reference.sum(axis=1), reference]).clip(0, 1)
    logarithms = mapped(metric[mesh.topology.cells[cells].ravel()], np.log)
    corners = logarithms.reshape(*weights.shape, mesh.dim, mesh.dim)
    return mapped(np.einsum("nv,nvij->nij", weights, corners), np.exp)


def finest(metric: Floats, originals: Ints, count: int) -> Floats:
    """(count, d, d): at each vertex, the metric with the largest trace among its copies."""
    order = np.lexsort([np.einsum("nii->n", metric), originals])
    last = order[np.diff(originals[order], append=count) > 0]
    joined = np.zeros((count, *metric.shape[1:]))
    joined[originals[last]] = metric[last]
    return joined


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
    if len(mesh.border_facets):  # which bend as walls do
        parted, originals = walled_apart(mesh)
        return finest(bending(parted), originals, len(mesh.points))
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


def within_gaps(mesh: Mesh, metric: Floats, share: float = 1 / 8) -> Floats:
    """The metric, made finer along curved walls where a facet would cut across a narrow gap.

    An edge of length h misses a wall of curvature κ by κh²/8. That is kept to a share of the gap.
    A border counts as a wall, so a thin layer is a narrow gap.
    """
    if len(mesh.border_facets):
        parted, originals = walled_apart(mesh)
        metric = metric.copy()
        finer = finest(within_gaps(parted, metric[originals], share), originals, len(metric))
        metric[originals] = finer[originals]
        return metric
    rows = np.flatnonzero(mesh.walls.curved)
    if not len(rows):
        return metric
    bent, index = np.unique(mesh.surface.facets[rows], return_inverse=True)
    index = index.reshape(len(rows), -1)
    curvature = mapped(bending(mesh)[bent], lambda values: np.sqrt(np.abs(values)))
    root = mapped(metric[bent], np.sqrt)
    sags = np.linalg.solve(root, np.linalg.solve(root, curvature).swapaxes(1, 2))  # κh²
    sags /= 8 * share  # the gap that each needs
    reach = np.linalg.eigvalsh(sags)[index, -1].max(axis=1)
    gaps = np.full(len(bent), np.inf)
    np.minimum.at(gaps, index, _gaps(mesh, rows, reach)[:, None])
    metric = metric.copy()
    metric[bent] = root @ mapped(sags / gaps[:, None, None], lambda v: np.maximum(v, 1)) @ root
    return metric


def _gaps(mesh: Mesh, rows: Ints, reach: Floats) -> Floats:
    """How far the domain goes on straight behind some boundary facets, or inf if beyond `reach`."""
    topology, gaps = mesh.topology, np.full(len(rows), np.inf)
    starts, directions = mesh.surface.corners[rows].mean(axis=1), -mesh.surface.normals[rows]
    rays, cells = np.arange(len(rows)), topology.facet_cells[topology.exterior[rows], 0]
    normals = mesh.maps.area_normals
    for _ in mesh.cells:  # each ray goes on to its next cell, and meets none twice
        facets = topology.cell_facets[cells]
        heights = dot(normals[cells], mesh.points[mesh.facets[facets, 0]] - starts[rays, None])
        speeds = dot(normals[cells], directions[rays, None])
        ahead = speeds > 1e-9 * speeds.max(axis=1, keepdims=True)
        exits = np.divide(heights, speeds, out=np.full_like(speeds, np.inf), where=ahead)
        crossed = facets[np.arange(len(rays)), exits.argmin(axis=1)]
        cells, distances = topology.facet_cells[crossed].sum(axis=1) - cells, exits.min(axis=1)
        gaps[rays[cells < 0]] = distances[cells < 0]
        going = (cells >= 0) & (distances < reach[rays])
        rays, cells = rays[going], cells[going]
        if not len(rays):
            break
    return gaps


def halfway(one: Floats, other: Floats) -> Floats:
    """The metric whose lengths are the geometric means of those of two others."""
    return mapped((mapped(one, np.log) + mapped(other, np.log)) / 2, np.exp)


def lengths(points: Floats, metric: Floats, edges: Ints) -> Floats:
    """The lengths of edges (n, 2) in a metric."""
    steps = points[edges[:, 1]] - points[edges[:, 0]]
    return np.sqrt(np.einsum("ei,evij,ej->ev", steps, metric[edges], steps)).mean(axis=1)


def elongation(mesh: Mesh) -> float:
    """How many times as long as it is wide the domain is."""
    width = 2 * mesh.volumes.sum() / mesh.areas[mesh.topology.exterior].sum()
    return float(length(np.ptp(mesh.surface.corners, axis=(0, 1))) / width)
