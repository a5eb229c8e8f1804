"""Saved solutions: a NumPy `.npz` archive of plain arrays, without pickle.

Version 1 has these members.

    header            UTF-8 JSON as bytes: format, version, boundary names, and the `Record`
    points, cells     the mesh as it was given
    boundary_<i>      the vertices of the facets of the i-th name
    velocity, ...     the nodal values of each of the `Fields`
    active, yielded   what has yielded, at the quadrature points and at the centroids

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
from afw.spaces import Spaces
from assembly.route import Fields
from meshing import Mesh
from viscoplastic.results.flow import Flow, Record
from vpcore.atomic import replacing
from vpcore.text import as_path, existing

FORMAT, VERSION = "viscoplastic solution", 1
Loaded = TypeVar("Loaded", bound=Flow)


def save(solution: Flow, path: str | PathLike[str]) -> None:
    """Write the archive at exactly `path`."""
    mesh = solution.mesh
    header = {"format": FORMAT, "version": VERSION, "boundaries": list(mesh.boundaries)}
    text = json.dumps(header | {"record": asdict(solution._record)})
    arrays: dict[str, Any] = {
        "header": np.frombuffer(text.encode(), np.uint8),
        "points": mesh.points,
        "cells": mesh.cells,
        "active": solution._active,
        "yielded": solution.yielded,
    }
    arrays |= {f"boundary_{i}": mesh.facets[f] for i, f in enumerate(mesh.boundaries.values())}
    arrays |= {name: field.nodal for name, field in solution._fields._asdict().items()}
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

    def member(name: str, kind: type, *shape: int) -> Any:
        array = arrays[name]
        if array.shape != (len(mesh.cells), *shape) or array.dtype.kind != np.dtype(kind).kind:
            raise ValueError(f"{name} does not fit the mesh")
        return array

    def field(name: str, degree: int, *shape: int) -> Field:
        return Field(mesh, degree, member(name, float, lagrange(d, degree).size, *shape))

    fields = Fields(
        velocity=field("velocity", k + 1, d),
        cell_velocity=field("cell_velocity", k, d),
        pressure=field("pressure", spaces.pressure_degree),
        stress=field("stress", k + 1, d, d),
        strain_rate=field("strain_rate", k + 1, d, d),
        rotation=field("rotation", k, d, d),
    )
    active = member("active", bool, len(spaces.rule.weights))
    return kind(fields, active, member("yielded", bool), record)
