"""The solve in the coarse space: exact on a small mesh, and nearly so on a large one.

Only the factors know whether ranks share the unknowns. Forces and matrices add up over the ranks'
copies, and velocities agree on them, so all else is the same for one process and for many.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array

from ssn.linear.twolevel.galerkin import Galerkin
from ssn.linear.twolevel.prolongation import Prolongation
from ssn.linear.upper import neighbours, upper_triangle
from vpcore.arrays import Floats, Ints

# On a mesh one cell thick the vertex functions can be dependent, so their diagonal grows this much.
_VERTEX_SHIFT = 1e-13
_TINY = 1e-150  # the diagonal of a vertex function that vanishes


class Factor(Protocol):
    """What solves with a matrix that is given by its upper triangle, and keeps its pattern."""

    def factorise(self, upper: csr_array, /) -> None:
        """Take up new values, or raise a LinAlgError if they are not positive definite."""

    def solve(self, rhs: Floats, /) -> Floats:
        """The velocities for some forces."""


class Coarse:
    """The coarse `space` with its `factor`. Its first columns belong to the `vertices`."""

    def __init__(self, space: Prolongation, vertices: int, factor: Factor) -> None:
        self.space, self._vertices, self.factor = space, vertices, factor

    def matrix(self) -> csr_array:
        """The upper triangle of Pᵀ K P, for the values that K holds now."""
        matrix = self.space.product()
        diagonal = matrix.indptr[: self._vertices]
        matrix.data[diagonal] = np.maximum(matrix.data[diagonal] * (1 + _VERTEX_SHIFT), _TINY)
        return matrix

    def update(self) -> None:
        """Factorise that matrix."""
        self.factor.factorise(self.matrix())

    def add(self, forces: Floats, x: Floats) -> None:
        """Add to x the velocity that some forces drive within the space."""
        self.space.add_prolonged(self.factor.solve(self.space.restrict(forces)), x)


class Slab(ABC):
    """Solves for the unknowns `inside`, while all others are held."""

    def __init__(self, inside: Ints) -> None:
        self._inside = inside
        self._block: csr_array | None = None  # the places of the slab's own entries

    @abstractmethod
    def _factorise(self, block: csr_array) -> None:
        """Take up the upper triangle of the slab's own block."""

    @abstractmethod
    def _solve(self, forces: Floats, backward: bool) -> Floats:
        """Solve with that block. If the solve is not exact, the `backward` one is its transpose."""

    def update(self, upper: csr_array) -> None:
        """Take up the slab's rows of the whole matrix."""
        if self._block is None:
            self._rows = neighbours(upper)[self._inside]
            self._block = upper_triangle(self._rows[:, self._inside])
            self._sources, self._block.data = (
                np.abs(m.data) - 1 for m in (self._rows, self._block)
            )
            self._rows.data = np.empty(len(self._sources))
            self._columns = self._rows.T  # with the same values
        np.take(upper.data, self._sources, out=self._rows.data, mode="clip")
        block = (upper.data[self._block.data], self._block.indices, self._block.indptr)
        self._factorise(csr_array(block, shape=self._block.shape))

    def forward(self, x: Floats, residual: Floats) -> None:
        """Improve x, and keep its residual up to date."""
        step = self._solve(residual[self._inside], backward=False)
        x[self._inside] += step
        residual -= self._columns @ step

    def backward(self, rhs: Floats, x: Floats) -> None:
        """Improve x."""
        x[self._inside] += self._solve(rhs[self._inside] - self._rows @ x, backward=True)


class ExactSlab(Slab):
    """A slab with a `factor` of its own."""

    def __init__(self, inside: Ints, factor: Factor) -> None:
        super().__init__(inside)
        self._factor = factor

    def _factorise(self, block: csr_array) -> None:
        self._factor.factorise(block)

    def _solve(self, forces: Floats, backward: bool) -> Floats:
        return self._factor.solve(forces)


class Parted:
    """A factor that nearly solves, in the spaces of `parts`. `basis` spans the joined one."""

    def __init__(self, slabs: Sequence[Slab], basis: csr_array, joined: Factor) -> None:
        self._slabs, self._basis, self._joined = slabs, basis, joined
        self._galerkin: Galerkin | None = None

    def factorise(self, upper: csr_array) -> None:
        """Factorise each space's part of the matrix."""
        self._galerkin = self._galerkin or Galerkin(self._basis, upper)
        for slab in self._slabs:
            slab.update(upper)
        self._joined.factorise(self._galerkin.product(upper))

    def solve(self, rhs: Floats) -> Floats:
        """Solve in the slabs, the joined space, and the slabs again, which keeps the symmetry."""
        x, residual = np.zeros_like(rhs), rhs.copy()
        for slab in self._slabs:
            slab.forward(x, residual)
        x += self._basis @ self._joined.solve(self._basis.T @ residual)
        for slab in reversed(self._slabs):
            slab.backward(rhs, x)
        return x
