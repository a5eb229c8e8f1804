"""Primal-dual semismooth Newton.

Beside the strain it carries a dual estimate of each term's stress. The duals enter only the
tangents (see `assembly.terms.term`), and they always take the full step, while the velocities
search along theirs. The iteration stops when

    residual ≤ tol × root mean square of the deviatoric stress,

or when the residual is down to its own rounding error.

Without the projection of q the tangent can be indefinite, and the plain iteration can cycle. So
an unprojected step that the energy rejects is dropped, and projected ones follow until one of
them has its full length.
"""

import logging
from dataclasses import replace

import numpy as np

from assembly.terms.equations import Equations
from ssn.inertial.convection import Guide
from ssn.linesearch import step_length
from ssn.outcome import TOO_MANY_STEPS, Control, Outcome
from ssn.scales import Scales
from ssn.systems import System

logger = logging.getLogger("viscoplastic.newton")
# An iterative linear solver cuts its error by a factor between these (Eisenstat and Walker, 1996).
_MAX_FORCING, _MIN_FORCING = 0.1, 1e-3
_SETTLED_RESIDUAL = 1e-2  # with more, a small step may only be the first that frees a rigid zone
_LAST_STEP_SHARE = 0.3  # the last step aims at this share of the tolerance


def newton(
    system: System,
    equations: Equations,
    start: Outcome,
    scales: Scales,
    gamma: float,
    control: Control,
) -> Outcome:
    """Iterate from a start whose velocity is divergence-free and keeps the boundary conditions."""
    route, state, duals = system.route, start.state, start.duals
    bounds = replace(scales.bounds(gamma), projection=control.projection)
    residuals, failure, moved = start.residuals[:-1], "", False
    guide, settled = Guide(equations, far=not start.residuals and not route.data.step), False
    del start  # a large solve has no room for an iterate that it has left behind
    while True:
        bounds = guide.bounds(bounds)
        stresses = equations.linearised(state, bounds, duals)
        residual = route.residual(state, stresses)
        scale = max(route.rms(stresses.total), residual.noise, 1e-300)
        residuals.append(residual.size / scale)
        control.report(residuals[-1])
        tol = control.tol if len(residuals) > control.least_steps else 0.0
        target = max(tol, residual.noise / scale)
        if residuals[-1] <= target or (settled and residuals[-1] <= _SETTLED_RESIDUAL):
            break
        if len(residuals) > control.max_iterations:
            failure = TOO_MANY_STEPS
            break
        if bounds.projection and not equations.inertia:  # then the step is sure to renew them
            duals, moved = [], False
        try:
            system.linearise(stresses)
            step = system.step(residual, _forcing(residuals, target))
            if not np.isfinite(route.rms(step.strain)):
                raise np.linalg.LinAlgError("a step overflowed")
        except np.linalg.LinAlgError as error:
            failure = str(error)
            break

        del residual
        changes = stresses.changes(step)
        allowed = guide.length(state, step)
        length = min(step_length(equations, bounds, state, step, changes), allowed)
        logger.debug("step length %g", length)
        settled = control.settled is not None and control.settled(step)
        trusted = length >= 1 or bounds.projection
        bounds = replace(bounds, projection=control.projection or length < 1)
        if trusted and allowed:
            duals = stresses.values_after(changes)
            state, moved = state.after(step, length), True
            if length * route.rms(step.strain) > max(route.rms(state.strain), bounds.slowest):
                state = route.refreshed(state)
        del step, changes, stresses  # or they would add to the peak of memory

    outcome = Outcome.of(state, stresses.with_values(duals) if moved else stresses)
    kink = equations.yield_stress / gamma
    return replace(outcome, residuals=residuals, failure=failure, kink=kink)


def _forcing(residuals: list[float], target: float) -> float:
    """How well to solve for a step: as well as Newton's recent progress can make use of."""
    progress = min(residuals[-1] / residuals[-2], 1.0) if len(residuals) > 1 else 1.0
    needed = _LAST_STEP_SHARE * target / residuals[-1]
    return min(_MAX_FORCING, max(progress**2 / 2, _MIN_FORCING, needed))
