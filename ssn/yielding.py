"""What is needed to tell the rigid zones of a flow."""

import math
from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange, projection
from assembly.laws import IdealPlastic, Law, PowerLaw, rate_at, rates_at, typical
from assembly.route import Route
from meshing.remeshing.metrics import at_vertices
from ssn.outcome import Outcome
from vpcore.arrays import Bools, Floats, length

# The discrete strain does not stop at a yield surface: it dies away over two or three cells. So
# each point is compared with the mean viscous stress over the neighbouring cells. Below a share of
# that mean it is rigid. Up to the mean it is rigid too if its strain is lost in the strain's jumps.
_TAIL_SHARE = 0.04
_AVERAGING_PASSES = 8
_MAX_ERROR_STRESS = 1.5  # times the mean viscous stress of the sheared fluid
_PLASTIC_STRESS_SHARE = 0.9  # of τs: at a critical load, a point with less stress is rigid
# Creep carries the stress to τs in places that are truly rigid. So a point is rigid up to this many
# times the rate τs / γ, as long as its viscous stress is below this share of τs.
_MAX_CREEP_RATE, _MAX_CREEP_STRESS = 10.0, 0.01


@dataclass(frozen=True, eq=False)
class YieldCriterion:
    """A point has yielded if its stress reaches `yield_stress` and its strain rate `rates`."""

    moves: bool
    estimated: bool  # whether the zones are the best estimate, and not the paper's
    yield_stress: Floats  # (cells,): τs for the best estimate, and 0 for the paper's zones
    rates: Floats  # (cells, d + 1, 3) at the vertices: the least, the local and the largest limit
    active: Bools  # (cells, points): the paper's γ|θ| ≥ τs at the quadrature points
    active_cells: Bools  # (cells,): the same at the centroids


def yield_criterion(
    route: Route, outcome: Outcome, law: Law, gamma: float, estimated: bool, moves: bool
) -> YieldCriterion:
    """The paper's criterion, or if it is `estimated` the true law's, by which the fluid `moves`."""
    t, kink = length(outcome.state.strain), outcome.kink
    taus = route.by_cell(np.full_like(t, law.yield_stress))
    active, active_cells = _active(route, outcome, taus, gamma)
    tau = taus.mean(axis=1)
    if not estimated or not tau.any():
        rates = np.tile(tau[:, None, None] / gamma, (1, route.mesh.dim + 1, 3))
        strains = bool(route.by_cell(t)[active].any())
        return YieldCriterion(strains, estimated, np.zeros_like(tau), rates, active, active_cells)
    if ideal := law if isinstance(law, IdealPlastic) else None:  # the solver added a viscosity
        viscosity = ideal.viscous_share * law.yield_stress / (route.rms(outcome.state.strain) or 1)
        law, tau = PowerLaw(law.yield_stress, viscosity, 2.0), _PLASTIC_STRESS_SHARE * tau
    least = usual = kink
    if math.isinf(gamma) and not ideal:
        # The iteration's error is larger in small cells. A limit that followed it would call them
        # rigid, and the next mesh would then make them smaller still.
        least, usual = float(np.min(kink)), float(np.median(kink))
    viscous = np.where(t > least, law.viscosity(np.maximum(t, 1e-150)) * t, 0)
    law = typical(law)
    slow = rate_at(law, _MAX_CREEP_STRESS * law.yield_stress)
    creep = np.clip(slow, least, _MAX_CREEP_RATE * usual)
    nearby = _nearby_mean(route, viscous)
    largest = np.full_like(nearby, _MAX_ERROR_STRESS * _mean_where_sheared(route, viscous))
    rates = rates_at(law, np.stack([_TAIL_SHARE * nearby, nearby, largest], axis=-1))
    rates = np.maximum(rates, route.by_cell(np.broadcast_to(creep, t.shape))[:, :1, None])
    if ideal:
        rates[..., 1] = rates[..., 0]
    return YieldCriterion(moves, True, tau, rates, active, active_cells)


def _active(route: Route, outcome: Outcome, taus: Floats, gamma: float) -> tuple[Bools, Bools]:
    """Active means γ |θ| ≥ τs, or without regularisation that the stress exceeds τs."""
    dim, degree = route.spaces.dim, route.spaces.degree + 1
    centre = lagrange(dim, degree).values(lagrange(dim, 0).nodes)[0] @ projection(dim, degree)
    if math.isinf(gamma) and taus.any():
        excess = route.by_cell(length(outcome.stress)) - taus
        return excess > 0, (excess @ centre > 0) & (excess > 0).any(axis=1)
    strain = route.by_cell(outcome.state.strain)
    return length(strain) >= taus / gamma, length(centre @ strain) >= taus.mean(axis=1) / gamma


def _mean_where_sheared(route: Route, viscous: Floats) -> float:
    """The usual viscous stress. A mean over the whole domain would shrink as rigid zones grow."""
    mean = route.mean(viscous)
    return mean / max(route.mean((viscous > mean).astype(float)), 1e-300)


def _nearby_mean(route: Route, values: Floats) -> Floats:
    """(cells, d + 1): at each vertex, the mean over the nearby cells of values at the points."""
    means = route.by_cell(values) @ route.spaces.rule.weights
    for _ in range(_AVERAGING_PASSES):
        nodal = at_vertices(route.mesh, means)[route.mesh.topology.cells]
        means = nodal.mean(axis=1)
    return nodal
