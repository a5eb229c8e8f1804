"""A parallel VTU file for ParaView: each rank writes its own cells, and the first an index."""

from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np

from assembly.recovery import Fields
from viscoplastic.files.export import boundary_grid, grid_of, write_grid
from viscoplastic.results import derived
from viscoplastic.results.flow import Flow, boundary
from vpcore.arrays import Bools, Ints
from vpcore.atomic import replacing
from vpcore.ranks import Ranks


def write_pieces(
    flow: Flow, ranks: Ranks, fields: Fields, cells: Ints, active: Bools, file: Path
) -> None:
    """Write the `fields` of this rank's `cells`, with the paper's test `active` for each.

    Whatever is smoothed or integrated across the whole mesh is left out.
    """
    rate = derived.Derived.of(derived.shear_rate, fields.strain_rate)
    stress = derived.Derived.of(derived.shear_stress, fields.stress)
    norms = np.sqrt(ranks.sums(np.array([stress.norm(), rate.norm()]) ** 2))
    viscosity = derived.apparent_viscosity(fields, norms[0], norms[1], flow.gamma)
    scalars = {"shear_rate": rate, "shear_stress": stress, "viscosity": viscosity}
    grid = grid_of(flow, fields, scalars, {"active": active}, cells)
    names = [f"{file.stem}-part{rank:04d}.vtu" for rank in range(ranks.size)]
    ranks.once(lambda: file.unlink(missing_ok=True))  # so that it never lists old and new pieces
    with ranks.together(), replacing(file.with_name(names[ranks.rank])) as draft:
        write_grid(grid, draft)
    ranks.once(lambda: _write_boundaries(flow, fields.velocity.degree, file))
    ranks.once(lambda: _write_index(grid, names, file))


def _write_boundaries(flow: Flow, degree: int, file: Path) -> None:
    """Write the named boundaries whole. The velocity there is each facet's mean."""
    beside, walls = file.with_name(f"{file.stem}-boundaries.vtu"), boundary(flow)
    if not flow.mesh.outer_names:
        return beside.unlink(missing_ok=True)
    means = flow.reactions.velocity[:, None] @ walls.frames
    with replacing(beside) as draft:
        write_grid(boundary_grid(flow, degree, np.broadcast_to(means, walls.push.shape)), draft)


def _write_index(grid: meshio.Mesh, names: list[str], file: Path) -> None:
    root = ElementTree.Element("VTKFile", type="PUnstructuredGrid", version="0.1")
    whole = ElementTree.SubElement(root, "PUnstructuredGrid", GhostLevel="0")
    groups = {
        "PPointData": grid.point_data,
        "PCellData": {name: blocks[0] for name, blocks in grid.cell_data.items()},
        "PPoints": {"Points": grid.points},
    }
    for tag, arrays in groups.items():
        group = ElementTree.SubElement(whole, tag)
        for name, values in arrays.items():
            kind = {"type": values.dtype.name.title(), "NumberOfComponents": str(values[0].size)}
            ElementTree.SubElement(group, "PDataArray", kind, Name=name)
    for name in names:
        ElementTree.SubElement(whole, "Piece", Source=name)
    ElementTree.indent(root)
    with replacing(file) as draft:
        ElementTree.ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
