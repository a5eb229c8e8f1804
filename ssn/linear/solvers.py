"""What a solver for the condensed matrix K has to do, and the one that factorises it."""

from typing import Protocol

from assembly.condensed import Condensed
from assembly.pattern import Pattern
from assembly.pointwise import Stresses
from ssn.linear.frontal import Frontal
from ssn.linear.fronts import facet_spans
from ssn.linear.pardiso import Pardiso
from ssn.linear.patches import Patches
from ssn.linear.superlu import SuperLU
from ssn.linear.tied import Factor, Tied
from vpcore.arrays import Floats

Factoriser = type[Pardiso] | type[SuperLU] | type[Frontal]


class TooSlowError(Exception):
    """Conjugate gradients used up their budget, or cannot solve with this matrix at all."""


class Solver(Protocol):
    """What solves with the matrix that a route assembles into its `pattern`."""

    pattern: Pattern
    iterates: bool  # whether a solve costs more, the more accurate it is to be

    def can_reuse(self, change: Floats) -> bool:
        """Whether the last factor still serves after the cells' viscosities grew by `change`."""

    def update(self, stresses: Stresses, reuse: bool) -> None:
        """Take up the values that the pattern holds now, which come from these tangents."""

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs, with the error cut by `accuracy` in the energy norm."""

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """Solve K x = rhs for the forces of a pressure."""


class Direct:
    """A `Solver` by Cholesky's factorisation, whose pattern is analysed once."""

    iterates = False

    def __init__(self, route: Condensed, factoriser: Factoriser) -> None:
        self.pattern = route.pattern(upper=True)
        patches = route.patches
        plain: Factor = (
            Frontal(facet_spans(route.mesh, route.moving))
            if issubclass(factoriser, Frontal)
            else factoriser()
        )
        if route.ties is not None:  # the tied facets are all in the skeleton
            first = patches[-1] * route.block
            plain = Tied(route.ties[first:, first:], plain)
        self._factor = Patches(self.pattern.matrix, patches, plain) if patches[-1] else plain

    def can_reuse(self, change: Floats) -> bool:
        """An old factor never serves, as the factor is the solver."""
        return False

    def update(self, stresses: Stresses | None = None, reuse: bool = False) -> None:
        """Factorise the values that the pattern holds now."""
        self._factor.factorise(self.pattern.matrix)

    def solve(self, rhs: Floats, accuracy: float) -> Floats:
        """Solve K x = rhs to rounding, whatever `accuracy` is asked."""
        return self._factor.solve(rhs)

    def solve_fluxes(self, rhs: Floats) -> Floats:
        """Solve K x = rhs for the forces of a pressure."""
        return self._factor.solve(rhs)
