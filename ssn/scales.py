"""The problem's own scales, read off its Stokes flow.

Two Stokes flows share one factorisation. The strain of the one that the boundary velocity drives
does not depend on the viscosity, and neither does the stress of the one that the forces drive.
The flow curve turns both into a strain rate, and that gives the start, γ and the bounds on ν.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from assembly.laws import IdealPlastic, Law, MeanLaw, rate_at
from assembly.route import Route
from assembly.state import State
from assembly.terms.equations import Equations
from assembly.terms.term import Regularisation
from ssn.systems import System
from vpcore.arrays import dot

_MAX_CREEP_SHARE = 2e-4  # the default γ lets the rigid zones deform this much, beside the flow
_MIN_CONTRAST = 1e3  # and it makes them at least this many times as viscous as the flowing fluid
# Round data give ratios that are exact powers of ten, where rounding would decide between two
# values of γ, and exact powers of two, where it would decide whether to solve again. These
# two thresholds lie beside such numbers.
_DECADE_OFFSET = 0.0123
_VISCOSITY_RATIOS = (0.5, 2.1)
_STRAIN_ROUNDING = 3e-14  # a strain this far below its cause is rounding
_SAMPLED_ROUNDING = 30.0  # boundary velocities are sampled and tied, so theirs is this much larger
_ROUNDING_MARGIN = 1e7  # within this factor of rounding, a flow is solved to full precision
_SLOWEST_SHARE = 1e-9  # below this share of the flow's rate, ν stays constant
_THINNEST_SHARE = 1e-11  # this share of the flow's viscosity is added to ν
_LEAST_OVERSTRESS = 0.25  # near the threshold, this share of τs is assumed to be viscous


@dataclass(frozen=True, eq=False)
class Scales:
    """What the Stokes flows tell about the flow that is sought."""

    law: Law  # with typical values of the parameters
    viscosity: float
    thinnest: float  # the viscosity that is added to the law's
    rate: float  # the likely strain rate; 0 if nothing deforms
    slow_rate: float  # a cautious estimate of the same
    stress: float  # the deviatoric stress that the forces cause, where it is large
    sticking: float = 0.0  # the walls' threshold as a τs, as far as the flow's stress reaches it

    @property
    def threshold(self) -> float:
        """The yield stress that sets the scale of the cones. If it is 0, no term has one."""
        return max(self.law.yield_stress, self.sticking)

    @property
    def rounding(self) -> float:
        """The strain rate that rounding can leave of the Stokes flow in an iterate."""
        return _STRAIN_ROUNDING * self.rate

    @classmethod
    def of_rate(cls, law: Law, rate: float) -> "Scales":
        """The scales of a flow whose strain rate is known. For 0, any rate will do."""
        rate = rate or rate_at(law, law.yield_stress or 1.0)
        viscosity = float(law.viscosity(np.array([rate]))[0])
        return cls(law, viscosity, _THINNEST_SHARE * viscosity, rate, rate, viscosity * rate)

    def with_walls(self, route: Route) -> "Scales":
        """These scales, with the threshold of a route's walls."""
        reached = max(self.stress, self.viscosity * self.rate)
        return replace(self, sticking=min(2**0.5 * route.largest(route.data.threshold), reached))

    def gamma_for(self, share: float) -> float:
        """The γ at which rigid zones creep at this share of the flow's strain rate."""
        return max(self.law.yield_stress / (share * self.rate), _MIN_CONTRAST * self.viscosity)

    @cached_property
    def gamma(self) -> float:
        """The first γ to try.

        It is a power of ten times a viscosity of the fluid itself, so that small changes of the
        mesh, the data or the solver leave it the same.
        """
        tau = self.law.yield_stress
        if tau == 0:  # then γ has no effect in the cells
            return _MIN_CONTRAST * self.viscosity
        unit = tau / rate_at(self.law, tau)
        rate = self.slow_rate or rate_at(self.law, _LEAST_OVERSTRESS * tau)
        viscosity = float(self.law.viscosity(np.array([rate]))[0])
        least = max(tau / (_MAX_CREEP_SHARE * rate), _MIN_CONTRAST * viscosity)
        return float(f"{unit * 10.0 ** math.ceil(math.log10(least / unit) - _DECADE_OFFSET):.12g}")

    def bounds(self, gamma: float, rate: float = math.inf) -> Regularisation:
        """Bounds on the viscosity that are far enough out to leave the solution alone.

        `rate` is the flow's actual strain rate, where that turns out slower than expected.
        """
        return Regularisation(gamma, _SLOWEST_SHARE * min(rate, self.rate), self.thinnest)


def stokes_scales(
    system: System, equations: Equations, law: Law, tol: float
) -> tuple[Scales, State]:
    """Solve the Stokes flows to `tol`. Return the scales, and both flows together."""
    route = system.route
    friction = route.whole_data.linear_drag
    if isinstance(law, IdealPlastic):  # its motion is given, and friction must not hinder that
        stokes = _Stokes(system, equations, 1e3 * friction * route.extent or 1.0, tol)
        return _plastic_scales(stokes, law)
    if not friction:
        return _viscous_scales(_Stokes(system, equations, 1.0, tol), law)
    # With friction the flows do depend on the viscosity. Begin with a slip length of order one.
    trial = friction * route.total(route.mesh.volumes) ** (1 / route.mesh.dim)
    for _ in range(3):
        scales, flow = _viscous_scales(_Stokes(system, equations, trial, tol), law)
        if (
            not scales.rate
            or _VISCOSITY_RATIOS[0] < scales.viscosity / trial < _VISCOSITY_RATIOS[1]
        ):
            break
        trial = float(np.clip(scales.viscosity, 1e-5 * trial, 1e5 * trial))
    return scales, flow


class _Stokes:
    """The flows of a Newtonian fluid."""

    def __init__(self, system: System, equations: Equations, viscosity: float, tol: float) -> None:
        self.route, self.viscosity = system.route, viscosity
        self._system, self.equations, self._tol = system, equations, tol
        system.linearise(equations.stokes(self.route.rest(driven=False), viscosity))

    def driven(self) -> State:
        """The flow that the boundary velocity and the given flow rates drive."""
        route, state = self.route, self.route.rest()
        if not route.largest(np.abs(state.motion)):
            return state
        over_width = route.mean(route.widths[route.site.cells] ** -2) ** 0.5
        cause = max(route.wall_speed(state) * over_width, route.rms(state.strain))
        state, deforms = self._solved(state, _SAMPLED_ROUNDING * cause, loaded=False)
        return state if deforms else state.unstrained()

    def forced(self) -> State:
        """The flow that the forces drive."""
        route, state = self.route, self.route.rest(driven=False)
        load = route.largest(np.abs(route.data.body_force)) * route.extent
        load += route.largest(np.abs(route.data.traction))
        if not load:
            return state
        state, deforms = self._solved(state, load / self.viscosity, loaded=True)
        drag = route.wall_speed(state) * route.data.linear_drag if route.data.outlets else 0.0
        if not deforms and drag > _ROUNDING_MARGIN * _STRAIN_ROUNDING * load:
            return state.unstrained()  # a plug is pushed through an outlet's resistance
        return state if deforms else state.at_rest()  # the pressure carries the load alone

    def _solved(self, state: State, cause: float, loaded: bool) -> tuple[State, bool]:
        """A flow, and whether its strain stands out from the rounding of the rate `cause`."""
        for accuracy in (self._tol, 0.0):
            stresses = self.equations.stokes(state, self.viscosity)
            state = self._system.settle(state, stresses, accuracy, loaded)
            rate = self.equations.strain_rate(state)
            if rate > _ROUNDING_MARGIN * _STRAIN_ROUNDING * cause:
                break
        return state, rate > _STRAIN_ROUNDING * cause


def _viscous_scales(stokes: _Stokes, law: Law) -> tuple[Scales, State]:
    route, driven, forced = stokes.route, stokes.driven(), stokes.forced()
    rate, stress = route.rms(driven.strain), stokes.viscosity * _where_large(route, forced)
    # Creep cannot change a flow that the boundary imposes, so there γ may be ten times smaller.
    # With convection it can. In 2D the larger γ then costs less than a second try would.
    imposed = rate if route.data.convects and route.mesh.dim == 2 else 10 * rate
    likely = max(rate, _forced_rate(law, stress, 1.0, rate > 0))
    cautious = max(imposed, _forced_rate(law, stress, 0.5, rate > 0))
    if not likely and route.data.convects:  # a rigid spin can still fling the fluid about
        likely = cautious = route.wall_speed(driven) / route.extent
    viscosity = float(law.viscosity(np.array([likely]))[0]) if likely else stokes.viscosity
    ratio = viscosity / stokes.viscosity
    both = driven.after(forced.times(1 / ratio))
    scales = Scales(law, viscosity, _THINNEST_SHARE * viscosity, likely, cautious, stress)
    return scales.with_walls(route), replace(both, reaction=ratio * both.reaction)


def _plastic_scales(stokes: _Stokes, law: IdealPlastic) -> tuple[Scales, State]:
    flow = stokes.driven()
    rate = stokes.equations.strain_rate(flow)
    viscosity = law.viscous_share * law.yield_stress / (rate or 1)
    scales = Scales(law, viscosity, viscosity, rate, rate, law.yield_stress)
    return scales, replace(flow, reaction=np.zeros_like(flow.reaction))


def _where_large(route: Route, state: State) -> float:
    """The root mean square of the strain rate, weighted by its own square."""
    squares = dot(state.strain, state.strain)
    if not (peak := route.largest(squares)):
        return 0.0
    return math.sqrt(peak * route.integral((squares / peak) ** 2) / route.integral(squares / peak))


def _forced_rate(law: Law, stress: float, share: float, driven: bool) -> float:
    """The strain rate that `share` of the Stokes flow's `stress` would cause in this fluid."""
    if isinstance(
        law, MeanLaw
    ):  # the forces set the stress, and each fluid strains at its own rate
        squares = (part * _forced_rate(own, stress, share, driven) ** 2 for part, own in law.shares)
        return math.sqrt(sum(squares))
    tau = law.yield_stress
    viscous = max(share * stress - tau, _LEAST_OVERSTRESS * tau)
    if driven and share * stress < (1 + _LEAST_OVERSTRESS) * tau:
        # The forces may well move nothing, so a slow boundary velocity must set the scale.
        return 1e-3 * rate_at(law, viscous) if stress > tau / 2 else 0.0
    return rate_at(law, viscous) if stress else 0.0
