"""The scalars that pictures and files show, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from afw.field import Field
from afw.lagrange import lagrange
from viscoplastic.fluids import ROOT2
from viscoplastic.results.flow import Flow
from vpcore import checks
from vpcore.arrays import Floats, length, sum_at


@dataclass(frozen=True)
class Quantity:
    """A field, and how to make one number of its value."""

    label: str
    field: Field
    reduce: Callable[[Floats], Floats] = lambda values: values


def shear_rate(strain: Floats) -> Floats:
    """A rheometer's γ̇ from tensors θ (..., d, d)."""
    return ROOT2 * _size(strain, 2)


def quantity(solution: Flow, name: str) -> Quantity:
    """A scalar field, the size of another field, or a component such as "stress_xy"."""
    mesh = solution.mesh
    known = {
        "shear_rate": Quantity("shear rate", solution.strain_rate, shear_rate),
        "yielded": Quantity("yielded", Field(mesh, 0, solution.yielded[:, None].astype(float))),
    }
    for key, field in solution._fields._asdict().items():
        words, rank = key.replace("_", " "), len(field.shape)
        known[key] = Quantity(words, field)
        if rank:
            known[key] = Quantity(f"|{words}|", field, partial(_size, rank=rank))
            for index in product(range(mesh.dim), repeat=rank):
                axes = "".join("xyz"[i] for i in index)
                part = Field(mesh, field.degree, field.nodal[(..., *index)])
                known[f"{key}_{axes}"] = Quantity(f"{words}, {axes}", part)
    if name == "stream_function":
        return Quantity("stream function", solution.stream_function)
    return known[checks.choice("field", name, [*known, "stream_function"])]


def yielded_share(solution: Flow) -> Field:
    """How much of the fluid around a point has yielded. The yield line is its contour at 1/2."""
    mesh = solution.mesh
    quadrature, cells = solution._rule, mesh.topology.cells
    hats = quadrature.weights[:, None] * lagrange(mesh.dim, 1).values(quadrature.points)
    volumes = mesh.volumes[:, None]
    whole = sum_at(cells, volumes * hats.sum(axis=0), len(mesh.points))[cells]

    def at_vertices(moments: Floats) -> Floats:
        return sum_at(cells, volumes * moments, len(mesh.points))[cells] / whole

    def blurred(nodal: Floats) -> Floats:
        return at_vertices(nodal.mean(axis=1, keepdims=True) * hats.sum(axis=0))

    # Blurring removes the mesh's zigzag, and sharpening gives thin zones their width back.
    smooth = blurred(at_vertices(solution._active @ hats))
    return Field(mesh, 1, 2 * smooth - blurred(smooth))


def _size(values: Floats, rank: int) -> Floats:
    return length(values.reshape(*np.shape(values)[:-rank], -1))
