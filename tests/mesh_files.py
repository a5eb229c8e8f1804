"""Small writers of other programs' formats, from the layouts that their manuals give."""

import io
from collections import defaultdict

import numpy as np
from scipy.io import netcdf_file

import viscoplastic as vp

# How each shape fills a square or a cube, whose corners are numbered around, floor first
BRICK = {
    "triangle": [[0, 1, 2], [0, 2, 3]],
    "quad": [[0, 1, 2, 3]],
    "tetra": None,
    "wedge": [[0, 1, 2, 4, 5, 6], [0, 2, 3, 4, 6, 7]],
    "hexahedron": [list(range(8))],
}


def faces(words):
    return [[int(digit) - 1 for digit in word] for word in words.split()]


PLANE = {"triangle": faces("12 23 31"), "quad": faces("12 23 34 41")}
SIDE_BY_SIDE = {
    "inp": PLANE
    | {
        "tetra": faces("123 142 243 341"),
        "wedge": faces("123 465 1452 2563 3641"),
        "hexahedron": faces("1234 5876 1562 2673 3784 4851"),
    },
    "gen": PLANE
    | {
        "tetra": faces("124 234 143 132"),
        "wedge": faces("1254 2365 1463 132 456"),
        "hexahedron": faces("1265 2376 3487 1584 1432 5678"),
    },
}


def brick(shape, n=2):
    """The points, the cells and a cell's faces, for a brick 2 x 1 (x 1) of n squares or cubes."""
    if shape == "tetra":
        mesh = vp.box(n, 1, 1, size=(2, 1, 1))
        return mesh.points, mesh.cells, SIDE_BY_SIDE["inp"][shape]
    points = np.array([(2 * x / n, y, z) for z in (0, 1) for x in range(n + 1) for y in (0, 1)])
    cubes = 2 * np.arange(n)[:, None] + np.add.outer([0, 2 * n + 2], [0, 2, 3, 1]).ravel()
    cells = cubes[:, BRICK[shape]].reshape(-1, len(BRICK[shape][0]))
    return points[: 2 * n + 2, :2] if shape in PLANE else points, cells, SIDE_BY_SIDE["inp"][shape]


def fluent_bytes(points, cells, sides, form="text"):
    around, dim, zones = defaultdict(list), points.shape[1], defaultdict(list)
    for number, cell in enumerate(cells.tolist(), 1):
        for face in ([cell[i] + 1 for i in side] for side in sides):
            around[frozenset(face)].append((face, number))
    for (face, cell), *other in around.values():
        zone = 11 if other else 12 if not points[np.subtract(face, 1), 0].any() else 13
        zones[zone, len(face) * (form != "mixed")].append(
            [len(face)] * (form == "mixed") + [*face, cell, other[0][1] if other else 0]
        )

    def section(index, header, rows, kind):
        head = " ".join(f"{n:x}" for n in header)
        if form == "binary":
            data = np.array(rows, kind).tobytes()
            return b"(30%d (%s)\n(%s)\nEnd of Binary Section   30%d)\n" % (
                index,
                head.encode(),
                data,
                index,
            )
        lines = (" ".join(f"{x:x}" if kind == "<i4" else repr(x) for x in row) for row in rows)
        return "({} ({})(\n{}\n))\n".format(index, head, "\n".join(lines)).encode()

    out = f'(0 "a comment (with a bracket")\n(2 {dim})\n(13 (0 1 {len(around):x} 0))\n'.encode()
    out += section(10, (1, 1, len(points), 1, dim), points.tolist(), "<f8")
    first = 1
    for (zone, size), rows in zones.items():
        out += section(13, (zone, first, first + len(rows) - 1, 2 + (zone > 11), size), rows, "<i4")
        first += len(rows)
    names = (
        "(39 (11 interior in)())\n(39 (12 velocity-inlet inlet 1)((a . "
        "1)))\n(45 (13 wall wall-1)())"
    )
    return out + f"(12 (2 1 {len(cells):x} 1 0))\n{names}".encode()


def abaqus_text(points, cells, on):
    def table(rows):
        return "".join(f"{i}, {', '.join(map(str, row))}\n" for i, row in enumerate(rows, 1))

    kind = f"{'CPE' if points.shape[1] == 2 else 'C3D'}{cells.shape[1]}"
    surface = "".join(f"{cell + 1}, S{side + 1}\n" for cell, side in on)
    elements = f"*Element, type={kind}\n{table((cells + 1).tolist())}"
    return f'*Node\n{table(points.tolist())}{elements}*Surface, name="the side"\n{surface}'


def exodus_bytes(points, cells, shape, on):
    arrays = {"coord": points.T, "connect1": cells + 1, "ss_prop1": [4]}
    arrays |= dict(zip(("elem_ss1", "side_ss1"), np.transpose(on) + 1, strict=True))
    arrays["ss_names"] = np.frombuffer(b"the side\0\0\0\0", "S1")[None]
    file = netcdf_file(stream := io.BytesIO(), "w")
    for name, values in arrays.items():
        values = np.asarray(values)
        axes = [f"{name}{axis}" for axis in range(values.ndim)]
        for axis, size in zip(axes, values.shape, strict=True):
            file.createDimension(axis, size)
        file.createVariable(name, {"f": "d", "i": "i", "S": "c"}[values.dtype.kind], axes)[:] = (
            values
        )
    file.variables["connect1"].elem_type = shape.upper()
    file.flush()
    return stream.getvalue()
