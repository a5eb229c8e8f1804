"""The fields that a rheometer would measure. They are sizes of tensors, and so not polynomials."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from afw.field import Field
from afw.lagrange import lagrange
from assembly.recovery import Fields
from viscoplastic.fluids import ROOT2
from vpcore.arrays import Floats, Ints, deviator, length

_MAX_VISCOSITY_RATIO = 1e12  # of a rigid zone, as it is shown, to the flow as a whole


def size(tensors: Floats) -> Floats:
    """The norm of the symmetric, trace-free part of tensors (..., d, d)."""
    pure = deviator(tensors + tensors.swapaxes(-1, -2)) / 2
    return length(pure.reshape(*pure.shape[:-2], tensors.shape[-1] ** 2))


@dataclass(frozen=True, eq=False, repr=False)
class Derived(Field):
    """A number that is computed at each point from the values of other fields there."""

    sources: tuple[Field, ...] = ()
    formula: Callable[..., Floats] = size

    @classmethod
    def of(cls, formula: Callable[..., Floats], *sources: Field) -> "Derived":
        """The field `formula(*sources)`."""
        mesh, degree = sources[0].mesh, sources[0].degree
        nodal = formula(*(source.at(lagrange(mesh.dim, degree).nodes) for source in sources))
        return cls(mesh, degree, nodal, sources[0].reaches_wall, sources, formula)

    def at(self, reference: Floats) -> Floats:
        """(cells, n): the values at the same reference points (n, d) of every cell."""
        return self.formula(*(source.at(reference) for source in self.sources))

    def in_cells(self, cells: Ints, reference: Floats) -> Floats:
        """(n, ...): the values in cells (n,) at their own reference points (n, ..., d)."""
        return self.formula(*(source.in_cells(cells, reference) for source in self.sources))


def shear_rate(strain: Floats) -> Floats:
    """A rheometer's γ̇ from tensors θ."""
    return ROOT2 * size(strain)


def shear_stress(stress: Floats) -> Floats:
    """A rheometer's τ from tensors σ."""
    return size(stress) / ROOT2


def apparent_viscosity(fields: Fields, stress: float, rate: float, gamma: float) -> Field:
    """The field τ / γ̇, from the norms of the shear `stress` and `rate` over the whole mesh."""
    usual = stress / rate if rate else gamma
    formula = partial(viscosity, usual if np.isfinite(usual) else 1e18)
    return Derived.of(formula, fields.stress, fields.strain_rate)


def viscosity(usual: float, stress: Floats, strain: Floats) -> Floats:
    """τ / γ̇, kept finite where nothing deforms. `usual` is the viscosity of the flow as a whole."""
    tau, rate = shear_stress(stress), shear_rate(strain)
    most = _MAX_VISCOSITY_RATIO * usual
    with np.errstate(all="ignore"):
        return np.where(tau >= most * rate, most, tau / rate)
