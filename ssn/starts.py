"""Starts other than the Stokes flow."""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from afw.field import Field
from assembly.pointwise import Material, Stresses
from assembly.recovery import Fields
from assembly.route import Route, State
from ssn.interior import Point, shares
from ssn.scales import Scales
from ssn.systems import System
from vpcore.arrays import Floats, deviator, sum_at

# The duality gap of a warm start, beside the plastic power. A smaller one sets some points too
# near the surface of their cones, and the short steps that follow cost more than it saves.
_GAP = 0.3


def about(
    system: System, material: Material, strain: Floats, stress: Floats
) -> tuple[State, Stresses]:
    """Solve with the law linearised about guesses of θ and V + q, which may come from anywhere.

    The result is a flow that keeps the boundary conditions, and its linearised stresses.
    """
    viscous = material.viscous(strain, stress)
    stresses = Stresses(viscous, material.plastic(strain, stress - viscous.stress))
    system.linearise(stresses)
    state = system.route.rest()
    state = system.settle(state, stresses.moved(state.strain - strain), 1e-11)
    return state, stresses.moved(state.strain - strain)


def centred(route: Route, scales: Scales, state: State, stress: Floats) -> Point:
    """The interior point method's start at a flow that is near the solution."""
    rate = max(route.rms(state.strain), 1e-3 * scales.slow_rate)
    gap = _GAP * rate * scales.law.yield_stress * shares(route)
    return Point.near(state, stress, scales.material(math.inf, rate), gap)


def interior(system: System, scales: Scales, earlier: Fields) -> Point:
    """The interior point method's start from a solution on any mesh. It costs one step."""
    route = system.route
    strain, stress = transferred(route, earlier.strain_rate, earlier.stress)
    guess = centred(route, scales, replace(scales.stokes, strain=strain), stress)
    stresses = guess.tangents(scales.material(math.inf, route.rms(strain)))
    system.linearise(stresses)
    state = system.settle(route.rest(), stresses.moved(route.rest().strain - strain), 1e-4)
    return centred(route, scales, state, stresses.moved(state.strain - strain).total)


def poisson_strain(route: Route, viscosity: float) -> Floats:
    """The strain of the solution of -(viscosity / 2) Δu = f, by Crouzeix-Raviart elements."""
    mesh, moments, dim = route.mesh, route.moments, route.mesh.dim
    if route.kinematics.components > dim or route.data.twins or route.data.totals:
        raise ValueError(
            'initial="poisson" is the paper\'s start for plane and 3D flows with no Inflow or '
            'Periodic: use "stokes"'
        )
    facets, walls = mesh.topology.cell_facets, mesh.topology.exterior
    gradients, frames = mesh.maps.area_normals / mesh.volumes[:, None, None], mesh.frames[facets]
    local = np.einsum(
        "c,cfj,cgj,cfai,cgbi->cfagb",
        mesh.volumes,
        gradients,
        gradients,
        frames,
        frames,
        optimize=True,
    )
    index = facets[:, :, None] * dim + np.arange(dim)
    i, j = np.broadcast_arrays(index[:, :, :, None, None], index[:, None, None])
    share = moments.load.body_force.sum(axis=1) / (dim + 1)
    load = sum_at(facets, np.einsum("cfai,ci->cfa", frames, share), len(mesh.facets))
    load[walls] += moments.load.traction[:, 0]
    u, friction, free = 0 * load, 0 * load, np.ones(load.shape, bool)
    u[walls], free[walls] = moments.velocity[:, 0], ~route.data.fixed
    friction[walls] = np.einsum("faa->fa", moments.friction)[:, :dim]

    matrix = coo_array((viscosity / 2 * local.ravel(), (i.ravel(), j.ravel()))).tocsr()
    matrix = matrix + diags_array(friction.ravel())
    rhs = (load.ravel() - matrix @ u.ravel())[free.ravel()]
    if len(rhs):
        u[free] = spsolve(matrix[free.ravel()][:, free.ravel()].tocsc(), rhs, "MMD_AT_PLUS_A")
    gradient = np.einsum("cfa,cfai,cfj->cij", u[facets], frames, gradients, optimize=True)
    strain = (gradient + gradient.swapaxes(1, 2)).reshape(len(facets), -1) / 2
    strain = np.pad(strain, [(0, 0), (0, len(route.kinematics.strain_basis) - dim * dim)])
    return np.repeat(strain, len(route.spaces.rule.weights), axis=0)


def transferred(route: Route, strain_rate: Field, stress: Field) -> tuple[Floats, Floats]:
    """An earlier solution's θ and deviatoric stress at this route's quadrature points."""
    mesh, old, points = route.mesh, strain_rate.mesh, route.spaces.rule.points
    if np.array_equal(mesh.cells, old.cells) and np.array_equal(mesh.points, old.points):
        strain, sigma = strain_rate.at(points), stress.at(points)
    else:
        where = mesh.maps(points).reshape(-1, mesh.dim)
        cells, reference, outside = old.nearest(where)
        if outside.mean() > 0.5:
            raise ValueError("the initial solution covers less than half of this problem's mesh")
        strain, sigma = strain_rate.in_cells(cells, reference), stress.in_cells(cells, reference)
    basis = route.kinematics.strain_basis
    strain, sigma = (np.tensordot(t, basis, ((-2, -1), (1, 2))) for t in (strain, deviator(sigma)))
    return strain.reshape(len(route.weights), -1), sigma.reshape(len(route.weights), -1)
