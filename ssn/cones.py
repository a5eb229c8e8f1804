"""The second-order cone x0 ≥ |x1|, at many points at once. Arrays are (points, 1 + m).

The determinant of x is x0² - |x1|², and the Jordan product is x∘y = (x·y, x0 y1 + y0 x1).
"""

from dataclasses import dataclass

import numpy as np

from vpcore.arrays import Floats
from vpcore.jit import helper, kernel


def join(head: Floats, tail: Floats) -> Floats:
    """The points (x0, x1) from their two parts."""
    out = np.empty((len(tail), 1 + tail.shape[1]))
    out[:, 0], out[:, 1:] = head, tail
    return out


def crowding(x: Floats, step: Floats) -> Floats:
    """At each point, 1/α for the α at which x + α step leaves the cone; 0 or less if none does."""
    out = np.empty(len(x))
    _crowding(x, step, out)
    return out


@dataclass(frozen=True, eq=False)
class Scaling:
    """Nesterov and Todd's scaling W, for which W⁻¹ x = W z = λ."""

    w: Floats  # the scaling point, of determinant 1
    beta: Floats  # (points,)
    middle: Floats  # λ
    middle_determinant: Floats

    @classmethod
    def of(cls, x: Floats, z: Floats) -> "Scaling":
        """The scaling for a primal and a dual point inside the cone."""
        parts = (np.empty_like(x), np.empty(len(x)), np.empty_like(x), np.empty(len(x)))
        _scaling(x, z, *parts)
        return cls(*parts)

    def corrector(self, dx: Floats, dz: Floats, weight: float, gaps: Floats) -> Floats:
        """W⁻¹ y, for the y with λ∘y = (gap, 0) - weight (W⁻¹ dx)∘(W dz)."""
        out, work = np.empty_like(dx), np.empty((3, dx.shape[1]))
        _corrector(
            self.w, self.beta, self.middle, self.middle_determinant, dx, dz, weight, gaps, work, out
        )
        return out


@helper
def _tails(x: Floats, p: int, y: Floats, q: int) -> float:
    """The inner product of the tails of the rows x[p] and y[q]."""
    total = 0.0
    for i in range(1, x.shape[1]):
        total += x[p, i] * y[q, i]
    return total


@helper
def _determinant(x: Floats, p: int) -> float:
    size = np.sqrt(_tails(x, p, x, p))
    return (x[p, 0] - size) * (x[p, 0] + size)


@helper
def _scale(
    w: Floats, p: int, beta: float, sign: float, v: Floats, q: int, out: Floats, r: int
) -> None:
    """Set out[r] to W v[q] for the sign 1, or to W⁻¹ v[q] for -1."""
    along, factor = sign * _tails(w, p, v, q), beta if sign > 0 else 1 / beta
    out[r, 0] = factor * (w[p, 0] * v[q, 0] + along)
    share = sign * (v[q, 0] + along / (1 + w[p, 0]))
    for i in range(1, w.shape[1]):
        out[r, i] = factor * (v[q, i] + share * w[p, i])


@kernel
def _crowding(x: Floats, step: Floats, out: Floats) -> None:
    for p in range(len(x)):
        det = _determinant(x, p)
        half = (x[p, 0] * step[p, 0] - _tails(x, p, step, p)) / det
        out[p] = np.sqrt(max(half**2 - _determinant(step, p) / det, 0.0)) - half


@kernel
def _scaling(x: Floats, z: Floats, w: Floats, beta: Floats, middle: Floats, det: Floats) -> None:
    for p in range(len(x)):
        a, b = np.sqrt(_determinant(x, p)), np.sqrt(_determinant(z, p))
        x0, z0, size = x[p, 0] / a, z[p, 0] / b, np.sqrt(a * b)
        g = np.sqrt((1 + x0 * z0 + _tails(x, p, z, p) / (a * b)) / 2)
        w[p, 0], middle[p, 0], beta[p], det[p] = (
            (x0 + z0) / (2 * g),
            size * g,
            np.sqrt(a / b),
            a * b,
        )
        for i in range(1, x.shape[1]):
            x1, z1 = x[p, i] / a, z[p, i] / b
            w[p, i] = (x1 - z1) / (2 * g)
            middle[p, i] = size * ((g + z0) * x1 + (g + x0) * z1) / (x0 + z0 + 2 * g)


@kernel
def _corrector(
    w: Floats,
    beta: Floats,
    middle: Floats,
    det: Floats,
    dx: Floats,
    dz: Floats,
    weight: float,
    gaps: Floats,
    work: Floats,
    out: Floats,
) -> None:
    for p in range(len(w)):
        _scale(w, p, beta[p], -1.0, dx, p, work, 0)
        _scale(w, p, beta[p], 1.0, dz, p, work, 1)
        head = gaps[p] - weight * (work[0, 0] * work[1, 0] + _tails(work, 0, work, 1))
        for i in range(1, w.shape[1]):
            work[2, i] = -weight * (work[0, 0] * work[1, i] + work[1, 0] * work[0, i])
        work[2, 0] = (middle[p, 0] * head - _tails(middle, p, work, 2)) / det[p]
        for i in range(1, w.shape[1]):
            work[2, i] = (work[2, i] - work[2, 0] * middle[p, i]) / middle[p, 0]
        _scale(w, p, beta[p], -1.0, work, 2, out, p)
