"""The product of a small square block with a piece of a vector, for the kernels."""

import numpy as np

from vpcore.arrays import Floats
from vpcore.jit import inlined
from vpcore.simd import LANE, Count, add_up, load, madd, prefetch, store, zeros


@inlined
def fetch(n: Count, blocks: Floats, slot: int) -> None:
    """Ask the memory for blocks[slot], so that a later product need not wait for it."""
    for entry in range(0, len(n) * len(n), LANE):
        prefetch(blocks, (slot, 0, entry))


@inlined
def subtract(
    n: Count, blocks: Floats, slot: int, transposed: bool, x: Floats, j: int, out: Floats, i: int
) -> None:
    """Take blocks[slot] times piece j of x from piece i of `out`. Each piece has n entries."""
    size = len(n)
    if transposed:
        total = load(out, (i * size,), n)
        for a in range(size):
            total = madd(total, -x[np.uint64(j * size + a)], load(blocks, (slot, a, 0), n))
        store(out, (i * size,), total)
    else:
        piece = load(x, (j * size,), n)
        for a in range(size):
            row = load(blocks, (slot, a, 0), n)
            out[np.uint64(i * size + a)] -= add_up(madd(zeros(n), piece, row))
