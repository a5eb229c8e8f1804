"""Bodies whose loads cancel, as the weight and the buoyancy of a neutral one do.

Such a body moves only by the error of its curved wall, so its speed has no relative accuracy.
"""

import math

from assembly.data import Data
from viscoplastic.results.flow import Flow, boundary
from viscoplastic.single import amended
from viscoplastic.solution import Solution
from vpcore.arrays import length

_NEGLIGIBLE = 0.01  # of the accuracy


def if_neutral(solution: Solution, data: Data, accuracy: float) -> Solution | None:
    """If next to nothing is left of the bodies' loads, the solution with that as its error."""
    if (share := _unbalanced_share(solution, data)) > _NEGLIGIBLE * accuracy:
        return None
    note = (
        f"the loads on the bodies cancel to within {share:.0e}, which is what the error means "
        "here. The motion that is left is negligible, and may have no correct digit."
    )
    return amended(solution, error=share, notes=[*solution.notes, note])


def _unbalanced_share(flow: Flow, data: Data) -> float:
    """At most this share of the power of the bodies' loads is dissipated. The rest cancels."""
    if not data.bodies:
        return math.inf
    walls, speeds = boundary(flow), length(flow.reactions.velocity)[:, None]
    supplied = walls.integral(data.on_bodies[:, None] * length(data.traction) * speeds)
    widest = flow.kinematics.weight(flow.mesh.points).max()  # the norms are those of the section
    spent = widest * flow.shear_stress.norm() * flow.shear_rate.norm()
    spent += walls.integral(data.slip[:, None] * walls.shear_stress * speeds)
    spent += sum(o.resistance * walls.flux[o.rows].sum() ** 2 for o in data.outlets)
    return float(spent / supplied) if supplied else math.inf
