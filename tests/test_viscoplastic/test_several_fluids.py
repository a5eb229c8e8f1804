"""A fluid, a density and a body force for each region, and fluids that vary with position."""

import math
from dataclasses import replace

import meshio
import numpy as np
import pytest
from layers import EXACT, layered, random_problem

import viscoplastic as vp

LAYERS = vp.rectangle(3, 8).with_region("bed", lambda x, y: y < 0.5)
ENDS = {"left": vp.Pressure(1), "right": vp.Pressure(0)}
WATERS = {"bed": vp.Newtonian(1), "rest": vp.Newtonian(3)}


def two_layers(lower, upper):
    """The flow rates in the halves of a unit channel with these viscosities, under a unit load."""
    zero = (3 * lower + upper) / (4 * (lower + upper))  # the height at which the stress vanishes
    return (zero / 8 - 1 / 48) / lower, ((1 - zero) / 8 - 1 / 48) / upper


@pytest.mark.parametrize(
    "name",
    [
        "graded channel",
        "viscosity 1e4, channel",
        pytest.param("yield stress 1e4, pipe", marks=pytest.mark.slow),
        pytest.param("concrete", marks=pytest.mark.slow),
    ],
)
def test_exact_flows(name):
    problem, outlet, exact = layered(*EXACT[name])
    solution = vp.solve(problem, accuracy=1e-4)
    assert solution.flow_rate(outlet) == pytest.approx(exact, rel=1e-4)
    if name == "concrete":
        assert 3600 * exact == pytest.approx(30, rel=1e-6)


@pytest.mark.parametrize("viscosity", [3, 1e4])
def test_each_regions_flow_rate(viscosity):
    fluids, exact = WATERS | {"rest": vp.Newtonian(viscosity)}, two_layers(1, viscosity)
    plane = vp.solve(vp.Problem(LAYERS, fluids, ENDS), degree=1)
    assert [plane.flow_rate("right", region=n) for n in fluids] == pytest.approx(exact, rel=1e-7)
    mirrors = {"left": vp.Slip(), "right": vp.Slip()}
    duct = vp.solve(vp.Problem(LAYERS, fluids, mirrors, geometry=vp.Duct(1)), degree=1)
    assert [duct.flow_rate(region=n) for n in fluids] == pytest.approx(exact, rel=1e-7)


def test_layers_in_3d():
    mesh = vp.box(1, 1, 2).with_region("bed", lambda x, y, z: z < 0.5)
    sides = ENDS | {"front": vp.Slip(), "back": vp.Slip()}
    solution = vp.solve(vp.Problem(mesh, WATERS, sides), degree=1)
    assert solution.flow_rate("right", region="bed") == pytest.approx(two_layers(1, 3)[0])


@pytest.mark.parametrize(
    "fluids", [WATERS, {"bed": vp.Bingham(1e-3, 1), "rest": vp.Newtonian(1e-4)}]
)
@pytest.mark.parametrize("degree", [0, 1])
def test_two_layers_stay_at_rest(fluids, degree):
    bed = [(-1, -1), (2, -1), (2, 0.3), (-1, 0.3)]
    mesh = vp.polygon([(0, 0), (1, 0), (1.2, 1), (0, 1)], regions={"bed": bed}, size=0.25)
    weights = {"bed": (0, -2e4), "rest": (0, -1e4)}
    solution = vp.solve(vp.Problem(mesh, fluids, body_force=weights), degree=degree)
    assert not solution.velocity.nodal.any() and not solution.moves
    if degree:
        top, bottom = solution.pressure([(0.5, 0.9), (0.5, 0.1)])
        assert bottom - top == pytest.approx(0.6 * 1e4 + 0.2 * 2e4, rel=1e-10)


def test_a_heavy_blob_is_held_whatever_its_inertia():
    mesh = vp.rectangle(4, 4).with_region("blob", lambda x, y: (x < 0.5) & (y > 0.5))
    fluids = {"blob": vp.Newtonian(1), "rest": vp.Bingham(1, 1)}
    weights, densities = {"blob": (0, -2), "rest": (0, -1)}, {"blob": 2, "rest": 1}
    problem = vp.Problem(mesh, fluids, body_force=weights, density=densities)
    solution = vp.solve(problem, degree=1, gamma=math.inf)
    assert not solution.moves and solution.iterations < 30


def test_a_weak_layer_sets_the_critical_load():
    """The core slides as a plug, against the layer's yield stress on the core's own surface."""
    mesh = vp.disk(1, regions={"core": vp.Circle((0, 0), 0.9)}, size=0.4)
    fluids = {"core": vp.Bingham(50, 1), "rest": vp.Bingham(2, 1)}
    limit = vp.critical_load(vp.Problem(mesh, fluids, geometry=vp.Duct(1)), accuracy=1e-2)
    assert limit.factor == pytest.approx(2 * 2 / 1, rel=1e-2)
    oiled = vp.Problem(mesh, fluids | {"rest": vp.Newtonian(1)}, geometry=vp.Duct(1))
    assert vp.critical_load(oiled).factor == 0


def test_a_rigid_core_rides_on_its_layer():
    fluids = {"bed": vp.Newtonian(1), "rest": vp.Bingham(100, 1)}
    solution = vp.solve(vp.Problem(LAYERS, fluids, ENDS | {"top": vp.Slip()}), degree=1)
    assert solution.velocity([0.5, 0.8])[0] == pytest.approx(3 / 8, rel=1e-3)
    assert solution.yielded_fraction == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_each_region_has_its_own_inertia():
    """Between slip walls, each layer speeds up by its force over its density."""
    sides = {"right": vp.Periodic("left"), "top": vp.Slip(), "bottom": vp.Slip(1e-9)}
    forces = {"bed": lambda x, y, t: (4 * t + 0 * x, 0 * x), "rest": (3, 0)}
    fluids = {"bed": vp.Newtonian(1e-9), "rest": vp.Newtonian(2e-9)}
    problem = vp.Problem(LAYERS, fluids, sides, forces, density={"bed": 2, "rest": 6})
    last = vp.simulate(problem, 1, accuracy=1e-2).last
    assert last.velocity([(0.5, 0.2), (0.5, 0.8)])[:, 0] == pytest.approx([1, 0.5], rel=1e-2)


@pytest.mark.slow
def test_a_layered_flow_starts_up_to_its_steady_one():
    fluids = {"bed": vp.Newtonian(1), "rest": vp.Bingham(100, lambda x, y: 1 + y)}
    problem = vp.Problem(LAYERS, fluids, ENDS | {"top": vp.Slip()}, density={"bed": 1, "rest": 3})
    for solution in (
        vp.simulate(problem, math.inf, accuracy=1e-2).last,
        vp.solve(problem, degree=1),
    ):
        assert solution.velocity([0.5, 0.8])[0] == pytest.approx(3 / 8, rel=1e-2)


@pytest.mark.slow
def test_a_strong_plug_stops_on_a_weak_layer():
    """Its mass m slows down by m U' = -τy - η U / h, from the steady U under the force F."""
    mesh = vp.rectangle(2, 8, grading=(1, lambda s: np.interp(s, [0, 0.5, 1], [0, 0.99, 1])))
    mesh = mesh.with_region("core", lambda x, y: y < 0.99)
    fluids = {"core": vp.Bingham(1e4, 1), "rest": vp.Bingham(0.5, 1e-3)}
    sides = {"right": vp.Periodic("left"), "bottom": vp.Slip()}
    steady = vp.solve(vp.Problem(mesh, fluids, sides, {"core": (1, 0), "rest": None}), degree=1)
    coasting = vp.Problem(mesh, fluids, sides, density={"core": 2, "rest": 1e-6})
    run = vp.simulate(coasting, math.inf, initial=steady)
    assert run.stopped_at == pytest.approx(2 * 0.99 * 0.01 / 1e-3 * math.log(0.99 / 0.5), rel=1e-3)


def test_two_fluids_swirl_between_cylinders():
    mesh = vp.rectangle(4, 2, origin=(1, 0)).with_region("inner", lambda x, y: x < 1.5)
    fluids = {"inner": vp.Newtonian(1), "rest": vp.Newtonian(0.1)}
    walls = {"left": vp.Velocity((0, 0, 1)), "top": vp.Slip(), "bottom": vp.Slip()}
    problem = vp.Problem(mesh, fluids, walls, geometry=vp.Axisymmetric("y"))
    torque = 4 * math.pi / ((1 - 1 / 1.5**2) / 1 + (1 / 1.5**2 - 1 / 2**2) / 0.1)
    assert vp.solve(problem, degree=1).torque("left") == pytest.approx(-torque, rel=1e-3)


@pytest.mark.slow
def test_a_graded_pipe_first_slips_inside():
    """With τy = 1 + 4r², the load Gr/2 first reaches it at r = 1/2."""
    fluid = vp.Bingham(lambda x, y: 1 + 4 * (x * x + y * y), 1)
    limit = vp.critical_load(vp.Problem(vp.disk(1), fluid, geometry=vp.Duct(1)))
    assert limit.factor == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_random_problems_converge(seed):
    assert vp.solve(random_problem(seed, size=0.3)).iterations <= 60


def test_regions_are_saved_exported_and_drawn(tmp_path):
    mesh = vp.disk(1, regions={"core": vp.Circle((0, 0), 0.6)}, size=0.4)
    fluids = {"core": vp.Bingham(lambda x, y: 3 + x, 1), "rest": vp.Bingham(0.1, 1)}
    solution = vp.solve(vp.Problem(mesh, fluids, geometry=vp.Duct(2)))
    solution.save(tmp_path / "a.npz")
    loaded = vp.load(tmp_path / "a.npz")
    assert loaded.flow_rate(region="core") == solution.flow_rate(region="core")
    assert np.array_equal(loaded.zones.levels, solution.zones.levels)
    assert "core: Bingham(yield_stress=varying" in str(loaded)
    finer = loaded.mesh.refined(curved=True)
    assert np.hypot(*finer.points[finer.facets[finer.border_facets]].T) == pytest.approx(0.6)
    loaded.write(tmp_path / "a.vtu")
    marks = meshio.read(tmp_path / "a.vtu").cell_data["region core"][0]
    assert np.array_equal(np.flatnonzero(marks), mesh.regions["core"])
    lines = [
        np.vstack(c.get_segments()) for c in loaded.plot().collections if hasattr(c, "get_segments")
    ]
    assert any(np.allclose(np.hypot(*line.T), 0.6, atol=0.01) for line in lines)
    assert "region core" in [text.get_text() for text in mesh.plot().get_legend().get_texts()]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"fluid": {"bed": vp.Newtonian(1)}}, "fluid has no entry for the region 'rest'"),
        ({"fluid": WATERS | {"bde": vp.Newtonian(1)}}, "'bde'.*'bed'"),
        ({"fluid": WATERS | {"bed": None}}, "region 'bed'.*Fluid"),
        ({"density": {"bed": -1, "rest": 1}}, "density in the region 'bed'"),
        ({"density": {"bed": 1}}, "density has no entry for the region 'rest'"),
        ({"body_force": {"bed": (1, 2, 3, 4), "rest": None}}, "body_force in the region 'bed'"),
        ({"fluid": vp.Bingham(lambda x, y: 0.5 - y, 1)}, r"yield_stress at \("),
        ({"fluid": vp.Newtonian(lambda x, y: np.nan * x)}, "viscosity"),
        ({"fluid": vp.Newtonian(lambda x: x)}, "viscosity"),
    ],
)
def test_bad_materials_are_named(given, words):
    with pytest.raises(ValueError, match=words):
        vp.Problem(LAYERS, **{"fluid": WATERS} | given)


def test_a_graded_fluid_has_no_single_curve_and_no_time():
    with pytest.raises(ValueError, match=r"yield_stress.*varies"):
        vp.Bingham(lambda x, y: y, 1).shear_stress([1])
    with pytest.raises(ValueError, match="not on the time"):
        vp.Bingham(lambda x, y, t: y, 1)
    with pytest.raises(ValueError, match=r"region.*'bed'"):
        vp.solve(vp.Problem(LAYERS, WATERS, ENDS)).flow_rate("right", region="bde")


@pytest.mark.parametrize(("last", "blamed"), [(0.3, "unsteady"), (2e-8, "rounding")])
def test_rounding_is_blamed_only_if_the_iteration_ends_near_it(monkeypatch, last, blamed):
    def fails(system, equations, start, *_):
        return replace(start, residuals=[1.0, 1e-8, last], failure="it was made to fail")

    monkeypatch.setattr("ssn.solver.interior_point", fails)
    monkeypatch.setattr("viscoplastic.solver.settled_flow", lambda *_: None)
    mesh = vp.rectangle(4, 4).with_region("low", lambda x, y: y < 0.5)
    lid, densities = {"top": vp.Velocity((1, 0))}, {"low": 1000, "rest": 1}
    with pytest.raises(vp.ConvergenceError, match=blamed):
        vp.solve(vp.Problem(mesh, vp.Bingham(1, 1), lid, density=densities), gamma=math.inf)
