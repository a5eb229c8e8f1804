"""Steps with convection, for a linear solver that takes only a symmetric matrix.

Let K be the symmetric part that it has, and N the convection. GMRES solves (I + K⁻¹N) x = K⁻¹r, in
the energy norm of K (Y. Saad and M. H. Schultz, 1986). Each of its vectors is a flow together with
the forces K x that drive it, so K is never applied, and an inner product is their work.
"""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from assembly.condensed import Condensed
from assembly.inertia.forces import InertialMatrix
from assembly.state import Residual, State
from ssn.linear.solvers import TooSlowError
from vpcore.arrays import Floats

logger = logging.getLogger("viscoplastic.linear")
_ROUGHEST_SOLVE = 0.3  # later vectors count for less, so their solves may be up to this inexact

Solve = Callable[[Residual, float], State]  # K⁻¹, to an accuracy


def convected_step(
    route: Condensed,
    inertial: InertialMatrix,
    solve: Solve,
    residual: Residual,
    accuracy: float,
    budget: int,
) -> State:
    """The step that cancels `residual`, from at most `budget` more solves with K."""
    convection = replace(inertial, rate=0.0)

    def forces_of(motion: Floats) -> Floats:
        return route.gathered_forces(convection.times(motion.take(route.motion_site.places)))

    step = solve(residual, accuracy)
    energy = abs(route.work(step.motion, residual.vector))
    # What is left to solve for keeps every flux, so no pressure does work on it.
    basis: list[tuple[Floats, Floats, Floats]] = []  # each has a motion, a pressure and forces
    hessenberg, weights = np.zeros((budget + 1, budget)), np.empty(0)
    motion, pressure = np.zeros_like(step.motion), np.zeros_like(step.reaction)
    own: Floats | float = 0.0
    forces, first, left = -forces_of(step.motion), 0.0, energy**0.5
    for count in range(budget + 1):
        rough = min(accuracy * energy**0.5 / max(left, 1e-300), _ROUGHEST_SOLVE)
        response = solve(route.as_residual(forces), rough)
        motion, pressure = motion + response.motion, pressure + response.reaction
        forces = own + forces
        for row, (other, other_pressure, other_forces) in enumerate(basis):
            share = hessenberg[row, count - 1] = route.work(motion, other_forces)
            motion, pressure = motion - share * other, pressure - share * other_pressure
            forces = forces - share * other_forces
        size = abs(route.work(motion, forces)) ** 0.5
        if basis:
            hessenberg[count, count - 1] = size
        first = first or size
        wanted = np.append(first, np.zeros(count))
        weights = np.linalg.lstsq(hessenberg[: count + 1, :count], wanted)[0]
        misfit = wanted - hessenberg[: count + 1, :count] @ weights
        left = float(np.linalg.norm(misfit))
        if not size:
            break
        basis.append((motion / size, pressure / size, forces / size))
        if left <= accuracy * energy**0.5:
            weights = np.append(weights, 0) + misfit  # what is left is a last, free correction
            break
        motion, pressure, own = basis[-1]
        forces = forces_of(motion)
    else:
        raise TooSlowError
    logger.debug("%d GMRES steps for %.0e", len(basis), accuracy)
    motion, pressure = step.motion.copy(), step.reaction.copy()
    for weight, (other, other_pressure, _) in zip(weights, basis, strict=False):
        motion += weight * other
        pressure += weight * other_pressure
    return route.state(motion, pressure)
