"""The results whose accuracy is promised, and what their errors are measured against."""

import math

import numpy as np

from afw.quadrature import data_rule
from assembly.data import Data
from ssn.determined import determined
from viscoplastic.adaptive.estimate import Reading
from viscoplastic.adaptive.singular import at_jumps, at_notches
from viscoplastic.problem import Problem
from viscoplastic.results.derived import shear_stress
from viscoplastic.results.flow import Flow
from vpcore.arrays import Floats, dot, length

_CANCELLING = 0.5  # a sum whose terms nearly cancel is measured against this share of their sizes
_BLOCKED = 1e-3  # a flow rate is measured against at least this share of all that enters
_MOTION = 2.0  # the mean speed is no promised result, so it may be this many times less accurate


class Gauge:
    """Reads a problem's flow rates, forces and torques off its solution on any mesh."""

    def __init__(self, problem: Problem) -> None:
        mesh = problem.mesh
        self._names = mesh.outer_names
        groups = [np.searchsorted(mesh.topology.exterior, mesh.boundaries[n]) for n in self._names]
        jumps = at_jumps(problem)
        self._infinite = np.array([jumps[rows].any() for rows in groups], bool)
        self._notched = at_notches(problem, [*groups]) & ~self._infinite
        self._shared = np.zeros(len(groups), bool)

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
            for chosen, why in reasons
            if (names := [name for name, left in zip(self._names, chosen, strict=True) if left])
        ]

    def read(self, flow: Flow, data: Data) -> Reading:
        """The flow rates, then the forces and torques, and last the mean speed."""
        pairs = self._flow_rates(flow) + self._loads(flow, data)
        speed = _mean_speed(flow)
        values, scales = np.transpose([*pairs, (speed, _MOTION * speed)])
        return Reading(values, scales, len(flow.mesh.cells))

    def _flow_rates(self, flow: Flow) -> list[tuple[float, float]]:
        crossing = np.abs(flow.reactions.flux)
        least = _BLOCKED * crossing.sum() + 1e-8 * _mean_speed(flow) * flow.mesh.areas.max()
        pairs = [
            (
                rate := flow.flow_rate(n),
                max(abs(rate), _CANCELLING * crossing[flow._rows(n)].sum(), least),
            )
            for n in self._names
        ]
        if flow.kinematics.duct:
            either_way = flow.mesh.volumes @ np.abs(flow.velocity.nodal[..., 2]).mean(axis=1)
            stress = flow.shear_stress.norm() / flow.mesh.volumes.sum()
            pairs.append((flow.flow_rate(), max(abs(flow.flow_rate()), _CANCELLING * either_way)))
            pairs.append(
                (flow.pressure_gradient, max(abs(flow.pressure_gradient), _CANCELLING * stress))
            )
        return pairs

    def _loads(self, flow: Flow, data: Data) -> list[tuple[float, float]]:
        groups, (yielded, whole) = [*map(flow._rows, self._names)], flow.zones.shares
        rigid = (
            yielded < _CANCELLING * whole if flow.zones.criterion.yield_stress.any() else whole < 0
        )
        unique = determined(data, rigid, groups)
        singular = self._infinite | self._notched
        solved = np.isin(np.arange(unique.shape[1]), range(3)[data.kinematics.solved])
        if data.kinematics.radial is not None:
            solved[data.kinematics.radial] = False
        unique |= ~solved
        self._shared = ~unique.all(axis=1) & ~singular
        # In a closed domain the pressure's level is a convention, which rigid zones and
        # singularities blur. The forces are then read at the level of one sound boundary.
        sound = [
            n for n, left in zip(self._names, singular | self._shared, strict=True) if not left
        ]
        blurred = data.closed.any() and (rigid.any() or singular.any())
        level = flow.mean_pressure(sound[0]) if blurred and sound else 0.0
        pairs: list[tuple[float, float]] = []
        for name, counts, infinite in zip(self._names, unique, singular, strict=True):
            force, torque, floors = _force_and_torque(flow, name, level)
            kept = np.append(counts, np.full(len(torque), counts.all())) & ~infinite
            values = np.append(force, torque)
            pairs += zip(
                values, np.where(kept, np.maximum(np.abs(values), floors), math.inf), strict=True
            )
        return pairs


def _force_and_torque(flow: Flow, name: str, level: float) -> tuple[Floats, Floats, Floats]:
    """Both without the pressure `level`, and the least size to measure each component against."""
    mesh, kinematics, rows = flow.mesh, flow.kinematics, flow._rows(name)
    facets, points = mesh.topology.exterior[rows], flow._points(rows)
    normals = np.broadcast_to(kinematics.frames(mesh.frames[facets])[:, :1], flow._push(rows).shape)
    force, torque = flow.force(name), np.atleast_1d(flow.torque(name))
    areas, arms = (
        flow._integral(rows, normals),
        np.pad(points, [(0, 0), (0, 0), (0, normals.shape[2] - mesh.dim)]),
    )
    if not kinematics.round:
        turning = (
            np.cross(arms, normals)
            if arms.shape[2] == 3
            else dot(arms, normals[..., ::-1] * [1, -1])[..., None]
        )
        torque = torque - level * flow._integral(rows, turning)[-len(torque) :]
    else:
        areas = areas * (np.arange(3) == 1 - (kinematics.radial or 0))
    usual = flow.shear_stress.norm() / mesh.volumes.sum() ** 0.5
    varying = length(flow._push(rows) - flow.mean_pressure(name) * normals)
    stress = np.maximum(np.maximum(shear_stress(flow.stress.on_boundary(facets)), varying), usual)
    arm = kinematics.arm(points) if kinematics.round else length(points)
    sizes = [flow._integral(rows, stress)] * len(force) + [
        flow._integral(rows, stress * arm)
    ] * len(torque)
    return force - level * areas, torque, np.array(sizes)


def _mean_speed(flow: Flow) -> float:
    """The root mean square of the speed, up to the true walls."""
    mesh, rule, exterior = flow.mesh, data_rule(flow.mesh.dim), flow.mesh.topology.exterior
    weights = np.outer(mesh.volumes, rule.weights) * flow.kinematics.weight(mesh.maps(rule.points))
    inside, on_wall = flow.velocity.at(rule.points), flow.velocity.on_boundary(exterior)
    rows, heights = np.arange(len(exterior)), flow.reactions.heights
    squares = (weights * dot(inside, inside)).sum() + flow._integral(
        rows, heights * dot(on_wall, on_wall)
    )
    return math.sqrt(max(squares, 0) / (weights.sum() + flow._integral(rows, heights)))
