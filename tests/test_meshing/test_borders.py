"""Regions of a mesh: how they are drawn and read, and that their borders survive."""

import meshio
import numpy as np
import pytest
from layers import random_regions
from mesh_files import abaqus_text, brick, exodus_bytes, fluent_bytes

import viscoplastic as vp
from meshing.curves.quadrics import TOLERANCE
from meshing.remeshing.remesh import remesh

BOX = [(0, 0), (2, 0), (2, 1), (0, 1)]
CORED = """
SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 1}; Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; }; Coherence;
Physical Surface("core", 7) = {2}; Physical Surface("skin", 8) = {3}; Mesh.MeshSizeMax = 0.2;
"""


def volumes(mesh):
    return {name: mesh.volumes[cells].sum() for name, cells in mesh.regions.items()}


def border_radii(mesh):
    return np.linalg.norm(mesh.points[mesh.facets[mesh.border_facets]], axis=-1)


def test_a_later_region_takes_the_cells_unless_the_earlier_lies_within_it():
    mesh = vp.rectangle(4, 4)
    assert volumes(mesh) == {"rest": pytest.approx(1)}
    mesh = mesh.with_region("corner", lambda x, y: (x < 0.25) & (y < 0.25))
    mesh = mesh.with_region("low", lambda x, y: y < 0.5).with_region("right", lambda x, y: x > 0.75)
    expected = {"corner": 1 / 16, "low": 5 / 16, "right": 4 / 16, "rest": 6 / 16}
    assert volumes(mesh) == pytest.approx(expected)
    assert volumes(mesh.refined().scaled(2)) == pytest.approx(
        {n: 4 * v for n, v in expected.items()}
    )
    assert "corner" in str(mesh)


def test_drawn_regions_are_cut_off_at_the_walls_and_holes():
    regions = {
        "bed": [(-1, -1), (3, -1), (3, 0.01), (-1, 0.01)],
        "wedge": [(1, 0.5), (3, 0.5), (1, 2)],
    }
    holes = {"pin": [(0.9, 0.4), (1.1, 0.4), (1.1, 0.6), (0.9, 0.6)]}
    mesh = vp.polygon(BOX, holes=holes, regions=regions)
    assert volumes(mesh) == pytest.approx({"bed": 0.02, "wedge": 0.49, "rest": 1.45})


@pytest.mark.parametrize("seed", range(4))
def test_random_regions_have_the_volumes_of_their_shapes(seed):
    shapes = random_regions(np.random.default_rng(seed))
    coarse, fine = (vp.polygon(BOX, regions=shapes, size=size) for size in (0.3, 0.1))
    assert volumes(coarse.balanced()) == pytest.approx(volumes(fine.balanced()), rel=5e-3)
    assert coarse.volumes.sum() == pytest.approx(2)


def test_a_thin_round_layer_survives_refining_and_remeshing():
    mesh = vp.disk(1, regions={"core": vp.Circle((0, 0), 0.99)}, size=0.4)
    assert border_radii(mesh.refined(curved=True)) == pytest.approx(0.99, abs=1e-12)
    new = remesh(mesh, np.tile(np.eye(2) / 0.07**2, (len(mesh.points), 1, 1)), mesh, [])
    assert len(new.cells) != len(mesh.cells)
    assert border_radii(new) == pytest.approx(0.99, abs=TOLERANCE * 0.1)  # as for walls
    assert volumes(new.balanced())["core"] == pytest.approx(np.pi * 0.99**2, rel=1e-6)


@pytest.mark.slow
def test_a_flat_border_survives_remeshing_in_3d():
    mesh = vp.box(2, 2, 4).with_region("bed", lambda x, y, z: z < 0.25)
    new = remesh(mesh, np.tile(np.eye(3) / 0.3**2, (len(mesh.points), 1, 1)), mesh, [])
    assert volumes(new) == pytest.approx({"bed": 0.25, "rest": 0.75})


@pytest.mark.parametrize(
    ("name", "options", "core"),
    [
        ("a.msh", {}, "core"),
        ("a.msh", {"MshFileVersion": 2.2, "order": 2}, "core"),
        ("a.inp", {}, "core"),
        ("a.unv", {}, "core"),
        ("a.vtk", {}, "7"),
    ],
    ids=str,
)
def test_the_cell_groups_of_gmsh(gmsh_file, name, options, core):
    mesh = vp.read_mesh(gmsh_file(CORED, name, **options))
    assert len(mesh.regions) == 2
    assert volumes(mesh.balanced())[core] == pytest.approx(np.pi / 4, rel=1e-3)
    assert border_radii(mesh.refined(curved=True)) == pytest.approx(0.5, abs=1e-6)


def test_the_cell_groups_of_other_formats(tmp_path):
    points, cells, sides = brick("hexahedron")
    text = abaqus_text(points, cells, [(0, 0)]) + "*Elset, elset=half\n2\n"
    (tmp_path / "a.inp").write_text(text)
    zones = b"(12 (2 1 1 1 0))(12 (3 2 2 1 0))(45 (3 fluid half)())"
    data = fluent_bytes(points, cells, sides).replace(b"(12 (2 1 2 1 0))", zones)
    (tmp_path / "a.msh").write_bytes(data)
    (tmp_path / "a.exo").write_bytes(exodus_bytes(points, cells, "hex", [(0, 0)]))
    arrays = {"partition": [[5, 6]], "material": [[3, 4]]}
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("hexahedron", cells)], cell_data=arrays))
    for file, name in {"a.inp": "half", "a.msh": "half", "a.vtu": "4"}.items():
        mesh = vp.read_mesh(tmp_path / file)
        assert volumes(mesh)[name] == pytest.approx(1)
        assert mesh.points[mesh.cells[mesh.regions[name]], 0].min() == 1
    assert volumes(vp.read_mesh(tmp_path / "a.exo")) == {"1": pytest.approx(2)}


def test_the_cell_markers_of_dolfin(tmp_path):
    square = vp.rectangle(1, 1)
    meshio.write(tmp_path / "a.xml", meshio.Mesh(square.points, [("triangle", square.cells)]))
    count = len(square.cells)
    marks = "".join(f'<entity index="{i}" value="{7 + (i == 1)}"/>' for i in range(count))
    function = f'<mesh_function type="uint" dim="2" size="{count}">{marks}</mesh_function>'
    (tmp_path / "a_physical_region.xml").write_text(f"<dolfin>{function}</dolfin>")
    regions = vp.read_mesh(tmp_path / "a.xml").regions
    assert set(regions) == {"7", "8"} and regions["8"].tolist() == [1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: vp.rectangle(2, 2).with_region("film", lambda x, y: y < 0.01), "'film'.*finer"),
        (lambda: vp.rectangle(2, 2).with_region("film", lambda x, y: y), "'film'.*True or False"),
        (lambda: vp.disk(1, regions={"far": vp.Circle((5, 0), 1)}), "'far'"),
        (lambda: vp.disk(1, regions={"line": [(0, 0), (1, 1)]}), "region 'line'"),
        (lambda: vp.disk(1, regions=[vp.Circle((0, 0), 0.5)]), "map names"),
        (lambda: vp.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)], regions={"a": [1]}), "'a'.*0 to 0"),
    ],
)
def test_bad_regions_are_named(make, words):
    with pytest.raises(ValueError, match=words):
        make()


def test_a_shape_and_a_test_are_each_sent_to_their_place():
    with pytest.raises(ValueError, match=r"use mesh\.with_region"):
        vp.disk(1, regions={"half": lambda x, y: x > 0})
    with pytest.raises(ValueError, match="give it to polygon or disk"):
        vp.rectangle(2, 2).with_region("drop", vp.Circle((0.5, 0.5), 0.3))
