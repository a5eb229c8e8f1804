"""The table `mesh` of a case file: a file or a shape, and what is then done to it."""

from pathlib import Path
from typing import Any

from meshing import Mesh, box, disk, polygon, read_mesh, rectangle
from meshing.curves.circle import Circle
from meshing.mesh import check_size
from viscoplastic.cases.tomlfile import table_of, within
from viscoplastic.cases.units import ANY, LENGTH, NUMBER, has_unit
from viscoplastic.cases.values import beside, constant, formula, formulas, whole
from vpcore import checks

# Each source of a mesh -> the keys that may go with it
_SOURCES = {
    "file": [],
    "rectangle": ["size", "origin", "grading"],
    "box": ["size", "origin", "grading"],
    "points": ["cells"],
    "polygon": ["names", "arcs", "holes", "size"],
    "disk": ["centre", "holes", "size"],
}
_AFTERWARDS = ["scale", "boundaries", "walls", "refined", "curved", "regions"]


def read_mesh_table(value: Any, folder: Path) -> Mesh:
    """The mesh that a table states. A string names its file."""
    if not isinstance(value, str | dict):
        raise ValueError('give a file as in "pipe.msh", or a table as in { rectangle = [64, 16] }')
    table = {"file": value} if isinstance(value, str) else dict(value)
    shapes = dict.fromkeys(key for keys in _SOURCES.values() for key in keys)
    table_of(table, [*_SOURCES, *shapes, *_AFTERWARDS])
    later = {key: table.pop(key) for key in _AFTERWARDS if key in table}
    given = [source for source in _SOURCES if source in table]
    if len(given) != 1:
        raise ValueError(f"give exactly one of {', '.join(_SOURCES)}")
    [source] = given
    first = table.pop(source)
    if isinstance(first, dict) and source in ("polygon", "disk"):  # with Python's own keywords
        key = "corners" if source == "polygon" else "radius"
        table |= table_of(first, needed=[key])
        first = table.pop(key)
    if "regions" in table:  # among Python's keywords
        later["regions"] = table.pop("regions")
    table_of(table, _SOURCES[source])
    with within("regions"):
        regions = table_of(later.get("regions", {}))
        later["regions"] = {name: own for name, own in regions.items() if isinstance(own, str)}
        if drawn := {name: own for name, own in regions.items() if name not in later["regions"]}:
            if source not in ("polygon", "disk"):
                raise ValueError(
                    f"{next(iter(drawn))!r} is a shape, which only a polygon or a disk can follow. "
                    'Give a test instead, as in "y < 0.2".'
                )
            table["regions"] = drawn
    lengths = [table[key] for key in table if key not in ("names", "grading")]
    if "scale" in later and source != "file" and _has_units([first, *lengths]):
        raise ValueError(
            "scale would also multiply the lengths that have units. Give every length its unit "
            'and no scale, or give bare lengths and a scale such as "1 mm".'
        )
    return _finished(_made(source, first, table, folder), later)


def _has_units(value: Any) -> bool:
    if isinstance(value, dict | list):
        return any(map(_has_units, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and has_unit(value)


def _made(source: str, first: Any, table: dict[str, Any], folder: Path) -> Mesh:
    if source == "file":
        return read_mesh(beside(folder, first))
    if source == "points":
        return Mesh(constant("points", first, LENGTH), table_of(table, needed=["cells"])["cells"])
    if source in ("rectangle", "box"):
        dim, make = (2, rectangle) if source == "rectangle" else (3, box)
        if not isinstance(first, list) or len(first) != dim:
            got = checks.brief(first)
            raise ValueError(f"{source} must list {dim} numbers of cells, got {got}")
        layout = {key: constant(key, table[key], LENGTH) for key in table if key != "grading"}
        if "grading" in table:
            with within("grading"):
                layout["grading"] = formulas(table["grading"], "s", NUMBER)
        return make(*(whole(count) for count in first), **layout)
    stated = table.keys() & {"size", "centre"}
    options = {key: constant(key, table[key], LENGTH) for key in stated}
    for key in ("holes", "regions"):
        with within(key):
            shapes = table_of(table.get(key, {}))
            options[key] = {name: _shape(name, shape) for name, shape in shapes.items()}
    if source == "disk":
        return disk(constant("disk", first, LENGTH), **options)
    with within("arcs"):
        sides = table_of(table.get("arcs", {}))
        arcs = {whole(side): constant(side, via, LENGTH) for side, via in sides.items()}
    if not isinstance(names := table.get("names"), str | list | None):
        raise ValueError(f"names must list a name for each side, got {checks.brief(names)}")
    return polygon(constant("polygon", first, LENGTH), names, arcs=arcs, **options)


def _shape(name: str, value: Any) -> Any:
    """A circle, or a list of corners."""
    return _circle(value) if isinstance(value, dict) else constant(name, value, LENGTH)


def _circle(value: dict[str, Any]) -> Circle:
    table = table_of(value.get("circle", value), ["centre", "radius"], ["centre", "radius"])
    return Circle(**{key: constant(key, entry, LENGTH) for key, entry in table.items()})


def _finished(mesh: Mesh, table: dict[str, Any]) -> Mesh:
    """Scale the mesh, name more boundaries, state its true walls, refine it, and name regions."""
    axes = "xyz"[: mesh.dim]
    times = checks.count("refined", whole(table.get("refined", 0)), least=0)
    check_size(len(mesh.cells) * 2 ** (mesh.dim * min(times, 64)))
    if not isinstance(curved := table.get("curved", False), bool):
        raise ValueError(f"curved must be true or false, got {checks.brief(curved)}")
    if "scale" in table:
        scale = table["scale"]
        if isinstance(scale, str) and scale.strip().isalpha() and scale not in ("pi", "e"):
            scale = f"1 {scale}"  # a unit alone, as in "mm"
        mesh = mesh.scaled(constant("scale", scale, LENGTH))
    for name, test in table_of(table.get("boundaries", {})).items():
        with within(name):
            mesh = mesh.with_boundary(name, formula(str(test), axes, ANY, logic=True))
    for name, shape in table_of(table.get("walls", {})).items():
        with within(name):
            known = _circle(shape) if isinstance(shape, dict) else shape
            mesh = mesh.with_wall(name, known if known == "flat" else formulas(known, axes, ANY))
    for _ in range(times):
        mesh = mesh.refined(curved)
    for name, test in table["regions"].items():
        with within(f"regions: {name}"):
            mesh = mesh.with_region(name, formula(test, axes, ANY, logic=True))
    return mesh
