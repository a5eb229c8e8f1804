"""Files for ParaView.

Every cell gets its own points, so the jumps between cells survive. With k = 1 the cells are
quadratic, and hold the fields exactly.
"""

from importlib.util import find_spec
from os import PathLike

import meshio
import numpy as np

from afw.field import Field
from afw.lagrange import lagrange
from viscoplastic.results.flow import Flow
from vpcore.arrays import Floats, Ints
from vpcore.atomic import replacing
from vpcore.text import as_path

_VTK_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]
_KINDS = {3: "triangle", 4: "tetra", 6: "triangle6", 10: "tetra10"}


def write(solution: Flow, path: str | PathLike[str]) -> None:
    """Write `.vtu`, or `.xdmf` with its data in an `.h5` file beside it."""
    file = as_path(path)
    suffix = file.suffix.lower()
    if suffix not in (".vtu", ".xdmf", ".xmf"):
        raise ValueError(
            f"write makes .vtu and .xdmf files, got {file.name!r}. To store a solution for "
            "`load`, use `save`."
        )
    if suffix != ".vtu" and not find_spec("h5py"):
        raise ValueError("writing XDMF needs h5py: pip install h5py, or write .vtu")
    with replacing(file) as draft:
        if suffix == ".vtu":
            meshio.vtu.write(draft, _grid(solution), header_type="UInt64")
        else:
            # A colon would end the side file's name in the XML.
            heavy = "XML" if ":" in file.name else "HDF"
            meshio.xdmf.write(draft, _grid(solution), data_format=heavy)


def _grid(solution: Flow) -> meshio.Mesh:
    mesh, degree = solution.mesh, solution.velocity.degree
    nodes = lagrange(mesh.dim, degree).nodes

    def at_nodes(field: Field) -> Floats:
        return field.at(nodes).reshape(-1, *field.shape)

    data = {
        "velocity": _in_space(at_nodes(solution.velocity)),
        "pressure": at_nodes(solution.pressure),
        "stress": _in_space(at_nodes(solution.stress)),
        "shear_rate": at_nodes(solution.shear_rate),
    }
    if mesh.dim == 2:
        data["stream_function"] = at_nodes(solution.stream_function)
    flags = {"yielded": [solution.yielded.astype(np.int32)]}
    if not solution.converged:
        flags["not_converged"] = [np.ones(len(mesh.cells), np.int32)]
    # ParaView's integrals want every cell oriented positively.
    orders = np.array([_vtk_order(mesh.dim, degree, mirrored) for mirrored in (False, True)])
    cells = orders[(np.linalg.det(mesh.maps.jacobians) < 0).astype(int)]
    cells += len(nodes) * np.arange(len(cells))[:, None]
    points = _in_space(mesh.maps(nodes).reshape(-1, mesh.dim))
    return meshio.Mesh(points, [(_KINDS[len(nodes)], cells)], point_data=data, cell_data=flags)


def _vtk_order(dim: int, degree: int, mirrored: bool) -> Ints:
    """VTK's nodes as Lagrange nodes."""
    vertices = [1, 0, 2, 3] if mirrored else [0, 1, 2, 3]
    supports = lagrange(dim, degree).supports
    wanted = [(v,) * degree for v in range(dim + 1)] + _VTK_EDGES
    return np.array(
        [supports.index(tuple(sorted(vertices[v] for v in s))) for s in wanted[: len(supports)]]
    )


def _in_space(values: Floats) -> Floats:
    """Vectors (n, d) or tensors (n, d, d), padded with zeros to 3 or 9 components."""
    padding = [(0, 0)] + [(0, 3 - values.shape[1])] * (values.ndim - 1)
    return np.pad(values, padding).reshape(len(values), -1)
