import numpy as np
import pytest
from flows import jiggled, shuffled, sizes

import viscoplastic as vp
from afw.lagrange import lagrange
from meshing.formats.split import split_cells
from viscoplastic.teaching.manufactured import unit_mesh


def test_rectangle_and_box():
    mesh = vp.rectangle(3, 2, size=(6, 1), origin=(-1, 2))
    assert len(mesh.cells) == 24 and mesh.volumes == pytest.approx(np.full(24, 0.25))
    assert sizes(mesh) == pytest.approx({"left": 1, "right": 1, "bottom": 6, "top": 6})
    mesh = vp.box(1, 2, 3, size=(2, 3, 5))
    assert len(mesh.cells) == 36 and mesh.volumes.sum() == pytest.approx(30)
    for i, name in enumerate(["left", "right", "front", "back", "bottom", "top"]):
        normals = mesh.frames[mesh.boundaries[name], 0]
        assert np.allclose(normals, (-1) ** (i + 1) * np.eye(3)[i // 2])
    assert not len(mesh.unnamed)


def test_grading():
    mesh = vp.rectangle(4, 2, size=(15, 1), grading=(8, lambda s: s**2))
    corners = mesh.points[:15]
    assert np.unique(corners[:, 0]) == pytest.approx([0, 1, 3, 7, 15])
    assert np.unique(corners[:, 1]) == pytest.approx([0, 0.25, 1])


@pytest.mark.parametrize("dim", [2, 3])
def test_refinement_keeps_the_domain_and_the_names(dim, rng):
    mesh = shuffled(jiggled(unit_mesh(dim, 2), rng), rng)
    finer = mesh.refined().refined()
    assert len(finer.cells) == len(mesh.cells) * 4**dim
    assert finer.volumes.sum() == pytest.approx(1) and not len(finer.unnamed)
    assert sizes(finer) == pytest.approx(sizes(mesh))


def test_with_boundary_leaves_the_old_mesh_alone():
    mesh = vp.rectangle(4, 4)
    named = mesh.with_boundary("gate", lambda x, y: (x < 0.5) & (y < 1e-9))
    assert sizes(named)["gate"] == pytest.approx(0.5) and "gate" not in mesh.boundaries
    assert "gate" in str(named) and "2 facets, length 0.5" in str(named)


@pytest.mark.parametrize("dim", [2, 3])
def test_fields_at_points(dim, rng):
    mesh = shuffled(jiggled(unit_mesh(dim, 4), rng), rng)
    field = vp.Field(mesh, 2, (mesh.maps(lagrange(dim, 2).nodes) ** 2).sum(axis=2))
    x = np.vstack([rng.uniform(-0.2, 1.2, (200_000, dim)), mesh.points, np.full((1, dim), np.nan)])
    inside = ((x >= 0) & (x <= 1)).all(axis=1)
    assert np.allclose(field(x), np.where(inside, (x**2).sum(axis=1), np.nan), equal_nan=True)
    assert field.integral() == pytest.approx(dim / 3)
    assert field(np.empty((0, dim))).shape == (0,)


def test_a_concave_quadrilateral_is_cut_inside():
    points = np.array([[0, 0], [2, 1], [0, 2], [1, 1.0]])
    for first in range(4):
        cells = split_cells("quad", np.roll(np.arange(4), first)[None], points)
        assert vp.Mesh(points, cells).volumes.sum() == pytest.approx(1)


SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]
BAD = {
    "is flat": lambda: vp.Mesh([[0, 0], [1, 1], [2, 2]], [[0, 1, 2]]),
    "NaN": lambda: vp.Mesh([[0, 0], [1, 0], [0, np.nan]], [[0, 1, 2]]),
    "from 0 to 3": lambda: vp.Mesh(SQUARE, [[1, 2, 4]]),
    r"shape \(n, 3\)": lambda: vp.Mesh(SQUARE, [[0, 1, 2, 3]]),
    "overlap": lambda: vp.Mesh(SQUARE, [[0, 1, 2], [0, 1, 3]]),
    "no facet of any cell": lambda: vp.Mesh(SQUARE, [[0, 1, 2], [0, 2, 3]], {"a": [[1, 3]]}),
    "nx must be a whole number": lambda: vp.rectangle(2.5, 2),
    "the limit is 10,000,000": lambda: vp.box(10**6, 10**6, 10**6),
    "size must be": lambda: vp.rectangle(2, 2, size=(1, -1)),
    "rise strictly": lambda: vp.rectangle(2, 2, grading=(1, lambda s: -s)),
    "no boundary facet": lambda: vp.rectangle(2, 2).with_boundary("a", lambda x, y: x > 2),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_meshes(cause):
    with pytest.raises(ValueError, match=cause):
        BAD[cause]()
