"""Integrals over the named parts of the boundary: flow rates, forces, torques and mean stresses."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from afw.quadrature import data_rule
from assembly.kinematics import Kinematics
from assembly.recovery import Reactions
from meshing import Mesh
from vpcore.arrays import Bools, Floats, Ints, length


@dataclass(frozen=True, eq=False)
class Boundary:
    """Some boundary facets with their reactions. Arrays are (facets, points, ...)."""

    mesh: Mesh
    kinematics: Kinematics
    reactions: Reactions  # of the whole boundary
    rows: Ints  # among the boundary facets

    @classmethod
    def named(
        cls, mesh: Mesh, kinematics: Kinematics, reactions: Reactions, name: str | None
    ) -> "Boundary":
        """The part that has this name, or for None the whole boundary."""
        exterior = mesh.topology.exterior
        facets = exterior if name is None else mesh.boundary_facets(name)
        return cls(mesh, kinematics, reactions, np.searchsorted(exterior, facets))

    @cached_property
    def facets(self) -> Ints:
        """(facets,) their numbers in the mesh."""
        return self.mesh.topology.exterior[self.rows]

    @cached_property
    def points(self) -> Floats:
        """The quadrature points."""
        return self.mesh.facet_points(self.facets, data_rule(self.mesh.dim - 1).points)

    @cached_property
    def weights(self) -> Floats:
        """The area that each point stands for."""
        flat = np.outer(self.mesh.areas[self.facets], data_rule(self.mesh.dim - 1).weights)
        return flat * self.kinematics.weight(self.points)

    @cached_property
    def frames(self) -> Floats:
        """(facets, components, components): the outward normal, and then the other directions."""
        return self.kinematics.frames(self.mesh.wall_frames[self.rows])

    @cached_property
    def push(self) -> Floats:
        """The force per area of the fluid on the wall, along the axes."""
        return self.reactions.push[self.rows] @ self.frames

    @property
    def flux(self) -> Floats:
        """(facets,) the volume that leaves each second."""
        return self.reactions.flux[self.rows]

    @property
    def pressure(self) -> Floats:
        """The normal stress on the wall. On the axis it is 0, as no wall is there."""
        return -self.reactions.traction[self.rows, :, 0]

    @property
    def shear_stress(self) -> Floats:
        """The size of the tangential stress on the wall."""
        reactions, rows, dim = self.reactions, self.rows, self.mesh.dim
        third = reactions.push[rows, :, dim:] / reactions.stretch[rows, :, None]
        return length(np.concatenate([reactions.traction[rows, :, 1:dim], third], axis=-1))

    def meets(self, others: Bools) -> bool:
        """Whether it has a vertex in common with the boundary facets that are marked."""
        corners = self.mesh.facets[self.mesh.topology.exterior]
        return bool(np.isin(corners[self.rows], corners[others]).any())

    def forces(self, push: Floats) -> Floats:
        """What a force per area adds to the net force. About an axis, only the axial part does."""
        if self.kinematics.radial is None:
            return push
        return np.where(np.arange(3) == 1 - self.kinematics.radial, push, 0.0)

    def torques(self, push: Floats, about: Floats | float = 0.0) -> Floats:
        """What it adds to the torque about a point, or about the axis: 1 component, or 3 in 3D."""
        if self.kinematics.round:
            return self.kinematics.arm(self.points)[..., None] * push[..., 2:]
        arm = self.points - about
        if self.mesh.dim == 3:
            return np.cross(arm, push)
        return arm[..., :1] * push[..., 1:2] - arm[..., 1:] * push[..., :1]

    def integral(self, values: Floats) -> Floats:
        """The integral of values at the points."""
        return np.einsum("fq,fq...->...", self.weights, values)

    def mean(self, values: Floats) -> float:
        """The mean over the area, or along the axis, which has none."""
        if area := self.weights.sum():
            return float(self.integral(values) / area)
        lengths = self.mesh.areas[self.facets]
        return float(np.average(values @ data_rule(1).weights, weights=lengths))
