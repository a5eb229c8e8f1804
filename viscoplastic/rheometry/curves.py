"""`read_flow_curves`: the measured curves in a rheometer's export or a spreadsheet's table."""

import logging
import math
from collections import Counter
from dataclasses import dataclass, field, replace
from os import PathLike

import numpy as np

from viscoplastic.rheometry import sweeps
from viscoplastic.rheometry.cells import Numbers, Row
from viscoplastic.rheometry.pairs import NAME_THEM, NoFlowCurveError, Pair, Table, Wishes
from viscoplastic.rheometry.segments import Segment, repeated_sweeps, stated_segments
from viscoplastic.rheometry.sheets import read_sheets
from viscoplastic.rheometry.steps import Step, steps_of
from viscoplastic.rheometry.titles import titles_of
from viscoplastic.rheometry.turning import upright
from vpcore import checks
from vpcore.arrays import Floats
from vpcore.notebook import html_table
from vpcore.text import existing

logger = logging.getLogger("viscoplastic.files")


@dataclass(frozen=True, eq=False, repr=False)
class FlowCurve:
    """The points that were measured on one sample, in the order of the file.

    Attributes:
        name: the name of the step or the sample in the file, or else the file's own.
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
    """Read every flow curve in a file, in SI units.

    Each step of the file is read under its own headings. A warning tells of whatever had to be
    assumed, and of each step or point that is left out. The options overrule what the file says.

    Args:
        path: a rheometer's export or a table, as text, .xls, .xlsx or .ods.
        rate_column: the column of the shear rate, by its heading or by its number from 1.
        stress_column: the column of the shear stress, likewise.
        rate_unit: the unit of the rate, such as "1/s" or "rpm", or its size in 1/s.
        stress_unit: the unit of the stress, such as "mPa" or "dial", or its size in Pa.
        decimal: the decimal mark, "." or ",".

    Raises:
        ValueError: if the file holds no curve, or its columns, units or numbers are ambiguous.
    """
    export = Export(path, Wishes(rate_column, stress_column, rate_unit, stress_unit, decimal))
    for words in export.left_out:
        logger.warning("%s: %s", export.file.name, words)
    return export.curves


class Export:
    """What a file holds: its `curves`, and a sentence on each step that is `left_out`."""

    def __init__(self, path: str | PathLike[str], wishes: Wishes) -> None:
        self.file, self._wishes = existing(path), wishes
        self.curves: list[FlowCurve] = []
        self._reasons: list[tuple[str, str]] = []  # a step's name, and why it is left out
        self._holds: list[FlowCurve] = []
        self._notes: dict[str, None] = {}
        try:
            self._read()
        except ValueError as error:
            raise ValueError(f"cannot read a flow curve from {self.file}: {error}") from None
        for note in self._notes:
            logger.warning("%s: %s", self.file.name, note)

    @property
    def left_out(self) -> list[str]:
        """Each step that is no flow curve, with the reason."""
        sentences = (f"left out {name!r}, as {why}" for name, why in self._reasons)
        return [sentence.removesuffix(f". {NAME_THEM}") for sentence in sentences]

    def _tell(self, note: str) -> None:
        self._notes[note] = None

    def _read(self) -> None:
        wishes = self._wishes
        wished = [w for w in (wishes.rate_column, wishes.stress_column) if isinstance(w, str)]
        steps, numbers = [], {}
        for sheet in read_sheets(self.file):
            own = steps_of(upright(sheet.rows), wished)
            points = [row for step in own for row in step.rows]
            numbers[sheet.name] = Numbers(points, sheet.delimiter, wishes.decimal, self._tell)
            steps += [(sheet.name, step) for step in own]
        steps = _without_settings(steps)
        has_headings = any(step.columns for _, step in steps)
        for (sheet_name, step), title in zip(steps, titles_of(steps), strict=True):
            if has_headings and not step.columns and not (wishes.rate_column and not wished):
                self._reasons.append((title or f"line {step.rows[0].line}", "it has no headings"))
                continue
            if step.shares_headings:
                self._tell("a table under a title has no headings: taking those of the one above.")
            for segment in stated_segments(step.columns, step.rows, numbers[sheet_name]):
                self._read_segment(step, segment, numbers[sheet_name], title, len(steps) > 1)
        if not self.curves:
            self._join_holds()
        if not (has_headings or wishes.rate_column):
            _check_order(self.curves)
        self.curves = _named_apart(self.curves)

    def _read_segment(
        self, step: Step, whole: Segment, numbers: Numbers, title: str, has_others: bool
    ) -> None:
        def name_of(segment: Segment, column: str = "") -> str:
            parts = [title if has_others else "", *segment.labels, column]
            return ", ".join(part for part in parts if part) or title or self.file.stem

        def pairs_of(segment: Segment) -> list[Pair]:
            return Table(step, segment.rows, numbers, self._wishes, self._tell).pairs()

        kind = sweeps.other_step(title)
        try:
            if kind and kind != "peak hold":
                raise NoFlowCurveError(f"its title says {kind!r}")
            pairs = pairs_of(whole)
        except NoFlowCurveError as error:
            name = name_of(whole) if title or whole.labels else f"line {whole.rows[0].line}"
            self._reasons.append((name, str(error)))
            return
        used = {column.index for pair in pairs for column in pair.columns}
        spare = [c for c in step.columns if c.quantity in ("", "condition") and c.index not in used]
        for segment in repeated_sweeps(whole, spare, pairs[0].rate):
            for pair in pairs if segment is whole else pairs_of(segment):
                self._add(name_of(segment, pair.name), pair, segment.rows, is_hold=bool(kind))

    def _add(self, name: str, pair: Pair, rows: list[Row], is_hold: bool) -> None:
        """Keep the points of a pair as a curve, if they are a sweep."""
        curve = _curve(name, pair, rows)
        rate, stress = sweeps.held_rate(pair.rate), sweeps.held_stress(pair.stress)
        if not len(curve.shear_rate):
            why = "it has no rows with a positive shear rate and shear stress"
            self._reasons.append((name, "; ".join([why, *curve.dropped[:1]])))
        elif rate is not None:
            self._reasons.append((name, f"it stays at one shear rate, {rate:.4g} 1/s"))
            if rate != 0:
                self._holds.append(curve)
        elif is_hold or stress is not None:
            self._reasons.append(
                (name, "it holds the shear rate or the stress, and sweeps neither")
            )
        else:
            self.curves.append(curve)
            self._tell_of(curve)

    def _tell_of(self, curve: FlowCurve) -> None:
        if dropped := curve.dropped:
            count = len(dropped) + len(curve.shear_rate)
            shown = "; ".join(dropped[:10] + (["and more"] if len(dropped) > 10 else []))
            self._tell(f"dropped {len(dropped)} of the {count} points of {curve.name!r}: {shown}")
        if course := sweeps.several_sweeps(curve.shear_rate):
            self._tell(
                f"{curve.name!r} {course}, and nothing parts its sweeps: taking them as one "
                "curve. To have several, put a blank line between them."
            )

    def _join_holds(self) -> None:
        """With no sweep, holds at several rates make a flow curve. Otherwise there is none."""
        rate = np.array([hold.shear_rate[-1] for hold in self._holds])
        if len(rate) < 3 or sweeps.held_rate(rate) is not None:
            if len(self._reasons) > 1:
                reasons = [f"{name!r}: {why.rstrip('.')}." for name, why in self._reasons[:10]]
                raise ValueError(" ".join(["none of its steps is one.", *reasons]))
            raise ValueError(self._reasons[0][1] if self._reasons else "it has no table of numbers")
        stress = np.array([hold.shear_stress[-1] for hold in self._holds])
        self.curves = [FlowCurve(self.file.stem, rate, stress)]
        joined = {hold.name for hold in self._holds}
        self._reasons = [(name, why) for name, why in self._reasons if name not in joined]
        self._tell(f"it has no sweep: taking the last point of each of its {len(rate)} held rates.")


def _without_settings(steps: list[tuple[str, Step]]) -> list[tuple[str, Step]]:
    """A row or two of numbers with no rate over them are settings or results, and no step."""

    def is_step(step: Step) -> bool:
        has_rate = any(column.quantity in ("rate", "speed") for column in step.columns)
        return len(step.rows) > 2 or has_rate or step.is_marked

    if not any(step.columns and is_step(step) for _, step in steps):
        return steps
    kept, above = [], list[Row]()
    for sheet, step in steps:
        above += step.above
        if is_step(step):
            kept.append((sheet, replace(step, above=above)))
            above = []
    return kept


def _curve(name: str, pair: Pair, rows: list[Row]) -> FlowCurve:
    """The points of a pair that can be used, and why the others cannot."""
    rate, stress = pair.rate, pair.stress
    if not ((rate > 0) | (stress > 0)).any():  # the rotor turned the other way
        rate, stress = -rate, -stress
    held = sweeps.pre_shear_points(rate)
    kept, dropped = [], []
    for i, row in enumerate(rows):
        cells = [row[column.index] for column in pair.columns]
        if not cells[1] and (pair.name or not cells[0]):  # a longer table stands beside this one
            continue
        if fault := _fault(rate[i], stress[i], cells):
            dropped.append(f"line {row.line}, as {fault}")
        elif i < held:
            dropped.append(f"line {row.line}, as it is part of a pre-shear")
        else:
            kept.append(i)
    return FlowCurve(name, rate[kept], stress[kept], dropped)


def _fault(rate: float, stress: float, cells: list[str]) -> str:
    """Why a point cannot be used, if it cannot."""
    for quantity, value, cell in zip(("rate", "stress"), (rate, stress), cells, strict=True):
        if not cell:
            return f"its {quantity} is missing"
        if not math.isfinite(value):
            return f"its {quantity} is not a number ({checks.brief(cell)})"
        if value <= 0:
            return f"its {quantity} is {'negative' if value else 'zero'}"
    return ""


def _check_order(curves: list[FlowCurve]) -> None:
    """A thinning fluid's stress spans fewer decades than its rate. That exposes a wrong guess."""
    rate_span = sum(np.ptp(np.log(curve.shear_rate)) for curve in curves)
    stress_span = sum(np.ptp(np.log(curve.shear_stress)) for curve in curves)
    rises = any(sweeps.rising_decades("", c.shear_rate, c.shear_stress) > 0 for c in curves)
    if stress_span > 1.05 * rate_span or not rises:
        raise ValueError(
            "no heading names the columns, and the first does not look like the shear rate, or "
            "the second like its stress. Name them with rate_column and stress_column, each a "
            "number from 1."
        )


def _named_apart(curves: list[FlowCurve]) -> list[FlowCurve]:
    seen, named = Counter[str](), []
    for curve in curves:
        seen[curve.name] += 1
        count = seen[curve.name]
        named.append(curve if count == 1 else replace(curve, name=f"{curve.name} ({count})"))
    return named


def main_sweep(curves: list[FlowCurve]) -> FlowCurve:
    """The first of the curves that is a real sweep: at least half as good as the best."""
    merits = [sweeps.rising_decades(c.name, c.shear_rate, c.shear_stress) for c in curves]
    return next(c for c, merit in zip(curves, merits, strict=True) if merit >= max(merits) / 2)


def choose_curve(curves: list[FlowCurve], sample: object) -> FlowCurve:
    """The curve that a user means by its name or its number from 1, or the only one there is."""
    by_name = {curve.name: curve for curve in curves}
    if sample is None and len(curves) == 1:
        return curves[0]
    if str(sample) in by_name:
        return by_name[str(sample)]
    if str(sample).isdecimal() and 1 <= int(str(sample)) <= len(curves):
        return curves[int(str(sample)) - 1]
    names = ", ".join([*map(repr, list(by_name)[:12]), *(["..."] if len(curves) > 12 else [])])
    wanted = (
        "choose a sample" if sample is None else f"none is called {checks.brief(sample)}. Choose"
    )
    raise ValueError(
        f"the file has {len(curves)} curves: {wanted} by its name or number, of {names}"
    )
