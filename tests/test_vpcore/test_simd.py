"""The compiled vector operations against NumPy."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from vpcore.blocks import subtract
from vpcore.simd import Count


@numba.njit
def subtracted(n, blocks, transposed, x, out):
    subtract(n, blocks, 1, transposed, x, 2, out, 1)


@pytest.mark.parametrize(("n", "kind"), [(4, "f8"), (6, "f8"), (9, "f4"), (15, "f8"), (18, "f4")])
def test_a_block_times_a_piece(n, kind, rng):
    blocks, x = rng.normal(size=(2, n, n)).astype(kind), rng.normal(size=3 * n)
    for transposed in (False, True):
        out, expected = np.ones(3 * n), np.ones(3 * n)
        subtracted(Count(n), blocks, transposed, x, out)
        expected[n : 2 * n] -= (blocks[1].T if transposed else blocks[1]) @ x[2 * n :]
        assert out == pytest.approx(expected, rel=1e-12, abs=1e-13)


def test_the_kernels_run_uncompiled_for_debugging():
    code = """
import viscoplastic as vp
problem = vp.Problem(vp.box(2, 1, 1), vp.Newtonian(1), {"top": vp.Velocity((1, 0, 0))})
direct, iterated = (vp.solve(problem, linear_solver=name) for name in ("superlu", "twolevel"))
assert abs(direct.velocity.nodal - iterated.velocity.nodal).max() < 1e-7
"""
    settings = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    subprocess.run([sys.executable, "-c", code], env=settings, check=True)
