"""The walls that a free surface moves between: the mesh's own, their continuations, and the ground.

They are cut into straight pieces that meet only at their ends. Each piece has two sides, and a
side runs so that the fluid that wets it is on its left.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from meshing import Mesh
from meshing.shapes.outline import Points, as_pairs, place
from viscoplastic.conditions import Inflow, Pressure, Slip, Traction
from viscoplastic.problem import Problem
from viscoplastic.surfaces.condition import FreeSurface
from viscoplastic.surfaces.plane import (
    along,
    as_points,
    boundary_edges,
    cross,
    crossings,
    feet,
    rings_of,
)
from vpcore.arrays import Bools, Floats, Ints

Names = tuple[str, ...]  # all that one facet has
_Piece = tuple[complex, complex, Names]
_FAR = 1e3  # times the mesh's size: the length of a wall that has no end
_TOUCHING = 1e-6  # of the mesh's size
LIP_TURN = math.radians(20)  # a surface that turns less than this from a wall leaves its end


@dataclass(frozen=True, eq=False)
class Walls:
    """Arrays are (sides,), and the sides 2i and 2i + 1 are those of one piece."""

    starts: Points
    ends: Points
    following: Ints  # the side that one comes to by keeping to the wall
    names: list[Names]
    open: Bools  # where fluid may leave, so that there is no wall to land on
    feeding: Bools  # where it is made to enter
    sticky: Bools  # where the wall drags on the fluid
    drains: Bools  # where it goes on without end, and not uphill
    free: frozenset[str]  # the names of the free surfaces
    slack: float  # points this near each other are the same

    @classmethod
    def of(cls, problem: Problem) -> "Walls":
        """The walls of a problem that has a free surface."""
        mesh, conditions = problem.mesh, problem.boundary
        free = {name: c for name, c in conditions.items() if isinstance(c, FreeSurface)}
        ground = {name: shape for c in free.values() for name, shape in c.ground.items()}
        slack = _TOUCHING * float(np.ptp(mesh.points, axis=0).max())
        up = upward(problem)
        feeding = _feeding(problem)
        pieces, continued = _own_pieces(mesh, frozenset(free), feeding | set(ground), slack)
        for name, shape in ground.items():
            pieces += _ground_pieces(mesh, name, shape, up, slack, name in free)
        starts, ends, following, names = _joined(pieces + continued, slack)

        def marked(test: Callable[[str], bool]) -> Bools:
            return np.array([any(map(test, own)) for own in names], bool)

        axis = ~problem.data.kinematics.arm(as_pairs(np.array([starts, ends]))).any(axis=0)
        outlets = marked(lambda name: isinstance(conditions.get(name), Traction | Pressure)) & ~axis
        inlets = marked(feeding.__contains__)
        smooth = marked(lambda name: conditions.get(name) == Slip()) | outlets | inlets | axis
        middle = as_points(mesh.points).mean()
        far = np.where(
            np.abs(starts - middle) > np.abs(ends - middle), starts - ends, ends - starts
        )
        drains = (np.abs(far) > _FAR / 2 * slack / _TOUCHING) & ((far / up).real < slack)
        drains &= ~outlets & ~axis & bool(problem.data.body_force.any())
        marks = (outlets, inlets, ~smooth, drains)
        return cls(starts, ends, following, names, *marks, frozenset(free), slack)

    def is_free(self, names: Names) -> bool:
        """Whether a facet with these names is on a free surface."""
        return not self.free.isdisjoint(names)

    def direction(self, sides: Any) -> Points:
        """Unit vectors along some sides."""
        spans = self.ends[sides] - self.starts[sides]
        return np.asarray(spans / np.abs(spans))

    def distances(self, points: Points) -> Floats:
        """(n,) how far points are from the nearest wall."""
        return np.asarray(feet(points, self.starts, self.ends)[1].min(axis=1, initial=np.inf))

    def sides_under(self, a: Points, b: Points) -> Ints:
        """(n,) the side that each edge of the fluid's outline lies on."""
        gaps = feet((a + b) / 2, self.starts, self.ends)[1]
        facing = along((b - a)[:, None], self.ends - self.starts) > 0
        return np.asarray(np.where(facing, gaps, np.inf).argmin(axis=1))

    def crossed(self, a: Points, b: Points) -> Floats:
        """(n, sides): the share of the way from a to b at which it enters a side, or infinity."""
        shares, places = crossings(a, b, self.starts, self.ends)
        enters = cross(self.ends - self.starts, (b - a)[:, None]) < 0
        meets = (shares >= 0) & (shares <= 1) & (np.abs(places - 0.5) <= 0.5 + 1e-12)
        return np.where(enters & meets, shares, np.inf)

    def foot(self, point: complex, side: int) -> tuple[complex, int]:
        """The nearest point on a side, or on those that it leads to without a sharp corner."""
        while True:
            near = np.array([side, self.following[side], np.argmax(self.following == side)])
            near = near[along(self.direction(side), self.direction(near)) > 0.5]
            shares, gaps = (
                v[0] for v in feet(np.array([point]), self.starts[near], self.ends[near])
            )
            if gaps.min() > gaps[0] - 1e-3 * self.slack:
                start, end = self.starts[side], self.ends[side]
                return complex(start + shares[0] * (end - start)), side
            side = int(near[gaps.argmin()])


def upward(problem: Problem) -> complex:
    """The unit vector against the body force. With none it is along the axis, or else along y."""
    force = complex(as_points(problem.mesh.volumes @ problem.data.body_force.mean(axis=1)))
    if force:
        return -force / abs(force)
    return 1 if problem.data.kinematics.radial == 1 else 1j


def names_of(mesh: Mesh) -> list[Names]:
    """The names of each boundary facet."""
    marks = {name: np.isin(mesh.topology.exterior, own) for name, own in mesh.boundaries.items()}
    return [tuple(n for n in marks if marks[n][row]) for row in range(len(mesh.topology.exterior))]


def _feeding(problem: Problem) -> set[str]:
    """The boundaries through which a given flow passes. A wall that moves in itself is none."""
    data, mesh, names = problem.data, problem.mesh, set()
    for name, condition in problem.boundary.items():
        velocity = data.velocity[np.searchsorted(mesh.topology.exterior, mesh.boundaries[name])]
        crosses = np.abs(velocity[..., 0]).max() > _TOUCHING * np.abs(velocity).max()
        if crosses or isinstance(condition, Inflow):
            names.add(name)
    return names


def _own_pieces(
    mesh: Mesh, free: frozenset[str], ending: set[str], slack: float
) -> tuple[list[_Piece], list[_Piece]]:
    """The straight stretches of the mesh's walls, and how they go on beyond the surface."""
    edges, names = as_points(mesh.points)[boundary_edges(mesh)], names_of(mesh)
    pieces: list[_Piece] = []
    continued: list[_Piece] = []
    for ring in rings_of(mesh):
        for before, row in zip(np.roll(ring, 1), ring, strict=True):
            (start, end), turn = edges[row], np.angle(np.diff(edges[row]) / np.diff(edges[before]))
            was_free, is_free = (not free.isdisjoint(names[i]) for i in (before, row))
            wall, behind = (before, edges[before, 0]) if is_free else (row, end)
            if was_free != is_free and turn[0] > LIP_TURN and ending.isdisjoint(names[wall]):
                far = start + (start - behind) / abs(start - behind) * _FAR * slack / _TOUCHING
                shares, places = crossings(np.array([start]), np.array([far]), *edges.T)
                # It must stop short of any other part of the fluid.
                ahead = shares[(shares > _TOUCHING / _FAR) & (np.abs(places - 0.5) <= 0.5)]
                continued.append(
                    (start, start + (far - start) * ahead.min(initial=2) / 2, names[wall])
                )
            if is_free:
                continue
            if pieces and pieces[-1][1:] == (start, names[row]) and abs(turn[0]) < _TOUCHING:
                start = pieces.pop()[0]
            pieces.append((start, end, names[row]))
    return pieces, continued


def _ground_pieces(
    mesh: Mesh, name: str, shape: Any, up: complex, slack: float, free: bool
) -> list[_Piece]:
    """The pieces of one ground, after checking that it lies where the mesh says."""
    points, edges = as_points(mesh.points), mesh.facets
    own = points[edges[mesh.boundaries.get(name, np.empty(0, int))]].ravel()
    if isinstance(shape, float):
        # A slope is often made by tilting the force, and the height is still a coordinate then.
        axis = 1j ** round(np.angle(up) / (math.pi / 2))
        level = (np.abs(along(np.array(up), own) - shape) <= slack).sum() > 2
        normal = up if level else complex(round(axis.real), round(axis.imag))
        middle = normal * (shape + 1j * (points.mean() / normal).imag)
        corners = middle + normal * np.array([-1j, 1j]) * _FAR * slack / _TOUCHING
    else:
        corners = as_points(np.array(shape))
        corners = corners[np.append(True, np.abs(np.diff(corners)) > slack)]
    a, b = corners[:-1], corners[1:]
    shares, places = crossings(points[edges[:, 0]], points[edges[:, 1]], a, b)
    clear = (feet(points, a, b)[1].min(axis=1) > slack)[edges].all(axis=1)
    cuts = clear & ((np.abs(shares - 0.5) < 0.5) & (np.abs(places - 0.5) < 0.5)).any(axis=1)
    dry = points[mesh.facets[mesh.topology.exterior]].mean(axis=1)
    under = feet(dry, a, b)[1].min(axis=1) <= slack
    if free:
        raise ValueError(f"the ground {name!r} is a FreeSurface itself: name a wall")
    if cuts.any():
        raise ValueError(
            f"the ground {name!r} passes through the fluid at {place(points[edges[cuts][0, 0]])}: "
            "give the height or the corners of the wall that the fluid stands on"
        )
    if under.any() and not len(own):
        raise ValueError(
            f"the fluid stands on the ground {name!r} at {place(dry[under][0])}, but the mesh has "
            f"no boundary of that name. Its names are {', '.join(map(repr, mesh.boundaries))}."
        )
    return [(start, end, (name,)) for start, end in zip(a, b, strict=True)]


def _joined(pieces: list[_Piece], slack: float) -> tuple[Points, Points, Ints, list[Names]]:
    """Cut the pieces where they meet. Where two overlap, the first keeps its names."""
    a, b = (np.array([piece[i] for piece in pieces], complex) for i in (0, 1))
    shares, places = crossings(a, b, a, b)
    meeting = (a[:, None] + shares * (b - a)[:, None])[
        (np.abs(shares - 0.5) < 0.5) & (np.abs(places - 0.5) < 0.5)
    ]
    nodes = np.empty(0, complex)
    for point in (*np.column_stack([a, b]).ravel(), *meeting):
        if np.abs(nodes - point).min(initial=np.inf) > slack:
            nodes = np.append(nodes, point)
    shares, gaps = feet(nodes, a, b)
    sides: dict[tuple[int, int], Names] = {}
    for i, (_, _, names) in enumerate(pieces):
        on = np.flatnonzero(gaps[:, i] <= slack)
        on = on[np.argsort(shares[on, i])]
        for first, second in pairwise(on.tolist()):
            sides.setdefault((first, second), names)
            sides.setdefault((second, first), names)
    tails, heads = np.array(list(sides), int).reshape(-1, 2).T
    spans, following = nodes[heads] - nodes[tails], np.arange(len(sides)) ^ 1
    for side, head in enumerate(heads):  # take the sharpest left turn, or else turn back
        onward = np.flatnonzero((tails == head) & (heads != tails[side]))
        if len(onward):
            following[side] = onward[np.angle(spans[onward] / spans[side]).argmax()]
    return nodes[tails], nodes[heads], following, list(sides.values())
