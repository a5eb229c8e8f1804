"""Flows with inertia: those that are known, and seeded random ones."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import jn_zeros
from shapes import random_shape

import viscoplastic as vp

KINDS = ("cavity", "step", "cylinder", "branches", "stenosis", "cup", "stirred", "ends")


def cavity(bingham, reynolds, n=16):
    """The lid-driven cavity, on cells that shrink towards the walls."""
    even = vp.rectangle(n, n)
    points = 0.3 * even.points + 0.7 * (1 - np.cos(np.pi * even.points)) / 2
    mesh = vp.Mesh(points, even.cells, even.named_vertices())
    lid = {"top": vp.Velocity((1, 0))}
    return vp.Problem(mesh, vp.Bingham(bingham, 1), lid, density=reynolds or None)


def least_stream_function(solution):
    """The value of ψ at the centre of a cavity's main vortex."""
    centre, reach = np.array([0.65, 0.65]), 0.3
    for _ in range(3):
        offsets = np.linspace(-reach, reach, 41)
        points = centre + np.stack(np.meshgrid(offsets, offsets), -1).reshape(-1, 2)
        psi = solution.stream_function(points)
        centre, reach = points[np.nanargmin(psi)], reach / 10
    return np.nanmin(psi)


def kovasznay(n, reynolds=40):
    """Kovasznay's flow behind a grid: the problem, and its exact velocity and pressure."""
    decay = reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2)

    def velocity(x, y):
        wake, phase = np.exp(decay * x), 2 * np.pi * y
        return 1 - wake * np.cos(phase), decay / (2 * np.pi) * wake * np.sin(phase)

    mesh = vp.rectangle(n, n, size=(1.5, 2), origin=(-0.5, -0.5))
    boundary = dict.fromkeys(mesh.boundaries, vp.Velocity(velocity))
    problem = vp.Problem(mesh, vp.Newtonian(1 / reynolds), boundary, density=1)
    return problem, velocity, lambda x, y: -np.exp(2 * decay * x) / 2


def cylinder(inflow, size=None):
    """Schäfer and Turek's channel, for the mean speed `inflow(t)` or a constant one."""
    corners = [(0, 0), (2.2, 0), (2.2, 0.41), (0, 0.41)]
    hole = {"cylinder": vp.Circle((0.2, 0.2), 0.05)}
    mesh = vp.polygon(corners, ["wall", "out", "wall", "in"], holes=hole, size=size)

    def profile(x, y, t=None):
        return (inflow if t is None else inflow(t)) * 6 * y * (0.41 - y) / 0.41**2, 0

    entering = profile if callable(inflow) else lambda x, y: profile(x, y)
    boundary = {"in": vp.Velocity(entering), "out": vp.Pressure(0)}
    return vp.Problem(mesh, vp.Newtonian(1e-3), boundary, density=1)


def random_problem(seed):
    """A flow of speed and width about 1, with Bn to 100 and Re to 1000."""
    rng = np.random.default_rng(seed)
    bingham = 0.0 if rng.random() < 0.15 else 10 ** rng.uniform(-1, 2)
    laws = [
        vp.Bingham(bingham, 1),
        vp.HerschelBulkley(bingham, 1, rng.uniform(0.4, 1.2)),
        vp.Casson(bingham, 1),
    ]
    fluid = laws[rng.choice(3, p=[0.5, 0.35, 0.15])]
    apparent = float(fluid.shear_stress(1.0))
    density = apparent * 10 ** (3 * rng.random() ** 0.5)
    return replace(_shape(KINDS[seed % len(KINDS)], fluid, density, rng), density=density)


def _shape(kind, fluid, density, rng):
    n, outlet = int(rng.integers(6, 13)), [vp.Pressure(0), vp.Traction((0, 0))][rng.integers(2)]
    if kind == "cavity":
        mesh = vp.rectangle(n, n, size=(1, rng.uniform(0.5, 2)))
        return vp.Problem(mesh, fluid, {"top": vp.Velocity((1, 0))})
    if kind == "step":
        end, depth = rng.uniform(3, 8), rng.uniform(0.3, 1)
        corners = [(0, 0), (1, 0), (1, -depth), (end, -depth), (end, 1), (0, 1)]
        mesh = vp.polygon(corners, ["wall"] * 3 + ["out", "wall", "in"])
        inlet = [vp.Inflow(1), vp.Velocity(lambda x, y: (6 * y * (1 - y), 0))][rng.integers(2)]
        return vp.Problem(mesh, fluid, {"in": inlet, "out": outlet})
    if kind == "cylinder":
        hole = {"body": vp.Circle((1, rng.uniform(0.4, 0.6)), rng.uniform(0.05, 0.2))}
        mesh = vp.polygon(
            [(0, 0), (4, 0), (4, 1), (0, 1)], ["wall", "out", "wall", "in"], holes=hole
        )
        walls = [vp.NoSlip(), vp.Slip(rng.uniform(0, 5))][rng.integers(2)]
        return vp.Problem(mesh, fluid, {"in": vp.Velocity((1, 0)), "out": outlet, "wall": walls})
    if kind == "branches":
        shape = random_shape(int(rng.integers(10**6)))[0]
        return vp.Problem(shape.mesh, fluid, {**shape.boundary, "in": vp.Inflow(1)})
    if kind == "stenosis":
        throat = rng.uniform(0.25, 0.45)
        corners = [(0, 0), (6, 0), (6, 0.5), (2, 0.5), (1.5, throat), (1, 0.5), (0, 0.5)]
        mesh = vp.polygon(corners, ["axis", "out", *["wall"] * 4, "in"])
        ends = {"in": vp.Inflow(np.pi / 4), "out": outlet}
        return vp.Problem(mesh, fluid, ends, geometry=vp.Axisymmetric())
    if kind == "cup":
        mesh = vp.rectangle(n, n, size=(1, rng.uniform(0.5, 2)))
        boundary = {"bottom": vp.Velocity(lambda x, y: (0, 0, x))}
        boundary |= {"top": vp.Slip()} if rng.random() < 0.5 else {}
        return vp.Problem(mesh, fluid, boundary, geometry=vp.Axisymmetric("y"))
    if kind == "stirred":
        centre = (rng.uniform(0, 0.4), 0)
        mesh = vp.disk(1, holes={"rod": vp.Circle(centre, 0.4)})
        spin = vp.Velocity(lambda x, y: (-2.5 * y, 2.5 * (x - centre[0])))
        return vp.Problem(mesh, fluid, {"rod": spin})
    corners = [(0, 0), (3, 0), (3, 3), (2, 3), (2, 1), (0, 1)]  # a bend between two pressures
    mesh = vp.polygon(corners, ["wall", "wall", "out", "wall", "wall", "in"])
    drop = 10 * float(fluid.shear_stress(6.0)) + density
    return vp.Problem(mesh, fluid, {"in": vp.Pressure(drop), "out": outlet})


def channel(fluid, gradient, n=24, density=1, pipe=False):
    """A short piece of half a channel of half-width 1, or of a pipe, that repeats along x."""
    mesh = vp.rectangle(2, n, size=(2 / n, 1))
    drop = (lambda t: 2 / n * gradient(t)) if callable(gradient) else 2 / n * gradient
    boundary = {"right": vp.Periodic("left", drop)} | ({} if pipe else {"bottom": vp.Slip()})
    geometry = vp.Axisymmetric() if pipe else None
    return vp.Problem(mesh, fluid, boundary, density=density, geometry=geometry)


def stopping(bingham, pipe=False, **options):
    """The run in which a Bingham flow of mean speed 1 comes to rest."""

    def mean_speed(wall):
        plug = bingham / wall
        if pipe:
            return wall / 4 * (1 - 4 / 3 * plug + plug**4 / 3)
        return wall / 3 * (1 - 3 / 2 * plug + plug**3 / 2)

    wall = brentq(lambda wall: mean_speed(wall) - 1, bingham, bingham + 100)
    fluid = vp.Bingham(bingham, 1)
    steady = vp.solve(channel(fluid, (1 + pipe) * wall, pipe=pipe), degree=1)
    return vp.simulate(channel(fluid, 0, pipe=pipe), np.inf, initial=steady, **options)


def womersley(frequency, times):
    """The flow rate in a pipe of radius 1 under the gradient sin(ωt), from rest, with ρ = η = 1."""
    decay = jn_zeros(0, 400)[:, None] ** 2
    phase = frequency * times
    modes = decay * np.sin(phase) - frequency * (np.cos(phase) - np.exp(-decay * times))
    return (4 * np.pi / decay * modes / (decay**2 + frequency**2)).sum(axis=0)
