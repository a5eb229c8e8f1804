"""Thresholds of slip, bodies, resistances and regions, in case files and in a run's histories."""

import csv
import json

import numpy as np
import pytest

import viscoplastic as vp
from viscoplastic.cases.casefile import case_of, read_case
from viscoplastic.cases.study import Study
from viscoplastic.cases.tomlfile import parse_toml
from viscoplastic.cli import main
from viscoplastic.timed import at_time
from viscoplastic.transient.curves import leading_curves

WATER = '{ law = "newtonian", viscosity = 1 }'
SQUARE = f"mesh = {{ rectangle = [1, 2] }}\nfluid = {WATER}\n"
HALVES = 'mesh = { rectangle = [1, 2], regions = { bed = "y < 0.5" } }\n'
ROD = f"""mesh = {{ disk = 2, size = 1, holes.rod = {{ centre = [0, 0], radius = 1 }} }}
fluid = {WATER}
"""
# Half a channel under a gradient of 1, with a thin fluid on a wall that slips. The wall's stress is
# 1, so it slides at 1/4. The layers add 3/4 and 1/8 to the speed, and carry 1/3 and 13/24.
LAYERS = """[mesh]
rectangle = [1, 2]
regions = { layer = "y > 0.5" }

[fluid.layer]
law = "newtonian"
viscosity = 0.5

[fluid.rest]
law = "newtonian"
viscosity = 1

[boundary]
left = { pressure = 1.875 }
right = { pressure = 0, resistance = 1 }
bottom = "slip"
top = { slip = { friction = 2, threshold = 0.5 } }

[solver]
degree = 1
"""


def sampled(condition):
    """Its arguments, with each formula taken at one point."""
    return {k: v(0.5, 2.0) if callable(v) else v for k, v in vars(condition).items()}


@pytest.mark.parametrize(
    ("text", "condition"),
    [
        (
            "{ slip = { friction = 9, threshold = 6, exponent = 0.5 } }",
            vp.Slip(9, threshold=6, exponent=0.5),
        ),
        ("{ slip = 9, threshold = 6 }", vp.Slip(9, threshold=6)),
        ('{ slip = true, threshold = "3*y" }', vp.Slip(threshold=6)),
        ('{ friction = 9, threshold = "2 kPa" }', vp.Slip(9, threshold=2000)),
        ('{ friction = "1 Pa s^n/cm^n", exponent = "1/2" }', vp.Slip(10, exponent=0.5)),
        ("{ pressure = 3, resistance = 2 }", vp.Pressure(3, resistance=2)),
        ('{ pressure = { p = 3, resistance = "2 kPa s/m^2" } }', vp.Pressure(3, resistance=2000)),
    ],
)
def test_walls_and_outlets(file, text, condition):
    found = read_case(file(f"{SQUARE}boundary.top = {text}")).problem.boundary["top"]
    assert type(found) is type(condition) and sampled(found) == pytest.approx(vars(condition))


@pytest.mark.parametrize(
    ("text", "body"),
    [
        ('"body"', vp.Body()),
        ('{ body = { force = [0, "-2 kN/m"] } }', vp.Body((0, -2000))),
        ('{ torque = "2 N m/m", pivot = ["50 cm", 0] }', vp.Body(torque=2, pivot=[0.5, 0])),
        ('{ body = true, force = ["t", 0], torque = "3*t" }', vp.Body((2, 0), 6)),
    ],
)
def test_bodies(file, text, body):
    problem = read_case(file(f"{ROD}boundary.rod = {text}\ntime.until = 1")).problem
    assert at_time(problem.boundary["rod"], 2) == body


def test_a_round_body_takes_whole_forces_and_a_round_outlet_whole_flow_rates(file):
    text = f"""geometry = "axisymmetric"
    mesh.polygon = [[0, 0], [3, 0], [3, 3], [0, 3]]
    mesh.names = ["axis", "out", "wall", "wall"]
    mesh.size = 1
    mesh.holes.ring = {{ centre = [1.5, 1.5], radius = 0.5 }}
    fluid = {WATER}
    boundary.ring = {{ force = "2 kN", torque = "5 mNm" }}
    boundary.out = {{ pressure = 0, resistance = "1 mmHg s/mL" }}"""
    boundary = read_case(file(text)).problem.boundary
    assert (boundary["ring"].force, boundary["ring"].torque) == pytest.approx((2000, 0.005))
    assert boundary["out"].resistance == pytest.approx(133.3224e6)


def test_regions_are_drawn_or_tested(file):
    text = f"""fluid = {WATER}
    [mesh]
    disk = 50
    size = 20
    scale = "1 mm"
    regions.core = {{ centre = [0, 0], radius = 20 }}
    regions.bed = [[-60, -60], [60, -60], [60, -30], [-60, -30]]
    regions.cap = "y > 30 mm"
    """
    drawn = {"core": vp.Circle((0, 0), 20), "bed": [(-60, -60), (60, -60), (60, -30), (-60, -30)]}
    expected = vp.disk(50, size=20, regions=drawn).scaled(1e-3)
    expected = expected.with_region("cap", lambda x, y: y > 0.03)
    found = read_case(file(text)).problem.mesh.regions
    assert list(found) == list(expected.regions)
    assert all(np.array_equal(found[name], cells) for name, cells in expected.regions.items())


@pytest.mark.parametrize(
    "text",
    [
        'density = { bed = "2 sg", rest = 1000 }\nbody_force = { bed = [0, -2], rest = [0, -1] }\n'
        f'fluid.bed = {{ law = "bingham", yield_stress = 3, viscosity = 1 }}\nfluid.rest = {WATER}',
        '[fluid.bed]\nlaw = "bingham"\nyield_stress = 3\nviscosity = 1\ndensity = 2000\n'
        'body_force = [0, -2]\n[fluid.rest]\nlaw = "newtonian"\nviscosity = 1\ndensity = 1000\n'
        "body_force = [0, -1]",
    ],
)
def test_each_region_has_its_fluid_density_and_force(file, text):
    problem = read_case(file(HALVES + text)).problem
    assert problem.fluid == {"bed": vp.Bingham(3, 1), "rest": vp.Newtonian(1)}
    assert problem.density == pytest.approx({"bed": 2000, "rest": 1000})
    assert problem.body_force == {"bed": [0, -2], "rest": [0, -1]}


def test_a_region_may_be_named_fluid_and_have_a_measured_curve(file, tmp_path):
    (tmp_path / "mud.csv").write_text("shear rate (1/s),stress (Pa)\n1,3\n2,4\n4,6\n8,10\n")
    text = HALVES.replace("bed", "fluid") + f'fluid = {{ fluid = {WATER}, rest = "mud.csv" }}'
    fluids = read_case(file(text)).problem.fluid
    assert fluids["fluid"] == vp.Newtonian(1) and fluids["rest"].shear_stress(4) == pytest.approx(6)


def test_parameters_may_be_formulas(file):
    law = 'law = "herschel-bulkley"\nyield_stress = "2 kPa + 1 kPa/m*y"\n'
    law += 'consistency = "(1 + x) mPa s^n"\nflow_index = "1/2"'
    fluid = read_case(file(f"{HALVES}[fluid]\n{law}")).problem.fluid
    found = fluid.yield_stress(0, 0.5), fluid.consistency(1, 0), fluid.flow_index
    assert found == pytest.approx((2500, 2e-3, 0.5))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SQUARE + "boundary.top = { slip = 1, friction = 2 }", "friction is given twice"),
        (SQUARE + "boundary.top = { pressure = 1, threshold = 2 }", "threshold goes with slip"),
        (SQUARE + "boundary.top = { slip = 1, treshold = 2 }", "may stand .*threshold"),
        (SQUARE + "boundary.top = { resistance = 2 }", "missing the p of pressure"),
        (SQUARE + 'boundary.top = { friction = "1 Pa s/m", exponent = 2 }', "exponent of 2"),
        (SQUARE + "boundary.top = { threshold = -1 }", "top: threshold must be"),
        (ROD + 'boundary.rod.force = [0, "1 N"]', "a force per length"),
        (ROD + 'boundary.rod.force = [0, "x"]', "unknown name 'x'"),
        (HALVES + f"fluid.bed = {WATER}", "no entry for the region 'rest'"),
        (HALVES + f"fluid = {{ bad = {WATER}, rest = {WATER} }}", "unknown region 'bad'"),
        (HALVES + f'fluid = {{ bed = {{ law = "bingham" }}, rest = {WATER} }}', "bed: missing"),
        (HALVES + f'fluid = {{ law = "newtonian", viscosity = 1, bed = {WATER} }}', "its table"),
        (HALVES + f"fluid = {WATER}\ndensity.bed = 1", "no entry for the region 'rest'"),
        (HALVES + 'fluid = { law = "newtonian", viscosity = "y - 0.5" }', "viscosity at"),
        (HALVES + 'fluid = { law = "newtonian", viscosity = "1 + z" }', "unknown name 'z'"),
        (HALVES.replace("y < 0.5", "y") + f"fluid = {WATER}", "True or False"),
        (HALVES.replace('"y < 0.5"', "[[0, 0], [1, 0], [1, 1]]") + f"fluid = {WATER}", "a test"),
    ],
)
def test_refusals(tmp_path, text, words):
    with pytest.raises(ValueError, match=words):
        case_of(parse_toml(text), tmp_path)


def test_the_report_of_layers_on_a_wall_that_slips(file, tmp_path, capsys):
    assert main(["run", str(file(LAYERS)), "-o", str(tmp_path)]) == 0
    summary, words = json.loads((tmp_path / "summary.json").read_text()), capsys.readouterr().out
    parts = {name: own["right"] for name, own in summary["flow_rate_by_region"].items()}
    assert parts == pytest.approx({"layer": 1 / 3, "rest": 13 / 24}, rel=1e-4)
    assert summary["mean_pressure"]["right"] == pytest.approx(0.875, rel=1e-4)
    assert summary["slip_fraction"]["top"] == 1 and summary["body_velocity"] == {}
    assert "slides on" in words and "out of right" in words and "0.3333" in words


def test_a_sweep_over_a_threshold_and_a_torque(file):
    study = Study.of(file(LAYERS), ["boundary.top.slip.threshold=0.5,5"], {})
    sliding, stuck = study.solve(0), study.solve(1)
    assert (sliding["slip_fraction.top"], stuck["slip_fraction.top"]) == (1, 0)
    assert sliding["flow_rate_in_layer.right"] == pytest.approx(1 / 3, rel=1e-4)
    study = Study.of(
        file(ROD + 'boundary.rod = "body"'), ["boundary.rod.torque=8"], {"accuracy": 1e-2}
    )
    assert study.solve(0)["body_spin.rod"] == pytest.approx(8 * 0.75 / (4 * np.pi), rel=1e-2)


def test_histories_of_slip_and_of_regions(file, tmp_path):
    """The wall lets go once the pressure passes 13/16, and at t = 1 the flow is that of LAYERS."""
    text = LAYERS.replace("1.875", '"1.875*t"') + "[time]\nuntil = 1\nstep = 0.25"
    read_case(file(text)).simulate().save(tmp_path / "run.npz")
    run = vp.load(tmp_path / "run.npz")
    assert run.slip_fraction("top").tolist() == [0, 1, 1, 1]
    layer, rest = (run.flow_rate("right", region=name) for name in ("layer", "rest"))
    assert layer + rest == pytest.approx(run.flow_rate("right"))
    assert (layer[-1], rest[-1]) == pytest.approx((1 / 3, 13 / 24), rel=1e-3)
    assert "slip fraction" in leading_curves(run) and "slides on top: 1 at the end" in repr(run)
    with pytest.raises(ValueError, match="unknown region 'lair'"):
        run.flow_rate("right", region="lair")
    with pytest.raises(ValueError, match="not a Body"):
        run.body_spin("top")


def test_histories_of_a_body_and_of_a_duct_s_regions(tmp_path):
    """A plate is dragged along a duct over a layer of thickness 1, so its speed is its force."""
    mesh = vp.rectangle(1, 2).with_region("bed", lambda x, y: y < 0.5)
    boundary = {"left": vp.Slip(), "right": vp.Slip(), "top": vp.Body(lambda t: 3 * t)}
    run = vp.simulate(vp.Problem(mesh, vp.Newtonian(1), boundary, geometry=vp.Duct(0)), 1, step=0.5)
    assert run.body_velocity("top") == pytest.approx(np.outer([1.5, 3], [0, 0, 1]), abs=1e-4)
    assert run.body_spin("top") == pytest.approx([0, 0], abs=1e-9)
    assert run.flow_rate(region="bed") == pytest.approx([1.5 / 8, 3 / 8], rel=1e-4)
    assert "body velocity" in [ax.get_ylabel() for ax in run.plot().axes]
    run.write(tmp_path / "run.csv")
    with (tmp_path / "run.csv").open(newline="") as stream:
        last = list(csv.DictReader(stream))[-1]
    assert float(last["body_velocity_z.top"]) == run.body_velocity("top")[-1, 2]
    assert float(last["flow_rate_in_bed"]) == run.flow_rate(region="bed")[-1]
