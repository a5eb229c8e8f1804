"""The Reynolds number ρ U L / η of a flow, on its apparent viscosity.

η is ∫ τ γ̇ / ∫ γ̇², so it is the viscosity of a Newtonian fluid and counts the yield stress of any
other. Where fluid flows through, U is its mean speed in the duct or on the largest inlet, and L is
the hydraulic diameter there, or the width of a plane inlet. In a closed flow U is the top speed on
the walls or the mean inside, and L is the side of a box with the same volume per area.
"""

import numpy as np

from assembly.condensed import Condensed
from assembly.recovery import Reactions
from assembly.state import State
from vpcore.arrays import Floats, Ints, dot, length

TURBULENT = 2100.0  # about where flow along a pipe stops being laminar
_LEAST_CROSSING = 0.01  # of the mean speed: with less through its boundary, a flow counts as closed


def reynolds(
    route: Condensed, state: State, stress: Floats, reactions: Reactions
) -> tuple[float, bool]:
    """The number, and whether it is that of a flow along a pipe or a duct."""
    data, inertia, squares = route.whole_data, route.inertia(), route.rms(state.strain) ** 2
    assert inertia is not None
    power = route.mean(dot(stress, state.strain))
    if not (squares > 0 and power > 0):
        return 0.0, False
    per_viscosity = (
        2 * squares / power * route.total(inertia.density * route.volumes) / route.volume
    )
    areas, inside = data.wall_weights.sum(axis=1), inertia.speed(inertia.site.rate(state))
    if route.kinematics.duct:
        wetted = areas[data.fixed[:, 2] | data.friction.any(axis=1)].sum() or areas.sum()
        number = per_viscosity * 4 * abs(route.total(route.discharges(state))) / wetted
        if number > _LEAST_CROSSING * per_viscosity * inside * route.volume / wetted:
            return number, True
    ends = [
        np.searchsorted(data.mesh.topology.exterior, data.mesh.boundaries[name])
        for name in data.mesh.outer_names
    ]
    if ends:
        rows = min(ends, key=lambda rows: reactions.flux[rows].sum())
        speed = -float(reactions.flux[rows].sum() / max(areas[rows].sum(), 1e-300))
        if speed > _LEAST_CROSSING * inside:
            return per_viscosity * speed * _diameter(route, rows), True
    sides = 6 if route.kinematics.round else 2 * data.mesh.dim
    speed = max(inside, float(length(reactions.velocity).max()))
    return per_viscosity * speed * sides * route.volume / float(areas.sum()), False


def _diameter(route: Condensed, rows: Ints) -> float:
    """The hydraulic diameter of some boundary facets, or their width in a plane flow."""
    mesh = route.whole_data.mesh
    facets = mesh.topology.exterior[rows]
    size = float(mesh.areas[facets].sum())
    if mesh.dim == 2:
        return 2 * size if route.kinematics.round else size
    edges = mesh.facets[facets][:, [[0, 1], [0, 2], [1, 2]]].reshape(-1, 2)
    edges, counts = np.unique(edges, axis=0, return_counts=True)
    rim = length(np.diff(mesh.points[edges[counts == 1]], axis=1)).sum()
    return 4 * size / rim if rim else size**0.5
