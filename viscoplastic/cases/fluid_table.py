"""The table `fluid` of a case file: a law with its parameters, a formula, or a measured curve."""

import inspect
from pathlib import Path
from typing import Any

from viscoplastic.cases.expressions import Expression
from viscoplastic.cases.tomlfile import table_of
from viscoplastic.cases.values import beside, constant
from viscoplastic.fluids import LAWS, Fluid
from viscoplastic.rheometry.curves import choose_curve, read_flow_curves
from viscoplastic.rheometry.fitting import FITTED_LAWS, Fit, fit
from viscoplastic.rheometry.tabulated import Tabulated
from vpcore import checks

READING = list(inspect.signature(read_flow_curves).parameters)[1:]


class Custom(Fluid):
    """A flow curve that is a formula in `shear_rate`."""

    def __init__(self, shear_stress: str) -> None:
        self._curve = Expression(str(shear_stress), ["shear_rate"])

    def shear_stress(self, shear_rate: Any) -> Any:
        """The value of the formula."""
        return self._curve(shear_rate)

    def __repr__(self) -> str:
        return f"Custom({self._curve.text!r})"


_LAWS = FITTED_LAWS | {"tabulated": Tabulated, "custom": Custom}


def read_fluid(value: Any, folder: Path = Path()) -> Fluid:
    """The fluid that a table states. A string names the file of a flow curve."""
    table = {"file": value} if isinstance(value, str) else table_of(value)
    if "file" in table:
        return _measured(table, folder)
    if "law" not in table:
        every = {name for law in _LAWS.values() for name in inspect.signature(law).parameters}
        table_of(table, ["law", "file", *sorted(every), "mu", "p", "tau_s"], ["law"])
    make = _LAWS[checks.spelt("law", table.pop("law"), _LAWS)]
    if table.keys() & {"mu", "p", "tau_s"}:
        make = getattr(make, "from_tensor_form", make)
    parameters = inspect.signature(make).parameters
    table_of(table, parameters, [n for n, p in parameters.items() if p.default is p.empty])
    if make is Custom:
        return Custom(**table)
    return make(**{key: constant(key, value) for key, value in table.items()})


def _measured(table: dict[str, Any], folder: Path) -> Fluid:
    """A curve from a file, which is used as it is unless a law is named to be fitted to it."""
    law = checks.spelt("law", table.pop("law", "tabulated"), [*FITTED_LAWS, "tabulated"])
    yield_stress = table.pop("yield_stress", None) if law == "tabulated" else None
    table_of(table, ["file", "sample", *READING])
    options = {key: table[key] for key in READING if key in table}
    curves = read_flow_curves(beside(folder, table["file"]), **options)
    curve = choose_curve(curves, table.get("sample"))
    if law != "tabulated":
        return fit(curve.shear_rate, curve.shear_stress, law).fluid
    return Tabulated(curve.shear_rate, curve.shear_stress, constant("yield_stress", yield_stress))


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
