"""The unregularised law, by a primal-dual interior point method.

At each point of a plastic term, τs |θ| becomes τs t, with x = (t, θ) in the second-order cone. Its
dual is z = (τs, -q), and the law says x∘z = 0. Mehrotra's predictor and corrector follow
x∘z = (μ, 0) towards μ = 0. Only the plastic stress and tangent differ from Newton's, so the linear
algebra is the same: one factorisation and two solves for each step.

The tangents grow as the gap μ shrinks, until they leave the steps too few digits. One rule meets
that: whenever steps near the end gain nothing, the tolerance gives way tenfold.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from assembly.laws import IdealPlastic
from assembly.state import State
from assembly.terms.equations import Equations
from assembly.terms.friction import PowerFriction
from assembly.terms.inertia import Momentum
from assembly.terms.linearised import Linearised, Stresses
from assembly.terms.plastic import Plastic
from assembly.terms.sites import Site
from ssn.cones import Cones
from ssn.inertial.convection import Guide
from ssn.outcome import TOO_MANY_STEPS, Control, Outcome
from ssn.scales import Scales
from ssn.systems import System
from vpcore.arrays import Floats, dot, length

# The gap at the start, beside the plastic power. A smaller one sets some points too near the
# surface of their cones, and the short steps that follow cost more than it saves.
FIRST_GAP = 0.3
LEAST_START_RATE = 1e-3  # of the rate that is expected: a start that strains less only creeps
_KEPT_STRESS = 0.8  # a start keeps this share of a guessed stress, which leaves room in its cone
_MAX_STEP_SHARE = 0.99  # a step goes at most this share of the way to the surface of a cone
_LAST_GAP = 0.3  # of the tolerance: no step aims lower, as that would only stiffen the matrix
_LEAST_TOL = 1e-9  # conjugate gradients reach ten times this
_ROUNDING_LIMIT = 1e-7  # an error above this is not down to rounding, but on long cells
_LONG_CELL_LIMIT = 1e-5  # and one above this never is
_STALLED_SHARE = 0.7  # steps gain nothing if three of them leave more than this share of the error
_DIRECT_ACCURACY = 1e-4  # of a step, where a factorisation gives that for nothing
# Conjugate gradients need solve a step only roughly, as the next takes up what is out of balance.
# But that must not outlast the gap. So below this error the correctors' accuracy follows its root.
_ROUGH_ERROR, _ROUGH_ACCURACY, _FINE_ACCURACY = 1e-4, 0.1, 0.01
_SETTLING_CONTRAST = 1e4  # in viscosity, with which the last forces are settled
_UNRESOLVED_RATE = 30.0  # a point 3% below τs still strains this many times gap / τs
_MAX_YIELD_TO_STRESS = 10.0  # among several fluids, a τs is kept within this factor of the stress
_SLIDING_RATE = 1e-2  # a plug that slides at the speed U is resolved as if it strained at this U/L
_PLUG_CREEP = 1e-8  # but past a wall's threshold it may always strain at this U/L
_PLUG_STRESS = 0.9  # of τs: with no more stress than this, the fluid is clearly a plug


@dataclass(frozen=True, eq=False)
class _Point:
    """An iterate. As a step, it holds the changes of the state and of t, and the new duals."""

    state: State
    duals: list[Floats]
    heights: dict[int, Floats]  # t, for each plastic term by its place in the list

    def after(self, step: "_Point", alpha: float) -> "_Point":
        pairs = zip(self.duals, step.duals, strict=True)
        duals: list[Floats] = [old + alpha * (new - old) for old, new in pairs]
        heights = {i: t + alpha * step.heights[i] for i, t in self.heights.items()}
        return _Point(self.state.after(step.state.times(alpha)), duals, heights)


class _Path:
    """The central path of some equations, and the steps along it."""

    def __init__(self, system: System, equations: Equations, scales: Scales) -> None:
        self.system, self.route = system, system.route
        self.equations, self.scales = equations, scales
        self.plastic = {i: t for i, t in enumerate(equations.terms) if isinstance(t, Plastic)}
        self.tau = scales.threshold
        self.guide = Guide(equations, far=False, yield_stress=self.tau)
        self.kept_gap = 0.0  # the least that the cells' gap has to be
        cap = _MAX_YIELD_TO_STRESS * max(scales.stress, scales.sticking)
        if not self.route.largest(equations.yield_stress):  # then only the walls have cones
            self.plastic = {i: t for i, t in self.plastic.items() if t.site is not self.route.site}
        elif scales.sticking and scales.stress and cap < self.tau:
            # The forces will move at most a plug. `capped` raises this again if it must.
            self.tau = cap
            for i, term in self.plastic.items():
                self.plastic[i] = replace(term, yield_stress=np.minimum(term.yield_stress, cap))
        # Each cell holds the same part of the gap. With an even gap per volume, the points of
        # small cells would lie nearer to their cones, and adapted meshes take thrice the steps.
        sites = [term.site for term in self.plastic.values()]
        mean = sum(self.route.mean(1 / self.route.volumes[site.cells], site) for site in sites)
        self.shares = {site: 1 / (mean * self.route.volumes[site.cells]) for site in sites}

    def near(self, start: Outcome) -> _Point:
        """A point near the path, with the start's strain and about its stress."""
        rate = max(
            self.equations.strain_rate(start.state), LEAST_START_RATE * self.scales.slow_rate
        )
        own = self.equations.linearised(start.state, self.scales.bounds(math.inf, rate))
        duals, heights = [part.stress for part in own], {}
        for i, term in self.plastic.items():
            strain, tau = term.site.rate(start.state), term.yield_stress
            half = FIRST_GAP * rate * self.tau * self.shares[term.site] / (2 * tau)
            heights[i] = t = half + np.hypot(half, length(strain))
            # On the path q = τs θ / t. In a rigid zone that says nothing, and the guess counts.
            kept = _KEPT_STRESS * (1 - length(strain) / t) / np.maximum(length(start.duals[i]), tau)
            duals[i] = tau[:, None] * (strain / t[:, None] + kept[:, None] * start.duals[i])
        return _Point(start.state, duals, heights)

    def capped(self, point: _Point) -> _Point:
        """Lower the yield stresses that are far above every stress, or raise them again.

        Such fluid is rigid under either, so the solution stays. But its tangent grows like τs²,
        and would leave no digits for a weak fluid beside it.
        """
        route, heights = self.route, dict(point.heights)
        in_cells = route.largest(length(self.equations.given(point.duals).total))
        for i, term in self.plastic.items():
            true = cast(Plastic, self.equations.terms[i]).yield_stress
            cap = _MAX_YIELD_TO_STRESS * max(in_cells, route.largest(length(point.duals[i])))
            tau = np.clip(cap, term.yield_stress / _MAX_YIELD_TO_STRESS, true)
            heights[i] = heights[i] * np.maximum(term.yield_stress / tau, 1)  # to keep the gap
            self.plastic[i] = replace(term, yield_stress=tau)
        if route.site in self.shares:
            self.tau = route.mean(self.in_cells)
        return replace(point, heights=heights)

    @property
    def in_cells(self) -> Floats:
        """(points,) the yield stress in the cells, as it is capped."""
        return next(t.yield_stress for t in self.plastic.values() if t.site is self.route.site)

    def kink(self, point: _Point, gap: float) -> float | Floats:
        """The strain rate at each point of the cells that this gap cannot tell from none."""
        if self.route.site not in self.shares:
            return 0.0
        resistance, gap = self.in_cells, gap + 2 * self.kept_gap
        if self.equations.varies:  # with next to no yield stress, the viscous one limits the error
            resistance = np.maximum(resistance, length(point.duals[0]))
        return _UNRESOLVED_RATE * gap / resistance * np.maximum(self.shares[self.route.site], 1)

    def rate(self, point: _Point) -> float:
        """The strain rate to measure errors against: the flow's own, unless that is vanishing."""
        own, floor = self.equations.strain_rate(point.state), self.scales.slow_rate
        equations, duals = self.equations, point.duals
        if own < floor and (not equations.within_yield(duals) or equations.past_threshold(duals)):
            sliding = _SLIDING_RATE * self.route.wall_speed(point.state) / self.route.extent
            floor = min(floor, sliding)
        return max(own, floor)

    def plug_gap(self, point: _Point) -> float:
        """If all the fluid slides as a plug, the gap in the cells at which it is rigid enough.

        The walls' gap must fall further. Here that would only drown the friction in rounding.
        """
        route, equations = self.route, self.equations
        if route.site not in self.shares or not equations.past_threshold(point.duals):
            return 0.0
        share = route.largest(length(equations.given(point.duals).total) / self.in_cells)
        if not 0 < share < _PLUG_STRESS:
            return 0.0
        return _PLUG_CREEP * route.wall_speed(point.state) / route.extent * self.tau / share

    def gap(self, point: _Point) -> float:
        """The mean of x·z."""
        gaps = {}
        for i, term in self.plastic.items():
            work = dot(term.site.rate(point.state), point.duals[i])
            gaps[term.site] = self.route.mean(
                point.heights[i] * term.yield_stress - work, term.site
            )
        return self._counted(gaps)

    def _counted(self, gaps: dict[Site, float]) -> float:
        """The sum of the sites' gaps, less what the cells may keep."""
        return sum(gaps.values()) - min(gaps.get(self.route.site, 0.0), 2 * self.kept_gap)

    def smooth(self, point: _Point, rate: float) -> dict[int, Linearised]:
        """The other terms, linearised as for Newton's method."""
        bounds = self.guide.bounds(self.scales.bounds(math.inf, rate))
        return {
            i: term.linearised(term.site.rate(point.state), point.duals[i], bounds)
            for i, term in enumerate(self.equations.terms)
            if i not in self.plastic
        }

    def viscous_power(self, point: _Point, smooth: dict[int, Linearised]) -> tuple[float, float]:
        """The mean power of the viscous stress, and that of the misfits to the laws."""
        strain, power, misfit = point.state.strain, 0.0, 0.0
        for i, part in smooth.items():
            if part.site is self.route.site:
                power += self.route.mean(dot(point.duals[i], strain))
                misfit += self.route.mean(length(part.stress - point.duals[i]) * length(strain))
            elif isinstance(self.equations.terms[i], PowerFriction):
                slip = part.site.rate(point.state)
                power += self.route.mean(dot(point.duals[i], slip), part.site)
                misfit += self.route.mean(
                    length(part.stress - point.duals[i]) * length(slip), part.site
                )
            elif isinstance(part, Momentum):
                work = (part.stress - point.duals[i]) * part.site.rate(point.state)
                misfit += self.route.total(np.abs(work.sum(axis=1))) / self.route.volume
        return power, misfit

    def advanced(
        self,
        point: _Point,
        smooth: dict[int, Linearised],
        gap: float,
        least_gap: float,
        error: float,
    ) -> tuple[_Point, Stresses]:
        """Predict how far the gap can fall, and step there. Also return the tangents."""
        cones = {}
        for i, term in self.plastic.items():
            rate = term.site.rate(point.state)
            cones[i] = Cones(term.site, point.heights[i], rate, term.yield_stress, point.duals[i])
        self.system.linearise(tangents := _joined(smooth, cones))
        reach = min(1.0, self._direction(point, tangents, cones, _ROUGH_ACCURACY)[1])
        left = self._counted(
            {c.site: self.route.mean(c.gaps_after(reach), c.site) for c in cones.values()}
        )
        aim = max(gap * max(left / gap, 0) ** 3, least_gap)
        for cone in cones.values():  # the second-order term is only as good as the predictor
            own = max(aim, self.kept_gap) if cone.site is self.route.site else aim
            cone.correct(min(1.0, 2 * reach), own * self.shares[cone.site])
        accuracy = max(_ROUGH_ACCURACY * min(error / _ROUGH_ERROR, 1) ** 0.5, _FINE_ACCURACY)
        step, room = self._direction(point, _joined(smooth, cones), cones, accuracy)
        if not np.isfinite(self.route.rms(step.state.strain)):
            raise np.linalg.LinAlgError("a step overflowed")
        allowed = self.guide.length(point.state, step.state)
        return point.after(step, min(1.0, _MAX_STEP_SHARE * room, allowed)), tangents

    def settled(
        self, point: _Point, tangents: Stresses | None, rate: float, stress: float, tol: float
    ) -> tuple[Outcome, float]:
        """Settle the forces, which steps short of their full length leave a little out of balance.

        Also return the relative error that this imbalance stands for.
        """
        route, system, state = self.route, self.system, point.state
        own = (tangents or self.equations.stokes(state, stress / rate)).with_values(point.duals)
        residual = route.residual(state, own)
        error = max(residual.size - residual.noise, 0) / stress
        if tangents is None:
            return Outcome.of(state, own), error
        if error <= tol:
            accuracy = _ROUGH_ACCURACY if system.iterates else _DIRECT_ACCURACY
            step = system.step(residual, accuracy)
            return Outcome.of(state.after(step), own.after(step)), error
        # Rounding and inexact steps leave forces in the rigid zones that move nothing, and that so
        # stiff a matrix cannot resolve. A milder one can, and shows by how much they would strain.
        parts, most = list(own), _SETTLING_CONTRAST * stress / rate
        for i in self.plastic:
            if self.kept_gap and own[i].site is not route.site:  # it would hold the plug back
                continue
            viscosity = np.minimum(own[i].viscosity, most)
            parts[i] = Linearised.isotropic(own[i].site, own[i].stress, viscosity)
        mild = Stresses(parts)
        system.linearise(mild)
        settled = system.settle(state, mild, tol * stress / max(route.rms(mild.total), stress))
        step = settled.after(state.times(-1))
        outcome = Outcome.of(replace(state, reaction=settled.reaction), mild.after(step))
        change = route.rms(step.strain)
        if route.data.outlets or route.largest(route.data.friction):  # a plug's speed counts too
            speed = max(route.wall_speed(state), rate * route.extent)
            change = max(change, rate * route.wall_speed(step) / speed)
        return outcome, change / (_UNRESOLVED_RATE * rate)

    def _direction(
        self, point: _Point, stresses: Stresses, cones: dict[int, Cones], accuracy: float
    ) -> tuple[_Point, float]:
        """The step with these stresses, and the longest multiple of it that stays in all cones."""
        accuracy = accuracy if self.system.iterates else _DIRECT_ACCURACY
        step = self.system.step(self.route.residual(point.state, stresses), accuracy)
        duals, heights, worst = [part.stress for part in stresses.after(step)], {}, 0.0
        for i, cone in cones.items():
            heights[i], crowding = cone.follow(cone.site.change(step), duals[i])
            worst = max(worst, self.route.largest(crowding))
        return _Point(step, duals, heights), 1 / worst if worst > 0 else math.inf


def interior_point(
    system: System, equations: Equations, start: Outcome, scales: Scales, control: Control
) -> Outcome:
    """Iterate from a start whose velocity is divergence-free and keeps the boundary conditions."""
    path, route = _Path(system, equations, scales), system.route
    tol = max(control.tol, 10 * _LEAST_TOL if system.iterates else _LEAST_TOL)
    point, tangents, errors, failure = path.near(start), None, list[float](), ""
    earlier = start.residuals[:-1]
    del start  # a large solve has no room for an iterate that it has left behind
    limit = _LONG_CELL_LIMIT if route.kinematics.further else _ROUNDING_LIMIT
    while True:
        point = path.capped(point) if equations.varies else point
        path.kept_gap = path.plug_gap(point)
        rate, gap = path.rate(point), path.gap(point)
        smooth = path.smooth(point, rate)
        outcome = Outcome.of(point.state, equations.given(point.duals))
        tau = path.tau
        if equations.varies:
            tau = min(tau, equations.felt_yield_stress(point.state))
        stress = max(route.rms(outcome.stress), tau)
        # Flow rates feel the gap beside the viscous power, which is small near the threshold.
        viscous, misfit = path.viscous_power(point, smooth)
        power = (tau if isinstance(scales.law, IdealPlastic) or path.kept_gap else path.tau) * rate
        if not isinstance(scales.law, IdealPlastic):
            power = min(max(viscous, _LEAST_TOL / tol * power), power)
        if path.kept_gap:  # a plug's speed answers to what is left beyond the threshold
            stress = power / rate
        error = max(gap / power, misfit / (stress * rate))
        try:
            if error <= tol:  # the forces balance sooner than the rest, so look at them last
                outcome, imbalance = path.settled(point, tangents, rate, stress, tol)
                error = max(error, imbalance)
            if tol < error <= limit and error > _STALLED_SHARE * min(errors[:-2], default=math.inf):
                tol = min(10 * tol, limit)
            errors.append(error)
            control.report(error)
            if error <= tol:
                break
            if len(earlier) + len(errors) > control.max_iterations:
                failure = TOO_MANY_STEPS
                break
            # Near its cones an iterate can hardly move, so the gap must wait for convection.
            least_gap = max(_LAST_GAP * tol * power, min(path.guide.change**2 * power, gap))
            point, tangents = path.advanced(point, smooth, gap, least_gap, error)
        except np.linalg.LinAlgError as problem:
            errors, failure = errors or [error], str(problem)
            break
    return replace(outcome, residuals=earlier + errors, failure=failure, kink=path.kink(point, gap))


def _joined(smooth: dict[int, Linearised], cones: dict[int, Cones]) -> Stresses:
    """All terms' stresses, in the order of their list."""
    parts = smooth | {i: cone.linearised() for i, cone in cones.items()}
    return Stresses(parts[i] for i in sorted(parts))
