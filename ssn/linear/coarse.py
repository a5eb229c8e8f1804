"""The Bernardi-Raugel coarse space: continuous P1 vectors, and one normal flux for each facet.

It holds the rigid motions and all that the penalty acts on. In the basis used here a facet's
mean normal velocity belongs to its flux unknown alone, so the penalty touches no vertex.
"""

from ssn.linear.parted import Unknowns
from ssn.linear.fronts import joined
from typing import NamedTuple

import numpy as np
from scipy.sparse import bsr_array, csr_array, triu

from afw.lagrange import mode_moments
from assembly.condensed import Condensed
from assembly.moments import Moments
from assembly.pattern import Pattern
from meshing import Mesh
from ssn.linear.tied import block_rows, halved
from vpcore import threads
from vpcore.arrays import Bools, Floats, Ints
from vpcore.jit import kernel, record
from vpcore.simd import Count, add_up, load, madd, store, zeros

# On a mesh one cell thick the vertex functions can be dependent, so their diagonal grows this much.
_DEPENDENT = 1e-13


@record
class _Transfer(NamedTuple):
    """Only the first d modes of ū are linear, so a facet's d * d + 1 coarse unknowns set those."""

    dim: Count
    local: Count  # coarse unknowns of a cell
    hats: Floats  # (modes, vertices): the modes of a facet's hat functions
    frames: Floats  # (block rows, d, d), with zero rows for the fixed directions
    unknowns: Ints  # (block rows, d * d + 1): (vertex, component), then the flux; or a spare one


class CoarseSpace:
    """The prolongation P to the unknowns of a `Condensed` route, and the product Pᵀ K P."""

    def __init__(self, route: Condensed, pattern: Pattern) -> None:
        mesh, dim, self._pattern, self._block = route.mesh, route.mesh.dim, pattern, route.block
        free = ~route.fixed[route.moving]
        moves = _moving_vertices(mesh, route.fixed)
        present = np.concatenate([np.repeat(moves, dim), free[:, 0], [False]])
        self.size = int(present.sum())
        number = np.where(present, np.cumsum(present) - 1, self.size)  # the spare takes the rest
        at_vertices, fluxes = (
            number[: moves.size * dim].reshape(-1, dim),
            number[moves.size * dim :],
        )
        self.unknowns = Unknowns(*(np.where(n < self.size, n, -1) for n in (at_vertices, fluxes[:-1])))
        self._vertex_unknowns = int(moves.sum()) * dim

        hats = mode_moments(dim - 1, 1)
        by_facet = at_vertices[mesh.facets[route.moving]].reshape(len(free), -1)
        frames = mesh.frames[route.moving] * free[:, :, None]
        self._transfer = _Transfer(
            Count(dim),
            Count((dim + 1) ** 2),
            np.ascontiguousarray(hats),
            frames,
            np.column_stack([by_facet, fluxes[:-1]]).astype(np.uint32),
        )

        self._shares = threads.shares(np.arange(len(free)))
        self._rows = route.rows[mesh.topology.cell_facets]
        self._first = mesh.topology.signs > 0
        by_cell = at_vertices[mesh.topology.cells].reshape(len(self._rows), -1)
        self.matrix, self._positions = _upper_pattern(
            np.hstack([by_cell, fluxes[self._rows]]), self.size
        )

    def spans(self, of_facets: Ints) -> Ints:
        """Each unknown's run of cells in the dissection, from the runs of the block rows."""
        unknowns = self._transfer.unknowns
        rows = np.arange(len(unknowns)).repeat(unknowns.shape[1])
        return joined(of_facets[rows], unknowns.ravel(), self.size + 1)[:-1]

    def restrict(self, fine: Floats) -> Floats:
        """The coarse vector Pᵀ fine."""
        parts = np.zeros((len(self._shares), self.size + len(self._transfer.dim)))
        jobs = list(zip(self._shares, parts, strict=True))
        threads.run(_restrict, jobs, self._transfer, fine.reshape(-1, self._block))
        return parts.sum(axis=0)[: self.size]

    def add_prolonged(self, coarse: Floats, fine: Floats) -> None:
        """Add P coarse to the fine vector, in place."""
        spared = np.append(coarse, np.zeros(len(self._transfer.dim)))
        threads.run(_prolong, self._shares, self._transfer, spared, fine.reshape(-1, self._block))

    def product(self) -> csr_array:
        """The upper triangle of Pᵀ K P, for the values that the pattern holds now."""
        jobs = [
            (cells, np.zeros(self.matrix.nnz + 1))
            for cells in threads.shares(np.arange(len(self._rows)))
        ]
        fine = (self._pattern.slots, self._pattern.matrix.data)
        threads.run(
            _galerkin, jobs, self._transfer, self._rows, self._first, *fine, self._positions
        )
        self.matrix.data[:] = np.sum([values for _, values in jobs], axis=0)[:-1]
        diagonal = self.matrix.indptr[: self._vertex_unknowns]
        values = self.matrix.data[diagonal]
        self.matrix.data[diagonal] = np.where(values > 0, values * (1 + _DEPENDENT), 1.0)
        return self.matrix


class TiedCoarseSpace:
    """The same for a matrix with ties, for which P is written out. `fine` holds Tᵀ K T."""

    def __init__(self, route: Condensed, fine: bsr_array) -> None:
        self._fine, self._block = fine, route.block
        self._p = prolongation(route.mesh, route.moments, route.fixed, route.moving)[0]
        self.size, reach = self._p.shape[1], csr_array(fine)
        reach.data[:] = 1
        self._matrix = triu(abs(self._p).T @ (reach + reach.T) @ abs(self._p), format="csr")
        self._matrix.sort_indices()

    def spans(self, of_facets: Ints) -> Ints:
        """Each unknown's run of cells in the dissection, from the runs of the block rows."""
        return joined(of_facets[block_rows(self._p) // self._block], self._p.indices, self.size)

    def restrict(self, fine: Floats) -> Floats:
        """The coarse vector Pᵀ fine."""
        return self._p.T @ fine

    def add_prolonged(self, coarse: Floats, fine: Floats) -> None:
        """Add P coarse to the fine vector, in place."""
        fine += self._p @ coarse

    def product(self) -> csr_array:
        """The upper triangle of Pᵀ K P, for the values that the pattern holds now."""
        half = self._p.T @ (csr_array(halved(self._fine)) @ self._p)
        product = csr_array(half + half.T)
        product.sort_indices()
        rows, columns = block_rows(self._matrix), self._matrix.indices
        self._matrix.data[:] = product[rows, columns] * (1 + _DEPENDENT * (rows == columns))
        return self._matrix


def prolongation(
    mesh: Mesh, moments: Moments, fixed: Bools, facets: Ints
) -> tuple[csr_array, Ints]:
    """The rows of P for some facets, and for each of its columns a facet that it moves.

    The flux through a tied facet depends on all the unknowns of its neighbours. So the space has
    those too, or the penalty would act on something outside it.
    """
    dim, (modes, _), ties = mesh.dim, moments.velocity.shape[1:], moments.ties
    free, tied = ~fixed, np.zeros(len(fixed), bool)
    free[mesh.topology.exterior] &= ~ties.dependent
    tied[mesh.topology.exterior[ties.facets]] = True
    own = np.tile(free, modes) & (tied[:, None] | (np.arange(modes * dim) == 0))  # with a column
    homes = np.full(len(mesh.points), -1)
    plain = np.flatnonzero(free.any(axis=1) & ~tied)
    homes[mesh.facets[plain]] = plain[:, None]
    moves = _moving_vertices(mesh, fixed) & (homes >= 0)
    numbers = np.cumsum(np.append(moves.repeat(dim), own)) - 1
    at_vertices, alone = numbers[: moves.size * dim].reshape(-1, dim), numbers[moves.size * dim :]

    # (facets, linear modes, directions, vertices, axes)
    frames, corners = (
        mesh.frames[facets] * (free & ~tied[:, None])[facets, :, None],
        mesh.facets[facets],
    )
    weights = np.einsum("mv,fv,fai->fmavi", mode_moments(dim - 1, 1), moves[corners], frames)
    weights[:, 0, 0] = 0
    f, m, a, v, i = np.nonzero(np.abs(weights) > 1e-14)
    row, entry = np.nonzero(own[facets])
    rows = np.append((f * modes + m) * dim + a, row * modes * dim + entry)
    columns = np.append(at_vertices[corners[f, v], i], alone.reshape(own.shape)[facets[row], entry])
    values = np.append(weights[f, m, a, v, i], np.ones(len(row)))
    matrix = csr_array(
        (values, (rows, columns)), shape=(len(facets) * modes * dim, numbers[-1] + 1)
    )
    return matrix, np.append(homes[moves].repeat(dim), np.nonzero(own)[0])


def _moving_vertices(mesh: Mesh, fixed: Bools) -> Bools:
    """The vertices that lie on no facet whose whole velocity is fixed."""
    moves = np.zeros(len(mesh.points), bool)
    moves[mesh.facets] = True
    moves[mesh.facets[fixed.all(axis=1)]] = False
    return moves


def _upper_pattern(by_cell: Ints, size: int) -> tuple[csr_array, Ints]:
    """The upper pattern that cells with these unknowns make, and where their entries go."""
    cell, local = np.nonzero(by_cell < size)
    entries = (np.ones(len(cell)), (cell, by_cell[cell, local]))
    incidence = csr_array(entries, shape=(len(by_cell), size))
    matrix = triu(incidence.T @ incidence, format="csr")
    matrix.sort_indices()
    positions = np.empty((len(by_cell), by_cell.shape[1] * (by_cell.shape[1] + 1) // 2), np.int32)
    starts, columns = (index.astype(np.int32) for index in (matrix.indptr, matrix.indices))
    threads.run(_find, threads.shares(np.arange(len(by_cell))), by_cell, starts, columns, positions)
    return matrix, positions


@kernel
def _find(cells: Ints, by_cell: Ints, starts: Ints, columns: Ints, positions: Ints) -> None:
    for cell in cells:
        entry = 0
        for a in range(by_cell.shape[1]):
            for b in range(a + 1):
                i = min(by_cell[cell, a], by_cell[cell, b])
                j = max(by_cell[cell, a], by_cell[cell, b])
                low = high = len(columns)
                if j < len(starts) - 1:
                    low, high = starts[i], starts[i + 1]
                while low + 1 < high:
                    middle = (low + high) // 2
                    low, high = (middle, high) if columns[middle] <= j else (low, middle)
                positions[cell, entry] = low
                entry += 1


@kernel
def _restrict(job: tuple[Ints, Floats], t: _Transfer, fine: Floats) -> None:
    (rows, coarse), d = job, len(t.dim)
    for row in rows:
        coarse[t.unknowns[row, d * d]] += fine[row, 0]
        for v in range(d):
            total = zeros(t.dim)
            for e in range(d):
                along = t.hats[0, v] * fine[row, e] if e else 0.0
                for mode in range(1, d):
                    along += t.hats[mode, v] * fine[row, mode * d + e]
                total = madd(total, along, load(t.frames, (row, e, 0), t.dim))
            at = (t.unknowns[row, v * d],)
            store(coarse, at, madd(load(coarse, at, t.dim), 1.0, total))


@kernel
def _prolong(rows: Ints, t: _Transfer, coarse: Floats, fine: Floats) -> None:
    d = len(t.dim)
    for row in rows:
        fine[row, 0] += coarse[t.unknowns[row, d * d]]
        for mode in range(d):
            total = zeros(t.dim)
            for v in range(d):
                total = madd(total, t.hats[mode, v], load(coarse, (t.unknowns[row, v * d],), t.dim))
            for e in range(mode == 0, d):
                along = madd(zeros(t.dim), total, load(t.frames, (row, e, 0), t.dim))
                fine[row, mode * d + e] += add_up(along)


@kernel
def _galerkin(
    job: tuple[Ints, Floats],
    t: _Transfer,
    rows: Ints,
    first: Bools,
    slots: Ints,
    blocks: Floats,
    positions: Ints,
) -> None:
    """A facet's diagonal block counts in its first cell, and any other block in its one cell."""
    cells, values = job
    d = len(t.dim)
    m, size = d * d, (d + 1) * (d + 1)
    transfer = np.zeros(
        ((d + 1) * m, size)
    )  # from the cell's coarse unknowns to each facet's modes
    half, local = np.empty(((d + 1) * m, size)), np.empty((size, size))
    for cell in cells:
        for f in range(d + 1):
            transfer[f * m, m + d + f] = 1.0
            for a in range(1, m):
                for v in range(d):
                    for i in range(d):
                        weight = t.hats[a // d, v] * t.frames[rows[cell, f], a % d, i]
                        transfer[f * m + a, (v + (v >= f)) * d + i] = weight
        for f in range(d + 1):  # the product is local + its transpose
            for a in range(m):
                total = zeros(t.local)
                for g in range(d + 1):
                    slot, share = slots[cell, f, g], 0.5 if f == g else 1.0
                    if slot >= 0 and (f != g or first[cell, f]):
                        for b in range(m):
                            row = load(transfer, (g * m + b, 0), t.local)
                            total = madd(total, share * blocks[slot, a, b], row)
                store(half, (f * m + a, 0), total)
        for i in range(size):
            total = zeros(t.local)
            for a in range((d + 1) * m):
                total = madd(total, transfer[a, i], load(half, (a, 0), t.local))
            store(local, (i, 0), total)
        entry = 0
        for i in range(size):
            for j in range(i + 1):
                values[positions[cell, entry]] += local[i, j] + local[j, i]
                entry += 1
