"""Saved solutions: a NumPy `.npz` archive of plain arrays, without pickle.

Version 1 has these members.

    header            UTF-8 JSON as bytes: format, version, boundary names, and the `Record`
    points, cells     the mesh as it was given
    boundary_<i>      the vertices of the facets of the i-th name
    velocity, ...     the nodal values of each of the `Fields` but `transport`
    active, yielded   the paper's yielded set, at the quadrature points and at the centroids

Version 2 adds these, and puts the `Kinematics` and the rest of the `Verdict` into the header.

    transport         the last of the `Fields`
    rates             the strain rates that tell yielded fluid from rigid
    reactions_<name>  each of the `Reactions`
    walls_<name>      the arrays of the mesh's `Walls`, if they were known

A change here needs a new version number, and `load` must go on reading the old ones.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict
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
from ssn.verdict import Verdict
from viscoplastic.results.flow import Flow
from viscoplastic.results.record import Record
from vpcore.arrays import Bools, length
from vpcore.atomic import replacing
from vpcore.text import as_path, existing

FORMAT, VERSION = "viscoplastic solution", 2
Loaded = TypeVar("Loaded", bound=Flow)


def save(solution: Flow, path: str | PathLike[str]) -> None:
    """Write the archive at exactly `path`."""
    mesh, verdict = solution.mesh, solution.zones.verdict
    header = {
        "format": FORMAT,
        "version": VERSION,
        "boundaries": list(mesh.boundaries),
        "record": asdict(solution.record),
        "kinematics": asdict(solution.kinematics),
        "verdict": {
            "moves": verdict.moves,
            "stress": verdict.stress,
            "estimated": verdict.estimated,
        },
    }
    arrays: dict[str, Any] = {
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "points": mesh.points,
        "cells": mesh.cells,
        "active": verdict.active,
        "yielded": verdict.active_cells,
        "rates": verdict.rates,
    }
    arrays |= {f"boundary_{i}": rows for i, rows in enumerate(mesh.named_vertices().values())}
    arrays |= {name: field.nodal for name, field in solution.fields._asdict().items()}
    arrays |= {f"reactions_{name}": array for name, array in solution.reactions._asdict().items()}
    if "walls" in vars(mesh):
        arrays |= {f"walls_{name}": array for name, array in vars(mesh.walls).items()}
    with replacing(as_path(path)) as draft, draft.open("wb") as stream:
        np.savez(stream, **arrays)


def load(path: str | PathLike[str], kind: type[Loaded]) -> Loaded:
    """Read an archive of any released version, as an instance of `kind`."""
    file = existing(path)
    with file.open("rb") as stream:
        try:
            arrays = np.load(stream, allow_pickle=False)
            header = json.loads(arrays["header"].tobytes())
            if header["format"] != FORMAT or header["version"] < 1:
                raise KeyError("format")
            if header["version"] <= VERSION:
                return _solution(header, arrays, kind)
        except Exception as error:  # damage shows as any error of zipfile, zlib, JSON or NumPy
            raise ValueError(
                f"{file} is damaged, or is not a solution that `save` wrote. Restore it from a "
                "copy, or solve again."
            ) from error
    raise ValueError(
        f"{file} has format version {header['version']}, from a newer release; this one reads "
        f"up to version {VERSION}. Upgrade viscoplastic."
    )


def _solution(header: dict[str, Any], arrays: Mapping[str, Any], kind: type[Loaded]) -> Loaded:
    names = {name: arrays[f"boundary_{i}"] for i, name in enumerate(header["boundaries"])}
    mesh, record = Mesh(arrays["points"], arrays["cells"], names), Record(**header["record"])
    spaces, d, k = Spaces(mesh.dim, record.degree, record.scheme), mesh.dim, record.degree
    old = header["version"] == 1
    kinematics = Kinematics(d) if old else Kinematics(**header["kinematics"])
    c, cells = kinematics.components, len(mesh.cells)

    def member(name: str, kind: type, *shape: int) -> Any:
        array = arrays[name]
        if array.shape[: len(shape)] != shape or array.dtype.kind != np.dtype(kind).kind:
            raise ValueError(f"{name} does not fit the mesh")
        return array

    def field(name: str, degree: int, *shape: int) -> Field:
        return Field(mesh, degree, member(name, float, cells, lagrange(d, degree).size, *shape))

    fields = Fields(
        velocity=field("velocity", k + 1, c),
        cell_velocity=field("cell_velocity", k, c),
        pressure=field("pressure", spaces.pressure_degree),
        stress=field("stress", k + 1, c, c),
        strain_rate=field("strain_rate", k + 1, c, c),
        rotation=field("rotation", k, c, c),
        transport=field("velocity" if old else "transport", k + 1, d),
    )
    active = (
        member("active", bool, cells, len(spaces.rule.weights)),
        member("yielded", bool, cells),
    )
    if old:
        return kind(
            fields,
            _old_reactions(fields),
            _old_verdict(fields, spaces, *active),
            kinematics,
            record,
        )
    facets = len(mesh.topology.exterior)
    if "walls_shifts" in arrays:
        shifts, patches = (
            member("walls_shifts", float, facets),
            member("walls_patches", int, facets),
        )
        mesh.walls = Walls(shifts, patches, arrays["walls_quadrics"], arrays["walls_origin"])
    by_facet = (member(f"reactions_{name}", float, facets) for name in Reactions._fields[:-1])
    reactions = Reactions._make([*by_facet, arrays["reactions_sizes"]])
    rates = member("rates", float, cells, d + 1, 3)
    verdict = Verdict(rates=rates, active=active[0], active_cells=active[1], **header["verdict"])
    return kind(fields, reactions, verdict, kinematics, record)


def _old_reactions(fields: Fields) -> Reactions:
    """Version 1 had flat walls only, so its fields tell all about the boundary."""
    mesh, traction = fields.stress.mesh, tractions_of(fields.stress)
    exterior = mesh.topology.exterior
    mean = data_rule(mesh.dim - 1).weights @ fields.velocity.on_boundary(exterior)
    velocity, flat = np.einsum("fij,fj->fi", mesh.frames[exterior], mean), 0 * traction[..., 0]
    flux = mesh.areas[exterior] * velocity[:, 0]
    return Reactions(flux, velocity, traction, -traction, flat + 1, flat, np.empty(0))


def _old_verdict(fields: Fields, spaces: Spaces, active: Bools, cells: Bools) -> Verdict:
    """Version 1 kept the paper's set, but not τs. The strain rates in and out of it tell τs."""
    rates = length(fields.strain_rate.at(spaces.rule.points).reshape(*active.shape, -1))
    least = rates[active].min(initial=2 * rates.max() + 1e-300)
    moves = bool((rates * active).any())
    return Verdict(
        moves, 0.0, np.full((len(cells), spaces.dim + 1, 3), least), active, cells, False
    )
