"""Array types, and operations on tables of indices."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from vpcore.jit import kernel

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
_LEAST_ROWS = 4000  # from here on a kernel, thrice as fast as einsum, is worth its compiling
# No mesh line follows this direction, so it breaks ties by geometry rather than by numbering.
OBLIQUE = np.array([1.0, 0.7548776662466927, 0.5698402909980532])


def unique_rows(rows: Ints) -> tuple[Ints, Ints]:
    """The distinct rows in lexicographic order, and where each given row stands among them."""
    base = int(rows.max(initial=0)) + 1
    if base ** rows.shape[1] >= 2**63:
        distinct, inverse = np.unique(rows, axis=0, return_inverse=True)
        return distinct, inverse.ravel()
    keys = rows.astype(np.int64) @ base ** np.arange(rows.shape[1], dtype=np.int64)[::-1]
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], inverse


def find_rows(table: Ints, rows: Ints) -> Ints:
    """The index in `table` of each of `rows`, or -1."""
    nearby = np.flatnonzero(np.isin(table[:, 0], rows[:, 0]))
    distinct, inverse = unique_rows(np.concatenate([table[nearby], rows]))
    index = np.full(len(distinct), -1)
    index[inverse[: len(nearby)]] = nearby
    return index[inverse[len(nearby) :]]


def components(pairs: Ints, count: int) -> Ints:
    """(count,) a number for each item, which the items that `pairs` (n, 2) connect share."""
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    return connected_components(graph, directed=False)[1].astype(np.int64)


def sum_at(index: Ints, values: Floats, count: int) -> Floats:
    """Add up `values` (index.shape + tail) by `index`, into an array (count, *tail)."""
    columns = values.reshape(index.size, int(np.prod(values.shape[index.ndim :]))).T
    sums = [np.bincount(index.ravel(), column, count) for column in columns]
    return np.stack(sums, axis=-1, dtype=float).reshape(count, *values.shape[index.ndim :])


def shrunk(values: Floats) -> Floats:
    """The same values, read-only, and stored just once along each axis on which they repeat."""
    kept = values
    for axis in range(values.ndim):
        if kept.size and (kept == (first := kept.take([0], axis))).all():
            kept = first
    return values if kept is values else np.broadcast_to(kept, values.shape)


def dot(a: Floats, b: Floats) -> Floats:
    """Inner products along the last axis."""
    if a.ndim == 2 and a.shape == b.shape and len(a) >= _LEAST_ROWS and a.dtype == b.dtype == float:
        _row_dots(np.ascontiguousarray(a), np.ascontiguousarray(b), out := np.empty(len(a)))
        return out
    return np.einsum("...i,...i->...", a, b)


@kernel
def _row_dots(a: Floats, b: Floats, out: Floats) -> None:
    for row in range(len(a)):
        total = 0.0
        for i in range(a.shape[1]):
            total += a[row, i] * b[row, i]
        out[row] = total


def length(a: Floats) -> Floats:
    """Euclidean lengths along the last axis."""
    return np.sqrt(dot(a, a))


def z_order(points: Floats) -> Ints:
    """A permutation that walks the points along a Morton curve, so neighbours stay close."""
    offsets = points - points.min(axis=0, initial=np.inf)
    grid = (offsets / (offsets.max(initial=0) or 1.0) * (2**21 - 1)).astype(np.int64)
    dim = points.shape[1]
    spread = sum(((np.arange(128) >> bit) & 1) << (dim * bit) for bit in range(7))
    keys = np.zeros(len(points), np.int64)
    for axis in range(dim):
        for shift in (0, 7, 14):
            keys |= np.take(spread, (grid[:, axis] >> shift) & 127) << (dim * shift + axis)
    return np.argsort(keys, kind="stable")


def deviator(tensors: Floats) -> Floats:
    """Tensors (..., d, d) less their isotropic part."""
    dim = tensors.shape[-1]
    return tensors - np.einsum("...ii->...", tensors)[..., None, None] * np.eye(dim) / dim
