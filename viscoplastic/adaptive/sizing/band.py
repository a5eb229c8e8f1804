"""A band of small cells along the yield lines, and how well a mesh resolves those lines.

A mesh that suits the results is coarse where the fluid hardly shears, and that is where they lie.
"""

import numpy as np

from afw.field import Field
from meshing.remeshing.metrics import at_vertices, cell_count, mapped
from viscoplastic.results.flow import Flow
from viscoplastic.results.zones import ON_BORDER
from vpcore.arrays import Floats

# Short lines get fewer cells: no denser than if they had to fill this share of the yielded fluid.
# In much smaller cells the iteration's error would show as specks.
_LEAST_SHARE = 0.1
_MAX_DOUBT, _MAX_CELLS = 0.008, 3600  # at an accuracy of 1e-3; the doubt falls like cells^-1.5
_TROUGH = 0.05  # fluid may be rigid where it strains at less than this share of the rate nearby


def band(flow: Flow, cells: float, aspect: float) -> Floats:
    """(points, d, d): the metric for up to so many cells along the yield lines, and 0 elsewhere.

    The cells are all equally wide. They are up to `aspect` times as long where a line is sharp and
    straight, and round where it is ragged. Specks get cells too, as they may be a thin plug.
    """
    mesh, zones = flow.mesh, flow.zones
    corners = mesh.topology.cells
    # A plug that is far thinner than a cell shows only as a trough in the strain.
    nearby = Field(mesh, 1, zones.criterion.rates[..., 1]).at(zones.lattice.nodes)
    sheared = zones.unsmoothed & (zones.rate >= _TROUGH * nearby)
    crossed = zones.unsmoothed.any(axis=1) & ~sheared.all(axis=1)
    share = at_vertices(mesh, sheared @ zones.lattice.weights)
    slopes = np.einsum("cv,cvi->ci", share[corners], mesh.maps.area_normals) / mesh.volumes[:, None]
    across = at_vertices(mesh, slopes[:, :, None] * slopes[:, None], mesh.volumes)
    across = at_vertices(mesh, across[corners].mean(axis=1))
    shape = mapped(across, lambda v: np.maximum((v + 1e-300) / (v[:, -1:] + 1e-300), aspect**-2))
    near = np.isin(np.arange(len(shape)), corners[crossed])
    covered = mesh.volumes[near[corners].all(axis=1)].sum()
    if not covered:
        return np.zeros_like(shape)
    count = cell_count(mesh, np.sqrt(np.linalg.det(shape)) * np.where(near, 1, 1e-30))
    yielded = mesh.volumes @ zones.unsmoothed @ zones.lattice.weights
    count *= max(_LEAST_SHARE * yielded / covered, 1)
    return np.where(near[:, None, None], shape * (cells / count) ** (2 / mesh.dim), 0)


def doubt(flow: Flow) -> float:
    """The share of the mesh on which the yielded set is in doubt, since smoothing changed it."""
    mesh, zones = flow.mesh, flow.zones
    changed = ((zones.levels >= 0) != zones.unsmoothed) & (zones.levels != ON_BORDER)
    return float(np.average(changed @ zones.lattice.weights, weights=mesh.volumes))


def is_resolved(flow: Flow, accuracy: float) -> bool:
    """Whether the yield lines are as good as this accuracy of the results deserves."""
    return doubt(flow) <= _MAX_DOUBT * (accuracy / 1e-3) ** (1 / 2)


def line_cells(accuracy: float) -> float:
    """The most cells that a mesh takes for the sake of its yield lines alone."""
    return _MAX_CELLS * (1e-3 / accuracy) ** (1 / 3)
