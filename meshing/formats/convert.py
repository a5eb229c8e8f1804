"""From what a file holds to a `Mesh`."""

import logging

import numpy as np

from meshing.curves.quadrics import TOLERANCE, width
from meshing.curves.recovery import recover
from meshing.curves.surface import Surface, node_supports
from meshing.formats.contents import Block, Contents
from meshing.formats.split import FACES, split_cells, split_facets
from meshing.mesh import Mesh, check_size
from meshing.regions import recover_borders
from vpcore.arrays import Floats, Ints, dot, find_rows, unique_rows
from vpcore.checks import place

logger = logging.getLogger("viscoplastic.files")
# (shape, further nodes) of a second-order cell -> the corners between which those nodes lie
_SIDES = {
    ("triangle", 3): FACES["triangle"],
    ("quad", 4): FACES["quad"],
    ("quad", 5): FACES["quad"],
    ("tetra", 6): [[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]],
}


def to_mesh(contents: Contents) -> Mesh:
    """The elements of the highest dimension are the cells, and those one below name facets."""
    blocks = [block for block in contents.blocks if len(block.corners)]
    dim = max((block.dim for block in blocks), default=0)
    if dim < 2:
        raise ValueError(
            "it has no triangles or tetrahedra. Gmsh saves only physical groups once there is "
            "one: add a Physical Surface (in 3D, a Physical Volume) to the .geo, and mesh again."
        )
    nodes = [part for block in blocks for part in (block.corners, block.others) if part.size]
    if any(part.min() < 0 or part.max() >= len(contents.points) for part in nodes):
        raise ValueError("an element uses a node that the file does not have: export it again")
    solids = [block for block in blocks if block.dim == dim]
    used = np.unique(np.concatenate([block.corners.ravel() for block in solids]))
    axes = _axes(contents.points, used, dim)
    points = contents.points[:, axes]
    number = np.full(len(points), -1)
    number[used] = np.arange(len(used))

    cells = np.concatenate([split_cells(block.shape, block.corners, points) for block in solids])
    check_size(len(cells))
    # Gmsh 2.2 repeats an element for each of its groups.
    first = np.unique(unique_rows(np.sort(cells, axis=1))[1], return_index=True)[1]
    cells = cells[np.sort(first)]
    mesh = Mesh(points[used], number[cells], regions=_regions(solids, cells, points))

    groups: dict[str, list[Ints]] = {}
    for block in (block for block in blocks if block.dim == dim - 1):
        for name, rows in block.groups:
            groups.setdefault(name, []).append(block.corners[rows])
    named = {
        name: np.sort(number[np.concatenate([split_facets(f, points) for f in faces])], axis=1)
        for name, faces in (_spanned(solids, contents.node_sets) | groups).items()
    }
    rows = np.concatenate([np.empty((0, dim), int), *named.values()])
    found = np.where(rows[:, 0] < 0, -1, find_rows(mesh.facets, rows.clip(0)))
    ends = np.cumsum([len(own) for own in named.values()], dtype=int)
    for name, listed in zip(named, np.split(found, ends), strict=False):
        facets = listed[listed >= 0]
        if lost := len(listed) - len(facets):
            logger.warning("%d facets of %r touch no cell: left out", lost, name)
        if name == "0" or name in contents.outer_only:  # many programs tag all other facets 0
            facets = facets[mesh.topology.facet_cells[facets, 1] < 0]
        if len(facets) and name:
            mesh.boundaries[name] = np.unique(facets)
    _warn_of_seams(mesh)
    if any(block.others.size for block in solids):
        _read_walls(mesh, solids, points, number)
    sides = {
        name: _sides(mesh, number[facets], behind[:, axes])
        for name, (facets, behind) in contents.sides.items()
        if name in mesh.boundaries and mesh.count_inside(name)
    }
    return mesh.cut_along(contents.thin_walls & mesh.boundaries.keys(), sides)


def _regions(solids: list[Block], cells: Ints, points: Floats) -> dict[str, Ints]:
    """The cells of each group. The smaller groups come later, and so take what two share."""
    groups: dict[str, list[Ints]] = {}
    for block in solids:
        for name, rows in block.groups:
            if name and len(rows):
                pieces = split_cells(block.shape, block.corners[rows], points)
                groups.setdefault(name, []).append(np.sort(pieces, axis=1))
    if not groups:
        return {}
    listed = {name: np.concatenate(pieces) for name, pieces in groups.items()}
    found = find_rows(np.sort(cells, axis=1), np.concatenate(list(listed.values())))
    ends = np.cumsum([len(own) for own in listed.values()])
    regions = dict(zip(listed, map(np.unique, np.split(found, ends[:-1])), strict=True))
    return dict(sorted(regions.items(), key=lambda item: -len(item[1])))


def _sides(mesh: Mesh, vertices: Ints, behind: Floats) -> Ints:
    """The side of each facet on which a point lies, numbered as for `Mesh.cut_along`."""
    facets = find_rows(mesh.facets, np.sort(vertices, axis=1))
    first = dot(behind - mesh.points[vertices[:, 0]], mesh.frames[facets, 0]) < 0
    outer = mesh.topology.facet_cells[facets, 1] < 0
    return np.where(first | outer, 2 * facets, 2 * facets + 1)


def _read_walls(mesh: Mesh, solids: list[Block], points: Floats, number: Ints) -> None:
    """Take the true walls and borders from the mid-side nodes of second-order cells."""
    sides = [_SIDES.get((block.shape, block.others.shape[1]), []) for block in solids]
    if not all(sides):
        logger.warning(
            "the mesh has higher-order cells: using only their corners, and recovering the "
            "curved walls from those"
        )
        return
    pairs = list(zip(solids, sides, strict=True))
    edges = np.concatenate([number[block.corners[:, ends]].reshape(-1, 2) for block, ends in pairs])
    middles = np.concatenate([block.others[:, : len(ends)].ravel() for block, ends in pairs])

    def curved_nodes(surface: Surface) -> Floats | None:
        wanted = surface.facets[:, node_supports(mesh.dim)[mesh.dim :]]
        flat = surface.facet_nodes
        nodes = flat.copy()
        found = find_rows(np.sort(edges, axis=1), wanted.reshape(-1, 2)).reshape(wanted.shape[:2])
        nodes[:, mesh.dim :] = points[middles[found]]
        # Some programs put the nodes on straight sides, which says nothing about the wall.
        return nodes if np.abs(nodes - flat).max() > TOLERANCE * width(flat) else None

    if (nodes := curved_nodes(mesh.surface)) is not None:
        mesh.walls = recover(mesh.surface, nodes)
    if len(mesh.border_facets) and (nodes := curved_nodes(mesh.border_surface)) is not None:
        mesh.borders = recover_borders(mesh.border_surface, nodes)


def _axes(points: Floats, used: Ints, dim: int) -> Ints:
    """The coordinates to keep. A plane mesh stored in space loses its constant coordinate."""
    if not np.isfinite(points[used]).all():
        raise ValueError("a point is NaN or infinite: export it again")
    if points.shape[1] < dim:
        raise ValueError(f"its cells are {dim}D, but its points are not: export it again")
    if points.shape[1] == dim:
        return np.arange(dim)
    spans = np.ptp(points[used], axis=0)
    flat = int(spans.argmin())
    if spans[flat] > 1e-9 * spans.max():
        raise ValueError(
            "its triangles form a tilted or curved surface in space. For a 2D flow, rotate the "
            "mesh into the xy plane. For a 3D flow, mesh the volume (in Gmsh, add a Physical "
            "Volume and mesh with -3)."
        )
    if flat != 2:
        axis = "y" if flat == 0 else "x"
        logger.warning("the mesh lies in the %sz plane: using %s as x and z as y", axis, axis)
    return np.delete(np.arange(3), flat)


def _spanned(solids: list[Block], node_sets: dict[str, Ints]) -> dict[str, list[Ints]]:
    """For each set of nodes, the outer faces whose corners are all in it."""
    if not node_sets:
        return {}
    faces = [block.corners[:, corners] for block in solids for corners in FACES[block.shape]]
    outer = []
    for size in {face.shape[1] for face in faces}:
        alike = np.concatenate([face for face in faces if face.shape[1] == size])
        index = unique_rows(np.sort(alike, axis=1))[1]
        outer.append(alike[np.bincount(index)[index] == 1])
    return {
        name: [face[np.isin(face, nodes).all(axis=1)] for face in outer]
        for name, nodes in node_sets.items()
    }


def _warn_of_seams(mesh: Mesh) -> None:
    """Regions that were meshed apart look joined, but a wall runs between them."""
    middles = mesh.surface.corners.mean(axis=1)
    grid = np.round((middles - middles.min(axis=0)) / np.ptp(mesh.points) * 1.234567e9)
    index = unique_rows(grid.astype(np.int64))[1]
    twice = np.flatnonzero(np.bincount(index)[index] > 1)
    if len(twice):
        logger.warning(
            "%d boundary facets lie on top of each other, as at %s, and will act as a wall. If "
            "the fluid should pass, merge the nodes (in Gmsh: Coherence, or BooleanFragments).",
            len(twice),
            place(middles[twice[0]]),
        )
