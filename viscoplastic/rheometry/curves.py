"""`read_flow_curves`: the measured curves in a rheometer's export or a spreadsheet's table."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import groupby
from os import PathLike

import numpy as np

from viscoplastic.rheometry.columns import Column
from viscoplastic.rheometry.layout import Pair, Table, Wishes, pairs_of, tables_of
from viscoplastic.rheometry.tables import Numbers, Row, is_number, rows_of
from vpcore import checks
from vpcore.arrays import Floats
from vpcore.notebook import html_table
from vpcore.text import decode, existing

logger = logging.getLogger("viscoplastic.files")
_MAX_BYTES = 20_000_000


@dataclass(frozen=True, eq=False, repr=False)
class FlowCurve:
    """The points that were measured on one sample, in the order of the file.

    Attributes:
        name: the sample's name in the file, or else the file's own.
        shear_rate: the shear rates, in 1/s.
        shear_stress: the shear stresses, in Pa.
        dropped: for each point that was left out, its line and the reason.
    """

    name: str
    shear_rate: Floats
    shear_stress: Floats
    dropped: list[str] = field(default_factory=list)

    def __repr__(self) -> str:
        span = f"{self.shear_rate.min():.4g} to {self.shear_rate.max():.4g} 1/s"
        return f"<FlowCurve {self.name!r}: {len(self.shear_rate)} points from {span}>"

    def _repr_html_(self) -> str:
        rows = [("points", len(self.shear_rate)), *(("dropped", why) for why in self.dropped)]
        for label, values in (
            ("rate in 1/s", self.shear_rate),
            ("stress in Pa", self.shear_stress),
        ):
            rows.append((f"shear {label}", f"{values.min():.4g} to {values.max():.4g}"))
        return html_table(self.name, rows)


def read_flow_curves(
    path: str | PathLike[str],
    *,
    rate_column: str | int | None = None,
    stress_column: str | int | None = None,
    rate_unit: str | float | None = None,
    stress_unit: str | float | None = None,
    decimal: str | None = None,
) -> list[FlowCurve]:
    """Read every flow curve in a text file, in SI units.

    The columns and their units are found from the headings. A warning tells of whatever had to be
    assumed, and of each point that is dropped. The options overrule what the file says.

    Args:
        path: a table of text, such as CSV, TSV or an export from RheoCompass.
        rate_column: the column of the shear rate, by its heading or by its number from 1.
        stress_column: the column of the shear stress, likewise.
        rate_unit: the unit of the rate, such as "1/s" or "rpm", or its size in 1/s.
        stress_unit: the unit of the stress, such as "mPa" or "dial", or its size in Pa.
        decimal: the decimal mark, "." or ",".

    Raises:
        ValueError: if the file holds no curve, or its columns, units or numbers are ambiguous.
    """
    file, notes = existing(path), dict[str, None]()
    if decimal is not None:
        checks.choice("decimal mark", decimal, ".,")
    try:
        if file.stat().st_size > _MAX_BYTES:
            raise ValueError(f"it has over {_MAX_BYTES:,} bytes. Export only the flow curves.")
        if (text := decode(file.read_bytes(), file.name)) is None:
            raise ValueError("it is not text. Export it, or save the sheet, as CSV.")
        wishes = Wishes(rate_column, stress_column, rate_unit, stress_unit)
        tables = [table for table in tables_of(rows_of(text), wishes) if table.rows]
        numbers = Numbers((c for table in tables for row in table.rows for c in row.cells), decimal)
        curves = [
            curve
            for table in tables
            for pair in pairs_of(table, wishes, notes.setdefault)
            for curve in _curves(table, pair, numbers, file.stem)
        ]
        if not (rate_column or any(table.columns for table in tables)):
            _check_order(curves)
        for curve in (curve for curve in curves if curve.dropped):
            count = len(curve.dropped) + len(curve.shear_rate)
            shown = "; ".join(curve.dropped[:10]) + "; and more" * (len(curve.dropped) > 10)
            notes[
                f"dropped {len(curve.dropped)} of the {count} points of {curve.name!r}: {shown}"
            ] = None
        if not (curves := [curve for curve in curves if len(curve.shear_rate)]):
            raise ValueError(
                "it has no rows with a positive shear rate and shear stress. " + " ".join(notes)
            )
    except ValueError as error:
        raise ValueError(f"cannot read a flow curve from {file}: {error}".strip()) from None
    for note in notes:
        logger.warning("%s: %s", file.name, note)
    return list(_named_apart(curves))


def _curves(table: Table, pair: Pair, numbers: Numbers, stem: str) -> Iterator[FlowCurve]:
    """The curves in two columns of a table: one for each sample that other columns tell apart."""
    rows = [row for row in table.rows if row[pair.other] or (row[pair.rate] and not pair.name)]
    rate, stress = (
        size * np.array([numbers(row[column], row.line) for row in rows])
        for column, size in ((pair.rate, pair.rate_size), (pair.other, pair.other_size))
    )
    stress = stress * rate if pair.is_viscosity else stress
    if len(rate) and (rate < 0).all() and (stress < 0).all():  # the rotor turned the other way
        rate, stress = -rate, -stress
    labels = _labels(table.columns, rows, rate)
    for label in dict.fromkeys(labels):
        own = [i for i, other in enumerate(labels) if other == label]
        reasons = {
            i: _fault(rate[i], stress[i], rows[i][pair.rate], rows[i][pair.other]) for i in own
        }
        kept = [i for i in own if not reasons[i]]
        dropped = [f"line {rows[i].line}, as {reasons[i]}" for i in own if reasons[i]]
        name = ", ".join(filter(None, [label, pair.name])) or table.title or stem
        yield FlowCurve(name, rate[kept], stress[kept], dropped)


def _fault(rate: float, stress: float, *cells: str) -> str:
    """Why a point cannot be used, if it cannot."""
    for quantity, value, cell in zip(("rate", "stress"), (rate, stress), cells, strict=True):
        if not math.isfinite(value):
            return f"its {quantity} is " + (
                f"not a number ({checks.brief(cell)})" if cell else "missing"
            )
        if value <= 0:
            return f"its {quantity} is {'negative' if value else 'zero'}"
    return ""


def _labels(columns: list[Column], rows: list[Row], rate: Floats) -> list[str]:
    """Each row's sample: from the columns that are named so, or across which the rates repeat."""
    labels, span = [""] * len(rows), np.log(np.where(rate > 0, rate, np.nan))
    for column in sorted((c for c in columns if not c.quantity), key=lambda c: not c.is_label):
        values = [row[column.index] for row in rows]
        for i in range(1, len(values)):  # a merged cell is written only once
            values[i] = values[i] or values[i - 1]
        named = [f"{column.heading} {v}".strip() if is_number(v) else v for v in values]
        finer = [", ".join(filter(None, pair)) for pair in zip(labels, named, strict=True)]
        if 2 * len(set(finer)) > len(rows):
            continue
        if (column.is_label and (len(set(finer)) > len(set(labels)) or not any(labels))) or (
            len(set(finer)) > len(set(labels)) and _repeats(finer, span)
        ):
            labels = finer
    return labels


def _repeats(labels: list[str], span: Floats) -> bool:
    """Whether each label has one run of rows, which covers most of the logarithmic rates `span`."""
    runs = [
        span[[i for i, _ in run]] for _, run in groupby(enumerate(labels), lambda pair: pair[1])
    ]
    widths = [
        np.ptp(run[np.isfinite(run)]) if np.isfinite(run).any() else 0 for run in (span, *runs)
    ]
    return len(runs) == len(set(labels)) and min(widths) > 0.6 * widths[0]


def _check_order(curves: list[FlowCurve]) -> None:
    """A thinning fluid's stress spans fewer decades than its rate. That exposes a wrong guess."""
    spans = [
        np.ptp(np.log([c.shear_rate, c.shear_stress]), axis=1) for c in curves if len(c.shear_rate)
    ]
    if spans and np.subtract(*np.sum(spans, axis=0) * [1.05, 1]) < 0:
        raise ValueError(
            "no heading names the columns, and the first does not look like the shear rate. Name "
            "them with rate_column and stress_column, each a number from 1."
        )


def _named_apart(curves: list[FlowCurve]) -> Iterator[FlowCurve]:
    seen = Counter[str]()
    for curve in curves:
        seen[curve.name] += 1
        yield (
            curve
            if seen[curve.name] == 1
            else replace(curve, name=f"{curve.name} ({seen[curve.name]})")
        )


def choose_curve(curves: list[FlowCurve], sample: object) -> FlowCurve:
    """The curve that a user means by its name or its number from 1, or the only one there is."""
    by_name = {curve.name: curve for curve in curves}
    if sample is None and len(curves) == 1:
        return curves[0]
    if str(sample) in by_name:
        return by_name[str(sample)]
    if str(sample).isdecimal() and 1 <= int(str(sample)) <= len(curves):
        return curves[int(str(sample)) - 1]
    names = ", ".join(map(repr, list(by_name)[:12])) + ", ..." * (len(curves) > 12)
    wanted = (
        "choose a sample" if sample is None else f"none is called {checks.brief(sample)}. Choose"
    )
    raise ValueError(
        f"the file has {len(curves)} curves: {wanted} by its name or number, of {names}"
    )
