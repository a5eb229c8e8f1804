"""Pictures of a solution. Each takes matplotlib axes, or makes some, and returns them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from meshing.drawing import axes_for, figure_size, frame
from viscoplastic.pictures.section import Section
from viscoplastic.results.flow import Flow
from viscoplastic.results.quantities import Quantity, quantity
from vpcore import checks
from vpcore.arrays import length

_RIGID, _STREAM = "0.3", "#2f9bdc"  # the streamlines must show on white and on dark grey
_TRIANGLES = 120_000  # a coarse mesh is drawn this fine, which shows its curved fields


def draw_flow(solution: Flow, field: str | None, ax: Axes | None, plane: dict[str, float]) -> Axes:
    """Streamlines over the unyielded set, or one field in colour."""
    shown = None if field is None else quantity(solution, field)
    section, level = _section(solution, plane)
    section = section.refined(_TRIANGLES)
    points = section.corners.reshape(-1, 2)
    ax = axes_for(ax, figure_size(points))
    if shown is not None and field != "yielded":
        _colours(ax, section, shown)
    else:
        _unyielded(ax, section, solution)
    if field is None:
        _streamlines(ax, section, solution, level)
    ax.add_collection(LineCollection(section.outline(), colors="black", linewidths=1))
    frame(ax, points, "".join("xyz"[axis] for axis in section.axes))
    notes = [f"{'xyz'[axis]} = {value:.4g}" for axis, value in level.items()]
    _title(ax, solution, notes)
    return ax


def picture_size(solution: Flow) -> tuple[float, float]:
    """Inches that suit the solution's default picture."""
    return figure_size(_section(solution, {})[0].corners.reshape(-1, 2))


def draw_profile(
    solution: Flow, start: ArrayLike, end: ArrayLike, field: str, ax: Axes | None
) -> Axes:
    """A field along a line, with the unyielded stretches shaded."""
    shown, dim = quantity(solution, field), solution.mesh.dim
    first, last = checks.vector("start", start, dim), checks.vector("end", end, dim)
    points = np.linspace(first, last, 1001)
    values = shown.reduce(shown.field(points))
    if np.isnan(values).all() or np.array_equal(first, last):
        raise ValueError(
            f"the line from {checks.place(first)} to {checks.place(last)} does not cross the mesh"
        )
    varying = np.flatnonzero(first != last)
    along, label = length(points - first), f"distance from {checks.place(first)}"
    if len(varying) == 1:
        along, label = points[:, varying[0]], "xyz"[varying[0]]
    ax = axes_for(ax)
    ax.plot(along, values)
    rigid = (~solution.is_yielded(points) & ~np.isnan(values)).tolist()
    band: dict[str, Any] = {"color": _RIGID, "alpha": 0.15, "linewidth": 0}
    ax.fill_between(along, 0, 1, where=rigid, transform=ax.get_xaxis_transform(), **band)
    ax.set(xlabel=label, ylabel=shown.label)
    _title(ax, solution, [])
    return ax


def draw_residuals(solution: Flow, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """The residual against the step, on a logarithmic scale."""
    ax = axes_for(ax)
    ax.semilogy(np.maximum(solution.residuals, 1e-17), **{"marker": "."} | style)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="step", ylabel="relative residual")
    return ax


def _section(solution: Flow, plane: dict[str, float]) -> tuple[Section, dict[int, float]]:
    """What to draw, and in 3D the axis and level of its plane."""
    mesh = solution.mesh
    if mesh.dim == 2 and not plane:
        return Section.whole(mesh), {}
    if mesh.dim == 2 or len(plane) > 1 or not set(plane) <= set("xyz"):
        raise ValueError(
            f"plot got {', '.join(plane)}. Beside field and ax it takes, in 3D only, one plane "
            "such as z=0.5."
        )
    if plane:
        [(name, value)] = plane.items()
        axis, level = "xyz".index(name), float(checks.vector(name, [value], 1)[0])
        return Section.cut(mesh, axis, level), {axis: level}
    corners = mesh.points[mesh.topology.cells]
    motion = mesh.volumes @ (solution.velocity.nodal**2).mean(axis=1)
    # Between equals, as across a pipe, prefer the plane that shows the height z.
    axis = int((motion + motion.sum() * np.array([1e-3, 0, 2e-3])).argmin())
    heights = corners[..., axis].mean(axis=1)
    level = float(corners[..., axis].min() + corners[..., axis].max()) / 2
    if not (
        (corners[..., axis].min(axis=1) < level) & (corners[..., axis].max(axis=1) >= level)
    ).any():
        level = float(heights[np.abs(heights - level).argmin()])  # the middle is a gap
    return Section.cut(mesh, axis, level), {axis: level}


def _unyielded(ax: Axes, section: Section, solution: Flow) -> None:
    share = section.at_nodes(solution._zones.level(section.cells, section.reference))
    if share.min() < 0:
        ax.tricontourf(section.joined, share, levels=[-2, 0], colors=[_RIGID])


def _colours(ax: Axes, section: Section, shown: Quantity) -> None:
    values = shown.reduce(section.values(shown.field))
    # A singular corner would leave the rest in one colour, so its peak goes off the scale.
    low, high = np.quantile(values, [0.005, 0.995])
    beyond = (values.min() < low - (high - low) / 2, values.max() > high + (high - low) / 2)
    low, high = low if beyond[0] else values.min(), high if beyond[1] else values.max()
    extend = ("neither", "min", "max", "both")[beyond[0] + 2 * beyond[1]]
    image = ax.tripcolor(
        section.apart(), values.ravel(), shading="gouraud", vmin=low, vmax=high, rasterized=True
    )
    bar = ax.figure.colorbar(image, ax=ax, label=shown.label, extend=extend)
    bar.ax.ticklabel_format(axis="y", scilimits=(-2, 4), useMathText=True)


def _streamlines(ax: Axes, section: Section, solution: Flow, level: dict[int, float]) -> None:
    velocity = section.values(solution.velocity)
    if (
        _at_rest(solution)
        or np.abs(velocity[..., section.axes]).max() <= 1e-6 * np.abs(velocity).max()
    ):
        return
    if not level:
        psi = section.values(solution.stream_function)
        smooth = section.at_nodes(psi)
        if np.abs(smooth[section.nodes] - psi).max() <= 1e-3 * np.ptp(psi):  # it has no cut
            levels = np.linspace(psi.min(), psi.max(), 33)[1::2]
            style: dict[str, Any] = {"colors": _STREAM, "linewidths": 0.9, "linestyles": "solid"}
            ax.tricontour(section.joined, smooth, levels=levels, **style)
            return
    low, high = section.corners.min(axis=(0, 1)), section.corners.max(axis=(0, 1))
    x, y = np.linspace(low, high, 300)[3:-3].T  # no streamline should run on a wall
    points = np.empty((len(y), len(x), solution.mesh.dim))
    points[..., list(level)] = list(level.values())
    points[..., section.axes] = np.stack(np.meshgrid(x, y), axis=-1)
    u, v = np.moveaxis(solution.velocity(points)[..., section.axes], -1, 0)
    creeping = ~(np.hypot(u, v) > 2e-3 * np.abs(velocity).max())
    density = np.maximum(0.9 * (high - low) / (high - low).max(), 0.4)
    u, v = (np.ma.masked_where(creeping, part) for part in (u, v))
    ax.streamplot(x, y, u, v, density=tuple(density), color=_STREAM, linewidth=0.9, arrowsize=0.7)


def _at_rest(solution: Flow) -> bool:
    """Nothing has yielded, and what moves is only the creep that γ allows: no rigid motion."""
    speed = length(solution.velocity.nodal).max()
    if solution.yielded_fraction > 0:
        return bool(speed == 0)
    mesh = solution.mesh
    rate = solution.strain_rate.norm() / mesh.volumes.sum() ** 0.5
    return bool(speed <= 30 * rate * np.ptp(mesh.points, axis=0).max())


def _title(ax: Axes, solution: Flow, notes: list[str]) -> None:
    if not solution.converged:
        ax.set_title(", ".join([*notes, "NOT CONVERGED"]), color="red")
    elif notes:
        ax.set_title(", ".join(notes))
