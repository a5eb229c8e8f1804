"""Which edges of a solid mesh's surface are ridges, and how its faces are curved.

Planes are found first, then quadrics. What remains is taken for a smooth free-form surface.
"""

import numpy as np
from scipy.sparse import csr_array

from meshing.curves import quadrics
from meshing.curves.in_plane import CIRCLE_BEND, CORNER
from meshing.curves.surface import Surface, node_supports
from vpcore.arrays import OBLIQUE, Bools, Floats, Ints, dot, length, sum_at, unique_rows

_RIDGE = np.radians(80)  # even on a coarse cylinder, no two faces meet at more than this
_MAX_FITS = 24  # after this many, the rest of a surface counts as free-form
_FIT_VERTICES = 22  # to fit a quadric to: well over the 9 that always lie on one
_LEAST_SHARE = 0.03  # of its surface that a quadric must cover: any small piece nearly fits one


def space_patches(surface: Surface) -> tuple[Ints, Floats, Floats]:
    """Each face's patch, and the wall's normals (faces, 3, 3) and heights over its edges."""
    a, b = surface.joints[0].T
    labels = _planes(surface)  # -1 where nothing is found yet
    flat = labels >= 0
    rough = surface.pieces(~flat[a] & ~flat[b] & (surface.angles < _RIDGE))
    for piece in np.unique(rough[~flat]):
        for found in _quadrics(surface, rough == piece):
            labels[found] = labels.max() + 1
    smooth = (labels[a] >= 0) | (surface.angles < CORNER)
    patches = surface.pieces((labels[a] == labels[b]) & smooth)

    normals = np.repeat(surface.normals[:, None], 3, axis=1)
    if not flat.all():
        normals[~flat] = _vertex_normals(surface, patches, ~flat)
    first, second = node_supports(3)[3:].T
    edges = surface.corners[:, second] - surface.corners[:, first]
    middle = normals[:, first] + normals[:, second]
    heights = dot(normals[:, second] - normals[:, first], edges) / 8
    return patches, middle / length(middle)[..., None], heights


def _planes(surface: Surface) -> Ints:
    """(faces,) the number of each face's plane, or -1.

    The strips of an extruded polygon are plane too. So a true plane must have a vertex inside
    it, or sharp edges all around.
    """
    level = surface.angles < 5 * quadrics.TOLERANCE
    pieces, pairs = surface.pieces(level), surface.joints[0]
    inner = ~np.isin(surface.facets, surface.joint_vertices[~level]).all(axis=1)
    gentle = pieces[pairs[~level & (surface.angles < CIRCLE_BEND)]]
    return np.where(np.isin(pieces, pieces[inner]) | ~np.isin(pieces, gentle), pieces, -1)


def _quadrics(surface: Surface, left: Bools) -> list[Bools]:
    """The quadrics among the faces `left`, each grown from a fit to a few faces."""
    corners = surface.corners
    if quadrics.fit(corners[left], surface.normals[left]) is not None:
        return [left]
    found = []
    least = _LEAST_SHARE * left.sum()
    order = np.flatnonzero(left)[np.argsort(corners[left].mean(axis=1) @ OBLIQUE)]
    for attempt in range(_MAX_FITS):
        if not len(order := order[left[order]]):
            break
        seed = order[int(len(order) * ((attempt + 1) * OBLIQUE[1] % 1))]
        near = np.arange(len(left)) == seed
        while (count := len(np.unique(surface.facets[near]))) < _FIT_VERTICES:
            near = left & np.isin(surface.facets, surface.facets[near]).any(axis=1)
            if len(np.unique(surface.facets[near])) == count:
                break
        if (form := quadrics.fit(corners[near], surface.normals[near])) is None:
            continue
        on_it = left & quadrics.holds(form, corners, surface.normals)
        pieces = surface.pieces(np.asarray(on_it[surface.joints[0]].all(axis=1)))
        if (patch := on_it & (pieces == pieces[seed])).sum() >= least:
            found.append(patch)
            left = left & ~patch
    return found


def _vertex_normals(surface: Surface, patches: Ints, chosen: Bools) -> Floats:
    """(chosen faces, 3, 3): the normals of paraboloids fitted around each vertex of each patch."""
    keys = np.column_stack([surface.facets[chosen].ravel(), patches[chosen].repeat(3)])
    distinct, index = unique_rows(keys)
    points, index = surface.points[distinct[:, 0]], index.reshape(-1, 3)
    mean = sum_at(index, surface.normals[chosen, None].repeat(3, axis=1), len(points))
    mean /= length(mean)[:, None]
    frames = np.linalg.svd(mean[:, None])[2][:, 1:]  # two tangents

    faces = csr_array((np.ones(index.size), (np.arange(index.size) // 3, index.ravel())))
    ring = faces.T @ faces
    i, j = (ring @ ring).nonzero()
    i, j = i[i != j], j[i != j]
    offsets = points[j] - points[i]
    scale = (np.bincount(i, length(offsets)) / np.bincount(i))[i]
    u, v = np.einsum("nti,ni->tn", frames[i], offsets) / scale
    terms = np.column_stack([u, v, u * u, u * v, v * v])
    rise = dot(offsets, mean[i]) / scale
    weights = np.where(dot(mean[i], mean[j]) > 0.3, (scale / length(offsets)) ** 4, 0)
    matrix = sum_at(i, weights[:, None, None] * terms[:, :, None] * terms[:, None], len(points))
    # Where the neighbours are too few to tell the slope, it stays that of the mean normal.
    matrix += np.diag([1e-3, 1e-3, 1e-6, 1e-6, 1e-6])
    moments = sum_at(i, (weights * rise)[:, None] * terms, len(points))
    slopes = np.linalg.solve(matrix, moments[..., None])
    normals = mean - (slopes[:, :2] * frames).sum(axis=1)
    return (normals / length(normals)[:, None])[index]
