"""`viscoplastic verify`: every check on every element, with its figure and its verdict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

from afw.element import Element
from viscoplastic.teaching import element_checks, geometry_checks, solver_checks
from viscoplastic.teaching.manufactured import unit_mesh
from viscoplastic.teaching.stability import inf_sup
from vpcore.arrays import Floats

ELEMENTS = [Element(dim, degree) for dim in (2, 3) for degree in (0, 1)]


@dataclass(frozen=True)
class Finding:
    """What one check found on one element."""

    figure: str
    passed: bool


Check = Callable[[Element], Finding]


def _small(measure: Callable[[Element], float], limit: float) -> Check:
    def check(element: Element) -> Finding:
        error = measure(element)
        return Finding(f"error {error:.1e}, limit {limit:g}", error <= limit)

    return check


def _stable(element: Element) -> Finding:
    sizes = (2, 4, 8) if element.dim == 2 else (1, 2, 3)
    betas = [inf_sup(element, unit_mesh(element.dim, n)) for n in sizes]
    figure = ", ".join(f"{beta:.3f}" for beta in betas) + "; the last may fall by 10%"
    return Finding(figure, betas[-1] >= 0.9 * betas[-2] > 0.01)


def _optimal(measure: Callable[[Element], Floats], element: Element) -> Finding:
    orders, least = measure(element), element.degree + 0.8
    figure = ", ".join(f"{order:.2f}" for order in orders) + f"; at least {least:g}"
    return Finding(figure, bool((orders >= least).all()))


CHECKS: dict[str, Check] = {
    "quadrature is exact": _small(element_checks.quadrature, 1e-13),
    "unisolvence": _small(element_checks.unisolvence, 1e-12),
    "normal continuity, every numbering": _small(element_checks.continuity, 1e-12),
    "Piola map": _small(element_checks.piola, 1e-12),
    "commuting diagram": _small(element_checks.commuting, 1e-12),
    "matrices are their integrals": _small(element_checks.matrices, 1e-12),
    "inf-sup constant under refinement": _stable,
    "Jacobian against finite differences": _small(solver_checks.jacobian, 1e-7),
    "condensed is the Schur complement": _small(solver_checks.condensation, 1e-10),
    "weak symmetry": _small(solver_checks.weak_symmetry, 1e-10),
    "patch test": _small(solver_checks.patch, 1e-9),
    "orders of convergence: u, θ, σ, φ": partial(_optimal, solver_checks.orders),
}
# These need a plane element.
GEOMETRY_CHECKS: dict[str, Check] = {
    f"{kind}: {name}": cast(Check, check)
    for kind, geometry in geometry_checks.GEOMETRIES.items()
    for name, check in {
        "strain matrix": _small(partial(geometry_checks.strain_matrix, geometry=geometry), 1e-8),
        "Jacobian": _small(partial(geometry_checks.jacobian, geometry=geometry), 1e-6),
        "orders of u, θ, σ, φ": partial(
            _optimal, partial(geometry_checks.orders, geometry=geometry)
        ),
    }.items()
}


def run_checks(say: Callable[[str], None], elements: Sequence[Element] = ELEMENTS) -> bool:
    """Tell each verdict as it comes, and return whether all passed."""
    failures = total = 0
    for name, check in (CHECKS | GEOMETRY_CHECKS).items():
        for element in (e for e in elements if name in CHECKS or e.dim == 2):
            try:
                verdict = check(element)
            except (ValueError, RuntimeError) as error:  # a singular matrix, or a failed solve
                verdict = Finding(str(error).split(".")[0], False)
            failures, total = failures + (not verdict.passed), total + 1
            word = "pass" if verdict.passed else "FAIL"
            say(f"{word}  {name:<36} {element.dim}D k={element.degree}  {verdict.figure}")
    say(f"{failures} of {total} checks FAILED" if failures else f"All {total} checks passed.")
    return not failures
