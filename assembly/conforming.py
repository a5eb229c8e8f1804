"""The paper's conforming system, as a block Jacobian. Each row is named after its unknown.

    strain      ∫ (V(θ) + q - σ - φ I):ξ                                    = 0
    stress     -∫ (θ + û):τ - ∫ u·Div τ + λ ∫ tr τ + ∫∂Ω ū·τn               = 0
    pressure   -∫ ψ tr θ                                                    = 0
    velocity   -∫ v·Div σ - ∫ f·v                                           = 0
    rotation   -∫ v̂:σ                                                       = 0
    multiplier  η ∫ tr σ                                                    = 0
    plastic     ∫ (γ τs θ / max(τs, γ|θ|) - q):w                            = 0
    wall        ∫∂Ω (σn + friction ū - t)·v̄                                 = 0

There is one λ for each closed part of the mesh. The wall velocity ū is data where a condition
fixes it. Elsewhere it is the multiplier that imposes the condition on σn.
"""

import numpy as np
from scipy.sparse import block_array, coo_array, csr_array

from afw.bdm import bdm
from afw.field import along_nodes
from afw.lagrange import lagrange, orthonormal
from afw.matrices import cell_matrices
from afw.spaces import Spaces
from assembly.data import Data
from assembly.recovery import Fields, Nodal, Reactions, fields_of, reactions_of, tractions_of
from assembly.route import Route
from assembly.state import ROUNDING, Residual, State
from assembly.terms.linearised import Linearised, Stresses
from vpcore.arrays import Floats, Ints, dot
from vpcore.jit import kernel

UNKNOWNS = ("strain", "stress", "pressure", "velocity", "rotation", "multiplier", "plastic", "wall")
Blocks = dict[tuple[str, str], csr_array]


class Conforming(Route):
    """`State.motion` and `State.reaction` add up to the vector of all unknowns.

    That vector, like the blocks, has all of ū. The system leaves its fixed entries out.
    """

    def __init__(self, data: Data, spaces: Spaces) -> None:
        super().__init__(data, spaces)
        self.local = cell_matrices(spaces, self.mesh.maps)
        self.basis = lagrange(spaces.dim, spaces.degree + 1).values(spaces.rule.points)
        nodes = lagrange(spaces.dim - 1, spaces.degree + 1).nodes
        self._modes = orthonormal(spaces.dim - 1, spaces.degree + 1, nodes)  # (facet nodes, modes)
        self._number()
        wall = self.slices["wall"]
        self.ties = self.moments.ties.among(np.arange(wall.start, wall.stop), wall.stop)
        self.linear = self._linear_blocks()
        self._linear = self.join(self.linear)
        self._take_loads()
        self._is_reaction = np.zeros(len(self.free), bool)
        for name in ("stress", "pressure", "multiplier", "plastic"):
            self._is_reaction[self.slices[name]] = True

    def _take_loads(self) -> None:
        self._load = np.zeros(len(self.free))
        self._load[self.slices["velocity"]] = self.moments.load.body_force.ravel()
        self._load[self.slices["wall"]] = self.moments.load.traction.ravel()

    def jacobian(self, stresses: Stresses) -> Blocks:
        """The slant derivative of the residual: (row name, column name) -> block."""
        *smooth, last = stresses.in_cells  # q is an unknown of its own
        viscous = np.sum([self._weighted(part, self.basis) for part in smooth], axis=0)
        plastic = self._weighted(last, np.eye(len(self.basis)))
        return self.linear | {
            ("strain", "strain"): self.block("strain", "strain", viscous),
            ("plastic", "strain"): self.block("plastic", "strain", plastic),
            ("wall", "wall"): self.block("wall", "wall", self.wall_stiffness(stresses)),
        }

    def equations(self, unknowns: Floats, stresses: Stresses, loaded: bool = True) -> Floats:
        """The residual of every equation, given the stresses V(θ) and q(θ)."""
        vector = self._linear @ unknowns
        if loaded:
            vector -= self._load
        *smooth, plastic = (self.weights[:, None] * part.stress for part in stresses.in_cells)
        viscous = np.sum(smooth, axis=0)
        vector[self.slices["wall"]] += self.wall_forces(stresses).ravel()
        vector[self.slices["strain"]] += along_nodes(self.basis.T, self.by_cell(viscous)).ravel()
        vector[self.slices["plastic"]] += plastic.ravel()
        return vector

    def join(self, blocks: Blocks) -> csr_array:
        """One matrix from named blocks."""
        sizes = {name: span.stop - span.start for name, span in self.slices.items()}
        rows = [
            [blocks.get((r, c), csr_array((sizes[r], sizes[c]))) for c in UNKNOWNS]
            for r in UNKNOWNS
        ]
        return block_array(rows, format="csr")

    def state(self, unknowns: Floats) -> State:
        """The state with this vector of unknowns."""
        nodal = unknowns[self.slices["strain"]].reshape(len(self.volumes), -1, self.spaces.dim**2)
        strain = along_nodes(self.basis, nodal).reshape(len(self.weights), -1)
        wall = unknowns[self.slices["wall"]].reshape(-1, self.wall_unknowns)
        motion = np.where(self._is_reaction, 0.0, unknowns)
        return State(strain, wall, motion, unknowns - motion)

    def rest(self, driven: bool = True) -> State:
        """Zero everywhere, but for the boundary velocity if it is `driven`."""
        unknowns = np.zeros(len(self.free))
        if driven:
            unknowns[self.slices["wall"]] = self.moments.velocity.ravel()
        return self.state(unknowns)

    def refreshed(self, state: State) -> State:
        """The state with its strain computed anew."""
        return self.state(state.motion + state.reaction)

    def velocities(self, state: State) -> Floats:
        """The nodal values of u."""
        return state.motion[self.slices["velocity"]]

    def residual(self, state: State, stresses: Stresses, loaded: bool = True) -> Residual:
        """The residual, with each equation measured as a stress."""
        unknowns = state.motion + state.reaction
        vector = np.where(self.free, self.ties.T @ self.equations(unknowns, stresses, loaded), 0.0)
        rows, columns = self.scales(np.full(len(self.mesh.cells), stresses.viscosity.min()))
        factor = np.sqrt(stresses.viscosity.min() / self.volume)
        size, noise = (factor * np.sqrt(dot(v, v)) for v in (rows * vector, unknowns / columns))
        return Residual(vector, float(size), ROUNDING * float(noise))

    def scales(self, viscosity: Floats) -> tuple[Floats, Floats]:
        """Factors for the rows and columns that free the matrix of units."""
        mesh, topology = self.mesh, self.mesh.topology
        strain, stress = (np.sqrt(viscosity**power / mesh.volumes) for power in (-1, 1))
        walls = topology.facet_cells[topology.exterior, 0]
        by_part = np.bincount(topology.parts, stress * mesh.volumes)[self.data.closed]
        factors = {
            "strain": strain,
            "stress": stress * mesh.volumes / self.widths,
            "pressure": stress,
            "velocity": strain * self.widths,
            "rotation": strain,
            "plastic": stress,
            "wall": (strain * self.widths)[walls],
        }
        columns = np.empty(len(self.free))
        for name, factor in factors.items():
            columns[self.slices[name]][self.index[name]] = factor[:, None]
        columns[self.slices["multiplier"]] = 1 / by_part
        rows = columns.copy()
        rows[self.slices["plastic"]][self.index["plastic"]] = strain[:, None]
        return rows, columns

    def result(self, state: State, stress: Floats, sizes: Floats) -> tuple[Fields, Reactions]:
        """The unknowns as fields. ū·n comes from the stress equation of one cell at a time."""
        mesh, local, dim, cells = self.mesh, self.local, self.spaces.dim, len(self.mesh.cells)
        unknowns = state.motion + state.reaction
        theta, sigma, phi, u, u_hat = (
            unknowns[self.slices[n]][self.index[n]] for n in UNKNOWNS[:5]
        )
        pairs = ((theta, local.strain_stress), (u, local.divergence), (u_hat, local.skew))
        tested = sum(np.einsum("ca,cab->cb", x, matrix) for x, matrix in pairs)
        at_nodes = np.reshape(tested, (cells, -1, dim))[:, : (dim + 1) * len(self._modes)]
        first = (mesh.topology.facet_cells[:, 0], mesh.topology.facet_sides)
        normal = dot(at_nodes.reshape(cells, dim + 1, -1, dim)[first], mesh.frames[:, :1])
        basis = self.spaces.stress(mesh.maps, lagrange(dim, self.spaces.degree + 1).nodes)
        nodal_stress = np.einsum("ca,cbaij->cbij", sigma * self.signs, basis)
        modes = np.linalg.solve(self._modes, normal.T).T
        strain = theta.reshape(cells, -1, dim, dim)
        nodal = Nodal(modes, u.reshape(cells, -1, dim), u_hat, phi, strain, nodal_stress)
        fields = fields_of(self.data, self.spaces, nodal)[0]
        wall = state.wall.reshape(self.moments.velocity.shape)
        traction = tractions_of(fields.stress)
        return fields, reactions_of(self.data, self.moments, wall, traction, sizes)

    def _number(self) -> None:
        """`index`: each cell's or wall facet's unknowns within a block; `slices`: the blocks."""
        topology, local, dim = self.mesh.topology, self.local, self.spaces.dim
        cells, element = len(topology.cells), bdm(dim, self.spaces.degree)
        on_facet = element.per_facet * dim
        shared = _consecutive(len(topology.facets), on_facet)
        own = shared.size + _consecutive(cells, element.size * dim - (dim + 1) * on_facet)
        signs = np.repeat(topology.signs, on_facet, axis=1)
        self.signs = np.hstack([signs, np.ones(own.shape)])
        self._wall_stress = shared[topology.exterior]
        closed = self.data.closed
        self.index: dict[str, Ints] = {
            name: _consecutive(cells, getattr(local, f"{name}_mass").shape[1])
            for name in ("strain", "pressure", "velocity", "rotation", "plastic")
        } | {
            "stress": np.hstack([shared[topology.cell_facets].reshape(cells, -1), own]),
            "multiplier": np.where(closed, np.cumsum(closed) - 1, -1)[topology.parts, None],
            "wall": _consecutive(len(topology.exterior), on_facet),
        }
        ends = np.cumsum([0, *(self.index[name].max() + 1 for name in UNKNOWNS)]).tolist()
        self.slices = {name: slice(*ends[i : i + 2]) for i, name in enumerate(UNKNOWNS)}
        self.free, ties = np.ones(ends[-1], bool), self.moments.ties
        held = ties.fixed | ties.dependent
        self.free[self.slices["wall"]] = np.tile(~held, element.per_facet).ravel()

    def _linear_blocks(self) -> Blocks:
        local, frames = self.local, self.mesh.frames[self.mesh.topology.exterior]
        # The stress basis is dual to moments, so ∫ v̄·σn picks the value of v̄ at one node.
        traction = np.einsum("am,fcr->fmcar", self._modes, frames)
        lower = {
            ("strain", "stress"): -local.strain_stress,
            ("pressure", "strain"): -local.strain_trace,
            ("velocity", "stress"): -local.divergence,
            ("rotation", "stress"): -local.skew,
            ("multiplier", "stress"): local.stress_trace,
            ("wall", "stress"): traction.reshape(len(frames), self.wall_unknowns, -1),
        }
        blocks = {key: self.block(*key, values) for key, values in lower.items()}
        blocks |= {(column, row): block.T.tocsr() for (row, column), block in blocks.items()}
        others = {
            ("strain", "plastic"): local.plastic_strain.swapaxes(1, 2),
            ("plastic", "plastic"): -local.plastic_mass,
        }
        return blocks | {key: self.block(*key, values) for key, values in others.items()}

    def block(self, row: str, column: str, values: Floats) -> csr_array:
        """Add up local matrices (cells or wall facets, rows, columns)."""
        columns = self.index[column]
        if (row, column) == ("wall", "stress"):
            columns = self._wall_stress
        elif column == "stress":
            values = values * self.signs[:, None]
        i, j = np.broadcast_arrays(self.index[row][:, :, None], columns[:, None, :])
        kept = (i >= 0) & (np.abs(values) > 1e-15 * np.abs(values).max(axis=(1, 2), keepdims=True))
        shape = (self.index[row].max() + 1, self.index[column].max() + 1)
        return coo_array((values[kept], (i[kept], j[kept])), shape=shape).tocsr()

    def _weighted(self, part: Linearised, tests: Floats) -> Floats:
        m = self.spaces.dim**2
        out = np.zeros((len(self.mesh.cells), tests.shape[1] * m, self.basis.shape[1] * m))
        _tangent_matrices(self.weights, tests, self.basis, *part.tangent, out)
        return out


def _consecutive(count: int, each: int) -> Ints:
    return np.arange(count * each).reshape(count, each)


@kernel
def _tangent_matrices(
    weights: Floats,
    tests: Floats,
    trials: Floats,
    viscosity: Floats,
    coupling: Floats,
    left: Floats,
    right: Floats,
    out: Floats,
) -> None:
    """∫ ξ : D δθ on each cell, for scalar bases (points, functions) times unit tensors."""
    points, m = len(tests), left.shape[1]
    for p in range(len(weights)):
        cell, q = p // points, p % points
        for i in range(m):
            for j in range(m):
                entry = 0.5 * coupling[p] * (left[p, i] * right[p, j] + right[p, i] * left[p, j])
                entry = weights[p] * (entry + (viscosity[p] if i == j else 0.0))
                for a in range(tests.shape[1]):
                    for b in range(trials.shape[1]):
                        out[cell, a * m + i, b * m + j] += tests[q, a] * entry * trials[q, b]
