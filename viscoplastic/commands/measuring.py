"""The command `fit`."""

import argparse
import re
from pathlib import Path
from typing import Any

from viscoplastic.commands.solving import given
from viscoplastic.rheometry.curves import choose_curve, read_flow_curves
from viscoplastic.rheometry.fitting import PARAMETERS, Fit, checked_curve, quiet_fit
from vpcore import checks
from vpcore.atomic import replacing


def fit(arguments: argparse.Namespace) -> int:
    """Fit a law to a measured flow curve, and print it as a table for a case file."""
    from viscoplastic.cases.fluid_table import READING, fluid_table

    law = checks.spelt("law", arguments.law, PARAMETERS)
    reading = {key: _number(value) for key, value in given(arguments, *READING).items()}
    curves = read_flow_curves(arguments.file, **reading)
    chosen = curves if arguments.sample is None else [choose_curve(curves, arguments.sample)]
    fits: dict[str, Fit] = {}
    tables = []
    if len(chosen) > 1:
        tables.append(
            f"# The file has {len(chosen)} curves. Only the first table is not a comment: "
            "choose another with --sample."
        )
    for curve in chosen:
        try:
            points = checked_curve(curve.shear_rate, curve.shear_stress, len(PARAMETERS[law]))
        except ValueError as error:
            tables.append(f"# {curve.name!r} cannot be fitted: {error}")
            continue
        fits[curve.name] = quiet_fit(*points, law)
        table = fluid_table(curve.name, fits[curve.name])
        tables.append(table if len(fits) == 1 else re.sub("(?m)^(?!#)", "# ", table))
    if not fits:
        raise ValueError(tables[-1].removeprefix("# "))
    if arguments.plot:
        _draw(*next(iter(fits.items())), Path(arguments.plot))
    print("\n\n".join(tables))
    return 0


def _number(text: str) -> Any:
    """A column may be given by its number, and a unit by its size."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def _draw(name: str, fitted: Fit, path: Path) -> None:
    from matplotlib.figure import Figure

    from meshing.drawing import save_figure

    figure = Figure((6, 4), layout="constrained")
    ax = fitted.plot(figure.add_subplot())
    ax.set(xlabel="shear rate in 1/s", ylabel="shear stress in Pa")
    ax.set_title(name, parse_math=False, usetex=False)
    with replacing(path if path.suffix else path.with_suffix(".png")) as draft:
        save_figure(figure, draft)
