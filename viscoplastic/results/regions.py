"""The part of a flow rate that one region carries."""

import numpy as np

from afw.field import Field
from afw.quadrature import rule
from assembly.functionals.boundary import Boundary
from vpcore import checks
from vpcore.arrays import Floats


def kind_of(region: str) -> str:
    """What tables call a region's part of the flow rate."""
    return f"flow_rate_in_{region}"


def flux_through(part: Boundary, region: str) -> float:
    """The volume per time that leaves a region through a part of the boundary."""
    return float(part.flux @ _beside(part, region))


def flux_along(velocity: Field, walls: Boundary, region: str) -> float:
    """The volume per time that flows along a duct in a region, up to the true `walls`."""
    mesh, beside = walls.mesh, _beside(walls, region)
    cells, quadrature = mesh.regions[region], rule(mesh.dim, velocity.degree)
    inside = mesh.volumes[cells] @ velocity.at(quadrature.points)[cells, :, 2] @ quadrature.weights
    return float(inside + in_slivers(velocity, walls) @ beside)


def in_slivers(velocity: Field, walls: Boundary) -> Floats:
    """(facets,) what flows along a duct between each facet and the true wall.

    Each sliver has the mean speed of its facet's own unknowns, as it has in a given flow rate.
    """
    speeds = velocity.on_boundary(walls.facets)[..., 2]
    missing = walls.reactions.velocity[:, 2] - np.average(speeds, 1, walls.weights)
    return (walls.weights * walls.reactions.heights * (speeds + missing[:, None])).sum(axis=1)


def _beside(part: Boundary, region: str) -> np.ndarray:
    """(facets,) whether each facet's cell is in the region."""
    mesh = part.mesh
    cells = mesh.regions[checks.choice("region", region, mesh.regions)]
    return np.isin(mesh.topology.facet_cells[part.facets, 0], cells)
