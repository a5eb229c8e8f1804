"""Remesh a domain, keeping its boundary names, its corners and its true walls."""

import numpy as np

from meshing.mesh import Mesh
from meshing.remeshing.matched import refine_matched
from meshing.remeshing.metrics import within_gaps
from meshing.remeshing.mmg import Labelled, RemeshingError, run_mmg
from vpcore.arrays import Bools, Floats, Ints, find_rows, length, sum_at, unique_rows

_RIDGE_BEND = 0.6  # a ridge whose two edges turn by more than about 35° has a corner there


def remesh(mesh: Mesh, metric: Floats, first: Mesh, pairs: list[tuple[str, str]]) -> Mesh:
    """A mesh for the `metric` (points, d, d), in which the periodic `pairs` of sides still match.

    `mesh` descends from `first`, whose walls are used so that no error builds up in them.

    Raises:
        RemeshingError: if the result is no sound mesh of the same domain.
    """
    used = np.unique(mesh.cells)
    facets, kinds, labels = _labels(mesh)
    ridges, corners = _features(mesh, facets, labels)
    number = np.searchsorted(used, np.arange(len(mesh.points)))
    plain = Labelled(mesh.points[used], number[mesh.cells], number[mesh.facets[facets]], labels)
    metric = within_gaps(mesh, metric)[used]
    names = list(mesh.boundaries)
    columns = [1 + names.index(name) for pair in pairs for name in pair]
    periodic = 1 + np.flatnonzero(kinds[:, columns].any(axis=1))
    ridges, corners = number[ridges], number[corners]
    if pairs:
        lowest = {n: mesh.points[v].min(axis=(0, 1)) for n, v in mesh.named_vertices().items()}
        shifts = [lowest[a] - lowest[b] for a, b in pairs]
        plain, metric = refine_matched(plain, metric, periodic, shifts)
        ridges = _ridges(plain.facets, plain.labels)
    inner = mesh.dim == 3 and bool((kinds[:, 0] == 0).any())
    made = run_mmg(plain, metric, ridges, corners, np.isin(plain.labels, periodic), inner)
    try:
        return _rebuilt(made, kinds, names, first)
    except ValueError as error:
        raise RemeshingError(f"Mmg's mesh is not sound: {error}") from error


def _labels(mesh: Mesh) -> tuple[Ints, Ints, Ints]:
    """The facets that are named or on the boundary, their kinds, and each one's kind from 1.

    Mmg keeps one number on a facet, but names may overlap. So a kind is a row of a facet's patch
    (from 1; 0 inside the domain) and a flag for each name.
    """
    exterior = mesh.topology.exterior
    facets = np.unique(np.concatenate([exterior, *mesh.boundaries.values()]))
    patches = np.zeros(len(facets), int)
    patches[np.searchsorted(facets, exterior)] = 1 + mesh.walls.patches
    flags = [np.isin(facets, named) for named in mesh.boundaries.values()]
    kinds, labels = np.unique(np.column_stack([patches, *flags]), axis=0, return_inverse=True)
    return facets, kinds, 1 + labels.ravel()


def _ridges(facets: Ints, labels: Ints) -> Ints:
    """The joints (vertices in 2D, edges in 3D) that are not between two facets of one kind."""
    dim = facets.shape[1]
    sides = np.sort([np.delete(facets, v, axis=1) for v in range(dim)], axis=2).reshape(-1, dim - 1)
    joints, index = unique_rows(sides)
    own, uses = np.tile(labels, dim), np.bincount(index)
    mixed = np.bincount(index, own != (np.bincount(index, own) / uses)[index]) > 0
    return joints[mixed | (uses != 2)]


def _features(mesh: Mesh, facets: Ints, labels: Ints) -> tuple[Ints, Ints]:
    """The ridges, and the corners: where ridges end, meet or bend."""
    ridges = _ridges(mesh.facets[facets], labels)
    if mesh.dim == 2:
        return ridges, ridges.ravel()
    steps = np.diff(mesh.points[ridges], axis=1)[:, 0]
    steps /= length(steps)[:, None]
    count = len(mesh.points)
    uses = np.bincount(ridges.ravel(), minlength=count)
    bends = length(sum_at(ridges, np.stack([steps, -steps], axis=1), count))
    bent: Bools = bends > _RIDGE_BEND
    # A coarse circle bends sharply too, but a curved wall runs along it.
    bent[mesh.surface.facets[mesh.walls.curved]] = False
    return ridges, np.flatnonzero(((uses > 0) & (uses != 2)) | bent)


def _rebuilt(made: Labelled, kinds: Ints, names: list[str], first: Mesh) -> Mesh:
    """The `Mesh` with its names, and with its boundary points put on the true walls."""
    kind = kinds[made.labels - 1]
    named = {name: made.facets[kind[:, 1 + i] > 0] for i, name in enumerate(names)}
    mesh = Mesh(made.points, made.cells, named)
    rows = find_rows(np.sort(made.facets, axis=1), mesh.surface.facets)
    if rows.min() < 0 or kind[rows, 0].min() == 0:
        raise ValueError("part of its boundary is new")
    mesh.walls = first.walls.carried(first.surface, mesh.surface, kind[rows, 0] - 1)
    return mesh.on_walls()
