"""Cutting quadrilaterals, pyramids, wedges and hexahedra into simplices, with no new points.

In space a quadrilateral face is cut from its lowest vertex, and a solid becomes the cone from its
lowest vertex over the faces that do not have it. Both cells of a face then cut it alike.
"Lowest" is along a fixed direction, so the result does not depend on the numbering.
"""

import numpy as np

from vpcore.arrays import OBLIQUE, Floats, Ints


def sides(table: str) -> list[list[int]]:
    """The corners of a shape's sides, from words such as "1485" that count from 1."""
    return [[int(digit) - 1 for digit in word] for word in table.split()]


FACES = {  # in the order of Abaqus
    "triangle": sides("12 23 31"),
    "quad": sides("12 23 34 41"),
    "tetra": sides("123 142 243 341"),
    "pyramid": sides("1234 125 235 345 415"),
    "wedge": sides("123 465 1452 2563 3641"),
    "hexahedron": sides("1234 5876 1562 2673 3784 4851"),
}


def split_cells(shape: str, cells: Ints, points: Floats) -> Ints:
    """Triangles or tetrahedra that fill cells (n, corners) of one shape."""
    if shape in ("triangle", "tetra"):
        return cells
    if shape == "quad":
        return _proper(_halves(cells, _better_diagonal(points[cells])))
    apex = cells[np.arange(len(cells)), _lowest(cells, points)]
    cones = []
    for face in (cells[:, corners] for corners in FACES[shape]):
        away = (face != apex[:, None]).all(axis=1)
        face, tips = face[away], apex[away]
        if face.shape[1] == 4:
            face, tips = _halves(face, _lowest(face, points)), np.repeat(tips, 2)
        cones.append(np.column_stack([tips, face]))
    return _proper(np.concatenate(cones))


def split_facets(facets: Ints, points: Floats) -> Ints:
    """Edges or faces (n, corners), cut as `split_cells` cuts them."""
    return _proper(_halves(facets, _lowest(facets, points)) if facets.shape[1] == 4 else facets)


def _lowest(elements: Ints, points: Floats) -> Ints:
    return (points @ OBLIQUE)[elements].argmin(axis=1)


def _halves(quads: Ints, first: Ints) -> Ints:
    """Two triangles for each quadrilateral, on the diagonal from its corner `first`."""
    turned = np.take_along_axis(quads, (first[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3)


def _better_diagonal(corners: Floats) -> Ints:
    """In the plane, cut through the widest corners: that also suits a concave quadrilateral."""
    sides = (np.roll(corners, -1, axis=1) - corners) @ [1, 1j]
    turns = np.angle(sides * np.roll(sides, 1, axis=1).conj())
    turns *= np.sign(turns.sum(axis=1, keepdims=True))
    diagonals = (corners[:, 2:] - corners[:, :2]) @ OBLIQUE[:2]
    slant = diagonals**2 / (diagonals**2).sum(axis=1, keepdims=True)
    return (turns[:, :2] + turns[:, 2:] + 1e-4 * slant).argmin(axis=1)


def _proper(simplices: Ints) -> Ints:
    """Drop the pieces that a collapsed corner leaves empty."""
    return simplices[np.diff(np.sort(simplices, axis=1), axis=1).all(axis=1)]
