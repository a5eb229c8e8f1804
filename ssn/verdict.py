"""Whether the fluid deforms at all, and what is needed to tell its rigid zones."""

import math
from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange, projection
from assembly.laws import Law, Plastic, rate_at, rates_at
from assembly.route import Route, State
from ssn.interior import within_yield
from ssn.outcome import Outcome
from vpcore.arrays import Bools, Floats, length, sum_at

# The discrete strain does not stop at a yield surface: it dies away over two or three cells. So
# each point is judged against the mean viscous stress around it, which is taken by averaging over
# the neighbouring cells a few times. Below the first share of that mean the point is rigid. Up to
# the second it is rigid too if its strain is lost in the strain's jumps between the cells.
_TAIL, _DOUBTFUL = 0.02, 1.0
_PASSES = 3
_SURE = 1.5  # beyond this times the usual viscous stress of the flow, no error makes a point rigid
_NEARLY = 0.9  # of τs: at a critical load, a point with less stress than this is rigid
_CREEPING = 3.0  # if no strain rate is this many times τs / γ, the fluid only creeps
# Creep carries the stress to τs in places that are truly rigid. So a point is rigid up to this many
# times the rate τs / γ, as long as its viscous stress is below this share of τs.
_CREPT, _FAINT = 10.0, 0.01
_BENDING = 30.0  # creep at the rate t moves no point faster than this × t × the domain's size


@dataclass(frozen=True, eq=False)
class Verdict:
    """A point has yielded if its stress reaches `stress` and its strain rate reaches `rates`."""

    moves: bool
    stress: float  # τs for the best estimate of the true zones, and 0 for the paper's
    rates: Floats  # (cells, d + 1, 3) at the vertices: the least, the doubtful and the sure rate
    active: Bools  # (cells, points): the paper's γ|θ| ≥ τs at the quadrature points
    active_cells: Bools  # (cells,): the same at the centroids
    estimated: bool  # whether the zones are the best estimate, and not the paper's


def judge(route: Route, outcome: Outcome, law: Law, gamma: float, estimated: bool) -> Verdict:
    """The verdict on an outcome. With `estimated` it is about the true law, whatever γ was used."""
    tau, t = law.yield_stress, length(outcome.state.strain)
    active, active_cells = _active(route, outcome, tau, gamma)
    rates = np.full((len(active), route.mesh.dim + 1, 3), tau / gamma)
    moves = bool(route.largest(active * route.by_cell(t)))
    if not estimated or not tau:
        return Verdict(moves, 0.0, rates, active, active_cells, estimated)
    flows = bool(route.largest(1.0 * (t > _CREEPING * outcome.kink)))
    moves = flows and not within_yield(route, outcome.stress, tau)
    floor = np.clip(rate_at(law, _FAINT * tau), outcome.kink, _CREPT * outcome.kink) + 0 * t
    viscous = law.viscosity(np.maximum(t, 1e-150)) * t * (t > outcome.kink)
    around, usual = _around(route, viscous), route.mean(viscous)
    usual /= max(route.mean(1.0 * (viscous > _DOUBTFUL * usual)), 1e-300)
    limits = np.stack([_TAIL * around, _DOUBTFUL * around, 0 * around + _SURE * usual], axis=-1)
    rates = np.maximum(rates_at(law, limits), route.by_cell(floor)[:, :1, None])
    if isinstance(law, Plastic):  # its stress only comes near τs, however fast it flows
        moves, tau = bool(route.largest(t)), _NEARLY * tau
        rates[..., 1] = rates[..., 0]
    return Verdict(moves, tau, rates, active, active_cells, True)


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


def _around(route: Route, values: Floats) -> Floats:
    """(cells, d + 1): at each vertex, the mean over the nearby cells of values at the points."""
    cells, count = route.mesh.topology.cells, len(route.mesh.points)
    means = route.by_cell(values) @ route.spaces.rule.weights
    shares = np.bincount(cells.ravel(), minlength=count)[cells]
    for _ in range(_PASSES):
        nodal = (
            sum_at(cells, means.repeat(cells.shape[1]).reshape(cells.shape), count)[cells] / shares
        )
        means = nodal.mean(axis=1)
    return nodal
