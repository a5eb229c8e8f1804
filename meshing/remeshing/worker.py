"""The program that calls Mmg, in a process of its own.

Mmg takes over the handlers of six signals, and its own handler ends the process. In the user's
process, Ctrl-C would then kill Python or a notebook's kernel. This file is run by its path, and
imports nothing of ours, so that it starts quickly.
"""

import os
import pickle
import signal
import sys
from typing import Any

import mmgpy
import numpy as np


def serve() -> None:
    """Answer each pickled request on the standard input, with a mesh or with an error's words."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever Mmg prints must not get among the answers
    while True:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # a terminal's Ctrl-C reaches this process too
        try:
            request = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            answer: object = _remeshed(**request)
        except RuntimeError as error:
            answer = str(error)
        pickle.dump(answer, answers)
        answers.flush()


def _remeshed(
    points: np.ndarray,
    labels: np.ndarray,
    regions: np.ndarray,
    tensors: np.ndarray,
    tables: dict[str, np.ndarray],
    options: dict[str, float],
) -> tuple[Any, ...]:
    """The new points, cells, regions, facets and labels. `tables` holds the arrays of indices."""
    cells, facets, ridges = tables["cells"], tables["facets"], tables["ridges"]
    plane = points.shape[1] == 2
    if plane:
        work = mmgpy.MmgMesh2D()
        work.set_mesh_size(vertices=len(points), triangles=len(cells), edges=len(facets))
        work.set_vertices(points)
        work.set_triangles(cells, regions)
        work.set_edges(facets, labels)
        work.set_required_edges(tables["kept"])
    else:
        work = mmgpy.MmgMesh3D()
        work.set_mesh_size(
            len(points), tetrahedra=len(cells), triangles=len(facets), edges=len(ridges)
        )
        work.set_vertices(points)
        work.set_tetrahedra(cells, regions)
        work.set_triangles(facets, labels)
        work.set_required_triangles(tables["kept"])
        if len(ridges):
            work.set_edges(ridges)
            work.set_ridge_edges(np.arange(len(ridges), dtype=np.int32))
            work.set_required_edges(tables["rims"])
    if len(tables["corners"]):
        work.set_corners(tables["corners"])
        work.set_required_vertices(tables["corners"])
    work["tensor"] = tensors
    work.remesh(**options)
    if plane:
        return work.get_vertices(), *work.get_triangles_with_refs(), *work.get_edges_with_refs()
    return work.get_vertices(), *work.get_tetrahedra_with_refs(), *work.get_triangles_with_refs()


if __name__ == "__main__":
    serve()
