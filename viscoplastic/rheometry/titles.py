"""A name for each step, from the text above it."""

import re
from collections import defaultdict

from viscoplastic.rheometry.cells import Row
from viscoplastic.rheometry.steps import Step, sample_in

_DEFAULT_SHEET = re.compile(r"(sheet|tabelle|feuil|hoja|foglio|blad) ?\d*", re.I)
# What may name a step, from the most telling to the least
_PARTS = ("step", "sample", "result", "line", "sheet", "interval")


def titles_of(steps: list[tuple[str, Step]]) -> list[str]:
    """The title of each step, given with its sheet's name. Steps that would share one get more."""
    found: list[dict[str, str]] = []
    for i, (sheet, step) in enumerate(steps):
        parts = dict.fromkeys(_PARTS, "") | {"sheet": sheet}
        if i > 0 and steps[i - 1][0] == sheet:  # these are stated once, for all steps that follow
            parts |= {key: found[-1][key] for key in ("sample", "result")}
        found.append(parts | _stated(step.above))
    sharing = defaultdict(list)
    for parts in found:
        sharing[_main(parts)].append(parts)
    return [_title(parts, sharing[_main(parts)]) for parts in found]


def _stated(rows: list[Row]) -> dict[str, str]:
    """What TRIOS, RheoCompass or a person has written above a step."""
    parts = {}
    for i, row in enumerate(rows):
        key, value = row[0].lower().rstrip(":"), "".join(row.filled[1:2])
        if key == "step name" and value:
            parts["step"] = value
        elif (i > 0 and rows[i - 1][0].lower() == "[step]") or re.fullmatch(r".* - \d+", row[0]):
            parts["step"] = ", ".join(row.filled)
        elif sample_in(row):
            parts |= {"sample": sample_in(row), "line": ""}
        elif key in ("result", "ergebnis") and value:
            parts["result"] = value
        elif re.match(r"interval|abschnitt", key) and row.numbers:
            parts["interval"] = f"interval {value}"
        elif row.words and not (row.filled[0].endswith(":") or row[0].startswith("```")):
            parts["line"] = " ".join(row[index] for index in sorted(row.words)).strip("# ")
    return parts


def _main(parts: dict[str, str]) -> str:
    return next(
        (text for text in parts.values() if text and not _DEFAULT_SHEET.fullmatch(text)), ""
    )


def _title(parts: dict[str, str], sharing: list[dict[str, str]]) -> str:
    differing = [key for key in _PARTS if len({other[key] for other in sharing}) > 1]
    if "line" in differing and parts["line"] and not parts["step"]:
        return parts["line"]
    more = [parts[key] for key in differing if key != "line"]
    return ", ".join(text for text in dict.fromkeys([_main(parts), *more]) if text)
