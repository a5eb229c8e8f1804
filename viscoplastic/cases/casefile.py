"""Case files: the arguments of `Problem`, `solve` and `simulate`, under their names, in TOML.

Each version only adds to the one before, so one reader serves all.
"""

import inspect
import math
from pathlib import Path
from typing import Any

from ssn.starts import STARTS
from viscoplastic.adaptive.critical import critical_load
from viscoplastic.cases import units
from viscoplastic.cases.boundary_table import read_boundary
from viscoplastic.cases.builtin import Case
from viscoplastic.cases.fluid_table import read_materials
from viscoplastic.cases.mesh_table import read_mesh_table
from viscoplastic.cases.time_table import read_time
from viscoplastic.cases.tomlfile import read_toml, table_of, within
from viscoplastic.cases.values import beside, constant, constant_or_timed, whole
from viscoplastic.geometries import Axisymmetric, Duct, Geometry
from viscoplastic.problem import Problem
from viscoplastic.solver import solve
from viscoplastic.transient.run import load
from vpcore import checks
from vpcore.text import existing

VERSION = 3
_TABLES = ("mesh", "fluid", "boundary", "solver", "geometry", "critical_load", "time")
_KINDS = {"pressure_gradient": units.GRADIENT, "flow_rate": units.FLOW_RATE}


def read_case(path: str | Path) -> Case:
    """The problem and the solver's options that a file states."""
    file = existing(path)
    with within(str(file)):
        return case_of(read_toml(file), file.parent)


def case_of(top: dict[str, Any], folder: Path) -> Case:
    """The case that a file's top table states. The files that it names are in `folder`."""
    if checks.count("version", whole(top.get("version", VERSION))) > VERSION:
        raise ValueError("its version is from a newer release: upgrade viscoplastic")
    table_of(top, [*_TABLES, "body_force", "density", "version"])
    for name in (name for name in _TABLES if isinstance(top.get(name), dict)):
        for key in {"mesh", "body_force", "density", "geometry", "fluid"} & top[name].keys():
            is_a_name = name == "boundary" or (name == "fluid" and isinstance(top[name][key], dict))
            if (name, key) != ("fluid", "density") and not (is_a_name and key in top):
                raise ValueError(f"{key} stands under [{name}]: move it above the first table")
    table_of(top, needed=["mesh", "fluid"])
    with within("solver"):
        options = _options(top.get("solver", {}), solve, folder)
    with within("critical_load"):
        limit = _options(top.get("critical_load", {}), critical_load, folder)
    with within("geometry"):
        geometry = _geometry(top.get("geometry", "plane"))
    with within("mesh"):
        mesh = read_mesh_table(top["mesh"], folder)
    fluid, density, force = read_materials(top, mesh, folder)
    with within("boundary"):
        boundary = read_boundary(top.get("boundary", {}), mesh, geometry)
    problem = Problem(mesh, fluid, boundary, force, geometry, density)
    if "time" not in top:
        for place in problem.functions_of_time:
            what = "a formula" if place is None else f"the condition on {place!r}"
            raise ValueError(
                f"{what} depends on the time t. To simulate the flow, add a table [time] with the "
                "time at which to end, as in until = 10."
            )
        return Case(problem, options, limit)
    with within("time"):
        return Case(problem, options, limit, read_time(top["time"], options, folder))


def _options(value: Any, function: Any, folder: Path) -> dict[str, Any]:
    """The keyword arguments for `function`, from numbers and words that may be in quotes."""
    known = inspect.signature(function).parameters
    options = table_of(value, [name for name in known if name not in ("problem", "comm")])
    for key, entry in options.items():
        word = entry.strip().lower() if isinstance(entry, str) else None
        if key in ("degree", "max_cells", "max_iterations"):
            options[key] = whole(entry)
        elif key == "gamma" and word in ("inf", "infinity", "auto"):
            options[key] = None if word == "auto" else math.inf
        elif key in ("gamma", "tol", "accuracy"):
            options[key] = constant(key, entry, units.VISCOSITY if key == "gamma" else units.NUMBER)
        elif word is not None and key != "vary":
            options[key] = {"true": True, "false": False}.get(word, word)
            names_file = "." in word or (folder / entry).is_file()
            if key == "initial" and word not in STARTS and names_file:
                options[key] = load(beside(folder, entry))
    return options


def _geometry(value: Any) -> Geometry | None:
    """A geometry is stated by its name, by its arguments, or by both."""
    table = {"type": value} if isinstance(value, str) else table_of(value)
    arguments = {"axisymmetric": ["axis"], "duct": ["pressure_gradient", "flow_rate"], "plane": []}
    table_of(table, ["type", *arguments, *(key for keys in arguments.values() for key in keys)])
    for name in arguments.keys() & table.keys():
        inner = table.pop(name)
        table["type"] = name
        if inner is not True:
            table |= inner if isinstance(inner, dict) else {"axis": inner}
    implied = "axisymmetric" if "axis" in table else "duct" if table else "plane"
    kind = checks.spelt("geometry", table.pop("type", implied), arguments)
    table_of(table, arguments[kind])
    if kind == "duct":
        return Duct(**{key: constant_or_timed(key, table[key], _KINDS[key]) for key in table})
    return Axisymmetric(str(table.get("axis", "x")).lower()) if kind != "plane" else None
