"""The terms' stresses and their slant derivatives at the quadrature points.

Tensors are flattened: an array (points, entries) holds one at every point of a site.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from assembly.state import State
from assembly.terms.sites import Site
from vpcore.arrays import Floats, dot, length
from vpcore.jit import kernel


@dataclass(frozen=True, eq=False)
class Linearised:
    """S + D δθ, with the symmetric tangent D = viscosity I + coupling sym(left ⊗ right)."""

    site: Site
    given: Floats | None  # (points, entries): S, or None for viscosity × right, which saves memory
    viscosity: Floats  # (points,)
    coupling: Floats  # (points,)
    left: Floats  # (points, entries)
    right: Floats  # (points, entries)

    @classmethod
    def isotropic(cls, site: Site, stress: Floats, viscosity: Floats | float) -> "Linearised":
        """S + viscosity δθ."""
        count = len(stress)
        return cls(site, stress, np.full(count, viscosity, float), np.zeros(count), stress, stress)

    @property
    def stress(self) -> Floats:
        """(points, entries): S."""
        return self.viscosity[:, None] * self.right if self.given is None else self.given

    @property
    def tangent(self) -> tuple[Floats, Floats, Floats, Floats]:
        """D, as the kernels take it."""
        return self.viscosity, self.coupling, self.left, self.right

    @property
    def matrices(self) -> Floats:
        """(points, entries, entries): D, written out."""
        pair = self.coupling[:, None, None] * self.left[:, :, None] * self.right[:, None]
        identity = np.eye(self.left.shape[1])
        return self.viscosity[:, None, None] * identity + (pair + pair.swapaxes(1, 2)) / 2

    def change(self, rate_change: Floats) -> Floats:
        """The change D δθ of the stress, for a change δθ of the rate."""
        out = np.empty_like(rate_change)
        _apply(*self.tangent, rate_change, out)
        return out


class Stresses(tuple[Linearised, ...]):
    """The stress of every term, linearised about one iterate."""

    @property
    def in_cells(self) -> list[Linearised]:
        """The parts that act in the cells."""
        return [part for part in self if part.site.in_cells]

    @property
    def total(self) -> Floats:
        """The whole deviatoric stress in the cells."""
        parts = self.in_cells
        if all(part.given is None and part.right is parts[0].right for part in parts):
            return self.viscosity[:, None] * parts[0].right
        return reduce(np.add, [part.stress for part in parts])

    @cached_property
    def viscosity(self) -> Floats:
        """The size of the whole tangent at each point of the cells."""
        return reduce(np.add, [part.viscosity for part in self.in_cells])

    @property
    def softest(self) -> Floats:
        """About the least eigenvalue of that tangent."""
        softest = self.viscosity.copy()
        for part in self.in_cells:
            if part.coupling.any():
                product = dot(part.left, part.right) + length(part.left) * length(part.right)
                softest += np.minimum(part.coupling, 0) * product / 2
        return np.maximum(softest, 1e-12 * self.viscosity)

    def changes(self, step: State) -> list[Floats]:
        """By how much a step changes each stress."""
        return [part.change(part.site.change(step)) for part in self]

    def after(self, step: State) -> "Stresses":
        """The same linear laws, seen from the end of a step."""
        return self.with_values(self.values_after(self.changes(step)))

    def values_after(self, changes: list[Floats]) -> list[Floats]:
        """The stresses plus their `changes`, which are overwritten."""
        return [np.add(p.stress, c, out=c) for p, c in zip(self, changes, strict=True)]

    def without_values(self) -> "Stresses":
        """The tangents alone, with stresses of zero that take no memory."""
        return self.with_values(np.broadcast_to(0.0, part.right.shape) for part in self)

    def with_values(self, values: Iterable[Floats]) -> "Stresses":
        """The same tangents with other stresses."""
        return Stresses(replace(p, given=v) for p, v in zip(self, values, strict=True))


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
