"""What `viscoplastic run` prints and writes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from meshing.drawing import save_figure
from viscoplastic.pictures.plotting import picture_size
from viscoplastic.results.summary import boundary_table
from viscoplastic.solution import Solution
from vpcore.atomic import replacing


def summary(solution: Solution) -> dict[str, Any]:
    """The numbers of `summary.json`."""
    mesh, record = solution.mesh, solution.record
    names = mesh.outer_names
    numbers: dict[str, Any] = {}
    if solution.kinematics.duct:
        gradient = solution.pressure_gradient
        numbers["duct"] = {"flow_rate": solution.flow_rate(), "pressure_gradient": gradient}
    return numbers | {
        "converged": solution.converged,
        "iterations": solution.iterations,
        "moves": solution.moves,
        "error": solution.error,
        "errors": solution.errors,
        "yielded_fraction": solution.yielded_fraction,
        "flow_rate": {name: solution.flow_rate(name) for name in names},
        "force": {name: solution.force(name).tolist() for name in names},
        "torque": {name: np.asarray(solution.torque(name)).tolist() for name in names},
        "mean_pressure": {name: solution.mean_pressure(name) for name in names},
        "wall_shear_stress": {name: solution.wall_shear_stress(name) for name in names},
        "notes": solution.notes,
        "fluid": record.fluid,
        "cells": len(mesh.cells),
        "degree": record.degree,
        "scheme": record.scheme,
        "gamma": solution.gamma,
        "seconds": record.seconds,
        "residuals": solution.residuals,
        "history": solution.history,
    }


def describe(solution: Solution) -> str:
    """The solution in words, with a line of results for each boundary."""
    rows = boundary_table(solution)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([repr(solution), *(["", *table] if len(rows) > 1 else [])])


def write_results(solution: Solution, numbers: dict[str, Any], folder: Path) -> list[str]:
    """Write all the files of a run or none, and return their names."""
    with replacing(folder / "summary.json", stale=["solution-boundaries.vtu"]) as draft:
        text = json.dumps(_finite(numbers), indent=2, ensure_ascii=False)
        draft.write_text(text + "\n", encoding="utf-8")
        solution.save(draft.with_name("solution.npz"))
        solution.write(draft.with_name("solution.vtu"))
        figure = Figure(picture_size(solution), layout="compressed")
        solution.plot(ax=figure.add_subplot())
        save_figure(figure, draft.with_name("solution.png"))
        return sorted((file.name for file in draft.parent.iterdir()), reverse=True)


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so those become strings."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
