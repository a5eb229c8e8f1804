"""Reading a mesh takes a time in proportion to its size."""

import time

import pytest
from mesh_files import SIDE_BY_SIDE, abaqus_text, exodus_bytes, fluent_bytes
from racing import race

import viscoplastic as vp

WRITERS = {
    "msh": lambda points, cells: fluent_bytes(points, cells, SIDE_BY_SIDE["inp"]["triangle"]),
    "inp": lambda points, cells: abaqus_text(points, cells, [(0, 0)]).encode(),
    "gen": lambda points, cells: exodus_bytes(points, cells, "triangle", [(0, 0)]),
}


@pytest.mark.large
@pytest.mark.benchmark(group="reading (see the figures below)")
@pytest.mark.parametrize("suffix", WRITERS)
def test_a_million_cells_over_a_hundred_thousand(benchmark, note, tmp_path, suffix):
    def reader(n):
        mesh, file = vp.rectangle(n, n), tmp_path / f"{n}.{suffix}"
        file.write_bytes(WRITERS[suffix](mesh.points, mesh.cells))

        def read():
            began, cells = time.perf_counter(), len(vp.read_mesh(file).cells)
            return {"seconds": time.perf_counter() - began, "cells": cells}

        return read

    assert race(benchmark, note, large=reader(500), small=reader(158))[0]["cells"] == 10**6
