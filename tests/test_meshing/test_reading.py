"""Mesh files of every kind, most of them written by the real Gmsh."""

import csv
import os
from pathlib import Path

import meshio
import numpy as np
import pytest
from flows import named_facets, sizes

import viscoplastic as vp

PLATE = """
Point(1) = {0, 0, 0, 0.4}; Point(2) = {2, 0, 0, 0.4}; Point(3) = {2, 1, 0, 0.4};
Point(4) = {0, 1, 0, 0.4}; Point(5) = {0.5, 0.5, 0, 0.4}; Point(6) = {1.5, 0.5, 0, 0.4};
Point(7) = {9, 9, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1}; Line(5) = {5, 6};
Curve Loop(1) = {-4, -3, -2, -1}; Plane Surface(1) = {1}; Line{5} In Surface{1};
"""
GROUPS = """
Physical Curve("Entrée A", 1) = {4}; Physical Curve("walls", 2) = {1, 3};
Physical Curve(7) = {1}; Physical Curve("baffle", 3) = {5}; Physical Point("walls", 9) = {1};
Physical Surface("fluid", 1) = {1}; Physical Surface("again", 2) = {1};
"""
LENGTHS = {"Entrée A": 1, "walls": 4, "7": 2, "baffle": 1}
SOLID = """
Point(1) = {0, 0, 0, 0.5}; Point(2) = {2, 0, 0, 0.5}; Point(3) = {2, 1, 0, 0.5};
Point(4) = {0, 1, 0, 0.5};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
v[] = Extrude {0, 0, 3} { Surface{1}; %s };
Physical Surface("floor") = {1}; Physical Surface("side") = {v[2]};
"""
SU2 = """% a comment
NDIME= 2
NELEM= 2
5 0 1 2 0
5 0 2 3 1
NPOIN= 4
0 0 0
2 0 1
2 1 2
0 1 3
NMARK= 2
MARKER_TAG= Entrée
MARKER_ELEMS= 1
3 3 0
MARKER_TAG= 1
MARKER_ELEMS= 2
3 0 1
3 2 3
"""
ABAQUS = """*Heading
** a comment
*Node
1, 0, 0
2, 2, 0
*Node, nset=lid
3, 2, 1
4, 0, 1
*Element, type=CPE3
1, 1, 2, 3
*Element, type=cpe3h, elset=fluid
2, 1, 3, 4
*Element, type=T2D2, elset=floor
3, 1, 2
*Nset, nset="Entrée"
1, 4,
*Nset, nset=corner
1
"""


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"Binary": 1},
        {"MshFileVersion": 2.2},
        {"MshFileVersion": 2.2, "Binary": 1},
        {"MshFileVersion": 4.0},
        {"SaveAll": 1},
        {"SaveAll": 1, "Binary": 1},
        {"partitions": 3},
        {"partitions": 3, "Binary": 1},
        {"RecombineAll": 1},
        {"RecombineAll": 1, "order": 2},
        {"order": 3},
    ],
    ids=str,
)
def test_gmsh_groups_survive(gmsh_file, options, caplog):
    mesh = vp.read_mesh(gmsh_file(PLATE + GROUPS, **options))
    assert mesh.dim == 2 and mesh.volumes.sum() == pytest.approx(2)
    assert sizes(mesh) == pytest.approx(LENGTHS)
    assert mesh.areas[mesh.unnamed].sum() == pytest.approx(1)
    assert len(np.unique(mesh.cells)) == len(mesh.points)
    assert ("only their corners" in caplog.text) == (options.get("order") == 3)
    closed = vp.Problem(mesh, vp.Newtonian(1), {"baffle": vp.NoSlip()}).mesh
    assert sizes(closed) == pytest.approx(LENGTHS | {"baffle": 2})


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("a.inp", {}, {"inlet": 1}),
        ("a.inp", {"SaveGroupsOfNodes": 1}, {"inlet": 1}),
        ("a.su2", {}, {"inlet": 1}),
        ("a.med", {}, {"inlet": 1}),
        ("a.vtk", {}, {"5": 1}),
        ("a.vtk", {"Binary": 1}, {"5": 1}),
        ("a.mesh", {"SaveElementTagType": 2}, {"5": 1}),
    ],
    ids=str,
)
def test_other_formats_from_gmsh(gmsh_file, name, options, expected):
    groups = 'Physical Curve("inlet", 5) = {4}; Physical Surface("fluid", 6) = {1};\n'
    mesh = vp.read_mesh(gmsh_file(PLATE + groups, name, **options))
    assert mesh.volumes.sum() == pytest.approx(2)
    assert {key: sizes(mesh)[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("layers", "options"),
    [
        ("", {"order": 2}),
        ("Layers{3}; Recombine;", {}),
        ("Layers{3}; Recombine;", {"RecombineAll": 1}),
    ],
    ids=["curved tetrahedra", "wedges", "hexahedra"],
)
def test_solids_are_split_conformingly(gmsh_file, layers, options):
    mesh = vp.read_mesh(gmsh_file(SOLID % layers + 'Physical Volume("v") = {v[1]};\n', **options))
    assert mesh.volumes.sum() == pytest.approx(6)
    assert mesh.areas[mesh.topology.exterior].sum() == pytest.approx(22)  # no face is left inside
    assert sizes(mesh) == pytest.approx({"floor": 2, "side": 6})


@pytest.mark.parametrize(
    ("geo", "options", "cure"),
    [
        (PLATE + 'Physical Curve("a") = {1};\n', {}, "add a Physical Surface"),
        (PLATE + GROUPS, {"MshFileVersion": 2.2, "SaveAll": 1}, "Remove Mesh.SaveAll"),
        (SOLID % "", {}, "add a Physical Volume"),
    ],
    ids=["no surface", "save all", "no volume"],
)
def test_mistakes_in_a_geo_file(gmsh_file, geo, options, cure):
    with pytest.raises(ValueError, match=cure):
        vp.read_mesh(gmsh_file(geo, **options))


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf"])
@pytest.mark.parametrize("flat", [0, 1, 2])
def test_a_plane_mesh_in_any_coordinate_plane(tmp_path, flat, suffix):
    mesh = vp.rectangle(2, 2, size=(2, 1))
    cells = [("triangle", mesh.cells), ("line", named_facets(mesh)["top"])]
    tags = {"marker": [np.ones(16, int), np.full(2, 4)]}
    points = np.insert(mesh.points, flat, 7.0, axis=1)
    meshio.Mesh(points, cells, cell_data=tags).write(tmp_path / f"a{suffix}")
    read = vp.read_mesh(tmp_path / f"a{suffix}")
    assert np.array_equal(read.points, mesh.points) and sizes(read) == pytest.approx({"4": 2})


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_text_as_editors_save_it(tmp_path, gmsh_file, encoding, newline):
    files = {
        "a.su2": (SU2, {"Entrée": 1, "1": 4}),
        "a.INP": (ABAQUS, {"Entrée": 1, "floor": 2, "lid": 2}),
        "a.msh": (gmsh_file(PLATE + GROUPS).read_text(encoding="utf-8"), LENGTHS),
    }
    for name, (text, expected) in files.items():
        (tmp_path / name).write_bytes(text.replace("\n", newline).encode(encoding))
        assert sizes(vp.read_mesh(tmp_path / name)) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["a.msh", "a.vtk", "a.su2", "a.mesh", "a.med"])
def test_damaged_files(gmsh_file, name, capfd):
    file = gmsh_file(PLATE + GROUPS, name)
    whole = file.read_bytes()
    capfd.readouterr()
    for damaged in (b"", b"\xff\0junk", whole[: len(whole) // 3], whole[: len(whole) // 2]):
        file.write_bytes(damaged)
        with pytest.raises(ValueError, match=name):
            vp.read_mesh(file)
    assert capfd.readouterr() == ("", "")


def test_missing_and_unknown_files(tmp_path):
    (tmp_path / "a.txt").write_text("hello")
    for name, cause in {"b.msh": "no file", "a.txt": "format is unknown", ".": "folder"}.items():
        with pytest.raises(ValueError, match=cause):
            vp.read_mesh(tmp_path / name)


def test_unmerged_regions_are_pointed_out(tmp_path, caplog):
    mesh = vp.rectangle(1, 1)
    points = np.pad(np.vstack([mesh.points, mesh.points + np.array([1, 0])]), [(0, 0), (0, 1)])
    meshio.Mesh(points, [("triangle", np.vstack([mesh.cells, mesh.cells + 5]))]).write(
        tmp_path / "a.vtu"
    )
    vp.read_mesh(tmp_path / "a.vtu")
    assert "will act as a wall" in caplog.text


def test_a_collection_of_real_meshes():
    default = Path(__file__).parents[3] / "shared/meshes"
    folder = Path(os.environ.get("VISCOPLASTIC_MESHES", default))
    if not (folder / "MANIFEST.tsv").exists():
        pytest.skip("needs third-party meshes: set VISCOPLASTIC_MESHES to their folder")
    for row in csv.DictReader((folder / "MANIFEST.tsv").read_text().splitlines(), delimiter="\t"):
        if row["expect"] == "refuse":
            with pytest.raises(ValueError, match="rotate the mesh"):
                vp.read_mesh(folder / row["file"])
            continue
        mesh = vp.read_mesh(folder / row["file"])
        assert mesh.volumes.sum() == pytest.approx(float(row["measure"]), rel=1e-9)
        node_sets = {"NS1"} if row["format"] == "abaqus" else set()
        assert set(mesh.boundaries) == set(row["boundary_names"].split(",")) - {""} | node_sets
