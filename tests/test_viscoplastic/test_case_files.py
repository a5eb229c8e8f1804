"""What version 2 of the case files adds, and files as people type them (data/cases)."""

import json
from pathlib import Path

import numpy as np
import pytest
from flows import sizes

import viscoplastic as vp
from viscoplastic.cases.casefile import read_case
from viscoplastic.cli import main

FOLDER = Path(__file__).parents[1] / "data/cases"
FLUID = 'fluid = { law = "bingham", yield_stress = 1, viscosity = 1 }\n'
ADVICE = {
    "backslash_path": "backslash in double quotes is an escape. Write /",
    "name_with_space": 'quote it: "side wall"',
    "key_with_space": "yield_stress",
    "force_under_mesh": "move it above the first table",
}


@pytest.fixture
def case(tmp_path):
    def case(text):
        (tmp_path / "a.toml").write_text(FLUID + text, "utf-8")
        return read_case(tmp_path / "a.toml")

    return case


@pytest.mark.parametrize("file", sorted(FOLDER.iterdir()), ids=lambda file: file.stem)
def test_files_as_people_type_them(file):
    if file.stem in ADVICE:
        with pytest.raises(ValueError, match=ADVICE[file.stem]):
            read_case(file)
    else:
        assert read_case(file).solve().moves == (file.stem != "stable_bank")


@pytest.mark.parametrize(
    ("text", "geometry"),
    [
        ('"Axisymmetric"', vp.Axisymmetric()),
        ('{ axisymmetric = "y" }', vp.Axisymmetric("y")),
        ('{ type = "axisymmetric", axis = "Y" }', vp.Axisymmetric("y")),
        ("{ duct = { flow_rate = 2 } }", vp.Duct(flow_rate=2)),
        ('{ pressure_gradient = "3/2" }', vp.Duct(1.5)),
    ],
)
def test_geometries(case, text, geometry):
    assert case(f"mesh = {{ rectangle = [1, 1] }}\ngeometry = {text}").problem.geometry == geometry


@pytest.mark.parametrize(
    ("text", "condition"),
    [
        ('"free"', vp.Traction((0, 0))),
        ('{ inflow = "1/4" }', vp.Inflow(0.25)),
        ('{ periodic = "left", pressure_drop = 3 }', vp.Periodic("left", 3)),
        ('{ periodic = { source = "left" } }', vp.Periodic("left")),
    ],
)
def test_conditions(case, text, condition):
    found = case(f'mesh = {{ rectangle = [1, 1] }}\n[boundary]\ntop = "free"\nright = {text}')
    assert found.problem.boundary["right"] == condition


def test_shapes_scale_and_walls(case):
    shape = """[mesh]
    polygon = [[0, 0], [4, 0], [4, 2], [0, 2]]
    names = ["wall", "end", "wall", "in"]
    arcs = { 1 = [5, 1] }
    holes = { pin = { centre = [1, 1], radius = "1/2" }, slot = [[2, 1], [3, 1], [3, 1.5]] }
    size = 0.5
    scale = 1e-3
    walls = { pin = "flat" }
    refined = 1
    curved = true
    """
    holes = {"pin": vp.Circle((1, 1), 0.5), "slot": [(2, 1), (3, 1), (3, 1.5)]}
    mesh = vp.polygon(
        [(0, 0), (4, 0), (4, 2), (0, 2)],
        ["wall", "end", "wall", "in"],
        arcs={1: (5, 1)},
        holes=holes,
        size=0.5,
    )
    expected = mesh.scaled(1e-3).with_wall("pin", "flat").refined(curved=True)
    assert sizes(case(shape).problem.mesh) == pytest.approx(sizes(expected))
    assert case("mesh = { disk = 2, centre = [9, 0] }").problem.mesh.points[
        :, 0
    ].max() == pytest.approx(11)


def test_accuracy_and_the_critical_load_on_the_command_line(case, tmp_path, capsys):
    case(
        "mesh = { disk = 1 }\ngeometry = { pressure_gradient = 4 }\n"
        "[critical_load]\naccuracy = 1e-2"
    )
    file, folder = str(tmp_path / "a.toml"), tmp_path / "out"
    assert main(["run", file, "--accuracy", "1e-2", "-o", str(folder)]) == 0
    summary = json.loads((folder / "summary.json").read_text())
    assert (
        summary["duct"]["flow_rate"] == pytest.approx(np.pi * 17 / 96, rel=1e-2)
        and summary["error"] < 1e-2
    )
    assert main(["critical-load", file, "-o", str(folder)]) == 0
    assert json.loads((folder / "summary.json").read_text())["factor"] == pytest.approx(
        0.5, rel=1e-2
    )
    assert "Flow starts at 0.5" in capsys.readouterr().out.replace("0.49", "0.5")


@pytest.mark.parametrize("victim", ["write", "swap"])
def test_an_output_folder_is_all_or_nothing(tmp_path, monkeypatch, victim):
    arguments, moves, replace = ["run", "cavity", "-o", str(tmp_path), "-n"], [], Path.replace
    assert main([*arguments, "2"]) == 0
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    def failing(source, target):
        moves.append(Path(target).parent == tmp_path)
        if victim == "write" or (moves[-1] and sum(moves) == 3):
            raise OSError("No space left on device")
        return replace(source, target)

    monkeypatch.setattr(
        *((vp.Solution, "write") if victim == "write" else (Path, "replace")), failing
    )
    assert main([*arguments, "3"]) == 2
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before
