"""Whether the data admit one flow. Each disconnected part of the mesh is judged by itself."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np

from afw.lagrange import lagrange
from afw.quadrature import Rule, data_rule
from afw.spaces import skew_basis
from assembly.boundary.bodies import on_facets
from assembly.data import Data
from meshing import Mesh
from meshing.curves.in_plane import CORNER
from meshing.refine import CHILDREN
from vpcore import checks
from vpcore.arrays import Bools, Floats, Ints, dot, length

logger = logging.getLogger("viscoplastic.problem")
_FLUX_ROUNDING = 1e-9  # flow rates that agree this well are meant to be equal
_LEAST_RESISTANCE = 1e-14  # the mean square resistance to a unit motion that is only rounding


@cache
def finer_rule(dim: int) -> Rule:
    """`data_rule` on each piece of a facet that is halved twice."""
    points, weights = data_rule(dim).points, data_rule(dim).weights
    pieces = lagrange(dim, 2).nodes[CHILDREN[dim]]
    for _ in range(2):
        points = (pieces[:, :1] + points @ (pieces[:, 1:] - pieces[:, :1])).reshape(-1, dim)
        weights = np.tile(weights, len(pieces)) / len(pieces)
    return Rule(points, weights)


def balance_inflow(data: Data, fine_normal: Floats, groups: list[Ints]) -> Data:
    """Refuse a net flow into a closed part, or absorb it if the discretisation explains it.

    `fine_normal` is u·n at the points of `finer_rule`, and `groups` has the boundary facets of
    each velocity condition. What is absorbed goes where fluid crosses already.
    """
    inlets = [total for total in data.totals if total.body_force is None]
    given = (data.fixed[:, 0] | data.paired) & ~data.pistons
    for inlet in inlets:
        given |= inlet.traction[:, 0, 0] != 0
    mesh, parts, normal = data.mesh, data.boundary_parts, data.velocity[..., 0]
    closed = np.bincount(parts, ~given) == 0
    if not (groups or inlets) or not closed.any():
        return data
    measure = data.wall_weights
    flux, speed = dot(measure, normal), dot(measure, length(data.velocity))
    net, crossing = np.bincount(parts, flux), np.bincount(parts, dot(measure, np.abs(normal)))
    allowed = np.bincount(parts, _flux_errors(data, fine_normal, groups, flux, speed))
    homes = [parts[total.traction[:, 0, 0].argmin()] for total in inlets]
    for home, total in zip(homes, inlets, strict=True):
        net[home] -= total.work
        allowed[home] += _FLUX_ROUNDING * abs(total.work)
    for part in np.flatnonzero(closed & (np.abs(net) > allowed)):
        raise ValueError(
            f"the velocities give a net {'outflow' if net[part] > 0 else 'inflow'} of "
            f"{abs(net[part]):.6g}, but {_part_name(mesh, part)} is closed and the fluid is "
            "incompressible. Balance the inflow and the outflow, or open a boundary with a "
            "Pressure or Traction condition."
        )
    # In a closed part the last Inflow follows from the rest. It stays open, at zero pressure.
    last = {home: total for home, total in zip(homes, inlets, strict=True) if closed[home]}
    totals = [total for total in data.totals if total not in last.values()]
    net = np.where(data.closed, net, 0.0)
    if (np.abs(net) > _FLUX_ROUNDING * np.bincount(parts, speed)).any():
        logger.info("absorbed a net flow of %.3g, due to quadrature or facets", np.abs(net).max())
    share = net / np.where(crossing > 0, crossing, 1)
    velocity = data.velocity.copy()
    velocity[..., 0] -= share[parts, None] * np.abs(normal)
    return replace(data, velocity=velocity, totals=totals)


def _flux_errors(
    data: Data, fine_normal: Floats, groups: list[Ints], flux: Floats, speed: Floats
) -> Floats:
    """(boundary facets,) how wrong each facet's flux may be, through no fault of the user."""
    mesh, parts, rule = data.mesh, data.boundary_parts, finer_rule(data.mesh.dim - 1)
    exterior, bends = mesh.topology.exterior, _bends(mesh)
    points = mesh.facet_points(exterior, rule.points)
    areas = mesh.areas[exterior, None] * data.kinematics.weight(points)
    allowed = _FLUX_ROUNDING * speed + 3 * np.abs((areas * fine_normal) @ rule.weights - flux)
    # A jump in the data can hide between the points of both rules.
    allowed += 0.1 * (areas * np.abs(fine_normal - _fitted(fine_normal, mesh.dim - 1))).max(axis=1)
    # A polygon whose sides turn by an angle a misses a fraction a²/6 of its circle's area.
    for rows in groups:
        worst = np.zeros(parts.max() + 1)
        np.maximum.at(worst, parts[rows], bends[rows])
        allowed[rows] += speed[rows] * worst[parts[rows]] ** 2 / 4
    return allowed


def check_held(data: Data) -> Data:
    """Refuse a part that can translate or rotate without straining or rubbing."""
    if motion := unheld(data):
        raise ValueError(f"{motion}. Give some boundary NoSlip, a Velocity, or Slip with friction.")
    # A wall that slides with no friction holds nothing in the matrix.
    weakly_held = data.totals or data.outlets or data.threshold.any()
    bare = replace(data, totals=[], outlets=[], threshold=np.zeros_like(data.threshold))
    return replace(data, loose=bool(weakly_held and unheld(bare)))


def can_glide(data: Data) -> bool:
    """Whether only drag keeps some part of the fluid from moving as a rigid body."""
    nothing = np.zeros_like(data.friction)
    return bool(unheld(replace(data, friction=nothing, threshold=nothing, outlets=[])))


def unheld(data: Data) -> str:
    """Words for a part of the mesh that nothing holds, and its motion, if there is one."""
    parts, kinematics, mesh = data.boundary_parts, data.kinematics, data.mesh
    resisted: Bools = data.fixed | (data.friction + data.threshold).any(axis=1, keepdims=True)
    for body in data.bodies:  # it follows the fluid in the motions that it may make
        follows = on_facets(data, body.rows, body.centre)[:, :, mesh.dim :] @ body.motions
        resisted[body.rows, : mesh.dim], resisted[body.rows, mesh.dim :] = False, not follows.any()
    resisted &= data.wall_weights.any(axis=1, keepdims=True)  # the axis holds nothing
    for part in np.flatnonzero(np.bincount(parts, resisted.all(axis=1)) == 0):
        rows = np.flatnonzero(parts == part)
        motion = _free_motion(data, rows, resisted[rows]) if kinematics.plane else ""
        if kinematics.third and not resisted[rows, 2].any():
            motion = "spin about the axis" if kinematics.round else "slide along the duct"
        if motion:
            where = _part_name(mesh, part)
            return f"nothing holds {where} against a rigid motion: it is free to {motion}"
    return ""


def _free_motion(data: Data, rows: Ints, resisted: Bools) -> str:
    """Words for a rigid motion within the mesh that the boundary facets `rows` allow, if any."""
    mesh, dim, rule = data.mesh, data.mesh.dim, data_rule(data.mesh.dim - 1)
    facets, points = mesh.topology.exterior[rows], data.wall_points[rows]
    weights = np.outer(mesh.areas[facets], rule.weights) / mesh.areas[facets].sum()
    points = points - np.einsum("fq,fqi->i", weights, points)
    turns = skew_basis(dim) / length(points).max()
    shifts = np.broadcast_to(np.eye(dim), (*weights.shape, dim, dim))
    motions = np.concatenate([shifts, np.einsum("rij,fqj->fqir", turns, points)], -1)
    motions = mesh.frames[facets, None] @ motions  # (facets, points, direction, motion)
    squares = np.einsum("fq,fqim,fqin->fimn", weights, motions, motions)

    slip = data.slip[rows]
    firmly = resisted[:, :dim].copy()
    firmly[slip, 0] = False
    firm = squares[firmly].sum(axis=0)
    for twins in data.twins:  # a rotation does not repeat
        firm[dim:, dim:] += (turns @ twins.shift) @ (turns @ twins.shift).T
    for total in data.totals:  # a given flow rate holds what would change it
        crossing = np.einsum("fq,fq,fqm->m", weights, total.traction[rows, :, 0], motions[:, :, 0])
        firm += np.outer(crossing, crossing)
    for outlet in data.outlets:  # and so does a resistance
        crossing = np.einsum(
            "fq,fqm->m", weights * np.isin(rows, outlet.rows)[:, None], motions[:, :, 0]
        )
        firm += np.outer(crossing, crossing)
    for body in data.bodies:
        if (own := np.isin(rows, body.rows)).any():
            allowed = on_facets(data, rows[own], body.centre)[:, :, :dim] @ body.motions
            allowed, wanted = (a.reshape(-1, a.shape[-1]) for a in (allowed, motions[own]))
            refused = wanted - allowed @ np.linalg.lstsq(allowed, wanted, rcond=None)[0]
            firm += refused.T @ refused / len(refused)
    if data.kinematics.radial is not None:  # only a shift along the axis is rigid
        firm += np.diag(np.where(np.arange(3) == 1 - data.kinematics.radial, 0.0, 1.0))
    sizes, vectors = np.linalg.eigh(firm)
    loose = vectors[:, sizes < _LEAST_RESISTANCE]
    # The facets of a curved slip wall resist a little where the wall itself does not.
    faceting = np.einsum("f,fimn->mn", _bends(mesh)[rows][slip] ** 2 / 10, squares[slip])
    sizes, vectors = np.linalg.eigh(loose.T @ (squares[slip, 0].sum(axis=0) - faceting) @ loose)
    free = vectors[:, sizes < _LEAST_RESISTANCE]
    return _motion_name(loose @ free, dim) if free.size else ""


def _fitted(values: Floats, dim: int) -> Floats:
    """The nearest polynomials of degree 5 to values (facets, points of `finer_rule`)."""
    basis = np.linalg.qr(lagrange(dim, 5).values(finer_rule(dim).points))[0]
    return values @ basis @ basis.T


def _bends(mesh: Mesh) -> Floats:
    """(boundary facets,) the largest angle short of a corner that the wall turns by nearby."""
    surface, at_vertices = mesh.surface, np.zeros(len(mesh.points))
    angles = np.where(surface.angles < CORNER, surface.angles, 0)
    np.maximum.at(at_vertices, surface.joint_vertices, angles[:, None])
    return at_vertices[surface.facets].max(axis=1)


def _part_name(mesh: Mesh, part: int | np.integer) -> str:
    if not mesh.topology.parts.any():
        return "the domain"
    centre = mesh.points[mesh.cells[mesh.topology.parts == part]].mean(axis=(0, 1))
    return f"the disconnected part of the mesh around {checks.place(centre)}"


def _motion_name(motions: Floats, dim: int) -> str:
    """Words for one of the motions (translations then rotations, count)."""
    sizes, mixes = np.linalg.eigh(motions[dim:].T @ motions[dim:])
    if sizes[0] > 1e-3:
        return "rotate"
    direction = (motions @ mixes[:, 0])[:dim]
    direction = direction * np.sign(direction[np.abs(direction).argmax()])
    return f"translate along {checks.place(direction.round(3))}"
