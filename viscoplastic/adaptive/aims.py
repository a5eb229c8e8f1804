"""Which results a run aims at, and what is known of each at its end."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from afw.quadrature import data_rule
from assembly.data import Data
from assembly.functionals.results import (
    BODY_KINDS,
    DUCT,
    KINDS,
    SPEED,
    Bulk,
    Result,
    Results,
    components_of,
)
from viscoplastic.adaptive.singular import at_jumps, check_bodies
from viscoplastic.problem import Problem
from viscoplastic.results.flow import Flow, boundary
from viscoplastic.results.summary import top_speed
from viscoplastic.single import ConvergenceError, amended
from viscoplastic.solution import Solution
from vpcore import checks
from vpcore.arrays import Bools, Floats, dot

_LEAST_CROSSING = 1e-9  # of the mean speed: a slower flow through the boundary is rounding
_MAX_MESHES_WITHOUT = 4  # on a coarse mesh, rigid zones that lie apart can seem to be one
_SPEED_SLACK = 2.0  # the mean speed is no promised result, so it may be this much less accurate
_BLOCKED_SHARE = 0.01  # of the accuracy: a flow rate this far below the largest counts as none


class Aims:
    """The results `of` some boundaries, or for None all that an engineer would read."""

    def __init__(self, problem: Problem, accuracy: float, of: object) -> None:
        mesh, jumps = problem.mesh, at_jumps(problem)
        check_bodies(problem.data)
        self.accuracy, self.chosen = accuracy, None if of is None else _checked(problem, of)
        self._names, self._meshes_without = mesh.outer_names, 0
        on_jumps = mesh.topology.exterior[jumps]
        self._infinite = [n for n in self._names if np.isin(mesh.boundaries[n], on_jumps).any()]
        for kind, name in self.chosen or []:
            if name in self._infinite and kind != "flow_rate":
                raise ValueError(
                    f"of= asks for the {kind} on {name!r}, where the given velocity jumps and the "
                    "stress is infinite. Let the velocity change smoothly there, or leave it out."
                )

    def read(self, flow: Flow, data: Data) -> Results:
        """A flow's results, of which just those that are aimed at are `wanted`."""
        # The smooth set takes some time, which only a run that shapes the yield lines must spend.
        bulk = _bulk(flow, flow.yielded if self.chosen is None else flow.active)
        speed, *others = Results.of(data, flow.reactions, bulk).without(self._infinite)
        # Where results are left out, or nothing crosses the boundary, the mean speed stands in.
        left_out = any(r.wanted and not r.unique for r in others if r.kind == "force")
        crossing = np.abs(flow.reactions.flux).sum() / data.wall_weights.sum()
        enclosed = not data.kinematics.duct and crossing <= _LEAST_CROSSING * speed.value
        top = Result("top_speed", "", 0, top_speed(flow), speed.value, wanted=False)
        results = Results([replace(speed, wanted=left_out or enclosed), top, *others])
        if self.chosen is None:
            return results
        wanted = [(r.kind, r.name) in self.chosen and r.has_true_value for r in results]
        if not any(wanted):  # a better mesh may yet show that they have a value
            return results
        return Results(replace(r, wanted=flag) for r, flag in zip(results, wanted, strict=True))

    def scales(self, results: Results) -> Floats:
        """(results,) the size that each error is measured against."""
        blocked = _BLOCKED_SHARE * self.accuracy
        scales = results.scales(blocked)
        scales[[(r.kind, r.name) == SPEED for r in results]] *= _SPEED_SLACK
        for key in self.chosen or []:  # each goes by its own size, unless that is zero
            own = results.true_components(key)
            size = math.hypot(*results.values[own])
            cancels = all(size <= self.accuracy * results[i].terms for i in own)
            if not (cancels or any(results.is_blocked(i, blocked) for i in own)):
                scales[own] = size
        return scales

    def errors(self, results: Results, errors: Floats) -> dict[str, dict[str, float]]:
        """The relative `errors` of the results, by kind and name, as users get them."""
        table = {kind: dict.fromkeys(self._names, 0.0) for kind in KINDS}
        table["pressure_gradient"] = {}
        for key in {(r.kind, r.name): None for r in results if r.kind in KINDS + BODY_KINDS}:
            own = [float(errors[i]) for i in results.true_components(key)]
            table.setdefault(key[0], {})[key[1]] = max(own, default=math.inf)
        return table

    def check_true_values(self, solution: Solution, results: Results, final: bool) -> None:
        """Refuse a chosen result that has none on the `final` mesh, or on several in a row."""
        missing = [key for key in self.chosen or [] if not results.true_components(key)]
        self._meshes_without = self._meshes_without + 1 if missing else 0
        if not missing or not (final or self._meshes_without > _MAX_MESHES_WITHOUT):
            return
        kind, name = missing[0]
        cure = "Give all the supports of that zone one name to have their sum"
        if any(r.gauged and r.unique for r in results if (r.kind, r.name) == (kind, name)):
            cure = "Only differences of pressure are known: fix the level with a Pressure condition"
        raise ConvergenceError(
            f"no accuracy can be reached in the {kind} on {name!r}, as a rigid zone on the walls "
            f"leaves it open. {cure}, or aim at another result.",
            amended(solution, error=math.inf),
        )

    def notes(self, results: Results) -> list[str]:
        """What has no true value, and why."""
        loads = (r for r in results if r.kind == "force" and not r.unique)
        shared = [name for name in {r.name: None for r in loads} if name not in self._infinite]
        reasons = (
            (self._infinite, "the given velocity jumps there, so the stress is infinite"),
            (shared, "a rigid zone rests on several supports, which leaves some part of them open"),
        )
        notes = [
            f"the error leaves out the forces and torques on {', '.join(map(repr, names))}: {why}."
            for names, why in reasons
            if names
        ]
        if any(r.gauged and r.unique for r in results):
            notes.append("rigid zones leave the level of the pressure open in this closed domain.")
        return notes


def uncertainties(results: Results, absolute: Floats) -> dict[str, dict[str, list[float]]]:
    """The `absolute` errors by kind, name and axis. They say how many digits to print."""
    table: dict[str, dict[str, list[float]]] = {}
    for result, error in zip(results, absolute, strict=True):
        axes = table.setdefault(result.kind, {}).setdefault(result.name, [0.0] * 3)
        axes[result.axis] = float(error) if result.has_true_value else math.inf
    return table


def _checked(problem: Problem, of: object) -> list[tuple[str, str]]:
    """The kinds and names that a user asked for."""
    example = 'as in of={"flow_rate": "outlet"} or of={"force": ["ball", "wall"]}'
    if not isinstance(of, Mapping) or not of:
        raise ValueError(f"of must map kinds of result to names, {example}, got {checks.brief(of)}")
    keys, in_duct = [], problem.data.kinematics.duct
    for kind, given in of.items():
        checks.choice("kind of result", kind, KINDS + BODY_KINDS)
        names = [given] if isinstance(given, str) else given
        if not isinstance(names, list | tuple | set) or not names:
            raise ValueError(f"of must name boundaries, {example}, got {checks.brief(given)}")
        if kind == "pressure_gradient" and not in_duct:
            raise ValueError("only a Duct has a pressure_gradient: elsewhere, aim at mean_pressure")
        if not components_of(problem.data, kind):
            raise ValueError(f"every {kind} is zero in this kind of flow: aim at another result")
        known = [] if kind == "pressure_gradient" else problem.mesh.outer_names
        if kind in BODY_KINDS and not (known := [body.name for body in problem.data.bodies]):
            raise ValueError(f"only a Body has a {kind}, and this problem has none")
        if in_duct and kind in ("flow_rate", "pressure_gradient"):
            known = [DUCT, *known]
        keys += [(kind, checks.choice(f"name for {kind}", name, known)) for name in names]
    return keys


def _bulk(flow: Flow, yielded: Bools) -> Bulk:
    mesh, speed = flow.mesh, _mean_speed(flow)
    rigid = ~yielded & flow.zones.criterion.yield_stress.any()
    stress = flow.shear_stress.norm() / mesh.volumes.sum() ** 0.5
    if not flow.kinematics.duct:
        return Bulk(speed, stress, rigid)
    either_way = mesh.volumes @ np.abs(flow.velocity.nodal[..., 2]).mean(axis=1)
    return Bulk(speed, stress, rigid, flow.flow_rate(), either_way, flow.pressure_gradient)


def _mean_speed(flow: Flow) -> float:
    """The root mean square of the speed, up to the true walls."""
    mesh, rule, walls = flow.mesh, data_rule(flow.mesh.dim), boundary(flow)
    weights = np.outer(mesh.volumes, rule.weights) * flow.kinematics.weight(mesh.maps(rule.points))
    inside, on_wall = flow.velocity.at(rule.points), flow.velocity.on_boundary(walls.facets)
    heights = flow.reactions.heights
    in_slivers = walls.integral(heights * dot(on_wall, on_wall))
    squares = (weights * dot(inside, inside)).sum() + in_slivers
    return math.sqrt(max(squares, 0) / (weights.sum() + walls.integral(heights)))
