"""The hybridised route's kernels, cell by cell.

On a cell, θ = B x at the quadrature points, for its unknowns x (see `afw.hybrid`). With the
quadrature weights W, its forces are Bᵀ W S and its stiffness Bᵀ W D B. B is cheaper to build than
to fetch from memory, so each kernel builds it. Numba's cache does not notice a change in a
callee from another file: keep these functions together.
"""

from typing import NamedTuple

import numpy as np

from afw.hybrid import HybridElement
from meshing import Mesh
from vpcore.arrays import Bools, Floats, Ints
from vpcore.jit import helper, kernel
from vpcore.simd import Count, inner, load, madd, store, zeros

Tangent = tuple[Floats, Floats, Floats, Floats]


class Cells(NamedTuple):
    """The geometry and the reference tables. Numba compiles once for each set of counts."""

    dim: Count
    points: Count
    block: Count  # unknowns on one facet
    outer: Count  # on all facets of a cell
    size: Count  # of a cell
    width: Count  # the same, padded with zeros to fill the registers
    jacobians: Floats  # (cells, d, d)
    inverses: Floats  # (cells, d, d)
    volumes: Floats  # (cells,)
    facets: Ints  # (cells, d + 1)
    outflows: Floats  # (cells, d + 1): ±|F|
    frames: Floats  # (facets, d, d)
    weights: Floats  # (points,)
    facet_gradient: Floats  # (points, d, width)
    lifted_gradient: Floats  # (points, d, d, width)
    rotation: Floats  # (points, d, d, width)

    @classmethod
    def of(cls, mesh: Mesh, element: HybridElement, weights: Floats) -> "Cells":
        """Spread the element's tables over the columns of B."""
        d, scalars = mesh.dim, len(element.facet_gradient)
        outer, size = scalars * d, scalars * d + element.interior
        width = -(-size // 8) * 8

        def spread(table: Floats, columns: Ints) -> Floats:
            out = np.zeros((*table.shape[1:], width))
            out[..., columns] = np.moveaxis(table, 0, -1)
            return out

        z, rotations = np.split(np.arange(outer, size), [element.free])
        return cls(
            dim=Count(d),
            points=Count(len(weights)),
            block=Count(element.modes * d),
            outer=Count(outer),
            size=Count(size),
            width=Count(width),
            jacobians=mesh.maps.jacobians,
            inverses=mesh.maps.inverses,
            volumes=mesh.volumes.copy(),
            facets=mesh.topology.cell_facets,
            outflows=mesh.topology.signs * mesh.areas[mesh.topology.cell_facets],
            frames=mesh.frames,
            weights=weights,
            facet_gradient=spread(element.facet_gradient.repeat(d, axis=0), np.arange(outer)),
            lifted_gradient=spread(element.lifted_gradient, np.append(np.arange(0, outer, d), z)),
            rotation=spread(element.rotation, rotations),
        )


@helper
def strain_matrix(cell: int, c: Cells, work: Floats, out: Floats) -> None:
    """B (points * d * d, width). `work` (d + 1, width) starts as ones.

    A mode of ū in the direction e adds e ⊗ (ĝ J⁻¹). The u that goes with it adds J Ĝ J⁻¹.
    """
    d, block, n = len(c.dim), len(c.block), c.width
    for f in range(d + 1):
        facet, amplitude = c.facets[cell, f], c.outflows[cell, f] / c.volumes[cell]
        for a in range(block):
            work[d, f * block + a] = amplitude
            for i in range(d):
                work[i, f * block + a] = c.frames[facet, a % d, i]
    for q in range(len(c.points)):
        for j in range(d):
            g = zeros(n)
            for b in range(d):
                g = madd(g, c.inverses[cell, b, j], load(c.facet_gradient, (q, b, 0), n))
            for i in range(d):
                lifted = zeros(n)
                for a in range(d):
                    for b in range(d):
                        factor = c.jacobians[cell, i, a] * c.inverses[cell, b, j]
                        lifted = madd(lifted, factor, load(c.lifted_gradient, (q, a, b, 0), n))
                theta = madd(zeros(n), -1.0, load(c.rotation, (q, i, j, 0), n))
                theta = madd(theta, load(work, (i, 0), n), g)
                theta = madd(theta, load(work, (d, 0), n), lifted)
                store(out, ((q * d + i) * d + j, 0), theta)


@kernel
def strains(cells: Ints, c: Cells, trace: Floats, interior: Floats, out: Floats) -> None:
    """θ (cells, points * d * d) from ū (facets, block) and the interior unknowns."""
    d, n, rows = len(c.dim), c.width, len(c.points) * len(c.dim) ** 2
    work, matrix, x = np.ones((d + 1, len(n))), np.empty((rows, len(n))), np.zeros(len(n))
    for cell in cells:
        for f in range(d + 1):
            store(x, (f * len(c.block),), load(trace, (c.facets[cell, f], 0), c.block))
        for a in range(len(c.size) - len(c.outer)):
            x[len(c.outer) + a] = interior[cell, a]
        strain_matrix(cell, c, work, matrix)
        for r in range(rows):
            out[cell, r] = inner(load(matrix, (r, 0), n), load(x, (0,), n))


@kernel
def forces(
    cells: Ints, c: Cells, stress: Floats, pressure: Floats, on_facets: Floats, inside: Floats
) -> None:
    """∫ (S - p I):θ(x) for each unknown x of each cell, from S (cells, points * d * d)."""
    d, n, rows = len(c.dim), c.width, len(c.points) * len(c.dim) ** 2
    work, matrix, force = np.ones((d + 1, len(n))), np.empty((rows, len(n))), np.zeros(len(n))
    for cell in cells:
        strain_matrix(cell, c, work, matrix)
        total = zeros(n)
        for r in range(rows):
            weight = c.volumes[cell] * c.weights[r // (d * d)]
            total = madd(total, weight * stress[cell, r], load(matrix, (r, 0), n))
        store(force, (0,), total)
        store(on_facets, (cell, 0), load(force, (0,), c.outer))
        for a in range(len(c.size) - len(c.outer)):
            inside[cell, a] = force[len(c.outer) + a]
        for f in range(d + 1):
            on_facets[cell, f * len(c.block)] -= c.outflows[cell, f] * pressure[cell]


@helper
def _add_tangent(
    c: Cells, p: int, weight: float, part: Tangent, matrix: Floats, out: Floats
) -> None:
    """out += weight D B in the rows of point p, with D as in `assembly.pointwise.Linearised`."""
    viscosity, coupling, left, right = part
    m, n = len(c.dim) ** 2, c.width
    first, half = p % len(c.points) * m, 0.5 * weight * coupling[p]
    on_left = on_right = zeros(n)
    for i in range(m):
        on_left = madd(on_left, half * left[p, i], load(matrix, (first + i, 0), n))
        on_right = madd(on_right, half * right[p, i], load(matrix, (first + i, 0), n))
    for i in range(m):
        row = madd(
            load(out, (first + i, 0), n), weight * viscosity[p], load(matrix, (first + i, 0), n)
        )
        store(out, (first + i, 0), madd(madd(row, left[p, i], on_right), right[p, i], on_left))


@helper
def _eliminate(c: Cells, stiffness: Floats) -> None:
    """Gauss-Jordan on the interior unknowns.

    It leaves the Schur complement in the facets' rows, and [Kii⁻¹ Kif, Kii⁻¹] in the others.
    """
    n = c.width
    for k in range(len(c.outer), len(c.size)):
        reciprocal = 1 / stiffness[k, k]
        stiffness[k, k] = 0.0
        pivot = madd(zeros(n), reciprocal, load(stiffness, (k, 0), n))
        for a in range(len(c.size)):
            factor = stiffness[a, k]
            store(stiffness, (a, 0), madd(load(stiffness, (a, 0), n), -factor, pivot))
            stiffness[a, k] = -factor * reciprocal
        store(stiffness, (k, 0), pivot)
        stiffness[k, k] = reciprocal


@kernel
def condense(
    cells: Ints,
    c: Cells,
    viscous: Tangent,
    plastic: Tangent,
    penalty: Floats,
    fixed: Bools,
    slots: Ints,
    blocks: Floats,
    eliminated: Floats,
) -> None:
    """Add each cell's condensed stiffness, plus penalty (flux)², to the blocks of a matrix.

    `slots` (cells, d + 1, d + 1) says which block couples two facets, or -1 for none.
    `eliminated` (cells, interior, size) receives [Kii⁻¹ Kif, Kii⁻¹].
    """
    d, n, block, outer, size = len(c.dim), c.width, len(c.block), len(c.outer), len(c.size)
    rows = len(c.points) * d * d
    work, stiffness = np.ones((d + 1, len(n))), np.empty((len(n), len(n)))
    matrix, stressed = np.empty((rows, len(n))), np.empty((rows, len(n)))
    for cell in cells:
        strain_matrix(cell, c, work, matrix)
        for r in range(rows):
            store(stressed, (r, 0), zeros(n))
        for q in range(len(c.points)):
            p, weight = cell * len(c.points) + q, c.volumes[cell] * c.weights[q]
            _add_tangent(c, p, weight, viscous, matrix, stressed)
            _add_tangent(c, p, weight, plastic, matrix, stressed)
        for a in range(0, size, 2):  # two rows at a time halve the loads
            first = second = zeros(n)
            for r in range(rows):
                row = load(stressed, (r, 0), n)
                first, second = madd(first, matrix[r, a], row), madd(second, matrix[r, a + 1], row)
            store(stiffness, (a, 0), first)
            store(stiffness, (a + 1, 0), second)

        _eliminate(c, stiffness)
        for a in range(size - outer):
            store(eliminated, (cell, a, 0), load(stiffness, (outer + a, 0), c.size))
        for f in range(d + 1):
            for g in range(d + 1):
                fluxes = c.outflows[cell, f] * c.outflows[cell, g]
                stiffness[f * block, g * block] += penalty[cell] * fluxes
        for f in range(d + 1):
            for e in range(d):
                if fixed[c.facets[cell, f], e]:
                    for a in range(f * block + e, (f + 1) * block, d):
                        for b in range(outer):
                            if b != a:
                                stiffness[a, b] = stiffness[b, a] = 0.0
        for f in range(d + 1):
            for g in range(d + 1):
                slot = slots[cell, f, g]
                if slot >= 0:
                    for i in range(block):
                        row_part = load(stiffness, (f * block + i, g * block), c.block)
                        if f == g:
                            row_part = madd(row_part, 1.0, load(blocks, (slot, i, 0), c.block))
                        store(blocks, (slot, i, 0), row_part)
