"""From data to fields: choose the scales and the start, and iterate."""

import math
from dataclasses import dataclass

import numpy as np

from afw.lagrange import lagrange, projection
from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.conforming import Conforming
from assembly.data import Data
from assembly.laws import Law
from assembly.route import Fields, Route
from ssn import starts
from ssn.interior import interior_point
from ssn.linear.planning import Plan
from ssn.newton import newton
from ssn.outcome import Control, Outcome
from ssn.scales import Scales, survey
from ssn.systems import BlockSystem, CondensedSystem, System
from vpcore.arrays import Bools, length

STARTS = ("stokes", "poisson", "zero")


@dataclass(frozen=True, eq=False)
class Result:
    """The fields and the iteration's record."""

    fields: Fields
    active: Bools  # (cells, points): yielded at each quadrature point
    yielded: Bools  # (cells,): at the centroid
    gamma: float
    residuals: list[float]
    factorisations: int
    failure: str


def run(
    data: Data,
    law: Law,
    spaces: Spaces,
    gamma: float | None,
    initial: str | Fields,
    condense: bool,
    plan: Plan,
    control: Control,
) -> Result:
    """Solve. `gamma` may be infinite, or None for the default."""
    system: System
    if condense:
        system = CondensedSystem(Condensed(data, spaces, plan.patch), plan)
    else:
        system = BlockSystem(Conforming(data, spaces), plan)
    with np.errstate(all="ignore"):  # the iterations check for overflow themselves
        scales = survey(system, law, 1e-3 if plan.budget else 1e-12)
        gamma = scales.gamma if gamma is None else gamma
        outcome = _iterate(system, scales, gamma, initial, control)
    route, factorisations = system.route, system.factorisations
    del system  # frees the factor before the fields take their memory
    fields = route.fields(outcome.state, outcome.stress)
    active, yielded = _yielded(route, outcome, law.yield_stress, gamma)
    return Result(
        fields, active, yielded, gamma, outcome.residuals, factorisations, outcome.failure
    )


def _iterate(
    system: System, scales: Scales, gamma: float, initial: str | Fields, control: Control
) -> Outcome:
    route, state, material = system.route, scales.stokes, scales.material(gamma)
    nothing = np.zeros_like(state.strain)
    if scales.rate == 0:  # without strain there is no stress, whatever the fluid
        return Outcome(state, nothing, [0.0])
    if math.isinf(gamma) and scales.law.yield_stress > 0:
        return interior_point(system, material, state, scales, control)
    if initial == "stokes":
        return newton(system, material, state, (nothing, nothing), control)
    if isinstance(initial, Fields):
        guess = starts.transferred(route, initial.strain_rate, initial.stress)
    elif initial == "poisson":
        guess = (starts.poisson_strain(route, scales.viscosity), nothing)
    else:
        guess = (nothing, nothing)
    state, stresses = starts.about(system, material, *guess)
    return newton(
        system, material, state, (stresses.viscous.stress, stresses.plastic.stress), control
    )


def _yielded(route: Route, outcome: Outcome, tau: float, gamma: float) -> tuple[Bools, Bools]:
    """Yielded means γ |θ| ≥ τs, or without regularisation that the stress exceeds τs."""
    dim, degree = route.spaces.dim, route.spaces.degree + 1
    centre = lagrange(dim, degree).values(lagrange(dim, 0).nodes)[0] @ projection(dim, degree)
    if math.isinf(gamma) and tau > 0:
        excess = route.by_cell(length(outcome.stress) - tau)
        return excess > 0, (excess @ centre > 0) & (excess > 0).any(axis=1)
    strain = route.by_cell(outcome.state.strain)
    return length(strain) >= tau / gamma, length(centre @ strain) >= tau / gamma
