"""Move a free surface until no fluid crosses it."""

import logging
import time
from dataclasses import dataclass

import numpy as np

from assembly.data import Data
from meshing import Mesh
from meshing.shapes.outline import place
from ssn.solver import Solved
from ssn.starts import Start
from viscoplastic.problem import Problem
from viscoplastic.single import ConvergenceError, Options, amended, solution_of, solver_for
from viscoplastic.solution import Solution
from viscoplastic.surfaces import scope
from viscoplastic.surfaces.chains import Sizes
from viscoplastic.surfaces.meshes import filled, sizes_near, with_walls_of
from viscoplastic.surfaces.motion import data_on, start_from
from viscoplastic.surfaces.outline import Outline, SurfaceError
from viscoplastic.surfaces.plane import as_points
from viscoplastic.surfaces.steady.leaks import Leaks
from viscoplastic.surfaces.steady.spines import Spines
from viscoplastic.surfaces.walls import Walls
from vpcore.arrays import Floats, length

logger = logging.getLogger("viscoplastic.surfaces")
_MAX_SOLVES, _MAX_MESHES = 60, 5
_MAX_STEP, _SMALL_STEP = 0.25, 0.03  # of the depth; after a larger step the tangent is renewed
_MEMORY = 8  # the earlier steps that Anderson's method mixes
_LEAST_QUALITY, _POOR_QUALITY = 0.1, 0.25  # the share of its quality that a bent cell has kept
_LEAVING_SHARE = 0.1  # of its speed: fluid that crosses a boundary more slowly does not leave


@dataclass(frozen=True, eq=False)
class Shaped:
    """A solve on one shape."""

    solution: Solution
    solved: Solved


class Shaper:
    """Finds the steady shape of a problem, from any mesh of about that shape."""

    def __init__(self, problem: Problem) -> None:
        scope.check(problem)
        self._problem, self._walls = problem, Walls.of(problem)
        self._volume = self.outline(problem.mesh).volume
        # Where fluid passes through, the flow and not the mesh sets the volume.
        self._fed = bool(self._walls.open.any() or self._walls.feeding.any())

    def outline(self, mesh: Mesh) -> Outline:
        """That of a mesh of the fluid."""
        return Outline.of(mesh, self._walls, self._problem.data.kinematics.radial)

    def remade(self, mesh: Mesh, sizes: Sizes) -> Mesh:
        """A new mesh of the same shape."""
        outline, sizes = self.outline(mesh), _repeating(self._problem.data, sizes)
        moved = np.full(outline.carried.shape, complex(outline.depth))  # so any point may go
        outline = outline.carrying(moved).resampled(sizes)
        return with_walls_of(self._problem.data, filled(outline, sizes).mesh)

    def settled(self, mesh: Mesh, options: Options, start: Start, tol: float) -> Shaped:
        """Move the surface until a step would move it by less than `tol` of the depth."""
        began = time.perf_counter()
        for _ in range(_MAX_MESHES):
            shaped, poor = self._bent(mesh, options, start, tol, began)
            if poor is None:
                return self._clear_of_walls(shaped)
            try:
                mesh = self.remade(poor, _sizes_of(poor, mesh))
                start = start_from(shaped.solution, mesh)
                scope.check_whole(self.outline(mesh))
            except SurfaceError as error:
                raise _unsteady(str(error), shaped.solution) from None
        raise _unsteady("the surface keeps folding the mesh", shaped.solution)

    def _bent(
        self, mesh: Mesh, options: Options, start: Start, tol: float, began: float
    ) -> tuple[Shaped, Mesh | None]:
        """The last solve on one mesh, and the next shape if the mesh has grown too poor for it."""
        problem, spines, size = self._problem, None, np.inf
        history: list[tuple[Floats, Floats]] = []
        for _ in range(_MAX_SOLVES):
            data, outline = data_on(problem, mesh), self.outline(mesh)
            law = problem.law(mesh, options.spaces)
            solver = solver_for(data, law, options)
            solved = solver.solve(law, options.gamma, start, options.control)
            solution = solution_of(problem, options, solved, began)
            if spines is None:
                spines = self._spines(data, solution)
                heights = np.zeros(spines.count)
            shaped, leaks = Shaped(solution, solved), Leaks(spines, solved.route, solved.state)
            if not (data.kinematics.plane and solution.velocity.nodal.any() and spines.count):
                return shaped, None
            scope.check_steady(problem, data, solution)
            if size > _SMALL_STEP:
                response = leaks.weight_response(solver)
                upwinding, history = leaks.upwinding(response), []
            missing = None if self._fed else self._volume - outline.volume
            step = leaks.step(response, upwinding, missing)
            size = float(np.abs(step).max()) / outline.depth
            logger.debug("the surface is to move by %.1e of the depth", size)
            if size <= tol:
                return shaped, None
            history = [*history[-_MEMORY:], (heights, step)]
            step = _mixed(history)
            step *= min(1, _MAX_STEP * outline.depth / np.abs(step).max())
            while (moved := spines.moved(heights + step))[1] < _LEAST_QUALITY:
                step /= 2
            mesh, heights = with_walls_of(problem.data, moved[0]), heights + step
            start = start_from(solution, mesh)
            if moved[1] < _POOR_QUALITY:
                return shaped, mesh
        raise _unsteady(f"after {_MAX_SOLVES} solves it still moves by {size:.0e}", solution)

    def _spines(self, data: Data, flow: Solution) -> Spines:
        mesh, velocity = data.mesh, flow.reactions.velocity
        own = [facets for name, facets in mesh.boundaries.items() if name in self._walls.free]
        # In a closed vessel nothing holds the level on a wall, as there is no surface tension.
        sliding = (velocity[:, 0] > _LEAVING_SHARE * length(velocity)) | (not self._fed)
        return Spines.of(data, np.isin(mesh.topology.exterior, np.concatenate(own)), sliding)

    def _clear_of_walls(self, shaped: Shaped) -> Shaped:
        outline = self.outline(shaped.solution.mesh)
        inner = outline.free & ~outline.contacts & ~outline.contacts[outline.following]
        points, walls = outline.points[inner], self._walls
        hits = np.isfinite(walls.crossed(points, points + outline.edges[inner])) & ~walls.open
        for point in points[hits.any(axis=1)]:
            raise _unsteady(f"the surface comes down on a wall at {place(point)}", shaped.solution)
        return shaped


def _mixed(history: list[tuple[Floats, Floats]]) -> Floats:
    """Anderson's step: from the mixture of the last heights whose own step is least."""
    heights, steps = (np.array(column) for column in zip(*history, strict=True))
    weights = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-8)[0]
    return np.asarray(steps[-1] - weights @ np.diff(heights + steps, axis=0))


def _repeating(data: Data, sizes: Sizes) -> Sizes:
    """Sizes that are the same on both of each pair of periodic sides."""
    shifts = [way * complex(*twins.shift) for twins in data.twins for way in (-1, 1)]
    return lambda points: np.min([sizes(points + shift) for shift in (0, *shifts)], axis=0)


def _sizes_of(mesh: Mesh, unbent: Mesh) -> Sizes:
    """The sizes that the cells had before they were bent."""
    middles = as_points(mesh.points)[mesh.facets].mean(axis=1)
    return sizes_near(middles, unbent.areas)


def _unsteady(why: str, last: Solution) -> ConvergenceError:
    return ConvergenceError(
        f"no steady shape was found: {why}. Draw the surface nearer to the shape that you expect, "
        "from where it leaves a wall to an open end, or follow it in time with `simulate`.",
        amended(last, converged=False),
    )
