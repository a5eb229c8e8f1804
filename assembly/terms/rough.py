"""Walls along which a plastic flow may slip, against the yield stress.

Without viscosity, the layer of sheared fluid on a no-slip wall has no thickness. No mesh resolves
that, so here it is made part of the wall: a layer of any thickness l, with the strain
(ū - g) / (√2 l) along the wall, dissipates τs |ū - g| / √2 on each area. With l about the height
of the cell beside it, the layer's strain has the same scale as the cells'.
"""

from dataclasses import dataclass, replace

import numpy as np

from assembly.data import Data
from assembly.moments import Moments
from assembly.terms.plastic import Plastic
from assembly.terms.sites import LayerSite, WallSite
from vpcore.arrays import Floats, Ints


def roughened(data: Data) -> Data:
    """The data with its walls of given velocity made rough. Their curves must count already."""
    rough = data.fixed.all(axis=1)
    if data.mesh.dim == 3 and data.curved.any():  # the slivers must be able to end on an inlet
        rough &= data.curved | ~data.velocity[..., 0].any(axis=1)
    if any(len(body.rows) < body.motions.shape[1] for body in data.bodies):
        rough &= ~data.on_bodies  # each motion of a rough body needs a facet to hold it
    fixed = data.fixed.copy()
    fixed[rough, 1:] = False
    return replace(data, fixed=fixed, rough=np.asarray(rough))


def layer_on(moments: Moments, volumes: Floats, rows: Ints) -> WallSite:
    """The site of such a layer on the facets `rows`, from each cell's volume."""
    data, topology = moments.data, moments.data.mesh.topology
    areas = data.wall_weights[rows].sum(axis=1)
    thickness = volumes[topology.facet_cells[topology.exterior[rows], 0]] / areas
    wall = LayerSite.on(moments, rows, 1 / (2**0.5 * thickness[:, None]))
    return replace(wall, weights=wall.weights * thickness.repeat(len(moments.modes)))


@dataclass(frozen=True, eq=False)
class Rough(Plastic):
    """The plastic stress of that layer."""

    @classmethod
    def of(cls, moments: Moments, volumes: Floats, yield_stress: Floats) -> "Rough":
        """The layer on the facets that `data.rough` marks, from each cell's volume and τs."""
        layer = layer_on(moments, volumes, np.flatnonzero(moments.data.rough))
        return cls(layer, yield_stress[layer.cells])

    def stokes_viscosity(self, of_fluid: float) -> float:
        """In a Stokes flow the layer is as viscous as the fluid."""
        return of_fluid
