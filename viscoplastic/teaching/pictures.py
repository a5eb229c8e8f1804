"""Pictures of the element: its basis, and the pattern of the block Jacobian."""

from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from afw.bdm import bdm
from afw.element import Element, cell_map, spaces_of
from afw.lagrange import lagrange, on_facets, reference_vertices
from assembly.conforming import UNKNOWNS, Conforming
from assembly.data import Data
from assembly.laws import PowerLaw
from assembly.terms.equations import stresses_at
from meshing.drawing import save_figure
from viscoplastic.teaching.manufactured import unit_mesh
from vpcore.arrays import length

_SYMBOLS = dict(zip(UNKNOWNS, "θσφuûλqū", strict=True))


def write_pictures(element: Element, vertices: ArrayLike | None, folder: Path) -> None:
    """Write `basis.png` and `jacobian.png`."""
    save_figure(basis_figure(element, vertices), folder / "basis.png")
    save_figure(jacobian_figure(element), folder / "jacobian.png")


def basis_figure(element: Element, vertices: ArrayLike | None) -> Figure:
    """Each function that a row of σ can be, with a red mark on its degree of freedom."""
    dim, k, maps = element.dim, element.degree, cell_map(element.dim, vertices)
    corners = maps(reference_vertices(dim))[0]
    points = maps(lagrange(dim, 6 if dim == 2 else 4).nodes)[0]
    rows = element.basis(points, vertices)[:, ::dim, 0]  # (points, functions, d)
    per_facet, size = bdm(dim, k).per_facet, np.ptp(corners, axis=0).max()
    # A mark stands a little inside its facet, where it tells two facets of one vertex apart.
    nodes = 0.8 * lagrange(dim - 1, k + 1).nodes + 0.2 / dim
    marks = maps(on_facets(nodes).reshape(-1, dim))[0]
    normals = (maps.area_normals[0] / length(maps.area_normals[0])[:, None]).repeat(per_facet, 0)

    columns = 3 if len(marks) == 6 else 6 if dim == 3 else 4
    lines = -(-rows.shape[1] // columns)
    figure = Figure((2.3 * columns, 2.3 * lines + 0.4), layout="constrained")
    figure.suptitle(f"BDM{k + 1}: each row of σ is a sum of these fields (each to its own scale)")
    flat: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.008}
    style = flat if dim == 2 else {"linewidth": 0.8}
    for i, label in enumerate(element.labels()[::dim]):
        ax: Any = figure.add_subplot(lines, columns, i + 1, projection="3d" if dim == 3 else None)
        for edge in combinations(corners, 2):
            ax.plot(*np.transpose(edge), color="black", linewidth=0.8)
        arrows = rows[:, i] * 0.22 * size / length(rows[:, i]).max()
        ax.quiver(*points.T, *arrows.T, color="C0", **style)
        mark = marks[i] if i < len(marks) else corners.mean(axis=0)
        ax.plot(*mark[:, None], "o", color="C3", zorder=3)
        if i < len(marks):
            ax.plot(*np.transpose([mark, mark + 0.15 * size * normals[i]]), color="C3", linewidth=2)
        margin = (0.22 if dim == 2 else -0.05) * size
        spans = zip(corners.min(axis=0) - margin, corners.max(axis=0) + margin, strict=True)
        ax.set(**dict(zip(("xlim", "ylim", "zlim"), spans, strict=False)), aspect="equal")
        ax.set_title(label.partition(":")[2], fontsize=10)
        ax.set_axis_off()
    return figure


def jacobian_figure(element: Element) -> Figure:
    """The nonzeros of the conforming Jacobian on the smallest closed mesh."""
    mesh = unit_mesh(element.dim, 1)
    route = Conforming(Data.unloaded(mesh, fixed=True), spaces_of(element))
    strain = route.state(np.random.default_rng(0).normal(size=len(route.free))).strain
    blocks = route.jacobian(stresses_at(route, PowerLaw(1.0, 1.0, 1.75), 1e3, strain))
    size = route.slices["wall"].start  # the walls are fixed
    matrix = route.join(blocks)[:size, :size]

    figure = Figure((6.6, 6.6), layout="constrained")
    ax = figure.add_subplot()
    nonlinear = route.join({key: blocks[key] for key in blocks.keys() - route.linear.keys()})
    for part, colour in ((matrix, "0.25"), (nonlinear[:size, :size], "C3")):
        ax.spy(part, markersize=max(380 / size, 0.4), markeredgewidth=0, color=colour)
    spans = [route.slices[name] for name in UNKNOWNS[:-1]]
    for span in spans[1:]:
        ax.axhline(span.start - 0.5, color="C0", linewidth=0.4)
        ax.axvline(span.start - 0.5, color="C0", linewidth=0.4)
    middles = np.array([(span.start + span.stop - 1) / 2 for span in spans])
    for i in range(1, len(middles)):  # keep the names of thin blocks apart
        middles[i] = max(middles[i], middles[i - 1] + size / 38)
    ax.set_xticks(middles, [_SYMBOLS[name] for name in UNKNOWNS[:-1]])
    ax.set_yticks(middles, [f"{name} {_SYMBOLS[name]}" for name in UNKNOWNS[:-1]])
    ax.tick_params(length=0)
    ax.set_xlabel(
        f"The Jacobian on {len(mesh.cells)} cells. Only the red entries depend on the state."
    )
    return figure
