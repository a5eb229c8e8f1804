"""Nested dissection: halve the cells again and again, by straight cuts across few facets."""

import numpy as np

from vpcore.arrays import Floats, Ints


def dissect(centres: Floats, pairs: Ints, leaf: int = 4) -> tuple[Ints, Ints]:
    """Line the cells up so that every half is a run, down to runs of `leaf` cells.

    `pairs` (facets, 2) are each facet's cells, one of them twice on the boundary. For each facet
    this gives the start and the end of the shortest run that holds both.
    """
    count = len(centres)
    orders = [np.argsort(axis, kind="stable") for axis in centres.T]
    low, high = np.zeros(len(pairs), int), np.full(len(pairs), count)
    whole = np.arange(len(pairs))  # the facets that no cut has met yet
    a, b = pairs.T
    edges = np.array([0, count])  # where the runs begin and end
    place = np.arange(count)
    while (sizes := np.diff(edges)).max() > leaf:
        run = np.repeat(np.arange(len(sizes)), sizes)  # of each place in the line
        before = place - edges[run]
        balance = (before * (sizes[run] - before) + 1e-9) / sizes[run] ** 2
        costs, ranks = np.empty((len(orders), count)), np.empty((len(orders), count), int)
        for order, cost, rank in zip(orders, costs, ranks, strict=True):
            rank[order] = place
            first, last = np.minimum(rank[a], rank[b]), np.maximum(rank[a], rank[b])
            opened = np.bincount(first, minlength=count) - np.bincount(last, minlength=count)
            cost[:] = (np.cumsum(opened) - opened + 1) / balance**2  # of a cut before each place
        cheapest = costs.min(axis=0)
        best = np.flatnonzero(cheapest == np.minimum.reduceat(cheapest, edges[:-1])[run])
        cuts = best[np.diff(run[best], prepend=-1) > 0]
        cuts = np.where(sizes > leaf, cuts, edges[:-1])
        home = run[ranks[0]]  # of each cell
        right = ranks[costs[:, cuts].argmin(axis=0)[home], place] >= cuts[home]
        half = 2 * home + right
        orders = [order[np.argsort(half[order], kind="stable")] for order in orders]
        together = half[a] == half[b]
        whole, a, b = whole[together], a[together], b[together]
        bounds = np.append(np.column_stack([edges[:-1], cuts]), count)
        low[whole], high[whole] = bounds[half[a]], bounds[half[a] + 1]
        edges = np.unique(bounds)
    return low, high
