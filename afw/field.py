"""A function on a mesh that is a polynomial on each cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from afw.lagrange import lagrange, on_facets
from afw.quadrature import data_rule, gauss_rule, rule
from meshing import Mesh
from vpcore import checks
from vpcore.arrays import Floats, Ints, sum_at, unique_rows

_BATCH = 65536  # points that are located together


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """A scalar, vector or tensor field, which may jump between cells."""

    mesh: Mesh
    degree: int
    nodal: Floats  # (cells, Lagrange nodes, *shape), with each cell's vertices in rising order
    reaches_wall: bool = False  # whether it was solved up to the true walls, beyond the facets

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one value: (), (d,) or (d, d)."""
        return self.nodal.shape[2:]

    def __call__(self, points: ArrayLike) -> Floats:
        """The values at points (..., d), as an array (..., *shape).

        They are NaN outside the domain. A point on a true curved wall gives the wall's value, even
        where it lies just outside the mesh.
        """
        array = checks.points(points, self.mesh.dim)
        flat = array.reshape(-1, self.mesh.dim)
        values = np.empty((len(flat), *self.shape))
        for start in range(0, len(flat), _BATCH):
            batch = slice(start, start + _BATCH)
            values[batch] = self.in_cells(*self.mesh.locate(flat[batch], self.reaches_wall))
        return values.reshape(array.shape[:-1] + self.shape)

    def norm(self) -> float:
        """The L2 norm, with the Frobenius norm for tensors."""
        dim, degree = self.mesh.dim, 2 * self.degree
        quadrature = rule(dim, degree) if self.degree < 3 else gauss_rule(dim, degree)
        points, weights = quadrature.points, quadrature.weights
        squares = (self.at(points) ** 2).reshape(len(self.nodal), len(weights), -1).sum(axis=2)
        return float(np.sqrt(self.mesh.volumes @ squares @ weights))

    def integral(self) -> Floats:
        """The integral over the mesh, of the field's `shape`."""
        quadrature = rule(self.mesh.dim, self.degree)
        values = self.at(quadrature.points)
        return np.einsum("c,q,cq...->...", self.mesh.volumes, quadrature.weights, values)

    def at(self, reference: Floats) -> Floats:
        """(cells, n, *shape): the values at the same reference points (n, d) of every cell."""
        basis = lagrange(self.mesh.dim, self.degree).values(reference)
        return along_nodes(basis, self.nodal)

    def in_cells(self, cells: Ints, reference: Floats) -> Floats:
        """(n, ..., *shape): the values in cells (n,) at their own reference points (n, ..., d)."""
        basis = lagrange(self.mesh.dim, self.degree).values(reference)
        nodal = self.nodal[cells].reshape(len(cells), basis.shape[-1], int(np.prod(self.shape)))
        by_cell = basis.reshape(len(cells), int(np.prod(basis.shape[1:-1])), basis.shape[-1])
        values = (by_cell @ nodal).reshape(*basis.shape[:-1], nodal.shape[2])
        values[np.isnan(reference[..., 0])] = np.nan
        return values.reshape(basis.shape[:-1] + self.shape)

    def on_boundary(self, facets: Ints) -> Floats:
        """(facets, n, *shape): the values at the points of the facets' `data_rule`."""
        topology, points = self.mesh.topology, on_facets(data_rule(self.mesh.dim - 1).points)
        return self.in_cells(topology.facet_cells[facets, 0], points[topology.facet_sides[facets]])

    def averaged(self) -> "Field":
        """The continuous field whose value at a node is the mean over the cells that share it."""
        supports = np.array(lagrange(self.mesh.dim, self.degree).supports)
        nodes = self.mesh.topology.cells[:, supports]
        index = (
            nodes[..., 0] if self.degree == 1 else unique_rows(nodes.reshape(-1, self.degree))[1]
        )
        index = index.reshape(nodes.shape[:2])
        counts = np.bincount(index.ravel()).clip(1)
        means = (sum_at(index, self.nodal, len(counts)).T / counts).T
        return Field(self.mesh, self.degree, means[index], self.reaches_wall)

    def __repr__(self) -> str:
        kind = ("scalar", "vector", "tensor")[len(self.shape)]
        return f"<{kind} Field of degree {self.degree} on {len(self.nodal):,} cells>"


def along_nodes(matrix: Floats, values: Floats) -> Floats:
    """Apply a matrix (m, n) to the second axis of values (cells, n, ...)."""
    flat = values.reshape(*values.shape[:2], -1)
    return (matrix @ flat).reshape(len(values), len(matrix), *values.shape[2:])
