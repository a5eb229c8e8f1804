"""Time one piece of work from mesh to solution, in a process of its own, and print JSON.

    python one_solve.py reservoir 100 '{"degree": 1}'

The work is a built-in case with the paper's options, or one of `WORKS` with the default ones. The
options go to `solve`, but for these: "defaults": true drops the paper's options, "bingham" is the
Bingham number, "density" gives inertia, and "pardiso": false hides PyPardiso.
"""

import json
import resource
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import viscoplastic as vp
from afw.quadrature import data_rule
from viscoplastic.cases import CASES

ROOT = Path(__file__).parents[1]
sys.path.append(str(ROOT / "tests"))


def box(n, bingham=2):
    return vp.Problem(vp.box(n, n, n), vp.Bingham(bingham, 1), {"top": vp.Velocity((1, 0, 0))})


def periodic(n):
    """The box, with its top moving along a period."""
    sides = {"top": vp.Velocity((1, 0, 0)), "right": vp.Periodic("left")}
    return vp.Problem(vp.box(n, n, n), vp.Bingham(2, 1), sides)


def lid(n, bingham=10):
    """The plane cavity, on even cells."""
    return vp.Problem(vp.rectangle(n, n), vp.Bingham(bingham, 1), {"top": vp.Velocity((1, 0))})


def pipe(n, bingham=2):
    """A pipe of radius 1 and length 2, with n tetrahedra across from Gmsh, and a plug of 40%."""
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 2 / n)
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.mesh.generate(3)
    with tempfile.TemporaryDirectory() as folder:
        gmsh.write(f"{folder}/pipe.msh")
        mesh = vp.read_mesh(f"{folder}/pipe.msh")
    gmsh.finalize()
    mesh = mesh.with_boundary("ends", lambda x, y, z: abs(z - 1) > 1 - 1e-9)
    return vp.Problem(
        mesh, vp.Bingham(bingham, 1), {"ends": vp.Pressure(lambda x, y, z: 5 * bingham * (2 - z))}
    )


def slipping(n):
    """The pipe, with slip along its curved wall."""
    problem = pipe(n)
    mesh = problem.mesh.with_boundary("wall", lambda x, y, z: abs(z - 1) < 1 - 1e-9)
    return vp.Problem(mesh, problem.fluid, {**problem.boundary, "wall": vp.Slip(friction=5)})


def channel(n):
    """A channel at 110% of its threshold."""
    ends = {"left": vp.Pressure(2.2), "right": vp.Pressure(0)}
    return vp.Problem(vp.rectangle(n, n), vp.Bingham(1, 1), ends)


def mud(n):
    mesh = vp.read_mesh(ROOT / "examples/mud_cylinder.msh")
    return vp.Problem(mesh, vp.Bingham(20, 2), {"far": vp.Velocity((0.01, 0))})


def duct(n):
    """A quarter of the square duct."""
    mirrors = {"left": vp.Slip(), "bottom": vp.Slip()}
    return vp.Problem(vp.rectangle(n, n), vp.Bingham(0.5, 1), mirrors, geometry=vp.Duct(2))


def layered(n):
    """Concrete that is pumped on its layer."""
    from layers import concrete

    return concrete()


WORKS = {
    work.__name__: work
    for work in (box, periodic, lid, pipe, slipping, channel, mud, duct, layered)
}


def solved(name, n, options):
    """The problem and its solution."""
    options = dict(options)
    if name in WORKS:
        problem = WORKS[name](n, *[options.pop("bingham")] if "bingham" in options else [])
        if "density" in options:
            problem = replace(problem, density=options.pop("density"))
    elif name in CASES:
        case = CASES[name](n)
        problem, options = (
            case.problem,
            ({} if options.pop("defaults", False) else case.options) | options,
        )
    else:
        from known import CRITICAL

        problem = CRITICAL[name]()[0]
        return problem, vp.critical_load(problem, **options).solution
    return problem, vp.solve(problem, **options)


def main(name, n, options):
    if not options.pop("pardiso", True):
        sys.modules["pypardiso"] = None
    if options.pop("ranks", False):
        from mpi4py import MPI

        options["comm"] = MPI.COMM_WORLD
    solid = name.endswith("3d") or name in ("box", "periodic", "pipe", "slipping")
    small = (
        {"linear_solver": "twolevel"}
        if solid
        else {"accuracy": 0.1}
        if "accuracy" in options
        else {}
    )
    solved(name, min(n, 5 if solid else 20), options | small)  # loads the compiled code

    began = time.perf_counter()
    problem, solution = solved(name, n, options)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak = options["comm"].allreduce(peak, max) if "comm" in options else peak
    mesh, rule = solution.mesh, data_rule(solution.mesh.dim)
    figures = {
        "seconds": seconds,
        "peak_mb": peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
    }
    figures |= {
        "steps": solution.iterations,
        "cells": len(mesh.cells),
        "speed": solution.velocity.norm(),
    }
    if name in ("channel", "duct"):
        figures["flow_rate"] = (
            solution.flow_rate("right") if name == "channel" else 4 * solution.flow_rate()
        )
    if name == "lid" and "accuracy" in options:
        from inertial import least_stream_function

        figures["psi"] = least_stream_function(solution)
    if name == "layered":
        figures["gradient"] = solution.pressure_gradient
    if name in CASES:
        x = mesh.maps(rule.points).T
        force = [
            f(*x).T if callable(f) else 0 * x[0].T for f in problem.body_force or [0] * mesh.dim
        ]
        power = sum(
            f * u.T for f, u in zip(force, solution.cell_velocity.at(rule.points).T, strict=True)
        )
        figures["work"] = mesh.volumes @ power @ rule.weights
    print(json.dumps(figures))


main(sys.argv[1], int(sys.argv[2]), json.loads(sys.argv[3]))
