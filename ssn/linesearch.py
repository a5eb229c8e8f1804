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
_LONGER = (1.15, 1.3, 1.5)


def step_length(
    route: Route, material: Material, state: State, step: State, change: Floats
) -> float:
    """The first of 1, 1/2, 1/4, ... that lowers the energy enough, or a bit more than 1.

    `change` is D δθ. The result is 0 for a step that leads uphill.
    """
    slip = route.slip_power(step)
    descent = float(dot(route.weights, dot(change, step.strain))) + slip
    if not descent > 0:  # possible only without the projection
        return 0.0 if descent < 0 else 1.0
    squares, cross, step_squares = (
        dot(a, b) for a, b in [(state.strain,) * 2, (state.strain, step.strain), (step.strain,) * 2]
    )
    t, tau, kink = np.sqrt(squares), material.law.yield_stress, material.kink
    secant = material.viscosity(t) + tau / np.maximum(t, kink)
    noise = 10 * ROUNDING * float(dot(route.weights, secant * t * np.sqrt(step_squares)))

    def gain(alpha: float) -> float:
        """E(0) - E(α)."""
        growth = alpha * (2 * cross + alpha * step_squares)
        reached = np.sqrt(np.maximum(squares + growth, 0))
        rise = growth / np.maximum(t + reached, 1e-300)
        rates = (t + g * rise for g in _GAUSS)
        viscous = sum(material.viscosity(rate) * rate for rate in rates) / 2
        low, high = np.minimum(t, reached), np.maximum(t, reached)
        # The share of the way that lies below the kink, and the mean of |q| / τs along it.
        below = np.clip((kink - low) / np.maximum(high - low, 1e-9 * kink), 0, 1)
        creeping = np.minimum(low + np.minimum(high, kink), 2 * kink) / (2 * kink)
        excess = (viscous + tau * (1 - below + below * creeping)) * rise - alpha * secant * cross
        return alpha * descent - alpha**2 / 2 * slip - float(dot(route.weights, excess))

    alpha = 1.0
    while not (best := gain(alpha)) >= alpha * (1e-4 * descent - noise) and alpha > 1e-30:
        alpha /= 2
    if alpha < 1 or not best > 0.52 * descent + 10 * noise:
        return alpha
    # Near the solution the best length is 1. Before that, steps fall short of the rigid zones.
    for longer in _LONGER:
        if not (reached := gain(longer)) > best:
            break
        alpha, best = longer, reached
    return alpha
