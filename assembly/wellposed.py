"""Whether the data admit one flow. Each disconnected part of the mesh is judged by itself."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np

from afw.lagrange import lagrange
from afw.quadrature import Rule, data_rule
from afw.spaces import skew_basis
from assembly.data import Data
from meshing import Mesh
from meshing.refine import CHILDREN
from meshing.topology import facet_vertices
from vpcore import checks
from vpcore.arrays import Bools, Floats, Ints, length, unique_rows

logger = logging.getLogger("viscoplastic.problem")
_CORNER = np.radians(46)  # facets that meet at a smaller angle stand for a curved wall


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
    if not groups or not data.closed.any():
        return data
    mesh, parts, normal = data.mesh, data.boundary_parts, data.velocity[..., 0]
    areas, weights = mesh.areas[mesh.topology.exterior], data_rule(mesh.dim - 1).weights
    flux, speed = areas * (normal @ weights), areas * (length(data.velocity) @ weights)
    fine_flux = areas * (fine_normal @ finer_rule(mesh.dim - 1).weights)

    # A polygon whose sides turn by an angle a misses a fraction a²/6 of its circle's area.
    doubt, bends = 1e-9 * speed + 3 * np.abs(fine_flux - flux), _bends(mesh)
    # A jump in the data can hide between the points of both rules.
    jumps = np.abs(fine_normal - _fitted(fine_normal, mesh.dim - 1)).max(axis=1)
    doubt += 0.1 * areas * jumps
    for rows in groups:
        worst = np.zeros(len(data.closed))
        np.maximum.at(worst, parts[rows], bends[rows])
        doubt[rows] += speed[rows] * worst[parts[rows]] ** 2 / 4

    net, crossing = np.bincount(parts, flux), np.bincount(parts, areas * (np.abs(normal) @ weights))
    for part in np.flatnonzero(data.closed & (np.abs(net) > np.bincount(parts, doubt))):
        raise ValueError(
            f"the velocities give a net {'outflow' if net[part] > 0 else 'inflow'} of "
            f"{abs(net[part]):.6g}, but {_part_name(mesh, part)} is closed and the fluid is "
            "incompressible. Balance the inflow and the outflow, or open a boundary with a "
            "Pressure or Traction condition."
        )
    share = data.closed * net / np.where(crossing > 0, crossing, 1)
    if (data.closed * np.abs(net) > 1e-9 * np.bincount(parts, speed)).any():
        logger.info(
            "absorbed a net flow of %.3g, due to quadrature or faceted walls", np.abs(net).max()
        )
    velocity = data.velocity.copy()
    velocity[..., 0] -= share[parts, None] * np.abs(normal)
    return replace(data, velocity=velocity)


def check_held(data: Data) -> None:
    """Refuse a part that can translate or rotate without straining or rubbing."""
    mesh, dim, parts = data.mesh, data.mesh.dim, data.boundary_parts
    resisted: Bools = data.fixed | (data.friction.max(axis=1, keepdims=True) > 0)
    walled = np.bincount(parts, resisted.all(axis=1)) > 0
    if walled.all():
        return
    exterior, rule, bends = mesh.topology.exterior, data_rule(dim - 1), _bends(mesh)
    for part in np.flatnonzero(~walled):
        rows = np.flatnonzero(parts == part)
        facets = exterior[rows]
        weights = np.outer(mesh.areas[facets], rule.weights)
        points = mesh.facet_points(facets, rule.points)
        points = points - np.einsum("fq,fqi->i", weights, points) / weights.sum()
        turns = np.einsum("rij,fqj->fqir", skew_basis(dim), points / length(points).max())
        motions = np.concatenate(
            [np.broadcast_to(np.eye(dim), (*weights.shape, dim, dim)), turns], -1
        )
        motions = mesh.frames[facets, None] @ motions  # (facets, points, direction, motion)
        squares = np.einsum("fq,fqim,fqin->fimn", weights / weights.sum(), motions, motions)

        # The facets of a curved slip wall resist a little where the wall itself does not.
        slip = data.fixed[rows, 0] & ~data.fixed[rows, 1]
        firm = resisted[rows] & ~slip[:, None]
        sizes, vectors = np.linalg.eigh(squares[firm].sum(axis=0))
        loose = vectors[:, sizes < 1e-14]
        faceting = np.einsum("f,fimn->mn", bends[rows][slip] ** 2 / 10, squares[slip])
        sizes, vectors = np.linalg.eigh(loose.T @ (squares[slip, 0].sum(axis=0) - faceting) @ loose)
        if (sizes < 1e-14).any():
            raise ValueError(
                f"nothing holds {_part_name(mesh, part)} against a rigid motion: it is free to "
                f"{_motion_name(loose @ vectors[:, sizes < 1e-14], dim)}. Give some boundary "
                "NoSlip, a Velocity, or Slip with friction."
            )


def _fitted(values: Floats, dim: int) -> Floats:
    """The nearest polynomials of degree 5 to values (facets, points of `finer_rule`)."""
    basis = np.linalg.qr(lagrange(dim, 5).values(finer_rule(dim).points))[0]
    return values @ basis @ basis.T


def _bends(mesh: Mesh) -> Floats:
    """(boundary facets,) the largest angle short of a corner that the wall turns by nearby."""
    exterior = mesh.topology.exterior
    vertices, normals = mesh.facets[exterior], mesh.frames[exterior, 0]
    ridges = vertices[:, facet_vertices(mesh.dim - 1)].reshape(-1, mesh.dim - 1)
    index = unique_rows(ridges)[1]
    order = np.argsort(index, kind="stable")
    met = index[order[1:]] == index[order[:-1]]
    a, b = order[1:][met], order[:-1][met]
    angles = 2 * np.arcsin(
        np.minimum(length(normals[a // mesh.dim] - normals[b // mesh.dim]) / 2, 1)
    )
    at_vertices = np.zeros(len(mesh.points))
    np.maximum.at(at_vertices, ridges[a], np.where(angles < _CORNER, angles, 0)[:, None])
    return at_vertices[vertices].max(axis=1)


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
