"""What the hybridised route eliminated, found again cell by cell."""

import numpy as np

from afw.field import along_nodes
from afw.hybrid import hybrid_element
from afw.lagrange import lagrange, projection
from assembly.recovery import Nodal
from assembly.route import Route
from assembly.state import State
from vpcore.arrays import Floats


def recover_cells(
    route: Route, trace: Floats, interior: Floats, state: State, stress: Floats, force: Floats
) -> Nodal:
    """Recover u from its amplitudes, φ from the balance of forces, and σ from the law.

    `trace` and `interior` are the two parts of the state's motion, `stress` is V + q at the
    quadrature points, and `force` holds the moments of the body force.
    """
    mesh, spaces, kinematics = route.mesh, route.spaces, route.kinematics
    element, dim, k, cells = hybrid_element(spaces), spaces.dim, spaces.degree, len(mesh.cells)
    stress, nodes = route.by_cell(stress), lagrange(dim, k).size
    normal, u = np.zeros((len(trace), element.modes)), np.zeros((cells, nodes, dim))
    rotation = np.zeros((cells, len(element.rotation)))
    pressure = np.zeros((cells, len(element.pressure)))
    if kinematics.plane:
        normal[:], facets = trace[:, :: kinematics.count], mesh.topology.cell_facets
        outflows = mesh.topology.signs * mesh.areas[facets] / mesh.volumes[:, None]
        scaled = (normal[facets] * outflows[..., None]).reshape(cells, -1)
        amplitudes = np.hstack([scaled, interior[:, : element.free]])
        u[:] = np.tensordot(amplitudes, element.lift, 1) @ mesh.maps.jacobians.swapaxes(1, 2)
        rotation[:] = interior[:, element.free : element.interior]
        pressure += state.reaction[:, None] + _pressure_variation(route, stress, force[..., :dim])

    raised = lagrange(dim, spaces.pressure_degree).values(lagrange(dim, k + 1).nodes)
    nodal = projection(dim, k + 1)
    sigma = np.tensordot(along_nodes(nodal, stress), kinematics.strain_basis, 1)
    sigma -= (pressure @ raised.T)[..., None, None] * np.eye(kinematics.components)
    strain = along_nodes(nodal, route.by_cell(state.strain))
    strain = np.tensordot(strain, kinematics.strain_basis, 1)
    third = interior[:, -nodes:] if kinematics.third else None
    return Nodal(normal, u, rotation, pressure, strain, sigma, third)


def _pressure_variation(route: Route, stress: Floats, force: Floats) -> Floats:
    """φ less its mean. For a velocity v inside the cell, ∫ v·∇φ = ∫ f·v - ∫ S:θ(v)."""
    mesh, dim, rule = route.mesh, route.mesh.dim, route.spaces.rule
    element = hybrid_element(route.spaces)
    maps, cells, radial = mesh.maps, len(mesh.cells), route.kinematics.radial
    plane = stress[..., : dim * dim].reshape(cells, -1, dim, dim)
    pulled = plane.reshape(cells, -1, dim) @ maps.inverses.swapaxes(1, 2)
    tests = rule.weights[:, None, None] * element.cell_gradient
    work = np.tensordot(pulled.reshape(plane.shape), tests, ((1, 3), (0, 1))).swapaxes(1, 2)
    gradient = (force / mesh.volumes[:, None, None] - work) @ maps.jacobians
    if radial is not None:
        bending = plane[..., radial] - stress[..., dim * dim, None] * np.eye(dim)[radial]
        bending = bending / maps(rule.points)[..., radial, None] @ maps.jacobians
        tests = rule.weights[:, None] * element.cell_extension
        gradient += np.tensordot(bending, tests, ((1, 2), (2, 3)))
    return gradient.reshape(cells, -1) @ element.pressure.T
