"""The hybridised route's kernels, cell by cell.

On a cell, θ = B x at the quadrature points, for its unknowns x (see `afw.hybrid`). With the
quadrature weights W, its forces are Bᵀ W S and its stiffness Bᵀ W D B. B is cheaper to build than
to fetch from memory, so each kernel builds it. Only B and W know the kind of flow (see
`assembly.kinematics`). A third component is the last direction of ū, and its values in the cell
are the last interior unknowns.
"""

from dataclasses import dataclass

import numpy as np

from afw.hybrid import HybridElement
from afw.spaces import skew_basis
from assembly.kinematics import Kinematics
from meshing import Mesh
from vpcore.arrays import Bools, Floats, Ints
from vpcore.jit import helper, helper_if, inlined, kernel
from vpcore.records import KernelRecord
from vpcore.simd import LANE, Count, add_up, load, madd, scratch, store, zeros

Tangent = tuple[Floats, Floats, Floats, Floats]
Tangents = tuple[Tangent, ...]
_LONG_ASPECTS = (40.0, 100.0)  # between these ratios, the further entries of the strain set in
_HOLD_FACTOR = 0.03  # their factor: its square bounds both their effect and the loss of digits


@dataclass(frozen=True, eq=False)
class Cells(KernelRecord):
    """The geometry and the reference tables. Numba compiles once for each set of counts."""

    dim: Count
    plane: Count  # the directions of ū within the mesh: d, or 0 if those are not solved for
    third: Count  # 1 if ū has a third component, or else 0
    round: Count  # 1 if the mesh turns about an axis, or else 0
    further: Count  # entries of the strain that hold long cells
    entries: Count  # of the strain at one point
    points: Count
    rows: Count  # of B: the entries at all points
    work: Count  # rows of the room that `strain_matrix` needs
    nodes: Count  # of u in a cell
    block: Count  # unknowns on one facet
    outer: Count  # unknowns on all facets of a cell
    size: Count  # unknowns of a cell
    width: Count  # the same, padded with zeros to fill the registers
    lane: Count  # the columns that one register holds
    radial: int  # the coordinate that leads away from the axis
    jacobians: Floats  # (cells, d, d)
    inverses: Floats  # (cells, d, d)
    volumes: Floats  # (cells,)
    facets: Ints  # (cells, d + 1)
    outflows: Floats  # (cells, d + 1): ±|F|
    frames: Floats  # (facets, d, d)
    weights: Floats  # (cells, points)
    radii: Floats  # (cells, points): the coordinate `radial`, in axisymmetric flow
    holds: Floats  # (cells,): the factor of the further entries
    held_parts: Floats  # (further, d, d)
    facet_gradient: Floats  # (points, d, width)
    cell_gradient: Floats  # (points, d, nodes)
    lift: Floats  # (nodes, d, width)
    rotation: Floats  # (points, d, d, width)
    extension: Floats  # (points, d, width)
    extension_gradient: Floats  # (points, d, d, width)
    third_gradient: Floats  # (points, d, width)

    @classmethod
    def of(
        cls, mesh: Mesh, kinematics: Kinematics, element: HybridElement, at: Floats, weights: Floats
    ) -> "Cells":
        """Spread the element's tables over the columns of B, for the reference points `at`."""
        d, count, nodes = mesh.dim, kinematics.count, element.cell_gradient.shape[2]
        outer = len(element.facet_gradient) * count
        own = element.interior if kinematics.plane else 0
        size = outer + own + (nodes if kinematics.third else 0)
        width = -(-size // LANE) * LANE
        on_facets = np.arange(outer).reshape(-1, count)
        z, rotations, thirds = np.split(np.arange(outer, size), [min(element.free, own), own])
        amplitudes = np.append(on_facets[:, 0], z)

        def spread(table: Floats, columns: Ints, used: bool = kinematics.plane) -> Floats:
            out = np.zeros((*table.shape[1:], width))
            if used:
                out[..., columns] = np.moveaxis(table, 0, -1)
            return out

        scalar = np.vstack([element.facet_gradient, np.moveaxis(element.cell_gradient, 2, 0)])
        radii = mesh.maps(at)[..., kinematics.radial] if kinematics.round else np.empty((0, 0))
        return cls(
            dim=Count(d),
            plane=Count(d if kinematics.plane else 0),
            third=Count(int(kinematics.third)),
            round=Count(int(kinematics.round)),
            further=Count(kinematics.further),
            held_parts=held_parts(d, int(nodes > 1)),
            holds=holds(mesh) if kinematics.further else np.empty(0),
            extension_gradient=spread(element.extension_gradient, amplitudes),
            entries=Count(len(kinematics.strain_basis)),
            points=Count(len(at)),
            rows=Count(len(at) * len(kinematics.strain_basis)),
            work=Count((nodes + 1) * d + 2),
            nodes=Count(nodes),
            block=Count(element.modes * count),
            outer=Count(outer),
            size=Count(size),
            width=Count(width),
            lane=Count(LANE),
            radial=kinematics.radial or 0,
            jacobians=mesh.maps.jacobians,
            inverses=mesh.maps.inverses,
            volumes=mesh.volumes.copy(),
            facets=mesh.topology.cell_facets,
            outflows=mesh.topology.signs * mesh.areas[mesh.topology.cell_facets],
            frames=mesh.frames,
            weights=weights,
            radii=np.ascontiguousarray(radii),
            facet_gradient=spread(
                element.facet_gradient.repeat(d, axis=0), on_facets[:, :d].ravel()
            ),
            cell_gradient=np.ascontiguousarray(element.cell_gradient),
            lift=spread(element.lift, amplitudes),
            rotation=spread(element.rotation, rotations),
            extension=spread(element.extension, amplitudes),
            third_gradient=spread(scalar, np.append(on_facets[:, -1], thirds), kinematics.third),
        )


def holds(mesh: Mesh) -> Floats:
    """(cells,) the factor of the strain's further entries, which is 0 on all but long cells."""
    return np.interp(mesh.aspects, _LONG_ASPECTS, (0, _HOLD_FACTOR))


def held_parts(dim: int, degree: int) -> Floats:
    """(entries, d, d): the parts of ∇w* - G that the weak motion of a long cell shows in."""
    return skew_basis(dim) if degree else np.eye(dim * dim).reshape(-1, dim, dim)


@helper_if("further")
def _further_entries(c: Cells, cell: int, q: int, scale: float, work: Floats, out: Floats) -> None:
    """Append parts of ∇w* - G to the strain G - û, which `out` has times `scale`."""
    d, n, first = len(c.dim), c.width, q * len(c.entries)
    further = first + d * d + len(c.round)
    for e in range(len(c.further)):
        store(out, (further + e, 0), zeros(n))
    for i in range(d):
        for j in range(d):
            gap = zeros(n)
            for a in range(d):
                for b in range(d):
                    factor = scale * c.jacobians[cell, i, a] * c.inverses[cell, b, j]
                    gap = madd(gap, factor, load(c.extension_gradient, (q, a, b, 0), n))
            gap = madd(zeros(n), load(work, (d, 0), n), gap)
            gap = madd(gap, -1.0, load(out, (first + i * d + j, 0), n))
            gap = madd(gap, -scale, load(c.rotation, (q, i, j, 0), n))
            for e in range(len(c.further)):
                part = c.holds[cell] * c.held_parts[e, i, j]
                store(out, (further + e, 0), madd(load(out, (further + e, 0), n), part, gap))


@helper_if("round")
def _round_entries(c: Cells, cell: int, q: int, scale: float, work: Floats, out: Floats) -> None:
    """Take w_i / (ρ r) from θ_ir, and add the hoop strain w_r / (ρ r). `scale` is 1 / (ρ r)."""
    d, n, first = len(c.dim), c.width, q * len(c.entries)
    for i in range(len(c.plane)):
        w = zeros(n)
        for a in range(d):
            w = madd(w, scale * c.jacobians[cell, i, a], load(c.extension, (q, a, 0), n))
        w, row = madd(zeros(n), load(work, (d, 0), n), w), first + i * d + c.radial
        store(out, (row, 0), madd(load(out, (row, 0), n), -1.0, w))
        if i == c.radial:
            store(out, (first + d * d, 0), w)


@helper_if("third")
def _third_entries(c: Cells, cell: int, q: int, arm: float, out: Floats) -> None:
    """Append the shear arm ∇s / √2 of the third component s."""
    d, n = len(c.dim), c.width
    for j in range(d):
        g = zeros(n)
        for b in range(d):
            factor = c.inverses[cell, b, j] * arm * 0.5**0.5
            g = madd(g, factor, load(c.third_gradient, (q, b, 0), n))
        store(out, ((q + 1) * len(c.entries) - d + j, 0), g)


@inlined
def strain_matrix(cell: int, c: Cells, work: Floats, out: Floats) -> None:
    """Build B (points * entries, width) in `out`.

    A mode of ū in the direction e adds e ⊗ (ĝ J⁻¹), and so does each nodal value e of its u.
    The rows of `work` receive e, the amplitudes, u node by node, and their slopes.
    """
    d, block, n, m = len(c.dim), len(c.block), c.width, len(c.entries)
    plane, count, lane = len(c.plane), len(c.plane) + len(c.third), c.lane
    slopes = len(c.work) - 1
    for a in range(len(c.outer), len(c.size)):
        work[d, a] = 1.0
    for f in range(d + 1):
        facet, amplitude = c.facets[cell, f], c.outflows[cell, f] / c.volumes[cell]
        for a in range(block):
            work[d, f * block + a] = amplitude
            for i in range(plane):
                work[i, f * block + a] = c.frames[facet, a % count % d, i]
    for node in range(len(c.nodes)):
        for i in range(plane):
            lifted = zeros(n)
            for a in range(d):
                lifted = madd(lifted, c.jacobians[cell, i, a], load(c.lift, (node, a, 0), n))
            store(work, ((node + 1) * d + 1 + i, 0), madd(zeros(n), load(work, (d, 0), n), lifted))
    for q in range(len(c.points)):
        radius = c.radii[cell, q] if len(c.round) else 1.0
        per_weight = 1 / (2 * np.pi * abs(radius))
        for j in range(plane):
            for node in range(len(c.nodes)):
                slope = 0.0
                for b in range(d):
                    slope += c.inverses[cell, b, j] * c.cell_gradient[q, b, node]
                work[slopes, node] = slope
            for k in range(0, len(n), len(lane)):
                g = zeros(lane)
                for b in range(d):
                    g = madd(g, c.inverses[cell, b, j], load(c.facet_gradient, (q, b, k), lane))
                for i in range(d):
                    theta = madd(zeros(lane), load(work, (i, k), lane), g)
                    if k + len(lane) > len(c.outer):
                        theta = madd(theta, -1.0, load(c.rotation, (q, i, j, k), lane))
                    for node in range(len(c.nodes)):
                        u = load(work, ((node + 1) * d + 1 + i, k), lane)
                        theta = madd(theta, work[slopes, node], u)
                    if len(c.round):
                        theta = madd(zeros(lane), per_weight, theta)
                    store(out, (q * m + i * d + j, k), theta)
        if len(c.further):
            _further_entries(c, cell, q, per_weight if len(c.round) else 1.0, work, out)
        if len(c.round):
            _round_entries(c, cell, q, per_weight / radius, work, out)
        if len(c.third):
            _third_entries(c, cell, q, abs(radius), out)


@kernel
def strains(cells: Ints, c: Cells, trace: Floats, interior: Floats, out: Floats) -> None:
    """θ (cells, points * entries) from ū (facets, block) and the interior unknowns."""
    d, n = len(c.dim), c.width
    work, matrix, x = scratch(c.work, n), scratch(c.rows, n), scratch(n)
    for cell in cells:
        for f in range(d + 1):
            store(x, (f * len(c.block),), load(trace, (c.facets[cell, f], 0), c.block))
        for a in range(len(c.size) - len(c.outer)):
            x[len(c.outer) + a] = interior[cell, a]
        strain_matrix(cell, c, work, matrix)
        for r in range(len(c.rows)):
            out[cell, r] = add_up(madd(zeros(n), load(matrix, (r, 0), n), load(x, (0,), n)))


@kernel
def forces(
    cells: Ints, c: Cells, stress: Floats, pressure: Floats, on_facets: Floats, inside: Floats
) -> None:
    """∫ (S - p I):θ(x) for each unknown x of each cell, from S (cells, points * entries)."""
    d, n = len(c.dim), c.width
    work, matrix, force = scratch(c.work, n), scratch(c.rows, n), scratch(n)
    for cell in cells:
        strain_matrix(cell, c, work, matrix)
        total = zeros(n)
        for r in range(len(c.rows)):
            weight = c.weights[cell, r // len(c.entries)]
            total = madd(total, weight * stress[cell, r], load(matrix, (r, 0), n))
        store(force, (0,), total)
        store(on_facets, (cell, 0), load(force, (0,), c.outer))
        for a in range(len(c.size) - len(c.outer)):
            inside[cell, a] = force[len(c.outer) + a]
        for f in range(d + 1):
            on_facets[cell, f * len(c.block)] -= c.outflows[cell, f] * pressure[cell]


@helper
def _add_coupling(
    c: Cells, p: int, weight: float, part: Tangent, matrix: Floats, out: Floats
) -> None:
    """out += weight (D - viscosity I) B in the rows of point p. See `terms.linearised`."""
    _, coupling, left, right = part
    m, lane = len(c.entries), c.lane
    first, half = p % len(c.points) * m, 0.5 * weight * coupling[p]
    if half == 0:
        return
    for k in range(0, len(c.width), len(lane)):
        on_left = on_right = zeros(lane)
        for i in range(m):
            on_left = madd(on_left, left[p, i], load(matrix, (first + i, k), lane))
            on_right = madd(on_right, right[p, i], load(matrix, (first + i, k), lane))
        on_left, on_right = madd(zeros(lane), half, on_left), madd(zeros(lane), half, on_right)
        for i in range(m):
            row = madd(load(out, (first + i, k), lane), left[p, i], on_right)
            store(out, (first + i, k), madd(row, right[p, i], on_left))


@helper
def _mirror(matrix: Floats, end: int, size: int) -> None:
    """Copy the lower part to the upper, in the diagonal block of this `size` before `end`."""
    for a in range(end - size, end):
        for b in range(end - size, a):
            matrix[np.uint64(b), np.uint64(a)] = matrix[np.uint64(a), np.uint64(b)]


@inlined
def _eliminate(c: Cells, stiffness: Floats) -> None:
    """Gauss-Jordan on the interior unknowns, for a stiffness whose lower part is given.

    It leaves the Schur complement in the facets' rows, and [Kii⁻¹ Kif, Kii⁻¹] in the others.
    """
    n, lane, outer, size = c.width, c.lane, len(c.outer), len(c.size)
    _mirror(stiffness, size, size - outer)
    for k in range(outer, size):
        reciprocal = 1 / stiffness[k, k]
        for first in range(0, outer, len(lane)):
            part = madd(zeros(lane), -reciprocal, load(stiffness, (k, first), lane))
            for a in range(first, outer):
                row = madd(load(stiffness, (a, first), lane), stiffness[k, a], part)
                store(stiffness, (a, first), row)
        stiffness[k, k] = 0.0
        pivot = madd(zeros(n), reciprocal, load(stiffness, (k, 0), n))
        for a in range(outer, size):
            factor = stiffness[a, k]
            store(stiffness, (a, 0), madd(load(stiffness, (a, 0), n), -factor, pivot))
            stiffness[a, k] = -factor * reciprocal
        store(stiffness, (k, 0), pivot)
        stiffness[k, k] = reciprocal
    _mirror(stiffness, outer, outer)


@inlined
def _eliminate_with(c: Cells, added: Floats, stiffness: Floats) -> None:
    """`_eliminate` for the stiffness plus a matrix that need not be symmetric.

    The facets' rows then also hold -Kfi Kii⁻¹.
    """
    n, size = c.width, len(added)
    _mirror(stiffness, size, size)
    for a in range(size):
        store(stiffness, (a, 0), madd(load(stiffness, (a, 0), n), 1.0, load(added, (a, 0), n)))
    for k in range(len(c.outer), size):
        reciprocal, stiffness[k, k] = 1 / stiffness[k, k], 0.0
        pivot = madd(zeros(n), reciprocal, load(stiffness, (k, 0), n))
        for a in range(size):
            factor = stiffness[a, k]
            store(stiffness, (a, 0), madd(load(stiffness, (a, 0), n), -factor, pivot))
            stiffness[a, k] = -factor * reciprocal
        store(stiffness, (k, 0), pivot)
        stiffness[k, k] = reciprocal


@helper
def _multiply(c: Cells, matrix: Floats, stressed: Floats, stiffness: Floats) -> None:
    """Form the lower part of the stiffness Bᵀ (W D B), in tiles that stay in the registers."""
    lane = c.lane
    for a in range(0, len(c.size), 4):
        for k in range(0, a + 1, len(lane)):
            first = second = third = fourth = zeros(lane)
            for r in range(len(c.rows)):
                row = load(stressed, (r, k), lane)
                first, second = madd(first, matrix[r, a], row), madd(second, matrix[r, a + 1], row)
                third = madd(third, matrix[r, a + 2], row)
                fourth = madd(fourth, matrix[r, a + 3], row)
            store(stiffness, (a, k), first)
            store(stiffness, (a + 1, k), second)
            store(stiffness, (a + 2, k), third)
            store(stiffness, (a + 3, k), fourth)


@inlined
def _scatter(
    cell: int, c: Cells, fixed: Bools, stiffness: Floats, slots: Ints, adds: Bools, blocks: Floats
) -> None:
    """Cut the fixed unknowns loose from the others, and pass the blocks on to the matrix."""
    block, sides, count = len(c.block), slots.shape[1], fixed.shape[1]
    # These bounds are not `Count`s, as unrolling the loops would only slow the compiler.
    for f in range(sides):
        for e in range(count):
            if fixed[c.facets[cell, f], e]:
                for a in range(f * block + e, (f + 1) * block, count):
                    diagonal = stiffness[a, a]
                    for b in range(sides * block):
                        stiffness[a, b] = stiffness[b, a] = 0.0
                    stiffness[a, a] = diagonal
    for f in range(sides):
        for g in range(sides):
            slot = slots[cell, f, g]
            if slot >= 0:
                for i in range(block):
                    part = load(stiffness, (f * block + i, g * block), c.block)
                    if f == g and adds[cell, f]:
                        part = madd(part, 1.0, load(blocks, (slot, i, 0), c.block))
                    store(blocks, (slot, i, 0), part)


@helper
def _transpose(stiffness: Floats, outer: int, passed: Floats) -> None:
    """Transpose the facets' part of an eliminated stiffness, and write (Kfi Kii⁻¹)ᵀ to `passed`."""
    for a in range(outer):
        for b in range(a):
            stiffness[a, b], stiffness[b, a] = stiffness[b, a], stiffness[a, b]
        for b in range(len(passed)):
            passed[b, a] = -stiffness[a, outer + b]


@helper
def _stress(
    cell: int, c: Cells, viscosity: Floats, tangents: Tangents, matrix: Floats, out: Floats
) -> None:
    """Set `out` to W D B, where D is the sum of the tangents, and `viscosity` that of theirs."""
    first = cell * len(c.points)
    for q in range(len(c.points)):
        factor = c.weights[cell, q] * viscosity[first + q]
        for r in range(q * len(c.entries), (q + 1) * len(c.entries)):
            store(out, (r, 0), madd(zeros(c.width), factor, load(matrix, (r, 0), c.width)))
    for tangent in tangents:
        for q in range(len(c.points)):
            _add_coupling(c, first + q, c.weights[cell, q], tangent, matrix, out)


@kernel
def condense(
    cells: Ints,
    c: Cells,
    viscosity: Floats,
    tangents: Tangents,
    penalty: Floats,
    fixed: Bools,
    slots: Ints,
    adds: Bools,
    blocks: Floats,
    eliminated: Floats,
    added: Floats | None = None,
    transposed: Floats | None = None,
    passed: Floats | None = None,
) -> None:
    """Put each cell's condensed stiffness, plus penalty (flux)², into the blocks of a matrix.

    `slots` (cells, d + 1, d + 1) says which block couples two facets, or -1 for none.
    `adds` (cells, d + 1) marks the facets whose own block an earlier cell has set.
    `eliminated` (cells, interior, size) receives [Kii⁻¹ Kif, Kii⁻¹].

    A matrix (size, width) may be `added` for each of the `cells`. If that is not symmetric,
    `transposed` receives the blocks of the transpose, and `passed` (cells, interior, outer) the
    transpose of Kfi Kii⁻¹.
    """
    d, n, block, outer, size = len(c.dim), c.width, len(c.block), len(c.outer), len(c.size)
    work, stiffness = scratch(c.work, n), scratch(n, n)
    matrix, stressed = scratch(c.rows, n), scratch(c.rows, n)
    for place in range(len(cells)):
        cell = cells[place]
        strain_matrix(cell, c, work, matrix)
        _stress(cell, c, viscosity, tangents, matrix, stressed)
        _multiply(c, matrix, stressed, stiffness)
        if added is None:
            _eliminate(c, stiffness)
        else:
            _eliminate_with(c, added[place], stiffness)
        for a in range(size - outer):
            store(eliminated, (cell, a, 0), load(stiffness, (outer + a, 0), c.size))
        for f in range(d + 1):
            for g in range(d + 1):
                fluxes = c.outflows[cell, f] * c.outflows[cell, g]
                stiffness[f * block, g * block] += penalty[cell] * fluxes
        _scatter(cell, c, fixed, stiffness, slots, adds, blocks)
        if transposed is not None and passed is not None:
            _transpose(stiffness, outer, passed[cell])
            _scatter(cell, c, fixed, stiffness, slots, adds, transposed)
