"""The results of a flow, and the size that the error of each is measured against.

The check of γ and `accuracy` take them from here, and the reports print their known digits. A
result is a sum: of fluxes, or of stresses over a boundary. It is measured against its own size,
unless its terms cancel.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from assembly.data import Data, Rigid
from assembly.functionals.boundary import Boundary
from assembly.functionals.uniqueness import Supports
from assembly.recovery import Reactions
from vpcore.arrays import Bools, Floats, length

KINDS = ("flow_rate", "force", "torque", "mean_pressure", "pressure_gradient")
BODY_KINDS = ("body_velocity", "body_spin")
DUCT = "duct"  # the name that a duct's own results go by
SPEED = ("speed", "")  # no result for users, but it speaks for flows that cross no boundary
_LEAST_SHARE = 0.5  # a sum is measured against at least this share of its terms
_ZERO_SHARE = 0.01  # and if it is below this share of them it is zero, as by symmetry
_ROUNDING_SHARE = 1e-6  # of a boundary's area: what is left of a sum of normals that cancel


@dataclass(frozen=True)
class Bulk:
    """What the results need from inside the fluid."""

    speed: float  # the root mean square
    stress: float  # the same of the shear stress
    rigid: Bools  # (cells,)
    discharge: float = 0.0  # along a duct
    either_way: float = 0.0  # the integral of the size of the velocity along it
    pressure_gradient: float = 0.0


@dataclass(frozen=True)
class Result:
    """One number: a result, or a component of one."""

    kind: str
    name: str
    axis: int
    value: float
    terms: float  # the sum of the sizes of its terms
    unique: bool = True  # whether the fluid's law determines it
    wanted: bool = True  # whether it is aimed at by default
    gauged: bool = False  # whether it is unique only as a difference from another pressure

    @property
    def has_true_value(self) -> bool:
        """Whether the number that users get has one."""
        return self.unique and not self.gauged


class Results(tuple[Result, ...]):
    """All results of one flow. Their order depends only on the problem, and not on the mesh."""

    @classmethod
    def of(cls, data: Data, reactions: Reactions, bulk: Bulk) -> "Results":
        """Read them off the reactions on the boundary."""
        mesh, supports = data.mesh, Supports(data, bulk.rigid, reactions.sliding)
        parts = {n: Boundary.named(mesh, data.kinematics, reactions, n) for n in mesh.outer_names}
        # The level of the pressure in a closed domain is a mean, which rigid zones leave open.
        # Then all stresses are read against the pressure on one boundary that has a true one.
        gauge = None
        if data.closed.any() and supports.any:
            sound = (p for p in parts.values() if p.weights.any() and supports.carry_pressure(p))
            gauge = next((part.mean(part.pressure) for part in sound), 0.0)
        results = [Result(*SPEED, 0, bulk.speed, bulk.speed)]
        for name, part in parts.items():
            passing = part.weights.sum(axis=1) @ length(reactions.velocity[part.rows, : mesh.dim])
            crossing = float(max(passing, np.abs(part.flux).sum()))
            results.append(Result("flow_rate", name, 0, float(part.flux.sum()), crossing))
            results += _loads(data, name, part, supports, bulk.stress, gauge)
        for body, motion in zip(data.bodies, reactions.motions, strict=True):
            results += _motions(data, body, motion, bulk.speed)
        if data.kinematics.duct:
            on_walls = bulk.stress * data.wall_weights.sum() / mesh.volumes.sum()
            results.append(Result("flow_rate", DUCT, 0, bulk.discharge, bulk.either_way))
            results.append(Result("pressure_gradient", DUCT, 0, bulk.pressure_gradient, on_walls))
        return cls(results)

    @cached_property
    def values(self) -> Floats:
        """(results,) their values."""
        return np.array([result.value for result in self])

    @property
    def aimed(self) -> Bools:
        """(results,) those that are aimed at by default."""
        return np.array([result.unique and result.wanted for result in self])

    def scales(self, blocked: float) -> Floats:
        """(results,) what each error is measured against. A zero goes by the like results.

        A flow rate below the share `blocked` of the largest counts as zero too.
        """
        scales = []
        for i, result in enumerate(self):
            is_zero = abs(result.value) <= _ZERO_SHARE * result.terms or self.is_blocked(i, blocked)
            own = max(abs(result.value), _LEAST_SHARE * result.terms)
            scales.append(max(result.terms, self._largest[result.kind]) if is_zero else own)
        return np.maximum(scales, 1e-300)

    def true_components(self, key: tuple[str, str]) -> list[int]:
        """Where the components that have a true value stand, for a kind and a name."""
        return [i for i, r in enumerate(self) if (r.kind, r.name) == key and r.has_true_value]

    def is_blocked(self, index: int, share: float) -> bool:
        """Whether a result is a flow rate below this share of the largest."""
        result = self[index]
        return result.kind == "flow_rate" and result.terms <= share * self._largest[result.kind]

    @cached_property
    def _largest(self) -> dict[str, float]:
        kinds = {result.kind for result in self}
        return {kind: max(abs(r.value) for r in self if r.kind == kind) for kind in kinds}

    def without(self, names: list[str]) -> "Results":
        """The same, but with no true value for the stresses on some boundaries."""
        return Results(
            replace(r, unique=False) if r.name in names and r.kind != "flow_rate" else r
            for r in self
        )


def _loads(
    data: Data, name: str, part: Boundary, supports: Supports, usual: float, gauge: float | None
) -> Iterator[Result]:
    """The force, the torque and the mean pressure on one boundary, less the pressure `gauge`."""
    normals = np.broadcast_to(part.frames[:, :1], part.push.shape)
    area, level = part.weights.sum(), part.mean(part.pressure)
    push, varying = part.push - (gauge or 0.0) * normals, part.push - level * normals
    arms = data.kinematics.arm(part.points) if data.kinematics.round else length(part.points)
    # Where fluid enters or leaves freely, people ask for the pressure and not for the force.
    is_wall = bool(data.fixed[part.rows, 0].any())
    # Nor for the torque on a wall that leads there, which is mostly that of the force on the end.
    turns = is_wall and not part.meets(data.open_ends)
    for kind, density, least, unique, wanted in (
        ("force", part.forces, np.full_like(arms, usual), supports.carry_force(part), is_wall),
        ("torque", part.torques, usual * arms, np.full(3, supports.carry_torque(part)), turns),
    ):
        values = part.integral(density(push))
        terms = part.integral(np.maximum(np.abs(density(varying)), least[..., None]))
        per_pressure = np.abs(part.integral(density(normals))) * usual
        for axis in components_of(data, kind):
            gauged = gauge is not None and per_pressure[axis] > _ROUNDING_SHARE * terms[axis]
            yield Result(kind, name, axis, values[axis], terms[axis], unique[axis], wanted, gauged)
    shear = part.mean(part.shear_stress)
    yield Result("wall_shear_stress", name, 0, shear, usual, not supports.rest_on(part), False)
    if data.kinematics.plane:
        size = part.mean(np.maximum(np.abs(part.pressure - level), usual))
        value, true = level - (gauge or 0.0), bool(area) and supports.carry_pressure(part)
        yield Result("mean_pressure", name, 0, value, size, true, not is_wall, gauge is not None)


def _motions(data: Data, body: Rigid, motion: Floats, usual: float) -> Iterator[Result]:
    """A body's velocity and spin. One that hardly moves goes by the `usual` speed of the fluid."""
    velocity, spin = np.split(motion, [data.kinematics.components])
    speed = max(float(length(velocity)), float(length(spin)) * body.radius, usual)
    for axis in components_of(data, "body_velocity"):
        yield Result("body_velocity", body.name, axis, velocity[axis], speed)
    for axis in components_of(data, "body_spin"):
        yield Result("body_spin", body.name, axis, spin[axis], speed / body.radius)


def components_of(data: Data, kind: str) -> list[int]:
    """The components of a kind of result that are not zero by the kind of flow."""
    kinematics = data.kinematics
    kind = {"body_velocity": "force", "body_spin": "torque"}.get(kind, kind)
    if kind not in ("force", "torque"):
        return [0] if kinematics.plane or kind != "mean_pressure" else []
    if kind == "torque":
        turns = kinematics.third if kinematics.round else kinematics.plane
        return list(range(3 if kinematics.dim == 3 else 1)) if turns else []
    if kinematics.radial is not None:
        return [1 - kinematics.radial] if kinematics.plane else []
    return list(range(3)[kinematics.solved])
