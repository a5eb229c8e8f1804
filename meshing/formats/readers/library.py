"""The call to meshio, guarded so that it can neither hang nor drop cells in silence."""

import contextlib
import glob
import io
import logging
import re
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from meshing.formats.contents import MeshFileError, cut_short, unpacked

logger = logging.getLogger("viscoplastic.files")
_ONE_AT_A_TIME = threading.Lock()  # the guards change state that all threads share
_MAX_IDLE_READS = (
    1000  # reads at the end of a file, after which a reader is surely in an endless loop
)
_LOST_CELLS = re.compile("cannot handle|doesn't know|Unsupported")
_LOST_NAMES = re.compile("but found only")


def call_reader(name: str, source: Path | bytes, suffix: str = "") -> Any:
    """Run meshio's reader for one format. `meshio.read` would print, and exit on a bad file."""
    import meshio

    reader = meshio._helpers.reader_map[name]  # no public name leads from a format to its reader
    chatter = io.StringIO()
    with (
        _ONE_AT_A_TIME,
        contextlib.redirect_stderr(chatter),
        _finite_files("meshio._files", reader.__module__),
        tempfile.TemporaryDirectory() as folder,
    ):
        if isinstance(source, bytes):  # most readers need a real file
            copy = Path(folder, "mesh" + suffix)
            copy.write_bytes(source)
            source = copy
        elif source.suffix.lower() == ".gz":  # TetGen's mesh is in two files of one stem
            for file in source.parent.glob(glob.escape(Path(source.stem).stem) + ".*"):
                if file == source or file.name.endswith((".node", ".ele", ".node.gz", ".ele.gz")):
                    plain = file.stem if file.suffix.lower() == ".gz" else file.name
                    Path(folder, plain).write_bytes(unpacked(file))
            source = Path(folder, source.stem)
        raw = reader(str(source))
    said = " ".join(chatter.getvalue().split())
    if _LOST_CELLS.search(said):
        raise MeshFileError(
            f"it has cells of a kind that cannot be read ({said[:200]}). Make them triangles or "
            "tetrahedra: in ParaView, with the filter Tetrahedralize."
        )
    if _LOST_NAMES.search(said):
        raise cut_short("its boundary markers")
    if said:
        logger.info("meshio says: %s", said)
    return raw


class _Finite:
    """A file that raises if it is read again and again at its end."""

    _idle = 0

    def read(self, *size: Any) -> Any:
        return self._counted(super().read(*size))  # type: ignore[misc]

    def readline(self, *size: Any) -> Any:
        return self._counted(super().readline(*size))  # type: ignore[misc]

    def _counted(self, text: Any) -> Any:
        self._idle = 0 if text else self._idle + 1
        if self._idle > _MAX_IDLE_READS:
            raise cut_short("a section that never ends")
        return text


class _Bytes(_Finite, io.BufferedReader):
    pass


class _Text(_Finite, io.TextIOWrapper):
    pass


def _open(path: Any, mode: str = "r", *others: Any, **options: Any) -> Any:
    if mode not in ("r", "rt", "rb"):
        return open(path, mode, *others, **options)
    if mode == "rb":
        return _Bytes(io.FileIO(path))
    return _Text(io.BufferedReader(io.FileIO(path)), encoding="utf-8", errors="replace")


@contextlib.contextmanager
def _finite_files(*modules: str) -> Iterator[None]:
    """Several of meshio's readers wait for a closing line for ever. Give them files that object."""
    spaces = [vars(sys.modules[name]) for name in modules]
    for space in spaces:
        space["open"] = _open
    try:
        yield
    finally:
        for space in spaces:
            del space["open"]
