"""Adjoint flows, which show where the mesh's errors move the results.

By reciprocity a result's adjoint is the response of the linearised flow to the load that does work
on that result: a unit pressure for a flow rate, a unit motion of the wall for a force or a torque,
and a unit flow rate for a pressure. So it takes one more solve with the last factor.
"""

from dataclasses import replace

import numpy as np

from afw.quadrature import data_rule
from assembly.boundary.bodies import traction_of
from assembly.data import Data
from assembly.functionals.boundary import Boundary
from assembly.functionals.results import BODY_KINDS, DUCT, Result, Results
from ssn.outcome import Outcome
from ssn.solver import Solver
from viscoplastic.results.flow import Flow, boundary
from vpcore.arrays import Floats

_MIXTURES = 3  # of the results. Their adjoints' squares add up to about those of all the results.


def adjoints(
    solver: Solver, data: Data, flow: Flow, results: Results, scales: Floats
) -> list[Outcome]:
    """The adjoints of the results that are aimed at, or of mixtures of them, over their scales."""
    aimed = [i for i in np.flatnonzero(results.aimed) if _has_adjoint(data, flow, results[i])]
    mixtures = np.eye(len(aimed))
    if len(aimed) > _MIXTURES:
        mixtures = np.random.default_rng(0).normal(size=(_MIXTURES, len(results)))[:, aimed]
        mixtures /= np.linalg.norm(mixtures, axis=0)
    chosen = [results[i] for i in aimed]
    return [solver.response(_loads(data, flow, chosen, row / scales[aimed])) for row in mixtures]


def _has_adjoint(data: Data, flow: Flow, result: Result) -> bool:
    """Whether a result is neither given, nor the load on a wall that runs up to an open end.

    To move such a wall would squeeze the plug that the end holds. That adjoint is all noise, and
    the load follows the pressures on the ends anyway.
    """
    if result.kind in ("speed", "pressure_gradient") or result.name not in flow.mesh.boundaries:
        return True
    if result.kind in BODY_KINDS:
        return True
    part = boundary(flow, result.name)
    rows = part.rows
    found = any(total.traction[rows].any() for total in data.totals)
    if result.kind == "mean_pressure":
        return found or bool(data.fixed[rows, 0].any())
    if result.kind == "flow_rate":
        return not (found or data.fixed[rows, 0].all())
    return not part.meets(data.open_ends)


def _loads(data: Data, flow: Flow, results: list[Result], weights: Floats) -> Data:
    """The loads and velocities that drive the adjoint of a weighted sum of results."""
    body_force, traction = np.zeros_like(data.body_force), np.zeros_like(data.traction)
    motion, works = np.zeros_like(data.velocity), np.zeros(len(data.totals))
    for result, weight in zip(results, weights, strict=True):
        if result.kind == "speed":
            velocity = flow.velocity.at(data_rule(data.mesh.dim).points)
            body_force += weight * velocity / (result.value * flow.zones.shares[1].sum() or 1)
        elif result.kind == "pressure_gradient":
            works += [0 if total.body_force is None else weight for total in data.totals]
        elif result.kind == "flow_rate" and result.name == DUCT and data.kinematics.duct:
            body_force[..., 2] += weight
        elif result.kind == "flow_rate":
            traction[boundary(flow, result.name).rows, :, 0] += weight
        elif result.kind in BODY_KINDS:  # a unit force or torque works on that motion
            body = next(body for body in data.bodies if body.name == result.name)
            entry = result.axis + (data.kinematics.components if result.kind == "body_spin" else 0)
            traction[body.rows] += weight * traction_of(
                data, body, np.eye(data.motion_entries)[entry]
            )
        else:
            part = boundary(flow, result.name)
            motion[part.rows] += weight * _unit_motion(part, result)
    # An inlet's normal velocity is given only as a whole.
    works += [(data.wall_weights[..., None] * t.traction * motion).sum() for t in data.totals]
    return replace(
        data,
        body_force=body_force,
        wall_force=np.zeros_like(data.wall_force),
        velocity=np.where(data.fixed[:, None], motion, 0.0),
        traction=traction,
        totals=[replace(total, work=work) for total, work in zip(data.totals, works, strict=True)],
    )


def _unit_motion(part: Boundary, result: Result) -> Floats:
    """(facets, points, components): the velocity on which a stress does the result as its work."""
    motion = np.zeros_like(part.push)
    if result.kind == "mean_pressure":
        motion[..., 0] = 1 / part.weights.sum()
        return motion
    density = part.forces if result.kind == "force" else part.torques
    for i in range(motion.shape[-1]):
        direction = np.broadcast_to(part.frames[:, None, i], motion.shape)
        motion[..., i] = density(direction)[..., result.axis]
    return motion
