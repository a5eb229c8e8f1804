"""The problem's own scales, read off its Stokes flow.

Two Stokes flows share one factorisation. The strain of the one that the boundary velocity drives
does not depend on the viscosity, and neither does the stress of the one that the forces drive.
The flow curve turns both into a strain rate, and that gives the start, γ and the bounds on ν.
"""

import math
from dataclasses import dataclass

import numpy as np

from assembly.laws import Law, Plastic, rate_at
from assembly.pointwise import Material, Stresses
from assembly.route import Route, State
from ssn.systems import System
from vpcore.arrays import dot

_CREEP = 2e-4  # the default γ lets the rigid zones deform this much, relative to the flow
_STIFFER = 1e3  # and it makes them at least this many times as viscous as the flowing fluid
# Round data give ratios that are exact powers of ten, where rounding would decide between two
# values of γ, and exact powers of two, where it would decide whether to survey again. These
# two thresholds lie beside such numbers.
_OFF_A_DECADE = 0.0123
_CLOSE_ENOUGH = (0.5, 2.1)
_NOTHING = 3e-14  # a strain this far below its cause is rounding
_TIED = 30.0  # boundary velocities are sampled and tied, so their rounding is this much larger
_DOUBTFUL = 1e7  # within this factor of rounding, a flow is solved to full precision
_SLOWEST = 1e-9  # below this share of the flow's rate, ν stays constant
_THINNEST = 1e-11  # this share of the flow's viscosity is added to ν
_LEAST_OVERSTRESS = 0.25  # near the threshold, this share of τs is assumed to be viscous


@dataclass(frozen=True, eq=False)
class Scales:
    """What the Stokes flows tell about the flow that is sought."""

    law: Law
    stokes: State  # both flows together, at `viscosity`
    viscosity: float
    rate: float  # the likely strain rate; 0 if nothing deforms
    slow_rate: float  # a cautious estimate of the same
    stress: float  # the deviatoric stress that the forces cause, where it is large

    @property
    def gamma(self) -> float:
        """The first γ to try.

        It is a power of ten times a viscosity of the fluid itself, so that small changes of the
        mesh, the data or the solver leave it the same.
        """
        tau = self.law.yield_stress
        if tau == 0:  # then γ has no effect
            return _STIFFER * self.viscosity
        unit = tau / rate_at(self.law, tau)
        rate = self.slow_rate or rate_at(self.law, _LEAST_OVERSTRESS * tau)
        viscosity = float(self.law.viscosity(np.array([rate]))[0])
        least = max(tau / (_CREEP * rate), _STIFFER * viscosity)
        return float(f"{unit * 10.0 ** math.ceil(math.log10(least / unit) - _OFF_A_DECADE):.12g}")

    def material(self, gamma: float, rate: float = math.inf) -> Material:
        """The law with its viscosity bounded, far enough out to leave the solution alone.

        `rate` is the flow's actual strain rate, where that turns out slower than expected.
        """
        slowest = _SLOWEST * min(rate, self.rate)
        return Material(self.law, gamma, slowest, _THINNEST * self.viscosity)


def survey(system: System, law: Law, tol: float) -> Scales:
    """Solve the Stokes flows to `tol`, and read the scales."""
    route = system.route
    friction = route.largest(route.data.friction)
    if not friction:
        return _survey_at(system, law, 1.0, tol)
    # With friction the flows do depend on the viscosity. Begin with a slip length of order one.
    trial = friction * route.total(route.mesh.volumes) ** (1 / route.mesh.dim)
    scales = _survey_at(system, law, trial, tol)
    for _ in range(2):
        if scales.rate and not _CLOSE_ENOUGH[0] < scales.viscosity / trial < _CLOSE_ENOUGH[1]:
            trial = float(np.clip(scales.viscosity, 1e-5 * trial, 1e5 * trial))
            scales = _survey_at(system, law, trial, tol)
    return scales


def plastic_survey(system: System, tau: float, tol: float, viscous: float) -> Scales:
    """The scales of a driven flow, with a law whose viscous stress is the share `viscous` of τs."""
    route = system.route
    trial = 1e3 * route.largest(route.data.friction) * route.extent or 1.0
    system.linearise(Stresses.newtonian(trial, route.rest(driven=False).strain))
    flow = _driven_flow(system, trial, tol)
    rate = route.rms(flow.strain)
    viscosity = tau / (rate or 1)
    stokes = State(flow.strain, flow.motion, 0 * flow.reaction)
    return Scales(
        Plastic(tau, viscous * viscosity, 2.0), stokes, viscous * viscosity, rate, rate, tau
    )


def _survey_at(system: System, law: Law, trial: float, tol: float) -> Scales:
    """The scales from the Stokes flows of the viscosity `trial`."""
    route = system.route
    system.linearise(Stresses.newtonian(trial, route.rest(driven=False).strain))
    driven, forced = _driven_flow(system, trial, tol), _forced_flow(system, trial, tol)
    rate, stress = route.rms(driven.strain), trial * _where_large(route, forced)

    # Creep cannot change a flow that the boundary imposes, so there γ may be ten times smaller.
    likely = max(rate, _forced_rate(law, stress, 1.0, rate > 0))
    cautious = max(10 * rate, _forced_rate(law, stress, 0.5, rate > 0))
    viscosity = float(law.viscosity(np.array([likely]))[0]) if likely else trial
    ratio = viscosity / trial
    stokes = State(
        driven.strain + forced.strain / ratio,
        driven.motion + forced.motion / ratio,
        driven.reaction * ratio + forced.reaction,
    )
    return Scales(law, stokes, viscosity, likely, cautious, stress)


def _driven_flow(system: System, viscosity: float, tol: float) -> State:
    """The Stokes flow that the boundary velocity and the given flow rates drive."""
    route = system.route
    state = route.rest()
    if not route.largest(np.abs(state.motion)):
        return state
    speed_over_width = (
        route.wall_speed(state) * route.mean(route.at_points(route.widths) ** -2) ** 0.5
    )
    cause = _TIED * max(speed_over_width, route.rms(state.strain))
    state, deforms = _solved(system, state, viscosity, tol, False, cause)
    return state if deforms else State(0 * state.strain, state.motion, state.reaction)


def _forced_flow(system: System, viscosity: float, tol: float) -> State:
    """The Stokes flow that the forces drive."""
    route, data = system.route, system.route.data
    state = route.rest(driven=False)
    load = route.largest(np.abs(data.body_force)) * route.extent
    load += route.largest(np.abs(data.traction))
    if not load:
        return state
    state, deforms = _solved(system, state, viscosity, tol, True, load / viscosity)
    return state if deforms else state.times(0)  # the pressure carries the load alone


def _solved(
    system: System, state: State, viscosity: float, tol: float, loaded: bool, cause: float
) -> tuple[State, bool]:
    """A Stokes flow, and whether its strain stands out from the rounding of the rate `cause`."""
    for accuracy in (tol, 0.0):
        state = system.settle(state, Stresses.newtonian(viscosity, state.strain), accuracy, loaded)
        if system.route.rms(state.strain) > _DOUBTFUL * _NOTHING * cause:
            break
    return state, system.route.rms(state.strain) > _NOTHING * cause


def _where_large(route: Route, state: State) -> float:
    """The root mean square of the strain rate, weighted by its own square."""
    squares = dot(state.strain, state.strain)
    if not (peak := route.largest(squares)):
        return 0.0
    return math.sqrt(peak * route.integral((squares / peak) ** 2) / route.integral(squares / peak))


def _forced_rate(law: Law, stress: float, share: float, driven: bool) -> float:
    """The strain rate that `share` of the Stokes flow's `stress` would cause in this fluid."""
    tau = law.yield_stress
    viscous = max(share * stress - tau, _LEAST_OVERSTRESS * tau)
    if driven and share * stress < (1 + _LEAST_OVERSTRESS) * tau:
        # The forces may well move nothing, so a slow boundary velocity must set the scale.
        return 1e-3 * rate_at(law, viscous) if stress > tau / 2 else 0.0
    return rate_at(law, viscous) if stress else 0.0
