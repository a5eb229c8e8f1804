"""The kernels of the inertial force ρ (rate u + (w·∇)u), cell by cell.

For a test velocity v with the values v̄ on the facets, that force is

    ∫ ρ (rate u + (w·∇)u)·v  +  ∫∂T ρ w·n (ū - u)·v↓.

Here v↓ is the value downstream: v where fluid enters the cell, and v̄ where it leaves. So a cell
meets only its own facets, and the term takes the energy ½ ρ |w·n| |ū - u|² out of the flow.

A swirl with the angular velocity s carries the angular momentum ρ r² s. It adds 2 ρ r w_r s to its
own equation, and the centrifugal force -ρ r s² to the radial one.

At each point, each component of this is a row of `tests` times a row of `trials` over the cell's
unknowns. The trials are linearised about the unknowns x, and three factors weigh their parts:
`rate` the mass, `carried` the momentum that the flow x carries (Picard's linearisation), and
`carrying` the change of the flow that carries x's momentum (which completes Newton's).
"""

import numpy as np

from assembly.inertia.velocities import Tables
from vpcore.arrays import Floats, Ints
from vpcore.jit import helper, inlined, kernel
from vpcore.simd import add_up, load, madd, scratch, store, zeros

Factors = tuple[float, float, float]  # rate, carried, carrying
_NODAL, _SLOPES = 3, 4  # the rows of `work` that follow one of w* for each direction


def room(t: Tables) -> tuple[Floats, Floats, Floats]:
    """Arrays for the tests, the trials and the work on one cell."""
    sides, on_facet, count, width = t.trace.shape
    rows = (len(t.weights) + sides * on_facet) * count
    return np.empty((rows, width)), np.empty((rows, width)), np.empty((_SLOPES + 1, width))


@inlined
def _product(t: Tables, row: Floats, x: Floats) -> float:
    return add_up(madd(zeros(t.width), row, load(x, (0,), t.width)))


@inlined
def _times(t: Tables, factor: float, row: Floats) -> Floats:
    return madd(zeros(t.width), factor, row)


@inlined
def _at(t: Tables, table: Floats, cell: int, i: int, weights: Floats) -> Floats:
    """The sum over the nodes of `weights` times a table's rows for the component i."""
    row = zeros(t.width)
    for node in range(table.shape[1]):
        row = madd(row, weights[node], load(table, (cell, node, i, 0), t.width))
    return row


@inlined
def _radius(t: Tables, cell: int, values: Floats) -> tuple[float, float]:
    """The coordinate that leads away from the axis, and the circle's length; or 1 and 1."""
    if t.radial < 0:
        return 1.0, 1.0
    radius = 0.0
    for node in range(len(values)):
        radius += values[node] * t.radii[cell, node]
    return radius, 2 * np.pi * abs(radius)


@helper
def _cell_rows(
    t: Tables, cell: int, x: Floats, factors: Factors, tests: Floats, trials: Floats, work: Floats
) -> int:
    """Write the rows of the integral over the cell, and return their number."""
    rate, carried, carrying = factors
    n, nodes, count = t.width, t.velocity.shape[1], t.velocity.shape[2]
    nodal, slopes = work[_NODAL], work[_SLOPES]
    for node in range(nodes):
        for i in range(count):
            nodal[node * count + i] = _product(t, load(t.velocity, (cell, node, i, 0), n), x)
    for q in range(len(t.weights)):
        first, weight = q * count, t.volumes[cell] * t.weights[q]
        radius, circle = _radius(t, cell, t.values[q])
        for node in range(nodes):  # w·∇ of each node's function
            slopes[node] = 0.0
        for b in range(t.plane):  # w* along the reference cell's axes
            row = zeros(n)
            for j in range(t.plane):
                row = madd(row, t.inverses[cell, b, j], _at(t, t.transport, cell, j, t.values[q]))
            store(work, (b, 0), row)
            w = _product(t, row, x)
            for node in range(nodes):
                slopes[node] += w * t.gradients[q, node, b]
        for i in range(count):
            test = _at(t, t.velocity, cell, i, t.values[q])
            trial = madd(
                _times(t, rate * circle, test), carried, _at(t, t.velocity, cell, i, slopes)
            )
            for b in range(t.plane):
                slope = 0.0
                for node in range(nodes):
                    slope += t.gradients[q, node, b] * nodal[node * count + i]
                trial = madd(trial, carrying * slope, load(work, (b, 0), n))
            store(tests, (first + i, 0), test)
            store(
                trials,
                (first + i, 0),
                _times(t, weight * (radius**2 if i == t.plane else 1), trial),
            )
        if t.radial >= 0 and count == 3:
            # Half of each product goes to either factor, which keeps Picard's form free of energy.
            spin = load(tests, (first + 2, 0), n)
            outward = _at(t, t.transport, cell, t.radial, t.values[q])
            factor, s = (carried + carrying) * weight * radius, _product(t, spin, x)
            row = madd(load(trials, (first + 2, 0), n), factor * _product(t, outward, x), spin)
            store(trials, (first + 2, 0), madd(row, factor * s, outward))
            row = load(trials, (first + t.radial, 0), n)
            store(trials, (first + t.radial, 0), madd(row, -factor * circle * s, spin))
    return len(t.weights) * count


@helper
def _facet_rows(
    t: Tables, cell: int, x: Floats, factors: Factors, rows: int, tests: Floats, trials: Floats
) -> int:
    """Append the rows of the integrals over the facets, and return the number of all rows."""
    _, carried, carrying = factors
    n, count = t.width, t.velocity.shape[2]
    for f in range(t.trace.shape[0]):
        for q in range(t.trace.shape[1]):
            fluxes = _times(
                t, t.outflows[cell, f] * t.facet_weights[q], load(t.trace, (f, q, 0, 0), n)
            )
            flux = _product(t, fluxes, x)
            radius, circle = _radius(t, cell, t.facet_values[f, q])
            for i in range(count if flux else 0):
                outer, arm = load(t.trace, (f, q, i, 0), n), radius**2
                if i < t.plane:
                    outer, arm = zeros(n), 1.0
                    for a in range(t.plane):
                        direction = t.frames[cell, f, a, i] / circle
                        outer = madd(outer, direction, load(t.trace, (f, q, a, 0), n))
                inner = _at(t, t.velocity, cell, i, t.facet_values[f, q])
                jump = madd(outer, -1.0, inner)
                trial = _times(t, arm * carried * flux, jump)
                trial = madd(trial, arm * carrying * _product(t, jump, x), fluxes)
                store(tests, (rows, 0), outer if flux > 0 else inner)
                store(trials, (rows, 0), trial)
                rows += 1
    return rows


@kernel
def inertial(
    cells: Ints,
    t: Tables,
    density: Floats,
    about: Floats,
    factors: Factors,
    step: Floats,
    forces: Floats,
    matrices: Floats,
    tests: Floats,
    trials: Floats,
    work: Floats,
) -> None:
    """The term linearised `about` some unknowns (cells, size).

    If there is room for `matrices` (len(cells), size, width), it is written there. Otherwise
    its product with a `step` (cells, size) goes into `forces`.
    """
    n, size = t.width, about.shape[1]
    x, other = scratch(n), scratch(n)
    for place in range(len(cells)):
        cell = cells[place]
        for a in range(size):
            x[a] = about[cell, a]
        rows = _cell_rows(t, cell, x, factors, tests, trials, work)
        if t.plane and factors[1]:
            rows = _facet_rows(t, cell, x, factors, rows, tests, trials)
        if len(matrices):
            for a in range(size):
                total = zeros(n)
                for r in range(rows):
                    total = madd(total, tests[r, a], load(trials, (r, 0), n))
                store(matrices, (place, a, 0), _times(t, density[cell], total))
            continue
        for a in range(size):
            other[a] = step[cell, a]
        total = zeros(n)
        for r in range(rows):
            total = madd(total, _product(t, load(trials, (r, 0), n), other), load(tests, (r, 0), n))
        store(other, (0,), total)
        for a in range(size):
            forces[cell, a] = density[cell] * other[a]
