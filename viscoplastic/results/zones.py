"""The yielded set of a flow. Numbers, pictures and files all take it from here."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from afw.field import Field
from afw.lagrange import lagrange
from afw.quadrature import rule
from assembly.kinematics import Kinematics
from assembly.recovery import Fields
from meshing import Mesh
from meshing.apart import apart
from meshing.remeshing.metrics import at_vertices
from ssn.yielding import YieldCriterion
from viscoplastic.results.derived import size
from viscoplastic.results.lattice import Lattice, centres
from viscoplastic.results.smoothing import smoothed
from vpcore.arrays import Bools, Floats, Ints, deviator, length

_PIECES = 250_000  # the set is resolved by cutting the cells into at most about this many pieces
_MIN_STRAIN_TO_JUMP = 0.28  # a strain below this share of its jumps between cells is error
_SURE_STRAIN_TO_JUMP = 5.0  # and one above this many times the jumps nearby is surely real
ON_BORDER = 1e-9  # the level on a border that has rigid fluid on one side only


@dataclass(frozen=True, eq=False)
class Zones:
    """Where a flow has yielded. Nothing is computed before it is asked for."""

    fields: Fields
    kinematics: Kinematics
    criterion: YieldCriterion

    def level(self, cells: Ints, reference: Floats) -> Floats:
        """A number in [-1, 1] at reference points (n, ..., d) of cells (n,): positive if yielded.

        It passes through 0 at the yield surface, and is NaN outside the mesh.
        """
        if self.criterion.estimated:
            return self.lattice.in_cells(self.levels, cells, reference)
        return _papers_level(
            self.fields.strain_rate.in_cells(cells, reference), self.criterion.rates[cells, 0, 0]
        )

    def level_at(self, reference: Floats) -> Floats:
        """(cells, n): the level at the same reference points (n, d) of every cell."""
        if self.criterion.estimated:
            return self.levels @ self.lattice.hats(reference).T
        return _papers_level(self.fields.strain_rate.at(reference), self.criterion.rates[:, 0, 0])

    @cached_property
    def lattice(self) -> Lattice:
        """The nodes on which the set is judged, which are finer on a coarser mesh."""
        mesh = self.fields.velocity.mesh
        least, most = (4, 16) if mesh.dim == 2 else (2, 8)
        parts = 2 ** np.floor(np.log2(_PIECES / len(mesh.cells)) / mesh.dim)
        return Lattice(mesh, int(np.clip(parts, least, most)))

    @cached_property
    def levels(self) -> Floats:
        """(cells, nodes): the level on the lattice, where it is continuous."""
        if not self.criterion.estimated:
            return self.lattice.joined(self.level_at(self.lattice.nodes))
        if self.unsmoothed.all() or not self.unsmoothed.any():
            return np.where(self.unsmoothed, 1.0, -1.0)
        if not self.criterion.by_region:
            return smoothed(self.lattice, self.unsmoothed, self.rate)
        levels = smoothed(Lattice(self._mesh, self.lattice.parts), self.unsmoothed, self.rate)
        for cells in self.lattice.mesh.regions.values():
            if self.unsmoothed[cells].all() or not self.unsmoothed[cells].any():
                levels[cells] = np.where(self.unsmoothed[cells], 1.0, -1.0)
        sides = self.lattice.joined(np.sign(levels))
        return np.where(np.abs(sides) < 1 - ON_BORDER, ON_BORDER, self.lattice.joined(levels))

    @cached_property
    def unsmoothed(self) -> Bools:
        """(cells, nodes): whether the fields at each node of the lattice show yielded fluid.

        They are read just inside each cell, so that a line along its edge favours neither side.

        Where the strain is only error, its direction and that of the stress vary from cell to
        cell. Averaging between cells then brings the stress below τs, where the true one is.
        """
        if not self.criterion.estimated:
            return self.levels >= 0
        return self._yielded_at(self.lattice.samples)

    def _yielded_at(self, nodes: Floats) -> Bools:
        """(cells, n): that test at the same reference points (n, d) of every cell."""
        criterion, raw, mesh = self.criterion, self.fields.strain_rate, self._mesh
        if not (criterion.moves and criterion.yield_stress.any()):
            return np.full((len(mesh.cells), len(nodes)), criterion.moves)
        strain, corners = self._strain, slice(mesh.dim + 1)
        squares = size(raw.nodal[:, corners] - strain.nodal[:, corners]) ** 2
        jumps = np.sqrt(Field(mesh, 1, squares).averaged().nodal)
        least, doubtful, sure = np.moveaxis(criterion.rates, -1, 0)
        limit = Field(mesh, 1, np.clip(_MIN_STRAIN_TO_JUMP * jumps, least, doubtful)).at(nodes)
        stress = replace(self.fields.stress, mesh=mesh).averaged()
        stressed = _sizes(stress, nodes) >= self._yield_stress(nodes)
        around = at_vertices(mesh, jumps.mean(axis=1))[mesh.topology.cells]
        sure = np.maximum(least, np.minimum(_SURE_STRAIN_TO_JUMP * around, sure))
        rate = _sizes(strain, nodes)
        fast = rate >= Field(mesh, 1, sure).at(nodes)
        return fast | (stressed & (rate >= limit))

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
        if criterion.estimated:
            points = centres(mesh.dim, self.lattice.parts)
            weights = np.full(len(points), 1 / len(points))
            yielded = self.level_at(points) >= 0
        else:
            quadrature = rule(mesh.dim, 2 * self.fields.velocity.degree)
            points, weights, yielded = quadrature.points, quadrature.weights, criterion.active
        volumes = np.outer(mesh.volumes, weights)
        if self.kinematics.round:
            volumes *= self.kinematics.weight(mesh.maps(points))
        return volumes.sum(axis=1, where=yielded), volumes.sum(axis=1)

    def rough_volumes(self) -> tuple[float, float]:
        """The yielded and the whole volume, judged quickly: at a few points, and unsmoothed."""
        mesh = self.fields.velocity.mesh
        quadrature = rule(mesh.dim, 5)
        circles = self.kinematics.weight(mesh.maps(quadrature.points))
        volumes = np.outer(mesh.volumes, quadrature.weights) * circles
        return float(volumes.sum(where=self._yielded_at(quadrature.points))), float(volumes.sum())

    @cached_property
    def _mesh(self) -> Mesh:
        """The mesh to average on. The strain and the stress jump between two fluids."""
        mesh = self.fields.velocity.mesh
        return apart(mesh)[0] if self.criterion.by_region else mesh

    def _yield_stress(self, reference: Floats) -> Floats:
        """(cells, n or 1): τs at reference points, from its means over the cells."""
        means, mesh = self.criterion.yield_stress, self._mesh
        if not np.ptp(means):
            return means[:, None]
        return Field(mesh, 1, at_vertices(mesh, means)[mesh.topology.cells]).at(reference)

    @cached_property
    def _strain(self) -> Field:
        return replace(self.fields.strain_rate, mesh=self._mesh).averaged()

    @cached_property
    def rate(self) -> Floats:
        """(cells, nodes): the size of the strain rate on the lattice, averaged between cells."""
        return _sizes(self._strain, self.lattice.nodes)


def _papers_level(strain: Floats, least: Floats) -> Floats:
    """A number in [-1, 1] that is positive where strains (n, ..., d, d) reach `least` (n,)."""
    rate = length(strain.reshape(*strain.shape[:-2], -1)).T
    with np.errstate(invalid="ignore"):
        return np.where(rate + least == 0, 1, (rate - least) / (rate + least)).T


def _sizes(tensors: Field, reference: Floats) -> Floats:
    """(cells, n): `size(tensors.at(reference))`, one component at a time to spare the memory."""
    basis = lagrange(tensors.mesh.dim, tensors.degree).values(reference).T
    pure = deviator(tensors.nodal + tensors.nodal.swapaxes(-1, -2)) / 2
    squares = np.zeros((len(pure), len(reference)))
    for i, j in zip(*np.triu_indices(pure.shape[-1]), strict=True):
        squares += (1 if i == j else 2) * (np.ascontiguousarray(pure[..., i, j]) @ basis) ** 2
    return np.sqrt(squares)
