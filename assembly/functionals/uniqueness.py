"""Which loads on the boundary the fluid's law determines.

A rigid zone that is held in two places is statically indeterminate: the law does not say how its
load is shared between them. Such loads have no true value, so no accuracy is claimed for them.
"""

import numpy as np

from assembly.data import Data
from assembly.functionals.boundary import Boundary
from vpcore.arrays import Bools, Floats, components

_LEAST_COSINE = 1e-3  # a support this nearly at right angles to an axis carries nothing along it


class Supports:
    """The boundary facets that hold each rigid zone. `rigid` (cells,) marks those zones."""

    def __init__(self, data: Data, rigid: Bools, sliding: Bools) -> None:
        mesh, topology = data.mesh, data.mesh.topology
        pairs = topology.facet_cells[topology.facet_cells[:, 1] >= 0]
        cells = topology.facet_cells[topology.exterior, 0]
        self._zones = components(pairs[rigid[pairs].all(axis=1)], len(rigid))[cells]
        sticks = data.threshold.any(axis=1) & ~sliding.all(axis=1)
        held = (data.fixed | (data.paired | sticks)[:, None]) & rigid[cells, None]
        held &= data.wall_weights.any(axis=1, keepdims=True)  # the axis holds nothing
        frames = data.kinematics.frames(mesh.wall_frames)
        self._held = held  # (facets, directions of their frames)
        along = (np.abs(frames) > _LEAST_COSINE) & held[..., None]
        self._holds = np.asarray(along.any(axis=1))  # by axis
        for body in data.bodies:  # along an axis on which it is free, a body supports nothing
            shifts = np.eye(len(body.motions))[:, : data.kinematics.components]
            barred = shifts - body.motions @ np.linalg.lstsq(body.motions, shifts, rcond=None)[0]
            free = np.abs(barred).max(axis=0) < _LEAST_COSINE
            if data.kinematics.round:  # the third axis stands for the spin, and no ring widens
                free[[data.kinematics.radial, 2]] = True
            self._holds[np.ix_(body.rows, free)] = False
        self._kinematics = data.kinematics
        self.any = bool(held.any())

    def rest_on(self, part: Boundary) -> bool:
        """Whether any rigid zone is held by a part of the boundary."""
        return bool(self._held[part.rows].any())

    def carry_force(self, part: Boundary) -> Bools:
        """(axes,) whether the force on a part is unique: no zone rests on it and on another."""
        unique = []
        for holds in np.asarray(self._holds).T:
            own = np.bincount(self._zones[part.rows], holds[part.rows], self._zones.max() + 1)
            unique.append(not ((own > 0) & (own < np.bincount(self._zones, holds))).any())
        return np.array(unique)

    def carry_torque(self, part: Boundary) -> bool:
        """Whether the torque on a part is unique."""
        unique = self.carry_force(part)
        return bool(unique[2] if self._kinematics.round else unique[: self._kinematics.dim].all())

    def carry_pressure(self, part: Boundary) -> bool:
        """Whether its mean pressure is. A zone that rests on it must do so on a flat piece."""
        resting = self._held[part.rows, 0]
        if not resting.any():
            return True
        normals: Floats = part.frames[resting, 0]
        flat = np.ptp(normals, axis=0).max() < _LEAST_COSINE
        return bool(flat and self.carry_force(part)[np.abs(normals[0]) > _LEAST_COSINE].all())
