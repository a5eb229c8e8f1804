"""What a mesh file holds, in the same terms for every format."""

import contextlib
import io
import logging
import tempfile
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vpcore.arrays import Floats, Ints

logger = logging.getLogger("viscoplastic.files")
_REDIRECTING = threading.Lock()  # two threads at once would restore the wrong stream

# shape -> (dimension, corners). Elements of higher order list their corners first.
SHAPES = {
    "vertex": (0, 1),
    "line": (1, 2),
    "triangle": (2, 3),
    "quad": (2, 4),
    "tetra": (3, 4),
    "pyramid": (3, 5),
    "wedge": (3, 6),
    "hexahedron": (3, 8),
}
_ALIASES = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}


class MeshFileError(ValueError):
    """A fault in a mesh file, in words meant for the user."""


@dataclass(eq=False)
class Block:
    """Elements of one shape."""

    shape: str
    corners: Ints  # (elements, corners)
    others: Ints  # (elements, n): the further nodes of curved elements
    groups: list[tuple[str, Ints]] = field(default_factory=list)  # a name, and its rows

    @classmethod
    def of(cls, kind: str, nodes: Any) -> "Block":
        """From one of meshio's cell types."""
        shape = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        shape = _ALIASES.get(shape, shape)
        if shape == "pixel":
            shape, nodes = "quad", np.asarray(nodes)[:, [0, 1, 3, 2]]
        if shape not in SHAPES:
            raise MeshFileError(f"its {kind} cells cannot be used: mesh with simplices instead")
        nodes, corners = np.asarray(nodes, np.int64), SHAPES[shape][1]
        if not nodes.size:
            return cls(shape, np.empty((0, corners), np.int64), np.empty((0, 0), np.int64))
        return cls(shape, nodes[:, :corners], nodes[:, corners:])

    @property
    def dim(self) -> int:
        """The dimension of the shape."""
        return SHAPES[self.shape][0]

    def group_by(self, tags: Any, names: Callable[[int], list[str]]) -> None:
        """Put each element into the groups that its tag stands for."""
        tags = np.ravel(tags)
        for tag in np.unique(tags):
            self.groups += [(name, np.flatnonzero(tags == tag)) for name in names(int(tag))]


@dataclass(eq=False)
class Contents:
    """Points, elements with their groups, and named sets of points."""

    points: Floats
    blocks: list[Block]
    node_sets: dict[str, Ints] = field(default_factory=dict)

    @classmethod
    def of(cls, raw: Any) -> "Contents":
        """From a `meshio.Mesh`, with its sets of elements and of nodes."""
        blocks = [Block.of(block.type, block.data) for block in raw.cells]
        for name, rows in raw.cell_sets.items():
            for block, chosen in zip(blocks, rows, strict=False):
                if chosen is not None:
                    block.groups.append((name, np.asarray(chosen, int)))
        return cls(np.asarray(raw.points, float), blocks, dict(raw.point_sets))


def call_reader(name: str, source: Path | bytes, suffix: str = "") -> Any:
    """Run meshio's reader for one format. `meshio.read` would print, and exit on a bad file."""
    import meshio

    chatter = io.StringIO()
    with _REDIRECTING, contextlib.redirect_stderr(chatter), tempfile.TemporaryDirectory() as folder:
        if isinstance(source, bytes):  # most readers need a real file
            copy = Path(folder, "mesh" + suffix)
            copy.write_bytes(source)
            source = copy
        raw = meshio._helpers.reader_map[name](str(source))
    if chatter.getvalue():
        logger.info("meshio says: %s", chatter.getvalue().strip())
    return raw
