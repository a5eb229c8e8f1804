"""The coarse space of one process, with its unknowns spread over the ranks.

A large one is cut into parts, and first between the ranks. The slab along those first cuts goes to
MUMPS. Each rank factorises the slab along its own cuts alone.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ssn.cluster.factors import Condensing, Mumps, Unshared, shared
from ssn.cluster.layout import Layout
from ssn.cluster.route import Spread
from ssn.linear.fronts import cells_beside, joined
from ssn.linear.twolevel import parts
from ssn.linear.twolevel.coarse import Coarse, Factor, Parted, Slab
from ssn.linear.twolevel.unknowns import CoarseUnknowns
from vpcore.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class _Spaces:
    """The spaces of a parted factor, over the coarse unknowns of the whole mesh."""

    within: Ints  # the unknowns of the slab along the cuts within the ranks
    between: Ints  # and of that between them
    basis: csr_array  # of the joined space


def shared_coarse(route: Spread, upper: bsr_array) -> Coarse:
    """This rank's part of the coarse space, for its matrix of `upper` blocks."""
    mesh, ranks, facets = route.whole_data.mesh, route.ranks, route.layout.names
    unknowns = CoarseUnknowns(mesh, route.whole_moments, route.whole_fixed())
    runs = parts.coarse_spans(mesh, facets, unknowns)
    basis, names = _own_columns(unknowns.prolongation(facets))
    spans = parts.column_spans(basis, runs.repeat(route.block, axis=0))
    factor: Factor = Condensing(ranks, names, len(unknowns), spans)
    if mesh.dim == 3 and (spaces := _spaces(route, unknowns, runs)):
        joined_basis, columns = _own_columns(spaces.basis[names])
        spans = parts.column_spans(joined_basis, spans)
        factor = Condensing(ranks, columns, spaces.basis.shape[1], spans)
        factor = Parted(_slabs(route, unknowns, spaces, names), joined_basis, factor)
    return Coarse(basis, upper, int((names < unknowns.vertex_count).sum()), factor)


def _own_columns(basis: csr_array) -> tuple[csr_array, Ints]:
    """A basis without the columns that vanish in this rank's rows, and the others' numbers."""
    names = np.unique(basis.indices)
    return csr_array(basis[:, names]), names


def _spaces(route: Spread, unknowns: CoarseUnknowns, runs: Ints) -> _Spaces | None:
    """The spaces, unless an exact factor is cheaper. The first rank finds them for all.

    `runs` are those of this rank's facets, in a dissection of its own cells.
    """
    mesh, ranks, facets = route.whole_data.mesh, route.ranks, route.layout.names
    count = runs.max(initial=0)
    end = int(np.cumsum(ranks.each(count))[ranks.rank])
    runs = runs + end - count  # in a dissection of the whole mesh
    runs[_between(route, unknowns, facets)] = end - count, end
    if not (every := ranks.at_first(np.column_stack([facets, runs]))):
        return ranks.of_first(None)
    runs = np.vstack(every)
    own = route.owners[mesh.topology.facet_cells[runs[:, 0], 0]]
    senders = np.arange(ranks.size).repeat([len(rows) for rows in every])
    runs = runs[(own == senders) | _between(route, unknowns, runs[:, 0])]  # the rest are guests
    facets, rows = np.unique(runs[:, 0], return_inverse=True)
    runs = joined(runs[:, 1:], rows, len(facets))
    cut, growth = parts.cuts(mesh, facets, unknowns, runs)
    if not cut.any():
        return ranks.of_first(None)
    between, spans = _between(route, unknowns, facets), unknowns.spans(facets, runs)
    return ranks.of_first(
        _Spaces(
            within=parts.slab_unknowns(mesh, facets[cut & ~between], unknowns),
            between=parts.slab_unknowns(mesh, facets[cut & between], unknowns),
            basis=parts.joined_space(mesh, facets, unknowns, spans, cut, growth),
        )
    )


def _between(route: Spread, unknowns: CoarseUnknowns, facets: Ints) -> Bools:
    """Which facets have cells of two ranks beside them, perhaps across a period."""
    first, second = cells_beside(route.whole_data.mesh, facets, unknowns.twins).T
    return (second >= 0) & (route.owners[first] != route.owners[second])


def _slabs(route: Spread, unknowns: CoarseUnknowns, spaces: _Spaces, names: Ints) -> list[Slab]:
    """This rank's own slab, and its piece of the one between the ranks."""
    mesh, ranks = route.whole_data.mesh, route.ranks
    on_several = shared(ranks, names, len(unknowns))
    between = np.union1d(spaces.between, spaces.within[on_several[spaces.within]])
    own = np.flatnonzero(np.isin(names, spaces.within) & ~on_several[names])
    spans = parts.slab_spans(mesh, route.layout.names, unknowns, names[own])
    slabs = [Slab(own, Unshared(ranks, spans))]
    if len(between):
        held = np.flatnonzero(np.isin(names, between))
        layout = Layout(ranks, np.searchsorted(between, names[held]), len(between), 1)
        slabs.append(Slab(held, Mumps(layout, "coarse")))
    return slabs
