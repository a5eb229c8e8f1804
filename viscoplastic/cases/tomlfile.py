"""TOML as people type it: reading it within limits, and errors that say where."""

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from vpcore import checks
from vpcore.text import decode

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_BYTES, MAX_NESTING = 1_000_000, 32
# Strings and comments, which stay as they are; then slips of the keyboard that have one meaning
_TOKEN = re.compile(
    r"""(?P<kept>"{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*)"""
    r"|(?P<space>[\xa0\u2000-\u200b\u202f\u3000\ufeff])|(?P<minus>−)"
    r"|(?P<word>(?<![\w.-])(?i:true|false|inf(?:inity)?)(?=[ \t]*(?:[,}#\n]|\Z)))",
    re.DOTALL,
)


def read_toml(file: Path) -> dict[str, Any]:
    """The file's top table."""
    if file.stat().st_size > MAX_BYTES:
        raise ValueError(f"a case file may have {MAX_BYTES:,} bytes at most. Is this the mesh?")
    text = decode(file.read_bytes(), file.name)
    if text is None:
        raise ValueError("it is not text. A case is a TOML file, which names its mesh.")
    return parse_toml(text)


def parse_toml(text: str) -> dict[str, Any]:
    """The text's top table."""
    too_deep = ValueError(f"it is nested deeper than the limit of {MAX_NESTING} levels")
    if re.search(rf"""(?:\.[ \t]*(?:[\w-]+|"[^".]*"|'[^'.]*')[ \t]*){{{MAX_NESTING}}}""", text):
        raise too_deep  # the parser takes quadratic time over a long dotted key
    text = _TOKEN.sub(_plain, text)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ValueError(f"it is not valid TOML: {error}{_hint(text, str(error))}") from None
    level: list[Any] = [table]
    for _ in range(MAX_NESTING):
        level = [list(value.values()) if isinstance(value, dict) else value for value in level]
        level = [entry for value in level if isinstance(value, list) for entry in value]
    if level:
        raise too_deep
    return table


def table_of(
    value: Any, known: Iterable[str] | None = None, needed: Iterable[str] = ()
) -> dict[str, Any]:
    """A copy of the table `value`, whose keys are all `known` and include the `needed` ones."""
    if not isinstance(value, dict):
        raise ValueError(f"expected a table of keys and values, got {checks.brief(value)}")
    if known is not None:
        known = list(known)
        for key in value:
            checks.choice("key", key, known)
    if missing := [key for key in needed if key not in value]:
        raise ValueError(f"missing {' and '.join(map(repr, missing))}")
    return dict(value)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put the place in front of any ValueError's message."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error


def _plain(token: re.Match[str]) -> str:
    plain = {"space": " ", "minus": "-", "word": token[0].lower().removesuffix("inity")}
    return plain.get(token.lastgroup or "", token[0])


def _hint(text: str, message: str) -> str:
    where = re.search(r"line (\d+)", message)
    line = text.split("\n")[int(where[1]) - 1] if where else text.rstrip().rpartition("\n")[2]
    key = line.partition("=")[0].strip()
    joined = re.sub(r"\s+", "_", key).lower()
    cures = {
        r"^```": "Remove the lines of backticks.",
        r"[“”‘’„]": 'Use straight quotes (").',
        r"\\": "A backslash in double quotes is an escape: write / instead.",
        r"^\s*[^\s\"'=\[]+(\s+[^\s\"'=]+)+\s*=|^\s*[^\"'=]*[^\x00-\x7f][^\"'=]*=": (
            f"A key has no spaces, as in {joined}. "
            f'If it is the name of a boundary, quote it: "{key}".'
        ),
        r"=\s*-?\d+,\d": "Write numbers with a decimal point.",
        r"(?<![\d])\.\d|\d\.(?!\d)": "Write a digit on both sides of a decimal point.",
        r"=": 'Put text, formulas and numbers with units in quotes, as in "20 cP".',
    }
    cure = next((cure for pattern, cure in cures.items() if re.search(pattern, line)), "")
    return f", in {checks.brief(line.strip())}. {cure}".rstrip()
