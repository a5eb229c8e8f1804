"""Heaps of fluid with a free surface."""

import numpy as np

import viscoplastic as vp

ON_FLOOR = vp.FreeSurface(ground={"floor": 0.0})
ROUND = vp.Axisymmetric("y")


def block(fluid, width=1.0, height=1.0, geometry=None, weight=1.0, density=None, **conditions):
    """Half of a block, or a cylinder, on a level floor."""
    corners = [(0, 0), (width, 0), (width, height), (0, height)]
    size = (width * height) ** 0.5 / 4
    mesh = vp.polygon(corners, ["floor", "surface", "surface", "middle"], size=size)
    boundary = {"surface": ON_FLOOR, "middle": vp.Slip()} | conditions
    return vp.Problem(mesh, fluid, boundary, (0, -weight), geometry, density)


def random_heap(seed):
    """A whole heap, half of one, or a round one, with a fluid and units of its own."""
    rng = np.random.default_rng(seed)
    size, weight, time = 10 ** rng.uniform(-2, 2, 3)
    width, kind = 10 ** rng.uniform(-0.35, 0.35), seed % 3
    angles = np.linspace(0, np.pi if kind == 0 else np.pi / 2, rng.integers(3, 8) + 2 * (kind == 0))
    radii = rng.uniform(0.75, 1.25, len(angles))
    corners = size * np.column_stack([width * radii * np.cos(angles), radii * np.sin(angles)])
    corners[np.abs(corners) < 1e-12 * size] = 0
    names = ["surface"] * (len(angles) - 1) + ["floor"]
    boundary = {"surface": ON_FLOOR}
    if kind:
        corners, names = np.vstack([corners, (0, 0)]), [*names[:-1], "middle", "floor"]
        boundary["middle"] = vp.Slip()
    stress = weight * size
    yield_stress, index = stress * 10 ** rng.uniform(-1.7, -0.8), rng.uniform(0.3, 1.2)
    fluid = [
        vp.Bingham(yield_stress, stress * time),
        vp.HerschelBulkley(yield_stress, stress * time**index, index),
        vp.Casson(yield_stress, stress * time),
    ][rng.integers(3)]
    if rng.random() < 0.25:
        boundary["floor"] = vp.Slip(weight * time * 10 ** rng.uniform(0, 2))
    mesh = vp.polygon(corners, names, size=size / 3)
    return vp.Problem(mesh, fluid, boundary, (0, -weight), ROUND if kind == 2 else None)


def jet(fluid, geometry=None, weight=0.0, density=None, wall=None, length=6.0, size=0.4):
    """Half of a die of half-width 1 and of its jet, along x. The mean speed in the die is 1."""
    corners = [(-3, 0), (length, 0), (length, 1), (0, 1), (-3, 1)]
    mesh = vp.polygon(corners, ["middle", "end", "surface", "die", "inlet"], size=size)
    boundary = {
        "inlet": vp.Inflow(np.pi if geometry else 1.0),
        "surface": vp.FreeSurface(),
        "middle": vp.Slip(),
        "end": vp.Traction((0, 0)),
        "die": wall or vp.NoSlip(),
    }
    return vp.Problem(mesh, fluid, boundary, (weight, 0), geometry, density)


def swell(solution):
    """The half-width at the end of such a jet."""
    mesh = solution.mesh
    return mesh.points[mesh.facets[mesh.boundaries["end"]], 1].max()


def film(fluid, flow_rate, thickness=1.0, length=20.0, force=(1.0, -1.0)):
    """A film on a slope that enters with some thickness."""
    mesh = vp.rectangle(round(2 * length), 3, size=(length, thickness))
    boundary = {"left": vp.Inflow(flow_rate), "top": vp.FreeSurface(), "right": vp.Pressure(0)}
    return vp.Problem(mesh, fluid, boundary, force)


def level(solution, name, x):
    """The height of a boundary at some x."""
    mesh = solution.mesh
    points = mesh.points[np.unique(mesh.facets[mesh.boundaries[name]])]
    return np.interp(x, *points[points[:, 0].argsort()].T)


def wave(fluid, amplitude, density=None, floor=None):
    """Half of a wave on a layer 0.5 deep, between two planes of symmetry a unit apart."""
    mesh = vp.rectangle(16, 2, size=(1, 0.5))
    x, y = mesh.points.T
    points = np.column_stack([x, y * (1 + 2 * amplitude * np.cos(np.pi * x))])
    walls = {"left": vp.Slip(), "right": vp.Slip(), "bottom": floor or vp.NoSlip()}
    mesh = vp.Mesh(points, mesh.cells, mesh.named_vertices())
    return vp.Problem(mesh, fluid, {"top": vp.FreeSurface()} | walls, (0, -1), density=density)


def amplitude_of(solution):
    """That of such a wave."""
    x = (np.arange(200) + 0.5) / 200
    return 2 * np.mean(level(solution, "top", x) * np.cos(np.pi * x))
