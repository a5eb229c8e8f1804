"""Flows with slip past a threshold, rigid bodies and resistances: exact ones, and random ones."""

import math
from functools import partial

import numpy as np
from scipy.integrate import quad

import viscoplastic as vp

# name -> (yield stress, consistency, index), and the wall's (friction, threshold, exponent).
# The shear stress on the wall is always 1.
SLIPS = {
    "stuck": ((0.4, 1, 1), (2, 1.2, 1)),
    "barely stuck": ((0.4, 1, 0.6), (2, 1.01, 0.5)),
    "plug": ((1.5, 1, 1), (2, 0.3, 1)),
    "plug, exponent 0.5": ((1.5, 1, 1), (2, 0.6, 0.5)),
    "plug, exponent 2": ((3, 1, 0.5), (0.1, 0, 2)),
    "sheared": ((0.4, 1, 1), (4, 0.7, 1)),
    "sheared, exponent 0.4": ((0.5, 2, 0.5), (1, 0.2, 0.4)),
    "sheared, exponent 1.5": ((0.2, 1, 1.3), (30, 0.9, 1.5)),
    "Newtonian, stuck": ((0, 1, 1), (1, 1.1, 1)),
    "Newtonian, sliding": ((0, 1, 1), (3, 0.5, 0.7)),
}
SHAPES = ("channel", "pipe", "round duct")


def slipping(name, shape):
    """The problem, the name that its flow rate goes by, and that flow rate."""
    (tau, consistency, index), (friction, threshold, exponent) = SLIPS[name]
    fluid = vp.HerschelBulkley(tau, consistency, index)
    wall = vp.Slip(friction, threshold=threshold, exponent=exponent)
    slip = (max(1 - threshold, 0) / friction) ** (1 / exponent)
    power, area = (1, 2) if shape == "channel" else (2, math.pi)
    sheared = quad(lambda s: s**power * ((s - tau) / consistency) ** (1 / index), min(tau, 1), 1)[0]
    exact = area * (slip + sheared)
    if shape == "round duct":
        return (
            vp.Problem(vp.disk(1, size=0.3), fluid, {"wall": wall}, None, vp.Duct(2)),
            None,
            exact,
        )
    ends = {"left": vp.Pressure(power), "right": vp.Pressure(0), "top": wall}
    if shape == "pipe":
        return (
            vp.Problem(vp.rectangle(2, 4), fluid, ends, None, vp.Axisymmetric("x")),
            "right",
            exact,
        )
    mesh = vp.rectangle(2, 8, size=(1, 2))
    return vp.Problem(mesh, fluid, ends | {"bottom": wall}), "right", exact


def sphere_in_tube(fluid, condition, radius=2, half_length=8, size=0.5):
    r, h = radius, half_length
    corners = [(0, -h), (0, -1), (0, 1), (0, h), (r, h), (r, -h)]
    names = ["axis", "ball", "axis", "end", "tube", "end"]
    mesh = vp.polygon(corners, names, arcs={1: (1, 0)}, size=size)
    return vp.Problem(mesh, fluid, {"ball": condition}, geometry=vp.Axisymmetric("y"))


def bob(condition, size=0.4):
    """A cylinder of radius 1 in a cup of radius 2.5."""
    mesh = vp.disk(2.5, holes={"bob": vp.Circle((0, 0), 1)}, size=size)
    return vp.Problem(mesh, vp.Bingham(1, 1), {"bob": condition})


def bob_spin(overload):
    """Its spin under this many times the critical torque, which is 2π."""
    return (overload - 1 - math.log(overload)) / 2


def turning(fluid, wall):
    """A bob of radius 1 whose torque puts a stress of 1 on a cup of radius 2, and its true spin.

    The fluid must be Newtonian with a viscosity of 1, or else stay rigid.
    """
    mesh = vp.disk(2, holes={"bob": vp.Circle((0, 0), 1)}, size=0.6)
    slip = (max(1 - wall.threshold, 0) / wall.friction) ** (1 / wall.exponent)
    problem = vp.Problem(mesh, fluid, {"bob": vp.Body(torque=8 * math.pi), "wall": wall})
    return problem, slip / 2 + (1.5 if isinstance(fluid, vp.Newtonian) else 0)


def slipping_sphere(friction):
    """A sphere of radius 1 at rest in one of radius 2 that moves, and the true drag on it.

    The stream function is (a r⁴ + b r² + c r + d / r) sin²θ, and the drag is -8π c.
    """
    corners, names = [(0, -2), (0, -1), (0, 1), (0, 2)], ["axis", "ball", "axis", "wall"]
    mesh = vp.polygon(corners, names, arcs={1: (1, 0), 3: (2, 0)}, size=0.5)
    n = np.array([4.0, 2, 1, -1])
    rows = [n**0, (friction + 2) * n - n * (n - 1), 2**n, n * 2 ** (n - 1)]
    boundary = {"wall": vp.Velocity((0, 1)), "ball": vp.Slip(friction)}
    problem = vp.Problem(mesh, vp.Newtonian(1), boundary, geometry=vp.Axisymmetric("y"))
    return problem, -8 * math.pi * np.linalg.solve(rows, [0, 0, 2, 2])[2]


def half_channel(fluid, wall, drop=1, resistance=0, density=None):
    """A unit square over a plane of symmetry, so that the wall's stress is the drop in pressure."""
    ends = {"left": vp.Pressure(drop), "right": vp.Pressure(0, resistance=resistance)}
    boundary = ends | {"top": wall, "bottom": vp.Slip()}
    return vp.Problem(vp.rectangle(2, 4), fluid, boundary, density=density)


class _Dice:
    """Random conditions and fluids, around random scales of length, stress and strain rate."""

    def __init__(self, seed, mixed):
        self.rng, self.mixed = np.random.default_rng(seed), mixed
        self.length, self.stress = self.spread(1e-3, 1e2), self.spread(1e-2, 1e5)
        self.rate = self.spread(1e-3, 1e3)
        self.speed, self.size = self.rate * self.length, self.length * self.rng.uniform(0.2, 0.35)

    def spread(self, low, high):
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def graded(self, value):
        """In a mixed problem, sometimes a function that changes by about e over a length."""
        if not (value and self.mixed and self.rng.random() < 0.35):
            return value
        a, b = self.rng.normal(size=2) * 0.6 / self.length
        return lambda x, y: value * np.exp(a * x + b * y)

    def fluid(self, contrast=1):
        index = float(self.rng.choice([1, 1, 0.4, 0.7, 1.4]))
        tau = self.rng.choice([0, self.spread(0.02, 2), self.spread(0.1, 1)], p=[0.2, 0.4, 0.4])
        tau, viscous = (v * self.stress * self.spread(1 / contrast, contrast) for v in (tau, 1))
        return vp.HerschelBulkley(self.graded(tau), self.graded(viscous / self.rate**index), index)

    def fluids(self, mesh):
        if not self.mixed:
            return self.fluid()
        return {name: self.fluid(1 if name == "rest" else 100) for name in mesh.regions}

    def regions(self, low, high):
        """Up to three shapes that reach into the box between two corners, given in lengths."""
        if not self.mixed:
            return None
        low, high, rng = self.length * np.array(low), self.length * np.array(high), self.rng
        span, shapes = high - low, {}
        if rng.random() < 0.6:
            top = high[1] - span[1] * self.spread(0.02, 0.4)
            left, right, above = low[0] - span[0], high[0] + span[0], high[1] + span[1]
            shapes["layer"] = [(left, top), (right, top), (right, above), (left, above)]
        if rng.random() < 0.6:
            centre = low + span * rng.uniform(0.2, 0.8, 2)
            shapes["drop"] = vp.Circle(centre, self.length * rng.uniform(0.5, 0.7))
        return shapes

    def wall(self):
        exponent = float(self.rng.choice([1, 1, 0.35, 0.6, 1.5, 2]))
        threshold = self.stress * self.rng.choice([0, self.spread(0.03, 3)], p=[0.15, 0.85])
        friction = self.spread(0.1, 30) * self.stress / self.speed**exponent
        return vp.Slip(friction, threshold=self.graded(threshold), exponent=exponent)

    def body(self, centre):
        force = self.rng.normal(size=2) * self.spread(0.3, 10) * self.stress * self.length
        torque = self.rng.normal() * self.spread(0.1, 2) * self.stress * self.length**2
        return vp.Body(force, torque, pivot=centre if self.rng.random() < 0.25 else None)

    def ends(self, area):
        drop, flow = self.spread(3, 40) * self.stress, self.speed * area
        resistance = self.rng.choice([0, self.spread(0.1, 30)]) * self.stress / flow
        inlet = vp.Inflow(flow) if self.rng.random() < 0.5 else vp.Pressure(drop)
        return {"in": inlet, "out": vp.Pressure(0, resistance=resistance)}


def _channel(dice, closed=False):
    """Two bodies in a channel, or in a closed tank under gravity."""
    length, rng = dice.length, dice.rng
    centres = length * (np.array([[0.8, 0.7], [2.1, 0.8]]) + rng.uniform(-0.2, 0.2, (2, 2)))
    square = np.array([(-1, -1), (1, -0.6), (0.8, 1), (-1, 0.5)]) * 0.22 * length
    holes = {"a": vp.Circle(centres[0], length * rng.uniform(0.15, 0.35)), "b": centres[1] + square}
    corners, names = [(0, 0), (3, 0), (3, 1.5), (0, 1.5)], ["floor", "out", "roof", "in"]
    shapes = {"holes": holes, "regions": dice.regions((0, 0), (3, 1.5))}
    mesh = vp.polygon(length * np.array(corners), names, size=dice.size, **shapes)
    boundary = {"a": dice.body(centres[0]), "b": dice.body(centres[1]), "floor": dice.wall()}
    if not closed:
        return mesh, boundary | dice.ends(length) | {"roof": dice.wall()}
    weights = {name: (0, -rng.uniform(0, 5) * dice.stress / length) for name in mesh.regions}
    return mesh, boundary, weights


def _nozzle(dice):
    """A pipe that narrows."""
    narrow = dice.rng.uniform(0.4, 1)
    corners = dice.length * np.array([(0, 0), (3, 0), (3, narrow), (2, narrow), (1, 1), (0, 1)])
    names, regions = ["axis", "out", "wall", "wall", "wall", "in"], dice.regions((0, 0), (3, 1))
    mesh = vp.polygon(corners, names, regions=regions, size=0.7 * dice.size)
    return mesh, dice.ends(dice.length**2) | {"wall": dice.wall()}, None, vp.Axisymmetric("x")


def _duct(dice):
    """A duct with a core, which may be loose."""
    length, rng, regions = dice.length, dice.rng, dice.regions((-1, -1), (1, 1))
    core = vp.Circle(length * rng.uniform(-0.3, 0.3, 2), length * rng.uniform(0.2, 0.45))
    mesh = vp.disk(length, holes={"core": core}, regions=regions, size=0.7 * dice.size)
    pull = vp.Body(rng.normal() * dice.stress * length)
    boundary = {"wall": dice.wall(), "core": pull if rng.random() < 0.6 else dice.wall()}
    if rng.random() < 0.5:
        return mesh, boundary, None, vp.Duct(flow_rate=dice.speed * length**2)
    return mesh, boundary, None, vp.Duct(dice.spread(0.7, 10) * dice.stress / length)


def _ball(dice):
    """A ball that sinks and spins in a tube."""
    length, a, regions = dice.length, dice.rng.uniform(0.3, 0.7), dice.regions((0, -2), (1, 2))
    corners = length * np.array([(0, -2), (0, -a), (0, a), (0, 2), (1, 2), (1, -2)])
    names, arcs = ["axis", "ball", "axis", "end", "tube", "end"], {1: (a * length, 0)}
    mesh = vp.polygon(corners, names, arcs=arcs, regions=regions, size=0.7 * dice.size)
    torque = dice.rng.choice([0, dice.spread(3, 30)]) * dice.stress * (a * length) ** 3
    weight = dice.spread(10, 300) * dice.stress * (a * length) ** 2
    return mesh, {"ball": vp.Body(-weight, torque), "tube": dice.wall()}, None, vp.Axisymmetric("y")


def _cup(dice):
    """A bob off the middle of a cup."""
    length, regions = dice.length, dice.regions((-1, -1), (1, 1))
    centre = length * dice.rng.uniform(-0.25, 0.25, 2)
    holes = {"bob": vp.Circle(centre, 0.45 * length)}
    mesh = vp.disk(length, holes=holes, regions=regions, size=0.7 * dice.size)
    torque = dice.spread(0.5, 10) * dice.stress * length**2
    turned = vp.Body(torque=torque, pivot=centre if dice.rng.random() < 0.5 else None)
    return mesh, {"bob": turned, "wall": dice.wall()}


def random_problem(seed, mixed):
    """Walls, bodies and outlets. A `mixed` problem has regions and graded fluids too."""
    dice = _Dice(seed, mixed)
    kinds = (_channel, partial(_channel, closed=True), _nozzle, _duct, _ball, _cup)
    mesh, *conditions = kinds[seed % len(kinds)](dice)
    return vp.Problem(mesh, dice.fluids(mesh), *conditions)


def imbalance(problem, solution):
    """How far the free bodies and the outlets are from their laws, beside the forces at work."""
    forces = {name: np.abs(solution.force(name)).max() for name in problem.boundary}
    size, misfits = np.ptp(problem.mesh.points, axis=0).max(), [0.0]
    for name, condition in problem.boundary.items():
        if isinstance(condition, vp.Body) and condition.pivot is not None:
            forces[name] = abs(condition.torque) / size
        elif isinstance(condition, vp.Body):
            force = np.array(condition.force)
            axis = 1 if isinstance(problem.geometry, vp.Axisymmetric) else -1
            felt = solution.force(name)[slice(None) if force.ndim else axis]
            forces[name] = max(np.abs(force).max(), abs(condition.torque) / size)
            misfits.append(np.abs(felt + force).max())
        elif isinstance(condition, vp.Pressure) and condition.resistance:
            pressure = condition.resistance * solution.flow_rate(name)
            if pressure > 0:
                misfits.append(forces[name] * abs(solution.mean_pressure(name) / pressure - 1))
    return max(misfits) / max(forces.values())
