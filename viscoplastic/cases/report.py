"""What `viscoplastic run` prints and writes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from meshing.drawing import save_figure
from viscoplastic.pictures.plotting import picture_size
from viscoplastic.solution import Solution
from vpcore.atomic import replacing


def summary(solution: Solution) -> dict[str, Any]:
    """The numbers of `summary.json`."""
    mesh, record = solution.mesh, solution._record
    names = [name for name in mesh.boundaries if not mesh.count_inside(name)]
    return {
        "converged": solution.converged,
        "iterations": solution.iterations,
        "yielded_fraction": solution.yielded_fraction,
        "flow_rate": {name: solution.flow_rate(name) for name in names},
        "force": {name: solution.force(name).tolist() for name in names},
        "torque": {name: np.asarray(solution.torque(name)).tolist() for name in names},
        "fluid": record.fluid,
        "cells": len(mesh.cells),
        "degree": record.degree,
        "scheme": record.scheme,
        "gamma": solution.gamma,
        "seconds": record.seconds,
        "residuals": solution.residuals,
    }


def describe(solution: Solution, numbers: dict[str, Any]) -> str:
    """The solution in words, and a line for each boundary from the `numbers` of its `summary`."""
    mesh, speed = solution.mesh, np.abs(solution.velocity.nodal).max()
    area = mesh.areas[mesh.topology.exterior].sum()
    force = area * np.abs(solution.stress.nodal).max()
    scales = {
        "flow_rate": area * speed,
        "force": force,
        "torque": force * np.abs(mesh.points).max(),
    }

    def shown(key: str, name: str) -> str:
        values = np.ravel(numbers[key][name])
        return ", ".join("0" if abs(x) <= 1e-14 * scales[key] else f"{x:.6g}" for x in values)

    rows = [["boundary", "flow rate out", "force of the fluid", "torque about the origin"]]
    rows += [[name, *(shown(key, name) for key in scales)] for name in numbers["flow_rate"]]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join([repr(solution), *(["", *table] if len(rows) > 1 else [])])


def write_results(solution: Solution, numbers: dict[str, Any], folder: Path) -> list[str]:
    """Write the files of a run, and return their names."""
    with replacing(folder / "summary.json") as draft:
        text = json.dumps(_finite(numbers), indent=2, ensure_ascii=False)
        draft.write_text(text + "\n", encoding="utf-8")
    solution.save(folder / "solution.npz")
    solution.write(folder / "solution.vtu")
    figure = Figure(picture_size(solution), layout="compressed")
    solution.plot(ax=figure.add_subplot())
    with replacing(folder / "solution.png") as draft:
        save_figure(figure, draft)
    return ["summary.json", "solution.png", "solution.vtu", "solution.npz"]


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so those become strings."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
