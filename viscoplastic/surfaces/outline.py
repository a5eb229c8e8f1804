"""The outline of a fluid with a free surface, and how it moves while it keeps its volume."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meshing import Mesh
from meshing.shapes.outline import Points, place
from viscoplastic.surfaces.chains import (
    NO_WALL,
    Chain,
    Sizes,
    crossing_edges,
    landed,
    resampled,
    rolled,
    unfolded,
)
from viscoplastic.surfaces.plane import along, as_points, boundary_edges, cross, feet, rings_of
from viscoplastic.surfaces.walls import Names, Walls, names_of
from vpcore.arrays import Bools, Floats, Ints

_POCKET = 1.0  # edges: a stretch of surface that is shorter has closed on the wall
_SMEAR = 0.2  # of an edge: the thickness of a torn film that is given back to the fluid
_VOLUME_TOL = 1e-10
_LANDINGS = 6  # the most rounds of landing and of giving back the volume
_MAX_SWELL = 0.5  # of an edge: giving back the volume may move the surface this far


class SurfaceError(RuntimeError):
    """A free surface has met itself, or has broken."""


@dataclass(frozen=True, eq=False)
class Outline:
    """Closed rings of points with the fluid on their left. Edge i leads from point i to the next.

    Along the walls it has only the corners.
    """

    walls: Walls
    radial: int | None  # about an axis, the coordinate that leads away from it
    surfaces: list[Names]  # what the chains' tags stand for
    chains: list[Chain]
    drowned: list[int]  # a side of each ring of walls that no surface touches

    @classmethod
    def of(cls, mesh: Mesh, walls: Walls, radial: int | None) -> "Outline":
        """The outline of a mesh. Its points carry two vectors each, which are zero."""
        edges, names = as_points(mesh.points)[boundary_edges(mesh)], names_of(mesh)
        free = np.array([walls.is_free(own) for own in names])
        surfaces = sorted({own for own in names if walls.is_free(own)})
        sides = np.full(len(free), NO_WALL)
        if not free.all():
            sides[~free] = walls.sides_under(edges[~free, 0], edges[~free, 1])
        chains, drowned = [], []
        for ring in rings_of(mesh):
            if not free[ring].any():
                drowned.append(int(sides[ring[0]]))
                continue
            ring = np.roll(ring, -int(free[ring].argmin()))
            stretches = np.split(np.arange(len(ring)), 1 + np.flatnonzero(np.diff(free[ring])))
            for stretch in (own for own in stretches if free[ring[own[0]]]):
                rows = ring[stretch]
                values = np.zeros((len(rows) + 1, 3), complex)
                values[:, 0] = np.append(edges[rows, 0], edges[rows[-1], 1])
                tags = np.array([surfaces.index(names[row]) for row in (*rows, rows[-1])])
                first, last = sides[ring[[stretch[0] - 1, (stretch[-1] + 1) % len(ring)]]]
                chains.append(Chain(values, tags, int(first), int(last)))
        return cls(walls, radial, surfaces, chains, drowned)

    @cached_property
    def _rings(self) -> tuple[Points, Ints, Ints, Ints]:
        """All rings as flat arrays: the values, the edges' sides and tags, and each ring's end."""
        values: list[Points] = []
        sides: list[int] = []
        tags: list[int] = []
        ends, left = [], set(range(len(self.chains)))
        while left:
            index = origin = min(left)
            while index in left:
                left.remove(index)
                chain = self.chains[index]
                values += list(chain.values[:-1])
                sides += [NO_WALL] * (len(chain.tags) - 1)
                tags += list(chain.tags[:-1])
                if chain.last != NO_WALL:
                    wetted, index = self._wetted_after(chain)
                    corners = [np.array([self.walls.starts[side], 0, 0]) for side in wetted[1:]]
                    stops = [chain.values[-1], *corners, self.chains[index].values[0]]
                    for side, start, end in zip(wetted, stops, stops[1:], strict=False):
                        if abs(end[0] - start[0]) > self.walls.slack:
                            values.append(start)
                            sides.append(side)
                            tags.append(0)
                        else:  # the surface ends in a corner of the wall
                            end[1:] = start[1:] + end[1:]
            if index != origin:
                raise SurfaceError(f"the surface meets itself at {place(chain.points[-1])}")
            ends.append(len(sides))
        for origin in self.drowned:
            ring = [origin]
            while (side := int(self.walls.following[ring[-1]])) != origin:
                ring.append(side)
            values += [np.array([self.walls.starts[side], 0, 0]) for side in ring]
            sides, tags = sides + ring, tags + [0] * len(ring)
            ends.append(len(sides))
        return np.array(values), np.array(sides), np.array(tags), np.array(ends)

    def _wetted_after(self, chain: Chain) -> tuple[list[int], int]:
        """The sides that the fluid wets from the end of a chain, and the chain that follows."""
        walls, sides, point = self.walls, [chain.last], chain.points[-1]
        while len(sides) <= len(walls.starts):
            ahead = [
                (float(along(walls.direction(sides[-1]), other.points[0] - point)), index)
                for index, other in enumerate(self.chains)
                if other.first == sides[-1]
            ]
            if ahead := [pair for pair in ahead if pair[0] >= -walls.slack]:
                return sides, min(ahead)[1]
            sides.append(int(walls.following[sides[-1]]))
            point = walls.starts[sides[-1]]
        raise SurfaceError(f"the fluid breaks from the wall at {place(chain.points[-1])}")

    @property
    def points(self) -> Points:
        """(points,) where they are."""
        return self._rings[0][:, 0]

    @property
    def carried(self) -> Points:
        """(points, 2): the vectors that the points carry."""
        return self._rings[0][:, 1:]

    @property
    def sides(self) -> Ints:
        """(points,) the side of the wall that each edge lies on, or NO_WALL."""
        return self._rings[1]

    @cached_property
    def following(self) -> Ints:
        """(points,) the next point of the ring."""
        following, ends = np.arange(1, len(self.points) + 1), self._rings[3]
        following[ends - 1] = np.append(0, ends[:-1])
        return following

    @cached_property
    def previous(self) -> Ints:
        """(points,) the point before, whose edge ends here."""
        return np.argsort(self.following)

    @cached_property
    def edges(self) -> Points:
        """(points,) from each point to the next."""
        return np.asarray(self.points[self.following] - self.points)

    @cached_property
    def free(self) -> Bools:
        """(points,) whether each edge is on a free surface."""
        return np.asarray(self.sides == NO_WALL)

    @cached_property
    def contacts(self) -> Bools:
        """(points,) where a surface meets a wall."""
        return np.asarray(self.free != self.free[self.previous])

    @cached_property
    def sticky(self) -> Bools:
        """(points,) whether each edge is on a wall that drags on the fluid."""
        return np.asarray(np.append(self.walls.sticky, False)[self.sides])

    @property
    def held(self) -> Bools:
        """(points,) where a surface meets such a wall."""
        return np.asarray(self.contacts & (self.sticky | self.sticky[self.previous]))

    @cached_property
    def names(self) -> list[Names]:
        """The names of each edge."""
        pairs = zip(self.sides, self._rings[2], strict=True)
        return [
            self.surfaces[t] if side == NO_WALL else self.walls.names[side] for side, t in pairs
        ]

    def circles(self, points: Points) -> Floats:
        """The weight of all integrals: the length of the circle about the axis, or 1."""
        if self.radial is None:
            return np.ones(points.shape)
        return np.asarray(2 * np.pi * np.abs(points.imag if self.radial else points.real))

    @cached_property
    def _triangles(self) -> Floats:
        """(points,) the signed area between each edge and the first point."""
        return cross(self.points - self.points[0], self.edges) / 2

    @property
    def area(self) -> float:
        """The area within the outline."""
        return float(self._triangles.sum())

    @property
    def volume(self) -> float:
        """The volume of the fluid, which in a plane flow is per unit depth."""
        circles = self.circles(self.points)
        return float(self._triangles @ (circles[0] + circles + circles[self.following]) / 3)

    @property
    def depth(self) -> float:
        """The area over the longest span, which errors in the shape are measured against."""
        return self.area / float(max(np.ptp(self.points.real), np.ptp(self.points.imag)))

    @property
    def _ring_areas(self) -> Floats:
        """(rings,) negative for a hole."""
        return np.add.reduceat(self._triangles, np.append(0, self._rings[3][:-1]))

    @property
    def bodies(self) -> int:
        """Into how many parts the fluid falls."""
        return int((self._ring_areas > 0).sum())

    @cached_property
    def growth(self) -> Points:
        """(points,) the gradient of the volume with respect to each point of the surface."""
        circles, normals = self.circles(self.points), np.where(self.free, -1j * self.edges, 0)
        at_end = normals * (circles + 2 * circles[self.following]) / 6
        return np.asarray(
            normals * (2 * circles + circles[self.following]) / 6 + at_end[self.previous]
        )

    @cached_property
    def _places(self) -> list[Ints]:
        """For each chain, the numbers of its points in the outline."""
        heads = [np.abs(self.points - chain.points[0]) + ~self.free for chain in self.chains]
        places = []
        for chain, gaps in zip(self.chains, heads, strict=True):
            own = int(gaps.argmin()) + np.arange(len(chain.tags) - 1)
            places.append(np.append(own, self.following[own[-1]]))
        return places

    def distance_to(self, other: "Outline") -> float:
        """The mean distance of its surface from another outline."""
        edges = self.edges[self.free]
        middles = self.points[self.free] + edges / 2
        gaps = feet(middles, other.points, other.points + other.edges)[1].min(axis=1)
        return float(np.average(gaps, weights=np.abs(edges)))

    def carrying(self, carried: Points) -> "Outline":
        """The outline whose points carry other vectors (points, 2)."""
        values = np.column_stack([self.points, carried])
        pairs = zip(self.chains, self._places, strict=True)
        return replace(self, chains=[replace(chain, values=values[own]) for chain, own in pairs])

    def resampled(self, sizes: Sizes) -> "Outline":
        """The outline with edges of about these sizes on its surface."""
        return replace(self, chains=[resampled(c, sizes, self.walls.slack) for c in self.chains])

    def moved(self, shift: Points, volume: float, sizes: Sizes) -> "Outline":
        """The outline after its points have moved, and it has been given this volume.

        Raises:
            SurfaceError: if it has met itself or has broken, which a smaller shift may avoid.
        """
        outline, touched = self._landed(shift, sizes)
        chains = [rolled(chain, self.walls) for chain in outline.chains]
        for old, new in zip(outline.chains, chains, strict=True):
            touched += list(new.points[new.points != old.points])
        outline = replace(outline, chains=chains)._without_smears(self, sizes).resampled(sizes)
        for _ in range(_LANDINGS):
            if abs(missing := volume - outline.volume) <= _VOLUME_TOL * volume:
                break
            outline = outline._landed(outline._swell(missing, touched, sizes), sizes)[0]
            outline = outline._without_smears(self, sizes)
        if len(pairs := crossing_edges(outline.points, outline.points[outline.following])):
            raise SurfaceError(f"the surface meets itself at {place(outline.points[pairs[0, 1]])}")
        if (outline._ring_areas < 0).sum() < (self._ring_areas < 0).sum():  # a hole has closed
            where = self.points[self._rings[3][np.argmax(self._ring_areas < 0)] - 1]
            raise SurfaceError(f"the surface meets itself at {place(where)}")
        if outline.bodies > self.bodies or abs(outline.volume / volume - 1) > 1e4 * _VOLUME_TOL:
            where = touched[0] if touched else self.points[np.abs(shift).argmax()]
            raise SurfaceError(f"the fluid breaks at {place(where)}")
        return outline

    def _without_smears(self, before: "Outline", sizes: Sizes) -> "Outline":
        """Without a film that has drained from a wall until it tore, and is too thin to mesh."""
        if self.bodies <= before.bodies:
            return self
        rings = np.searchsorted(self._rings[3], [own[0] for own in self._places], side="right")
        areas, chains = self._ring_areas[rings], []
        for chain, area in zip(self.chains, areas, strict=True):
            sticks = chain.first != NO_WALL and self.walls.sticky[[chain.first, chain.last]].all()
            thin = 0 < area < _SMEAR * chain.length * sizes(chain.points).max()
            if not (sticks and thin and area < areas.max()):
                chains.append(chain)
        return replace(self, chains=chains)

    def _landed(self, shift: Points, sizes: Sizes) -> tuple["Outline", list[complex]]:
        chains, touched = [], []
        for chain, own in zip(self.chains, self._places, strict=True):
            values = chain.values.copy()
            values[:, 0] += shift[own]
            parts, sunk = landed(replace(chain, values=values), chain.points, self.walls)
            touched += sunk
            for part in (unfolded(part, sizes) for part in parts):
                alone = len(parts) == len(self.chains) == 1
                if alone or part.length > _POCKET * sizes(part.points).min():
                    chains.append(part)
                elif part.first == NO_WALL:
                    raise SurfaceError(f"the surface meets itself at {place(part.points[0])}")
        if not chains:
            raise SurfaceError(
                "no free surface is left: the fluid has filled the space, or left it"
            )
        return replace(self, chains=chains), touched

    def _swell(self, missing: float, touched: list[complex], sizes: Sizes) -> Points:
        """A shift that adds some volume where the surface moves, and first where it has landed."""
        inner, wanted = self.free & ~self.contacts, sizes(self.points)
        normals = np.divide(
            self.growth, np.abs(self.growth), np.zeros_like(self.growth), where=inner
        )
        weights = np.abs(along(normals, self.carried[:, 0])) + 1e-3 * self.walls.slack
        weights *= np.minimum(self.walls.distances(self.points) / wanted, 1)
        if touched:
            reach = np.abs(self.points[:, None] - np.array(touched)).min(axis=1) / wanted
            weights /= 1 + (reach / 2) ** 4
        heights = weights * missing / max(float(weights @ along(self.growth, normals)), 1e-300)
        return np.asarray(normals * heights.clip(-_MAX_SWELL * wanted, _MAX_SWELL * wanted))
