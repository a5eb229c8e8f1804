"""The scalars that pictures and files show, by name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from afw.field import Field
from viscoplastic.results.flow import Flow
from vpcore import checks
from vpcore.arrays import Floats, length

_SCALARS = ("pressure", "shear_rate", "shear_stress", "viscosity", "stream_function")
_FIELDS = ("velocity", "cell_velocity", "stress", "strain_rate", "rotation")


@dataclass(frozen=True)
class Quantity:
    """A field, and how to make one number of its value."""

    label: str
    field: Field
    reduce: Callable[[Floats], Floats] = lambda values: values


def quantity(flow: Flow, name: str) -> Quantity:
    """A scalar field, the size of another field, or a component such as "stress_xy".

    The third component of an axisymmetric flow or a duct goes by the letter z.
    """
    if name in _SCALARS:
        return Quantity(name.replace("_", " "), getattr(flow, name))
    yielded = Field(flow.mesh, 0, flow.yielded[:, None].astype(float))
    known = {"yielded": Quantity("yielded", yielded)}
    for key in _FIELDS:
        field, words = getattr(flow, key), key.replace("_", " ")
        known[key] = Quantity(f"|{words}|", field, partial(_size, rank=len(field.shape)))
        for index in product(*map(range, field.shape)):
            axes = "".join("xyz"[i] for i in index)
            component = replace(field, nodal=field.nodal[(..., *index)])
            known[f"{key}_{axes}"] = Quantity(f"{words}, {axes}", component)
    checks.choice("field", name, [*_SCALARS, *known])
    return known[name]


def _size(values: Floats, rank: int) -> Floats:
    return length(values.reshape(*np.shape(values)[:-rank], -1))
