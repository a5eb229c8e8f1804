"""From what a user states to the solver's `Data`: values at the quadrature points of one mesh."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from afw.quadrature import data_rule
from assembly.boundary.periodic import twins_of
from assembly.boundary.wellposed import balance_inflow, check_held, finer_rule
from assembly.data import Data, Outlet, Total
from assembly.kinematics import Kinematics
from meshing import Mesh
from viscoplastic.conditions import (
    Body,
    Condition,
    Inflow,
    Periodic,
    Pressure,
    Slip,
    Traction,
    Vector,
    Velocity,
    sample_scalar,
    sample_vector,
)
from viscoplastic.geometries import Axisymmetric, Duct, Geometry
from viscoplastic.materials import Force, body_force_at
from viscoplastic.sampling.bodies import place_bodies
from viscoplastic.surfaces.condition import FreeSurface
from vpcore import checks
from vpcore.arrays import Floats, Ints, shrunk

_AXIS_TOLERANCE = 1e-9  # of the mesh's largest radius


def sample(
    mesh: Mesh,
    boundary: Mapping[str, Condition],
    force: Force | None,
    geometry: Geometry | None,
    true_walls: bool = False,
    density: Floats | None = None,
) -> Data:
    """Sample the conditions and the body force, and refuse what is ill-posed.

    Slip walls always count as curved. So do bodies under a body force, or their buoyancy would be
    the polygon's. With `true_walls`, all walls do.
    """
    data = Data.unloaded(mesh, True, _kinematics(mesh, geometry))
    data = replace(data, true_walls=true_walls, density=density)
    rows = _rows(mesh, boundary)
    for name, condition in boundary.items():
        _impose(data, name, condition, rows[name])
        if not isinstance(condition, Periodic) and not data.fixed[rows[name], 0].any():
            data.ends[rows[name]] = data.ends.max() + 1
    bodies = {name: c for name, c in boundary.items() if isinstance(c, Body)}
    walls = data.fixed[:, 0].copy() if true_walls else data.slip
    for name in bodies if force is not None else ():
        walls[rows[name]] = True
    if walls.any():
        data.curved[:] = walls & mesh.walls.curved
    if data.kinematics.round:
        _free_the_axis(data)
    place_bodies(data, bodies, rows)
    if force is not None:
        _apply_body_force(data, force)
    if isinstance(geometry, Duct):
        _drive_duct(data, geometry)
    data = check_held(replace(data, kinematics=_solved_components(data)))
    moving = {name: c for name, c in boundary.items() if isinstance(c, Velocity)}
    fine_normal = np.zeros((len(data.fixed), len(finer_rule(mesh.dim - 1).weights)))
    for name, condition in moving.items():
        own, label = rows[name], f"Velocity on {name!r}"
        points = mesh.facet_points(mesh.topology.exterior[own], finer_rule(mesh.dim - 1).points)
        fine_normal[own] = in_frames(data, label, condition.u, own, points)[..., 0]
    data = balance_inflow(data, fine_normal, [rows[name] for name in moving])
    # Every rank keeps the data of the whole mesh, and most of them are the same all over.
    sampled = ("body_force", "wall_force", "velocity", "traction", "friction", "threshold")
    smaller: dict[str, Any] = {name: shrunk(getattr(data, name)) for name in sampled}
    return replace(data, **smaller)


def in_frames(data: Data, label: str, vector: Vector, rows: Ints, points: Floats) -> Floats:
    """A user's vector at points (facets, n, d) of the boundary facets `rows`, in their frames."""
    mesh, kinematics = data.mesh, data.kinematics
    frames = kinematics.frames(mesh.frames[mesh.topology.exterior[rows]])
    values = sample_vector(label, vector, points, kinematics.components > mesh.dim)
    return values @ frames.swapaxes(1, 2)


def _kinematics(mesh: Mesh, geometry: Geometry | None) -> Kinematics:
    if geometry is None:
        return Kinematics(mesh.dim)
    if not isinstance(geometry, Geometry):
        raise ValueError(
            f"geometry must be Axisymmetric(axis), Duct(...) or None, got {checks.brief(geometry)}"
        )
    if mesh.dim != 2:
        raise ValueError(f"{type(geometry).__name__} needs a 2D mesh: mesh only the section")
    if not isinstance(geometry, Axisymmetric):
        return Kinematics(2, duct=True)
    radial = 1 if geometry.axis == "x" else 0
    radii = mesh.points[mesh.surface.facets, radial]
    if min(-radii.min(), radii.max()) > _AXIS_TOLERANCE * np.abs(radii).max():
        other = "xy"[radial]
        raise ValueError(
            f"the mesh crosses the {geometry.axis} axis: it spans {other} = {radii.min():.6g} to "
            f"{radii.max():.6g}. Mesh only the half with {other} ≥ 0, or choose the other axis."
        )
    return Kinematics(2, radial, gap=_AXIS_TOLERANCE * float(np.abs(radii).max()))


def _rows(mesh: Mesh, boundary: Mapping[str, Condition]) -> dict[str, Ints]:
    """The boundary facets of each condition, no two of which may overlap."""
    facets = {name: mesh.boundary_facets(name) for name in boundary}
    claims = list(facets.items())
    for name, condition in boundary.items():
        if not isinstance(condition, Condition):
            raise ValueError(
                f"the condition on {name!r} must be NoSlip(), Velocity(u), Traction(t), "
                "Pressure(p), Slip(friction), Inflow(q), Periodic(source), Body(force) or "
                f"FreeSurface(), got {checks.brief(condition)}"
            )
        if isinstance(condition, Periodic):
            if condition.source in boundary:
                raise ValueError(
                    f"{name!r} repeats {condition.source!r}, so that side takes no condition of "
                    "its own. State Periodic on one side only."
                )
            claims.append((condition.source, mesh.boundary_facets(condition.source)))
    for (a, first), (b, second) in combinations(claims, 2):
        if shared := len(np.intersect1d(first, second)):
            raise ValueError(
                f"boundaries {a!r} and {b!r} overlap in {shared} facets, which would get two "
                "conditions. Drop one, or name disjoint pieces with `with_boundary`."
            )
    return {name: np.searchsorted(mesh.topology.exterior, own) for name, own in facets.items()}


def _impose(data: Data, name: str, condition: Condition, rows: Ints) -> None:
    """Write one condition into the data."""
    label, points = f"{type(condition).__name__} on {name!r}", data.wall_points[rows]
    if isinstance(condition, Velocity):
        data.velocity[rows] = in_frames(data, label, condition.u, rows, points)
    elif isinstance(condition, Traction):
        data.fixed[rows] = False
        data.traction[rows] = in_frames(data, label, condition.t, rows, points)
    elif isinstance(condition, FreeSurface):
        if data.mesh.dim != 2 or data.kinematics.duct:
            raise ValueError(
                f"{label} needs a plane or axisymmetric flow. In 3D or along a duct a surface "
                "cannot move: hold it in place with a Traction of zero."
            )
        data.fixed[rows] = False
    elif isinstance(condition, Pressure):
        data.fixed[rows, 0] = False
        data.traction[rows, :, 0] = -sample_scalar(label, condition.p, points)
        if condition.resistance:
            data.outlets.append(Outlet(rows, float(condition.resistance)))
    elif isinstance(condition, Slip):
        data.fixed[rows, 1:] = False
        data.friction[rows] = sample_scalar(label, condition.friction, points)
        if data.friction.min() < 0:
            raise ValueError(f"{label} has negative friction, {data.friction.min():g}")
        data.threshold[rows] = sample_scalar(
            f"the threshold of {label}", condition.threshold, points
        )
        if data.threshold.min() < 0:
            raise ValueError(f"{label} has a negative threshold, {data.threshold.min():g}")
        data.exponent[rows] = condition.exponent
    elif isinstance(condition, Inflow):
        if data.kinematics.duct:
            raise ValueError(f"{label} would feed the duct from its side: use Duct(flow_rate=...)")
        data.fixed[rows, 0] = False
        data.totals.append(Total(condition.q, np.zeros_like(data.traction)))
        data.totals[-1].traction[rows, :, 0] = -1
    elif isinstance(condition, Periodic):
        data.twins.append(twins := twins_of(data.mesh, data.kinematics, name, condition.source))
        data.fixed[rows] = data.fixed[twins.sources] = False
        data.traction[rows, :, 0] = condition.pressure_drop


def _apply_body_force(data: Data, force: Force) -> None:
    """Write it into the cells, and into the slivers beside curved walls."""
    mesh, third = data.mesh, data.kinematics.components > data.mesh.dim
    inside = mesh.maps(data_rule(mesh.dim).points)
    data.body_force[:] = body_force_at(mesh, force, np.arange(len(inside)), inside, third)
    if data.curved.any():
        facets = mesh.topology.exterior[data.curved]
        cells = mesh.topology.facet_cells[facets, 0]
        values = body_force_at(mesh, force, cells, data.wall_points[data.curved], third)
        frames = data.kinematics.frames(mesh.frames[facets])
        data.wall_force[data.curved] = values @ frames.swapaxes(1, 2)


def _free_the_axis(data: Data) -> None:
    """On the axis nothing flows, whatever was stated there, and the angular velocity is free."""
    axis = ~data.kinematics.arm(data.wall_points).any(axis=1)
    data.fixed[axis] = (True, True, False)
    for values in (data.velocity, data.traction, data.friction, data.threshold, data.curved):
        values[axis] = 0
    for total in data.totals:
        total.traction[axis] = 0
        if not total.traction.any():
            raise ValueError(
                "an Inflow lies on the axis, where nothing can enter. Name the boundary at an end, "
                "or give Axisymmetric the other axis."
            )


def _drive_duct(data: Data, duct: Duct) -> None:
    """The pressure's drop along a duct acts on its section as a body force."""
    along = np.array([0.0, 0.0, 1.0])
    if duct.pressure_gradient is not None:
        data.body_force[:] += duct.pressure_gradient * along
        data.wall_force[:] += duct.pressure_gradient * along
    elif duct.flow_rate is not None:
        forces = (np.broadcast_to(along, like.shape) for like in (data.body_force, data.wall_force))
        data.totals.append(Total(duct.flow_rate, np.zeros_like(data.traction), *forces))


def _solved_components(data: Data) -> Kinematics:
    """A part of the flow that nothing drives is zero, and need not be solved."""
    kinematics = data.kinematics
    if kinematics.components == kinematics.dim:
        return kinematics
    drivers = (data.body_force, data.velocity, data.traction)
    third = kinematics.duct or any(values[..., 2].any() for values in drivers)
    inflow = any(total.body_force is None for total in data.totals)
    centrifugal = kinematics.round and data.density is not None
    plane = not third or inflow or centrifugal or any(values[..., :2].any() for values in drivers)
    return replace(kinematics, plane=plane, third=third)
