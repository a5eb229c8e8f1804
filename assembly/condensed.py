"""The hybridised route: a small positive definite system for the facet velocity ū.

The scheme minimises  Σ ∫ W(|θ|) - ∫ f·u - ∫ t·ū + ½ ∫ friction |ū|²  while no fluid leaves any
cell. All but ū and that constraint's multiplier p, the cell's mean pressure, is eliminated:

    A δū - Cᵀ δp = force,      C δū = -flux.

The matrix that is assembled is A + Cᵀ diag(penalty) C. Ties restrict δū to the range of their
matrix, and each load of unknown size restricts it to steps on which that load does no work.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import bsr_array, csr_array

from afw.hybrid import hybrid_element
from afw.spaces import Spaces
from assembly import kernels
from assembly.data import Data
from assembly.interior import recover_cells
from assembly.moments import Load, Moments
from assembly.pattern import Pattern, row_order
from assembly.pointwise import Stresses
from assembly.recovery import Fields, Reactions, fields_of, reactions_of
from assembly.route import ROUNDING, Residual, Route, State
from vpcore import threads
from vpcore.arrays import Floats, Ints, dot

_SPRING = 1e-8  # beside the matrix's diagonal, which is mostly the penalty


class Condensed(Route):
    """`State.motion` holds ū and then the interior unknowns, and `State.reaction` holds p."""

    def __init__(self, data: Data, spaces: Spaces, moments: Moments | None = None) -> None:
        super().__init__(data, spaces, moments)
        long = self.kinematics.plane and self.largest(kernels.holds(self.mesh)) > 0
        further = long * len(kernels.held_parts(spaces.dim, spaces.degree))
        self.kinematics = kinematics = replace(self.kinematics, further=int(further))
        topology = self.mesh.topology
        self.element = element = hybrid_element(spaces)
        at, weights = spaces.rule.points, self.by_cell(self.weights)
        self.cells = kernels.Cells.of(self.mesh, kinematics, element, at, weights)
        self.block, self.interior = (
            len(self.cells.block),
            len(self.cells.size) - len(self.cells.outer),
        )
        self._number_rows()
        rows = self.rows[topology.cell_facets]
        self._gather = _incidence(rows.ravel(), len(self.moving))
        self.flux = self._flux_matrix(rows)
        first = np.where(rows < 0, len(self.moving), rows).min(axis=1)
        self._shares, self._seam = self._divide(np.argsort(first))
        turn = np.append(np.argsort(np.concatenate([*self._shares, self._seam])), len(rows))
        self._adds = turn[topology.facet_cells].min(axis=1)[topology.cell_facets] < turn[:-1, None]
        self._eliminated = np.empty((len(rows), self.interior, len(self.cells.size)))
        self._norm = self._norm_weights()
        self._trace = np.einsum("eii->e", kinematics.strain_basis)
        self._load = self._as_forces(self.moments.load)
        # (totals, unknowns of the residual): the forces of each load of unknown size
        self.totals = np.reshape(
            [*map(self._as_forces, self.moments.totals)], (-1, len(self._load))
        )

    def rest(self, driven: bool = True) -> State:
        """Zero everywhere. If it is `driven`, it has the boundary velocity and the given totals."""
        cells = len(self.mesh.cells)
        motion = np.zeros(len(self.rows) * self.block + cells * self.interior)
        if driven:
            velocity = self.moments.velocity.reshape(-1, self.block)
            self._split(motion)[0][self.mesh.topology.exterior] = velocity
        if driven and len(self.totals):
            missing = np.array([total.work for total in self.data.totals]) - self.works(motion)
            shapes = self.totals * self._norm
            force, inside = self._parts_of(
                np.linalg.solve(self.sums(shapes @ self.totals.T), missing) @ shapes
            )
            trace, interior = self._split(motion)
            trace[self.moving] += self.tied(force.ravel()).reshape(force.shape)
            interior += inside
        return State(self._strain(motion), motion, np.zeros(cells))

    def works(self, motion: Floats, loads: Sequence[Load] | None = None) -> Floats:
        """The work that some loads do on a motion. By default they are those of unknown size."""
        trace, interior = self._split(motion)
        around, wall = trace[self.mesh.topology.cell_facets], trace[self.mesh.topology.exterior]
        works = []
        for load in self.moments.totals if loads is None else loads:
            work = self.total(load.traction.reshape(wall.shape) * wall)
            if self.largest(np.abs(load.body_force)):
                on_facets, inside = self._local_load(load)
                work += self.total(on_facets.ravel() * around.ravel()) + self.total(
                    inside * interior
                )
            works.append(work)
        return np.array(works)

    def as_residual(self, forces: Floats) -> Residual:
        """The residual that these forces leave when nothing balances them."""
        return Residual(np.append(-forces, np.zeros(len(self.volumes))), 0.0, 0.0)

    def tied(self, velocity: Floats) -> Floats:
        """δū with its dependent unknowns set from the others."""
        return velocity if self.ties is None else self.ties @ velocity

    def untied(self, force: Floats) -> Floats:
        """Forces on ū, with those on the dependent unknowns passed on to the others."""
        return force if self.ties is None else self.ties.T @ force

    def refreshed(self, state: State) -> State:
        """The state with its strain computed anew."""
        return State(self._strain(state.motion), state.motion, state.reaction)

    def boundary_velocity(self, state: State) -> Floats:
        """ū on the boundary."""
        return self._split(state.motion)[0][self.mesh.topology.exterior]

    def velocities(self, state: State) -> Floats:
        """The mean of ū on each facet."""
        return self._split(state.motion)[0][:, : self.kinematics.count]

    def residual(self, state: State, stresses: Stresses, loaded: bool = True) -> Residual:
        """The forces out of balance on ū and on the interior unknowns, then each cell's flux."""
        stress, viscosity = stresses.total, self.cell_viscosity(stresses)
        forces, scale = self._unbalanced(state, stress, loaded)
        swelling = self.by_cell(self.weights * dot(state.strain, self._trace)).sum(axis=1)
        flux = self.balanced(swelling, self.volumes / viscosity)
        squares = self.total(self._norm * forces**2) + self.total(
            (viscosity * flux) ** 2 / self.volumes
        )
        pressure = (self.total(self.volumes * state.reaction**2) / self.volume) ** 0.5
        noise = ROUNDING * (pressure + self.rms(stress) + scale)
        return Residual(np.concatenate([forces, flux]), (squares / self.volume) ** 0.5, noise)

    def left_by(self, step: State, residual: Residual, stresses: Stresses) -> float:
        """The size of the forces in `residual` that a step with these tangents fails to cancel."""
        stress = stresses.viscous.change(step.strain) + stresses.plastic.change(step.strain)
        forces = self._unbalanced(step, stress, False)[0] + residual.vector[: len(self._norm)]
        return (self.total(self._norm * forces**2) / self.volume) ** 0.5

    def balanced(self, flux: Floats, shares: Floats) -> Floats:
        """Cell fluxes less their sum over each closed part, which no velocity can change."""
        parts, closed = self.mesh.topology.parts, self.data.closed
        net, whole = self.sums(
            np.array([np.bincount(parts, v, len(closed)) for v in (flux, shares)])
        )
        return flux - shares * (closed * net / whole)[parts]

    def cell_viscosity(self, stresses: Stresses) -> Floats:
        """The largest viscosity in each cell."""
        return np.maximum.reduce(list(self.by_cell(stresses.viscosity).T))

    def pattern(self, upper: bool) -> Pattern:
        """Room for the matrix, or for its upper blocks."""
        return Pattern.of(self.rows[self.mesh.topology.cell_facets], self.block, upper)

    def assemble(self, stresses: Stresses, penalty: Floats, pattern: Pattern) -> bsr_array:
        """Fill the matrix. `condense` and `expand` then refer to this linearisation."""
        blocks = pattern.matrix.data
        tangents = (stresses.viscous.tangent, stresses.plastic.tangent)
        outputs = (pattern.slots, self._adds, blocks, self._eliminated)
        for jobs in (self._shares, [self._seam]):
            threads.run(
                kernels.condense, jobs, self.cells, *tangents, penalty, self.fixed, *outputs
            )
        rows = self.rows[self.mesh.topology.exterior]
        blocks[pattern.diagonal[rows[rows >= 0]]] += self._wall_stiffness(stresses)[rows >= 0]
        if self.data.loose:
            self._steady_inlets(pattern)
        return pattern.matrix

    def condense(self, residual: Residual) -> tuple[Floats, Floats]:
        """The right-hand sides of the system for δū and δp."""
        (force, inside), flux = self._parts_of(residual.vector), residual.vector[len(self._norm) :]
        passed_on = np.einsum("ci,cif->cf", inside, self._eliminated[:, :, : -inside.shape[1]])
        return (
            (self._gather @ passed_on.reshape(-1, self.block) - force) * self.free
        ).ravel(), -flux

    def expand(self, residual: Residual, velocity: Floats, pressure: Floats) -> State:
        """The whole step, from δū and δp."""
        inside = self._parts_of(residual.vector)[1]
        motion = np.zeros(len(self.rows) * self.block + inside.size)
        trace, interior = self._split(motion)
        trace[self.moving] = velocity.reshape(-1, self.block)
        around = trace.take(self.mesh.topology.cell_facets, axis=0).reshape(len(inside), -1)
        interior -= np.einsum("cia,ca->ci", self._eliminated, np.hstack([around, inside]))
        return State(self._strain(motion), motion, pressure)

    def sizes(self, state: State, stress: Floats) -> Floats:
        """The size that each load of unknown size must have to balance the stress V + q."""
        if not len(self.totals):
            return np.empty(0)
        return self._fit_totals(self._forces(state, stress) - self._load)

    def result(self, state: State, stress: Floats) -> tuple[Fields, Reactions]:
        """Recover the fields in the cells, and the reactions on the boundary."""
        topology, sizes = self.mesh.topology, self.sizes(state, stress)
        nodal = recover_cells(self, *self._split(state.motion), state, stress, self._body(sizes))
        fields, level = fields_of(self.data, self.spaces, nodal)
        traction = self.traction(state, stress)
        traction[..., 0] -= level[topology.facet_cells[topology.exterior, :1]]
        wall = self.boundary_velocity(state).reshape(self.moments.velocity.shape)
        return fields, reactions_of(self.data, self.moments, wall, traction, sizes)

    def traction(self, state: State, stress: Floats, loaded: bool = True) -> Floats:
        """σn on the boundary: what balances the forces of its cells on ū there."""
        topology, on_facets = self.mesh.topology, self._cell_forces(stress, state.reaction)[0]
        if loaded:
            load = Load(self._body(self.sizes(state, stress)), self.moments.load.traction)
            on_facets -= self._local_load(load)[0]
        own = (topology.facet_cells[topology.exterior, 0], topology.facet_sides[topology.exterior])
        moments = on_facets.reshape(len(on_facets), -1, *self.moments.velocity.shape[1:])[own]
        traction = np.zeros_like(self.data.traction)
        traction[..., self.kinematics.solved] = self.moments.tractions(moments)
        return traction

    def _body(self, sizes: Floats) -> Floats:
        """The moments of the whole body force, with the loads of unknown size at these sizes."""
        scaled = (
            size * load.body_force for size, load in zip(sizes, self.moments.totals, strict=True)
        )
        return sum(scaled, self.moments.load.body_force)

    def _cell_forces(self, stress: Floats, pressure: Floats) -> tuple[Floats, Floats]:
        """The forces of the stress on each cell's unknowns: those on its facets, and inside."""
        on_facets, inside = (
            np.empty((len(pressure), n)) for n in (len(self.cells.outer), self.interior)
        )
        flat = self.by_cell(stress).reshape(len(pressure), -1)
        threads.run(kernels.forces, self._everything, self.cells, flat, pressure, on_facets, inside)
        return on_facets, inside

    def _forces(self, state: State, stress: Floats) -> Floats:
        """The forces of the stress and the friction, laid out as in the residual."""
        drag = self._wall_forces(state, stress)
        return self._assembled(*self._cell_forces(stress, state.reaction), drag)

    def _wall_forces(self, state: State, stress: Floats) -> Floats:
        """(boundary facets, block): how the walls resist ū."""
        return self.moments.drag(self.boundary_velocity(state))

    def _wall_stiffness(self, stresses: Stresses) -> Floats:
        """(boundary facets, block, block): the derivative of `_wall_forces`."""
        return self.moments.friction

    def _unbalanced(self, state: State, stress: Floats, loaded: bool) -> tuple[Floats, float]:
        """The forces that no load balances, and the loads of unknown size as a stress."""
        forces = self._forces(state, stress)
        if loaded:
            forces -= self._load
        if not len(self.totals):
            return forces, 0.0
        held = self._fit_totals(forces) @ self.totals
        return forces - held, (self.total(self._norm * held**2) / self.volume) ** 0.5

    def _fit_totals(self, forces: Floats) -> Floats:
        shapes = self.totals * self._norm
        return np.linalg.solve(self.sums(shapes @ self.totals.T), self.sums(shapes @ forces))

    def _as_forces(self, load: Load) -> Floats:
        return self._assembled(*self._local_load(load), load.traction.reshape(-1, self.block))

    def _assembled(self, on_facets: Floats, inside: Floats, boundary: Floats) -> Floats:
        """Add up the cells' and the boundary's forces on the free unknowns."""
        force = self._gather @ on_facets.reshape(-1, self.block)
        rows = self.rows[self.mesh.topology.exterior]
        force[rows[rows >= 0]] += boundary[rows >= 0]
        return np.concatenate([self.untied((force * self.free).ravel()), inside.ravel()])

    def _steady_inlets(self, pattern: Pattern) -> None:
        """Add a faint spring where a given flow rate enters, as the matrix would be singular.

        It is in the matrix alone, so it changes the steps a little and the solution not at all.
        """
        for total in self.data.totals:
            if total.body_force is None:
                rows = self.rows[self.mesh.topology.exterior[total.traction[..., 0].any(axis=1)]]
                pattern.matrix.data[pattern.diagonal[rows[rows >= 0]], 0, 0] *= 1 + _SPRING

    def _number_rows(self) -> None:
        """Give a block row to each facet that has a direction that the data do not fix."""
        mesh, ties, exterior = self.mesh, self.moments.ties, self.mesh.topology.exterior
        self.fixed = np.zeros((len(mesh.facets), self.kinematics.count), bool)
        self.fixed[exterior] = ties.fixed
        moving = np.flatnonzero(~self.fixed.all(axis=1))
        self.moving = row_order(mesh, moving)
        self.rows = np.full(len(mesh.facets), -1)
        self.rows[self.moving] = np.arange(len(moving))
        self.free = np.tile(~self.fixed[self.moving], self.element.modes)  # (block rows, block)
        rows = self.rows[exterior, None]
        places = np.where(rows < 0, -1, rows * self.block + np.arange(self.block)).ravel()
        self.ties = ties.among(places, self.free.size) if ties.any else None

    def _norm_weights(self) -> Floats:
        """Weights that turn squared forces into the integral of the squared stress behind them.

        A unit stress in a cell of width h puts forces of about |T| / h on its unknowns.
        """
        mesh, kinematics = self.mesh, self.kinematics
        speeds = kinematics.per_unknown(mesh.points[mesh.cells.T].mean(axis=0))[
            :, kinematics.solved
        ]
        stiffness = (self.volumes / self.widths**2)[:, None] * speeds**2  # (cells, components)
        on_facets = self._gather @ stiffness.repeat(mesh.dim + 1, axis=0)
        inside = stiffness[:, -1:].repeat(self.interior, axis=1)
        if kinematics.plane:  # z is multiplied by J, and û is a rate already
            stretch = dot(*[mesh.maps.jacobians.reshape(len(inside), -1)] * 2)
            inside[:, : self.element.interior] = (stiffness[:, 0] * stretch)[:, None]
        return 1 / np.concatenate([np.tile(on_facets, self.element.modes).ravel(), inside.ravel()])

    @property
    def _everything(self) -> list[Ints]:
        return threads.shares(np.arange(len(self.mesh.cells)))

    def _split(self, motion: Floats) -> tuple[Floats, Floats]:
        """Views of ū (facets, block) and the interior unknowns (cells, interior)."""
        trace, interior = np.split(motion, [len(self.rows) * self.block])
        return trace.reshape(-1, self.block), interior.reshape(len(self.mesh.cells), -1)

    def _parts_of(self, vector: Floats) -> tuple[Floats, Floats]:
        """Views of a residual's forces on ū (block rows, block) and on the interior unknowns."""
        force, inside, _ = np.split(vector, [self.free.size, len(self._norm)])
        return force.reshape(self.free.shape), inside.reshape(len(self.mesh.cells), -1)

    def _strain(self, motion: Floats) -> Floats:
        strain = np.empty((self.cells.weights.size, len(self.cells.entries)))
        flat = strain.reshape(len(self.mesh.cells), -1)
        threads.run(kernels.strains, self._everything, self.cells, *self._split(motion), flat)
        return strain

    def _flux_matrix(self, rows: Ints) -> csr_array:
        """C: only the mean normal velocity of a facet, its first unknown, carries flux."""
        cell, side = np.nonzero(
            ~self.fixed[self.mesh.topology.cell_facets, 0] & self.kinematics.plane
        )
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

    def _local_load(self, load: Load) -> tuple[Floats, Floats]:
        """∫ f·u for each unknown of each cell: those on the facets, and the interior ones."""
        mesh, element, cells, dim = self.mesh, self.element, len(self.mesh.cells), self.mesh.dim
        on_facets = np.zeros((cells, dim + 1, element.modes, self.kinematics.count))
        inside = np.zeros((cells, self.interior))
        if self.kinematics.plane:
            pulled = load.body_force[..., :dim] @ mesh.maps.jacobians
            work = np.tensordot(pulled, element.lift, ((1, 2), (1, 2)))
            normal, inside[:, : element.free] = np.split(
                work, [len(element.facet_gradient)], axis=1
            )
            scale = self.cells.outflows / mesh.volumes[:, None]
            on_facets[..., 0] = normal.reshape(cells, dim + 1, -1) * scale[..., None]
        if self.kinematics.third:
            inside[:, -load.body_force.shape[1] :] = load.body_force[..., -1]
        return on_facets.reshape(cells, -1), inside


def _incidence(rows: Ints, count: int) -> csr_array:
    """The matrix that adds entry i to row rows[i], and drops it where that is -1."""
    kept = np.flatnonzero(rows >= 0)
    return csr_array((np.ones(len(kept)), (rows[kept], kept)), shape=(count, len(rows)))
