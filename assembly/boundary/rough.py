"""Walls along which a plastic flow may slip, against the yield stress.

Without viscosity, the layer of sheared fluid on a no-slip wall has no thickness. No mesh resolves
that, so here it is made part of the wall: a layer of any thickness l, with the strain
(ū - g) / (√2 l) along the wall, dissipates τs |ū - g| / √2 on each area. Its points follow those of
the cells in every array, and the iteration treats them alike.
"""

from dataclasses import replace

import numpy as np

from afw.quadrature import data_rule
from afw.spaces import Spaces
from assembly.condensed import Condensed
from assembly.data import Data
from assembly.pointwise import Stresses
from assembly.route import State
from vpcore.arrays import Floats


def roughened(data: Data) -> Data:
    """The data with its walls of given velocity made rough. Their curves must count already."""
    rough = data.fixed.all(axis=1)
    if data.mesh.dim == 3 and data.curved.any():  # the slivers must be able to end on an inlet
        rough &= data.curved | ~data.velocity[..., 0].any(axis=1)
    fixed = data.fixed.copy()
    fixed[rough, 1:] = False
    return replace(data, fixed=fixed, rough=np.asarray(rough))


class Rough(Condensed):
    """The condensed route with a plastic layer on the facets that `data.rough` marks."""

    def __init__(self, data: Data, spaces: Spaces) -> None:
        super().__init__(data, spaces)
        mesh, moments, kinematics = self.mesh, self.moments, self.kinematics
        self._facets = facets = np.flatnonzero(data.rough)
        self._owners = mesh.topology.facet_cells[mesh.topology.exterior[facets], 0]
        areas: Floats = np.outer(
            mesh.areas[mesh.topology.exterior], data_rule(mesh.dim - 1).weights
        )
        areas = (areas * kinematics.weight(data.wall_points) * moments.slivers.stretch)[facets]
        thickness = self.volumes[self._owners, None] / areas.sum(axis=1, keepdims=True)
        self._layer_weights = areas * thickness  # (facets, points)
        self.weights = np.append(self.weights, self._layer_weights)
        along = np.eye(len(self.cells.entries), kinematics.count)
        along[0, 0] = not kinematics.plane
        shear = moments.speed[facets] / (2**0.5 * thickness[..., None])
        # (facets, points, entries, block): the layer's strain for a unit of each unknown
        self._matrix = np.einsum("fqi,qa,ei->fqeai", shear, moments.modes, along).reshape(
            *areas.shape, len(along), -1
        )

    def rest(self, driven: bool = True) -> State:
        """The state of rest, in which the fluid moves with the walls if it is `driven`."""
        state = super().rest(driven)
        if driven:
            state.strain[self.cells.weights.size :] -= self._sheared(self.moments.velocity)
        return state

    def by_cell(self, values: Floats) -> Floats:
        """(cells, points, ...): the values in the cells, without those in the layer."""
        return super().by_cell(values[: len(self.mesh.cells) * len(self.spaces.rule.weights)])

    def at_points(self, values: Floats) -> Floats:
        """Each cell's value at its own points, and at those of the layer beside it."""
        beside = values[self._owners].repeat(self._matrix.shape[1])
        return np.append(super().at_points(values), beside)

    def _in_layer(self, values: Floats) -> Floats:
        return values[self.cells.weights.size :].reshape(*self._matrix.shape[:2], -1)

    def _sheared(self, velocity: Floats) -> Floats:
        wall = velocity[self._facets].reshape(len(self._facets), -1)
        return np.einsum("fqeb,fb->fqe", self._matrix, wall).reshape(-1, self._matrix.shape[2])

    def _strain(self, motion: Floats) -> Floats:
        wall = self._split(motion)[0][self.mesh.topology.exterior]
        return np.vstack([super()._strain(motion), self._sheared(wall)])

    def _wall_forces(self, state: State, stress: Floats) -> Floats:
        forces, weighted = super()._wall_forces(state, stress), self._layer_weights[..., None]
        forces[self._facets] += np.einsum(
            "fqeb,fqe->fb", self._matrix, weighted * self._in_layer(stress)
        )
        return forces

    def _wall_stiffness(self, stresses: Stresses) -> Floats:
        stiffness, matrix = self.moments.friction.copy(), self._matrix
        for part in stresses:
            viscosity, coupling, left, right = map(self._in_layer, part.tangent)
            pair = coupling[..., None] * left[..., None] * right[..., None, :]
            tangent = (
                viscosity[..., None] * np.eye(left.shape[2]) + (pair + pair.swapaxes(2, 3)) / 2
            )
            tangent *= self._layer_weights[..., None, None]
            stiffness[self._facets] += (matrix.swapaxes(2, 3) @ tangent @ matrix).sum(axis=1)
        return stiffness
