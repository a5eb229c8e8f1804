"""What test_ranks.py runs under mpirun. It prints one line of JSON from the first rank."""

import json
import logging
import math
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI

sys.path.insert(0, str(Path(__file__).parents[1]))

from flows import LAWS, annulus, distance, every_condition, lid_driven

import viscoplastic as vp
from ssn.cluster import factors
from ssn.linear.twolevel import parted

COMM, FLUID = MPI.COMM_WORLD, LAWS["herschel-bulkley"]


def problems():
    square, cube = vp.rectangle(6, 5), vp.box(3, 3, 3)
    inflow = {"left": vp.Inflow(0.5), "right": vp.Pressure(0)}
    periodic = {"right": vp.Periodic("left", 14), "top": vp.Slip(3)}
    spin = {"inner": vp.Velocity(lambda x, y: (-y, x)), "outer": vp.Slip(4)}
    twolevel = {"linear_solver": "twolevel"}
    layers = square.with_region("bed", lambda x, y: y < 0.4)
    fluids = {"bed": vp.Bingham(lambda x, y: 0.1 + y, 0.1), "rest": vp.Newtonian(1)}
    bedded = cube.with_region("bed", lambda x, y, z: z < 0.3)
    walled = {"inner": vp.Body((3, 1), 30), "outer": vp.Slip(4, exponent=0.6)}
    return {
        "body": (vp.Problem(annulus(1, 2, 2), FLUID, walled), {"degree": 1}),
        "2D": (every_condition(square), {"degree": 1}),
        "3D": (every_condition(cube), {}),
        "closed, exact": (lid_driven(square), {"gamma": math.inf}),
        "closed, iterated": (lid_driven(cube), twolevel),
        "inflow": (vp.Problem(cube, FLUID, inflow), twolevel),
        "periodic": (vp.Problem(square, FLUID, periodic), {}),
        "periodic, iterated": (vp.Problem(cube, FLUID, periodic), twolevel),
        "plane, iterated": (vp.Problem(square, FLUID, periodic), twolevel),
        "body, iterated": (vp.Problem(annulus(1, 2, 2), FLUID, walled), twolevel),
        "curved slip": (vp.Problem(annulus(1, 2, 2), FLUID, spin), {"degree": 1}),
        "axisymmetric": (vp.Problem(square, FLUID, inflow, geometry=vp.Axisymmetric()), {}),
        "inertia": (vp.Problem(square, FLUID, inflow, density=30), {}),
        "layers": (vp.Problem(layers, fluids, inflow, {"bed": (1, -3), "rest": None}), {}),
        "layers, exact": (vp.Problem(layers, fluids, inflow), {"gamma": math.inf}),
        "layers, 3D": (vp.Problem(bedded, {"bed": vp.Newtonian(0.1), "rest": FLUID}, inflow), {}),
        "duct": (vp.Problem(square, FLUID, geometry=vp.Duct(flow_rate=0.3)), {}),
    }


def agreement():
    found = {}
    for name, (problem, options) in problems().items():
        alone, shared = vp.solve(problem, **options), vp.solve(problem, **options, comm=COMM)
        forces = COMM.allgather([shared.force(n).tolist() for n in problem.mesh.boundaries])
        assert all(own == forces[0] for own in forces)
        gap = (shared.velocity.nodal - alone.velocity.nodal, alone.velocity.nodal)
        found[name] = np.abs(gap[0]).max() / np.abs(gap[1]).max()
        if "gamma" not in options and name != "duct":  # a rigid zone's stress is not unique
            found[name] = max(found[name], distance(alone, shared))
    shared.save(sys.argv[2])
    assert vp.load(sys.argv[2]).flow_rate() == shared.flow_rate()
    return found


class Steps(logging.Handler):
    """Counts the conjugate gradient steps."""

    count = 0

    def emit(self, record):
        self.count += record.args[0] if "gradient steps" in record.msg else 0


def counted(problem, **options):
    log, steps = logging.getLogger("viscoplastic.linear"), Steps()
    log.setLevel(logging.DEBUG)
    log.addHandler(steps)
    force = vp.solve(problem, linear_solver="twolevel", **options).force("top")[0]
    log.removeHandler(steps)
    return steps.count, force


def steps():
    """The steps and a force, alone and shared, with an exact coarse factor and a parted one."""
    problem = lid_driven(vp.box(5, 5, 5), vp.Bingham(2, 1))
    found = {"alone": counted(problem), "shared": counted(problem, comm=COMM)}
    parted._LEAST_CUT, parted._PART_CELLS = 20, 60
    with mock.patch.object(factors, "_Parted", wraps=factors._Parted) as cut:
        found["parted"] = counted(problem, comm=COMM)
    assert cut.called
    return found


class Fickle(vp.Fluid):
    """It fails on the last rank, well into the solve."""

    calls = 0

    def shear_stress(self, shear_rate):
        self.calls += 100 < np.size(shear_rate) < 400  # at this rank's quadrature points
        if self.calls > 12 and COMM.rank == COMM.size - 1:
            raise ZeroDivisionError("on one rank")
        return 1 + shear_rate


def failures():
    problem = lid_driven(vp.rectangle(5, 5))
    attempts = [
        lambda: vp.solve(lid_driven(problem.mesh, Fickle()), comm=COMM),
        lambda: vp.solve(problem, max_iterations=1, comm=COMM),
        lambda: vp.solve(problem, tol=1e-8 - COMM.rank, comm=COMM),
        lambda: vp.solve(problem, accuracy=1e-2, comm=COMM),
        lambda: vp.solve(lid_driven(vp.rectangle(5, 5 + COMM.rank)), comm=COMM),
        lambda: vp.solve(problem, comm=COMM).save("no/such/folder/a.npz"),
    ]
    said = []
    for attempt in attempts:
        try:
            attempt()
        except Exception as error:
            said.append(f"{type(error).__name__}: {error}")
    assert all(own == said for own in COMM.allgather(said))
    return said


result = {"agreement": agreement, "failures": failures, "steps": steps}[sys.argv[1]]()
if COMM.rank == 0:
    print(json.dumps(result))
