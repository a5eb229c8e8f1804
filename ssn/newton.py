"""Primal-dual semismooth Newton.

Beside the strain it carries estimates of the plastic stress q and the viscous stress V. They
enter only the tangents (see `assembly.pointwise`), and they always take the full step, while the
velocities search along theirs. The iteration stops when

    residual ≤ tol × root mean square of V + q,

or when the residual is down to its own rounding error.

Without the projection of q the tangent can be indefinite, and the plain iteration can cycle. So
an unprojected step that the energy rejects is dropped, and projected ones follow until one of
them has its full length.
"""

import logging

import numpy as np

from assembly.pointwise import Material, Stresses
from assembly.route import State
from ssn.linesearch import step_length
from ssn.outcome import TOO_MANY_STEPS, Control, Outcome
from ssn.systems import System
from vpcore.arrays import Floats

logger = logging.getLogger("viscoplastic.newton")
# An iterative linear solver cuts its error by a factor between these (Eisenstat and Walker, 1996).
_ROUGHEST, _FINEST = 0.1, 1e-3
_SPARE = 0.3  # the last step aims at this share of the tolerance


def newton(
    system: System, material: Material, state: State, duals: tuple[Floats, Floats], control: Control
) -> Outcome:
    """Iterate from a divergence-free `state` and estimates (V, q)."""
    route, (viscous, plastic) = system.route, duals
    residuals: list[float] = []
    project = control.projection
    while True:
        stresses = Stresses(
            material.viscous(state.strain, viscous),
            material.plastic(state.strain, plastic, project),
        )
        residual, scale = route.residual(state, stresses), route.rms(stresses.total)
        scale = max(scale, residual.noise, 1e-300)
        residuals.append(residual.size / scale)
        control.report(residuals[-1])
        parts = (viscous, plastic) if len(residuals) > 1 else [part.stress for part in stresses]
        target = max(control.tol, residual.noise / scale)
        if residuals[-1] <= target:
            return Outcome(state, np.add(*parts), residuals, kink=material.kink)
        if len(residuals) > control.max_iterations:
            return Outcome(state, np.add(*parts), residuals, TOO_MANY_STEPS, material.kink)

        try:
            system.linearise(stresses)
            step = system.step(residual, _forcing(residuals, target))
        except np.linalg.LinAlgError as error:
            return Outcome(state, np.add(*parts), residuals, str(error))
        if not np.isfinite(route.rms(step.strain)):
            return Outcome(state, np.add(*parts), residuals, "a step overflowed")
        changes = [part.change(step.strain) for part in stresses]
        length = step_length(route, material, state, step, changes[0] + changes[1])
        logger.debug("step length %g", length)
        if length < 1 and not project:  # its tangent need not be positive, so do not trust it
            project = True
            continue
        project = control.projection or length < 1
        viscous, plastic = (
            stresses.viscous.stress + changes[0],
            stresses.plastic.stress + changes[1],
        )
        state = state.after(step, length)
        if length * route.rms(step.strain) > route.rms(state.strain):
            state = route.refreshed(state)
        del step, changes  # or they would add to the peak of memory


def _forcing(residuals: list[float], target: float) -> float:
    """How well to solve for a step: as well as Newton's recent progress can make use of."""
    progress = min(residuals[-1] / residuals[-2], 1.0) if len(residuals) > 1 else 1.0
    return min(_ROUGHEST, max(progress**2 / 2, _FINEST, _SPARE * target / residuals[-1]))
