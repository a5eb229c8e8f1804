"""A line search on the energy: the terms' potentials W(|θ|), less the work of the loads.

Two energies that nearly agree cannot be subtracted. But the step solves the linearised problem,
which fixes the slope of the energy at -δθ:D δθ, and what is left is local to each point:

    E(α) - E(0) = Σ ∫ [W(θ + α δθ) - W(θ) - α S:δθ]  -  α Σ ∫ δθ:D δθ.

Convection has no energy. Along one step, inertia counts as the quadratic one of its tangent.
"""

import numpy as np

from assembly.state import ROUNDING, State
from assembly.terms.equations import Equations
from assembly.terms.sites import Site
from assembly.terms.term import Regularisation
from vpcore.arrays import Floats, dot

_LEAST_GAIN = 1e-4  # Armijo's rule: a step must gain this share of what its slope promises
# A full step on a quadratic energy gains half of what its slope promises. One that gains more has
# fallen short, as early steps do of the rigid zones, and then these longer ones are tried.
_SHORT_STEP_GAIN = 0.52
_LONGER_STEPS = (1.15, 1.3, 1.5)


class _Energy:
    """The part of the energy that lives on one site, along one step."""

    def __init__(
        self, equations: Equations, site: Site, bounds: Regularisation, state: State, step: State
    ) -> None:
        self._route, self._site, self._bounds = equations.route, site, bounds
        self._terms = [term for term in equations.terms if term.site is site]
        rate, change = site.rate(state), site.change(step)
        self._t = np.sqrt(dot(rate, rate))
        self._cross, self._step_squares = dot(rate, change), dot(change, change)
        self._viscosity = sum(term.viscosity(self._t, bounds) for term in self._terms)
        power = self._viscosity * self._t * np.sqrt(self._step_squares)
        self.noise = 10 * ROUNDING * self._route.integral(power, site)

    def excess(self, alpha: float) -> float:
        """Σ ∫ [W(θ + α δθ) - W(θ) - α S:δθ]."""
        growth = alpha * (2 * self._cross + alpha * self._step_squares)
        reached = np.sqrt(np.maximum(self._t**2 + growth, 0))
        rise = growth / np.maximum(self._t + reached, 1e-300)
        stress = sum(term.mean_stress(self._t, reached, self._bounds) for term in self._terms)
        excess = stress * rise - alpha * self._viscosity * self._cross
        return self._route.integral(excess, self._site)


def step_length(
    equations: Equations, bounds: Regularisation, state: State, step: State, changes: list[Floats]
) -> float:
    """The first of 1, 1/2, 1/4, ... that lowers the energy enough, or a bit more than 1.

    `changes` has each term's D δθ. The result is 0 for a step that leads uphill.
    """
    descent = sum(  # minus the energy's slope
        equations.route.integral(dot(change, term.site.change(step)), term.site)
        for term, change in zip(equations.terms, changes, strict=True)
        if term is not equations.inertia
    )
    inertial = 0.0
    if inertia := equations.inertia:
        change = changes[equations.terms.index(inertia)]
        inertial = max(equations.route.total(change * inertia.site.change(step)), 0)
    descent += inertial
    if not descent > 0:  # possible only without the projection
        return 0.0 if descent < 0 else 1.0
    sites = dict.fromkeys(term.site for term in equations.terms if term is not inertia)
    parts = [_Energy(equations, site, bounds, state, step) for site in sites]
    noise = sum(part.noise for part in parts)

    def gain(alpha: float) -> float:
        return alpha * descent - alpha**2 * inertial / 2 - sum(part.excess(alpha) for part in parts)

    alpha = 1.0
    while not (best := gain(alpha)) >= alpha * (_LEAST_GAIN * descent - noise) and alpha > 1e-30:
        alpha /= 2
    if alpha < 1 or not best > _SHORT_STEP_GAIN * descent + 10 * noise:
        return alpha
    for longer in _LONGER_STEPS:
        if not (reached := gain(longer)) > best:
            break
        alpha, best = longer, reached
    return alpha
