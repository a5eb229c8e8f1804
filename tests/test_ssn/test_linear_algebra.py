"""Patch elimination is backward stable, on meshes of every sort."""

import numpy as np
import pytest
from flows import PARDISO, annulus, every_condition, jiggled, lid_driven, shuffled

import viscoplastic as vp
from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.laws import PowerLaw
from assembly.pointwise import Material
from meshing.dissection import dissect
from ssn.linear.pardiso import Pardiso
from ssn.linear.solvers import Direct
from ssn.linear.superlu import SuperLU


def two_squares(rng):
    one = vp.rectangle(3, 3)
    cells = np.vstack([one.cells, one.cells + len(one.points)])
    return vp.Problem(vp.Mesh(np.vstack([one.points, one.points + 2]), cells), vp.Newtonian(1))


PROBLEMS = {
    "open": lambda rng: every_condition(shuffled(jiggled(vp.rectangle(5, 4), rng), rng)),
    "ring": lambda rng: vp.Problem(annulus(1, 2, 2, 9), vp.Newtonian(1)),
    "strip": lambda rng: lid_driven(vp.rectangle(20, 1, grading=(50, 1))),
    "apart": two_squares,
}


@pytest.mark.parametrize("solver", ["superlu", PARDISO])
@pytest.mark.parametrize("patch", [1, 7, 40, 1000])
@pytest.mark.parametrize("name", PROBLEMS)
def test_patches_solve_the_system(name, patch, solver, rng):
    route = Condensed(PROBLEMS[name](rng)._data, Spaces(2, patch % 2), patch)
    direct = Direct(route, SuperLU if solver == "superlu" else Pardiso)
    for _ in range(2):  # the second time refills the same arrays
        strain = rng.normal(size=route.rest().strain.shape)
        stresses = Material(PowerLaw(1.0, 1.0, 1.5), 10.0).stresses(strain)
        upper = route.assemble(stresses, 1 / route.mesh.volumes, direct.pattern).toarray()
        direct.update()
        matrix, rhs = np.triu(upper) + np.triu(upper, 1).T, rng.normal(size=len(upper))
        x = direct.solve(rhs, 0)
        assert (np.abs(matrix @ x - rhs) < 1e-12 * np.abs(matrix) @ np.abs(x)).all()


def test_dissection_finds_the_short_cut(rng):
    mesh = shuffled(vp.rectangle(16, 6, size=(1, 3)), rng)
    pairs = mesh.topology.facet_cells[mesh.topology.facet_cells[:, 1] >= 0]
    low, high = dissect(mesh.points[mesh.cells].mean(axis=1), pairs)
    assert (high - low == len(mesh.cells)).sum() == 6
