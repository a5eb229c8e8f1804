"""An order for the block Jacobian in which LU needs no pivoting."""

import numpy as np

from assembly.conforming import Conforming
from vpcore.arrays import Ints


def pivot_order(route: Conforming, facet_rank: Ints) -> Ints:
    """An order of elimination that meets no zero pivot, from a sparse order of the facets.

    First come q and θ, whose blocks are definite. That makes σ's block definite. A cell's
    multipliers wait for all of its σ, and φ for λ where that fixes its level.
    """
    topology = route.mesh.topology
    ready = facet_rank[topology.cell_facets].max(axis=1)[:, None]
    last = np.zeros(len(route.data.closed), int)
    np.maximum.at(last, topology.parts, ready[:, 0])
    shared = np.repeat(facet_rank[topology.cell_facets], route.index["wall"].shape[1], axis=1)
    stress = np.full(route.signs.shape, -1.0)
    stress[:, : shared.shape[1]] = shared
    turns = {
        "plastic": -3,
        "strain": -2,
        "stress": stress,
        "velocity": ready + 0.2,
        "rotation": ready + 0.2,
        "wall": ready[topology.facet_cells[topology.exterior, 0]] + 0.2,
        "pressure": ready + 0.6,
    }
    turn = np.empty(len(route.free))
    for name, value in turns.items():
        turn[route.slices[name]][route.index[name]] = value
    turn[route.slices["multiplier"]] = last[route.data.closed] + 0.4
    order = np.argsort(turn, kind="stable")
    return order[route.free[order]]
