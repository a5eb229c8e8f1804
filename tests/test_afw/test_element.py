"""The element against Basix, the checks of `verify`, and proof that those can fail."""

import dataclasses
import math
from itertools import combinations

import numpy as np
import pytest

import viscoplastic as vp
from afw import Element, bdm, hybrid, spaces
from afw.element import FORMS
from afw.quadrature import Rule
from assembly import laws
from meshing.topology import Topology
from viscoplastic.cli import main
from viscoplastic.teaching.stability import inf_sup
from viscoplastic.teaching.verification import CHECKS, ELEMENTS, run_checks


@pytest.mark.parametrize("element", ELEMENTS, ids=str)
def test_against_basix(element, rng):
    """Basix builds its own BDM basis. Ours must span the same space and give the same matrices."""
    basix = pytest.importorskip("basix", reason="needs fenics-basix")
    dim, k = element.dim, element.degree
    shape = basix.CellType.triangle if dim == 2 else basix.CellType.tetrahedron
    vertices = np.eye(dim + 1)[:, 1:] + rng.uniform(-0.2, 0.2, (dim + 1, dim))
    jacobian = (vertices[1:] - vertices[0]).T
    points, weights = basix.make_quadrature(shape, 2 * k + 4)
    det, x = np.linalg.det(jacobian), vertices[0] + points @ jacobian.T
    weights = weights * abs(det)

    theirs = basix.create_element(
        basix.ElementFamily.BDM, shape, k + 1, basix.LagrangeVariant.legendre
    )
    table = theirs.tabulate(1, points)  # (derivative, point, function, component)
    values, divergences = table[0] @ jacobian.T / det, np.einsum("iqai->qa", table[1:]) / det
    ours = element.basis(x, vertices)[:, ::dim, 0]
    flat, ours_flat = (v.swapaxes(1, 2).reshape(-1, theirs.dim) for v in (values, ours))
    change = np.linalg.lstsq(flat, ours_flat, rcond=None)[0]
    assert np.linalg.matrix_rank(change) == theirs.dim

    def close(a, b):
        return np.abs(a - b).max() <= 1e-12 * np.abs(b).max()

    assert close(flat @ change, ours_flat)
    assert close(divergences @ change, element.divergence(x, vertices)[:, ::dim, 0])

    variant = basix.LagrangeVariant.equispaced
    scalar = basix.create_element(basix.ElementFamily.P, shape, k, variant, discontinuous=True)
    p, e = scalar.tabulate(0, points)[0, :, :, 0], np.eye(dim)
    skews = np.array([np.outer(a, b) - np.outer(b, a) for a, b in combinations(e, 2)])
    v, div, mass = (
        np.einsum("qai,ab->qbi", values, change),
        divergences @ change,
        (p.T * weights) @ p,
    )
    expected = {
        "stress_mass": np.kron(np.einsum("q,qai,qbi->ab", weights, v, v), e),
        "divergence": np.kron((p.T * weights) @ div, e),
        "skew": np.einsum("q,qa,srj,qbj->asbr", weights, p, skews, v),
        "velocity_mass": np.kron(mass, e),
        "rotation_mass": np.kron(mass, 2 * np.eye(len(skews))),
    }
    matrices = element.matrices(vertices)
    for name, matrix in expected.items():
        assert close(getattr(matrices, name).ravel(), matrix.ravel()), name


@pytest.mark.parametrize("element", [*ELEMENTS, Element(2, 1, "classic")], ids=str)
def test_every_matrix_is_labelled(element):
    for name in FORMS:
        table = element.table(name)
        assert table.values.shape == (len(set(table.rows)), len(set(table.columns)))
    size = element.dim**2 * math.comb(element.dim + element.degree + 1, element.dim)
    assert len(set(element.dofs())) == size


@pytest.mark.slow
def test_verify_passes(capsys):
    assert main(["verify"]) == 0
    assert capsys.readouterr().out.count("pass ") == len(CHECKS) * len(ELEMENTS) + 12


def flipped_basis_function(patch):
    good = bdm.bdm(2, 0)
    patch(
        spaces,
        "bdm",
        lambda *_: dataclasses.replace(
            good, nodal=good.nodal * np.r_[-1, np.ones(5)][:, None, None]
        ),
    )


def wrong_weight(patch):
    good = spaces.Spaces(2, 0).rule
    patch(spaces.Spaces, "rule", Rule(good.points, good.weights + np.array([0.01, -0.01, 0])))


def no_facet_signs(patch):
    patch(Topology, "signs", property(lambda self: np.ones(self.cell_facets.shape)))


def wrong_divergence(patch):
    good = bdm.BDM.divergences
    patch(bdm.BDM, "divergences", lambda self, points: 1.001 * good(self, points))


def symmetric_rotation(patch):
    patch(spaces, "skew_basis", lambda dim: np.array([[[0.0, 1], [1, 0]]]))


def symmetric_stress(patch):
    good = spaces.Spaces.stress
    patch(spaces.Spaces, "stress", lambda *args: (s := good(*args)) + s.swapaxes(-1, -2))


def wrong_slope(patch):
    patch(laws.CassonLaw, "slope", lambda self, t: self.mu / self.viscosity(t) - 1)


@pytest.mark.parametrize(
    ("sabotage", "caught_by"),
    [
        (flipped_basis_function, ["unisolvence", "normal continuity", "commuting", "Schur"]),
        (wrong_weight, ["quadrature", "integrals", "patch test", "orders"]),
        (no_facet_signs, ["normal continuity", "patch test"]),
        (wrong_divergence, ["Piola", "commuting"]),
        (symmetric_rotation, ["patch test"]),
        (symmetric_stress, ["inf-sup"]),
        (wrong_slope, ["finite differences"]),
    ],
)
def test_verify_fails_on_a_broken_element(sabotage, caught_by, monkeypatch):
    lines = []
    hybrid.hybrid_element.cache_clear()
    try:
        sabotage(monkeypatch.setattr)
        assert not run_checks(lines.append, [Element(2, 0)])
    finally:
        hybrid.hybrid_element.cache_clear()
    failed = " ".join(line for line in lines if line.startswith("FAIL"))
    assert [name for name in caught_by if name not in failed] == []


def test_an_unstable_pairing_loses_its_constant():
    def beta(n, spoilt):
        mesh = vp.rectangle(n, n)
        corners = mesh.cells.reshape(-1, 4, 3)[:, :, 0]  # cut each square in two instead
        return inf_sup(
            Element(2),
            vp.Mesh(mesh.points, corners[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)),
            spoilt,
        )

    assert beta(12, False) > 0.95 * beta(6, False) > 0.5
    assert beta(12, True) < 0.6 * beta(6, True)


def test_a_cell_in_simple_shear():
    """The fluid's stress is 2 + 3 × 0.5, so that is the force along the unit facet y = 0."""
    cell = vp.cell_system(Element(2), vp.Bingham(2, 3), lambda x, y: (y / 2, 0))
    residual = dict(zip(cell.residual.rows, cell.residual.values[:, 0], strict=True))
    assert residual["ūt:f2m0"] == pytest.approx(-3.5)
    assert max(abs(value) for key, value in residual.items() if key[0] != "ū") < 1e-13
    assert (np.linalg.eigvalsh(cell.condensed.values[:-1, :-1]) < 1e-10).sum() == 3  # rigid motions


def test_the_element_command(capsys, tmp_path):
    assert main(["element", "velocity_mass", "--degree", "1", "--vertices", "0,0 2,0 0,1/3"]) == 0
    assert capsys.readouterr().out.splitlines()[2].split() == [
        "ux:v0",
        "1/18",
        "0",
        "1/36",
        "0",
        "1/36",
        "0",
    ]
    assert main(["element", "velocity_mass", "--vertices", "0,0 sqrt(2),0 0,1"]) == 0
    assert "0.707107" in capsys.readouterr().out
    assert main(["element", "--dim", "3", "--latex", "--pictures", str(tmp_path)]) == 0
    out = capsys.readouterr().out
    assert out.count(r"\begin{array}") == len(FORMS) + 4 and r"\frac{1}{6}" in out
    assert sorted(file.name for file in tmp_path.iterdir()) == ["basis.png", "jacobian.png"]
    for mistake in (
        ["skw"],
        ["--vertices", "0,0 1,1 2,2"],
        ["--velocity", "y"],
        ["--fluid", "mud"],
    ):
        assert main(["element", *mistake]) == 2


@pytest.mark.slow
def test_reproduce_quickly(tmp_path):
    assert main(["reproduce", "--quick", "--output", str(tmp_path)]) == 0
    table = (tmp_path / "table.md").read_text(encoding="utf-8")
    assert all(
        word in table for word in ("37,835", "poisson", "unprojected", "tracefree", "cavity3d")
    )
    assert len(list(tmp_path.glob("*.png"))) == 6
