"""What test_ranks.py runs under mpirun. It prints one line of JSON from the first rank."""

import ctypes
import gc
import json
import logging
import math
import pickle
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

sys.path.insert(0, str(Path(__file__).parents[1]))

from flows import LAWS, annulus, distance, every_condition, lid_driven

import viscoplastic as vp
from ssn.cluster import coarse, table
from ssn.linear import planning
from ssn.linear.twolevel import parts as cutting
from viscoplastic import single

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
    sticking = {"top": vp.Slip(3, threshold=lambda x, y: 12 * x)}
    lid, wavy = {"top": vp.Velocity((1, 0))}, vp.Velocity(lambda x, y: (np.sin(2 * np.pi * x), 0))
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
        "body, iterated": (vp.Problem(annulus(1, 2, 2), FLUID, walled), twolevel | {"gamma": 1e3}),
        "threshold": (vp.Problem(square, FLUID, inflow | sticking), {}),
        "curved slip": (vp.Problem(annulus(1, 2, 2), FLUID, spin), {"degree": 1}),
        "axisymmetric": (vp.Problem(square, FLUID, inflow, geometry=vp.Axisymmetric()), {}),
        "inertia": (vp.Problem(square, FLUID, inflow, density=30), {}),
        "fast": (vp.Problem(square, vp.Newtonian(1), lid, density=3000), {}),
        "inertia, tied": (vp.Problem(square, FLUID, periodic | {"bottom": wavy}, density=9), {}),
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
        assert np.array_equal(shared.reactions.sliding, alone.reactions.sliding), name
        assert shared.moves == alone.moves and np.array_equal(shared.yielded, alone.yielded), name
        found[name] = gap(alone.velocity.nodal, shared.velocity.nodal)
        if "gamma" not in options and name != "duct":  # a rigid zone's stress is not unique
            found[name] = max(found[name], distance(alone, shared))
    shared.save(sys.argv[2])
    assert vp.load(sys.argv[2]).flow_rate() == shared.flow_rate()
    return found


def gap(a, b):
    return float(np.abs(np.subtract(a, b)).max() / np.abs(a).max())


def walls():
    """Thresholds on one rank's walls or on all, with a plug that only they hold."""
    square, ends = vp.rectangle(5, 4), {"left": vp.Pressure(6), "right": vp.Pressure(0)}
    slip = dict.fromkeys(("top", "bottom"), vp.Slip(2, threshold=1))
    lid = {"top": vp.Velocity((1, 0, 0)), "left": vp.Slip(1, threshold=0.5)}
    found = {}
    for name, problem, options in (
        ("plug", vp.Problem(square, vp.Bingham(8, 1), ends | slip), {}),
        ("exact", vp.Problem(square, FLUID, ends | {"top": slip["top"]}), {"gamma": math.inf}),
        ("3D", vp.Problem(vp.box(3, 3, 3), FLUID, lid), {"linear_solver": "twolevel"}),
    ):
        alone, shared = vp.solve(problem, **options), vp.solve(problem, **options, comm=COMM)
        assert alone.reactions.sliding.any(), name
        assert np.array_equal(alone.reactions.sliding, shared.reactions.sliding), name
        found[name] = gap(alone.velocity.nodal, shared.velocity.nodal)
    return found


def runs():
    """Flows in time. One has a lid on some ranks only, and one comes to rest."""
    square, found = vp.rectangle(4, 4), {}
    layers = square.with_region("bed", lambda x, y: y < 0.4)
    fluids = {"bed": vp.Newtonian(0.5), "rest": vp.Bingham(0.3, 1)}
    ends = {"left": vp.Pressure(8), "right": vp.Pressure(0), "top": vp.Slip(2, threshold=0.5)}
    lid = {"top": vp.Velocity(lambda x, y, t: (max(1 - 20 * t, 0) * x * (1 - x), 0 * x))}
    for name, problem, options in (
        ("start", vp.Problem(layers, fluids, ends, density=5), {"step": 0.025}),
        ("stop", vp.Problem(square, vp.Bingham(2, 1), lid, density=1), {"accuracy": 0.05}),
    ):
        alone, shared = (
            vp.simulate(problem, 0.1, degree=0, comm=c, **options) for c in (None, COMM)
        )
        pairs = [(alone.times, shared.times), (alone.top_speed, shared.top_speed)]
        found[name] = max(gap(*pair) for pair in pairs)
        assert (alone.stopped_at is None) == (shared.stopped_at is None) == (name == "start")
    shared.save(sys.argv[2])
    assert np.array_equal(vp.load(sys.argv[2]).times, shared.times)
    return found


def arrays_of(root):
    """All arrays that an object keeps alive."""
    seen, waiting = {}, [root]
    while waiting:
        thing = waiting.pop()
        if id(thing) not in seen and not (callable(thing) and hasattr(thing, "__name__")):
            seen[id(thing)] = thing
            waiting += [thing.base] if isinstance(thing, np.ndarray) else gc.get_referents(thing)
    return [a for a in seen.values() if isinstance(a, np.ndarray) and a.base is None and a.ndim]


def held(n):
    """The bytes in which a rank holds the whole mesh and its boundary, for each of its cells."""
    problem, found = lid_driven(vp.box(n, n, n), vp.Bingham(2, 1)), {}
    mesh, finish = problem.mesh, single.solution_of
    cells, facets, walls = len(mesh.cells), len(mesh.facets), len(mesh.topology.exterior)
    coarse_unknowns = facets - walls + 3 * (n - 1) ** 3
    counts = (cells, 4 * cells, facets, len(mesh.points), coarse_unknowns)
    counts += (walls, 3 * walls // 2, 9 * walls, 9 * walls + 1)

    def measured(problem, options, solved, *more):
        arrays = arrays_of([problem, solved, solvers])
        found["cell"] = sum(a.nbytes for a in arrays if len(a) in counts) / cells
        found["all"] = sum(a.nbytes for a in arrays) / cells
        return finish(problem, options, solved, *more)

    solvers, make = [], single.solver_for
    with (
        mock.patch.object(single, "solver_for", lambda *a: solvers.append(make(*a)) or solvers[0]),
        mock.patch.object(single, "solution_of", measured),
    ):
        return found, vp.solve(problem, linear_solver="twolevel", comm=COMM)


def parts(n=8):
    """What a rank holds, its piece for ParaView, and fields that one rank gathers alone."""
    found, shared = held(n)
    shared.write(sys.argv[2])
    shared.force("top"), shared.mean_pressure("left")
    assert "fields" not in vars(shared) and "frames" not in vars(shared.mesh)
    if COMM.rank == 0:  # while the others end
        alone = vp.solve(lid_driven(shared.mesh, vp.Bingham(2, 1)))
        alone.write(Path(sys.argv[2]).with_name("alone.vtu"))
        shared.label = "a user's own"
        copied = pickle.loads(pickle.dumps(shared))
        found["gap"] = distance(alone, copied)
        assert copied.label == shared.label
        assert "Converged" in str(shared)
    return found


class Heap(ctypes.Structure):
    """What glibc's mallinfo2 returns. The fifth and the eighth count are the bytes in use."""

    _fields_ = (("counts", ctypes.c_size_t * 10),)


def leaks():
    """The bytes that a pass of a loop of solves leaves behind, and the windows that stay open."""
    problem, sizes = lid_driven(vp.box(3, 3, 3), vp.Newtonian(1)), []
    heap = ctypes.CDLL(None).mallinfo2
    heap.restype = Heap
    for _ in range(8):
        for choice in ("auto", "twolevel"):
            vp.solve(problem, linear_solver=choice, tol=1e-2, comm=COMM)
        gc.collect()
        sizes.append(sum(heap().counts[4:8:3]))
    lost = COMM.allreduce(float(np.median(np.diff(sizes))), max)
    for _ in range(4):
        vp.solve(problem, tol=1e-2, comm=(own := COMM.Dup()))
        gc.collect()
        PETSc.garbage_cleanup(own)
        own.Free()
    return {"bytes": lost, "windows": len(table._windows)}


def too_large():
    """Only the last rank's machine is too small."""
    memory = 1e5 if COMM.rank == COMM.size - 1 else 1e12
    with (
        mock.patch.object(planning, "machine_memory", lambda: memory),
        mock.patch.object(single, "Solver", side_effect=AssertionError),
    ):
        vp.solve(lid_driven(vp.box(3, 3, 3)), comm=COMM)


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


def steps(n=5, periodic=0):
    """The steps and a force, alone and shared, with an exact coarse factor and a parted one."""
    sides = {"top": vp.Velocity((1, 0, 0))} | ({"right": vp.Periodic("left")} if periodic else {})
    problem = vp.Problem(vp.box(n, n, n), vp.Bingham(2, 1), sides)
    found = {"alone": counted(problem), "shared": counted(problem, comm=COMM)}
    cutting._LEAST_CUT, cutting._PART_CELLS = 20, n**3 // 2
    with mock.patch.object(coarse, "_SharedSlab", wraps=coarse._SharedSlab) as cut:
        found["parted"] = counted(problem, comm=COMM)
    assert cut.called
    return found


def without_windows():
    problem = lid_driven(vp.rectangle(6, 6))
    shared = vp.solve(problem, comm=COMM)
    return {"windows": len(table._windows), "gap": distance(vp.solve(problem), shared)}


def finalized():
    """A script that ends MPI itself, and then looks at its fields. A solver is still alive."""
    problem, solvers, make = lid_driven(vp.box(3, 3, 3)), [], single.solver_for
    with mock.patch.object(single, "solver_for", lambda *a: solvers.append(make(*a)) or solvers[0]):
        shared = vp.solve(problem, linear_solver="twolevel", comm=COMM)
    globals()["still_alive"] = solvers
    MPI.Finalize()
    return {"gap": distance(vp.solve(problem), shared)}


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
    resisted = {"left": vp.Pressure(9), "right": vp.Pressure(0, resistance=1)}
    fickle = {"top": vp.Velocity(lambda t: (1 / (COMM.rank == 0 or float(t) < 0.3), 0))}
    attempts = [
        lambda: vp.solve(lid_driven(problem.mesh, Fickle()), comm=COMM),
        lambda: vp.solve(problem, max_iterations=1, comm=COMM),
        lambda: vp.solve(problem, tol=1e-8 - COMM.rank, comm=COMM),
        lambda: vp.solve(problem, accuracy=1e-2, comm=COMM),
        lambda: vp.solve(lid_driven(vp.rectangle(5, 5 + COMM.rank)), comm=COMM),
        lambda: vp.solve(problem, comm=COMM).save("no/such/folder/a.npz"),
        lambda: vp.solve(problem, comm=COMM).write("no/such/folder/a.pvtu"),
        too_large,
        lambda: vp.solve(vp.Problem(problem.mesh, FLUID, resisted), comm=COMM),
        lambda: vp.simulate(vp.Problem(problem.mesh, FLUID, fickle), 1, step=0.25, comm=COMM),
    ]
    said = []
    for attempt in attempts:
        try:
            attempt()
        except Exception as error:
            said.append(f"{type(error).__name__}: {error}")
    assert all(own == said for own in COMM.allgather(said))
    return said


first, result = COMM.rank == 0, globals()[sys.argv[1]](*map(int, sys.argv[3:]))
if first:
    print(json.dumps(result))
