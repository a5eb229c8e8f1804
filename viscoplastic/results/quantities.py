"""The scalars that pictures and files show, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from afw.field import Field
from viscoplastic.results.flow import Flow
from viscoplastic.results.zones import Zones
from vpcore import checks
from vpcore.arrays import Floats, Ints, length

_SCALARS = ("pressure", "shear_rate", "shear_stress", "viscosity", "stream_function")
_FIELDS = ("velocity", "cell_velocity", "stress", "strain_rate", "rotation")


@dataclass(frozen=True)
class Quantity:
    """A field, and how to make one number of its value."""

    label: str
    field: Field
    reduce: Callable[[Floats], Floats] = lambda values: values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Yielded(Field):
    """1 where the fluid has yielded and 0 where it is rigid, within the cells too."""

    zones: Zones

    def in_cells(self, cells: Ints, reference: Floats) -> Floats:
        return np.heaviside(self.zones.level(cells, reference), 1)


def quantity(flow: Flow, name: str) -> Quantity:
    """A scalar field, the size of another field, or a component such as "stress_xy".

    The third component of an axisymmetric flow or a duct goes by the letter z.
    """
    if name in _SCALARS:
        return Quantity(name.replace("_", " "), getattr(flow, name))
    if name == "yielded":
        centroids = flow.yielded[:, None].astype(float)
        return Quantity(name, _Yielded(flow.mesh, 0, centroids, zones=flow.zones))
    known = {}
    for key in _FIELDS:
        field, words = getattr(flow, key), key.replace("_", " ")
        known[key] = Quantity(f"|{words}|", field, partial(_size, rank=len(field.shape)))
        for index in product(*map(range, field.shape)):
            axes = "".join("xyz"[i] for i in index)
            component = replace(field, nodal=field.nodal[(..., *index)])
            known[f"{key}_{axes}"] = Quantity(f"{words}, {axes}", component)
    checks.choice("field", name, [*_SCALARS, "yielded", *known])
    return known[name]


def _size(values: Floats, rank: int) -> Floats:
    return length(values.reshape(*np.shape(values)[:-rank], -1))
