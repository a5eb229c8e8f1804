"""The matrix P that turns the coarse unknowns into ū: its products with vectors, and Pᵀ K P.

A facet's rows of P follow from its frame, so they are built where they are used and not stored.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, csr_array

from afw.lagrange import mode_moments
from meshing import Mesh
from ssn.linear.twolevel.galerkin import Rows, product_pattern
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from ssn.linear.upper import compact
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.blocks import subtract
from vpcore.jit import inlined, kernel
from vpcore.records import KernelRecord
from vpcore.simd import Count, add_up, load, madd, scratch, store, zeros


@dataclass(frozen=True, eq=False)
class _Basis(KernelRecord):
    dim: Count
    block: Count
    shapes: Floats  # (d, d, block): ū for a unit at one corner, in one direction of the frame
    frames: Floats  # (rows, d, d), with zeros for the directions that do not follow the vertices
    vertices: Ints  # (rows, d): the first unknown at each corner, or -1
    own_starts: Ints  # where each row begins in the next two arrays
    own_columns: Ints  # the unknowns that are a facet's own
    own_entries: Ints  # and the entries of ū that they stand for


class Prolongation:
    """The rows of P for some `facets`, whose matrix K has the pattern of the `upper` blocks.

    `around` holds the `neighbours` of those blocks.

    Attributes:
        names: the coarse unknowns that move those facets, which are the columns.
    """

    def __init__(
        self,
        mesh: Mesh,
        unknowns: CoarseUnknowns,
        facets: Ints,
        upper: bsr_array,
        around: csr_array,
    ) -> None:
        dim, following = mesh.dim, unknowns.following[facets]
        vertices = unknowns.at_vertices[mesh.facets[facets], 0]
        vertices[~following.any(axis=1)] = -1
        row, entries = np.nonzero(unknowns.on_facets[facets] >= 0)
        own = unknowns.on_facets[facets[row], entries]
        firsts = np.unique(vertices[vertices >= 0])
        self.names = np.append(firsts[:, None] + np.arange(dim), np.sort(own)).astype(np.int32)
        vertices = np.where(vertices < 0, -1, np.searchsorted(self.names, vertices))
        own_starts = np.searchsorted(row, np.arange(len(facets) + 1))
        indices = (vertices, own_starts, np.searchsorted(self.names, own), entries)

        # The vertices set only the linear modes, and leave the flux to its own unknown.
        shapes = np.zeros((dim, dim, unknowns.block))
        linear = np.einsum("mv,ab->vamb", mode_moments(dim - 1, 1), np.eye(dim))
        shapes[..., 1 : dim * dim] = linear.reshape(dim, dim, -1)[..., 1:]
        # Rounding P strains a rigid motion by 1e-7, whose square is no more than K's own rounding.
        frames = (mesh.frames[facets] * following[..., None]).astype(np.float32)
        counts = Count(dim), Count(unknowns.block)
        self._basis = _Basis(*counts, shapes, frames, *(i.astype(np.int32) for i in indices))

        by_row = self.pattern()
        self._pattern, by_column = product_pattern(by_row, around), csr_array(by_row.T)
        self._upper, self._around, self._by_column = upper, Rows.of(around), Rows.of(by_column)
        self._reach = int(np.diff(by_column.indptr).max(initial=0) * np.diff(around.indptr).max())
        self._rows = threads.shares(np.arange(len(facets), dtype=np.int32))
        # Columns that begin in nearby rows find each other's blocks in the cache.
        order = np.argsort(by_column.indices[by_column.indptr[:-1]], kind="stable")
        self._columns = threads.shares(order.astype(np.int32))

    def pattern(self) -> csr_array:
        """(facets, columns): which columns move each facet."""
        p, dim = self._basis, len(self._basis.dim)
        row, corner = np.nonzero(p.vertices >= 0)
        rows = np.append(row.repeat(dim), np.arange(len(p.frames)).repeat(np.diff(p.own_starts)))
        columns = np.append(p.vertices[row, corner, None] + np.arange(dim), p.own_columns)
        shape = (len(p.frames), len(self.names))
        return compact(csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape))

    def restrict(self, fine: Floats) -> Floats:
        """Pᵀ fine."""
        parts = np.zeros((len(self._rows), len(self.names)))
        threads.run(_restrict, list(zip(self._rows, parts, strict=True)), self._basis, fine)
        return parts.sum(axis=0)

    def add_prolonged(self, coarse: Floats, fine: Floats) -> None:
        """Add P coarse to the fine vector, in place."""
        threads.run(_prolong, self._rows, self._basis, coarse, fine)

    def product(self) -> csr_array:
        """The upper triangle of Pᵀ K P for the values that K holds now, always with one pattern."""
        size, rows = len(self.names), len(self._basis.frames)
        product = csr_array((np.empty(len(self._pattern[0])), *self._pattern), shape=(size, size))
        jobs = [
            _Job(
                chosen=columns,
                unit=np.zeros(size),
                sums=np.zeros(size),
                slots=np.zeros(rows, np.int32),
                reached=np.zeros(self._reach + 1, np.int32),
                forces=np.zeros((self._reach + 1) * len(self._basis.block)),
            )
            for columns in self._columns
        ]
        matrices = (self._by_column, self._around, self._upper.data, Rows.of(product))
        threads.run(_multiply, jobs, self._basis, *matrices)
        return product


@dataclass(frozen=True, eq=False)
class _Job(KernelRecord):
    """Some rows of Pᵀ K P, and the room in which one thread forms them."""

    chosen: Ints
    unit: Floats  # (columns,) all zero, but for the one at hand
    sums: Floats  # (columns,)
    slots: Ints  # (rows,) the place of each in `reached`, counted from 1, or else 0
    reached: Ints  # the rows of K P that the column at hand reaches
    forces: Floats  # minus those rows


@inlined
def _add_prolonged(p: _Basis, row: int, coarse: Floats, fine: Floats, place: int) -> None:
    """Add a block row of P coarse to a piece of `fine`."""
    d, n = len(p.dim), p.block
    total = load(fine, (place * len(n),), n)
    for corner in range(d):
        first = p.vertices[row, corner]
        if first >= 0:
            for a in range(d):
                along = 0.0
                for i in range(d):
                    along += p.frames[row, a, i] * coarse[np.uint64(first + i)]
                total = madd(total, along, load(p.shapes, (corner, a, 0), n))
    store(fine, (place * len(n),), total)
    for e in range(p.own_starts[row], p.own_starts[row + 1]):
        fine[place * len(n) + p.own_entries[e]] += coarse[p.own_columns[e]]


@inlined
def _add_restricted(
    p: _Basis, row: int, fine: Floats, place: int, coarse: Floats, least: int
) -> None:
    """The transpose of `_add_prolonged`, for the columns from `least` on."""
    d, n = len(p.dim), p.block
    piece = load(fine, (place * len(n),), n)
    for corner in range(d):
        first = p.vertices[row, corner]
        if first >= 0 and first + d > least:
            for a in range(d):
                along = add_up(madd(zeros(n), piece, load(p.shapes, (corner, a, 0), n)))
                for i in range(d):
                    if first + i >= least:
                        coarse[np.uint64(first + i)] += p.frames[row, a, i] * along
    for e in range(p.own_starts[row], p.own_starts[row + 1]):
        if p.own_columns[e] >= least:
            coarse[p.own_columns[e]] += fine[place * len(n) + p.own_entries[e]]


@kernel
def _restrict(job: tuple[Ints, Floats], p: _Basis, fine: Floats) -> None:
    rows, coarse = job
    for row in rows:
        _add_restricted(p, row, fine, row, coarse, 0)


@kernel
def _prolong(rows: Ints, p: _Basis, coarse: Floats, fine: Floats) -> None:
    for row in rows:
        _add_prolonged(p, row, coarse, fine, row)


@kernel
def _multiply(job: _Job, p: _Basis, by_column: Rows, k: Rows, blocks: Floats, out: Rows) -> None:
    """Row i of the product is Pᵀ K times column i of P. `k` holds the `neighbours` of K."""
    n, slots, forces = p.block, job.slots, job.forces
    piece = scratch(n)
    for i in job.chosen:
        job.unit[i], count = 1.0, 0
        for e in range(by_column.starts[i], by_column.starts[i + 1]):
            own = by_column.columns[e]
            store(piece, (0,), zeros(n))
            _add_prolonged(p, own, job.unit, piece, 0)
            for entry in range(k.starts[own], k.starts[own + 1]):
                row, source = k.columns[entry], k.values[entry]
                if not slots[row]:
                    count += 1
                    slots[row], job.reached[count] = count, row
                    store(forces, (count * len(n),), zeros(n))
                subtract(n, blocks, abs(source) - 1, source > 0, piece, 0, forces, slots[row])
        job.unit[i] = 0.0
        for slot in range(1, count + 1):
            _add_restricted(p, job.reached[slot], forces, slot, job.sums, i)
            slots[job.reached[slot]] = 0
        for entry in range(out.starts[i], out.starts[i + 1]):
            out.values[entry] = -job.sums[out.columns[entry]]
            job.sums[out.columns[entry]] = 0.0
