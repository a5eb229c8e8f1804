"""The reservoir by Taylor-Hood elements in NGSolve, with the same primal-dual Newton method.

pip install ngsolve
python taylor_hood_ngsolve.py N TOLERANCE
"""

import json
import resource
import sys
import time

import netgen.meshing
import ngsolve as ngs
import numpy as np
from ngsolve.comp import IntegrationRuleSpace

from meshing import rectangle

P, TAU_S, GAMMA, TOL = 1.75, 10.0, 1e3, float(sys.argv[2])
inner = ngs.InnerProduct


def converted(square):
    mesh = netgen.meshing.Mesh(dim=2)
    mesh.AddPoints(np.array(square.points))
    walls = square.facets[square.topology.exterior]
    for dim, name, elements in ((2, "inside", square.cells), (1, "wall", walls)):
        mesh.AddElements(dim, mesh.AddRegion(name, dim=dim), elements.astype(np.int32), base=0)
    return ngs.Mesh(mesh)


def strain(velocity):
    return ngs.Sym(ngs.Grad(velocity))


def at_least(value, floor):
    return ngs.IfPos(value - floor, value, floor)


def reservoir(square):
    began = time.perf_counter()
    mesh = converted(square)
    space = ngs.VectorH1(mesh, order=2, dirichlet="wall") * ngs.H1(mesh, order=1)
    samples = IntegrationRuleSpace(mesh, order=1)
    dx, free = ngs.dx(intrules=samples.GetIntegrationRules()), space.FreeDofs()
    (du, dp), (v, psi) = space.TnT()
    state, change = ngs.GridFunction(space), ngs.GridFunction(space)
    dual, next_dual = ngs.GridFunction(samples**3), ngs.GridFunction(samples**3)  # xx, xy, yy

    theta = strain(state.components[0])
    rate = ngs.sqrt(inner(theta, theta) + 1e-60)
    n, nu, secant = theta / rate, rate ** (P - 2), TAU_S / at_least(rate, TAU_S / GAMMA)
    q = ngs.CF(tuple(dual[i] for i in (0, 1, 1, 2)), dims=(2, 2))
    pull = ngs.IfPos(rate - TAU_S / GAMMA, secant / 2, 0) / at_least(ngs.Norm(q), TAU_S) * q

    def plastic_tangent(e):
        return secant * e - inner(n, e) * pull - inner(pull, e) * n

    force = ngs.CF((300 * ngs.y - 150, 150 - 300 * ngs.x))
    constraint = dp * ngs.div(v) + psi * ngs.div(du) + 1e-10 * dp * psi  # fixes the level

    def system(stress):
        form = (inner(stress, strain(v)) - constraint).Compile()
        return ngs.BilinearForm(form * dx, symmetric=True)

    e = strain(du)
    jacobian = system(nu * (e + (P - 2) * inner(n, e) * n) + plastic_tangent(e))
    balance = inner((nu + secant) * theta, ngs.Grad(v)) - state.components[1] * ngs.div(v)
    residual = ngs.LinearForm((balance - psi * ngs.Trace(theta) - force * v).Compile() * dx)
    predicted = secant * theta - plastic_tangent(strain(change.components[0]))
    predicted = ngs.CF((predicted[0, 0], predicted[0, 1], predicted[1, 1])).Compile()

    def misfit():
        return np.square(residual.Assemble().vec.FV().NumPy()[mask]).sum() ** 0.5  # without BLAS

    mask, load = np.array(list(free)), ngs.LinearForm(force * v * ngs.dx).Assemble().vec
    state.vec.data = system(e).Assemble().mat.Inverse(free, "sparsecholesky") * load
    goal, steps, factor = TOL * (size := misfit()), 0, None
    while size > goal and steps < 40:
        jacobian.Assemble()
        if factor is None:
            factor = jacobian.mat.Inverse(free, "sparsecholesky")
        else:
            factor.Update()
        change.vec.data = factor * residual.vec
        next_dual.Interpolate(predicted)
        dual.vec.data = next_dual.vec
        state.vec.data -= change.vec
        size, steps = misfit(), steps + 1
    return {"seconds": time.perf_counter() - began, "steps": steps, "work": inner(load, state.vec)}


with ngs.TaskManager():
    reservoir(rectangle(4, 4))  # warms up
    figures = reservoir(rectangle(int(sys.argv[1]), int(sys.argv[1])))
print(
    json.dumps(figures | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1.024e-3})
)
