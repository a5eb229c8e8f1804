"""The inf-sup constant: whether stresses can balance every force and every torque.

    β = inf over (v, v̂) of sup over τ of  (∫ v·Div τ + ∫ v̂:τ) / (‖τ‖_div ‖(v, v̂)‖).

With B the matrix of the numerator, and X and M those of the two norms, β² is the least
eigenvalue of B X⁻¹ Bᵀ against M. A stable pairing keeps it away from 0 as the mesh is refined.
"""

import numpy as np
from scipy.sparse import block_array, block_diag, eye_array, kron, vstack
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from afw.element import Element, spaces_of
from assembly.conforming import Conforming
from assembly.data import Data
from meshing import Mesh
from ssn.linear.superlu import NO_PIVOTING


def inf_sup(element: Element, mesh: Mesh, raviart_thomas: bool = False) -> float:
    """β on a small mesh.

    `raviart_thomas` spoils the element of degree 0: each row of σ keeps only its constant flux
    on each facet. That is still stable with u alone, but not with û too.
    """
    route = Conforming(Data.unloaded(mesh, fixed=True), spaces_of(element))
    local, dim = route.local, mesh.dim
    gradient = local.divergence.swapaxes(1, 2) @ np.linalg.inv(local.velocity_mass)
    norm = (local.stress_mass + gradient @ local.divergence) * route.signs[:, :, None]
    x = route.block("stress", "stress", norm)
    b = vstack([route.linear["velocity", "stress"], route.linear["rotation", "stress"]])
    m = block_diag([*local.velocity_mass, *local.rotation_mass])
    if raviart_thomas:  # the moments on a facet are all equal
        equal = kron(eye_array(len(mesh.facets)), kron(np.ones((dim, 1)), np.eye(dim)))
        x, b = equal.T @ x @ equal, b @ equal

    # Inverse iteration, shifted so that it survives β = 0.
    shift, size = 1e-2, m.shape[0]
    saddle = block_array([[x, b.T], [b, -shift * m]], format="csc")
    factor = splu(saddle, permc_spec="MMD_AT_PLUS_A", **NO_PIVOTING)
    inverse = LinearOperator(m.shape, lambda v: -factor.solve(np.pad(v, (x.shape[0], 0)))[-size:])
    start = np.random.default_rng(0).normal(size=size)
    least = eigsh(inverse, 1, m, sigma=-shift, OPinv=inverse, v0=start, tol=1e-6)[0][0]
    return float(max(least, 0) ** 0.5)
