"""The yielded set of a flow. Numbers, pictures and files all take it from here."""

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product

import numpy as np

from afw.field import Field
from afw.lagrange import lagrange
from afw.quadrature import rule
from assembly.kinematics import Kinematics
from assembly.recovery import Fields
from ssn.yielding import YieldCriterion
from viscoplastic.results.derived import size
from vpcore.arrays import Bools, Floats, Ints, length

_SAMPLES = 200_000  # about how many points measure the yielded share of a mesh
_MIN_STRAIN_TO_JUMP = 0.28  # a strain below this share of its jumps between cells is error
_SURE_STRAIN_TO_JUMP = 20.0  # and one above this many times those jumps is surely real


@dataclass(frozen=True, eq=False)
class Zones:
    """Where a flow has yielded, judged from its polynomials at any point."""

    fields: Fields
    kinematics: Kinematics
    criterion: YieldCriterion

    def level(self, cells: Ints, reference: Floats) -> Floats:
        """A number in [-1, 1] at reference points (n, ..., d) of cells (n,): positive if yielded.

        It passes smoothly through 0 at the yield surface, and is NaN outside the mesh.
        """
        criterion = self.criterion
        if not criterion.estimated:
            raw = self.fields.strain_rate.in_cells(cells, reference)
            return _beyond(length(raw.reshape(*raw.shape[:-2], -1)), criterion.rates[0, 0, 0])
        if not (criterion.moves and criterion.yield_stress.any()):
            return np.where(np.isnan(reference[..., 0]), np.nan, 1 if criterion.moves else -1)
        strain, stress, limits = self._smoothed
        rate, limit = size(strain.in_cells(cells, reference)), limits.in_cells(cells, reference)
        stressed = (size(stress.in_cells(cells, reference)).T / criterion.yield_stress[cells]).T - 1
        level = np.minimum(_beyond(rate, limit[..., 0]), stressed)
        return np.maximum(level, _beyond(rate, limit[..., 1]))

    def level_at(self, reference: Floats) -> Floats:
        """(cells, n): the level at the same reference points (n, d) of every cell."""
        count = len(self.criterion.active)
        batches = np.array_split(np.arange(count), 1 + count * len(reference) // _SAMPLES)
        levels = [self.level(cells, np.tile(reference, (len(cells), 1, 1))) for cells in batches]
        return np.concatenate(levels)

    @cached_property
    def _smoothed(self) -> tuple[Field, Field, Field]:
        """The continuous strain and stress, and the least and the sure rate of yielded fluid.

        Where the strain is only error, its direction and that of the stress vary from cell to
        cell. Averaging then brings the stress below τs, where the true one is.
        """
        raw, mesh = self.fields.strain_rate, self.fields.strain_rate.mesh
        strain, corners = raw.averaged(), slice(mesh.dim + 1)
        squares = size(raw.nodal[:, corners] - strain.nodal[:, corners]) ** 2
        jumps = np.sqrt(Field(mesh, 1, squares).averaged().nodal)
        least, doubtful, sure = np.moveaxis(self.criterion.rates, -1, 0)
        sure = np.clip(_SURE_STRAIN_TO_JUMP * jumps, least, np.maximum(least, sure))
        limits = np.stack([np.clip(_MIN_STRAIN_TO_JUMP * jumps, least, doubtful), sure], axis=-1)
        return strain, self.fields.stress.averaged(), Field(mesh, 1, limits)

    @cached_property
    def cells(self) -> Bools:
        """Whether the fluid has yielded at each cell's centroid."""
        if not self.criterion.estimated:
            return self.criterion.active_cells
        return self.level_at(lagrange(self.fields.velocity.mesh.dim, 0).nodes)[:, 0] >= 0

    @cached_property
    def shares(self) -> tuple[Floats, Floats]:
        """The yielded volume of each cell, and its whole volume."""
        mesh, criterion = self.fields.velocity.mesh, self.criterion
        count = len(mesh.cells)
        if criterion.estimated:
            points = _lattice(mesh.dim, int(np.clip((_SAMPLES / count) ** (1 / mesh.dim), 2, 24)))
            weights = np.full(len(points), 1 / len(points))
            yielded = self.level_at(points) >= 0
        else:
            quadrature = rule(mesh.dim, 2 * self.fields.velocity.degree)
            points, weights, yielded = quadrature.points, quadrature.weights, criterion.active
        volumes = np.outer(mesh.volumes, weights)
        if self.kinematics.round:
            volumes *= self.kinematics.weight(mesh.maps(points))
        return volumes.sum(axis=1, where=yielded), volumes.sum(axis=1)


def _beyond(rate: Floats, least: Floats) -> Floats:
    """A number in [-1, 1] that is positive where `rate` exceeds `least`, and NaN where it is."""
    with np.errstate(all="ignore"):
        return np.where(
            least > 0, (rate - least) / (rate + least), np.where(np.isnan(rate), rate, 1)
        )


@cache
def _lattice(dim: int, n: int) -> Floats:
    """Evenly spread points of the reference simplex, which any order of its vertices keeps.

    They are the centres of the pieces that cutting each edge into n parts leaves.
    """
    corners = np.array(list(product(range(n), repeat=dim)))
    layers = range(1, dim + 1)  # upright pieces, in 3D octahedra, and those that hang
    return np.vstack([(corners[corners.sum(axis=1) <= n - m] + m / (dim + 1)) / n for m in layers])
