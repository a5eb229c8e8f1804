"""Structured meshes of a rectangle and a box."""

import math
from collections.abc import Callable, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshing.mesh import Mesh, check_size
from vpcore import checks
from vpcore.arrays import Floats, Ints

Grading = float | Callable[[Floats], ArrayLike]


def rectangle(
    nx: int,
    ny: int,
    size: Sequence[float] = (1, 1),
    origin: Sequence[float] = (0, 0),
    grading: Sequence[Grading] = (1, 1),
) -> Mesh:
    """A rectangle of nx by ny squares, each crossed into four triangles.

    The boundaries are `left`, `right`, `bottom` and `top`.

    Args:
        nx: squares along x.
        ny: squares along y.
        size: width and height.
        origin: the lowest corner.
        grading: for each axis, the last cell's width over the first one's, or a rising
            function that maps evenly spaced points of [0, 1] to the grid lines.
    """
    points, index = _grid((nx, ny), size, origin, grading, cells_per_block=4)
    ring = [v.ravel() for v in (index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:])]
    centres = len(points) + np.arange(len(ring[0]))
    cells = np.stack([np.column_stack([ring[i - 1], ring[i], centres]) for i in range(4)], axis=1)
    points = np.concatenate([points, (points[ring[0]] + points[ring[2]]) / 2])
    return Mesh(points, cells.reshape(-1, 3), _sides(index, "left right bottom top"))


def box(
    nx: int,
    ny: int,
    nz: int,
    size: Sequence[float] = (1, 1, 1),
    origin: Sequence[float] = (0, 0, 0),
    grading: Sequence[Grading] = (1, 1, 1),
) -> Mesh:
    """A box of nx by ny by nz cubes, each cut into six tetrahedra around its rising diagonal.

    The boundaries are `left` and `right` (x), `front` and `back` (y), `bottom` and `top` (z).
    The arguments are those of `rectangle`, with three entries.
    """
    points, index = _grid((nx, ny, nz), size, origin, grading, cells_per_block=6)
    return Mesh(points, _staircases(index), _sides(index, "left right front back bottom top"))


def _grid(
    counts: Sequence[int],
    size: Sequence[float],
    origin: Sequence[float],
    grading: Sequence[Grading],
    cells_per_block: int,
) -> tuple[Floats, Ints]:
    """The grid's points, and their indices laid out as the grid."""
    dim = len(counts)
    counts = [checks.count(f"n{axis}", n) for axis, n in zip("xyz", counts, strict=False)]
    check_size(cells_per_block * math.prod(counts))
    widths = [checks.number("size", width) for width in checks.vector("size", size, dim).tolist()]
    if not isinstance(grading, Sequence | np.ndarray) or len(grading) != dim:
        raise ValueError(f"grading must have {dim} entries, got {checks.brief(grading)}")
    axes = zip(counts, widths, checks.vector("origin", origin, dim), grading, strict=True)
    lines = [low + width * _spacing(n, rule) for n, width, low, rule in axes]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    return points.reshape(-1, dim), np.arange(points.size // dim).reshape(points.shape[:-1])


def _spacing(n: int, grading: Grading) -> Floats:
    """n + 1 rising numbers from 0 to 1."""
    if callable(grading):
        lines = checks.real_array("grading", grading(np.linspace(0, 1, n + 1)))
    else:
        widths = checks.number("grading", grading) ** np.linspace(0, 1, n)
        lines = np.concatenate([[0], np.cumsum(widths)])
    if lines.shape != (n + 1,) or not (np.isfinite(lines).all() and (np.diff(lines) > 0).all()):
        raise ValueError("grading must give grid lines that rise strictly")
    return (lines - lines[0]) / (lines[-1] - lines[0])


def _staircases(index: Ints) -> Ints:
    """Cut each block of a grid into simplices: one for each order of stepping along the axes."""
    lowest = index[(slice(-1),) * index.ndim].ravel()
    strides = [index.take(1, axis).flat[0] - index.flat[0] for axis in range(index.ndim)]
    paths = np.cumsum([(0, *order) for order in permutations(strides)], axis=1)
    return (lowest[:, None, None] + paths).reshape(-1, index.ndim + 1)


def _sides(index: Ints, names: str) -> dict[str, Ints]:
    faces: list[Any] = [index.take(end, axis) for axis in range(index.ndim) for end in (0, -1)]
    return dict(zip(names.split(), map(_staircases, faces), strict=True))
