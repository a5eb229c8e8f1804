"""The one smooth set that numbers, lines, pictures and files share, and the band along it."""

import math
from functools import cache
from itertools import pairwise

import meshio
import numpy as np
import pytest
from flows import annulus, irregular
from known import UNIT
from matplotlib import pyplot
from scipy import ndimage

import viscoplastic as vp
from meshing.remeshing.metrics import cell_count
from viscoplastic.adaptive.sizing.band import band, doubt
from viscoplastic.results.lattice import Lattice
from viscoplastic.results.smoothing import smoothed


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@cache
def cavity(degree=1, gamma=None, n=14):
    mesh = irregular(vp.rectangle(n, n), np.random.default_rng(3))
    problem = vp.Problem(mesh, vp.Bingham(5, 1), {"top": vp.Velocity((1, 0))})
    return vp.solve(problem, degree=degree, gamma=gamma)


def channel(mesh, plug, degree=1):
    """Between walls a unit apart, the middle share `plug` is rigid."""
    drop = 2 / plug * np.ptp(mesh.points[:, 0])
    ends = {"left": vp.Pressure(drop), "right": vp.Pressure(0)}
    return vp.solve(vp.Problem(mesh, UNIT, ends), degree=degree)


def grid(n):
    x = (np.arange(n) + 0.5) / n
    return np.stack(np.meshgrid(x, x), axis=-1)


@pytest.mark.parametrize("gamma", [None, math.inf])
def test_the_cavity_has_a_plug_and_a_dead_zone_and_no_specks(gamma):
    yielded = cavity(gamma=gamma).is_yielded(grid(200))
    assert (ndimage.label(~yielded)[1], ndimage.label(yielded)[1]) == (2, 1)
    assert np.mean(yielded != yielded[:, ::-1]) < 0.02
    assert len(cavity(gamma=gamma).yield_lines()) == 2


@pytest.mark.parametrize("degree", [0, 1])
def test_everything_shows_one_set(degree, tmp_path):
    solution, points = cavity(degree), grid(150)
    yielded = solution.is_yielded(points)
    assert solution.yielded_fraction == pytest.approx(yielded.mean(), abs=2e-3)
    for line in solution.yield_lines():
        middles, left = (line[1:] + line[:-1]) / 2, np.diff(line, axis=0)[:, ::-1] * [-1, 1]
        assert not solution.is_yielded(middles + 1e-4 * left).any()
        assert solution.is_yielded(middles - 1e-4 * left).all()

    ax = solution.plot("yielded")
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, 0]
    i, j = ax.transData.transform(points[2:-2, 2:-2].reshape(-1, 2)).astype(int).T
    assert np.mean((pixels[j, i] > 166) != yielded[2:-2, 2:-2].ravel()) < 0.01
    y, shown = solution.plot_profile((0.4, 0), (0.4, 1), "yielded").lines[0].get_data()
    assert np.array_equal(shown, solution.is_yielded(np.column_stack([np.full_like(y, 0.4), y])))

    solution.write(tmp_path / "a.vtu")
    written = meshio.read(tmp_path / "a.vtu")
    at_points = solution.is_yielded(written.points[:, :2])
    assert np.array_equal(written.point_data["yield_level"] >= 0, at_points)
    solution.save(tmp_path / "a.npz")
    assert np.array_equal(vp.load(tmp_path / "a.npz").is_yielded(points), yielded)


def test_the_line_of_a_pipe_is_a_circle_around_its_plug():
    pipe = vp.Problem(vp.disk(1), UNIT, geometry=vp.Duct(pressure_gradient=4))
    [line] = vp.solve(pipe, degree=1).yield_lines()
    assert np.array_equal(line[0], line[-1])
    assert np.hypot(*line.T) == pytest.approx(0.5, abs=0.03)
    x, y = line.T
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(math.pi / 4, rel=0.05)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("columns", [1, 8])
@pytest.mark.parametrize("plug", [0.03, 0.08, 0.94])
def test_thin_plugs_and_thin_layers_stay_whole(plug, columns, degree, rng):
    mesh = irregular(vp.rectangle(columns, 24, size=(columns / 24, 1)), rng)
    solution, x = channel(mesh, plug, degree), np.linspace(0, columns / 24, 100)
    for y, yielded in ((0.002, True), (0.5, False), (0.998, True)):
        assert (solution.is_yielded(np.column_stack([x, np.full(100, y)])) == yielded).all()
    lines = solution.yield_lines()
    assert len(lines) == 2
    cells_off = 24 * np.abs(np.abs(np.concatenate(lines)[:, 1] - 0.5) - plug / 2)
    assert cells_off.max() < (0.5 if degree else 1.5)


def test_smoothing_takes_noise_off_a_disk_and_keeps_its_area(rng):
    lattice = Lattice(vp.rectangle(12, 12), 8)
    radii = np.hypot(*(lattice.mesh.maps(lattice.nodes) - 0.5).T).T
    noisy = (radii > 0.2) ^ (rng.random(lattice.numbers.max() + 1) < 0.02)[lattice.numbers]
    yielded = smoothed(lattice, noisy, np.ones_like(radii)) > 0
    assert yielded[radii > 0.205].all() and not yielded[radii < 0.19].any()


@pytest.mark.parametrize("dim", [2, 3])
def test_the_set_does_not_depend_on_numbering_or_units(dim, rng):
    mesh = vp.rectangle(5, 5) if dim == 2 else vp.box(3, 3, 3)
    order, points = rng.permutation(len(mesh.points)), rng.random((500, dim))
    other = vp.Mesh(1e-4 * mesh.points[order], np.argsort(order)[mesh.cells[::-1]])
    levels = []
    for own, unit in ((mesh, 1), (other, 1e-4)):
        lattice = Lattice(own, 4)
        wave = np.sin(own.maps(lattice.nodes) / unit @ [7.1, 3.3, 1.7][:dim] + 0.3)
        level = smoothed(lattice, wave > -0.7, 1 + wave)
        levels.append(lattice.in_cells(level, *own.locate(unit * points)))
    assert levels[0] == pytest.approx(levels[1], abs=1e-9) and levels[0].min() < 0


def test_without_two_kinds_of_zone_there_are_no_lines():
    lid = {"top": vp.Velocity((1, 0))}
    for fluid, boundary in ((UNIT, {}), (vp.Newtonian(1), lid)):
        solution = vp.solve(vp.Problem(vp.rectangle(3, 3), fluid, boundary))
        assert solution.yield_lines() == []
        assert not band(solution, 100, 10).any() and doubt(solution) == 0
    with pytest.raises(ValueError, match="only in 2D"):
        vp.solve(vp.Problem(vp.box(1, 1, 1), UNIT)).yield_lines()


def test_the_papers_set_has_lines_too():
    solution = cavity(gamma=100.0)
    rates = solution.shear_rate(solution.yield_lines()[0])
    assert np.median(rates) == pytest.approx(2 * 5 / 100, rel=0.1)  # γ|θ| = τs in tensor form


def test_the_band_lies_along_the_lines():
    solution = channel(vp.rectangle(12, 12), 0.4)
    mesh, metric = solution.mesh, band(solution, 500, 8)
    within = metric.any(axis=(1, 2))
    assert np.abs(mesh.points[within, 1] - 0.5) == pytest.approx(0.2, abs=1 / 12)
    lengths = np.sqrt(metric[within, 1, 1] / metric[within, 0, 0])  # along x, over that along y
    assert np.median(lengths) > 4 and lengths.max() <= 8 + 1e-9
    count = cell_count(mesh, np.sqrt(np.linalg.det(metric)) + 1e-9)
    assert count == pytest.approx(500, rel=0.05)
    assert 0 < doubt(cavity()) < 0.8 * doubt(cavity(n=7))


def test_a_coarse_circle_is_drawn_round_if_the_flow_reaches_it():
    duct = vp.Problem(vp.disk(1), vp.Newtonian(1), geometry=vp.Duct(pressure_gradient=1))
    [outline] = vp.solve(duct, accuracy=1e-2).plot().collections[-1].get_segments()
    assert np.hypot(*outline.T) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("size", [(3000, 0.04), (0.002, 0.04), (2e-5, 3e-4), (14, 1), (1, 1)])
def test_a_slender_shape_is_stretched_and_no_labels_overlap(size):
    solution = vp.solve(vp.Problem(vp.rectangle(2, 2, size=size), UNIT))
    ax = solution.plot()
    ax.figure.canvas.draw()
    assert 1 / 7.5 < ax.bbox.width / ax.bbox.height < 7.5
    stretch = max(ax.get_aspect(), 1 / ax.get_aspect())
    short = ax.get_xlabel() if size[0] < size[1] else ax.get_ylabel()
    assert (f"stretched {stretch:,.0f}×" in short) == (size != (1, 1))
    for axis, (low, high) in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=True)
        boxes = [label.get_window_extent() for place, label in ticks if low <= place <= high]
        assert len(boxes) >= 2 and not any(a.overlaps(b) for a, b in pairwise(boxes))
        assert not axis.label.get_window_extent().overlaps(axis.offsetText.get_window_extent())
    assert solution.plot(true_shape=True).get_aspect() == 1


@pytest.mark.parametrize("inner", [vp.Velocity(lambda x, y: (2 - y, x - 5)), vp.Pressure(9)])
def test_a_narrow_ring_is_unrolled(inner):
    ring = annulus(1, 1.05, 2, 60)
    mesh = vp.Mesh(ring.points + np.array([5, 2]), ring.cells, ring.named_vertices())
    outer = vp.Pressure(0) if isinstance(inner, vp.Pressure) else vp.Velocity((0, 0))
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), {"inner": inner, "outer": outer}))
    ax = solution.plot()
    assert "unrolled" in ax.get_title() and ax.get_xlim() == (0, 360)
    assert ax.get_ylim() == pytest.approx((0, 0.05), abs=1e-3)
    # Turning makes streamlines run along the picture, and a source makes them cross it.
    steps = np.concatenate(
        [np.diff(path.vertices, axis=0) for path in ax.collections[0].get_paths()]
    )
    along, across = np.median(np.abs(steps) / [360, 0.05], axis=0)
    assert (across > along) == isinstance(inner, vp.Pressure)
    assert np.ptp(solution.plot(true_shape=True).get_xlim()) == pytest.approx(2.1, rel=0.02)
