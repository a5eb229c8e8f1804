"""An outlet's resistance: its pressure rises by R times the flow that leaves."""

from dataclasses import dataclass

import numpy as np

from assembly.moments import Moments
from assembly.terms.friction import Friction
from assembly.terms.sites import WallSite
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class OutletSite(WallSite):
    """A whole outlet as one point. Its rate is the flow that leaves, and its stress a pressure."""

    def forces(self, stress: Floats) -> Floats:
        """(facets, unknowns): the forces on ū of that pressure."""
        return stress[0, 0] * self.matrix[:, 0, 0]

    def stiffness(self, tangent: Floats) -> Floats:
        """Nothing, as it would couple all of the outlet's facets. Each step adds it afterwards."""
        return np.zeros((len(self.rows), *self.matrix.shape[3:] * 2))

    def _rate_of(self, velocity: Floats) -> Floats:
        return super()._rate_of(velocity).sum(axis=0, keepdims=True)


def resistances(moments: Moments) -> list[Friction]:
    """A linear drag for each outlet."""
    terms = []
    for outlet, load in zip(moments.data.outlets, moments.outlets, strict=True):
        outflows = -load.traction[outlet.rows].reshape(len(outlet.rows), 1, 1, -1)
        at_rest = np.zeros_like(outflows[:, 0, 0])
        site = OutletSite(np.ones(1), np.zeros(1, int), outlet.rows, outflows, at_rest)
        terms.append(Friction(site, np.array([outlet.resistance])))
    return terms
