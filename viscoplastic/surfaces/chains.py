"""One stretch of free surface, from wall to wall: how it lands, and how its points stay even."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from meshing.shapes.outline import Points
from viscoplastic.surfaces.plane import cross, crossings
from viscoplastic.surfaces.walls import Walls
from vpcore.arrays import Bools, Floats, Ints

Sizes = Callable[[Points], Floats]  # the length that an edge should have at some points
NO_WALL = -1
_LONGEST, _SHORTEST, _TINY = 1.4, 0.55, 0.2  # edges, beside the length that they should have
_FLAT = 0.05  # of that length: a point this near the line of its neighbours is no corner
_LEAST_GAP_ANGLE = math.radians(30)  # between a wall and the edge that comes down on it
_FOLD_TURN = math.radians(150)  # a notch that turns the surface by more than this has closed
_FOLD_LENGTH = 5.0  # edges: a loop in the surface that is shorter is a fold, and traps nothing


@dataclass(frozen=True, eq=False)
class Chain:
    """Points with the fluid on their left. If they touch no wall, the last repeats the first."""

    values: Points  # (points, columns): each point, and then the vectors that it carries
    tags: Ints  # (points,) which names the edge after each point has
    first: int  # the side of the wall that it leaves
    last: int  # the side that it ends on

    @property
    def points(self) -> Points:
        """(points,) where they are."""
        return self.values[:, 0]

    @property
    def length(self) -> float:
        """The length along it."""
        return float(np.abs(np.diff(self.points)).sum())

    def keeping(self, kept: Bools | Ints) -> "Chain":
        """The chain through some of its points."""
        return replace(self, values=self.values[kept], tags=self.tags[kept])


def landed(chain: Chain, before: Points, walls: Walls) -> tuple[list[Chain], list[complex]]:
    """What is still free of a chain that has moved from `before`, and where it went into a wall."""
    sunk = np.asarray(np.isfinite(walls.crossed(before, chain.points)).any(axis=1))
    if chain.first == NO_WALL:
        sunk[:-1] |= (
            np.isfinite(walls.crossed(chain.points[:-1], chain.points[1:])).any(axis=1)
            & ~sunk.any()
        )
        if not sunk.any():
            return [chain], []
        order = np.arange(sunk.argmax(), sunk.argmax() + len(sunk)) % (len(sunk) - 1)
        chain, before, sunk = chain.keeping(order), before[order], sunk[order]
    sunk[[0, -1]] = True
    values, points, count = chain.values, chain.points, len(sunk)
    forward = walls.crossed(points[:-1], points[1:])
    backward = walls.crossed(points[1:], points[:-1])

    def contact(dry: int, wet: int, shares: Floats) -> tuple[Points, int]:
        """Where the way from a free point to its neighbour first meets a wall."""
        side, value = int(shares.argmin()), values[wet].copy()
        own = {0: chain.first, count - 1: chain.last}.get(wet, NO_WALL)
        if own != NO_WALL and (1 - shares[side]) * abs(points[wet] - points[dry]) < walls.slack:
            side = own
        elif np.isfinite(shares[side]):
            value = values[dry] + shares[side] * (values[wet] - values[dry])
        else:  # the edge passes around the end of a wall
            origin = before[wet] if own == NO_WALL else points[dry]
            side = int(walls.crossed(np.array([origin]), points[[wet]]).argmin())
        value[0], side = walls.foot(complex(value[0]), side)
        return value, side

    breaks = np.flatnonzero(sunk[:-1] | sunk[1:] | np.isfinite(forward).any(axis=1))
    parts, touched = [], list(points[1:-1][sunk[1:-1]])
    for i, j in pairwise(breaks.tolist()):  # the points i + 1 to j are together
        if not sunk[j]:
            (head, first), (tail, last) = (
                contact(i + 1, i, backward[i]),
                contact(j, j + 1, forward[j]),
            )
            inner = np.vstack([head, values[i + 1 : j + 1], tail])
            parts.append(Chain(inner, chain.tags[i : j + 2], first, last))
    return parts, touched


def rolled(chain: Chain, walls: Walls) -> Chain:
    """The chain with its ends moved on where it comes down flat on a wall.

    A true surface rolls on to a wall little by little. A straight edge would land all at once, so
    that the fluid would spread by jerks, and stop after one of them.
    """
    if chain.first == NO_WALL or len(chain.tags) < 3:
        return chain
    values, sides = chain.values.copy(), [chain.first, chain.last]
    for end, neighbour, onward in ((0, 1, 1), (-1, -2, -1)):
        side = sides[end]
        tangent = walls.direction(side)
        gap, motion = (values[neighbour, :2] - [values[end, 0], 0]) / tangent
        advance = onward * gap.real - gap.imag / math.tan(_LEAST_GAP_ANGLE)
        if walls.sticky[side] and motion.imag < 0 < min(advance, gap.imag):
            values[end, 0], sides[end] = walls.foot(
                values[end, 0] + onward * advance * tangent, side
            )
    return Chain(values, chain.tags, *sides)


def unfolded(chain: Chain, sizes: Sizes) -> Chain:
    """The chain without the loops that a crease makes as it closes."""
    while len(pairs := crossing_edges(chain.points[:-1], chain.points[1:])):
        i, j = pairs[np.diff(pairs).argmin()]
        points = chain.points
        if np.abs(np.diff(points[i + 1 : j + 1])).sum() > _FOLD_LENGTH * sizes(points[[i]])[0]:
            break
        share = crossings(points[[i]], points[[i + 1]], points[[j]], points[[j + 1]])[0].item()
        values = chain.values.copy()
        values[j] = values[i] + share * (values[i + 1] - values[i])
        chain = replace(chain, values=values).keeping(np.r_[: i + 1, j : len(points)])
    return chain


def crossing_edges(a: Points, b: Points) -> Ints:
    """(pairs, 2): the edges from a to b that cross each other, the earlier one first."""
    shares, places = crossings(a, b, a, b)
    inside = (np.abs(shares - 0.5) < 0.5 - 1e-9) & (np.abs(places - 0.5) < 0.5 - 1e-9)
    return np.argwhere(np.triu(inside))


def resampled(chain: Chain, sizes: Sizes, still: float) -> Chain:
    """The chain with edges of about the right length. Its corners stay.

    A point that has moved by less than `still` is dropped only if that leaves the shape as it is.
    """
    wanted = sizes(chain.points)
    while (point := _needless(chain, wanted, still)) is not None:
        kept = np.arange(len(wanted)) != point
        chain, wanted = chain.keeping(kept), wanted[kept]
    while True:
        middles = (chain.values[:-1] + chain.values[1:]) / 2
        long = np.flatnonzero(np.abs(np.diff(chain.points)) > _LONGEST * sizes(middles[:, 0]))
        if not len(long):
            return chain
        values = np.insert(chain.values, long + 1, middles[long], axis=0)
        chain = replace(
            chain, values=values, tags=np.insert(chain.tags, long + 1, chain.tags[long])
        )


def _needless(chain: Chain, wanted: Floats, still: float) -> int | None:
    """The inner point that is least missed, of those on a short edge or in a closed notch."""
    if len(chain.tags) < (5 if chain.first == NO_WALL else 4):
        return None
    edges, wanted = np.diff(chain.points), wanted[1:-1]
    before, after = edges[:-1], edges[1:]
    chords, shorter = np.abs(before + after), np.minimum(np.abs(before), np.abs(after))
    areas, moved = np.abs(cross(before, after)), np.abs(chain.values[1:-1, 1]) > still
    flat = areas <= np.where(moved, _FLAT, 1e-9) * wanted * chords
    flat &= (chords < _LONGEST * wanted) & (chain.tags[:-2] == chain.tags[1:-1])
    needless = ((shorter < _SHORTEST * wanted) & flat) | (shorter < 1e-4 * wanted)
    needless |= moved & (
        (shorter < _TINY * wanted) | (np.angle(after * before.conj()) < -_FOLD_TURN)
    )
    if not needless.any():
        return None
    costs = np.round(areas / wanted**2 + 1e-3 * chords / wanted, 9)
    return 1 + int(np.where(needless, costs, np.inf).argmin())
