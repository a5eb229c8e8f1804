"""Split a sheet into its steps: runs of points, each with the headings and the text above it."""

import re
from dataclasses import dataclass, field

from viscoplastic.rheometry.cells import Row
from viscoplastic.rheometry.columns import Column

_SUMMARY = re.compile(
    r"((grand |sub)?totals?|sum(me)?|mean|average|max|min|std(\W?dev\w*)?)\W*", re.I
)
_NAMES_A_SAMPLE = re.compile(r"(test|sample|name|sample name|versuch|probe):?", re.I)
_OTHER_TEST = re.compile(
    r"oscill|amplitude|frequency|creep|relaxation|modul|torque|heating|cooling"
    r"|(temp\w*|time) ?(ramp|sweep)",
    re.I,
)
_HEADER_ROWS = 5  # the headings stand at most this many filled rows above the first point


@dataclass
class Step:
    """A run of points that one set of headings describes."""

    above: list[Row]  # the text between the last step and the headings
    columns: list[Column]  # empty if it has no headings
    rows: list[Row] = field(default_factory=list)
    numeric: set[int] = field(default_factory=set)  # the columns in which it has numbers
    shares_headings: bool = False  # whether its headings are those of the step before

    @property
    def is_marked(self) -> bool:
        """Whether TRIOS has written that a step starts here."""
        return any(_is_mark(row) for row in self.above)


def steps_of(rows: list[Row], wished: list[str]) -> list[Step]:
    """The steps in the rows of a sheet. `wished` are headings that the user has named."""
    steps: list[Step] = []
    text: list[Row] = []
    is_open = False  # whether only asides have come since the last point
    filled = [i for i, row in enumerate(rows) if row.filled]
    for i, following in zip(filled, [*filled[1:], *filled[-1:]], strict=True):
        row, after_gap = rows[i], i > 0 and not rows[i - 1].filled
        if is_open and _continues(steps[-1], row, after_gap):
            step = steps[-1]
        elif _starts(row, rows[following], text, wished):
            step = _step_under(text, row, steps[-1] if steps else None, wished)
            steps.append(step)
        else:
            text.append(row)
            is_open = is_open and _is_aside(row)
            continue
        step.rows.append(row)
        step.numeric |= row.numbers
        text, is_open = [], True
    return steps


def sample_in(row: Row) -> str:
    """The name in a row such as "Sample name, gel A"."""
    return row.filled[1] if len(row.filled) > 1 and _NAMES_A_SAMPLE.fullmatch(row[0]) else ""


def _is_mark(row: Row) -> bool:
    return row[0].lower() == "[step]"


def _is_aside(row: Row) -> bool:
    """Whether a row is a comment or a total, which does not end a step."""
    if any(_SUMMARY.fullmatch(cell) for cell in row.cells[:2]) and row.numbers:
        return True
    is_value = re.fullmatch(r"#[A-Z/]+[!?0]*|#\d+", row[0])  # such as #N/A, or the sample #2
    return row[0].startswith("#") and not is_value and not _names_columns(row, [])


def _is_remark(row: Row) -> bool:
    return row[0].endswith(":") or _is_aside(row)


def _continues(step: Step, row: Row, after_gap: bool) -> bool:
    """Whether a row is the next point of a step, although some of its values may be missing."""
    if _is_remark(row):
        return False
    if not row.numbers & step.numeric:
        return not row.words and any(row[index] for index in step.numeric)
    if not row.words & step.numeric:
        return True
    if min(step.numeric) in row.words and (after_gap or _names_any(row, step.numeric)):
        return False
    return bool(step.columns) or not (after_gap or len(row.filled) > len(step.rows[-1].filled))


def _starts(row: Row, following: Row, text: list[Row], wished: list[str]) -> bool:
    """Whether a row is a first point. A title or a heading has words where points have numbers."""
    if not row.numbers or _is_remark(row):
        return False
    if row.words & following.numbers or len(row.numbers) == 1:
        under_headings = any(_names_columns(line, wished) for line in text[-_HEADER_ROWS:])
        return under_headings and not _names_any(row, following.numbers)
    return True


def _step_under(text: list[Row], first: Row, last: Step | None, wished: list[str]) -> Step:
    """The step whose `first` point follows some text. It may share the `last` step's headings."""
    marks = [i for i, row in enumerate(text) if _is_mark(row)]
    nearby = range(max([0, len(text) - _HEADER_ROWS, *marks]), len(text))
    for is_header in (
        lambda row: _names_columns(row, wished),
        lambda row: _covers(row, first) and not _has_units(row),
        _has_units,
    ):
        for i in reversed(nearby):
            if is_header(text[i]):
                return Step(text[:i], _columns(text[i], text[i + 1 :], text[:i]))
            if _covers(text[i], first) and not _has_units(text[i]) and _follows_title(text, i):
                break
    if (
        last
        and not marks
        and first.numbers <= last.numeric
        and not any(map(_names_other_test, text))
    ):
        return Step(text, last.columns, shares_headings=bool(last.columns))
    return Step(text, [])


def _follows_title(text: list[Row], i: int) -> bool:
    """Whether a row starts a header, so that headings further up belong to an empty step."""
    return i > 0 and (len(text[i - 1].filled) == 1 or text[i].line > text[i - 1].line + 1)


def _columns(header: Row, below: list[Row], above: list[Row]) -> list[Column]:
    """The columns of a header, with the units below it and the names of samples beside them."""
    units = next((row for row in below if _has_units(row)), Row(0, []))
    samples = next((row for row in below if row is not units and row.filled), None)
    banner = above[-1] if above and len(above[-1].filled) > 1 else Row(0, [])
    columns, heading, sample = [], "", ""
    for i in range(max(len(header.cells), len(samples.cells) if samples else 0)):
        # A cell that is merged over several columns is written only in the first.
        heading = header[i] or (heading if samples and samples[i] else "")
        sample = samples[i] if samples else banner[i] or sample
        unit = re.sub(r"^[\[(](.*)[])]$", r"\1", units[i])
        columns.append(Column.of(i, f"{heading} [{unit}]".strip() if unit else heading, sample))
    return columns


def _as_columns(row: Row) -> list[Column]:
    return [Column.of(i, row[i]) for i in sorted(row.words)]


def _names_any(row: Row, numeric: set[int]) -> bool:
    """Whether a row names a quantity or a sample in a column of numbers."""
    return any(column.named for column in _as_columns(row) if column.index in numeric)


def _names_columns(row: Row, wished: list[str]) -> bool:
    """Whether a row is surely a header: it names two quantities, or a rate and its unit."""
    if len(row.filled) < 2 or (_has_units(row) and not row.numbers and not wished):
        return False
    columns = _as_columns(row)
    if any(column.is_called(wish) for column in columns for wish in wished):
        return True
    named = [c for c in columns if c.name and not c.is_unit and c.quantity not in ("", "label")]
    return len(named) > 1 or any(c.quantity == "rate" and c.has_known_unit for c in named)


def _names_other_test(row: Row) -> bool:
    """Whether a row may be the title or the header of something else than a flow curve."""
    if len(row.filled) > 1 and not row[0].endswith(":"):
        return any(column.named not in ("", "label") for column in _as_columns(row))
    return bool(_OTHER_TEST.search(" ".join(row.filled)))


def _has_units(row: Row) -> bool:
    columns = _as_columns(row)
    units = [column for column in columns if column.is_unit]
    is_heading = any(column.named == "rate" for column in columns)
    return bool(units) and 2 * len(units) >= len(columns) and not is_heading


def _covers(row: Row, first: Row) -> bool:
    """Whether a row of text has a cell over most numbers of a point, as any header has."""
    is_key = row[0].endswith(":") or (sample_in(row) and len(row.filled) == 2)
    if row.numbers or (is_key and 0 in first.numbers):
        return False
    covered = row.words & first.numbers
    return len(covered) > 1 and 2 * len(covered) > len(first.numbers)
