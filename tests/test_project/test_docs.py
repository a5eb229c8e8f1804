"""The manual's and the README's code runs, and prints what the page says."""

import re
import runpy
from pathlib import Path

import pytest

pages = runpy.run_path(str(Path(__file__).parents[2] / "docs/pages.py"))
DECIMAL = re.compile(r"(\d+\.\d+|\d{3,})")


@pytest.mark.parametrize("page", pages["PAGES"], ids=lambda page: page.stem)
@pytest.mark.slow
def test_page(page, tmp_path, monkeypatch):
    """Adapted meshes differ between processors, so a number may differ in its last digit."""
    monkeypatch.chdir(tmp_path)
    said, found = (DECIMAL.split(t) for t in (page.read_text("utf-8"), pages["executed"](page)))
    assert found[::2] == said[::2]
    for now, then in zip(found[1::2], said[1::2], strict=True):
        assert float(now) == pytest.approx(
            float(then), abs=1.01 / 10 ** len(then.partition(".")[2])
        )
