"""Writing files so that a failure leaves the old ones whole, and never mixes old with new."""

import os
import secrets
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

_SWAPPING = threading.RLock()
_DRAFTS: set[Path] = set()


def check_place(path: Path) -> None:
    """Refuse a path at which no file can stand."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder: name a file")
    if not path.parent.is_dir():
        raise ValueError(f"there is no folder {path.parent}: create it first")


@contextmanager
def replacing(path: Path, stale: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a path of the same name, in an empty folder, to write to.

    Afterwards all files in that folder take their places beside `path`, or none does. Old files
    with the names `stale` are removed with those that are replaced.
    """
    check_place(path)
    path = path.resolve() if path.is_symlink() else path
    # Not a TemporaryDirectory: on Windows, files made in one stay readable by their owner alone.
    drafts = path.with_name(f".writing-{secrets.token_hex(6)}")
    _DRAFTS.add(drafts)
    try:
        (drafts / "new").mkdir(parents=True)
        yield drafts / "new" / path.name
        new = sorted((drafts / "new").iterdir(), key=lambda file: file.name == path.name)
        for file in new:
            with file.open("rb+") as stream:
                os.fsync(stream.fileno())
        with _SWAPPING:
            _swap(new, set(stale), path.parent, drafts)
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
        _DRAFTS.discard(drafts)


def _swap(new: list[Path], stale: set[str], folder: Path, aside: Path) -> None:
    """Move the old files aside before any new one arrives, so that even a kill mixes none."""
    if blocked := [file.name for file in new if (folder / file.name).is_dir()]:
        raise ValueError(f"{folder / blocked[0]} is a folder: move it away")
    names = [file.name for file in new[::-1]] + sorted(stale - {file.name for file in new})
    old = [folder / name for name in names if (folder / name).is_file()]
    if len(new) == 1 and set(old) <= {folder / new[0].name}:
        new[0].replace(folder / new[0].name)
        return
    moves = [(file, aside / f"old-{file.name}") for file in old]
    moves += [(file, folder / file.name) for file in new]
    begun = 0
    try:
        for source, target in moves:
            begun += 1
            source.replace(target)
    except BaseException:
        for source, target in moves[:begun][::-1]:
            if not source.exists():
                target.replace(source)
        raise


def abandon() -> None:
    """Prepare to end the process: let a swap finish, allow no other, and remove the drafts."""
    _SWAPPING.acquire()
    for drafts in list(_DRAFTS):
        shutil.rmtree(drafts, ignore_errors=True)
