"""Navier's slip: a wall drags the fluid by friction × the speed along it, or a power of that."""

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
        """The term on all facets that have some friction, and no other drag."""
        rows = np.flatnonzero(moments.data.friction.any(axis=1) & ~moments.data.nonlinear)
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


@dataclass(frozen=True, eq=False)
class PowerFriction(Term):
    """The drag friction × speed^exponent, on walls with a threshold or another exponent than 1."""

    friction: Floats  # (points,)
    exponent: Floats  # (points,)
    extent: float  # of the mesh: it turns the fluid's strain rates and viscosities into a wall's

    @classmethod
    def of(cls, moments: Moments, extent: float) -> "PowerFriction":
        """The term on all such facets that have some friction."""
        data = moments.data
        rows = np.flatnonzero(data.friction.any(axis=1) & data.nonlinear)
        exponent = data.exponent[rows].repeat(data.friction.shape[1])
        return cls(WallSite.on(moments, rows), data.friction[rows].ravel(), exponent, extent)

    def viscosity(self, t: Floats, bounds: Regularisation) -> Floats:
        """The drag per speed, kept from 0 and from infinity."""
        return self.friction * np.maximum(t, bounds.slowest * self.extent) ** (self.exponent - 1)

    def slope(self, t: Floats, viscosity: Floats, bounds: Regularisation) -> Floats:
        """The slope of that bounded ν."""
        return np.where(t > bounds.slowest * self.extent, self.exponent - 1, 0.0)

    def stokes_viscosity(self, of_fluid: float) -> float:
        """A slip length as large as the mesh, so that no other scale enters the Stokes flow."""
        return of_fluid / self.extent
