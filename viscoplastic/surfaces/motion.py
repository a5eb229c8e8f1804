"""A flow within an outline: its data, and the velocity that it gives to the outline's points."""

import copy
from dataclasses import replace

import numpy as np

from afw.field import Field
from afw.lagrange import on_facets
from afw.quadrature import data_rule
from assembly.data import Data
from meshing import Mesh
from meshing.shapes.outline import Points
from ssn.starts import Start
from viscoplastic.problem import Problem
from viscoplastic.solution import Solution
from viscoplastic.surfaces.meshes import Filling
from viscoplastic.surfaces.outline import Outline
from viscoplastic.surfaces.plane import along, as_points
from vpcore.arrays import Floats, Ints

_LEAST_COVER = 0.7  # of the cells


def data_on(problem: Problem, mesh: Mesh, t: float = 0.0) -> Data:
    """The problem's data on a mesh of the fluid, which may have left some of the boundaries."""
    present = copy.copy(problem)
    boundary = {name: c for name, c in problem.boundary.items() if name in mesh.boundaries}
    object.__setattr__(present, "boundary", boundary)
    return present.sampled(mesh, t=t)


def start_from(flow: Solution, mesh: Mesh) -> Start:
    """The flow on an earlier shape as a first guess, unless the fluid has moved too far from it."""
    covered = flow.mesh.locate(mesh.points[mesh.cells].mean(axis=1))[0] >= 0
    return flow.fields if flow.moves and covered.mean() > _LEAST_COVER else "stokes"


def with_settling(data: Data, filling: Filling, expected: Points, span: float) -> Data:
    """The data with the weight of the layer `span` × (u - `expected`)·n on the surface.

    The mesh has been moved by the expected velocity already, so only the rest of it is weighed.
    """
    outline, mesh = filling.outline, filling.mesh
    free = np.flatnonzero(outline.free)
    rows, shares = filling.rows[free], _shares(filling, free)
    normals = -1j * outline.edges[free] / np.abs(outline.edges[free])
    cells = mesh.topology.facet_cells[mesh.topology.exterior[rows], 0]
    # Under an overhang the layer's weight would pull, and the matrix would be indefinite.
    weights = (-along(as_points(data.body_force[cells].mean(axis=1)), normals)).clip(0)
    if not weights.any():
        return data
    settling, traction = np.zeros_like(data.friction), data.traction.copy()
    settling[rows] = span * weights[:, None]
    between = expected[free, None] * (1 - shares) + expected[outline.following[free], None] * shares
    traction[rows, :, 0] += settling[rows] * along(between, normals[:, None])
    return replace(data, traction=traction, settling=settling)


def velocities(filling: Filling, solution: Solution) -> Points:
    """(points,) the velocity of each point of the surface, and zero elsewhere.

    It is the fluid's own, so that a rigid part keeps its shape, but for a little along the normal.
    With that the edges beside each point sweep just the volume that the flow carries through them.
    """
    outline, walls = filling.outline, filling.outline.walls
    free, following = np.flatnonzero(outline.free), outline.following
    ends = _on_edges(filling, solution.velocity, free, np.array([0.0, 1.0]))
    velocity, weights = np.zeros(len(following), complex), np.zeros(len(following))
    for points, values in ((free, ends[:, 0]), (following[free], ends[:, 1])):
        velocity[points] += values / np.abs(outline.edges[free])
        weights[points] += 1 / np.abs(outline.edges[free])
    velocity[weights > 0] /= weights[weights > 0]

    contacts = np.flatnonzero(outline.contacts)
    leaving = outline.free[contacts]
    wetted = np.where(leaving, outline.previous[contacts], contacts)
    sides = outline.sides[wetted]
    tangents = walls.direction(sides)
    rows = np.where(leaving, filling.arrivals[contacts], filling.rows[contacts])
    frames = as_points(filling.mesh.frames[filling.mesh.topology.exterior[rows]])
    of_wall = np.where(walls.feeding[sides], 0, solution.reactions.velocity[rows, 1] * frames[:, 1])
    sliding = np.where(
        walls.open[sides], velocity[contacts], along(velocity[contacts], tangents) * tangents
    )
    # A wall that drags may also hold the fluid, which only its own facets show exactly.
    velocity[contacts] = np.where(walls.sticky[sides] | walls.feeding[sides], of_wall, sliding)

    rule, normals = data_rule(1), -1j * outline.edges[free, None]
    shares = rule.points[:, 0]
    circles = outline.circles(outline.points[free, None] + shares * outline.edges[free, None])
    swept = velocity[free, None] * (1 - shares) + velocity[following[free], None] * shares
    transport = _on_edges(filling, solution.fields.transport, free, shares)
    excess = along(transport - circles * swept, normals) * rule.weights
    missing = np.zeros(len(following))
    missing[free] += excess @ (1 - shares)
    missing[following[free]] += excess @ shares
    neighbours = np.where(leaving, following[contacts], outline.previous[contacts])
    np.add.at(missing, neighbours, missing[contacts])
    inner = outline.free & ~outline.contacts
    velocity[inner] += missing[inner] / outline.growth[inner].conj()
    return velocity


def inflow(filling: Filling, solution: Solution) -> float:
    """The volume that enters each second, through all but the free surface."""
    walls, flux = filling.outline.walls, solution.reactions.flux
    if not (walls.open.any() or walls.feeding.any()):
        return 0.0
    return -float(np.delete(flux, filling.rows[filling.outline.free]).sum())


def mean_speed(solution: Solution) -> float:
    """The root mean square of the speed over the mesh."""
    return float(solution.velocity.norm() / solution.mesh.volumes.sum() ** 0.5)


def mostly_slides(solution: Solution, outline: Outline) -> bool:
    """Whether the fluid moves faster than its strain explains, from one end to the other."""
    span = outline.area / outline.depth
    return bool(solution.shear_rate.norm() * span < solution.velocity.norm())


def stilled(solution: Solution) -> Solution:
    """The same stress with no motion, for a fluid that is as good as at rest."""
    fields, reactions, criterion = solution.fields, solution.reactions, solution.zones.criterion
    moving = {k: f for k, f in fields._asdict().items() if k not in ("pressure", "stress")}
    fields = fields._replace(
        **{k: replace(f, nodal=np.zeros_like(f.nodal)) for k, f in moving.items()}
    )
    reactions = reactions._replace(
        flux=np.zeros_like(reactions.flux), velocity=np.zeros_like(reactions.velocity)
    )
    criterion = replace(criterion, moves=False, active_cells=np.zeros_like(criterion.active_cells))
    return Solution(fields, reactions, criterion, solution.kinematics, solution.record)


def normal_size(outline: Outline, vectors: Points) -> float:
    """The root mean square over the surface of the normal part of vectors at the points."""
    free = np.flatnonzero(outline.free)
    edges, lengths = outline.edges[free], np.abs(outline.edges[free])
    a, b = (along(vectors[own], -1j * edges) / lengths for own in (free, outline.following[free]))
    return float(np.sqrt(lengths @ (a * a + a * b + b * b) / (3 * lengths.sum())))


def _shares(filling: Filling, edges: Ints) -> Floats:
    """(edges, points): how far along some free edges the points of the boundary data lie."""
    shares = data_rule(1).points[:, 0]
    return np.where((filling.outline.following[edges] > edges)[:, None], shares, 1 - shares)


def _on_edges(filling: Filling, field: Field, edges: Ints, shares: Floats) -> Points:
    """(edges, n): a vector field at some shares (n,) of the way along free edges."""
    topology = filling.mesh.topology
    facets = topology.exterior[filling.rows[edges]]
    both = np.array([on_facets(own[:, None]) for own in (shares, 1 - shares)])
    backward = (filling.outline.following[edges] < edges).astype(int)
    reference = both[backward, topology.facet_sides[facets]]
    return as_points(field.in_cells(topology.facet_cells[facets, 0], reference))
