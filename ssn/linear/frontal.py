"""A multifrontal factorisation K = L D U, where L and U have a unit diagonal.

Nested dissection of the mesh groups the unknowns into fronts. Each is a dense matrix that
eliminates its pivots and passes the rest to its parent (J. W. H. Liu, SIAM Review 34, 1992).
Most fronts are too small to pay for a call of LAPACK, so the kernels do the dense algebra too.

A front is stored by its upper triangle. If K is symmetric, L = Uᵀ and that is all. Otherwise the
front has a second *side*, which is the upper triangle of its transpose.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array

from ssn.linear.fronts import Fronts, analyse
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.jit import helper, inlined, kernel
from vpcore.records import KernelRecord
from vpcore.simd import LANE, Count, add_up, load, madd, prefetch, scratch, store, zeros

_SHIFTS = (0.0, 1e-14, 1e-12, 1e-10)  # of the diagonal, against pivots that rounding has spoilt
_PANEL = 128  # pivots that are eliminated together, while their rows are in the cache
_AHEAD = 64  # a solve runs along the factor's rows, and fetches those this far before it


@dataclass(frozen=True, eq=False)
class _Factor(KernelRecord):
    lane: Count
    panel: Count
    sides: Count
    room: Count  # for a panel's rows on all sides
    values: Floats  # (sides, rows, LANE): U and Lᵀ less the diagonal, each row from that strip on
    reciprocals: Floats  # (unknowns,) of D


class Frontal:
    """Factorises a matrix with a symmetric pattern, whose block rows have these `spans`.

    A `rough` factor is only to precondition, so it has to be positive definite. It is computed in
    double precision and kept in single, which costs just the root of the condition number.
    """

    def __init__(self, spans: Ints, rough: bool = False) -> None:
        self._spans, self._rough = spans, rough
        self._stages: list[list[Ints]] = []

    def factorise(self, *sides: bsr_array | csr_array) -> None:
        """Factorise, given the upper part of the matrix, and of its transpose if that differs.

        The matrix must keep its pattern from call to call.
        """
        if not sides[0].shape[0]:
            return
        if not self._stages:
            self._take_fronts(*analyse(sides[0], self._spans, len(sides) == 1), len(sides))
        self._eliminated(sides)

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factorisation."""
        x = np.array(rhs, float)
        if len(x):
            self._go_down(x, self._gone_up(x))
        return x

    def _take_fronts(self, fronts: Fronts, stages: list[list[Ints]], sides: int) -> None:
        self._fronts, self._stages = fronts, stages
        del self._spans
        shape = (sides, fronts.factor_starts[-1], LANE)
        values = np.empty(shape, np.float32 if self._rough else float)
        counts = Count(LANE), Count(_PANEL), Count(sides), Count(sides * _PANEL)
        self._u = _Factor(*counts, values, np.ones(len(fronts.order)))
        # The solves keep their room, as the system is slow to hand out so much memory anew.
        self._pieces = np.empty(len(fronts.in_parent) + LANE * len(fronts.rooms))

    def _eliminated(self, sides: tuple[bsr_array | csr_array, ...]) -> Floats:
        """Fill the factor, and return the workspace, in which the last front still stands."""
        fronts, reciprocals = self._fronts, self._u.reciprocals
        given = tuple(side.data.reshape(fronts.places.shape) for side in sides)
        work = np.empty(len(sides) * fronts.workspace)
        for shift in _SHIFTS if self._rough else [0.0]:
            for jobs in self._stages:
                threads.run(_factorise, jobs, fronts, given, shift, self._u, work)
            if np.isfinite(reciprocals).all() and (not self._rough or reciprocals.min() > 0):
                return work
        raise np.linalg.LinAlgError("the matrix is singular, or not positive definite")

    def _gone_up(self, x: Floats) -> Floats:
        """Solve with L, and return each front's piece of the result."""
        work = self._pieces
        work.fill(0.0)
        for jobs in self._stages:
            threads.run(_forward, jobs, self._fronts, self._u, x, work)
        return work

    def _go_down(self, x: Floats, work: Floats) -> None:
        """Solve with D U, from those pieces into x."""
        for jobs in reversed(self._stages):
            threads.run(_backward, jobs, self._fronts, self._u, x, work)


@inlined
def _at(room: Any, row: int, column: int) -> Any:
    """Where an entry of the front at `room` stands. Unsigned, like the indices of `Fronts`."""
    strips = column // LANE
    before = LANE * (LANE // 2 * strips * (strips + 1) + row)
    return np.uint64(room + before + column % LANE)


@kernel
def _factorise(
    fronts: Ints, f: Fronts, given: tuple[Floats, ...], shift: float, u: _Factor, work: Floats
) -> None:
    """Add up each front from the matrix and its children, eliminate its pivots, and keep them."""
    scaled, sides = scratch(u.room, u.lane), len(u.sides)
    for k in fronts:
        pivots, size, home = f.pivots[k], f.sizes[k], np.intp(f.rooms[k])
        for side in range(sides):
            room = home + side * f.workspace
            end = np.intp(_at(room, 0, (size + LANE - 1) // LANE * LANE))
            for place in range(room, end, LANE):
                store(work, (place,), zeros(u.lane))
        for side in range(sides):
            values = given[side]
            for entry in range(f.entry_starts[k], f.entry_starts[k + 1]):
                for i in range(values.shape[1]):
                    room = home + (side ^ f.flipped[entry, i]) * f.workspace if sides > 1 else home
                    work[room + f.places[entry, i]] = values[f.entries[entry], i]
        for p in range(pivots):
            work[_at(home, p, p)] *= 1 + shift
        for side in range(sides):
            for child in range(f.child_starts[k], f.child_starts[k + 1]):
                _extend_add(f, f.children[child], home, work[side * f.workspace :])
        for first in range(0, pivots, _PANEL):
            _eliminate(f, k, first, u, scaled, work)
        for side in range(sides):
            room, kept = home + side * f.workspace, np.intp(f.factor_starts[k])
            for p in range(pivots):
                reciprocal = u.reciprocals[f.pivot_starts[k] + p]
                for j in range(p - p % LANE, size, LANE):
                    row = load(work, (_at(room, p, j),), u.lane)
                    store(u.values, (side, kept, 0), madd(zeros(u.lane), reciprocal, row))
                    kept += 1


@helper
def _extend_add(f: Fronts, child: int, room: Any, work: Floats) -> None:
    """Add what a child's elimination has left to its parent, which begins at `room`."""
    pivots, own_room = f.pivots[child], np.intp(f.rooms[child])
    in_parent = f.in_parent[f.member_starts[child] :]
    for j in range(pivots, f.sizes[child]):
        column = in_parent[j]
        for i in range(pivots, np.uint32(j + 1)):
            work[_at(room, in_parent[i], column)] += work[_at(own_room, i, j)]


@inlined
def _rooms(f: Fronts, k: int, u: _Factor, side: int) -> tuple[Any, Any]:
    """Where one side of a front begins, and where the side with its multipliers does."""
    home = np.intp(f.rooms[k])
    return home + side * f.workspace, home + (len(u.sides) - 1 - side) * f.workspace


@helper
def _eliminate(f: Fronts, k: int, first: int, u: _Factor, scaled: Floats, work: Floats) -> None:
    """Eliminate a panel of pivots from the `first` on, strip by strip and four rows at a time.

    The pivot rows become those of D U less the diagonal. `scaled` holds the strip's part of U.
    """
    size, lane = f.sizes[k], u.lane
    end = min(first + _PANEL, f.pivots[k])
    for j in range(first, size, LANE):
        for i in range(first, min(j + LANE, size), 4):
            for side in range(len(u.sides)):
                room, other = _rooms(f, k, u, side)
                at = _at(room, i, j)
                one, two = load(work, (at,), lane), load(work, (at + LANE,), lane)
                three, four = load(work, (at + 2 * LANE,), lane), load(work, (at + 3 * LANE,), lane)
                for p in range(first, min(i, end)):  # the columns i to i + 3 stand side by side
                    row = load(scaled, (side * _PANEL + p - first, 0), lane)
                    one = madd(one, -work[_at(other, p, i)], row)
                    two = madd(two, -work[_at(other + 1, p, i)], row)
                    three = madd(three, -work[_at(other + 2, p, i)], row)
                    four = madd(four, -work[_at(other + 3, p, i)], row)
                store(work, (at,), one)
                store(work, (at + LANE,), two)
                store(work, (at + 2 * LANE,), three)
                store(work, (at + 3 * LANE,), four)
            for p in range(i, min(i + 4, end)):
                pivot = f.pivot_starts[k] + p
                if p >= j:
                    u.reciprocals[pivot] = 1 / work[_at(np.intp(f.rooms[k]), p, p)]
                for side in range(len(u.sides)):
                    room, other = _rooms(f, k, u, side)
                    for column in range(j, p + 1):
                        work[_at(room, p, column)] = 0.0
                    row = load(work, (_at(room, p, j),), lane)
                    row = madd(zeros(lane), u.reciprocals[pivot], row)
                    store(scaled, (side * _PANEL + p - first, 0), row)
                    for q in range(p + 1, i + 4):
                        later, multiplier = (_at(room, q, j),), -work[_at(other, p, q)]
                        store(work, later, madd(load(work, later, lane), multiplier, row))


@kernel
def _forward(fronts: Ints, f: Fronts, u: _Factor, x: Floats, work: Floats) -> None:
    """Solve with L. Each front has its own piece of `work`, padded with zeros."""
    for k in fronts:
        pivots, size = f.pivots[k], f.sizes[k]
        own, kept = f.member_starts[k] + LANE * k, np.intp(f.factor_starts[k])
        for p in range(pivots):
            work[own + p] = x[f.order[f.pivot_starts[k] + p]]
        for place in range(f.child_starts[k], f.child_starts[k + 1]):
            child = f.children[place]
            for i in range(f.border_starts[child], f.member_starts[child + 1]):
                work[own + f.in_parent[i]] += work[i + LANE * child]
        for p in range(pivots):
            value = work[own + p]
            for j in range(p - p % LANE, size, LANE):
                prefetch(u.values, (len(u.sides) - 1, kept + _AHEAD, 0))
                row = load(u.values, (len(u.sides) - 1, kept, 0), u.lane)
                store(work, (own + j,), madd(load(work, (own + j,), u.lane), -value, row))
                kept += 1


@kernel
def _backward(fronts: Ints, f: Fronts, u: _Factor, x: Floats, work: Floats) -> None:
    """Solve with D U, from the last of the fronts to the first."""
    for turn in range(len(fronts) - 1, -1, -1):
        k = fronts[turn]
        pivots, size = f.pivots[k], f.sizes[k]
        own, kept = f.member_starts[k] + LANE * k, np.intp(f.factor_starts[k + 1])
        for p in range(pivots - 1, -1, -1):
            total, pivot = zeros(u.lane), f.pivot_starts[k] + p
            for j in range((size - 1) // LANE * LANE, p - LANE, -LANE):
                kept -= 1
                prefetch(u.values, (0, kept - _AHEAD, 0))
                row = load(u.values, (0, kept, 0), u.lane)
                total = madd(total, load(work, (own + j,), u.lane), row)
            work[own + p] = work[own + p] * u.reciprocals[pivot] - add_up(total)
            x[f.order[pivot]] = work[own + p]
        for place in range(f.child_starts[k], f.child_starts[k + 1]):
            child = f.children[place]
            for i in range(f.border_starts[child], f.member_starts[child + 1]):
                work[i + LANE * child] = work[own + f.in_parent[i]]
