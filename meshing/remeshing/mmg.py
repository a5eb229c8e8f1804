"""The call to Mmg, through the mmgpy package.

C. Dapogny, C. Dobrzynski and P. Frey, "Three-dimensional adaptive domain remeshing, implicit
domain meshing, and applications to free and moving boundary problems", Journal of Computational
Physics 262 (2014).
"""

import atexit
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vpcore.arrays import Bools, Floats, Ints, find_rows

# The workers that wait for a request, by the process that started them: a fork needs its own.
_IDLE: dict[int, list[subprocess.Popen[bytes]]] = {}
_GRADATION = 2.0  # the most by which neighbouring edges may differ in length
_SLENDERNESS = 300  # a longer domain is shortened for Mmg, whose tolerances are absolute


class RemeshingError(RuntimeError):
    """Mmg failed, or gave something that is not a mesh of the same domain."""


@dataclass(frozen=True, eq=False)
class Labelled:
    """A mesh as plain arrays, with a positive label on each facet that must stay a facet."""

    points: Floats
    cells: Ints
    facets: Ints
    labels: Ints
    regions: Ints  # (cells,) the number of each one's region


def library() -> Any:
    """The mmgpy package, or None where it is missing or cannot load.

    The first call also starts a worker, which gets ready while the caller does other things.
    """
    try:
        import mmgpy
    except (ImportError, OSError):
        return None
    if os.getpid() not in _IDLE:
        with suppress(RemeshingError):
            process = _take_worker()
            _IDLE[os.getpid()].append(process)
    return mmgpy


def run_mmg(
    mesh: Labelled,
    metric: Floats,
    ridges: Ints,
    corners: Ints,
    kept: Bools,
    rims: Ints,
    inner: bool,
) -> Labelled:
    """Remesh. The edges `ridges` and vertices `corners` stay sharp.

    The `kept` facets and the edges `rims` stay as they are. `inner` says that some labelled facets
    lie inside the domain.
    """
    dim, low, axes = mesh.points.shape[1], mesh.points.min(axis=0), _axes(mesh.points)
    points = (mesh.points - low) @ np.linalg.inv(axes)
    metric = axes @ metric @ axes.T
    widths = np.linalg.eigvalsh(metric) ** -0.5
    options = {"hmin": widths.min() / 2, "hmax": 2 * widths.max(), "hgrad": _GRADATION}
    options |= {"hausd": 1.0, "angle": 0, "hgradreq": -1, "verbose": -1}
    if inner:
        options["opnbdy"] = 1
    cells = mesh.cells.copy()
    turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[turned, :2] = cells[turned, 1::-1]  # Mmg's cells all turn the positive way
    tables = {"cells": cells, "facets": mesh.facets, "ridges": ridges, "corners": corners}
    tables["kept"] = np.flatnonzero(kept)
    if len(rims):
        tables["ridges"] = np.vstack([rims, ridges[find_rows(rims, ridges) < 0]])
    tables["rims"] = np.arange(len(rims))  # their places among the ridges
    i, j = np.triu_indices(dim)
    points, cells, regions, facets, labels = _ask(
        points=points,
        labels=mesh.labels.astype(np.int64),
        regions=mesh.regions.astype(np.int64),
        tensors=np.ascontiguousarray(metric[:, i, j]),
        tables={name: np.array(table, np.int32, order="C") for name, table in tables.items()},
        options=options,
    )
    named = labels > 0
    points = low + points @ axes
    cells, facets = cells.astype(int), facets[named].astype(int)
    return Labelled(points, cells, facets, labels[named], regions.astype(int))


def _axes(points: Floats) -> Floats:
    """(d, d): rows in whose units the mesh is about 1 long, and not far less wide."""
    spans, principal = np.ptp(points, axis=0), np.linalg.eigh(np.cov(points.T))[1].T
    widths = np.ptp(points @ principal.T, axis=0)
    if spans.min() <= 2 * widths.min() or widths.max() <= _SLENDERNESS * widths.min():
        principal, widths = np.eye(len(spans)), spans  # the given axes will do, and keep the digits
    return np.minimum(_SLENDERNESS * widths, widths.max())[:, None] * principal


def _ask(**request: Any) -> Any:
    """A worker's answer. Whatever ends the wait for it, such as Ctrl-C, ends that worker too."""
    process = _take_worker()
    assert process.stdin and process.stdout
    try:
        pickle.dump(request, process.stdin)
        process.stdin.flush()
        answer = pickle.load(process.stdout)
    except BaseException as error:
        _end(process)
        if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
            raise RemeshingError(f"Mmg's process ended with status {process.returncode}") from None
        raise
    _IDLE[os.getpid()].append(process)
    if isinstance(answer, str):
        raise RemeshingError(f"Mmg failed: {answer}")
    return answer


def _take_worker() -> subprocess.Popen[bytes]:
    idle = _IDLE.setdefault(os.getpid(), [])
    with suppress(IndexError):
        while (process := idle.pop()).poll() is not None:
            _end(process)
        return process
    try:
        return subprocess.Popen(
            [sys.executable, str(Path(__file__).with_name("worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
        )
    except OSError as error:
        raise RemeshingError(f"Mmg's process cannot start: {error}") from error


def _end(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:  # which closes its pipes, and waits for it
        process.kill()
    process.wait()


@atexit.register
def _end_idle_workers() -> None:
    for process in _IDLE.pop(os.getpid(), []):
        _end(process)
