"""The last resort of a steady solve with convection: let the flow settle in time."""

import math

from viscoplastic.problem import Problem
from viscoplastic.single import ConvergenceError, Options
from viscoplastic.solution import Solution
from viscoplastic.transient.stepper import FixedDomain

_ROUGH = 0.1  # the accuracy in time, as only the end counts


def settled_flow(problem: Problem, options: Options) -> Solution | None:
    """About the flow that it ends in from rest, or None if it keeps changing."""
    stepper = FixedDomain(problem, options, _ROUGH, None, 0.0, math.inf, None)
    try:
        for _ in range(options.control.max_iterations // 2):
            stepper.advance(math.inf)
            if stepper.settled:
                return stepper.solution()
    except ConvergenceError:
        pass
    return None
