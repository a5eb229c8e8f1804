"""The lines on which a function on a plane lattice is zero."""

import numpy as np

from viscoplastic.results.lattice import Lattice
from vpcore.arrays import Floats, Ints, unique_rows


def zero_lines(lattice: Lattice, levels: Floats) -> list[Floats]:
    """Lines (points, 2) with the negative `levels` on their left, the longest first."""
    mesh, negative = lattice.mesh, (levels < 0)[:, lattice.triangles]
    cells, pieces = np.nonzero(negative.any(axis=2) & ~negative.all(axis=2))
    nodes = lattice.triangles[pieces]
    mirrored = np.linalg.det(mesh.maps.jacobians[cells]) < 0
    nodes[mirrored] = nodes[mirrored, ::-1]
    # Going anticlockwise around a triangle, its segment starts on the side that leaves the
    # negative part, and ends on the side that enters it.
    signs = np.where(levels[cells[:, None], nodes] < 0, -1, 1)
    changes = np.roll(signs, -1, axis=1) - signs
    sides = np.column_stack([changes.argmax(axis=1), changes.argmin(axis=1)])
    rows = np.arange(len(cells))[:, None, None]
    ends = nodes[rows, (sides[:, :, None] + [0, 1]) % 3].reshape(-1, 2)
    owners = cells.repeat(2)
    a, b = levels[owners[:, None], ends].T
    first, second = lattice.nodes[ends.T]
    reference = first + (a / (a - b))[:, None] * (second - first)
    maps = mesh.maps
    points = maps.origins[owners] + np.einsum("nij,nj->ni", maps.jacobians[owners], reference)
    crossed, index = unique_rows(np.sort(lattice.numbers[owners[:, None], ends], axis=1))
    places = np.empty((len(crossed), 2))
    places[index] = points
    lines = [places[chain] for chain in chains(index.reshape(-1, 2))]
    return sorted(lines, key=lambda line: -np.hypot(*np.diff(line, axis=0).T).sum())


def chains(segments: Ints) -> list[list[int]]:
    """Join segments (n, 2) head to tail. A closed chain ends on its first point."""
    after: dict[int, list[int]] = {}
    for start, end in segments.tolist():
        after.setdefault(start, []).append(end)
    open_ends = np.setdiff1d(segments[:, 0], segments[:, 1]).tolist()
    found = []
    for first in [*open_ends, *after]:
        chain = [first]
        while after.get(chain[-1]):
            chain.append(after[chain[-1]].pop())
        if len(chain) > 1:
            found.append(chain)
    return found
