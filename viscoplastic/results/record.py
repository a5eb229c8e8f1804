"""How a solution came about."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Record:
    """The options and the course of a solve. It is saved as JSON, so it holds only plain data."""

    fluid: str
    degree: int
    scheme: str
    gamma: float
    converged: bool
    residuals: list[float]
    factorisations: int
    seconds: float
    pressure_gradient: float | None = None  # along a duct
    error: float | None = None  # the estimate, if an accuracy was asked for
    errors: dict[str, dict[str, float]] | None = None  # that of each result, by kind and name
    # The absolute errors, by kind, name and axis. They say how many digits are known.
    uncertainties: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    history: list[dict[str, float]] = field(default_factory=list)  # an entry for each mesh
    notes: list[str] = field(default_factory=list)  # what the user should know, in sentences
    true_walls: bool = False  # whether the velocity was corrected for the curvature of the walls
    reynolds: float | None = None  # on the apparent viscosity, if the fluid has a density
    density: float | dict[str, float] | None = None  # of the whole fluid, or of each region
