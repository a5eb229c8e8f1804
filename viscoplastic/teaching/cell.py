"""One cell's nonlinear equations, from the solver's own assembly on a mesh of that one cell."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from afw.element import Element, cell_map, spaces_of
from afw.lagrange import lagrange, reference_vertices
from afw.quadrature import data_rule
from afw.table import Table
from assembly.condensed import Condensed
from assembly.conforming import UNKNOWNS, Conforming
from assembly.data import Data
from assembly.laws import Law
from assembly.moments import Moments
from assembly.terms.equations import stresses_at
from assembly.terms.linearised import Stresses
from meshing import Mesh
from viscoplastic.conditions import sample_vector
from viscoplastic.fluids import Fluid, law_of
from vpcore import checks
from vpcore.arrays import Floats, Ints


@dataclass(frozen=True, eq=False, repr=False)
class CellSystem:
    """A cell with no load and free sides. Its unknowns are θ, σ, φ, u, û, q and then ū.

    ū is the velocity on the facets. On each it has orthonormal modes m0, m1, ..., of which m0 is
    the mean, along the outward normal n and the tangents t and b.
    """

    _element: Element
    _route: Conforming
    _unknowns: Floats
    _stresses: Stresses

    @property
    def unknowns(self) -> Table:
        """The state, as one column."""
        return self._column("unknowns", self._unknowns)

    @property
    def residual(self) -> Table:
        """The residual as one column. Each equation is labelled by the unknown that tests it."""
        return self._column("residual", self._route.equations(self._unknowns, self._stresses))

    @property
    def jacobian(self) -> Table:
        """The slant derivative of the residual."""
        order, labels = _order(self._route), self._labels
        matrix = self._route.join(self._route.jacobian(self._stresses)).toarray()
        return Table("jacobian", labels, labels, matrix[np.ix_(order, order)])

    @property
    def condensed(self) -> Table:
        """What is left of the Jacobian for ū and the cell's mean pressure p."""
        route = Condensed(self._route.data, self._route.spaces)
        upper = route.assemble(self._stresses, np.zeros(1), route.pattern(upper=True)).toarray()
        rows = route.rows[route.mesh.topology.cell_facets[0]]
        order = (rows[:, None] * route.block + np.arange(route.block)).ravel()
        stiffness = (np.triu(upper) + np.triu(upper, 1).T)[np.ix_(order, order)]
        flux = route.flux.toarray()[:, order]
        labels = [*self._labels[-len(order) :], "p"]
        matrix = np.block([[stiffness, -flux.T], [-flux, np.zeros((1, 1))]])
        return Table("condensed", labels, labels, matrix)

    def __repr__(self) -> str:
        return f"<CellSystem of {self._element} with {len(self._labels)} unknowns>"

    @cached_property
    def _labels(self) -> list[str]:
        dim, degree = self._element.dim, self._element.degree
        spaces = [name for name in UNKNOWNS if name not in ("multiplier", "wall")]
        return [label for name in spaces for label in self._element.labels(name)] + [
            f"ū{direction}:f{facet}m{mode}"
            for facet in range(dim + 1)
            for mode in range(lagrange(dim - 1, degree + 1).size)
            for direction in "ntb"[:dim]
        ]

    def _column(self, title: str, vector: Floats) -> Table:
        return Table(title, self._labels, ["value"], vector[_order(self._route), None])


def cell_system(
    element: Element,
    fluid: Fluid,
    state: Any,
    vertices: ArrayLike | None = None,
    gamma: float = 1e3,
) -> CellSystem:
    """One cell's `unknowns`, `residual`, `jacobian` and `condensed` matrix, as labelled tables.

    Args:
        element: an `afw.Element`.
        fluid: what fills the cell.
        state: a velocity as a function of the coordinates, from which the other unknowns follow
            with zero pressure; or the values of all the unknowns.
        vertices: the cell, by default the reference simplex.
        gamma: Huber's γ.
    """
    if not isinstance(element, Element):
        raise ValueError(f"element must be an afw.Element, got {checks.brief(element)}")
    corners = cell_map(element.dim, vertices)(reference_vertices(element.dim))[0]
    mesh = Mesh(corners, [np.arange(element.dim + 1)])
    route = Conforming(Data.unloaded(mesh, fixed=False), spaces_of(element))
    law, gamma = law_of(fluid), checks.number("gamma", gamma)
    if callable(state):
        unknowns = _from_velocity(route, law, gamma, state)
    else:
        unknowns = np.empty(len(route.free))
        values = checks.real_array("state", state).ravel()
        unknowns[_order(route)] = checks.vector("state", values, len(unknowns))
    return CellSystem(
        element, route, unknowns, stresses_at(route, law, gamma, route.state(unknowns).strain)
    )


def _order(route: Conforming) -> Ints:
    """The route's unknowns in the element's order, in which facet f lies opposite vertex f."""
    index = route.index | {"wall": route.index["wall"][route.mesh.topology.cell_facets[0]]}
    names = (name for name in UNKNOWNS if name != "multiplier")
    return np.concatenate([route.slices[name].start + index[name].ravel() for name in names])


def _from_velocity(route: Conforming, law: Law, gamma: float, velocity: Any) -> Floats:
    """Project the velocity onto u and ū. Then satisfy the equations of σ, q and θ in turn."""
    mesh, at, x = route.mesh, route.slices, np.zeros(len(route.free))
    block = {key: matrix.toarray() for key, matrix in route.linear.items()}

    # As a body force it gives ∫ u·v, and as a boundary velocity ū.
    in_cell = mesh.maps(data_rule(mesh.dim).points)
    on_facets = mesh.facet_points(mesh.topology.exterior, data_rule(mesh.dim - 1).points)
    inside, outside = (sample_vector("state", velocity, where) for where in (in_cell, on_facets))
    data = replace(route.data, body_force=inside, velocity=outside @ mesh.frames.swapaxes(1, 2))
    moments = Moments(data, route.spaces.degree)
    mass = route.local.velocity_mass[0]
    x[at["velocity"]] = np.linalg.solve(mass, moments.load.body_force.ravel())
    x[at["wall"]] = moments.velocity.ravel()

    known = sum(block["stress", name] @ x[at[name]] for name in ("velocity", "wall"))
    gradient = np.linalg.solve(block["stress", "strain"], -known)
    skew = np.linalg.solve(block["stress", "strain"], block["stress", "rotation"])  # û as a θ
    weighted = skew.T @ route.local.strain_mass[0]
    x[at["rotation"]] = np.linalg.solve(weighted @ skew, weighted @ gradient)
    x[at["strain"]] = gradient - skew @ x[at["rotation"]]

    stresses = stresses_at(route, law, gamma, route.state(x).strain)
    x[at["plastic"]] = stresses.in_cells[-1].stress.ravel()
    missing = route.equations(x, stresses)[at["strain"]]
    x[at["stress"]] = np.linalg.solve(block["strain", "stress"], -missing)
    return x
