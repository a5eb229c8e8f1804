"""XDMF files, with one grid or with a further grid for each set of tags, as FEniCS writes them."""

import io
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from meshio.xdmf.common import translate_mixed_cells

from meshing.formats.contents import (
    SHAPES,
    UNMARKED,
    Block,
    Contents,
    MeshFileError,
    companion,
    cut_short,
    numbers,
    unpacked,
)
from meshing.formats.readers.tagged import tag_arrays
from vpcore.arrays import Floats

logger = logging.getLogger("viscoplastic.files")
_TOPOLOGIES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle"}
_TOPOLOGIES |= {
    "quadrilateral": "quad",
    "tet": "tetra",
    "tetrahedron": "tetra",
    "hex": "hexahedron",
}
_NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_CURE = "Open it in ParaView, apply Tetrahedralize, and save it as .vtu."


def read(path: Path) -> Contents:
    """The contents of an XDMF file. Of a series in time, the first step is read."""
    file = _File(path)
    grids = list(_grids(file.root))
    clouds: list[Floats] = []
    contents, first = Contents(np.empty((0, 3)), []), 0
    owners: dict[tuple[int, int], str] = {}  # (dimension, tag) -> the first array that uses it
    known = _tag_names(file.root)

    def names(dim: int, array: str, tag: int) -> list[str]:
        """Where two arrays of tags use one number, the later one adds its own name."""
        own = owners.setdefault((dim, tag), array) == array
        name = known.get((dim, tag), str(tag)) if own else f"{array} {tag}"
        return [name] if 0 <= tag < UNMARKED else []

    for grid in grids:
        topology, geometry = grid.find("Topology"), grid.find("Geometry")
        if topology is None:
            continue
        blocks = file.blocks(topology)
        if geometry is not None:  # or else the grid includes the last one's
            points = file.points(geometry)
            if not clouds or not np.array_equal(points, clouds[-1]):
                first = sum(map(len, clouds))
                clouds.append(points)
        for block in blocks:
            block.corners, block.others = block.corners + first, block.others + first
        starts = np.cumsum([0, *(len(block.corners) for block in blocks)])
        arrays = {
            str(attribute.get("Name")): np.split(values.ravel(), starts[1:-1])
            for attribute, values in _cell_arrays(file, grid)
            if values.size == starts[-1]
        }
        # The arrays of a lone grid are mostly results, so only one of them is taken for tags.
        chosen = tag_arrays(arrays, blocks) if len(grids) == 1 else None
        for key, parts in arrays.items():
            for i, (block, tags) in enumerate(zip(blocks, parts, strict=True)):
                if (chosen is None or chosen[i] == key) and (tags == np.round(tags)).all():
                    block.group_by(tags, partial(names, block.dim, key))
        for group in grid.findall("Set"):
            name, kind = group.get("Name", "set"), _word(group, "SetType", "Type")
            if kind == "node":
                contents.node_sets[name] = first + file.array(group).astype(int).ravel()
            elif kind == "cell":
                rows = file.array(group).astype(int).ravel()
                for block, start, end in zip(blocks, starts, starts[1:], strict=False):
                    block.groups.append((name, rows[(rows >= start) & (rows < end)] - start))
            else:
                logger.warning("the set %r is not given by cells or nodes: left out", name)
        contents.blocks += blocks
    if not clouds:
        raise MeshFileError(
            "it has no XDMF grid with a Topology and a Geometry: name the mesh's file"
        )
    contents.points = np.vstack(clouds)
    return contents


def _cell_arrays(file: "_File", grid: Element) -> Iterator[tuple[Element, np.ndarray]]:
    """The arrays on the cells of a grid. The mesh does not need one that cannot be read."""
    for attribute in grid.findall("Attribute"):
        if _word(attribute, "Center") == "cell":
            try:
                yield attribute, file.array(attribute)
            except MeshFileError as error:
                logger.warning("left out the array %r, as %s", attribute.get("Name"), error)


def _word(element: Element, *keys: str, default: str = "") -> str:
    """In lower case, the value of the first of some attributes that the element has."""
    values = {key.lower(): value for key, value in element.attrib.items()}
    return (
        next((values[key.lower()] for key in keys if key.lower() in values), default)
        .strip()
        .lower()
    )


def _grids(parent: Element) -> Iterator[Element]:
    children = [child for child in parent if child.tag in ("Domain", "Grid")]
    if parent.tag == "Grid" and not children:
        yield parent
    for child in children[:1] if _word(parent, "CollectionType") == "temporal" else children:
        yield from _grids(child)


def _tag_names(root: Element) -> dict[tuple[int, int], str]:
    """The names by dimension and tag, which some converters keep in an Information element."""
    texts = ((element.text or "").strip() for element in root.iter("Information"))
    entries = (entry for text in texts if "<map " in text for entry in fromstring(text).iter("map"))
    return {(int(e.attrib["dim"]), int(e.text or "")): e.attrib["key"] for e in entries}


class _File:
    """The XML of a file, and the arrays that it holds or points to."""

    def __init__(self, path: Path) -> None:
        self.root, self._folder = fromstring(unpacked(path).lstrip()), path.parent
        for element in self.root.iter():
            element.tag = element.tag.rpartition("}")[2]  # without its namespace

    def points(self, geometry: Element) -> Floats:
        """(points, 2 or 3), from one table or from a list for each coordinate."""
        geometry = self._resolved(geometry)
        kind = _word(geometry, "GeometryType", "Type", default="xyz")
        if kind in ("x_y", "x_y_z"):
            lists = [self.array(item).ravel() for item in geometry.findall("DataItem")]
            return np.column_stack(lists).astype(float)
        if kind not in ("xy", "xyz"):
            raise MeshFileError(f"its XDMF geometry {kind.upper()} is not read. {_CURE}")
        values = self.array(geometry).astype(float)
        return values if values.shape[1:] in ((2,), (3,)) else values.reshape(-1, len(kind))

    def blocks(self, topology: Element) -> list[Block]:
        """The elements, with their nodes counted from 0."""
        topology = self._resolved(topology)
        kind, _, count = _word(topology, "TopologyType", "Type").partition("_")
        if kind.endswith("mesh") or _word(topology, "Order"):
            raise MeshFileError(
                f"its XDMF grid is structured or reordered, which is not read. {_CURE}"
            )
        nodes, base = self.array(topology).astype(int), int(_word(topology, "BaseOffset") or 0)
        if kind == "mixed":
            return [Block.of(c.type, c.data - base) for c in translate_mixed_cells(nodes.ravel())]
        shape = _TOPOLOGIES.get(kind, kind)
        if nodes.ndim == 1 or len(nodes) == 1 or nodes.shape[1] == 1:
            width = count or _word(topology, "NodesPerElement") or SHAPES[shape][1]
            nodes = nodes.reshape(-1, int(width))
        return [Block.of(shape, nodes - base)]

    def array(self, owner: Element) -> np.ndarray:
        """The numbers of a DataItem, or of the first that is in `owner`."""
        item = self._resolved(next(self._resolved(owner).iter("DataItem")))
        if (kind := _word(item, "ItemType", "Type", default="uniform")) != "uniform":
            raise MeshFileError(f"its XDMF data of the type {kind} is not read. {_CURE}")
        shape = [int(size) for size in _word(item, "Dimensions").split()]
        form, text = _word(item, "Format", default="xml"), (item.text or "").strip()
        if form == "xml":
            values = numbers(text)
        elif form == "binary":
            letter = _word(item, "NumberType", "DataType", default="float")
            size = "1" if "char" in letter else _word(item, "Precision", default="4")
            order = {"big": ">", "little": "<"}.get(_word(item, "Endian"), "=")
            data = unpacked(self._heavy(text))[int(_word(item, "Seek") or 0) :]
            values = np.frombuffer(data, order + _NUMBER_TYPES[letter] + size, np.prod(shape))
        else:
            import h5py

            name, _, inside = text.rpartition(":")
            heavy = self._heavy(name)
            with h5py.File(io.BytesIO(unpacked(heavy)) if heavy.suffix == ".gz" else heavy) as file:
                values = file[inside.strip()][()]
        if shape and values.size < np.prod(shape):
            raise cut_short("a DataItem")
        return values.reshape(shape or values.shape)

    def _heavy(self, name: str) -> Path:
        heavy = companion(self._folder / name.strip())
        if not heavy.is_file():
            raise MeshFileError(f"its data is in {heavy}, which is not there: copy that file too")
        return heavy

    def _resolved(self, element: Element) -> Element:
        """The element, or the one that it refers to."""
        path = element.get("Reference")
        if path is None:
            return element
        path = ((element.text or "") if path.upper() == "XML" else path).strip()
        found = self.root.find("." + path.removeprefix("/Xdmf"))
        if found is None:
            raise MeshFileError(f"it refers to {path}, which it does not hold: export it again")
        return self._resolved(found)
