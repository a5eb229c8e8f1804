"""How far the creep of the rigid zones moves the results of a regularised flow.

Creep falls like 1/γ. So the solution's derivative with respect to log γ is minus the whole effect
of the creep, and one more solve with the last factorisation gives it.
"""

from dataclasses import replace

import numpy as np

from afw.quadrature import data_rule
from assembly.pointwise import Material, Stresses
from assembly.route import Route, State
from ssn.determined import determined
from ssn.outcome import Outcome
from ssn.systems import System
from vpcore.arrays import Bools, Floats, length

# A sum whose terms nearly cancel, as by symmetry, is measured against this share of their sizes.
_CANCELLING = 0.25
_ROUGHLY = 0.03  # the accuracy of the derivative
_BLOCKED = 1e-9  # a flow rate this far below the largest one counts as none
_MOTION = 0.2  # the velocity itself is no promised result, so its change counts only this much
_ALL_CREEP = 0.3  # if this share of the strain is creep, the fluid may really be rigid


def creep(system: System, material: Material, outcome: Outcome) -> float:
    """The largest relative change in a flow rate or a force, or 1 if the verdict is in doubt."""
    route, state = system.route, outcome.state
    stresses = material.stresses(state.strain)
    creeping = length(state.strain) < material.kink
    if not route.largest(1.0 * creeping):
        return 0.0
    if len(outcome.residuals) == 1:  # Newton took no step, so its tangent is not factorised yet
        system.linearise(stresses)
    stiffer = stresses.plastic.stress * creeping[:, None]
    nudge = Stresses(
        replace(stresses.viscous, stress=0 * stiffer), replace(stresses.plastic, stress=stiffer)
    )
    step = system.step(route.residual(route.rest(driven=False), nudge, loaded=False), _ROUGHLY)
    strain = route.rms(step.strain) / route.rms(state.strain)
    if strain > _ALL_CREEP and route.largest(1.0 * ~creeping):
        return 1.0
    stress, crept = (route.gathered(v) for v in (nudge.moved(step.strain).total, 1.0 * creeping))
    route, outcome, step = route.whole, outcome.gathered(route), route.gathered_state(step)
    rigid = np.asarray((route.by_cell(crept) > 0).any(axis=1))
    return max(
        _of_flow_rates(route, outcome.state, step), _of_forces(route, outcome, step, stress, rigid)
    )


def _of_flow_rates(route: Route, state: State, step: State) -> float:
    """Through each named boundary; and of the motion as a whole, for flows that cross none."""
    whole, change = (route.total(route.velocities(s) ** 2) ** 0.5 for s in (state, step))
    worst = [_MOTION * change / whole if whole else 0.0]
    if route.kinematics.plane:
        shape = route.moments.velocity.shape
        flux, moved = (
            route.moments.flux(route.boundary_velocity(s).reshape(shape)) for s in (state, step)
        )
        least = _BLOCKED * route.total(np.abs(flux)) + 1e-300
        for rows in route.named_rows:
            size = max(
                abs(route.total(flux[rows])), _CANCELLING * route.total(np.abs(flux[rows])), least
            )
            worst.append(abs(route.total(moved[rows])) / size)
    return max(worst)


def _of_forces(route: Route, outcome: Outcome, step: State, stress: Floats, rigid: Bools) -> float:
    """On each named boundary, against the force that the fluid's usual stress would put on it."""
    data, mesh, exterior = route.data, route.mesh, route.mesh.topology.exterior
    weights = np.outer(mesh.areas[exterior], data_rule(mesh.dim - 1).weights)
    weights *= route.kinematics.weight(data.wall_points)
    frames = route.kinematics.frames(mesh.frames[exterior])
    traction, moved = (
        route.traction(outcome.state, outcome.stress),
        route.traction(step, stress, False),
    )
    if data.closed.all():  # the level of the pressure is only a convention there
        wet = weights * ~rigid[mesh.topology.facet_cells[exterior, :1]]
        moved[..., 0] -= route.total(wet * moved[..., 0]) / max(route.total(wet), 1e-300)
    force, change = (np.einsum("fq,fqi,fij->fj", weights, t, frames) for t in (traction, moved))
    unique = determined(data, rigid, route.named_rows)
    if data.closed.all():
        unique &= (
            np.reshape(
                [_level_free(route, weights[r], frames[r]) for r in route.named_rows], unique.shape
            )
            | data.velocity[..., 0].any()
        )
    if route.kinematics.radial is not None:
        unique[:, route.kinematics.radial] = False
    usual, worst = _CANCELLING * route.rms(outcome.stress), 0.0
    for rows, counts in zip(route.named_rows, unique, strict=True):
        size, shift = (np.array([*map(route.total, f[rows].T)]) for f in (force, change))
        least = max(usual * route.total(weights[rows]), 1e-300)
        worst = max(worst, float(length(shift * counts) / max(float(length(size)), least)))
    return worst


def _level_free(route: Route, weights: Floats, frames: Floats) -> Bools:
    """Along which axes a constant pressure puts no force on some facets."""
    areas = weights.sum(axis=1, keepdims=True) * frames[:, 0]
    return np.abs([*map(route.total, areas.T)]) <= 1e-6 * route.total(weights)
