"""The part of the boundary velocity ū that rigid bodies carry.

A body has an amplitude for each of its motions, and ū = R a on its facets. As many unknowns of ū
are its masters, from which a = P ū is read. All its other unknowns are tied to them by C = R P. So
a body adds no unknown to the system, and every solver keeps it rigid.

Along a rough body the fluid slips by ū - C ū, so no unknown there is the body's own velocity. Its
masters are then the highest tangential modes of a few facets, which hold the amplitudes times a
factor so small that the fluid feels nothing of them. The factorisations are blind to such a scale.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.sparse import bsr_array, coo_array, csr_array, eye_array

from afw.lagrange import orthonormal
from afw.quadrature import data_rule
from assembly.boundary.bodies import on_facets
from assembly.data import Data, Rigid
from vpcore.arrays import Floats, Ints

_UNFELT = 2.0**-64


@dataclass(frozen=True, eq=False)
class Carried:
    """The bodies' share of ū, which is flat: (boundary facets × modes × solved components)."""

    shapes: csr_array  # R
    amplitudes: csr_array  # P
    masters: Ints  # among the unknowns of ū
    motions: Floats  # (bodies, entries of a motion, amplitudes): what a unit of each one means
    slipping: bool  # whether the bodies are rough

    @classmethod
    def of(cls, data: Data, degree: int) -> "Carried":
        """Choose the masters of all bodies."""
        rule = data_rule(data.mesh.dim - 1)
        means = orthonormal(data.mesh.dim - 1, degree + 1, rule.points).T * rule.weights
        index = np.arange(len(data.fixed) * len(means) * data.kinematics.count)
        by_facet = index.reshape(len(data.fixed), len(means), -1)
        own = [_shapes(data, body, means) for body in data.bodies]
        count = sum(motions.shape[1] for motions, _ in own)
        shapes, inverse = csr_array((len(index), count)), np.zeros((count, count))
        meanings, masters = np.zeros((len(own), data.motion_entries, count)), np.zeros(count, int)
        end = 0
        for i, (body, (motions, modes)) in enumerate(zip(data.bodies, own, strict=True)):
            unknowns, mine = by_facet[body.rows].ravel(), np.arange(end, end + motions.shape[1])
            if not len(mine):
                continue
            if data.rough[body.rows].any():
                smallest = np.argsort(data.wall_weights[body.rows].sum(axis=1), kind="stable")
                chosen = (smallest[: len(mine)] + 1) * by_facet[0].size - 1
                modes[chosen] = _UNFELT * np.eye(len(mine))
            else:  # those from which the motion is read most surely
                chosen = qr(modes.T, mode="r", pivoting=True)[1][: len(mine)]
            row, column = np.nonzero(modes)
            shapes += coo_array((modes[row, column], (unknowns[row], mine[column])), shapes.shape)
            inverse[np.ix_(mine, mine)] = np.linalg.inv(modes[chosen])
            meanings[i][:, mine], masters[mine], end = motions, unknowns[chosen], mine[-1] + 1
        reading = csr_array(inverse) @ eye_array(len(index), format="csr")[masters]
        slipping = bool((data.rough & data.on_bodies).any())
        return cls(shapes, csr_array(reading), masters, meanings, slipping)

    @property
    def matrix(self) -> csr_array:
        """C. Its rows for the masters are exactly those of the identity."""
        others = np.ones(self.shapes.shape[0])
        others[self.masters] = 0
        kept = coo_array((np.ones(len(self.masters)), (self.masters,) * 2), (len(others),) * 2)
        return csr_array(self.shapes.multiply(others[:, None]) @ self.amplitudes + kept)

    def motion_of(self, velocity: Floats) -> Floats:
        """(bodies, entries): the motions that ū holds."""
        return self.motions @ (self.amplitudes @ velocity.ravel())

    def past(self, velocity: Floats) -> Floats:
        """ū less the bodies' own velocity."""
        own = self.shapes @ (self.amplitudes @ velocity.ravel())
        return velocity - own.reshape(velocity.shape)

    def on_masters(self, forces: Floats) -> Floats:
        """Cᵀ f: the same forces on the bodies as a whole."""
        return (self.amplitudes.T @ (self.shapes.T @ forces.ravel())).reshape(forces.shape)

    def couplings(self, blocks: Floats) -> coo_array:
        """What turns a stiffness (facets, block, block) against ū into one against the slip."""
        count, carried = len(blocks), self.matrix
        stiffness = bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()
        pulled = stiffness @ carried
        return coo_array(carried.T @ pulled - pulled - pulled.T)


def _shapes(data: Data, body: Rigid, means: Floats) -> tuple[Floats, Floats]:
    """The body's motions that are solved for, and ū (unknowns, motions) for each, at most one."""
    solved = data.kinematics.solved
    speed = data.kinematics.per_unknown(data.wall_points[body.rows])[..., solved, None]
    values = (on_facets(data, body.rows, body.centre) @ body.motions)[:, :, solved] / speed
    modes = np.einsum("aq,fqim->faim", means, values).reshape(-1, body.motions.shape[1])
    sizes = np.abs(modes).max(axis=0)
    kept = sizes > 0
    return body.motions[:, kept] / sizes[kept], modes[:, kept] / sizes[kept]
