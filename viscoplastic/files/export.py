"""Files for ParaView: one with the fields in the cells, and one with the named boundaries.

Every cell gets its own points, so the jumps between cells survive. With k = 1 the cells are
quadratic, and hold the polynomial fields exactly.
"""

import copy
from collections.abc import Container
from dataclasses import replace
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from xml.sax.saxutils import escape

import meshio
import numpy as np

from afw.field import Field
from afw.lagrange import lagrange, mass
from afw.quadrature import data_rule
from assembly.recovery import Fields
from viscoplastic.results.flow import Flow, boundary, wall_pressure
from vpcore.arrays import Bools, Floats, Ints
from vpcore.atomic import replacing
from vpcore.text import as_path

_VTK_EDGES = [(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]
_KINDS = {1: ("line", "line3"), 2: ("triangle", "triangle6"), 3: ("tetra", "tetra10")}


def write(solution: Flow, path: str | PathLike[str]) -> None:
    """Write `.vtu`, or `.xdmf` with its data in an `.h5` file, and the boundaries beside it."""
    file = as_path(path)
    suffix = file.suffix.lower()
    if suffix not in (".vtu", ".xdmf", ".xmf"):
        raise ValueError(
            f"write makes .vtu, .pvtu and .xdmf files, got {file.name!r}. To store a solution for "
            "`load`, use `save`."
        )
    if suffix != ".vtu" and not find_spec("h5py"):
        raise ValueError("writing XDMF needs h5py: pip install h5py, or write .vtu")
    beside = f"{file.stem}-boundaries{file.suffix}"
    with replacing(file, stale=[beside]) as draft:
        write_grid(_cells(solution), draft)
        if solution.mesh.outer_names:
            velocity = solution.velocity.on_boundary(solution.mesh.topology.exterior)
            grid = boundary_grid(solution, solution.velocity.degree, velocity)
            write_grid(grid, draft.with_name(beside))


def write_grid(grid: meshio.Mesh, file: Path) -> None:
    """Write a grid in the format that the file's name asks for."""
    if file.suffix.lower() == ".vtu":  # meshio puts the names of arrays into the XML as they are
        grid = copy.copy(grid)
        grid.cell_data = {
            escape(name, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode(): values
            for name, values in grid.cell_data.items()
        }
        meshio.vtu.write(file, grid, header_type="UInt64")
    else:  # VTK would not find a side file whose name has a colon, or letters beyond ASCII
        plain = file.name.isascii() and ":" not in file.name
        meshio.xdmf.write(file, grid, data_format="HDF" if plain else "XML")


def _cells(solution: Flow) -> meshio.Mesh:
    mesh, names = solution.mesh, ["shear_rate", "shear_stress", "viscosity"]
    if mesh.dim == 2:
        names.append("stream_function")
    scalars, every = {name: getattr(solution, name) for name in names}, np.arange(len(mesh.cells))
    grid = grid_of(solution, solution.fields, scalars, {"yielded": solution.yielded}, every)
    nodes = lagrange(mesh.dim, solution.velocity.degree).nodes
    grid.point_data["yield_level"] = solution.zones.level_at(nodes).ravel()
    return grid


def grid_of(
    solution: Flow, fields: Fields, scalars: dict[str, Field], marks: dict[str, Bools], own: Ints
) -> meshio.Mesh:
    """The cells `own` of a solution, with their `fields`, and more `scalars` and `marks`."""
    mesh, degree, regions = fields.velocity.mesh, fields.velocity.degree, solution.mesh.regions
    nodes, count = lagrange(mesh.dim, degree).nodes, len(mesh.cells)

    def at_nodes(field: Field) -> Floats:
        return field.at(nodes).reshape(-1, *field.shape)

    data = {
        name: at_nodes(field) for name, field in ({"pressure": fields.pressure} | scalars).items()
    }
    data |= {name: _in_space(at_nodes(getattr(fields, name))) for name in ("velocity", "stress")}
    if fields.stress.shape == (2, 2):  # nothing strains across a plane flow
        data["stress"][:, 8] = -data["pressure"]
    flags = {name: [values.astype(np.int32)] for name, values in marks.items()}
    if len(regions) > 1:  # a number to colour by, and an array of ones for each name
        numbers = solution.mesh.region_numbers[own]
        flags["region"] = [numbers.astype(np.int32)]
        for number, name in enumerate(regions):
            flags[_free_label(f"region {name}", flags)] = [(numbers == number).astype(np.int32)]
    if not solution.converged:
        flags["not_converged"] = [np.ones(count, np.int32)]
    # ParaView's integrals want every cell oriented positively.
    mirrored = np.linalg.det(mesh.maps.jacobians)[:, None] < 0
    cells = np.where(mirrored, _vtk_order(mesh.dim, degree, True), _vtk_order(mesh.dim, degree))
    cells += len(nodes) * np.arange(count)[:, None]
    points = _in_space(mesh.maps(nodes).reshape(-1, mesh.dim))
    blocks = [(_KINDS[mesh.dim][degree - 1], cells)]
    return meshio.Mesh(points, blocks, point_data=data, cell_data=flags)


def boundary_grid(solution: Flow, degree: int, velocity: Floats) -> meshio.Mesh:
    """The named facets, with the traction σn on them and an array of ones for each name.

    `velocity` is given at the points of all boundary facets.
    """
    mesh, names = solution.mesh, solution.mesh.outer_names
    rows = np.unique(np.concatenate([boundary(solution, name).rows for name in names]))
    part = replace(boundary(solution), rows=rows)
    facets = part.facets
    space, rule = lagrange(mesh.dim - 1, degree), data_rule(mesh.dim - 1)
    moments = space.values(rule.points).T * rule.weights
    projection = np.linalg.solve(mass(mesh.dim - 1, degree, degree), moments)
    pressure, shear = wall_pressure(solution, part), part.shear_stress
    data = {
        "traction": _in_space(np.concatenate(projection @ -part.push)),
        "velocity": _in_space(np.concatenate(projection @ velocity[rows])),
        "pressure": (pressure @ projection.T).ravel(),
        "wall_shear_stress": (shear @ projection.T).ravel().clip(0),
    }
    flags: dict[str, list[Ints]] = {}
    for name in names:
        label = _free_label(name, [*flags, *data])
        flags[label] = [np.isin(facets, mesh.boundaries[name]).astype(np.int32)]
    cells = _vtk_order(mesh.dim - 1, degree) + space.size * np.arange(len(rows))[:, None]
    points = _in_space(mesh.facet_points(facets, space.nodes).reshape(-1, mesh.dim))
    if (kind := _KINDS[mesh.dim - 1][degree - 1]) == "line3":  # VTK cannot integrate over those
        kind, cells = "line", cells[:, [[0, 2], [2, 1]]].reshape(-1, 2)
        flags = {label: [values[0].repeat(2)] for label, values in flags.items()}
    return meshio.Mesh(points, [(kind, cells)], point_data=data, cell_data=flags)


def _free_label(name: str, taken: Container[str]) -> str:
    """A printable name for an array, which no other has."""
    label = "".join(letter if letter.isprintable() else " " for letter in name)
    while label in taken:
        label += "_"
    return label


def _vtk_order(dim: int, degree: int, mirrored: bool = False) -> Ints:
    """The Lagrange node that each of VTK's nodes is."""
    vertices = [1, 0, 2, 3] if mirrored else [0, 1, 2, 3]
    supports = lagrange(dim, degree).supports
    wanted = [(v,) * degree for v in range(dim + 1)] + _VTK_EDGES
    ours = [tuple(sorted(vertices[v] for v in support)) for support in wanted[: len(supports)]]
    return np.array([supports.index(support) for support in ours])


def _in_space(values: Floats) -> Floats:
    """Vectors (n, d) or tensors (n, d, d), padded with zeros to 3 or 9 components."""
    padding = [(0, 0)] + [(0, 3 - values.shape[1])] * (values.ndim - 1)
    return np.pad(values, padding).reshape(len(values), -1)
