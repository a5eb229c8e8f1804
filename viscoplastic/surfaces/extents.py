"""The height and the spread of a fluid, and their errors."""

import math
from collections.abc import Iterator

import numpy as np

from viscoplastic.problem import Problem
from viscoplastic.results.flow import Flow
from viscoplastic.single import ConvergenceError
from viscoplastic.solution import Solution
from viscoplastic.surfaces.stepper import SurfaceStepper
from viscoplastic.surfaces.walls import upward

COARSEST = 0.04  # the accuracy of a run is at least this, so that it has a rougher one to compare
ROUGHER = 4.0  # times the accuracy: that doubles the edges and the steps
_MAX_STEPS = 5000
# Where the fluid meets the ground it advances edge by edge, so two runs can agree by chance.
LEAST_ERROR = 0.5  # of the accuracy


def extents(problem: Problem, flow: Flow) -> dict[str, float]:
    """How far the fluid reaches in the coordinate that is most nearly up, and in the other.

    About an axis, the height is along it and the spread is the diameter.
    """
    points, radial, up = flow.mesh.points, flow.kinematics.radial, upward(problem)
    if radial is None:
        vertical = int(abs(up.imag) >= abs(up.real))
        height, spread = np.ptp(points[:, vertical]), np.ptp(points[:, 1 - vertical])
    else:
        height, spread = np.ptp(points[:, 1 - radial]), 2 * np.abs(points[:, radial]).max()
    return {"height": float(height), "spread": float(spread)}


def errors(
    problem: Problem, last: Flow, accuracy: float, rougher: SurfaceStepper, until: float
) -> dict[str, float]:
    """The relative errors of the last extents, from those that a rougher run ends with."""
    own = extents(problem, last)
    try:
        for solution in to_the_end(rougher, until):
            other = extents(problem, solution)
    except ConvergenceError:
        return dict.fromkeys(own, math.inf)
    return {key: max(abs(other[key] / own[key] - 1) / 2, LEAST_ERROR * accuracy) for key in own}


def to_the_end(stepper: SurfaceStepper, until: float) -> Iterator[Solution]:
    """The flow after each step, until that time or until it has settled."""
    for _ in range(_MAX_STEPS):
        stepper.advance(until)
        yield stepper.solution()
        if stepper.settled or stepper.time == until:
            return
    raise ConvergenceError(f"the flow has not ended in {_MAX_STEPS:,} steps", stepper.solution())


def notes(estimates: dict[str, float], accuracy: float) -> list[str]:
    """What the user should know about these errors."""
    if math.isinf(max(estimates.values())):
        return ["the error is unknown, as a rougher run that was to show it has failed."]
    return [
        f"the error of the last {key} is about {error:.1e}, which is more than was asked for."
        for key, error in estimates.items()
        if error > accuracy
    ]
