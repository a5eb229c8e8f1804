"""What fills a mesh: the fluid's law, its density and the body force, cell by cell."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from afw.quadrature import Rule
from assembly.kinematics import Kinematics
from assembly.laws import Law, Piecewise
from meshing import Mesh
from viscoplastic.conditions import Vector, sample_vector
from viscoplastic.fluids import Fluid, is_graded, law_at, law_of
from vpcore import checks
from vpcore.arrays import Floats, Ints

Force = Vector | Mapping[str, Vector | None]  # one body force, or one for each region


def by_region(mesh: Mesh, kind: str, given: Any) -> list[tuple[str, Ints, Any]]:
    """For one value or a dict by region: the words that place each, its cells, and the value."""
    if not isinstance(given, Mapping):
        return [("", np.arange(len(mesh.cells)), given)]
    for name in (name for name in given if name not in mesh.regions):
        raise checks.unknown(f"region in {kind}:", name, mesh.regions)
    for name in (name for name in mesh.regions if name not in given):
        hint = ", which holds the cells that are in no other" if name == "rest" else ""
        raise ValueError(
            f"{kind} has no entry for the region {name!r}{hint}. Give one for each of "
            f"{', '.join(map(repr, mesh.regions))}."
        )
    return [(f" in the region {name!r}", own, given[name]) for name, own in mesh.regions.items()]


def law_on(
    mesh: Mesh, fluid: Fluid | Mapping[str, Fluid], rule: Rule, kinematics: Kinematics
) -> Law:
    """The law at the points of a rule in every cell. One uniform fluid keeps plain numbers."""
    filled = by_region(mesh, "fluid", fluid)
    if len(filled) == 1 and not filled[0][0] and not is_graded(filled[0][2]):
        return law_of(filled[0][2])
    points, parts = mesh.maps(rule.points), []
    numbers = np.arange(len(points) * len(rule.weights)).reshape(len(points), -1)
    for where, cells, own in filled:
        try:
            parts.append((numbers[cells].ravel(), law_at(own, points[cells].reshape(-1, mesh.dim))))
        except ValueError as error:
            raise ValueError(f"the fluid{where or ' that is given'}: {error}") from error
    if all(own == filled[0][2] and not is_graded(own) for *_, own in filled):
        return parts[0][1]
    volumes = np.outer(mesh.volumes, rule.weights) * kinematics.weight(points)
    return Piecewise(parts, volumes.ravel())


def in_words(fluid: Fluid | Mapping[str, Fluid]) -> str:
    """The fluid, or that of each region."""
    if isinstance(fluid, Mapping):
        return "; ".join(f"{name}: {own}" for name, own in fluid.items())
    return str(fluid)


def density_on(mesh: Mesh, density: Any) -> Floats | None:
    """(cells,) the density of each cell, or None for a creeping flow."""
    values = np.zeros(len(mesh.cells))
    for where, cells, own in by_region(mesh, "density", density):
        if own is not None:
            values[cells] = checks.number(f"density{where}", own, zero=True)
    return values if values.any() else None


def body_force_at(mesh: Mesh, force: Any, cells: Ints, points: Floats, third: bool) -> Floats:
    """The body force at points (n, points, d) that lie in or beside the `cells` (n,)."""
    if not isinstance(force, Mapping):
        return sample_vector("body_force", force, points, third)
    values = np.zeros((*points.shape[:2], mesh.dim + third))
    for where, region, own in by_region(mesh, "body_force", force):
        if own is not None and (rows := np.isin(cells, region)).any():
            values[rows] = sample_vector(f"body_force{where}", own, points[rows], third)
    return values
