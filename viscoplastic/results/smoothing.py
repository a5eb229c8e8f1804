"""Take the specks and the ragged edges off a yielded set, and keep its volume and thin parts."""

from collections.abc import Callable

import numpy as np

from afw.lagrange import lagrange
from meshing import Mesh
from viscoplastic.results.lattice import Lattice
from vpcore.arrays import Bools, Floats, components, unique_rows

_PASSES = 6  # of averaging over half cells, which together reach about one cell
_MAX_SPECK_CELLS = 8  # a piece that crosses more cells than this is a layer, however thin it is


def smoothed(lattice: Lattice, yielded: Bools, rate: Floats) -> Floats:
    """A continuous function in [-1, 1] that is positive on a smooth copy of the set `yielded`.

    It, the set and the strain `rate` are arrays (cells, nodes) on the lattice.
    """
    mean_nearby, signs = _averaging(lattice), np.where(yielded, 1.0, -1.0)
    majority = mean_nearby(signs, _PASSES)
    detail = lattice.blurred(signs, (lattice.parts // 4) ** 2)  # over an eighth of a cell
    # Noise leaves the strain as it is nearby. A plug is a trough in it, and a layer is a ridge.
    usual = mean_nearby(rate, _PASSES)
    plugs = _thin_parts(lattice, detail < 0, -majority, rate < usual / 2)
    layers = _thin_parts(lattice, detail > 0, majority, rate > usual)

    # Elsewhere the majority nearby decides. That alone would shrink whatever is curved or narrow,
    # so the volume that a wider neighbourhood has lost is given back to it, in two half steps.
    signs[plugs], signs[layers] = 1, -1
    level = mean_nearby(signs, _PASSES)
    for _ in range(2):
        level += mean_nearby(signs - np.sign(level), 4 * _PASSES) / 2
    for thin, choose in ((plugs, np.minimum), (layers, np.maximum)):
        if thin.any():
            near = lattice.blurred(thin.astype(float), 1) > 0
            level[near] = choose(level, detail)[near]
    return level.clip(-1, 1)


def _averaging(lattice: Lattice) -> Callable[[Floats, int], Floats]:
    """What averages a function so many times over half cells, and gives a quadratic in each."""
    halves, quadratic = Lattice(lattice.mesh, 2), lagrange(lattice.mesh.dim, 2)
    down = halves.restriction(lattice)
    up = np.linalg.solve(quadratic.values(halves.nodes).T, quadratic.values(lattice.nodes).T)
    return lambda values, passes: halves.blurred(values @ down, passes) @ up


def _thin_parts(lattice: Lattice, inside: Bools, majority: Floats, clear: Bools) -> Bools:
    """The pieces of a set that are too thin to be two thirds of what is nearby, but are no specks.

    Away from the set's thick parts, such a piece is `clear` in many cells, or in two at the walls.
    """
    mesh, thick = lattice.mesh, majority > 1 / 3
    thin = inside & ~thick
    apart = ~_with_neighbours(mesh, _with_neighbours(mesh, thick.any(axis=1)))
    cell, node = np.nonzero(thin & clear & apart[:, None])
    if not len(cell):
        return np.zeros_like(inside)
    holders, count = np.flatnonzero(thin.any(axis=1)), int(lattice.numbers.max()) + 1
    linked = thin[holders][:, lattice.links].all(axis=2)
    pieces = components(lattice.numbers[holders][:, lattice.links][linked], count)[lattice.numbers]
    piece, cell = unique_rows(np.column_stack([pieces[cell, node], cell]))[0].T
    at_walls = np.isin(cell, mesh.topology.facet_cells[mesh.topology.exterior, 0])
    long = np.bincount(piece, minlength=count) > _MAX_SPECK_CELLS
    held = np.bincount(piece[at_walls], minlength=count) >= 2
    return thin & (long | held)[pieces]


def _with_neighbours(mesh: Mesh, cells: Bools) -> Bools:
    """These cells, and those that share a vertex with one."""
    touched = np.zeros(len(mesh.points), bool)
    touched[mesh.cells[cells]] = True
    return touched[mesh.cells].any(axis=1)
