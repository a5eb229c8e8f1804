"""Baffles and blades: inner facets that a condition, or a Fluent file, turns into a wall."""

from pathlib import Path

import numpy as np
import pytest
from flows import sizes

import viscoplastic as vp
from meshing.remeshing import mmg
from meshing.remeshing.remesh import remesh
from viscoplastic.cli import main

FOLDER = Path(__file__).parents[1] / "data/meshes"
needs_mmg = pytest.mark.skipif(mmg.library() is None, reason="needs mmgpy")
RING = """SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 2}; Circle(9) = {0, 0, 0, 1}; Curve{9} In Surface{1};
Physical Curve("shell") = {9}; Physical Surface("fluid") = {1}; Mesh.MeshSizeMax = 0.5;
"""
DISK = """SetFactory("OpenCASCADE");
Box(1) = {-1, -1, -1, 2, 2, 2}; Disk(9) = {0, 0, 0, 0.5}; Surface{9} In Volume{1};
Physical Surface("disk") = {9}; Physical Volume("fluid") = {1}; Mesh.MeshSizeMax = 0.6;
"""


def with_plate(mesh, where):
    """The mesh with the name "plate" on the facets whose corners all satisfy a test."""
    chosen = where(*mesh.points.T)[mesh.facets].all(axis=1)
    return vp.Mesh(mesh.points, mesh.cells, mesh.named_vertices() | {"plate": mesh.facets[chosen]})


@pytest.mark.parametrize("dim", [2, 3])
def test_a_sliding_plate_parts_a_channel_in_two(dim):
    """Each half has a parabola and a straight line added, which degree 1 holds exactly."""
    whole = vp.rectangle(2, 4) if dim == 2 else vp.box(1, 1, 4)
    mesh = with_plate(whole, lambda *x: np.isclose(x[-1], 0.25))
    boundary = {"left": vp.Pressure(12), "right": vp.Pressure(0)}
    boundary |= {"plate": vp.Velocity(np.eye(dim)[0] * 3)}
    boundary |= {} if dim == 2 else {"front": vp.Slip(), "back": vp.Slip()}
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), boundary), degree=1)
    assert solution.flow_rate("right") == pytest.approx(0.25**3 + 0.75**3 + 3 / 2)
    assert solution.force("plate")[0] == pytest.approx(12 / 2 - 3 / 0.25 - 3 / 0.75)
    assert (sizes(mesh)["plate"], sizes(solution.mesh)["plate"]) == pytest.approx((1, 2))


@pytest.mark.parametrize(
    ("whole", "where", "size"),
    [
        (vp.rectangle(4, 4), lambda x, y: (y == 0.5) & (abs(x - 0.4) < 0.2), 0.25),  # one edge
        (vp.rectangle(2, 2), lambda x, y: (y == 0.5) | ((x == 0.5) & (y == 0)), 1.5),  # a T
        (vp.box(4, 4, 2), lambda x, y, z: (z == 0.5) & (np.hypot(x - 0.4, y - 0.4) < 0.25), 1 / 16),
    ],
)
def test_even_the_smallest_plate_gets_two_sides(whole, where, size):
    mesh = vp.Problem(with_plate(whole, where), vp.Newtonian(1), {"plate": vp.NoSlip()}).mesh
    for cut in (mesh, mesh.refined(curved=True)):
        assert cut.volumes.sum() == pytest.approx(1) and not cut.count_inside("plate")
        assert sizes(cut)["plate"] == pytest.approx(2 * size) and not len(cut.unnamed)


@needs_mmg
def test_a_turning_shell_has_the_torque_of_couette_flow(gmsh_file, tmp_path):
    turning = {"shell": vp.Velocity(lambda x, y: (-y, x))}
    problem = vp.Problem(vp.read_mesh(gmsh_file(RING)), vp.Newtonian(1), turning)
    solution = vp.solve(problem, accuracy=1e-2)
    solution.save(tmp_path / "a.npz")
    solution.plot()
    for flow in (solution, vp.load(tmp_path / "a.npz")):
        assert flow.torque("shell") == pytest.approx(-16 * np.pi / 3, rel=1e-2)


@needs_mmg
def test_the_rim_of_a_disk_stays_round_and_flat(gmsh_file):
    first = vp.read_mesh(gmsh_file(DISK)).cut_along(["disk"])
    away = np.hypot(np.hypot(*first.points[:, :2].T) - 0.5, first.points[:, 2])
    mesh = remesh(first, np.eye(3) / (0.1 + away[:, None, None]) ** 2, first, [])
    rim = mesh.points[mesh.surface.rims]
    assert len(rim) >= 2 * len(first.surface.rims)
    assert np.hypot(rim[..., 0], rim[..., 1]) == pytest.approx(0.5, rel=1e-3)
    assert mesh.points[mesh.named_vertices()["disk"], 2] == pytest.approx(0, abs=1e-12)


def test_a_fluent_wall_and_its_shadow_are_the_two_sides():
    ends = {"inlet": vp.Inflow(1), "outlet": vp.Pressure(0)}
    one, two = (
        vp.solve(vp.Problem(vp.read_mesh(FOLDER / name), vp.Newtonian(1), ends), degree=1)
        for name in ("fluent_baffle.msh", "fluent_shadow.msh")
    )
    assert one.flow_rate("baffle") == pytest.approx(0, abs=1e-12)
    assert one.mean_pressure("inlet") > 4 * 24  # the open channel needs 24
    assert two.force("baffle") + two.force("baffle-shadow") == pytest.approx(one.force("baffle"))
    assert (two.mesh.frames[two.mesh.boundaries["baffle-shadow"], 0, 0] == 1).all()


def test_a_fluent_fan_stays_open_unless_a_case_closes_it(tmp_path, caplog):
    text = (FOLDER / "fluent_baffle.msh").read_text().replace("wall baffle", "fan baffle")
    (tmp_path / "a.msh").write_text(text)
    assert vp.read_mesh(tmp_path / "a.msh").count_inside("baffle") == 3
    assert "passes the fan 'baffle' freely" in caplog.text
    (tmp_path / "a.toml").write_text(
        'mesh = "a.msh"\nfluid = { law = "newtonian", viscosity = 1 }\n[boundary]\n'
        'inlet = { inflow = 1 }\noutlet = { pressure = 0 }\nbaffle = "no_slip"\n'
    )
    assert main(["run", str(tmp_path / "a.toml"), "-o", str(tmp_path / "out")]) == 0
    assert vp.load(tmp_path / "out/solution.npz").mean_pressure("inlet") > 4 * 24
