"""The results whose accuracy is promised, and what their errors are measured against."""

import math

import numpy as np

from afw.quadrature import data_rule
from assembly.data import Data
from assembly.functionals.results import Bulk, Results
from viscoplastic.adaptive.estimate import Reading
from viscoplastic.adaptive.singular import at_jumps, at_notches
from viscoplastic.problem import Problem
from viscoplastic.results.flow import Flow, boundary
from vpcore.arrays import dot

_BLOCKED_SHARE = 1e-3  # a flow rate this far below the largest one counts as none


class Gauge:
    """Reads a problem's flow rates, forces and torques off its solution on any mesh."""

    def __init__(self, problem: Problem) -> None:
        mesh = problem.mesh
        groups = {
            n: np.searchsorted(mesh.topology.exterior, mesh.boundaries[n]) for n in mesh.outer_names
        }
        jumps, notches = at_jumps(problem), at_notches(problem, list(groups.values()))
        self._infinite = [name for name, rows in groups.items() if jumps[rows].any()]
        pairs = zip(groups, notches, strict=True)
        self._notched = [name for name, sharp in pairs if sharp and name not in self._infinite]
        self._shared: list[str] = []

    @property
    def notes(self) -> list[str]:
        """What the last reading left out, and why."""
        reasons = (
            (self._infinite, "the given velocity jumps there, which makes them infinite"),
            (self._notched, "two of these boundaries share a sharp corner of infinite stress"),
            (
                self._shared,
                "a rigid zone rests on several supports, which leaves some part of them open",
            ),
        )
        return [
            f"the error leaves out the forces and torques on {', '.join(map(repr, names))}: {why}."
            for names, why in reasons
            if names
        ]

    def read(self, flow: Flow, data: Data) -> Reading:
        """The results of a flow."""
        singular = self._infinite + self._notched
        results = Results.of(data, flow.reactions, _bulk(flow)).without(singular)
        shared = (r.name for r in results if r.kind == "force" and r.wanted and not r.unique)
        self._shared = [name for name in dict.fromkeys(shared) if name not in singular]
        scales = np.where(results.aimed, results.scales(_BLOCKED_SHARE), math.inf)
        return Reading(results.values, scales, len(flow.mesh.cells))


def _bulk(flow: Flow) -> Bulk:
    mesh, (yielded, whole) = flow.mesh, flow.zones.shares
    rigid = (yielded < whole / 2) & flow.zones.criterion.yield_stress.any()
    stress = flow.shear_stress.norm() / mesh.volumes.sum() ** 0.5
    if not flow.kinematics.duct:
        return Bulk(_mean_speed(flow), stress, rigid)
    either_way = mesh.volumes @ np.abs(flow.velocity.nodal[..., 2]).mean(axis=1)
    return Bulk(
        _mean_speed(flow), stress, rigid, flow.flow_rate(), either_way, flow.pressure_gradient
    )


def _mean_speed(flow: Flow) -> float:
    """The root mean square of the speed, up to the true walls."""
    mesh, rule, walls = flow.mesh, data_rule(flow.mesh.dim), boundary(flow)
    weights = np.outer(mesh.volumes, rule.weights) * flow.kinematics.weight(mesh.maps(rule.points))
    inside, on_wall = flow.velocity.at(rule.points), flow.velocity.on_boundary(walls.facets)
    heights = flow.reactions.heights
    squares = (weights * dot(inside, inside)).sum() + walls.integral(
        heights * dot(on_wall, on_wall)
    )
    return math.sqrt(max(squares, 0) / (weights.sum() + walls.integral(heights)))
