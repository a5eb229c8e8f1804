"""A multifrontal Cholesky factorisation, for 3D meshes on machines without PARDISO.

SuperLU orders by minimum degree, ignores symmetry and uses one thread, so in 3D it is many times
slower. Here nested dissection of the mesh groups the unknowns into fronts, and LAPACK factorises
each front as a dense matrix (J. W. H. Liu, SIAM Review 34, 1992).
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse import bsr_array, csr_array

from meshing import Mesh
from meshing.dissection import dissect
from ssn.linear.superlu import SuperLU
from ssn.linear.tied import block_rows
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.jit import kernel, record

_LEAF = 24  # cells in the smallest fronts: fewer would cost more in calls than they save in fill


def facet_spans(mesh: Mesh, facets: Ints) -> Ints:
    """(facets, 2): in the order of dissection, the shortest run of cells around each facet."""
    pairs = mesh.topology.facet_cells[facets]
    centres = mesh.points[mesh.cells.T].mean(axis=0)
    return np.column_stack(dissect(centres, np.where(pairs < 0, pairs[:, :1], pairs), _LEAF))


@record
class _Factor(NamedTuple):
    """Front k eliminates the unknowns starts[k]:starts[k + 1], and meets those of its border."""

    starts: Ints
    border_starts: Ints
    borders: Ints
    offsets: Ints  # where each front's rows of U begin in `values`
    values: Floats  # for each front: (own, own) and then (own, border), by rows


@dataclass(frozen=True, eq=False)
class _Front:
    sources: Ints  # its entries among the matrix's values
    targets: Ints  # their places among its own `values`
    children: list[tuple[int, Ints]]  # each with the places of its border in this front


class Frontal:
    """Factorises K = Uᵀ U, for the upper part of a matrix whose block rows have these `spans`."""

    def __init__(self, spans: Ints) -> None:
        self._spans, self._fronts = spans, list[_Front]()
        self._indefinite: SuperLU | None = None

    def factorise(self, matrix: bsr_array | csr_array) -> None:
        """Factorise. The matrix must keep its pattern from call to call."""
        if not self._fronts:
            self._analyse(matrix)
        if self._indefinite is None and not self._eliminate(matrix.data.ravel()):
            self._indefinite = SuperLU()  # without the projection, a pivot can be negative
        if self._indefinite is not None:
            self._indefinite.factorise(matrix)

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factorisation."""
        if self._indefinite is not None:
            return self._indefinite.solve(rhs)
        x, (halves, top) = rhs[self._order], self._stages
        copies = [
            x,
            *(np.where(np.arange(len(x)) < self._u.starts[top[0]], x, 0) for _ in halves[1:]),
        ]
        threads.run(_forward, list(zip(halves, copies, strict=True)), self._u)
        for fronts, copy in zip(halves[1:], copies[1:], strict=True):
            own = slice(self._u.starts[fronts[0]], self._u.starts[fronts[-1] + 1])
            x[own] = copy[own]
            x[self._u.starts[top[0]] :] += copy[self._u.starts[top[0]] :]
        _forward((top, x), self._u)
        _backward(top, self._u, x)
        threads.run(_backward, halves, self._u, x)
        return x[self._place]

    def _analyse(self, matrix: bsr_array | csr_array) -> None:
        """Order the unknowns, and find each front's border and where its entries come from."""
        block = matrix.shape[0] // len(self._spans)
        order = np.lexsort((-self._spans[:, 0], self._spans[:, 1]))
        starts = np.flatnonzero(np.diff(self._spans[order], axis=0, prepend=-1).any(axis=1))
        starts, inside = np.append(starts, len(order)), np.arange(block)
        self._order = (order[:, None] * block + inside).ravel()
        self._place, place = np.argsort(self._order), np.argsort(order)
        rows, columns = place[block_rows(matrix)], place[matrix.indices]
        first, last = np.minimum(rows, columns), np.maximum(rows, columns)
        entries = np.argsort(first, kind="stable")
        bounds, borders = np.searchsorted(first[entries], starts), list[Ints]()
        children: list[list[int]] = [[] for _ in starts]
        for k, (start, end) in enumerate(pairwise(starts)):
            own = entries[bounds[k] : bounds[k + 1]]
            met = np.unique(np.concatenate([last[own], *(borders[c] for c in children[k])]))
            borders.append(met[met >= end])
            if len(borders[k]):
                children[np.searchsorted(starts, borders[k][0], "right") - 1].append(k)
            members = np.append(np.arange(start, end), borders[k])

            def spread(blocks: Ints, members: Ints = members) -> Ints:
                return (np.searchsorted(members, blocks)[:, None] * block + inside).astype(np.int32)

            i, j = np.broadcast_arrays(spread(rows[own])[:, :, None], spread(columns[own])[:, None])
            i, j, m = np.minimum(i, j), np.maximum(i, j), (end - start) * block
            targets = np.where(j < m, i * m + j, m * m + i * (block * len(borders[k])) + j - m)
            sources = own[:, None] * block**2 + np.arange(block**2)
            places = [(c, spread(borders[c]).ravel()) for c in children[k]]
            self._fronts.append(_Front(sources.ravel(), targets.ravel(), places))
        self._allocate(starts * block, [(b[:, None] * block + inside).ravel() for b in borders])

    def _allocate(self, starts: Ints, borders: list[Ints]) -> None:
        own, sizes = np.diff(starts), np.array([len(border) for border in borders])
        offsets = np.append(0, np.cumsum(own * (own + sizes)))
        every = np.concatenate(borders).astype(np.uint32)
        self._u = _Factor(
            starts, np.append(0, np.cumsum(sizes)), every, offsets, np.empty(offsets[-1])
        )
        # The two halves of the mesh meet only in the last front, so they can be solved at once.
        top = len(own) - 1
        reach = np.maximum.accumulate([b[b < starts[top]].max(initial=0) for b in borders])
        cuts = 1 + np.flatnonzero(reach[: max(top - 1, 0)] < starts[1:top])
        halves = [np.arange(top)]
        if len(cuts) and threads.thread_count() > 1:
            halves = np.split(halves[0], [cuts[np.abs(2 * offsets[cuts] - offsets[top]).argmin()]])
        self._stages = (halves, np.array([top]))

    def _eliminate(self, given: Floats) -> bool:
        """Factorise front by front, and return whether the matrix was positive definite."""
        u, updates = self._u, dict[int, Floats]()
        for k, front in enumerate(self._fronts):
            m, n = np.diff(u.starts[k : k + 2])[0], np.diff(u.border_starts[k : k + 2])[0]
            values, update = u.values[u.offsets[k] : u.offsets[k + 1]], np.zeros((n, n))
            values[:] = 0
            values[front.targets] = given[front.sources]
            pivots, beside = values[: m * m].reshape(m, m), values[m * m :].reshape(m, n)
            for child, places in front.children:
                _extend_add(updates.pop(child), places, pivots, beside, update)
            # LAPACK sees each array transposed, and works in place on that.
            if lapack.dpotrf(pivots.T, lower=1, clean=0, overwrite_a=1)[1]:
                return False
            if n:
                blas.dtrsm(1.0, pivots.T, beside.T, side=1, lower=1, trans_a=1, overwrite_b=1)
                blas.dsyrk(-1.0, beside.T, 1.0, update.T, lower=1, overwrite_c=1)
                updates[k] = update
        return True


@kernel
def _extend_add(
    child: Floats, places: Ints, pivots: Floats, beside: Floats, update: Floats
) -> None:
    """Add the upper part of a child's update to the three parts of its parent's front."""
    m, own = len(pivots), np.searchsorted(places, len(pivots))
    for a in range(len(places)):
        row = beside[places[a]] if a < own else update[places[a] - m]
        for b in range(a, own):
            pivots[places[a], places[b]] += child[a, b]
        for b in range(np.uint64(a if a > own else own), np.uint64(len(places))):
            row[np.uint32(places[b] - m)] += child[a, b]


@kernel
def _forward(job: tuple[Ints, Floats], u: _Factor) -> None:
    """Solve with Uᵀ in place, for some fronts."""
    fronts, x = job
    for k in fronts:
        own, border = (
            x[u.starts[k] : u.starts[k + 1]],
            u.borders[u.border_starts[k] : u.border_starts[k + 1]],
        )
        m, n, at, passed = len(own), len(border), u.offsets[k], np.zeros(len(border))
        for i in range(m):
            value = own[i] = own[i] / u.values[at + i * m + i]
            row, rest = u.values[at + i * m + i + 1 : at + i * m + m], own[i + 1 :]
            for j in range(len(row)):
                rest[j] -= value * row[j]
            row = u.values[at + m * m + i * n : at + m * m + i * n + n]
            for j in range(n):
                passed[j] += value * row[j]
        for j in range(n):
            x[border[j]] -= passed[j]


@kernel
def _backward(fronts: Ints, u: _Factor, x: Floats) -> None:
    """Solve with U in place, for some fronts from the last to the first."""
    for k in fronts[::-1]:
        own, known = (
            x[u.starts[k] : u.starts[k + 1]],
            x[u.borders[u.border_starts[k] : u.border_starts[k + 1]]],
        )
        m, n, at = len(own), len(known), u.offsets[k]
        for i in range(m - 1, -1, -1):
            total, row = 0.0, u.values[at + m * m + i * n : at + m * m + i * n + n]
            for j in range(n):
                total += row[j] * known[j]
            row, rest = u.values[at + i * m + i + 1 : at + i * m + m], own[i + 1 :]
            for j in range(len(row)):
                total += row[j] * rest[j]
            own[i] = (own[i] - total) / u.values[at + i * m + i]
