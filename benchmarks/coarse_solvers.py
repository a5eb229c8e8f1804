"""Conjugate gradient steps with each of PETSc's solvers on the whole coarse space of the box.

Run it as `python benchmarks/coarse_solvers.py 6`. It solves the Stokes flow to 1e-6.
"""

import sys

from mpi4py import MPI
from petsc4py import PETSc

import viscoplastic as vp
from afw.spaces import Spaces
from assembly.terms.equations import Equations
from ssn.cluster import factors
from ssn.cluster.route import Spread
from ssn.cluster.solver import SpreadSystem
from ssn.linear.planning import Plan
from ssn.linear.superlu import SuperLU
from vpcore.ranks import Ranks

BUDGET = 500
n, spaces = int(sys.argv[1]), Spaces(3, 0)
problem = vp.Problem(vp.box(n, n, n), vp.Newtonian(1), {"top": vp.Velocity((1, 0, 0))})
route = Spread(problem.data, spaces, Ranks(MPI.COMM_WORLD))
factors.Partial = lambda *_: type("Useless", (), {"connected": False})  # so PETSc gets it all
for kind in ("cholesky", "hypre", "gamg"):
    PETSc.Options()["viscoplastic_coarse_pc_type"] = kind
    system, rest = SpreadSystem(route, Plan(SuperLU, BUDGET, fallback=False)), route.rest()
    stresses = Equations.of(route, problem.law(problem.mesh, spaces)).stokes(rest, 1.0)
    system.linearise(stresses)
    ksp = system._solver._ksp
    try:
        system.step(route.residual(rest, stresses), 1e-6)
    except ValueError:
        PETSc.Sys.Print(f"{kind}: stopped after {ksp.its} steps, for PETSc's reason {ksp.reason}")
    else:
        PETSc.Sys.Print(f"{kind}: {ksp.its} steps")
    assert system._solver._coarse._factor._rest._ksp.pc.getType() == kind
    del system, ksp
    PETSc.garbage_cleanup(MPI.COMM_WORLD)
