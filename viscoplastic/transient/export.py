"""A run for other programs: a series for ParaView, and the histories as a table."""

import csv
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree

from viscoplastic.files.export import write
from viscoplastic.results.flow import Flow
from viscoplastic.transient.histories import Histories
from vpcore.arrays import Floats
from vpcore.atomic import replacing
from vpcore.text import spreadsheet_cell


def write_series(frames: Mapping[float, Flow], file: Path) -> None:
    """Write a `.vtu` file for each time, and the `.pvd` file that lists them.

    The boundaries get a series of their own.
    """
    cells, boundaries = {}, {}
    with replacing(file, stale=files_of_series(file)) as draft:
        for number, (time, flow) in enumerate(frames.items()):
            stem = f"{draft.stem}-{number:04d}"
            cells[time] = f"{stem}.vtu"
            write(flow, draft.with_name(cells[time]))
            if flow.mesh.outer_names:
                boundaries[time] = f"{stem}-boundaries.vtu"
        _write_collection(cells, draft)
        if boundaries:
            _write_collection(boundaries, draft.with_name(f"{draft.stem}-boundaries.pvd"))


def files_of_series(file: Path) -> list[str]:
    """The files that an earlier `write_series` has put beside this one."""
    try:
        listed = [entry.get("file", "") for entry in ElementTree.parse(file).iter("DataSet")]
    except (OSError, ElementTree.ParseError):
        return []
    ours = [name for name in listed if re.fullmatch(rf"{re.escape(file.stem)}-\d+\.vtu", name)]
    beside = [name.removesuffix(".vtu") + "-boundaries.vtu" for name in ours]
    return [*ours, *beside, f"{file.stem}-boundaries.pvd"]


def _write_collection(names: dict[float, str], file: Path) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, name in names.items():
        ElementTree.SubElement(collection, "DataSet", timestep=repr(float(time)), file=name)
    ElementTree.indent(root)
    ElementTree.ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)


def write_table(run: Histories, file: Path) -> None:
    """Write a row for each time. The columns are named as those of a sweep."""
    columns = dict(_columns(run))
    with replacing(file) as draft, draft.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.writer(stream)
        writer.writerow(spreadsheet_cell(name) for name in columns)
        writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))


def _columns(run: Histories) -> Iterator[tuple[str, Floats]]:
    yield "t", run.times
    table = run.table | {("yielded_fraction", ""): run.yielded_fraction}
    kinds = list(dict.fromkeys(kind for kind, _ in table))
    for kind, name in sorted(table, key=lambda key: kinds.index(key[0])):
        values, place = table[kind, name], f".{name}" if name else ""
        if values.ndim == 1:
            yield kind + place, values
        else:
            yield from ((f"{kind}_{x}{place}", v) for x, v in zip("xyz", values.T, strict=False))
