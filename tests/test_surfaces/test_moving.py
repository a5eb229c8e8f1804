"""A free surface in time, against published and exact flows."""

import math
from dataclasses import replace

import numpy as np
import pytest
from heaps import ON_FLOOR, ROUND, amplitude_of, block, random_heap, wave
from PIL import Image

import viscoplastic as vp
from viscoplastic.surfaces.meshes import filled, qualities, sizes_for
from viscoplastic.surfaces.outline import Outline
from viscoplastic.surfaces.plane import as_points
from viscoplastic.surfaces.walls import Walls

CRITICAL = 1 / 3.776  # the yield stress at which a vertical bank of unit height and weight stands
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.fixture(scope="module")
def slumped():
    return vp.simulate(block(vp.Bingham(0.14, 1)), math.inf, accuracy=0.02, keep=[10])


def test_the_block_of_liu_and_others(slumped):
    assert np.ptp(slumped.at(10).mesh.points, axis=0) == pytest.approx([1.26, 0.88], rel=0.015)
    assert [slumped.spread[-1], slumped.height[-1]] == pytest.approx([1.48, 0.84], rel=0.015)
    assert slumped.volume == pytest.approx(1, rel=1e-8)
    assert all(0 < error < 0.02 for error in slumped.errors.values())


def test_it_ends_at_rest_with_its_weight_on_the_floor(slumped):
    assert slumped.stopped_at == slumped.end and slumped.top_speed[:-1].all()
    assert not slumped.last.moves and not slumped.last.velocity.nodal.any()
    assert slumped.last.force("floor")[1] == pytest.approx(-1, rel=5e-3)


def test_a_saved_run_keeps_its_shapes_and_errors(slumped, tmp_path):
    slumped.save(tmp_path / "run.npz")
    loaded = vp.load(tmp_path / "run.npz")
    assert loaded.errors == slumped.errors and repr(loaded) == repr(slumped)
    assert "spread" in repr(loaded) and "in the last height" in repr(loaded)
    later = vp.simulate(block(vp.Bingham(0.14, 1)), 1, initial=loaded.at(10), accuracy=0.04)
    assert 0.005 < later.spread[-1] - np.ptp(loaded.at(10).mesh.points[:, 0]) < 0.03


@pytest.mark.parametrize("share", [0.98, 1.02])
def test_a_block_near_its_critical_load(share):
    run = vp.simulate(block(vp.Bingham(CRITICAL / share, 1)), math.inf, accuracy=0.04)
    if share < 1:
        assert run.stopped_at == 0 and not run.top_speed.any()
        assert (run.height == 1).all() and (run.spread == 1).all()
    else:
        assert run.stopped_at > 0 and 1.001 < run.spread[-1] < 1.05


def test_a_wave_levels_at_the_exact_rate():
    kh = np.pi / 2
    rate = (np.sinh(2 * kh) - 2 * kh) / (2 * np.pi * (np.cosh(2 * kh) + 1 + 2 * kh**2))
    run = vp.simulate(wave(vp.Newtonian(1), 0.02), 1 / rate, accuracy=0.01, step=0.1 / rate)
    assert amplitude_of(run.last) == pytest.approx(0.02 / np.e, rel=0.02)


def test_an_inflow_adds_its_volume_to_a_dome():
    corners = [(0, 0), (0.3, 0), (0.6, 0), (0.4, 0.3), (0, 0.4)]
    mesh = vp.polygon(corners, ["vent", "floor", "surface", "surface", "axis"])
    boundary = {"surface": ON_FLOOR, "vent": vp.Inflow(lambda t: 0.1 * t)}
    run = vp.simulate(
        vp.Problem(mesh, vp.Bingham(0.1, 1), boundary, (0, -1), ROUND), 1, accuracy=0.04
    )
    assert run.volume - 0.05 * run.times**2 == pytest.approx(run.volume[-1] - 0.05, rel=1e-4)
    assert run.volume[-1] == pytest.approx(np.pi / 3 * (0.3 * 0.76 + 0.1 * 0.16) + 0.05, rel=1e-4)


def test_units_do_not_matter():
    runs = []
    for size, weight, time in [(1, 1, 1), (1e-3, 2e4, 50)]:
        stress = size * weight
        problem = block(vp.Bingham(0.1 * stress, stress * time), size, size, ROUND, weight)
        runs.append(vp.simulate(problem, 3 * time, accuracy=0.04).spread / size)
    assert runs[1] == pytest.approx(runs[0], rel=1e-4)


@pytest.mark.parametrize("seed", range(9))
def test_a_mesh_fills_its_outline(seed):
    problem = random_heap(seed)
    outline = Outline.of(problem.mesh, Walls.of(problem), None)
    sizes = sizes_for(outline, 4 + seed)
    mesh = filled(outline.resampled(sizes), sizes).mesh
    assert mesh.volumes.sum() == pytest.approx(problem.mesh.volumes.sum(), rel=1e-12)
    assert qualities(as_points(mesh.points), mesh.cells).min() > 0.1
    for name, facets in problem.mesh.boundaries.items():
        length = mesh.areas[mesh.boundaries[name]].sum()
        assert length == pytest.approx(problem.mesh.areas[facets].sum(), rel=1e-12)


def test_a_hole_that_closes_ends_the_run_and_keeps_it():
    hole = {"hole": [(0.4, 0.4), (0.6, 0.4), (0.6, 0.6), (0.4, 0.6)]}
    mesh = vp.polygon(SQUARE, ["wall", "wall", "top", "wall"], holes=hole)
    free = dict.fromkeys(["top", "hole"], vp.FreeSurface())
    with pytest.raises(vp.ConvergenceError, match=r"meets itself at \(0\.[45]") as caught:
        vp.simulate(vp.Problem(mesh, vp.Newtonian(1), free, (0, -1)), 100, accuracy=0.04)
    assert len(caught.value.run.times) > 3 and caught.value.run.volume == pytest.approx(0.96)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: vp.Problem(vp.box(1, 1, 1), vp.Newtonian(1), {"top": ON_FLOOR}), "In 3D"),
        (lambda: block(vp.Newtonian(1)), "spreads over open ground for ever"),
        (lambda: block(vp.Bingham(1, 1), middle=vp.Inflow(1)), "cannot leave"),
        (lambda: block(vp.Bingham(1, 1), surface=vp.FreeSurface({"floor": 0.4})), "passes through"),
        (lambda: block(vp.Bingham(1, 1), surface=vp.FreeSurface({"flor": 0})), "no boundary of"),
        (lambda: block({"rest": vp.Bingham(1, 1)}), "regions do not move"),
        (lambda: vp.FreeSurface(ground=0), "ground must map"),
        (lambda: vp.FreeSurface(surface_tension=0.07), "no surface tension"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ValueError, match=words):
        vp.simulate(make(), math.inf, accuracy=0.04)


@pytest.mark.slow
def test_a_floor_holds_the_fluid_up_to_its_threshold():
    def spread(floor):
        return vp.simulate(block(vp.Bingham(0.14, 1), floor=floor), 4, accuracy=0.04).spread[-1]

    held = spread(vp.NoSlip())
    assert spread(vp.Slip(1, threshold=5)) == pytest.approx(held, rel=2e-3)
    assert held + 0.02 < spread(vp.Slip(1, threshold=0.05)) < spread(vp.Slip(1))


@pytest.mark.slow
def test_a_wave_sloshes_at_the_exact_frequency():
    half = np.pi / np.sqrt(np.pi * np.tanh(np.pi / 2))
    problem = wave(vp.Newtonian(1e-4), 0.01, density=1, floor=vp.Slip())
    run = vp.simulate(problem, half, accuracy=0.04, step=half / 24, keep=[half / 2])
    assert abs(amplitude_of(run.at(half / 2))) < 3e-4
    assert amplitude_of(run.last) == pytest.approx(-0.01, rel=0.04)


@pytest.mark.slow
def test_a_heap_fills_a_box_and_makes_a_film(tmp_path):
    box = vp.FreeSurface({"floor": [(0, 0), (1.25, 0), (1.25, 2)]})
    run = vp.simulate(block(vp.Newtonian(1), surface=box), math.inf, accuracy=0.04)
    assert [run.spread[-1], run.height[-1]] == pytest.approx([1.25, 0.8], rel=0.01)
    run.reel = dict(list(run.reel.items())[::8])
    run.animate(tmp_path / "box.gif")
    assert Image.open(tmp_path / "box.gif").n_frames == len(run.reel) > 2


@pytest.mark.slow
def test_a_drop_breaks_from_the_ceiling():
    corners = [(0, 0), (0.5, 0), (0.5, 0.6), (0.12, 0.8), (0.5, 1), (0, 1)]
    mesh = vp.polygon(corners, ["drop"] * 4 + ["ceiling", "axis"])
    problem = vp.Problem(mesh, vp.Bingham(1, 1), {"drop": vp.FreeSurface()}, (0, -1), ROUND)
    with pytest.raises(vp.ConvergenceError, match="breaks at a neck"):
        vp.simulate(problem, math.inf, accuracy=0.04)


def test_a_block_that_stands_falls_when_its_weight_jumps():
    standing = block(vp.Bingham(0.3, 1))
    loaded = replace(standing, body_force=lambda x, y, t: (0, -1 if t < 5 else -1.5))
    run = vp.simulate(loaded, 5.5, accuracy=0.04)
    assert not run.top_speed[run.times <= 5].any()
    assert run.spread[-1] > 1.005


@pytest.mark.slow
def test_what_was_poured_comes_to_rest():
    corners = [(0, 0), (0.4, 0), (1, 0), (1, 0.4), (0, 0.4)]
    mesh = vp.polygon(corners, ["tap", "floor", "surface", "surface", "middle"])
    boundary = {
        "surface": ON_FLOOR,
        "tap": vp.Inflow(lambda t: 0.1 * (t < 0.5)),
        "middle": vp.Slip(),
    }
    run = vp.simulate(
        vp.Problem(mesh, vp.Bingham(0.2, 1), boundary, (0, -1)), math.inf, accuracy=0.04
    )
    assert run.stopped_at >= 0.5
    assert run.volume[-1] == pytest.approx(0.45, rel=1e-4)
