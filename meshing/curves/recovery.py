"""Find the true walls of a mesh, from its facets alone or from the nodes of its curved cells."""

from dataclasses import replace

import numpy as np

from meshing.curves import quadrics
from meshing.curves.in_plane import plane_patches
from meshing.curves.in_space import space_patches
from meshing.curves.surface import Surface
from meshing.curves.walls import Walls
from meshing.refine import CHILDREN
from vpcore.arrays import Floats, Ints, dot, length


def recover(surface: Surface, nodes: Floats | None = None) -> Walls:
    """The walls behind a surface. `nodes` (facets, n, d) are known to lie on them, if given."""
    dim = surface.facets.shape[1]
    origin = surface.corners.mean(axis=(0, 1))
    flat, index = surface.nodes
    find = plane_patches if dim == 2 else space_patches
    if nodes is None:
        patches, normals, heights = find(replace(surface, points=surface.points - origin))
        edges = index[:, dim:].ravel()
        shifts = quadrics.least_shift(edges, normals.reshape(-1, dim), heights.ravel(), len(flat))
        known = surface.corners
        nodes = (flat + shifts)[index]
    else:
        known = nodes
        patches = find(_halved(surface, nodes - origin))[0][-len(index) :]
        patches = np.unique(patches, return_inverse=True)[1]
    forms = _exact_forms(known - origin, surface.normals, patches)
    return Walls.of(surface, patches, forms, origin, nodes)


def _halved(surface: Surface, nodes: Floats) -> Surface:
    """The surface whose vertices are all of the nodes. The middle child of each facet is last."""
    index, dim = surface.nodes[1], nodes.shape[-1]
    points = np.empty((index.max() + 1, dim))
    points[index] = nodes
    facets = np.sort(index[:, CHILDREN[dim - 1]].swapaxes(0, 1).reshape(-1, dim), axis=1)
    sides = points[facets[:, 1:]] - points[facets[:, :1]]
    normals = sides[:, 0, ::-1] * [1, -1] if dim == 2 else np.cross(sides[:, 0], sides[:, 1])
    outward = np.sign(dot(normals, np.tile(surface.normals, (len(facets) // len(index), 1))))
    return Surface(points, facets, normals * (outward / length(normals))[:, None])


def _exact_forms(nodes: Floats, normals: Floats, patches: Ints) -> Floats:
    """(patches, d + 1, d + 1): the plane or the quadric that each patch lies on, or zero."""
    first = np.unique(patches, return_index=True)[1]
    forms = quadrics.plane(nodes[first, 0], normals[first])
    gaps = np.abs(quadrics.distances(forms[patches, None], nodes)[0]).max(axis=1)
    reach = length(nodes - nodes[first[patches], :1]).max(axis=1)
    for patch in np.unique(patches[gaps > quadrics.TOLERANCE * reach]):
        form = quadrics.fit(nodes[patches == patch], normals[patches == patch])
        forms[patch] = 0 if form is None else form
    return forms
