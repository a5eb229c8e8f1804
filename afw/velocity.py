"""The divergence-free velocity, and its stream function."""

import math

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order

from afw.bdm import bdm, interior_moments
from afw.field import Field
from afw.lagrange import lagrange, mode_moments
from afw.quadrature import rule
from meshing import Mesh
from vpcore.arrays import Floats, dot


def divergence_free(mesh: Mesh, degree: int, normal_modes: Floats, cell_velocity: Floats) -> Floats:
    """Nodal values of the BDM(k+1) field with ū's normal trace and u's interior moments.

    `normal_modes` is ū·n as (facets, modes), and `cell_velocity` u as (cells, nodes, d).
    The pressure equation says that this field's divergence vanishes.
    """
    dim, topology, maps = mesh.dim, mesh.topology, mesh.maps
    to_moments = mode_moments(dim - 1, degree + 1)
    fluxes = (mesh.areas[:, None] * normal_modes @ to_moments)[topology.cell_facets]
    fluxes *= topology.signs[:, :, None]
    determinants = math.factorial(dim) * mesh.volumes[:, None, None]
    pulled_back = determinants * cell_velocity @ maps.inverses.transpose(0, 2, 1)
    inside = np.tensordot(pulled_back, interior_moments(dim, degree, degree), ((1, 2), (1, 2)))
    dofs = np.hstack([fluxes.reshape(len(inside), -1), inside])
    reference = np.tensordot(dofs, bdm(dim, degree).nodal, 1)
    return reference @ maps.jacobians.transpose(0, 2, 1) / determinants


def stream_function(velocity: Field) -> Field:
    """ψ with velocity = (∂ψ/∂y, -∂ψ/∂x), zero at the lowest of each part's leftmost points.

    If fluid enters or leaves through an inner boundary, ψ jumps by that flow along a cut.
    """
    mesh, degree = velocity.mesh, velocity.degree + 1
    nodes, line = lagrange(2, degree).nodes, rule(1, degree)
    # Within a cell, integrate dψ = u dy - v dx along the segment from vertex 0 to each node.
    along = velocity.at((nodes[:, None] * line.points).reshape(-1, 2))
    mean = line.weights @ along.reshape(len(along), len(nodes), -1, 2)
    steps = nodes @ mesh.maps.jacobians.transpose(0, 2, 1)
    psi = dot(mean, steps[..., ::-1] * [1, -1])
    return Field(mesh, degree, psi + _levels(mesh, psi[:, :3])[:, None])


def _levels(mesh: Mesh, at_vertices: Floats) -> Floats:
    """The constant of each cell that makes ψ continuous along a spanning tree of the cells."""
    topology, count = mesh.topology, len(at_vertices)
    x, y = mesh.points[topology.cells.ravel()].T
    part = np.repeat(topology.parts, 3)
    order = np.lexsort((y, np.round((x - x.min()) / np.ptp(x), 9), part))
    roots, corners = np.divmod(order[np.unique(part[order], return_index=True)[1]], 3)

    # An extra node `count` is the parent of every part's root.
    inner = topology.facet_cells[topology.facet_cells[:, 1] >= 0]
    a, b = np.concatenate([inner, np.column_stack([roots, np.full_like(roots, count)])]).T
    graph = coo_array((np.ones(len(a)), (a, b)), shape=(count + 1,) * 2).tocsr()
    parent = breadth_first_order(graph, count, directed=False)[1]
    parent[count] = count
    above = np.minimum(parent[:count], count - 1)
    shared = topology.cells[:, :, None] == topology.cells[above][:, None, :]
    mine, theirs = np.divmod(shared.reshape(count, 9).argmax(axis=1), 3)
    levels = np.append(at_vertices[above, theirs] - at_vertices[np.arange(count), mine], 0.0)
    levels[roots] = -at_vertices[roots, corners]
    while (parent != count).any():  # add up along the paths, doubling their length each time
        levels, parent = levels + levels[parent], parent[parent]
    return levels[:count]
