"""The momentum that a moving fluid brings into a step, found by following its path back."""

from dataclasses import dataclass, replace

import numpy as np

from afw.field import Field, along_nodes
from afw.lagrange import projection
from afw.spaces import Spaces
from assembly.data import TimeStep
from meshing import Mesh
from viscoplastic.solution import Solution
from viscoplastic.surfaces.motion import mean_speed

_TRACINGS = 3  # fixed-point steps towards the place that the fluid has come from


@dataclass(frozen=True, eq=False)
class Momentum:
    """A velocity, and the mean acceleration of the fluid during the step that led to it."""

    field: Field  # whose values are (2, 2): those two vectors

    @classmethod
    def of(cls, velocity: Field) -> "Momentum":
        """That of a flow at its start."""
        nodal = velocity.nodal[..., :2]
        return cls(replace(velocity, nodal=np.stack([nodal, np.zeros_like(nodal)], axis=2)))

    def carried(self, mesh: Mesh, spaces: Spaces, length: float) -> "Momentum":
        """What the fluid in another mesh had, a time `length` earlier."""
        arrivals = mesh.maps(spaces.rule.points).reshape(-1, 2)
        departures = arrivals
        for _ in range(_TRACINGS):
            values = self.field.in_cells(*self.field.mesh.nearest(departures)[:2])
            departures = arrivals - length * (values[:, 0] + length / 2 * values[:, 1])
        by_cell, degree = values.reshape(len(mesh.cells), -1, 2, 2), spaces.degree + 1
        return Momentum(Field(mesh, degree, along_nodes(projection(2, degree), by_cell)))

    def step(self, length: float, span: float) -> TimeStep:
        """The derivative in time, if the old acceleration acts for all of `length` but `span`."""
        velocity, acceleration = np.moveaxis(self.field.nodal, 2, 0)
        return TimeStep(
            1 / span, (velocity + (length - span) * acceleration) / span, convects=False
        )

    def after(self, solution: Solution, length: float) -> "Momentum":
        """That of the flow on the same mesh at the end of the step."""
        velocity = solution.velocity.nodal[..., :2]
        acceleration = (velocity - self.field.nodal[:, :, 0]) / length
        return Momentum(replace(self.field, nodal=np.stack([velocity, acceleration], axis=2)))


def response_time(flow: Solution, density: float, depth: float) -> float:
    """About how long inertia takes to start or to stop a flow, or to move it by its depth."""
    speed = mean_speed(flow)
    power = flow.shear_stress.norm() * flow.shear_rate.norm()
    if not power:  # it slides as a whole
        return float(depth / speed)
    relaxation = density * flow.velocity.norm() ** 2 / power
    return float(min(relaxation, (relaxation * depth / speed) ** 0.5))
