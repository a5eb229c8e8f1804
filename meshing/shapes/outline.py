"""The outline of a plane shape: closed chains of straight and circular sides."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshing.curves import quadrics
from vpcore import checks
from vpcore.arrays import Bools, Floats

Points = NDArray[np.complex128]  # x + iy
_TOUCHING = 1e-9  # of the shape's size: sides that come this near each other meet


@dataclass(frozen=True)
class Side:
    """A straight line, or an arc that turns about `centre` by the angle `sweep`."""

    name: str
    label: str  # what messages call it
    start: complex
    end: complex
    centre: complex = 0j
    sweep: float = 0.0  # positive anticlockwise

    @classmethod
    def through(cls, name: str, label: str, start: complex, end: complex, via: complex) -> "Side":
        """The arc through a third point."""
        a, b = start - via, end - via
        area = (a.conjugate() * b).imag
        if abs(area) <= _TOUCHING * abs(end - start) ** 2:
            raise ValueError(
                f"the arc of {label} has its point {place(via)} in line with the side's ends. Give "
                "a point on the arc between them, or leave the side straight."
            )
        centre = via + (abs(a) ** 2 * b - abs(b) ** 2 * a) / (2j * area)
        turn = cmath.phase((end - centre) / (start - centre)) % math.tau
        return cls(name, label, start, end, centre, turn if area < 0 else turn - math.tau)

    @property
    def radius(self) -> float:
        """The radius of an arc."""
        return abs(self.start - self.centre)

    @property
    def length(self) -> float:
        """The length along the side."""
        return abs(self.sweep) * self.radius or abs(self.end - self.start)

    def at(self, shares: Any) -> Points:
        """The points at these shares of the way."""
        if not self.sweep:
            return np.asarray(self.start + shares * (self.end - self.start))
        turned = self.centre + (self.start - self.centre) * np.exp(1j * self.sweep * shares)
        return np.where(shares == 0, self.start, turned)

    def distance(self, points: Points) -> Floats:
        """How far points are from the side."""
        if not self.sweep:
            shares = ((points - self.start) / (self.end - self.start)).real
            return np.abs(points - self.at(np.clip(shares, 0, 1)))
        turns = np.angle((points - self.centre) / (self.start - self.centre)) * np.sign(self.sweep)
        to_ends = np.minimum(np.abs(points - self.start), np.abs(points - self.end))
        across = np.abs(np.abs(points - self.centre) - self.radius)
        return np.where(turns % math.tau <= abs(self.sweep), across, to_ends)

    def quadric(self, origin: complex) -> Floats:
        """The line or the circle, in coordinates from `origin`."""
        if self.sweep:
            return quadrics.sphere(as_pairs(self.centre - origin), self.radius)
        normal = 1j * (self.end - self.start) / self.length
        return quadrics.plane(as_pairs(self.start - origin), as_pairs(normal))


def as_pairs(points: Any) -> Floats:
    """(..., 2): the coordinates of complex points."""
    return np.stack([np.real(points), np.imag(points)], axis=-1)


def place(point: complex) -> str:
    """A point as a message shows it."""
    return checks.place(as_pairs(point))


def encloses(chain: list[Side], points: Points) -> Bools:
    """Whether a closed chain winds around each of the points."""
    turns = np.zeros(points.shape)
    with np.errstate(all="ignore"):
        for side in chain:
            seen = np.angle((side.end - points) / (side.start - points))
            # From inside its circle, an arc is always seen to turn its own way.
            inside = np.abs(points - side.centre) < side.radius
            if abs(side.sweep) < math.tau:
                turns += seen
                inside &= seen * side.sweep < 0
            turns[inside] += math.tau * np.sign(side.sweep)
    return np.abs(turns) > math.pi


def check_outline(outer: list[Side], holes: list[list[Side]]) -> None:
    """Refuse sides that cross or touch, and holes that are not inside the fluid."""
    sides = [side for chain in (outer, *holes) for side in chain]
    middles = np.array([side.at(0.5) for side in sides])
    lengths = np.array([side.length for side in sides])
    slack = _TOUCHING * max(np.ptp(as_pairs(middles), axis=0).max(), lengths.max())
    for i, side in enumerate(sides):
        near = np.abs(middles[:i] - middles[i]) <= (lengths[:i] + lengths[i]) / 2 + slack
        for other in (sides[j] for j in np.flatnonzero(near)):
            chain = next(chain for chain in (outer, *holes) if side in chain)
            before = chain[chain.index(side) - 1]
            neighbours = other is before or (other is chain[0] and side is chain[-1])
            if (point := _meeting(other, side, slack, neighbours)) is not None:
                raise ValueError(
                    f"{other.label} and {side.label} cross or touch at {place(point)}. List the "
                    "corners in order around the shape, and keep each hole clear of all else."
                )
    for hole in holes:
        start = np.array([hole[0].start])
        within = [other for other in holes if other is not hole and encloses(other, start)[0]]
        if within or not encloses(outer, start)[0]:
            where = f"inside the hole {within[0][0].name!r}" if within else "outside the shape"
            raise ValueError(
                f"the hole {hole[0].name!r}, at {place(hole[0].start)}, lies {where}: move it into "
                "the fluid"
            )


def _meeting(a: Side, b: Side, slack: float, neighbours: bool) -> complex | None:
    """A point that two sides share, other than a corner between neighbours."""
    shares = np.array([0, 0.5, 1])
    points = np.array([*crossings(a, b), *a.at(shares), *b.at(shares)])
    shared = (a.distance(points) <= slack) & (b.distance(points) <= slack)
    for corner in {a.start, a.end} & {b.start, b.end} if neighbours else ():
        # Where an arc leaves its neighbour along the tangent, the two stay close for a while.
        shared &= np.abs(points - corner) > 1e-3 * min(a.length, b.length)
    return complex(points[shared.argmax()]) if shared.any() else None


def crossings(a: Side, b: Side) -> list[complex]:
    """Where the whole lines or circles of two sides meet, or come nearest."""
    a, b = (b, a) if a.sweep and not b.sweep else (a, b)
    if not b.sweep:
        first, last = (((end - a.start) / (a.end - a.start)).imag for end in (b.start, b.end))
        return [complex(b.at(first / (first - last)))] if first != last else []
    if not a.sweep:
        along = (a.end - a.start) / a.length
        foot = a.start + along * ((b.centre - a.start) / along).real
    elif gap := abs(a.centre - b.centre):
        along = 1j * (a.centre - b.centre) / gap
        foot = b.centre - 1j * along * (gap**2 + b.radius**2 - a.radius**2) / (2 * gap)
    else:
        return []
    half = math.sqrt(max(b.radius**2 - abs(foot - b.centre) ** 2, 0))
    return [foot - half * along, foot + half * along]
