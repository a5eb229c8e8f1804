"""Turn tables that run across the page, as mud reports do, so that each row is a point."""

import re

from viscoplastic.rheometry.cells import Row
from viscoplastic.rheometry.columns import Column

FANN_SPEEDS = (0.9, 1, 1.8, 2, 3, 6, 10, 20, 30, 60, 90, 100, 150, 180, 200, 300, 600)  # in rpm


def upright(rows: list[Row]) -> list[Row]:
    """The rows of a sheet, turned if its rates or speeds stand in a row."""
    for start, row in enumerate(rows):
        speeds = {i: speed for i, cell in enumerate(row.cells) if (speed := _fann_speed(cell))}
        is_rate = Column.of(0, row[0]).quantity == "rate"
        if is_rate and len(row.numbers) > 2 and _has_stress_below(rows[start + 1 :]):
            return rows[:start] + _transposed([row for row in rows[start:] if row.numbers])
        if {600, 300} <= set(speeds.values()) and len(speeds) >= max(3, len(row.numbers)):
            return rows[:start] + _mud_report(row, speeds, rows[start + 1 :])
        if len(row.numbers) > 1:
            break
    return _bare_speeds(rows)


def _fann_speed(cell: str) -> float | None:
    """The rotor's speed in a cell such as "600 rpm", "R300" or "θ6", if it is one of Fann's."""
    found = re.fullmatch(r"(?:θ|theta|r|dial|rpm|fann)?[ _]?(\d{1,3})[ _]?(?:rpm)?", cell.lower())
    return float(found[1]) if found and int(found[1]) in FANN_SPEEDS else None


def _has_stress_below(rows: list[Row]) -> bool:
    below = [Column.of(0, row[0]).quantity for row in rows if row.numbers]
    return "stress" in below or "viscosity" in below


def _transposed(rows: list[Row]) -> list[Row]:
    width = max(len(row.cells) for row in rows)
    return [Row(rows[0].line, [row[i] for row in rows]) for i in range(width)]


def _mud_report(header: Row, speeds: dict[int, float], muds: list[Row]) -> list[Row]:
    """A row for each reading, from a row for each mud with a column for each speed."""
    points = [Row(header.line, ["sample", "speed [rpm]", "dial reading"])]
    for mud in (row for row in muds if row.numbers & speeds.keys()):
        name = f"line {mud.line}" if 0 in speeds else mud[0]
        points += [Row(mud.line, [name, f"{speed:g}", mud[i]]) for i, speed in speeds.items()]
    return points


def _bare_speeds(rows: list[Row]) -> list[Row]:
    """Rows that start as "600 rpm" or "θ300" become points under a heading of speeds."""
    speeds = {i: _fann_speed(row[0]) for i, row in enumerate(rows) if 0 in row.words}
    speeds = {i: speed for i, speed in speeds.items() if speed and rows[i].numbers}
    if not {600, 300} <= set(speeds.values()):
        return rows
    above = [row for row in rows[: min(speeds)] if len(row.filled) > 1 or row[1]]
    names = next((row.cells[1:] for row in above[::-1] if not row.numbers), ["dial reading"])
    points = [Row(rows[i].line, [f"{speed:g}", *rows[i].cells[1:]]) for i, speed in speeds.items()]
    return [Row(points[0].line, ["speed [rpm]", *names]), *points]
