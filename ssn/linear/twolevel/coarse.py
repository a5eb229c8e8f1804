"""From the facets to the coarse space and back, and the matrix in that space."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, coo_array, csr_array, triu

from afw.lagrange import mode_moments
from assembly.condensed import Condensed
from assembly.pattern import Pattern
from ssn.linear.tied import TiedMatrix
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from ssn.linear.upper import block_rows, halved
from vpcore import threads
from vpcore.arrays import Bools, Floats, Ints
from vpcore.jit import kernel
from vpcore.records import Record
from vpcore.simd import Count, add_up, load, madd, store, zeros

# On a mesh one cell thick the vertex functions can be dependent, so their diagonal grows this much.
_DEPENDENT = 1e-13


@dataclass(frozen=True, eq=False)
class _Transfer(Record):
    """Only the first d modes of ū are linear, so a facet's d * d + 1 coarse unknowns set those."""

    dim: Count
    local: Count  # coarse unknowns of a cell
    hats: Floats  # (modes, vertices): the modes of a facet's hat functions
    frames: Floats  # (block rows, d, d), with zero rows for the fixed directions
    unknowns: Ints  # (block rows, d * d + 1): (vertex, component), then the flux; or a spare one


class CoarseSpace:
    """The prolongation P to the unknowns of a `Condensed` route, and the product Pᵀ K P.

    Kernels do the work without forming P. Only the few rows that take part in ties are written
    out, and for those the matrix is the `tied` one.
    """

    def __init__(self, route: Condensed, pattern: Pattern, tied: TiedMatrix | None) -> None:
        mesh, dim, self._block = route.mesh, route.mesh.dim, route.block
        self.unknowns = unknowns = CoarseUnknowns(mesh, route.moments, route.fixed)
        self.size, self._tied = len(unknowns), tied
        plain = np.ones(len(route.moving), bool) if tied is None else ~tied.rows
        at_vertices, fluxes = (  # a spare unknown takes what is absent
            np.where(numbers < 0, self.size, numbers).astype(np.int32)
            for numbers in (unknowns.at_vertices, np.append(unknowns.fluxes(route.moving), -1))
        )
        fluxes[:-1][~plain] = self.size
        by_facet = at_vertices[mesh.facets[route.moving]].reshape(len(plain), -1)
        self._transfer = _Transfer(
            Count(dim),
            Count((dim + 1) ** 2),
            np.ascontiguousarray(mode_moments(dim - 1, 1)),
            unknowns.frames(route.moving) * plain[:, None, None],
            np.column_stack([by_facet, fluxes[:-1]]).astype(np.uint32),
        )
        self._shares = threads.shares(np.arange(len(plain)))
        rows = route.rows[mesh.topology.cell_facets]
        order = np.argsort(rows.max(axis=1), kind="stable")  # walks the blocks as they are stored
        self._rows, self._first = rows[order], mesh.topology.signs[order] > 0
        self._slots, self._blocks = pattern.slots[order], pattern.matrix.data
        by_cell = at_vertices[mesh.topology.cells[order]].reshape(len(rows), -1)
        by_cell = np.hstack([by_cell, fluxes[self._rows]])
        reach = _reach(by_cell, self.size)
        if tied is not None:
            self._at_ties = _written_out(route, unknowns, np.flatnonzero(tied.rows))
            near = np.union1d(block_rows(tied.blocks), tied.blocks.indices)
            self._near_ties = _written_out(route, unknowns, near)
            further = _both_ways(abs(self._near_ties), tied.blocks).astype(bool)
            reach += further
        self.matrix = triu(reach, format="csr").astype(float)
        self._positions = _positions(self.matrix, by_cell)
        if tied is not None:
            self._further = triu(further).nonzero()
            places = self.matrix.copy()
            places.data[:] = np.arange(places.nnz)
            self._further_places = places[self._further].astype(int)

    def restrict(self, fine: Floats) -> Floats:
        """The coarse vector Pᵀ fine."""
        parts = np.zeros((len(self._shares), self.size + len(self._transfer.dim)))
        jobs = list(zip(self._shares, parts, strict=True))
        threads.run(_restrict, jobs, self._transfer, fine.reshape(-1, self._block))
        coarse = parts.sum(axis=0)[: self.size]
        return coarse if self._tied is None else coarse + self._at_ties.T @ fine

    def add_prolonged(self, coarse: Floats, fine: Floats) -> None:
        """Add P coarse to the fine vector, in place."""
        spared = np.append(coarse, np.zeros(len(self._transfer.dim)))
        threads.run(_prolong, self._shares, self._transfer, spared, fine.reshape(-1, self._block))
        if self._tied is not None:
            fine += self._at_ties @ coarse

    def product(self) -> csr_array:
        """The upper triangle of Pᵀ K P, for the values that the pattern holds now."""
        jobs = [
            (cells, np.zeros(self.matrix.nnz + 1))
            for cells in threads.shares(np.arange(len(self._rows)))
        ]
        fine = (self._slots, self._blocks)
        threads.run(
            _galerkin, jobs, self._transfer, self._rows, self._first, *fine, self._positions
        )
        self.matrix.data[:] = sum(values[:-1] for _, values in jobs)
        if self._tied is not None:
            further = _both_ways(self._near_ties, self._tied.blocks)
            self.matrix.data[self._further_places] += further[self._further]
        diagonal = self.matrix.indptr[: self.unknowns.at_vertices.max() + 1]
        values = self.matrix.data[diagonal]
        self.matrix.data[diagonal] = np.where(values > 0, values * (1 + _DEPENDENT), 1.0)
        return self.matrix


def _written_out(route: Condensed, unknowns: CoarseUnknowns, rows: Ints) -> coo_array:
    """P with nothing but some of its block rows."""
    part = unknowns.prolongation(route.moving[rows]).tocoo()
    where = (rows[part.row // route.block] * route.block + part.row % route.block, part.col)
    return coo_array((part.data, where), shape=(route.free.size, len(unknowns)))


def _both_ways(p: coo_array, upper: bsr_array) -> csr_array:
    """Pᵀ K P, for K given by its upper blocks."""
    half = p.T @ (csr_array(halved(upper)) @ p)
    return csr_array(half + half.T)


def _reach(by_cell: Ints, size: int) -> csr_array:
    """The pattern that cells with these unknowns make."""
    cell, local = np.nonzero(by_cell < size)
    entries = (np.ones(len(cell), bool), (cell.astype(np.int32), by_cell[cell, local]))
    incidence = csr_array(entries, shape=(len(by_cell), size))
    return csr_array(incidence.T) @ incidence


def _positions(matrix: csr_array, by_cell: Ints) -> Ints:
    """Where each cell's lower triangle goes among the values of an upper matrix."""
    positions = np.empty((len(by_cell), by_cell.shape[1] * (by_cell.shape[1] + 1) // 2), np.int32)
    starts, columns = (index.astype(np.int32) for index in (matrix.indptr, matrix.indices))
    threads.run(_find, threads.shares(np.arange(len(by_cell))), by_cell, starts, columns, positions)
    return positions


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
    transfer = np.zeros(((d + 1) * m, size))  # from the cell's coarse unknowns to its facets' modes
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
                        part = zeros(t.local)
                        for b in range(m):
                            row = load(transfer, (g * m + b, 0), t.local)
                            part = madd(part, blocks[slot, a, b], row)
                        total = madd(total, share, part)
                store(half, (f * m + a, 0), total)
        for i in range(m + d):
            total = zeros(t.local)
            for v in range(d):  # a vertex lies on every facet but the one opposite
                f = v + (v >= i // d)
                for a in range(f * m + 1, f * m + m):
                    total = madd(total, transfer[a, i], load(half, (a, 0), t.local))
            store(local, (i, 0), total)
        for f in range(d + 1):
            store(local, (m + d + f, 0), load(half, (f * m, 0), t.local))
        entry = 0
        for i in range(size):
            for j in range(i + 1):
                values[positions[cell, entry]] += local[i, j] + local[j, i]
                entry += 1
