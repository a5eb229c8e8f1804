"""The sequence of meshes: each has up to twice the cells of the last, where they are needed."""

import logging
import math
from contextlib import suppress

from meshing import Mesh
from meshing.remeshing import mmg
from meshing.remeshing.remesh import remesh
from viscoplastic.adaptive.sizing.metric import Demand
from viscoplastic.conditions import Periodic
from viscoplastic.problem import Problem
from vpcore import checks

logger = logging.getLogger("viscoplastic.adaptive")

_GROWTH = 2.0  # of the number of cells, from mesh to mesh
_LEAST_GROWTH = 1.35  # with less than this, two meshes could agree although both are wrong
# Cells take several meshes to turn along a yield surface. So the first few meshes grow gently: they
# are cheap, and the later ones are better for them.
_EARLY_GROWTH = 1.6
_FIRST_CELLS = (150, 600)  # the least of the first adapted mesh, in 2D and 3D
_EARLY_CELLS = 4  # times that: the most of the first adapted mesh, and the end of the gentle growth
_GIVEN_CELLS = 8  # times that: a given mesh with more cells is coarsened before any solve
_MAX_CELLS = (200_000, 60_000)  # the default of max_cells, in 2D and 3D
_MARGIN = 1.1  # by which the mesher may miss a number of cells
_FIRST_ASKED, _MAX_ASKED = 0.7, 1.5  # the cells to ask it for, over those that are wanted
_ATTEMPTS = 5
_MAX_LOAD_CHANGE = 0.1
_MAX_TURN = 0.45  # radians that a wall may turn by along an edge
_TURN_ERROR = 0.35  # times that angle to the fourth power: a generous error of a curved wall
_NO_MMG = (
    "the mesh was refined evenly, as the mmgpy package is missing. With it (pip install mmgpy) "
    "the cells follow the yield surfaces, and far fewer reach the same accuracy."
)


class Meshes:
    """Makes one mesh after another for a problem. `notes` collects what the user should know."""

    def __init__(self, problem: Problem, accuracy: float, max_cells: int | None) -> None:
        self._problem, self._given, dim = problem, problem.mesh, problem.mesh.dim
        most = _MAX_CELLS[dim - 2] if max_cells is None else max_cells
        self.most = checks.count("max_cells", most)
        self._first_cells, self._turn = _FIRST_CELLS[dim - 2], (accuracy / _TURN_ERROR) ** 0.25
        self._asked = 0.0  # the cells that the mesher was last asked for
        conditions = problem.boundary.items()
        self._pairs = [(name, c.source) for name, c in conditions if isinstance(c, Periodic)]
        self.notes: list[str] = []

    def start(self) -> Mesh:
        """The problem's own mesh, or a coarser one like it, on which mistakes are cheap."""
        mesh, first = self._given, self._first_cells
        if mmg.library() and len(mesh.cells) > min(_GIVEN_CELLS * first, self.most):
            coarse = self._remeshed(Demand.as_it_is(mesh), min(3 * first, self.most / 4))
            fits = len(mesh.cells) <= self.most
            if len(coarse.cells) < len(mesh.cells) and (self._keeps_loads(coarse) or not fits):
                return coarse
        return _balanced(mesh.on_walls())

    def after(self, demand: Demand, enough: float = math.inf) -> Mesh | None:
        """The next mesh, or None if `max_cells` leaves no room. It need hardly exceed `enough`."""
        count, early = len(demand.mesh.cells), _EARLY_CELLS * self._first_cells
        if not mmg.library():
            if not self.notes:
                self.notes.append(_NO_MMG)
                logger.warning("%s", _NO_MMG)
            return self._evenly(demand.mesh)
        least = _LEAST_GROWTH * count
        wanted = max((_EARLY_GROWTH if count < early else _GROWTH) * count, self._first_cells)
        wanted = min(wanted, _MARGIN * max(enough, least), self.most / _MARGIN**0.5)
        if not self._asked and count > self._first_cells:  # the given mesh has shown the way
            fewer = _FIRST_ASKED * min(count, early, self.most / 4)
            coarse = self._remeshed(demand, fewer)
            if len(coarse.cells) <= self.most and self._keeps_loads(coarse):
                self._asked = fewer
                return coarse
        if least > self.most:
            return None
        # The mesher adds cells for a smooth grading, so the last mesh shows what to ask it for.
        asked = wanted * (min(self._asked / count, _MAX_ASKED) if self._asked else _FIRST_ASKED)
        for _ in range(_ATTEMPTS):
            finer = self._remeshed(demand, asked)
            if least <= len(finer.cells) <= self.most:
                self._asked = asked
                return finer
            asked *= (wanted / len(finer.cells)) ** 1.2  # the cells that it adds do not grow along
        return self._evenly(demand.mesh)

    def _keeps_loads(self, mesh: Mesh) -> bool:
        """Whether a coarser mesh still feels the loads, which may act in a small place."""
        problem = self._problem
        data = problem.sampled(mesh)
        return math.isclose(data.load_size, problem.data.load_size, rel_tol=_MAX_LOAD_CHANGE)

    def _remeshed(self, demand: Demand, cells: float) -> Mesh:
        """The walls get finer with every mesh, so that their error shows in the estimate."""
        turn = min(self._turn, _MAX_TURN) * min(self._first_cells / cells, 1) ** 0.25
        return _balanced(remesh(demand.mesh, demand.metric(cells, turn), self._given, self._pairs))

    def _evenly(self, mesh: Mesh) -> Mesh | None:
        if len(mesh.cells) * 2**mesh.dim > self.most:
            return None
        return _balanced(mesh.refined(curved=True))


def _balanced(mesh: Mesh) -> Mesh:
    """The mesh with its regions' true volumes, unless that would fold a cell."""
    with suppress(ValueError):
        return mesh.balanced()
    return mesh
