"""What `viscoplastic run` prints and writes."""

import json
import math
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from assembly.functionals.results import DUCT
from meshing.drawing import save_figure
from viscoplastic.pictures.plotting import picture_size
from viscoplastic.results.flow import body_names
from viscoplastic.results.summary import boundary_table, known_digits
from viscoplastic.solution import Solution
from viscoplastic.transient.export import files_of_series
from viscoplastic.transient.graphs import draw_histories
from viscoplastic.transient.run import Run
from vpcore.atomic import replacing

SERIES, FILM = "run.pvd", "run.gif"
_OF_A_RUN = ("run.npz", "histories.csv", "histories.png", SERIES, FILM)


def summary(solution: Solution) -> dict[str, Any]:
    """The numbers of `summary.json`."""
    mesh, record = solution.mesh, solution.record
    names, bodies = mesh.outer_names, body_names(solution)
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
        "reynolds": record.reynolds,
        "flow_rate": {name: solution.flow_rate(name) for name in names},
        "force": {name: solution.force(name).tolist() for name in names},
        "torque": {name: np.asarray(solution.torque(name)).tolist() for name in names},
        "mean_pressure": {name: solution.mean_pressure(name) for name in names},
        "wall_shear_stress": {name: solution.wall_shear_stress(name) for name in names},
        "slip_fraction": {name: solution.slip_fraction(name) for name in names},
        "body_velocity": {name: solution.body_velocity(name).tolist() for name in bodies},
        "body_spin": {name: np.asarray(solution.body_spin(name)).tolist() for name in bodies},
        "flow_rate_by_region": _flow_rates_by_region(solution),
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


def run_summary(run: Run) -> dict[str, Any]:
    """The numbers of `summary.json` for a run: those of its last solution, and its own."""
    own: dict[str, Any] = {"t": run.end, "steps": len(run.times), "stopped_at": run.stopped_at}
    own |= {"interrupted": run.interrupted}
    if run.has_surface and len(run.times):
        own |= {"height": run.height[-1], "spread": run.spread[-1], "extent_errors": run.errors}
    return own | summary(run.last) | {"notes": run.notes, "seconds": run.seconds}


def _flow_rates_by_region(solution: Solution) -> dict[str, dict[str, float]]:
    """If there are several regions, each one's part of the flow rates."""
    mesh = solution.mesh
    places: dict[str, str | None] = {DUCT: None} if solution.kinematics.duct else {}
    places |= {name: name for name in mesh.outer_names}
    return {
        region: {key: solution.flow_rate(name, region=region) for key, name in places.items()}
        for region in (mesh.regions if len(mesh.regions) > 1 else ())
    }


def describe(solution: Solution) -> str:
    """The solution in words, with a line of results for each boundary and each region."""
    walls = boundary_table(solution)
    shares = [solution.slip_fraction(name) for name in solution.mesh.outer_names]
    if any(share and row[-1] != "0" for share, row in zip(shares, walls[1:], strict=True)):
        column = ["slides on", *(f"{share:.0%}" for share in shares)]  # not for mere symmetry
        walls = [[*row, cell] for row, cell in zip(walls, column, strict=True)]
    tables = [rows for rows in (walls, _region_table(solution)) if len(rows) > 1]
    return "\n\n".join([repr(solution), *map(_aligned, tables)])


def _region_table(solution: Solution) -> list[list[str]]:
    """A heading, and what each region carries where anything flows. Otherwise nothing."""
    parts = _flow_rates_by_region(solution)
    largest = max((abs(rate) for own in parts.values() for rate in own.values()), default=0)
    doubt = largest * max(solution.error or 0, 1e-12)
    places = dict.fromkeys(key for own in parts.values() for key in own if abs(own[key]) > doubt)
    heading = ["region", *("flow rate" if key == DUCT else f"out of {key}" for key in places)]
    rows = [
        [name, *(known_digits(own[key], doubt) for key in places)] for name, own in parts.items()
    ]
    return [heading, *rows] if places else []


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def write_results(result: Solution | Run, numbers: dict[str, Any], folder: Path) -> list[str]:
    """Write all the files or none, and return their names. A run's film and series come later."""
    solution = result.last if isinstance(result, Run) else result
    with replacing(folder / "summary.json", stale=_old_files(folder)) as draft:
        if isinstance(result, Run):
            result.save(draft.with_name("run.npz"))
            result.write(draft.with_name("histories.csv"))
            histories = draw_histories(result, Figure(layout="constrained"))
            save_figure(histories, draft.with_name("histories.png"))
        text = json.dumps(_finite(numbers), indent=2, ensure_ascii=False)
        draft.write_text(text + "\n", encoding="utf-8")
        solution.save(draft.with_name("solution.npz"))
        solution.write(draft.with_name("solution.vtu"))
        figure = Figure(picture_size(solution), layout="compressed")
        solution.plot(ax=figure.add_subplot())
        save_figure(figure, draft.with_name("solution.png"))
        return sorted((file.name for file in draft.parent.iterdir()), reverse=True)


def _old_files(folder: Path) -> list[str]:
    """The files of earlier results that new ones may not replace."""
    file, names = folder / "summary.json", ["solution-boundaries.vtu"]
    if file.is_file() and b'"stopped_at":' in file.read_bytes():
        names += [*_OF_A_RUN, *files_of_series(folder / SERIES)]
    return names


def _finite(value: Any) -> Any:
    """JSON has no infinity or NaN, so those become strings."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_finite(entry) for entry in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value
