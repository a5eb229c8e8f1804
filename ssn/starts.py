"""The first iterate: the Stokes flow, or the solution of the law linearised about a guess."""

from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from assembly.condensed import Condensed
from assembly.laws import Law
from assembly.recovery import Fields
from assembly.route import Route
from assembly.state import State
from assembly.terms.equations import Equations
from assembly.terms.linearised import Linearised, Stresses
from assembly.terms.term import Regularisation
from ssn.outcome import Outcome
from ssn.systems import System
from vpcore.arrays import Floats, deviator, sum_at

STARTS = ("stokes", "poisson", "zero")
Start = str | Fields | Outcome  # one of those, fields on any mesh, or a solver's last outcome
_CORRECTION_ACCURACY = 1e-4
_FAINT_SHARE = 1e-9  # of the viscosity that resists as much as the mass


def unstressed(equations: Equations, state: State) -> Outcome:
    """A flow whose duals are all zero."""
    zeros: list[Floats] = [np.zeros(term.site.rate(state).shape) for term in equations.terms]
    return Outcome(state, zeros, [term.site.in_cells for term in equations.terms])


def guess(route: Route, start: Start, viscosity: float) -> tuple[State, Floats]:
    """The flow that a start suggests, and its deviatoric stress at the quadrature points."""
    rest = route.rest()
    if isinstance(start, Outcome):
        return replace(rest, strain=start.state.strain, motion=start.state.motion), start.stress
    if isinstance(start, Fields):
        strain, stress = _transferred(route, start)
        if isinstance(route, Condensed) and route.data.convects:
            rest = replace(rest, motion=route.motion_like(start))
        return replace(rest, strain=strain), stress
    nothing = np.zeros_like(rest.strain)
    strain = _poisson_strain(route, viscosity) if start == "poisson" else nothing
    return replace(rest, strain=strain), nothing


def projected(system: System, law: Law, earlier: Fields | None) -> Outcome:
    """The flow that a time step's mass alone gives, with the stress of `earlier` fields."""
    route, equations = system.route, Equations.of(system.route, law)
    inertia, rest = equations.inertia, route.rest()
    assert inertia is not None
    mass = inertia.linearised(inertia.site.rate(rest), None, Regularisation(0))
    faint = _FAINT_SHARE / route.largest(1 / mass.viscosity)  # holds what moves no mass
    parts = [
        mass
        if term is inertia
        else Linearised.isotropic(term.site, np.zeros_like(term.site.rate(rest)), 0)
        for term in equations.terms
    ]
    parts[0] = Linearised.isotropic(route.site, faint * rest.strain, faint)
    system.linearise(stresses := Stresses(parts))
    state = system.settle(rest, stresses, 0.0, loaded=False)
    outcome = unstressed(equations, replace(state, reaction=rest.reaction))
    if earlier is None:
        return outcome
    stress = _transferred(route, earlier)[1]
    duals = [
        stress if term is equations.plastic[0] else dual
        for term, dual in zip(equations.terms, outcome.duals, strict=True)
    ]
    return replace(outcome, duals=duals)


def corrected(
    system: System, equations: Equations, bounds: Regularisation, guess: Outcome, admissible: State
) -> Outcome:
    """Newton's step from a guess, by way of a flow near it that has the given velocities."""
    stresses = equations.linearised(guess.state, bounds, guess.duals)
    system.linearise(stresses)
    stresses = stresses.after(admissible.after(guess.state.times(-1)))
    step = system.step(system.route.residual(admissible, stresses), _CORRECTION_ACCURACY)
    return Outcome.of(admissible.after(step), stresses.after(step))


def about(
    system: System,
    equations: Equations,
    bounds: Regularisation,
    guessed: State,
    stress: Floats,
    tol: float,
) -> Outcome:
    """Solve with the terms linearised about a guess, which need not keep any condition."""
    rest, parts = system.route.rest(), []
    for term in equations.terms:
        in_cells = term.site is system.route.site
        parts.append(term.linearised(term.site.rate(guessed), stress if in_cells else None, bounds))
        if in_cells:  # the next term takes what is left of the stress
            stress = stress - parts[-1].stress
    system.linearise(stresses := Stresses(parts))
    back = guessed.times(-1)
    state = system.settle(rest, stresses.after(rest.after(back)), tol)
    return Outcome.of(state, stresses.after(state.after(back)))


def _poisson_strain(route: Route, viscosity: float) -> Floats:
    """The strain of the solution of -(viscosity / 2) Δu = f, by Crouzeix-Raviart elements."""
    mesh, moments, dim = route.mesh, route.moments, route.mesh.dim
    others = route.data.bodies or route.data.outlets or route.data.nonlinear.any()
    if route.kinematics.components > dim or route.data.twins or route.data.totals or others:
        raise ValueError(
            'initial="poisson" is the paper\'s start for plane and 3D flows with no Inflow or '
            'Periodic, Body, resistance, threshold or exponent: use "stokes"'
        )
    facets, walls = mesh.topology.cell_facets, mesh.topology.exterior
    gradients, frames = mesh.maps.area_normals / mesh.volumes[:, None, None], mesh.frames[facets]
    laplacian = mesh.volumes[:, None, None] * gradients @ gradients.swapaxes(1, 2)
    local = np.einsum("cfg,cfai,cgbi->cfagb", laplacian, frames, frames, optimize=True)
    index = facets[:, :, None] * dim + np.arange(dim)
    i, j = np.broadcast_arrays(index[:, :, :, None, None], index[:, None, None])
    share = moments.load.body_force.sum(axis=1) / (dim + 1)
    load = sum_at(facets, np.einsum("cfai,ci->cfa", frames, share), len(mesh.facets))
    load[walls] += moments.load.traction[:, 0]
    u, friction, free = np.zeros_like(load), np.zeros_like(load), np.ones(load.shape, bool)
    u[walls], free[walls] = moments.velocity[:, 0], ~route.data.fixed
    drag = (route.data.friction * moments.stretch * route.data.wall_weights).sum(axis=1)
    friction[walls] = drag[:, None]

    matrix = coo_array((viscosity / 2 * local.ravel(), (i.ravel(), j.ravel()))).tocsr()
    matrix = matrix + diags_array(friction.ravel())
    rhs = (load.ravel() - matrix @ u.ravel())[free.ravel()]
    if len(rhs):
        u[free] = spsolve(matrix[free.ravel()][:, free.ravel()].tocsc(), rhs, "MMD_AT_PLUS_A")
    gradient = np.einsum("cfa,cfai,cfj->cij", u[facets], frames, gradients, optimize=True)
    strain = (gradient + gradient.swapaxes(1, 2)).reshape(len(facets), -1) / 2
    strain = np.pad(strain, [(0, 0), (0, len(route.kinematics.strain_basis) - dim * dim)])
    return np.repeat(strain, len(route.spaces.rule.weights), axis=0)


def _transferred(route: Route, fields: Fields) -> tuple[Floats, Floats]:
    """An earlier solution's θ and deviatoric stress at this route's quadrature points."""
    strain_rate, stress = fields.strain_rate, fields.stress
    mesh, old, points = route.mesh, strain_rate.mesh, route.spaces.rule.points
    if np.array_equal(mesh.cells, old.cells) and np.array_equal(mesh.points, old.points):
        strain, sigma = strain_rate.at(points), stress.at(points)
    else:
        where = mesh.maps(points).reshape(-1, mesh.dim)
        cells, reference = fields.covering(where)
        strain, sigma = strain_rate.in_cells(cells, reference), stress.in_cells(cells, reference)
    basis = route.kinematics.strain_basis
    strain, sigma = (np.tensordot(t, basis, ((-2, -1), (1, 2))) for t in (strain, deviator(sigma)))
    return strain.reshape(len(route.weights), -1), sigma.reshape(len(route.weights), -1)
