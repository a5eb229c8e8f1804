"""The stages of a Newton step, and whole solves, by dimension and degree."""

from functools import cache, partial

import numpy as np
import pytest
from flows import PARDISO

from afw.matrices import cell_matrices
from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.conforming import Conforming
from assembly.terms.equations import stresses_at
from ssn.linear.planning import plan
from ssn.linear.solvers import Direct
from viscoplastic import cases
from viscoplastic.fluids import law_of

SIZES = {(2, 0): 50, (2, 1): 30, (3, 0): 5, (3, 1): 3}
pytestmark = pytest.mark.parametrize("element", SIZES, ids=lambda e: f"{e[0]}D-k{e[1]}")


@cache
def case(element):
    return (cases.reservoir if element[0] == 2 else cases.reservoir3d)(SIZES[element])


def linearised(element, kind):
    """A route, and the paper's fluid about a random strain."""
    problem = case(element).problem
    route = kind(problem.data, Spaces(*element, "classic"))
    strain = np.random.default_rng(0).normal(size=route.rest().strain.shape)
    return route, partial(stresses_at, route, law_of(problem.fluid), 1e3), strain


@pytest.mark.benchmark(group="element matrices")
def test_element_matrices(timed, element):
    maps = case(element).problem.mesh.maps
    matrices = timed(lambda: cell_matrices(Spaces(*element), maps), rounds=3)
    assert matrices.pressure_mass.sum() == pytest.approx(1)


@pytest.mark.benchmark(group="assembly of the block Jacobian")
def test_block_jacobian(timed, element):
    route, stresses, strain = linearised(element, Conforming)
    matrix = timed(lambda: route.join(route.jacobian(stresses(strain))), rounds=3)
    assert matrix.shape == (len(route.free),) * 2


@pytest.mark.benchmark(group="law and residual")
def test_residual(timed, element):
    route, stresses, strain = linearised(element, Condensed)
    state = route.rest()
    assert timed(lambda: route.residual(state, stresses(strain))).size > 0


@pytest.mark.benchmark(group="assembly and condensation")
def test_condensation(timed, element):
    route, stresses, strain = linearised(element, Condensed)
    arguments = (stresses(strain), 1 / route.mesh.volumes, route.pattern(upper=True))
    assert timed(lambda: route.assemble(*arguments)).diagonal().min() > 0


@pytest.mark.benchmark(group="factorisation")
@pytest.mark.parametrize("solver", ["auto", "superlu", PARDISO])
def test_factorisation(timed, element, solver):
    chosen = plan(case(element).problem.data, Spaces(*element), solver, True, False)
    route, stresses, strain = linearised(element, Condensed)
    direct = Direct(route, chosen.factoriser)
    route.assemble(stresses(strain), 1 / route.mesh.volumes, direct.pattern)
    timed(direct.update, rounds=3)
    assert direct.solve(np.ones(route.free.size), 0).sum() > 0


@pytest.mark.benchmark(group="whole solve")
@pytest.mark.parametrize("solver", ["auto", "superlu", PARDISO, "twolevel"])
def test_solve(timed, note, element, solver):
    solution = timed(lambda: case(element).solve(degree=element[1], linear_solver=solver), rounds=1)
    note(cells=len(solution.mesh.cells), steps=solution.iterations)
    assert solution.converged
