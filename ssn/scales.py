"""The problem's own scales, read off its Stokes flow.

Two Stokes flows share one factorisation. The strain of the one that the boundary velocity drives
does not depend on the viscosity, and neither does the stress of the one that the forces drive.
The flow curve turns both into a strain rate, and that gives the start, γ and the bounds on ν.
"""

import math
from dataclasses import dataclass

import numpy as np

from assembly.laws import Law, rate_at
from assembly.pointwise import Material, Stresses
from assembly.route import State
from ssn.systems import System
from vpcore.arrays import dot

_CREEP = 2e-4  # the default γ lets the rigid zones deform this much, relative to the flow
_NOTHING = 3e-13  # a stress or strain this far below its cause is rounding


@dataclass(frozen=True, eq=False)
class Scales:
    """What the Stokes flows tell."""

    law: Law
    stokes: State  # both flows together, at `viscosity`
    viscosity: float
    rate: float  # the likely strain rate; 0 if nothing deforms
    slow_rate: float  # a cautious estimate of the same

    @property
    def gamma(self) -> float:
        """The default γ.

        It is a power of ten times a viscosity of the fluid itself, so that small changes of the
        mesh, the data or the solver leave it the same.
        """
        tau = self.law.yield_stress
        if tau == 0:  # then γ has no effect
            return 1e3 * self.viscosity
        unit, rate = tau / rate_at(self.law, tau), self.slow_rate or rate_at(self.law, tau / 4)
        viscosity = float(self.law.viscosity(np.array([rate]))[0])
        least = max(tau / (_CREEP * rate), 1e3 * viscosity)
        return float(f"{unit * 10.0 ** math.ceil(math.log10(least / unit) - 0.0123):.12g}")

    def material(self, gamma: float) -> Material:
        """The law with its viscosity bounded, far enough out to leave the solution alone."""
        return Material(self.law, gamma, 1e-9 * self.rate, 1e-11 * self.viscosity)


def survey(system: System, law: Law, tol: float) -> Scales:
    """Solve the Stokes flows to `tol`, and read the scales."""
    data = system.route.data
    if not data.friction.any():
        return _survey_at(system, law, 1.0, tol)
    # With friction the flows do depend on the viscosity. Begin with a slip length of order one.
    trial = float(data.friction.max() * system.route.volume ** (1 / data.mesh.dim))
    scales = _survey_at(system, law, trial, tol)
    for _ in range(2):
        if scales.rate and not 0.5 < scales.viscosity / trial < 2.1:
            trial = float(np.clip(scales.viscosity, 1e-5 * trial, 1e5 * trial))
            scales = _survey_at(system, law, trial, tol)
    return scales


def _survey_at(system: System, law: Law, trial: float, tol: float) -> Scales:
    route, tau = system.route, law.yield_stress
    driven, forced = route.rest(), route.rest(driven=False)
    system.linearise(Stresses.newtonian(trial, driven.strain))

    def solved(state: State, loaded: bool, floor: float) -> State:
        """A strain that is small beside its cause may be none at all, so look closer."""
        for accuracy in (tol, 0.0):
            state = system.settle(state, Stresses.newtonian(trial, state.strain), accuracy, loaded)
            if route.rms(state.strain) > 1e6 * floor:
                break
        return state

    rate = stress = 0.0
    if route.data.velocity.any():
        floor = _NOTHING * float(
            np.abs(route.data.velocity).max()
            * np.sqrt(np.average(route.widths**-2, weights=route.mesh.volumes))
        )
        driven = solved(driven, False, floor)
        rate = route.rms(driven.strain)
        if rate <= floor / 10:  # a rigid motion
            rate, driven = 0.0, State(0 * driven.strain, driven.motion, driven.reaction)
    if route.data.body_force.any() or route.data.traction.any():
        extent = (
            np.ptp(route.mesh.points[route.mesh.cells[:, 0]], axis=0).max() + route.widths.max()
        )
        load = np.abs(route.data.body_force).max() * extent + np.abs(route.data.traction).max()
        floor = _NOTHING * load / trial
        forced = solved(forced, True, floor)
        if route.rms(forced.strain) <= floor / 10:  # the pressure carries the load alone
            forced = State(0 * forced.strain, 0 * forced.motion, forced.reaction)
        else:
            squares = dot(forced.strain, forced.strain)
            stress = trial * math.sqrt(
                np.average(squares, weights=route.weights * squares / squares.max())
            )

    def forced_rate(share: float) -> float:
        """Near the threshold the stress tells little, so take a quarter of τs as viscous."""
        viscous = max(share * stress - tau, tau / 4)
        if rate and share * stress < 1.25 * tau:  # then the slower of the two drivers counts
            return 1e-3 * rate_at(law, viscous) if stress > tau / 2 else 0.0
        return rate_at(law, viscous) if stress else 0.0

    # Creep cannot change a flow that the boundary imposes, so there γ may be ten times smaller.
    likely, cautious = max(rate, forced_rate(1.0)), max(10 * rate, forced_rate(0.5))
    viscosity = float(law.viscosity(np.array([likely]))[0]) if likely else trial
    ratio = viscosity / trial
    stokes = State(
        driven.strain + forced.strain / ratio,
        driven.motion + forced.motion / ratio,
        driven.reaction * ratio + forced.reaction,
    )
    return Scales(law, stokes, viscosity, likely, cautious)
