"""Coarse problems with known answers, for the tests and benchmarks of `accuracy=`.

A flow is a function that returns (problem, reading, truth), where `reading(solution)` should be
the truth. A critical load is one that returns the same, with `reading(limit)`.
"""

from functools import partial
from itertools import product

import numpy as np
from flows import LAWS, channel, curve_moment, film, shear_rate
from scipy.integrate import quad
from scipy.optimize import brentq

import viscoplastic as vp

FREE = vp.Traction((0, 0))
UNIT = vp.Bingham(1, 1)


def outflow(solution):
    return solution.flow_rate("right")


def factor(limit):
    return limit.factor


def plug_channel(law, plug, friction=None):
    problem, exact = channel(LAWS[law], 2.0 / plug, 2, friction)
    return problem, outflow, exact


def inclined_film(law, plug):
    problem, exact = film(LAWS[law], 2, weight=2.0 / plug / np.sin(0.6))
    return problem, outflow, exact


def turning_rate(fluid, stress, inner, outer):
    """The angular velocity of a cylinder whose wall has this stress, in a cup at rest."""
    least = max(float(fluid.shear_stress(0.0)), stress * (inner / outer) ** 2)
    return quad(lambda tau: shear_rate(fluid, tau) / (2 * tau), least, stress, epsabs=0)[0]


def couette(law, stress):
    omega = turning_rate(LAWS[law], stress, 1, 2)
    mesh = vp.disk(2, holes={"bob": vp.Circle((0, 0), 1)}, size=1)
    turning = vp.Velocity(lambda x, y: (-omega * y, omega * x))
    problem = vp.Problem(mesh, LAWS[law], {"bob": turning})
    return problem, lambda s: s.torque("bob"), -2 * np.pi * stress


# name -> (the flow, its rigid share)
PLANE = {
    f"{kind} {law} {plug}": (partial(make, law, plug), plug)
    for kind, make, plugs in [
        ("channel", plug_channel, (0.02, 0.2, 0.55, 0.8, 0.97)),
        ("film", inclined_film, (0.3, 0.85)),
        ("slip", partial(plug_channel, friction=30.0), (0.4, 0.9)),
    ]
    for law, plug in product(LAWS, plugs)
} | {
    f"couette {law} {stress}": (partial(couette, law, stress), max(4 - stress / 2, 0) / 3)
    for law, stress in product(LAWS, (3.0, 9.0))
}


def pipe(law, kind, by_flow_rate):
    """A pipe of radius 1 under a gradient of 7, as a `Duct` or about the axis "x" or "y"."""
    fluid, rate = LAWS[law], np.pi * curve_moment(LAWS[law], 3.5, 2)
    if kind == "duct":
        duct = vp.Duct(flow_rate=rate) if by_flow_rate else vp.Duct(pressure_gradient=7)
        problem = vp.Problem(vp.disk(1, size=0.5), fluid, geometry=duct)
        readings = (lambda s: s.flow_rate()), (lambda s: s.pressure_gradient)
    else:
        inlet, outlet = ("left", "right") if kind == "x" else ("bottom", "top")
        ends = {inlet: vp.Inflow(rate) if by_flow_rate else vp.Pressure(7), outlet: vp.Pressure(0)}
        problem = vp.Problem(vp.rectangle(2, 2), fluid, ends, geometry=vp.Axisymmetric(kind))
        readings = (lambda s: s.flow_rate(outlet)), (lambda s: s.mean_pressure(inlet))
    return problem, readings[by_flow_rate], 7 if by_flow_rate else rate


def around_a_sphere(length, radius):
    corners = [(-length, 0), (-1, 0), (1, 0), (length, 0), (length, radius), (-length, radius)]
    names = ["axis", "sphere", "axis", "far", "far", "far"]
    return vp.polygon(corners, names, arcs={1: (0, 1)}, size=radius / 2)


def sphere_in_a_tube():
    moving, axis = {"far": vp.Velocity((1, 0))}, vp.Axisymmetric()
    problem = vp.Problem(around_a_sphere(10, 2), vp.Newtonian(1), moving, geometry=axis)
    return problem, lambda s: s.force("sphere")[0] / (6 * np.pi), 5.94738


def spinning_sphere():
    corners, names = [(-2, 0), (-1, 0), (1, 0), (2, 0)], ["axis", "sphere", "axis", "cup"]
    mesh = vp.polygon(corners, names, arcs={1: (0, 1), 3: (0, 2)}, size=1)
    spin = {"sphere": vp.Velocity(lambda x, y: (0, 0, y))}
    problem = vp.Problem(mesh, vp.Newtonian(1), spin, geometry=vp.Axisymmetric())
    return problem, lambda s: s.torque("sphere"), -8 * np.pi / (1 - 1 / 8)


def swirling_couette():
    omega, mesh = turning_rate(LAWS["bingham"], 5, 1, 2), vp.rectangle(2, 2, origin=(0, 1))
    boundary = {"bottom": vp.Velocity((0, 0, omega)), "left": vp.Slip(), "right": vp.Slip()}
    problem = vp.Problem(mesh, LAWS["bingham"], boundary, geometry=vp.Axisymmetric())
    return problem, lambda s: s.torque("bottom"), -2 * np.pi * 5


def eccentric_annulus():
    mesh = vp.disk(1, holes={"core": vp.Circle((0.25, 0), 0.5)}, size=0.4)
    problem = vp.Problem(mesh, vp.Newtonian(1), geometry=vp.Duct(pressure_gradient=1))
    return problem, lambda s: s.flow_rate(), 0.06666877


def helical_flow(gradient=12.0, torque=0.55):
    """Radii 0.5 and 1. The stresses are τ_rz = G (λ² / r - r) / 2 and τ_rθ = torque / r²."""
    fluid = LAWS["herschel-bulkley"]

    def integral(weight, level):
        def integrand(r):
            along, around = gradient * (level / r - r) / 2, torque / r**2
            size = np.hypot(along, around)
            return weight(r, along, around) * shear_rate(fluid, size) / size

        return quad(integrand, 0.5, 1, epsabs=1e-12, limit=200)[0]

    level = brentq(partial(integral, lambda r, along, around: along), 0.25, 1)
    omega = integral(lambda r, along, around: around / r, level)
    rate = integral(lambda r, along, around: -np.pi * r**2 * along, level)
    mesh = vp.disk(1, holes={"core": vp.Circle((0, 0), 0.5)}, size=0.4)
    turning = {"core": vp.Velocity(lambda x, y: (-omega * y, omega * x))}
    problem = vp.Problem(mesh, fluid, turning, geometry=vp.Duct(pressure_gradient=gradient))
    return problem, lambda s: s.flow_rate(), rate


def square_duct():
    mesh = vp.rectangle(2, 2, size=(2, 2), origin=(-1, -1))
    problem = vp.Problem(mesh, vp.Bingham(0.5, 1), geometry=vp.Duct(pressure_gradient=2))
    return problem, lambda s: s.flow_rate(), 0.444041


def cylinder_array(solid):
    square, names = [(0, 0), (1, 0), (1, 1), (0, 1)], ["bottom", "right", "top", "left"]
    hole = {"cylinder": vp.Circle((0.5, 0.5), (solid / np.pi) ** 0.5)}
    sides = {"right": vp.Periodic("left", 1), "top": vp.Periodic("bottom")}
    problem = vp.Problem(vp.polygon(square, names, holes=hole, size=0.25), vp.Newtonian(1), sides)
    return problem, lambda s: 1 / outflow(s), {0.1: 24.83, 0.3: 102.90}[solid]


ROUND = {
    f"pipe {law} {kind} {'flow rate' if given else 'pressure'}": partial(pipe, law, kind, given)
    for law, kind, given in product(LAWS, ("x", "y", "duct"), (False, True))
} | {
    make.__name__.replace("_", " "): make
    for make in (
        sphere_in_a_tube,
        spinning_sphere,
        swirling_couette,
        eccentric_annulus,
        helical_flow,
        square_duct,
    )
}


def punch():
    """Half of Prandtl's strip, which is rough and moves down."""
    corners = [(0, 0), (0, -3), (5, -3), (5, 0), (1, 0)]
    mesh = vp.polygon(corners, ["middle", "far", "far", "surface", "punch"], size=1)
    boundary = {"middle": vp.Slip(), "surface": FREE, "punch": vp.Velocity((0, -1))}
    return vp.Problem(mesh, UNIT, boundary), lambda c: c.solution.force("punch")[1], 2 + np.pi


def bank():
    """The truth is the middle of the rigorous bounds 3.7752 and 3.7776."""
    mesh = vp.rectangle(4, 2, size=(2, 1))
    return vp.Problem(mesh, UNIT, {"top": FREE, "right": FREE}, (0, -1)), factor, 3.7764


def cylinder():
    square = [(-3, -3), (3, -3), (3, 3), (-3, 3)]
    mesh = vp.polygon(square, holes={"cylinder": vp.Circle((0, 0), 0.5)}, size=1)
    problem = vp.Problem(mesh, UNIT, {"cylinder": vp.Velocity((-1, 0))})
    return problem, lambda c: c.solution.force("cylinder")[0], 2 * np.pi + 4 * 2**0.5


def rectangular_duct(a, b):
    problem = vp.Problem(vp.rectangle(2, 2, size=(a, b)), UNIT, geometry=vp.Duct(1))
    return problem, factor, (4 - np.pi) / (a + b - np.sqrt((a - b) ** 2 + np.pi * a * b))


def stone():
    """Beris and others (1985) give 0.143. The value here is ours, on meshes adapted to 3e-5."""
    moving, axis = {"sphere": vp.Velocity((-1, 0))}, vp.Axisymmetric()
    problem = vp.Problem(around_a_sphere(4, 4), UNIT, moving, geometry=axis)
    return problem, lambda c: 2 * np.pi / c.solution.force("sphere")[0], 0.14171


CRITICAL = {
    "punch": punch,
    "bank": bank,
    "cylinder": cylinder,
    "channel": lambda: (channel(UNIT, 0.4, 2)[0], factor, 2.5),
    "square duct": partial(rectangular_duct, 2, 2),
    "flat duct": partial(rectangular_duct, 5, 1),
    "round duct": lambda: (pipe("bingham", "duct", False)[0], factor, 4 / 7),
    "pipe": lambda: (pipe("bingham", "y", False)[0], factor, 4 / 7),
    "stone": stone,
}
