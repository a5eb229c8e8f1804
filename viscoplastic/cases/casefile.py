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
from viscoplastic.cases.builtin import Case
from viscoplastic.cases.fluid_table import read_fluid
from viscoplastic.cases.mesh_table import read_mesh_table
from viscoplastic.cases.time_table import read_time
from viscoplastic.cases.tomlfile import read_toml, table_of, within
from viscoplastic.cases.values import beside, constant, constant_or_timed, timed, whole
from viscoplastic.conditions import (
    Condition,
    Inflow,
    NoSlip,
    Periodic,
    Pressure,
    Slip,
    Traction,
    Velocity,
)
from viscoplastic.geometries import Axisymmetric, Duct, Geometry
from viscoplastic.problem import Problem
from viscoplastic.solver import solve
from viscoplastic.surfaces.condition import FreeSurface
from viscoplastic.transient.run import load
from vpcore import checks
from vpcore.text import existing

VERSION = 3
_TABLES = ("mesh", "fluid", "boundary", "solver", "geometry", "critical_load", "time")
_CONDITIONS: dict[str, Any] = {
    "no_slip": NoSlip,
    "velocity": Velocity,
    "traction": Traction,
    "pressure": Pressure,
    "slip": Slip,
    "free": Traction,
    "inflow": Inflow,
    "periodic": Periodic,
    "free_surface": FreeSurface,
}
_KINDS = {
    "velocity": units.SPEED,
    "traction": units.STRESS,
    "pressure": units.STRESS,
    "slip": units.FRICTION,
    "pressure_gradient": units.GRADIENT,
    "flow_rate": units.FLOW_RATE,
}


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
            if (name, key) == ("fluid", "density"):
                top = _with_density_on_top(top)
            elif name != "boundary" or key not in top:  # a boundary may have any name
                raise ValueError(f"{key} stands under [{name}]: move it above the first table")
    table_of(top, needed=["mesh", "fluid"])
    with within("fluid"):
        fluid = read_fluid(top["fluid"], folder)
    with within("solver"):
        options = _options(top.get("solver", {}), solve, folder)
    with within("critical_load"):
        limit = _options(top.get("critical_load", {}), critical_load, folder)
    with within("geometry"):
        geometry = _geometry(top.get("geometry", "plane"))
    with within("mesh"):
        mesh = read_mesh_table(top["mesh"], folder)
    axes = "xyz"[: mesh.dim]
    is_plane = mesh.dim == 2 and geometry is None
    flow_rate = units.PLANE_FLOW_RATE if is_plane else units.FLOW_RATE
    boundary = {}
    with within("boundary"):
        for name, value in table_of(top.get("boundary", {})).items():
            checks.choice("boundary", name, mesh.boundaries)
            with within(name):
                boundary[name] = _condition(value, axes, flow_rate)
    with within("body_force"):
        force = timed(top.get("body_force"), axes, units.FORCE_DENSITY)
    density = constant("density", top.get("density"), units.DENSITY)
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


def _with_density_on_top(top: dict[str, Any]) -> dict[str, Any]:
    """The density is an argument of `Problem`, but people look for it among the fluid's."""
    if "density" in top:
        raise ValueError("density is given twice, above the tables and under [fluid]: remove one")
    fluid = dict(top["fluid"])
    return top | {"density": fluid.pop("density"), "fluid": fluid}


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


def _condition(value: Any, axes: str, flow_rate: units.Kind) -> Condition:
    table: dict[str, Any] = {value: True} if isinstance(value, str) else table_of(value)
    if "friction" in table and table.get("slip", True) is True:
        table["slip"] = table.pop("friction")
    if "ground" in table and table.get("free_surface", True) is True:
        table["free_surface"] = {"ground": table.pop("ground")}
    drop = table.pop("pressure_drop", None) if "periodic" in table else None
    names = [checks.spelt("condition", key, _CONDITIONS) for key in table]
    if len(names) != 1:
        raise ValueError(f"give exactly one of {', '.join(_CONDITIONS)}")
    [name], [data] = names, table.values()
    if name == "periodic" and not isinstance(data, bool):
        stated = data if isinstance(data, dict) else {"source": data}
        table_of(stated, ["source", "pressure_drop"], needed=["source"])
        drop = stated.get("pressure_drop", 0) if drop is None else drop
        drop = constant_or_timed("pressure_drop", drop, units.STRESS)
        return Periodic(str(stated["source"]), drop)
    if name == "free_surface":
        stated = table_of({} if data is True else data, ["ground", "surface_tension"])
        FreeSurface(surface_tension=stated.get("surface_tension", 0))  # it has the words for that
        ground = stated.get("ground", {})
        with within("ground"):
            return FreeSurface(
                {k: constant(k, v, units.LENGTH) for k, v in table_of(ground).items()}
            )
    if name == "slip" and isinstance(data, dict):
        data = table_of(data, ["friction"]).get("friction", True)
    if name in ("no_slip", "slip", "free") and (data is True or data == {}):
        return Traction((0,) * len(axes)) if name == "free" else _CONDITIONS[name]()
    if name in ("no_slip", "free") or isinstance(data, bool):
        raise ValueError(
            'write "no_slip", "slip", "free", or a value as in { velocity = [1, 0] } or '
            "{ pressure = 0 }"
        )
    if name == "inflow":
        return Inflow(constant_or_timed(name, data, flow_rate))
    with within(name):
        values = timed(data, axes, _KINDS[name])
    return _CONDITIONS[name](values)
