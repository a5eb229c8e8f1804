"""Navier's slip: a wall drags the fluid by friction × the speed along it."""

from dataclasses import dataclass

import numpy as np

from assembly.moments import Moments
from assembly.terms.sites import WallSite
from assembly.terms.term import Regularisation, Term
from vpcore.arrays import Floats


@dataclass(frozen=True, eq=False)
class Friction(Term):
    """The rate is the slip, and the stress is the wall's drag."""

    friction: Floats  # (points,)

    @classmethod
    def of(cls, moments: Moments) -> "Friction":
        """The term on all facets that have some friction."""
        rows = np.flatnonzero(moments.data.friction.any(axis=1))
        return cls(WallSite.on(moments, rows), moments.data.friction[rows].ravel())

    def viscosity(self, t: Floats, bounds: Regularisation) -> Floats:
        """The friction, at any speed."""
        return self.friction

    def slope(self, t: Floats, viscosity: Floats, bounds: Regularisation) -> Floats:
        """Zero."""
        return np.zeros_like(t)

    def stokes_viscosity(self, of_fluid: float) -> Floats:
        """The term is linear already."""
        return self.friction
