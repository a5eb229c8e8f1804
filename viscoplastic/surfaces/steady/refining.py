"""The steady shape to a given accuracy, on ever finer meshes."""

import math
from dataclasses import replace

import numpy as np

from meshing import Mesh
from meshing.shapes.outline import Points
from ssn.starts import Start
from viscoplastic.adaptive import estimate
from viscoplastic.adaptive.aims import Aims, uncertainties
from viscoplastic.adaptive.estimate import Sample
from viscoplastic.adaptive.flows import solve_to
from viscoplastic.adaptive.history import History, out_of_cells
from viscoplastic.adaptive.sizing.indicator import hessian_of, squared_jumps
from viscoplastic.adaptive.sizing.metric import Demand
from viscoplastic.problem import Problem
from viscoplastic.progress import Progress
from viscoplastic.single import Options
from viscoplastic.solution import Solution
from viscoplastic.surfaces import scope
from viscoplastic.surfaces.chains import Sizes
from viscoplastic.surfaces.meshes import sizes_for, sizes_near
from viscoplastic.surfaces.outline import Outline
from viscoplastic.surfaces.plane import as_points, cross, feet
from viscoplastic.surfaces.steady.shape import Shaped, Shaper
from vpcore import checks

_OWN_TOL = 1e-5  # of the depth: how far the shape may be from steady on the user's own mesh
_SHAPE_SHARE, _SOLVER_SHARE = 0.03, 1e-3  # of the accuracy: the tolerances of the two iterations
_FIRST_ACROSS, _FIRST_CELLS, _GROWTH = 3.0, 150, 2.0
_MAX_CELLS = 40_000
# On the first mesh these are shares of the depth, and they fall in proportion as the cells grow:
_LIP_SIZE = 0.02  # the edges at a lip, where the stress is infinite
_SAG = 0.004  # by which an edge misses the curved surface


def solve_steady(
    problem: Problem,
    options: Options,
    start: Start,
    accuracy: float | None,
    of: object,
    max_cells: int | None,
    shown: Progress,
) -> Solution:
    """The flow within its steady shape: on the problem's mesh, bent, or else to an accuracy."""
    if accuracy is None:
        return Shaper(problem).settled(problem.mesh, options, start, _OWN_TOL).solution
    aims, history = Aims(problem, estimate.checked(accuracy), of), History(shown)
    most = checks.count("max_cells", _MAX_CELLS if max_cells is None else max_cells)
    control = replace(options.control, tol=min(_SOLVER_SHARE * aims.accuracy, 1e-6))
    exact = replace(options, gamma=options.gamma or math.inf, control=control)
    mesh = _with_true_walls(problem.mesh, aims.accuracy)
    shaper = Shaper(replace(problem, mesh=mesh))
    mesh = shaper.remade(mesh, sizes_for(shaper.outline(mesh), _FIRST_ACROSS))
    samples, fineness = list[Sample](), 1.0
    while True:
        shaped = shaper.settled(mesh, exact, start, _SHAPE_SHARE * aims.accuracy)
        flow, solved = shaped.solution, shaped.solved
        if not (samples or flow.velocity.nodal.any()):  # then the given shape is the answer
            return _standing(problem, options, aims.accuracy, of, max_cells, shown)
        outline, results = shaper.outline(flow.mesh), aims.read(flow, solved.route.data)
        if not samples:
            probes = outline.points[outline.free | outline.contacts]
        values = np.append(results.values, _offsets(outline, probes))
        indicator = squared_jumps(solved.route, solved.outcome)
        samples.append(Sample(values, len(flow.mesh.cells), indicator))
        scales = np.append(aims.scales(results), np.full(len(probes), outline.depth))
        aimed, count = np.append(results.aimed, np.ones(len(probes), bool)), len(results)
        errors = np.maximum(estimate.errors(samples) / scales, _SHAPE_SHARE * aims.accuracy)
        cautious = estimate.cautious_errors(samples)
        of_shape = dict.fromkeys(sorted(outline.walls.free), float(errors[count:].max()))
        last = history.recorded(
            flow,
            float(errors[aimed].max()),
            {},
            errors=aims.errors(results, errors[:count]) | {"shape": of_shape},
            uncertainties=uncertainties(results, np.maximum(cautious, errors * scales)[:count]),
            notes=[*flow.notes, *aims.notes(results)],
        )
        accurate = (cautious / scales)[aimed].max() <= aims.accuracy
        aims.check_true_values(last, results, final=accurate)
        if accurate:
            return last
        mesh, start = shaper.remade(flow.mesh, _sizes(shaped, outline, fineness)), flow.fields
        fineness *= _GROWTH
        if len(mesh.cells) > most:
            raise out_of_cells(last, aims.accuracy, most)


def _standing(
    problem: Problem,
    options: Options,
    accuracy: float,
    of: object,
    max_cells: int | None,
    shown: Progress,
) -> Solution:
    """A fluid that is at rest on a coarse mesh, if finer ones bear that out."""
    flow = solve_to(problem, options, "stokes", accuracy, of, max_cells, shown)
    scope.check_steady(problem, problem.sampled(flow.mesh), flow)
    return flow


def _with_true_walls(mesh: Mesh, accuracy: float) -> Mesh:
    """The mesh, refined until its facets are as near to its curved walls as the accuracy needs."""
    depth = mesh.volumes.sum() / np.ptp(mesh.points, axis=0).max()
    while np.abs(mesh.walls.shifts).max() > accuracy * depth / 4 and len(mesh.cells) < _MAX_CELLS:
        mesh = mesh.refined(curved=True)
    return mesh


def _offsets(outline: Outline, probes: Points) -> np.ndarray:
    """How far the surface lies outside each of some points near it."""
    starts, edges = outline.points[outline.free], outline.edges[outline.free]
    own = feet(probes, starts, starts + edges)[1].argmin(axis=1)
    return cross(edges[own], probes - starts[own]) / np.abs(edges[own])


def _sizes(shaped: Shaped, outline: Outline, fineness: float) -> Sizes:
    """Edges that suit the flow, its lips and the curve of its surface."""
    route, mesh = shaped.solved.route, shaped.solution.mesh
    demand = Demand.of(mesh, [hessian_of(route, [shaped.solved.outcome])])
    metric = demand.metric(fineness * _FIRST_CELLS, math.inf)
    of_flow = np.linalg.det(metric) ** -0.25
    lips = outline.points[outline.held]
    inner = outline.free & ~outline.contacts
    before, after = outline.edges[outline.previous][inner], outline.edges[inner]
    radii = np.abs(before + after) / (2 * np.abs(np.angle(after / before)) + 1e-300)
    of_lips = np.full(len(lips), _LIP_SIZE * outline.depth / fineness**1.5)
    of_curve = np.sqrt(8 * radii * _SAG * outline.depth / fineness)
    places = np.concatenate([as_points(mesh.points), lips, outline.points[inner]])
    return sizes_near(places, np.concatenate([of_flow, of_lips, of_curve]))
