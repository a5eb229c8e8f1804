"""The sequence of meshes: each has about twice the cells of the last, where they are needed."""

import logging
from collections.abc import Callable

import numpy as np

from meshing import Mesh
from meshing.remeshing import mmg
from meshing.remeshing.remesh import remesh
from viscoplastic.adaptive.estimate import GROWTH, LEAST_GROWTH
from viscoplastic.adaptive.metric import Demand
from viscoplastic.conditions import Periodic
from viscoplastic.problem import Problem
from vpcore import checks

logger = logging.getLogger("viscoplastic.adaptive")

# Cells take several meshes to turn along a yield surface. So the first meshes of a flow, up to this
# many times the very first, grow gently: they are cheap, and the later ones are better for them.
_EARLY, _EARLY_GROWTH = 4, 1.55
_FIRST = (150, 600)  # cells of the first adapted mesh, in 2D and 3D
_LARGE = 8  # a given mesh with this many times as many cells is coarsened before any solve
_MOST = (200_000, 60_000)  # the default of max_cells, in 2D and 3D
_NO_MMG = (
    "the mesh was refined evenly, as the mmgpy package is missing. With it (pip install mmgpy) "
    "the cells follow the yield surfaces, and far fewer reach the same accuracy."
)


class Meshes:
    """Makes one mesh after another for a problem. `notes` collects what the user should know."""

    def __init__(
        self, problem: Problem, max_cells: int | None, wall_order: float, gently: bool = True
    ) -> None:
        self._first, dim = problem.mesh, problem.mesh.dim
        self.most = _MOST[dim - 2] if max_cells is None else checks.count("max_cells", max_cells)
        self._wall_order, self._gently, self._target = wall_order, gently, 0.0
        conditions = problem.boundary.items()
        self._pairs = [(name, c.source) for name, c in conditions if isinstance(c, Periodic)]
        force = problem.body_force
        self._uneven = callable(force) or (force is not None and any(map(callable, force)))
        self.notes: list[str] = []

    def start(self) -> Mesh:
        """The problem's own mesh, or a coarser one like it, on which mistakes are cheap."""
        mesh, first = self._first, _FIRST[self._first.dim - 2]
        # A coarse mesh could miss a body force that acts in a small place.
        large = len(mesh.cells) > (self.most if self._uneven else min(_LARGE * first, self.most))
        if mmg.library() and large:  # in this order, so that Mmg gets ready during the first solve
            target = min(2 * first, self.most / 4)
            coarse = self._remeshed(Demand.as_it_is(mesh), target)
            if coarse is not None and len(coarse.cells) < len(mesh.cells):
                return coarse
        return mesh.on_walls()

    def after(self, mesh: Mesh, demand: Callable[[], Demand]) -> Mesh | None:
        """The next mesh, or None if `max_cells` leaves no room for one."""
        count = len(mesh.cells)
        if not mmg.library():
            return self._evenly(mesh, _NO_MMG)
        if LEAST_GROWTH * count > self.most:
            return None
        first = _FIRST[mesh.dim - 2]
        growth = _EARLY_GROWTH if self._gently and count < _EARLY * first else GROWTH
        wanted, least = min(max(growth * count, first), 0.95 * self.most), LEAST_GROWTH * count
        if not (self._target or self._uneven or self.notes) and count > first:
            wanted, least = min(first, self.most / 4), 0  # the given mesh has only shown the way
        asked = demand()
        # The mesher adds cells for a smooth grading, so the last mesh shows what to ask it for.
        target = wanted * (min(self._target / count, 1.5) if self._target else 0.7)
        for _ in range(5):
            finer = self._remeshed(asked, target)
            if finer is None:
                return self._evenly(mesh, "one mesh was refined evenly, as remeshing it failed.")
            if least <= len(finer.cells) <= self.most:
                self._target = target
                return finer
            target *= (wanted / len(finer.cells)) ** 1.2
        return None

    def _remeshed(self, demand: Demand, cells: float) -> Mesh | None:
        """Thin cells can fold on a curved wall. If they do, try again with rounder ones there."""
        metric = demand.metric(cells, self._wall_order)
        bent = np.unique(demand.mesh.surface.facets[demand.mesh.walls.curved])
        for aspect in (np.inf, 8.0, 2.0):
            try:
                finest = np.linalg.eigvalsh(metric[bent])[:, -1, None, None]
                metric[bent] += finest / aspect**2 * np.eye(demand.mesh.dim)
                return remesh(demand.mesh, metric, self._first, self._pairs)
            except mmg.RemeshingError as error:
                logger.info("%s", error)
        return None

    def _evenly(self, mesh: Mesh, reason: str) -> Mesh | None:
        if reason not in self.notes:
            self.notes.append(reason)
            logger.warning("%s", reason)
        if len(mesh.cells) * 2**mesh.dim > self.most:
            return None
        self._target = 0.0
        return mesh.refined(curved=True)
