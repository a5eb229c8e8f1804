"""The compiled vector operations against NumPy."""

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
