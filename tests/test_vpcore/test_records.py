"""A kernel sees a record's own arrays, whatever their layout, and also in a copy."""

import copy
from dataclasses import dataclass

import numba
import numpy as np

from vpcore.records import KernelRecord
from vpcore.simd import Count


@dataclass(frozen=True, eq=False)
class Table(KernelRecord):
    rows: Count
    column: int
    values: np.ndarray


@numba.njit
def double_a_column(table):
    for row in range(len(table.rows)):
        table.values[row, table.column] *= 2


def test_a_kernel_writes_to_the_arrays_of_the_record_it_is_given():
    table = Table(Count(2), 1, np.ones((2, 3), np.int32).T)
    double_a_column(table)
    double_a_column(twin := copy.deepcopy(table))
    assert table.values.tolist() == [[1, 2], [1, 2], [1, 1]]
    assert twin.values.tolist() == [[1, 4], [1, 4], [1, 1]]
