"""Part the rows of one step into its samples and its segments."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from viscoplastic.rheometry.cells import Numbers, Row, is_number
from viscoplastic.rheometry.columns import Column
from vpcore.arrays import Floats

_LEAST_COVER = 0.6  # a sweep that is repeated covers this share of all the decades, or more


@dataclass(frozen=True)
class Segment:
    """The rows of one sample or segment. It has no labels if it is the whole step."""

    labels: list[str]
    rows: list[Row]


def stated_segments(columns: list[Column], rows: list[Row], numbers: Numbers) -> list[Segment]:
    """The segments that the file states: by a column of names, or by counting points anew."""
    segments = [Segment([], rows)]
    for column in columns:
        segments = [part for whole in segments for part in _by_label(whole, column)]
    for column in (column for column in columns if column.quantity == "counter"):
        segments = [part for whole in segments for part in _by_count(whole, column, numbers)]
    return segments


def repeated_sweeps(whole: Segment, columns: list[Column], rate: Floats) -> list[Segment]:
    """Part a segment where the rates start over: at blank lines, or as some column changes."""
    rows = whole.rows
    position = {id(row): i for i, row in enumerate(rows)}
    decades = np.log10(np.where(rate > 0, rate, np.nan))
    segments = [whole]
    for column in [*columns, None]:
        finer = []
        for segment in segments:
            own = decades[[position[id(row)] for row in segment.rows]]
            labels = _values(segment.rows, column) if column else _blocks(segment.rows)
            finer += _parts(segment, labels) if _repeats(labels, own) else [segment]
        segments = finer
    return segments


def _by_label(whole: Segment, column: Column) -> list[Segment]:
    # RheoWin numbers the points of the second segment as 2|1, 2|2 and so on.
    numbered = [re.fullmatch(r"(\d+) ?[|_-] ?\d+", row[column.index]) for row in whole.rows]
    is_numbered = all(numbered) and len({row[column.index] for row in whole.rows}) == len(numbered)
    if is_numbered:
        labels = [f"segment {found[1]}" for found in numbered if found]
    elif column.quantity == "label":
        labels = _values(whole.rows, column)
    else:
        return [whole]
    count = len(set(labels))
    if 2 * count > len(labels) or (count == 1 and (whole.labels or is_numbered)):
        return [whole]
    return _parts(whole, labels)


def _by_count(whole: Segment, column: Column, numbers: Numbers) -> list[Segment]:
    falls = np.diff(numbers.column(whole.rows, column.index), prepend=-np.inf) < 0
    counts = np.cumsum(falls)
    if not falls.any() or np.bincount(counts).min() < 3:  # the rows were only sorted anew
        return [whole]
    return _parts(whole, [f"segment {count + 1}" for count in counts])


def _values(rows: list[Row], column: Column) -> list[str]:
    """A label for each row from a column, in which a merged cell is written only once."""
    labels, value = [], ""
    for row in rows:
        value = " ".join(row[column.index].split()) or value
        labels.append(f"{column.heading} {value}".strip() if is_number(value) else value)
    return labels


def _blocks(rows: list[Row]) -> list[str]:
    gaps = np.diff([row.line for row in rows], prepend=rows[0].line) > 1
    return [f"segment {count + 1}" for count in np.cumsum(gaps)]


def _parts(whole: Segment, labels: list[str]) -> list[Segment]:
    parts: dict[str, list[Row]] = {}
    for label, row in zip(labels, whole.rows, strict=True):
        parts.setdefault(label, []).append(row)
    return [Segment([*whole.labels, label], rows) for label, rows in parts.items()]


def _repeats(labels: list[str], decades: Floats) -> bool:
    """Whether each label has a sweep of its own: in one run of rows, or at the very same rates."""
    count = len(set(labels))
    if count == 1 or 2 * count > len(labels):
        return False
    sweeps = list(_sweeps(labels, decades))
    if not all(len(sweep) > 1 for sweep in sweeps):
        return False
    if min(np.ptp(sweep) for sweep in sweeps) <= _LEAST_COVER * np.ptp(np.concatenate(sweeps)):
        return False
    same = all(np.array_equal(sweep, sweeps[0]) for sweep in sweeps)
    return same or len(list(groupby(labels))) == count


def _sweeps(labels: list[str], decades: Floats) -> Iterator[Floats]:
    names = np.array(labels)
    for label in set(labels):
        yield np.sort(decades[(names == label) & np.isfinite(decades)])
