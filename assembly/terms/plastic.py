"""The plastic stress q = γ τs θ / max(τs, γ |θ|), which never exceeds the yield stress τs."""

from dataclasses import dataclass

import numpy as np

from assembly.terms.term import TINY, Regularisation, Term
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Plastic(Term):
    """A term with a threshold. For γ = ∞ the interior point method takes it as cones."""

    yield_stress: Floats  # (points,)

    def kink(self, bounds: Regularisation) -> Floats:
        """The rate τs / γ at which each point yields."""
        return np.maximum(self.yield_stress / bounds.gamma, TINY)

    def viscosity(self, t: Floats, bounds: Regularisation) -> Floats:
        """γ where the fluid is rigid, and τs / t where it has yielded."""
        return self.yield_stress / np.maximum(t, self.kink(bounds))

    def slope(self, t: Floats, viscosity: Floats, bounds: Regularisation) -> Floats:
        """0 where the fluid is rigid, and -1 where it has yielded."""
        return np.where(t >= self.kink(bounds), -1.0, 0.0)

    def stokes_viscosity(self, of_fluid: float) -> float:
        """A Stokes flow has no plastic stress."""
        return 0.0

    def projects(self, bounds: Regularisation) -> bool:
        """This is the paper's projection, which users may turn off."""
        return bounds.projection

    def mean_stress(self, start: Floats, end: Floats, bounds: Regularisation) -> Floats:
        """The exact mean, which no quadrature gives across the kink."""
        low, high, kink = np.minimum(start, end), np.maximum(start, end), self.kink(bounds)
        share_below = np.clip((kink - low) / np.maximum(high - low, 1e-9 * kink), 0, 1)
        mean_below = np.minimum(low + np.minimum(high, kink), 2 * kink) / (2 * kink)
        return self.yield_stress * (1 - share_below + share_below * mean_below)
