"""Quadrature on the reference simplex, whose vertices are 0 and the unit vectors.

Every tabled rule is positive, and unchanged by any permutation of the vertices: so no integral
depends on how a mesh is numbered. Weights add up to 1, which makes a rule give the mean.
"""

from dataclasses import dataclass
from functools import cache
from itertools import permutations

import numpy as np

from vpcore.arrays import Floats

_ROOT = 15**0.5

# (dim, degree) -> orbits. An orbit is a weight and all but the last barycentric coordinates of
# a point; every permutation of that point belongs to the rule.
_ORBITS: dict[tuple[int, int], list[tuple[float, tuple[float, ...]]]] = {
    (1, 7): [
        ((18 + sign * 30**0.5) / 72, (0.5 - 0.5 * (3 / 7 - sign * 2 / 7 * 1.2**0.5) ** 0.5,))
        for sign in (1, -1)
    ],
    (2, 2): [(1 / 3, (1 / 6,) * 2)],
    (2, 4): [
        (0.22338158967801147, (0.44594849091596489,) * 2),
        (0.10995174365532187, (0.09157621350977074,) * 2),
    ],
    (2, 5): [
        (9 / 40, (1 / 3,) * 2),
        *(((155 + root) / 1200, ((6 + root) / 21,) * 2) for root in (_ROOT, -_ROOT)),
    ],
    (3, 2): [(1 / 4, ((5 - 5**0.5) / 20,) * 3)],
    (3, 5): [
        (0.11268792571801585, (0.31088591926330061,) * 3),
        (0.07349304311636195, (0.09273525031089123,) * 3),
        (0.04254602077708147, (0.04550370412564965,) * 2 + (0.45449629587435035,)),
    ],
}


@dataclass(frozen=True, eq=False)
class Rule:
    """The mean of f over a simplex is about sum(weights * f(points))."""

    points: Floats  # (n, d)
    weights: Floats  # (n,)


@cache
def rule(dim: int, degree: int) -> Rule:
    """The smallest rule here that is exact for polynomials of `degree`, which is 5 at most."""
    exact = min(p for d, p in _ORBITS if d == dim and p >= degree)
    nodes = {}
    for weight, leading in _ORBITS[dim, exact]:
        for point in permutations((*leading, 1 - sum(leading))):
            nodes[tuple(np.round(point, 10))] = (weight, point[1:])
    weights, points = zip(*nodes.values(), strict=True)
    return Rule(np.array(points), np.array(weights))


def data_rule(dim: int) -> Rule:
    """The rule for data that need not be polynomial: body forces and boundary values."""
    return rule(dim, 5)


@cache
def gauss_rule(dim: int, degree: int) -> Rule:
    """An exact rule for any degree: Gauss points on the collapsed cube. It has no symmetry."""
    nodes, weights = np.polynomial.legendre.leggauss((degree + dim + 1) // 2)
    index = np.indices((len(nodes),) * dim).reshape(dim, -1).T
    cube = (nodes[index] + 1) / 2
    room = np.cumprod(np.column_stack([np.ones(len(cube)), 1 - cube[:, :-1]]), axis=1)
    products = (weights[index] * room).prod(axis=1)
    return Rule(cube * room, products / products.sum())
