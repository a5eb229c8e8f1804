"""MUMPS on the sum of the ranks' matrices, and the coarse level that one process has too.

MUMPS spends most of a solve on calling BLAS for its many small fronts. So in the coarse space each
rank eliminates its own unknowns with our factor, and MUMPS gets only those between the ranks.
"""

import numpy as np
from scipy.sparse import bsr_array, csr_array, eye_array

from meshing import Mesh
from ssn.cluster.layout import Layout, Summed
from ssn.cluster.library import krylov
from ssn.cluster.route import Spread
from ssn.linear.fronts import facet_spans, joined
from ssn.linear.partial import Partial
from ssn.linear.solvers import TooSlowError
from ssn.linear.twolevel.parted import Parted, coarse_factor
from ssn.linear.twolevel.subspace import Subspace
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from vpcore.arrays import Floats, Ints
from vpcore.ranks import Ranks

MUMPS = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_14": 60,  # per cent of spare room for pivoting
}
_LEAF_CELLS = 24
_VERTEX_SHIFT = 1e-13  # as in one process
_NULL_PIVOTS = {"mat_mumps_icntl_24": 1}  # on a mesh one cell thick, the coarse matrix is singular


class Factor:
    """Solves with the sum of the ranks' matrices. PETSc's options for `name` overrule MUMPS."""

    def __init__(self, layout: Layout, name: str) -> None:
        self._layout, self._x = layout, layout.vector.duplicate()
        options = MUMPS | _NULL_PIVOTS if name == "coarse" else MUMPS
        self._ksp = krylov(layout.ranks, name, options)
        self._summed: Summed | None = None

    def factorise(self, upper: bsr_array | csr_array) -> None:
        """Take up this rank's matrix, which must keep its pattern."""
        self._summed = self._summed or Summed(self._layout, upper)
        self._ksp.setOperators(self._summed.update(upper.data))

    def solve(self, forces: Floats) -> Floats:
        """The velocities on this rank's copies, for the forces on them."""
        self._ksp.solve(self._layout.copies.summed(forces), self._x)
        return self._layout.copies.of(self._x)

    @property
    def failed(self) -> bool:
        """Whether the last solve has."""
        return bool(self._ksp.reason < 0)


class _Condensing:
    """A factor of the coarse unknowns `names`. Given their `spans`, MUMPS has only the shared."""

    def __init__(self, ranks: Ranks, names: Ints, count: int, spans: Ints | None) -> None:
        self._ranks, self._names, self._count, self._spans = ranks, names, count, spans
        self._partial: Partial | None = None
        self._rest: Factor | None = None

    def factorise(self, upper: csr_array) -> None:
        self._rest, failed = self._rest or self._analysed(upper), False
        try:
            upper = self._partial.factorise(upper) if self._partial else upper
        except np.linalg.LinAlgError:  # without the projection, the matrix can be indefinite
            failed = True
        if self._ranks.each(failed).any():
            raise TooSlowError
        self._rest.factorise(upper)

    def solve(self, forces: Floats) -> Floats:
        assert self._rest
        if self._partial:
            return self._partial.solve(forces, self._rest.solve)
        return self._rest.solve(forces)

    def _analysed(self, upper: csr_array) -> Factor:
        names, holders = self._names, np.zeros(self._count, np.int32)
        holders[names] = 1
        self._ranks.reduce(holders, "SUM")
        if self._spans is not None and len(names):
            partial = Partial(upper, self._spans, holders[names] > 1)
            if (
                partial.connected
                and np.isin(np.flatnonzero(holders[names] > 1), partial.kept).all()
            ):
                self._partial, names = partial, names[partial.kept]
        return Factor(Layout(self._ranks, names, self._count, 1), "coarse")


class Level:
    """The solve in a subspace. `basis` has this rank's rows, and the columns of all ranks.

    `spans` are those of the block rows, or None for a thin space, which MUMPS takes whole. The
    first `vertices` columns may be dependent. `parts` has the bases of a `Parted` factor's spaces.
    """

    def __init__(
        self,
        ranks: Ranks,
        basis: csr_array,
        spans: Ints | None,
        vertices: int = 0,
        parts: list[csr_array] | None = None,
    ) -> None:
        names = np.unique(basis.indices)
        self._basis, self._vertices = csr_array(basis[:, names]), int((names < vertices).sum())
        self._space: Subspace | None = None
        if spans is not None:
            rows, columns = self._basis.nonzero()
            spans = joined(spans[rows // (basis.shape[0] // len(spans))], columns, len(names))
        self._factor: _Condensing | _Parted = _Condensing(ranks, names, basis.shape[1], spans)
        if parts:
            slab, whole = (part[names] for part in parts)
            self._factor = _Parted(Level(ranks, slab, None), Level(ranks, whole, spans))

    def factorise(self, upper: bsr_array | csr_array) -> None:
        """Take up this rank's matrix, which must keep its pattern."""
        if not self._basis.nnz:  # the other ranks have all of this space
            return self._factor.factorise(csr_array((0, 0)))
        self._space = self._space or Subspace(self._basis, upper)
        matrix = self._space.product(upper)
        diagonal = matrix.indptr[: self._vertices]
        matrix.data[diagonal] *= 1 + _VERTEX_SHIFT
        matrix.data[diagonal[matrix.data[diagonal] == 0]] = np.finfo(float).tiny ** 0.5
        self._factor.factorise(matrix)

    def add(self, forces: Floats, x: Floats) -> None:
        """Add to x the velocity that some forces drive within the subspace."""
        if self._space is None:
            self._factor.solve(np.empty(0))
        else:
            self._space.add_prolonged(self._factor.solve(self._space.restrict(forces)), x)


class _Parted:
    """The near solve of `Parted`, with both of its spaces spread over the ranks."""

    def __init__(self, slab: Level, joined: Level) -> None:
        self._slab, self._joined = slab, joined

    def factorise(self, upper: csr_array) -> None:
        self._upper, self._lower, self._diagonal = upper, upper.T, upper.diagonal()
        self._slab.factorise(upper)
        self._joined.factorise(upper)

    def solve(self, forces: Floats) -> Floats:
        x = np.zeros_like(forces)
        self._slab.add(forces, x)
        for level in (self._joined, self._slab):
            level.add(forces - self._upper @ x - self._lower @ x + self._diagonal * x, x)
        return x


def coarse_level(route: Spread) -> Level:
    """The Bernardi-Raugel space. A large one is cut into parts, and first between the ranks."""
    mesh, ranks, fixed = route.whole_data.mesh, route.ranks, route.whole_fixed()
    unknowns, facets = CoarseUnknowns(mesh, route.whole_moments, fixed), route.layout.names
    spans, parts = facet_spans(mesh, facets, _LEAF_CELLS), None
    if mesh.dim == 3:
        ends = np.cumsum(ranks.each(spans.max())).astype(int)
        runs = spans + ends[ranks.rank] - spans.max()  # in a dissection of the whole mesh
        # The facets that only a tie shares keep the run of their own cell.
        between = (route.holders[facets] > 1) & (mesh.topology.facet_cells[facets, 1] >= 0)
        runs[between] = ends[ranks.rank] - spans.max(), ends[ranks.rank]
        every = ranks.at_first(np.column_stack([facets, runs])[route.guests :])
        parts = ranks.of_first(_parts(mesh, unknowns, np.vstack(every)) if every else None)
    vertices = int(unknowns.at_vertices.max()) + 1
    return Level(ranks, unknowns.prolongation(facets), spans, vertices, parts)


def _parts(mesh: Mesh, unknowns: CoarseUnknowns, runs: Ints) -> list[csr_array] | None:
    """The bases of the slab and the joined space, from rows of a facet and a run that it is in."""
    facets, rows = np.unique(runs[:, 0], return_inverse=True)
    factor = coarse_factor(mesh, facets, unknowns, joined(runs[:, 1:], rows, len(facets)))
    if not isinstance(factor, Parted):
        return None
    inside, basis = factor.spaces
    return [csr_array(eye_array(len(unknowns), format="csc")[:, inside]), basis]
