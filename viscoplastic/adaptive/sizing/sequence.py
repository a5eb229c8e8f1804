"""The sequence of meshes: each has up to twice the cells of the last, where they are needed."""

import logging
import math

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
_MAX_TURN = 0.45  # radians that a wall may turn by along an edge
_TURN_ERROR = 0.35  # times that angle to the fourth power: a generous error of a curved wall
_NO_MMG = (
    "the mesh was refined evenly, as the mmgpy package is missing. With it (pip install mmgpy) "
    "the cells follow the yield surfaces, and far fewer reach the same accuracy."
)


class Meshes:
    """Makes one mesh after another for a problem. `notes` collects what the user should know."""

    def __init__(self, problem: Problem, accuracy: float, max_cells: int | None) -> None:
        self._given, dim = problem.mesh, problem.mesh.dim
        self.most = (
            _MAX_CELLS[dim - 2] if max_cells is None else checks.count("max_cells", max_cells)
        )
        self._first_cells, self._turn = _FIRST_CELLS[dim - 2], (accuracy / _TURN_ERROR) ** 0.25
        self._asked = 0.0  # the cells that the mesher was last asked for
        conditions = problem.boundary.items()
        self._pairs = [(name, c.source) for name, c in conditions if isinstance(c, Periodic)]
        force = problem.body_force
        self._uneven = callable(force) or (force is not None and any(map(callable, force)))
        self.notes: list[str] = []

    def start(self) -> Mesh:
        """The problem's own mesh, or a coarser one like it, on which mistakes are cheap."""
        mesh, first = self._given, self._first_cells
        # A coarse mesh could miss a body force that acts in a small place.
        most = self.most if self._uneven else min(_GIVEN_CELLS * first, self.most)
        if mmg.library() and len(mesh.cells) > most:  # so Mmg gets ready during the first solve
            coarse = self._remeshed(Demand.as_it_is(mesh), min(3 * first, self.most / 4))
            if len(coarse.cells) < len(mesh.cells):
                return coarse
        return mesh.on_walls()

    def after(self, demand: Demand, enough: float = math.inf) -> Mesh | None:
        """The next mesh, or None if `max_cells` leaves no room. It need hardly exceed `enough`."""
        count, early = len(demand.mesh.cells), _EARLY_CELLS * self._first_cells
        if not mmg.library():
            return self._evenly(demand.mesh)
        least = _LEAST_GROWTH * count
        if least > self.most:
            return None
        wanted = max((_EARLY_GROWTH if count < early else _GROWTH) * count, self._first_cells)
        wanted = min(wanted, 1.1 * max(enough, least), 0.95 * self.most)
        if not (self._asked or self._uneven) and count > self._first_cells:
            wanted, least = min(count, early, self.most / 4), 0  # the given mesh has shown the way
        # The mesher adds cells for a smooth grading, so the last mesh shows what to ask it for.
        asked = wanted * (min(self._asked / count, 1.5) if self._asked else 0.7)
        for _ in range(5):
            finer = self._remeshed(demand, asked)
            if least <= len(finer.cells) <= self.most:
                self._asked = asked
                return finer
            asked *= (wanted / len(finer.cells)) ** 1.2
        return None

    def _remeshed(self, demand: Demand, cells: float) -> Mesh:
        """The walls get finer with every mesh, so that their error shows in the estimate."""
        turn = min(self._turn, _MAX_TURN) * min(self._first_cells / cells, 1) ** 0.25
        return remesh(demand.mesh, demand.metric(cells, turn), self._given, self._pairs)

    def _evenly(self, mesh: Mesh) -> Mesh | None:
        if not self.notes:
            self.notes.append(_NO_MMG)
            logger.warning("%s", _NO_MMG)
        if len(mesh.cells) * 2**mesh.dim > self.most:
            return None
        return mesh.refined(curved=True)
