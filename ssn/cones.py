"""The second-order cone x0 ≥ |x1|, at many points at once. Arrays are (points, 1 + m)."""

from dataclasses import dataclass

import numpy as np

from vpcore.arrays import Floats, dot, length


def join(head: Floats, tail: Floats) -> Floats:
    """(x0, x1)."""
    return np.column_stack([head, tail])


def determinant(x: Floats) -> Floats:
    """x0² - |x1|², positive inside the cone."""
    size = length(x[:, 1:])
    return (x[:, 0] - size) * (x[:, 0] + size)


def product(x: Floats, y: Floats) -> Floats:
    """The Jordan product x∘y = (x·y, x0 y1 + y0 x1)."""
    return join(dot(x, y), x[:, :1] * y[:, 1:] + y[:, :1] * x[:, 1:])


def crowding(x: Floats, step: Floats) -> Floats:
    """At each point, 1/α for the α at which x + α step leaves the cone; at most 0 if it never does."""
    det = determinant(x)
    half = (x[:, 0] * step[:, 0] - dot(x[:, 1:], step[:, 1:])) / det
    return np.sqrt(np.maximum(half**2 - determinant(step) / det, 0)) - half


@dataclass(frozen=True, eq=False)
class Scaling:
    """Nesterov and Todd's W, for which W⁻¹ x = W z = λ."""

    w: Floats  # the scaling point, of determinant 1
    beta: Floats  # (points,)
    middle: Floats  # λ
    middle_determinant: Floats

    @classmethod
    def of(cls, x: Floats, z: Floats) -> "Scaling":
        """The scaling for a primal and a dual point inside the cone."""
        x_size, z_size = np.sqrt(determinant(x)), np.sqrt(determinant(z))
        x, z = x / x_size[:, None], z / z_size[:, None]
        g = np.sqrt((1 + dot(x, z)) / 2)[:, None]
        w = join(x[:, 0] + z[:, 0], x[:, 1:] - z[:, 1:]) / (2 * g)
        tail = ((g + z[:, :1]) * x[:, 1:] + (g + x[:, :1]) * z[:, 1:]) / (
            x[:, :1] + z[:, :1] + 2 * g
        )
        middle = np.sqrt(x_size * z_size)[:, None] * join(g, tail)
        return cls(w, np.sqrt(x_size / z_size), middle, x_size * z_size)

    def apply(self, v: Floats, power: int) -> Floats:
        """W v for `power` 1, and W⁻¹ v for -1."""
        w0, w1 = self.w[:, 0], power * self.w[:, 1:]
        along = dot(w1, v[:, 1:])
        tail = v[:, 1:] + (v[:, 0] + along / (1 + w0))[:, None] * w1
        return self.beta[:, None] ** power * join(w0 * v[:, 0] + along, tail)

    def divide(self, v: Floats) -> Floats:
        """The y with λ∘y = v."""
        l0, l1 = self.middle[:, 0], self.middle[:, 1:]
        head = (l0 * v[:, 0] - dot(l1, v[:, 1:])) / self.middle_determinant
        return join(head, (v[:, 1:] - head[:, None] * l1) / l0[:, None])
