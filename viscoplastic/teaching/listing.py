"""What `viscoplastic element` prints, from the words on its command line."""

import re
from dataclasses import replace

from afw.element import FORMS, Element
from afw.table import Table
from viscoplastic.cases.expressions import Expression
from viscoplastic.cases.fluid_table import read_fluid
from viscoplastic.cases.tomlfile import parse_toml, within
from viscoplastic.teaching.cell import cell_system
from vpcore import checks

_NONLINEAR = ("unknowns", "residual", "jacobian", "condensed")
Vertices = list[list[float]] | None


def parse_vertices(text: str | None) -> Vertices:
    """Points from text such as "0,0 2,0 1/2,1"."""
    if text is None:
        return None
    with within('--vertices, as in "0,0 2,0 0,1"'):
        points = re.split(r"[\s;]+", re.sub(r"\s*,\s*", ",", text.strip()))
        return [[float(Expression(x, "")()) for x in point.split(",")] for point in points]


def dofs(element: Element) -> str:
    """The degrees of freedom of the Arnold-Falk-Winther triple, in words."""
    lines = [f"{element}: degrees of freedom"]
    for space in ("stress", "velocity", "rotation", "pressure"):
        pairs = zip(element.labels(space), element.dofs(space), strict=True)
        lines += [f"  {label:<10}{words}" for label, words in pairs]
    return "\n".join(lines)


def tables(
    element: Element,
    vertices: Vertices,
    names: list[str],
    fluid: str,
    velocity: str | None,
    gamma: float,
) -> list[Table]:
    """The named matrices, or all. The nonlinear ones are for this fluid and velocity."""
    known, dim = [*FORMS, *_NONLINEAR], element.dim
    names = [checks.choice("matrix", name, known) for name in names] or known
    with within("--fluid"):
        law = read_fluid(parse_toml(f"fluid = {{ {fluid} }}")["fluid"])
    velocity = velocity or "y" + ", 0" * (dim - 1)
    with within("--velocity"):  # split at the commas outside brackets
        parts = [Expression(part, "xyz"[:dim]) for part in re.split(r",(?![^(]*\))", velocity)]
    cell = cell_system(element, law, lambda *x: [part(*x) for part in parts], vertices, gamma)
    about = f"for {law}, gamma {gamma:g} and the velocity ({velocity})"
    return [
        element.table(name, vertices)
        if name in FORMS
        else replace(getattr(cell, name), title=f"{name} {about}")
        for name in names
    ]
