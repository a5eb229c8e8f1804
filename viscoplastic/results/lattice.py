"""Evenly spaced nodes in every cell of a mesh, which carry functions finer than the cells."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from meshing import Mesh
from vpcore.arrays import Floats, Ints, sum_at


@dataclass(frozen=True, eq=False)
class Lattice:
    """The nodes that cut each edge into `parts`. A function is an array (cells, nodes).

    Nothing here depends on the order of a cell's vertices.
    """

    mesh: Mesh
    parts: int

    @property
    def nodes(self) -> Floats:
        """(nodes, d): their reference coordinates."""
        return self._steps[:, 1:] / self.parts

    @cached_property
    def numbers(self) -> Ints:
        """(cells, nodes): a number for each node, which the cells that meet there share."""
        # With a random integer at each vertex, only one and the same node interpolates alike.
        labels = np.random.default_rng(0).integers(2**62 // self.parts, size=len(self.mesh.points))
        keys = labels[self.mesh.topology.cells] @ self._steps.T
        return np.unique(keys, return_inverse=True)[1].reshape(keys.shape)

    @cached_property
    def links(self) -> Ints:
        """(links, 2): the pairs of a cell's nodes that are neighbours."""
        distances = np.abs(self._steps[:, None] - self._steps).sum(axis=2)
        return np.argwhere(np.triu(distances == 2))

    @cached_property
    def triangles(self) -> Ints:
        """(parts², 3): the nodes of the triangles that a plane cell falls into, anticlockwise."""
        at, sides = self._table, range(self.parts)
        cuts = [(i, j) for i, j in product(sides, sides) if i + j < self.parts]
        upright = [(at[i, j], at[i + 1, j], at[i, j + 1]) for i, j in cuts]
        hanging = [(at[i, j], at[i, j + 1], at[i - 1, j + 1]) for i, j in cuts if i > 0]
        return np.array(upright + hanging)

    @cached_property
    def weights(self) -> Floats:
        """(nodes,): the share of a cell's volume that belongs to each node."""
        return self.hats(centres(self.mesh.dim, self.parts)).mean(axis=0)

    @cached_property
    def samples(self) -> Floats:
        """(nodes, d): the middle of each node's share, which lies inside the cell."""
        points = centres(self.mesh.dim, self.parts)
        hats = self.hats(points)
        return (hats / hats.sum(axis=0)).T @ points

    def hats(self, reference: Floats) -> Floats:
        """(n, nodes): the weight of each node in a function's value at reference points (n, d)."""
        nodes, weights = self._around(reference)
        matrix = np.zeros((len(reference), len(self._steps)))
        np.add.at(matrix, (np.arange(len(reference))[:, None], nodes), weights)
        return matrix

    def in_cells(self, values: Floats, cells: Ints, reference: Floats) -> Floats:
        """(n, ...): a function in cells (n,) at their reference points (n, ..., d), or NaN."""
        points = reference.reshape(-1, self.mesh.dim)
        owners = cells.repeat(int(np.prod(reference.shape[1:-1])))
        inside = ~np.isnan(points[:, 0])
        nodes, weights = self._around(points[inside])
        found = np.full(len(points), np.nan)
        found[inside] = (values[owners[inside, None], nodes] * weights).sum(axis=1)
        return found.reshape(reference.shape[:-1])

    def joined(self, values: Floats) -> Floats:
        """The function whose value at a node is the mean over the cells that meet there."""
        sums = np.bincount(self.numbers.ravel(), (values * self._volumes).ravel())
        return (sums / self._node_volumes)[self.numbers]

    def blurred(self, values: Floats, passes: int) -> Floats:
        """A function after averaging each node with its neighbours so many times."""
        for _ in range(passes):
            values = self.joined(values @ self._blur)
        return values

    def restriction(self, finer: "Lattice") -> Floats:
        """(finer nodes, nodes): what takes a function on a finer lattice to its means here."""
        shares = self.hats(finer.nodes) * finer.weights[:, None]
        return shares / shares.sum(axis=0)

    @cached_property
    def _steps(self) -> Ints:
        """(nodes, d + 1): the barycentric coordinates, times `parts`."""
        grid = np.array(list(product(range(self.parts + 1), repeat=self.mesh.dim)))
        grid = grid[grid.sum(axis=1) <= self.parts]
        return np.column_stack([self.parts - grid.sum(axis=1), grid])

    @cached_property
    def _table(self) -> Ints:
        """The node that lies so many steps along each reference axis."""
        table = np.zeros((self.parts + 2,) * self.mesh.dim, int)
        table[tuple(self._steps[:, 1:].T)] = np.arange(len(self._steps))
        return table

    @cached_property
    def _volumes(self) -> Floats:
        return np.outer(self.mesh.volumes, self.weights)

    @cached_property
    def _node_volumes(self) -> Floats:
        return sum_at(self.numbers, self._volumes, int(self.numbers.max()) + 1)

    @cached_property
    def _blur(self) -> Floats:
        """(nodes, nodes): from the nodes to the centres between them, and back."""
        hats = self.hats(centres(self.mesh.dim, self.parts))
        return hats.T @ hats / hats.sum(axis=0)

    def _around(self, reference: Floats) -> tuple[Ints, Floats]:
        """The nodes (n, 2^d) around points (n, d), and weights that in 2D interpolate linearly."""
        place = self.parts * reference.clip(0, 1)
        lowest = place.astype(int)
        nodes, weights = [], []
        for corner in product((0, 1), repeat=self.mesh.dim):
            steps = (lowest + corner).T
            offsets = place.T - steps
            distance = np.maximum(np.abs(offsets).max(axis=0), np.abs(offsets.sum(axis=0)))
            nodes.append(self._table[tuple(steps)])
            weights.append(np.where(steps.sum(axis=0) <= self.parts, 1 - distance, 0).clip(0))
        return np.transpose(nodes), np.transpose(weights / np.sum(weights, axis=0))


@cache
def centres(dim: int, parts: int) -> Floats:
    """Evenly spread points of the reference simplex, which any order of its vertices keeps.

    They are the centres of the pieces that cutting each edge into `parts` leaves.
    """
    corners = np.array(list(product(range(parts), repeat=dim)))
    layers = range(1, dim + 1)  # upright pieces, in 3D octahedra, and those that hang
    return np.vstack(
        [(corners[corners.sum(axis=1) <= parts - m] + m / (dim + 1)) / parts for m in layers]
    )
