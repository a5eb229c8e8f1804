"""From data to fields: choose the scales, the start and the iteration, and judge the outcome."""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from afw.quadrature import data_rule
from afw.spaces import Spaces
from assembly.boundary.rough import Rough
from assembly.condensed import Condensed
from assembly.conforming import Conforming
from assembly.curve import CurveLaw
from assembly.data import Data
from assembly.laws import Law
from assembly.recovery import Fields, Reactions
from assembly.route import Route
from ssn import starts
from ssn.creep import creep
from ssn.interior import Point, interior_point, shares, within_yield
from ssn.linear.planning import Plan
from ssn.newton import newton
from ssn.outcome import Control, Outcome
from ssn.scales import Scales, plastic_survey, survey
from ssn.systems import BlockSystem, CondensedSystem, System
from ssn.yielding import YieldCriterion, without_creep, yield_criterion
from vpcore.arrays import length

logger = logging.getLogger("viscoplastic.newton")
STARTS = ("stokes", "poisson", "zero")
_PATIENCE = 30  # Newton steps with the default γ, after which the interior point method is quicker
_AS_EXACT = 1e10  # a γ whose creep is this many times slower than the flow is solved as infinite
_INVISCID = 1e-2  # in a plastic flow, the viscous stress over τs is this share of the tolerance
_PROPPED = 1e-3  # a flow curve fails if it falls short of the load by this share
_OVERLOADED = 0.05  # and this share of the boundary is more than the facets at a singular corner
_CURABLE = 0.03  # more creep than this is left to the interior point method, and not to a larger γ


@dataclass(frozen=True, eq=False)
class Result:
    """The solution, and the iteration's record."""

    fields: Fields
    reactions: Reactions
    criterion: YieldCriterion
    gamma: float
    residuals: list[float]
    factorisations: int
    failure: str


def system_for(data: Data, spaces: Spaces, plan: Plan) -> System:
    """The route and the linear solver that the plan asks for."""
    if plan.ranks is not None:
        from ssn.cluster.route import Spread
        from ssn.cluster.solver import SpreadSystem

        return SpreadSystem(Spread(data, spaces, plan.ranks), plan)
    if plan.condense:
        kind = Rough if data.rough.any() else Condensed
        return CondensedSystem(kind(data, spaces), plan)
    return BlockSystem(Conforming(data, spaces), plan)


@np.errstate(all="ignore")  # the iterations check for overflow themselves
def run(
    data: Data,
    law: Law,
    spaces: Spaces,
    gamma: float | None,
    initial: str | Fields,
    plan: Plan,
    control: Control,
) -> Result:
    """Solve. `gamma` may be infinite, or None for the default."""
    system = system_for(data, spaces, plan)
    scales, route, tau = survey(system, law, plan.survey_tol), system.route, law.yield_stress
    exact = gamma is None or math.isinf(gamma)  # the user asks for the true law's answer
    as_exact = bool(tau and gamma and gamma * scales.rate > _AS_EXACT * tau)
    if scales.rate == 0:  # without strain there is no stress, whatever the fluid
        outcome, gamma = _undeformed(scales), gamma or scales.gamma
    elif gamma is None and tau > 0:
        outcome, gamma = _self_checked(system, scales, initial, control)
    else:
        gamma = gamma or scales.gamma
        regularised = partial(_regularised, gamma=gamma)
        outcome = (_unregularised if as_exact else regularised)(
            system, scales, initial=initial, control=control
        )
    factorisations = system.factorisations
    del system  # frees the factor before the fields take their memory
    route, outcome = route.whole, outcome.gathered(route)
    if isinstance(law, CurveLaw) and scales.rate:
        _check_curve(route, law, scales, outcome)
    # Creep that is finer than the iteration's own error cannot tell the paper's set.
    resolved = tau / float(np.median(outcome.kink)) if as_exact and not exact else gamma
    return _result(
        route, outcome, yield_criterion(route, outcome, law, resolved, exact), gamma, factorisations
    )


def _undeformed(scales: Scales) -> Outcome:
    return Outcome(scales.stokes, 0 * scales.stokes.strain, [0.0])


@np.errstate(all="ignore")
def run_plastic(
    data: Data, tau: float, spaces: Spaces, plan: Plan, control: Control
) -> tuple[Result, float]:
    """Solve for a driven flow so slow that only the yield stress `tau` resists it.

    Also return the power that it dissipates.
    """
    system = system_for(data, spaces, plan)
    scales = plastic_survey(system, tau, plan.survey_tol, _INVISCID * control.tol)
    route, outcome = system.route, _undeformed(scales)
    if scales.rate:
        outcome = _unregularised(system, scales, "stokes", control)
    criterion = yield_criterion(route, outcome, scales.law, math.inf, True)
    power = tau * route.integral(length(outcome.state.strain))
    return _result(route, outcome, criterion, math.inf, system.factorisations), power


def _result(
    route: Route, outcome: Outcome, criterion: YieldCriterion, gamma: float, factorisations: int
) -> Result:
    state = (
        without_creep(route, outcome)
        if criterion.estimated and not criterion.moves
        else outcome.state
    )
    fields, reactions = route.result(state, outcome.stress)
    return Result(
        fields, reactions, criterion, gamma, outcome.residuals, factorisations, outcome.failure
    )


def _regularised(
    system: System, scales: Scales, gamma: float, initial: str | Fields, control: Control
) -> Outcome:
    """Newton's method for one γ, from one of the `STARTS` or from an earlier solution."""
    route, material = system.route, scales.material(gamma)
    nothing = np.zeros_like(scales.stokes.strain)
    if initial == "stokes":
        return newton(system, material, scales.stokes, (nothing, nothing), control)
    if isinstance(initial, Fields):
        guess = starts.transferred(route, initial.strain_rate, initial.stress)
    elif initial == "poisson":
        guess = (starts.poisson_strain(route, scales.viscosity), nothing)
    else:
        guess = (nothing, nothing)
    state, stresses = starts.about(system, material, *guess)
    return newton(
        system, material, state, (stresses.viscous.stress, stresses.plastic.stress), control
    )


def _unregularised(
    system: System, scales: Scales, initial: str | Fields, control: Control
) -> Outcome:
    """The interior point method, from the Stokes flow or from an earlier solution."""
    if isinstance(initial, Fields) and initial.strain_rate.nodal.any():
        return interior_point(system, starts.interior(system, scales, initial), scales, control)
    point = Point.cold(scales.stokes, scales.law.yield_stress, scales.rate * shares(system.route))
    return interior_point(system, point, scales, control)


def _self_checked(
    system: System, scales: Scales, initial: str | Fields, control: Control
) -> tuple[Outcome, float]:
    """Solve with the default γ, and raise it, even to infinity, until its creep is harmless."""
    route, gamma, tau = system.route, scales.gamma, scales.law.yield_stress
    patient = replace(control, max_iterations=min(control.max_iterations, _PATIENCE))
    outcome = _regularised(system, scales, gamma, initial, patient)
    while not outcome.failure:
        if within_yield(route, outcome.stress, tau) and not route.can_slide:
            return outcome, gamma
        material = scales.material(gamma)
        if (error := creep(system, material, outcome)) <= control.creep:
            return outcome, gamma
        logger.info("with gamma %.3g the creep moves a result by %.1e", gamma, error)
        if not error < _CURABLE:
            break
        gamma *= 10.0 ** math.ceil(math.log10(2 * error / control.creep))
        viscous = material.viscous(outcome.state.strain).stress
        duals = (viscous, outcome.stress - viscous)
        outcome = newton(
            system, scales.material(gamma), outcome.state, duals, patient.after(outcome)
        ).after(outcome)
    if outcome.failure and len(outcome.residuals) > control.max_iterations:
        return outcome, gamma
    if not np.isfinite(route.rms(outcome.stress)):
        return outcome, gamma
    point = starts.centred(route, scales, outcome.state, outcome.stress)
    return interior_point(system, point, scales, control.after(outcome)).after(outcome), math.inf


def _check_curve(route: Route, law: CurveLaw, scales: Scales, outcome: Outcome) -> None:
    """Judge a user's flow curve on the rates that the flow has reached."""
    fastest, stress = route.largest(length(outcome.state.strain)), route.rms(outcome.stress)
    own = float(law.viscosity(np.array([max(fastest, 1e-150)]))[0]) * fastest + law.yield_stress
    propped = scales.material(1.0).thinnest * fastest > _PROPPED * own
    # No quadrature point lies on a wall, so a wall can be overloaded although none of them is.
    mesh, weights = route.mesh, data_rule(route.mesh.dim - 1).weights
    shear = 2**0.5 * length(weights @ route.traction(outcome.state, outcome.stress)[..., 1:])
    overloaded = np.average(
        shear > (1 + _PROPPED) * law.ceiling, weights=mesh.areas[mesh.topology.exterior]
    )
    law.check(fastest, min(stress, own), bool(propped or overloaded > _OVERLOADED))
