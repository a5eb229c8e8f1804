"""Flows with slip past a threshold, rigid bodies and resistances: exact ones, and random ones."""

import math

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


def random_walls(seed):
    """The arguments of a `Problem`, by name, so that a caller can add regions to them.

    The mesh lies within a few `length` of the origin, which is the second result.
    """
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    length, stress, rate = spread(1e-3, 1e2), spread(1e-2, 1e5), spread(1e-3, 1e3)
    index, speed = float(rng.choice([1, 1, 0.4, 0.7, 1.4])), rate * length
    tau = stress * rng.choice([0, spread(0.02, 2), spread(0.1, 1)], p=[0.2, 0.4, 0.4])
    fluid = vp.HerschelBulkley(tau, stress / rate**index, index)

    def wall():
        exponent = float(rng.choice([1, 1, 0.35, 0.6, 1.5, 2]))
        threshold = stress * rng.choice([0, spread(0.03, 3)], p=[0.15, 0.85])
        friction = spread(0.1, 30) * stress / speed**exponent
        return vp.Slip(friction, threshold=threshold, exponent=exponent)

    def body(centre):
        force = rng.normal(size=2) * spread(0.3, 10) * stress * length
        torque = rng.normal() * spread(0.1, 2) * stress * length**2
        return vp.Body(force, torque, pivot=centre if rng.random() < 0.25 else None)

    def outlet(area):
        return vp.Pressure(0, resistance=rng.choice([0, spread(0.1, 30)]) * stress / (speed * area))

    kind, size = seed % 6, length * rng.uniform(0.2, 0.35)
    geometry = force = None
    drop = spread(3, 40) * stress
    if kind in (0, 1):  # a channel with bodies, or a closed tank with them
        centres = length * (np.array([[0.8, 0.7], [2.1, 0.8]]) + rng.uniform(-0.2, 0.2, (2, 2)))
        square = np.array([(-1, -1), (1, -0.6), (0.8, 1), (-1, 0.5)]) * 0.22 * length
        holes = {
            "a": vp.Circle(centres[0], length * rng.uniform(0.15, 0.35)),
            "b": centres[1] + square,
        }
        corners = length * np.array([(0, 0), (3, 0), (3, 1.5), (0, 1.5)])
        mesh = vp.polygon(corners, ["floor", "out", "roof", "in"], holes=holes, size=size)
        boundary = {"a": body(centres[0]), "b": body(centres[1]), "floor": wall()}
        if kind == 0:
            inlet = vp.Inflow(speed * length) if rng.random() < 0.5 else vp.Pressure(drop)
            boundary |= {"in": inlet, "out": outlet(length), "roof": wall()}
        else:
            force = (0, -rng.uniform(0, 5) * stress / length)
    elif kind == 2:  # a pipe that narrows
        narrow = rng.uniform(0.4, 1)
        corners = length * np.array([(0, 0), (3, 0), (3, narrow), (2, narrow), (1, 1), (0, 1)])
        mesh = vp.polygon(corners, ["axis", "out", "wall", "wall", "wall", "in"], size=0.7 * size)
        inlet = vp.Inflow(speed * length**2) if rng.random() < 0.5 else vp.Pressure(drop)
        boundary = {"in": inlet, "out": outlet(length**2), "wall": wall()}
        geometry = vp.Axisymmetric("x")
    elif kind == 3:  # a duct with a loose core
        core = vp.Circle(length * rng.uniform(-0.3, 0.3, 2), length * rng.uniform(0.2, 0.45))
        mesh = vp.disk(length, holes={"core": core}, size=0.7 * size)
        pull = rng.normal() * stress * length
        boundary = {"wall": wall(), "core": vp.Body(pull) if rng.random() < 0.6 else wall()}
        given = rng.random() < 0.5
        geometry = vp.Duct(flow_rate=speed * length**2) if given else vp.Duct(drop / 4 / length)
    elif kind == 4:  # a ball that sinks and spins in a tube
        a = rng.uniform(0.3, 0.7)
        corners = length * np.array([(0, -2), (0, -a), (0, a), (0, 2), (1, 2), (1, -2)])
        names = ["axis", "ball", "axis", "end", "tube", "end"]
        mesh = vp.polygon(corners, names, arcs={1: (a * length, 0)}, size=0.7 * size)
        torque = rng.choice([0, spread(3, 30)]) * stress * (a * length) ** 3
        weight = spread(10, 300) * stress * (a * length) ** 2
        boundary = {"ball": vp.Body(-weight, torque), "tube": wall()}
        geometry = vp.Axisymmetric("y")
    else:  # a bob off the middle of a cup
        centre = length * rng.uniform(-0.25, 0.25, 2)
        mesh = vp.disk(length, holes={"bob": vp.Circle(centre, 0.5 * length)}, size=0.7 * size)
        torque = spread(0.5, 10) * stress * length**2
        boundary = {"bob": vp.Body(torque=torque, pivot=centre if rng.random() < 0.5 else None)}
        boundary["wall"] = wall()
    arguments = {"mesh": mesh, "fluid": fluid, "boundary": boundary}
    return arguments | {"body_force": force, "geometry": geometry}, length
