"""What fills a mesh: the fluid's law, its density and the body force, cell by cell."""

from typing import Any

import numpy as np

from meshing import Mesh
from viscoplastic.conditions import sample_vector
from vpcore import checks
from vpcore.arrays import Floats, Ints


def density_on(mesh: Mesh, density: Any) -> Floats | None:
    """(cells,) the density of each cell, or None for a creeping flow."""
    if density is None or not checks.number("density", density, zero=True):
        return None
    return np.full(len(mesh.cells), float(density))


def body_force_at(mesh: Mesh, force: Any, cells: Ints, points: Floats, third: bool) -> Floats:
    """The body force at points (n, points, d) that lie in or beside the `cells` (n,)."""
    return sample_vector("body_force", force, points, third)
