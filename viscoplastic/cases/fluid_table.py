"""The table `fluid` of a case file: a law with its parameters, a formula, or a measured curve.

Each region may have its own, and its own density and body force too.
"""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from meshing import Mesh
from viscoplastic.cases import units
from viscoplastic.cases.tomlfile import table_of, within
from viscoplastic.cases.values import beside, constant, formula, formulas, timed
from viscoplastic.fluids import LAWS, Fluid
from viscoplastic.rheometry.curves import choose_curve, read_flow_curves
from viscoplastic.rheometry.fitting import FITTED_LAWS, Fit, checked_curve, fit
from viscoplastic.rheometry.tabulated import Tabulated
from vpcore import checks

READING = list(inspect.signature(read_flow_curves).parameters)[1:]
WINDOW = ["min_rate", "max_rate"]
# The kind of each parameter that has a unit, but for the consistency
_KINDS = (
    dict.fromkeys(["yield_stress", "tau_s", "shear_stress"], units.STRESS)
    | dict.fromkeys(["viscosity", "infinite_shear_viscosity", "mu"], units.VISCOSITY)
    | dict.fromkeys(["shear_rate", *WINDOW], units.RATE)
    | {"relaxation_time": units.TIME}
)


class Custom(Fluid):
    """A flow curve that is a formula in `shear_rate`."""

    def __init__(self, shear_stress: str) -> None:
        with within("shear_stress"):
            self._curve = formula(str(shear_stress), ["shear_rate"], units.STRESS)

    def shear_stress(self, shear_rate: Any) -> Any:
        """The value of the formula."""
        return self._curve(shear_rate)

    def __repr__(self) -> str:
        return f"Custom({self._curve.text!r})"


_LAWS = FITTED_LAWS | {"tabulated": Tabulated, "custom": Custom}


def read_materials(top: dict[str, Any], mesh: Mesh, folder: Path) -> tuple[Any, Any, Any]:
    """The fluid, the density and the body force of a case, each as one value or a dict by region.

    People look for the density among the fluid's parameters, so it may stand there too.
    """
    axes, fluid = "xyz"[: mesh.dim], top["fluid"]
    stated: dict[str, Any] = {key: top[key] for key in ("density", "body_force") if key in top}
    if isinstance(fluid, dict):
        fluid = {k: dict(v) if isinstance(v, dict) else v for k, v in fluid.items()}
        found = {"density": fluid.pop("density")} if "density" in fluid else {}
        stated = _once(stated, found)
    if by_region := _is_by_region(fluid, mesh):
        tables = {name: own for name, own in fluid.items() if isinstance(own, dict)}
        for key in ("density", "body_force"):
            if each := {name: own.pop(key) for name, own in tables.items() if key in own}:
                stated = _once(stated, {key: each})
    readers: dict[str, Callable[[Any], Any]] = {
        "fluid": lambda own: read_fluid(own, folder, axes),
        "density": lambda own: formulas(own, "", units.DENSITY),
        "body_force": lambda own: timed(own, axes, units.FORCE_DENSITY),
    }

    def read(key: str, value: Any, each: bool) -> Any:
        with within(key):
            return _for_each_region(value, mesh, readers[key]) if each else readers[key](value)

    density, force = stated.get("density"), stated.get("body_force")
    return (
        read("fluid", fluid, by_region),
        read("density", density, isinstance(density, dict)),
        read("body_force", force, isinstance(force, dict)),
    )


def _for_each_region(
    table: dict[str, Any], mesh: Mesh, reader: Callable[[Any], Any]
) -> dict[str, Any]:
    values = {}
    for name, own in table.items():
        checks.choice("region", name, mesh.regions)
        with within(name):
            values[name] = reader(own)
    return values


def _once(stated: dict[str, Any], more: dict[str, Any]) -> dict[str, Any]:
    for key in stated.keys() & more.keys():
        raise ValueError(f"{key} is given twice, for the whole case and with a fluid: remove one")
    return stated | more


def _is_by_region(fluid: Any, mesh: Mesh) -> bool:
    if not isinstance(fluid, dict):
        return False
    tables = [name for name, own in fluid.items() if isinstance(own, dict)]
    if not {"law", "file"} & (fluid.keys() - tables):
        return bool(tables or fluid.keys() & mesh.regions.keys())
    for name in (name for name in tables if name in mesh.regions):
        raise ValueError(
            f"fluid: it has a law of its own beside that of the region {name!r}. Give each region "
            f"its table, as in [fluid.{name}]. The regions are {', '.join(mesh.regions)}."
        )
    return False


def read_fluid(value: Any, folder: Path = Path(), axes: str = "") -> Fluid:
    """The fluid that a table states. A string names the file of a flow curve.

    The parameters of a law may be formulas in the `axes`.
    """
    table = {"file": value} if isinstance(value, str) else table_of(value)
    if "file" in table:
        return _measured(table, folder)
    if "law" not in table:
        every = {name for law in _LAWS.values() for name in inspect.signature(law).parameters}
        table_of(table, ["law", "file", *sorted(every), "mu", "p", "tau_s"], ["law"])
    law = checks.spelt("law", table.pop("law"), _LAWS)
    make = _LAWS[law]
    if table.keys() & {"mu", "p", "tau_s"}:
        make = getattr(make, "from_tensor_form", make)
    parameters = inspect.signature(make).parameters
    table_of(table, parameters, [n for n, p in parameters.items() if p.default is p.empty])
    if make is Custom:
        return Custom(**table)
    if law not in ("power-law", "herschel-bulkley"):
        return make(**_numbers(table, axes))
    key = "mu" if "mu" in table else "consistency"
    stated = table.pop(key)
    numbers = _numbers(table, axes)
    if key == "mu":
        kind = units.consistency(checks.number("p", numbers["p"]) - 1)
    elif callable(numbers["flow_index"]):
        kind = units.Kind("a bare number, as the flow index varies", "")
    else:
        kind = units.consistency(checks.number("flow_index", numbers["flow_index"]))
    return make(**numbers, **{key: _parameter(key, stated, kind, axes)})


def _numbers(table: dict[str, Any], axes: str = "") -> dict[str, Any]:
    return {key: _parameter(key, table[key], _KINDS.get(key, units.NUMBER), axes) for key in table}


def _parameter(key: str, value: Any, kind: units.Kind, axes: str) -> Any:
    """A number, unless its formula names a coordinate."""
    varies = isinstance(value, str) and re.search(r"\b[xyz]\b", value)
    with within(key):
        return formulas(value, axes if varies else "", kind)


def _measured(table: dict[str, Any], folder: Path) -> Fluid:
    """A curve from a file, which is used as it is unless a law is named to be fitted to it."""
    law = checks.spelt("law", table.pop("law", "tabulated"), [*FITTED_LAWS, "tabulated"])
    yield_stress = table.pop("yield_stress", None) if law == "tabulated" else None
    table_of(table, ["file", "sample", *WINDOW, *READING])
    options = {key: _reading(key, table[key]) for key in READING if key in table}
    curves = read_flow_curves(beside(folder, table["file"]), **options)
    curve = choose_curve(curves, table.get("sample"))
    window = _numbers({key: table[key] for key in WINDOW if key in table})
    if law != "tabulated":
        return fit(curve.shear_rate, curve.shear_stress, law, **window).fluid
    points = checked_curve(curve.shear_rate, curve.shear_stress, 2, **window)
    return Tabulated(*points, constant("yield_stress", yield_stress, units.STRESS))


def _reading(key: str, value: Any) -> Any:
    """An option of the reader. The size of a column's unit may itself carry one, as in "0.5 Pa"."""
    kind = {"rate_unit": units.RATE, "stress_unit": units.STRESS}.get(key)
    if kind and isinstance(value, str) and not value.startswith("1/") and units.has_unit(value):
        return constant(key, value, kind)
    return value


def fluid_table(name: str, fitted: Fit) -> str:
    """A fit to the curve `name` as a table for a case file, with its errors in comments."""
    fluid = fitted.fluid
    law = next(key for key, kind in LAWS.items() if kind is type(fluid))
    misfit = f"{len(fitted.shear_rate)} points, missed by {fitted.misfit:.2%}"
    lines = [f"# {name!r}: {misfit}. SI units.", *(f"# Warning: {w}" for w in fitted.warnings)]
    lines += ["[fluid]", f'law = "{law}"']
    for key, error in fitted.errors.items():
        lines.append(f"{key} = {getattr(fluid, key):.7g}  # standard error {error:.2g}")
    return "\n".join(lines)
