"""The call to Mmg, through the mmgpy package.

C. Dapogny, C. Dobrzynski and P. Frey, "Three-dimensional adaptive domain remeshing, implicit
domain meshing, and applications to free and moving boundary problems", Journal of Computational
Physics 262 (2014).
"""

import threading
from dataclasses import dataclass
from typing import Any

import numpy as np

from vpcore.arrays import Bools, Floats, Ints

_ONE_AT_A_TIME = threading.Lock()  # Mmg keeps some of its state in global variables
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


def library() -> Any:
    """The mmgpy package, or None where it is missing or cannot load."""
    try:
        import mmgpy
    except (ImportError, OSError):
        return None
    return mmgpy


def run_mmg(
    mesh: Labelled, metric: Floats, ridges: Ints, corners: Ints, kept: Bools, inner: bool
) -> Labelled:
    """Remesh. The edges `ridges` and vertices `corners` stay sharp, and `kept` facets unchanged.

    `inner` says that some labelled facets lie inside the domain.
    """
    dim, low = mesh.points.shape[1], mesh.points.min(axis=0)
    axes = _axes(mesh.points)
    metric = axes @ metric @ axes.T
    widths = np.linalg.eigvalsh(metric) ** -0.5
    options = {"hmin": widths.min() / 2, "hmax": 2 * widths.max(), "hgrad": _GRADATION}
    if inner:
        options["opnbdy"] = 1
    with _ONE_AT_A_TIME:
        try:
            work = _loaded(mesh, (mesh.points - low) @ np.linalg.inv(axes), ridges, kept)
            if len(corners):
                work.set_corners(_indices(corners))
                work.set_required_vertices(_indices(corners))
            work["tensor"] = np.ascontiguousarray(metric[(slice(None), *np.triu_indices(dim))])
            work.remesh(**options, hausd=1.0, angle=0, hgradreq=-1, verbose=-1)
        except RuntimeError as error:
            raise RemeshingError(f"Mmg failed: {error}") from error
        points = low + work.get_vertices() @ axes
        cells = work.get_triangles() if dim == 2 else work.get_tetrahedra()
        facets, labels = work.get_edges_with_refs() if dim == 2 else work.get_triangles_with_refs()
    return Labelled(points, cells.astype(int), facets[labels > 0].astype(int), labels[labels > 0])


def _axes(points: Floats) -> Floats:
    """(d, d): rows in whose units the mesh is about 1 long, and not far less wide."""
    spans, principal = np.ptp(points, axis=0), np.linalg.eigh(np.cov(points.T))[1].T
    widths = np.ptp(points @ principal.T, axis=0)
    if spans.min() <= 2 * widths.min() or widths.max() <= _SLENDERNESS * widths.min():
        principal, widths = np.eye(len(spans)), spans  # the given axes will do, and keep the digits
    return np.minimum(_SLENDERNESS * widths, widths.max())[:, None] * principal


def _loaded(mesh: Labelled, points: Floats, ridges: Ints, kept: Bools) -> Any:
    """Mmg's own form of the mesh, whose cells must all turn the positive way."""
    cells = _indices(mesh.cells)
    turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[turned, :2] = cells[turned, 1::-1]
    facets, labels = _indices(mesh.facets), mesh.labels.astype(np.int64)
    if points.shape[1] == 2:
        work = library().MmgMesh2D()
        work.set_mesh_size(vertices=len(points), triangles=len(cells), edges=len(facets))
        work.set_vertices(points)
        work.set_triangles(cells)
        work.set_edges(facets, labels)
        work.set_required_edges(_indices(np.flatnonzero(kept)))
        return work
    work = library().MmgMesh3D()
    work.set_mesh_size(len(points), tetrahedra=len(cells), triangles=len(facets), edges=len(ridges))
    work.set_vertices(points)
    work.set_tetrahedra(cells)
    work.set_triangles(facets, labels)
    work.set_required_triangles(_indices(np.flatnonzero(kept)))
    if len(ridges):
        work.set_edges(_indices(ridges))
        work.set_ridge_edges(_indices(np.arange(len(ridges))))
    return work


def _indices(array: Ints) -> Ints:
    return np.array(array, np.int32, order="C")
