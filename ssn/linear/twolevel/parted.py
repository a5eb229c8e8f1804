"""A near solve in the coarse space of a large 3D mesh, whose cost grows only like the mesh.

An exact factor spends its time on the unknowns of the largest cuts of the dissection, which couple
densely. Two smaller spaces share that work here, and both are factorised exactly:

- The *joined* space has every unknown inside the parts that those cuts leave. On a cut it has only
  a linear velocity and a net flux for each patch. So it still holds all rigid motions, can still
  carry any volume between the parts, and feels every contrast in viscosity inside them.
- The *slab* has the unknowns on and beside the cuts, and mends what the patches miss. It is thin,
  so it factorises like a 2D mesh.

A periodic side counts as lying between the cells at its two ends, so it is cut like any surface.
"""

import numpy as np
from scipy.sparse import csr_array, triu
from scipy.sparse.csgraph import connected_components

from meshing import Mesh
from ssn.linear.frontal import Frontal
from ssn.linear.fronts import cells_beside, facet_spans, joined
from ssn.linear.twolevel.subspace import Subspace
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from ssn.linear.upper import neighbours
from vpcore.arrays import Bools, Floats, Ints, unique_rows

# With no cut of this many facets, an exact factor costs less than the slab and the patches would.
_LEAST_CUT = 400
# The most cells in a part, and the most vertices and facets in a patch, for a cut of that size.
# They grow like the root of the largest cut, or the patches would add up to large cuts again.
_PART_CELLS, _PATCH_SIZES = 3600, (11, 15)
_LEAF_CELLS = 24  # more than for the whole matrix, as each cell has fewer unknowns here
_LEAST_THICKNESS = 1e-6  # a patch this much thinner than it is wide has no slope across it


def coarse_factor(
    mesh: Mesh, facets: Ints, unknowns: CoarseUnknowns, spans: Ints | None = None
) -> "Frontal | Parted":
    """An exact factor, or a `Parted` one where that is cheaper. `facets` are all that move."""
    if spans is None:
        spans = facet_spans(mesh, facets, _LEAF_CELLS, unknowns.twins)
    sizes = np.where(unknowns.fluxes(facets) >= 0, np.diff(spans)[:, 0], 0)
    largest = np.bincount(unique_rows(spans[sizes > _PART_CELLS])[1]).max(initial=0)
    growth = (largest / _LEAST_CUT) ** 0.5
    if mesh.dim == 2 or growth < 1 or sizes.max() <= growth * _PART_CELLS:
        return Frontal(unknowns.spans(facets, spans), rough=True)
    cut, patch = sizes > growth * _PART_CELLS, [int(growth * most) for most in _PATCH_SIZES]
    return Parted(mesh, facets, unknowns, unknowns.spans(facets, spans), cut, patch)


class Parted:
    """A factor that nearly solves. `cut` marks the `facets` that lie between the parts.

    `patch` has the most vertices and the most facets of a patch.
    """

    def __init__(
        self,
        mesh: Mesh,
        facets: Ints,
        unknowns: CoarseUnknowns,
        spans: Ints,
        cut: Bools,
        patch: list[int],
    ) -> None:
        on_cut = np.zeros(len(mesh.points), bool)
        twins = unknowns.twins[facets[cut]]
        on_cut[mesh.facets[np.append(facets[cut], twins[twins >= 0])]] = True
        self._basis, own_spans = _joined_space(mesh, facets, unknowns, spans, cut, patch)
        self._joined = Frontal(own_spans, rough=True)

        corners = mesh.facets[facets]
        beside = np.flatnonzero(on_cut[corners].any(axis=1))
        at_vertices = np.where(on_cut[:, None], unknowns.at_vertices, -1)[corners[beside]]
        numbers = np.column_stack(
            [at_vertices.reshape(len(beside), -1), unknowns.fluxes(facets[beside])]
        )
        row, column = np.nonzero(numbers >= 0)
        self._inside, owners = np.unique(numbers[row, column], return_inverse=True)
        of_facets = facet_spans(mesh, facets[beside], _LEAF_CELLS, unknowns.twins)
        slab_spans = joined(of_facets[row], owners, len(self._inside))
        self._slab = Frontal(slab_spans, rough=True)
        self._space: Subspace | None = None

    @property
    def spaces(self) -> tuple[Ints, csr_array]:
        """The unknowns of the slab, and the basis of the joined space."""
        return self._inside, self._basis

    def factorise(self, matrix: csr_array) -> None:
        """Factorise both spaces' parts of an upper matrix, which must keep its pattern."""
        if self._space is None:
            whole = neighbours(matrix)
            self._space, self._rows = Subspace(self._basis, matrix), whole[self._inside]
            self._block = triu(self._rows[:, self._inside], format="csr")
            self._sources = [np.abs(part.data) - 1 for part in (self._rows, self._block)]
        self._rows.data, self._block.data = (matrix.data[places] for places in self._sources)
        self._columns = self._rows.T
        self._slab.factorise(self._block)
        self._joined.factorise(self._space.product(matrix))

    def solve(self, rhs: Floats) -> Floats:
        """Solve in the slab, the joined space, and the slab again, which keeps the symmetry."""
        first = self._slab.solve(rhs[self._inside])
        x = self._basis @ self._joined.solve(self._basis.T @ (rhs - self._columns @ first))
        x[self._inside] += first
        x[self._inside] += self._slab.solve(rhs[self._inside] - self._rows @ x)
        return x


def _joined_space(
    mesh: Mesh, facets: Ints, unknowns: CoarseUnknowns, spans: Ints, cut: Bools, most: list[int]
) -> tuple[csr_array, Ints]:
    """The basis of the joined space, as columns over the coarse unknowns, and its spans."""
    size, vertices = len(spans), np.unique(mesh.facets[facets[cut]])
    vertices = vertices[unknowns.at_vertices[vertices, 0] >= 0]
    numbers, fluxes = unknowns.at_vertices[vertices], unknowns.fluxes(facets[cut])
    vertex, mode, values = _linear_modes(mesh.points[vertices], spans[numbers[:, 0]], most[0])
    patch, signs = _flux_modes(mesh, facets, unknowns.twins, cut, most[1])
    kept = np.setdiff1d(np.arange(size), np.append(numbers, fluxes), assume_unique=True)
    moving = len(kept) + patch.max() + 1 + 3 * mode[:, None] + np.arange(3)
    rows = np.concatenate([kept, fluxes, numbers[vertex].ravel()])
    columns = np.concatenate([np.arange(len(kept)), len(kept) + patch, moving.ravel()])
    values = np.concatenate([np.ones(len(kept)), signs, values.repeat(3)])
    basis = csr_array((values, (rows, columns)), shape=(size, columns.max() + 1))

    # A facet's flux is an unknown of its own, so on a cut it has to be made to follow the vertices.
    corners = unknowns.at_vertices[mesh.facets[facets[cut]]]
    facet, corner, axis = np.nonzero(corners >= 0)
    means = mesh.frames[facets[cut][facet], 0, axis] / 3
    carried = csr_array((means, (fluxes[facet], corners[facet, corner, axis])), shape=(size, size))
    return csr_array(basis + carried @ basis), joined(spans[rows], columns, basis.shape[1])


def _linear_modes(points: Floats, spans: Ints, most: int) -> tuple[Ints, Ints, Floats]:
    """The entries (point, mode, value) of an orthonormal basis of the patches' linear functions."""
    if not len(points):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    patch = _patches(points, unique_rows(spans)[1], most)
    order = np.argsort(patch, kind="stable")
    firsts = np.searchsorted(patch[order], patch)
    place = np.argsort(order) - firsts  # within its patch
    values = np.zeros((patch.max() + 1, most, 4))
    values[patch, place, 1:] = points - points[order[firsts]]
    values[patch, place, 0] = np.abs(values).max(axis=(1, 2))[patch] + 1e-300
    modes, sizes, _ = np.linalg.svd(values, full_matrices=False)
    present = sizes > _LEAST_THICKNESS * sizes[:, :1]
    point, mode = np.nonzero(present[patch])
    numbers = np.cumsum(present).reshape(present.shape) - 1
    return point, numbers[patch[point], mode], modes[patch[point], place[point], mode]


def _flux_modes(
    mesh: Mesh, facets: Ints, twins: Ints, cut: Bools, most: int
) -> tuple[Ints, Floats]:
    """Each cut facet's patch, which lies between just two connected pieces, and its sign there."""
    pairs, count = cells_beside(mesh, facets, twins), len(mesh.cells)
    inner = pairs[~cut & (pairs[:, 1] >= 0)]
    graph = csr_array((np.ones(len(inner), bool), tuple(inner.T)), shape=(count, count))
    pieces = connected_components(graph, directed=False)[1][pairs[cut]]
    middles = mesh.points[mesh.facets[facets[cut]]].mean(axis=1)
    groups = np.column_stack([np.sort(pieces), np.where(twins[facets[cut]] >= 0, 1, 0)])
    patch = _patches(middles, unique_rows(groups)[1], most)
    return patch, np.where(pieces[:, 0] < pieces[:, 1], 1.0, -1.0)


def _patches(points: Floats, groups: Ints, most: int) -> Ints:
    """Halve each group of points across its longest side, until none has more than `most`."""
    while (counts := np.bincount(groups)).max() > most:
        order, starts = np.argsort(groups, kind="stable"), np.cumsum(counts) - counts
        low, high = (pick.reduceat(points[order], starts) for pick in (np.minimum, np.maximum))
        along = points[np.arange(len(points)), (high - low).argmax(axis=1)[groups]]
        rank = np.argsort(np.lexsort((along, groups))) - starts[groups]
        in_second = (counts[groups] > most) & (2 * rank >= counts[groups])
        groups = np.unique(2 * groups + np.where(in_second, 1, 0), return_inverse=True)[1]
    return groups
