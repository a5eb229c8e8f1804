"""From the unknowns to what users see: the fields, and the reactions on the boundary."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afw.field import Field, along_nodes
from afw.lagrange import lagrange, mass
from afw.quadrature import data_rule, rule
from afw.spaces import Spaces, skew_basis
from afw.velocity import divergence_free
from assembly.boundary.slivers import Slivers
from assembly.data import Data
from assembly.moments import Moments
from meshing import Mesh
from vpcore.arrays import Bools, Floats, Ints, dot, sum_at


class Fields(NamedTuple):
    """The discrete solution."""

    velocity: Field
    cell_velocity: Field
    pressure: Field
    stress: Field
    strain_rate: Field
    rotation: Field
    transport: Field  # the divergence-free field ρ u within the mesh; without an axis it is u

    def covering(self, points: Floats) -> tuple[Ints, Floats]:
        """For points (n, d) of a problem that starts from these: the cells, and places in them."""
        cells, reference, outside = self.velocity.mesh.nearest(points)
        if outside.mean() > 0.5:
            raise ValueError("the initial solution covers less than half of this problem's mesh")
        return cells, reference


class Reactions(NamedTuple):
    """What passes through each boundary facet, with vectors in the facet's frame."""

    flux: Floats  # (facets,) the volume that leaves each second
    velocity: Floats  # (facets, components): the mean of ū
    traction: Floats  # (facets, points, components): σn on the flat facet
    push: Floats  # the same shape: the force on the true wall, per area of the facet
    stretch: Floats  # (facets, points): the true wall's area over the facet's
    heights: Floats  # (facets, points): how far the true wall lies outside the facet
    sizes: Floats  # (totals,) the size that each load of unknown size took
    sliding: Bools  # (facets, points): where the fluid slides along a wall
    owners: Ints  # (facets,) the rigid body that each belongs to, or -1
    motions: Floats  # (bodies, entries): the velocity of each one's centroid, and then its spin


@dataclass(frozen=True, eq=False)
class Nodal:
    """What a route recovers. Arrays on the cells are (cells, nodes, ...)."""

    normal: Floats  # (facets, modes): ū·n
    u: Floats  # P(k), within the mesh
    rotation: Floats  # P(k)
    pressure: Floats
    strain: Floats  # P(k+1) tensors
    stress: Floats  # P(k+1) tensors
    third: Floats | None = None  # P(k): the third component's unknown


def fields_of(
    data: Data, spaces: Spaces, nodal: Nodal, sums: Callable[[Floats], Floats] = np.asarray
) -> tuple[Fields, Floats]:
    """The fields, and the pressure (cells,) that was added to give closed parts ∫ tr σ = 0.

    `sums` completes sums over these cells into those over the whole mesh.
    """
    mesh, kinematics, dim, k = data.mesh, data.kinematics, spaces.dim, spaces.degree
    c, parts, points = kinematics.components, mesh.topology.parts, mesh.maps(lagrange(dim, 1).nodes)
    weights = mesh.volumes[:, None] * kinematics.weight(points) @ mass(dim, 1, k + 1)
    traces = (weights * np.einsum("cbii->cb", nodal.stress)).sum(axis=1)
    own = [np.bincount(parts, v, len(data.closed)) for v in (traces, weights.sum(axis=1))]
    means = np.divide(*sums(np.array(own))) / c
    level = np.where(data.closed, means, 0.0)[parts]

    strain = nodal.strain
    transport = Field(mesh, k + 1, divergence_free(mesh, k, nodal.normal, nodal.u))
    velocity, u = transport.nodal, nodal.u
    rotation = np.tensordot(nodal.rotation.reshape(*u.shape[:2], -1), skew_basis(dim), 1)
    if c > dim:
        velocity, u, rotation = _in_space(data, nodal, transport, rotation, strain)
    fields = Fields(
        velocity=Field(mesh, k + 1, velocity),
        cell_velocity=Field(mesh, k, u),
        pressure=Field(mesh, spaces.pressure_degree, nodal.pressure + level[:, None]),
        stress=Field(mesh, k + 1, nodal.stress - level[:, None, None, None] * np.eye(c)),
        strain_rate=Field(mesh, k + 1, strain),
        rotation=Field(mesh, k, rotation),
        transport=transport,
    )
    return fields, level


def reactions_of(
    data: Data, moments: Moments, velocity: Floats, traction: Floats, sizes: Floats
) -> Reactions:
    """The reactions, from ū (facets, modes, components) and σn (facets, points, components)."""
    slivers, dim = moments.slivers, data.mesh.dim
    pairs = zip(sizes, data.totals, strict=True)
    weight = data.wall_force + sum(s * t.wall_force for s, t in pairs if t.wall_force is not None)
    push = slivers.heights[..., None] * weight - traction
    traction[data.slip, :, 1:] -= data.traction[data.slip, :, 1:]  # the slivers' own, and no drag
    flux = moments.flux(velocity) if data.kinematics.plane else np.zeros(len(push))
    if slivers.any and data.kinematics.plane:
        _pass_through_ends(data, slivers, sizes, flux, traction, push)
    mean = np.zeros_like(traction[:, 0])
    at_points = moments.modes @ velocity * moments.speed
    mean[:, data.kinematics.solved] = data_rule(dim - 1).weights @ at_points
    owners = np.full(len(push), -1)
    motions: Floats = np.zeros((0, data.motion_entries))
    for number, body in enumerate(data.bodies):
        owners[body.rows] = number
    if moments.ties.bodies:
        motions = moments.ties.bodies.motion_of(velocity - moments.velocity)
    sliding = np.zeros(data.friction.shape, bool)  # the solver judges that
    on_wall = (slivers.stretch, slivers.heights)
    return Reactions(flux, mean, traction, push, *on_wall, sizes, sliding, owners, motions)


def _pass_through_ends(
    data: Data, slivers: Slivers, sizes: Floats, flux: Floats, traction: Floats, push: Floats
) -> None:
    """Where a curved wall ends, move to it the forces that pass through the ends of its slivers."""
    joints, ends, count, dim = slivers.joints, slivers.ends, len(push), data.mesh.dim
    wall, end = joints.facets[ends].T
    # Beside a slip wall, an open facet's σn holds the wall's reaction as well as its own load.
    found = (size * total.traction for size, total in zip(sizes, data.totals, strict=True))
    given = sum(found, data.traction.copy())
    for outlet in data.outlets:
        given[outlet.rows, :, 0] -= outlet.resistance * flux[outlet.rows].sum()
    mixed = np.isin(np.arange(count), end[data.slip[wall]]) & ~data.fixed[:, 0] & ~data.paired
    excess = np.where(mixed[:, None], (traction - given)[..., 0], 0.0)
    traction[..., 0] -= excess
    push[..., 0] += excess
    weights = slivers.rule.weights * data.kinematics.weight(data.wall_points)
    reaction = dot(data.wall_weights, excess) / np.bincount(end, minlength=count).clip(1)

    modes = traction[end, :, 0] @ (slivers.modes * slivers.rule.weights[:, None])
    forces = np.einsum("em,eqm,eqj->ej", modes, joints.modes[ends, 1], joints.sections[ends])
    forces *= weights[end].sum(axis=1, keepdims=True)
    passed = sum_at(wall, forces - reaction[end, None] * slivers.frames[end, 0], count)
    passed = np.einsum("fij,fj->fi", slivers.frames, passed - sum_at(end, forces, count))
    push[..., :dim] += passed[:, None] / data.wall_weights.sum(axis=1).clip(1e-300)[:, None, None]


def tractions_of(stress: Field) -> Floats:
    """(boundary facets, points, d): σn in each facet's frame, from a stress with no third axis."""
    exterior = stress.mesh.topology.exterior
    frames = stress.mesh.frames[exterior]
    return np.einsum("fij,fqjk,fk->fqi", frames, stress.on_boundary(exterior), frames[:, 0])


def _in_space(
    data: Data, nodal: Nodal, transport: Field, rotation: Floats, strain: Floats
) -> tuple[Floats, Floats, Floats]:
    """The velocity, u and û with three components, for flow about an axis or along a duct."""
    mesh, kinematics, k = data.mesh, data.kinematics, transport.degree - 1
    quadrature, space = rule(2, 5), lagrange(2, k + 1)
    points, nodes = mesh.maps(quadrature.points), mesh.maps(space.nodes)
    velocity = np.zeros((*transport.nodal.shape[:2], 3))
    velocity[..., :2] = transport.nodal
    if kinematics.round and kinematics.plane:  # fitting ρ u to w needs no division on the axis
        weighted = kinematics.weight(points)[..., None] * space.values(quadrature.points)
        tests = weighted.swapaxes(1, 2) * quadrature.weights
        moments = tests @ transport.at(quadrature.points)
        velocity[..., :2] = np.linalg.solve(tests @ weighted, moments)
        velocity[kinematics.arm(nodes) == 0, kinematics.radial] = 0
        slopes = _gradients(mesh, k, velocity[..., :2])
        rotation = (slopes - slopes.swapaxes(2, 3)) / 2
    if nodal.third is not None:  # the polynomial with the discrete gradient, and the cell's mean
        shear = Field(mesh, k + 1, strain[..., 2, :2]).at(quadrature.points)
        slopes = space.gradients(quadrature.points) @ mesh.maps.inverses[:, None]
        slopes = slopes * kinematics.arm(points)[..., None, None] / 2
        tests = slopes * quadrature.weights[:, None, None]
        stiffness, mean = np.einsum("cqai,cqbi->cab", tests, slopes), mass(2, 0, k + 1)[0]
        size = np.einsum("caa->c", stiffness)[:, None]
        wanted = np.einsum("cqai,cqi->ca", tests, shear)
        wanted += size * (nodal.third @ mass(2, k, 0)) * mean
        stiffness += size[..., None] * np.outer(mean, mean)
        fitted = np.linalg.solve(stiffness, wanted[..., None])
        velocity[..., 2] = fitted[..., 0] * kinematics.arm(nodes)

    lower = np.linalg.solve(mass(2, k, k), mass(2, k, k + 1))  # the projection onto P(k)
    gradient = _gradients(mesh, k, velocity[..., 2])
    if kinematics.round:  # the swirl turns the fluid even where it is rigid: ∇u has -u/r too
        turning = along_nodes(lower, fitted[..., 0]) if nodal.third is not None else 0
        gradient[..., kinematics.radial] += turning * np.sign(points[0, 0, kinematics.radial])
    spin = np.zeros((*rotation.shape[:2], 3, 3))
    spin[..., :2, :2], spin[..., 2, :2], spin[..., :2, 2] = rotation, gradient / 2, -gradient / 2
    return velocity, along_nodes(lower, velocity), spin


def _gradients(mesh: Mesh, degree: int, nodal: Floats) -> Floats:
    """The gradient (cells, nodes, ..., d) of a field of degree + 1, at the nodes of `degree`."""
    slopes = lagrange(2, degree + 1).gradients(lagrange(2, degree).nodes)
    return np.einsum("abt,cb...,cti->ca...i", slopes, nodal, mesh.maps.inverses)
