"""Find the true walls of a mesh, from its facets alone or from the nodes of its curved cells."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from meshing.curves import quadrics
from meshing.curves.in_plane import plane_patches
from meshing.curves.in_space import space_patches
from meshing.curves.rims import rim_shifts
from meshing.curves.surface import Surface
from meshing.curves.walls import Walls
from meshing.geometry import turning_normals
from meshing.refine import CHILDREN
from vpcore.arrays import Floats, Ints, dot, length


def recover(surface: Surface, nodes: Floats | None = None, origin: Floats | None = None) -> Walls:
    """The walls behind a surface. `nodes` (facets, n, d) are known to lie on them, if given."""
    dim = surface.facets.shape[1]
    origin = surface.corners.mean(axis=(0, 1)) if origin is None else origin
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


def extended(
    walls: Walls, old: Surface, new: Surface, rows: Ints, find: Callable[..., Walls] = recover
) -> Walls:
    """The `walls` of an old surface over a new one, whose further facets are recovered.

    `rows` (new facets,) is the old facet that each lies on, or -1.
    """
    known = rows >= 0
    kept = walls.carried(old, new.part(known), walls.patches[rows[known]])
    if known.all():
        return kept
    added = find(new.part(~known), origin=walls.origin)
    patches = np.empty(len(rows), int)
    patches[known] = kept.patches
    patches[~known] = len(walls.quadrics) + added.patches
    targets = new.facet_nodes
    targets[known] += kept.shifts
    targets[~known] += added.shifts
    if len(walls.origin) == 3 and len((sheets := new.part(~known)).rims):
        targets[~known] += rim_shifts(sheets)
    forms = np.vstack([walls.quadrics, added.quadrics])
    return Walls.of(new, patches, forms, walls.origin, targets)


def _halved(surface: Surface, nodes: Floats) -> Surface:
    """The surface whose vertices are all of the nodes. The middle child of each facet is last."""
    index, dim = surface.nodes[1], nodes.shape[-1]
    points = np.empty((index.max() + 1, dim))
    points[index] = nodes
    facets = np.sort(index[:, CHILDREN[dim - 1]].swapaxes(0, 1).reshape(-1, dim), axis=1)
    normals = turning_normals(points[facets])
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
