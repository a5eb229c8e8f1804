"""The formats that meshio reads, and that mark elements with numbers: SU2, MED, VTK and others."""

import io
import logging
import re
from typing import Any

import numpy as np

from meshing.formats.contents import Block, Contents, MeshFileError, cut_short
from meshing.formats.readers.library import call_reader
from vpcore.text import decode

logger = logging.getLogger("viscoplastic.files")
_USUAL_TAGS = ("gmsh:physical", "medit:ref", "CellEntityIds", "name_to_read", "cell_tags")
_VTK_TYPES = {b"int": b"vtktypeint32", b"vtkIdType": b"vtktypeint32", b"long": b"vtktypeint64"}
_VTK_TYPES |= {b"unsigned_int": b"vtktypeuint32", b"unsigned_char": b"vtktypeuint8"}
_LIKE_TAGS = re.compile("mark|tag|bound|bc|phys|patch|zone|region|ref|label|group", re.IGNORECASE)
_LIKE_REGIONS = re.compile("material|domain|block", re.IGNORECASE)
_LIKE_NUMBERING = re.compile("^gmsh:|^vtk|global|pedigree|original|^(cell|element)_?ids?$", re.I)


def read_su2(text: str) -> Contents:
    """The contents of an SU2 file. meshio takes markers only as numbers, so they get some."""
    if re.search(r"^\s*IZONE\s*=\s*2", text, re.MULTILINE):
        raise MeshFileError("it has several zones. Save the fluid's zone as a file of its own.")
    if "NMARK" not in text:
        raise cut_short("its boundary markers")
    names: list[str] = []

    def numbered(line: re.Match[str]) -> str:
        names.append(line[1].strip())
        return f"MARKER_TAG= {len(names)}"

    text = re.sub(r"[ \t]+=", "=", re.sub(r"%.*", "", text))
    text = re.sub(r"\n\s*\n", "\n", re.sub(r"MARKER_TAG=(.*)", numbered, text))
    raw = call_reader("su2", text.encode("ascii", "replace"))
    contents = Contents.of(raw)
    for block, tags in zip(contents.blocks, raw.cell_data["su2:tag"], strict=True):
        block.group_by(tags, lambda tag: [names[tag - 1]] if tag else [])
    return contents


def read_vtu(data: bytes) -> Contents:
    """The contents of a `.vtu` file."""
    if data.partition(b"<AppendedData")[0].count(b"<Piece") > 1:
        raise MeshFileError(
            "it is stored in several pieces. Open it in ParaView, apply Clean to Grid, and save it."
        )
    return from_any(call_reader("vtu", data, ".vtu"))


def read_vtk(data: bytes) -> Contents:
    """The contents of a legacy `.vtk` file."""
    # meshio trips over VTK's notes on an array, and over a binary file with no last line end.
    data = re.sub(rb"\nMETADATA\r?\n(?:[ -~]+\r?\n)*\r?\n?", b"\n", data + b"\n")
    if b"Version 5" in data[:40]:  # and in this version it gives the older types wrong sizes
        heading = rb"(?m)^((?:SCALARS \S+|\S+ \d+ \d+) )(%s)\b" % b"|".join(_VTK_TYPES)
        data = re.sub(heading, lambda line: line[1] + _VTK_TYPES[line[2]], data)
    if re.search(rb"^DATASET\s+POLYDATA", data[:1000], re.MULTILINE):
        raise MeshFileError(
            "it holds VTK's polygonal data. Open it in ParaView, apply Clean to Grid, and save it."
        )
    return from_any(call_reader("vtk", data, ".vtk"))


def read_nastran(text: str) -> Contents:
    """The contents of a Nastran file, whose boundaries go by their property numbers."""
    if "ENDDATA" not in text:
        raise cut_short("its Nastran bulk data, which lacks ENDDATA")
    raw = call_reader("nastran", (text if "BEGIN BULK" in text else "BEGIN BULK\n" + text).encode())
    if np.any(raw.point_data.get("nastran:ref", 0)):
        raise MeshFileError(
            "its Nastran nodes use local coordinate systems: export them in the basic system"
        )
    return from_any(raw)


def read_med(data: bytes) -> Contents:
    """A MED mesh, whose elements and nodes belong to families, and the families to groups."""
    import h5py

    copy = io.BytesIO(data)
    families: dict[str, dict[int, list[str]]] = {"ELEME": {}, "NOEUD": {}}
    with h5py.File(copy, "r+") as file:
        # meshio trips over accents, and over a family that is in no group. So it gets no families.
        inside = (mesh["FAS"] for mesh in file["ENS_MAA"].values() if "FAS" in mesh)
        for kinds in [*file.get("FAS", {}).values(), *inside]:
            for kind in (kind for kind in families if kind in kinds):
                grouped = (family for family in kinds[kind].values() if "GRO" in family)
                families[kind] = {
                    int(f.attrs["NUM"]): _med_names(f["GRO/NOM"][()]) for f in grouped
                }
                del kinds[kind]
    raw = call_reader("med", copy.getvalue(), ".med")
    contents = Contents.of(raw)
    for block, tags in zip(contents.blocks, raw.cell_data.get("cell_tags", []), strict=False):
        block.group_by(tags, lambda family: families["ELEME"].get(family, []))
    for family, names in families["NOEUD"].items():
        members = np.flatnonzero(raw.point_data.get("point_tags") == family)
        for name in names:
            contents.node_sets[name] = np.append(members, contents.node_sets.get(name, members))
    return contents


def _med_names(table: np.ndarray) -> list[str]:
    """The names in a table with a row of 80 bytes for each."""
    rows = (row.astype(np.uint8).tobytes().partition(b"\0")[0] for row in table)
    return [(decode(row, "a group's name") or "").strip() for row in rows]


def from_any(raw: Any) -> Contents:
    """Any other mesh. Groups come from its sets, or else from one array of whole numbers."""
    contents = Contents.of(raw)
    if raw.cell_sets:
        return contents
    names = {tuple(np.ravel(pair).tolist()): name for name, pair in raw.field_data.items()}
    for i, key in enumerate(tag_arrays(raw.cell_data, contents.blocks)):

        def groups(tag: int, dim: int = contents.blocks[i].dim) -> list[str]:
            return [names.get((tag, dim), str(tag))] if tag >= 0 else []

        if key is not None:
            contents.blocks[i].group_by(raw.cell_data[key][i], groups)
    return contents


def tag_arrays(cell_data: dict[str, list[Any]], blocks: list[Block]) -> list[str | None]:
    """For each block, the name of the cell data that marks its boundaries or its regions."""
    dim = max((block.dim for block in blocks), default=0)
    solids = [i for i, block in enumerate(blocks) if block.dim == dim]
    # Results and partitions are whole numbers too, so only its name tells an array of regions.
    likely = [
        key
        for key, arrays in cell_data.items()
        if (key in _USUAL_TAGS or not _LIKE_NUMBERING.search(key))
        and (key in _USUAL_TAGS or _LIKE_TAGS.search(key) or _LIKE_REGIONS.search(key))
        and all(arrays[i].size == len(arrays[i]) and not (arrays[i] % 1).any() for i in solids)
    ]
    parted = [key for key in likely if np.ptp(np.concatenate([cell_data[key][i] for i in solids]))]
    of_cells, of_facets = [*parted, *likely, None][0], _boundary_array(cell_data, blocks)
    return [of_cells if block.dim == dim else of_facets for block in blocks]


def _boundary_array(cell_data: dict[str, list[Any]], blocks: list[Block]) -> str | None:
    """The name of the cell data that marks the boundaries."""
    dim = max((block.dim for block in blocks), default=0)
    facets = [i for i, block in enumerate(blocks) if block.dim == dim - 1]
    whole = [
        key
        for key, arrays in cell_data.items()
        if (key in _USUAL_TAGS or not _LIKE_NUMBERING.search(key))
        and all(array.size == len(array) and np.isfinite(array).all() for array in arrays)
        and not any((arrays[i] % 1).any() for i in facets)
    ]
    likely = [key for key in _USUAL_TAGS if key in whole][:1]
    likely = likely or [key for key in whole if _LIKE_TAGS.search(key)]
    likely = likely or sorted(whole, key=lambda key: cell_data[key][0].dtype.kind == "f")
    if len(likely) > 1 and facets:
        logger.warning(
            "the boundaries are taken from the marker %r. To use one of %s instead, save the mesh "
            "with that array alone.",
            likely[0],
            ", ".join(map(repr, likely[1:])),
        )
    return likely[0] if likely and facets else None
