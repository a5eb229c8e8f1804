"""Lay the outlines of regions over that of a shape, and cut all sides where they meet."""

import cmath
import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from meshing.shapes.outline import Points, Side, crossings, encloses
from vpcore.arrays import Bools

_SNAP = 1e-7  # of the shape's length: points this near are one, even where a circle touches a line
Pieces = list[tuple[int, Side]]  # each with the number of the side that it is a piece of


def holds(chains: list[list[Side]], points: Points) -> Bools:
    """Whether points lie inside the first chain, and outside the others."""
    return np.sum([encloses(chain, points) for chain in chains], axis=0) == 1


def overlaid(chains: list[list[Side]], regions: list[list[Side]]) -> tuple[Pieces, Pieces]:
    """The pieces of the shape's own sides, and those of the regions' sides that lie in the fluid.

    Pieces meet only at their ends. Of two that coincide, the first is kept.
    """
    sides = [side for chain in (*chains, *regions) for side in chain]
    own = sum(map(len, chains))
    if not regions:
        return list(enumerate(sides)), []
    slack = _SNAP * max(side.length for side in sides[:own])
    nodes = [side.start for side in sides[:own] if side.start != side.end]
    for i, side in enumerate(sides[own:], own):
        found = [point for other in sides[:i] for point in _shared(other, side, slack)]
        for point in found:
            _add(nodes, point, slack)
    for side in sides[own:]:
        if side.start != side.end:
            _add(nodes, side.start, slack)
    walls: Pieces = []
    borders: Pieces = []
    for i, side in enumerate(sides):
        for piece in _pieces(side, np.array(nodes, complex), slack):
            inner = piece.at(np.array([0.3, 0.5, 0.7]))
            if i < own:
                walls.append((i, piece))
            elif holds(chains, inner[1:2])[0] and not any(
                (other.distance(inner) <= 2 * slack).all() for other in sides[:i]
            ):
                borders.append((i - own, piece))
    return walls, borders


def _shared(first: Side, second: Side, slack: float) -> list[complex]:
    """The points of the first side at which the second crosses it, touches it or ends."""
    if abs(first.at(0.5) - second.at(0.5)) > (first.length + second.length) / 2 + slack:
        return []
    ends = [] if second.start == second.end else [second.start, second.end]
    points = np.array([*ends, *crossings(first, second)], complex)
    near = (first.distance(points) <= slack) & (second.distance(points) <= slack)
    return [complex(first.at(np.array(_share(first, point)))) for point in points[near]]


def _add(nodes: list[complex], point: complex, slack: float) -> None:
    if all(abs(point - node) > 2 * slack for node in nodes):
        nodes.append(point)


def _share(side: Side, point: complex) -> float:
    """How far along a side one of its points lies."""
    if not side.sweep:
        return ((point - side.start) / (side.end - side.start)).real
    middle = complex(side.at(np.array(0.5)))
    return 0.5 + cmath.phase((point - side.centre) / (middle - side.centre)) / side.sweep


def _pieces(side: Side, nodes: Points, slack: float) -> list[Side]:
    """The side from each of the nodes on it to the next."""
    stops = sorted(
        ((_share(side, node), complex(node)) for node in nodes[side.distance(nodes) <= 2 * slack]),
        key=lambda stop: stop[0],
    )
    if abs(side.sweep) == math.tau:
        if not stops:
            return [side]
        stops.append((stops[0][0] + 1, stops[0][1]))
    return [
        replace(side, start=start, end=end, sweep=side.sweep * min(last - first, 1))
        for (first, start), (last, end) in pairwise(stops)
    ]
