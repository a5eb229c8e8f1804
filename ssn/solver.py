"""The solver of one mesh, and the main path of a solve: scales, start, iteration, check of γ."""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.conforming import Conforming
from assembly.curve import CurveLaw
from assembly.data import Data
from assembly.laws import Law, typical
from assembly.recovery import Fields, Reactions
from assembly.route import Route
from assembly.state import State
from assembly.terms.equations import Equations
from ssn import creep, starts
from ssn.cluster.route import Spread
from ssn.cluster.solver import SpreadSystem
from ssn.interior import FIRST_GAP, interior_point
from ssn.linear.planning import Plan
from ssn.newton import newton
from ssn.outcome import Control, Outcome
from ssn.scales import Scales, stokes_scales
from ssn.starts import Start
from ssn.systems import BlockSystem, CondensedSystem, System
from ssn.yielding import YieldCriterion, yield_criterion
from vpcore.arrays import Floats, length

logger = logging.getLogger("viscoplastic.newton")
_MAX_NEWTON_STEPS = 30  # for one default γ; after these the interior point method is quicker
_MAX_CREEP = 0.03  # more creep than this is left to the interior point method, not to a larger γ
_LEAST_CREEP_RATE = 1e-10  # of the flow's rate: a γ that creeps more slowly is solved as infinite


@dataclass(frozen=True, eq=False)
class Solved:
    """The end of a solve. It holds no factor, so the fields can take that memory."""

    route: Route  # on the whole mesh
    outcome: Outcome  # as the solver's own route has it, to start another solve from
    state: State  # on the whole mesh, like the stress
    stress: Floats
    sizes: Floats  # of the loads of unknown size
    criterion: YieldCriterion
    gamma: float
    factorisations: int

    def recovered(self) -> tuple[Fields, Reactions]:
        """The fields in the cells, and the reactions on the boundary."""
        return self.route.result(self.state, self.stress, self.sizes)


class Solver:
    """Solves on one mesh. Between solves it keeps its tables, pattern, ordering and factor."""

    def __init__(self, data: Data, spaces: Spaces, plan: Plan) -> None:
        self._plan = plan
        if plan.ranks is not None:
            self.system: System = SpreadSystem(Spread(data, spaces, plan.ranks), plan)
        elif plan.condense:
            self.system = CondensedSystem(Condensed(data, spaces), plan)
        else:
            self.system = BlockSystem(Conforming(data, spaces), plan)

    def reload(self, data: Data) -> None:
        """Take other loads and velocities, under the same kinds of condition."""
        self.system.reload(data)

    def stokes(self, law: Law) -> tuple[Equations, Scales, State]:
        """The equations of a fluid, their scales, and the Stokes flow that gave those."""
        equations = Equations.of(self.system.route, law)
        scales, flow = stokes_scales(self.system, equations, typical(law), self._plan.stokes_tol)
        return equations, scales, flow

    @np.errstate(all="ignore")  # the iterations check for overflow themselves
    def solve(self, law: Law, gamma: float | None, start: Start, control: Control) -> Solved:
        """Solve. `gamma` may be infinite, or None for one whose creep is harmless."""
        before = self.system.factorisations
        equations, scales, stokes = self.stokes(law)
        used = gamma or scales.gamma
        if gamma and scales.law.yield_stress / gamma < _LEAST_CREEP_RATE * scales.rate:
            used = math.inf
        if not scales.rate:  # without strain there is no stress, whatever the fluid
            outcome = Outcome.of(stokes, equations.stokes(stokes, scales.viscosity))
            outcome = replace(outcome, residuals=[0.0])
        else:
            outcome = self._first_iterate(equations, scales, used, start, stokes)
            while True:
                if _unregularised(scales, used):
                    outcome = interior_point(self.system, equations, outcome, scales, control)
                    break
                most = control.max_iterations
                if gamma is None and scales.law.yield_stress:  # then this γ is only on trial
                    most = min(most, outcome.steps + _MAX_NEWTON_STEPS)
                limited = replace(control, max_iterations=most)
                outcome = newton(self.system, equations, outcome, scales, used, limited)
                if gamma or not scales.law.yield_stress:
                    break
                if (larger := self._next_gamma(equations, scales, used, outcome, control)) is None:
                    break
                used = larger
        solved = self._solved(equations, law, scales, gamma, used, outcome)
        return replace(solved, factorisations=self.system.factorisations - before)

    def _first_iterate(
        self, equations: Equations, scales: Scales, gamma: float, start: Start, stokes: State
    ) -> Outcome:
        """A flow that keeps the boundary conditions, with a guess of each term's stress."""
        route = self.system.route
        if start == "stokes" or (isinstance(start, str) and _unregularised(scales, gamma)):
            return starts.unstressed(equations, stokes)
        strain, stress = starts.guess(route, start, scales.viscosity)
        if _unregularised(scales, gamma):  # the path starts far from it, so a mild γ will do
            if not (rate := route.rms(strain)):
                return starts.unstressed(equations, stokes)
            gamma = scales.law.yield_stress / (FIRST_GAP * rate)
        return starts.about(self.system, equations, scales.bounds(gamma), strain, stress)

    def _next_gamma(
        self, equations: Equations, scales: Scales, gamma: float, outcome: Outcome, control: Control
    ) -> float | None:
        """The γ to go on with, or None if this outcome is the last."""
        if outcome.failure:
            finite = math.isfinite(self.system.route.rms(outcome.stress))
            return math.inf if finite and outcome.steps < control.max_iterations else None
        change = creep.of_results(self.system, equations, scales.bounds(gamma), outcome)
        if change <= control.creep:
            return None
        logger.info("with gamma %.3g the creep moves a result by %.1e", gamma, change)
        if not change < _MAX_CREEP:
            return math.inf
        return gamma * 10.0 ** math.ceil(math.log10(2 * change / control.creep))

    def _solved(
        self,
        equations: Equations,
        law: Law,
        scales: Scales,
        asked: float | None,
        used: float,
        outcome: Outcome,
    ) -> Solved:
        """Judge whether the fluid deforms and where, on the whole mesh."""
        route = self.system.route
        sizes = route.sizes(outcome.state, equations.given(outcome.duals))
        moves = creep.deforms(equations, scales, outcome)
        whole = outcome.gathered(route)
        if isinstance(law, CurveLaw) and scales.rate:
            _check_curve(route.whole, law, scales, whole, sizes)
        exact = asked is None or math.isinf(asked)  # the user asks for the true law's answer
        resolved = gamma = asked or used
        if not exact and _unregularised(scales, used):
            # Creep that is finer than the iteration's own error cannot tell the paper's set.
            resolved = scales.law.yield_stress / float(np.median(whole.kink))
        criterion = yield_criterion(route.whole, whole, law, resolved, moves if exact else None)
        state = whole.state
        if exact and not criterion.moves and not outcome.failure:
            state = creep.without_creep(route.whole, whole)
        return Solved(route.whole, outcome, state, whole.stress, sizes, criterion, gamma, 0)


def _unregularised(scales: Scales, gamma: float) -> bool:
    """Whether the interior point method is needed. Without a yield stress γ has no effect."""
    return math.isinf(gamma) and scales.law.yield_stress > 0


def _check_curve(
    route: Route, law: CurveLaw, scales: Scales, outcome: Outcome, sizes: Floats
) -> None:
    """Judge a user's flow curve on the rates and the wall stresses that the flow has reached."""
    traction = route.reactions(outcome.state, outcome.stress, sizes).traction
    areas = route.data.wall_weights
    wall_stress = 2**0.5 * length(np.einsum("fq,fqi->fi", areas, traction[..., 1:]))
    overloaded = wall_stress > law.safe_stress * areas.sum(axis=1)
    share = np.average(overloaded, weights=route.mesh.areas[route.mesh.topology.exterior])
    fastest = route.largest(length(outcome.state.strain))
    law.check(fastest, route.rms(outcome.stress), scales.thinnest, float(share))
