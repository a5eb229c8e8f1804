"""What an iterate says of the walls: where the fluid slides, and which bodies only creep."""

import math
from dataclasses import replace

import numpy as np

from assembly.boundary.wellposed import unheld
from assembly.data import Data
from assembly.recovery import Reactions
from assembly.terms.equations import Equations
from assembly.terms.sticking import Sticking
from ssn.outcome import Outcome
from ssn.scales import Scales
from vpcore.arrays import Bools, length

_MAX_IMBALANCE = 1e-5  # of the walls' threshold: what a solve may leave out of balance


def sliding(equations: Equations, scales: Scales, outcome: Outcome) -> Bools:
    """(boundary facets, points): where a slip wall does not hold the fluid.

    At each point either the slip or the stress that is left below the threshold is zero, but an
    iterate has a little of both. So the one that is larger, beside its own scale, counts.
    """
    data = equations.route.whole.data
    marks = np.broadcast_to(data.slip[:, None], data.friction.shape) & ~data.rough[:, None]
    for term, stress in zip(equations.terms, outcome.duals, strict=True):
        if isinstance(term, Sticking):
            spare = np.maximum(1 - length(stress) / term.yield_stress, 0)
            slides = length(term.site.rate(outcome.state)) > spare * scales.rate
            marks[data.threshold.any(axis=1)] = slides.reshape(-1, marks.shape[1])
    return marks


def check_balance(equations: Equations, scales: Scales, outcome: Outcome) -> None:
    """Refuse loads that overcome walls with no friction, as the fluid then has no steady speed.

    What they leave out of balance strains nothing, so an iteration can take it for rounding.
    """
    route = equations.route
    if outcome.failure or not (route.data.loose and route.data.threshold.any()):
        return
    left = route.residual(outcome.state, equations.given(outcome.duals))
    runs_away = left.size - left.noise > _MAX_IMBALANCE * scales.sticking
    if runs_away and unheld(replace(route.data, threshold=np.zeros_like(route.data.threshold))):
        raise ValueError(
            "the loads exceed the threshold of the Slip walls, and nothing else holds the fluid, "
            "so it has no steady speed. Give those walls some friction, or lower the loads."
        )


def least_speed(equations: Equations, gamma: float, outcome: Outcome) -> float:
    """The speed that the interior point method's own error can give a body in a rigid zone."""
    route = equations.route
    if math.isfinite(gamma) or outcome.failure or not route.whole.data.bodies:
        return 0.0
    return float(np.median(outcome.gathered(route).kink)) * route.extent


def judged(data: Data, reactions: Reactions, sliding: Bools, least_speed: float) -> Reactions:
    """The reactions with where the fluid slides, and with the bodies that only creep at rest."""
    motions, c = reactions.motions.copy(), data.kinematics.components
    for body, motion in zip(data.bodies, motions, strict=True):
        if max(length(motion[:c]), length(motion[c:]) * body.radius) < least_speed:
            motion[:] = 0
    moving = reactions.velocity.any()  # a fluid at rest slides nowhere
    return reactions._replace(sliding=sliding & moving, motions=motions)
