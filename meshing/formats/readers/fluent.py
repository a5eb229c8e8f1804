"""Fluent's mesh and case files, as text or binary. They list faces, each with its two cells."""

import logging
import re
from collections.abc import Iterator
from itertools import product

import numpy as np

from meshing.formats.contents import Block, Contents, MeshFileError, cut_short
from meshing.formats.readers.library import call_reader
from meshing.formats.readers.tagged import from_any
from meshing.formats.split import split_facets
from vpcore.arrays import OBLIQUE, Floats, Ints, sum_at
from vpcore.text import decode

logger = logging.getLogger("viscoplastic.files")

_NODES, _CELLS, _FACES, _TREES = 10, 12, 13, (58, 59)
# The types of the zones of faces that the fluid passes through, by their number in a header
_OPEN = {2: "interior", 14: "fan", 24: "interface"}
_JUMPS = ("fan", "porous-jump", "radiator")
_SECTION = re.compile(rb"\(\s*(\d+)")
_HEADER = re.compile(rb"\s*\(([\da-fA-F\s]*)\)\s*([()])")
_ZONE = re.compile(rb"\s*\(\s*(\d+)\s+(\S+)\s+([^\s()]+)")
_BRACKET = re.compile(rb'"[^"]*"|[()]')
_POLYHEDRA = (
    "it has polyhedral cells or hanging nodes. Write the mesh before it is converted to polyhedra "
    "or adapted, with tetrahedra, hexahedra, wedges and pyramids only."
)


def read(data: bytes) -> Contents:
    """The contents of a `.msh` or `.cas` file, with each zone of faces or cells under its name."""
    nodes: dict[int, Floats] = {}
    faces: list[tuple[int, Ints]] = []  # a zone, and one of its tables
    names: dict[int, str] = {}
    types: dict[int, str] = {}
    zones: list[tuple[int, int, int]] = []  # of cells: the number, the first cell and the last
    fluids: dict[int, str] = {}  # their names
    declared = {_NODES: 0, _CELLS: 0, _FACES: 0}  # how many of each the headers announce
    dim = 3
    for index, header, body in _sections(data):
        kind, binary = index % 1000, index > 1000
        if index == 2:
            dim = int(body.strip(b"() \r\n"))
        elif index in (39, 45) and (zone := _ZONE.match(body)):
            names[int(zone[1])] = decode(zone[3], "a zone's name") or zone[1].decode()
            if zone[2] not in (b"fluid", b"solid"):  # some converters reuse a cell zone's number
                types[int(zone[1])] = zone[2].decode("latin-1")
            else:
                fluids[int(zone[1])] = names[int(zone[1])]
            if zone[2] == b"solid":
                logger.warning("the solid zone %r is filled with fluid too", names[int(zone[1])])
        elif kind in _TREES:
            raise MeshFileError(_POLYHEDRA)
        elif kind in declared:
            zone_number, first, last = header[:3]
            declared[kind] = max(declared[kind], last)
            count = last - first + 1
            if kind == _CELLS and zone_number:
                zones.append((zone_number, first, last))
            elif kind == _NODES and body:
                width = "<f8" if index > 3000 else "<f4"
                values = _binary(body, width) if binary else np.array(body.split(), float)
                nodes[first] = values.reshape(count, header[4] if header[4:] else dim).astype(float)
            elif kind == _FACES and body:
                values = _binary(body, "<i4") if binary else _hexadecimal(body)
                for table in _tables(values.astype(int), header[4], count):
                    faces.append((zone_number, table))
                types.setdefault(zone_number, _OPEN.get(header[3], "wall"))
    if not declared[_FACES] and declared[_CELLS] and re.search(rb"meshio", data[:200]):
        return from_any(call_reader("ansys", data))  # it lists the cells' nodes, unlike Fluent
    if sum(map(len, nodes.values())) < max(declared[_NODES], 1):
        raise cut_short("its nodes")
    if sum(len(table) for *_, table in faces) < max(declared[_FACES], 1):
        raise cut_short("its faces")
    points = np.vstack([nodes[first] for first in sorted(nodes)])
    made = _cells([table for *_, table in faces], points)
    for (block, cells), (number, first, last) in product(made, zones):
        rows = np.flatnonzero((cells >= first) & (cells <= last))
        block.groups.append((fluids.get(number, str(number)), rows))
    contents = Contents(points, [block for block, _ in made])
    _name_zones(contents, faces, names, types)
    return contents


def _name_zones(
    contents: Contents, faces: list[tuple[int, Ints]], names: dict[int, str], types: dict[int, str]
) -> None:
    """Name the boundaries. An inner wall has cells on both sides, or a shadow for one side."""
    points, centres = contents.points, _centres([table for _, table in faces], contents.points)
    sides: dict[str, list[tuple[Ints, Floats]]] = {}
    for number, table in faces:
        name, corners, cells = names.get(number, str(number)), table[:, :-2] - 1, table[:, -2:]
        if types[number] in ("interior", "internal") and cells.all():
            continue
        contents.name_facets(name, corners)
        if types[number] not in (*_OPEN.values(), *_JUMPS, "internal"):
            contents.thin_walls.add(name)
        for column in cells.T:
            facets = split_facets(corners[column > 0], points)
            behind = centres[column[column > 0]].repeat(max(corners.shape[1] - 2, 1), axis=0)
            sides.setdefault(name, []).append((facets, behind))
    for name, pieces in sides.items():
        contents.sides[name] = np.vstack([f for f, _ in pieces]), np.vstack([b for _, b in pieces])
    for number in sorted({number for number, _ in faces if types[number] in _JUMPS}):
        logger.warning(
            "the fluid passes the %s %r freely, unless you give it a condition",
            types[number],
            names.get(number, str(number)),
        )
    if nameless := sorted({n for n, _ in faces if n not in names and str(n) in sides}):
        logger.warning("the zones %s have no name, and go by their numbers", nameless)


def _centres(tables: list[Ints], points: Floats) -> Floats:
    """A point inside each cell, by the cell's number from 1: the mean of its faces' middles."""
    cells = np.concatenate([table[:, -2:] for table in tables])
    middles = np.concatenate([points[table[:, :-2] - 1].mean(axis=1) for table in tables])
    sums = sum_at(cells, middles[:, None].repeat(2, axis=1), cells.max() + 1)
    return sums / np.bincount(cells.ravel()).clip(1)[:, None]


def _sections(data: bytes) -> Iterator[tuple[int, list[int], bytes]]:
    """Each section's index, the numbers of its header if it has a table, and its body."""
    at = 0
    while start := _SECTION.search(data, at):
        index, header = int(start[1]), _HEADER.match(data, start.end())
        if header and (index > 1000 or index in (_NODES, _CELLS, _FACES)):
            closing = b"End of Binary Section" if index > 1000 else b")"
            end = data.find(closing, header.end()) if header[2] == b"(" else header.end()
            if end < 0:
                raise cut_short(f"its section {index}")
            body, at = data[header.end() : end], end
            body = body[: body.rfind(b")")] if index > 1000 and body else body
            yield index, [int(word, 16) for word in header[1].split()], body
        elif index in (_NODES, _CELLS, _FACES):
            raise cut_short(f"its section {index}")
        else:
            at = _closing(data, start.end(), index)
            yield index, [], data[start.end() : at]


def _closing(data: bytes, start: int, index: int) -> int:
    depth = 1
    for bracket in _BRACKET.finditer(data, start):
        depth += {b"(": 1, b")": -1}.get(bracket[0], 0)
        if not depth:
            return bracket.start()
    raise cut_short(f"its section {index}")


def _binary(body: bytes, kind: str) -> Floats:
    """Some writers put a line end before the numbers."""
    return np.frombuffer(body[len(body) % 4 :], kind)


def _hexadecimal(body: bytes) -> Ints:
    return np.array([int(word, 16) for word in body.split()], int)


def _tables(values: Ints, kind: int, count: int) -> list[Ints]:
    """The faces of a zone, as a table of nodes and then both cells for each number of nodes."""
    if kind in (2, 3, 4):
        return [values.reshape(count, kind + 2)]
    listed, starts = values.tolist(), [0]  # each face begins with its number of nodes
    while starts[-1] < len(listed):
        if not 2 <= listed[starts[-1]] <= 4:
            raise MeshFileError(_POLYHEDRA)
        starts.append(starts[-1] + listed[starts[-1]] + 3)
    first = np.array(starts[:-1])
    sizes = values[first]
    return [values[first[sizes == n, None] + np.arange(1, n + 3)] for n in np.unique(sizes)]


def _cells(tables: list[Ints], points: Floats) -> list[tuple[Block, Ints]]:
    """Put the cells together from their faces. Give each element's cell too, counted from 1."""
    sides = []  # for each number of nodes: the cells, and their faces
    for table in tables:
        cells, corners = table[:, -2:].T.ravel(), np.tile(table[:, :-2] - 1, (2, 1))
        sides.append((cells[cells > 0], corners[cells > 0]))
    every = np.concatenate([cells for cells, _ in sides])
    counts = np.unique(every, return_counts=True)[1]
    dim = 2 if tables[0].shape[1] == 4 else 3
    if counts.min() <= dim or len(counts) < every.max():
        raise MeshFileError("some of its cells lack faces: export it again")
    if counts.max() > 2 * dim:
        raise MeshFileError(_POLYHEDRA)
    if dim == 3:
        cones, owners = _cones(sides, points)
        return [(Block.of("tetra", cones), owners)]
    edges = np.vstack([corners for _, corners in sides])[np.argsort(every, kind="stable")]
    return [
        (
            _rings(edges[counts.repeat(counts) == n].reshape(-1, n, 2)),
            1 + np.flatnonzero(counts == n),
        )
        for n in np.unique(counts)
    ]


def _rings(edges: Ints) -> Block:
    """Triangles or quadrilaterals from their edges (cells, n, 2), which are in any order."""
    ring = [edges[:, 0, 0], edges[:, 0, 1]]
    for _ in range(edges.shape[1] - 1):  # the two edges at a corner lead on and back
        meeting = (edges == ring[-1][:, None, None]).any(axis=2)
        ring.append(edges.sum(axis=2).sum(axis=1, where=meeting) - 2 * ring[-1] - ring[-2])
    if (ring.pop() != ring[0]).any():
        raise MeshFileError("the edges of some cells do not close: export it again")
    return Block.of("triangle" if len(ring) == 3 else "quad", np.column_stack(ring))


def _cones(sides: list[tuple[Ints, Ints]], points: Floats) -> tuple[Ints, Ints]:
    """Tetrahedra from each cell's lowest corner over its other faces, and the cell of each."""
    order = np.argsort(points @ OBLIQUE, kind="stable")
    rank = np.argsort(order)
    lowest = np.full(1 + max(cells.max() for cells, _ in sides), len(points) - 1)
    for cells, corners in sides:
        np.minimum.at(lowest, cells, rank[corners].min(axis=1))
    cones, owners = [], []
    for cells, corners in sides:
        tips = order[lowest[cells]]
        away = (corners != tips[:, None]).all(axis=1)
        bases = split_facets(corners[away], points)
        cones.append(np.column_stack([tips[away].repeat(corners.shape[1] - 2), bases]))
        owners.append(cells[away].repeat(corners.shape[1] - 2))
    return np.vstack(cones), np.concatenate(owners)
