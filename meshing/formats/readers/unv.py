"""I-DEAS universal files, as Salome, NX and Gmsh write them, with their groups."""

import logging
import re
from collections.abc import Iterator

import numpy as np

from meshing.formats.contents import Block, Contents, Labels, MeshFileError, cut_short, numbers
from vpcore.arrays import Ints

logger = logging.getLogger("viscoplastic.files")

_LINEAR = {(1, 2): "line", (2, 3): "triangle", (2, 4): "quad"}  # by dimension and nodes
_LINEAR |= {(3, 4): "tetra", (3, 5): "pyramid", (3, 6): "wedge", (3, 8): "hexahedron"}
# (dimension, nodes) -> the shape, and where its corners and then its other nodes stand
_ORDERS = {(dim, n): (shape, list(range(n))) for (dim, n), shape in _LINEAR.items()} | {
    (1, 3): ("line", [0, 2]),
    (2, 6): ("triangle", [0, 2, 4, 1, 3, 5]),
    (2, 8): ("quad", [0, 2, 4, 6, 1, 3, 5, 7]),
    (2, 9): ("quad", [0, 2, 4, 6, 1, 3, 5, 7]),
    (3, 10): ("tetra", [0, 2, 4, 9, 1, 3, 5, 6, 7, 8]),
    (3, 13): ("pyramid", [0, 2, 4, 6, 12, 1]),
    (3, 15): ("wedge", [0, 2, 4, 9, 11, 13, 1]),
    (3, 20): ("hexahedron", [0, 2, 4, 6, 12, 14, 16, 18, 1]),
}
_BEAMS, _PLATES, _SOLIDS = range(11, 33), range(41, 97), (*range(101, 120), 312, 313)
# The number of a dataset of groups -> how many numbers it has for each member
_GROUPS = {"2467": 4, "2477": 4, "2452": 4, "2435": 4, "2417": 2, "2429": 2, "2430": 2, "2432": 2}
_NODE, _ELEMENT = 7, 8


def read(text: str) -> Contents:
    """The contents of a `.unv` file."""
    pieces = re.split(r"^ {0,4}-1[ \t]*$", text, flags=re.M)
    datasets: dict[str, str] = {}
    if len(pieces) % 2 == 0 or pieces[-1].strip():
        raise cut_short("its last dataset")
    for piece in pieces[1::2]:
        number, _, body = piece.lstrip().partition("\n")
        datasets[number.strip()] = datasets.get(number.strip(), "") + body
    if not {"2411", "2412"} <= datasets.keys():
        raise MeshFileError("it lacks the dataset 2411 (nodes) or 2412 (elements): export it again")
    _warn_of_units(datasets.get("164", ""))
    table = numbers(datasets["2411"]).reshape(-1, 7)
    nodes = Labels("node", table[:, 0].astype(int))
    elements = list(_elements(datasets["2412"]))
    known = Labels("element", np.concatenate([labels for labels, *_ in elements]))
    blocks = [Block.of(shape, nodes(corners)) for _, shape, corners in elements]
    contents = Contents(table[:, 4:], blocks)
    for number in _GROUPS.keys() & datasets.keys():
        for name, members in _groups(datasets[number], _GROUPS[number]):
            if (members[:, 0] == _NODE).any():
                contents.node_sets[name] = nodes(members[members[:, 0] == _NODE, 1])
            known(chosen := members[members[:, 0] == _ELEMENT, 1])
            for block, (labels, *_) in zip(blocks, elements, strict=True):
                if len(rows := np.flatnonzero(np.isin(labels, chosen))):
                    block.groups.append((name, rows))
    return contents


def _elements(body: str) -> Iterator[tuple[Ints, str, Ints]]:
    """For each kind of element: the labels, the shape and the nodes."""
    values = numbers(body, int)
    listed = values.tolist()
    starts: dict[tuple[int, int, int], list[int]] = {}  # where the elements of each kind begin
    at = 0
    while at < len(listed):
        kind, count = listed[at + 1], listed[at + 5]
        header = 9 if kind in _BEAMS else 6  # the numbers before its nodes
        starts.setdefault((kind, header, count), []).append(at)
        at += header + max(count, 0)
    for (kind, header, count), first in starts.items():
        dim = 1 if kind in _BEAMS else 2 if kind in _PLATES else 3 if kind in _SOLIDS else 0
        if dim and (dim, count) not in _ORDERS:
            raise MeshFileError(f"its elements of type {kind} are not read: use linear ones")
        shape, order = _ORDERS.get((dim, count), ("vertex", [0]))
        yield values[first], shape, values[np.add.outer(first, order) + header]


def _groups(body: str, width: int) -> Iterator[tuple[str, Ints]]:
    """Each group's name, and its members as rows that begin with their kind and their label."""
    lines, at = body.rstrip().split("\n"), 0
    while at < len(lines) and lines[at].strip():
        number, *_, count = map(int, lines[at].split())
        end = at + 2 - (-max(count, 0) * width // 8)
        members = numbers(" ".join(lines[at + 2 : end]), int).reshape(count, width)
        yield lines[at + 1].strip() or str(number), members
        at = end


def _warn_of_units(body: str) -> None:
    if len(lines := body.split("\n")) > 1 and (per_metre := numbers(lines[1])[0]) != 1:
        message = "the file's unit of length is %g m, and is kept: scale=%g would give metres"
        logger.warning(message, 1 / per_metre, 1 / per_metre)
