"""The hybridised route: a small positive definite system for the facet velocity ū.

The scheme minimises  Σ ∫ W(|θ|) - ∫ f·u - ∫ t·ū + ½ ∫ friction |ū|²  while no fluid leaves any
cell. All but ū and that constraint's multiplier p, the cell's mean pressure, is eliminated:

    A δū - Cᵀ δp = force,      C δū = -flux.

The matrix that is assembled is A + Cᵀ diag(penalty) C.
"""

import numpy as np
from scipy.sparse import bsr_array, csr_array

from afw.field import along_nodes
from afw.hybrid import hybrid_element
from afw.lagrange import lagrange, projection
from afw.spaces import Spaces
from assembly import kernels
from assembly.data import Data
from assembly.pattern import Pattern, row_order
from assembly.pointwise import Stresses
from assembly.route import ROUNDING, Fields, Residual, Route, State
from vpcore import threads
from vpcore.arrays import Floats, Ints, dot


class Condensed(Route):
    """`State.motion` holds ū and then the interior unknowns, and `State.reaction` holds p.

    With `patch`, the rows are ordered for elimination in patches of at most that many cells.
    """

    def __init__(self, data: Data, spaces: Spaces, patch: int = 0) -> None:
        super().__init__(data, spaces)
        mesh, topology, dim = self.mesh, self.mesh.topology, spaces.dim
        self.element = element = hybrid_element(spaces)
        self.block = element.modes * dim
        self.cells = kernels.Cells.of(mesh, element, spaces.rule.weights)
        self.fixed = np.zeros((len(mesh.facets), dim), bool)
        self.fixed[topology.exterior] = data.fixed

        # Facets with a free direction get a block row each.
        moving = np.flatnonzero(~self.fixed.all(axis=1))
        self.moving, self.patches = row_order(mesh, moving, patch)
        self.rows = np.full(len(mesh.facets), -1)
        self.rows[self.moving] = np.arange(len(moving))
        self.free = np.tile(~self.fixed[self.moving], element.modes)  # (block rows, block)
        rows = self.rows[topology.cell_facets]
        self._gather = _incidence(rows.ravel(), len(moving))
        self.flux = self._flux_matrix(rows)
        self._shares, self._seam = self._divide(
            np.argsort(np.where(rows < 0, len(moving), rows).min(axis=1))
        )
        self._eliminated = np.empty(
            (len(rows), element.interior, rows.shape[1] * self.block + element.interior)
        )
        self._load = self._local_load()

        # A unit stress in a cell of width h puts forces |T|/h on its facets.
        stretch = dot(*[mesh.maps.jacobians.reshape(len(rows), -1)] * 2) / self.widths**2
        on_facets = self._gather @ np.repeat(mesh.volumes / self.widths**2, dim + 1)
        self._norm = np.concatenate(
            [
                np.repeat(1 / on_facets, self.block),
                np.repeat(1 / (mesh.volumes * stretch), element.interior),
            ]
        )

    def rest(self, driven: bool = True) -> State:
        """Zero everywhere, but for the boundary velocity if it is `driven`."""
        cells = len(self.mesh.cells)
        motion = np.zeros(len(self.rows) * self.block + cells * self.element.interior)
        if driven:
            velocity = self.moments.velocity.reshape(-1, self.block)
            self._split(motion)[0][self.mesh.topology.exterior] = velocity
        return State(self._strain(motion), motion, np.zeros(cells))

    def refreshed(self, state: State) -> State:
        """The state with its strain computed anew."""
        return State(self._strain(state.motion), state.motion, state.reaction)

    def boundary_velocity(self, state: State) -> Floats:
        """ū on the boundary."""
        return self._split(state.motion)[0][self.mesh.topology.exterior]

    def residual(self, state: State, stresses: Stresses, loaded: bool = True) -> Residual:
        """The forces out of balance on ū and on the interior unknowns, then each cell's flux."""
        mesh, stress = self.mesh, stresses.total
        on_facets, inside = (np.empty_like(load) for load in self._load)
        flat = stress.reshape(len(inside), -1)
        threads.run(
            kernels.forces, self._everything, self.cells, flat, state.reaction, on_facets, inside
        )
        boundary = self.moments.drag(self.boundary_velocity(state))
        if loaded:
            on_facets -= self._load[0]
            inside -= self._load[1]
            boundary -= self.moments.traction.reshape(boundary.shape)
        force = self._gather @ on_facets.reshape(-1, self.block)
        rows = self.rows[mesh.topology.exterior]
        force[rows[rows >= 0]] += boundary[rows >= 0]
        force *= self.free

        viscosity = self.cell_viscosity(stresses)
        trace = np.outer(self.spaces.rule.weights, np.eye(mesh.dim)).ravel()
        swelling = dot(state.strain.reshape(len(inside), -1), trace)
        flux = self.balanced(mesh.volumes * swelling, mesh.volumes / viscosity)
        vector = np.concatenate([force.ravel(), inside.ravel(), flux])
        squares = (
            dot(self._norm, vector[: -len(flux)] ** 2)
            + ((viscosity * flux) ** 2 / mesh.volumes).sum()
        )
        pressure = np.sqrt(dot(mesh.volumes, state.reaction**2) / self.volume)
        size = float(np.sqrt(squares / self.volume))
        return Residual(vector, size, ROUNDING * float(pressure + self.rms(stress)))

    def balanced(self, flux: Floats, shares: Floats) -> Floats:
        """Cell fluxes less their sum over each closed part, which no velocity can change."""
        parts = self.mesh.topology.parts
        excess = self.data.closed * np.bincount(parts, flux) / np.bincount(parts, shares)
        return flux - shares * excess[parts]

    def cell_viscosity(self, stresses: Stresses) -> Floats:
        """The largest viscosity in each cell."""
        return np.maximum.reduce(list(self.by_cell(stresses.viscosity).T))

    def pattern(self, upper: bool) -> Pattern:
        """Room for the matrix, or for its upper blocks."""
        return Pattern.of(self.rows[self.mesh.topology.cell_facets], self.block, upper)

    def assemble(self, stresses: Stresses, penalty: Floats, pattern: Pattern) -> bsr_array:
        """Fill the matrix. `condense` and `expand` then refer to this linearisation."""
        blocks = pattern.matrix.data
        blocks[pattern.diagonal] = 0.0
        rows = self.rows[self.mesh.topology.exterior]
        blocks[pattern.diagonal[rows[rows >= 0]]] = self.moments.friction[rows >= 0]
        tangents = (stresses.viscous.tangent, stresses.plastic.tangent)
        outputs = (pattern.slots, blocks, self._eliminated)
        for jobs in (self._shares, [self._seam]):
            threads.run(
                kernels.condense, jobs, self.cells, *tangents, penalty, self.fixed, *outputs
            )
        return pattern.matrix

    def condense(self, residual: Residual) -> tuple[Floats, Floats]:
        """The right-hand sides of the system for δū and δp."""
        force, inside, flux = self._parts_of(residual)
        passed_on = np.einsum("ci,cif->cf", inside, self._eliminated[:, :, : -inside.shape[1]])
        return (
            (self._gather @ passed_on.reshape(-1, self.block) - force) * self.free
        ).ravel(), -flux

    def expand(self, residual: Residual, velocity: Floats, pressure: Floats) -> State:
        """The whole step, from δū and δp."""
        inside = self._parts_of(residual)[1]
        motion = np.zeros(len(self.rows) * self.block + inside.size)
        trace, interior = self._split(motion)
        trace[self.moving] = velocity.reshape(-1, self.block)
        around = trace.take(self.mesh.topology.cell_facets, axis=0).reshape(len(inside), -1)
        interior -= np.einsum("cia,ca->ci", self._eliminated, np.hstack([around, inside]))
        return State(self._strain(motion), motion, pressure)

    def fields(self, state: State, stress: Floats) -> Fields:
        """Recover u from its amplitudes, φ from the balance of forces, and σ from the law."""
        mesh, element, dim, k = self.mesh, self.element, self.spaces.dim, self.spaces.degree
        maps, cells = mesh.maps, len(mesh.cells)
        trace, interior = self._split(state.motion)
        normal = trace[:, ::dim]
        scaled = (
            normal[mesh.topology.cell_facets]
            * (self.cells.outflows / mesh.volumes[:, None])[..., None]
        )
        amplitudes = np.hstack([scaled.reshape(cells, -1), interior[:, : element.free]])
        u = np.tensordot(amplitudes, element.lift, 1) @ maps.jacobians.swapaxes(1, 2)

        # For a velocity v inside the cell, ∫ v·∇φ = ∫ f·v - ∫ S:G(v).
        tests = self.spaces.rule.weights[:, None, None] * element.cell_gradient
        stress = self.by_cell(stress)
        pulled = stress.reshape(cells, -1, dim) @ maps.inverses.swapaxes(1, 2)
        work = np.tensordot(pulled.reshape(cells, -1, dim, dim), tests, ((1, 3), (0, 1))).swapaxes(
            1, 2
        )
        gradient = (self.moments.body_force / mesh.volumes[:, None, None] - work) @ maps.jacobians
        pressure = state.reaction[:, None] + gradient.reshape(cells, -1) @ element.pressure.T

        raised = lagrange(dim, self.spaces.pressure_degree).values(lagrange(dim, k + 1).nodes)
        nodal = projection(dim, k + 1)
        sigma = along_nodes(nodal, stress) - (pressure @ raised.T)[..., None] * np.eye(dim).ravel()
        strain = along_nodes(nodal, self.by_cell(state.strain))
        return self._fields(normal, u, interior[:, element.free :], pressure, strain, sigma)

    @property
    def _everything(self) -> list[Ints]:
        return threads.shares(np.arange(len(self.mesh.cells)))

    def _split(self, motion: Floats) -> tuple[Floats, Floats]:
        """Views of ū (facets, block) and the interior unknowns (cells, interior)."""
        trace, interior = np.split(motion, [len(self.rows) * self.block])
        return trace.reshape(-1, self.block), interior.reshape(len(self.mesh.cells), -1)

    def _parts_of(self, residual: Residual) -> tuple[Floats, Floats, Floats]:
        force, inside, flux = np.split(residual.vector, [self.free.size, len(self._norm)])
        return force.reshape(self.free.shape), inside.reshape(len(flux), -1), flux

    def _strain(self, motion: Floats) -> Floats:
        strain = np.empty((len(self.weights), self.spaces.dim**2))
        flat = strain.reshape(len(self.mesh.cells), -1)
        threads.run(kernels.strains, self._everything, self.cells, *self._split(motion), flat)
        return strain

    def _flux_matrix(self, rows: Ints) -> csr_array:
        """C: only the mean normal velocity of a facet, its first unknown, carries flux."""
        cell, side = np.nonzero(~self.fixed[self.mesh.topology.cell_facets, 0])
        entries = (self.cells.outflows[cell, side], (cell, rows[cell, side] * self.block))
        return csr_array(entries, shape=(len(rows), self.free.size))

    def _divide(self, order: Ints) -> tuple[list[Ints], Ints]:
        """Shares of cells that have no facet in common, and the seam of cells between them."""
        shares = threads.shares(order)
        owner = np.empty(len(order), int)
        owner[order] = np.repeat(np.arange(len(shares)), [len(share) for share in shares])
        pairs = self.mesh.topology.facet_cells
        seam = np.zeros(len(order), bool)
        seam[pairs[(pairs[:, 1] >= 0) & (owner[pairs[:, 0]] != owner[pairs[:, 1]]), 0]] = True
        return [share[~seam[share]] for share in shares], np.flatnonzero(seam)

    def _local_load(self) -> tuple[Floats, Floats]:
        """∫ f·u for each unknown of each cell: those on the facets, and the interior ones."""
        mesh, element, cells = self.mesh, self.element, len(self.mesh.cells)
        pulled = self.moments.body_force @ mesh.maps.jacobians
        work = np.tensordot(pulled, element.lift, ((1, 2), (1, 2)))
        normal, free = np.split(work, [len(element.facet_gradient)], axis=1)
        on_facets = np.zeros((cells, mesh.dim + 1, element.modes, mesh.dim))
        scale = self.cells.outflows / mesh.volumes[:, None]
        on_facets[..., 0] = normal.reshape(cells, mesh.dim + 1, -1) * scale[..., None]
        inside = np.zeros((cells, element.interior))
        inside[:, : element.free] = free
        return on_facets.reshape(cells, -1), inside


def _incidence(rows: Ints, count: int) -> csr_array:
    """The matrix that adds entry i to row rows[i], and drops it where that is -1."""
    kept = np.flatnonzero(rows >= 0)
    return csr_array((np.ones(len(kept)), (rows[kept], kept)), shape=(count, len(rows)))
