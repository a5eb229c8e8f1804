"""`Walls`: where the true boundary lies, seen from the boundary facets of one mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from meshing.curves import quadrics
from meshing.curves.rims import onto_rims
from meshing.curves.surface import Surface, quadratic
from vpcore.arrays import Bools, Floats, Ints, dot, length, sum_at, unique_rows


@dataclass(frozen=True, eq=False)
class Walls:
    """The true wall lies at x + d(x) over each facet, where the shift d is quadratic.

    The wall is made of smooth patches, which meet in corners and ridges. A patch that is a plane
    or a quadric is known exactly, and new points are put on that.
    """

    shifts: Floats  # (boundary facets, nodes, d), at the nodes of `Surface.nodes`
    patches: Ints  # (boundary facets,)
    quadrics: Floats  # (patches, d + 1, d + 1) in coordinates from `origin`; zero if not known
    origin: Floats  # (d,) near the mesh, so that a mesh far from zero loses no digits

    @classmethod
    def of(
        cls, surface: Surface, patches: Ints, forms: Floats, origin: Floats, targets: Floats
    ) -> "Walls":
        """The walls with the quadrics `forms`, whose nodes lie near `targets` (facets, n, d)."""
        flat, index = surface.nodes
        true = sum_at(index, targets, len(flat)) / np.bincount(index.ravel())[:, None]
        pairs = unique_rows(np.column_stack([index.ravel(), patches.repeat(index.shape[1])]))[0]
        node, patch = pairs[forms[pairs[:, 1]].any(axis=(1, 2))].T
        for _ in range(4):  # Newton's method, from within a fraction of a cell
            gaps, normals = quadrics.distances(forms[patch], true[node] - origin)
            true = true + quadrics.least_shift(node, normals, -gaps, len(true))
        widths = np.full(len(flat), np.inf)
        np.minimum.at(widths, index, quadrics.shortest_edges(surface.corners)[:, None])
        shifts = true - flat
        shifts[length(shifts) < quadrics.TOLERANCE * widths] = 0
        return cls(shifts[index], patches, forms, origin)

    @property
    def curved(self) -> Bools:
        """(boundary facets,) whether the wall leaves each facet."""
        return np.asarray(self.shifts.any(axis=(1, 2)))

    def scaled(self, factor: float) -> "Walls":
        """The walls of the mesh whose coordinates are multiplied by `factor`."""
        stretch = np.append(np.full(len(self.origin), 1 / factor), 1)
        forms = self.quadrics * np.outer(stretch, stretch)
        return Walls(factor * self.shifts, self.patches, forms, factor * self.origin)

    def with_nodes(self, surface: Surface, patches: Ints, targets: Floats) -> "Walls":
        """These walls over a surface whose nodes should go near `targets` (facets, nodes, d)."""
        return Walls.of(surface, patches, self.quadrics, self.origin, targets)

    def carried(self, old: Surface, new: Surface, patches: Ints) -> "Walls":
        """The same walls over a `new` surface, whose facets belong to `patches`."""
        targets = new.facet_nodes
        free_form = self.curved & ~self.quadrics[self.patches].any(axis=(1, 2))
        for patch in np.intersect1d(self.patches[free_form], patches):
            here = targets[patches == patch].reshape(-1, targets.shape[-1])
            rows, barycentric, _ = old.nearest(np.flatnonzero(self.patches == patch), here)
            lifted = self.lift(old, rows, barycentric)
            targets[patches == patch] = lifted.reshape(-1, *targets.shape[1:])
        if len(self.origin) == 3 and self.curved.any() and len(old.rims) and len(new.rims):
            targets = onto_rims(old, old.facet_nodes + self.shifts, new, targets)
        return self.with_nodes(new, patches, targets)

    def lift(self, surface: Surface, rows: Ints, barycentric: Floats) -> Floats:
        """(n, d): the points of the wall over points (n, d) of the facets `rows`."""
        flat, index = surface.nodes
        nodes = flat[index[rows]] + self.shifts[rows]
        return np.einsum("na,nai->ni", quadratic(barycentric), nodes)

    def in_slivers(self, surface: Surface, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Which points outside the mesh lie within the wall, with their facets and their feet."""
        from scipy.spatial import KDTree

        curved = np.flatnonzero(self.curved)
        corners = surface.corners[curved]
        reach = length(np.ptp(corners, axis=1)).max()
        near = np.flatnonzero(KDTree(corners.mean(axis=1)).query(points)[0] < reach)
        rows, barycentric, feet = surface.nearest(curved, points[near])
        # The recovered wall may miss the true one by a little of its own distance from the facet.
        margin = 0.1 * length(self.shifts[rows]).max(axis=1)
        height = dot(self.lift(surface, rows, barycentric) - feet, surface.normals[rows])
        inside = length(points[near] - feet) <= 1.2 * height + margin
        return near[inside], rows[inside], feet[inside]

    def overruled(
        self, surface: Surface, rows: Ints, level: Callable[[Floats], Floats] | None
    ) -> "Walls":
        """The walls with the facets `rows` on the zeros of `level`, or else flat as they are."""
        flat = surface.facet_nodes
        targets = flat + self.shifts
        joined = np.isin(surface.joints[0], rows).all(axis=1)
        if level is None:
            joined &= surface.angles < quadrics.TOLERANCE
        targets[rows] = flat[rows] if level is None else _zeros_near(level, flat[rows])
        pieces = surface.pieces(np.asarray(joined))
        first, numbers = np.unique(pieces[rows], return_index=True, return_inverse=True)[1:]
        forms = quadrics.plane(targets[rows[first], 0] - self.origin, surface.normals[rows[first]])
        if level is not None:
            for number in range(len(forms)):
                piece = rows[numbers == number]
                form = quadrics.fit(targets[piece] - self.origin, surface.normals[piece])
                forms[number] = 0 if form is None else form
        patches = self.patches.copy()
        patches[rows] = len(self.quadrics) + numbers
        return Walls.of(surface, patches, np.vstack([self.quadrics, forms]), self.origin, targets)


def _zeros_near(level: Callable[[Floats], Floats], nodes: Floats) -> Floats:
    """Move the nodes (facets, n, d) down the slope of `level` to where it vanishes."""
    sizes = length(np.ptp(nodes, axis=1))[:, None]
    steps = np.eye(nodes.shape[-1])[:, None, None] * 1e-5 * sizes[..., None]
    points = nodes
    with np.errstate(all="ignore"):
        for _ in range(8):
            slope = np.stack([level(points + h) - level(points - h) for h in steps], -1)
            slope /= 2e-5 * sizes[..., None]
            points = points - (level(points) / length(slope) ** 2)[..., None] * slope
    if not (length(points - nodes) < 0.5 * sizes).all():
        raise ValueError(
            "the shape does not pass through the boundary's points. Give a circle, or a smooth "
            "function of the coordinates, that is zero on the wall and changes sign across it."
        )
    return points
