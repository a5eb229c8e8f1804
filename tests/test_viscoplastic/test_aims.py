"""What `accuracy=` aims at, what it says of each result, and the shapes that were hard for it."""

import json
import math

import everyday
import numpy as np
import pytest
from flows import curve_moment, lid_driven
from known import UNIT, plug_channel

import viscoplastic as vp
from meshing.remeshing import mmg
from viscoplastic.cli import main
from viscoplastic.results.summary import known_digits

pytestmark = pytest.mark.skipif(mmg.library() is None, reason="needs mmgpy")


@pytest.mark.parametrize(
    ("name", "accuracy"),
    [("manifold", 1e-2), ("low_side", 1e-3), ("well", 1e-3), ("sphere", 3e-3), ("squeeze", 3e-3)],
)
def test_the_result_that_is_aimed_at(name, accuracy):
    problem, wanted = everyday.CASES[name]()
    solution = vp.solve(problem, accuracy=accuracy, of={wanted.kind: wanted.name})
    assert wanted(solution) == pytest.approx(everyday.RIGHT[name], rel=accuracy)
    assert solution.errors[wanted.kind][wanted.name] == solution.error <= accuracy


def test_a_flow_rate_that_is_zero_by_symmetry_is_not_waited_for():
    solution = vp.solve(everyday.pillars()[0], accuracy=1e-3, max_cells=4000)
    assert solution.flow_rate("e") == pytest.approx(everyday.RIGHT["pillars"], rel=1e-3)
    assert solution.errors["flow_rate"]["n"] <= 1e-3


def test_a_bypass_that_a_coarse_mesh_locks_is_found():
    """Two channels lie side by side. The narrow one is 10% above its threshold."""
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    wide, narrow = vp.polygon(corners, size=1), vp.rectangle(1, 1, size=(1, 0.4), origin=(0, 2))
    points = np.vstack([wide.points, narrow.points])
    mesh = vp.Mesh(points, np.vstack([wide.cells, narrow.cells + len(wide.points)]))
    mesh = mesh.with_boundary("in", lambda x, y: x < 1e-9)
    mesh = mesh.with_boundary("out", lambda x, y: x > 1 - 1e-9)
    problem = vp.Problem(mesh, UNIT, {"in": vp.Pressure(5.5), "out": vp.Pressure(0)})
    parts = [2 * half**2 * curve_moment(UNIT, 5.5 * half, 1) for half in (0.5, 0.2)]
    assert parts[1] > 1e-3 * parts[0]
    solution = vp.solve(problem, accuracy=3e-4, of={"flow_rate": "out"})
    assert solution.flow_rate("out") == pytest.approx(sum(parts), rel=3e-4)


def test_a_plug_that_only_slides_ends_at_once():
    walls = {"left": vp.Inflow(1), "right": vp.Pressure(0), "top": vp.Slip(), "bottom": vp.Slip()}
    solution = vp.solve(vp.Problem(vp.rectangle(2, 2), UNIT, walls), accuracy=1e-3, max_cells=1000)
    assert solution.velocity([(0.3, 0.6)])[0] == pytest.approx([1, 0])


def test_errors_by_kind_and_name(tmp_path):
    solution = vp.solve(lid_driven(vp.rectangle(4, 4), UNIT), accuracy=3e-2)
    assert set(solution.errors) == {
        "flow_rate",
        "force",
        "torque",
        "mean_pressure",
        "pressure_gradient",
    }
    assert (
        solution.errors["force"]["top"] == math.inf and solution.errors["flow_rate"]["top"] < 1e-3
    )
    assert "unknown" in solution._repr_html_()
    solution.save(tmp_path / "a.npz")
    assert vp.load(tmp_path / "a.npz").errors == solution.errors
    assert vp.solve(lid_driven(vp.rectangle(2, 2))).errors is None


def test_of_and_errors_in_a_case_file(tmp_path, capsys):
    (tmp_path / "case.toml").write_text("""
        geometry = { duct = { pressure_gradient = 4 } }
        mesh = { disk = 1 }
        fluid = { law = "bingham", yield_stress = 1, viscosity = 1 }
        solver = { accuracy = 1e-2, of = { flow_rate = "duct" } }
    """)
    assert main(["run", str(tmp_path / "case.toml"), "--output", str(tmp_path)]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    exact = math.pi * curve_moment(UNIT, 2, 2)
    assert summary["duct"]["flow_rate"] == pytest.approx(exact, rel=1e-2)
    assert summary["errors"]["flow_rate"]["duct"] == summary["error"] <= 1e-2
    printed = capsys.readouterr().out.split("flow rate ")[1].split()[0]
    assert len(printed) < 8 and abs(float(printed) - exact) <= 10.0 ** (2 - len(printed))


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (14579.3, 6, "1.458e+04"),
        (-0.055915, 4e-5, "-0.0559"),
        (2.0, 0.003, "2.00"),
        (399.985, 0.3, "400"),
        (3e-7, 1e-5, "0"),
        (0.123456789, 0, "0.123457"),
        (1.0, math.inf, "unknown"),
    ],
)
def test_only_the_known_digits_are_printed(value, uncertainty, text):
    assert known_digits(value, uncertainty) == text


@pytest.mark.parametrize(
    ("of", "words"),
    [
        ("right", "must map kinds"),
        ({"flowrate": "right"}, "Did you mean 'flow_rate'"),
        ({"force": ["top", "rigth"]}, "Did you mean 'right'"),
        ({"force": []}, "must name boundaries"),
        ({"pressure_gradient": "duct"}, "only a Duct"),
    ],
)
def test_bad_aims(of, words):
    with pytest.raises(ValueError, match=words):
        vp.solve(plug_channel("bingham", 0.5)[0], accuracy=1e-3, of=of)


def test_aims_that_cannot_be_met():
    with pytest.raises(ValueError, match="give an accuracy"):
        vp.solve(plug_channel("bingham", 0.5)[0], of={"flow_rate": "right"})
    cavity = lid_driven(vp.rectangle(4, 4), vp.Bingham(20, 1))
    with pytest.raises(ValueError, match="jumps"):
        vp.solve(cavity, accuracy=1e-2, of={"force": "top"})
    with pytest.raises(vp.ConvergenceError, match=r"force on 'bottom'.*rigid zone"):
        vp.solve(cavity, accuracy=1e-1, of={"force": "bottom"})


def test_a_moving_wall_under_loads_that_make_it_flow_already():
    mesh, rod = vp.disk(1, holes={"rod": vp.Circle((0, 0), 0.3)}), {"rod": vp.Velocity((0, 0, 1))}
    with pytest.raises(ValueError, match="already"):
        vp.critical_load(vp.Problem(mesh, UNIT, rod, geometry=vp.Duct(pressure_gradient=10)))
    gentle = vp.critical_load(vp.Problem(mesh, UNIT, rod, geometry=vp.Duct(1)), 1e-2)
    assert gentle.solution.force("rod")[2] == pytest.approx(-2 * math.pi * 0.3, rel=1e-2)


def test_a_footing_does_not_fail_at_the_edge_of_its_load():
    limit = vp.critical_load(everyday.footing()[0], 5e-3)
    factors = [entry["factor"] for entry in limit.solution.history]
    assert min(factors) > 0.999 * everyday.RIGHT["footing"]
    assert limit.factor == pytest.approx(everyday.RIGHT["footing"], rel=5e-3)


def test_at_rest_the_forces_that_are_open_are_marked():
    ends = {"left": vp.Pressure(1), "right": vp.Pressure(0)}
    problem = vp.Problem(vp.rectangle(3, 3), vp.Bingham(5, 1), ends)
    still = vp.solve(problem, accuracy=1e-2)
    assert still.errors["flow_rate"]["right"] == 0 and still.errors["force"]["top"] == math.inf
    assert "unknown" in still._repr_html_() and "several supports" in still.notes[1]
    with pytest.raises(vp.ConvergenceError, match="force on 'top'"):
        vp.solve(problem, accuracy=1e-2, of={"force": "top"})


def test_a_narrow_load_keeps_the_mesh_that_resolves_it():
    push = vp.Traction(lambda x, y: (0 * x, np.where(abs(x - 0.371) < 0.001, -500.0, 0.0)))
    problem = vp.Problem(vp.rectangle(500, 2), vp.Newtonian(1), {"top": push})
    solution = vp.solve(problem, accuracy=2e-2, of={"force": "bottom"})
    total = sum(solution.force(name)[1] for name in ("left", "bottom", "right"))
    assert total == pytest.approx(-1, rel=2e-2)


def test_results_that_the_geometry_lacks_are_refused():
    ends, mesh = {"left": vp.Inflow(1), "right": vp.Pressure(0)}, vp.rectangle(2, 2)
    with pytest.raises(ValueError, match="every torque is zero"):
        vp.solve(
            vp.Problem(mesh, UNIT, ends, None, vp.Axisymmetric()),
            accuracy=0.1,
            of={"torque": "top"},
        )
    with pytest.raises(ValueError, match="on the axis"):
        vp.Problem(mesh, UNIT, ends, None, vp.Axisymmetric("y"))


def test_a_very_slow_branch_is_iterated_more_finely():
    """Two channels lie side by side, and the narrow one carries under a thousandth of the flow."""
    wide, narrow = vp.rectangle(2, 4), vp.rectangle(2, 4, size=(1, 0.2), origin=(0, 2))
    points = np.vstack([wide.points, narrow.points])
    mesh = vp.Mesh(points, np.vstack([wide.cells, narrow.cells + len(wide.points)]))
    mesh = mesh.with_boundary("in", lambda x, y: x < 1e-9)
    mesh = mesh.with_boundary("out", lambda x, y: (x > 1 - 1e-9) & (y < 1.5))
    mesh = mesh.with_boundary("slow", lambda x, y: (x > 1 - 1e-9) & (y > 1.5))
    ends = {"in": vp.Pressure(12), "out": vp.Pressure(0), "slow": vp.Pressure(0)}
    solution = vp.solve(vp.Problem(mesh, UNIT, ends), accuracy=1e-3, of={"flow_rate": "slow"})
    assert solution.flow_rate("slow") == pytest.approx(0.02 * curve_moment(UNIT, 1.2, 1), rel=1e-3)
    assert solution.residuals[-1] < 1e-8
