"""The steady shape of a free surface."""

import numpy as np
import pytest
from heaps import ROUND, block, film, jet, level, swell

import viscoplastic as vp


def test_the_plane_jet_swells_as_published():
    solution = vp.solve(jet(vp.Newtonian(1)), accuracy=1e-3)
    assert 1.184 < swell(solution) < 1.2 and solution.errors["shape"]["surface"] < 1e-3
    assert solution.flow_rate("end") == pytest.approx(1, rel=1e-4)


def test_a_jet_from_a_die_with_no_drag_does_not_swell():
    problem = jet(vp.Bingham(1, 1), wall=vp.Slip())
    assert swell(vp.solve(problem)) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("yield_stress", "thickness", "length"),
    [(0, 0.6, 12), pytest.param(0.3, 1.3, 48, marks=pytest.mark.slow)],
)
def test_a_film_finds_the_thickness_that_carries_its_flow(yield_stress, thickness, length):
    """A plug passes the pull of the open end far upstream, so its film must be long."""
    plug = yield_stress / thickness
    flow_rate = thickness**3 / 3 * (1 - 1.5 * plug + 0.5 * plug**3)
    solution = vp.solve(film(vp.Bingham(yield_stress, 1), flow_rate, length=length), degree=1)
    assert level(solution, "top", length / 2) == pytest.approx(thickness, rel=3e-3)


def test_a_periodic_film_levels_and_keeps_its_volume():
    mesh = vp.polygon(
        [(0, 0), (3, 0), (3, 1), (1, 1.4), (0, 1)], ["bed", "right", "top", "top", "left"]
    )
    boundary = {"top": vp.FreeSurface(), "right": vp.Periodic("left")}
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), boundary, (0.3, -1)), degree=1)
    assert level(solution, "top", [0, 1, 2]) == pytest.approx(1.2, rel=1e-4)


@pytest.mark.slow
def test_a_spinning_cup_has_a_paraboloid():
    spin = vp.Velocity(lambda x, y: (0, 0, x))
    boundary = {"top": vp.FreeSurface(), "bottom": spin, "right": spin}
    cup = vp.Problem(vp.rectangle(8, 4), vp.Newtonian(1), boundary, (0, -2), ROUND, density=1)
    radii = np.array([0, 0.5, 1])
    heights = level(vp.solve(cup, degree=1), "top", radii)
    assert heights == pytest.approx(0.875 + radii**2 / 4, abs=3e-3)


def test_a_heap_either_stands_or_is_sent_to_simulate():
    standing = block(vp.Bingham(0.4, 1))
    assert np.array_equal(vp.solve(standing).mesh.points, standing.mesh.points)
    with pytest.raises(ValueError, match=r"simulate\(problem, until=math.inf\)"):
        vp.solve(block(vp.Bingham(0.1, 1)))
    with pytest.raises(ValueError, match="both to enter and to leave"):
        vp.solve(block(vp.Bingham(0.1, 1), middle=vp.Inflow(1)))
