"""Which vertices of a plane mesh's outline are corners, and how its edges are curved."""

import numpy as np

from meshing.curves.quadrics import ON_IT
from meshing.curves.surface import Surface
from vpcore.arrays import Bools, Floats, Ints, dot, length

CORNER = np.radians(46)  # a sharper bend is a corner, so an octagon is the coarsest curve...
ROUGH_CIRCLE = np.radians(55)  # ...but for a circle, which Gmsh gives seven sides at the least
_SPIKE = 3.0  # a bend this much tighter than those on both sides of it is a corner too
_ALIKE = 1e-3  # curvatures that agree this well belong to one circle


def plane_patches(surface: Surface) -> tuple[Ints, Floats, Floats]:
    """Each edge's patch, its normal (edges, 1, 2), and the wall's height (edges, 1) over it."""
    pairs, sides = surface.joints
    count, corners = len(pairs), surface.points[surface.facets]
    ends = np.full((len(corners), 2), count)  # each edge's joints; `count` stands for none
    ends[pairs, 1 - sides] = np.arange(count)[:, None]
    beside = ends[pairs, sides]  # (joints, 2): the joints before and after each

    far = corners[pairs, sides]
    convex = -np.sign(dot(far[:, 1] - far[:, 0], surface.normals[pairs[:, 0]]))
    curvature = convex * 2 * np.sin(surface.angles) / length(far[:, 1] - far[:, 0])
    curvature[surface.angles < ON_IT] = 0
    sharp, exact = _classify(surface.angles, curvature, beside)

    # An edge follows a line or a circle that reaches it. Otherwise it takes the mean of its ends.
    trust = np.append(np.where(exact, 1e9, 1.0) * ~sharp, 0)[ends]
    bend = (trust * np.append(curvature, 0)[ends]).sum(axis=1) / np.maximum(trust.sum(axis=1), 1)
    known = (trust.max(axis=1) != 1)[pairs].any(axis=1)
    lengths = length(corners[:, 1] - corners[:, 0])
    changes = np.abs(np.diff(bend[pairs])[:, 0]) > _ALIKE * np.abs(bend[pairs]).max(axis=1) + (
        ON_IT / lengths[pairs].max(axis=1)
    )
    sine = np.clip(bend * lengths / 2, -1, 1)
    heights = lengths / 2 * sine / (1 + np.sqrt(1 - sine**2))
    patches = surface.pieces(~sharp & ~(known & changes))
    return patches, surface.normals[:, None], heights[:, None]


def _classify(angles: Floats, curvature: Floats, beside: Ints) -> tuple[Bools, Bools]:
    """(joints,) which are corners, and which lie inside a straight line or a circular arc."""
    around = np.append(np.where(angles < ROUGH_CIRCLE, curvature, 0), 0)[beside]
    alike = np.abs(around - curvature[:, None]) < _ALIKE * np.abs(curvature[:, None])
    steep = (angles > CORNER) & ~((angles < ROUGH_CIRCLE) & alike.any(axis=1))
    around = np.append(np.where(steep, 0, curvature), 0)[beside]
    support = (around * np.sign(curvature)[:, None]).max(axis=1)
    sharp = steep | (np.abs(curvature) > _SPIKE * np.maximum(support, 0))
    # Two bends with straight walls on both sides are a chamfer, not a curve.
    bent = np.append(~sharp & (curvature != 0), False)
    lonely = np.append(bent[beside].sum(axis=1) <= 1, False)
    straight = np.append(curvature == 0, False)[beside].any(axis=1)
    chamfer = np.append(bent[:-1] & lonely[:-1] & straight, False)
    sharp |= chamfer[:-1] & chamfer[beside].any(axis=1)

    around = np.append(np.where(sharp, 0, curvature), 0)[beside]
    inflection = around.prod(axis=1) < 0
    alike &= ~np.append(sharp, True)[beside]
    circular = np.append(alike.all(axis=1), False)
    circular = circular[:-1] | (alike & circular[beside]).any(axis=1)
    return sharp, ~sharp & (circular | ((curvature == 0) & ~inflection))
