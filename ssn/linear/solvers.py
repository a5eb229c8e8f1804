"""What a solver for the condensed matrix K has to do, and the one that factorises it."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import bsr_array

from assembly.condensed import Condensed
from assembly.pattern import Pattern
from assembly.terms.linearised import Stresses
from ssn.linear.frontal import Frontal
from ssn.linear.fronts import facet_spans
from ssn.linear.pardiso import Pardiso
from ssn.linear.superlu import SuperLU, minimum_degree
from ssn.linear.tied import Tied
from ssn.linear.upper import whole
from vpcore.arrays import Floats

_LEAF_SIZE = 32  # the cells of the smallest fronts, times the unknowns on a facet
Factor = Pardiso | SuperLU | Frontal  # each can `factorise` a matrix, and then `solve` with it
Factoriser = type[Pardiso] | type[SuperLU] | type[Frontal]


class TooSlowError(Exception):
    """Conjugate gradients used up their budget, or cannot solve with this matrix at all."""


class LinearSolver(ABC):
    """What solves with the matrix that a route assembles into its `pattern`."""

    pattern: Pattern
    iterates = False  # whether a solve costs more, the more accurate it is to be

    def can_reuse(self, change: Floats) -> bool:
        """Whether the last factor still serves after the cells' viscosities grew by `change`."""
        return False

    @abstractmethod
    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Take up the values that the pattern holds now, which come from these tangents."""

    @abstractmethod
    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs, with the error cut by `accuracy` in the energy norm."""

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """Solve K x = rhs for the forces of a pressure."""
        return self.solve(rhs, 0.0)


class _Reordered:
    """A library's LU of an unsymmetric matrix, in an order that is found once."""

    def __init__(self, factor: Pardiso | SuperLU) -> None:
        self._factor, self._order = factor, np.empty(0, int)

    def factorise(self, upper: bsr_array, transposed: bsr_array) -> None:
        if not len(self._order):
            self._order = minimum_degree(upper)
        matrix = whole(upper, transposed).tocsr()[self._order][:, self._order]
        self._factor.factorise(matrix.sorted_indices())

    def solve(self, rhs: Floats) -> Floats:
        solution = np.empty_like(rhs)
        solution[self._order] = self._factor.solve(rhs[self._order])
        return solution


class Direct(LinearSolver):
    """A factorisation, whose pattern is analysed once. It takes convection too."""

    def __init__(self, route: Condensed, factoriser: Factoriser) -> None:
        symmetric = not route.data.convects
        self._tied = Tied(route.pattern(upper=True, symmetric=symmetric), route.ties)
        self._route, self.pattern = route, self._tied.pattern
        self._factor: Factor | _Reordered
        if issubclass(factoriser, Frontal):
            leaf = max(4, _LEAF_SIZE // route.block)
            self._factor = Frontal(facet_spans(route.mesh, route.moving, leaf))
        else:
            self._factor = factoriser() if symmetric else _Reordered(factoriser(symmetric=False))

    def update(self, stresses: Stresses | None = None, reuse: bool = False) -> None:
        """Factorise the values that the pattern holds now."""
        self._tied.update()
        self._factor.factorise(*self.pattern.matrices)

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs to rounding, whatever `accuracy` is asked."""
        return self._route.tied(self._factor.solve(self._route.untied(rhs)))
