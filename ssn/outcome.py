"""What an iteration is told, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from assembly.route import Route, State
from vpcore.arrays import Floats

TOO_MANY_STEPS = "the limit on the steps was reached"


@dataclass(frozen=True)
class Control:
    """When to stop, and whom to tell of each residual."""

    tol: float
    max_iterations: int
    projection: bool = True
    creep: float = 5e-4  # how far the default γ may move a result: half of the promised 0.1%
    report: Callable[[float], None] = lambda residual: None

    def after(self, outcome: "Outcome") -> "Control":
        """The control for going on from an outcome, with the steps that it has left over."""
        return replace(self, max_iterations=self.max_iterations + 1 - len(outcome.residuals))


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last iterate."""

    state: State
    stress: Floats  # V + q at the quadrature points, in balance with the forces
    residuals: list[float]  # before each step, and after the last
    failure: str = ""  # why it is not the solution
    kink: float | Floats = 0.0  # strain rates below this are creep, or the iteration's own error

    def gathered(self, route: Route) -> "Outcome":
        """This outcome of a route, as the route on the whole mesh has it."""
        kink = route.gathered(self.kink) if isinstance(self.kink, np.ndarray) else self.kink
        state = route.gathered_state(self.state)
        return replace(self, state=state, stress=route.gathered(self.stress), kink=kink)

    def after(self, earlier: "Outcome") -> "Outcome":
        """This outcome, with the steps of an earlier iteration counted before its own."""
        return replace(self, residuals=earlier.residuals[:-1] + self.residuals)
