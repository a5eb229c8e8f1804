"""What an iteration is told, and what it takes and gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import reduce
from itertools import compress

import numpy as np

from assembly.state import State
from assembly.terms.linearised import Stresses
from vpcore.arrays import Floats

TOO_MANY_STEPS = "the limit on the steps was reached"
UNSTEADY = "no steady flow was found"


@dataclass(frozen=True)
class Control:
    """When to stop, and whom to tell of each residual."""

    tol: float
    max_iterations: int
    projection: bool = True
    creep: float = 5e-4  # how far the default γ may move a result: half of the promised 0.1%
    report: Callable[[float], None] = lambda residual: None
    settled: Callable[[State], bool] | None = None  # whether a step is too small to matter
    least_steps: int = 0  # to take, unless the residual is down to rounding


@dataclass(frozen=True, eq=False)
class Outcome:
    """An iterate, and the steps that led to it. One iteration can go on from another's."""

    state: State
    duals: list[Floats]  # each term's stress; together they balance the loads
    in_cells: list[bool]  # which of those terms act in the cells
    residuals: list[float] = field(default_factory=list)  # before each step, and after the last
    failure: str = ""  # why it is not the solution
    kink: float | Floats = 0.0  # strain rates below this are creep, or the iteration's own error

    @classmethod
    def of(cls, state: State, stresses: Stresses) -> "Outcome":
        """The iterate with these stresses, before any step."""
        return cls(state, [p.stress for p in stresses], [p.site.in_cells for p in stresses])

    @property
    def stress(self) -> Floats:
        """The whole deviatoric stress in the cells."""
        return reduce(np.add, compress(self.duals, self.in_cells))

    @property
    def steps(self) -> int:
        """How many steps have been taken."""
        return max(len(self.residuals) - 1, 0)
