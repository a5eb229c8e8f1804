"""Linear ties between the unknowns of the boundary velocity ū.

Curved slip walls, periodic sides and rigid bodies make some unknowns depend on others. All such
ties form one matrix T, with ū = T ū. Its columns for the dependent unknowns are empty. The solver's
matrix K then becomes Tᵀ K T, and its forces Tᵀ f.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csr_array, diags_array

from afw.lagrange import orthonormal
from afw.quadrature import data_rule
from assembly.boundary.carried import Carried
from assembly.boundary.slivers import Slivers
from assembly.data import Data, Twins
from vpcore.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Ties:
    """The ties of one problem, for ū as (boundary facets, modes, solved components)."""

    matrix: csr_array  # T
    dependent: Bools  # (boundary facets, solved components)
    fixed: Bools  # the same shape: fixed by the data, and not tied
    bodies: Carried | None = None

    @classmethod
    def of(cls, data: Data, slivers: Slivers, degree: int) -> "Ties":
        """Collect the ties of the slivers, the periodic sides and the bodies."""
        kinematics, facets = data.kinematics, len(data.fixed)
        modes = orthonormal(data.mesh.dim - 1, degree + 1, data_rule(data.mesh.dim - 1).points)
        shape = (facets, modes.shape[1], kinematics.count)
        index = np.arange(np.prod(shape)).reshape(shape)
        dependent, links = np.zeros((facets, kinematics.count), bool), csr_array((index.size,) * 2)
        if kinematics.plane and slivers.any:
            dependent[data.curved & data.slip, 0] = True
            plane, tied = index[..., : data.mesh.dim].ravel(), slivers.ties().tocoo()
            links += coo_array((tied.data, (plane[tied.row], plane[tied.col])), shape=links.shape)
        for twins in data.twins:
            dependent[twins.rows] = True
            rows, columns = index[twins.rows, :, :, None, None], index[twins.sources, None, None]
            i, j = np.broadcast_arrays(rows, columns)
            copies = _copies(data, twins, degree).ravel()
            links += coo_array((copies, (i.ravel(), j.ravel())), shape=links.shape)
        dependent |= data.on_bodies[:, None] & data.fixed[:, kinematics.solved]
        matrix = links + diags_array(np.tile(~dependent, modes.shape[1]).ravel().astype(float))
        # A sliver can end on a periodic side, whose own unknowns are copies.
        fixed = data.fixed[:, kinematics.solved] & ~dependent
        if not data.bodies:
            return cls(csr_array(matrix @ matrix), dependent, fixed)
        bodies = Carried.of(data, degree)
        carried = bodies.matrix
        dependent[bodies.masters // index[0].size] = False
        if bodies.slipping:  # the other ties hold for the slip past the bodies
            matrix = matrix @ matrix
            matrix = matrix + (carried - matrix @ carried)
        else:  # a sliver can end on a body too
            matrix = (matrix + carried) @ (matrix + carried)
        return cls(csr_array(matrix), dependent, fixed, bodies)

    @property
    def any(self) -> bool:
        """Whether any unknown depends on another."""
        return bool(self.dependent.any()) or self.bodies is not None

    def apply(self, velocity: Floats) -> Floats:
        """Give the dependent unknowns of ū the values that their ties ask for."""
        return (self.matrix @ velocity.ravel()).reshape(velocity.shape)

    def among(self, places: Ints, size: int) -> csr_array:
        """T for the steps of a system of `size` unknowns, in which ū has `places`, or -1 for none.

        Steps leave the fixed unknowns alone, so nothing is tied to those.
        """
        links = self.matrix.tocoo()
        modes = len(places) // self.fixed.size
        moves = ~np.tile(self.fixed, modes).ravel()[links.col] | (links.row == links.col)
        kept = moves & (places[links.row] >= 0) & (places[links.col] >= 0)
        others = np.ones(size)
        others[places[places >= 0]] = 0
        entries = (links.data[kept], (places[links.row[kept]], places[links.col[kept]]))
        return csr_array(coo_array(entries, shape=(size, size)) + diags_array(others))


def _copies(data: Data, twins: Twins, degree: int) -> Floats:
    """(twins, modes, components, modes, components): a twin's ū from that of its source."""
    mesh, rule, solved = data.mesh, data_rule(data.mesh.dim - 1), data.kinematics.solved
    own, sources = mesh.topology.exterior[twins.rows], mesh.topology.exterior[twins.sources]
    corners = mesh.points[mesh.facets[sources]]
    offsets = mesh.facet_points(own, rule.points) - twins.shift - corners[:, :1]
    there = offsets @ np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    here = orthonormal(mesh.dim - 1, degree + 1, rule.points).T * rule.weights
    frames = [data.kinematics.frames(mesh.frames[facets]) for facets in (own, sources)]
    turn = (frames[0] @ frames[1].swapaxes(1, 2))[:, solved, solved]
    copies = np.einsum("fma,fij->fmiaj", here @ orthonormal(mesh.dim - 1, degree + 1, there), turn)
    return np.where(np.abs(copies) > 1e-13, copies, 0)
