"""What a mesh file holds, in the same terms for every format."""

import gzip
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from vpcore.arrays import Floats, Ints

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
UNMARKED = 2**31 - 1  # FEniCS marks untagged facets with the largest number of their type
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
        """The block of elements with these `nodes`, whose `kind` is one of meshio's names."""
        shape = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
        shape = _ALIASES.get(shape, shape)
        if shape == "polygon" and np.shape(nodes)[1] in (3, 4):
            shape = "triangle" if np.shape(nodes)[1] == 3 else "quad"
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
        if len(tags) != len(self.corners):
            raise MeshFileError("its tags do not fit its elements: export it again")
        order = np.argsort(tags, kind="stable")
        distinct, starts = np.unique(tags[order], return_index=True)
        for tag, rows in zip(distinct, np.split(order, starts[1:]), strict=False):
            self.groups += [(name, rows) for name in names(int(tag))]


@dataclass(eq=False)
class Contents:
    """Points, elements with their groups, and named sets of points."""

    points: Floats
    blocks: list[Block]
    node_sets: dict[str, Ints] = field(default_factory=dict)
    outer_only: set[str] = field(default_factory=set)  # groups that mean only their outer facets
    thin_walls: set[str] = field(default_factory=set)  # groups whose inner facets stop the fluid
    # For a group that is one side of a thin wall: its facets, and a point behind each of them
    sides: dict[str, tuple[Ints, Floats]] = field(default_factory=dict)

    @classmethod
    def of(cls, raw: Any) -> "Contents":
        """The contents of a `meshio.Mesh`, with its sets of elements and of nodes."""
        blocks = [Block.of(block.type, block.data) for block in raw.cells]
        for name, rows in raw.cell_sets.items():
            for block, chosen in zip(blocks, rows, strict=False):
                if chosen is not None:
                    block.groups.append((name, np.asarray(chosen, int)))
        return cls(np.asarray(raw.points, float), blocks, dict(raw.point_sets))

    def name_facets(self, name: str, facets: Ints) -> None:
        """Add edges (n, 2) or faces (n, 3 or 4) that all belong to one boundary."""
        block = Block.of({2: "line", 3: "triangle", 4: "quad"}[facets.shape[1]], facets)
        block.groups.append((name, np.arange(len(facets))))
        self.blocks.append(block)


class Labels:
    """The numbers that a file gives to its nodes or elements, which may be in any order."""

    def __init__(self, kind: str, labels: Ints, first: int = 0) -> None:
        self._kind = kind
        self._first = first
        self._order = np.argsort(labels, kind="stable")
        self._sorted = labels[self._order]
        if len(twice := self._sorted[1:][np.diff(self._sorted) == 0]):
            raise MeshFileError(f"it has two {kind}s numbered {twice[0]}: export it again")

    def __call__(self, labels: Ints) -> Ints:
        """The place of each label among those that the file defines, counted from `first`."""
        if (missing := ~np.isin(labels, self._sorted)).any():
            raise MeshFileError(
                f"it refers to the {self._kind} {labels[missing][0]}, which it does not define. "
                "It may be cut short: export it again."
            )
        return self._first + self._order[np.searchsorted(self._sorted, labels)]


def unpacked(path: Path) -> bytes:
    """The bytes of a file, which gzip may have packed."""
    data = path.read_bytes()
    return gzip.decompress(data) if data.startswith(b"\x1f\x8b\x08") else data


def companion(path: Path) -> Path:
    """A file that another refers to. It may have been packed since, along with that one."""
    packed = path.with_name(path.name + ".gz")
    return packed if packed.is_file() and not path.is_file() else path


def numbers(text: str, kind: type = float) -> Any:
    """The numbers in a text, between spaces or commas. Fortran's exponent D is understood."""
    return np.array(text.upper().replace("D", "E").replace(",", " ").split(), kind)


def cut_short(what: str) -> MeshFileError:
    """The error for a file that ends within `what`."""
    return MeshFileError(f"it is cut short in {what}: copy it or export it again")
