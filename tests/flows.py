"""Problems with known answers, shared by the tests and the benchmarks."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

import viscoplastic as vp
from ssn.linear import pardiso

FIELDS = ("velocity", "cell_velocity", "pressure", "stress", "strain_rate", "rotation")
needs_pardiso = pytest.mark.skipif(pardiso.library() is None, reason="PyPardiso is not installed")
PARDISO = pytest.param("pardiso", marks=needs_pardiso)
# Let Open MPI run as root, and with more ranks than cores, over shared memory alone.
MPI_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMP_NUM_THREADS": "1",
}
LAWS = {
    "bingham": vp.Bingham(2.0, 0.7),
    "herschel-bulkley": vp.HerschelBulkley(2.0, 1.3, 0.4),
    "casson": vp.Casson(2.0, 0.3),
    "carreau": vp.Carreau(2.0, 1.5, 0.8, 0.5, 0.05),
}


def shear_rate(fluid, stress):
    """Invert the flow curve."""
    if stress <= fluid.shear_stress(0.0):
        return 0.0
    return np.exp(brentq(lambda s: fluid.shear_stress(np.exp(s)) - stress, -300, 60, xtol=1e-14))


def curve_moment(fluid, wall_stress, power):
    """∫ τ^power γ̇(τ) dτ / τw^(power + 1), up to the wall stress."""
    low = float(fluid.shear_stress(0.0)) / wall_stress
    return quad(lambda s: s**power * shear_rate(fluid, s * wall_stress), low, 1, epsabs=0)[0]


def channel(fluid, gradient, across, friction=None, half_width=1.0, along=2):
    """A pressure-driven channel and its exact flow rate."""
    length = 2 * half_width * along / across
    mesh = vp.rectangle(along, across, size=(length, 2 * half_width), origin=(0, -half_width))
    boundary = {"left": vp.Pressure(gradient * length), "right": vp.Pressure(0)}
    wall_stress = gradient * half_width
    exact = 2 * half_width**2 * curve_moment(fluid, wall_stress, 1)
    if friction:
        boundary |= {"top": vp.Slip(friction), "bottom": vp.Slip(friction)}
        exact += 2 * half_width * wall_stress / friction
    return vp.Problem(mesh, fluid, boundary), exact


def annulus(inner, outer, across, around=None):
    """A ring with the boundaries `inner` and `outer`."""
    around = around or 8 * across
    strip = vp.rectangle(across, around)
    radius, angle = inner * (outer / inner) ** strip.points[:, 0], 2 * np.pi * strip.points[:, 1]
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    same = np.arange(len(points))
    same[strip.points[:, 1] == 1] = np.flatnonzero(strip.points[:, 1] == 0)
    walls = {"inner": "left", "outer": "right"}
    names = {name: same[strip.facets[strip.boundaries[side]]] for name, side in walls.items()}
    return vp.Mesh(points, same[strip.cells], names)


def couette(across):
    """Bingham fluid around a turning cylinder, and the exact torque on it."""
    fluid, s = vp.Bingham(3.0, 0.5), 2.5
    omega = fluid.yield_stress / (2 * fluid.viscosity) * (s - 1 - np.log(s))
    turning = vp.Velocity(lambda x, y: (-omega * y, omega * x))
    return vp.Problem(annulus(1, 2, across), fluid, {"inner": turning}), -2 * np.pi * s * 3.0


def film(fluid, across, weight=8.0, slope=0.6):
    """A film of depth 1 on an incline, meshed at its true angle, and its exact flow rate."""
    mesh = turned(vp.rectangle(2, across, size=(2 / across, 1)), rotation(-slope))

    def hydrostatic(x, y):
        return weight * np.cos(slope) * (1 - x * np.sin(slope) - y * np.cos(slope))

    ends = vp.Pressure(hydrostatic)
    boundary = {"top": vp.Traction((0, 0)), "left": ends, "right": ends}
    problem = vp.Problem(mesh, fluid, boundary, body_force=(0, -weight))
    return problem, curve_moment(fluid, weight * np.sin(slope), 1)


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def named_facets(mesh):
    return {name: mesh.facets[facets] for name, facets in mesh.boundaries.items()}


def sizes(mesh):
    return {name: mesh.areas[facets].sum() for name, facets in mesh.boundaries.items()}


def turned(mesh, matrix):
    return vp.Mesh(mesh.points @ matrix.T, mesh.cells, named_facets(mesh))


def shuffled(mesh, rng):
    """The same mesh with its points, its cells and each cell's vertices in random order."""
    new = rng.permutation(len(mesh.points))
    cells = rng.permuted(new[mesh.cells], axis=1)[rng.permutation(len(mesh.cells))]
    names = {name: new[facets] for name, facets in named_facets(mesh).items()}
    return vp.Mesh(mesh.points[np.argsort(new)], cells, names)


def jiggled(mesh, rng, amount=0.15):
    """Move the inner points at random, by a share of the shortest edge."""
    shortest = np.linalg.norm(np.diff(mesh.points[mesh.facets], axis=1), axis=2).min()
    shift = amount * shortest * rng.uniform(-1, 1, mesh.points.shape)
    shift[mesh.facets[mesh.topology.exterior]] = 0
    return vp.Mesh(mesh.points + shift, mesh.cells, named_facets(mesh))


def distance(a, b):
    """The largest relative difference between the fields of two solutions."""
    x = a.mesh.points[a.mesh.cells].mean(axis=1)
    pairs = ((getattr(a, name)(x), getattr(b, name)(x)) for name in FIELDS)
    return max(np.abs(u - v).max() / np.abs(u).max() for u, v in pairs)


def lid_driven(mesh, fluid=LAWS["herschel-bulkley"]):
    return vp.Problem(mesh, fluid, {"top": vp.Velocity(np.eye(mesh.dim)[0])})


def every_condition(mesh, fluid=LAWS["herschel-bulkley"]):
    """A flow on the unit square or cube with each kind of condition, all varying in space."""
    rest = (0,) * (mesh.dim - 2)
    boundary = {
        "left": vp.Velocity(lambda x, y, *z: (1 + y, 0.3 * y, *rest)),
        "right": vp.Pressure(lambda x, y, *z: 2 * y),
        "bottom": vp.Slip(lambda x, *others: 1 + x),
        "top": vp.Traction(lambda x, *others: (x, -1, *rest)),
    }
    return vp.Problem(mesh, fluid, boundary, body_force=lambda x, y, *z: (y, -3 * x, *rest))


def sweep_problem(drive, law, index, bingham, n=12):
    """A flow at a shear rate near 1 and a viscous stress near 1, so τy is the Bingham number."""
    fluid = {
        "bingham": vp.Bingham(bingham, 1),
        "herschel-bulkley": vp.HerschelBulkley(bingham, 1, index),
        "casson": vp.Casson(bingham, 1),
        "carreau": vp.Carreau(bingham, 1, 3, index),
    }[law]
    if drive == "lid":
        return vp.Problem(vp.rectangle(n, n), fluid, {"top": vp.Velocity((1, 0))})
    if drive == "inflow":
        ends = vp.Velocity(lambda x, y: (6 * y * (1 - y), 0)), vp.Traction((0, 0))
    else:  # a plug of 95% of the width at most, which a coarse mesh can still resolve
        ends = vp.Pressure(6 * (fluid.shear_stress(1.0) + 0.05 * bingham)), vp.Pressure(0)
    mesh = vp.rectangle(n, n, size=(3, 1))
    return vp.Problem(mesh, fluid, {"left": ends[0], "right": ends[1]})


def irregular(mesh, rng):
    """A mesh of the same rectangle, from as many points at random places."""
    from scipy.spatial import Delaunay

    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    unit = (mesh.points - low) / (high - low)
    counts = np.array([len(mesh.boundaries[side]) for side in ("top", "left")])
    moves = rng.uniform(-0.24, 0.24, unit.shape) / counts * ((unit > 0) & (unit < 1))
    cells = Delaunay((unit + moves) * counts).simplices
    return vp.Mesh(low + (unit + moves) * (high - low), cells, named_facets(mesh))


def random_problem(seed):
    """A flow with any law, condition, degree and γ, on a mesh that may be graded and long."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(low * (high / low) ** rng.random())

    def one_of(*options):
        return options[rng.integers(len(options))]

    bingham, index = between(1e-3, 1e3), between(0.2, 2)
    fluid = one_of(
        vp.Bingham(bingham, 1),
        vp.HerschelBulkley(bingham, 1, index),
        vp.Casson(bingham, 1),
        vp.Carreau(bingham, 1, between(0.1, 10), index),
    )
    dim, degree = one_of(2, 2, 2, 2, 2, 2, 2, 3), one_of(0, 1)
    counts = rng.integers(3, 13, 2) if dim == 2 else rng.integers(2, 4, 3)
    long = one_of(1, between(1, 30), between(1, 30), between(30, 3000))
    grading = [one_of(1, between(0.1, 10)) for _ in counts]
    size = (long, *[1] * (dim - 1))
    mesh = (vp.rectangle if dim == 2 else vp.box)(*counts.tolist(), size=size, grading=grading)
    along, up = np.eye(dim)[[0, -1]]
    stress = float(fluid.shear_stress(1.0)) * between(0.3, 5)
    free, drop = vp.Traction(0 * up), 2 * long * stress
    drives = {
        "lid": {"top": vp.Velocity(along)},
        "velocity": {"left": vp.Velocity(along / 6), "right": one_of(free, vp.Pressure(0))},
        "pressure": {"left": vp.Pressure(drop), "right": vp.Pressure(0)},
        "corner": {"left": vp.Pressure(3 * stress), "top": vp.Pressure(0)},
        "inflow": {"left": vp.Inflow(1 / 6), "right": vp.Pressure(0)},
        "periodic": {"right": vp.Periodic("left", drop)},
        "weight": {"top": free, "right": free},
        "shear": {"top": vp.Traction(stress * along), "right": free},
    }
    drive = one_of(*drives)
    slip = one_of({}, {}, {"bottom": vp.Slip()}, {"bottom": vp.Slip(stress * between(0.1, 100))})
    force = -4 * stress * up * (drive == "weight")
    gamma = one_of(None, None, np.inf, between(1e2, 1e5) * (1 + bingham))
    return vp.Problem(mesh, fluid, drives[drive] | slip, force), {"degree": degree, "gamma": gamma}
