"""Files for ParaView, saved solutions and pictures."""

import json
import math
import re
import sys
from functools import cache
from pathlib import Path

import meshio
import numpy as np
import pytest
from flows import FIELDS, LAWS, annulus, channel, every_condition, jiggled, shuffled
from matplotlib import pyplot

import viscoplastic as vp
from viscoplastic import progress
from viscoplastic.pictures.solid import yield_surface
from viscoplastic.teaching.manufactured import unit_mesh

DATA = Path(__file__).parents[1] / "data"


@cache
def solved(dim=2, degree=0):
    rng = np.random.default_rng(1)
    mesh = shuffled(jiggled(unit_mesh(dim, 2), rng), rng)
    return vp.solve(every_condition(mesh), degree=degree)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("dim", [2, 3])
def test_vtk_itself_reads_the_fields(tmp_path, dim, degree, suffix, rng):
    pytest.importorskip("vtkmodules.vtkIOXdmf2", reason="needs VTK")
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkCommonCore import reference
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    solution, path = solved(dim, degree), tmp_path / f"out{suffix}"
    solution.write(path)
    reader = vtkXMLUnstructuredGridReader() if suffix == ".vtu" else vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    assert np.array_equal(vtk_to_numpy(grid.GetCellData().GetArray("yielded")), solution.yielded)

    def array(name):
        return vtk_to_numpy(grid.GetPointData().GetArray(name))

    for index in range(grid.GetNumberOfCells()):  # VTK interpolates at a random point of each cell
        cell, x = grid.GetCell(index), [0.0] * 3
        nodes = [cell.GetPointId(i) for i in range(cell.GetNumberOfPoints())]
        weights = [0.0] * len(nodes)
        cell.EvaluateLocation(reference(0), rng.uniform(0.1, 0.3, 3).tolist(), x, weights)
        velocity, stress = (np.dot(weights, array(n)[nodes]) for n in ("velocity", "stress"))
        assert velocity[:dim] == pytest.approx(solution.velocity(x[:dim]), abs=1e-10)
        assert stress.reshape(3, 3)[:dim, :dim] == pytest.approx(solution.stress(x[:dim]), abs=1e-9)
        assert np.dot(weights, array("pressure")[nodes]) == pytest.approx(
            solution.pressure(x[:dim])
        )
    integrals = vtkIntegrateAttributes()
    integrals.SetInputData(grid)
    integrals.Update()
    assert integrals.GetOutput().GetCellData().GetArray("Area" if dim == 2 else "Volume").GetValue(
        0
    ) == pytest.approx(1)


@pytest.mark.parametrize("name", ["out.vtu", "été.xdmf"])
@pytest.mark.parametrize(("dim", "degree"), [(2, 0), (2, 1), (3, 0)])
def test_vtk_reads_the_boundaries_with_their_tractions(tmp_path, dim, degree, name):
    pytest.importorskip("vtkmodules.vtkIOXdmf2", reason="needs VTK")
    from vtkmodules.vtkFiltersCore import vtkThreshold
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    odd, problem = 'Entrée <"A"> & B', every_condition(unit_mesh(dim, 2))
    mesh = problem.mesh.with_boundary(odd, lambda x, *others: x < 1e-9)
    shear = dict.fromkeys(problem.mesh.boundaries, vp.Velocity(lambda x, y, *z: (y, 0, 0)[:dim]))
    solution = vp.solve(
        vp.Problem(mesh, LAWS["bingham"], shear, -3 * np.eye(dim)[0]), degree=degree
    )
    solution.write(tmp_path / name)
    reader = vtkXMLUnstructuredGridReader() if name.endswith("vtu") else vtkXdmfReader()
    reader.SetFileName(str(tmp_path / name.replace(".", "-boundaries.")))
    chosen, integrals = vtkThreshold(), vtkIntegrateAttributes()
    chosen.SetInputConnection(reader.GetOutputPort())
    chosen.SetInputArrayToProcess(0, 0, 0, 1, odd)
    chosen.SetLowerThreshold(1)
    integrals.SetInputConnection(chosen.GetOutputPort())
    integrals.Update()
    traction = integrals.GetOutput().GetPointData().GetArray("traction").GetTuple(0)
    assert traction[:dim] == pytest.approx(-solution.force("left"), abs=1e-6)


def test_a_plane_flow_has_the_pressure_across_it(tmp_path):
    solved().write(tmp_path / "a.vtu")
    data = meshio.read(tmp_path / "a.vtu").point_data
    assert data["stress"][:, 8] == pytest.approx(data["stress"][:, [0, 4]].mean(axis=1))
    assert {"shear_stress", "viscosity", "yield_level"} < data.keys()


def test_hdf5_formats_without_h5py(tmp_path, monkeypatch):
    solved().write(tmp_path / "a.xdmf")
    monkeypatch.setitem(sys.modules, "h5py", None)
    for use in (solved().write, vp.read_mesh):
        with pytest.raises(ValueError, match="pip install h5py"):
            use(tmp_path / "a.xdmf")


def test_shear_rate_is_the_rheometers(tmp_path):
    mesh, shear = vp.rectangle(1, 1), vp.Velocity(lambda x, y: (3 * y, 0))
    vp.solve(vp.Problem(mesh, LAWS["casson"], dict.fromkeys(mesh.boundaries, shear))).write(
        tmp_path / "a.vtu"
    )
    assert np.allclose(meshio.read(tmp_path / "a.vtu").point_data["shear_rate"], 3)


@pytest.mark.parametrize(("dim", "degree"), [(2, 1), (3, 0)])
def test_a_loaded_solution_is_the_same(tmp_path, dim, degree, rng):
    solution, x = solved(dim, degree), rng.random((30, dim))
    solution.save(tmp_path / "flow")
    loaded = vp.load(tmp_path / "flow")
    assert [file.name for file in tmp_path.iterdir()] == ["flow"]
    for name in FIELDS:
        assert np.array_equal(getattr(loaded, name)(x), getattr(solution, name)(x))
    assert str(loaded) == str(solution) and str(loaded.mesh) == str(solution.mesh)
    assert np.array_equal(loaded.force("left"), solution.force("left"))
    assert vp.solve(every_condition(loaded.mesh), degree=degree, initial=loaded).iterations <= 2


def test_infinite_gamma_is_saved(tmp_path):
    vp.solve(channel(LAWS["bingham"], 4.0, 4)[0], gamma=math.inf).save(tmp_path / "a.npz")
    assert vp.load(tmp_path / "a.npz").gamma == math.inf


def test_a_file_of_version_1_still_opens():
    old = vp.load(DATA / "cavity-v1.npz")
    problem = vp.Problem(old.mesh, vp.Bingham(2, 1), {"top": vp.Velocity((1, 0))})
    new, x = vp.solve(problem, degree=1, gamma=1e3), [[0.3, 0.6], [0.8, 0.1]]
    for name in FIELDS:
        assert getattr(old, name)(x) == pytest.approx(getattr(new, name)(x), abs=1e-7)
    assert old.force('tëst "lid"') == pytest.approx(new.force("top"), abs=1e-7)
    assert old.yielded_fraction == new.yielded_fraction and np.array_equal(old.yielded, new.yielded)


@pytest.mark.parametrize("saved_again", [False, True])
def test_a_file_of_version_2_gives_the_numbers_that_its_release_gave(saved_again, tmp_path):
    """A ball in a tube, solved to an accuracy, so with true walls and a history."""
    old, then = vp.load(DATA / "ball-v2.npz"), json.loads((DATA / "ball-v2.json").read_bytes())
    if saved_again:
        old.save(tmp_path / "a.npz")
        old = vp.load(tmp_path / "a.npz")
    for name, values in then["fields"].items():
        assert getattr(old, name)(then["points"]) == pytest.approx(np.array(values), rel=1e-9)
    for name, results in then["boundaries"].items():
        for kind, value in results.items():
            assert getattr(old, kind)(name) == pytest.approx(value, rel=1e-9)
    assert {name: getattr(old, name) for name in then["attributes"]} == then["attributes"]
    assert old.active.sum() == then["active_cells"]
    # That release did not smooth the set. Smoothing keeps its volume, but not to the last digit.
    assert old.yielded_fraction == pytest.approx(then["yielded_fraction"], rel=0.02)
    assert old.mesh.refined(curved=True).volumes.sum() == pytest.approx(then["refined_volume"])


def test_a_saved_file_has_the_names_that_the_manual_states(tmp_path):
    page = (DATA.parents[1] / "docs/results.md").read_text("utf-8").split("### The saved file")[1]
    first_column = " ".join(re.findall(r"^\|(.*?)\|", page, re.MULTILINE))
    layers = vp.rectangle(2, 2).with_region("bed", lambda x, y: y < 0.5)
    vp.solve(vp.Problem(layers, vp.Newtonian(1))).save(tmp_path / "a.npz")
    with np.load(tmp_path / "a.npz") as archive:
        names = {*archive, *json.loads(archive["header"].tobytes())} - {"header"}
    names = {re.sub(r"\d+", "0", name) for name in names}
    assert names == set(re.findall(r"`(\w+)`", first_column))


def test_damaged_and_newer_files(tmp_path, rng):
    path = tmp_path / "a.npz"
    solved().save(path)
    whole, arrays = path.read_bytes(), dict(np.load(path))
    at = whole.index(solved().stress.nodal.tobytes()[:16])
    for damaged in (b"", b"text", whole[:-200], whole[:at] + b"12345678" + whole[at + 8 :]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            vp.load(path)
    for change in ({"stress": arrays["stress"][1:]}, {"points": np.array([{}], object)}):
        np.savez(path, **arrays | change)
        with pytest.raises(ValueError, match="damaged"):
            vp.load(path)
    header = json.dumps(json.loads(arrays["header"].tobytes()) | {"version": 4}).encode()
    np.savez(path, header=np.frombuffer(header, np.uint8))
    with pytest.raises(ValueError, match=r"version 4.*Upgrade"):
        vp.load(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(stream, **arrays):
        stream.write(b"half")
        raise OSError("no space left")

    (tmp_path / "a.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="no space"):
        solved().save(tmp_path / "a.npz")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_the_plug_is_drawn_where_it_is():
    solution = vp.solve(channel(LAWS["bingham"], 4.0, 16, along=8)[0], degree=1, gamma=1e4)
    ax = solution.plot()
    plug, streamlines = ax.collections[:2]
    y = plug.get_paths()[0].vertices[:, 1]
    assert (y.min(), y.max()) == pytest.approx((-0.5, 0.5), abs=0.03)
    assert max(np.ptp(line.vertices[:, 1]) for line in streamlines.get_paths()) < 1e-2


@pytest.mark.parametrize("plane", [{"x": 0.0}, {"y": 0.5}, {"z": 0.37}, {"z": 1}])
def test_a_slice_shows_the_fields_values(plane):
    mesh, shear = vp.box(2, 2, 2), vp.Velocity(lambda x, y, z: (y + 2 * z, 0, 0))
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), dict.fromkeys(mesh.boundaries, shear)))
    colours = solution.plot("velocity_x", **plane).collections[0].get_array()
    low, high = (plane.get("y", end) + 2 * plane.get("z", end) for end in (0, 1))
    assert (colours.min(), colours.max()) == pytest.approx((low, high), abs=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("field", [None, *FIELDS, "shear_rate", "yielded", "stress_xy"])
def test_pictures_use_the_given_axes(dim, field):
    ax = pyplot.figure().add_subplot()
    assert solved(dim).plot(field, ax) is ax and ax.collections
    ax.figure.canvas.draw()


def test_a_slanted_slice_and_the_yield_surface():
    ends = {"left": vp.Pressure(8), "right": vp.Pressure(0), "front": vp.Slip(), "back": vp.Slip()}
    solution = vp.solve(vp.Problem(vp.box(2, 2, 8), LAWS["bingham"], ends), degree=1)
    ax = solution.plot(normal=(1, 1, 0))
    assert np.ptp(ax.get_xlim()) == pytest.approx(2**0.5, rel=0.02) and ax.get_ylabel() == "z"
    assert np.abs(yield_surface(solution)[..., 2] - 0.5) == pytest.approx(0.25, abs=0.04)
    solution.plot("yield_surface").figure.canvas.draw()


def test_notebook_summaries_keep_text_as_text():
    mesh = vp.rectangle(2, 2).with_boundary("<b>lid", lambda x, y: y > 0.99)
    for shown in (mesh, vp.solve(vp.Problem(mesh, LAWS["casson"]))):
        assert "&lt;b&gt;lid" in shown._repr_html_()
    assert "<td" in LAWS["casson"]._repr_html_() and "Casson" in LAWS["casson"]._repr_html_()


def test_progress_shows_in_a_notebook(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setattr(progress, "_DELAY", 0)
    vp.solve(every_condition(vp.rectangle(2, 2)))
    assert "step 1" in capsys.readouterr().err


def test_profile_and_residuals():
    solution = solved()
    x, values = solution.plot_profile((0, 0.3), (1, 0.3), "pressure").lines[0].get_data()
    assert values == pytest.approx(solution.pressure(np.column_stack([x, 0 * x + 0.3])))
    assert solution.plot_residuals().lines[0].get_ydata()[:-1].tolist() == solution.residuals[:-1]


def test_pictures_of_rest_and_of_a_source():
    assert len(vp.solve(vp.Problem(vp.rectangle(2, 2), LAWS["bingham"])).plot().collections) == 2
    ends = {"inner": vp.Pressure(20), "outer": vp.Pressure(0)}
    assert vp.solve(vp.Problem(annulus(1, 2, 2), LAWS["bingham"], ends)).plot().patches  # arrows


@pytest.mark.parametrize("dim", [2, 3])
def test_a_mesh_picture_shows_names_as_they_are(dim):
    mesh = unit_mesh(dim, 2).with_boundary(r"_$\oops$", lambda x, *others: x < 0.1)
    ax = mesh.plot()
    ax.figure.canvas.draw()
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(mesh.boundaries)


BAD = {
    "Did you mean 'pressure'": lambda: solved().plot("presure"),
    "in 3D only": lambda: solved().plot(z=0.5),
    "misses the mesh": lambda: solved(3).plot(z=2),
    "does not cross": lambda: solved().plot_profile((2, 2), (3, 3)),
    "use `save`": lambda: solved().write("a.npz"),
    "no folder": lambda: solved().save("no/such/folder/a.npz"),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_requests(cause):
    with pytest.raises(ValueError, match=cause):
        BAD[cause]()
