"""`read_mesh`: choose the format, and turn its reader's failures into clear errors."""

import re
from os import PathLike
from pathlib import Path

from meshing.formats import gmsh, tagged
from meshing.formats.contents import Contents, MeshFileError, call_reader
from meshing.formats.convert import to_mesh
from meshing.mesh import Mesh
from vpcore.text import decode, existing

_MAYBE_TEXT = (".msh", ".vtk", ".mesh", ".su2")


def read_mesh(path: str | PathLike[str]) -> Mesh:
    """Read a mesh with its boundary names, from any format that meshio reads.

    A group without a name is known by its number, as a string. Cells that are not simplices are
    split, and curved ones lose all but their corners. MED and XDMF files need h5py.

    Raises:
        ValueError: if the file is missing or damaged, or holds no 2D or 3D mesh.
    """
    file = existing(path)
    try:
        contents = _contents(file)
    except MeshFileError as error:
        raise ValueError(f"cannot read {file}: {error}") from None
    except ImportError as error:
        raise ValueError(f"reading {file} needs {error.name}: pip install {error.name}") from None
    except (Exception, SystemExit) as error:  # a reader meets a bad file with any error at all
        detail = f"{type(error).__name__}: {str(error)[:200]}".rstrip(": ")
        raise ValueError(
            f"cannot read {file} ({detail}). It is damaged, or not the format that its name "
            "says: export it again."
        ) from error
    try:
        return to_mesh(contents)
    except ValueError as error:
        raise ValueError(f"cannot use {file}: {error}") from None


def _contents(file: Path) -> Contents:
    import meshio

    from meshing.formats import abaqus

    suffix = file.suffix.lower()
    if not file.stat().st_size:
        raise MeshFileError("it is empty: export it again")
    if suffix == ".geo":
        raise MeshFileError("it is a geometry. Mesh it first, with gmsh -2 or gmsh -3.")
    if suffix == ".inp":
        return abaqus.read(file)
    if suffix == ".med":
        return tagged.from_med(call_reader("med", file))
    known = meshio.extension_to_filetypes
    formats = known.get(suffix) or known.get("".join(file.suffixes[-2:]).lower())
    if suffix not in _MAYBE_TEXT and formats:
        return tagged.from_any(call_reader(formats[0], file))

    data = file.read_bytes()
    if (text := decode(data, file.name)) is not None:
        data = (text.strip() + "\n").encode()
    if re.search(rb"^\s*\$MeshFormat", data[:10_000], re.MULTILINE):
        return gmsh.read(data)
    if not formats:
        raise MeshFileError(
            "its format is unknown. Use .msh, .vtu, .vtk, .inp, .mesh, .su2 or .med."
        )
    if suffix == ".msh" and not data.lstrip().startswith(b"("):  # ANSYS's files start so
        raise MeshFileError("it has no $MeshFormat line. Save it from Gmsh in format 4.1 or 2.2.")
    if suffix == ".su2":
        return tagged.read_su2(text or "")
    # Gmsh ends a binary VTK file without the line end that meshio expects.
    return tagged.from_any(call_reader(formats[0], data + b"\n", suffix))
