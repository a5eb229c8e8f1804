"""Which of a run's histories tell its story. The summary and the picture show these.

A loaded run has no problem to ask, so they are chosen from the numbers and the mesh alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from viscoplastic.transient.histories import Histories
from vpcore.arrays import Floats

_ROUNDING = 1e-6  # of the largest size that a result could have
_SMALL = 0.01  # of the largest curve of a kind: a smaller one would be drawn on the axis
_MAX_CURVES = 6  # of one kind


@dataclass(frozen=True)
class Curve:
    """One number at each of a run's times."""

    kind: str  # in words
    place: str  # its boundary and its component, or ""
    values: Floats


def leading_curves(run: Histories) -> dict[str, list[Curve]]:
    """The curves by kind: of what flows through, of what moves or is in the way, and of all."""
    ends = [name for name in run.boundaries if _is_crossed(run, name)]
    walls = [name for name in run.boundaries if name not in ends]
    curves = [*_of_surface(run), *_of_duct(run), *_of_ends(run, ends)]
    curves += [curve for name in walls for curve in _of_wall(run, name)]
    if len(run.times) and np.ptp(run.volume) > _SMALL * run.volume.max():
        curves.append(Curve("volume", "", run.volume))
    kinds = {}
    for kind in dict.fromkeys(curve.kind for curve in curves):
        own = sorted((c for c in curves if c.kind == kind), key=lambda c: -_size(c.values))
        if shown := [c for c in own if _size(c.values) > _SMALL * _size(own[0].values)]:
            kinds[kind] = shown[:_MAX_CURVES]
    if len(kinds) < 2:
        kinds["top speed"] = [Curve("top speed", "", run.top_speed)]
    return kinds


def _of_surface(run: Histories) -> Iterator[Curve]:
    if run.has_surface:
        yield Curve("height", "", run.height)
        yield Curve("spread", "", run.spread)


def _of_duct(run: Histories) -> Iterator[Curve]:
    if run.last.kinematics.duct:
        yield Curve("flow rate", "", run.flow_rate())
        yield Curve("pressure gradient", "", run.pressure_gradient)


def _of_ends(run: Histories, ends: list[str]) -> Iterator[Curve]:
    """Between two ends, what leaves by one has entered by the other."""
    leaving = sorted(ends, key=lambda name: -np.nansum(run.flow_rate(name)))
    for name in leaving[:1] if len(ends) == 2 else leaving:
        yield Curve("flow rate out", name, run.flow_rate(name))
    for name in ends:
        yield Curve("pressure", name, run.mean_pressure(name))


def _of_wall(run: Histories, name: str) -> Iterator[Curve]:
    """Where a wall slides, how a body moves, and the loads on what else moves or is in the way."""
    mesh, kinematics = run.last.mesh, run.last.kinematics
    shear = {own: _size(run.wall_shear_stress(own)) for own in run.boundaries}
    if name not in mesh.outer_names or shear[name] <= _ROUNDING * max(shear.values()):
        return
    is_body, slides = ("body_velocity", name) in run.table, _size(run.slip_fraction(name)) > 0
    if slides and (run.slip_fraction(name)[run.top_speed > 0] < 1).any():
        yield Curve("slip fraction", name, run.slip_fraction(name))
    points = mesh.points[mesh.facets[mesh.boundaries[name]]].reshape(-1, mesh.dim)
    box, whole = (np.array([p.min(0), p.max(0)]) for p in (points, mesh.points[mesh.cells.ravel()]))
    span = np.ptp(whole, axis=0)
    # Half of an obstacle touches one side of the domain: its axis, or its plane of symmetry.
    in_the_way = (np.abs(box - whole) <= _ROUNDING * span).sum() <= 1 and not kinematics.duct
    moves = _size(run.table["wall_speed", name]) > _SMALL * _size(run.top_speed) and not slides
    if not (moves or in_the_way or is_body):
        return
    force, radius = run.force(name), float(np.ptp(box, axis=0).max()) / 2
    torque = run.torque(name, None if kinematics.round else box.mean(axis=0))
    if kinematics.round:
        radius = float(np.abs(box[:, kinematics.radial]).max())
    if is_body:  # its loads are given, and its motion is the result
        yield from _of_body(run, name, radius)
        return
    is_lid = mesh.dim == 2 and not kinematics.round and np.ptp(box, axis=0).min() == 0
    if moves and not is_lid and _size(torque) > _SMALL * radius * _size(force):
        yield from _components("torque", name, torque)
    if radius * _size(force) > _SMALL * _size(torque):
        yield from _components("force", name, force)


def _of_body(run: Histories, name: str, radius: float) -> Iterator[Curve]:
    velocity, spin = run.body_velocity(name), run.body_spin(name)
    if _size(velocity) > _SMALL * radius * _size(spin):
        yield from _components("body velocity", name, velocity)
    if radius * _size(spin) > _SMALL * _size(velocity):
        yield from _components("body spin", name, spin)


def _components(kind: str, name: str, values: Floats) -> Iterator[Curve]:
    if values.ndim == 1:
        yield Curve(kind, name, values)
    else:
        yield from (Curve(kind, f"{name}, {x}", v) for x, v in zip("xyz", values.T, strict=False))


def _is_crossed(run: Histories, name: str) -> bool:
    mesh, kinematics = run.last.mesh, run.last.kinematics
    if name not in mesh.outer_names:
        return False
    if run.has_surface and not _size(run.force(name)) > _SMALL * _size(_all_forces(run)):
        return False  # the surface itself, whose flow only moves it
    facets = mesh.boundaries[name]
    area = mesh.areas[facets] @ kinematics.weight(mesh.points[mesh.facets[facets]].mean(axis=1))
    return bool(area and _size(run.flow_rate(name)) > _SMALL * area * _size(run.top_speed))


def _all_forces(run: Histories) -> Floats:
    return np.array([run.force(name) for name in run.boundaries])


def _size(values: Floats) -> float:
    return float(np.nanmax(np.abs(values), initial=0))
