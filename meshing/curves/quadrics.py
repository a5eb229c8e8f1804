"""Planes, circles, cylinders, cones and spheres, of which most engineered walls are made.

A quadric is where (x, 1)ᵀ Q (x, 1) vanishes, for a symmetric matrix Q of size d + 1.
"""

import numpy as np

from vpcore.arrays import Bools, Floats, Ints, dot, length, sum_at

# A point counts as lying on a quadric within this share of a facet's width. Coordinates that
# were written with seven digits still pass.
TOLERANCE = 2e-5
_NORMAL_WEIGHT = 1e-5  # in a fit, normals only choose among the quadrics through the points


def distances(quadrics: Floats, points: Floats) -> tuple[Floats, Floats]:
    """How far points (..., d) lie outside their quadrics, to first order, and the unit normals."""
    lifted = _homogeneous(points)
    half = np.einsum("...ij,...j->...i", quadrics, lifted)
    slope = np.maximum(length(half[..., :-1]), 1e-300)
    return dot(half, lifted) / (2 * slope), half[..., :-1] / slope[..., None]


def plane(point: Floats, normal: Floats) -> Floats:
    """The quadrics (..., d + 1, d + 1) of the planes through points (..., d)."""
    out = np.zeros((*point.shape[:-1], point.shape[-1] + 1, point.shape[-1] + 1))
    out[..., -1, :-1] = out[..., :-1, -1] = normal / 2
    out[..., -1, -1] = -dot(point, normal)
    return out


def sphere(centre: Floats, radius: float) -> Floats:
    """The quadric of a circle or a sphere."""
    out = np.eye(len(centre) + 1)
    out[-1, :-1] = out[:-1, -1] = -centre
    out[-1, -1] = centre @ centre - radius**2
    return out


def fit(nodes: Floats, normals: Floats) -> Floats | None:
    """The quadric through the nodes (facets, n, d) of facets with these normals, if there is one.

    A few points lie on some quadric by chance, so half as many again are asked for.
    """
    dim = nodes.shape[-1]
    points = np.unique(nodes.reshape(-1, dim), axis=0)
    i, j = np.triu_indices(dim + 1)
    basis = np.zeros((len(i), dim + 1, dim + 1))
    basis[np.arange(len(i)), i, j] = basis[np.arange(len(i)), j, i] = 1
    if dim == 2 and len(points) < 8:  # too few for an ellipse, but perhaps enough for a circle
        basis = np.array([basis[0] + basis[3], basis[2], basis[4], basis[5]])
    if len(points) < 1.5 * (len(basis) - 1) - 0.5:
        return None
    centre = points.mean(axis=0)
    size = float(length(points - centre).max())
    to_unit = np.eye(dim + 1) / size
    to_unit[:, -1] = np.append(-centre / size, 1)
    at = _homogeneous(points) @ to_unit.T
    middles = _homogeneous(nodes.mean(axis=1)) @ to_unit.T
    slopes = 2 * np.einsum("kij,nj->nik", basis[:, :dim], middles).reshape(-1, len(basis))
    # On a long pipe the quadric is steep, in units of the length.
    weight = _NORMAL_WEIGHT * width(nodes) / size
    matrix = np.vstack([np.einsum("ni,kij,nj->nk", at, basis, at, optimize=True), weight * slopes])
    columns = np.maximum(length(matrix.T), 1e-300)
    wanted = np.append(np.zeros(len(at)), weight * normals)
    coefficients = np.linalg.lstsq(matrix / columns, wanted, rcond=1e-14)[0] / columns
    unit = np.tensordot(coefficients, basis, 1)
    quadric = to_unit.T @ unit @ to_unit
    steepness = length(at @ unit[:, :dim])  # it vanishes along the crease of a pair of planes
    if steepness.min() > 0.02 * steepness.max() and holds(quadric, nodes, normals).all():
        return quadric
    return None


def _homogeneous(points: Floats) -> Floats:
    return np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)


def shortest_edges(corners: Floats) -> Floats:
    """(facets,) the length of the shortest edge of facets with corners (facets, d, d)."""
    return length(corners - np.roll(corners, 1, axis=1)).min(axis=1)


def width(nodes: Floats) -> float:
    """The usual length of the shortest edge of facets with nodes (facets, n, d)."""
    return float(np.median(shortest_edges(nodes[:, : nodes.shape[-1]])))


def holds(quadric: Floats, nodes: Floats, normals: Floats) -> Bools:
    """(facets,) whether each facet has its nodes on the quadric, and faces roughly its way."""
    gaps, directions = distances(quadric, nodes)
    facing = np.abs(dot(directions, normals[:, None])) > 0.5
    return np.asarray(((np.abs(gaps) < TOLERANCE * width(nodes)) & facing).all(axis=1))


def least_shift(index: Ints, normals: Floats, heights: Floats, count: int) -> Floats:
    """(count, d): the shortest shift of each point that has the given heights along its normals.

    `index` says which point each normal belongs to. Normals within a few degrees count as one.
    """
    matrix = sum_at(index, normals[:, :, None] * normals[:, None], count)
    inverse = np.linalg.pinv(matrix, rcond=2e-3, hermitian=True)
    return np.einsum("nij,nj->ni", inverse, sum_at(index, heights[:, None] * normals, count))
