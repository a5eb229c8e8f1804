"""The weight of the fluid that a free surface gains within a time step.

A surface that rises by Δt u·n has to lift a layer of that thickness. With this in the equations,
the steps can be far longer than the time in which a short wave on the surface levels out.
"""

from dataclasses import dataclass, replace

import numpy as np

from assembly.moments import Moments
from assembly.terms.sites import WallSite
from assembly.terms.term import Regularisation, Term
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Settling(Term):
    """The rate is the speed along the normal, and the stress is the layer's weight per area."""

    settling: Floats  # (points,)

    @classmethod
    def of(cls, moments: Moments, settling: Floats) -> "Settling":
        """The term with a weight per speed (boundary facets, points), where that is not zero."""
        rows = np.flatnonzero(settling.any(axis=1))
        normal = np.eye(moments.data.kinematics.count)[:1]
        matrix = np.einsum("fqi,qa,ei->fqeai", moments.speed[rows], moments.modes, normal)
        site = replace(WallSite.on(moments, rows), matrix=matrix.reshape(*matrix.shape[:3], -1))
        return cls(site, settling[rows].ravel())

    def viscosity(self, t: Floats, bounds: Regularisation) -> Floats:
        """The weight per speed."""
        return self.settling

    def slope(self, t: Floats, viscosity: Floats, bounds: Regularisation) -> Floats:
        """Zero."""
        return np.zeros_like(t)

    def stokes_viscosity(self, of_fluid: float) -> float:
        """Nothing: the scales are those of the flow at one instant."""
        return 0.0
