"""`read_mesh`: choose the format, and turn its reader's failures into clear errors."""

import re
from os import PathLike
from pathlib import Path

import numpy as np

from meshing.formats.contents import Contents, MeshFileError, unpacked
from meshing.formats.convert import to_mesh
from meshing.mesh import Mesh
from vpcore import checks
from vpcore.text import as_path, decode, existing

_EXODUS = (".e", ".exo", ".ex2", ".exii", ".g", ".gen")
_GEOMETRY = "it is a geometry. Mesh it first, with gmsh -2 or gmsh -3."
_CGNS = "CGNS is not read. Convert it with Gmsh, as in: gmsh mesh.cgns -save -o mesh.msh"
_COMSOL = (
    "COMSOL's own format is not read. Export the mesh from COMSOL as a NASTRAN file, with its "
    "boundary elements."
)
_OPENFOAM = (
    "an OpenFOAM mesh is not read. Run foamMeshToFluent in the case, and read the .msh file that "
    "it writes, which keeps the names of the patches."
)
_FLUENT_HDF5 = (
    "Fluent's HDF5 format is not read. In Fluent, enter /file/cff-files no, and write the mesh "
    "again as .msh."
)
_NOT_READ = dict.fromkeys((".geo", ".step", ".stp", ".iges", ".igs", ".brep"), _GEOMETRY)
_NOT_READ |= dict.fromkeys((".mph", ".mphtxt", ".mphbin"), _COMSOL) | {".foam": _OPENFOAM}


def read_mesh(path: str | PathLike[str], scale: float = 1.0) -> Mesh:
    """Read a mesh with its boundary names, and its groups of cells as regions.

    A group without a name is known by its number, as a string. Cells that are not simplices are
    split, and the mid-side nodes of second-order cells tell where the curved walls lie. A wall
    inside a Fluent mesh becomes a thin wall.

    Args:
        path: a file from Gmsh, Fluent, Abaqus, Salome, Cubit, FEniCS, Netgen, SU2 or VTK, or in
            another format that meshio reads. It may be packed as `.gz`.
        scale: multiplies the coordinates. For a mesh drawn in millimetres, 1e-3 gives metres.

    Raises:
        ValueError: if the file is missing, cannot be read, or holds no 2D or 3D mesh.
    """
    scale, place = checks.number("scale", scale), as_path(path)
    if "polyMesh" in place.parts[-2:] or any(
        (place / inside).is_dir() for inside in ("polyMesh", "constant/polyMesh")
    ):
        raise ValueError(f"cannot read {place}: {_OPENFOAM}")
    file = existing(path)
    try:
        with np.errstate(all="ignore"):
            contents = _contents(file)
    except MeshFileError as error:
        raise ValueError(f"cannot read {file}: {error}") from None
    except ImportError as error:
        raise ValueError(f"reading {file} needs {error.name}: pip install {error.name}") from None
    except (Exception, SystemExit) as error:  # a reader meets a bad file with any error at all
        detail = f"{type(error).__name__}: {str(error)[:200]}".rstrip(": ")
        raise ValueError(
            f"cannot read {file} ({detail}). It is incomplete, or uses a part of its format that "
            "is not read here. Export it again, if you can in Gmsh's format."
        ) from error
    try:
        mesh = to_mesh(contents)
    except ValueError as error:
        raise ValueError(f"cannot use {file}: {error}") from None
    return mesh if scale == 1 else mesh.scaled(scale)


def _contents(file: Path) -> Contents:
    from meshing.formats.readers import abaqus, dolfin, exodus, tagged, xdmf

    data, name = unpacked(file), file.name.lower().removesuffix(".gz")
    suffix = Path(name).suffix
    if suffix in _NOT_READ:
        raise MeshFileError(_NOT_READ[suffix])
    if name.endswith((".msh.h5", ".cas.h5")):
        raise MeshFileError(_FLUENT_HDF5)
    if suffix == ".cgns" and (b"CGNSLibraryVersion" in data or b"Zone1" not in data):
        raise MeshFileError(_CGNS)  # meshio reads only a dialect of its own
    if not data:
        raise MeshFileError("it is empty: export it again")
    by_path = {".inp": abaqus.read, ".xml": dolfin.read}
    by_path |= dict.fromkeys((".xdmf", ".xmf", ".xdmf2", ".xmf2", ".xdmf3", ".xmf3"), xdmf.read)
    by_bytes = {".med": tagged.read_med, ".vtu": tagged.read_vtu}
    by_bytes |= dict.fromkeys(_EXODUS, exodus.read)
    if suffix in by_path:
        return by_path[suffix](file)
    return by_bytes[suffix](data) if suffix in by_bytes else _maybe_text(file, suffix, data)


def _maybe_text(file: Path, suffix: str, data: bytes) -> Contents:
    """The formats that are text, or that have a form as text which an editor may have changed."""
    import meshio

    from meshing.formats.readers import fluent, gmsh, keywords, library, tagged, unv

    formats = meshio.extension_to_filetypes.get(suffix)
    by_text = {".su2": tagged.read_su2, ".unv": unv.read, ".uff": unv.read}
    by_text |= {".mesh": keywords.read_medit, ".vol": keywords.read_netgen}
    by_text |= dict.fromkeys((".bdf", ".nas", ".fem"), tagged.read_nastran)
    if formats and suffix not in (*by_text, ".msh", ".vtk"):
        return tagged.from_any(library.call_reader(formats[0], file))
    if (text := decode(data, file.name)) is not None:
        data = (text.strip() + "\n").encode()
    if re.search(rb"^\s*\$MeshFormat", data[:10_000], re.MULTILINE):
        return gmsh.read(data)
    if suffix in by_text:
        return by_text[suffix](text or "")
    if suffix == ".vtk":
        return tagged.read_vtk(data)
    if suffix in (".msh", ".cas") and data.lstrip().startswith(b"("):
        return fluent.read(data)
    if suffix == ".msh":
        raise MeshFileError("it has no $MeshFormat line. Save it from Gmsh in format 4.1 or 2.2.")
    raise MeshFileError(
        "its format is unknown. Use Gmsh's or Fluent's .msh, or .inp, .unv, .med, .exo, .xdmf, "
        ".vtu, .vtk, .vol, .mesh or .su2."
    )
