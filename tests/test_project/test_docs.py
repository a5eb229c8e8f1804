"""The manual's and the README's code runs, and prints what the page says."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from viscoplastic.cli import main

ROOT = Path(__file__).parents[2]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [ROOT / "README.md", ROOT / "examples/README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [page for page in PAGES if FENCE.search(page.read_text(encoding="utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_page(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    names, printed = {"__name__": "page"}, None
    for language, code in FENCE.findall(page.read_text(encoding="utf-8")):
        if language == "python":
            exec(code, names)
        elif language == "text":
            assert printed == code
        elif language == "toml":
            Path("case.toml").write_text(code, encoding="utf-8")
            assert main(["run", "case.toml"]) == 0
        else:  # verify and reproduce have tests of their own
            for line in re.findall(r"^viscoplastic ((?:run|element) .*)", code, re.MULTILINE):
                assert main(shlex.split(line)) == 0
        printed = capsys.readouterr().out
