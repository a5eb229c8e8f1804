"""Tables of text as instruments and spreadsheets save them: their cells, and their numbers."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins among equals
_NUMBER = re.compile(r"[+-]?(?=[.,]?\d)[\d.,]+(?:e[+-]?\d+)?")
_JUNK = re.compile(r"[-+eE.,;|\s]*\d[-+eE\d.,;|\s]*")  # numbers that were cut in the wrong place
_WORDS = re.compile(r"""(?:"[^"]*"|\[[^]]*]|\([^)]*\)|\S)+""")
_PLAIN = str.maketrans({"−": "-", "–": "-", "'": "", "’": "", "d": "e"})


@dataclass(frozen=True)
class Row:
    """One line of a table."""

    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def numbers(self) -> list[int]:
        """The columns that hold a number."""
        return [column for column, cell in enumerate(self.cells) if is_number(cell)]


def rows_of(text: str) -> list[Row]:
    """The rows of a text, cut at whichever delimiter gives the most rows of numbers."""
    if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # as Excel writes it
        return _split("\n" + text[stated.end() :], stated[1])

    def merit(rows: list[Row]) -> int:
        junk = sum(
            any(_JUNK.fullmatch(cell) and not is_number(cell) for cell in row.cells) for row in rows
        )
        return 2 * sum(len(row.numbers) > 1 for row in rows) - junk

    sample = text[:50_000]
    merits = [merit(_split(sample, delimiter)) for delimiter in _DELIMITERS]
    # Spaces also cut titles and names apart, so they must do clearly better than a real delimiter.
    merits[-1] = int(0.7 * merits[-1])
    return _split(text, _DELIMITERS[merits.index(max(merits))])


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        lines = enumerate((_words(line) for line in text.split("\n")), 1)
        rows = [Row(number, cells) for number, cells in lines]
    else:
        reader = csv.reader(
            io.StringIO(text), delimiter=delimiter, skipinitialspace=delimiter != "\t"
        )
        try:
            rows = [Row(reader.line_num, cells) for cells in reader]
        except csv.Error:
            return []
    return [Row(row.line, [_tidy(cell) for cell in row.cells]) for row in rows]


def _words(line: str) -> list[str]:
    """The cells of a line with no delimiter. A unit, and the word after "shear", join the last."""
    cells: list[str] = []
    for word in _WORDS.findall(re.sub(r"^\s*[#%](?=.*(?i:rate|stress))", "", line)):
        if cells and (
            (word[0] in "[(" and cells[-1][0] not in "[(") or cells[-1].lower() == "shear"
        ):
            cells[-1] += " " + word
        else:
            cells.append(word.strip('"') or word)
    return cells


def _tidy(cell: str) -> str:
    """A cell without the spaces, the invisible marks and the ="..." that spreadsheets add."""
    cell = re.sub("[\u200b-\u200f\ufeff]", "", cell).replace("\u00a0", " ").strip()
    return re.sub(r'^="(.*)"$', r"\1", cell)


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).lower().translate(_PLAIN)
    return re.sub(r"(?<![\d.,]\d{3}[.,])(?<=\d) (?=\d{3}(?!\d))", "", text) if " " in text else text


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, with either decimal mark and any marks between thousands."""
    return bool(_NUMBER.fullmatch(text := _plain(cell)) and _marks(text))


def _marks(text: str) -> str:
    """The decimal marks with which a number makes sense."""

    def fits(mark: str, other: str) -> bool:
        whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)"
        return bool(re.fullmatch(rf"[+-]?{whole}(?:[{mark}]\d*)?|[+-]?\d*[{mark}]?\d*e.*", text))

    return "".join(mark for mark, other in (".,", ",.") if fits(mark, other))


class Numbers:
    """Reads the numbers of one file. Those like 1,250 take the decimal mark of the others."""

    def __init__(self, cells: Iterable[str], decimal: str | None) -> None:
        texts = [_plain(cell) for cell in cells if is_number(cell)]
        shown = {marks for marks in map(_marks, texts) if len(marks) == 1}
        whole = [text for text in texts if text.isdecimal()]
        # Beside 500 and 750, the number 1.000 may well mean a thousand.
        pointed = (
            not shown and not any("," in t for t in texts) and all(int(t) > 999 for t in whole)
        )
        self._mark = decimal or ("".join(shown) if len(shown) == 1 else "." * pointed)
        self._stated = bool(decimal)

    def __call__(self, cell: str, line: int) -> float:
        """The number in a cell, or NaN if it holds none."""
        if not is_number(cell):
            return math.nan
        marks = _marks(text := _plain(cell))
        if self._stated and self._mark not in marks:
            raise ValueError(
                f"{cell!r} on line {line} has another decimal mark than {self._mark!r}"
            )
        if len(marks) == 2 and not self._mark and re.search("[.,]", text):
            raise ValueError(
                f"{cell!r} on line {line} could have a decimal mark or a mark between thousands. "
                'Say which the file uses, with decimal="." or decimal=",".'
            )
        mark = marks if len(marks) == 1 else self._mark or "."
        return float(text.replace("." if mark == "," else ",", "").replace(",", "."))
