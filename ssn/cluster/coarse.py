"""The coarse space of one process, with its unknowns spread over the ranks.

A large one is cut into parts, and first between the ranks. Each rank has the slabs along its own
cuts to itself. The slab along the cuts between ranks is solved in patches.
"""

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ssn.cluster.factors import Condensing, failing_together
from ssn.cluster.layout import shared
from ssn.cluster.patches import Patches
from ssn.cluster.route import Spread
from ssn.linear.frontal import Frontal
from ssn.linear.fronts import cells_beside, joined
from ssn.linear.twolevel import parts
from ssn.linear.twolevel.coarse import Coarse, ExactSlab, Factor, Parted, Slab
from ssn.linear.twolevel.prolongation import Prolongation
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from ssn.linear.upper import neighbours
from vpcore.arrays import Floats, Ints
from vpcore.ranks import Ranks


def shared_coarse(route: Spread, upper: bsr_array) -> Coarse:
    """This rank's part of the coarse space, for its matrix of `upper` blocks."""
    mesh, ranks, facets = route.whole_data.mesh, route.ranks, route.layout.names
    unknowns = CoarseUnknowns(mesh, route.whole_moments, route.whole_fixed())
    runs = parts.coarse_spans(mesh, facets, unknowns)
    space = Prolongation(mesh, unknowns, facets, upper, neighbours(upper))
    names, spans = space.names, parts.column_spans(space.pattern(), runs)
    factor: Factor = Condensing(ranks, names, len(unknowns), spans)
    if mesh.dim == 3 and (found := _cuts(route, unknowns, runs)):
        cut, axes, whole_basis = found
        joined_basis, columns = _own_columns(whole_basis[names])
        spans = parts.column_spans(joined_basis, spans)
        factor = Condensing(ranks, columns, whole_basis.shape[1], spans)
        factor = Parted(_slabs(route, unknowns, cut, axes, names), joined_basis, factor)
    return Coarse(space, int((names < unknowns.vertex_count).sum()), factor)


class _OwnSlab(ExactSlab):
    """A slab whose unknowns only this rank holds. If one rank's factor fails, all do."""

    def __init__(self, ranks: Ranks, inside: Ints, spans: Ints) -> None:
        super().__init__(inside, Frontal(spans, rough=True))
        self._ranks = ranks

    def _factorise(self, block: csr_array) -> None:
        with failing_together(self._ranks):
            super()._factorise(block)


class _SharedSlab(Slab):
    """A slab in `patches`. `spans` are those of this rank's."""

    def __init__(self, ranks: Ranks, patches: Patches, spans: Ints) -> None:
        super().__init__(np.flatnonzero(patches.held))
        self._ranks, self._patches, self._factor = ranks, patches, Frontal(spans, rough=True)

    def _factorise(self, block: csr_array) -> None:
        upper = self._patches.gathered(block, block.data)
        with failing_together(self._ranks):
            if upper is not None:
                self._factor.factorise(upper)

    def _solve(self, forces: Floats, backward: bool) -> Floats:
        return self._patches.sweep(forces, self._factor.solve, backward)


def _own_columns(basis: csr_array) -> tuple[csr_array, Ints]:
    """A basis without the columns that vanish in this rank's rows, and the others' numbers."""
    names = np.unique(basis.indices)
    return csr_array(basis[:, names]), names


def _cuts(
    route: Spread, unknowns: CoarseUnknowns, runs: Ints
) -> tuple[Ints, Ints, csr_array] | None:
    """The cuts' facets and axes, and the joined space's basis, unless an exact factor is cheaper.

    `runs` are those of this rank's facets, in a dissection of its own cells. The first rank joins
    them into a dissection of the whole mesh.
    """
    mesh, ranks, facets = route.whole_data.mesh, route.ranks, route.layout.names
    count, beside = runs.max(initial=0), _ranks_beside(route, unknowns, facets)
    end = int(np.cumsum(ranks.each(count))[ranks.rank])
    runs = np.where((beside == ranks.rank).all(axis=1)[:, None], runs, [0, count]) + end - count
    own = (beside == ranks.rank).any(axis=1)  # the others are only tied to this rank's
    if not (every := ranks.at_first(np.column_stack([facets, runs])[own])):
        return ranks.of_first(None)
    runs = np.vstack(every)
    facets, rows = np.unique(runs[:, 0], return_inverse=True)
    runs = joined(runs[:, 1:], rows, len(facets))
    cut, growth = parts.cuts(mesh, facets, unknowns, runs)
    if not cut.any():
        return ranks.of_first(None)
    basis = parts.joined_space(mesh, facets, unknowns, unknowns.spans(facets, runs), cut, growth)
    return ranks.of_first((facets[cut], parts.cut_axes(mesh, facets[cut], runs[cut]), basis))


def _ranks_beside(route: Spread, unknowns: CoarseUnknowns, facets: Ints) -> Ints:
    """(facets, 2): the ranks on both sides, perhaps across a period. A wall has one twice."""
    cells = cells_beside(route.whole_data.mesh, facets, unknowns.twins)
    return route.owners[np.where(cells < 0, cells[:, :1], cells)]


def _slabs(
    route: Spread, unknowns: CoarseUnknowns, cut: Ints, axes: Ints, names: Ints
) -> list[Slab]:
    """This rank's own slabs, and then the one between the ranks. `names` are its coarse unknowns.

    The patch of a cut between two ranks goes to the lower one.
    """
    mesh, ranks, slabs = route.whole_data.mesh, route.ranks, list[Slab]()
    lower, upper = np.sort(_ranks_beside(route, unknowns, cut)).T
    unshared = names[~shared(ranks, names, len(unknowns))[names]]
    chosen = parts.slab_unknowns(mesh, cut[(lower == ranks.rank) & (upper > lower)], unknowns)
    for axis in np.unique(axes[lower == upper]):
        own = (lower == ranks.rank) & (upper == lower) & (axes == axis)
        within = parts.slab_unknowns(mesh, cut[own], unknowns)
        alone = np.intersect1d(within, unshared)
        spans = parts.slab_spans(mesh, route.layout.names, unknowns, alone)
        slabs.append(_OwnSlab(ranks, np.searchsorted(names, alone), spans))
        chosen = np.union1d(chosen, np.setdiff1d(within, alone))
    if ranks.each(len(chosen)).any():
        patches = Patches(ranks, names, chosen, block=1)
        moving = np.flatnonzero(~route.whole_fixed().all(axis=1))
        spans = parts.slab_spans(mesh, moving, unknowns, patches.own)
        slabs.append(_SharedSlab(ranks, patches, spans))
    return slabs
