"""The unregularised law, by a primal-dual interior point method.

At each quadrature point τs |θ| becomes τs t, with x = (t, θ) in the second-order cone. Its dual is
z = (τs, -q), and the law says x∘z = 0. Mehrotra's predictor and corrector follow x∘z = (μ, 0)
towards μ = 0. Only the plastic stress and tangent differ from Newton's, so the linear algebra is
the same: one factorisation and two solves for each step.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from assembly.laws import Plastic
from assembly.pointwise import Linearised, Material, Stresses
from assembly.route import Route, State
from ssn import cones
from ssn.outcome import TOO_MANY_STEPS, Control, Outcome
from ssn.scales import Scales
from ssn.systems import System
from vpcore.arrays import Floats, dot, length

logger = logging.getLogger("viscoplastic.newton")
_TRUSTED = 0.8  # a start keeps this share of a guessed stress, which leaves it room inside its cone
# The tangents grow as the gap shrinks. Beyond these gaps they leave too few digits, for a
# factorisation and for conjugate gradients.
_FINEST = (1e-9, 1e-8)
_LAST_GAP = 0.3  # of the tolerance: no step aims lower, as that would only stiffen the matrix
STALLED = 1e-7  # an error below this that three steps have hardly cut is down to rounding
_PATIENCE = 4  # steps that may be spent on the balance of forces alone
_RETREAT = 10.0  # after those, each step widens the gap by this factor, up to STALLED
_SOUND = 3e-6  # down to this error, rounding spoils no step, even on the longest cells
_MILD = 1e4  # the contrast in viscosity with which the last forces are settled
_HARMLESS = 30.0  # those may strain the fluid by this many times the tolerance
_INSIDE = 0.99  # a step goes at most this share of the way to the surface of a cone
_ACCURACY = 1e-4  # of a step, where a factorisation gives that for nothing
# Conjugate gradients need solve the predictor and the corrector only this well. What they leave
# out of balance is taken up by the next step.
_ROUGHLY = (0.1, 0.01)
AT_THE_THRESHOLD = 1e-7  # a stress that exceeds τs by less than this share moves nothing
_UNRESOLVED = 30.0  # a point 3% below τs still strains this many times gap / τs
_SLIDING = 1e-2  # a plug that slides at the speed U is resolved as if it strained at this × U/L


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate or step: the flow, the primal and dual cone variables, and the viscous stress."""

    state: State
    x: Floats
    z: Floats
    viscous: Floats  # V; in a step, its value after the whole step

    @classmethod
    def cold(cls, state: State, tau: float, rate: Floats) -> "Point":
        """A start with no stress, well inside the cones."""
        rates = length(state.strain)
        x = cones.join(np.hypot(rates, rate) + rates, state.strain)
        return cls(
            state, x, cones.join(np.full_like(rates, tau), 0 * state.strain), 0 * state.strain
        )

    @classmethod
    def near(cls, state: State, stress: Floats, material: Material, gap: Floats) -> "Point":
        """A start with the state's strain and about this stress, near the path x∘z = (gap, 0)."""
        tau, rates = material.law.yield_stress, length(state.strain)
        t = gap / (2 * tau) + np.hypot(gap / (2 * tau), rates)
        viscous = material.viscous(state.strain).stress
        # On the path q = τs θ / t. In a rigid zone that says nothing, and the guess counts.
        guess = stress - viscous
        guess = guess / np.maximum(length(guess) / tau, 1)[:, None]
        plastic = tau * state.strain / t[:, None] + (_TRUSTED * (1 - rates / t))[:, None] * guess
        return cls(state, cones.join(t, state.strain), cones.join(0 * t + tau, -plastic), viscous)

    def tangents(self, material: Material) -> Stresses:
        """The stresses at this point, with the tangents of a step that keeps its gap."""
        plastic = _plastic(cones.Scaling.of(self.x, self.z), self.z, 0 * self.z)
        return Stresses(material.viscous(self.state.strain), plastic)

    @property
    def stress(self) -> Floats:
        """The sum V + q of the viscous and the plastic stress."""
        return self.viscous - self.z[:, 1:]

    def after(self, step: "Point", alpha: float) -> "Point":
        """Go `alpha` along a step."""
        state = self.state.after(replace(step.state, reaction=alpha * step.state.reaction), alpha)
        viscous = self.viscous + alpha * (step.viscous - self.viscous)
        return Point(state, self.x + alpha * step.x, self.z + alpha * step.z, viscous)


def interior_point(system: System, point: Point, scales: Scales, control: Control) -> Outcome:
    """Iterate from a point whose velocity is divergence-free and keeps the boundary conditions."""
    route, tau = system.route, scales.law.yield_stress
    tol, spread = max(control.tol, _FINEST[system.iterates]), np.maximum(shares(route), 1)
    residuals: list[float] = []
    last, waits = None, 0  # the last tangents, and how often only the balance was missing
    sound: Point | None = None
    while True:
        now = _Standing.of(route, point, scales, tol)
        kink, error = _UNRESOLVED * now.gap / tau * spread, now.error
        outcome = Outcome(point.state, point.stress, residuals, kink=kink)
        if STALLED > error > 0.7 * min(residuals[:-2], default=math.inf):
            tol = max(tol, min(2 * error, STALLED))
        try:
            if error <= tol:  # the forces balance sooner than the rest, so look at them last
                waits += 1
                stubborn = system.iterates or waits > _PATIENCE
                outcome, imbalance = _balanced(system, outcome, point, now, last, tol, stubborn)
                error = max(error, imbalance)
                if error > max(tol, STALLED) and waits > _PATIENCE and sound is not None:
                    # The last, stiffest steps have spoilt the balance. Stop short of them.
                    point, sound, tol, waits = sound, None, max(tol, _SOUND), 0
                    continue
                if error > tol and waits > _PATIENCE:  # a wider gap leaves the forces more digits
                    tol = max(tol, min(_RETREAT * tol, STALLED))
            elif error > _SOUND > tol:
                sound = point
            residuals.append(error)
            control.report(error)
            if error <= tol:
                return outcome
            if len(residuals) > control.max_iterations:
                return replace(outcome, failure=TOO_MANY_STEPS)
            step, last = _mehrotra(system, point, now.viscous, now.gap, _LAST_GAP * tol * now.power)
        except np.linalg.LinAlgError as failure:
            return replace(outcome, residuals=residuals or [error], failure=str(failure))
        if not np.isfinite(route.rms(step.x)):
            return replace(outcome, failure="a step overflowed")
        point = point.after(step, min(1.0, _INSIDE * _room(route, point, step)))


@dataclass(frozen=True, eq=False)
class _Standing:
    """How far a point is from the solution, and the scales that this is measured against."""

    viscous: Linearised  # the law's viscous stress about the point's strain
    gap: float
    error: float  # the larger of the relative gap and the misfit of the viscous stress
    rate: float
    stress: float
    power: float

    @classmethod
    def of(cls, route: Route, point: Point, scales: Scales, tol: float) -> "_Standing":
        tau, strain = scales.law.yield_stress, point.state.strain
        rate, gap = _rate(route, point, scales), route.mean(dot(point.x, point.z))
        viscous = scales.material(math.inf, rate).viscous(strain, point.viscous)
        # Flow rates feel the gap beside the viscous power, which is small near the threshold.
        share = route.mean(dot(point.viscous, strain)) / (tau * rate)
        share = 1.0 if isinstance(scales.law, Plastic) else min(max(share, _FINEST[0] / tol), 1.0)
        misfit = route.mean(length(viscous.stress - point.viscous) * length(strain))
        stress, power = max(route.rms(point.stress), tau), share * tau * rate
        return cls(viscous, gap, max(gap / power, misfit / (stress * rate)), rate, stress, power)


def shares(route: Route) -> Floats:
    """(points,) the gap along the central path, over its mean.

    Each cell holds the same part of the gap. With an even gap per volume, the points of small cells
    would lie nearer the surface of their cones, and adapted meshes would take thrice the steps.
    """
    own = 1 / route.at_points(route.volumes)
    return own / route.mean(own)


def within_yield(route: Route, stress: Floats, tau: float) -> bool:
    """Whether a stress is nowhere above τs. If it balances the load, the fluid is rigid."""
    return route.largest(length(stress)) <= tau * (1 + AT_THE_THRESHOLD)


def _rate(route: Route, point: Point, scales: Scales) -> float:
    """The strain rate to measure errors against: the flow's own, unless that is vanishing."""
    floor = scales.slow_rate
    if not within_yield(route, point.stress, scales.law.yield_stress):
        floor = min(floor, _SLIDING * route.wall_speed(point.state) / route.extent)
    return max(route.rms(point.state.strain), floor)


def _balanced(
    system: System,
    outcome: Outcome,
    point: Point,
    now: _Standing,
    last: Stresses | None,
    tol: float,
    stubborn: bool,
) -> tuple[Outcome, float]:
    """Settle the forces, which steps short of their full length leave a little out of balance.

    Also return the relative error that this imbalance stands for.
    """
    route, state = system.route, point.state
    plastic = replace(Linearised.newtonian(0.0, state.strain), stress=-point.z[:, 1:])
    own = Stresses(replace(now.viscous, stress=point.viscous), plastic)
    balance = route.residual(state, own)
    error = max(balance.size - balance.noise, 0) / now.stress
    if last is None or (error > tol and not stubborn):
        return outcome, error
    if error <= tol:
        step = system.step(balance, _ROUGHLY[0] if system.iterates else _ACCURACY)
        stress = outcome.stress + sum(part.change(step.strain) for part in last)
        return replace(outcome, state=state.after(step), stress=stress), error
    # Rounding and inexact steps leave forces in the rigid zones that move nothing, and that so
    # stiff a matrix cannot resolve. A milder one can, and shows by how much they would strain.
    stiffness = np.minimum(last.viscosity, _MILD * now.stress / now.rate)
    mild = replace(plastic, stress=point.stress, viscosity=stiffness)
    system.linearise(stresses := Stresses(Linearised.newtonian(0.0, state.strain), mild))
    settled = system.settle(state, stresses, tol)
    change = settled.strain - state.strain
    outcome = replace(outcome, stress=mild.moved(change).stress)
    outcome = replace(outcome, state=replace(state, reaction=settled.reaction))
    return outcome, route.rms(change) / now.rate / _HARMLESS


def _mehrotra(
    system: System, point: Point, viscous: Linearised, gap: float, least_gap: float
) -> tuple[Point, Stresses]:
    """Predict how far the gap can fall, and aim there. Also return the tangents that were used."""
    route, scaling, z = system.route, cones.Scaling.of(point.x, point.z), point.z
    system.linearise(tangents := Stresses(viscous, _plastic(scaling, z, 0 * z)))
    accuracies = _ROUGHLY if system.iterates else (_ACCURACY, _ACCURACY)
    guess = _direction(system, point.state, viscous, scaling, z, -z, accuracies[0])
    reach = min(1.0, _room(route, point, guess))
    left = route.mean(dot(point.x + reach * guess.x, z + reach * guess.z))
    # The second-order term is only as good as the predictor, so a short one counts for less.
    gaps = shares(route) * max(gap * max(left / gap, 0) ** 3, least_gap)
    aim = scaling.corrector(guess.x, guess.z, min(1.0, 2 * reach), gaps) - z
    return _direction(system, point.state, viscous, scaling, z, aim, accuracies[1]), tangents


def _room(route: Route, point: Point, step: Point) -> float:
    """The longest step that stays inside all cones."""
    worst = route.largest(
        np.maximum(cones.crowding(point.x, step.x), cones.crowding(point.z, step.z))
    )
    return 1 / worst if worst > 0 else math.inf


def _plastic(scaling: cones.Scaling, z: Floats, aim: Floats) -> Linearised:
    """q as a function of δθ, from δz = aim - W⁻² δx with δt eliminated by δz0 = 0."""
    w0, w1 = scaling.w[:, 0], np.ascontiguousarray(scaling.w[:, 1:])
    viscosity, corner = scaling.beta**-2, 2 * w0**2 - 1
    stress = -z[:, 1:] - aim[:, 1:] - (2 * w0 * aim[:, 0] / corner)[:, None] * w1
    return Linearised(np.ascontiguousarray(stress), viscosity, -2 * viscosity / corner, w1, w1)


def _direction(
    system: System,
    state: State,
    viscous: Linearised,
    scaling: cones.Scaling,
    z: Floats,
    aim: Floats,
    accuracy: float,
) -> Point:
    stresses = Stresses(viscous, _plastic(scaling, z, aim))
    step = system.step(system.route.residual(state, stresses), accuracy)
    after, w0 = stresses.moved(step.strain), scaling.w[:, 0]
    dt = (scaling.beta**2 * aim[:, 0] + 2 * w0 * dot(scaling.w[:, 1:], step.strain)) / (
        2 * w0**2 - 1
    )
    dz = cones.join(0 * dt, -after.plastic.stress - z[:, 1:])
    return Point(step, cones.join(dt, step.strain), dz, after.viscous.stress)
