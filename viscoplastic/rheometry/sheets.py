"""Cut a text or a workbook into rows of cells."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

from viscoplastic.rheometry.cells import Row, StoredNumber, is_number
from vpcore.text import decode

_MAX_BYTES = 20_000_000
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx and .xls files start
_DELIMITERS = ("\t", ";", "|", ",", " ")  # the first wins among equals
_JUNK = re.compile(r"[-+eE.,;|\s]*\d[-+eE\d.,;|\s]*")  # numbers that were cut in the wrong place
_SEGMENT = re.compile(r"\d+[|-]\d+")  # RheoWin's number of a segment, and of a point in it
_WORDS = re.compile(r"""(?:"[^"]*"|\[[^]]*]|\([^)]*\)|\S)+""")
_FIRST_WORD = re.compile(r"shear|normal|storage|loss|complex|angular|oscillation|apparent", re.I)


@dataclass(frozen=True)
class Sheet:
    """A text file, or one sheet of a workbook."""

    name: str
    rows: list[Row]
    delimiter: str = ""


def read_sheets(file: Path) -> list[Sheet]:
    """The sheets of a file. Its content tells its kind, since some instruments call text .xls."""
    if file.stat().st_size > _MAX_BYTES:
        raise ValueError(f"it has over {_MAX_BYTES:,} bytes. Export only the flow curves.")
    data = file.read_bytes()
    if data.startswith(_WORKBOOKS):
        return _workbook(data)
    text = decode(data, file.name)
    if text is None or re.match(r"\s*<(\?xml|html|!doctype|table)", text, re.I):
        raise ValueError("it is neither a table of text nor a workbook. Export it as CSV or .xlsx.")
    return [_text("", text)]


def _workbook(data: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a damaged file can make Rust panic, which is no Exception
        raise ValueError(
            f"it cannot be opened as a workbook ({error}). Open it in a spreadsheet program, and "
            "save the sheet as CSV or .xlsx, with no password."
        ) from None
    sheets = []
    for name, grid in grids.items():
        rows = [Row(line, [_stored(v) for v in values]) for line, values in enumerate(grid, 1)]
        if all(len(row.cells) == 1 for row in rows):  # text that was pasted into one column
            sheets.append(_text(name, "\n".join(row[0] for row in rows)))
        else:
            sheets.append(Sheet(name, rows))
    return sheets


def _stored(value: object) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(repr(value).removesuffix(".0"))
    return _tidy(str(value))


def _text(name: str, text: str) -> Sheet:
    """A text, cut at whichever delimiter gives the most rows of numbers."""
    if stated := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):  # as Excel writes it
        return Sheet(name, _split("\n" + text[stated.end() :], stated[1]), stated[1])
    merits = {delimiter: _merit(_split(text[:50_000], delimiter)) for delimiter in _DELIMITERS}
    # Spaces also cut titles and names apart, so they must do clearly better than a real delimiter.
    merits[" "] = int(0.7 * merits[" "])
    delimiter = max(merits, key=lambda delimiter: merits[delimiter])
    return Sheet(name, _split(text, delimiter), delimiter)


def _merit(rows: list[Row]) -> int:
    def is_junk(cell: str) -> bool:
        return bool(_JUNK.fullmatch(cell)) and not (is_number(cell) or _SEGMENT.fullmatch(cell))

    good = [row for row in rows if len(row.numbers) > 1]
    bad = [row for row in rows if any(is_junk(cell) for cell in row.cells)]
    return 2 * len(good) - len(bad)


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        rows = [Row(number, _words(line)) for number, line in enumerate(text.split("\n"), 1)]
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
    """The cells of a line with no delimiter. A heading keeps its second word and its unit."""
    line = re.sub(r"^\s*[#%](?=.*(?i:rate|stress))", "", line).strip()
    cells: list[str] = []
    for word in _WORDS.findall(line):
        last = cells[-1] if cells else "("
        if (word[0] in "[(" and last[0] not in "[(") or _FIRST_WORD.fullmatch(last):
            cells[-1] += " " + word
        else:
            cells.append(word.strip('"') or word)
    return cells


def _tidy(cell: str) -> str:
    """A cell without the spaces, the invisible marks and the ="..." that spreadsheets add."""
    cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", cell).replace("\u00a0", " ").strip()
    return re.sub(r'^="(.*)"$', r"\1", cell)
