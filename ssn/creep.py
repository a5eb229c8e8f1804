"""The creep of the rigid zones: how far it moves the results, and whether there is more than it.

Creep falls like 1/γ. So the solution's derivative with respect to log γ is minus the whole effect
of the creep, and one more solve with the last factorisation gives it.
"""

from dataclasses import replace

import numpy as np

from assembly.boundary.wellposed import can_glide
from assembly.data import Data
from assembly.functionals.results import SPEED, Bulk, Results
from assembly.laws import IdealPlastic
from assembly.route import Route
from assembly.state import State
from assembly.terms.equations import Equations
from assembly.terms.linearised import Stresses
from assembly.terms.plastic import Plastic
from assembly.terms.term import Regularisation
from ssn.outcome import Outcome
from ssn.scales import Scales
from ssn.systems import System
from vpcore.arrays import Bools, Floats, length

_DERIVATIVE_ACCURACY = 0.03
_BLOCKED_SHARE = 1e-9  # a flow rate this far below the largest one counts as none
_MOTION_WEIGHT = 0.2  # the velocity itself is no promised result, so its change counts this much
_ALL_CREEP_SHARE = 0.3  # if more of the strain than this is creep, the fluid may really be rigid
_MIN_MOVING_RATE = 3.0  # if no strain rate is this many times τs / γ, the fluid only creeps
_MAX_BENDING = 30.0  # creep at the rate t moves no point faster than this × t × the domain's size
_MIN_DRAG_SHARE = 1e-3  # of the fluid's stress: with less drag than this, a wall carries no load


def of_results(
    system: System, equations: Equations, bounds: Regularisation, outcome: Outcome
) -> tuple[float, State | None]:
    """The largest relative change of any result, and the step that takes the creep away.

    If all of the flow may be creep, the change is 1. There is no step then, or without creep.
    """
    route, state = system.route, outcome.state
    creeping = length(state.strain) < outcome.kink
    if not route.anywhere(creeping) or (
        equations.within_yield(outcome.duals) and not route.can_slide
    ):
        return 0.0, None
    # An iterative solver has little to renew, and the last step's tangents would take memory.
    tangents = equations.linearised(state, bounds, outcome.duals)
    if not outcome.steps or system.iterates:
        system.linearise(tangents)
    rigid = route.on_all_cells(np.asarray(creeping.reshape(len(route.volumes), -1).any(axis=1)))
    old = _results(route, state, equations.given(outcome.duals), rigid)
    step = system.step(
        route.residual(
            route.rest(driven=False), _stiffer(equations, tangents, creeping), loaded=False
        ),
        _DERIVATIVE_ACCURACY,
    )
    if route.rms(step.strain) > _ALL_CREEP_SHARE * route.rms(state.strain) and route.anywhere(
        ~creeping
    ):
        return 1.0, None
    motion = _speed(route, step) / max(_speed(route, state), 1e-300)
    changed = _added_up(_stiffer(equations, tangents, creeping), outcome.duals, step)
    new = _results(route, state.moved(step), changed, rigid)
    changes = np.abs(new.values - old.values) / old.scales(_BLOCKED_SHARE)
    counted = old.aimed & [(result.kind, result.name) != SPEED for result in old]
    return float(changes[counted].max(initial=_MOTION_WEIGHT * motion)), step


def _stiffer(equations: Equations, tangents: Stresses, creeping: Bools) -> Stresses:
    """The tangents, with the derivative of each stress with respect to log γ."""
    return tangents.with_values(
        (part.viscosity * creeping)[:, None] * part.right
        if isinstance(term, Plastic) and term.site.in_cells  # a wall creeps far less
        else np.zeros(part.right.shape)
        for term, part in zip(equations.terms, tangents, strict=True)
    )


def _added_up(stiffer: Stresses, duals: list[Floats], step: State) -> Stresses:
    """The stresses at the end of that step. To save memory, those in the cells become one."""
    total, others = stiffer.in_cells[-1], []  # that is the plastic term, and the rest hold zeros
    for part, dual in zip(stiffer, duals, strict=True):
        if part.site.in_cells:
            np.add(total.stress, dual, out=total.stress)
            np.add(total.stress, part.change(step.strain), out=total.stress)
        else:
            others.append(replace(part, given=dual + part.change(part.site.change(step))))
    return Stresses([total, *others])


def deforms(equations: Equations, scales: Scales, outcome: Outcome) -> bool:
    """Whether the fluid's true law would let it deform, and it does not only creep."""
    route, rates = equations.route, length(outcome.state.strain)
    if isinstance(scales.law, IdealPlastic):  # its stress only comes near τs, however fast it flows
        return route.anywhere(rates > 0)
    # Beside fluid with no yield stress, the iteration follows a dying flow down to rounding.
    least = scales.rounding if equations.varies else 0.0
    flows = route.anywhere(rates > np.maximum(_MIN_MOVING_RATE * outcome.kink, least))
    return flows and not equations.within_yield(outcome.duals)


def without_creep(route: Route, outcome: Outcome, sliding: Bools) -> State:
    """The state of a fluid that does not deform: at rest, unless it slides as a rigid body."""
    state, data = outcome.state, route.whole_data
    speed, friction = route.wall_speed(state), route.largest(data.friction)
    faster_than_creep = speed > _MAX_BENDING * route.rms(state.strain) * route.extent
    drags = speed * friction > _MIN_DRAG_SHARE * route.rms(outcome.stress)
    slides = bool(friction and (faster_than_creep or drags))
    if data.nonlinear.any() or data.outlets:
        drag = max((data.friction.T * speed**data.exponent).max(), speed * data.linear_drag)
        drags = drag > _MIN_DRAG_SHARE * route.rms(outcome.stress)
        slides = _has_let_go(data, sliding) and bool(
            faster_than_creep or drags or data.threshold.any()
        )
    if any(total.work for total in data.totals) or data.velocity.any() or slides:
        return state.unstrained()
    return state.at_rest()


def _has_let_go(data: Data, sliding: Bools) -> bool:
    """Whether some part of the fluid could move as a whole, and sticks to none of its facets."""
    stuck = np.asarray(data.threshold.any(axis=1) & ~sliding.any(axis=1))
    return can_glide(replace(data, fixed=data.fixed | stuck[:, None]))


def _speed(route: Route, state: State) -> float:
    return route.total(route.velocities(state) ** 2) ** 0.5


def _results(route: Route, state: State, stresses: Stresses, rigid: Bools) -> Results:
    """The results of an iterate, without recovering its fields."""
    sizes, stress, discharges = (
        route.sizes(state, stresses),
        stresses.total,
        route.discharges(state),
    )
    gradient = sizes[0] if route.kinematics.duct and len(sizes) else 0.0
    along = route.total(discharges), route.total(np.abs(discharges))
    bulk = Bulk(0.0, route.rms(stress) / 2**0.5, rigid, *along, gradient)
    return Results.of(route.whole_data, route.reactions(state, stress, sizes), bulk)
