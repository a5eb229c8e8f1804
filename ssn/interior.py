"""The unregularised law, by a primal-dual interior point method.

At each quadrature point τs |θ| becomes τs t, with x = (t, θ) in the second-order cone. Its dual is
z = (τs, -q), and the law says x∘z = 0. Mehrotra's predictor and corrector follow x∘z = (μ, 0)
towards μ = 0. Only the plastic stress and tangent differ from Newton's, so the linear algebra is
the same: one factorisation and two solves for each step.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from assembly.pointwise import Linearised, Material, Stresses
from assembly.route import State
from ssn import cones
from ssn.outcome import Control, Outcome
from ssn.scales import Scales
from ssn.systems import System
from vpcore.arrays import Floats, dot, length

logger = logging.getLogger("viscoplastic.newton")
_FINEST = 1e-9  # the tangents grow as the gap shrinks, and beyond this they leave too few digits


@dataclass(frozen=True, eq=False)
class _Direction:
    state: State
    x: Floats
    z: Floats
    viscous: Floats  # V after a full step


def interior_point(
    system: System, material: Material, state: State, scales: Scales, control: Control
) -> Outcome:
    """Iterate from a divergence-free `state`."""
    route, tau = system.route, material.law.yield_stress
    rates = length(state.strain)
    x = cones.join(np.hypot(rates, scales.rate) + rates, state.strain)
    z = cones.join(np.full_like(rates, tau), 0 * state.strain)
    viscous = 0 * state.strain
    residuals: list[float] = []
    last: Stresses | None = None
    while True:
        linearised, scaling = material.viscous(state.strain, viscous), cones.Scaling.of(x, z)
        gap = float(np.average(dot(x, z), weights=route.weights))
        stress, rate = viscous - z[:, 1:], max(route.rms(state.strain), scales.slow_rate)
        plastic = replace(Linearised.newtonian(0.0, state.strain), stress=-z[:, 1:])
        balance = route.residual(state, Stresses(replace(linearised, stress=viscous), plastic))
        scale = max(route.rms(stress), tau)
        misfit = np.average(
            length(linearised.stress - viscous) * length(state.strain), weights=route.weights
        )
        errors = (
            gap / (tau * rate),
            misfit / (scale * rate),
            max(balance.size - balance.noise, 0) / scale,
        )
        logger.debug("gap %.1e misfit %.1e balance %.1e", *errors)
        residuals.append(float(max(errors)))
        control.report(residuals[-1])
        if residuals[-1] <= max(control.tol, _FINEST):
            if last is not None:  # steps stop short of 1, which leaves the forces a little off
                step = system.step(balance, 1e-4)
                state = state.after(step)
                stress = stress + sum(part.change(step.strain) for part in last)
            return Outcome(state, stress, residuals)
        if len(residuals) > control.max_iterations:
            return Outcome(state, stress, residuals, "the limit on the steps was reached")

        try:
            system.linearise(last := Stresses(linearised, _plastic(scaling, z, 0 * z)))
            guess = _direction(system, state, linearised, scaling, z, -z)
            reach = min(1.0, cones.room(x, guess.x), cones.room(z, guess.z))
            left = np.average(dot(x + reach * guess.x, z + reach * guess.z), weights=route.weights)
            wanted = -min(1.0, 2 * reach) * cones.product(
                scaling.apply(guess.x, -1), scaling.apply(guess.z, 1)
            )
            wanted[:, 0] += max(gap * float(left / gap) ** 3, 0.3 * _FINEST * tau * rate)
            aim = scaling.apply(scaling.divide(wanted), -1) - z
            move = _direction(system, state, linearised, scaling, z, aim)
        except np.linalg.LinAlgError as error:
            return Outcome(state, stress, residuals, str(error))
        if not np.isfinite(move.x).all():
            return Outcome(state, stress, residuals, "a step overflowed")
        alpha = min(1.0, 0.99 * min(cones.room(x, move.x), cones.room(z, move.z)))
        logger.debug("step length %g", alpha)
        state = state.after(replace(move.state, reaction=alpha * move.state.reaction), alpha)
        x, z = x + alpha * move.x, z + alpha * move.z
        viscous = viscous + alpha * (move.viscous - viscous)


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
) -> _Direction:
    stresses = Stresses(viscous, _plastic(scaling, z, aim))
    step = system.step(system.route.residual(state, stresses), 1e-4)
    after, w0 = stresses.moved(step.strain), scaling.w[:, 0]
    dt = (scaling.beta**2 * aim[:, 0] + 2 * w0 * dot(scaling.w[:, 1:], step.strain)) / (
        2 * w0**2 - 1
    )
    dz = cones.join(0 * dt, -after.plastic.stress - z[:, 1:])
    return _Direction(step, cones.join(dt, step.strain), dz, after.viscous.stress)
