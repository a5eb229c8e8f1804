"""Case files: the arguments of `Problem` and `solve`, under their Python names, in TOML."""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from meshing import Mesh, box, read_mesh, rectangle
from meshing.mesh import check_size
from ssn.driver import STARTS
from viscoplastic.cases.builtin import Case
from viscoplastic.cases.expressions import Expression
from viscoplastic.cases.tomlfile import read_toml, table_of, within
from viscoplastic.conditions import Condition, NoSlip, Pressure, Slip, Traction, Velocity
from viscoplastic.fluids import Bingham, Carreau, Casson, Fluid, HerschelBulkley, Newtonian
from viscoplastic.problem import Problem
from viscoplastic.solution import load
from viscoplastic.solver import solve
from vpcore import checks
from vpcore.text import existing

VERSION = 1


class Custom(Fluid):
    """A flow curve that is a formula in `shear_rate`."""

    def __init__(self, shear_stress: str) -> None:
        self._curve = Expression(str(shear_stress), ["shear_rate"])

    def shear_stress(self, shear_rate: Any) -> Any:
        """τ(γ̇)."""
        return self._curve(shear_rate)

    def __repr__(self) -> str:
        return f"Custom({self._curve.text!r})"


_LAWS: dict[str, Any] = {
    "newtonian": Newtonian,
    "bingham": Bingham,
    "herschel-bulkley": HerschelBulkley,
    "casson": Casson,
    "carreau": Carreau,
    "custom": Custom,
}
_CONDITIONS: dict[str, Any] = {
    "no_slip": NoSlip,
    "velocity": Velocity,
    "traction": Traction,
    "pressure": Pressure,
    "slip": Slip,
}
_GENERATORS: dict[str, Callable[..., Mesh]] = {"rectangle": rectangle, "box": box}


def read_case(path: str | Path) -> Case:
    """The problem and the solver's options that a file states."""
    file = existing(path)
    with within(str(file)):
        top = read_toml(file)
        if checks.count("version", top.pop("version", VERSION)) > VERSION:
            raise ValueError("its version is from a newer release: upgrade viscoplastic")
        table_of(top, ["mesh", "fluid", "boundary", "body_force", "solver"])
        for name in ("fluid", "boundary", "solver"):
            inner = top.get(name, {})
            if isinstance(inner, dict) and (late := {"mesh", "body_force"} & inner.keys()):
                raise ValueError(
                    f"{late.pop()} stands under [{name}]: move it above the first table"
                )
        table_of(top, needed=["mesh", "fluid"])
        with within("fluid"):
            fluid = read_fluid(top["fluid"])
        with within("solver"):
            options = _options(top.get("solver", {}), file.parent)
        with within("mesh"):
            mesh = _mesh(top["mesh"], file.parent)
        axes, boundary = "xyz"[: mesh.dim], {}
        with within("boundary"):
            for name, value in table_of(top.get("boundary", {})).items():
                mesh.boundary_facets(name)
                with within(name):
                    boundary[name] = _condition(value, axes)
        with within("body_force"):
            force = _data(top.get("body_force"), axes)
        return Case(Problem(mesh, fluid, boundary, force), options)


def read_fluid(value: Any) -> Fluid:
    """The fluid that a table of `law` and its parameters states."""
    table = table_of(value)
    if "law" not in table:
        every = {name for law in _LAWS.values() for name in inspect.signature(law).parameters}
        table_of(table, ["law", *sorted(every), "mu", "p", "tau_s"], ["law"])
    make = _named("law", table.pop("law"), _LAWS)
    if table.keys() & {"mu", "p", "tau_s"}:
        make = getattr(make, "from_tensor_form", make)
    parameters = inspect.signature(make).parameters
    table_of(table, parameters, [n for n, p in parameters.items() if p.default is p.empty])
    if make is Custom:
        return Custom(**table)
    return make(**{key: _constant(key, value) for key, value in table.items()})


def _options(value: Any, folder: Path) -> dict[str, Any]:
    options = table_of(value, list(inspect.signature(solve).parameters)[1:])
    for key in ("scheme", "linear_solver", "gamma"):
        if isinstance(options.get(key), str):
            options[key] = options[key].strip().lower()
    words = {"inf": math.inf, "infinity": math.inf, "auto": None}
    if isinstance(options.get("gamma"), str) and options["gamma"] in words:
        options["gamma"] = words[options["gamma"]]
    options |= {key: _constant(key, options[key]) for key in ("gamma", "tol") if key in options}
    if isinstance(start := options.get("initial"), str):
        is_file = start.lower() not in STARTS and ("." in start or (folder / start).is_file())
        options["initial"] = load(_beside(folder, start)) if is_file else start.lower()
    return options


def _mesh(value: Any, folder: Path) -> Mesh:
    if not isinstance(value, str | dict):
        raise ValueError('give a file as in "pipe.msh", or a table as in { rectangle = [64, 16] }')
    sources, shape = ["file", "rectangle", "box", "points"], ["size", "origin", "grading"]
    table = {"file": value} if isinstance(value, str) else dict(value)
    table_of(table, [*sources, *shape, "cells", "refined", "boundaries"])
    times = checks.count("refined", table.pop("refined", 0), least=0)
    tests = table_of(table.pop("boundaries", {}))
    given = [source for source in sources if source in table]
    if len(given) != 1:
        raise ValueError(f"give exactly one of {', '.join(sources)}")
    if given == ["file"]:
        mesh = read_mesh(_beside(folder, table_of(table, given)["file"]))
    elif given == ["points"]:
        mesh = Mesh(**table_of(table, ["points", "cells"], ["cells"]))
    else:
        counts, dim = table.pop(given[0]), 2 + (given == ["box"])
        if not isinstance(counts, list) or len(counts) != dim:
            raise ValueError(
                f"{given[0]} must list {dim} numbers of cells, got {checks.brief(counts)}"
            )
        table = table_of(table, shape)
        layout = {key: _data(table[key], "s" if key == "grading" else "") for key in table}
        mesh = _GENERATORS[given[0]](*counts, **layout)
    check_size(len(mesh.cells) * 2 ** (mesh.dim * min(times, 64)))
    for name, test in tests.items():
        with within(name):
            mesh = mesh.with_boundary(name, Expression(str(test), "xyz"[: mesh.dim], logic=True))
    for _ in range(times):
        mesh = mesh.refined()
    return mesh


def _condition(value: Any, axes: str) -> Condition:
    table = {value: True} if isinstance(value, str) else table_of(value)
    if "friction" in table and table.get("slip", True) is True:
        table["slip"] = table.pop("friction")
    kinds = [_named("condition", key, _CONDITIONS) for key in table]
    if len(kinds) != 1:
        raise ValueError(f"give exactly one of {', '.join(_CONDITIONS)}")
    [kind], [data] = kinds, table.values()
    if kind is Slip and isinstance(data, dict):
        data = table_of(data, ["friction"]).get("friction", True)
    if kind in (NoSlip, Slip) and (data is True or data == {}):
        return kind()
    if kind is NoSlip or isinstance(data, bool):
        raise ValueError(
            'write "no_slip", "slip", or a value as in { velocity = [1, 0] } or { pressure = 0 }'
        )
    return kind(_data(data, axes))


def _named(kind: str, name: Any, known: Mapping[str, Any]) -> Any:
    """The entry for a name, whatever its letter case and its dashes."""

    def letters(text: str) -> str:
        return re.sub(r"[\W_]", "", text.casefold())

    for key, entry in known.items():
        if isinstance(name, str) and letters(name) == letters(key):
            return entry
    raise checks.unknown(kind, name, known)


def _data(value: Any, variables: str) -> Any:
    """Formulas become functions of the variables, or numbers if they have none."""
    if isinstance(value, list):
        return [_data(part, variables) for part in value]
    if isinstance(value, bool):
        raise ValueError("expected a number or a formula, got true or false")
    if not isinstance(value, str):
        return value
    formula = Expression(value, variables)
    return formula if variables else float(formula())


def _constant(key: str, value: Any) -> Any:
    with within(key):
        return _data(value, "")


def _beside(folder: Path, name: Any) -> Path:
    if not isinstance(name, str):
        raise ValueError(f"expected the name of a file, got {checks.brief(name)}")
    return folder / Path(name.replace("\\", "/")).expanduser()
