"""Everyday problems, as an engineer would state them.

Each gives the problem and the number that its user wants, or "limit" for a critical load.
"""

import math
from typing import NamedTuple

from flows import curve_moment

import viscoplastic as vp

FREE = vp.Traction((0, 0))
ROUND = vp.Axisymmetric("x")
MUD = vp.HerschelBulkley(8, 0.5, 0.6)
PASTE = vp.HerschelBulkley(600, 150, 0.35)
GREASE = vp.HerschelBulkley(650, 20.6, 0.605)
CONCRETE = vp.Bingham(400, 40)
GEL, DEBRIS, SLURRY = vp.HerschelBulkley(50, 10, 0.4), vp.Bingham(500, 100), vp.Bingham(2, 1)
BLOOD = vp.Casson(0.005, 0.0035)


class Wanted(NamedTuple):
    kind: str
    name: str
    component: int | None = None

    def __call__(self, solution):
        result = getattr(solution, self.kind)
        if callable(result):
            result = result() if self.name == "duct" else result(self.name)
        return result if self.component is None else result[self.component]


def pumped(mesh, fluid, q, geometry=None, outlets=("out",)):
    ends = {"in": vp.Inflow(q)} | {name: vp.Pressure(0) for name in outlets}
    return vp.Problem(mesh, fluid, ends, geometry=geometry), Wanted("mean_pressure", "in")


def expansion(ratio=4, fluid=MUD, q=2e-4, r=0.01):
    corners = [(0, 0), (20 * r, 0), (20 * r, ratio * r), (5 * r, ratio * r), (5 * r, r), (0, r)]
    return pumped(
        vp.polygon(corners, ["axis", "out", "wall", "wall", "wall", "in"]), fluid, q, ROUND
    )


def nozzle(tip=2e-4, fluid=PASTE, q=2e-9):
    corners = [(0, 0), (0.04, 0), (0.04, tip), (0.028, tip), (0.02, 5e-3), (0, 5e-3)]
    return pumped(
        vp.polygon(corners, ["axis", "out", "needle", "cone", "barrel", "in"]), fluid, q, ROUND
    )


def tee(fluid=MUD, q=2e-3, w=0.02):
    corners = [(0, 0), (9, 0), (9, 1), (5, 1), (5, 5), (4, 5), (4, 1), (0, 1)]
    mesh = vp.polygon(
        corners, ["wall", "run", "wall", "wall", "branch", "wall", "wall", "in"]
    ).scaled(w)
    return pumped(mesh, fluid, q, outlets=("run", "branch"))[0], Wanted("flow_rate", "branch")


def manifold(fluid=GREASE, q=1e-4, count=4):
    corners, names = [(0, 0), (3 * count + 1, 0), (3 * count + 1, 1)], ["wall"] * 3
    for i in reversed(range(count)):
        x = 3 * i + 2
        corners += [(x + 0.5, 1), (x + 0.5, 4), (x, 4), (x, 1)]
        names += ["wall", f"out{i}", "wall", "wall"]
    mesh = vp.polygon([*corners, (0, 1)], [*names, "in"]).scaled(0.005)
    return pumped(mesh, fluid, q, outlets=[f"out{i}" for i in range(count)])[0], Wanted(
        "flow_rate", "out1"
    )


def bend(fluid=CONCRETE, q=0.02, inner=1.0):
    a, b, c = inner, inner + 1, math.sqrt(0.5)
    corners = [(-3, -b), (0, -b), (b, 0), (b, 3), (a, 3), (a, 0), (0, -a), (-3, -a)]
    names = ["outer", "outer", "outer", "out", "inner", "inner", "inner", "in"]
    return pumped(
        vp.polygon(corners, names, arcs={1: (b * c, -b * c), 5: (a * c, -a * c)}).scaled(0.125),
        fluid,
        q,
    )


def fracture(fluid=MUD, q=1e-5, waves=3):
    x = [i / 2 for i in range(41)]
    top = [(v, 1 + 0.4 * math.sin(2 * math.pi * waves * v / 20)) for v in reversed(x)]
    return pumped(
        vp.polygon([(0, 0), (20, 0), *top], ["wall", "out", *["wall"] * 40, "in"]).scaled(1e-3),
        fluid,
        q,
    )


def washout(fluid=MUD, q=5e-3, depth=0.08):
    a, b = 0.0635, 0.108
    corners = [
        (0, a),
        (1, a),
        (1, b),
        (0.65, b),
        (0.6, b + depth),
        (0.4, b + depth),
        (0.35, b),
        (0, b),
    ]
    return pumped(vp.polygon(corners, ["string", "out", *["rock"] * 5, "in"]), fluid, q, ROUND)


def stenosis(fluid=BLOOD, q=1e-7, throat=0.5):
    corners = [(0, 0), (16, 0), (16, 1), (8, 1), (4, 1), (0, 1)]
    mesh = vp.polygon(
        corners, ["axis", "out", "wall", "plaque", "wall", "in"], arcs={3: (6, throat)}
    )
    return pumped(mesh.scaled(1e-3), fluid, q, ROUND)


def barely(excess=1.01, fluid=MUD):
    duct = vp.Duct(pressure_gradient=excess * 2 * fluid.yield_stress / 0.05)
    return vp.Problem(vp.disk(0.05), fluid, geometry=duct), Wanted("flow_rate", "duct")


def annulus(offset=0.9, spin=10.0, fluid=MUD, q=0.01):
    a, b = 0.0635, 0.108
    e = offset * (b - a)
    mesh = vp.disk(b, holes={"string": vp.Circle((e, 0), a)})
    turning = {"string": vp.Velocity(lambda x, y: (-spin * y, spin * (x - e)))} if spin else {}
    return vp.Problem(mesh, fluid, turning, geometry=vp.Duct(flow_rate=q)), Wanted(
        "pressure_gradient", "duct"
    )


def low_side(offset=0.99):
    return annulus(offset, 0, vp.HerschelBulkley(6, 0.4, 0.62), 0.02)


def well(length=3000):
    mesh = vp.rectangle(10, 4, size=(length, 0.0399034), origin=(0, 0.022225))
    walls = {"left": vp.Inflow(3.78541e-3), "right": vp.Pressure(0)}
    return vp.Problem(mesh, vp.Bingham(4, 0.02), walls, geometry=ROUND), Wanted(
        "mean_pressure", "left"
    )


def bearing(offset=0.6, gap=5e-4, fluid=GREASE, spin=5.0):
    e = offset * gap
    mesh = vp.disk(0.025 + gap, holes={"shaft": vp.Circle((e, 0), 0.025)})
    return vp.Problem(
        mesh, fluid, {"shaft": vp.Velocity(lambda x, y: (-spin * y, spin * (x - e)))}
    ), Wanted("force", "shaft", 1)


def vane(blades=4, fluid=GEL, spin=1.0):
    t, outline = 5e-4, []
    for i in range(blades):
        c, s = math.cos(2 * math.pi * i / blades), math.sin(2 * math.pi * i / blades)
        for x, y in ((0.011, -t), (0.011, t), (t / math.tan(math.pi / blades), t)):
            outline.append((c * x - s * y, s * x + c * y))
    mesh = vp.disk(0.02, holes={"vane": outline})
    return vp.Problem(
        mesh, fluid, {"vane": vp.Velocity(lambda x, y: (-spin * y, spin * x))}
    ), Wanted("torque", "vane")


def pier(fluid=DEBRIS, speed=0.5):
    mesh = vp.polygon(
        [(-6, -4), (8, -4), (8, 4), (-6, 4)],
        ["side", "out", "side", "in"],
        holes={"pier": [(-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5)]},
    )
    walls = {"in": vp.Velocity((speed, 0)), "side": vp.Slip(), "out": vp.Pressure(0)}
    return vp.Problem(mesh, fluid, walls), Wanted("force", "pier", 0)


def sphere(fluid=MUD, speed=0.01, tube=6):
    corners = [(-12, 0), (-1, 0), (1, 0), (12, 0), (12, tube), (-12, tube)]
    mesh = vp.polygon(
        corners, ["axis", "ball", "axis", "tube", "tube", "tube"], arcs={1: (0, 1)}
    ).scaled(0.005)
    return vp.Problem(mesh, fluid, {"ball": vp.Velocity((speed, 0))}, geometry=ROUND), Wanted(
        "force", "ball", 0
    )


def squeeze(fluid=PASTE, gap=0.002, speed=1e-4):
    walls = {"right": vp.Velocity((-speed, 0)), "top": FREE}
    return vp.Problem(vp.rectangle(2, 8, size=(gap, 0.02)), fluid, walls, geometry=ROUND), Wanted(
        "force", "right", 0
    )


def pillars(fluid=BLOOD, radius=0.3, drop=0.3):
    mesh = vp.polygon(
        [(0, 0), (1, 0), (1, 1), (0, 1)],
        ["s", "e", "n", "w"],
        holes={"pillar": vp.Circle((0.5, 0.5), radius)},
    )
    walls = {"e": vp.Periodic("w", pressure_drop=drop), "n": vp.Periodic("s")}
    return vp.Problem(mesh.scaled(1e-4), fluid, walls), Wanted("flow_rate", "e")


def footing(slope=30):
    run = 3 / math.tan(math.radians(slope))
    corners = [
        (-6, -4),
        (run + 4, -4),
        (run + 4, -3),
        (run + 1, -3),
        (1, 0),
        (0, 0),
        (-2, 0),
        (-6, 0),
    ]
    mesh = vp.polygon(corners, ["rock", "rock", "free", "free", "free", "load", "free", "rock"])
    return vp.Problem(mesh, vp.Bingham(1, 1), {"free": FREE, "load": vp.Traction((0, -1))}), "limit"


def bed(radius=0.3):
    centres = [(0.5, 0.5), (1.3, 1.0), (0.6, 1.55), (2.1, 0.45), (2.2, 1.5)]
    holes = {f"grain{i}": vp.Circle(c, radius) for i, c in enumerate(centres)}
    mesh = vp.polygon(
        [(-0.3, 0), (3, 0), (3, 2), (-0.3, 2)], ["wall", "out", "wall", "in"], holes=holes
    )
    return vp.Problem(
        mesh, vp.Bingham(1, 1), {"in": vp.Pressure(1), "out": vp.Pressure(0)}
    ), "limit"


def restart(ratio=3):
    mesh = expansion(ratio)[0].mesh
    return vp.Problem(
        mesh, MUD, {"in": vp.Pressure(1), "out": vp.Pressure(0)}, geometry=ROUND
    ), "limit"


def heap(height=0.3):
    mesh = vp.polygon(
        [(0, 0), (height, 0), (height, 0.05), (0, 0.1)], ["axis", "free", "free", "floor"]
    )
    return vp.Problem(mesh, CONCRETE, {"free": FREE}, (-23500, 0), geometry=ROUND), "limit"


def box_inlet(fluid=SLURRY, length=2):
    walls = {"left": vp.Inflow(1.0), "right": vp.Pressure(0)}
    return vp.Problem(vp.box(4, 2, 2, size=(length, 1, 1)), fluid, walls), Wanted(
        "mean_pressure", "left"
    )


CASES = {
    f.__name__: f
    for f in (
        expansion,
        nozzle,
        tee,
        manifold,
        bend,
        fracture,
        washout,
        stenosis,
        barely,
        annulus,
        low_side,
        well,
        bearing,
        vane,
        pier,
        sphere,
        squeeze,
        pillars,
        footing,
        bed,
        restart,
        heap,
        box_inlet,
    )
}


# These come from this solver on 12,000 cells or more, but for `barely` and `well` by quadrature.
RIGHT = {
    "expansion": 399.985,
    "nozzle": 263_541,
    "tee": 8.5363e-4,
    "manifold": 9.081e-6,
    "bend": 14_579.3,
    "fracture": 867.73,
    "washout": 560.66,
    "stenosis": 45.4437,
    "barely": math.pi * 0.05**3 * curve_moment(MUD, 1.01 * 8, 2),
    "annulus": 422.508,
    "low_side": 420.7,
    "well": 933_108,
    "bearing": 6600.2,
    "vane": -0.055915,
    "pier": 9397,
    "sphere": -0.0108495,
    "squeeze": 8.12278,
    "pillars": 4.33252e-9,
    "footing": 4.5199,
    "bed": 19.119,
    "restart": 197.22,
    "heap": 0.212003,
    "box_inlet": 76.74,
}
