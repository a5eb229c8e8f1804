"""Compiled code never outlives its source, and a broken cache costs only a compilation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

import vpcore
from vpcore.jit import kernel

KERNEL = """
import numpy as np
from vpcore.jit import kernel
from vpcore.simd import Count, add_up, load, madd, zeros

@kernel
def square(x, n):
    return add_up(madd(zeros(n), load(x, (0,), n), load(x, (0,), n)))

print(square(np.array([1.0, 2.0]), Count(2)), sum(square.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    shutil.copytree(
        Path(vpcore.__file__).parent, tmp_path / "vpcore", ignore=shutil.ignore_patterns("__*__")
    )
    (tmp_path / "main.py").write_text(KERNEL)

    def run(cache=tmp_path / "cache"):
        settings = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        command = [sys.executable, "-B", "main.py"]
        return subprocess.run(
            command, cwd=tmp_path, env=settings, capture_output=True, text=True
        ).stdout

    return run


@pytest.mark.slow
def test_a_changed_callee_and_a_damaged_cache_are_compiled_again(run, tmp_path):
    assert (run(), run()) == ("5.0 0\n", "5.0 1\n")
    simd = tmp_path / "vpcore/simd.py"
    simd.write_text(
        simd.read_text("utf-8").replace("builder.fmul(factor,", "builder.fadd(factor,"), "utf-8"
    )
    assert run() == "6.0 0\n"
    for file in tmp_path.rglob("*.nb[ic]"):
        file.write_bytes(b"")
    assert run() == "6.0 0\n"
    assert run(tmp_path / "main.py/unwritable").startswith("6.0")


@pytest.mark.slow
def test_a_failed_write_after_a_damaged_index_never_gives_other_code(tmp_path, monkeypatch):
    def double(x):
        return 2 * x

    def disk_full(*arguments):
        raise OSError("no space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(double)(1) == 2
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", disk_full)
        assert kernel(double)(1.75) == 3.5
    assert kernel(double)(1.75) == 3.5
    assert (again := kernel(double))(1.75) == 3.5 and again.stats.cache_hits
