"""What an iteration is told, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass

from assembly.route import State
from vpcore.arrays import Floats


@dataclass(frozen=True)
class Control:
    """When to stop, and whom to tell of each residual."""

    tol: float
    max_iterations: int
    projection: bool = True
    report: Callable[[float], None] = lambda residual: None


@dataclass(frozen=True, eq=False)
class Outcome:
    """The last iterate."""

    state: State
    stress: Floats  # V + q at the quadrature points, in balance with the forces
    residuals: list[float]  # before each step, and after the last
    failure: str = ""  # why it is not the solution
