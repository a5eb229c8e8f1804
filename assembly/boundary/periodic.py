"""Pair the facets of two periodic sides."""

import numpy as np

from assembly.data import Twins
from assembly.kinematics import Kinematics
from meshing import Mesh
from vpcore import checks
from vpcore.arrays import dot, length

_MAX_GAP = 1e-5  # of a facet's size: how far a vertex may be from its twin's


def twins_of(mesh: Mesh, kinematics: Kinematics, name: str, source: str) -> Twins:
    """Find the translation from `source` to `name`, and each facet's twin."""
    from scipy.spatial import KDTree

    own, theirs = mesh.boundary_facets(name), mesh.boundary_facets(source)
    here, there = mesh.points[mesh.facets[own]], mesh.points[mesh.facets[theirs]]
    shift = here.min(axis=(0, 1)) - there.min(axis=(0, 1))
    for a, b, side, other in (
        (here, there + shift, name, source),
        (there, here - shift, source, name),
    ):
        partners = b[KDTree(b.mean(axis=1)).query(a.mean(axis=1))[1]]
        gaps = length(a[:, :, None] - partners[:, None]).min(axis=2).max(axis=1)
        if (odd := gaps > _MAX_GAP * length(np.ptp(a, axis=1))).any():
            raise ValueError(
                f"the periodic sides {name!r} and {source!r} do not match: the facet of {side!r} "
                f"at {checks.place(a[odd.argmax()].mean(axis=0))} has no twin on {other!r}, a "
                f"shift of {checks.place(shift)} away ({odd.sum()} of {len(odd)} have none). Mesh "
                "both sides alike: in Gmsh, with Periodic Curve or Periodic Surface."
            )
    theirs = theirs[KDTree(there.mean(axis=1) + shift).query(here.mean(axis=1))[1]]
    parts = mesh.topology.parts[mesh.topology.facet_cells[[own, theirs], 0]]
    if (dot(mesh.frames[own, 0], mesh.frames[theirs, 0]) > 0).any() or (parts[0] != parts[1]).any():
        raise ValueError(
            f"the periodic sides {name!r} and {source!r} must face away from each other, at the "
            "two ends of one connected piece of fluid"
        )
    if kinematics.radial is not None and abs(shift[kinematics.radial]) > _MAX_GAP * length(shift):
        raise ValueError(
            f"the periodic sides {name!r} and {source!r} must be shifted along the axis"
        )
    exterior = mesh.topology.exterior
    return Twins(np.searchsorted(exterior, own), np.searchsorted(exterior, theirs), shift)
