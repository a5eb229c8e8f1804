"""A wall that the fluid sticks to, until the shear stress reaches a threshold.

It is a plastic layer like a rough wall's, with its own yield stress. Any friction adds to it.
"""

from dataclasses import dataclass

import numpy as np

from assembly.moments import Moments
from assembly.terms.plastic import Plastic
from assembly.terms.rough import Rough, layer_on
from assembly.terms.term import TINY, Regularisation
from vpcore.arrays import Floats

# The layer's γ over the fluid's. It enters only each facet's own block of the matrix, so it costs
# no digits, and it leaves the wall a creep that no result can show.
_STIFFNESS = 1e3
_LEAST_SHARE = 1e-9  # of the largest threshold on its facet: a cone needs some at every point


@dataclass(frozen=True, eq=False)
class Sticking(Rough):
    """The plastic stress of that layer."""

    @classmethod
    def on(cls, moments: Moments, volumes: Floats, at_most: Floats) -> "Sticking":
        """The layer on the facets that have a threshold. Each cell's τs is cut off `at_most`."""
        rows = np.flatnonzero(moments.data.threshold.any(axis=1))
        layer, own = layer_on(moments, volumes, rows), 2**0.5 * moments.data.threshold[rows]
        own = np.maximum(own, _LEAST_SHARE * own.max(axis=1, keepdims=True)).ravel()
        return cls(layer, np.minimum(own, at_most[layer.cells]))

    def kink(self, bounds: Regularisation) -> Floats:
        """The rate at which each point begins to slide."""
        return np.maximum(Plastic.kink(self, bounds) / _STIFFNESS, TINY)
