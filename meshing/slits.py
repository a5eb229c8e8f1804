"""Thin walls: cut a mesh open along inner facets, by giving each side its own vertices.

The cells around a vertex keep sharing it as long as they hang together through uncut facets. So a
free tip stays one vertex, and the middle of a T becomes three.
"""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np

from meshing.topology import Topology
from vpcore.arrays import OBLIQUE, Floats, Ints, components, find_rows, length, unique_rows


@dataclass(frozen=True, eq=False)
class Slit:
    """A mesh that is cut open. The old points keep their numbers, and the new ones follow."""

    points: Floats  # (points, d)
    cells: Ints  # (cells, d + 1)
    parents: Ints  # (facets,) the old facet that each is a piece or a side of, or -1
    owners: Ints  # (cells,) the old cell that each is, or is a piece of


def slit(points: Floats, topology: Topology, chosen: Ints) -> Slit:
    """Cut along the `chosen` facets, each of which lies between two cells."""
    facets, parents = topology.facets, np.arange(len(topology.facets))
    owners = np.arange(len(topology.cells))
    while True:
        walls = facets[np.isin(parents, chosen)]
        cells, originals = _doubled(topology, walls, len(points))
        if not len(pinched := _pinched(topology, walls, cells)):
            break
        cells = topology.cells
        for simplex in sorted(pinched, key=partial(_precedence, points)):
            cells, rows = _subdivided(cells, simplex, len(points))
            owners = owners[rows]
            facets, rows = _subdivided(facets, simplex, len(points))
            parents = parents[rows]
            points = np.vstack([points, points[simplex].mean(axis=0)])
        topology = Topology.of(cells)
    rows = find_rows(facets, np.sort(originals[Topology.of(cells).facets], axis=1))
    return Slit(points[originals], cells, np.where(rows < 0, -1, parents[rows]), owners)


def _fans(topology: Topology, walls: Ints, simplices: Ints) -> Ints:
    """A number for each vertex or edge (cells, n, 1 or 2) of each cell.

    The cells around one share its number, as far as they hang together without crossing `walls`.
    """
    passable = topology.facet_cells[:, 1] >= 0
    passable[find_rows(topology.facets, walls)] = False
    pairs = topology.facet_cells[passable]
    beside = np.asarray(np.isin(topology.cells, walls).any(axis=1))
    pairs = pairs[beside[pairs].all(axis=1)]
    same = (simplices[pairs[:, 0], :, None] == simplices[pairs[:, 1], None]).all(axis=-1)
    pair, first, second = np.nonzero(same)
    cells, n = simplices.shape[:2]
    links = n * pairs[pair] + np.column_stack([first, second])
    return components(links, cells * n).reshape(cells, n)


def _doubled(topology: Topology, walls: Ints, count: int) -> tuple[Ints, Ints]:
    """The cells, with a vertex for each fan around the `walls`; and each point's original."""
    cells = topology.cells.copy()
    on_wall = np.isin(cells, walls)
    fans = _fans(topology, walls, cells[..., None])
    distinct, index = unique_rows(np.column_stack([cells[on_wall], fans[on_wall]]))
    numbers = distinct[:, 0].copy()
    copies = np.diff(numbers, prepend=-1) == 0
    numbers[copies] = count + np.arange(copies.sum())
    cells[on_wall] = numbers[index]
    return cells, np.append(np.arange(count), distinct[copies, 0])


def _pinched(topology: Topology, walls: Ints, doubled: Ints) -> list[Ints]:
    """The edges, or else the facets, whose two sides still have all of their vertices in common.

    That is so where all of those lie on the wall's rim, as for a wall that is one edge long.
    """
    corners = doubled.shape[1]
    for size in range(2, corners):
        local = list(combinations(range(corners), size))
        simplices = topology.cells[:, local]
        on_wall = np.isin(simplices, walls).all(axis=2)
        index = unique_rows(np.sort(doubled[:, local][on_wall], axis=1))[1]
        fans = _fans(topology, walls, simplices)[on_wall]
        counts = np.bincount(unique_rows(np.column_stack([index, fans]))[0][:, 0])
        if counts.max() > 1:
            return list(unique_rows(simplices[on_wall][counts[index] > 1])[0])
    return []


def _precedence(points: Floats, simplex: Ints) -> tuple[float, float]:
    """The largest is split first, and ties go by place, so that the numbering does not matter."""
    corners = points[simplex]
    size = np.float32(length(corners - np.roll(corners, 1, axis=0)).sum())
    return -float(size), float(corners.mean(axis=0) @ OBLIQUE[: corners.shape[1]])


def _subdivided(table: Ints, simplex: Ints, middle: int) -> tuple[Ints, Ints]:
    """Split the rows that contain `simplex` at its `middle`. Also give each new row's old place."""
    around = np.isin(table, simplex).sum(axis=1) == len(simplex)
    pieces = [np.where(table[around] == vertex, middle, table[around]) for vertex in simplex]
    rows = np.append(np.flatnonzero(~around), np.tile(np.flatnonzero(around), len(simplex)))
    return np.vstack([table[~around], *np.sort(pieces, axis=2)]), rows
