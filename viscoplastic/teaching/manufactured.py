"""A flow chosen first, and the forces that make it a solution."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from afw.field import Field
from afw.quadrature import gauss_rule
from meshing import Mesh, box, rectangle
from viscoplastic.conditions import Traction, Velocity
from viscoplastic.fluids import Fluid
from viscoplastic.problem import Problem
from viscoplastic.solution import Solution
from vpcore.arrays import Floats

_GRADIENT = np.array([[1.0, 0.7, -0.2], [0.2, -0.4, 0.5], [0.3, -0.1, 0.0]])
_WAVE = np.array([1.5, 2.0, -1.0])


def unit_mesh(dim: int, n: int) -> Mesh:
    """The unit square or cube, with n squares or cubes along each side."""
    return rectangle(n, n) if dim == 2 else box(n, n, n)


@dataclass(frozen=True)
class Manufactured:
    """The flow u = A x + amplitude a sin(k·x), with tr A = 0 and a·k = 0.

    A is large enough that the fluid yields everywhere, so the solution is smooth. The stress
    comes from the flow curve alone, and not from the solver's laws.
    """

    dim: int
    fluid: Fluid
    amplitude: float = 0.1

    def velocity(self, x: Floats) -> Floats:
        """The velocity u at points (..., d)."""
        matrix, a, k = self._parts
        return x @ matrix.T + np.sin(x @ k)[..., None] * a

    def strain_rate(self, x: Floats) -> Floats:
        """The strain rate θ at points (..., d)."""
        matrix, a, k = self._parts
        gradient = matrix + np.cos(x @ k)[..., None, None] * np.outer(a, k)
        return (gradient + gradient.swapaxes(-1, -2)) / 2

    def pressure(self, x: Floats) -> Floats:
        """The pressure φ at points (..., d)."""
        return 0.5 + 10 * self.amplitude * np.cos(x @ _WAVE[::-1][: self.dim])

    def stress(self, x: Floats) -> Floats:
        """The stress σ = 2 τ(γ̇) θ / γ̇ - φ I at points (..., d)."""
        theta = self.strain_rate(x)
        rate = np.sqrt(2 * (theta**2).sum(axis=(-1, -2), keepdims=True))
        isotropic = self.pressure(x)[..., None, None] * np.eye(self.dim)
        return 2 * self.fluid.shear_stress(rate) / rate * theta - isotropic

    def force(self, x: Floats) -> Floats:
        """The body force -Div σ that drives this flow, by central differences."""
        steps = enumerate(1e-5 * np.eye(self.dim))
        changes = [(self.stress(x + h) - self.stress(x - h))[..., j] for j, h in steps]
        return -np.sum(changes, axis=0) / 2e-5

    def problem(self, mesh: Mesh) -> Problem:
        """The problem on a mesh of the unit square or cube. Its right side is open."""

        def data(function: Any) -> Any:
            return lambda *x: function(np.stack(x, axis=-1)).T

        boundary: dict[str, Any] = dict.fromkeys(mesh.boundaries, Velocity(data(self.velocity)))
        boundary["right"] = Traction(data(lambda x: self.stress(x)[..., 0]))
        return Problem(mesh, self.fluid, boundary, data(self.force))

    def errors(self, solution: Solution) -> Floats:
        """The L2 errors of u, θ, σ and φ."""
        gauss, mesh = gauss_rule(self.dim, 6), solution.mesh
        x = mesh.maps(gauss.points)

        def error(field: Field, exact: Floats) -> float:
            squares = ((field.at(gauss.points) - exact) ** 2).reshape(*x.shape[:2], -1).sum(axis=2)
            return float(np.sqrt(mesh.volumes @ squares @ gauss.weights))

        names = ("strain_rate", "stress", "pressure")
        others = [error(getattr(solution, name), getattr(self, name)(x)) for name in names]
        return np.array([error(solution.cell_velocity, self.velocity(x)), *others])

    @property
    def _parts(self) -> tuple[Floats, Floats, Floats]:
        d = self.dim
        matrix, k = _GRADIENT[:d, :d], _WAVE[:d]
        a = np.ones(d) * [1, -1, 1][:d] - k * (k @ [1, -1, 1][:d]) / (k @ k)
        return matrix - np.trace(matrix) / d * np.eye(d), self.amplitude * a, k
