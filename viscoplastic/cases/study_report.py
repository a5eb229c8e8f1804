"""What `viscoplastic sweep` writes: one table, and one plot."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from meshing.drawing import save_figure
from viscoplastic.cases.study import Results, Study
from vpcore import checks
from vpcore.atomic import replacing

# What a plot shows by default: the first of these kinds that the study changes
_TELLING = ("flow_rate", "pressure_gradient", "torque", "force", "yielded_fraction")
_CHANGED = 1e-6


def write_study(study: Study, results: list[Results], folder: Path, shown: str | None) -> list[str]:
    """Write the table and the plot of the column `shown`, and return the names of the files."""
    rows = [point | found for point, found in zip(study.points, results, strict=True)]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    numeric = [
        c
        for c in columns
        if c not in study.varied and any(isinstance(r.get(c), float) for r in rows)
    ]
    if shown is not None and numeric:
        checks.choice("column for --plot", shown, numeric)
    with replacing(folder / "sweep.csv", stale=["sweep.png"]) as draft:
        with draft.open("w", encoding="utf-8", newline="") as stream:
            lines: list[list[Any]] = [
                columns,
                *([row.get(column) for column in columns] for row in rows),
            ]
            csv.writer(stream).writerows(map(_cell, line) for line in lines)
        if numeric:
            figure = _figure(study, rows, shown or _telling(rows, numeric))
            save_figure(figure, draft.with_name("sweep.png"))
    return ["sweep.csv", "sweep.png"][: 1 + bool(numeric)]


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + value
    return str(value).lower() if isinstance(value, bool) else value


def _column(rows: list[Results], name: str) -> Any:
    return np.array([row.get(name, np.nan) for row in rows], float)


def _telling(rows: list[Results], columns: list[str]) -> str:
    """The flow that leaves if it changes, or else the pressure that drives it, or else a load."""
    flows = [c for c in columns if c.startswith("flow_rate")]
    speed = max((np.nanmax(np.abs(_column(rows, c))) for c in flows), default=0)
    for kind in (*_TELLING[:2], *["mean_pressure"] * bool(speed), *_TELLING[2:]):
        own = {c: _column(rows, c) for c in columns if c.startswith(kind)}
        size = max((np.nanmax(np.abs(values)) for values in own.values()), default=0)
        changes = {c: np.nanmax(values) - np.nanmin(values) for c, values in own.items()}
        if changes and max(changes.values()) > _CHANGED * size + 1e-300:
            most = [c for c in own if changes[c] > 0.999 * max(changes.values())]
            return max(most, key=lambda c: np.nanmax(own[c]))
    return columns[0]


def _figure(study: Study, rows: list[Results], shown: str) -> Figure:
    """The column against the key with the most values, with a line for each value of the others."""
    along = max(study.varied, key=lambda key: len(study.varied[key]))
    lines: dict[str, list[Results]] = {}
    for row in rows:
        others = (f"{key} = {row[key]}" for key in study.varied if key != along)
        lines.setdefault(", ".join(others), []).append(row)
    values = study.varied[along]
    numbers = all(isinstance(v, int | float) and np.isfinite(v) for v in values)
    places = np.array(values, float) if numbers else np.arange(len(values))
    figure, order = Figure((6.5, 4.2), layout="constrained"), np.argsort(places)
    ax = figure.add_subplot()
    handles = [
        ax.plot(places[order], _column(own, shown)[order], "o-")[0] for own in lines.values()
    ]
    if not numbers:
        ax.set_xticks(places, [str(value) for value in values], parse_math=False)
    elif places.min() > 0 and places.max() >= 100 * places.min():
        ax.set_xscale("log")
    ax.set_xlabel(along, parse_math=False)
    ax.set_ylabel(shown, parse_math=False)
    if len(lines) > 1:
        for text, words in zip(
            ax.legend(handles, ["line"] * len(lines)).get_texts(), lines, strict=True
        ):
            text.set(text=words, parse_math=False)
    return figure
