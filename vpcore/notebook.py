"""Summaries for notebooks, in which users' text stays text."""

from collections.abc import Iterable, Sequence
from html import escape


def html_table(title: str, rows: Iterable[Sequence[object]]) -> str:
    """A titled table, whose first column holds the headings of its rows."""

    def cell(tag: str, value: object) -> str:
        return f'<{tag} style="text-align: left">{escape(str(value))}</{tag}>'

    lines = (cell("th", first) + "".join(cell("td", x) for x in rest) for first, *rest in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    content = f"<b>{escape(title)}</b><table>{body}</table>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'
