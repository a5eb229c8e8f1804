"""MKL's PARDISO, which PyPardiso installs and finds.

PyPardiso's own `solve` repeats the analysis and copies the matrix at each call, and it does not
take block matrices. So this calls the library that it loaded, with one handle for each solver.
"""

import ctypes
import os
import sys
import weakref
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array

from vpcore.arrays import Floats
from vpcore.threads import thread_count

_PATH_SETTING = "PYPARDISO_MKL_RT"
_DEFINITE, _INDEFINITE, _GENERAL = 2, -2, 11
_ANALYSE, _FACTORISE, _SOLVE, _FREE = 11, 22, 33, -1

# Entries of iparm, counted from 1 as in MKL's manual.
_PERTURBED = 14  # the number of zero pivots that were replaced, which MKL does not call an error
_COMMON = {1: 1, 2: 3, 35: 1}  # these settings count; parallel METIS; indices start at 0
_SETTINGS = {
    _DEFINITE: _COMMON,
    _INDEFINITE: _COMMON | {10: 30, 21: 1},  # pivots of any size; Bunch-Kaufman pivoting
    _GENERAL: _COMMON | {5: 1, 10: 30},  # our order; pivots of any size
}


@cache
def library() -> Any:
    """MKL, or None where PyPardiso is missing or cannot load it."""
    # Unless it is told the path, PyPardiso searches every installed package, for over a second.
    usual = [
        *Path(sys.prefix).glob("lib/libmkl_rt.*"),
        *Path(sys.prefix).glob("Library/bin/mkl_rt*"),
    ]
    hinted = bool(usual) and _PATH_SETTING not in os.environ
    if hinted:
        os.environ[_PATH_SETTING] = str(min(usual))
    try:
        import pypardiso
    except (ImportError, OSError):
        return None
    finally:
        if hinted:
            del os.environ[_PATH_SETTING]
    return pypardiso.ps.libmkl


@cache
def _first_process() -> int:
    return os.getpid()


def _threads() -> int:
    """The threads for MKL, which is one in a process that was forked after MKL's first use.

    GNU's OpenMP would hang there. MKL takes that runtime if a setting asks for it, or if another
    package such as Gmsh has loaded it.
    """
    return thread_count() if _first_process() == os.getpid() else 1


class Pardiso:
    """A symmetric matrix is given by its upper part, and is analysed only once.

    Any other is eliminated in the order in which it comes.
    """

    def __init__(self, symmetric: bool = True) -> None:
        self._kind = _DEFINITE if symmetric else _GENERAL
        self._handle: _Handle | None = None

    def factorise(self, matrix: bsr_array | csr_array) -> None:
        """Factorise. A symmetric matrix must keep its pattern from call to call."""
        if self._kind != _DEFINITE and not np.isfinite(matrix.data).all():
            raise np.linalg.LinAlgError("the matrix overflowed")  # pivoting would crash on it
        try:
            if self._handle is None or self._kind == _GENERAL:
                self._handle = None  # frees the old factor first
                self._handle = _Handle(matrix, self._kind)
            self._handle.values = matrix.data
            self._handle.call(_FACTORISE)
            if self._kind != _DEFINITE and self._handle.settings[_PERTURBED - 1] > 0:
                raise np.linalg.LinAlgError("the matrix is singular")
        except np.linalg.LinAlgError:
            if self._kind != _DEFINITE:
                raise
            # Without the projection, or by rounding, a pivot can be negative.
            self._kind, self._handle = _INDEFINITE, None
            self.factorise(matrix)

    def solve(self, rhs: Floats) -> Floats:
        """Solve with the last factorisation."""
        assert self._handle is not None
        return self._handle.call(_SOLVE, np.ascontiguousarray(rhs))


class _Handle:
    """One analysed pattern. MKL's memory is freed with it."""

    def __init__(self, matrix: bsr_array | csr_array, kind: int) -> None:
        self.settings = settings = np.zeros(64, np.int64)
        block = matrix.blocksize[0] if isinstance(matrix, bsr_array) else 0
        for entry, value in (_SETTINGS[kind] | {37: block}).items():
            settings[entry - 1] = value
        self.values = matrix.data
        starts, columns = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        order = np.arange(matrix.shape[0], dtype=np.int64)
        self._arguments = (np.zeros(64, np.intp), kind, starts, columns, order, settings)
        unused = np.zeros(1)
        weakref.finalize(self, _call, _FREE, unused, unused, *self._arguments).atexit = False
        self.call(_ANALYSE)

    def call(self, phase: int, rhs: Floats | None = None) -> Floats:
        return _call(phase, self.values, np.zeros(1) if rhs is None else rhs, *self._arguments)


def _call(phase: int, values: Floats, rhs: Floats, *handle: Any) -> Floats:
    memory, kind, starts, columns, order, settings = handle
    solution, error = np.zeros_like(rhs), np.zeros(1, np.int64)
    arguments = (memory, 1, 1, kind, phase, len(starts) - 1, values, starts, columns, order, 1)
    arrays = [
        a if isinstance(a, np.ndarray) else np.array([a], np.int64)
        for a in (*arguments, settings, 0, rhs, solution, error)
    ]
    mkl = library()
    before = mkl.MKL_Set_Num_Threads_Local(_threads())
    try:
        mkl["pardiso_64"](*(ctypes.c_void_p(array.ctypes.data) for array in arrays))
    finally:
        mkl.MKL_Set_Num_Threads_Local(before)
    if error[0] in (-2, -9):
        raise MemoryError("PARDISO ran out of memory: use a coarser mesh")
    if error[0]:
        raise np.linalg.LinAlgError(f"PARDISO failed with error {error[0]}")
    return solution
