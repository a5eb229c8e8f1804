"""A multifrontal Cholesky factorisation, for 3D meshes.

Nested dissection of the mesh groups the unknowns into fronts, and LAPACK factorises each front as
a dense matrix (J. W. H. Liu, SIAM Review 34, 1992). Unlike SuperLU, it uses the symmetry and all
threads. Unlike PARDISO, it runs on any machine, and can keep the factor in single precision.
"""

import ctypes
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address
from scipy.sparse import bsr_array, csr_array

from ssn.linear.fronts import Fronts, Tree
from ssn.linear.superlu import SuperLU
from vpcore import threads
from vpcore.arrays import Floats, Ints
from vpcore.jit import helper, kernel
from vpcore.records import Record
from vpcore.simd import add_up, load, madd, store, zeros

_SHIFTS = (0.0, 1e-14, 1e-12, 1e-10)  # of the diagonal, against pivots that rounding has spoilt
# BLAS's threads keep spinning after their work, so fewer multiplications than this do not pay them.
_LARGE = 2e9
_LETTERS = np.frombuffer(b"LRTN", np.uint8).copy()


@dataclass(frozen=True, eq=False)
class _Factor(Record):
    values: Floats  # the rows of U without its diagonal, front by front
    reciprocals: Floats  # of the diagonal


class Frontal:
    """Factorises K = Uᵀ U, for the upper part of a matrix whose block rows have these `spans`.

    A `rough` factor is only to precondition. It is computed in double precision and kept in single,
    which costs just the root of the condition number.
    """

    def __init__(self, spans: Ints, rough: bool = False) -> None:
        self._spans, self._rough = spans, rough
        self._fronts: Fronts | None = None
        self._indefinite: SuperLU | None = None

    def factorise(self, matrix: bsr_array | csr_array) -> None:
        """Factorise. The matrix must keep its pattern from call to call."""
        if self._fronts is None:
            self._fronts = Fronts(matrix, self._spans)
            size = self._fronts.tree.offsets[-1]
            values = np.empty(size, np.float32 if self._rough else float)
            self._u = _Factor(values, np.empty(matrix.shape[0]))
        fronts, shifts = self._fronts, _SHIFTS if self._rough else (0.0,)
        if self._indefinite is None:
            if any(self._eliminate(fronts, matrix.data.ravel(), shift) for shift in shifts):
                return
            if self._rough:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            self._indefinite = SuperLU()  # without the projection, a pivot can be negative
        self._indefinite.factorise(matrix)

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factorisation."""
        if self._indefinite is not None:
            return self._indefinite.solve(rhs)
        assert self._fronts is not None
        fronts, x = self._fronts, rhs[self._fronts.order]
        passed, arguments = np.zeros((len(fronts.shares), len(x))), (fronts.tree, self._u, x)
        threads.run(_forward, list(zip(fronts.shares, passed, strict=True)), *arguments)
        _forward((fronts.top, passed.sum(axis=0)), *arguments)
        _backward(fronts.top, *arguments)
        threads.run(_backward, fronts.shares, *arguments)
        solution = np.empty_like(x)
        solution[fronts.order] = x
        return solution

    def _eliminate(self, fronts: Fronts, given: Floats, shift: float) -> bool:
        """Factorise front by front, and return whether the matrix was positive definite."""
        failed, handed = np.zeros(1, int), np.empty(fronts.handed_size)
        arguments: list[Any] = [fronts.tree, given, shift, *_lapack(), self._u, handed, failed]
        with threads.in_blas(1):
            threads.run(_eliminate, fronts.shares, *arguments)
        if len(fronts.top):
            with threads.in_blas(threads.thread_count() if fronts.top_work > _LARGE else 1):
                _eliminate(fronts.top, *arguments)
        return not failed[0]


@cache
def _lapack() -> list[Any]:
    """SciPy's routines. A kernel takes them as arguments, or their addresses would be cached."""
    return [
        ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(
            get_cython_function_address(f"scipy.linalg.cython_{library}", name)
        )
        for library, name, count in (
            ("lapack", "dpotrf", 5),
            ("blas", "dtrsm", 11),
            ("blas", "dsyrk", 10),
        )
    ]


@helper
def _sizes(t: Tree, k: int) -> tuple[int, int]:
    """How many unknowns a front eliminates, and how many its border has."""
    own, border = t.starts[k + 1] - t.starts[k], t.border_starts[k + 1] - t.border_starts[k]
    return own * len(t.block), border * len(t.block)


@helper
def _take_entries(t: Tree, k: int, given: Floats, where: Ints, panel: Floats) -> None:
    """Put the matrix's own entries into a front's rows. `where` has each block's column there."""
    b, (m, n) = len(t.block), _sizes(t, k)
    for row in range(t.starts[k], t.starts[k + 1]):
        for entry in range(t.row_starts[row], t.row_starts[row + 1]):
            first = (abs(t.sources[entry]) - 1) * b * b
            down, along = (b, 1) if t.sources[entry] > 0 else (1, b)
            corner = where[row] * (m + n) + where[t.columns[entry]]
            for i in range(b):
                for j in range(b):
                    panel[corner + i * (m + n) + j] = given[first + i * down + j * along]


@helper
def _extend_add(child: Floats, places: Ints, m: int, n: int, panel: Floats, update: Floats) -> None:
    """Add the upper part of a child's update to its parent's own rows, and to those below."""
    count = len(places)
    for a in range(count):
        i, source = np.intp(places[a]), child[a * count :]
        target, first = (panel, i * (m + n)) if i < m else (update, (i - m) * n - m)
        for b in range(np.uint64(a), np.uint64(count)):
            target[np.uint64(first + places[b])] += source[b]


@kernel
def _eliminate(
    fronts: Ints,
    t: Tree,
    given: Floats,
    shift: float,
    potrf: Any,
    trsm: Any,
    syrk: Any,
    u: _Factor,
    handed: Floats,
    failed: Ints,
) -> None:
    """LAPACK sees each array transposed, and takes every number by its address."""
    b = len(t.block)
    where, places = np.empty(t.starts[-1], np.int32), np.empty(t.starts[-1] * b, np.int32)
    nothing, numbers, ones, letters = np.empty(0), np.zeros(4, np.int64), np.ones(2), _LETTERS
    updates, ones[1] = [nothing for _ in range(len(t.handed))], -1.0
    own, border, both, info = numbers[:1], numbers[1:], numbers[2:], numbers[3:]
    lower, right, transposed, plain = letters[:1], letters[1:], letters[2:], letters[3:]
    for k in fronts:
        m, n = _sizes(t, k)
        own[0], border[0], both[0] = m, n, m + n
        panel = np.zeros(m * (m + n) + len(t.lane))
        update = np.empty(n * n) if t.handed[k] < 0 else handed[t.handed[k] :]
        update[: n * n] = 0.0
        for i in range(m // b):
            where[t.starts[k] + i] = i * b
        for i in range(n // b):
            where[t.borders[t.border_starts[k] + i]] = m + i * b
        _take_entries(t, k, given, where, panel)
        for i in range(m):
            panel[i * (m + n + 1)] *= 1 + shift
        for child in t.children[t.child_starts[k] : t.child_starts[k + 1]]:
            count = _sizes(t, child)[1]
            for i in range(count):
                places[i] = where[t.borders[t.border_starts[child] + i // b]] + i % b
            passed = updates[child] if t.handed[child] < 0 else handed[t.handed[child] :]
            _extend_add(passed, places[:count], m, n, panel, update)
            updates[child] = nothing
        potrf(lower.ctypes, own.ctypes, panel.ctypes, both.ctypes, info.ctypes)
        if info[0] or failed[0]:
            failed[0] = 1
            return
        if n:
            beside, updates[k] = panel[m:], update
            trsm(
                right.ctypes, lower.ctypes, transposed.ctypes, plain.ctypes, border.ctypes,
                own.ctypes, ones.ctypes, panel.ctypes, both.ctypes, beside.ctypes, both.ctypes,
            )  # fmt: skip
            syrk(
                lower.ctypes, plain.ctypes, border.ctypes, own.ctypes, ones[1:].ctypes,
                beside.ctypes, both.ctypes, ones.ctypes, update.ctypes, border.ctypes,
            )  # fmt: skip
        _keep(t, k, panel, u)


@helper
def _keep(t: Tree, k: int, panel: Floats, u: _Factor) -> None:
    """Store a front's rows of U, with zeros up to the diagonal and after the end."""
    (m, n), lane, at = _sizes(t, k), len(t.lane), t.offsets[k]
    end = (m + n + lane - 1) // lane * lane
    for i in range(m):
        start, row = i // lane * lane, i * (m + n)
        u.reciprocals[t.starts[k] * len(t.block) + i] = 1 / panel[row + i]
        for j in range(start, end, lane):
            store(u.values, (at + j - start,), load(panel, (row + j,), t.lane))
        u.values[at : at + i + 1 - start] = 0.0
        u.values[at + m + n - start : at + end - start] = 0.0
        at += end - start


@kernel
def _forward(job: tuple[Ints, Floats], t: Tree, u: _Factor, x: Floats) -> None:
    """Solve with Uᵀ in place, for some fronts. `passed` adds up what they send to later ones."""
    fronts, passed = job
    values, reciprocals = u.values, u.reciprocals
    b, lane, work = len(t.block), len(t.lane), np.empty(len(x) + len(t.lane))
    for k in fronts:
        (m, n), first, at = _sizes(t, k), t.starts[k] * b, t.offsets[k]
        for i in range(m + n + lane):
            work[i] = x[first + i] + passed[first + i] if i < m else 0.0
        for i in range(m):
            value = x[first + i] = work[i] * reciprocals[first + i]
            for j in range(i // lane * lane, m + n, lane):
                left = madd(load(work, (j,), t.lane), -value, load(values, (at,), t.lane))
                store(work, (j,), left)
                at += lane
        for i in range(n):
            passed[t.borders[t.border_starts[k] + i // b] * b + i % b] += work[m + i]


@kernel
def _backward(fronts: Ints, t: Tree, u: _Factor, x: Floats) -> None:
    """Solve with U in place, for some fronts from the last to the first."""
    values, reciprocals = u.values, u.reciprocals
    b, lane, work = len(t.block), len(t.lane), np.zeros(len(x) + len(t.lane))
    for k in fronts[::-1]:
        (m, n), first, at = _sizes(t, k), t.starts[k] * b, t.offsets[k + 1]
        for i in range(n):
            work[m + i] = x[t.borders[t.border_starts[k] + i // b] * b + i % b]
        for i in range(m - 1, -1, -1):
            total = zeros(t.lane)
            for j in range((m + n - 1) // lane, i // lane - 1, -1):
                at -= lane
                total = madd(total, load(work, (j * lane,), t.lane), load(values, (at,), t.lane))
            work[i] = x[first + i] = (x[first + i] - add_up(total)) * reciprocals[first + i]
