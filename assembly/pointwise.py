"""The stress and its slant derivative at the quadrature points.

Tensors are flattened: an array (points, d * d) holds one at every point of the mesh.
The viscous stress V and the plastic stress q both have the form ν(t) θ with t = |θ|, and the
derivative ν (I + e n⊗n), with n = θ / t and e = t ν'/ν. For q, ν = γ τs / max(τs, γ t), and e is
-1 where the fluid has yielded and 0 elsewhere.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from assembly.laws import Law
from vpcore.arrays import Floats, dot, length
from vpcore.jit import kernel

_TINY = 1e-150  # stands in for zero in a divisor


@dataclass(frozen=True, eq=False)
class Linearised:
    """S + D δθ, with the symmetric tangent D = viscosity I + coupling sym(left ⊗ right)."""

    stress: Floats  # (points, d * d)
    viscosity: Floats  # (points,)
    coupling: Floats  # (points,)
    left: Floats  # (points, d * d)
    right: Floats  # (points, d * d)

    @classmethod
    def newtonian(cls, viscosity: float, strain: Floats) -> "Linearised":
        """The stress `viscosity` θ."""
        count = len(strain)
        return cls(viscosity * strain, np.full(count, viscosity), np.zeros(count), strain, strain)

    @property
    def tangent(self) -> tuple[Floats, Floats, Floats, Floats]:
        """D, as the kernels take it."""
        return self.viscosity, self.coupling, self.left, self.right

    def change(self, step: Floats) -> Floats:
        """The change D δθ of the stress, for a change δθ of the strain."""
        out = np.empty_like(step)
        _apply(*self.tangent, step, out)
        return out

    def moved(self, step: Floats) -> "Linearised":
        """The same linear law, seen from θ + δθ."""
        return replace(self, stress=self.stress + self.change(step))


class Stresses(NamedTuple):
    """Both parts of the stress, linearised about one strain."""

    viscous: Linearised
    plastic: Linearised

    @classmethod
    def newtonian(cls, viscosity: float, strain: Floats) -> "Stresses":
        """A Newtonian fluid, which has no plastic stress."""
        return cls(Linearised.newtonian(viscosity, strain), Linearised.newtonian(0.0, strain))

    @property
    def total(self) -> Floats:
        """The sum V + q of the viscous and the plastic stress."""
        return self.viscous.stress + self.plastic.stress

    @property
    def viscosity(self) -> Floats:
        """The size of the whole tangent at each point."""
        return self.viscous.viscosity + self.plastic.viscosity

    @property
    def softest(self) -> Floats:
        """About the least eigenvalue of the whole tangent at each point."""
        lost = sum(
            np.minimum(p.coupling, 0)
            * (dot(p.left, p.right) + length(p.left) * length(p.right))
            / 2
            for p in self
            if p.coupling.any()
        )
        return np.maximum(self.viscosity + lost, 1e-12 * self.viscosity)

    def moved(self, step: Floats) -> "Stresses":
        """The same linear laws, seen from θ + δθ."""
        return Stresses(self.viscous.moved(step), self.plastic.moved(step))


@dataclass(frozen=True)
class Material:
    """A law with Huber's regularisation γ, and a viscosity that is neither 0 nor infinite."""

    law: Law
    gamma: float
    slowest: float = _TINY  # below this strain rate ν stays constant
    thinnest: float = 0.0  # added to ν

    @property
    def kink(self) -> float:
        """The strain rate τs / γ at which the fluid yields."""
        return max(self.law.yield_stress / self.gamma, _TINY)

    def viscosity(self, t: Floats) -> Floats:
        """The viscosity ν at the strain rates t."""
        return self.law.viscosity(np.maximum(t, self.slowest)) + self.thinnest

    def viscous(self, strain: Floats, dual: Floats | None = None) -> Linearised:
        """V about `strain`. Where the fluid thins, the `dual` estimate of V stands in for one n."""
        t = length(strain)
        viscosity = self.viscosity(t)
        slope = self.law.slope(np.maximum(t, self.slowest)) * (t > self.slowest)
        if dual is not None and slope.max() > 0:
            dual = np.where(slope[:, None] > 0, viscosity[:, None] * strain, dual)
        return _linearise(strain, t, viscosity, slope * (1 - self.thinnest / viscosity), dual, True)

    def plastic(
        self, strain: Floats, dual: Floats | None = None, project: bool = True
    ) -> Linearised:
        """q about `strain`, with the `dual` estimate of q, projected onto |q| ≤ τs or not."""
        t = length(strain)
        viscosity = self.law.yield_stress / np.maximum(t, self.kink)
        return _linearise(strain, t, viscosity, -1.0 * (t >= self.kink), dual, project)

    def stresses(self, strain: Floats) -> Stresses:
        """Both stresses with their exact derivatives."""
        return Stresses(self.viscous(strain), self.plastic(strain))


def _linearise(
    strain: Floats, t: Floats, viscosity: Floats, slope: Floats, dual: Floats | None, project: bool
) -> Linearised:
    """ν (I + e sym(Ŝ ⊗ n)), where Ŝ = dual / max(ν t, |dual|) tends to n as Newton converges."""
    stress = viscosity[:, None] * strain
    dual = stress if dual is None else dual
    size = np.maximum(viscosity * t, length(dual)) if project else viscosity * t
    coupling = viscosity * slope / np.maximum(size * t, _TINY**2)
    return Linearised(stress, viscosity, coupling, dual, strain)


@kernel
def _apply(
    viscosity: Floats, coupling: Floats, left: Floats, right: Floats, step: Floats, out: Floats
) -> None:
    for p in range(len(step)):
        on_left = on_right = 0.0
        for i in range(step.shape[1]):
            on_left += left[p, i] * step[p, i]
            on_right += right[p, i] * step[p, i]
        for i in range(step.shape[1]):
            rank_two = left[p, i] * on_right + right[p, i] * on_left
            out[p, i] = viscosity[p] * step[p, i] + 0.5 * coupling[p] * rank_two
