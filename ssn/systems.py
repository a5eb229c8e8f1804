"""The linearised problem: take up a tangent, then turn residuals into steps."""

import logging
from abc import ABC, abstractmethod

import numpy as np
from scipy.sparse import diags_array

from assembly.condensed import Condensed
from assembly.conforming import Conforming
from assembly.data import Data
from assembly.inertia.ends import Entering
from assembly.pattern import Pattern
from assembly.route import Route
from assembly.state import Residual, State
from assembly.terms.linearised import Stresses
from assembly.terms.resistance import OutletSite
from assembly.terms.sites import WallSite
from meshing.remeshing.metrics import elongation
from ssn.linear.convected import convected_step
from ssn.linear.frontal import Frontal
from ssn.linear.pivoting import pivot_order
from ssn.linear.planning import Plan
from ssn.linear.solvers import Direct, LinearSolver, TooSlowError
from ssn.linear.superlu import minimum_degree
from ssn.linear.twolevel.solver import TwoLevel
from vpcore.arrays import Floats, dot

logger = logging.getLogger("viscoplastic.linear")
_REFINEMENTS = 30  # each gains at least a digit or ends the loop, so this is never the limit
_PRESSURE_STEPS = 100  # one or two are usual; long, thin domains take tens
_RESPONSE_ACCURACY = 0.02  # of the step's: it nearly cancels the responses to the unknown loads
_MAX_LEFT_SHARE = 0.5  # a step that leaves more of the residual than this share is solved for again
_RETRY_ACCURACY = 1e-3  # and then this much more accurately
_GMRES_STEPS, _MAX_GMRES_STEPS = 30, 300  # the second if no factor with convection can take over
_PENALTY = 1e5  # bulk over shear viscosity: one pressure step then gains about five digits
_SLENDER, _MAX_BOOST = 1e3, 1e3  # beyond this elongation the penalty grows, by at most this much
_LEAST_PENALTY = 10.0  # below this the pressure steps grow many
_MAX_CONDITION = (
    1e11  # the most that penalty times contrast may be, which leaves five digits of sixteen
)


class System(ABC):
    """A route with its linear solver."""

    route: Route
    tangents: Stresses  # those of the last `linearise`
    factorisations = 0

    @property
    def iterates(self) -> bool:
        """Whether a step costs more, the more accurate it is to be."""
        return False

    @abstractmethod
    def linearise(self, stresses: Stresses) -> None:
        """Assemble and factorise with the tangents of `stresses`."""

    @abstractmethod
    def step(self, residual: Residual, accuracy: float) -> State:
        """The step that cancels `residual`, with a relative error of about `accuracy` at most."""

    def reload(self, data: Data) -> None:
        """Take other loads and velocities. The pattern, the ordering and the factor stay."""
        self.route = self.route.reloaded(data)

    def settle(self, state: State, stresses: Stresses, tol: float, loaded: bool = True) -> State:
        """Solve the linear problem that `stresses` state, refining to `tol` or to rounding."""
        before = np.inf
        for _ in range(_REFINEMENTS):
            residual = self.route.residual(state, stresses, loaded)
            target = max(tol * self.route.rms(stresses.total), residual.noise / 4)
            if residual.size <= target or residual.size > before:
                break
            step = self.step(residual, min(max(target / residual.size, tol / 3, 1e-6), 1e-2))
            state, stresses, before = state.after(step), stresses.after(step), residual.size
        return state


class BlockSystem(System):
    """LU on the whole block Jacobian."""

    route: Conforming

    def __init__(self, route: Conforming, plan: Plan) -> None:
        assert not issubclass(plan.factoriser, Frontal)
        self.route, self._factor = route, plan.factoriser(symmetric=False)
        facets = Pattern.of(route.mesh.topology.cell_facets, block=1, upper=True).matrix
        self._order = pivot_order(route, np.argsort(minimum_degree(facets)))

    def linearise(self, stresses: Stresses) -> None:
        """Assemble and factorise with the tangents of `stresses`."""
        route, order, self.tangents = self.route, self._order, stresses
        viscosity = route.by_cell(stresses.viscosity).max(axis=1)
        self._rows, self._columns = (scale[order] for scale in route.scales(viscosity))
        matrix = route.ties.T @ route.join(route.jacobian(stresses)) @ route.ties
        matrix = matrix.tocsr()[order][:, order]
        self._matrix = (diags_array(self._rows) @ matrix @ diags_array(self._columns)).tocsr()
        self._matrix.sort_indices()
        self._factor.factorise(self._matrix)
        self.factorisations += 1

    def step(self, residual: Residual, accuracy: float) -> State:
        """One solve, and two refinements."""
        rhs = -self._rows * residual.vector[self._order]
        x = self._factor.solve(rhs)
        for _ in range(2):
            x += self._factor.solve(rhs - self._matrix @ x)
        step = np.zeros_like(residual.vector)
        step[self._order] = self._columns * x
        return self.route.state(self.route.ties @ step)


class CondensedSystem(System):
    """The penalised matrix K = A + Cᵀ R C, and conjugate gradients on the pressure."""

    route: Condensed

    def __init__(self, route: Condensed, plan: Plan) -> None:
        self.route, self._plan = route, plan
        self._factorised: Floats = np.full(1, np.inf)  # the viscosities at the last factorisation
        self._penalty: Floats
        self._responses: list[State] = []  # to the loads of unknown size, with the present tangent
        self._arrivals: list[State] = []  # and to the momentum that arrives at each inlet
        self._solver = self._new_solver(plan.budget if route.free.size else 0)
        # The pressure that squeezes fluid along a slender domain grows like its length squared.
        slenderness = 1.0 if self.iterates else elongation(route.whole_data.mesh) / _SLENDER
        self._boost = float(np.clip(slenderness**2, 1, _MAX_BOOST))

    @property
    def iterates(self) -> bool:
        """Whether conjugate gradients solve for the steps."""
        return self._solver.iterates

    def linearise(self, stresses: Stresses) -> None:
        """Assemble and factorise with the tangents of `stresses`."""
        route, self._responses, self._arrivals = self.route, [], []
        self.tangents = stresses.without_values()
        viscosity = route.cell_viscosity(stresses)
        if momentum := route.momentum(stresses):
            viscosity = viscosity + momentum.viscosity
        reuse = self._solver.can_reuse(viscosity / self._factorised)
        if not reuse:
            self._factorised = viscosity
            self._penalty = _penalty(route, viscosity, _sliding(route, stresses), self._boost)
        route.assemble(stresses, self._penalty, self._solver.pattern)
        self.factorisations += 1
        try:
            if route.free.size:
                self._solver.update(stresses, reuse)
        except TooSlowError:
            self._change_to_direct()

    def reload(self, data: Data) -> None:
        """Take other loads and velocities. The pattern, the ordering and the factor stay."""
        super().reload(data)
        self._responses = []

    def step(self, residual: Residual, accuracy: float) -> State:
        """The step that cancels `residual`. GMRES adds any convection that the matrix lacks."""
        momentum = self.route.momentum(self.tangents)
        if not (momentum and momentum.matrix.carried):
            return self._checked_step(residual, accuracy)
        if self._solver.pattern.transposed is not None:
            return self._with_open_ends(momentum.matrix.entering, residual, accuracy)
        budget = _GMRES_STEPS if self.iterates and self._plan.fallback else _MAX_GMRES_STEPS
        try:
            return convected_step(
                self.route, momentum.matrix, self._symmetric_step, residual, accuracy, budget
            )
        except TooSlowError:
            if not self.iterates and self._solver.pattern.transposed is None:
                raise np.linalg.LinAlgError("convection is too strong for GMRES") from None
        if self.iterates:
            self._change_to_direct()
        return self.step(residual, accuracy)

    def _with_open_ends(
        self, entering: Entering | None, residual: Residual, accuracy: float
    ) -> State:
        """The step with the inlets' matrices of rank one, which the factor lacks (Woodbury)."""
        route, step = self.route, self._checked_step(residual, accuracy)
        if not (loads := entering and entering.loads()):
            return step
        assert entering
        self._arrivals = self._arrivals or [
            self._checked_step(route.as_residual(route.gathered_forces(load)), accuracy)
            for load in loads.values()
        ]
        own, *others = (
            entering.multiples(route.motion_site.change(flow))[list(loads)]
            for flow in (step, *self._arrivals)
        )
        sizes = np.linalg.solve(np.eye(len(own)) + np.column_stack(others), -own)
        for size, response in zip(sizes, self._arrivals, strict=True):
            step = step.after(response.times(size))
        return step

    def _symmetric_step(self, residual: Residual, accuracy: float) -> State:
        step = self._step(residual, accuracy)
        if self._solver.pattern.transposed is not None:  # a factor with convection has taken over
            raise TooSlowError
        return step

    def _checked_step(self, residual: Residual, accuracy: float) -> State:
        """The step, checked on long cells, whose weakest motions an iteration can overlook."""
        route, step = self.route, self._step(residual, accuracy)
        if not (self.iterates and route.kinematics.further):
            return step
        enough = _MAX_LEFT_SHARE * residual.size + 10 * residual.noise
        if route.left_by(step, residual, self.tangents) <= enough:
            return step
        step = self._step(residual, _RETRY_ACCURACY * accuracy)
        can_change = self.iterates and self._plan.fallback
        if not can_change or route.left_by(step, residual, self.tangents) <= enough:
            return step
        self._change_to_direct()
        return self._step(residual, accuracy)

    def _step(self, residual: Residual, accuracy: float) -> State:
        """The free step, plus as much of each load of unknown size as keeps its total."""
        route = self.route
        if not route.found:
            return self._free_step(residual, accuracy)
        if self.iterates:
            accuracy *= _RESPONSE_ACCURACY
        step = self._free_step(residual, accuracy)
        responses = self._responses or [
            self._free_step(route.as_residual(f), min(accuracy, 1e-3)) for f in route.found
        ]
        self._responses = responses
        works = np.column_stack([route.works(response.motion) for response in responses])
        # A total's work must vanish. An outlet's pressure must be -R times its work.
        resistances = [p.viscosity.max() for p in self.tangents if isinstance(p.site, OutletSite)]
        resistances += list(-route.springs)
        per_work = np.append(np.ones(len(route.totals)), resistances)
        per_size = np.append(np.zeros(len(route.totals)), np.ones(len(resistances)))
        conditions, taken = per_work[:, None] * works + np.diag(per_size), np.zeros(len(works))
        for _ in range(2):  # the second pass removes the rounding of the first
            sizes = -np.linalg.solve(
                conditions, per_work * route.works(step.motion) + per_size * taken
            )
            taken += sizes
            for size, response in zip(sizes, responses, strict=True):
                step = step.after(response.times(size))
        return step

    def _new_solver(self, budget: int) -> LinearSolver:
        """Conjugate gradients with a budget of steps, or for 0 a factorisation."""
        factoriser = self._plan.factoriser
        return TwoLevel.of(self.route, budget) if budget else Direct(self.route, factoriser)

    def _free_step(self, residual: Residual, accuracy: float) -> State:
        """Condense, solve for δū and δp, and expand."""
        force, flux = self.route.condense(residual)
        if not force.size:  # a single cell with walls all around
            return self.route.expand(residual, force, np.zeros_like(flux))
        try:
            return self.route.expand(residual, *self._saddle(force, flux, accuracy))
        except TooSlowError:
            pass  # the traceback would keep the old solver's memory
        self._change_to_direct()
        return self._free_step(residual, accuracy)

    def _change_to_direct(self) -> None:
        if not self._plan.fallback:
            raise np.linalg.LinAlgError(
                "conjugate gradients stalled, and a factorisation would not fit in memory"
            )
        logger.info("conjugate gradients are slow here: changing to the direct solver")
        self._solver = self._new_solver(0)
        self.linearise(self.tangents)

    def _saddle(self, force: Floats, flux: Floats, accuracy: float) -> tuple[Floats, Floats]:
        """Solve A u - Cᵀp = force and C u = flux. The first holds however early this stops.

        It overwrites `force`.
        """
        if not self.route.kinematics.plane:  # then there is no pressure
            return self._solver.solve(force, accuracy), np.zeros_like(flux)
        c, penalty, slack = self.route.flux, self._penalty, 1 / self._penalty
        flux = self.route.balanced(flux, slack)
        rhs = np.add(force, self.route.flux_transposed @ (penalty * flux), out=force)
        u = self._solver.solve(rhs, accuracy)
        enough = min(1e-3, 100 * accuracy**2) * abs(self.route.total(dot(u, rhs)))
        p, direction, last = np.zeros_like(flux), np.zeros_like(flux), np.inf
        leak = flux - c @ u
        for _ in range(_PRESSURE_STEPS):
            # A closed part's constant pressure must stay out, or rounding would grow in it.
            leak = self.route.balanced(leak, slack)
            energy = self.route.total(dot(leak, penalty * leak))
            if not energy > enough:
                break
            direction, last = penalty * leak + energy / last * direction, energy
            response = self._solver.solve_fluxes(self.route.flux_transposed @ direction)
            image = c @ response
            length = energy / self.route.total(dot(direction, image))
            u, p, leak = u + length * response, p + length * direction, leak - length * image
        return u, p + penalty * leak


def _sliding(route: Condensed, stresses: Stresses) -> float:
    """The viscosity that would hold a plug as weakly as the walls' friction and the outlets do."""
    drags = []
    for part in stresses:
        if isinstance(part.site, OutletSite):
            drags.append(part.viscosity.max() * route.data.wall_weights[part.site.rows].sum())
        elif type(part.site) is WallSite:
            drags.append(route.largest(part.viscosity))
    return float(max(drags, default=np.inf)) * route.extent


def _penalty(route: Condensed, viscosity: Floats, sliding: float, boost: float) -> Floats:
    """The bulk viscosity of each cell over its volume, times `boost`.

    A strong one saves pressure corrections. But it multiplies the contrast of the viscosities,
    and their product must leave a few digits for the softest cells, and for a `sliding` plug.
    """
    softest, stiffest = min(1 / route.largest(1 / viscosity), sliding), route.largest(viscosity)
    strong = np.clip(_MAX_CONDITION * softest / viscosity, _LEAST_PENALTY, _PENALTY) * viscosity
    # A soft cell between rigid ones needs a penalty on the scale of its neighbours.
    bulk = np.maximum(strong, np.minimum(stiffest, 10 * _PENALTY * viscosity))
    return boost * bulk / route.volumes if route.kinematics.plane else np.zeros_like(bulk)
