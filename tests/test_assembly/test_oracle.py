"""The same discrete equations, solved by another program.

data/oracle.csv comes from FEniCS (DOLFIN 2019) and MUMPS on the monolithic system, with the
residual cut by 1e-12. Its parameters are in tensor form, and its pressure has ∫ tr σ = 0.
"""

import csv
from pathlib import Path

import numpy as np
import pytest
from flows import PARDISO, distance, every_condition, jiggled

import viscoplastic as vp
from afw.quadrature import gauss_rule
from afw.spaces import Spaces
from assembly.conforming import Conforming
from viscoplastic import cases
from viscoplastic.teaching.manufactured import unit_mesh

ROWS = list(
    csv.DictReader((Path(__file__).parents[1] / "data/oracle.csv").read_text().splitlines())
)


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:8]))
def test_oracle(row):
    parameters = {"mu": float(row["mu"]), "tau_s": float(row["tau"])}
    parameters |= {} if row["law"] == "casson" else {"p": float(row["p"])}
    law = {"hb": vp.HerschelBulkley, "carreau": vp.Carreau, "casson": vp.Casson}[row["law"]]
    make = cases.CASES[row["case"] + "3d" * (row["dim"] == "3")]
    solution = make(int(row["n"]), law.from_tensor_form(**parameters)).solve(
        degree=int(row["k"]),
        scheme="tracefree" if int(row["tracefree"]) else "classic",
        gamma=float(row["gamma"]),
        tol=1e-11,
    )
    mesh, gauss = solution.mesh, gauss_rule(solution.mesh.dim, 2)
    x, u = mesh.maps(gauss.points), solution.cell_velocity.at(gauss.points)
    found = {
        "l2_velocity": solution.cell_velocity.norm(),
        "l2_strain": solution.strain_rate.norm(),
        "l2_rotation": solution.rotation.norm(),
        "l2_stress": solution.stress.norm(),
        "l2_pressure": solution.pressure.norm(),
        "moment_y_u0": mesh.volumes @ (x[..., 1] * u[..., 0]) @ gauss.weights,
        "moment_x_ulast": mesh.volumes @ (x[..., 0] * u[..., -1]) @ gauss.weights,
        "yielded_fraction": solution.yielded_fraction,
        "yielded_centroids": solution.yielded.sum(),
    }
    assert found == pytest.approx({key: float(row[key]) for key in found}, rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("solver", ["superlu", PARDISO])
@pytest.mark.parametrize("scheme", ["classic", "tracefree"])
@pytest.mark.parametrize(("dim", "degree", "n"), [(2, 0, 5), (2, 1, 3), (3, 0, 2), (3, 1, 1)])
def test_routes_and_solvers_agree(dim, degree, n, scheme, solver, rng):
    problem = every_condition(jiggled(unit_mesh(dim, n), rng))
    options = {"degree": degree, "scheme": scheme, "gamma": 1e3, "tol": 1e-12}
    reference = vp.solve(problem, **options, linear_solver="superlu")
    assert (
        distance(reference, vp.solve(problem, **options, linear_solver=solver, condense=False))
        < 1e-8
    )
    other = "twolevel" if solver == "superlu" else solver
    assert distance(reference, vp.solve(problem, **options, linear_solver=other)) < 1e-8


def test_block_jacobian_has_the_papers_size():
    route = Conforming(cases.reservoir(8).problem.data, Spaces(2, 0, "classic"))
    assert route.free.sum() == int(ROWS[0]["unknowns"])


@pytest.mark.parametrize(
    ("tau_s", "steps", "active"),
    [(1, 9, 39_792), (5, 10, 38_904), (10, 11, 37_272), (15, 12, 29_272)],
)
def test_reservoir_at_the_papers_size(tau_s, steps, active):
    """The steps are the paper's. The active cells come from an independent NumPy program."""
    solution = cases.reservoir(100, cases.paper_fluid(tau_s)).solve()
    assert solution.iterations <= steps + 3
    assert solution.yielded.sum() == active
    ratios = np.divide(solution.residuals[1:], solution.residuals[:-1])
    assert ratios[-2:].min() < 2e-3 and ratios[-1] < ratios[-4]  # superlinear
    if tau_s == 10:  # from FEniCS
        assert solution.cell_velocity.norm() == pytest.approx(3.41682313, rel=1e-8)
        assert solution.strain_rate.norm() == pytest.approx(20.8601405, rel=1e-8)
