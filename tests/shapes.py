"""Seeded random shapes: a crooked channel with branches and holes, and a fluid driven through."""

import numpy as np

import viscoplastic as vp


def random_shape(seed):
    """A problem, and the kind and name of the result that its user would want."""
    rng = np.random.default_rng(seed)
    length, count = rng.uniform(3, 8), rng.integers(0, 3)
    floor = [(x, rng.uniform(-0.3, 0.15)) for x in np.linspace(0, length, rng.integers(2, 6))]
    corners = [*floor, (length, 1)]
    names, outlets = ["wall"] * (len(floor) - 1) + ["out"], ["out"]
    for i in reversed(range(count)):
        x, width = length * (i + rng.uniform(0.3, 0.5)) / count, rng.uniform(0.3, 0.7)
        top, lean = 1 + rng.uniform(0.7, 2), rng.uniform(-0.3, 0.3)
        corners += [(x + width, 1), (x + width + lean, top), (x + lean, top), (x, 1)]
        outlets.append(f"branch {i}")
        names += ["wall", "wall", outlets[-1], "wall"]
    holes = {}
    for i in range(many := rng.integers(0, 3)):
        x, y = length * (i + rng.uniform(0.35, 0.65)) / many, rng.uniform(0.5, 0.65)
        radius, sides = rng.uniform(0.08, 0.22), rng.integers(2, 6)
        angles = rng.uniform(0, 6) + 2 * np.pi * np.arange(sides) / sides
        outline = np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles)])
        holes[f"hole {i}"] = vp.Circle((x, y), radius) if sides == 2 else outline
    mesh = vp.polygon([*corners, (0, 1)], [*names, "wall", "in"], holes=holes)

    bingham = 10 ** rng.uniform(-0.5, 1.5)
    laws = [
        vp.Bingham(bingham, 1),
        vp.HerschelBulkley(bingham, 1, rng.uniform(0.35, 0.9)),
        vp.Casson(bingham, 0.3),
    ]
    fluid, ends = laws[rng.integers(3)], dict.fromkeys(outlets, vp.Pressure(0))
    if rng.random() < 0.7:
        ends["in"], wanted = vp.Inflow(1), [("mean_pressure", "in")]
    else:
        drop = 2 * length * float(fluid.shear_stress(6.0)) * rng.uniform(1.3, 2.5)
        ends["in"], wanted = vp.Pressure(drop), [("flow_rate", "in")]
    wanted += [("force", name) for name in holes] + [("flow_rate", name) for name in outlets[1:]]
    return vp.Problem(mesh, fluid, ends), wanted[rng.integers(len(wanted))]
