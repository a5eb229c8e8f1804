"""Graphs of a solution: along a line, along a wall, and over the steps and the meshes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike

from afw.quadrature import data_rule
from meshing.drawing import axes_for
from viscoplastic.results.flow import Flow, boundary, wall_pressure
from viscoplastic.results.quantities import quantity
from vpcore import checks
from vpcore.arrays import Floats, Ints, length

RIGID = "0.3"  # the grey of unyielded fluid


def titled(ax: Axes, solution: Flow, notes: Sequence[str] = ()) -> Axes:
    """The axes with the notes as their title, which warns of a solve that failed."""
    if not solution.converged:
        ax.set_title(", ".join([*notes, "NOT CONVERGED"]), color="red")
    elif notes:
        ax.set_title(", ".join(notes))
    return ax


def draw_profile(
    solution: Flow, start: ArrayLike, end: ArrayLike, field: str, ax: Axes | None
) -> Axes:
    """Draw a field along a line, with the unyielded stretches shaded."""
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
    band: dict[str, Any] = {"color": RIGID, "alpha": 0.15, "linewidth": 0}
    ax.fill_between(along, 0, 1, where=rigid, transform=ax.get_xaxis_transform(), **band)
    ax.set(xlabel=label, ylabel=shown.label)
    return titled(ax, solution)


def draw_residuals(solution: Flow, ax: Axes | None, style: dict[str, Any]) -> Axes:
    """Draw the residual against the step, on a logarithmic scale."""
    ax = axes_for(ax)
    ax.semilogy(np.maximum(solution.residuals, 1e-17), **{"marker": "."} | style)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="step", ylabel="relative residual")
    return ax


def draw_history(solution: Flow, ax: Axes | None) -> Axes:
    """Draw the estimated error against the number of cells of each adapted mesh."""
    known = [entry for entry in solution.history if 0 < entry["error"] < np.inf]
    if not solution.history:
        raise ValueError("only a solve with accuracy= has a history of meshes: see plot_residuals")
    ax = axes_for(ax)
    ax.loglog([entry["cells"] for entry in known], [entry["error"] for entry in known], "o-")
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter("{x:,.0f}")
    ax.xaxis.set_minor_formatter("")
    ax.set(xlabel="cells", ylabel="estimated relative error")
    return ax


def draw_wall(solution: Flow, name: str, ax: Axes | None) -> Axes:
    """Draw the pressure on a boundary, its shear stress on a second scale, and where it slides."""
    mesh, part = solution.mesh, boundary(solution, name)
    weights, facets = data_rule(mesh.dim - 1).weights, part.facets
    sliding = solution.reactions.sliding[part.rows]
    values = np.stack([wall_pressure(solution, part), part.shear_stress, sliding], axis=-1)
    if mesh.dim == 2:
        along, values, label = _unrolled(mesh.points, mesh.facets[facets], values)
        style: dict[str, Any] = {}
    else:  # each facet is a dot, at its place along the boundary's longest axis
        centres, values = mesh.points[mesh.facets[facets]].mean(axis=1), weights @ values
        axis = int(np.ptp(centres, axis=0).argmax())
        along, label, style = centres[:, axis], "xyz"[axis], {"linestyle": "", "marker": "."}
    ax = axes_for(ax)
    for own, column, words in ((ax, 0, "pressure"), (ax.twinx(), 1, "wall shear stress")):
        own.plot(along, values[:, column], color=f"C{column}", **style)
        own.set_ylabel(words, color=f"C{column}")
    own.set_ylim(0, 1.1 * float(np.nanmax(values[:, 1])) or 1)
    if sliding.any():
        _mark_sliding(own, along, values, mesh.dim)
    ax.set_xlabel(label)
    ax.set_title(name, loc="left", parse_math=False, usetex=False)
    return titled(ax, solution)


def _mark_sliding(ax: Axes, along: Floats, values: Floats, dim: int) -> None:
    """Shade the stretches on which the fluid slides, or in 3D ring the dots of those facets."""
    slides = values[:, 2] > 0.5
    if dim == 2:
        band: dict[str, Any] = {"alpha": 0.15, "linewidth": 0, "color": "C2", "label": "slides"}
        ax.fill_between(along, 0, 1, slides.tolist(), transform=ax.get_xaxis_transform(), **band)
    else:
        ax.plot(along[slides], values[slides, 1], "o", fillstyle="none", color="C2", label="slides")
    ax.legend(loc="lower right")


def _unrolled(points: Floats, edges: Ints, values: Floats) -> tuple[Floats, Floats, str]:
    """The places along some edges of their values (edges, points, n), with NaN between pieces."""
    shares = data_rule(1).points[:, 0]
    around: dict[int, list[int]] = {}
    for edge, ends in enumerate(edges.tolist()):
        for vertex in ends:
            around.setdefault(vertex, []).append(edge)
    starts = sorted(around, key=lambda vertex: (len(around[vertex]) == 2, *points[vertex]))
    done: set[int] = set()
    rows: list[Floats] = []  # the distance walked, x, y and the values
    walked = 0.0
    for vertex in starts:
        while edge_list := [edge for edge in around[vertex] if edge not in done]:
            done.add(edge := edge_list[0])
            ahead = shares if edges[edge, 0] == vertex else 1 - shares
            first, vertex = vertex, int(edges[edge].sum()) - vertex
            step = points[vertex] - points[first]
            places = [walked + ahead * length(step), *(points[first] + np.outer(ahead, step)).T]
            rows.extend(np.column_stack([*places, values[edge]])[np.argsort(ahead)])
            walked += float(length(step))
        if rows and not np.isnan(rows[-1][0]):
            rows.append(np.full(3 + values.shape[-1], np.nan))
    table = np.array(rows[:-1])
    for axis in (0, 1):  # a wall that never turns back is best drawn against a coordinate
        if np.nanmin(np.diff(table[:, 1 + axis])) > 1e-3 * np.nanmin(np.diff(table[:, 0])):
            return table[:, 1 + axis], table[:, 3:], "xy"[axis]
    label = f"distance along the boundary from {checks.place(points[starts[0]])}"
    return table[:, 0], table[:, 3:], label
