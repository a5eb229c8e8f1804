"""What a free surface cannot do, and the words for it."""

from collections.abc import Mapping

import numpy as np

from assembly.data import Data
from meshing import Mesh
from meshing.shapes.outline import place
from viscoplastic.conditions import Inflow, NoSlip, Periodic, Pressure, Slip, Traction, Velocity
from viscoplastic.problem import Problem
from viscoplastic.solution import Solution
from viscoplastic.surfaces.condition import FreeSurface
from viscoplastic.surfaces.outline import Outline, SurfaceError
from viscoplastic.surfaces.plane import along, cross, feet
from vpcore.arrays import Floats, Ints

_FIXED_IN_PLACE = NoSlip | Velocity | Traction | Pressure | Slip | Inflow | Periodic | FreeSurface
_LEAST_NECK = 0.1  # of the thickness on both sides: a neck that is thinner is about to break
_LEAST_PART = 0.02  # of the area
_LEAST_CROSSING = 1e-9  # of the flow through the whole boundary
_MAX_SPAN = 2000.0  # depths


def check(problem: Problem) -> None:
    """Refuse what belongs to the cells or the points of one mesh, as the mesh will change."""
    for name, condition in problem.boundary.items():
        if not isinstance(condition, _FIXED_IN_PLACE):
            raise ValueError(
                f"the {type(condition).__name__} on {name!r} does not work with a FreeSurface, "
                "whose walls stay in place. Hold the surface with Traction((0, 0)) instead."
            )
    if any(isinstance(v, Mapping) for v in (problem.fluid, problem.density, problem.body_force)):
        raise ValueError(
            "regions do not move with a FreeSurface: give one fluid, density and body force"
        )
    corners = problem.mesh.points[problem.mesh.surface.facets].reshape(-1, 2)
    places, counts = np.unique(corners, axis=0, return_counts=True)
    if counts.max() > 2:
        raise ValueError(
            f"the boundary touches itself at {place(complex(*places[counts.argmax()]))}, which a "
            "FreeSurface cannot follow. Give a thin wall some thickness."
        )


def check_in_time(problem: Problem, first: Mesh) -> None:
    """Refuse what a moving outline cannot follow, from the shape of the `first` mesh on."""
    check(problem)
    if not any(isinstance(problem.boundary.get(name), FreeSurface) for name in first.boundaries):
        raise ValueError(
            "the initial solution gives the fluid's shape, but none of its boundaries has the name "
            "of a FreeSurface. Start from a solution or a run of this problem."
        )
    if problem.data.twins:
        raise ValueError(
            "a FreeSurface cannot move between Periodic sides. Use an Inflow and an open end, or "
            "find the steady shape with `solve`."
        )
    if problem.data.density is not None and problem.data.kinematics.third:
        raise ValueError(
            "a FreeSurface cannot move with both a swirl and a density: leave out one of them"
        )


def check_steady(problem: Problem, data: Data, flow: Solution) -> None:
    """Refuse to seek the steady shape of a flow that has none, or whose shape has a history."""
    if not flow.velocity.nodal.any():
        return
    flux, free = flow.reactions.flux, np.zeros(len(data.fixed), bool)
    for name, condition in problem.boundary.items():
        if isinstance(condition, FreeSurface):
            free |= np.isin(flow.mesh.topology.exterior, flow.mesh.boundaries[name])
    crossing = np.where(free, 0, flux)
    crosses = np.abs(crossing).sum() > _LEAST_CROSSING * np.abs(flux).sum()
    if not (crosses or data.velocity.any() or data.traction.any() or data.twins):
        raise ValueError(
            "this fluid moves, but nothing keeps it flowing, so its last shape depends on the way "
            "there. Find that with simulate(problem, until=math.inf). To hold the surface where "
            "it is drawn, use Traction((0, 0))."
        )
    if crosses and min(crossing.max(), -crossing.min()) < _LEAST_CROSSING * np.abs(flux).sum():
        raise ValueError(
            "a steady surface needs fluid both to enter and to leave. Give the far end of a jet or "
            "a film an open condition such as Traction((0, 0)), or follow it with `simulate`."
        )


def check_comes_to_rest(outline: Outline, has_yield_stress: bool, fed: bool) -> None:
    """Refuse to wait for a fluid that is fed, or spreads, without end."""
    walls, wetted = outline.walls, outline.sides[~outline.free]
    if fed and walls.feeding.any() and not walls.open.any():
        raise ValueError(
            "fluid enters and cannot leave, so it never settles: give a finite `until`"
        )
    if not has_yield_stress and walls.drains[wetted].any():
        raise ValueError(
            "a fluid with no yield stress spreads over open ground for ever: give a finite `until`"
        )


def check_whole(outline: Outline) -> None:
    """Raise `SurfaceError` if the fluid has a neck that is about to break, or is too thin."""
    if outline.area > _MAX_SPAN * outline.depth**2:
        raise SurfaceError("the fluid has been drawn out too thin to follow")
    inner = np.flatnonzero(outline.free & ~outline.contacts)
    points, normals = outline.points, outline.growth[inner, None]
    shares, gaps = feet(points[inner], points, points + outline.edges)
    # The fluid lies between two stretches of free surface, or a surface and a plane of symmetry.
    behind = along(points + shares * outline.edges - points[inner, None], normals)
    across = (behind < -gaps * np.abs(normals) / 2) & (along(-1j * outline.edges, normals) < 0)
    gaps = np.where(across, gaps, np.inf)
    opposite, thickness = gaps.argmin(axis=1), np.zeros(len(points))
    thickness[inner] = np.nan_to_num(gaps.min(axis=1), posinf=0)
    bulk = np.where(outline.sticky, np.abs(outline.edges), thickness)  # or its hold on a wall
    thin = (thickness[inner] > 0) & (thickness[inner] < _LEAST_NECK * thickness.max())
    for point, edge in np.column_stack([inner, opposite])[thin & ~outline.sticky[opposite]]:
        ring = np.roll(np.arange(len(points)), -point)
        sides = np.split(ring, [(edge - point) % len(points) + 1])
        if all(_is_bulky(outline, side, thickness[point], bulk) for side in sides):
            raise SurfaceError(f"the fluid breaks at a neck near {place(points[point])}")


def _is_bulky(outline: Outline, side: Ints, neck: float, bulk: Floats) -> bool:
    """Whether the fluid on one side of a neck is much thicker, and no mere tip of a fold."""
    corners = outline.points[side] - outline.points[side[:1]]
    area = cross(corners, np.roll(corners, -1)).sum() / 2
    matters = area > _LEAST_PART * outline.area or outline.sticky[side].any()
    return bool(matters and neck < _LEAST_NECK * bulk[side].max(initial=0))
