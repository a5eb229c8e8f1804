"""What every term of the equations is: a stress S = ν(t) θ at the points of a site, with t = |θ|.

It adds ∫ S:θ(v) to the residual. Its derivative is ν (I + e n⊗n), with n = θ / t and the slope
e = t ν'/ν. So a term need only give ν and e.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from assembly.terms.linearised import Linearised
from assembly.terms.sites import Site
from vpcore.arrays import Floats, length

TINY = 1e-150  # stands in for zero in a divisor
_GAUSS_POINTS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5


@dataclass(frozen=True)
class Regularisation:
    """What keeps every viscosity finite, and every tangent positive."""

    gamma: float  # Huber's γ
    slowest: float = TINY  # below this strain rate the fluid's viscosity stays constant
    thinnest: float = 0.0  # added to that viscosity
    projection: bool = True  # whether a plastic stress is projected before it enters a tangent
    picard: bool = False  # whether the tangent of convection keeps the carrying flow as it is
    damping: float = 0.0  # one over a step in pseudo-time, whose mass enters only the tangent


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """One term. Its arrays have a row for each point of its site."""

    site: Site

    @abstractmethod
    def viscosity(self, t: Floats, bounds: Regularisation) -> Floats:
        """ν at the rates t."""

    @abstractmethod
    def slope(self, t: Floats, viscosity: Floats, bounds: Regularisation) -> Floats:
        """The logarithmic slope t ν'(t) / ν(t), given ν."""

    @abstractmethod
    def stokes_viscosity(self, of_fluid: float) -> Floats | float:
        """The constant ν that stands in for this term in a Stokes flow of the given viscosity."""

    def linearised(self, rate: Floats, dual: Floats | None, bounds: Regularisation) -> Linearised:
        """The stress about `rate`, with the tangent ν (I + e sym(Ŝ ⊗ n)).

        Where ν falls, Ŝ = dual / max(ν t, |dual|) comes from Newton's own estimate of the stress.
        It tends to n as the iteration converges.
        """
        t = length(rate)
        viscosity = self.viscosity(t, bounds)
        slope = self.slope(t, viscosity, bounds)
        size = viscosity * t
        if not slope.any():  # then Ŝ does not count, and the tangent need keep no array for it
            dual = rate
        elif dual is None or slope.min() >= 0:
            dual = viscosity[:, None] * rate
        else:
            if slope.max() > 0:
                dual = np.where(slope[:, None] > 0, viscosity[:, None] * rate, dual)
            if self.projects(bounds):
                size = np.maximum(size, length(dual))
        coupling = viscosity * slope / np.maximum(size * t, TINY**2)
        return Linearised(self.site, None, viscosity, coupling, dual, rate)

    def projects(self, bounds: Regularisation) -> bool:
        """Whether the dual is cut back to the size of the law's own stress."""
        return True

    def mean_stress(self, start: Floats, end: Floats, bounds: Regularisation) -> Floats:
        """The mean of |S| while t goes from `start` to `end`, which gives the change in energy."""
        first, second = (start + share * (end - start) for share in _GAUSS_POINTS)
        return (self.viscosity(first, bounds) * first + self.viscosity(second, bounds) * second) / 2
