"""The yield surface of a 3D flow."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LightSource
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from afw.lagrange import reference_vertices
from meshing import Mesh
from meshing.drawing import frame_in_space, space_axes
from viscoplastic.pictures.section import zero_set
from viscoplastic.results.flow import Flow
from vpcore.arrays import Floats

BORDER = "#22c722"  # between regions: it shows on white and on grey, and no line of the flow has it
_TETRAHEDRA = 60_000  # a coarse mesh is cut into up to this many pieces, to show curved surfaces
_EDGE_ANGLE = 0.6  # radians: where the boundary bends by more than this, it has an edge to draw


def draw_yield_surface(solution: Flow, ax: Axes | None) -> Axes:
    """Draw the surface between the yielded and the rigid fluid, within the domain's edges."""
    mesh, axes = solution.mesh, space_axes(ax)
    triangles, surface = yield_surface(solution), mesh.surface
    if len(triangles):
        # Light falls on the side that a triangle's corners turn about, so turn all towards the eye.
        normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
        away = normals @ [0.5, -0.8, 0.5] < 0
        triangles[away] = triangles[away, ::-1]
        style: dict[str, Any] = {"facecolors": "0.65", "linewidths": 0, "antialiased": False}
        light = LightSource(150, 50)
        axes.add_collection3d(Poly3DCollection(triangles, shade=True, lightsource=light, **style))
    else:
        axes.set_title("all of the fluid " + ("has yielded" if solution.moves else "is rigid"))
    if len(borders := mesh.border_surface.corners):
        axes.add_collection3d(
            Poly3DCollection(borders, facecolors=BORDER, linewidths=0, alpha=0.15)
        )
    if len(edges := mesh.points[surface.joint_vertices[surface.angles > _EDGE_ANGLE]]):
        axes.add_collection3d(Line3DCollection(edges, colors="black", linewidths=0.8))
    frame_in_space(axes, mesh.points[surface.facets].reshape(-1, 3))
    return axes


def yield_surface(solution: Flow) -> Floats:
    """The triangles (n, 3, 3) of the yield surface."""
    mesh, unit = solution.mesh, Mesh(reference_vertices(3), [range(4)])
    while 8 * len(unit.cells) * len(mesh.cells) <= _TETRAHEDRA:
        unit = unit.refined()
    levels = solution.zones.level_at(unit.points)
    pieces = np.tile(unit.points[unit.cells], (len(mesh.cells), 1, 1))
    owners, reference = zero_set(pieces, levels[:, unit.cells].reshape(-1, 4))
    cells = owners // len(unit.cells)
    return mesh.maps.origins[cells, None] + reference @ mesh.maps.jacobians[cells].swapaxes(1, 2)
