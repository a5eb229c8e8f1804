"""What is needed to tell the rigid zones of a flow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from afw.lagrange import lagrange, projection
from assembly.laws import IdealPlastic, Law, PowerLaw, at_points, rate_at, rates_at, typical, varies
from assembly.route import Route
from meshing.remeshing.metrics import at_vertices
from vpcore.arrays import Bools, Floats, Ints, length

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
    by_region: bool = False  # whether each region has its own fluid, and is judged on its own


class Strained(NamedTuple):
    """What the criterion reads of an iterate, at the quadrature points."""

    strain: Floats
    stress: Floats
    kink: float | Floats


@dataclass(frozen=True, eq=False)
class Judge:
    """How a flow's zones are to be told: as the paper does, or `estimated` for the true law."""

    law: Law  # on the whole mesh
    gamma: float
    estimated: bool
    deforms: bool  # by the true law

    @np.errstate(all="ignore")
    def active(self, route: Route, flow: Strained) -> tuple[Bools, Bools]:
        """The paper's test at a route's quadrature points, and at its centroids."""
        taus = np.full(len(route.weights), route.own(self.law).yield_stress, float)
        return _active(route, flow, route.by_cell(taus), self.gamma)

    def moves(self, route: Route, flow: Strained) -> bool:
        """Whether anything deforms."""
        if self.estimated and np.any(self.law.yield_stress):
            return self.deforms
        strains = route.by_cell(length(flow.strain)) > 0
        return route.anywhere(strains & self.active(route, flow)[0])

    @np.errstate(all="ignore")
    def criterion(self, route: Route, flow: Strained) -> YieldCriterion:
        """The criterion, from a route on the whole mesh."""
        moves = self.moves(route, flow)
        return _criterion(route, flow, self.law, self.gamma, self.estimated, moves)


def _criterion(
    route: Route, flow: Strained, law: Law, gamma: float, estimated: bool, moves: bool
) -> YieldCriterion:
    """The paper's criterion, or if it is `estimated` the true law's, by which the fluid `moves`."""
    t = length(flow.strain)
    taus = route.by_cell(np.full_like(t, law.yield_stress))
    active, active_cells = _active(route, flow, taus, gamma)
    tau = taus.mean(axis=1)
    if not estimated or not tau.any():
        rates = np.tile(tau[:, None, None] / gamma, (1, route.mesh.dim + 1, 3))
        return YieldCriterion(moves, estimated, np.zeros_like(tau), rates, active, active_cells)
    by_region = varies(law) and len(route.mesh.regions) > 1
    if ideal := isinstance(law, IdealPlastic):  # the solver added a viscosity
        viscosity = law.viscous_share * typical(law).yield_stress
        viscosity /= route.rms(flow.strain) or 1
        law, tau = PowerLaw(law.yield_stress, viscosity, 2.0), _PLASTIC_STRESS_SHARE * tau
    rates = np.zeros((len(tau), route.mesh.dim + 1, 3))
    for cells in route.mesh.regions.values() if by_region else [np.arange(len(tau))]:
        if tau[cells].any():
            rates[cells] = _limits(route, flow, law, cells, math.isinf(gamma) and not ideal)
    rates[tau == 0] = 0
    if ideal:
        rates[..., 1] = rates[..., 0]
    return YieldCriterion(moves, True, tau, rates, active, active_cells, by_region)


def _limits(route: Route, flow: Strained, law: Law, cells: Ints, unregularised: bool) -> Floats:
    """(cells, d + 1, 3): the criterion's limits on the strain rate, in the cells of one fluid."""
    points = route.points_of(cells)
    law, t = at_points(law, points), length(flow.strain)[points]
    least = usual = kink = np.broadcast_to(flow.kink, route.weights.shape)[points]
    if unregularised:
        # The iteration's error is larger in small cells. A limit that followed it would call them
        # rigid, and the next mesh would then make them smaller still.
        least, usual = np.min(kink), np.median(kink)
    viscous = np.where(t > least, law.viscosity(np.maximum(t, 1e-150)) * t, 0)
    mean_law = typical(law)
    slow = rate_at(mean_law, _MAX_CREEP_STRESS * mean_law.yield_stress)
    creep = np.broadcast_to(np.clip(slow, least, _MAX_CREEP_RATE * usual), t.shape)
    nearby = _nearby_mean(route, cells, viscous)
    sheared = _mean_where_sheared(route.weights[points], viscous)
    largest = np.full_like(nearby, _MAX_ERROR_STRESS * sheared)
    stresses = np.stack([_TAIL_SHARE * nearby, nearby, largest], axis=-1)
    if route.data.convects:  # the core of a jet flows, however thin the shear layers beside it
        stresses = np.minimum(stresses, mean_law.yield_stress)
    if varies(law):  # a cell that is more viscous than the mean strains less under these stresses
        rate = np.full_like(t, rate_at(mean_law, sheared))
        ratios = law.viscosity(rate) / mean_law.viscosity(rate[:1])
        stresses /= ratios.reshape(len(cells), -1).mean(axis=1)[:, None, None]
    return np.maximum(rates_at(mean_law, stresses), creep.reshape(len(cells), -1)[:, :1, None])


def _active(route: Route, flow: Strained, taus: Floats, gamma: float) -> tuple[Bools, Bools]:
    """Active means γ |θ| ≥ τs, or without regularisation that the stress exceeds τs."""
    dim, degree = route.spaces.dim, route.spaces.degree + 1
    centre = lagrange(dim, degree).values(lagrange(dim, 0).nodes)[0] @ projection(dim, degree)
    if math.isinf(gamma) and taus.any():
        excess = route.by_cell(length(flow.stress)) - taus
        excess[taus == 0] = 1  # whatever has no yield stress has yielded
        return excess > 0, (excess @ centre > 0) & (excess > 0).any(axis=1)
    strain = route.by_cell(flow.strain)
    return length(strain) >= taus / gamma, length(centre @ strain) >= taus.mean(axis=1) / gamma


def _mean_where_sheared(weights: Floats, viscous: Floats) -> float:
    """The usual viscous stress. A mean over the whole domain would shrink as rigid zones grow."""
    total = weights @ viscous
    return float(total / max(weights @ (viscous > total / weights.sum()), 1e-300))


def _nearby_mean(route: Route, cells: Ints, values: Floats) -> Floats:
    """(cells, d + 1): at each vertex, the mean of values at the points of nearby `cells`."""
    means, counted = np.zeros((2, len(route.mesh.cells)))
    means[cells], counted[cells] = values.reshape(len(cells), -1) @ route.spaces.rule.weights, 1
    for _ in range(_AVERAGING_PASSES):
        nodal = at_vertices(route.mesh, means, counted)[route.mesh.topology.cells]
        means = nodal.mean(axis=1)
    return nodal[cells]
