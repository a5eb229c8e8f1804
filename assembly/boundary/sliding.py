"""Let a plug slide exactly along a wall that allows it, such as a pipe or a circle.

A rigid motion along the true wall leaves a small defect in the slivers' equations. Each facet's
defect is passed on as a little more flux through its joints, and the rest is carried within it.
Both are in proportion to how much of that motion ū holds there. They have the same form as the
slivers' own terms, so mass is still conserved and a fluid at rest stays so.
"""

import numpy as np
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from afw.spaces import skew_basis
from assembly.boundary.slivers import Slivers
from meshing.curves.quadrics import distances
from vpcore.arrays import Bools, Floats, Ints, length

_MAX_NORMAL_SPEED = (
    1e-4  # a motion whose normal speed is this small beside its speed follows the wall
)


def let_plugs_slide(slivers: Slivers) -> None:
    """Correct what the slivers carry, for each connected slip wall."""
    data, surface = slivers.data, slivers.data.mesh.surface
    if not len(slivers.own) or data.kinematics.round:  # about an axis, no curved wall allows it
        return
    pieces, ties = surface.pieces(np.all(data.slip[surface.joints[0]], axis=1)), slivers.ties()
    for piece in np.unique(pieces[slivers.own]):
        motions = _motions_along(slivers, np.flatnonzero(pieces == piece))
        if not motions.shape[-1]:
            continue
        tied = (ties @ motions.reshape(-1, motions.shape[-1])).reshape(motions.shape)
        mine = pieces[slivers.own] == piece
        defects = (motions - tied)[slivers.own[mine], :, 0]  # (facets, modes, motions)
        # How much of each motion ū holds on a facet. On a slip facet only the tangent part counts.
        motions[data.slip, :, 0] = 0
        amounts = np.linalg.pinv(motions.reshape(len(motions), -1, motions.shape[-1]))
        amounts = amounts.reshape(len(motions), -1, *motions.shape[1:3])
        defects -= _through_joints(slivers, slivers.own[mine], defects[:, 0], amounts)
        _within_facets(slivers, mine, defects, amounts[slivers.own[mine]])


def _motions_along(slivers: Slivers, rows: Ints) -> Floats:
    """(facets, modes, d, motions): the modes of the rigid motions that follow the wall `rows`."""
    mesh, walls = slivers.data.mesh, slivers.data.mesh.walls
    nodes = (mesh.surface.nodes[0][mesh.surface.nodes[1]] + walls.shifts)[rows]
    centre, forms = nodes.mean(axis=(0, 1)), walls.quadrics[walls.patches[rows]]
    size = np.ptp(nodes, axis=(0, 1)).clip(length(np.ptp(nodes[0], axis=0))).min()
    turns = skew_basis(mesh.dim) / size

    def rigid(points: Floats) -> Floats:
        shifts = np.broadcast_to(np.eye(mesh.dim), (*points.shape, mesh.dim))
        return np.concatenate([shifts, np.einsum("rij,...j->...ir", turns, points - centre)], -1)

    if not forms.any(axis=(1, 2)).all():  # a free-form wall is not known well enough
        return np.empty((*slivers.shape, 0))
    normals = distances(forms[:, None], nodes - walls.origin)[1]
    across = np.einsum("fni,fnim->fnm", normals, rigid(nodes)).reshape(normals[..., 0].size, -1)
    sizes, mixes = np.linalg.eigh(across.T @ across / len(across))
    along = mixes[:, sizes < _MAX_NORMAL_SPEED**2]
    motions = slivers.frames[:, None] @ rigid(slivers.data.wall_points) @ along
    return np.einsum("qa,q,fqim->faim", slivers.modes, slivers.rule.weights, motions, optimize=True)


def _through_joints(slivers: Slivers, rows: Ints, defects: Floats, amounts: Floats) -> Floats:
    """Add the least flux through the joints that cancels the mean defects (rows, motions).

    Return what that changes in each mode of those facets.
    """
    joints, data, count = slivers.joints, slivers.data, len(rows)
    number = np.full(slivers.shape[0], count)  # beyond an open end, all counts as one more facet
    number[rows] = np.arange(count)
    a, b = number[joints.facets].T
    used = (a < count) & ((b < count) | ~(data.slip | data.paired)[joints.facets[:, 1]])
    a, b = a[used], b[used]
    links = coo_array((np.ones(len(a)), (a, b)), shape=(count, count + 1)).tocsc()
    laplacian = diags_array(links.sum(axis=1) + 1e-11) - links[:, :count]
    potential = splu(laplacian.tocsc()).solve(slivers.areas[rows, None] * defects)
    potential = np.pad(potential, [(0, 1), (0, 0)])
    flux = potential[a] - potential[b]  # (joints, motions)

    weights, shares = joints.weights, joints.shares[used]
    extra = np.einsum(
        "q,es,em,esmai->esqai", weights, shares, flux, amounts[joints.facets[used]], optimize=True
    )
    joints.carried[used] += extra
    change = np.zeros((count, slivers.shape[1], defects.shape[1]))
    np.add.at(change, a, (weights @ joints.modes[used, 0])[..., None] * flux[:, None])
    return change / slivers.areas[rows, None, None]


def _within_facets(slivers: Slivers, mine: Bools, defects: Floats, amounts: Floats) -> None:
    """Add the least flux j within each facet for which -∫ j·∇ψ cancels the remaining defects."""
    gradients = slivers.gradients[mine][:, :, 1:]
    stiffness = np.einsum("q,fqaj,fqbj->fab", slivers.rule.weights, gradients, gradients)
    potential = np.linalg.solve(stiffness, defects[:, 1:])
    slivers.carried[mine] -= np.einsum(
        "fqbj,fbm,fmai->fqjai", gradients, potential, amounts, optimize=True
    )
