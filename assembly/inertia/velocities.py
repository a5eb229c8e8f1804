"""The velocity that carries the momentum: a polynomial of degree k + 1 in each cell.

In the plane and in space it is the divergence-free field w*, which also does the carrying. About
an axis w* is the velocity times the circle's length, and the velocity is the polynomial that has
the moments of w* under that weight. A third component has the moments of its own unknown in the
cell, and comes as near as it can to its values on the facets.

A *nodal* velocity is an array (cells, nodes, solved components) of such polynomials. For a swirl
it holds the angular velocity.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from afw.field import along_nodes
from afw.lagrange import lagrange, mass, on_facets, orthonormal, projection
from afw.quadrature import rule
from afw.spaces import Spaces
from assembly.kernels import Cells
from assembly.kinematics import Kinematics
from assembly.recovery import Fields
from meshing import Mesh
from vpcore.arrays import Floats, Ints, dot
from vpcore.records import KernelRecord
from vpcore.simd import Count


@dataclass(frozen=True, eq=False)
class Tables(KernelRecord):
    """What the kernels need. Each row over a cell's unknowns is padded to the `width`."""

    width: Count
    plane: int  # the components within the mesh that are solved for
    radial: int  # the coordinate that leads away from the axis, or -1
    velocity: Floats  # (cells, nodes, components, width): the nodal velocity of each unknown
    transport: Floats  # the same of w*
    trace: Floats  # (d + 1, facet points, components, width): ū, in each facet's frame
    values: Floats  # (points, nodes)
    gradients: Floats  # (points, nodes, d) on the reference cell
    weights: Floats  # (points,)
    facet_values: Floats  # (d + 1, facet points, nodes)
    facet_weights: Floats  # (facet points,)
    radii: Floats  # (cells, nodes), if there is an axis
    volumes: Floats  # (cells,)
    inverses: Floats  # (cells, d, d)
    outflows: Floats  # (cells, d + 1): ±|F|
    frames: Floats  # (cells, d + 1, d, d)


class Velocities:
    """The map from each cell's unknowns (cells, size) to a nodal velocity, and its integrals."""

    def __init__(self, mesh: Mesh, kinematics: Kinematics, spaces: Spaces, cells: Cells) -> None:
        self.mesh, self.kinematics, self._cells = mesh, kinematics, cells
        dim, degree = spaces.dim, spaces.degree + 1
        self._space, self._degree = lagrange(dim, degree), degree
        # Convection is a product of three velocities, one of which is differentiated.
        self._rule = rule(dim, min(3 * degree - 1 + kinematics.round, 5))
        self._facet_rule = facet = rule(dim - 1, min(3 * degree, 5))
        self._values = self._space.values(self._rule.points)
        points = mesh.maps(self._rule.points)
        self._arms = np.ones((*points.shape[:2], kinematics.count))  # the speed of a nodal unit
        if kinematics.third:
            self._arms[..., -1] = kinematics.arm(points)
        self._volumes = np.outer(mesh.volumes, self._rule.weights) * kinematics.weight(points)
        # A flat nodal velocity times the first is u at all points, which the second integrates.
        self._to_points = np.kron(self._values.T, np.eye(kinematics.count))
        self._masses = (self._volumes[..., None] * self._arms**2).reshape(len(mesh.cells), -1)
        transport = _transport(mesh, cells, projection(dim, degree))
        self.tables = Tables(
            width=cells.width,
            plane=len(cells.plane),
            radial=-1 if kinematics.radial is None else kinematics.radial,
            velocity=self._velocity(transport),
            transport=transport,
            trace=_trace(cells, orthonormal(dim - 1, degree, facet.points)),
            values=np.ascontiguousarray(self._values),
            gradients=self._space.gradients(self._rule.points),
            weights=self._rule.weights,
            facet_values=np.ascontiguousarray(self._space.values(on_facets(facet.points))),
            facet_weights=facet.weights,
            radii=np.ascontiguousarray(mesh.maps(self._space.nodes)[..., kinematics.radial or 0]),
            volumes=cells.volumes,
            inverses=np.ascontiguousarray(cells.inverses),
            outflows=cells.outflows,
            frames=mesh.frames[cells.facets],
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """That of a nodal velocity."""
        return self.tables.velocity.shape[:3]

    def nodal(self, unknowns: Floats) -> Floats:
        """The nodal velocity of the cells' unknowns."""
        return np.einsum("cna,ca->cn", self._matrices, unknowns).reshape(self.shape)

    def squares(self, nodal: Floats) -> Floats:
        """(cells,) ∫ |u|² over each cell."""
        return dot(self._masses, (nodal.reshape(len(nodal), -1) @ self._to_points) ** 2)

    def on_sides(self, cells: Ints, sides: Ints) -> tuple[Floats, Floats]:
        """On one side each of some cells: ū for each unknown, and the area of each point.

        The first is (cells, points, components, size), and its first component points outward.
        """
        tables, dim = self.tables, self.mesh.dim
        outflows, speeds = (
            tables.outflows[cells, sides],
            tables.trace[sides][..., : len(self._cells.size)],
        )
        speeds[:, :, 0] *= np.sign(outflows)[:, None, None]
        areas = np.outer(np.abs(outflows), tables.facet_weights)
        if self.kinematics.round:
            radii = np.abs(np.einsum("fqn,fn->fq", tables.facet_values[sides], tables.radii[cells]))
            circles = 2 * np.pi * np.where(radii, radii, 1)
            speeds[:, :, :dim] /= circles[..., None, None]
            speeds[:, :, dim:] *= radii[..., None, None]
            areas *= 2 * np.pi * radii
        return speeds, areas

    def momenta(self, nodal: Floats) -> Floats:
        """(cells, size): ∫ u·v, for the velocity v of each unknown."""
        weighted = self._masses * (nodal.reshape(len(nodal), -1) @ self._to_points)
        return np.einsum("cn,cna->ca", weighted @ self._to_points.T, self._matrices)

    def acceleration(self, nodal: Floats, growth: Floats, convects: bool) -> Floats:
        """(cells, nodes of u, components): the moments of ∂u/∂t + (u·∇)u, as of a body force.

        `growth` is the nodal ∂u/∂t. Only the components within the mesh are of use.
        """
        mesh, radial, dim = self.mesh, self.kinematics.radial, self.mesh.dim
        u, acceleration = self._values @ nodal, self._values @ growth
        if convects:
            along = u[..., :dim] @ mesh.maps.inverses.swapaxes(1, 2)
            acceleration += np.einsum("cqb,qnb->cqn", along, self.tables.gradients) @ nodal
        if radial is not None and self.kinematics.third:
            acceleration[..., radial] -= self.tables.radii @ self._values.T * u[..., 2] ** 2
        tests = lagrange(dim, self._degree - 1).values(self._rule.points).T * self._rule.weights
        return mesh.volumes[:, None, None] * (tests @ acceleration)

    def of_fields(self, fields: Fields) -> Floats:
        """The nodal velocity that is nearest to a flow on any mesh of the domain."""
        points, kinematics = self.mesh.maps(self._rule.points), self.kinematics
        cells, reference, outside = fields.velocity.mesh.nearest(points.reshape(-1, self.mesh.dim))
        if outside.mean() > 0.5:
            raise ValueError("the initial solution covers less than half of this problem's mesh")
        values = fields.velocity.in_cells(cells, reference).reshape(*points.shape[:2], -1)
        if kinematics.round and np.array_equal(self.mesh.points, fields.velocity.mesh.points):
            transport = fields.transport.in_cells(cells, reference).reshape(points.shape)
            values[..., :2] = transport / kinematics.weight(points)[..., None]  # this loses nothing
        values = values[..., kinematics.solved]
        weights = np.moveaxis(self._volumes[..., None] * self._arms**2, 2, 1)[:, :, None]
        tests = self._values.T * weights  # (cells, components, nodes, points)
        moments = tests @ np.moveaxis(values / self._arms, 2, 1)[..., None]
        return np.linalg.solve(tests @ self._values, moments)[..., 0].swapaxes(1, 2)

    def unknowns(self, nodal: Floats) -> Floats:
        """(cells, size): unknowns whose velocity is about `nodal`. Cells may differ in their ū."""
        tables, outer = self.tables, len(self._cells.outer)
        mesh, kinematics, facet = self.mesh, self.kinematics, self._facet_rule
        on_sides = tables.facet_values @ nodal[:, None]  # (cells, d + 1, facet points, components)
        if kinematics.plane:
            points = mesh.maps(on_facets(facet.points).reshape(-1, mesh.dim))
            circles = kinematics.weight(points).reshape(*on_sides.shape[:3], 1)
            within = on_sides[..., : mesh.dim] @ tables.frames.swapaxes(2, 3)
            on_sides[..., : mesh.dim] = circles * within
        unknowns = np.tensordot(facet.weights[:, None] * on_sides, tables.trace, 3)
        unknowns = unknowns[:, : len(self._cells.size)]
        inner = self._matrices[..., outer:]
        missing = (nodal - self.nodal(unknowns)).reshape(len(nodal), -1, 1)
        normal = inner.swapaxes(1, 2) @ inner
        normal += np.eye(normal.shape[1]) * (normal == 0)  # the rotation moves nothing
        unknowns[:, outer:] = np.linalg.solve(normal, inner.swapaxes(1, 2) @ missing)[..., 0]
        return unknowns

    @property
    def _matrices(self) -> Floats:
        """(cells, nodes * components, size): the table `velocity`, without its padding."""
        table = self.tables.velocity
        return table.reshape(len(table), -1, table.shape[3])[..., : len(self._cells.size)]

    def _velocity(self, transport: Floats) -> Floats:
        kinematics, cells, within = self.kinematics, self._cells, transport
        if kinematics.round and kinematics.plane:
            weighted = self._values.T * self._volumes[:, None] @ self._values
            plain = self.mesh.volumes[:, None, None] * mass(2, self._degree, self._degree)
            flat = np.linalg.solve(weighted, plain) @ transport.reshape(*transport.shape[:2], -1)
            within = flat.reshape(transport.shape)
        if not kinematics.third:
            return within
        third = np.zeros((*within.shape[:2], 1, within.shape[3]))
        third[:, :, 0, _third_columns(cells)] = _third_component(self._degree - 1)
        return np.concatenate([within, third], axis=2)


def _transport(mesh: Mesh, cells: Cells, to_nodes: Floats) -> Floats:
    """(cells, nodes, directions of ū within the mesh, width): w* of each unknown."""
    amplitudes = np.ones((len(mesh.cells), len(cells.width)))
    per_facet = cells.outflows / mesh.volumes[:, None]
    amplitudes[:, : len(cells.outer)] = per_facet.repeat(len(cells.block), axis=1)
    reference = along_nodes(to_nodes, cells.extension[None])
    transport = mesh.maps.jacobians[:, None, : len(cells.plane)] @ reference
    transport *= amplitudes[:, None, None]
    return transport


def _trace(cells: Cells, modes: Floats) -> Floats:
    sides, count = len(cells.dim) + 1, len(cells.plane) + len(cells.third)
    trace = np.zeros((sides, len(modes), count, len(cells.width)))
    rows = np.einsum("fg,qm,ij->fqigmj", np.eye(sides), modes, np.eye(count))
    trace[..., : len(cells.outer)] = rows.reshape(*trace.shape[:3], -1)
    return trace


def _third_columns(cells: Cells) -> Ints:
    count, size = len(cells.plane) + 1, len(cells.size)
    on_sides = np.arange(count - 1, len(cells.outer), count)
    return np.append(on_sides, np.arange(size - len(cells.nodes), size))


@cache
def _third_component(degree: int) -> Floats:
    """(nodes, unknowns): the least-squares fit to a scalar's ū, with the moments of its own u."""
    facet = rule(1, 2 * degree + 2)
    values = lagrange(2, degree + 1).values(on_facets(facet.points))
    modes = orthonormal(1, degree + 1, facet.points).T * facet.weights
    traces = (modes @ values).reshape(-1, values.shape[2])
    moments, own = mass(2, degree, degree + 1), mass(2, degree, degree)
    saddle = np.block([[traces.T @ traces, moments.T], [moments, np.zeros_like(own)]])
    given = np.zeros((len(saddle), len(traces) + len(own)))
    given[: values.shape[2], : len(traces)], given[values.shape[2] :, len(traces) :] = traces.T, own
    return np.linalg.solve(saddle, given)[: values.shape[2]]
