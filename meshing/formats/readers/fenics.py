"""The files of FEniCS: XDMF with a grid for each set of tags, and the XML of legacy DOLFIN."""

import gzip
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from meshing.formats.contents import SHAPES, Block, Contents, Labels, MeshFileError, numbers
from meshing.formats.readers.library import call_reader
from meshing.formats.readers.tagged import from_any
from meshing.topology import facet_vertices
from vpcore.arrays import Floats, Ints, unique_rows

logger = logging.getLogger("viscoplastic.files")
_TOPOLOGIES = {"polyvertex": "vertex", "polyline": "line", "edge": "line", "tri": "triangle"}
_TOPOLOGIES |= {"tet": "tetra", "hex": "hexahedron"}
_UNMARKED = 2**31 - 1  # DOLFIN marks untagged facets with the largest number of their type


def read_xdmf(path: Path) -> Contents:
    """The contents of an XDMF file. Of a series in time, the first step is read."""
    root = fromstring(path.read_bytes())
    grids = list(_grids(root))
    for item in root.iter("DataItem"):
        if item.get("Format") == "HDF" and not (heavy := _heavy(item, path)[0]).is_file():
            raise MeshFileError(f"its data is in {heavy}, which is not there: copy that file too")
    if len(list(root.iter("Grid"))) == 1:
        return from_any(call_reader("xdmf", path))
    clouds: list[Floats] = []
    blocks = []
    owners: dict[tuple[int, int], str] = {}  # (dimension, tag) -> the first array that uses it

    def names(dim: int, array: str, tag: int) -> list[str]:
        """Where two arrays of tags use one number, the later one adds its own name."""
        own = owners.setdefault((dim, tag), array) == array
        return [str(tag) if own else f"{array} {tag}"] if tag < _UNMARKED else []

    for grid in grids:
        geometry = grid.find("Geometry/DataItem")
        if geometry is not None and "Reference" not in geometry.attrib:
            points = _array(geometry, path).astype(float)
            if not clouds or not np.array_equal(points, clouds[-1]):
                clouds.append(points)
        if (topology := grid.find("Topology")) is None or "Reference" in topology[0].attrib:
            continue
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower().split("_")[0]
        nodes = _array(topology[0], path).astype(int) + sum(map(len, clouds[:-1]))
        blocks.append(block := Block.of(_TOPOLOGIES.get(kind, kind), nodes))
        for attribute in grid.findall("Attribute[@Center='Cell']"):
            tags = _array(attribute[0], path)
            if tags.size == len(nodes) and (tags == np.round(tags)).all():
                block.group_by(tags, partial(names, block.dim, str(attribute.get("Name"))))
    return Contents(np.vstack(clouds), blocks)


def _grids(parent: Element) -> Iterator[Element]:
    for child in parent:
        if child.tag == "Grid" and child.find("Grid") is None:
            yield child
        elif child.get("CollectionType") == "Temporal":
            yield from list(_grids(child))[:1]
        elif child.tag in ("Domain", "Grid"):
            yield from _grids(child)


def _heavy(item: Element, path: Path) -> tuple[Path, str]:
    file, _, inside = (item.text or "").strip().rpartition(":")
    return path.parent / file, inside


def _array(item: Element, path: Path) -> Floats:
    if item.get("Format", "XML") == "XML":
        values = numbers(item.text or "")
    else:
        import h5py

        heavy, inside = _heavy(item, path)
        with h5py.File(heavy) as file:
            values = file[inside][()]
    return values.reshape(int(item.attrib["Dimensions"].split()[0]), -1)


def read_dolfin(path: Path) -> Contents:
    """The contents of DOLFIN's XML, with the tags in it and in NAME_facet_region.xml beside it."""
    mesh = _xml(path).find("mesh")
    if mesh is None or mesh.get("celltype") not in ("triangle", "tetrahedron"):
        raise MeshFileError("it holds no DOLFIN triangles or tetrahedra: name the mesh's file")
    shape = "triangle" if mesh.get("celltype") == "triangle" else "tetra"
    vertices = _table(mesh.findall("vertices/*"), ["index", *"xyz"[: int(mesh.attrib["dim"])]])
    rows = _table(mesh.findall("cells/*"), ["index", *(f"v{i}" for i in range(SHAPES[shape][1]))])
    cells = rows[np.argsort(rows[:, 0]), 1:].astype(int)
    place = Labels("vertex", vertices[:, 0].astype(int))
    contents = Contents(vertices[:, 1:], [Block.of(shape, place(cells))])
    stem, _, ending = path.name.partition(".xml")
    beside = path.with_name(f"{stem}_facet_region.xml{ending}")
    # Facet i of a cell lies opposite the i-th of its vertices in rising order.
    sides = np.sort(cells, axis=1)[:, facet_vertices(dim := cells.shape[1] - 1)]
    for source in [mesh, _xml(beside)] if beside.is_file() else [mesh]:
        for facets, tags in _facet_tags(source, sides, dim):
            contents.blocks.append(Block.of("line" if dim == 2 else "triangle", place(facets)))
            contents.blocks[-1].group_by(tags, lambda n: [str(n)] if 0 < n < _UNMARKED else [])
    return contents


def _xml(path: Path) -> Element:
    data = path.read_bytes()
    return fromstring(gzip.decompress(data) if path.suffix.lower() == ".gz" else data)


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
