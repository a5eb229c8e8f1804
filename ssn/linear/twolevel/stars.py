"""Exact solves on the facets around an edge, where the viscosity has a large contrast.

Beside a rigid zone, the cheap motions are those that strain none of its quadrature points. They
need several facets to move together, so a sweep facet by facet cannot find them, and neither can
the coarse space. The facets around one edge, its star, can.
"""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.sparse import bsr_array, csr_array

from meshing import Mesh
from ssn.linear.upper import compact
from vpcore import threads
from vpcore.arrays import Bools, Floats, Ints, unique_rows
from vpcore.blocks import fetch, subtract
from vpcore.jit import helper, inlined, kernel
from vpcore.records import KernelRecord
from vpcore.simd import Count, load, madd, store, zeros

# A contrast is a star's stiffest tangent over its softest.
_LEAST_CONTRAST = 30.0  # of a star that is solved
_LEAST_PEAK_CONTRAST = 1e3  # unless some star has this much, the plain sweeps are cheaper
_LEAST_PIVOT = 1e-13  # over the diagonal entry
_FILL = np.iinfo(np.int32).max  # the source of a block that only the factor has


@dataclass(frozen=True, eq=False)
class _Stars(KernelRecord):
    block: Count
    starts: Ints  # the `neighbours` of the matrix
    columns: Ints
    sources: Ints
    blocks: Floats
    member_starts: Ints  # the block rows of each star
    members: Ints
    link_starts: Ints  # for each of those, the blocks in its row of the star's Cholesky factor U
    links: Ints  # their columns, counted within the star
    link_sources: Ints
    largest: int  # the most members of any star
    # The chosen stars' blocks of U, with -U⁻ᵀ on the diagonal. Rounding a factor costs only the
    # root of the condition number, so single precision is enough here.
    factors: Floats
    offsets: Ints  # where each star's blocks begin


class Stars:
    """Sweeps over the stars of a 3D mesh, for a matrix of upper blocks whose rows are `facets`.

    `around` holds its `neighbours`.
    """

    def __init__(self, mesh: Mesh, facets: Ints, matrix: bsr_array, around: csr_array) -> None:
        ends = mesh.facets[facets][:, list(combinations(range(3), 2))]
        edges = unique_rows(ends.reshape(-1, 2))[1]
        stars = csr_array((np.ones(len(edges), bool), (edges, np.arange(len(edges)) // 3)))
        stars = compact(stars[np.argsort(stars.indices[stars.indptr[:-1]], kind="stable")])
        self._cells = mesh.topology.facet_cells[facets]
        self._cells = np.where(self._cells < 0, self._cells[:, :1], self._cells)
        self._cells = np.ascontiguousarray(self._cells.T, np.int32)
        self._stages: list[list[Ints]] = []

        counts, block = np.diff(stars.indptr), matrix.blocksize[0]
        pattern = (around.indptr, around.indices, around.data)
        links = np.zeros((stars.nnz, counts.max()), np.int32)
        _find_links(*pattern, stars.indptr, stars.indices, links)
        links = csr_array(links)
        self._sizes = np.diff(links.indptr[stars.indptr])
        arrays = (stars.indptr, stars.indices, links.indptr, links.indices, links.data)
        unset = (np.empty((0, block, block), np.float32), np.empty(0, int))
        self._data = _Stars(Count(block), *pattern, matrix.data, *arrays, links.shape[1], *unset)

    def update(self, softest: Floats, stiffest: Floats) -> None:
        """Choose the stars by the cells' extreme tangents, and factorise them."""
        s, self._stages = self._data, []
        firsts = s.member_starts[:-1]
        high = np.maximum.reduceat(stiffest[self._cells].max(axis=0)[s.members], firsts)
        low = np.minimum.reduceat(softest[self._cells].min(axis=0)[s.members], firsts)
        if not (high > _LEAST_PEAK_CONTRAST * low).any():
            return
        offsets = np.append(0, np.cumsum(np.where(high > _LEAST_CONTRAST * low, self._sizes, 0)))
        if offsets[-1] > len(s.factors):  # with room to grow, which costs nothing until it is used
            s = replace(s, factors=np.empty((2 * offsets[-1], *s.factors.shape[1:]), np.float32))
        self._data, chosen = replace(s, offsets=offsets), np.flatnonzero(np.diff(offsets))
        threads.run(_factorise, threads.shares(chosen), self._data)
        # Threads share the stars evenly. Those that reach another thread's rows wait for a turn.
        while len(chosen):
            shares, claims = threads.shares(chosen), np.full(len(s.starts), -1)
            waiting = np.zeros(len(self._sizes), bool)
            for owner, share in enumerate(shares):
                _claim(share, self._data, owner, claims, waiting)
            self._stages.append([share[~waiting[share]] for share in shares])
            chosen = np.flatnonzero(waiting)

    def forward(self, x: Floats, residual: Floats) -> None:
        """Improve x star by star, and keep its residual up to date."""
        for jobs in self._stages:
            threads.run(_forward, jobs, self._data, x, residual)

    def backward(self, rhs: Floats, x: Floats) -> None:
        """Improve x star by star, in the reverse order."""
        for jobs in self._stages[::-1]:
            threads.run(_backward, jobs, self._data, rhs, x)


@kernel
def _find_links(
    starts: Ints, columns: Ints, sources: Ints, member_starts: Ints, members: Ints, links: Ints
) -> None:
    """links[member, g]: the source of its block with the star's later member g, or 0 for none."""
    for star in range(len(member_starts) - 1):
        first, count = member_starts[star], member_starts[star + 1] - member_starts[star]
        for f in range(count):
            for e in range(starts[members[first + f]], starts[members[first + f] + 1]):
                for g in range(f, count):
                    if columns[e] == members[first + g]:
                        links[first + f, g] = sources[e]
            for g in range(f + 1, count):
                for h in range(g + 1, count):
                    if links[first + f, g] and links[first + f, h]:
                        links[first + g, h] = _FILL


@kernel
def _claim(chosen: Ints, s: _Stars, owner: int, claims: Ints, waiting: Bools) -> None:
    """Claim the rows that the stars reach. A star waits if one of them is another owner's."""
    for star in chosen:
        for member in range(s.member_starts[star], s.member_starts[star + 1]):
            for e in range(s.starts[s.members[member]], s.starts[s.members[member] + 1]):
                if claims[s.columns[e]] < 0:
                    claims[s.columns[e]] = owner
                waiting[star] |= claims[s.columns[e]] != owner


@helper
def _eliminate_row(s: _Stars, member: int, f: int, least: Floats, dense: Floats) -> None:
    """Turn block row f of a star into that of U, with -U⁻ᵀ in the last column, and update the rest.

    A pivot that rounding has spoilt is raised to `least`.
    """
    n, b, first, end = s.block, len(s.block), s.link_starts[member], s.link_starts[member + 1]
    for i in range(b):
        store(dense, (f, s.largest, i, 0), zeros(n))
        dense[f, s.largest, i, i], reciprocal = -1.0, 1.0
        for link in range(first, end + 1):
            g = s.links[link] if link < end else s.largest
            row = load(dense, (f, g, i, 0), n)
            for p in range(i):
                row = madd(row, -dense[f, f, p, i], load(dense, (f, g, p, 0), n))
            if link == first:
                store(dense, (f, f, i, 0), row)
                reciprocal = 1 / np.sqrt(max(dense[f, f, i, i], least[f, i]))
            store(dense, (f, g, i, 0), madd(zeros(n), reciprocal, row))
    for link in range(first + 1, end):
        for other in range(link, end):
            g, h = s.links[link], s.links[other]
            for i in range(b):
                total = zeros(n)
                for p in range(b):
                    total = madd(total, dense[f, g, p, i], load(dense, (f, h, p, 0), n))
                store(dense, (g, h, i, 0), madd(load(dense, (g, h, i, 0), n), -1.0, total))


@kernel
def _factorise(chosen: Ints, s: _Stars) -> None:
    n, b = s.block, len(s.block)
    dense, least = np.empty((s.largest, s.largest + 1, b, b)), np.empty((s.largest, b))
    for star in chosen:
        first, count = s.member_starts[star], s.member_starts[star + 1] - s.member_starts[star]
        for f in range(count):
            for link in range(s.link_starts[first + f], s.link_starts[first + f + 1]):
                g, source = s.links[link], s.link_sources[link]  # members ascend, so it is upper
                for i in range(b):
                    row = zeros(n) if source == _FILL else load(s.blocks, (source - 1, i, 0), n)
                    store(dense, (f, g, i, 0), row)
            for i in range(b):
                least[f, i] = _LEAST_PIVOT * dense[f, f, i, i]
        shift = s.offsets[star] - s.link_starts[first]
        for f in range(count):
            _eliminate_row(s, first + f, f, least, dense)
            for link in range(s.link_starts[first + f], s.link_starts[first + f + 1]):
                g = s.largest if s.links[link] == f else s.links[link]
                for i in range(b):
                    store(s.factors, (shift + link, i, 0), load(dense, (f, g, i, 0), n))


@helper
def _solve(s: _Stars, star: int, coming: int, step: Floats, half: Floats, x: Floats) -> None:
    """Turn the star's residual in `step` into its step, and add that to x.

    Meanwhile, fetch the factor of the `coming` star.
    """
    n, b, first = s.block, len(s.block), s.member_starts[star]
    count, shift = s.member_starts[star + 1] - first, s.offsets[star] - s.link_starts[first]
    ahead = s.offsets[coming] - s.link_starts[first]
    for f in range(count):
        for link in range(s.link_starts[first + f], s.link_starts[first + f + 1]):
            fetch(n, s.factors, ahead + link)
        store(half, (f * b,), zeros(n))
        subtract(n, s.factors, shift + s.link_starts[first + f], False, step, f, half, f)
        for link in range(s.link_starts[first + f] + 1, s.link_starts[first + f + 1]):
            subtract(n, s.factors, shift + link, True, half, f, step, s.links[link])
    for f in range(count - 1, -1, -1):
        for link in range(s.link_starts[first + f] + 1, s.link_starts[first + f + 1]):
            subtract(n, s.factors, shift + link, False, step, s.links[link], half, f)
        store(step, (f * b,), zeros(n))
        subtract(n, s.factors, shift + s.link_starts[first + f], True, half, f, step, f)
        own = (s.members[first + f] * b,)
        store(x, own, madd(load(x, own, n), 1.0, load(step, (f * b,), n)))


@inlined
def _fetch_like(s: _Stars, star: int, f: int, entry: int) -> None:
    """Fetch one block of a star's member f, or the last one if it has too few."""
    row = s.members[min(s.member_starts[star] + f, s.member_starts[star + 1] - 1)]
    fetch(s.block, s.blocks, abs(s.sources[min(s.starts[row] + entry, s.starts[row + 1] - 1)]) - 1)


@kernel
def _forward(chosen: Ints, s: _Stars, x: Floats, residual: Floats) -> None:
    n, b = s.block, len(s.block)
    starts, columns, sources, blocks = s.starts, s.columns, s.sources, s.blocks
    step, half = np.empty(s.largest * b), np.empty(s.largest * b)
    for turn, star in enumerate(chosen):
        first, count = s.member_starts[star], s.member_starts[star + 1] - s.member_starts[star]
        coming = chosen[min(turn + 1, len(chosen) - 1)]
        for f in range(count):
            store(step, (f * b,), load(residual, (s.members[first + f] * b,), n))
        _solve(s, star, coming, step, half, x)
        for f in range(count):
            row = s.members[first + f]
            for e in range(starts[row], starts[row + 1]):
                _fetch_like(s, coming, f, e - starts[row])
                slot = abs(sources[e]) - 1
                subtract(n, blocks, slot, sources[e] > 0, step, f, residual, columns[e])


@kernel
def _backward(chosen: Ints, s: _Stars, rhs: Floats, x: Floats) -> None:
    n, b = s.block, len(s.block)
    starts, columns, sources, blocks = s.starts, s.columns, s.sources, s.blocks
    step, half = np.empty(s.largest * b), np.empty(s.largest * b)
    for turn in range(len(chosen) - 1, -1, -1):
        star, coming = chosen[turn], chosen[max(turn - 1, 0)]
        first, count = s.member_starts[star], s.member_starts[star + 1] - s.member_starts[star]
        for f in range(count):
            row = s.members[first + f]
            store(step, (f * b,), load(rhs, (row * b,), n))
            for e in range(starts[row], starts[row + 1]):
                _fetch_like(s, coming, f, e - starts[row])
                subtract(n, blocks, abs(sources[e]) - 1, sources[e] < 0, x, columns[e], step, f)
        _solve(s, star, coming, step, half, x)
