"""The equations of a flow, as a list of terms."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from assembly.condensed import Condensed
from assembly.laws import IdealPlastic, Law
from assembly.route import Route
from assembly.state import State
from assembly.terms.friction import Friction, PowerFriction
from assembly.terms.inertia import Inertia
from assembly.terms.linearised import Linearised, Stresses
from assembly.terms.plastic import Plastic
from assembly.terms.resistance import OutletSite, resistances
from assembly.terms.rough import Rough
from assembly.terms.settling import Settling
from assembly.terms.sites import WallSite
from assembly.terms.sticking import Sticking
from assembly.terms.term import Regularisation, Term
from assembly.terms.viscous import Viscous
from vpcore.arrays import Floats, length

_LEAST_EXCESS = 1e-7  # a stress that exceeds τs by less than this share moves nothing
_LEAST_YIELD_SHARE = 1e-9  # of the largest τs: a cone needs some yield stress at every point


@dataclass(frozen=True, eq=False)
class Equations:
    """The terms whose forces balance the loads of a route."""

    route: Route
    terms: list[Term]
    yield_stress: Floats  # (points,) in the cells

    @classmethod
    def of(cls, route: Route, law: Law) -> "Equations":
        """The terms of a fluid whose parameters are numbers, or have a value at each point."""
        law = route.own(law)
        yield_stress = np.full(len(route.weights), law.yield_stress, float)
        yield_stress = yield_stress.clip(_LEAST_YIELD_SHARE * route.largest(yield_stress))
        terms: list[Term] = [Viscous(route.site, law), Plastic(route.site, yield_stress)]
        if route.largest(route.data.friction[~route.data.nonlinear]):
            terms.append(Friction.of(route.moments))
        if route.largest(route.data.friction[route.data.nonlinear]):
            terms.append(PowerFriction.of(route.moments, route.extent))
        if route.largest(route.data.threshold):
            # Without viscosity, the fluid beside the wall yields first if it is the weaker.
            limits = route.by_cell(yield_stress).mean(axis=1)
            at_most = limits if isinstance(law, IdealPlastic) else np.full_like(limits, math.inf)
            terms.append(Sticking.on(route.moments, route.volumes, at_most))
        terms += resistances(route.moments)
        if route.data.rough.any():
            of_cells = route.by_cell(yield_stress).mean(axis=1)
            terms.append(Rough.of(route.moments, route.volumes, of_cells))
        if isinstance(route, Condensed) and (inertia := route.inertia()):
            terms.append(inertia)
        if route.data.settling is not None:
            terms.append(Settling.of(route.moments, route.data.settling))
        return cls(route, terms, yield_stress)

    @property
    def inertia(self) -> Inertia | None:
        """The term of inertia, if there is one."""
        return next((term for term in self.terms if isinstance(term, Inertia)), None)

    @property
    def plastic(self) -> list[Plastic]:
        """The terms that have a threshold."""
        return [term for term in self.terms if isinstance(term, Plastic)]

    @cached_property
    def varies(self) -> bool:
        """Whether the yield stress differs from point to point, or a wall has its own."""
        differs = self.route.anywhere(self.yield_stress < self.route.largest(self.yield_stress))
        return differs or any(isinstance(term, Sticking) for term in self.terms)

    def felt_yield_stress(self, state: State) -> float:
        """The mean τs where the fluid strains. It can be a weak layer's, and far below the rest."""
        rates = ((length(t.site.rate(state)), t.site) for t in self.plastic)
        return self.plastic_power(state) / (sum(self.route.integral(*pair) for pair in rates) or 1)

    def linearised(
        self, state: State, bounds: Regularisation, duals: list[Floats] | None = None
    ) -> Stresses:
        """The stresses about a state. Without `duals` their tangents are the exact derivatives."""
        pairs = zip_longest(self.terms, duals or [])
        return Stresses(t.linearised(t.site.rate(state), dual, bounds) for t, dual in pairs)

    def stokes(self, state: State, viscosity: float) -> Stresses:
        """The stresses if the fluid were Newtonian."""
        parts = []
        for term in self.terms:
            rate, own = term.site.rate(state), term.stokes_viscosity(viscosity)
            parts.append(replace(Linearised.isotropic(term.site, rate, own), given=None))
        return Stresses(parts)

    def given(self, stresses: list[Floats]) -> Stresses:
        """These stresses of the terms, with no tangents."""
        pairs = zip(self.terms, stresses, strict=True)
        return Stresses(Linearised.isotropic(term.site, stress, 0.0) for term, stress in pairs)

    def strain_rate(self, state: State) -> float:
        """The root mean square of the rates that the plastic terms resist."""
        return math.hypot(*(self.route.rms(t.site.rate(state), t.site) for t in self.plastic))

    def plastic_power(self, state: State) -> float:
        """The power that the plastic terms dissipate."""
        powers = ((t.yield_stress * length(t.site.rate(state)), t.site) for t in self.plastic)
        return sum(self.route.integral(power, site) for power, site in powers)

    def within_yield(self, stresses: list[Floats]) -> bool:
        """Whether the stress is nowhere above τs. If it balances the load, the fluid is rigid."""
        for plastic in self.plastic:
            pairs = zip(self.terms, stresses, strict=True)
            total = np.asarray(sum(s for term, s in pairs if term.site is plastic.site))
            if self.route.anywhere(length(total) > (1 + _LEAST_EXCESS) * plastic.yield_stress):
                return False
        return True

    def past_threshold(self, stresses: list[Floats]) -> bool:
        """Whether the whole drag of some wall is above its threshold.

        An outlet's resistance may take the excess instead.
        """
        threshold = self.route.data.threshold
        drag = np.zeros_like(threshold)
        for term, stress in zip(self.terms, stresses, strict=True):
            if isinstance(term, Sticking | PowerFriction) and isinstance(term.site, WallSite):
                shear = length(stress) / (2**0.5 if isinstance(term, Sticking) else 1)
                drag[term.site.rows] += shear.reshape(-1, drag.shape[1])
            elif isinstance(term.site, OutletSite):
                drag += abs(stress.item())
        return self.route.anywhere((threshold > 0) & (drag > (1 + _LEAST_EXCESS) * threshold))


def stresses_at(route: Route, law: Law, gamma: float, strain: Floats) -> Stresses:
    """A fluid's stresses and their exact tangents, for a strain at the points of the cells."""
    state = replace(route.rest(), strain=strain)
    return Equations.of(route, law).linearised(state, Regularisation(gamma, slowest=1e-30))
