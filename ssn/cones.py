"""The second-order cone x0 ≥ |x1|, at many points at once. Arrays are (points, 1 + m).

The determinant of x is x0² - |x1|², and the Jordan product is x∘y = (x·y, x0 y1 + y0 x1).
"""

import numpy as np

from assembly.terms.linearised import Linearised
from assembly.terms.sites import Site
from vpcore.arrays import Floats
from vpcore.jit import helper, kernel


class Cones:
    """A threshold term at an iterate: x = (t, θ) and z = (τs, -q), both inside the cone.

    A step keeps δz = aim - W⁻² δx, with Nesterov and Todd's scaling W, for which W⁻¹ x = W z = λ.
    As τs does not change, δt can be eliminated, which leaves q as a linear function of δθ.
    """

    def __init__(
        self, site: Site, bound: Floats, rate: Floats, tau: Floats, stress: Floats
    ) -> None:
        self.site, count = site, len(rate)
        self._x, self._z = np.column_stack([bound, rate]), np.column_stack([tau, -stress])
        self._w, self._beta = np.empty_like(self._x), np.empty(count)  # W: its direction and size
        self._middle, self._determinant = np.empty_like(self._x), np.empty(count)  # λ
        _scaling(self._x, self._z, self._w, self._beta, self._middle, self._determinant)
        self._tail, viscosity = np.ascontiguousarray(self._w[:, 1:]), self._beta**-2
        self._tangent = (viscosity, -2 * viscosity / (2 * self._w[:, 0] ** 2 - 1))
        self._aim = -self._z  # the predictor's, which is no gap at all
        self._dx, self._dz = np.empty_like(self._x), np.empty_like(self._x)

    def linearised(self) -> Linearised:
        """q along a step towards the present aim."""
        stress = np.empty_like(self._tail)
        _stress(self._w, self._z, self._aim, stress)
        return Linearised(self.site, stress, *self._tangent, self._tail, self._tail)

    def follow(self, rate_change: Floats, stress: Floats) -> tuple[Floats, Floats]:
        """Take up a step that ends at the given q.

        Return δt, and at each point 1/α for the α at which the step leaves a cone, if positive.
        """
        crowding = np.empty(len(stress))
        arguments = (self._w, self._beta, self._x, self._z, self._aim, rate_change, stress)
        _follow(*arguments, self._dx, self._dz, crowding)
        return self._dx[:, 0].copy(), crowding

    def gaps_after(self, alpha: float) -> Floats:
        """x·z at each point, after going `alpha` along that step."""
        return np.einsum("pi,pi->p", self._x + alpha * self._dx, self._z + alpha * self._dz)

    def correct(self, weight: float, gaps: Floats) -> None:
        """Aim at these gaps, with the last step's second-order term times `weight`.

        The aim is W⁻¹ y - z, for the y with λ∘y = (gap, 0) - weight (W⁻¹ δx)∘(W δz).
        """
        scaling = (self._w, self._beta, self._middle, self._determinant)
        work = np.empty((3, self._x.shape[1]))
        _corrector(*scaling, self._dx, self._dz, weight, gaps, work, self._aim)
        self._aim -= self._z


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


@helper
def _crowding(x: Floats, step: Floats, p: int) -> float:
    det = _determinant(x, p)
    half = (x[p, 0] * step[p, 0] - _tails(x, p, step, p)) / det
    squared = (step[p, 0] ** 2 - _tails(step, p, step, p)) / det
    return np.sqrt(max(half**2 - squared, 0.0)) - half


@kernel
def _stress(w: Floats, z: Floats, aim: Floats, out: Floats) -> None:
    for p in range(len(w)):
        along = 2 * w[p, 0] * aim[p, 0] / (2 * w[p, 0] ** 2 - 1)
        for i in range(1, w.shape[1]):
            out[p, i - 1] = -z[p, i] - aim[p, i] - along * w[p, i]


@kernel
def _follow(
    w: Floats,
    beta: Floats,
    x: Floats,
    z: Floats,
    aim: Floats,
    rate_change: Floats,
    stress: Floats,
    dx: Floats,
    dz: Floats,
    crowding: Floats,
) -> None:
    for p in range(len(w)):
        for i in range(1, w.shape[1]):
            dx[p, i], dz[p, i] = rate_change[p, i - 1], -stress[p, i - 1] - z[p, i]
        head = beta[p] ** 2 * aim[p, 0] + 2 * w[p, 0] * _tails(w, p, dx, p)
        dx[p, 0], dz[p, 0] = head / (2 * w[p, 0] ** 2 - 1), 0.0
        crowding[p] = max(_crowding(x, dx, p), _crowding(z, dz, p))


@kernel
def _scaling(x: Floats, z: Floats, w: Floats, beta: Floats, middle: Floats, det: Floats) -> None:
    for p in range(len(x)):
        a, b = np.sqrt(_determinant(x, p)), np.sqrt(_determinant(z, p))
        x0, z0, size = x[p, 0] / a, z[p, 0] / b, np.sqrt(a * b)
        g = np.sqrt((1 + x0 * z0 + _tails(x, p, z, p) / (a * b)) / 2)
        w[p, 0], beta[p] = (x0 + z0) / (2 * g), np.sqrt(a / b)
        middle[p, 0], det[p] = size * g, a * b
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
