"""Files from other programs than Gmsh, and what becomes of files that are cut or changed.

data/meshes has small files of our own, and EXPECTED.tsv says what each holds.
"""

import csv
import gzip
import logging
import shutil
from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest
from flows import named_facets, sizes
from mesh_files import BRICK, SIDE_BY_SIDE, abaqus_text, brick, exodus_bytes, fluent_bytes

import viscoplastic as vp

FOLDER = Path(__file__).parents[1] / "data/meshes"
ROWS = list(
    csv.DictReader((FOLDER / "EXPECTED.tsv").read_text("utf-8").splitlines(), delimiter="\t")
)
REFUSED = {
    "fluent_cut.msh": "cut short",
    "cut.bdf": "cut short",
    "zones.su2": "zone",
    "parametric.msh": "SaveParametric",
    "pieces.vtu": "pieces",
    "strip_cell.vtu": "cells of a kind",
}
SOLID = """
Point(1) = {0, 0, 0, 0.6}; Point(2) = {2, 0, 0, 0.6}; Point(3) = {2, 1, 0, 0.6};
Point(4) = {0, 1, 0, 0.6};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
Curve Loop(1) = {1:4}; Plane Surface(1) = {1};
v[] = Extrude {0, 0, 3} { Surface{1}; %s };
Physical Surface("floor") = {1}; Physical Surface("side") = {v[2]}; Physical Volume("v") = {v[1]};
"""


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_small_files(row, caplog):
    if row["file"] in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[row["file"]]):
            vp.read_mesh(FOLDER / row["file"])
        return
    mesh = vp.read_mesh(FOLDER / row["file"])
    assert mesh.volumes.sum() == pytest.approx(float(row["measure"]))
    assert mesh.points.min(axis=0) == pytest.approx(np.array(row["lowest"].split(","), float))
    for pair in filter(None, row["boundaries"].partition(" ")[0].split(",")):
        assert sizes(mesh)[pair.split("=")[0]] == pytest.approx(float(pair.split("=")[1]))
    assert ("axisymmetric" in caplog.text) == ("axisymmetric" in row["file"])


@pytest.mark.parametrize("name", ["a.unv", "a.inp"])
@pytest.mark.parametrize(
    ("layers", "options"),
    [
        ("", {}),
        ("", {"order": 2}),
        ("Layers{2}; Recombine;", {}),
        ("Layers{2}; Recombine;", {"RecombineAll": 1}),
        ("Layers{2}; Recombine;", {"order": 2, "SecondOrderIncomplete": 1}),
        ("Layers{2}; Recombine;", {"RecombineAll": 1, "order": 2, "SecondOrderIncomplete": 1}),
    ],
    ids=str,
)
def test_solids_that_gmsh_exports(gmsh_file, name, layers, options):
    mesh = vp.read_mesh(gmsh_file(SOLID % layers, name, **options))
    assert mesh.volumes.sum() == pytest.approx(6) and not mesh.walls.curved.any()
    assert mesh.areas[mesh.topology.exterior].sum() == pytest.approx(22)
    assert (sizes(mesh)["floor"], sizes(mesh)["side"]) == pytest.approx((2, 6))


@pytest.mark.parametrize("shape", BRICK)
@pytest.mark.parametrize("form", ["text", "mixed", "binary", "gzip"])
def test_fluent(tmp_path, shape, form):
    points, cells, faces = brick(shape)
    data, file = fluent_bytes(points, cells, faces, form), tmp_path / "a.msh"
    file = file.with_suffix(".cas.gz") if form == "gzip" else file
    file.write_bytes(gzip.compress(data) if form == "gzip" else data)
    mesh = vp.read_mesh(file)
    assert mesh.volumes.sum() == pytest.approx(2)
    assert sizes(mesh) == pytest.approx({"inlet": 1, "wall-1": 5 if mesh.dim == 2 else 9})


@pytest.mark.parametrize("shape", BRICK)
@pytest.mark.parametrize("kind", ["inp", "gen"])
def test_every_numbered_side_is_the_right_one(tmp_path, shape, kind):
    """The sides that a file numbers at x = 0 are found there."""
    points, cells, _ = brick(shape)
    file, sides = tmp_path / f"a.{kind}", SIDE_BY_SIDE[kind][shape]
    for axis, level in ((0, 0), (0, 2), (1, 0), (1, 1), (-1, 0), (-1, 1)):
        on = [(c, s) for c, cell in enumerate(cells) for s, corners in enumerate(sides)
              if (points[cell[corners], axis] == level).all()]  # fmt: skip
        data = abaqus_text(points, cells, on).encode() if kind == "inp" else None
        file.write_bytes(data or exodus_bytes(points, cells, shape, on))
        mesh = vp.read_mesh(file)
        assert sizes(mesh) == pytest.approx({"the side": 1 if axis == 0 else 2})
        assert (mesh.points[named_facets(mesh)["the side"], axis] == level).all()


def test_instances_keep_their_own_sets(tmp_path):
    text = (FOLDER / "two_instances.inp").read_text()
    text = text.replace("*End Part", "*Nset, nset=Lid, generate\n4, 6, 1\n*End Part")
    more = '*Nset, nset="both, lids"\nP-1.lid, p-2.LID\n*Surface, name=skin\nP-2.fluid,\n'
    (tmp_path / "a.inp").write_text(text.replace("*End Assembly", more + "*End Assembly"))
    found = sizes(vp.read_mesh(tmp_path / "a.inp"))
    assert found == pytest.approx({"P-1.Lid": 2, "P-2.Lid": 2, "both, lids": 4, "skin": 6})


@pytest.mark.parametrize(
    "name", sorted({row["file"] for row in ROWS} - {*REFUSED, "packed.inp.gz"})
)
def test_every_file_may_be_packed(tmp_path, name):
    for file in FOLDER.glob(Path(name).stem + "*"):
        (tmp_path / f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
    plain, mesh = vp.read_mesh(FOLDER / name), vp.read_mesh(tmp_path / f"{name}.gz")
    assert np.array_equal(mesh.points, plain.points) and sizes(mesh) == sizes(plain)


@pytest.mark.parametrize("suffix", [".node", ".meshb", ".xdmf", ".avs"])
def test_what_meshio_writes_may_be_packed_with_its_companions(tmp_path, suffix):
    cube = vp.box(1, 1, 1)
    meshio.Mesh(cube.points, [("tetra", cube.cells)]).write(tmp_path / f"a{suffix}")
    for file in list(tmp_path.iterdir()):
        Path(f"{file}.gz").write_bytes(gzip.compress(file.read_bytes()))
        file.unlink()
    assert vp.read_mesh(tmp_path / f"a{suffix}.gz").volumes.sum() == pytest.approx(1)


@pytest.mark.parametrize("suffix", [".mesh", ".vtu", ".xdmf", ".msh"])
def test_marker_zero_is_a_name(tmp_path, suffix):
    square = vp.rectangle(1, 1)
    tags = np.zeros(len(square.facets), int)
    tags[square.boundaries["top"]] = 3
    blocks = [("triangle", square.cells), ("line", square.facets)]
    data = {"gmsh:physical": [np.ones(len(square.cells), int), tags]}
    form = {".msh": "gmsh22"}.get(suffix)
    meshio.Mesh(square.points, blocks, cell_data=data).write(tmp_path / f"a{suffix}", form)
    assert sizes(vp.read_mesh(tmp_path / f"a{suffix}")) == pytest.approx({"0": 3, "3": 1})


@pytest.mark.parametrize(
    "ending",
    [
        "*NSE, NS=lid, G\n5, 8",
        "*Nset,\n nset=lid,\n** a comment\n unsorted,\n gener\n5, 8, 1",
        "*Nset, nset=lid,\n5, 6, 7, 8",
        "*Nset, nset=lid,\n\n generate\n5, 8, 1",
        "*Elset, el=row, gen\n1, 3\n*Surf, ty=el,\n na=lid\nrow, S3",
        "*Incl,\n inp=more.inp",
    ],
)
def test_abaqus_keywords_may_be_short_or_continued(tmp_path, ending):
    text = (FOLDER / "short_gen.inp").read_text().partition("*Nset")[0]
    (tmp_path / "more.inp").write_text("*Nset, nset=lid\n5, 6, 7, 8")
    (tmp_path / "a.inp").write_text(text.replace("*Element,type", "*Elem,\n t") + ending)
    assert sizes(vp.read_mesh(tmp_path / "a.inp")) == pytest.approx({"lid": 3})


@pytest.mark.parametrize("shape", ["triangle", "quad"])
@pytest.mark.parametrize("faces", [0, 2])
def test_exodus_edges_in_space_are_numbered_either_way(tmp_path, shape, faces):
    points, cells, sides = brick(shape)
    on = [(c, s + faces) for c, cell in enumerate(cells) for s, ends in enumerate(sides)
          if (points[cell[ends], 1] == 1).all() or (points[cell[ends], 0] == 0).all()]  # fmt: skip
    (tmp_path / "a.exo").write_bytes(
        exodus_bytes(np.pad(points, [(0, 0), (0, 1)]), cells, shape, on)
    )
    assert sizes(vp.read_mesh(tmp_path / "a.exo")) == pytest.approx({"the side": 3})


def item(values, more=""):
    return f'<DataItem Dimensions="{len(values.split())}" {more}>{values}</DataItem>'


TRIANGLES = f'<Topology Type="TRIANGLE">{item("0 1 2 0 2 3")}</Topology>'
CORNERS = f'<Geometry Type="xy">{item("0 0 2 0 2 1 0 1")}</Geometry>'
XDMF = {
    "split": f'{TRIANGLES}<Geometry Type="X_Y">{item("0 2 2 0")}{item("0 0 1 1")}</Geometry>',
    "base": f'<Topology Type="Quadrilateral" BaseOffset="1">{item("1 2 3 4")}</Topology>{CORNERS}',
    "mixed": f'<Topology Type="Mixed">{item("4 0 1 2 4 0 2 3 2 2 0 3")}</Topology>{CORNERS}',
    "referred": f'{TRIANGLES}<Geometry Reference="XML">/Xdmf/Domain/Geometry[1]</Geometry>',
    "heavy": '<Topology Type="Triangle"><DataItem Dimensions="2 3" Format="Binary" Endian="Big" '
    'NumberType="Int">a.bin</DataItem></Topology><Geometry Type="XY">'
    '<DataItem Dimensions="4 2" Format="hdf"> a.h5:/x </DataItem></Geometry>',
}


@pytest.mark.parametrize("form", XDMF)
def test_xdmf_as_its_standard_allows(tmp_path, form):
    np.array([0, 1, 2, 0, 2, 3], ">i4").tofile(tmp_path / "a.bin")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = [0, 0, 2, 0, 2, 1, 0, 1]
    notes = '<Information Name="by" Value="hand"/><Time Value="1"/>'
    inlet = f'<Set Name="inlet" SetType="Node">{item("0 3")}</Set>'
    grids = f'<Grid CollectionType="Temporal"><Grid>{notes}{XDMF[form]}{inlet}</Grid></Grid>'
    (tmp_path / "a.xmf").write_text(f"<Xdmf><Domain>{CORNERS}{grids}</Domain></Xdmf>")
    mesh = vp.read_mesh(tmp_path / "a.xmf")
    assert mesh.volumes.sum() == pytest.approx(2) and sizes(mesh) == pytest.approx({"inlet": 1})


def test_xdmf_may_have_a_namespace_and_lack_its_results(tmp_path, caplog):
    data = '<DataItem Dimensions="2" Format="HDF">results.h5:/p</DataItem>'
    grid = f'<Grid>{TRIANGLES}{CORNERS}<Attribute Name="p" Center="Cell">{data}</Attribute></Grid>'
    (tmp_path / "a.xdmf3").write_text(f'<Xdmf xmlns="urn:xdmf"><Domain>{grid}</Domain></Xdmf>')
    assert vp.read_mesh(tmp_path / "a.xdmf3").volumes.sum() == pytest.approx(2)
    assert "left out the array 'p'" in caplog.text


def test_a_misspelt_flag_of_an_abaqus_set_is_refused(tmp_path):
    text = (FOLDER / "short_gen.inp").read_text()
    (tmp_path / "a.inp").write_text(text.replace(",gen", ",genrate"))
    with pytest.raises(ValueError, match="GENRATE"):
        vp.read_mesh(tmp_path / "a.inp")


def test_scale():
    mesh = vp.read_mesh(FOLDER / "strip.unv", scale=1e-3)
    assert mesh.volumes.sum() == pytest.approx(2e-6) and sizes(mesh)["inlet"] == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("name", "cure"),
    [("a.mphtxt", "COMSOL.*NASTRAN"), ("a.msh.h5", "cff-files"), ("case", "foamMeshToFluent")],
)
def test_formats_that_are_not_read_are_named(tmp_path, name, cure):
    (tmp_path / "case/constant/polyMesh").mkdir(parents=True)
    (tmp_path / name).touch()
    with pytest.raises(ValueError, match=cure):
        vp.read_mesh(tmp_path / name)


def test_the_way_round_for_cgns_works(gmsh_file, tmp_path):
    with pytest.raises(ValueError, match=r"CGNS.*gmsh"):
        vp.read_mesh(file := gmsh_file(SOLID % "", "a.cgns"))
    mesh = vp.read_mesh(gmsh_file(f'Merge "{file.as_posix()}";\n', "b.msh"))
    assert mesh.volumes.sum() == pytest.approx(6) and sizes(mesh)["floor"] == pytest.approx(2)


def outcome(file, data, caplog):
    """The measure and the boundaries that some bytes give, or None if they are objected to."""
    file.write_bytes(data)
    caplog.clear()
    try:
        mesh = vp.read_mesh(file)
    except ValueError:
        return None
    warned = any(record.levelno >= logging.WARNING for record in caplog.records)
    return None if warned else (round(mesh.volumes.sum(), 9), sorted(mesh.boundaries))


FUZZED = ["fluent.msh", "strip.unv", "surface.inp", "instance.inp", "dolfinx.xdmf", "legacy.xml"]
FUZZED += ["mmg.mesh", "netgen_old.vol", "gmsh.bdf", "group_zero.msh"]


@pytest.mark.parametrize("name", FUZZED)
def test_a_cut_file_loses_no_cell_in_silence(tmp_path, name, caplog, rng):
    whole, file = (FOLDER / name).read_bytes(), tmp_path / name
    measure, names = outcome(file, whole, caplog)
    for end in rng.integers(1, len(whole), 40):
        found = outcome(file, whole[:end], caplog)
        # Abaqus sets and UNV groups are optional, so a cut just before them leaves a sound file.
        assert found is None or found == (measure, names) or found == (measure, [])


@pytest.mark.parametrize("name", [*FUZZED, "side_set.gen"])
def test_a_changed_file_gives_a_mesh_or_a_value_error(tmp_path, name, caplog, rng):
    shutil.copy(FOLDER / "legacy_facet_region.xml", tmp_path)
    points, cells, _ = brick("tetra")
    made = exodus_bytes(points, cells, "tetra", [(0, 1)])
    whole, refused = made if name == "side_set.gen" else (FOLDER / name).read_bytes(), 0
    for _ in range(60):
        at, word = (
            rng.integers(len(whole)),
            rng.choice(["", "0", "7", "-1", "9" * 11, "\n", "(", "x"]),
        )
        changed = whole[:at] + word.encode() + whole[at + rng.integers(3) :]
        refused += outcome(tmp_path / name, changed, caplog) is None
    assert refused > 3


@pytest.mark.parametrize("suffix", [".post", ".mdpa", ".avs", ".tec", ".ply", ".off", ".su2"])
def test_meshio_cannot_hang_on_a_cut_file(tmp_path, suffix, caplog, rng):
    mesh, file = vp.rectangle(2, 2), tmp_path / f"a{suffix}"
    meshio.Mesh(
        np.pad(mesh.points, [(0, 0), (0, int(suffix != ".su2"))]), [("triangle", mesh.cells)]
    ).write(file)
    whole = file.read_bytes()
    assert outcome(file, whole, caplog)[0] == 1
    cuts = rng.integers(1, len(whole), 30)
    assert sum(outcome(file, whole[:end], caplog) is None for end in cuts) > 15
