"""The critical load on one mesh.

It is the least ∫ τs |θ|, less the work of the fixed loads, over the flows on which the growing
loads do unit work. Those loads are thus a load of unknown size, and the size that they take is
the factor. The interior point method solves this as a flow whose viscosity is negligible.
"""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from assembly.boundary.wellposed import unheld
from assembly.data import Data, Total
from assembly.laws import IdealPlastic, PowerLaw
from assembly.terms.equations import Equations
from assembly.terms.rough import roughened
from meshing import Mesh
from meshing.remeshing.bisection import fanned
from viscoplastic.adaptive.estimate import USUAL_ORDER, Sample
from viscoplastic.adaptive.sizing.indicator import hessian_of
from viscoplastic.adaptive.sizing.metric import Demand
from viscoplastic.conditions import (
    Body,
    Condition,
    Inflow,
    NoSlip,
    Periodic,
    Pressure,
    Traction,
    Velocity,
)
from viscoplastic.geometries import Duct, Geometry
from viscoplastic.materials import Force
from viscoplastic.problem import Problem
from viscoplastic.sampling.sample import sample
from viscoplastic.single import Options, amended, solution_of, solver_for
from viscoplastic.solution import Solution
from vpcore import checks
from vpcore.arrays import Floats, length

_LEAST_STRESS = 1e-9  # loads whose Stokes stress is this far below them are carried by the pressure
# The fluid slips along surfaces. So cells may be longer than in a flow, and a power of F draws them
# closer to those surfaces.
_STRETCH, _POWER = 4.0, 1.5
_FAN_ANGLE = 0.35  # radians
_VISCOUS_SHARE = 1e-2  # of the tolerance: the viscous stress of a plastic flow, over τs
_LEAST_YIELD_RATIO = 1e-4  # of the mean: that τs is the weakest fluid's, but no less than this
_DRAG_SHARE = 1e-6  # a slip wall keeps this share of τs as drag, or the matrix could be singular


@dataclass(frozen=True, eq=False)
class Limit:
    """The factor at which a flow starts on one mesh, and that flow."""

    factor: float
    motion: Solution
    hessian: Floats

    @property
    def sample(self) -> Sample:
        """What the estimate needs. The indicator is no guide, as the fluid truly slips."""
        cells = len(self.motion.mesh.cells)
        return Sample(np.array([self.factor]), cells, cells**-USUAL_ORDER)

    def demand(self) -> Demand:
        """The cells that the first motion needs."""
        return Demand.of(self.motion.mesh, [self.hessian], _STRETCH)


def loads_of(problem: Problem) -> list[str]:
    """The names of a problem's loads, as `vary` lists them."""
    names = [
        name
        for name, condition in problem.boundary.items()
        if isinstance(condition, Pressure | Traction | Periodic | Body)
    ]
    if problem.body_force is not None:
        names.append("body_force")
    if isinstance(problem.geometry, Duct) and problem.geometry.pressure_gradient is not None:
        names.append("pressure_gradient")
    return names


def is_driven(data: Data) -> bool:
    """Whether a velocity or a flow rate is given, so that the fluid must move."""
    return bool(data.velocity.any() or any(total.work for total in data.totals))


def with_loads(problem: Problem, mesh: Mesh, kept: list[str]) -> Data:
    """The problem's data on a mesh, with only the loads that are `kept`."""
    return sample(mesh, *only(problem, kept))


def only(
    problem: Problem, kept: list[str]
) -> tuple[dict[str, Condition], Force | None, Geometry | None]:
    """The problem's conditions, body force and geometry, with only the loads that are `kept`."""
    boundary = dict(problem.boundary)
    for name in set(boundary) - set(kept):
        match boundary[name]:
            case Pressure(resistance=resistance):
                boundary[name] = Pressure(0, resistance=resistance)
            case Body(pivot=pivot):
                boundary[name] = Body(pivot=pivot)
            case Traction():
                boundary[name] = Traction((0,) * problem.mesh.dim)
            case Periodic(source):
                boundary[name] = Periodic(source)
    geometry = problem.geometry
    if "pressure_gradient" in loads_of(problem) and "pressure_gradient" not in kept:
        geometry = Duct(pressure_gradient=0)
    return boundary, problem.body_force if "body_force" in kept else None, geometry


def held_still(problem: Problem) -> Problem:
    """The problem with its loads, but without its given velocities and flow rates."""
    boundary, geometry = dict(problem.boundary), problem.geometry
    for name, condition in problem.boundary.items():
        if isinstance(condition, Velocity | Inflow):
            boundary[name] = NoSlip() if isinstance(condition, Velocity) else Inflow(0)
    if isinstance(geometry, Duct) and geometry.flow_rate is not None:
        geometry = Duct(flow_rate=0)
    return Problem(problem.mesh, problem.fluid, boundary, problem.body_force, geometry)


def checked_names(problem: Problem, vary: object) -> list[str]:
    """The loads that a user wants to grow."""
    known = loads_of(problem)
    names = known if vary is None else [vary] if isinstance(vary, str) else vary
    if not isinstance(names, list | tuple | set):
        raise ValueError(f'vary must list loads, as in ["inlet"], got {checks.brief(vary)}')
    if not names:
        raise ValueError(
            "no load can grow: give the problem a Pressure, a Traction, a Body or a body_force, "
            "and do not leave `vary` empty"
        )
    return [checks.choice("load", name, known) for name in names]


def stokes_speed(data: Data, options: Options) -> tuple[float, bool]:
    """How a very viscous fluid moves under these loads.

    Return its speed on the walls over the speed that its strain explains, and whether it deforms.
    """
    data = replace(data, exponent=np.ones_like(data.exponent))
    viscosity = 1e3 * data.linear_drag * np.ptp(data.mesh.points, axis=0).max() or 1.0
    law = PowerLaw(0.0, viscosity, 2.0)
    equations, scales, flow = solver_for(data, law, options).stokes(law)
    route = equations.route
    load = np.abs(data.body_force).max() * route.extent + np.abs(data.traction).max()
    wall, bending = route.wall_speed(flow), route.rms(flow.strain) * route.extent
    return wall / max(bending, 1e-300), scales.stress > _LEAST_STRESS * load


def slides(data: Data, options: Options) -> bool:
    """Whether the loads push the fluid along slip walls, whose friction vanishes at rest."""
    if not (data.friction.any() or data.outlets):
        return False
    if not unheld(replace(data, friction=np.zeros_like(data.friction), outlets=[])):
        return False
    return stokes_speed(data, options)[0] > 10


def flows_freely(problem: Problem, data: Data, options: Options) -> bool:
    """Whether the loads move some fluid that has no yield stress, though all the rest is rigid."""
    plastic = np.greater(problem.law(data.mesh, options.spaces).yield_stress, 0)
    if plastic.all():
        return False
    viscosity = data.friction.max() * np.ptp(data.mesh.points, axis=0).max() or 1.0
    solver, rates = solver_for(data, PowerLaw(0.0, viscosity, 2.0), options), []
    for contrast in (1e5, 1e7):  # a flow that needs the rest to deform slows down a hundredfold
        viscosities: Any = viscosity * np.where(plastic, contrast, 1.0)
        control = replace(options.control, tol=1 / contrast, max_iterations=3)
        solved = solver.solve(PowerLaw(0.0, viscosities, 2.0), 1.0, "stokes", control)
        rates.append(solved.route.rms(solved.state.strain))
    return rates[1] > rates[0] / 10


def _with_fans(problem: Problem, mesh: Mesh) -> Mesh:
    """The mesh with a fan of cells wherever a load begins on an open boundary.

    The stress turns about such a point. A few cells cannot carry that turn, however small they
    are, and would fail there on their own under too low a load.
    """
    loaded = [n for n, c in problem.boundary.items() if isinstance(c, Traction | Pressure)]
    if mesh.dim == 3 or not loaded:
        return mesh
    ends = [np.flatnonzero(np.bincount(mesh.named_vertices()[n].ravel()) == 1) for n in loaded]
    return fanned(mesh, np.concatenate(ends), _FAN_ANGLE)


def limit_on(
    problem: Problem, mesh: Mesh, options: Options, varied: list[str], rough: bool = True
) -> Limit:
    """The limit with the loads `varied`. If there are none, its factor is the plastic power.

    Unless the walls are `rough`, the fluid sticks to them, as it does in a flow on the same mesh.
    """
    began, names = time.perf_counter(), loads_of(problem)
    mesh = _with_fans(problem, mesh) if rough else mesh
    tau = problem.law(mesh, options.spaces).yield_stress
    weakest = float(np.min(tau, where=np.greater(tau, 0), initial=np.max(tau)))
    weakest = max(weakest, _LEAST_YIELD_RATIO * float(np.mean(tau)))
    least = options.control.tol * weakest  # stands in for a fluid that has no yield stress
    tau = np.maximum(tau, least) if np.ndim(tau) else tau
    data = sample(mesh, *only(problem, [name for name in names if name not in varied]), rough)
    if varied:  # the motion gets a speed of about one
        growing = sample(mesh, *only(problem, varied), rough)
        total = Total(growing.load_size, growing.traction, growing.body_force, growing.wall_force)
        data = replace(data, kinematics=problem.data.kinematics, totals=[total, *data.totals])
    speed = float(length(data.velocity).max()) or _speed_of_totals(data)
    data = replace(data, friction=np.where(data.friction > 0, _DRAG_SHARE * weakest / speed, 0.0))
    outlets = [
        replace(o, resistance=_DRAG_SHARE * weakest / (speed * data.wall_weights[o.rows].sum()))
        for o in data.outlets
    ]
    data = replace(data, exponent=np.ones_like(data.exponent), outlets=outlets)
    data = roughened(data) if rough else data
    share = _VISCOUS_SHARE * options.control.tol
    if np.ndim(tau):  # slip along a border spreads by the square root of the viscosity
        share = min(share, 10 * options.control.tol**2) * weakest / float(np.mean(tau))
    law = IdealPlastic(tau, share)
    solver = solver_for(data, law, replace(options, gamma=math.inf, condense=True))
    solved = solver.solve(law, math.inf, "stokes", options.control)
    motion = solution_of(problem, options, solved, began)
    hessian = hessian_of(solved.route, [solved.outcome], _POWER)
    if not varied:
        equations = Equations.of(solved.route, law)
        if solved.moves and equations.felt_yield_stress(solved.state) < 10 * least:
            raise ValueError(
                "the given motion shears only fluid that has no yield stress, so any force causes "
                "it, however small. Use `solve` for the force at a given speed."
            )
        return Limit(equations.plastic_power(solved.state), motion, hessian)
    factor = float(solved.sizes[0])
    if "pressure_gradient" in varied:
        motion = amended(motion, pressure_gradient=factor * motion.pressure_gradient)
    return Limit(factor, motion, hessian)


def _speed_of_totals(data: Data) -> float:
    """About the speed at which the loads of unknown size do their work."""
    speeds = []
    for total in data.totals:
        force = np.zeros_like(data.body_force) if total.body_force is None else total.body_force
        unit = replace(data, body_force=force, traction=total.traction).load_size
        speeds.append(abs(total.work) / unit)
    return max(speeds, default=0.0) or 1.0
