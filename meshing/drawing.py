"""Pictures of meshes, and what all pictures share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from vpcore.arrays import Floats, Ints

_STRETCHED_ASPECT = 3.0  # a slender domain is stretched, but stays this many times as long as wide


def axes_for(ax: Axes | None, size: tuple[float, float] = (6, 4), **options: Any) -> Axes:
    """`ax`, or the axes of a new figure. pyplot needs no screen, and shows it if there is one."""
    if ax is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="compressed").add_subplot(**options)
    if not isinstance(ax, Axes):
        raise ValueError(f"ax must be matplotlib axes, got {type(ax).__name__}")
    return ax


def figure_size(points: Floats, true_shape: bool = False) -> tuple[float, float]:
    """Inches that suit a picture of these points (n, 2)."""
    spans = np.ptp(points, axis=0)
    width, height = spans if true_shape else spans * _stretches(spans)
    scale = min(8 / width, 4.4 / height)
    return max(scale * width, 1.5) + 1.8, max(scale * height, 1.0) + 1.0


def frame(ax: Axes, points: Floats, labels: Sequence[str] = "xy", true_shape: bool = False) -> None:
    """Fit the axes around points (n, 2). Stretch a slender shape, and say so on that axis."""
    low, high = points.min(axis=0), points.max(axis=0)
    stretches = np.ones(2) if true_shape else _stretches(high - low)
    margin = 0.004 * ((high - low) * stretches).max() / stretches
    xlim, ylim = zip(low - margin, high + margin, strict=True)
    ax.set(xlim=xlim, ylim=ylim, aspect=stretches[1] / stretches[0])
    for axis, label, stretch in zip((ax.xaxis, ax.yaxis), labels, stretches, strict=True):
        axis.set_label_text(label if stretch == 1 else f"{label} (stretched {stretch:,.0f}×)")
        axis.set_major_locator(_RoomyTicks(steps=[1, 2, 5, 10]))
    if stretches[0] > 1:  # the label is as wide as the axis, so it goes below the power of ten
        ax.xaxis.labelpad = 16
    ax.ticklabel_format(scilimits=(-2, 4), useMathText=True)
    ax.spines[:].set_visible(False)  # they would double the domain's own outline


def _stretches(spans: Floats) -> Floats:
    """The factor for each axis: 1, or for the short one of a slender shape 2, 5, 10, 20 and on."""
    most = np.maximum(spans.max() / spans / _STRETCHED_ASPECT, 1) * (1 + 1e-9)
    decade = 10 ** np.floor(np.log10(most))
    return decade * np.select([most >= 5 * decade, most >= 2 * decade], [5, 2], 1)


class _RoomyTicks(MaxNLocator):
    """As many ticks as leave room for their labels, at the size that the axes are drawn."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        room = axis.get_tick_space()  # for labels of about four digits
        bins = room if axis.axis_name == "y" else 3 * room // 4
        self.set_params(nbins=np.clip(bins, 1, 7), min_n_ticks=2 if room > 1 else 1)
        return super().__call__()


def save_figure(figure: Figure, path: Path, dpi: int = 150) -> None:
    """Write a figure without spare margins."""
    figure.savefig(path, dpi=dpi, bbox_inches="tight")


def draw_mesh(
    corners: Floats,
    named: dict[str, Ints],
    unnamed: Ints,
    ax: Axes | None,
    regions: dict[str, Floats],
    borders: Ints,
) -> Axes:
    """Draw facets with `corners` (facets, d, d), giving each named boundary its own colour.

    Each of the `regions` has triangles (n, 3, d) to tint, and the facets `borders` part them.
    """
    tints = [colormaps["Set3"](i % 12) for i in range(len(regions))]
    palette = colormaps["tab10" if len(named) <= 10 else "tab20"]
    plane = corners.shape[-1] == 2
    groups: list[tuple[str, Any, Any]] = [
        (name, facets, palette(i % palette.N)) for i, (name, facets) in enumerate(named.items())
    ]
    if len(unnamed):
        groups.append(("(unnamed)", unnamed, "0.55"))
    if plane:
        ax = axes_for(ax, figure_size(corners[:, 0]))
        for triangles, tint in zip(regions.values(), tints, strict=True):
            ax.add_collection(PolyCollection(list(triangles), facecolors=tint, linewidths=0))
        thin = min(0.5, 30 / len(corners) ** 0.5)
        ax.add_collection(LineCollection(list(corners), colors="0.65", linewidths=thin))
        if len(borders):
            ax.add_collection(LineCollection(list(corners[borders]), colors="0.2", linewidths=1))
        for _, facets, colour in groups:
            lines = list(corners[facets])
            ax.add_collection(
                LineCollection(lines, colors=colour, linewidths=2.5, capstyle="round")
            )
        frame(ax, corners.reshape(-1, 2))
    else:
        ax = space_axes(ax)
        _draw_surface(ax, corners, groups, list(zip(regions.values(), tints, strict=True)))
    handles: list[Any] = [Line2D([], [], color=colour, linewidth=3) for *_, colour in groups]
    handles += [Patch(color=tint) for tint in tints]
    names = [name for name, *_ in groups] + [f"region {name}" for name in regions]
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02 if plane else 1.145, 1)}
    legend = ax.legend(handles, ["name"] * len(names), frameon=False, **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False, usetex=False)  # whatever $ or _ it has
    return ax


def _draw_surface(
    ax: Any, corners: Floats, groups: list[tuple[str, Any, Any]], tinted: list[tuple[Floats, Any]]
) -> None:
    parts = [(corners[facets], colour) for _, facets, colour in groups] + tinted
    faces = np.concatenate([own for own, _ in parts])
    colours = [colour for own, colour in parts for _ in own]
    style = {"edgecolors": (0, 0, 0, 0.3), "linewidths": 0.2, "alpha": 0.6}
    ax.add_collection3d(Poly3DCollection(faces, facecolors=colours, **style))
    frame_in_space(ax, faces.reshape(-1, 3))


def space_axes(ax: Axes | None) -> Any:
    """The 3D axes `ax`, or those of a new figure."""
    ax = axes_for(ax, (7, 5), projection="3d")
    if ax.name != "3d":
        raise ValueError('this picture needs 3D axes: make them with add_subplot(projection="3d")')
    return ax


def frame_in_space(ax: Any, points: Floats) -> None:
    """Fit 3D axes around points (n, 3), at their true shape."""
    low, high = points.min(axis=0), points.max(axis=0)
    xlim, ylim, zlim = zip(low, high, strict=True)
    ax.set(xlim=xlim, ylim=ylim, zlim=zlim, xlabel="x", ylabel="y", zlabel="z")
    ax.set_box_aspect(high - low, zoom=0.9)
    ax.locator_params(nbins=3)
