"""True walls, the shapes that have them, and remeshing that keeps them."""

import numpy as np
import pytest
from flows import annulus, named_facets, shuffled, sizes

import viscoplastic as vp
from meshing.remeshing import mmg
from meshing.remeshing.remesh import remesh

needs_mmg = pytest.mark.skipif(mmg.library() is None, reason="needs mmgpy")
SOLIDS = {
    "Sphere(1) = {0, 0, 0, 1};": lambda x, y, z: np.sqrt(x**2 + y**2 + z**2) - 1,
    "Cone(1) = {0, 0, 0, 0, 0, 2, 1, 0.5};": lambda x, y, z: (
        (np.hypot(x, y) - 1 + z / 4) * z * (2 - z)
    ),
    "Torus(1) = {0, 0, 0, 2, 0.8};": lambda x, y, z: np.hypot(np.hypot(x, y) - 2, z) - 0.8,
}


def wall_points(mesh, name=None):
    return mesh.points[np.unique(mesh.surface.facets if name is None else named_facets(mesh)[name])]


def test_refining_keeps_the_polygon_unless_asked(rng):
    mesh = shuffled(annulus(1, 2, 2, 16), rng)
    assert mesh.refined().volumes.sum() == pytest.approx(mesh.volumes.sum())
    for finer in (mesh.refined(curved=True), mesh.refined().refined(curved=True)):
        assert np.hypot(*wall_points(finer, "outer").T) == pytest.approx(2, abs=1e-9)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("solid", SOLIDS)
def test_walls_in_space_are_recovered(gmsh_file, solid, order):
    geo = f'SetFactory("OpenCASCADE"); {solid} Mesh.MeshSizeMax = 0.4;\n'
    mesh = vp.read_mesh(gmsh_file(geo, order=order))
    flat, curved = (
        np.abs(SOLIDS[solid](*wall_points(mesh.refined(c)).T)).mean() for c in (False, True)
    )
    assert curved < 0.1 * flat


def test_real_corners_stay_sharp():
    turns = np.exp(2j * np.pi * np.arange(6) / 6)
    hexagon = vp.polygon(np.column_stack([turns.real, turns.imag]), size=0.3)
    for mesh in (hexagon, vp.rectangle(1, 1), vp.box(1, 1, 1)):
        bare = vp.Mesh(mesh.points, mesh.cells)
        assert bare.refined(curved=True).volumes.sum() == pytest.approx(mesh.volumes.sum())


def test_a_wall_can_be_stated():
    square = vp.Mesh(
        [(1, 0), (0, 1), (-1, 0), (0, -1), (0, 0)], [(i, (i + 1) % 4, 4) for i in range(4)]
    )
    square = square.with_boundary("rim", lambda x, y: x < 9)
    for shape in (vp.Circle((0, 0), 1), lambda x, y: x**2 + y**2 - 1):
        assert np.hypot(
            *wall_points(square.with_wall("rim", shape).refined(True)).T
        ) == pytest.approx(1)


@pytest.mark.parametrize("sense", [1, -1])
def test_polygon_with_an_arc_and_holes(sense):
    corners = [(0, 0), (4, 0), (4, 2 * sense), (0, 2 * sense)]
    holes = {"pin": vp.Circle((1, sense), 0.5), "slot": [(2, sense), (3, sense), (3, 1.5 * sense)]}
    mesh = vp.polygon(
        corners, ["wall", "end", "wall", "in"], arcs={1: (5, sense)}, holes=holes, size=0.1
    )
    assert mesh.volumes.sum() == pytest.approx(8 + np.pi / 4 - 0.25, rel=1e-3)
    lengths = {"wall": 8, "end": np.pi, "in": 2, "pin": np.pi, "slot": 1.5 + 1.25**0.5}
    assert sizes(mesh) == pytest.approx(lengths, rel=3e-3) and mesh.aspects.max() < 8


@pytest.mark.parametrize("seed", range(10))
def test_random_star_shaped_polygons(seed):
    rng = np.random.default_rng(seed)
    angles = (np.arange(9) + rng.uniform(0, 0.9, 9)) * 2 * np.pi / 9
    z = rng.uniform(0.2, 1, 9) * np.exp(1j * angles) * 10 ** rng.uniform(-6, 6)
    mesh = vp.polygon(np.column_stack([z.real, z.imag]))
    assert mesh.volumes.sum() == pytest.approx((z.conj() * np.roll(z, -1)).imag.sum() / 2)


BAD = {
    r"cross.*\(0.5, 0.5\)": lambda: vp.polygon([(0, 0), (1, 1), (1, 0), (0, 1)]),
    "'pin'": lambda: vp.disk(1, holes={"pin": vp.Circle((3, 0), 0.5)}),
    "3 sides but 2 names": lambda: vp.polygon([(0, 0), (1, 0), (0, 1)], ["a", "b"]),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_shapes_name_the_place(cause):
    with pytest.raises(ValueError, match=cause):
        BAD[cause]()


@needs_mmg
def test_remeshing_keeps_overlapping_names_corners_and_curves():
    corners = [(0, 0), (1, 0), (2, 0.2), (2, 1), (0, 1)]  # the floor bends by only 11°
    first = vp.polygon(corners, holes={"pin": vp.Circle((1, 0.5), 0.2)}, size=0.3)
    first = first.with_boundary("low", lambda x, y: y < 1e-9)
    mesh, again = (
        remesh(first, np.tile(np.diag([100.0, 900]), (len(first.points), 1, 1)), first, [])
        for _ in "ab"
    )
    assert len(mesh.cells) > 4 * len(first.cells) and np.array_equal(mesh.points, again.points)
    assert (sizes(mesh)["wall"], sizes(mesh)["low"]) == pytest.approx((sizes(first)["wall"], 1))
    assert np.hypot(*(wall_points(mesh, "pin") - [1, 0.5]).T) == pytest.approx(0.2, abs=1e-9)
