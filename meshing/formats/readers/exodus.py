"""Exodus II files, with their blocks, side sets and node sets."""

import io
from typing import Any

import numpy as np

from meshing.formats.contents import Block, Contents, MeshFileError
from meshing.formats.split import FACES, sides
from vpcore.arrays import Ints, find_rows, unique_rows
from vpcore.text import decode

_SHAPES = {"TRI": "triangle", "QUA": "quad", "SHE": "quad", "TET": "tetra", "PYR": "pyramid"}
_SHAPES |= {"WED": "wedge", "HEX": "hexahedron", "SPH": "vertex", "CIR": "vertex"}
_SHAPES |= dict.fromkeys(("BAR", "BEA", "TRU", "EDG"), "line")
# The corners of the sides 1, 2, ... of each shape
_SIDES = FACES | {
    "tetra": sides("124 234 143 132"),
    "pyramid": sides("125 235 345 415 1432"),
    "wedge": sides("1254 2365 1463 132 456"),
    "hexahedron": sides("1265 2376 3487 1584 1432 5678"),
}
_SHELL_FACES = 2  # a shell's first two sides are its faces, and its edges follow
Sides = tuple[str, Ints, Ints]  # a set's name, its elements in one block, and their sides from 0


def read(data: bytes) -> Contents:
    """The contents of an Exodus file. A set with no name goes by its number."""
    arrays, kinds = _variables(data)
    axes = [arrays[name] for name in ("coordx", "coordy", "coordz") if name in arrays]
    points = np.transpose(axes or arrays["coord"]).astype(float)
    numbers = sorted(int(name[7:]) for name in kinds)
    types = [kinds[f"connect{number}"].upper() for number in numbers]
    if unknown := [kind for kind in types if kind[:3] not in _SHAPES]:
        raise MeshFileError(f"its {unknown[0]} elements cannot be used: mesh with simplices")
    cells = [
        Block.of(_SHAPES[kind[:3]], arrays[f"connect{number}"] - 1)
        for number, kind in zip(numbers, types, strict=True)
    ]
    names, top = _sets(arrays, "eb", "connect"), max((block.dim for block in cells), default=0)
    for number, block in zip(numbers, cells, strict=True):
        if block.dim == top:
            block.groups.append((names.get(number, str(number)), np.arange(len(block.corners))))
    contents = Contents(points, list(cells))
    side_sets = _sets(arrays, "ss", "elem_ss")
    starts = np.cumsum([0, *(len(block.corners) for block in cells)])
    listed: list[list[Sides]] = [[] for _ in cells]
    for i, name in side_sets.items():
        elements, numbered = arrays[f"elem_ss{i}"] - 1, arrays[f"side_ss{i}"] - 1
        if elements.min() < 0 or elements.max() >= starts[-1] or numbered.min() < 0:
            raise MeshFileError(f"its side set {name!r} uses a side that it does not have")
        for own, start, end in zip(listed, starts, starts[1:], strict=False):
            if (mine := (elements >= start) & (elements < end)).any():
                own.append((name, elements[mine] - start, numbered[mine]))
    solid = any(block.dim == 3 for block in cells)
    shells = points.shape[1] == 3 and (solid or _numbered_as_shells(cells, listed))
    for block, kind, own in zip(cells, types, listed, strict=True):
        faces = _SHELL_FACES if block.dim == 2 and (shells or "SHELL" in kind) else 0
        for name, rows, numbered in own:
            for side in np.unique(numbered):
                corners = block.corners[rows[numbered == side]]
                if block.dim > 1 and side >= faces:
                    contents.name_facets(name, corners[:, _SIDES[block.shape][side - faces]])
                elif block.dim == 1 or solid:  # the face of a plane mesh is no boundary
                    contents.name_facets(name, corners)
    for i, name in _sets(arrays, "ns", "node_ns").items():
        clash = name.isdecimal() and name in side_sets.values()
        contents.node_sets[f"node set {name}" if clash else name] = arrays[f"node_ns{i}"] - 1
    return contents


def _numbered_as_shells(cells: list[Block], listed: list[list[Sides]]) -> bool:
    """Whether the sides of a plane mesh with three coordinates begin with a shell's two faces.

    The standard says so of triangles, but not every program keeps to it. So each set is tried both
    ways: it should be edges on the boundary, or else the face of a whole block.
    """
    plane = [(block, own) for block, own in zip(cells, listed, strict=True) if block.dim == 2]
    sets = [(block, rows, numbered) for block, own in plane for _, rows, numbered in own]
    if any(numbered.max() >= block.corners.shape[1] for block, _, numbered in sets):
        return True
    if not any(block.shape == "triangle" for block, *_ in sets):
        return False
    every = [block.corners[:, _SIDES[block.shape]].reshape(-1, 2) for block, _ in plane]
    distinct, index = unique_rows(np.sort(np.vstack(every), axis=1))
    inner = distinct[np.bincount(index) > 1]

    def goes_inside(block: Block, rows: Ints, edges: Ints) -> bool:
        ends = block.corners[rows[:, None], np.array(_SIDES[block.shape])[edges]]
        return bool((find_rows(inner, np.sort(ends, axis=1)) >= 0).any())

    lead = 0  # of the shell's numbering. An edge inside is twice as odd as a part of a face.
    for block, rows, numbered in sets:
        edge = numbered >= _SHELL_FACES
        if goes_inside(block, rows, numbered):
            lead += 2
        if goes_inside(block, rows[edge], numbered[edge] - _SHELL_FACES):
            lead -= 2
        elif not edge.all() and (edge.any() or len(set(rows)) < len(block.corners)):
            lead -= 1
    return lead > 0 or (lead == 0 and any(n.max() >= _SHELL_FACES for *_, n in sets))


def _variables(data: bytes) -> tuple[dict[str, Any], dict[str, str]]:
    """The arrays that describe the mesh, and the element type of each block's array."""

    def collected(variables: Any, kind: Any) -> tuple[dict[str, Any], dict[str, str]]:
        starts = ("coord", "connect", "elem_ss", "side_ss", "node_ns", "ss_", "ns_", "eb_")
        names = [name for name in variables if name.startswith(starts)]
        kinds = {name: kind(variables[name]) for name in names if name.startswith("connect")}
        words = {n: k.decode() if isinstance(k, bytes) else str(k) for n, k in kinds.items()}
        return {name: np.array(variables[name][:]) for name in names}, words

    if data.startswith((b"CDF\x01", b"CDF\x02")):
        from scipy.io import netcdf_file

        with netcdf_file(io.BytesIO(data)) as file:
            return collected(file.variables, lambda variable: variable.elem_type)
    if data.startswith(b"CDF"):
        import netCDF4

        with netCDF4.Dataset("mesh", memory=data) as file:
            return collected(file.variables, lambda variable: variable.elem_type)
    import h5py

    with h5py.File(io.BytesIO(data)) as file:
        return collected(file, lambda variable: np.ravel(variable.attrs["elem_type"])[0])


def _sets(arrays: dict[str, Any], kind: str, members: str) -> dict[int, str]:
    """The name of each set of one kind that has members, by its place from 1."""
    names = arrays.get(f"{kind}_names")
    found = {}
    for i, number in enumerate(arrays.get(f"{kind}_prop1", []), 1):
        name = b"" if names is None else names[i - 1].tobytes().partition(b"\0")[0]
        if len(arrays.get(f"{members}{i}", [])):
            found[i] = (decode(name, "a set's name") or "").strip() or str(number)
    return found
