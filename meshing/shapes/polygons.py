"""Meshes of polygons and disks, with arcs and holes."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from meshing.curves.circle import Circle
from meshing.mesh import Mesh
from meshing.shapes.outline import Side, check_outline, place
from vpcore import checks

Holes = Mapping[str, Circle | ArrayLike]
_CELLS = 500  # about how many cells a shape gets by default, before its details add theirs


def polygon(
    corners: ArrayLike,
    names: Sequence[str] | str | None = None,
    *,
    arcs: Mapping[int, ArrayLike] | None = None,
    holes: Holes | None = None,
    regions: Holes | None = None,
    size: float | None = None,
) -> Mesh:
    """A mesh of a polygon, whose sides may be circular arcs.

    Args:
        corners: the points (x, y), in order around the shape in either sense. Side i runs from
            corner i to the next, and the last side returns to the first corner.
        names: the boundary name of each side. Names may repeat. By default all are "wall".
        arcs: maps the number of a side to a point. That side becomes the arc through the point.
        holes: maps a boundary name to a `Circle`, or to a list of corners.
        regions: maps a region's name to a `Circle`, or to a list of corners. The edges follow it,
            and what lies outside the fluid is cut off. Where two overlap the later one takes the
            cells, unless the earlier one lies within it. All other cells are in "rest".
        size: the length of an edge. Edges are shorter where arcs or narrow gaps need it. The
            default gives about 500 cells.

    Raises:
        ValueError: if the outline crosses itself or a hole is outside it. The message says where.
    """
    points = _corners("corners", corners, least=2 if arcs else 3)
    names = [names or "wall"] * len(points) if isinstance(names, str | None) else list(names)
    if len(names) != len(points):
        raise ValueError(
            f"the polygon has {len(points)} sides but {len(names)} names. Give each side one name: "
            "the last side runs from the last corner back to the first."
        )
    sides = _chain(points, names, "")
    if not isinstance(arcs, Mapping | None):
        raise ValueError("arcs must map the numbers of sides to points, as in {1: (2, 0.5)}")
    for number, point in (arcs or {}).items():
        if checks.count("the side of an arc", number, least=0) >= len(sides):
            raise ValueError(f"arcs names side {number}, but the sides are 0 to {len(sides) - 1}")
        side, via = sides[number], complex(*checks.vector(f"the arc of side {number}", point, 2))
        sides[number] = Side.through(side.name, side.label, side.start, side.end, via)
    return _filled(sides, holes, regions, size)


def disk(
    radius: float,
    *,
    centre: Sequence[float] = (0, 0),
    holes: Holes | None = None,
    regions: Holes | None = None,
    size: float | None = None,
) -> Mesh:
    """A mesh of a disk, whose boundary is named "wall". The other options are as for `polygon`."""
    wall = _circle("wall", "the disk's wall", Circle(centre, radius))
    return _filled([wall], holes, regions, size)


def _filled(
    outer: list[Side], holes: Holes | None, regions: Holes | None, size: float | None
) -> Mesh:
    from meshing.shapes.delaunay import triangulate

    if not isinstance(holes, Mapping | None):
        raise ValueError('holes must map names to shapes, as in {"pipe": Circle((0, 0), 0.5)}')
    if not isinstance(regions, Mapping | None):
        raise ValueError('regions must map names to shapes, as in {"core": Circle((0, 0), 0.5)}')
    drawn = {name: _closed("region", name, shape) for name, shape in (regions or {}).items()}
    for chain in drawn.values():
        check_outline(chain, [])
    inner = [_closed("hole", name, shape) for name, shape in (holes or {}).items()]
    check_outline(outer, inner)
    area = _area(outer) - sum(map(_area, inner))
    size = math.sqrt(area / _CELLS / (3**0.5 / 4)) if size is None else checks.number("size", size)
    return triangulate([outer, *inner], drawn, size)


def _closed(kind: str, name: str, shape: Circle | ArrayLike) -> list[Side]:
    if isinstance(shape, Circle):
        return [_circle(name, f"the {kind} {name!r}", shape)]
    if callable(shape):
        cure = " For a test of the coordinates, use mesh.with_region." if kind == "region" else ""
        raise ValueError(f"the {kind} {name!r} must be a Circle or a list of corners.{cure}")
    points = _corners(f"the corners of the {kind} {name!r}", shape, least=3)
    return _chain(points, [name] * len(points), f" of the {kind}")


def _circle(name: str, label: str, circle: Circle) -> Side:
    centre = complex(*circle.centre)
    return Side(name, label, centre + circle.radius, centre + circle.radius, centre, math.tau)


def _chain(points: list[complex], names: Sequence[str], owner: str) -> list[Side]:
    ends = zip(names, points, points[1:] + points[:1], strict=True)
    return [Side(name, f"side {i}{owner} ({name!r})", a, b) for i, (name, a, b) in enumerate(ends)]


def _corners(label: str, corners: ArrayLike, least: int) -> list[complex]:
    array = checks.real_array(label, corners)
    if array.ndim != 2 or array.shape[1] != 2 or len(array) < least or not np.isfinite(array).all():
        given = checks.brief(corners)
        raise ValueError(f"{label} must be three or more points (x, y), got {given}")
    points = [complex(x, y) for x, y in array]
    slack = 1e-12 * np.ptp(array, axis=0).max()
    if len(points) > least and abs(points[0] - points[-1]) <= slack:  # closed by hand
        points.pop()
    for i, point in enumerate(points):
        if abs(point - points[i - 1]) <= slack:
            raise ValueError(f"{label} have {place(point)} twice in a row: give it once")
    return points


def _area(chain: list[Side]) -> float:
    first = chain[0].start
    polygons = (((side.start - first).conjugate() * (side.end - first)).imag for side in chain)
    bulges = (side.radius**2 * (side.sweep - math.sin(side.sweep)) for side in chain)
    return abs(sum(polygons) + sum(bulges)) / 2
