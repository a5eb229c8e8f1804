"""Gmsh files, versions 2.2, 4.0 and 4.1.

meshio keeps one physical group of each entity, and fails on files that have entities without a
group, or partitions. So it gets the nodes and elements alone, and the groups are read here.
"""

import io
import re
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

from meshing.formats.contents import Contents, MeshFileError
from meshing.formats.readers.library import call_reader
from vpcore.text import decode

Take = Callable[[str, int], list[Any]]  # the next values of a kind: int, size or double
Physicals = dict[tuple[int, int], list[int]]  # (dimension, entity) -> its groups' numbers
_PARAMETRIC = "it has parametric nodes. Save it from Gmsh again with Mesh.SaveParametric = 0."


def read(data: bytes) -> Contents:
    """The contents of a `.msh` file."""
    header, nodes, elements = (_section(data, n) for n in ("MeshFormat", "Nodes", "Elements"))
    if _section(data, "ParametricNodes"):
        raise MeshFileError(_PARAMETRIC)
    if not (header and nodes and elements):
        raise MeshFileError("it has no complete $Nodes and $Elements: mesh, and save it again")
    version, binary, size = (word.decode() for word in header.split()[:3])
    version = "4.0" if version == "4" else version
    header = header.replace(header.split()[0], version.encode(), 1)
    kept = {b"MeshFormat": header, b"Nodes": nodes, b"Elements": elements}
    if version == "4.0":  # that reader insists on the entities
        kept = {b"MeshFormat": header, b"Entities": _section(data, "Entities")} | kept
    plain = b"".join(b"$%s\n%s$End%s\n" % (name, body, name) for name, body in kept.items())
    try:
        raw = call_reader("gmsh", plain)
    except Exception as error:
        if "parametric" in str(error):
            raise MeshFileError(_PARAMETRIC) from None
        raise

    physicals: Physicals = {}
    for name in ("Entities", "PartitionedEntities"):
        if body := _section(data, name):
            take = _binary(body, int(size)) if binary == "1" else _text(body)
            physicals |= _physicals(take, name != "Entities", version == "4.0")
    contents = Contents.of(raw)
    names = _names(data)
    old = version.startswith("2")
    tags = raw.cell_data.get("gmsh:physical" if old else "gmsh:geometrical", [])
    grouped = not old or any(np.any(block_tags) for block_tags in tags)  # or else 0 is no marker
    for block, block_tags in zip(contents.blocks, tags, strict=False):

        def groups(tag: int, dim: int = block.dim) -> list[str]:
            numbers = [tag] if old else physicals.get((dim, tag), [])
            return [names.get((dim, abs(n))) or str(abs(n)) for n in numbers if n or grouped]

        block.group_by(block_tags, groups)
    if names and not grouped:
        raise MeshFileError(
            "its physical groups are empty, as Mesh.SaveAll leaves them in format 2.2. Remove "
            "Mesh.SaveAll from the .geo (or -save_all), or save in format 4.1."
        )
    return contents


def _section(data: bytes, name: str) -> bytes:
    """What stands between the lines $name and $Endname, or nothing."""
    start = re.search(rb"\$%s[ \t\r]*\n" % name.encode(), data)
    end = data.find(b"$End" + name.encode(), start.end()) if start else -1
    return data[start.end() : end] if start and end >= 0 else b""


def _names(data: bytes) -> dict[tuple[int, int], str]:
    text = decode(_section(data, "PhysicalNames"), "a group's name") or ""
    rows = re.findall(r'^\s*(\d)[ \t]+(\d+)[ \t]+"?(.*?)"?[ \t]*$', text, re.MULTILINE)
    return {(int(dim), int(number)): name for dim, number, name in rows}


def _physicals(take: Take, partitioned: bool, boxed_points: bool) -> Physicals:
    physicals = {}
    if partitioned:
        take("int", 2 * take("size", 2)[1])  # the ghost entities
    for dim, count in enumerate(take("size", 4)):
        for _ in range(count):
            entity, parent_dim = take("int", 1)[0], dim
            if partitioned:
                parent_dim = take("int", 2)[0]
                take("int", take("size", 1)[0])  # its partitions
            take("double", 6 if dim or boxed_points else 3)
            numbers = take("int", take("size", 1)[0])
            if dim:
                take("int", take("size", 1)[0])  # the entities that bound it
            # A seam between partitions inherits the groups of the region that it cuts.
            physicals[dim, entity] = numbers if parent_dim == dim else []
    return physicals


def _text(body: bytes) -> Take:
    words = iter(body.split())
    types = {"int": int, "size": int, "double": float}
    return lambda kind, n: [types[kind](next(words)) for _ in range(n)]


def _binary(body: bytes, size: int) -> Take:
    codes = {"int": "i", "double": "d", "size": "Q" if size == 8 else "I"}
    stream = io.BytesIO(body)

    def take(kind: str, n: int) -> list[Any]:
        layout = struct.Struct(f"={n}{codes[kind]}")
        return list(layout.unpack(stream.read(layout.size)))

    return take
