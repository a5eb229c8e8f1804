"""Whether the fluid deforms at all, and what is needed to tell its rigid zones."""

import math
from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange, projection
from assembly.laws import Law, Plastic, rate_at, rates_at
from assembly.route import Route, State
from meshing.remeshing.metrics import at_vertices
from ssn.interior import within_yield
from ssn.outcome import Outcome
from vpcore.arrays import Bools, Floats, length

# The discrete strain does not stop at a yield surface: it dies away over two or three cells. So
# each point is compared with the mean viscous stress over the neighbouring cells. Below a share of
# that mean it is rigid. Up to the mean it is rigid too if its strain is lost in the strain's jumps.
_TAIL_SHARE = 0.02
_AVERAGING_PASSES = 3
_MAX_ERROR_STRESS = 1.5  # times the mean viscous stress of the sheared fluid
_PLASTIC_STRESS_SHARE = 0.9  # of τs: at a critical load, a point with less stress is rigid
_MIN_MOVING_RATE = 3.0  # if no strain rate is this many times τs / γ, the fluid only creeps
# Creep carries the stress to τs in places that are truly rigid. So a point is rigid up to this many
# times the rate τs / γ, as long as its viscous stress is below this share of τs.
_MAX_CREEP_RATE, _MAX_CREEP_STRESS = 10.0, 0.01
_BENDING = 30.0  # creep at the rate t moves no point faster than this × t × the domain's size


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
    route: Route, outcome: Outcome, law: Law, gamma: float, estimated: bool
) -> YieldCriterion:
    """The criterion of an outcome. With `estimated` it is the true law's, whatever γ was used."""
    tau, t, kink = law.yield_stress, length(outcome.state.strain), outcome.kink
    active, active_cells = _active(route, outcome, tau, gamma)
    if not estimated or not tau:
        rates = np.full((len(active), route.mesh.dim + 1, 3), tau / gamma)
        moves = bool(route.by_cell(t)[active].any())
        return YieldCriterion(moves, estimated, np.zeros(len(active)), rates, active, active_cells)
    flows = bool((t > _MIN_MOVING_RATE * kink).any())
    moves = flows and not within_yield(route, outcome.stress, tau)
    creep = np.clip(rate_at(law, _MAX_CREEP_STRESS * tau), kink, _MAX_CREEP_RATE * kink)
    viscous = np.where(t > kink, law.viscosity(np.maximum(t, 1e-150)) * t, 0)
    nearby = _nearby_mean(route, viscous)
    largest = np.full_like(nearby, _MAX_ERROR_STRESS * _mean_where_sheared(route, viscous))
    rates = rates_at(law, np.stack([_TAIL_SHARE * nearby, nearby, largest], axis=-1))
    rates = np.maximum(rates, route.by_cell(np.broadcast_to(creep, t.shape))[:, :1, None])
    if isinstance(law, Plastic):  # its stress only comes near τs, however fast it flows
        moves, tau = bool(t.any()), _PLASTIC_STRESS_SHARE * tau
        rates[..., 1] = rates[..., 0]
    return YieldCriterion(moves, True, np.full(len(active), tau), rates, active, active_cells)


def without_creep(route: Route, outcome: Outcome) -> State:
    """The state of a fluid that does not deform: at rest, unless it slides as a rigid body."""
    state = outcome.state
    if outcome.failure:
        return state
    creep = _BENDING * route.rms(state.strain) * route.extent
    driven = route.data.totals or route.largest(np.abs(route.data.velocity))
    if driven or (
        route.can_slide and route.slip_power(state) ** 2 > 0 and _rubs(route, outcome, creep)
    ):
        return State(0 * state.strain, state.motion, state.reaction)
    return state.times(0)


def _rubs(route: Route, outcome: Outcome, creep: float) -> bool:
    """Whether the fluid slides faster than creep explains, or its friction carries some load."""
    speed = route.wall_speed(outcome.state)
    return speed > creep or speed * route.largest(route.data.friction) > 1e-3 * route.rms(
        outcome.stress
    )


def _active(route: Route, outcome: Outcome, tau: float, gamma: float) -> tuple[Bools, Bools]:
    """Active means γ |θ| ≥ τs, or without regularisation that the stress exceeds τs."""
    dim, degree = route.spaces.dim, route.spaces.degree + 1
    centre = lagrange(dim, degree).values(lagrange(dim, 0).nodes)[0] @ projection(dim, degree)
    if math.isinf(gamma) and tau > 0:
        excess = route.by_cell(length(outcome.stress) - tau)
        return excess > 0, (excess @ centre > 0) & (excess > 0).any(axis=1)
    strain = route.by_cell(outcome.state.strain)
    return length(strain) >= tau / gamma, length(centre @ strain) >= tau / gamma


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
