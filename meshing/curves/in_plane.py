"""Which vertices of a plane mesh's outline are corners, and how its edges are curved."""

import numpy as np

from meshing.curves.quadrics import TOLERANCE
from meshing.curves.surface import Surface
from vpcore.arrays import Bools, Floats, Ints, dot, length

CORNER = np.radians(46)  # a sharper bend is a corner, so an octagon is the coarsest curve...
CIRCLE_BEND = np.radians(55)  # ...but for a circle, which Gmsh gives seven sides at the least
_CORNER_RATIO = 3.0  # a bend this much tighter than those on both sides of it is a corner too
_SAME_CURVATURE = 1e-3  # curvatures that agree to this share belong to one circle


def plane_patches(surface: Surface) -> tuple[Ints, Floats, Floats]:
    """Each edge's patch, its normal (edges, 1, 2), and the wall's height (edges, 1) over it."""
    pairs, sides = surface.joints
    corners = surface.corners
    ends = np.full((len(corners), 2), -1)  # each edge's joints, or -1
    ends[pairs, 1 - sides] = np.arange(len(pairs))[:, None]
    beside = ends[pairs, sides]  # (joints, 2): the joints before and after each

    far = corners[pairs, sides]
    convex = -np.sign(dot(far[:, 1] - far[:, 0], surface.normals[pairs[:, 0]]))
    chords = length(far[:, 1] - far[:, 0])  # zero at the tip of a thin wall
    curvature = convex * 2 * np.sin(surface.angles) / np.where(chords > 0, chords, 1)
    curvature[surface.angles < TOLERANCE] = 0
    sharp, exact = _classify(surface.angles, curvature, beside)

    # An edge follows a line or a circle that reaches it. Otherwise it takes the mean of its ends.
    trust = _at(ends, np.select([sharp, exact], [0, 1e9], 1.0))
    bend = (trust * _at(ends, curvature)).sum(axis=1) / np.maximum(trust.sum(axis=1), 1)
    known = (trust.max(axis=1) != 1)[pairs].any(axis=1)
    lengths = length(corners[:, 1] - corners[:, 0])
    noise = _SAME_CURVATURE * np.abs(bend[pairs]).max(axis=1) + TOLERANCE / lengths[pairs].max(
        axis=1
    )
    changes = np.ptp(bend[pairs], axis=1) > noise
    sine = np.clip(bend * lengths / 2, -1, 1)
    heights = lengths / 2 * sine / (1 + np.sqrt(1 - sine**2))
    patches = surface.pieces(~sharp & ~(known & changes))
    return patches, surface.normals[:, None], heights[:, None]


def _classify(angles: Floats, curvature: Floats, beside: Ints) -> tuple[Bools, Bools]:
    """(joints,) which are corners, and which lie inside a straight line or a circular arc."""
    around = _at(beside, np.where(angles < CIRCLE_BEND, curvature, 0))
    alike = np.abs(around - curvature[:, None]) < _SAME_CURVATURE * np.abs(curvature[:, None])
    steep = (angles > CORNER) & ~((angles < CIRCLE_BEND) & alike.any(axis=1))
    around = _at(beside, np.where(steep, 0, curvature))
    support = (around * np.sign(curvature)[:, None]).max(axis=1)
    sharp = steep | (np.abs(curvature) > _CORNER_RATIO * np.maximum(support, 0))
    # Two bends with straight walls on both sides are a chamfer, not a curve.
    straight = curvature == 0
    bent = ~sharp & ~straight
    chamfer = bent & ~_at(beside, bent).all(axis=1) & _at(beside, straight).any(axis=1)
    sharp |= chamfer & _at(beside, chamfer).any(axis=1)

    inflection = _at(beside, np.where(sharp, 0, curvature)).prod(axis=1) < 0
    alike &= _at(beside, ~sharp)
    circular = alike.all(axis=1)
    circular |= (alike & _at(beside, circular)).any(axis=1)
    return sharp, ~sharp & (circular | (straight & ~inflection))


def _at(joints: Ints, values: np.ndarray) -> np.ndarray:
    """The values at some joints. Where there is no joint, which is -1, that is zero or False."""
    return np.append(values, np.zeros(1, values.dtype))[joints]
