"""The slivers of fluid between flat facets and the true, curved wall.

With ū·n = 0 on flat facets, each kink would stop the flow and a plug could not slide. So on a slip
wall the sliver carries fluid. Let d be the shift from a facet F to the wall, and δ = d·n. What
crosses F must flow on along the sliver: for each mode ψ,

    ∫F ū·n ψ = -∫F δ ū·∇ψ + Σ ∫e ψ r·ū,        r = δ ν - (d·ν) n,

summed over the facet's joints e, whose outward normal within F is ν. The vector r is the sliver's
cross-section there. Between two slip facets ū is the mean of their tangential velocities, so what
leaves one sliver enters the next and a constant pressure does no work. Where the wall ends, ū is
that of the next facet, whose traction then acts on the cross-section too.

These formulas miss a plug's motion by a little, and a stiff plug would feel even that. So
`assembly.boundary.sliding` corrects what the slivers carry, until they let such motions pass.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array

from afw.lagrange import lagrange, orthonormal, reference_vertices
from afw.quadrature import data_rule
from assembly.data import Data
from meshing.topology import facet_vertices
from vpcore.arrays import Bools, Floats, Ints, dot, length, sum_at


@dataclass(frozen=True, eq=False)
class Joints:
    """Each joint of each curved facet. One between two of them is listed from both sides."""

    facets: Ints  # (joints, 2): the curved facet, and the next one
    weights: Floats  # (points,) of a mean along a joint
    modes: Floats  # (joints, 2, points, modes) of both facets
    sections: Floats  # (joints, points, d): r ds
    shares: Floats  # (joints, 2): how much each facet's ū counts; 0 beside a no-slip wall
    carried: Floats  # (joints, 2, points, modes, d): the flux that each facet's unknowns cause


class Slivers:
    """The slivers of the facets that `data.curved` marks, for ū as (facets, modes, d)."""

    def __init__(self, data: Data, degree: int) -> None:
        self.data, self._degree, mesh = data, degree + 1, data.mesh
        self.rule, exterior = data_rule(mesh.dim - 1), mesh.topology.exterior
        self.frames, self.areas = mesh.wall_frames, mesh.areas[exterior]
        self.modes = orthonormal(mesh.dim - 1, degree + 1, self.rule.points)
        self.shape = (len(exterior), self.modes.shape[1], mesh.dim)
        self.heights: Floats = np.broadcast_to(0.0, data.friction.shape)  # δ at the wall's points
        # the true wall's area over the facet's
        self.stretch: Floats = np.broadcast_to(1.0, data.friction.shape)
        self.any, self.own = bool(data.curved.any()), np.flatnonzero(data.curved & data.slip)
        if not self.any:
            return
        corners, quadratics = mesh.points[mesh.surface.facets], lagrange(mesh.dim - 1, 2)
        self._shifts = np.where(data.curved[:, None, None], mesh.walls.shifts, 0.0)
        self._edges = corners[:, 1:] - corners[:, :1]
        self.heights = dot(quadratics.values(self.rule.points) @ self._shifts, self.frames[:, :1])
        self.stretch = stretch_of(corners, self._shifts)
        # (own, points, direction, modes, d): the flux δ ū along each slip facet's sliver
        tangential = np.diag([0.0] + [1.0] * (mesh.dim - 1))
        self.carried = np.einsum("fq,qa,ji->fqjai", self.heights[self.own], self.modes, tangential)

    @cached_property
    def gradients(self) -> Floats:
        """(own, points, modes, direction): ∇ψ of each mode, in the frame of its slip facet."""
        space = lagrange(self.shape[2] - 1, self._degree)
        nodal = orthonormal(self.shape[2] - 1, self._degree, space.nodes)
        along = self.frames[self.own] @ np.linalg.pinv(self._edges[self.own])
        return np.einsum("qat,am,fit->fqmi", space.gradients(self.rule.points), nodal, along)

    def on_true_wall(self, rows: Ints) -> tuple[Floats, Floats]:
        """For some slip facets: the true wall's points, and the slip there for a unit of ū.

        The slip is (facets, points, d - 1, d - 1). The fluid in a sliver turns with the wall, and
        the wall is tilted against the facet, which gives I - δ ∇∇δ + ∇δ ∇δ / 2. The shear within
        the sliver is left out.
        """
        dim, heights = self.shape[2], self.heights[rows, :, None, None]
        quadratics, shifts = lagrange(dim - 1, 2), self._shifts[rows]
        along = self.frames[rows, 1:] @ np.linalg.pinv(self._edges[rows])
        nodal = dot(shifts, self.frames[rows, :1])
        slopes, at_corners = (
            np.einsum("qat,fa,fit->fqi", quadratics.gradients(points), nodal, along)
            for points in (self.rule.points, reference_vertices(dim - 1))
        )
        bends = along @ (at_corners[:, 1:] - at_corners[:, :1])
        tilts = slopes[..., :, None] * slopes[..., None, :] / 2
        points = self.data.wall_points[rows] + quadratics.values(self.rule.points) @ shifts
        return points, np.eye(dim - 1) - heights * bends[:, None] + tilts

    @cached_property
    def joints(self) -> Joints:
        """The joints of the curved facets."""
        surface, dim, slip = self.data.mesh.surface, self.shape[2], self.data.slip
        pairs, sides = (np.concatenate([a, a[:, ::-1]]) for a in surface.joints)
        pairs, sides = (a[self.data.curved[pairs[:, 0]]] for a in (pairs, sides))
        facet, ends = pairs[:, 0], reference_vertices(dim - 1)[facet_vertices(dim - 1)]
        line = data_rule(1)
        points = ends if dim == 2 else ends[:, :1] + line.points * (ends[:, 1:] - ends[:, :1])
        weights = np.ones(1) if dim == 2 else line.weights
        # ν |e| is the facet's area times -(d - 1) ∇λ of the opposite vertex.
        slopes = np.vstack([-np.ones(dim - 1), np.eye(dim - 1)])[sides[:, 0]]
        outward = np.einsum("eit,et->ei", np.linalg.pinv(self._edges[facet]), slopes)
        outward = (-(dim - 1) * self.areas[facet, None] * outward)[:, None]
        normal = self.frames[facet, :1]
        shifts = lagrange(dim - 1, 2).values(points)[sides[:, 0]] @ self._shifts[facet]
        heights, overhangs = dot(shifts, normal)[..., None], dot(shifts, outward)[..., None]
        sections = weights[:, None] * (heights * outward - overhangs * normal)
        modes = orthonormal(dim - 1, self._degree, points)[sides]
        shares = np.where(slip[pairs[:, 1:]], 0.5, [0.0, 1.0])
        shares[~slip[facet]] = 0
        carried = np.einsum(
            "es,eqj,esij,esqa->esqai", shares, sections, self.frames[pairs], modes, optimize=True
        )
        carried[slip[pairs], :, :, 0] = 0
        return Joints(pairs, weights, modes, sections, shares, carried)

    def ties(self) -> csr_array:
        """The modes of ū·n on the curved slip facets, as a matrix that acts on ū."""
        joints, index = self.joints, np.arange(np.prod(self.shape)).reshape(self.shape)
        inside = -np.einsum(
            "q,fqmj,fqjai->fmai", self.rule.weights, self.gradients, self.carried, optimize=True
        )
        across = np.einsum("eqm,esqai->esmai", joints.modes[:, 0], joints.carried)
        across /= self.areas[joints.facets[:, 0], None, None, None, None]
        entries = np.concatenate([inside, across.reshape(-1, *inside.shape[1:])])
        rows = np.append(self.own, joints.facets[:, 0].repeat(2))
        columns = np.append(self.own, joints.facets)
        i, j = np.broadcast_arrays(index[rows, :, 0, None, None], index[columns, None])
        kept = np.abs(entries) > 1e-15
        return coo_array((entries[kept], (i[kept], j[kept])), shape=(index.size,) * 2).tocsr()

    @property
    def ends(self) -> Bools:
        """(joints,) where a curved wall meets a boundary that fluid can cross."""
        data, (wall, other) = self.data, self.joints.facets.T
        return ~data.slip[other] & (data.slip[wall] | ~data.fixed[other, 0])

    def loads(self, force: Floats, normal_traction: Floats) -> Floats:
        """The loads on ū of the slivers' weight, and of the traction on their ends.

        `force` is (facets, points, d), and `normal_traction` has modes: (facets, modes).
        """
        joints, ends = self.joints, self.ends
        other = joints.facets[ends, 1]
        traction = np.einsum("eqm,em->eq", joints.modes[ends, 1], normal_traction[other])
        on_ends = np.einsum("eq,eqai->eai", traction, joints.carried[ends, 1])
        loads = sum_at(other, on_ends, self.shape[0])
        weights = self.areas[self.own, None] * self.rule.weights
        loads[self.own] += np.einsum("fq,fqj,fqjai->fai", weights, force[self.own], self.carried)
        return loads

    def end_flux(self, velocity: Floats) -> Floats:
        """(facets,) what leaves through the slivers' ends, less the same on the wall's facets.

        Adding this to the flux of ū gives the flux through the true boundary.
        """
        wall, other = self.joints.facets[self.ends].T
        flux = np.einsum("eqai,eai->e", self.joints.carried[self.ends, 1], velocity[other])
        return sum_at(other, flux, self.shape[0]) - sum_at(wall, flux, self.shape[0])


def stretch_of(corners: Floats, shifts: Floats) -> Floats:
    """(facets, points): the true wall's area over that of the facets with these corners."""
    dim, edges = corners.shape[-1], corners[:, 1:] - corners[:, :1]
    gradients = lagrange(dim - 1, 2).gradients(data_rule(dim - 1).points)
    slopes = np.einsum("qat,fai->fqti", gradients, shifts)
    return _measure(edges[:, None] + slopes) / _measure(edges)[:, None]


def _measure(edges: Floats) -> Floats:
    """The length of one edge (..., 1, 2), or the area that two edges (..., 2, 3) span."""
    first = edges[..., 0, :]
    return length(first if edges.shape[-2] == 1 else np.cross(first, edges[..., 1, :]))
