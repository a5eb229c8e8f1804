"""What a solver for the condensed matrix K has to do, and the one that factorises it."""

from abc import ABC, abstractmethod

from assembly.condensed import Condensed
from assembly.pattern import Pattern
from assembly.terms.linearised import Stresses
from ssn.linear.frontal import Frontal
from ssn.linear.fronts import facet_spans
from ssn.linear.pardiso import Pardiso
from ssn.linear.superlu import SuperLU
from ssn.linear.tied import TiedMatrix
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


class Direct(LinearSolver):
    """A factorisation, whose pattern is analysed once."""

    def __init__(self, route: Condensed, factoriser: Factoriser) -> None:
        self._route, self.pattern = route, route.pattern(upper=True)
        self._tied = None if route.ties is None else TiedMatrix(self.pattern.matrix, route.ties)
        self._factor: Factor
        if issubclass(factoriser, Frontal):
            leaf = max(4, _LEAF_SIZE // route.block)
            self._factor = Frontal(facet_spans(route.mesh, route.moving, leaf))
        else:
            self._factor = factoriser()

    def update(self, stresses: Stresses | None = None, reuse: bool = False) -> None:
        """Factorise the values that the pattern holds now."""
        matrix = self.pattern.matrix
        self._factor.factorise(matrix if self._tied is None else self._tied.update(matrix))

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs to rounding, whatever `accuracy` is asked."""
        return self._route.tied(self._factor.solve(self._route.untied(rhs)))
