"""Rigid bodies under a given force and torque."""

import math
from dataclasses import replace

import numpy as np
import pytest
from walled import bob, bob_spin, sphere_in_tube

import viscoplastic as vp

MUD = vp.Bingham(1, 1)


def two_rods(a, b):
    holes = {"a": vp.Circle((3, 3), 0.5), "b": vp.Circle((9, 3), 0.5)}
    mesh = vp.polygon([(0, 0), (12, 0), (12, 6), (0, 6)], holes=holes, size=1)
    return vp.Problem(mesh, MUD, {"a": a, "b": b})


def test_a_bob_under_a_torque(tmp_path):
    solution = vp.solve(bob(vp.Body(torque=6 * math.pi)), accuracy=1e-3, of={"body_spin": "bob"})
    assert solution.body_spin("bob") == pytest.approx(bob_spin(3), rel=1e-3)
    assert solution.errors["body_spin"]["bob"] <= 1e-3
    solution.save(tmp_path / "bob.npz")
    loaded = vp.load(tmp_path / "bob.npz")
    assert loaded.body_spin("bob") == solution.body_spin("bob") and "the spin (0.45" in str(loaded)


@pytest.mark.slow
def test_a_sphere_in_a_tube():
    problem = sphere_in_tube(vp.Newtonian(1), vp.Body(6 * math.pi * 5.94738))
    assert vp.solve(problem, accuracy=1e-3).body_velocity("ball") == pytest.approx((0, 1, 0), 1e-3)


def test_the_motion_that_was_found_needs_the_load_that_was_given():
    problem = two_rods(vp.Body((10, -30), 4), vp.Body(torque=-5, pivot=(9, 3.5)))
    free = vp.solve(problem, gamma=1e3)

    def moving(name, x0, y0):
        (u, v), spin = free.body_velocity(name), free.body_spin(name)
        return vp.Velocity(lambda x, y: (u - spin * (y - y0), v + spin * (x - x0)))

    driven = vp.solve(two_rods(moving("a", 3, 3), moving("b", 9, 3)), gamma=1e3)
    assert driven.force("a") == pytest.approx((-10, 30), rel=1e-6)
    assert driven.torque("a", about=(3, 3)) == pytest.approx(-4, rel=1e-6)
    assert driven.torque("b", about=(9, 3.5)) == pytest.approx(5, rel=1e-6)
    assert free.body_velocity("b") == pytest.approx((0.5 * free.body_spin("b"), 0), abs=1e-9)


def test_a_light_body_stays_at_rest_beside_one_that_sinks():
    solution = vp.solve(two_rods(vp.Body((0, -30)), vp.Body((0, -5))))
    assert solution.body_velocity("a")[1] < -0.5
    assert not solution.body_velocity("b").any() and solution.body_spin("b") == 0


@pytest.mark.slow
def test_the_critical_load_says_how_far_a_body_is_from_moving():
    problem = bob(vp.Body(torque=math.pi))
    assert not vp.solve(problem).velocity.nodal.any()
    assert vp.critical_load(problem, 1e-2).factor == pytest.approx(2, rel=1e-2)


def test_a_body_that_touches_a_wall_moves_along_it():
    """A piston pushes a plug with a stress of 1.5 on the wall."""
    wall = vp.Slip(2, threshold=0.5)
    boundary = {"left": vp.Body(3 * math.pi), "right": vp.Pressure(0), "top": wall}
    pipe = vp.Problem(vp.rectangle(2, 2), vp.Bingham(5, 1), boundary, None, vp.Axisymmetric("x"))
    assert vp.solve(pipe).body_velocity("left") == pytest.approx((0.5, 0, 0), rel=1e-4)


def test_a_loose_core_in_a_duct():
    """A force F along it gives the speed F ln(R / r) / (2π η)."""
    problem = vp.Problem(
        bob(vp.Body()).mesh, vp.Newtonian(1), {"bob": vp.Body(2 * math.pi)}, geometry=vp.Duct(0)
    )
    speed = vp.solve(problem, accuracy=1e-3).body_velocity("bob")
    assert speed == pytest.approx((0, 0, math.log(2.5)), rel=1e-3)


def test_a_thin_blade():
    grid = vp.rectangle(8, 8)
    x, y = grid.points[grid.facets].T
    blade = grid.facets[((y == 0.5) & (np.abs(x - 0.5) <= 0.25)).all(axis=0)]
    mesh = vp.Mesh(grid.points, grid.cells, {"blade": blade})
    solution = vp.solve(vp.Problem(mesh, MUD, {"blade": vp.Body((0, -20))}))
    assert solution.force("blade") == pytest.approx((0, 20), abs=1e-8)
    assert solution.velocity([[0.5, 0.501]])[0] == pytest.approx(
        solution.body_velocity("blade"), abs=0.1 * -solution.body_velocity("blade")[1]
    )


@pytest.mark.slow
def test_a_cube_on_an_axis():
    box = vp.box(4, 4, 4)
    outside = np.abs(box.points[box.cells].mean(axis=1) - 0.5).max(axis=1) > 0.25
    mesh = vp.Mesh(box.points, box.cells[outside])
    mesh = mesh.with_boundary("cube", lambda *x: np.abs(np.array(x) - 0.5).max(axis=0) < 0.3)
    centre = (0.5, 0.5, 0.5)
    free = vp.solve(vp.Problem(mesh, MUD, {"cube": vp.Body((1, 2, -30), (1, 0, 3))}))
    assert free.force("cube") == pytest.approx((-1, -2, 30), abs=1e-7)
    assert free.torque("cube", about=centre) == pytest.approx((-1, 0, -3), abs=1e-7)
    on_axis = vp.Body((9, 0, 0), (1, 1, 5), pivot=(centre, (0, 0, 2)))
    held = vp.solve(vp.Problem(mesh, MUD, {"cube": on_axis}))
    assert held.torque("cube", about=centre)[2] == pytest.approx(-5)
    assert held.body_spin("cube") / held.body_spin("cube")[2] == pytest.approx((0, 0, 1), abs=1e-9)


def test_a_force_in_time_accelerates_the_added_mass():
    """Between circles of radii 1 and 2.5, that is π (2.5² + 1) / (2.5² - 1)."""
    rod = vp.Body(lambda t: (t, 0))
    problem = replace(bob(rod, size=0.5), fluid=vp.Newtonian(1e-4), density=1)
    run = vp.simulate(problem, 0.1, step=0.01)
    speed = 0.1**2 / 2 / (math.pi * 7.25 / 5.25)
    assert run.last.body_velocity("bob")[0] == pytest.approx(speed, rel=0.03)
    assert any("the mesh stays" in note for note in run.notes)


def test_bad_bodies_are_named():
    lid = vp.Problem(vp.rectangle(2, 2), MUD, {"top": vp.Body((0, -1)), "bottom": vp.Pressure(0)})
    attempts = {
        "force of Body on 'bob' must be 2": lambda: bob(vp.Body(3)),
        "pivot of Body on 'bob'": lambda: bob(vp.Body(pivot=3)),
        "function of the time alone": lambda: vp.Body(lambda x, y: 1),
        "must lie along the axis": lambda: sphere_in_tube(MUD, vp.Body((1, 1))),
        "nothing holds": lambda: replace(
            bob(vp.Body()), boundary={"bob": vp.Body(), "wall": vp.Slip()}
        ),
        "'top' and 'left' touch": lambda: replace(
            lid, boundary={"top": vp.Body(), "left": vp.Body()}
        ),
        "touches a wall that the fluid sticks to": lambda: vp.solve(lid, accuracy=1e-2),
        "'left' is not a Body": lambda: vp.solve(lid).body_spin("left"),
        "Use simulate": lambda: vp.solve(bob(vp.Body(torque=lambda t: t))),
    }
    for words, attempt in attempts.items():
        with pytest.raises(ValueError, match=words):
            attempt()


@pytest.mark.parametrize("excess", [0, 1e-2])
def test_a_neutral_body_in_a_newtonian_fluid_stays(excess):
    mesh = vp.disk(2, holes={"rod": vp.Circle((0, 0), 1)}, size=0.6)
    rod = vp.Body((0, -math.pi * (1 + excess)))
    solution = vp.solve(vp.Problem(mesh, vp.Newtonian(1), {"rod": rod}, (0, -1)), accuracy=1e-2)
    mobility = (math.log(2) - 3 / 5) / 4  # of concentric cylinders, times the weight π
    sinking = -solution.body_velocity("rod")[1] / mobility
    assert sinking == pytest.approx(excess, rel=1e-2, abs=1e-4 * (not excess))
    assert any("cancel" in note for note in solution.notes) == (not excess)


def test_a_barely_light_body_rises_on_a_coarse_mesh():
    mesh = vp.disk(2, holes={"rod": vp.Circle((0, 0), 1)}, size=0.6)
    problem = vp.Problem(mesh, vp.Newtonian(1), {"rod": vp.Body((0, -0.998 * math.pi))}, (0, -1))
    rising = vp.solve(problem, degree=1).body_velocity("rod")[1]
    assert rising == pytest.approx(0.002 * (math.log(2) - 3 / 5) / 4, rel=0.05)
