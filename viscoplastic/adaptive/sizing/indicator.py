"""Where a flow's error lies on one mesh, and about how large it is.

The error in a flow's power is that of F = θ √(σ:θ) / |θ| in the mean square, for any law. The error
of any other result is the product of that error in the flow and in the result's adjoint. The jumps
of F between cells give its size. The Hessians of F give the directions in which cells must be fine.
F truly jumps from one region to the next, so each region is taken on its own.
"""

import numpy as np

from afw.field import Field, along_nodes
from afw.lagrange import lagrange, mass, projection
from assembly.route import Route
from meshing import Mesh
from meshing.apart import apart
from meshing.remeshing.metrics import at_vertices, finest, mapped, own_metric
from ssn.outcome import Outcome
from viscoplastic.results.flow import Flow
from vpcore.arrays import Floats, dot, length, sum_at

_LEAST_RATE_SHARE = 1e-4  # below this share of the usual strain rate, F goes linearly to zero
_MAX_REGION_WEIGHT = 100.0  # a region with still less of the power may show only the solver's error


def squared_jumps(route: Route, flow: Outcome) -> float:
    """∫ |F - its average between cells|², which falls from mesh to mesh as the error does."""
    jumps = _jumps(route, _power_root(route, flow))
    return float(jumps @ jumps)


def hessian_of(route: Route, flows: list[Outcome], power: float = 1.0) -> Floats:
    """(points, d, d): the absolute Hessian of some flows' F together, raised to a `power`."""
    root = np.concatenate([_power_root(route, flow) for flow in flows], axis=-1)
    parted, originals = apart(route.mesh)
    hessian = _hessian(route, parted, root * length(root)[..., None] ** (power - 1))
    return finest(hessian, originals, len(route.mesh.points))


def geometric_mean(mesh: Mesh, first: Floats, second: Floats) -> Floats:
    """The Hessian for the product of two errors. It is fine in each direction that either is."""
    cell = np.linalg.inv(own_metric(mesh))
    sizes = [
        (cell * hessian).sum(axis=(1, 2), keepdims=True) + 1e-150 for hessian in (first, second)
    ]
    return np.sqrt(sizes[0] * sizes[1]) * (first / sizes[0] + second / sizes[1])


def region_weights(flow: Flow) -> Floats:
    """(points,) factors on F with which every region that shears has the same power.

    A thin, soft layer can take nearly all of the power. The fluid that rides on it would then get
    no cells for its own stresses and yield lines.
    """
    mesh, points = flow.mesh, lagrange(flow.mesh.dim, 1).nodes
    density = (flow.shear_stress.at(points) * flow.shear_rate.at(points)).mean(axis=1)
    powers = np.bincount(mesh.region_numbers, mesh.volumes * density * flow.active)
    factors = np.sqrt(np.divide(powers.max(), powers, out=np.ones_like(powers), where=powers > 0))
    weights = np.full(len(mesh.points), min(factors.max(), _MAX_REGION_WEIGHT))
    np.minimum.at(weights, mesh.cells, factors[mesh.region_numbers, None])
    return weights


def _power_root(route: Route, flow: Outcome) -> Floats:
    """(cells, points, entries): F."""
    strain = flow.state.strain
    rates = length(strain)
    squares = rates * (rates + _LEAST_RATE_SHARE * route.mean(rates)) + 1e-300
    return route.by_cell(strain * np.sqrt(np.abs(dot(flow.stress, strain)) / squares)[:, None])


def _jumps(route: Route, root: Floats) -> Floats:
    dim, degree = route.mesh.dim, route.spaces.degree + 1
    nodal = along_nodes(projection(dim, degree), root)
    jumps = nodal - Field(apart(route.mesh)[0], degree, nodal).averaged().nodal
    squares = (jumps * along_nodes(mass(dim, degree, degree), jumps)).sum(axis=(1, 2))
    return np.sqrt(route.volumes * np.abs(squares))


def _hessian(route: Route, mesh: Mesh, root: Floats) -> Floats:
    """By averaging between cells: the values, and then twice the slopes. Its size is arbitrary."""
    rule, cells = route.spaces.rule, mesh.topology.cells
    hats = -mesh.maps.area_normals / (mesh.dim * mesh.volumes[:, None, None])

    def slopes(values: Floats) -> Floats:
        return at_vertices(mesh, np.einsum("cv...,cvi->c...i", values[cells], hats), mesh.volumes)

    tests = lagrange(mesh.dim, 1).values(rule.points).T * rule.weights
    linear = along_nodes(
        np.linalg.solve(mass(mesh.dim, 1, 1), tests), root / (np.abs(root).max() or 1)
    )
    counts = np.bincount(cells.ravel(), minlength=len(mesh.points)).clip(1)
    second = slopes(slopes(sum_at(cells, linear, len(counts)) / counts[:, None]))
    # The components are joined in units of the cells, or their noise would limit the stretch.
    to_cell = mapped(own_metric(mesh), np.sqrt)
    from_cell = np.linalg.inv(to_cell)[:, None]
    second = from_cell @ (second + second.swapaxes(2, 3)) @ from_cell
    # About an axis, an error counts by the length of its circle.
    circles = at_vertices(mesh, route.volumes / mesh.volumes)
    squared = circles[:, None, None] * (second @ second).sum(axis=1)
    return to_cell @ mapped(squared, lambda values: np.sqrt(np.abs(values))) @ to_cell
