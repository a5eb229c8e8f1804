"""The linear element matrices, each written as its integral."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from afw.spaces import Spaces
from meshing.geometry import CellMaps
from vpcore.arrays import Floats


def _form(rows: str, columns: str, integral: str) -> Any:
    return field(metadata={"rows": rows, "columns": columns, "integral": integral})


@dataclass(frozen=True, eq=False)
class Matrices:
    """Dense matrices whose rows belong to test functions and columns to trial functions.

    Attributes:
        stress_mass: ∫ σ:τ
        divergence: ∫ v·Div σ
        skew: ∫ v̂:σ
        velocity_mass: ∫ u·v
        rotation_mass: ∫ û:v̂
        pressure_mass: ∫ φ ψ
        strain_mass: ∫ θ:ξ
        strain_stress: ∫ σ:ξ
        strain_trace: ∫ ψ tr θ
        stress_trace: ∫ η tr σ, one row
        plastic_strain: ∫ θ:w, with w at the quadrature points
        plastic_mass: ∫ q:w, diagonal
    """

    stress_mass: Floats = _form("stress", "stress", "∫ σ:τ")
    divergence: Floats = _form("velocity", "stress", "∫ v·Div σ")
    skew: Floats = _form("rotation", "stress", "∫ v̂:σ")
    velocity_mass: Floats = _form("velocity", "velocity", "∫ u·v")
    rotation_mass: Floats = _form("rotation", "rotation", "∫ û:v̂")
    pressure_mass: Floats = _form("pressure", "pressure", "∫ φ ψ")
    strain_mass: Floats = _form("strain", "strain", "∫ θ:ξ")
    strain_stress: Floats = _form("strain", "stress", "∫ σ:ξ")
    strain_trace: Floats = _form("pressure", "strain", "∫ ψ tr θ")
    stress_trace: Floats = _form("multiplier", "stress", "∫ η tr σ")
    plastic_strain: Floats = _form("plastic", "strain", "∫ θ:w")
    plastic_mass: Floats = _form("plastic", "plastic", "∫ q:w")


def cell_matrices(spaces: Spaces, maps: CellMaps) -> Matrices:
    """The matrices of many cells at once, each an array (cells, rows, columns)."""
    points, weights = spaces.rule.points, spaces.rule.weights

    def integral(test: Floats, trial: Floats) -> Floats:
        left, right = (f.reshape(*f.shape[:3], -1) for f in (test, trial))
        means = np.einsum("cqai,cqbi->cab", left * weights[:, None, None], right, optimize=True)
        return maps.volumes[:, None, None] * means

    sigma, div_sigma = spaces.stress(maps, points), spaces.stress_divergence(maps, points)
    u, u_hat = spaces.velocity(points), spaces.rotation(points)
    phi, theta = spaces.pressure(points), spaces.strain(points)
    one = np.ones((1, len(points), 1))
    q = np.eye(len(points) * spaces.dim**2).reshape(-1, len(points), spaces.dim**2)
    q = q.transpose(1, 0, 2)[None]  # 1 in one component at one point
    return Matrices(
        stress_mass=integral(sigma, sigma),
        divergence=integral(u, div_sigma),
        skew=integral(u_hat, sigma),
        velocity_mass=integral(u, u),
        rotation_mass=integral(u_hat, u_hat),
        pressure_mass=integral(phi, phi),
        strain_mass=integral(theta, theta),
        strain_stress=integral(theta, sigma),
        strain_trace=integral(phi, np.einsum("...ii", theta)),
        stress_trace=integral(one, np.einsum("...ii", sigma)),
        plastic_strain=integral(q, theta),
        plastic_mass=integral(q, q),
    )
