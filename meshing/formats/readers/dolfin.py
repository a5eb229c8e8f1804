"""The XML files of legacy DOLFIN."""

import logging
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from meshing.formats.contents import (
    SHAPES,
    UNMARKED,
    Block,
    Contents,
    Labels,
    MeshFileError,
    companion,
    unpacked,
)
from meshing.topology import facet_vertices
from vpcore.arrays import Floats, Ints, unique_rows

logger = logging.getLogger("viscoplastic.files")


def read(path: Path) -> Contents:
    """The contents of DOLFIN's XML, with the tags in it and in NAME_*_region.xml beside it."""
    mesh = fromstring(unpacked(path)).find("mesh")
    if mesh is None or mesh.get("celltype") not in ("triangle", "tetrahedron"):
        raise MeshFileError("it holds no DOLFIN triangles or tetrahedra: name the mesh's file")
    shape = "triangle" if mesh.get("celltype") == "triangle" else "tetra"
    vertices = _table(mesh.findall("vertices/*"), ["index", *"xyz"[: int(mesh.attrib["dim"])]])
    rows = _table(mesh.findall("cells/*"), ["index", *(f"v{i}" for i in range(SHAPES[shape][1]))])
    cells = rows[np.argsort(rows[:, 0]), 1:].astype(int)
    place = Labels("vertex", vertices[:, 0].astype(int))
    contents = Contents(vertices[:, 1:], [Block.of(shape, place(cells))])
    beside = companion(path.with_name(path.name.partition(".xml")[0] + "_facet_region.xml"))
    # Facet i of a cell lies opposite the i-th of its vertices in rising order.
    sides = np.sort(cells, axis=1)[:, facet_vertices(dim := cells.shape[1] - 1)]
    for source in [mesh, fromstring(unpacked(beside))] if beside.is_file() else [mesh]:
        for facets, tags in _facet_tags(source, sides, dim):
            contents.blocks.append(Block.of("line" if dim == 2 else "triangle", place(facets)))
            contents.blocks[-1].group_by(tags, _numbered)
    beside = companion(path.with_name(path.name.partition(".xml")[0] + "_physical_region.xml"))
    for source in [mesh, fromstring(unpacked(beside))] if beside.is_file() else [mesh]:
        listed = source.findall(f".//mesh_value_collection[@dim='{dim}']/value")
        function = source.findall(f".//*[@dim='{dim}']/entity")
        table = np.vstack(
            [_table(listed, ["cell_index", "value"]), _table(function, ["index", "value"])]
        )
        tags = np.full(len(cells), -1.0)
        tags[table[:, 0].astype(int)] = table[:, 1]
        contents.blocks[0].group_by(tags, _numbered)
    return contents


def _numbered(tag: int) -> list[str]:
    return [str(tag)] if 0 <= tag < UNMARKED else []


def _table(elements: list[Element], keys: list[str]) -> Floats:
    rows = [[element.attrib[key] for key in keys] for element in elements]
    return np.array(rows, float).reshape(-1, len(keys))


def _facet_tags(source: Element, sides: Ints, dim: int) -> Iterator[tuple[Ints, Floats]]:
    """Facets and their tags, which are given by cell and side, or by DOLFIN's number of a facet."""
    for values in source.iterfind(f".//mesh_value_collection[@dim='{dim - 1}']"):
        table = _table(values.findall("value"), ["cell_index", "local_entity", "value"])
        yield sides[tuple(table[:, :2].astype(int).T)], table[:, 2]
    for function in source.iterfind(f".//*[@dim='{dim - 1}'][entity]"):
        table = _table(function.findall("entity"), ["index", "value"])
        facets, index = unique_rows(sides.reshape(-1, dim))
        # Late versions number the facets in sorted order, and early ones as the cells meet them.
        orders = np.arange(len(facets)), np.argsort(np.unique(index, return_index=True)[1])
        chosen = [order[table[:, 0].astype(int)] for order in orders]
        inner = np.bincount(index) == 2
        tagged = [np.count_nonzero(table[inner[rows], 1]) for rows in chosen]
        if tagged[0] == tagged[1] and (chosen[0] != chosen[1])[table[:, 1] != 0].any():
            logger.warning(
                "the facet tags depend on the version of DOLFIN, and were read as for 2019: check "
                "them with mesh.plot()"
            )
        yield facets[chosen[np.argmin(tagged)]], table[:, 1]
