"""Algebraic multigrid in place of the coarse factor, for a Stokes flow in the box.

Run it as `python benchmarks/coarse_solvers.py 10`. It needs petsc4py and PyAMG, and prints the
conjugate gradient steps and the seconds to 1e-4. The penalty is the usual one, and then a mild one.
"""

import sys
import time

import numpy as np
import pyamg
from petsc4py import PETSc
from scipy.sparse import csr_matrix, triu

import viscoplastic as vp
from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.terms.equations import Equations
from ssn.linear.solvers import TooSlowError
from ssn.linear.twolevel.solver import TwoLevel
from ssn.linear.twolevel.unknowns import CoarseUnknowns

BUDGET = 500


def rigid_motions(route):
    """(coarse unknowns, 6): what multigrid must keep on its coarser levels."""
    mesh, unknowns = route.mesh, CoarseUnknowns(route.mesh, route.moments, route.fixed)
    motions, inner = np.zeros((len(unknowns), 6)), unknowns.at_vertices[:, 0] >= 0
    for column, axis in zip(motions.T, range(6), strict=True):
        unit = np.tile(np.eye(3)[axis % 3], (len(mesh.points), 1))
        velocity = unit if axis < 3 else np.cross(unit, mesh.points)
        column[unknowns.at_vertices[inner]] = velocity[inner]
        means, normals = velocity[mesh.facets].mean(axis=1), mesh.frames[:, 0]
        column[unknowns.fluxes(route.moving)] = (means * normals).sum(axis=1)[route.moving]
    return np.linalg.qr(motions)[0]


def whole(upper):
    return csr_matrix(upper + triu(upper, 1).T)


class PetscCycle:
    def __init__(self, kind, motions):
        self.kind, self.motions = kind, motions

    def factorise(self, upper):
        own = whole(upper)
        matrix = PETSc.Mat().createAIJ(own.shape, csr=(own.indptr, own.indices, own.data))
        vectors = [PETSc.Vec().createWithArray(motion.copy()) for motion in self.motions.T]
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors))
        self.cycle = PETSc.PC().create()
        self.cycle.setType(self.kind)
        self.cycle.setOperators(matrix)
        self.cycle.setFromOptions()
        self.cycle.setUp()

    def solve(self, rhs):
        x = np.zeros_like(rhs)
        self.cycle.apply(*(PETSc.Vec().createWithArray(values) for values in (rhs, x)))
        return x


class PyamgCycle:
    def __init__(self, motions):
        self.motions = motions

    def factorise(self, upper):
        levels = pyamg.smoothed_aggregation_solver(whole(upper), B=self.motions, max_coarse=300)
        self.solve = levels.aspreconditioner().matvec


def main(n):
    problem = vp.Problem(vp.box(n, n, n), vp.Newtonian(1), {"top": vp.Velocity((1, 0, 0))})
    route = Condensed(problem.data, Spaces(3, 0))
    solver, motions, rest = TwoLevel.of(route, BUDGET), rigid_motions(route), route.rest()
    stresses = Equations.of(route, problem.law(route.mesh, route.spaces)).stokes(rest, 1.0)
    factors = {"ours": solver._coarse.factor, "PyAMG": PyamgCycle(motions)}
    factors |= {kind: PetscCycle(kind, motions) for kind in ("hypre", "gamg")}
    for penalty in (1e5, 10):
        route.assemble(stresses, penalty / route.volumes, solver.pattern)
        force = route.condense(route.residual(rest, stresses))[0]
        for name, solver._coarse.factor in factors.items():
            for _ in range(2 if name == "ours" else 1):  # the first run loads the compiled code
                began = time.perf_counter()
                solver.update(stresses, reuse=False)
                try:
                    steps = solver._iterated(force, 1e-4)[2]
                except TooSlowError:
                    steps = f"broke down, or over {BUDGET}"
            print(
                f"penalty {penalty:g}, {name}: {steps} steps, {time.perf_counter() - began:.2f} s"
            )


main(int(sys.argv[1]))
