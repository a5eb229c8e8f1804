"""The element on one cell: its basis, its degrees of freedom and its matrices."""

from dataclasses import dataclass, fields
from itertools import combinations, product

import numpy as np
from numpy.typing import ArrayLike

from afw.bdm import interior_edges
from afw.lagrange import lagrange, reference_vertices
from afw.matrices import Matrices, cell_matrices
from afw.spaces import Spaces
from afw.table import Table
from meshing.geometry import CellMaps
from meshing.topology import facet_vertices
from vpcore import checks
from vpcore.arrays import Floats

FORMS = {form.name: form.metadata for form in fields(Matrices)}


@dataclass(frozen=True)
class Element:
    """The Arnold-Falk-Winther element, with the strain, pressure and plastic spaces.

    Methods take the cell's `vertices` as a (dim + 1, dim) array in any order, and use the
    reference simplex without them. Facet f lies opposite vertex f.

    Args:
        dim: 2 for a triangle, 3 for a tetrahedron.
        degree: k, 0 or 1. The stress has degree k + 1 and the velocity degree k.
        scheme: "tracefree" gives the pressure degree k + 1, "classic" degree k.
    """

    dim: int
    degree: int = 0
    scheme: str = "tracefree"

    def __post_init__(self) -> None:
        Spaces(self.dim, self.degree, self.scheme)

    def basis(
        self, points: ArrayLike, vertices: ArrayLike | None = None, space: str = "stress"
    ) -> Floats:
        """The basis functions at points (n, dim), as an array (n, functions, *value).

        `space` is "stress", "velocity", "rotation", "pressure" or "strain".
        """
        checks.choice("space", space, ("stress", "velocity", "rotation", "pressure", "strain"))
        maps, reference = self._pull_back(points, vertices)
        if space == "stress":
            return spaces_of(self).stress(maps, reference)[0]
        return getattr(spaces_of(self), space)(reference)[0]

    def divergence(self, points: ArrayLike, vertices: ArrayLike | None = None) -> Floats:
        """Div of the stress basis functions at points (n, dim), as (n, functions, dim)."""
        return spaces_of(self).stress_divergence(*self._pull_back(points, vertices))[0]

    def matrices(self, vertices: ArrayLike | None = None) -> Matrices:
        """Every linear matrix of the cell, by name."""
        stacked = cell_matrices(spaces_of(self), cell_map(self.dim, vertices))
        return Matrices(**{name: getattr(stacked, name)[0] for name in FORMS})

    def table(self, name: str, vertices: ArrayLike | None = None) -> Table:
        """One of the `matrices` with its rows and columns labelled, ready to print."""
        form = FORMS[checks.choice("matrix", name, FORMS)]
        rows, columns = self.labels(form["rows"]), self.labels(form["columns"])
        values = getattr(self.matrices(vertices), name)
        return Table(f"{name}: {form['integral']}", rows, columns, values)

    def dofs(self, space: str = "stress") -> list[str]:
        """The degrees of freedom in words, in the order of the basis and the matrices.

        `space` is one of those of `basis`, "plastic" or "multiplier".
        """
        return [words for _, words in self._describe(space)]

    def labels(self, space: str = "stress") -> list[str]:
        """Short names for the `dofs`."""
        return [label for label, _ in self._describe(space)]

    def _pull_back(self, points: ArrayLike, vertices: ArrayLike | None) -> tuple[CellMaps, Floats]:
        maps, array = cell_map(self.dim, vertices), checks.real_array("points", points)
        if array.ndim != 2 or array.shape[1] != self.dim:
            raise ValueError(f"points must have shape (n, {self.dim}), got {array.shape}")
        return maps, (array - maps.origins[0]) @ maps.inverses[0].T

    def _describe(self, space: str) -> list[tuple[str, str]]:
        spaces, axes = spaces_of(self), "xyz"[: self.dim]
        full, skew = (list(map("".join, p)) for p in (product(axes, axes), combinations(axes, 2)))
        samples = [(f"q{q}", f"quadrature point {q}") for q in range(len(spaces.rule.weights))]
        by_value = {
            "velocity": ("u", list(axes), _nodes(self.dim, self.degree)),
            "rotation": ("û", skew, _nodes(self.dim, self.degree)),
            "pressure": ("φ", [""], _nodes(self.dim, spaces.pressure_degree)),
            "strain": ("θ", full, _nodes(self.dim, self.degree + 1)),
            "plastic": ("q", full, samples),
        }
        if checks.choice("space", space, ["stress", *by_value, "multiplier"]) == "stress":
            return [
                (f"σ{row}:{label}", f"{words}, for row {row} of σ")
                for label, words in _moments(self.dim, self.degree)
                for row in axes
            ]
        if space == "multiplier":
            return [("λ", "the number λ, shared by all cells")]
        symbol, components, places = by_value[space]
        return [
            (f"{symbol}{c}:{label}", f"the value of {symbol}{c} at {words}")
            for label, words in places
            for c in components
        ]


def spaces_of(element: Element) -> Spaces:
    """The element's spaces, as the solver uses them."""
    return Spaces(element.dim, element.degree, element.scheme)


def cell_map(dim: int, vertices: ArrayLike | None) -> CellMaps:
    """The map onto the one cell with these vertices."""
    given = reference_vertices(dim) if vertices is None else vertices
    corners = checks.real_array("vertices", given)
    if corners.shape != (dim + 1, dim) or not np.isfinite(corners).all():
        raise ValueError(
            f"vertices must be {dim + 1} points of {dim} finite coordinates, "
            f"got {checks.brief(corners.tolist())}"
        )
    return CellMaps.of(corners[None])


def _node(support: list[int]) -> tuple[str, str]:
    ends = sorted(set(support))
    if len(ends) == 1:
        return f"v{ends[0]}", f"vertex {ends[0]}"
    if len(ends) == 2:
        return f"e{ends[0]}{ends[1]}", f"the midpoint of edge {ends[0]}-{ends[1]}"
    return "c", "the centroid"


def _nodes(dim: int, degree: int) -> list[tuple[str, str]]:
    return [_node(list(support)) for support in lagrange(dim, degree).supports]


def _moments(dim: int, degree: int) -> list[tuple[str, str]]:
    """The BDM degrees of freedom."""
    moments = []
    for f, corners in enumerate(facet_vertices(dim)):
        for support in lagrange(dim - 1, degree + 1).supports:
            label, words = _node(corners[list(support)].tolist())
            weight = f"the P{degree + 1} function of {words}"
            moments.append((f"f{f}{label}", f"the flux out of facet {f}, weighted by {weight}"))
    for i, j in interior_edges(dim, degree):
        moments.append((f"w{i}{j}", f"the integral over the cell against λ{i}∇λ{j} - λ{j}∇λ{i}"))
    return moments
