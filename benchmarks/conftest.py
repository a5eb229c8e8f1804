"""`pytest benchmarks` is the short run. The options of `OPT_IN` add the long ones."""

import ctypes
import gc
import platform
import subprocess
import threading
from pathlib import Path

import psutil
import pytest

OPT_IN = {
    "accuracy": "the known flows and critical loads, to each accuracy (about 20 minutes)",
    "large": "the large 2D and 3D meshes, and several ranks (about an hour and a half, 18 GB)",
    "peers": "FEniCS, NGSolve and Rheolef beside us (about 10 minutes, 5 GB)",
    "release": "the last release beside this code, from the git history (about 5 minutes)",
    "sweep": "every law and Bingham number, and 2,000 random problems (about 8 minutes)",
}
RELEASE = "bf4380e"
FIGURES = []


def pytest_addoption(parser):
    for name, words in OPT_IN.items():
        parser.addoption(f"--{name}", action="store_true", help=f"also run {words}")


def pytest_configure(config):
    for name, words in OPT_IN.items():
        config.addinivalue_line("markers", f"{name}: {words}")


def pytest_runtest_setup(item):
    for name in OPT_IN:
        if item.get_closest_marker(name) and not item.config.getoption(name):
            pytest.skip(f"give --{name} to run it")


def pytest_terminal_summary(terminalreporter):
    terminalreporter.section("memory, steps and ratios")
    for name, figures in FIGURES:
        terminalreporter.line(name)
        for key, value in figures.items():
            terminalreporter.line(
                f"    {key}: {value if isinstance(value, str) else f'{value:.5g}'}"
            )


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """A folder with the source of the last release."""
    folder, command = tmp_path_factory.mktemp("release"), ["git", "archive", RELEASE]
    archive = subprocess.run(command, capture_output=True, cwd=Path(__file__).parents[1])
    if archive.returncode:
        pytest.skip("needs the project's git history")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


@pytest.fixture
def note(benchmark, request):
    """Keep figures with a benchmark's record, and print them at the end."""
    yield benchmark.extra_info.update
    if benchmark.extra_info:
        FIGURES.append((request.node.name.removeprefix("test_"), benchmark.extra_info))


@pytest.fixture
def timed(benchmark, note):
    """Time a function. A first run compiles it, and finds the process's peak memory."""

    def timed(function, rounds=5):
        process, done, sizes = psutil.Process(), threading.Event(), []

        def watch():
            while not sizes or not done.wait(0.002):
                sizes.append(process.memory_info().rss)

        gc.collect()
        if platform.libc_ver()[0] == "glibc":  # or freed memory would be reused unseen
            ctypes.CDLL(None).malloc_trim(0)
        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            function()
        finally:
            done.set()
            watcher.join()
        note(peak_mb=max(sizes) / 1e6, added_mb=(max(sizes) - sizes[0]) / 1e6)
        return benchmark.pedantic(function, rounds=rounds)

    return timed
