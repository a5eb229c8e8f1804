"""The viscous stress V = ν(|θ|) θ of the fluid's law."""

from dataclasses import dataclass

import numpy as np

from assembly.laws import Law
from assembly.terms.term import Regularisation, Term
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Viscous(Term):
    """The law's parameters are numbers, or arrays with a value for each point."""

    law: Law

    def viscosity(self, t: Floats, bounds: Regularisation) -> Floats:
        """The law's ν, kept from 0 and from infinity."""
        return self.law.viscosity(np.maximum(t, bounds.slowest)) + bounds.thinnest

    def slope(self, t: Floats, viscosity: Floats, bounds: Regularisation) -> Floats:
        """The slope of that bounded ν."""
        slope = self.law.slope(np.maximum(t, bounds.slowest)) * (1 - bounds.thinnest / viscosity)
        return np.where(t > bounds.slowest, slope, 0.0)

    def stokes_viscosity(self, of_fluid: float) -> float:
        """This term is the Stokes flow's whole stress."""
        return of_fluid
