"""How clean the yield lines of a symmetric flow are, measured on a grid of points."""

from typing import NamedTuple

import numpy as np
from contourpy import contour_generator
from scipy import ndimage

import viscoplastic as vp

MOST_MISMATCH, MOST_ROUGHNESS = 0.006, 1.08


def cavity(bingham_number):
    lid = {"top": vp.Velocity((1, 0))}
    return vp.Problem(vp.rectangle(8, 8), vp.Bingham(bingham_number, 1), lid)


def body_in_a_box(outline, bingham_number=20):
    box = vp.polygon([(-4, -4), (4, -4), (4, 4), (-4, 4)], ["wall"] * 4, holes={"body": outline})
    return vp.Problem(box, vp.Bingham(bingham_number, 1), {"body": vp.Velocity((1, 0))})


# The rigid zones of each are their own mirror image, from left to right.
SYMMETRIC = {
    "cavity 5": lambda: cavity(5),
    "cavity 20": lambda: cavity(20),
    "cylinder": lambda: body_in_a_box(vp.Circle((0, 0), 1)),
    "square bar": lambda: body_in_a_box([(-1, -1), (1, -1), (1, 1), (-1, 1)]),
}


class Cleanness(NamedTuple):
    mismatch: float  # the share of the points that differ from their mirror image
    roughness: float  # the length of the lines, over that after a Gaussian blur of 2 pixels
    pieces: int  # of rigid fluid


def cleanness(solution, count=500):
    """Sample `is_yielded` at the centres of count × count pixels over the mesh."""
    low, high = solution.mesh.points.min(axis=0), solution.mesh.points.max(axis=0)
    x, y = np.linspace(low, high, 2 * count + 1)[1::2].T
    points = np.stack(np.meshgrid(x, y), axis=-1)
    yielded = solution.is_yielded(points)
    rigid = ~yielded & np.isfinite(solution.pressure(points))
    blurred = ndimage.gaussian_filter(rigid.astype(float), 2) > 0.5
    return Cleanness(
        mismatch=float(np.mean(yielded != yielded[:, ::-1])),
        roughness=_length(rigid) / _length(blurred),
        pieces=ndimage.label(rigid, np.ones((3, 3)))[1],
    )


def _length(pixels):
    """The length of the border of a set of pixels. Both lengths have the same staircase."""
    lines = contour_generator(z=pixels.astype(float)).lines(0.5)
    return float(sum(np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in lines))
