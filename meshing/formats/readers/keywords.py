"""The text formats with a table after each keyword: Medit's, which Mmg writes, and Netgen's."""

import logging
import re
from functools import partial

import numpy as np

from meshing.formats.contents import Block, Contents, MeshFileError, cut_short, numbers

logger = logging.getLogger("viscoplastic.files")

# Medit's keyword -> the shape, and its number of nodes
_MEDIT = {
    "Edges": ("line", 2),
    "EdgesP2": ("line", 3),
    "Triangles": ("triangle", 3),
    "TrianglesP2": ("triangle", 6),
    "Quadrilaterals": ("quad", 4),
    "QuadrilateralsQ2": ("quad", 9),
    "Tetrahedra": ("tetra", 4),
    "TetrahedraP2": ("tetra", 10),
    "Pyramids": ("pyramid", 5),
    "Prisms": ("wedge", 6),
    "Pentahedra": ("wedge", 6),
    "Hexahedra": ("hexahedron", 8),
    "Hexaedra": ("hexahedron", 8),
}
# Netgen's number of nodes -> the shape and its corners, for surface and for volume elements
_SURFACES = {3: ("triangle", 3), 6: ("triangle", 3), 4: ("quad", 4), 8: ("quad", 4)}
_VOLUMES = {4: ("tetra", 4), 10: ("tetra", 4), 5: ("pyramid", 5), 6: ("wedge", 6)}
_VOLUMES |= {8: ("hexahedron", 8)}


def read_medit(text: str) -> Contents:
    """The contents of a `.mesh` file, whose boundaries go by their reference numbers."""
    words = re.split(r"(?<!\S)([A-Z][a-z]\w*)", re.sub(r"#.*", "", text))
    sections = dict(zip(words[1::2], words[2::2], strict=True))
    if "Vertices" not in sections:
        raise MeshFileError("it has no Vertices, so it is not in Medit's format: save it from Gmsh")
    if "End" not in sections:
        logger.warning("the file has no End: if it is cut short, boundaries may be missing")

    def table(name: str, width: int, kind: type) -> np.ndarray:
        values = numbers(sections[name], kind)
        if not len(values) or len(values) - 1 != values[0] * width:
            raise cut_short(f"its {name}")
        return values[1:].reshape(-1, width)

    blocks = []
    for name in (name for name in sections if name.startswith(tuple(_MEDIT)) and "On" not in name):
        if name not in _MEDIT:
            raise MeshFileError(f"its {name} cannot be read: save the mesh with linear cells")
        rows = table(name, _MEDIT[name][1] + 1, int)
        blocks.append(Block.of(_MEDIT[name][0], rows[:, :-1] - 1))
        blocks[-1].group_by(rows[:, -1], lambda tag: [str(tag)] if tag >= 0 else [])
    return Contents(table("Vertices", int(sections["Dimension"]) + 1, float)[:, :-1], blocks)


def read_netgen(text: str) -> Contents:
    """The contents of a `.vol` file, with the names of its boundary conditions and materials."""
    text, ending, _ = text.partition("endmesh")
    words = re.split(r"^[ \t]*([a-z]\w*)[ \t]*$", re.sub(r"(?m)^#.*", "", text), flags=re.M)
    sections = dict(zip(words[1::2], words[2::2], strict=True))
    if not ending and "face_colours" not in sections:
        logger.warning("the file has no endmesh: if it is cut short, boundaries may be missing")

    def rows(*names: str) -> list[list[str]]:
        name = next((name for name in names if name in sections), "")
        count, *lines = filter(None, map(str.split, sections.get(name, "0").split("\n")))
        if len(lines) < int(count[0]):
            raise cut_short(f"its {name}")
        return lines[: int(count[0])]

    boundaries, materials = (
        {int(row[0]): " ".join(row[1:]) for row in rows(section)}
        for section in ("bcnames", "materials")
    )
    dim = int(sections.get("dimension", "3").split()[0])
    surfaces = rows("surfaceelements", "surfaceelementsgi", "surfaceelementsuv")
    tagged = [(*_SURFACES[int(row[4])], row[1], row[5:]) for row in surfaces]
    tagged += [(*_VOLUMES[int(row[1])], row[0], row[2:]) for row in rows("volumeelements")]
    if dim == 2:
        segments = rows("edgesegmentsgi", "edgesegmentsgi2")
        tagged += [("line", 2, row[0], row[2:]) for row in segments]
        tagged += [("line", 2, str(int(row[6]) + 1), row) for row in rows("edgesegmentsgi3")]
    tables: dict[str, list[list[str]]] = {}
    for shape, corners, tag, nodes in tagged:
        tables.setdefault(shape, []).append([tag, *nodes[:corners]])
    blocks = []
    for shape, listed in tables.items():
        table = np.array(listed, int)
        blocks.append(Block.of(shape, table[:, 1:] - 1))
        names = materials if blocks[-1].dim == dim else boundaries
        blocks[-1].group_by(table[:, 0], partial(_named, names))
    return Contents(np.array(rows("points"), float), blocks)


def _named(names: dict[int, str], tag: int) -> list[str]:
    return [names.get(tag) or str(tag)]
