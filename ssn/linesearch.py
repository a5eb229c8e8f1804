"""A line search on the energy Σ ∫ W(|θ|) - work of the forces + ½ ∫ friction |ū|².

Two energies that nearly agree cannot be subtracted. But the step solves the linearised problem,
which fixes the slope of the energy at -δθ:D δθ, and what is left is local to each point:

    E(α) - E(0) = Σ ∫ [W(θ + α δθ) - W(θ) - α S:δθ]  -  α ∫ δθ:D δθ  +  (α²/2 - α) ∫ friction |δū|².
"""

import numpy as np

from assembly.pointwise import Material
from assembly.route import ROUNDING, Route, State
from vpcore.arrays import Floats, dot

_GAUSS = 0.5 + np.array([-0.5, 0.5]) / 3**0.5
_ENOUGH = 1e-4  # Armijo's rule: a step must gain this share of what its slope promises
# A full step on a quadratic energy gains half of what its slope promises. One that gains more has
# fallen short, as early steps do of the rigid zones, and then these longer ones are tried.
_FELL_SHORT = 0.52
_LONGER = (1.15, 1.3, 1.5)


class _Energy:
    """The energy along one step."""

    def __init__(
        self, route: Route, material: Material, state: State, step: State, change: Floats
    ) -> None:
        self._route, self._material, self._slip = route, material, route.slip_power(step)
        self.descent = route.integral(dot(change, step.strain)) + self._slip  # minus its slope
        self._squares, self._cross = (dot(state.strain, s.strain) for s in (state, step))
        self._step_squares, t = dot(step.strain, step.strain), np.sqrt(self._squares)
        self._rates = t
        self._secant = material.viscosity(t) + material.law.yield_stress / np.maximum(
            t, material.kink
        )
        self.noise = 10 * ROUNDING * route.integral(self._secant * t * np.sqrt(self._step_squares))

    def gain(self, alpha: float) -> float:
        """By how much the energy falls in a step of length α: E(0) - E(α)."""
        t, material = self._rates, self._material
        growth = alpha * (2 * self._cross + alpha * self._step_squares)
        reached = np.sqrt(np.maximum(self._squares + growth, 0))
        rise = growth / np.maximum(t + reached, 1e-300)
        viscous = (
            sum(material.viscosity(rate) * rate for rate in (t + g * rise for g in _GAUSS)) / 2
        )
        plastic = material.law.yield_stress * _mean_mobilised(t, reached, material.kink)
        excess = (viscous + plastic) * rise - alpha * self._secant * self._cross
        return alpha * self.descent - alpha**2 / 2 * self._slip - self._route.integral(excess)


def step_length(
    route: Route, material: Material, state: State, step: State, change: Floats
) -> float:
    """The first of 1, 1/2, 1/4, ... that lowers the energy enough, or a bit more than 1.

    `change` is D δθ. The result is 0 for a step that leads uphill.
    """
    energy = _Energy(route, material, state, step, change)
    if not energy.descent > 0:  # possible only without the projection
        return 0.0 if energy.descent < 0 else 1.0
    alpha, least = 1.0, _ENOUGH * energy.descent - energy.noise
    while not (best := energy.gain(alpha)) >= alpha * least and alpha > 1e-30:
        alpha /= 2
    if alpha < 1 or not best > _FELL_SHORT * energy.descent + 10 * energy.noise:
        return alpha
    for longer in _LONGER:
        if not (reached := energy.gain(longer)) > best:
            break
        alpha, best = longer, reached
    return alpha


def _mean_mobilised(start: Floats, end: Floats, kink: float) -> Floats:
    """The mean of |q| / τs while the strain rate goes from `start` to `end`."""
    low, high = np.minimum(start, end), np.maximum(start, end)
    below = np.clip((kink - low) / np.maximum(high - low, 1e-9 * kink), 0, 1)
    creeping = np.minimum(low + np.minimum(high, kink), 2 * kink) / (2 * kink)
    return 1 - below + below * creeping
