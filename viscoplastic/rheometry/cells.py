"""The rows of a table, and the numbers in their cells under either decimal mark."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from vpcore.arrays import Floats

_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(?:e[+-]?\d+)?")
_PLAIN = str.maketrans({"−": "-", "–": "-", "'": "", "’": "", "d": "e"})
_MISSING = re.compile(
    r"|[-–—]+|[?*]+|#.*|n/?a|nan|[-+]?inf\w*|null|none|invalid.*|overflow|[<>].*", re.I
)


class StoredNumber(str):
    """A cell that a workbook holds as a number, so that its decimal mark is not in doubt."""


@dataclass(frozen=True)
class Row:
    """One line of a table."""

    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @cached_property
    def filled(self) -> list[str]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell]

    @cached_property
    def numbers(self) -> set[int]:
        """The columns that hold a number."""
        return {column for column, cell in enumerate(self.cells) if is_number(cell)}

    @cached_property
    def words(self) -> set[int]:
        """The columns that hold neither a number nor a sign that one is missing."""
        stated = {column for column, cell in enumerate(self.cells) if not _MISSING.fullmatch(cell)}
        return stated - self.numbers


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark and any marks between thousands."""
    return bool(_marks(cell))


def _is_small(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= 3


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).lower().translate(_PLAIN)
    return re.sub(r"(?<![\d.,]\d{3}[.,])(?<=\d) (?=\d{3}(?!\d))", "", text) if " " in text else text


@lru_cache(maxsize=100_000)
def _marks(cell: str) -> str:
    """The decimal marks with which a cell is a number."""
    text = _plain(cell)
    if not _NUMBER.fullmatch(text):
        return ""

    def fits(mark: str, other: str) -> bool:
        whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)"
        return bool(re.fullmatch(rf"[+-]?{whole}(?:[{mark}]\d*)?|[+-]?\d*[{mark}]?\d*e.*", text))

    return "".join(mark for mark, other in (".,", ",.") if fits(mark, other))


class Numbers:
    """Reads the numbers of one sheet. Those like 1,250 take the decimal mark of the others."""

    def __init__(
        self, rows: list[Row], delimiter: str, decimal: str | None, tell: Callable[[str], None]
    ) -> None:
        cells = [cell for row in rows for cell in row.cells if not isinstance(cell, StoredNumber)]
        self._has_small = any(map(_is_small, cells))
        self._shown = {marks for marks in map(_marks, cells) if len(marks) == 1}
        self._delimiter, self._stated, self._tell = delimiter, decimal, tell

    def column(self, rows: list[Row], index: int) -> Floats:
        """The numbers in one column of some rows, with NaN where there is none."""
        has_small = any(_is_small(row[index]) for row in rows)
        return np.array([self._number(row[index], row.line, has_small) for row in rows])

    def _number(self, cell: str, line: int, has_small: bool) -> float:
        marks, text = _marks(cell), _plain(cell)
        if not marks:
            return math.nan
        if isinstance(cell, StoredNumber) or not re.search("[.,]", text):
            return float(text)
        if self._stated and self._stated not in marks:
            raise ValueError(
                f"{cell!r} on line {line} has another decimal mark than {self._stated!r}"
            )
        mark = marks if len(marks) == 1 else self._stated or self._likely(text, has_small)
        if not mark:
            raise ValueError(
                f"{cell!r} on line {line} could have a decimal mark or a mark between thousands. "
                'Say which the file uses, with decimal="." or decimal=",".'
            )
        return float(text.replace("." if mark == "," else ",", "").replace(",", "."))

    def _likely(self, text: str, has_small: bool) -> str:
        """The decimal mark of a number like 1.250, or nothing if a person would have to ask.

        In a column that `has_small` whole numbers, such as 500 and 750, it may mean 1250.
        """
        if self._shown:
            return next(iter(self._shown)) if len(self._shown) == 1 else ""
        mark = "." if "." in text else ","
        if mark == "." and (self._delimiter == "," or not (self._has_small or has_small)):
            return mark
        if has_small or (mark == "," and self._delimiter != ";"):
            return ""
        self._tell(f'taking "{mark}" as the decimal mark. If it parts thousands, give decimal.')
        return mark
