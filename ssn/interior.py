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
from assembly.route import Residual, Route, State
from ssn import cones
from ssn.outcome import TOO_MANY_STEPS, Control, Outcome
from ssn.scales import Scales
from ssn.systems import System
from vpcore.arrays import Floats, dot, length

logger = logging.getLogger("viscoplastic.newton")
_TRUSTED = 0.8  # a start keeps this share of a guessed stress, which leaves it room inside its cone
_FINEST = 1e-9  # the tangents grow as the gap shrinks, and beyond this they leave too few digits
_INSIDE = 0.99  # a step goes at most this share of the way to the surface of a cone
_ACCURACY = 1e-4  # of an iterative linear solver's steps
AT_THE_THRESHOLD = 1e-7  # a stress that exceeds τs by less than this share moves nothing
_UNRESOLVED = 30.0  # a point 3% below τs still strains this many times gap / τs
_SLIDING = 1e-2  # a plug that slides at the speed U is resolved as if it strained at this × U/L


@dataclass(frozen=True, eq=False)
class Point:
    """An iterate, or a step: the flow, the primal and dual cone variables, and the viscous stress."""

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
        # On the path q = τs θ / t. Where the fluid is rigid, that says nothing and the guess counts.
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
        """V + q."""
        return self.viscous - self.z[:, 1:]

    def after(self, step: "Point", alpha: float) -> "Point":
        """Go `alpha` along a step."""
        state = self.state.after(replace(step.state, reaction=alpha * step.state.reaction), alpha)
        viscous = self.viscous + alpha * (step.viscous - self.viscous)
        return Point(state, self.x + alpha * step.x, self.z + alpha * step.z, viscous)


def interior_point(system: System, point: Point, scales: Scales, control: Control) -> Outcome:
    """Iterate from a point whose velocity is divergence-free and keeps the boundary conditions."""
    route, tau, tol = system.route, scales.law.yield_stress, max(control.tol, _FINEST)
    residuals: list[float] = []
    last: Stresses | None = None
    spread = np.maximum(shares(route), 1)
    while True:
        rate, gap = _rate(route, point, scales), route.mean(dot(point.x, point.z))
        viscous = scales.material(math.inf, rate).viscous(point.state.strain, point.viscous)
        # Flow rates feel the gap beside the viscous power, which is small near the threshold.
        power = route.mean(dot(point.viscous, point.state.strain))
        power = float(np.clip(power, _FINEST / tol * tau * rate, tau * rate))
        power = tau * rate if isinstance(scales.law, Plastic) else power
        misfit = route.mean(length(viscous.stress - point.viscous) * length(point.state.strain))
        scale = max(route.rms(point.stress), tau)
        errors, balance = [gap / power, misfit / (scale * rate)], None
        if max(errors) <= tol:  # the forces balance sooner than the rest, so look at them last
            balance = _balance(route, point, viscous)
            errors.append(max(balance.size - balance.noise, 0) / scale)
        residuals.append(max(errors))
        control.report(residuals[-1])
        outcome = Outcome(
            point.state, point.stress, residuals, kink=_UNRESOLVED * gap / tau * spread
        )
        if balance is not None and residuals[-1] <= tol:
            return outcome if last is None else _balanced(system, outcome, balance, last)
        if len(residuals) > control.max_iterations:
            return replace(outcome, failure=TOO_MANY_STEPS)
        try:
            step, last = _mehrotra(system, point, viscous, gap, 0.3 * tol * power)
        except np.linalg.LinAlgError as error:
            return replace(outcome, failure=str(error))
        if not np.isfinite(route.rms(step.x)):
            return replace(outcome, failure="a step overflowed")
        alpha = min(1.0, _INSIDE * _room(route, point, step))
        logger.debug("gap %.1e misfit %.1e step %g", *errors[:2], alpha)
        point = point.after(step, alpha)


def shares(route: Route) -> Floats:
    """(points,) the gap along the central path, over its mean.

    Each cell holds the same part of the gap. With an even gap per volume, the points of small cells
    would lie much nearer the surface of their cones, and adapted meshes would take thrice the steps.
    """
    own = 1 / route.at_points(route.volumes)
    return own / route.mean(own)


def within_yield(route: Route, stress: Floats, tau: float) -> bool:
    """Whether a stress is nowhere above τs. If it balances the load, that proves the fluid rigid."""
    return route.largest(length(stress)) <= tau * (1 + AT_THE_THRESHOLD)


def _rate(route: Route, point: Point, scales: Scales) -> float:
    """The strain rate to measure errors against: the flow's own, unless that is vanishing."""
    floor = scales.slow_rate
    if not within_yield(route, point.stress, scales.law.yield_stress):
        floor = min(floor, _SLIDING * route.wall_speed(point.state) / route.extent)
    return max(route.rms(point.state.strain), floor)


def _balance(route: Route, point: Point, viscous: Linearised) -> Residual:
    """The forces that the point's own stresses leave out of balance."""
    plastic = replace(Linearised.newtonian(0.0, point.state.strain), stress=-point.z[:, 1:])
    return route.residual(point.state, Stresses(replace(viscous, stress=point.viscous), plastic))


def _balanced(system: System, outcome: Outcome, balance: Residual, last: Stresses) -> Outcome:
    """Steps stop short of their full length, which leaves the forces a little off. Settle them."""
    step = system.step(balance, _ACCURACY)
    stress = outcome.stress + sum(part.change(step.strain) for part in last)
    return replace(outcome, state=outcome.state.after(step), stress=stress)


def _mehrotra(
    system: System, point: Point, viscous: Linearised, gap: float, least_gap: float
) -> tuple[Point, Stresses]:
    """Predict how far the gap can fall, and aim there. Also return the tangents that were used."""
    route, scaling, z = system.route, cones.Scaling.of(point.x, point.z), point.z
    system.linearise(tangents := Stresses(viscous, _plastic(scaling, z, 0 * z)))
    guess = _direction(system, point.state, viscous, scaling, z, -z)
    reach = min(1.0, _room(route, point, guess))
    left = route.mean(dot(point.x + reach * guess.x, z + reach * guess.z))
    # The second-order term is only as good as the predictor, so a short one counts for less.
    second_order = cones.product(scaling.apply(guess.x, -1), scaling.apply(guess.z, 1))
    wanted = -min(1.0, 2 * reach) * second_order
    wanted[:, 0] += shares(route) * max(gap * max(left / gap, 0) ** 3, least_gap)
    aim = scaling.apply(scaling.divide(wanted), -1) - z
    return _direction(system, point.state, viscous, scaling, z, aim), tangents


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
) -> Point:
    stresses = Stresses(viscous, _plastic(scaling, z, aim))
    step = system.step(system.route.residual(state, stresses), _ACCURACY)
    after, w0 = stresses.moved(step.strain), scaling.w[:, 0]
    dt = (scaling.beta**2 * aim[:, 0] + 2 * w0 * dot(scaling.w[:, 1:], step.strain)) / (
        2 * w0**2 - 1
    )
    dz = cones.join(0 * dt, -after.plastic.stress - z[:, 1:])
    return Point(step, cones.join(dt, step.strain), dz, after.viscous.stress)
