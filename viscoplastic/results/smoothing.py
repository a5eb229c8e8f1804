"""Take the specks and the ragged edges off a yielded set, and keep its volume and thin parts."""

from itertools import combinations_with_replacement

import numpy as np

from afw.lagrange import lagrange
from meshing import Mesh
from viscoplastic.results.lattice import Lattice
from vpcore.arrays import Bools, Floats, Ints, components, dot, length, sum_at, unique_rows

_PASSES = 6  # of averaging over half cells, which together reach about one cell
_CLEAR_MAJORITY = 1 / 3  # a set is thick where it is two thirds of what is nearby
_MAX_SPECK_CELLS = 8  # a piece that crosses more cells than this is no speck, however thin it is
_ROUNDING = 1e-14  # of a variance of the coordinates, when they span 1


def smoothed(lattice: Lattice, yielded: Bools, rate: Floats) -> Floats:
    """A continuous function in [-1, 1] that is positive on a smooth copy of the set `yielded`.

    It, the set and the strain `rate` are arrays (cells, nodes) on the lattice.
    """
    nearby, signs = _Neighbourhoods(lattice), np.where(yielded, 1.0, -1.0)
    majority = nearby.mean(signs)
    thick_plugs, thick_layers = majority < -_CLEAR_MAJORITY, majority > _CLEAR_MAJORITY

    # Thin parts would be outvoted, so they are set aside. Noise leaves the strain as it is nearby,
    # while a true plug is a trough in it, and a true layer is a ridge.
    detail = lattice.blurred(signs, max(lattice.parts // 4, 1) ** 2)  # over part of a cell
    usual = nearby.mean(rate)
    plugs = _thin_parts(lattice, detail < 0, thick_plugs, rate < usual / 2)
    ridges = (rate > usual) & (detail > 0)
    layers = _thin_parts(lattice, detail > 0, thick_layers, ridges)
    signs[plugs], signs[layers] = 1, -1

    # The majority alone would shrink whatever is curved or narrow. So the volume that a twice as
    # wide neighbourhood has lost is given back to it, in two half steps.
    level = nearby.fit(signs)
    for _ in range(2):
        level += nearby.mean(signs - np.sign(level), 4 * _PASSES) / 2

    outvoted = ridges & (level < 0)  # where a layer on a wall is thin for only a short way
    level[outvoted] = detail[outvoted]
    for thin, choose in ((plugs, np.minimum), (layers, np.maximum)):
        if thin.any():
            near = lattice.blurred(thin.astype(float), 1) > 0
            level[near] = choose(level, detail)[near]
    level[_specks(lattice, level < 0, thick_plugs | plugs)] *= -1
    level[_specks(lattice, level > 0, thick_layers | layers)] *= -1
    return level.clip(-1, 1)


class _Neighbourhoods:
    """Averages over half cells. It takes functions on a lattice, and gives quadratics there."""

    def __init__(self, lattice: Lattice) -> None:
        self._lattice, self._halves = lattice, Lattice(lattice.mesh, 2)
        basis = lagrange(lattice.mesh.dim, 2).values
        self._down = self._halves.restriction(lattice)
        self._up = np.linalg.solve(basis(self._halves.nodes).T, basis(lattice.nodes).T)

    def mean(self, values: Floats, passes: int = _PASSES) -> Floats:
        """The mean around each node."""
        return self._mean(values, passes) @ self._up

    def fit(self, values: Floats) -> Floats:
        """At each node, the value of the linear function that fits best around it.

        A mean belongs to the neighbourhood's centroid, and so would bend a line to follow the mesh.
        """
        mesh = self._lattice.mesh
        low, span = mesh.points.min(axis=0), np.ptp(mesh.points, axis=0)
        x = np.moveaxis((mesh.maps(self._lattice.nodes) - low) / span, -1, 0)
        mean, centroid = self._mean(values), np.stack([self._mean(own) for own in x], axis=-1)
        spread = -centroid[..., None] * centroid[..., None, :] + _ROUNDING * np.eye(mesh.dim)
        for i, j in combinations_with_replacement(range(mesh.dim), 2):
            spread[..., i, j] = spread[..., j, i] = spread[..., i, j] + self._mean(x[i] * x[j])
        trend = (
            np.stack([self._mean(values * own) for own in x], axis=-1) - mean[..., None] * centroid
        )
        slope = np.linalg.solve(spread, trend[..., None])[..., 0]
        places = (mesh.maps(self._halves.nodes) - low) / span
        return (mean + dot(slope, places - centroid)) @ self._up

    def _mean(self, values: Floats, passes: int = _PASSES) -> Floats:
        return self._halves.blurred(values @ self._down, passes)


def _thin_parts(lattice: Lattice, inside: Bools, thick: Bools, clear: Bools) -> Bools:
    """The pieces of a set that are `clear` over a long way, away from its `thick` parts."""
    mesh, thin = lattice.mesh, inside & ~thick
    apart = ~_with_neighbours(mesh, _with_neighbours(mesh, _cells_with(thick)))
    evidence = thin & clear & apart[:, None]
    if not evidence.any():
        return evidence
    pieces = _pieces(lattice, thin, _cells_with(thin))
    return thin & _is_long(mesh, pieces, evidence)


def _specks(lattice: Lattice, inside: Bools, sure: Bools) -> Bools:
    """The small pieces of a set of which no node is `sure`."""
    doubtful = inside & ~sure
    pieces = _pieces(lattice, inside, _cells_with(doubtful))
    anchored = np.isin(pieces, pieces[inside & sure])
    return doubtful & ~anchored & ~_is_long(lattice.mesh, pieces, doubtful)


def _pieces(lattice: Lattice, inside: Bools, cells: Bools) -> Ints:
    """(cells, nodes): a number that the nodes of a set share if it connects them in `cells`."""
    linked = inside[cells][:, lattice.links].all(axis=2)
    pairs = lattice.numbers[cells][:, lattice.links][linked]
    return components(pairs, int(lattice.numbers.max()) + 1)[lattice.numbers]


def _is_long(mesh: Mesh, pieces: Ints, counted: Bools) -> Bools:
    """Whether a node's piece has counted nodes in many cells, or from one wall to a facing one."""
    cell, node = np.nonzero(counted)
    piece, cell = unique_rows(np.column_stack([pieces[cell, node], cell]))[0].T
    count, owners = int(pieces.max()) + 1, mesh.topology.facet_cells[mesh.topology.exterior, 0]
    walls = np.bincount(piece, np.bincount(owners, minlength=len(pieces))[cell], count)
    normals = sum_at(piece, sum_at(owners, mesh.surface.normals, len(pieces))[cell], count)
    long = (np.bincount(piece, minlength=count) > _MAX_SPECK_CELLS) | (length(normals) < walls / 2)
    return long[pieces]


def _cells_with(nodes: Bools) -> Bools:
    return np.asarray(nodes.any(axis=1))


def _with_neighbours(mesh: Mesh, cells: Bools) -> Bools:
    """These cells, and those that share a vertex with one."""
    touched = np.zeros(len(mesh.points), bool)
    touched[mesh.cells[cells]] = True
    return _cells_with(touched[mesh.cells])
