"""The command `fit`."""

import argparse
import re
from pathlib import Path
from typing import Any

from viscoplastic.cases.units import RATE
from viscoplastic.cases.values import constant
from viscoplastic.commands.solving import given
from viscoplastic.rheometry.curves import Export, FlowCurve, choose_curve, main_sweep
from viscoplastic.rheometry.fitting import PARAMETERS, Fit, advised_fit, checked_curve
from viscoplastic.rheometry.pairs import Wishes
from viscoplastic.rheometry.window import in_window
from vpcore import checks
from vpcore.atomic import replacing


def fit(arguments: argparse.Namespace) -> int:
    """Fit a law to a measured flow curve, and print it as a table for a case file."""
    from viscoplastic.cases.fluid_table import READING, WINDOW, fluid_table

    law = checks.spelt("law", arguments.law, PARAMETERS)
    window = {key: constant(key, text, RATE) for key, text in given(arguments, *WINDOW).items()}
    reading = {key: _number(value) for key, value in given(arguments, *READING).items()}
    export = Export(arguments.file, Wishes(**reading))
    curves = export.curves
    if arguments.sample is not None:
        curves = [choose_curve(curves, arguments.sample)]
    fits, tables = {}, {}
    for curve in curves:
        try:
            least = len(PARAMETERS[law])
            points = checked_curve(curve.shear_rate, curve.shear_stress, least, **window)
        except ValueError as error:
            tables[curve] = f"# {curve.name!r} cannot be fitted: {error}"
        else:
            fits[curve] = advised_fit(*points, law)
            tables[curve] = fluid_table(curve.name, fits[curve])
    if not fits:
        raise ValueError(tables[curves[0]].removeprefix("# "))
    chosen = main_sweep(list(fits))
    if arguments.plot:
        _draw(chosen, fits[chosen], window, Path(arguments.plot))
    listing = _listing(curves, chosen) + [f"# The reader {words}" for words in export.left_out]
    others = [re.sub("(?m)^(?!#)", "# ", tables[curve]) for curve in curves if curve is not chosen]
    print("\n\n".join(text for text in ["\n".join(listing), tables[chosen], *others] if text))
    return 0


def _listing(curves: list[FlowCurve], chosen: FlowCurve) -> list[str]:
    if len(curves) == 1:
        return []
    lines = [
        f"# The file has {len(curves)} curves. The table of {chosen.name!r} comes first, and the "
        "others are comments. Choose another with --sample."
    ]
    for number, curve in enumerate(curves, 1):
        rate = curve.shear_rate
        span = f"{len(rate)} points from {rate[0]:.4g} to {rate[-1]:.4g} 1/s"
        lines.append(f"#   {number}. {curve.name!r}: {span}")
    return lines


def _number(text: str) -> Any:
    """A column may be given by its number, and a unit by its size."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        return text


def _draw(curve: FlowCurve, fitted: Fit, window: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    from meshing.drawing import save_figure

    figure = Figure((6, 4), layout="constrained")
    ax = fitted.plot(figure.add_subplot())
    outside = ~in_window(curve.shear_rate, window.get("min_rate"), window.get("max_rate"))
    if outside.any():
        points = curve.shear_rate[outside], curve.shear_stress[outside]
        ax.loglog(*points, "x", color="grey", markersize=4, label="outside the window")
        ax.legend()
    ax.set(xlabel="shear rate in 1/s", ylabel="shear stress in Pa")
    ax.set_title(curve.name, parse_math=False, usetex=False)
    with replacing(path if path.suffix else path.with_suffix(".png")) as draft:
        save_figure(figure, draft)
