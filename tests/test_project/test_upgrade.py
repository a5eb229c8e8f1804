"""An upgrade leaves the last release's compiled kernels behind, and they must do no harm."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from viscoplastic.cases import cavity

ROOT, RELEASE = Path(__file__).parents[2], "18d8eaf"
PACKAGES = ["vpcore", "meshing", "afw", "assembly", "ssn", "viscoplastic"]
SOLVE = "from viscoplastic.cases import cavity; print(cavity(4).solve().velocity.norm())"


def solved_in(folder):
    settings = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    return float(subprocess.check_output([sys.executable, "-c", SOLVE], cwd=folder, env=settings))


@pytest.mark.slow
def test_an_upgrade_over_the_last_releases_cache(tmp_path):
    if not shutil.which("git"):
        pytest.skip("needs git")
    archive = subprocess.run(["git", "archive", RELEASE], capture_output=True, cwd=ROOT)
    if archive.returncode:
        pytest.skip("needs the project's git history")
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive.stdout, check=True)
    before = solved_in(tmp_path)
    for file in [*tmp_path.rglob("*.py"), *tmp_path.rglob("*.pyc")]:  # pip removes only these
        file.unlink()
    assert list(tmp_path.rglob("*.nbi"))
    for name in PACKAGES:
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, tmp_path / name, ignore=skipped, dirs_exist_ok=True)
    assert [before, solved_in(tmp_path)] == pytest.approx([cavity(4).solve().velocity.norm()] * 2)
