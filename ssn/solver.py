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
from assembly.inertia.ends import enters
from assembly.laws import Law, Piecewise, typical, varies
from assembly.recovery import Fields, Reactions
from assembly.route import Route
from assembly.state import State
from assembly.terms.equations import Equations
from ssn import creep, starts
from ssn.cluster.route import Spread
from ssn.cluster.solver import SpreadSystem
from ssn.interior import FIRST_GAP, LEAST_START_RATE, interior_point
from ssn.linear.planning import Plan
from ssn.newton import newton
from ssn.outcome import TOO_MANY_STEPS, UNSTEADY, Control, Outcome
from ssn.scales import Scales, stokes_scales
from ssn.starts import Start
from ssn.systems import BlockSystem, CondensedSystem, System
from ssn.walls import Walls, check_balance
from ssn.yielding import Judge, Strained
from vpcore.arrays import Floats, Ints, length

logger = logging.getLogger("viscoplastic.newton")
_MAX_NEWTON_STEPS = 30  # for the default γ; after these the interior point method is quicker
_SHARING_STEPS = 3
_START_TOL, _PATH_START_TOL = 1e-11, 1e-6  # of the first iterate, for Newton and for γ = ∞
_CONVECTED_TOL = 0.1  # at this residual convection has settled, and the fluid's law is what is left
_ARRIVING_TOL = 1e-4  # for an inlet's profile: Newton's next step would be lost in the creep
_RESPONSE_ACCURACY = 1e-2
_MAX_CREEP = 0.03  # more creep than this is left to the interior point method, not to a larger γ
_LEAST_CREEP_RATE = 1e-10  # of the flow's rate: a γ that creeps more slowly is solved as infinite


@dataclass(frozen=True, eq=False)
class Solved:
    """The end of a solve. It holds no factor, so the fields can take that memory."""

    route: Route
    outcome: Outcome  # to start another solve from
    state: State  # without the creep of a fluid at rest
    sizes: Floats  # of the loads of unknown size
    judge: Judge
    moves: bool
    walls: Walls
    gamma: float
    factorisations: int

    @property
    def stress(self) -> Floats:
        """The deviatoric stress at the quadrature points."""
        return self.outcome.stress

    @property
    def strained(self) -> Strained:
        """What the rigid zones are told from."""
        return _strained(self.outcome)

    def recovered(self) -> tuple[Fields, Reactions]:
        """The fields in the route's cells, and the reactions on the whole boundary."""
        fields, reactions = self.route.result(self.state, self.stress, self.sizes)
        return fields, self.walls.marked(self.route.whole_data, reactions)


class Solver:
    """Solves on one mesh. Between solves it keeps its tables, pattern, ordering and scales."""

    def __init__(self, data: Data, spaces: Spaces, plan: Plan) -> None:
        self._plan = plan
        self._last: tuple[Law, Scales] | None = None
        self._moved = False  # whether the given velocities have changed since the last solve
        if plan.ranks is not None:
            self.system: System = SpreadSystem(Spread(data, spaces, plan.ranks), plan)
        elif plan.condense:
            self.system = CondensedSystem(Condensed(data, spaces), plan)
        else:
            self.system = BlockSystem(Conforming(data, spaces), plan)

    def reload(self, data: Data) -> None:
        """Take other loads and velocities, under the same kinds of condition."""
        old = self.system.route.whole_data
        if not old.has_conditions_of(data):
            raise ValueError("another mesh or kind of condition needs a new solver")
        works = [[total.work for total in own.totals] for own in (old, data)]
        self._moved |= works[0] != works[1] or not np.array_equal(old.velocity, data.velocity)
        self.system.reload(data)

    def stokes(self, law: Law) -> tuple[Equations, Scales, State]:
        """The equations of a fluid, their scales, and the Stokes flow that gave those."""
        equations = self._equations(law)
        scales, flow = stokes_scales(self.system, equations, typical(law), self._plan.stokes_tol)
        return equations, scales, flow

    @np.errstate(all="ignore")  # the iterations check for overflow themselves
    def solve(self, law: Law, asked: float | None, start: Start, control: Control) -> Solved:
        """Solve. The γ that is `asked` may be infinite, or None for one whose creep is harmless."""
        before, data = self.system.factorisations, self.system.route.whole_data
        if isinstance(start, Outcome) and self._last and self._last[0] is law:
            equations, scales, stokes = self._equations(law), self._last[1], start.state
        else:
            equations, scales, stokes = self.stokes(law)
        gamma = asked or scales.gamma
        if asked and scales.threshold / asked < _LEAST_CREEP_RATE * scales.rate:
            gamma = math.inf
        if scales.rate:
            if data.convects and data.ends.any() and not data.step:
                stokes = self._take_arriving(law, scales, gamma, stokes, control)
                equations = self._equations(law)
            outcome = self._first_iterate(equations, scales, gamma, start, stokes)
            del stokes
            if data.convects and (isinstance(start, str) or math.isfinite(gamma)):
                outcome = self._convected(equations, scales, gamma, outcome, control)
            elif varies(law) and isinstance(start, str) and _unregularised(scales, gamma):
                outcome = self._shared_out(equations, scales, outcome, control)
            if not outcome.failure:
                handed = [outcome]
                del outcome
                outcome, gamma = self._iterated(
                    equations, scales, gamma, handed, control, not asked
                )
        else:  # without strain there is no stress, whatever the fluid
            outcome = Outcome.of(stokes, equations.stokes(stokes, scales.viscosity))
            outcome = replace(outcome, residuals=[0.0])
        self._last, self._moved = (law, scales) if scales.rate else None, False
        exact = asked is None or math.isinf(asked)  # the user asks for the true law's answer
        judged = _judged(equations, law, scales, gamma, outcome, exact)
        count = self.system.factorisations - before
        return Solved(self.system.route, outcome, *judged, asked or gamma, count)

    @np.errstate(all="ignore")
    def advance(
        self,
        law: Law,
        scales: Scales,
        gamma: float,
        guess: Outcome,
        admissible: State | None,
        control: Control,
    ) -> Outcome:
        """Solve a time step from a guess.

        If it lacks the given velocities, `admissible` has them.
        """
        system, equations = self.system, self._equations(law)
        if admissible is not None:
            guess = starts.corrected(system, equations, scales.bounds(gamma), guess, admissible)
        else:  # the guess's distance from the result is to tell the error
            control = replace(control, least_steps=1)
        if not (scales := scales.with_walls(system.route)).threshold:
            return newton(system, equations, guess, scales, gamma, control)
        outcome = newton(system, equations, guess, scales, gamma, _limited(control, guess.steps))
        if outcome.failure != TOO_MANY_STEPS or outcome.steps >= control.max_iterations:
            return outcome
        return interior_point(system, equations, outcome, scales, control)

    @np.errstate(all="ignore")
    def judged(self, law: Law, scales: Scales, gamma: float, outcome: Outcome) -> Solved:
        """The end of a time step, whose creep does not count as flow."""
        judged = _judged(self._equations(law), law, scales, gamma, outcome, exact=True)
        return Solved(self.system.route, outcome, *judged, gamma, outcome.steps)

    @np.errstate(all="ignore")
    def response(self, data: Data) -> Outcome:
        """Roughly, the flow that other data drive if the last solve's tangents are the law."""
        route, tangents = self.system.route.reloaded(data), self.system.tangents
        state = route.rest()
        stresses = tangents.with_values(tangents.changes(state))
        step = self.system.step(route.residual(state, stresses), _RESPONSE_ACCURACY)
        return Outcome.of(state.after(step), stresses.after(step))

    def _equations(self, law: Law) -> Equations:
        return Equations.of(self.system.route, law)

    def _first_iterate(
        self, equations: Equations, scales: Scales, gamma: float, start: Start, stokes: State
    ) -> Outcome:
        """A flow that keeps the boundary conditions, with a guess of each term's stress."""
        route = self.system.route
        if start == "stokes" or (isinstance(start, str) and _unregularised(scales, gamma)):
            return starts.unstressed(equations, stokes)
        if isinstance(start, Outcome) and not self._moved:
            return replace(start, residuals=[], failure="")
        guessed, stress = starts.guess(route, start, scales.viscosity)
        strain, tol = guessed.strain, _START_TOL
        if _unregularised(scales, gamma):  # the path starts far from it, so a mild γ will do
            if not route.anywhere(length(strain) > 0):
                return starts.unstressed(equations, stokes)
            rate = max(route.rms(strain), LEAST_START_RATE * scales.slow_rate)
            gamma, tol = scales.threshold / (FIRST_GAP * rate), _PATH_START_TOL
        if route.whole_data.nonlinear.any():  # such a drag needs a guess of the slip
            guessed = replace(guessed, wall=stokes.wall)
        return starts.about(self.system, equations, scales.bounds(gamma), guessed, stress, tol)

    def _take_arriving(
        self, law: Law, scales: Scales, gamma: float, flow: State, control: Control
    ) -> State:
        """Give the data the creeping flow's profile on the open ends, and return that flow.

        Where no fluid enters, the Stokes `flow` will do.
        """
        system, route = self.system, self.system.route
        data, inertia = route.whole_data, self._equations(law).inertia
        assert inertia
        arriving = inertia.on_ends(flow)
        if enters(arriving):
            system.reload(replace(data, density=None))
            creeping = self._equations(law)
            start = starts.unstressed(creeping, flow)
            if math.isfinite(gamma):
                control = replace(control, tol=max(control.tol, _ARRIVING_TOL))
            flow = self._iterated(creeping, scales, gamma, [start], control, False)[0].state
            arriving = inertia.on_ends(flow)
        system.reload(replace(data, arriving=arriving))
        return flow

    def _convected(
        self, equations: Equations, scales: Scales, gamma: float, start: Outcome, control: Control
    ) -> Outcome:
        """Iterate with a mild γ until convection has settled, if it does."""
        rough = replace(control, tol=max(control.tol, _CONVECTED_TOL))
        outcome = newton(self.system, equations, start, scales, min(gamma, scales.gamma), rough)
        return replace(outcome, failure=UNSTEADY) if outcome.failure else outcome

    def _shared_out(
        self, equations: Equations, scales: Scales, stokes: Outcome, control: Control
    ) -> Outcome:
        """A few Newton steps, which move the strain of a Stokes flow into the softer fluids.

        The interior point method takes many short steps from a start that strains far too little.
        """
        gamma = scales.law.yield_stress / (FIRST_GAP * scales.rate)
        few = replace(control, max_iterations=min(control.max_iterations, _SHARING_STEPS))
        return replace(newton(self.system, equations, stokes, scales, gamma, few), failure="")

    def _iterated(
        self,
        equations: Equations,
        scales: Scales,
        gamma: float,
        handed: list[Outcome],
        control: Control,
        on_trial: bool,
    ) -> tuple[Outcome, float]:
        """Iterate. A γ that is `on_trial` grows, even to infinity, until its creep is harmless.

        The start is `handed` over in a list, so that no caller keeps its memory.
        """
        system, limited = self.system, _limited(control, handed[0].steps)
        while not _unregularised(scales, gamma):
            if not (on_trial and scales.threshold):
                return newton(system, equations, handed.pop(), scales, gamma, control), gamma
            if system.iterates:  # its late steps mend a few points, and cost far less than a factor
                limited = _limited(control, handed[0].steps)
            handed.append(newton(system, equations, handed.pop(), scales, gamma, limited))
            if not (larger := self._stiffened(equations, scales, gamma, handed, control)):
                return handed.pop(), gamma
            gamma = larger
        return interior_point(system, equations, handed.pop(), scales, control), gamma

    def _stiffened(
        self,
        equations: Equations,
        scales: Scales,
        gamma: float,
        handed: list[Outcome],
        control: Control,
    ) -> float | None:
        """The γ to go on with, or None if the `handed` outcome is the last. It may improve that."""
        outcome = handed[0]
        if outcome.failure:
            finite = math.isfinite(self.system.route.rms(outcome.stress))
            return math.inf if finite and outcome.steps < control.max_iterations else None
        change, step = creep.of_results(self.system, equations, scales.bounds(gamma), outcome)
        if change <= control.creep:
            return None
        logger.info("with gamma %.3g the creep moves a result by %.1e", gamma, change)
        if step is None or not change < _MAX_CREEP:
            return math.inf
        factor = 10.0 ** math.ceil(math.log10(2 * change / control.creep))
        if self.system.iterates:  # the rigid zones then stay rigid, and need not be found again
            handed[0] = replace(outcome, state=outcome.state.after(step.times(1 - 1 / factor)))
        return gamma * factor


def _judged(
    equations: Equations, law: Law, scales: Scales, gamma: float, outcome: Outcome, exact: bool
) -> tuple[State, Floats, Judge, bool, Walls]:
    """The state, the unknown loads' sizes, and what has yielded, moves and slides."""
    route, walls = equations.route, Walls.of(equations, scales, gamma, outcome)
    check_balance(equations, outcome, walls)
    sizes = route.sizes(outcome.state, equations.given(outcome.duals))
    deforms = creep.deforms(equations, scales, outcome)
    for points, part in law.parts if isinstance(law, Piecewise) else [(None, law)]:
        if isinstance(part, CurveLaw) and scales.rate:
            _check_curve(route, part, points, scales, outcome, sizes)
    if not exact and _unregularised(scales, gamma) and scales.law.yield_stress:
        # Creep that is finer than the iteration's own error cannot tell the paper's set.
        gamma = scales.law.yield_stress / route.median(outcome.kink)
    judge, state = Judge(law, gamma, exact, deforms), outcome.state
    moves = judge.moves(route, _strained(outcome))
    if exact and not moves and not outcome.failure:
        state = creep.without_creep(route, outcome, walls.sliding)
    return state, sizes, judge, moves, walls


def _strained(outcome: Outcome) -> Strained:
    return Strained(outcome.state.strain, outcome.stress, outcome.kink)


def _limited(control: Control, steps: int) -> Control:
    """The control for Newton's method, after these `steps`, if the interior point can take over."""
    most = min(control.max_iterations, steps + _MAX_NEWTON_STEPS)
    return replace(control, max_iterations=most)


def _unregularised(scales: Scales, gamma: float) -> bool:
    """Whether the interior point method is needed. Without a threshold γ has no effect."""
    return math.isinf(gamma) and scales.threshold > 0


def _check_curve(
    route: Route,
    law: CurveLaw,
    points: Ints | None,
    scales: Scales,
    outcome: Outcome,
    sizes: Floats,
) -> None:
    """Judge a user's flow curve on the rates and the wall stresses that its `points` reach."""
    mesh = route.whole_data.mesh
    cells = (
        np.arange(len(mesh.cells)) if points is None else points // len(route.spaces.rule.weights)
    )
    traction = route.reactions(outcome.state, outcome.stress, sizes).traction
    areas = route.whole_data.wall_weights
    wall_stress = 2**0.5 * length(np.einsum("fq,fqi->fi", areas, traction[..., 1:]))
    overloaded = wall_stress > law.safe_stress * areas.sum(axis=1)
    topology = mesh.topology
    overloaded &= np.isin(topology.facet_cells[topology.exterior, 0], cells)
    share = np.average(overloaded, weights=mesh.areas[topology.exterior])
    fastest = float(
        route.on_all_cells(route.by_cell(length(outcome.state.strain)).max(axis=1))[cells].max()
    )
    law.check(fastest, route.rms(outcome.stress), scales.thinnest, float(share))
