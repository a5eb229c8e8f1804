"""Pictures of a flow over its domain, or over a slice of it."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap

from meshing.drawing import axes_for, figure_size, frame
from viscoplastic.pictures.graphs import RIGID, titled
from viscoplastic.pictures.ring import Ring
from viscoplastic.pictures.section import Plane, Section
from viscoplastic.pictures.solid import BORDER, draw_yield_surface
from viscoplastic.results.flow import Flow
from viscoplastic.results.quantities import Quantity, quantity
from vpcore import checks
from vpcore.arrays import Floats, length

_WEAKEST_EDDY = 0.005  # of the whole flow: a stronger one gets streamlines of its own
_STREAM = "#2f9bdc"  # the streamlines must show on white and on dark grey
_SPEEDS = ListedColormap(colormaps["plasma"](np.linspace(0.15, 0.85, 128)))  # and so must these
_MAX_CREEP_SPEED = 30  # times the strain rate and the domain's size
_TRIANGLES = 120_000  # a coarse mesh is drawn this fine, which shows its curved fields


def draw_flow(
    solution: Flow, field: str | None, ax: Axes | None, true_shape: bool, plane: dict[str, Any]
) -> Axes:
    """Draw streamlines over the unyielded set, or one field in colour."""
    if field == "yield_surface":
        if solution.mesh.dim == 3 and not plane:
            return titled(draw_yield_surface(solution, ax), solution)
        field = "yielded"
    shown = None if field is None else quantity(solution, field)
    section = section_of(solution, plane, true_shape).refined(_TRIANGLES)
    ax = axes_for(ax, _size(section, true_shape))
    if shown is not None and field != "yielded":
        _colours(ax, section, shown)
    else:
        _unyielded(ax, section, solution)
    if field is None and solution.velocity.nodal.any() and not _only_creeps(solution):
        _motion(ax, section, solution)
    if len(solution.mesh.regions) > 1:
        ax.add_collection(LineCollection(list(section.borders()), colors=BORDER, linewidths=1.2))
    ax.add_collection(LineCollection(section.outline(), colors="black", linewidths=1))
    notes = [section.plane.name] if section.plane else []
    if section.ring:
        frame_unrolled(ax, section)
        notes.append("the ring, unrolled")
    else:
        frame(ax, section.corners.reshape(-1, 2), section.labels, true_shape)
    if not solution.velocity.nodal.any():
        notes.append("at rest")
    return titled(ax, solution, notes)


def picture_size(solution: Flow) -> tuple[float, float]:
    """The size in inches that suits the solution's default picture."""
    return _size(section_of(solution, {}, False), False)


def _size(section: Section, true_shape: bool) -> tuple[float, float]:
    if section.ring:
        return 9.0, 3.6
    return figure_size(section.corners.reshape(-1, 2), true_shape)


def frame_unrolled(ax: Axes, section: Section) -> None:
    """Fit the axes around a ring that is unrolled."""
    frame(
        ax,
        section.corners.reshape(-1, 2),
        ["angle from the x axis", "height above the inner wall"],
        true_shape=True,
    )
    top = section.corners[..., 1].max()
    ax.set(aspect="auto", xlim=(0, 360), ylim=(-0.01 * top, 1.01 * top), xticks=range(0, 361, 90))
    ax.xaxis.set_major_formatter("{x:.0f}°")


def section_of(solution: Flow, plane: dict[str, Any], true_shape: bool) -> Section:
    """What to draw: a plane mesh as it is, mirrored about its axis or unrolled, or else a slice."""
    mesh, radial = solution.mesh, solution.kinematics.radial
    if mesh.dim == 2 and not plane:
        if radial is not None:  # far from the axis, the mirror image would leave both halves thin
            radii = np.abs(mesh.points[mesh.cells, radial])
            whole = Section.whole(mesh, radial if radii.min() < np.ptp(radii) else None)
        else:
            whole = Section.whole(mesh, ring=None if true_shape else Ring.of(mesh))
        return replace(whole, true_walls=solution.velocity.reaches_wall)
    corners = mesh.points[mesh.topology.cells]
    if mesh.dim == 3 and plane.keys() in ({"normal"}, {"normal", "point"}):
        middle = (corners.min(axis=(0, 1)) + corners.max(axis=(0, 1))) / 2
        point, normal = (checks.vector(k, plane.get(k, middle), 3) for k in ("point", "normal"))
        if not normal.any():
            raise ValueError("the normal of a slice must not be zero")
        return Section.cut(mesh, Plane.through(point, normal))
    if mesh.dim == 2 or len(plane) > 1 or not set(plane) <= set("xyz"):
        raise ValueError(
            f"plot got {', '.join(plane)}. Beside field, ax and true_shape it takes, in 3D only, "
            "one plane: as z=0.5, or as normal=(1, 1, 0) with an optional point=(0, 0, 0)."
        )
    if plane:
        [(name, value)] = plane.items()
        axis, level = "xyz".index(name), checks.real(name, value)
    else:
        axis, level = best_plane(solution)
    return Section.cut(mesh, Plane.through(level * np.eye(3)[axis], np.eye(3)[axis]))


def best_plane(solution: Flow) -> tuple[int, float]:
    """The axis and the level of the middle plane that holds most of the motion."""
    mesh = solution.mesh
    motion = mesh.volumes @ (solution.velocity.nodal**2).mean(axis=1)
    # Between equals, as across a pipe, prefer the plane that shows the height z.
    axis = int((motion + (motion.sum() or 1) * np.array([1e-3, 0, 2e-3])).argmin())
    heights = mesh.points[mesh.topology.cells, axis]
    level, centres = float(heights.min() + heights.max()) / 2, heights.mean(axis=1)
    if not ((heights.min(axis=1) < level) & (heights.max(axis=1) >= level)).any():
        level = float(centres[np.abs(centres - level).argmin()])  # the middle is a gap
    return axis, level


def _unyielded(ax: Axes, section: Section, solution: Flow) -> None:
    level = section.at_nodes(solution.zones.level(section.cells, section.reference))
    if level.min() < 0:  # the stroke keeps a plug in sight that is thinner than a pixel
        rigid = ax.tricontourf(section.joined, level, levels=[-2, 0], colors=[RIGID])
        rigid.set(antialiased=True, edgecolor=RIGID, linewidth=0.3)


def _colours(ax: Axes, section: Section, shown: Quantity) -> None:
    values = shown.reduce(section.values(shown.field))
    low, high, extend = colour_range(values)
    image = ax.tripcolor(
        section.apart(), values.ravel(), shading="gouraud", vmin=low, vmax=high, rasterized=True
    )
    colour_bar(ax, image, shown.label, extend)


def colour_range(values: Floats) -> tuple[float, float, str]:
    """The ends of a colour scale, and which of them the values exceed."""
    # A singular corner would leave the rest in one colour, so its peak goes off the scale.
    low, high = np.quantile(values, [0.005, 0.995])
    margin = (high - low) / 2
    below, above = values.min() < low - margin, values.max() > high + margin
    return low if below else values.min(), high if above else values.max(), exceeded(below, above)


def exceeded(below: bool, above: bool) -> str:
    """Matplotlib's word for the ends of a colour scale that some values lie beyond."""
    return ("both" if above else "min") if below else ("max" if above else "neither")


def colour_bar(ax: Axes, scale: ScalarMappable, label: str, extend: str = "neither") -> None:
    """Put the scale beside the axes."""
    bar = ax.figure.colorbar(scale, ax=ax, label=label, extend=extend)
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)


def _motion(ax: Axes, section: Section, solution: Flow) -> None:
    """Draw streamlines. Along a duct, or for pure swirl, draw contours of the speed instead."""
    velocity, kinematics = section.values(solution.velocity), solution.kinematics
    within = velocity[..., : solution.mesh.dim] @ section.view.T
    turns = np.abs(within).max() > 1e-6 * np.abs(velocity).max()
    if (kinematics.duct or (kinematics.round and not turns)) and velocity[..., 2].any():
        label = "speed along the duct" if kinematics.duct else "swirl"
        speed = section.at_nodes(velocity[..., 2])
        if np.ptp(speed) > 1e-6 * np.abs(speed).max():
            levels = np.linspace(speed.min(), speed.max(), 25)[1::2]
            lines = ax.tricontour(
                section.joined, speed, levels=levels, cmap=_SPEEDS, linewidths=1.1
            )
            scale = ScalarMappable(lines.norm, lines.cmap)
            colour_bar(ax, scale, label)
    elif turns and (section.plane or not _contours_of_psi(ax, section, solution)):
        _traced(ax, section, solution, np.abs(velocity).max())


def _contours_of_psi(ax: Axes, section: Section, solution: Flow) -> bool:
    """Draw streamlines from the stream function, unless it has a cut. Return whether it could."""
    psi = section.values(solution.stream_function)
    smooth = section.at_nodes(psi)
    if np.abs(smooth[section.nodes] - psi).max() > 1e-3 * np.ptp(psi):
        return False
    levels = np.linspace(psi.min(), psi.max(), 33)[1::2]
    if section.mirror is not None:  # ψ grows like r², so even steps would leave the axis bare
        on_axis = psi.ravel()[np.abs(section.corners[..., section.mirror]).argmin()]
        roots = np.sign(psi - on_axis) * np.abs(psi - on_axis) ** 0.5
        roots = np.linspace(roots.min(), roots.max(), 21)[1::2]
        levels = on_axis + roots * np.abs(roots)
    on_walls = solution.stream_function.on_boundary(solution.mesh.topology.exterior)
    for wall, centre in ((on_walls.min(), psi.min()), (on_walls.max(), psi.max())):
        lined = ((levels - wall) * (centre - wall) > 0).sum() > 1
        if not lined and abs(centre - wall) > _WEAKEST_EDDY * np.ptp(psi):
            levels = np.union1d(levels, wall + (centre - wall) * np.array([0.2, 0.7]))
    ax.tricontour(
        section.joined, smooth, levels=levels, colors=_STREAM, linewidths=0.9, linestyles="solid"
    )
    return True


def _traced(ax: Axes, section: Section, solution: Flow, top_speed: float) -> None:
    """Draw streamlines by following the velocity on a grid."""
    low, high = section.corners.min(axis=(0, 1)), section.corners.max(axis=(0, 1))
    if section.ring:
        low[0], high[0] = 0, 360
    x, y = np.linspace(low, high, 300)[3:-3].T  # no streamline should run on a wall
    points, gradients = section.in_space(np.stack(np.meshgrid(x, y), axis=-1))
    velocity = solution.velocity(points)[..., : solution.mesh.dim]
    u, v = np.einsum("...ij,...j->i...", gradients, velocity)
    creeping = ~(length(velocity @ section.view.T) > 2e-3 * top_speed)
    density = np.maximum(0.9 * (high - low) / (high - low).max(), 0.4)
    u, v = (np.ma.masked_where(creeping, part) for part in (u, v))
    ax.streamplot(x, y, u, v, density=tuple(density), color=_STREAM, linewidth=0.9, arrowsize=0.7)


def _only_creeps(solution: Flow) -> bool:
    """Whether nothing has yielded, and all that moves is the creep which a given γ allows."""
    if solution.moves or solution.zones.criterion.estimated:
        return False
    mesh = solution.mesh
    rate = solution.strain_rate.norm() / mesh.volumes.sum() ** 0.5
    creep = _MAX_CREEP_SPEED * rate * np.ptp(mesh.points, axis=0).max()
    return bool(length(solution.velocity.nodal).max() <= creep)
