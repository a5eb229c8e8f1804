"""Run the code on the manual's pages. The tests check them with this.

`python docs/pages.py [PAGE ...]` writes the pages' printed text and their pictures anew. With no
page, it does so for all, and redraws every picture of the README and the manual.
"""

import contextlib
import io
import os
import re
import shlex
import shutil
import sys
import tempfile
import time
from pathlib import Path

from viscoplastic.cli import main
from viscoplastic.teaching.paper import run_experiments

ROOT = Path(__file__).resolve().parents[1]
FENCE = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMANDS = "run|element|fit|sweep|critical-load|slump"
COMMAND = re.compile(rf"^viscoplastic ((?:{COMMANDS}) .*)", re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES = [page for page in PAGES if FENCE.search(page.read_text(encoding="utf-8"))]


def executed(page: Path) -> str:
    """The page with each block of text replaced by what the block before it printed.

    The code runs in the working folder. A block of TOML is run as the file `case.toml`.
    """
    shutil.copytree(ROOT / "examples", "examples")
    names, printed = {"__name__": "page"}, [""]

    def run(block: re.Match[str]) -> str:
        language, code = block.groups()
        if language == "text":
            return f"```text\n{printed[-1]}```"
        commands = COMMAND.findall(code)
        if language == "toml":
            Path("case.toml").write_text(code, encoding="utf-8")
            commands = ["run case.toml"]
        with contextlib.redirect_stdout(io.StringIO()) as output:
            if language == "python" and "mpi4py" not in code:  # ranks have tests of their own
                exec(code, names)
            if failed := [line for line in commands if main(shlex.split(line))]:
                raise RuntimeError(f"viscoplastic {failed[0]} failed")
        printed.append(output.getvalue())
        return block[0]

    return FENCE.sub(run, page.read_text(encoding="utf-8"))


def refresh(page: Path) -> None:
    """Write the page's printed text anew, and those of its pictures that its code draws."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        page.write_text(text := executed(page), encoding="utf-8")
        for picture in (*Path().rglob("*.png"), *Path().rglob("*.gif")):
            if f"images/{picture.name})" in text:
                shutil.copy(picture, ROOT / "docs/images")
        os.chdir(ROOT)


def redraw_the_papers_figures() -> None:
    """Run the paper's experiments at their full size, which takes some minutes."""
    with tempfile.TemporaryDirectory() as folder:
        run_experiments(Path(folder), quick=False, say=print)
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, ROOT / "docs/images/paper")


if __name__ == "__main__":
    chosen, start = [Path(name).resolve() for name in sys.argv[1:]], time.time()
    for page in chosen or PAGES:
        refresh(page)
    if not chosen or ROOT / "docs/paper.md" in chosen:
        redraw_the_papers_figures()
    stale = [
        file.name for file in ROOT.glob("docs/images/**/*.png") if file.stat().st_mtime < start
    ]
    if stale and not chosen:
        sys.exit(f"no page draws these pictures: {', '.join(stale)}")
