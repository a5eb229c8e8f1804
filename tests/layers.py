"""Flows of several fluids, or of a graded one: exact pipes and channels, and random problems."""

from dataclasses import fields, replace
from itertools import pairwise

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq

import viscoplastic as vp


def shear_rate(fluid, stress, place):
    """The rate of a fluid under a stress, where its functions are taken at `place`."""
    if hasattr(fluid, "__dataclass_fields__"):
        values = {part.name: getattr(fluid, part.name) for part in fields(fluid)}
        fluid = replace(fluid, **{k: float(v(*place)) for k, v in values.items() if callable(v)})
    if stress <= fluid.shear_stress(np.zeros(1))[0]:
        return 0.0
    log = brentq(lambda s: fluid.shear_stress(np.exp([s]))[0] - stress, -200, 60, xtol=1e-13)
    return float(np.exp(log))


def exact_flow(layers, gradient, power):
    """The flow in a pipe (power 2) or half a channel (1), of layers (outer edge, fluid)."""
    total, start = 0.0, 0.0
    for end, fluid in layers:

        def part(r, fluid=fluid):
            return r**power * shear_rate(fluid, gradient * r / power, (0.0, r))

        cuts = np.linspace(start, end, 9)
        total += sum(quad(part, a, b, epsabs=0, epsrel=1e-8)[0] for a, b in pairwise(cuts))
        start = end
    return total * (np.pi if power == 2 else 1)


def layered(kind, layers, gradient):
    """The problem of a "duct", a "pipe" or a "channel", its flow rate's name, and the true rate."""
    size, exact = layers[-1][0], exact_flow(layers, gradient, 1 if kind == "channel" else 2)
    edges = {f"layer {i}": edge for i, (edge, _) in enumerate(layers[:-1])}
    fluid = dict(zip([*edges, "rest"], (own for _, own in layers), strict=True))
    if kind == "duct":
        mesh = vp.disk(size, regions={n: vp.Circle((0, 0), edge) for n, edge in edges.items()})
        return vp.Problem(mesh, fluid, geometry=vp.Duct(pressure_gradient=gradient)), None, exact

    def strip(height):
        return [(0, 0), (size, 0), (size, height), (0, height)]

    regions = {name: strip(edge) for name, edge in edges.items()}
    mesh = vp.polygon(strip(size), ["middle", "outlet", "wall", "inlet"], regions=regions)
    ends = {"inlet": vp.Pressure(gradient * size), "outlet": vp.Pressure(0), "middle": vp.Slip()}
    geometry = vp.Axisymmetric("x") if kind == "pipe" else None
    return vp.Problem(mesh, fluid, ends, geometry=geometry), "outlet", exact


def concrete(layer=0.002):
    """30 m³/h of concrete in a pipe of 125 mm, on a soft layer of this thickness or on none."""
    mesh, fluid = vp.disk(0.0625), vp.Bingham(150, 60)
    if layer:
        mesh = vp.disk(0.0625, regions={"core": vp.Circle((0, 0), 0.0625 - layer)})
        fluid = {"core": fluid, "rest": vp.Bingham(15, 2)}
    return vp.Problem(mesh, fluid, geometry=vp.Duct(flow_rate=30 / 3600))


class Ellis(vp.Fluid):
    """A user's own law."""

    def shear_stress(self, shear_rate):
        return 0.1 + shear_rate**0.6 + 0.2 * shear_rate


B, N, HB = vp.Bingham, vp.Newtonian, vp.HerschelBulkley
_RATES = np.logspace(-4, 4, 40)
# name -> the arguments of `layered`
EXACT = {
    "concrete": ("duct", [(0.0605, B(150, 60)), (0.0625, B(15, 2))], 20057.1),
    "plug on 1% of water": ("duct", [(0.99, B(10, 1)), (1, N(1e-2))], 2),
    "viscosity 1e4, duct": ("duct", [(0.99, B(0.3, 1e4)), (1, B(0.3, 1))], 2),
    "stiff skin": ("duct", [(0.8, B(0.1, 1)), (1, B(1e3, 1))], 2),
    "three layers": ("duct", [(0.4, N(0.1)), (0.7, B(0.6, 1)), (1, HB(0.2, 3, 0.5))], 2),
    "graded duct": ("duct", [(1, B(lambda x, y: 0.6 - 0.5 * (x * x + y * y), 1))], 2),
    "yield stress 1e4, pipe": ("pipe", [(0.99, B(3e3, 1)), (1, B(0.3, 1))], 2),
    "viscous wall layer": ("pipe", [(0.7, B(0.2, 1)), (1, N(1e4))], 2),
    "own law on a layer": ("pipe", [(0.9, vp.Casson(0.4, 2)), (1, Ellis())], 2),
    "graded pipe": (
        "pipe",
        [(1, HB(0.3, lambda x, y: 10 ** (-2 * y), lambda x, y: 0.5 + y / 3))],
        2,
    ),
    "viscosity 1e4, channel": ("channel", [(0.99, B(0.3, 1)), (1, N(1e-4))], 1),
    "two plugs": ("channel", [(0.5, B(0.2, 1)), (0.7, B(5, 1)), (1, B(0.8, 0.1))], 1),
    "table on a layer": ("channel", [(0.95, B(2, 1)), (1, vp.Tabulated(_RATES, _RATES**0.5))], 1),
    "graded channel": ("channel", [(1, B(lambda x, y: 0.7 - 0.6 * y, lambda x, y: 1 + y))], 1),
    "graded core on a layer": ("channel", [(0.9, B(lambda x, y: 0.1 + y / 2, 5)), (1, N(0.2))], 1),
}


def random_regions(rng, width=2.0, height=1.0):
    """One to three shapes for `regions=`, each of which reaches into a box at the origin."""
    shapes = {}
    for i in range(rng.integers(1, 4)):
        kind, centre = rng.integers(3), rng.uniform(0.1, 0.9, 2) * (width, height)
        if kind == 0:
            shapes[f"drop {i}"] = vp.Circle(centre, height * rng.uniform(0.1, 0.45))
        elif kind == 1:
            turns = rng.uniform(0, np.pi) + np.array([0, 2, 4]) + rng.uniform(-0.4, 0.4, 3)
            offsets = (
                height * rng.uniform(0.2, 0.6) * np.column_stack([np.cos(turns), np.sin(turns)])
            )
            shapes[f"wedge {i}"] = centre + offsets
        else:
            thickness, on_top = height * 10 ** rng.uniform(-2, -0.35), rng.random() < 0.5
            low, high = (height - thickness, 2 * height) if on_top else (-height, thickness)
            shapes[f"layer {int(on_top)}"] = [
                (-width, low),
                (2 * width, low),
                (2 * width, high),
                (-width, high),
            ]
    return shapes


def random_fluids(rng, mesh):
    """A fluid for each region. Viscosities and yield stresses differ by up to 1e4, around 1."""
    fluids = {}
    for name in mesh.regions:
        tau, mu = 10 ** rng.uniform(-2, 2, 2)
        if rng.random() < 0.25:
            slope = rng.normal(size=mesh.dim) / np.ptp(mesh.points, axis=0)
            tau = _graded(tau, slope)
            mu = _graded(mu, slope[::-1]) if rng.random() < 0.5 else mu
        choices = [N(mu), B(tau, mu), B(tau, mu), vp.Casson(tau, mu)]
        choices += [HB(tau, mu, rng.uniform(0.3, 1.4)), vp.Carreau(tau, mu, 1, rng.uniform(0.3, 1))]
        fluids[name] = choices[rng.integers(len(choices))]
    return fluids


def _graded(value, slope):
    return lambda *x: value * np.exp(sum(s * own for s, own in zip(slope, x, strict=True)))


def random_problem(seed, size=0.12):
    """Random regions and fluids in a box, under a lid, a pressure, a flow rate or their weight."""
    rng = np.random.default_rng(seed)
    corners, names = [(0, 0), (2, 0), (2, 1), (0, 1)], ["bottom", "right", "top", "left"]
    mesh = vp.polygon(corners, names, regions=random_regions(rng), size=size)
    fluids, load = random_fluids(rng, mesh), 10 ** rng.uniform(-0.5, 2.5)
    geometry = [None, None, vp.Axisymmetric("x")][rng.integers(3)]
    match rng.integers(5):
        case 0:
            lid = vp.Velocity(lambda x, y: (load / 10 * x * (2 - x), 0 * x))
            return vp.Problem(mesh, fluids, {"top": lid}, geometry=geometry)
        case 1:
            ends = {"left": vp.Pressure(4 * load), "right": vp.Pressure(0)}
            return vp.Problem(mesh, fluids, ends, geometry=geometry)
        case 2:
            ends = {"left": vp.Inflow(load / 10), "right": vp.Pressure(0)}
            return vp.Problem(mesh, fluids, ends, geometry=geometry)
        case 3:
            weights = {name: (0, -10 * load * rng.uniform(0.5, 2)) for name in mesh.regions}
            return vp.Problem(mesh, fluids, body_force=weights)
    return vp.Problem(mesh, fluids, geometry=vp.Duct(pressure_gradient=4 * load))
