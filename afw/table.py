"""A matrix with labels, printed as text or LaTeX."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from vpcore.arrays import Floats

_LATEX = {"σ": r"\sigma", "θ": r"\theta", "φ": r"\varphi", "λ": r"\lambda"}
_LATEX |= {"û": r"\hat u", "ū": r"\bar u"}


@dataclass(frozen=True, eq=False)
class Table:
    """A labelled matrix. Printing it shows fractions where the entries are rational.

    Attributes:
        title: what the matrix is.
        rows: a label for each row.
        columns: a label for each column.
        values: the entries.
    """

    title: str
    rows: list[str]
    columns: list[str]
    values: Floats

    def __repr__(self) -> str:
        lines = [["", *self.columns]]
        lines += [
            [name, *map(str, row)] for name, row in zip(self.rows, self._entries(), strict=True)
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        text = ("  ".join(map(str.rjust, line, widths)) for line in lines)
        return "\n".join([self.title, *text])

    def latex(self) -> str:
        """The matrix as a LaTeX array, for use in math mode."""
        head = " & ".join(["", *map(_latex_label, self.columns)]) + r" \\ \hline"
        body = [
            " & ".join([_latex_label(name), *map(_latex_entry, row)]) + r" \\"
            for name, row in zip(self.rows, self._entries(), strict=True)
        ]
        begin = r"\begin{array}{l|" + "r" * len(self.columns) + "}"
        return "\n".join([begin, head, *body, r"\end{array}"])

    def _entries(self) -> list[list[Fraction | str]]:
        noise = 2e-14 * float(np.abs(self.values).max())
        values = np.where(np.abs(self.values) > noise, self.values, 0.0)
        exact = {value: _fraction(value, noise) for value in np.unique(values).tolist()}
        return [
            [f"{value:.6g}" if (f := exact[value]) is None else f for value in row]
            for row in values.tolist()
        ]


def _fraction(value: float, noise: float) -> Fraction | None:
    """The fraction within `noise` of `value`, if one is too simple to be there by chance.

    Fractions with denominators up to n lie about 1/n² apart.
    """
    if value == 0:
        return Fraction(0)
    largest = int((1e-3 / noise) ** 0.5)
    nearest = Fraction(value).limit_denominator(max(largest, 1))
    return nearest if largest and abs(nearest - value) <= noise else None


def _latex_entry(entry: Fraction | str) -> str:
    if isinstance(entry, str):
        digits, _, power = entry.partition("e")
        return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits
    if entry.denominator == 1:
        return str(entry)
    sign = "-" if entry < 0 else ""
    return rf"{sign}\frac{{{abs(entry.numerator)}}}{{{entry.denominator}}}"


def _latex_label(label: str) -> str:
    symbol, _, where = label.partition(":")
    if not where:
        return _LATEX.get(symbol, rf"\text{{{symbol}}}")
    return rf"{_LATEX.get(symbol[0], symbol[0])}_{{{symbol[1:]}}}^{{\mathrm{{{where}}}}}"
