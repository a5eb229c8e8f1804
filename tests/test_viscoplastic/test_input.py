"""Fluids' conventions, and the refusal of bad or ill-posed input."""

import math

import numpy as np
import pytest
from flows import annulus, named_facets

import viscoplastic as vp

MESH, MUD = vp.rectangle(3, 3), vp.Bingham(1, 1)
RATES = np.array([0, 0.01, 1.7, 300])


def test_flow_curves():
    carreau = 2 + (0.1 + 2.9 * (1 + (4 * RATES) ** 2) ** -0.3) * RATES
    curves = {
        vp.Newtonian(3): 3 * RATES,
        vp.Bingham(2, 3): 2 + 3 * RATES,
        vp.HerschelBulkley(2, 3, 0.4): 2 + 3 * RATES**0.4,
        vp.PowerLaw(3, 0.4): 3 * RATES**0.4,
        vp.Carreau(0, 3, 4, 0.4, 0, 0.5): 3 * (1 + (4 * RATES) ** 0.5) ** -1.2 * RATES,
        vp.Casson(2, 3): (2**0.5 + (3 * RATES) ** 0.5) ** 2,
        vp.Carreau(2, 3, 4, 0.4, 0.1): carreau,
    }
    for fluid, stress in curves.items():
        assert fluid.shear_stress(RATES) == pytest.approx(stress, rel=1e-13)


def test_tensor_form():
    t = RATES[1:]
    viscosities = {
        vp.HerschelBulkley.from_tensor_form(mu=3, p=1.6, tau_s=5): 3 * t**-0.4,
        vp.Carreau.from_tensor_form(mu=3, p=1.6, tau_s=5): 3 * (1 + t**2) ** -0.2,
        vp.Bingham.from_tensor_form(mu=3, tau_s=5): 3 + 0 * t,
        vp.Casson.from_tensor_form(mu=3, tau_s=5): 3 + 2 * np.sqrt(15 / t),
    }
    for fluid, nu in viscosities.items():
        assert 2**0.5 * fluid.shear_stress(2**0.5 * t) == pytest.approx(5 + nu * t, rel=1e-13)


class Falling(vp.Fluid):
    def shear_stress(self, shear_rate):
        return 1 + shear_rate / (1 + shear_rate**2)


class ScalarOnly(vp.Fluid):
    def shear_stress(self, shear_rate):
        return math.sqrt(shear_rate)


def problem(**boundary):
    return vp.Problem(MESH, MUD, boundary)


def solve(**options):
    return vp.solve(problem(), **options)


OPEN = vp.Traction((0, 0))
BAD = {
    "viscosity must be finite and positive": lambda: vp.Bingham(1, -1),
    "yield_stress must be finite": lambda: vp.Casson(math.nan, 1),
    "flow_index must be finite and positive": lambda: vp.HerschelBulkley(1, 1, 0),
    "consistency must be a number": lambda: vp.HerschelBulkley(1, "1", 1),
    "must not exceed": lambda: vp.Carreau(0, 1, 1, 0.5, 2),
    "p must be greater than 1": lambda: vp.Carreau.from_tensor_form(mu=1, p=1, tau_s=1),
    "falling flow curve": lambda: vp.solve(
        vp.Problem(MESH, Falling(), {"top": vp.Velocity((9, 0))})
    ),
    "NumPy's functions": lambda: vp.Problem(MESH, ScalarOnly()),
    "must be a Fluid": lambda: vp.Problem(MESH, 1.0),
    "must be a Mesh": lambda: vp.Problem("pipe.msh", MUD),
    "Did you mean 'top'": lambda: problem(tpo=vp.NoSlip()),
    "must be NoSlip": lambda: problem(top=(1, 0)),
    "2 components in 2D, got length 3": lambda: problem(top=vp.Velocity((1, 0, 0))),
    "Velocity is NaN": lambda: vp.Velocity((math.nan, 0)),
    "'top' is NaN or infinite at": lambda: problem(top=vp.Pressure(lambda x, y: np.log(x - 0.5))),
    "one array for each coordinate": lambda: problem(top=vp.Velocity(lambda x: (x, 0))),
    "negative friction": lambda: problem(top=vp.Slip(lambda x, y: x - 0.5)),
    "body_force must be a vector": lambda: vp.Problem(MESH, MUD, body_force=9.81),
    "net inflow of 0.25": lambda: problem(left=vp.Velocity((1, 0)), right=vp.Velocity((0.75, 0))),
    r"translate along \(1, 0\)": lambda: problem(
        top=vp.Slip(), bottom=vp.Slip(), left=OPEN, right=OPEN
    ),
    "free to rotate": lambda: vp.Problem(
        annulus(1, 2, 3), MUD, {"inner": vp.Slip(), "outer": vp.Slip()}
    ),
    "overlap in 3 facets": lambda: vp.Problem(
        MESH.with_boundary("lid", lambda x, y: y > 0.99), MUD, {"top": vp.Slip(), "lid": OPEN}
    ),
    "degree must be 0 or 1": lambda: solve(degree=2),
    "Did you mean 'tracefree'": lambda: solve(scheme="trace-free"),
    "gamma must be finite and positive": lambda: solve(gamma=-1),
    "tol must be finite": lambda: solve(tol=math.nan),
    "unknown initial": lambda: solve(initial="stoke"),
    "unknown linear_solver": lambda: solve(linear_solver="mumps"),
    "use condense=True": lambda: solve(linear_solver="twolevel", condense=False),
    "initial solution is 3D": lambda: solve(initial=vp.solve(vp.Problem(vp.box(1, 1, 1), MUD))),
    "unknown boundary 'inlet'": lambda: solve().flow_rate("inlet"),
    r"shape \(n, 2\)": lambda: solve().velocity([[0, 0, 0]]),
    "number of threads": lambda: vp.set_threads(0),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_input_names_its_cause(cause):
    with pytest.raises(ValueError, match=cause):
        BAD[cause]()


def test_each_part_must_balance_by_itself():
    left, shift = named_facets(MESH)["left"], len(MESH.points)
    points, cells = (
        np.vstack([MESH.points, MESH.points + 2]),
        np.vstack([MESH.cells, MESH.cells + shift]),
    )
    two = vp.Mesh(points, cells, {"in": left, "out": left + shift})
    with pytest.raises(ValueError, match=r"disconnected part of the mesh around \(0.5, 0.5\)"):
        vp.Problem(two, MUD, {"in": vp.Velocity((1, 0)), "out": vp.Velocity((-1, 0))})


def test_an_imbalance_from_quadrature_is_absorbed():
    root = vp.Velocity(lambda x, y: (1.5 * np.sqrt(y), 0))
    solution = vp.solve(problem(left=root, right=vp.Velocity((1, 0))))
    assert solution.flow_rate("right") == pytest.approx(1, rel=1e-3)
    assert solution.flow_rate("left") == pytest.approx(-solution.flow_rate("right"), rel=1e-12)


def test_an_imbalance_from_a_faceted_wall_is_absorbed():
    def radial(speed):
        return vp.Velocity(lambda x, y: (speed * x / np.hypot(x, y), speed * y / np.hypot(x, y)))

    mesh = annulus(1, 2, 2).refined()
    ends = {"inner": radial(1), "outer": vp.Velocity(lambda x, y: (x / 4, y / 4))}
    solution = vp.solve(vp.Problem(mesh, MUD, ends))
    assert solution.flow_rate("outer") == pytest.approx(2 * np.pi, rel=0.03)
