"""The hybridised route: a small positive definite system for the facet velocity ū.

The scheme minimises the energy of the terms, less the work ∫ f·u + ∫ t·ū, while no fluid leaves any
cell. All but ū and that constraint's multiplier p, the cell's mean pressure, is eliminated:

    A δū - Cᵀ δp = force,      C δū = -flux.

The matrix that is assembled is A + Cᵀ diag(penalty) C. Ties restrict δū to the range of their
matrix, and each load of unknown size restricts it to steps on which that load does no work.
"""

from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy.sparse import bsr_array, csr_array

from afw.hybrid import hybrid_element
from afw.spaces import Spaces
from assembly import kernels
from assembly.boundary.dragged import Dragged
from assembly.data import Data, TimeStep
from assembly.inertia.ends import OpenEnds
from assembly.inertia.forces import InertialMatrix
from assembly.inertia.velocities import Velocities
from assembly.interior import recover_cells
from assembly.moments import Load, Moments
from assembly.pattern import Pattern
from assembly.recovery import Fields, Reactions, fields_of, reactions_of
from assembly.route import Route
from assembly.state import ROUNDING, Residual, State
from assembly.terms.inertia import Inertia, Momentum
from assembly.terms.linearised import Stresses
from assembly.terms.sites import MotionSite
from vpcore import threads
from vpcore.arrays import Floats, Ints, dot, sum_at, z_order

_RUN_CELLS = 1024  # the assembly goes by rows of the matrix, but within such a run by cells
_BATCH_CELLS = 256  # so many cells' inertial matrices stay in the cache
_SPRING_SHARE = 1e-8  # beside the matrix's diagonal, which is mostly the penalty


class Condensed(Route):
    """`State.motion` holds ū and then the interior unknowns, and `State.reaction` holds p."""

    def __init__(self, data: Data, spaces: Spaces, moments: Moments | None = None) -> None:
        super().__init__(data, spaces, moments)
        if self.kinematics.plane and self.largest(kernels.holds(self.mesh)) > 0:
            further = len(kernels.held_parts(spaces.dim, spaces.degree))
            self.kinematics = replace(self.kinematics, further=further)
        kinematics = self.kinematics
        topology = self.mesh.topology
        self.element = element = hybrid_element(spaces)
        at, weights = spaces.rule.points, self.by_cell(self.weights)
        self.cells = kernels.Cells.of(self.mesh, kinematics, element, at, weights)
        self.block = len(self.cells.block)
        self.interior = len(self.cells.size) - len(self.cells.outer)
        self._everything = threads.shares(np.arange(len(self.volumes)))
        self._number_rows()
        rows = self.rows[topology.cell_facets]
        self._gather = _incidence(rows.ravel(), len(self.moving))
        self.flux = self._flux_matrix(rows)
        self.flux_transposed = self.flux.T
        first = np.where(rows < 0, len(self.moving), rows).min(axis=1)
        runs = np.argsort(np.argsort(first)) // _RUN_CELLS
        self._shares, self._seam = self._divide(np.argsort(runs, kind="stable"))
        turn = np.append(np.argsort(np.concatenate([*self._shares, self._seam])), len(rows))
        self._adds = turn[topology.facet_cells].min(axis=1)[topology.cell_facets] < turn[:-1, None]
        self._eliminated = np.empty((len(rows), self.interior, len(self.cells.size)))
        self._dragged = Dragged.of(self.moments, self.rows)
        self._passed = self._eliminated[:, :, : len(self.cells.outer)]  # (Kfi Kii⁻¹)ᵀ
        self._norm = self._norm_weights()
        self._trace = np.einsum("eii->e", kinematics.strain_basis)
        self._take_loads()

    def _take_loads(self) -> None:
        self._load = self._as_forces(self.moments.load)
        if not self._load.any():  # zeros that are never written take no memory
            self._load = np.zeros(len(self._load))
        # (totals, unknowns of the residual): the forces of each load of unknown size
        self.totals = np.empty((len(self.moments.totals), len(self._load)))
        for forces, total in zip(self.totals, self.moments.totals, strict=True):
            forces[:] = self._as_forces(total)
        shapes = self.totals * self._norm
        # The least-squares fit of those loads' sizes to some forces, as a matrix.
        self._fit = np.linalg.solve(self.sums(shapes @ self.totals.T), shapes)
        # An outlet's pressure is found with them, as its resistance is not in the matrix.
        self.found = [*self.totals, *(self._as_forces(load) for load in self.moments.outlets)]
        self.springs = np.zeros(len(self._anchors))  # their stiffness in the last matrix
        self._works = [self._as_work(load) for load in self.moments.totals + self.moments.outlets]
        for facet in self._anchors:  # and so is the force that cancels the spring of each anchor
            self.found.append(np.zeros(len(self._load)))
            self._works.append(np.zeros(len(self._works[0])))
            self.found[-1][self.rows[facet] * self.block] = self._works[-1][facet * self.block] = 1

    @property
    def _anchors(self) -> Ints:
        """A facet of each outlet, if only their resistances keep the fluid from sliding."""
        data = self.data
        rows = [o.rows[data.wall_weights[o.rows].sum(axis=1).argmax()] for o in data.outlets]
        return self.mesh.topology.exterior[
            np.array(rows if data.loose and not data.accelerates else [], int)
        ]

    @cached_property
    def cell_velocities(self) -> Velocities:
        """The map from the cells' unknowns to the velocity that carries momentum."""
        return Velocities(self.mesh, self.kinematics, self.spaces, self.cells)

    @cached_property
    def open_ends(self) -> OpenEnds:
        """Where fluid can bring momentum in."""
        return OpenEnds(self, self.cell_velocities)

    @cached_property
    def motion_site(self) -> MotionSite:
        """The site whose rate is each cell's unknowns."""
        cells = len(self.volumes)
        trace, interior = self.split(np.arange(len(self.rows) * self.block + cells * self.interior))
        places = np.hstack([trace[self.mesh.topology.cell_facets].reshape(cells, -1), interior])
        return MotionSite(np.ones(cells), np.arange(cells), places)

    def motion_like(self, fields: Fields) -> Floats:
        """A motion whose velocity is about that of a flow on any mesh. It keeps no condition."""
        motion, places = self.rest(driven=False).motion, self.motion_site.places
        motion[places] = self.cell_velocities.unknowns(self.cell_velocities.of_fields(fields))
        return motion

    def inertia(self) -> Inertia | None:
        """The term of inertia, if the data have a density."""
        if self.data.density is None:
            return None
        step = self.data.step or TimeStep(0.0, np.zeros(self.cell_velocities.shape))
        return Inertia(
            self.motion_site, self, self.cell_velocities, self.open_ends, self.data.density, step
        )

    def rest(self, driven: bool = True) -> State:
        """Zero everywhere. If it is `driven`, it has the boundary velocity and the given totals."""
        motion = np.zeros(len(self.rows) * self.block + len(self.volumes) * self.interior)
        trace, interior = self.split(motion)
        if driven:
            trace[self.mesh.topology.exterior] = self.moments.velocity.reshape(-1, self.block)
        if driven and len(self.totals):
            missing = np.array([total.work for total in self.data.totals])
            missing -= self.works(motion)[: len(missing)]
            on_facets, inside = self._parts_of(missing @ self._fit)
            trace[self.moving] += self.tied(on_facets.ravel()).reshape(on_facets.shape)
            interior += inside
        return self.state(motion, np.zeros(len(self.volumes)))

    def state(self, motion: Floats, pressure: Floats) -> State:
        """The state with these unknowns."""
        trace, interior = self.split(motion)
        strain = np.zeros((len(self.weights), len(self.cells.entries)))
        if motion.any():
            flat = strain.reshape(len(self.volumes), -1)
            threads.run(kernels.strains, self._everything, self.cells, trace, interior, flat)
        return State(strain, trace[self.mesh.topology.exterior], motion, pressure)

    def split(self, motion: Any) -> tuple[Any, Any]:
        """Views of ū (facets, block) and the interior unknowns (cells, interior)."""
        end = len(self.rows) * self.block
        return motion[:end].reshape(-1, self.block), motion[end:].reshape(len(self.volumes), -1)

    def works(self, motion: Floats) -> Floats:
        """The work that a unit of each load of unknown size does on a motion."""
        return self.sums(np.array([dot(work, motion) for work in self._works]))

    def as_residual(self, forces: Floats) -> Residual:
        """The residual that these forces leave when nothing balances them."""
        return Residual(np.append(-forces, np.zeros(len(self.volumes))), 0.0, 0.0)

    def gathered_forces(self, forces: Floats) -> Floats:
        """Forces (cells, size) on the cells' unknowns, laid out as in the residual."""
        on_facets, inside = np.hsplit(forces, [len(self.cells.outer)])
        return self._assembled(on_facets, inside, np.zeros((len(self.data.fixed), self.block)))

    def work(self, motion: Floats, forces: Floats) -> float:
        """The work on a motion of some forces, laid out as in the residual."""
        (trace, interior), (on_facets, inside) = self.split(motion), self._parts_of(forces)
        return self.total(trace[self.moving] * on_facets) + self.total(interior * inside)

    def tied(self, velocity: Floats) -> Floats:
        """δū with its dependent unknowns set from the others."""
        return self.followed(velocity)

    def untied(self, force: Floats) -> Floats:
        """Forces on ū, with those on the dependent unknowns passed on to the others."""
        return self.passed_on(force)

    def followed(self, velocity: Floats) -> Floats:
        """T x: δū from a linear solver's unknowns. In one process, that is `tied`."""
        return velocity if self.ties is None else self.ties @ velocity

    def passed_on(self, force: Floats) -> Floats:
        """Tᵀ f: the forces on a linear solver's unknowns. In one process, that is `untied`."""
        return force if self.ties is None else self.ties.T @ force

    def refreshed(self, state: State) -> State:
        """The state with its strain computed anew."""
        return self.state(state.motion, state.reaction)

    def velocities(self, state: State) -> Floats:
        """The mean of ū on each facet."""
        return self.split(state.motion)[0][:, : self.kinematics.count]

    def residual(self, state: State, stresses: Stresses, loaded: bool = True) -> Residual:
        """The forces out of balance on ū and on the interior unknowns, then each cell's flux."""
        viscosity = self.cell_viscosity(stresses)
        forces, held = self._unbalanced(state, stresses, loaded)
        swelling = dot(self.by_cell(self.weights), self.by_cell(state.strain @ self._trace))
        flux = self.balanced(swelling, self.volumes / viscosity)
        leak = (self.total((viscosity * flux) ** 2 / self.volumes) / self.volume) ** 0.5
        size = float(np.hypot(self._as_stress(forces), leak))
        pressure = (self.total(self.volumes * state.reaction**2) / self.volume) ** 0.5
        if momentum := self.momentum(stresses):  # its terms can cancel, as at a steady speed
            held += self.largest(momentum.viscosity * momentum.speed) / self.extent
        noise = ROUNDING * (pressure + self.rms(stresses.total) + held)
        return Residual(np.concatenate([forces, flux]), size, noise)

    def left_by(self, step: State, residual: Residual, stresses: Stresses) -> float:
        """The size of the forces in `residual` that a step with these tangents fails to cancel."""
        forces = self._unbalanced(step, stresses.with_values(stresses.changes(step)), False)[0]
        return self._as_stress(forces + residual.vector[: len(self._norm)])

    def balanced(self, flux: Floats, shares: Floats) -> Floats:
        """Cell fluxes less their sum over each closed part, which no velocity can change."""
        if not self.closed.any():
            return flux
        parts = self.mesh.topology.parts
        own = [np.bincount(parts, values, len(self.closed)) for values in (flux, shares)]
        net, whole = self.sums(np.array(own))
        return flux - shares * np.where(self.closed, net / whole, 0.0)[parts]

    def cell_viscosity(self, stresses: Stresses) -> Floats:
        """The largest viscosity in each cell."""
        return reduce(np.maximum, self.by_cell(stresses.viscosity).T)

    def momentum(self, stresses: Stresses) -> Momentum | None:
        """The linearised inertia among some stresses, if there is any."""
        return next((part for part in stresses if isinstance(part, Momentum)), None)

    def pattern(self, upper: bool, symmetric: bool = True) -> Pattern:
        """Room for the matrix, or for its upper blocks."""
        rows = self.rows[self.mesh.topology.cell_facets]
        coupled = self._dragged.joined(rows) if self._dragged else rows
        return Pattern.of(coupled, self.block, upper, symmetric)

    def assemble(self, stresses: Stresses, penalty: Floats, pattern: Pattern) -> bsr_array:
        """Fill the matrix. `condense` and `expand` then refer to this linearisation.

        A symmetric pattern takes the mass, but leaves convection out.
        """
        tangents = tuple(part.tangent for part in stresses.in_cells)
        inputs = (self.cells, stresses.viscosity, tangents, penalty, self.fixed, pattern.slots)
        arguments = (*inputs, self._adds, pattern.matrix.data, self._eliminated)
        momentum, unsymmetric = self.momentum(stresses), list[Floats]()
        inertial = momentum and momentum.matrix
        self._passed = self._eliminated[:, :, : len(self.cells.outer)]
        if pattern.transposed is not None:
            self._passed = np.empty(self._passed.shape)
            unsymmetric = [pattern.transposed.data, self._passed]
        elif inertial:
            inertial = (
                replace(inertial, carried=0.0, carrying=0.0, entering=None)
                if inertial.rate
                else None
            )
        for jobs in (self._shares, [self._seam]):
            threads.run(self._condense, jobs, arguments, inertial, unsymmetric)
        rows = self.rows[self.mesh.topology.exterior]
        on_walls = self.wall_stiffness(stresses)
        for matrix in pattern.matrices:
            matrix.data[pattern.diagonal[rows[rows >= 0]]] += on_walls[rows >= 0]
        if self._dragged:
            self._dragged.add(on_walls, pattern)
        if self.data.loose:
            self._add_springs(pattern)
        return pattern.matrix

    def _condense(
        self, cells: Ints, arguments: Any, inertial: InertialMatrix | None, unsymmetric: Any
    ) -> None:
        if not (inertial or unsymmetric):
            return kernels.condense(cells, *arguments)
        for first in range(0, len(cells), _BATCH_CELLS):
            batch = cells[first : first + _BATCH_CELLS]
            shape = (len(batch), len(self.cells.size), len(self.cells.width))
            added = inertial.of_cells(batch) if inertial else np.zeros(shape)
            extended: Any = (*arguments, added, *unsymmetric)
            kernels.condense(batch, *extended)

    def condense(self, residual: Residual) -> tuple[Floats, Floats]:
        """The right-hand sides of the system for δū and δp."""
        (force, inside), flux = self._parts_of(residual.vector), residual.vector[len(self._norm) :]
        passed_on = np.einsum("ci,cif->cf", inside, self._passed)
        condensed = self._gather @ passed_on.reshape(-1, self.block) - force
        return np.where(self.free, condensed, 0.0).ravel(), -flux

    def expand(self, residual: Residual, velocity: Floats, pressure: Floats) -> State:
        """The whole step, from δū and δp."""
        inside = self._parts_of(residual.vector)[1]
        motion = np.zeros(len(self.rows) * self.block + inside.size)
        trace, interior = self.split(motion)
        trace[self.moving] = velocity.reshape(-1, self.block)
        around = trace.take(self.mesh.topology.cell_facets, axis=0).reshape(len(inside), -1)
        interior -= np.einsum("cia,ca->ci", self._eliminated, np.hstack([around, inside]))
        return self.state(motion, pressure)

    def sizes(self, state: State, stresses: Stresses) -> Floats:
        """The size that each load of unknown size must have to balance these stresses."""
        if not len(self.totals):
            return np.empty(0)
        return self.sums(self._fit @ (self._forces(state, stresses) - self._load))

    def discharges(self, state: State) -> Floats:
        """(cells,) the volume that flows along a duct each second."""
        if not self.kinematics.duct:
            return super().discharges(state)
        nodes = self.moments.load.body_force.shape[1]
        return self.volumes * self.split(state.motion)[1][:, -nodes:].mean(axis=1)

    def result(self, state: State, stress: Floats, sizes: Floats) -> tuple[Fields, Reactions]:
        """Recover the fields in the cells, and the reactions on the boundary."""
        force = self._body(sizes)
        if self.kinematics.plane and (inertia := self.inertia()):
            force = force - inertia.as_body_force(state)
        nodal = recover_cells(self, *self.split(state.motion), state, stress, force)
        fields, level = fields_of(self.data, self.spaces, nodal, self.sums)
        levelled = replace(state, reaction=state.reaction + level)
        return fields, self.reactions(levelled, stress, sizes)

    def reactions(self, state: State, stress: Floats, sizes: Floats) -> Reactions:
        """The reactions alone. σn is what balances the forces of the cells on ū."""
        topology, shape = self.mesh.topology, self.moments.velocity.shape
        on_facets = self._cell_forces(stress, state.reaction)[0]
        on_facets -= self._local_load(self._body(sizes))[0]
        if inertia := self.inertia():
            on_facets += inertia.forces(state)[:, : len(self.cells.outer)]
        own = (topology.facet_cells[topology.exterior, 0], topology.facet_sides[topology.exterior])
        moments = on_facets.reshape(len(on_facets), -1, *shape[1:])[own]
        data, whole = self.whole_data, self.whole_moments
        traction, wall = np.zeros_like(data.traction), self.on_all_walls(state.wall.reshape(shape))
        traction[..., self.kinematics.solved] = whole.tractions(self.on_all_walls(moments))
        return reactions_of(data, whole, wall, traction, sizes)

    def _body(self, sizes: Floats) -> Floats:
        """The moments of the whole body force, with the loads of unknown size at these sizes."""
        pairs = zip(sizes, self.moments.totals, strict=True)
        return sum((size * load.body_force for size, load in pairs), self.moments.load.body_force)

    def _cell_forces(self, stress: Floats, pressure: Floats) -> tuple[Floats, Floats]:
        """The forces of the stress on each cell's unknowns: those on its facets, and inside."""
        on_facets = np.empty((len(pressure), len(self.cells.outer)))
        inside = np.empty((len(pressure), self.interior))
        flat = self.by_cell(stress).reshape(len(pressure), -1)
        threads.run(kernels.forces, self._everything, self.cells, flat, pressure, on_facets, inside)
        return on_facets, inside

    def _forces(self, state: State, stresses: Stresses) -> Floats:
        """The forces of all terms, laid out as in the residual."""
        on_facets, inside = self._cell_forces(stresses.total, state.reaction)
        for part in stresses:
            if isinstance(part.site, MotionSite):
                on_facets += part.stress[:, : on_facets.shape[1]]
                inside += part.stress[:, on_facets.shape[1] :]
        return self._assembled(on_facets, inside, self.wall_forces(stresses))

    def _unbalanced(self, state: State, stresses: Stresses, loaded: bool) -> tuple[Floats, float]:
        """The forces that no load balances, and the loads of unknown size as a stress."""
        forces = self._forces(state, stresses)
        if loaded:
            forces -= self._load
        if not len(self.totals):
            return forces, 0.0
        held = self.sums(self._fit @ forces) @ self.totals
        return forces - held, self._as_stress(held)

    def _as_stress(self, forces: Floats) -> float:
        """The root mean square of the stress that would cause these forces, roughly."""
        return (self.total(self._norm * forces**2) / self.volume) ** 0.5

    def _as_forces(self, load: Load) -> Floats:
        """A load's forces on the free unknowns."""
        on_facets, inside = self._local_load(load.body_force)
        return self._assembled(on_facets, inside, load.traction.reshape(-1, self.block))

    def _as_work(self, load: Load) -> Floats:
        """A load's work on a unit of each entry of a motion, the fixed ones included."""
        topology = self.mesh.topology
        on_facets, inside = self._local_load(load.body_force)
        by_side = on_facets.reshape(*topology.cell_facets.shape, self.block)
        on_facets = sum_at(topology.cell_facets, by_side, len(self.rows))
        on_facets[topology.exterior] += load.traction.reshape(-1, self.block)
        return np.append(on_facets, inside)

    def _assembled(self, on_facets: Floats, inside: Floats, boundary: Floats) -> Floats:
        """Add up the cells' and the boundary's forces on the free unknowns."""
        force = self._gather @ on_facets.reshape(-1, self.block)
        rows = self.rows[self.mesh.topology.exterior]
        force[rows[rows >= 0]] += boundary[rows >= 0]
        return np.append(self.untied(np.where(self.free, force, 0.0).ravel()), inside)

    def _add_springs(self, pattern: Pattern) -> None:
        """Add a faint spring wherever the fluid is held by what the matrix lacks.

        A given flow rate leaves the fluid no motion that the springs could hinder, and a wall with
        no friction can hold it only at rest. But a resistance may be weaker than even these
        springs, so each step cancels those of the anchors.
        """
        data, rows = self.data, self.rows[self.mesh.topology.exterior]
        sprung = np.zeros((len(rows), self.kinematics.count), bool)
        sprung[:, 0] = np.isin(self.mesh.topology.exterior, self._anchors)
        for total in data.totals:
            if total.body_force is None:
                sprung[:, 0] |= total.traction[..., 0].any(axis=1)
        if not (data.outlets or data.accelerates):
            sprung[data.threshold.any(axis=1), int(self.kinematics.plane) :] = True
        anchored = pattern.diagonal[self.rows[self._anchors]]
        self.springs = _SPRING_SHARE * pattern.matrix.data[anchored, 0, 0]
        facets, entries = np.nonzero(sprung & (rows >= 0)[:, None])
        for matrix in pattern.matrices:
            matrix.data[pattern.diagonal[rows[facets]], entries, entries] *= 1 + _SPRING_SHARE

    def _number_rows(self) -> None:
        """Give a block row to each facet that is not wholly fixed, with neighbours together."""
        mesh, ties, exterior = self.mesh, self.moments.ties, self.mesh.topology.exterior
        self.fixed = np.zeros((len(mesh.facets), self.kinematics.count), bool)
        self.fixed[exterior] = ties.fixed
        moving = np.flatnonzero(~self.fixed.all(axis=1))
        self.moving = moving[z_order(mesh.points[mesh.facets[moving].T].mean(axis=0))]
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
        centres = mesh.points[mesh.cells.T].mean(axis=0)
        speeds = kinematics.per_unknown(centres)[:, kinematics.solved]
        stiffness = (self.volumes / self.widths**2)[:, None] * speeds**2  # (cells, components)
        on_facets = self._gather @ stiffness.repeat(mesh.dim + 1, axis=0)
        inside = stiffness[:, -1:].repeat(self.interior, axis=1)
        if kinematics.plane:  # z is multiplied by J, and û is a rate already
            stretch = (mesh.maps.jacobians**2).sum(axis=(1, 2))
            inside[:, : self.element.interior] = (stiffness[:, 0] * stretch)[:, None]
        on_facets = np.tile(on_facets, self.element.modes)
        if bodies := self.moments.ties.bodies:  # each master moves a whole body
            rows = self.rows[mesh.topology.exterior]
            facets, entries = np.divmod(bodies.masters, self.block)
            carried = bodies.matrix.power(2).T @ on_facets[rows].ravel()
            on_facets[rows[facets], entries] = carried[bodies.masters]
        return 1 / np.concatenate([on_facets.ravel(), inside.ravel()])

    def _parts_of(self, vector: Floats) -> tuple[Floats, Floats]:
        """Views of a residual's forces on ū (block rows, block) and on the interior unknowns."""
        force, inside = vector[: self.free.size], vector[self.free.size : len(self._norm)]
        return force.reshape(self.free.shape), inside.reshape(len(self.volumes), -1)

    def _flux_matrix(self, rows: Ints) -> csr_array:
        """C: only the mean normal velocity of a facet, its first unknown, carries flux."""
        crossed = ~self.fixed[self.mesh.topology.cell_facets, 0] & self.kinematics.plane
        cell, side = np.nonzero(crossed)
        places = np.array([cell, rows[cell, side] * self.block], np.int32)
        entries = (self.cells.outflows[cell, side], tuple(places))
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

    def _local_load(self, body_force: Floats) -> tuple[Floats, Floats]:
        """∫ f·u for each unknown of each cell: those on the facets, and the interior ones."""
        mesh, element, cells, dim = self.mesh, self.element, len(self.mesh.cells), self.mesh.dim
        on_facets = np.zeros((cells, dim + 1, element.modes, self.kinematics.count))
        inside = np.zeros((cells, self.interior))
        if self.kinematics.plane and body_force.any():
            pulled = body_force[..., :dim] @ mesh.maps.jacobians
            work = np.tensordot(pulled, element.lift, ((1, 2), (1, 2)))
            normal = work[:, : len(element.facet_gradient)]
            inside[:, : element.free] = work[:, len(element.facet_gradient) :]
            scale = self.cells.outflows / mesh.volumes[:, None]
            on_facets[..., 0] = normal.reshape(cells, dim + 1, -1) * scale[..., None]
        if self.kinematics.third:
            inside[:, -body_force.shape[1] :] = body_force[..., -1]
        return on_facets.reshape(cells, -1), inside


def _incidence(rows: Ints, count: int) -> csr_array:
    """The matrix that adds entry i to row rows[i], and drops it where that is -1."""
    kept = np.flatnonzero(rows >= 0)
    places = np.array([rows[kept], kept], np.int32)
    return csr_array((np.ones(len(kept)), tuple(places)), shape=(count, len(rows)))
