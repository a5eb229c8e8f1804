"""Runs in fresh processes that time themselves, and the medians and ranges of several."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from statistics import median

import pytest

HERE = Path(__file__).parent


def launch(*command, **settings):
    """The figures that a program prints as JSON."""
    environment = os.environ | settings
    done = subprocess.run([*map(str, command)], capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stderr
    return json.loads(re.findall(r'\{".*?\}', done.stdout)[-1])


def ours(name, n, source=None, **options):
    """A function that runs one piece of work, with the library in the folder `source` if given."""
    settings = {"PYTHONPATH": str(source)} if source else {}
    return lambda: launch(
        sys.executable, HERE / "one_solve.py", name, n, json.dumps(options), **settings
    )


def require(module, python=sys.executable):
    if not Path(python).exists() or subprocess.run([python, "-c", f"import {module}"]).returncode:
        pytest.skip(f"{python} cannot import {module}")


def race(benchmark, note, rounds=3, **sides):
    """Run the sides in turn, several times. Note their figures, and return each side's medians.

    Each time is noted as its median and range, and over that of the last side.
    """
    runs = benchmark.pedantic(lambda: [[side() for side in sides.values()] for _ in range(rounds)])
    by_side = dict(zip(sides, zip(*runs, strict=True), strict=True))
    medians = [{key: median(run[key] for run in own) for key in own[0]} for own in by_side.values()]
    for (name, own), middle in zip(by_side.items(), medians, strict=True):
        times = [run["seconds"] for run in own]
        rest = (
            f"{key} {middle[key]:.0f}" for key in ("peak_mb", "steps", "cells") if key in middle
        )
        ratio = middle["seconds"] / medians[-1]["seconds"]
        spread = f"{middle['seconds']:.3g} s ({min(times):.3g} to {max(times):.3g})"
        note({name: f"{spread}, ratio {ratio:.3g}, {', '.join(rest)}"})
    return medians
