"""A mesh taken apart at the borders of its regions, so that nothing is averaged across them."""

from dataclasses import replace

import numpy as np

from meshing.mesh import Mesh
from vpcore.arrays import Ints, find_rows, unique_rows


def apart(mesh: Mesh) -> tuple[Mesh, Ints]:
    """The mesh in which each region has its own vertices, and the original of each of those.

    The cells keep their numbers and the order of their vertices, so a field fits both meshes.
    """
    if len(mesh.regions) == 1:
        return mesh, np.arange(len(mesh.points))
    numbers = mesh.region_numbers.repeat(mesh.dim + 1)
    distinct, cells = unique_rows(np.column_stack([mesh.cells.ravel(), numbers]))
    return Mesh(mesh.points[distinct[:, 0]], cells.reshape(mesh.cells.shape)), distinct[:, 0]


def walled_apart(mesh: Mesh) -> tuple[Mesh, Ints]:
    """The same, with the shifts of the true borders on both of their sides, as if on walls."""
    parted, originals = apart(mesh)
    facets = np.vstack([mesh.surface.facets, mesh.border_surface.facets])
    rows = find_rows(facets, originals[parted.surface.facets])
    shifts = np.vstack([mesh.walls.shifts, mesh.borders.shifts])[rows]
    patches = np.append(mesh.walls.patches, len(mesh.walls.quadrics) + mesh.borders.patches)[rows]
    parted.walls = replace(mesh.walls, shifts=shifts, patches=patches)
    return parted, originals
