"""A film of some flows, which may each have a mesh, with one frame and one colour scale."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from PIL import Image

from meshing.drawing import figure_size, frame
from viscoplastic.pictures.plotting import (
    best_plane,
    colour_bar,
    colour_range,
    exceeded,
    frame_unrolled,
    section_of,
)
from viscoplastic.pictures.section import Section
from viscoplastic.results.flow import Flow
from viscoplastic.results.quantities import quantity
from vpcore.arrays import Floats

_TRIANGLES = 12_000  # a coarse mesh is drawn this fine
_DPI = 90
_SECONDS, _HOLD = 5.0, 1.0  # that the film takes, and that its last frame stays
_FRAME_SECONDS = (0.02, 0.5)  # browsers slow down a GIF whose frames are shorter


def write_film(
    frames: Mapping[float, Flow], file: Path, field: str, true_shape: bool, plane: dict[str, Any]
) -> None:
    """Write a GIF of a field in colour, with the rigid zones hatched."""
    images = list(_in_one_palette(pictures(frames, field, true_shape, plane)))
    each = 1000 * float(np.clip(_SECONDS / len(images), *_FRAME_SECONDS))
    durations = [each] * (len(images) - 1) + [1000 * _HOLD]
    images[0].save(file, "GIF", save_all=True, append_images=images[1:], duration=durations, loop=0)


def pictures(
    frames: Mapping[float, Flow], field: str, true_shape: bool, plane: dict[str, Any]
) -> Iterator[Figure]:
    """One figure, which shows each frame in turn."""
    flows = list(frames.values())
    label = quantity(flows[0], field).label
    if flows[0].mesh.dim == 3 and not plane:
        axis, level = best_plane(max(flows, key=lambda flow: flow.velocity.norm()))
        plane = {"xyz"[axis]: level}
    low, high, extend, outline = _extremes(flows, field, true_shape, plane)
    scale = ScalarMappable(Normalize(low, high), colormaps["viridis"])
    first = section_of(flows[0], plane, true_shape)
    size = (9.0, 3.6) if first.ring else figure_size(outline, true_shape)
    figure = Figure(size, dpi=_DPI, layout="compressed")
    ax = FigureCanvasAgg(figure).figure.add_subplot()
    colour_bar(ax, scale, label, extend)
    if first.ring:
        frame_unrolled(ax, first)
    else:
        frame(ax, outline, first.labels, true_shape)
    sections = _sections(flows, true_shape, plane)
    for flow, section, time in zip(flows, sections, _distinct(list(frames)), strict=True):
        notes = [f"t = {time}", *([section.plane.name] if section.plane else [])]
        ax.set_title(", ".join(notes + ([] if flow.velocity.nodal.any() else ["at rest"])), y=1)
        _draw(ax, section, flow, field, scale)
        yield figure
        figure.set_layout_engine("none")  # so that nothing shifts between frames
        for drawn in list(ax.collections):
            drawn.remove()


def _sections(flows: list[Flow], true_shape: bool, plane: dict[str, Any]) -> Iterator[Section]:
    section = None
    for flow in flows:
        if section is None or section.mesh is not flow.mesh:
            section = section_of(flow, plane, true_shape).refined(_TRIANGLES)
        yield section


def _extremes(
    flows: list[Flow], field: str, true_shape: bool, plane: dict[str, Any]
) -> tuple[float, float, str, Floats]:
    """The colour scale and the ends at which it is exceeded, and points around all the shapes."""
    ranges, peaks, corners = [], [], []
    for flow, section in zip(flows, _sections(flows, true_shape, plane), strict=True):
        values = _values(section, flow, field)
        ranges.append(colour_range(values)[:2])
        peaks += [values.min(), values.max()]
        corners += [section.corners.min(axis=(0, 1)), section.corners.max(axis=(0, 1))]
    low, high = float(np.min(ranges)), float(np.max(ranges))
    extend = exceeded(min(peaks) < low, max(peaks) > high)
    return low, high if high > low else low + (abs(low) or 1), extend, np.array(corners)


def _values(section: Section, flow: Flow, field: str) -> Floats:
    shown = quantity(flow, field)
    return shown.reduce(section.values(shown.field))


def _draw(ax: Axes, section: Section, flow: Flow, field: str, scale: ScalarMappable) -> None:
    values = _values(section, flow, field).ravel()
    low, high = scale.get_clim()
    ax.tripcolor(section.apart(), values, shading="gouraud", vmin=low, vmax=high, cmap=scale.cmap)
    level = section.at_nodes(flow.zones.level(section.cells, section.reference))
    if level.min() < 0:  # hatched and not filled, so that a moving plug shows its speed
        rigid = ax.tricontourf(section.joined, level, [-2, 0], colors="none", hatches=["//"])
        rigid.set(edgecolor="0.7", linewidth=1, antialiased=True)
    ax.add_collection(LineCollection(section.outline(), colors="black", linewidths=1, zorder=3))


def _distinct(times: list[float]) -> list[str]:
    """The times with enough digits to tell them apart."""
    for digits in range(3, 18):
        words = [f"{float(f'{time:.{digits}g}'):.{max(digits, 6)}g}" for time in times]
        if len(set(words)) == len(words):
            break
    return words


def _in_one_palette(figures: Iterator[Figure]) -> Iterator[Image.Image]:
    """With a palette for each frame, the colours would flicker."""
    colours = colormaps["viridis"](np.linspace(0, 1, 176))[:, :3]
    greys = np.linspace(0, 1, 32)[:, None].repeat(3, axis=1)
    hatched = [(1 - share) * colours[::8] + share * 0.7 for share in (1 / 3, 2 / 3)]
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.uint8(255 * np.vstack([colours, greys, *hatched])).tobytes())
    for figure in figures:
        canvas: Any = figure.canvas
        canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield image.quantize(palette=palette, dither=Image.Dither.NONE)
