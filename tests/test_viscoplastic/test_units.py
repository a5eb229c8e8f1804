"""Numbers with units in case files."""

import subprocess
import sys

import numpy as np
import pytest

import viscoplastic as vp
from viscoplastic.cases import units
from viscoplastic.cases.casefile import read_case
from viscoplastic.cases.fluid_table import read_fluid
from viscoplastic.cases.values import formula

# By their definitions
INCH, FOOT, POUND_FORCE = 0.0254, 0.3048, 0.45359237 * 9.80665
GALLON, OILFIELD = 231 * INCH**3, POUND_FORCE / (100 * FOOT**2)
SPELLINGS = [
    (units.VISCOSITY, 0.02, "20 cP|20cp|20 mPa·s|20 mPa.s|20 mPas|2e-2 Pa-s|0.02 kg/(m s)"),
    (units.STRESS, OILFIELD, "1 lbf/100 ft²|1 lb/100ft2|1 lbf/(100 ft^2)|1 lbf / 100 sq ft"),
    (units.STRESS, 1e5, "1 bar|10^5 Pa|0.1 N/mm2|0.5 bar + 50 kPa|(0.5 + 2*y) bar|1E5Pa"),
    (units.LENGTH, INCH / 2, "1/2 in|12.7 mm|12700 µm|2*6.35 mm|1 in/2|max(1 mm, .5 inch)"),
    (units.FLOW_RATE, 0.7 * GALLON, "42 gal/min|42 GPM|1 bbl/min|42 gallons per minute"),
    (units.RATE, 10, "10/s|10 1/s|10 s⁻¹|10 s-1|10 Hz|600 1/min"),
    (units.SPEED, 0.75, "4*y*(1 - y) m/s|1 m/s*(1 - (y/500 mm)^2)|3 1/s*y|2.7 km/h"),
    (units.SPEED, np.pi / 2, "60 rpm*y|2*pi*1 rad/s*y"),
    (units.STRESS, OILFIELD, "0.01 psf|1 lbf/100 sq. ft."),
    (units.FORCE_DENSITY, -9810, "-9.81 kN/m3|-1 g/cm³ * 9.81 m/s²"),
    (units.consistency(0.6), 2, "2 Pa·sⁿ|2 Pa s^n|2 Pa.s^0.6|2000 mPas^n|20 dyn s^n/cm²"),
    (units.consistency(0.6), OILFIELD * 60**0.6, "1 lbf min^n/100 ft²"),
]
CASE = """version = 3
body_force = [0, "-1 kN/m^3"]
geometry = "plane"
[mesh]
rectangle = [2, 2]
size = ["1 ft", "40 mm"]
origin = [0, "1 cm"]
boundaries = { lid = "y > 49 mm" }
[fluid]
law = "herschel-bulkley"
yield_stress = "10 lbf/100 ft²"
consistency = "300 mPa s^n"
flow_index = 0.7
[boundary]
left = { inflow = "6 L/min/m" }
right = { pressure = "2 mbar" }
lid = { velocity = ["3 mm/s", 0] }
bottom = { slip = "1 Pa s/mm" }
[solver]
gamma = "1e6 cP"
"""
BARE = f"""version = 2
body_force = [0, -1000]
mesh = {{ rectangle = [2, 2], size = [0.3048, 0.04], origin = [0, 0.01] }}
solver = {{ gamma = 1e3 }}
[fluid]
law = "herschel-bulkley"
yield_stress = {10 * OILFIELD}
consistency = 0.3
flow_index = 0.7
[boundary]
left = {{ inflow = 1e-4 }}
right = {{ pressure = 200 }}
top = {{ velocity = ["3/1000", 0] }}
bottom = {{ slip = 1000 }}
"""


@pytest.fixture
def case(tmp_path):
    def case(text):
        (tmp_path / "a.toml").write_text(text, "utf-8")
        return read_case(tmp_path / "a.toml")

    return case


@pytest.mark.parametrize(("kind", "value", "texts"), SPELLINGS)
def test_units_as_engineers_write_them(kind, value, texts):
    for text in texts.split("|"):
        assert formula(text, "xy", kind)(0.0, 0.25) == pytest.approx(value, rel=1e-12), text


@pytest.mark.parametrize("text", ["1 1/2 in", "1-1/2 in", "1,5 mm", "1 000 mm", "1 + 2 mm", "2 M"])
def test_a_length_that_could_be_misread_is_refused(text):
    with pytest.raises(ValueError, match="unit"):
        formula(text, "", units.LENGTH)


def test_a_case_with_units_is_the_case_of_version_2_in_si(case):
    found, expected = case(CASE).solve(), case(BARE).solve()
    assert found.mean_pressure("left") == pytest.approx(expected.mean_pressure("left"), rel=1e-7)
    assert found.force("lid") == pytest.approx(expected.force("top"), rel=1e-7)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("10 lbf/100 ft²", "10 cP", "fluid: yield_stress: .* a stress"),
        ("mPa s^n", "mPa s", "fluid: consistency: .* flow index of 0.7"),
        ("s^n", "s^0.5", "fluid: consistency: .* wrong kind"),
        ("0.7", '"0.7 s"', "flow_index: .* pure number"),
        ("1 ft", "1 bar", "mesh: size: .* a length"),
        ("1 ft", "1 fut", "mesh: size: the unit 'fut' is unknown"),
        ("49 mm", "49 Pa", "lid: .* different kinds"),
        ("kN/m^3", "kg/m^3", "body_force: .* force per volume"),
        ("L/min/m", "L/min", "left: inflow: .* as the flow is plane"),
        ('"plane"', '"axisymmetric"', "left: inflow: .* like m.3/s"),
        ("2 mbar", "2 m", "right: pressure: .* a stress"),
        ("3 mm/s", "3 rpm", "lid: velocity: .* a velocity"),
        ("[fluid]", "scale = 1e-3\n[fluid]", "scale would also multiply"),
    ],
)
def test_a_wrong_unit_names_its_key(case, old, new, words):
    with pytest.raises(ValueError, match=words):
        case(CASE.replace(old, new))


@pytest.mark.parametrize(
    "mesh",
    [
        'disk = "2 in", holes = { rod = { centre = ["1 in", 0], radius = "0.5 in" } }',
        'disk = 2, holes = { rod = { centre = [1, 0], radius = 0.5 } }, scale = "1 in"',
        'disk = 2, holes = { rod = { centre = [1, 0], radius = 0.5 } }, scale = "in"',
    ],
)
def test_shapes_and_ducts(case, mesh):
    problem = case(
        f"mesh = {{ {mesh} }}\n"
        'geometry = { duct = { flow_rate = "60 gal/min" } }\n'
        'fluid = { law = "newtonian", viscosity = "1 cP" }'
    ).problem
    assert problem.geometry.flow_rate == pytest.approx(GALLON)
    rod = problem.mesh.points[problem.mesh.facets[problem.mesh.boundaries["rod"]]]
    assert np.linalg.norm(rod - (INCH, 0), axis=-1) == pytest.approx(INCH / 2)
    assert np.linalg.norm(problem.mesh.points, axis=1).max() == pytest.approx(2 * INCH)


def test_an_inflow_in_3d_is_a_volume_per_time(case):
    problem = case(
        'mesh = { box = [1, 1, 1] }\nfluid = { law = "newtonian", viscosity = 1 }\n'
        'boundary = { left = { inflow = "3.6 m3/h" }, right = { pressure = 0 } }'
    ).problem
    assert problem.boundary["left"].q == pytest.approx(1e-3)


@pytest.mark.parametrize(
    "table",
    [
        {"law": "custom", "shear_stress": "20 dyn/cm² + 500 cP*shear_rate"},
        {"law": "herschel-bulkley", "mu": "10 P", "p": 2, "tau_s": "2*sqrt(2) Pa"},
        {"law": "tabulated", "shear_rate": [0, "60/min", "4/s"], "shear_stress": [2, 2.5, "4 Pa"]},
        {"law": "cross", "yield_stress": "2 Pa", "viscosity": "10 P"}
        | {"relaxation_time": "250 ms", "exponent": 0.5},
    ],
)
def test_every_way_to_state_a_fluid(table):
    assert read_fluid(table).shear_stress(4.0) == pytest.approx(vp.Bingham(2, 0.5).shear_stress(4))


def test_pint_is_not_loaded_for_bare_numbers(tmp_path):
    (tmp_path / "a.toml").write_text(BARE)
    code = (
        "import sys, viscoplastic.cli, viscoplastic.cases.casefile as c; c.read_case('a.toml');"
        "sys.exit('pint' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == 0
