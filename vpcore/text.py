"""Text files as editors save them."""

import codecs
import logging
import re
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from vpcore.checks import brief

logger = logging.getLogger("viscoplastic.files")

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_NEGATIVE = r"-[\d.]+(?:e[-+]?\d+)?[]).,]*(?: |$)"
# Where a formula could start: after any separator. After a space, a lone sign or a number is none.
_FORMULA = re.compile(
    rf"""(?:^|[,;|:\t\r\n])(?! {_NEGATIVE})[\s"]*(?=[-=+@])| "*(?=[-=+@]\S)(?!{_NEGATIVE})"""
)


class MissingFileError(ValueError, FileNotFoundError):
    """There is no file at a path. It is bad input, and also what `open` would raise."""


def as_path(path: str | PathLike[str]) -> Path:
    """`path` as a Path."""
    if not isinstance(path, str | PathLike):
        raise ValueError(f"expected the path of a file, got {brief(path)}")
    return Path(fspath(path)).expanduser()


def existing(path: str | PathLike[str]) -> Path:
    """`path`, if a regular file is there."""
    file = as_path(path)
    if not file.exists():
        raise MissingFileError(f"there is no file {file}: check the name and the folder")
    if not file.is_file():
        raise ValueError(f"{file} is a folder or a device: name a file")
    return file


def decode(data: bytes, name: str) -> str | None:
    """The text with plain line ends and no byte-order mark, or None for binary data."""
    encoding = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        even, odd = (data[start:200:2].count(0) for start in (0, 1))
        if min(even, odd) > 2 or max(even, odd) < len(data[:200]) / 4:
            return None
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8"):
            return None
        logger.warning("%s is not all UTF-8: reading the rest as Windows-1252", name)
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS)
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def spreadsheet_cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads it.

    One that expects another separator starts a cell inside our text, where quotes do not help.
    """
    if isinstance(value, bool):
        return str(value).lower()
    if value is None or isinstance(value, int | float):
        return value
    return _FORMULA.sub(r"\g<0>'", str(value))
