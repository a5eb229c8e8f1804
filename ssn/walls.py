"""What an iterate says of the walls: where the fluid slides, and which bodies only creep."""

import math
from dataclasses import dataclass, replace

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
_MAX_SLIP = 1e8  # of the speed that the fluid's strain could explain: the rest drowns in more


@dataclass(frozen=True, eq=False)
class Walls:
    """The walls at the end of a solve."""

    sliding: Bools  # (boundary facets, points): where a slip wall does not hold the fluid
    least_speed: float  # the iteration's own error can give this to a body in a rigid zone
    too_fast: bool  # whether the fluid slides so fast that its own strain is lost

    @classmethod
    def of(cls, equations: Equations, scales: Scales, gamma: float, outcome: Outcome) -> "Walls":
        """Judge an outcome."""
        route, least_speed = equations.route, 0.0
        if route.whole_data.bodies and math.isinf(gamma) and not outcome.failure:
            least_speed = route.median(outcome.kink) * route.extent
        too_fast = route.whole_data.slip.any() and (
            0 < _MAX_SLIP * scales.rate * route.extent < route.wall_speed(outcome.state)
        )
        return cls(_sliding(equations, scales, outcome), least_speed, bool(too_fast))

    def marked(self, data: Data, reactions: Reactions) -> Reactions:
        """The reactions with where the fluid slides, and with bodies that only creep at rest."""
        motions, c = reactions.motions.copy(), data.kinematics.components
        for body, motion in zip(data.bodies, motions, strict=True):
            if max(length(motion[:c]), length(motion[c:]) * body.radius) < self.least_speed:
                motion[:] = 0
        moving = reactions.velocity.any()  # a fluid at rest slides nowhere
        return reactions._replace(sliding=self.sliding & moving, motions=motions)


def _sliding(equations: Equations, scales: Scales, outcome: Outcome) -> Bools:
    """Where a slip wall does not hold the fluid.

    At each point either the slip or the stress that is left below the threshold is zero, but an
    iterate has a little of both. So the one that is larger, beside its own scale, counts.
    """
    data = equations.route.data
    marks = np.broadcast_to(data.slip[:, None], data.friction.shape) & ~data.rough[:, None]
    for term, stress in zip(equations.terms, outcome.duals, strict=True):
        if isinstance(term, Sticking):
            spare = np.maximum(1 - length(stress) / term.yield_stress, 0)
            slides = length(term.site.rate(outcome.state)) > spare * scales.rate
            marks[data.threshold.any(axis=1)] = slides.reshape(-1, marks.shape[1])
    return equations.route.on_all_walls(marks)


def check_balance(equations: Equations, outcome: Outcome, walls: Walls) -> None:
    """Refuse loads that overcome walls with no friction, as the fluid then has no steady speed.

    What they leave out of balance strains nothing, so an iteration can take it for rounding.
    """
    route, data = equations.route, equations.route.whole_data
    if data.accelerates or not (data.loose and data.threshold.any()):
        return
    if outcome.failure and not walls.sliding[data.threshold > 0].all():
        return
    left = route.residual(outcome.state, equations.given(outcome.duals))
    runs_away = (
        bool(outcome.failure) or left.size - left.noise > _MAX_IMBALANCE * data.threshold.max()
    )
    for term, stress in zip(equations.terms, outcome.duals, strict=True):
        if isinstance(term, Sticking):  # settling the forces may have put the excess on the walls
            excess = term.site.weights * (length(stress) / term.yield_stress - 1 - _MAX_IMBALANCE)
            parts = route.mesh.topology.parts[term.site.cells]
            runs_away |= (
                route.sums(np.bincount(parts, excess, len(route.closed)).astype(float)).max() > 0
            )
    if runs_away and unheld(replace(data, threshold=np.zeros_like(data.threshold))):
        raise ValueError(
            "the loads exceed the threshold of the Slip walls, and nothing else holds the fluid, "
            "so it has no steady speed. Give those walls some friction, or lower the loads."
        )
