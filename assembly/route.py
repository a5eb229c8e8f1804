"""What the two routes to the discrete solution have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afw.field import Field, along_nodes
from afw.lagrange import mass
from afw.spaces import Spaces, skew_basis
from afw.velocity import divergence_free
from assembly.data import Data, Moments
from assembly.pointwise import Stresses
from vpcore.arrays import Floats, dot

ROUNDING = 4e-15  # what a short sum loses, relative to its largest term


@dataclass(frozen=True, eq=False)
class State:
    """An iterate, or a step between two.

    The strain is a linear function of `motion`, but is carried along with it. Computing it anew
    would add rounding of size |u|/h each time, which γ would turn into a large stress.
    """

    strain: Floats  # (cells * points, d * d)
    motion: Floats  # the velocities and the like, flat
    reaction: Floats  # the multipliers, flat

    def after(self, step: "State", length: float = 1.0) -> "State":
        """Go `length` along a step. The multipliers always take all of it."""
        return State(
            self.strain + length * step.strain,
            self.motion + length * step.motion,
            self.reaction + step.reaction,
        )


@dataclass(frozen=True, eq=False)
class Residual:
    """How far an iterate is from solving the equations."""

    vector: Floats  # as the route lays it out
    size: float  # the root mean square stress that would balance it, roughly
    noise: float  # the size that rounding alone gives


class Fields(NamedTuple):
    """The discrete solution."""

    velocity: Field
    cell_velocity: Field
    pressure: Field
    stress: Field
    strain_rate: Field
    rotation: Field


class Route(ABC):
    """One algebraic form of the discrete equations on a mesh."""

    def __init__(self, data: Data, spaces: Spaces) -> None:
        self.data, self.spaces, self.mesh = data, spaces, data.mesh
        self.moments = Moments.of(data, spaces.degree)
        self.weights = np.outer(self.mesh.volumes, spaces.rule.weights).ravel()  # (cells * points,)
        self.volume = float(self.weights.sum())
        inverses = self.mesh.maps.inverses.reshape(len(self.mesh.cells), -1)
        self.widths = dot(inverses, inverses) ** -0.5  # (cells,) about the least height

    @abstractmethod
    def rest(self, driven: bool = True) -> State:
        """Zero everywhere, but for the boundary velocity if it is `driven`."""

    @abstractmethod
    def residual(self, state: State, stresses: Stresses, loaded: bool = True) -> Residual:
        """The residual with these stresses, and with the forces if it is `loaded`."""

    @abstractmethod
    def boundary_velocity(self, state: State) -> Floats:
        """ū on the boundary, as (boundary facets, modes * d)."""

    @abstractmethod
    def refreshed(self, state: State) -> State:
        """The state with its strain computed anew, which clears the rounding of large steps."""

    @abstractmethod
    def fields(self, state: State, stress: Floats) -> Fields:
        """The solution, given V + q at the quadrature points."""

    def rms(self, tensors: Floats) -> float:
        """The root mean square of tensors at the quadrature points."""
        return float(np.sqrt(dot(self.weights, dot(tensors, tensors)) / self.volume))

    def by_cell(self, values: Floats) -> Floats:
        """(cells, points, ...) from (cells * points, ...)."""
        return values.reshape(len(self.mesh.cells), -1, *values.shape[1:])

    def slip_power(self, step: State) -> float:
        """∫ friction |ū|² over the boundary."""
        velocity = self.boundary_velocity(step)
        return float((velocity * self.moments.drag(velocity)).sum())

    def _fields(
        self,
        normal_modes: Floats,
        u: Floats,
        rotation: Floats,
        pressure: Floats,
        strain: Floats,
        stress: Floats,
    ) -> Fields:
        """Wrap nodal values, and give each closed part the pressure level with ∫ tr σ = 0."""
        mesh, dim, k = self.mesh, self.spaces.dim, self.spaces.degree
        stress, strain = (t.reshape(len(u), -1, dim, dim) for t in (stress, strain))
        traces = along_nodes(mass(dim, 0, k + 1), np.einsum("cbii->cb", stress))[:, 0]
        parts = mesh.topology.parts
        means = np.bincount(parts, mesh.volumes * traces) / np.bincount(parts, mesh.volumes)
        level = (self.data.closed * means / dim)[parts, None]
        rotation = np.tensordot(rotation.reshape(*u.shape[:2], -1), skew_basis(dim), 1)
        return Fields(
            velocity=Field(mesh, k + 1, divergence_free(mesh, k, normal_modes, u)),
            cell_velocity=Field(mesh, k, u),
            pressure=Field(mesh, self.spaces.pressure_degree, pressure + level),
            stress=Field(mesh, k + 1, stress - level[:, :, None, None] * np.eye(dim)),
            strain_rate=Field(mesh, k + 1, strain),
            rotation=Field(mesh, k, rotation),
        )
