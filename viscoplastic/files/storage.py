"""Saved solutions: a NumPy `.npz` archive of plain arrays, without pickle.

docs/results.md states the schema. Every name in it is spelt out here, and nowhere else, so that
renaming a class or a field cannot change a file. A change to the schema needs a new version
number, and `load` must go on reading the old ones.
"""

import json
from collections.abc import Callable, Mapping
from functools import partial
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from afw.field import Field
from afw.lagrange import lagrange
from afw.quadrature import data_rule
from afw.spaces import Spaces
from assembly.kinematics import Kinematics
from assembly.recovery import Fields, Reactions, tractions_of
from meshing import Mesh
from meshing.curves.walls import Walls
from meshing.regions import named
from ssn.yielding import YieldCriterion
from viscoplastic.results.flow import Flow
from viscoplastic.results.record import Record
from vpcore.arrays import length
from vpcore.atomic import replacing
from vpcore.text import as_path, existing

FORMAT, VERSION = "viscoplastic solution", 3
Loaded = TypeVar("Loaded", bound=Flow)
Entries = dict[str, Any]  # the keys of a header, or the members of an archive

# Each name in the file -> the attribute that it is read from and into.
_KINEMATICS = {"radial_axis": "radial", "axis_tolerance": "gap", "duct": "duct"}
_KINEMATICS |= {"flows_in_plane": "plane", "flows_out_of_plane": "third"}
_RECORD = {name: name for name in ("fluid", "degree", "scheme", "gamma", "converged", "residuals")}
_RECORD |= {name: name for name in ("factorisations", "seconds", "pressure_gradient", "error")}
_RECORD |= {name: name for name in ("errors", "uncertainties", "history", "notes", "true_walls")}
_RECORD |= {name: name for name in ("reynolds", "density")}
_FIELDS = {name: name for name in ("velocity", "cell_velocity", "pressure", "stress")}
_FIELDS |= {name: name for name in ("strain_rate", "rotation", "transport")}
_REACTIONS = {"facet_flux": "flux", "facet_velocity": "velocity", "facet_traction": "traction"}
_REACTIONS |= {"wall_force": "push", "wall_area": "stretch", "wall_distance": "heights"}
_REACTIONS |= {"found_loads": "sizes"}
_WALLS = {"wall_sliding": "sliding", "facet_bodies": "owners", "body_motions": "motions"}
_BORDERS = {"border_shifts": "shifts", "border_patches": "patches"}
_BORDERS |= {"border_quadrics": "quadrics", "border_origin": "origin"}
_MEMBERS_BEFORE_3 = {  # a member's name in versions 1 and 2 -> its name now
    "active": "active_points",
    "yielded": "active_cells",
    "rates": "rate_limits",
    "reactions_flux": "facet_flux",
    "reactions_velocity": "facet_velocity",
    "reactions_traction": "facet_traction",
    "reactions_push": "wall_force",
    "reactions_stretch": "wall_area",
    "reactions_heights": "wall_distance",
    "reactions_sizes": "found_loads",
    "walls_shifts": "wall_shifts",
    "walls_patches": "wall_patches",
    "walls_quadrics": "wall_quadrics",
    "walls_origin": "wall_origin",
}


def save(solution: Flow, path: str | PathLike[str]) -> None:
    """Write the archive at exactly `path`."""
    write_archive(path, *entries_of(solution))


def write_archive(path: str | PathLike[str], header: Entries, members: Entries) -> None:
    """Write a header and some arrays at exactly `path`."""
    encoded = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(as_path(path)) as draft, draft.open("wb") as stream:
        np.savez(stream, header=encoded, **members)


def entries_of(flow: Flow) -> tuple[Entries, Entries]:
    """The header and the members that store a flow."""
    return _header(flow), _members(flow)


def from_entries(header: Entries, members: Entries, kind: type[Loaded]) -> Loaded:
    """The flow that they store, as an instance of `kind`. An old file knows of no inertia."""
    return _solution({"reynolds": None, "density": None} | header, members, kind)


def load(
    path: str | PathLike[str], kind: type[Flow], others: Mapping[str, Callable[..., Any]]
) -> Any:
    """Read an archive of any released version, as an instance of `kind`.

    `others` has a reader of the header and the members for each further format.
    """
    readers: dict[str, Callable[..., Any]] = {FORMAT: partial(from_entries, kind=kind), **others}
    file = existing(path)
    with file.open("rb") as stream:
        try:
            archive = np.load(stream, allow_pickle=False)
            header = json.loads(archive["header"].tobytes())
            if header["format"] not in readers or header["version"] < 1:
                raise KeyError("format")
            if header["version"] <= VERSION:
                return readers[header["format"]](header, dict(archive))
        except Exception as error:  # damage shows as any error of zipfile, zlib, JSON or NumPy
            raise ValueError(
                f"{file} is damaged, or is not a solution or a run that `save` wrote. Restore it "
                "from a copy, or solve again."
            ) from error
    raise ValueError(
        f"{file} has format version {header['version']}, from a newer release; this one reads "
        f"up to version {VERSION}. Upgrade viscoplastic."
    )


def _header(flow: Flow) -> Entries:
    return {
        "format": FORMAT,
        "version": VERSION,
        "boundaries": list(flow.mesh.boundaries),
        "regions": list(flow.mesh.regions),
        "zones_by_region": flow.zones.criterion.by_region,
        **{name: getattr(flow.kinematics, own) for name, own in _KINEMATICS.items()},
        **{name: getattr(flow.record, own) for name, own in _RECORD.items()},
        "moves": flow.zones.criterion.moves,
        "estimated_zones": flow.zones.criterion.estimated,
    }


def _members(flow: Flow) -> Entries:
    mesh, criterion = flow.mesh, flow.zones.criterion
    borders = {}
    if len(mesh.border_facets):
        borders = {name: getattr(mesh.borders, own) for name, own in _BORDERS.items()}
    return {
        "points": mesh.points,
        "cells": mesh.cells,
        **{f"boundary_{i}": rows for i, rows in enumerate(mesh.named_vertices().values())},
        "cell_regions": mesh.region_numbers,
        **borders,
        "wall_shifts": mesh.walls.shifts,
        "wall_patches": mesh.walls.patches,
        "wall_quadrics": mesh.walls.quadrics,
        "wall_origin": mesh.walls.origin,
        **{name: getattr(flow.fields, own).nodal for name, own in _FIELDS.items()},
        **{name: getattr(flow.reactions, own) for name, own in (_REACTIONS | _WALLS).items()},
        "active_points": criterion.active,
        "active_cells": criterion.active_cells,
        "yield_stress": criterion.yield_stress,
        "rate_limits": criterion.rates,
    }


def _solution(header: Entries, members: Entries, kind: type[Loaded]) -> Loaded:
    if header["version"] < 3:
        header, members = _upgraded(header, members)
    names = {name: members[f"boundary_{i}"] for i, name in enumerate(header["boundaries"])}
    regions = named(header["regions"], members["cell_regions"]) if "regions" in header else None
    mesh = Mesh(members["points"], members["cells"], names, regions)
    kinematics = Kinematics(mesh.dim, **{own: header[name] for name, own in _KINEMATICS.items()})
    spaces = Spaces(mesh.dim, header["degree"], header["scheme"])
    d, k, c = mesh.dim, spaces.degree, kinematics.components
    cells, facets = len(mesh.cells), len(mesh.topology.exterior)

    def member(name: str, dtype: type, *leading: int) -> Any:
        array = members[name]
        if array.shape[: len(leading)] != leading or array.dtype.kind != np.dtype(dtype).kind:
            raise ValueError(f"{name} does not fit the mesh")
        return array

    def field(name: str, degree: int, *shape: int) -> Field:
        return Field(mesh, degree, member(name, float, cells, lagrange(d, degree).size, *shape))

    if "wall_shifts" in members:  # without them, the mesh recovers its walls from its facets
        mesh.walls = Walls(
            shifts=member("wall_shifts", float, facets),
            patches=member("wall_patches", int, facets),
            quadrics=member("wall_quadrics", float),
            origin=member("wall_origin", float, d),
        )
    if len(mesh.border_facets):
        mesh.borders = Walls(
            shifts=member("border_shifts", float, len(mesh.border_facets)),
            patches=member("border_patches", int, len(mesh.border_facets)),
            quadrics=member("border_quadrics", float),
            origin=member("border_origin", float, d),
        )
    fields = Fields(
        velocity=field("velocity", k + 1, c),
        cell_velocity=field("cell_velocity", k, c),
        pressure=field("pressure", spaces.pressure_degree),
        stress=field("stress", k + 1, c, c),
        strain_rate=field("strain_rate", k + 1, c, c),
        rotation=field("rotation", k, c, c),
        transport=field("transport", k + 1, d),
    )
    if header["version"] == 1:
        header["moves"] = _complete_version_1(members, fields, spaces)
    on_walls = (facets, len(data_rule(d - 1).weights))
    if "facet_bodies" not in members:  # a file from before there were bodies and thresholds
        members["facet_bodies"], members["body_motions"] = np.full(facets, -1), np.empty((0, 0))
        members["wall_sliding"] = np.zeros(on_walls, bool)
    reactions = Reactions(
        **{own: member(name, float) for name, own in _REACTIONS.items()},
        sliding=member("wall_sliding", bool, *on_walls),
        owners=member("facet_bodies", int, facets),
        motions=member("body_motions", float, members["facet_bodies"].max() + 1),
    )
    if any(len(array) != facets for array in reactions[: len(_REACTIONS) - 1]):
        raise ValueError("the reactions do not fit the mesh")
    criterion = YieldCriterion(
        moves=header["moves"],
        estimated=header["estimated_zones"],
        yield_stress=member("yield_stress", float, cells),
        rates=member("rate_limits", float, cells, d + 1, 3),
        active=member("active_points", bool, cells, len(spaces.rule.weights)),
        active_cells=member("active_cells", bool, cells),
        by_region=header.get("zones_by_region", False),
    )
    record = Record(**{own: header[name] for name, own in _RECORD.items()})
    return kind(fields, reactions, criterion, kinematics, record)


def _upgraded(old: Entries, members: Entries) -> tuple[Entries, Entries]:
    """The header and the members of version 1 or 2, under their names in version 3.

    The defaults are for version 1, which knew only plane and solid flows, on one mesh.
    """
    kinematics, verdict = old.get("kinematics", {}), old.get("verdict", {})
    header = {
        "version": old["version"],
        "boundaries": old["boundaries"],
        "radial_axis": kinematics.get("radial"),
        "axis_tolerance": kinematics.get("gap", 0.0),
        "duct": kinematics.get("duct", False),
        "flows_in_plane": kinematics.get("plane", True),
        "flows_out_of_plane": kinematics.get("third", False),
        "pressure_gradient": None,
        "error": None,
        "errors": None,
        "uncertainties": {},
        "history": [],
        "notes": [],
        "true_walls": False,
        "reynolds": None,
        "density": None,
        "moves": verdict.get("moves"),
        "estimated_zones": verdict.get("estimated", False),
    }
    members = {_MEMBERS_BEFORE_3.get(name, name): array for name, array in members.items()}
    members["yield_stress"] = np.full(len(members["cells"]), float(verdict.get("stress", 0)))
    if old["version"] == 1:
        members["transport"] = members["velocity"]
    return header | old["record"], members


def _complete_version_1(members: Entries, fields: Fields, spaces: Spaces) -> bool:
    """Add the members that version 1 lacks, and return whether its fluid moves."""
    # It had flat walls only, so its fields tell all about the boundary.
    mesh, traction = fields.stress.mesh, tractions_of(fields.stress)
    exterior = mesh.topology.exterior
    mean = data_rule(mesh.dim - 1).weights @ fields.velocity.on_boundary(exterior)
    velocity = np.einsum("fij,fj->fi", mesh.frames[exterior], mean)
    # It kept the paper's set, but not τs / γ. The least strain rate within that set stands in.
    active = members["active_points"]
    rates = length(fields.strain_rate.at(spaces.rule.points).reshape(*active.shape, -1))
    least = rates[active].min(initial=2 * rates.max() + 1e-300)
    members.update(
        facet_flux=mesh.areas[exterior] * velocity[:, 0],
        facet_velocity=velocity,
        facet_traction=traction,
        wall_force=-traction,
        wall_area=np.ones(traction.shape[:2]),
        wall_distance=np.zeros(traction.shape[:2]),
        found_loads=np.empty(0),
        rate_limits=np.full((len(active), mesh.dim + 1, 3), least),
    )
    return bool(rates[active].any())
