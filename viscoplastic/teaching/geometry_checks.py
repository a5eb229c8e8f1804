"""Checks of axisymmetric and duct flow, against flows that are stated in Cartesian space.

So the checks know nothing of the hoop strain or the weights that the kernels use.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from afw.element import Element, spaces_of
from afw.quadrature import gauss_rule
from assembly.terms.term import Regularisation
from meshing import Mesh, rectangle
from ssn.linear.planning import plan
from ssn.solver import Solver
from viscoplastic.conditions import Traction, Velocity
from viscoplastic.fluids import Newtonian, law_of
from viscoplastic.geometries import Axisymmetric, Duct, Geometry
from viscoplastic.problem import Problem
from viscoplastic.solver import solve
from viscoplastic.teaching.element_checks import relative
from viscoplastic.teaching.manufactured import Manufactured
from viscoplastic.teaching.solver_checks import FLUIDS
from vpcore.arrays import Floats

GEOMETRIES: dict[str, Geometry] = {"axis": Axisymmetric("x"), "duct": Duct(pressure_gradient=0)}


@dataclass(frozen=True)
class InSpace(Manufactured):
    """A flow with all three components that does not change about the x axis, or along z."""

    geometry: Geometry = GEOMETRIES["duct"]
    stretching: float = 1.0  # the rate at which it extends along x

    def velocity(self, x: Floats) -> Floats:
        """The velocity at points (..., 3), which may be complex."""
        (x, y, z), a, s = np.moveaxis(x, -1, 0), self.amplitude, self.stretching
        if isinstance(self.geometry, Duct):
            wave, along = a * np.sin(2 * x + y), x - y / 2 + a * np.cos(x - 2 * y)
            return np.stack([s * x + wave, 1 - s * y - 2 * wave, along], -1)
        r2 = y**2 + z**2
        outward = -s / 2 - a * np.cos(2 * x) * (1 + r2)
        turning = 1 + 10 * a * (x + 0.1 * np.cos(x + r2))
        along = 1 + s * x + a * np.sin(2 * x) * (1 + 2 * r2)
        return np.stack([along, outward * y - turning * z, outward * z + turning * y], -1)

    def strain_rate(self, x: Floats) -> Floats:
        """The strain rate θ, by complex steps, which have no rounding error."""
        gradient = np.stack([np.imag(self.velocity(x + 1e-20j * e)) / 1e-20 for e in np.eye(3)], -1)
        return (gradient + gradient.swapaxes(-1, -2)) / 2

    def pressure(self, x: Floats) -> Floats:
        """The pressure φ."""
        return 0.5 + 10 * self.amplitude * np.cos(2 * x[..., 0])

    def problem(self, mesh: Mesh) -> Problem:
        """The problem on a mesh in the plane z = 0. Its right side is open."""
        moving = Velocity(_in_plane(self.velocity))
        boundary: dict[str, Any] = dict.fromkeys(mesh.boundaries, moving)
        boundary["right"] = Traction(_in_plane(lambda x: self.stress(x)[..., 0]))
        return Problem(mesh, self.fluid, boundary, _in_plane(self.force), self.geometry)


def strain_matrix(element: Element, geometry: Geometry) -> float:
    """The kernels' strain is exact for a flow that the element holds, on the axis too."""
    # About an axis, degree 0 holds only the rigid motions: sliding along it, and spinning.
    stretching = 1.0 if element.degree or isinstance(geometry, Duct) else 0.0
    flow = InSpace(3, Newtonian(1), 0.0, geometry, stretching)
    mesh = rectangle(2, 2, grading=(2, 3))
    walls = dict.fromkeys(mesh.boundaries, Velocity(_in_plane(flow.velocity)))
    problem = Problem(mesh, flow.fluid, walls, None, geometry)
    solution = solve(problem, degree=element.degree, progress=False)
    x = np.pad(mesh.maps(gauss_rule(2, 2).points), [(0, 0), (0, 0), (0, 1)])
    return float(np.abs(solution.strain_rate(x[..., :2]) - flow.strain_rate(x)).max())


def _in_plane(function: Callable[[Floats], Floats]) -> Callable[..., Floats]:
    """A vector function of points in space, as data on the plane z = 0."""
    return lambda x, y: function(np.column_stack([x, y, np.zeros_like(x)])).T


def jacobian(element: Element, geometry: Geometry) -> float:
    """A Newton step changes the residual by minus itself, by central differences, for every law."""
    errors, spaces = [], spaces_of(element)
    for fluid in FLUIDS:
        data = InSpace(3, fluid, 0.1, geometry).problem(rectangle(2, 2)).data
        solver = Solver(data, spaces, plan(data, spaces, "superlu", True, False))
        equations, _, state = solver.stokes(law_of(fluid))  # it strains everywhere
        system, route, bounds = solver.system, equations.route, Regularisation(3.0, 1e-9)
        system.linearise(stresses := equations.linearised(state, bounds))
        step = system.step(residual := route.residual(state, stresses), 1e-9)
        near = (state.after(step.times(length)) for length in (1e-5, -1e-5))
        ahead, behind = (route.residual(s, equations.linearised(s, bounds)) for s in near)
        errors.append(relative((behind.vector - ahead.vector) / 2e-5, residual.vector))
    return max(errors)


def orders(element: Element, geometry: Geometry) -> Floats:
    """The orders of convergence of u, θ, σ and φ. The mesh reaches the axis, if there is one."""
    flow, gauss, errors = InSpace(3, FLUIDS[0], 0.1, geometry), gauss_rule(2, 6), []
    for mesh in (rectangle(8, 8), rectangle(16, 16)):
        solution = solve(flow.problem(mesh), degree=element.degree, gamma=1e3, progress=False)
        x = np.pad(mesh.maps(gauss.points), [(0, 0), (0, 0), (0, 1)])
        weights = np.outer(mesh.volumes, gauss.weights) * solution.kinematics.weight(x)
        for name in ("velocity", "strain_rate", "stress", "pressure"):
            squares = (getattr(solution, name).at(gauss.points) - getattr(flow, name)(x)) ** 2
            at_points = squares.reshape(*weights.shape, -1).sum(axis=2)
            errors.append(np.sqrt((weights * at_points).sum()))
    return np.log2(np.divide(errors[:4], errors[4:]))
