"""A problem's data: first as values at quadrature points, then as moments."""

from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange, orthonormal
from afw.quadrature import data_rule
from meshing import Mesh
from vpcore.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Data:
    """Values at the points of `data_rule`, in the cells and on `mesh.topology.exterior`.

    Boundary vectors are in each facet's frame: the outward normal, then the tangents. In each
    direction either the velocity is fixed, or σn = traction - friction u.
    """

    mesh: Mesh
    body_force: Floats  # (cells, points, d)
    fixed: Bools  # (boundary facets, d)
    velocity: Floats  # (boundary facets, points, d)
    traction: Floats  # (boundary facets, points, d)
    friction: Floats  # (boundary facets, points)

    @classmethod
    def unloaded(cls, mesh: Mesh, fixed: bool) -> "Data":
        """No forces, and the whole boundary either at rest or free."""
        d, walls = mesh.dim, len(mesh.topology.exterior)
        inside, on_wall = len(data_rule(d).weights), len(data_rule(d - 1).weights)
        velocity, traction = np.zeros((2, walls, on_wall, d))
        force, friction = np.zeros((len(mesh.cells), inside, d)), np.zeros((walls, on_wall))
        return cls(mesh, force, np.full((walls, d), fixed), velocity, traction, friction)

    @property
    def boundary_parts(self) -> Ints:
        """(boundary facets,) the part of the mesh that each belongs to."""
        topology = self.mesh.topology
        return topology.parts[topology.facet_cells[topology.exterior, 0]]

    @property
    def closed(self) -> Bools:
        """(parts,) whether the normal velocity is fixed all around, which frees the pressure."""
        return np.bincount(self.boundary_parts, ~self.fixed[:, 0]) == 0


@dataclass(frozen=True, eq=False)
class Moments:
    """The data against the bases of u and ū."""

    body_force: Floats  # (cells, nodes, d): ∫ f·v
    velocity: Floats  # (boundary facets, modes, d): the L2 projection
    traction: Floats  # (boundary facets, modes, d): ∫ t·v̄
    friction: Floats  # (boundary facets, modes * d, modes * d): ∫ friction ū·v̄

    @classmethod
    def of(cls, data: Data, degree: int) -> "Moments":
        """The moments for the element of this degree."""
        mesh = data.mesh
        cell, facet = data_rule(mesh.dim), data_rule(mesh.dim - 1)
        tests = lagrange(mesh.dim, degree).values(cell.points).T * cell.weights
        modes = orthonormal(mesh.dim - 1, degree + 1, facet.points)
        means, areas = modes.T * facet.weights, mesh.areas[mesh.topology.exterior, None, None]
        scalar = areas * (means * data.friction[:, None]) @ modes
        free = np.eye(mesh.dim) * ~data.fixed[:, None]
        size = modes.shape[1] * mesh.dim
        return cls(
            body_force=mesh.volumes[:, None, None] * (tests @ data.body_force),
            velocity=means @ data.velocity,
            traction=areas * (means @ data.traction),
            friction=np.einsum("fab,fij->faibj", scalar, free).reshape(-1, size, size),
        )

    def drag(self, velocity: Floats) -> Floats:
        """∫ friction ū·v̄ for boundary velocities ū, both (boundary facets, modes * d)."""
        return np.einsum("fab,fb->fa", self.friction, velocity)
