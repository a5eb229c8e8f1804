"""One rank's part of a problem: its cells, with the data and the moments that fall on them."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from assembly.boundary.ties import Ties
from assembly.data import Data
from assembly.moments import Load, Moments
from meshing import Mesh
from meshing.topology import Topology
from vpcore.arrays import Bools, Floats, Ints


class _CutTopology(Topology):
    """The facets where the part was cut off have one cell, but they are no boundary."""

    def inherit(self, exterior: Ints, signs: Floats, parts: Ints) -> "_CutTopology":
        vars(self).update(exterior=exterior, signs=signs, parts=parts)
        return self


@dataclass(frozen=True, eq=False)
class _PartData(Data):
    """Whether the fluid is enclosed is a matter of the whole mesh."""

    enclosed: Any = None

    @property
    def closed(self) -> Bools:
        return self.enclosed


@dataclass(frozen=True, eq=False)
class Part:
    """Some cells as a problem of their own. Each facet keeps its frame from the whole mesh."""

    cells: Ints  # in the whole mesh
    facets: Ints  # in the whole mesh, in the order of the part's own
    walls: Ints  # among the whole mesh's boundary facets
    data: Data
    moments: Moments

    @classmethod
    def of(cls, data: Data, moments: Moments, cells: Ints) -> "Part":
        """The part that has these cells. Its ties are left to whoever joins the parts."""
        whole = data.mesh.topology
        mesh = Mesh(data.mesh.points, data.mesh.cells[cells])
        facets = np.unique(whole.cell_facets[cells])
        outer = np.flatnonzero(whole.facet_cells[facets, 1] < 0)
        cut = _CutTopology(**{name: vars(mesh.topology)[name] for name in Topology.__annotations__})
        mesh.topology = cut.inherit(outer, whole.signs[cells], whole.parts[cells])
        mesh.frames, rows = data.mesh.frames[facets], np.searchsorted(whole.exterior, facets[outer])
        return cls._on(mesh, data, moments, cells, facets, rows)

    def reloaded(self, data: Data, moments: Moments) -> "Part":
        """The same part of other data on the whole mesh."""
        return self._on(self.data.mesh, data, moments, self.cells, self.facets, self.walls)

    @classmethod
    def _on(
        cls, mesh: Mesh, data: Data, moments: Moments, cells: Ints, facets: Ints, rows: Ints
    ) -> "Part":
        on_walls = ["wall_force", "fixed", "velocity", "traction", "curved", "rough"]
        on_walls += ["friction", "threshold", "exponent"]
        own = _PartData(
            mesh,
            data.kinematics,
            data.body_force[cells],
            **{name: getattr(data, name)[rows] for name in on_walls},
            totals=[replace(total, traction=total.traction[rows]) for total in data.totals],
            loose=data.loose,
            ends=data.ends[rows],
            density=None if data.density is None else data.density[cells],
            step=data.step and replace(data.step, history=data.step.history[cells]),
            arriving=None if data.arriving is None else data.arriving[rows],
            enclosed=data.closed,
        )
        return cls(cells, facets, rows, own, _restricted(moments, own, cells, rows))


def _restricted(whole: Moments, data: Data, cells: Ints, rows: Ints) -> Moments:
    """The moments on some cells and boundary facets, as far as the iteration needs them."""
    moments, fixed = copy.copy(whole), whole.ties.fixed[rows]
    for name in ("velocity", "stretch", "speed", "work", "slip", "wall_areas"):
        setattr(moments, name, getattr(whole, name)[rows])
    moments.data = data
    moments.load, *moments.totals = (
        Load(load.body_force[cells], load.traction[rows]) for load in (whole.load, *whole.totals)
    )
    identity = csr_array(eye_array(moments.velocity.size))
    moments.ties = Ties(identity, np.zeros_like(fixed), fixed)
    return moments
