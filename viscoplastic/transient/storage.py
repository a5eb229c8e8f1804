"""Saved runs: the archive of a saved solution, with the histories and several solutions in it.

docs/time.md states the schema. It has the version of the solutions within it.
"""

from dataclasses import replace
from os import PathLike
from typing import TypeVar

import numpy as np

from assembly.recovery import Fields
from viscoplastic.files.storage import VERSION, Entries, entries_of, from_entries, write_archive
from viscoplastic.solution import Solution
from viscoplastic.transient.histories import Histories

FORMAT = "viscoplastic run"
Loaded = TypeVar("Loaded", bound=Histories)


def save(run: Histories, path: str | PathLike[str]) -> None:
    """Write the archive at exactly `path`. A mesh that solutions share is stored once."""
    members = {"times": run.times}
    members |= {f"history_{i}": values for i, values in enumerate(run.table.values())}
    frames: list[Entries] = []
    places: dict[str, str] = {}  # where each array of the latest solution is stored
    for number, (time, solution) in enumerate(run.frames.items()):
        header, arrays = entries_of(solution)
        for name, array in arrays.items():
            if name not in places or not _same(members[places[name]], array):
                places[name] = f"solution_{number}/{name}"
                members[places[name]] = array
        stored = {name: places[name] for name in arrays}
        frames.append({"time": time, "kept": time in run.kept, "header": header, "members": stored})
    header = {
        "format": FORMAT,
        "version": VERSION,
        "histories": list(run.table),
        "solutions": frames,
        "stopped_at": run.stopped_at,
        "interrupted": run.interrupted,
        "errors": run.errors,
        "notes": run.notes,
        "seconds": run.seconds,
    }
    write_archive(path, header, members)


def run_from(kind: type[Loaded], header: Entries, members: Entries) -> Loaded:
    """The run that an archive holds. Any error means that it is damaged."""
    times = members["times"]
    table = {(a, b): members[f"history_{i}"] for i, (a, b) in enumerate(header["histories"])}
    if any(len(v) != len(times) or v.dtype != float for v in (times, *table.values())):
        raise ValueError("the histories do not fit the times")
    if not {("yielded_fraction", ""), ("volume", ""), ("top_speed", "")} <= table.keys():
        raise ValueError("some histories are missing")
    kept, last = {}, None
    for frame in header["solutions"]:
        arrays = {name: members[place] for name, place in frame["members"].items()}
        last = _sharing_the_mesh(from_entries(frame["header"], arrays, Solution), last)
        end = float(frame["time"])
        if frame["kept"]:
            kept[end] = last
    if last is None:
        raise ValueError("there is no solution")
    stopped_at = None if header["stopped_at"] is None else float(header["stopped_at"])
    run = kind(times, table, kept, last, stopped_at, list(header["notes"]), end)
    run.seconds, run.interrupted = float(header["seconds"]), bool(header["interrupted"])
    run.errors = header["errors"] and {key: float(e) for key, e in header["errors"].items()}
    return run


def _same(first: np.ndarray, second: np.ndarray) -> bool:
    return first.dtype == second.dtype and np.array_equal(first, second)


def _sharing_the_mesh(solution: Solution, before: Solution | None) -> Solution:
    """The solution on the mesh of the one before it, if that is its own mesh too."""
    if before is None:
        return solution
    mine, other = (
        [mesh.points, mesh.cells, mesh.region_numbers, *mesh.boundaries.values()]
        for mesh in (solution.mesh, before.mesh)
    )
    if len(mine) != len(other) or not all(map(_same, mine, other)):
        return solution
    fields = Fields(*(replace(field, mesh=before.mesh) for field in solution.fields))
    criterion = solution.zones.criterion
    return Solution(fields, solution.reactions, criterion, solution.kinematics, solution.record)
