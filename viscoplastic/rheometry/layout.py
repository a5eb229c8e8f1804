"""Find the tables in a file, and in each the columns of the shear rate and the shear stress."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from viscoplastic.rheometry.columns import Column, fann_speed, unit_size
from viscoplastic.rheometry.tables import Row, is_number
from vpcore import checks

_HOW = "Name them with rate_column and stress_column, each a heading or a number from 1."
_MISSING = re.compile(
    r"|-+|[?*]+|#.*|n/?a|nan|[-+]?inf\w*|null|none|invalid.*|overflow|[<>].*", re.I
)
_SUMMARY = re.compile(r"(grand |sub)?totals?|sum(me)?|mean|average|max|min|std\w*", re.I)


@dataclass(frozen=True)
class Wishes:
    """What the user has said of the file."""

    rate_column: str | int | None = None
    stress_column: str | int | None = None
    rate_unit: str | float | None = None
    stress_unit: str | float | None = None


@dataclass
class Table:
    """A run of points under one title."""

    title: str
    columns: list[Column]  # empty if the file has no header
    rows: list[Row] = field(default_factory=list)


@dataclass(frozen=True)
class Pair:
    """The two columns of one curve, and the factors that turn them into SI units."""

    rate: int
    other: int
    rate_size: float
    other_size: float
    is_viscosity: bool = False
    name: str = ""


def tables_of(rows: list[Row], wishes: Wishes) -> Iterator[Table]:
    """The tables in the file. A new header, or a line of text, starts a new one."""
    table, titles, rows = Table("", []), list[Row](), _unpivoted(rows)
    headed, after_gap = any(_is_header(row, wishes) for row in rows), True
    for row in rows:
        if not any(row.cells):
            after_gap = True
            continue
        if _is_header(row, wishes):
            yield table
            headings = [Column.of(*pair) for pair in enumerate(row.cells)]
            table, titles = Table(_title(titles), headings), []
        elif table.columns and not table.rows and _has_units(row):
            joined = (f"{c.heading} [{row[c.index].strip('[]()')}]" for c in table.columns)
            table.columns = [Column.of(i, h.removesuffix(" []")) for i, h in enumerate(joined)]
        elif (table.columns or not headed) and _is_point(row, table, after_gap):
            if titles and (table.rows or not headed) and not titles[-1][0].startswith("#"):
                yield table
                table = Table(_title(titles), table.columns)
            table.rows.append(row)
            titles = []
        else:
            titles.append(row)
        after_gap = False
    yield table


def _is_header(row: Row, wishes: Wishes) -> bool:
    if row.numbers or len([cell for cell in row.cells if cell]) < 2:
        return False
    columns = [Column.of(*pair) for pair in enumerate(row.cells)]
    wanted = (wishes.rate_column, wishes.stress_column)
    if any(isinstance(wish, str) and _matching(wish, columns) for wish in wanted):
        return True
    found = {
        column.quantity for column in columns if column.name or column.is_speed or column.is_dial
    }
    return "rate" in found and bool(found & {"stress", "viscosity"})


def _has_units(row: Row) -> bool:
    columns = [Column.of(*pair) for pair in enumerate(row.cells)]
    return not row.numbers and any(column.unit and not column.name for column in columns)


def _is_point(row: Row, table: Table, after_gap: bool) -> bool:
    """Whether a row is a measured point, although one of its values may be missing."""
    if (
        row[0].endswith(":")
        or row[0].startswith("#")
        or any(map(_SUMMARY.fullmatch, row.cells[:2]))
    ):
        return False
    used = [c.index for c in table.columns if c.quantity] or range(
        len(table.columns) or len(row.cells)
    )
    cells = [row[index] for index in used]
    if not any(map(is_number, cells)):
        return bool(table.rows) and any(cells) and all(map(_MISSING.fullmatch, cells))
    if table.columns:
        return True
    worded = any(not is_number(cell) and not _MISSING.fullmatch(cell) for cell in cells)
    return len(row.numbers) > 1 and not (worded and after_gap) if worded or after_gap else True


def _title(rows: list[Row]) -> str:
    """The name of a sample: what RheoCompass calls the test, or else the last line of text."""
    for row in reversed(rows):
        if (
            re.fullmatch(r"(test|sample|name|sample name|versuch):?", row[0], re.IGNORECASE)
            and row[1]
        ):
            return row[1]
    lines = [[cell for cell in row.cells if cell and not is_number(cell)] for row in rows]
    worded = [words for words in lines if words and not words[0].endswith(":")]
    return " ".join(worded[-1]).strip("# ") if worded else ""


def _unpivoted(rows: list[Row]) -> list[Row]:
    """A mud report has a column for each speed of the rotor. Give it a row for each instead."""
    for start, header in enumerate(rows):
        speeds = {i: speed for i, cell in enumerate(header.cells) if (speed := fann_speed(cell))}
        if {600, 300} <= set(speeds.values()) and len(speeds) >= max(3, len(header.numbers)):
            points = [
                Row(
                    row.line,
                    [row[0] if 0 not in speeds else f"line {row.line}", f"{speed:g}", row[i]],
                )
                for row in rows[start + 1 :]
                for i, speed in speeds.items()
                if row.numbers
            ]
            return [Row(header.line, ["sample", "speed [rpm]", "dial reading"]), *points]
        if len(header.numbers) > 1:
            break
    return rows


def pairs_of(table: Table, wishes: Wishes, tell: Callable[[str], None]) -> list[Pair]:
    """The curves that stand side by side in a table. `tell` hears of whatever had to be assumed."""
    width = max(
        len(row.cells) - row.cells[::-1].index(next(filter(None, row.cells[::-1])))
        for row in table.rows
    )
    if table.columns and width > len(table.columns):
        line = next(row.line for row in table.rows if any(row.cells[len(table.columns) :]))
        raise ValueError(
            f"line {line} has more values than the header has columns. If commas separate both "
            "columns and decimals, save the file with semicolons or tabs."
        )
    columns = table.columns or [Column(i, f"column {i + 1}", "", "") for i in range(width)]
    rates = _chosen(wishes.rate_column, columns, "rate")
    others = _chosen(wishes.stress_column, columns, "stress") or _chosen(None, columns, "viscosity")
    if not table.columns and not (rates and others):
        filled = [c for c in columns if any(is_number(row[c.index]) for row in table.rows)]
        if len(filled) != 2 or rates or others:
            raise ValueError(f"no heading names the shear rate and the shear stress. {_HOW}")
        rates, others = filled[:1], filled[1:]
        tell(f"no heading names the columns: taking the shear rate and then the stress. {_HOW}")
    if not (rates and others):
        raise ValueError(f"the shear rate or the stress is not among {_listed(columns)}. {_HOW}")
    if len(rates) > 1 and len(rates) != len(others):
        if len(corrected := [column for column in rates if column.is_corrected]) != 1:
            raise ValueError(f"the shear rate could be any of {_listed(rates)}. {_HOW}")
        tell(f"of {_listed(rates)}, taking {_listed(corrected)} as the shear rate. {_HOW}")
        rates = corrected
    return [
        _pair(rate, other, wishes, tell, other.heading if len(others) > 1 else "")
        for rate, other in zip(rates * (len(others) // len(rates)), others, strict=True)
    ]


def _chosen(wish: str | int | None, columns: list[Column], quantity: str) -> list[Column]:
    """The columns of a quantity. Those that surely hold it rule out those that only may."""
    if isinstance(wish, str):
        if found := _matching(wish, columns):
            return found[:1]
        raise checks.unknown("column", wish, [column.heading for column in columns])
    if wish is not None:
        if checks.count(f"{quantity}_column", wish) > len(columns):
            raise ValueError(f"{quantity}_column is {wish}, but there are {len(columns)} columns")
        return [columns[wish - 1]]
    found = [column for column in columns if column.quantity == quantity]
    found = [c for c in found if not (c.is_speed or c.is_dial)] or found
    return [column for column in found if column.is_named] or found


def _matching(wish: str, columns: list[Column]) -> list[Column]:
    return [c for c in columns if wish.strip().lower() in (c.heading.lower(), c.name)]


def _pair(
    rate: Column, other: Column, wishes: Wishes, tell: Callable[[str], None], name: str
) -> Pair:
    quantity = "viscosity" if other.quantity == "viscosity" else "stress"
    rate_unit = wishes.rate_unit or ("rpm" if rate.is_speed else rate.unit)
    other_unit = wishes.stress_unit or ("dial" if other.is_dial else other.unit)
    if rate.is_speed and other_unit != "dial" and not wishes.rate_unit:
        raise ValueError(
            f"{rate.heading!r} is a rotor's speed, and its shear rate depends on the instrument. "
            'Give rate_unit as the shear rate in 1/s at 1 rpm, or as "rpm" for Fann\'s R1-B1.'
        )
    if "dial" in (other_unit, rate_unit) or rate_unit == "rpm":
        tell(
            "taking the readings as those of a Fann 35 with R1, B1 and F1. For another "
            "instrument, give rate_unit and stress_unit as sizes in 1/s and Pa."
        )
    if not (rate_unit and other_unit):
        tell("a column has no unit: taking 1/s and Pa. Give others as rate_unit and stress_unit.")
    sizes = (
        unit_size(kind, unit) if unit else 1.0
        for kind, unit in (("rate", rate_unit), (quantity, other_unit))
    )
    return Pair(rate.index, other.index, next(sizes), next(sizes), quantity == "viscosity", name)


def _listed(columns: list[Column]) -> str:
    return ", ".join(repr(column.heading) for column in columns if column.heading)
