"""What `viscoplastic sweep` writes: one table, and one plot."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from meshing.drawing import save_figure
from viscoplastic.cases.study import Results, Study
from viscoplastic.cases.units import number_and_unit
from vpcore import checks
from vpcore.atomic import replacing
from vpcore.text import spreadsheet_cell

# What a plot shows by default: the first of these kinds that the study changes
_PLOTTED = (
    "flow_rate",
    "pressure_gradient",
    "body_",
    "mean_pressure",
    "torque",
    "force",
    "yielded",
)
_LEAST_CHANGE = 1e-6  # relative to the largest result of a kind


def write_study(study: Study, results: list[Results], folder: Path, shown: str | None) -> list[str]:
    """Write the table and the plot of the column `shown`, and return the names of the files."""
    rows = [point | found for point, found in zip(study.points, results, strict=True)]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    floats = {key for found in results for key in found if isinstance(found[key], float)}
    numeric = [column for column in columns if column in floats]
    if shown is not None and numeric:
        checks.choice("column for --plot", shown, numeric)
    with replacing(folder / "sweep.csv", stale=["sweep.png"]) as draft:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.writer(stream)
            writer.writerow(spreadsheet_cell(column) for column in columns)
            writer.writerows(
                [spreadsheet_cell(row.get(column)) for column in columns] for row in rows
            )
        if not numeric:
            return ["sweep.csv"]
        figure = _figure(study, rows, shown or _default_column(rows, numeric))
        save_figure(figure, draft.with_name("sweep.png"))
    return ["sweep.csv", "sweep.png"]


def _column(rows: list[Results], name: str) -> Any:
    return np.array([row.get(name, np.nan) for row in rows], float)


def _default_column(rows: list[Results], columns: list[str]) -> str:
    """The flow that leaves if it changes, or else the pressure that drives it, or else a load."""
    has_flow = any(row.get(c) for row in rows for c in columns if c.startswith("flow_rate"))
    for kind in _PLOTTED:
        if kind == "mean_pressure" and not has_flow:
            continue
        own = {c: _column(rows, c) for c in columns if c.startswith(kind)}
        size = max((np.nanmax(np.abs(values)) for values in own.values()), default=0)
        changes = {c: np.nanmax(values) - np.nanmin(values) for c, values in own.items()}
        if changes and max(changes.values()) > _LEAST_CHANGE * size + 1e-300:
            most = [c for c in own if changes[c] > 0.999 * max(changes.values())]
            return max(most, key=lambda c: np.nanmax(own[c]))
    return columns[0]


def _in_one_unit(values: list[Any]) -> tuple[list[Any], str]:
    """The numbers in values such as "10 cP" and "20 cP" with their unit, if all have the same."""
    parts = [number_and_unit(str(value)) for value in values]
    units = {part[1] for part in parts if part}
    if len(units) == 1 and all(
        part or value == 0 for part, value in zip(parts, values, strict=True)
    ):
        return [part[0] if part else 0.0 for part in parts], units.pop()
    return values, ""


def _figure(study: Study, rows: list[Results], shown: str) -> Figure:
    """The column against the key with the most values, with a line for each value of the others."""
    along = max(study.varied, key=lambda key: len(study.varied[key]))
    lines: dict[str, list[Results]] = {}
    for row in rows:
        others = (f"{key} = {row[key]}" for key in study.varied if key != along)
        lines.setdefault(", ".join(others), []).append(row)
    values, unit = _in_one_unit(study.varied[along])
    numbers = all(isinstance(v, int | float) and np.isfinite(v) for v in values)
    places = np.array(values, float) if numbers else np.arange(len(values))
    order = np.argsort(places)
    figure = Figure((6.5, 4.2), layout="constrained")
    ax = figure.add_subplot()
    for own in lines.values():
        ax.plot(places[order], _column(own, shown)[order], "o-", label="line")
    if not numbers:
        ax.set_xticks(places, [str(value) for value in values], parse_math=False)
    elif places.min() > 0 and places.max() >= 100 * places.min():
        ax.set_xscale("log")
    ax.set_xlabel(f"{along} in {unit}" if unit else along, parse_math=False)
    ax.set_ylabel(shown, parse_math=False)
    if len(lines) > 1:  # a label that starts with _ would be left out, so set the texts afterwards
        for text, words in zip(ax.legend().get_texts(), lines, strict=True):
            text.set(text=words, parse_math=False)
    return figure
