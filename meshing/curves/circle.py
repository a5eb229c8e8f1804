"""A circle, as users state one."""

from collections.abc import Sequence
from dataclasses import dataclass

from vpcore import checks


@dataclass(frozen=True)
class Circle:
    """A circle: a hole or a region of `polygon` or `disk`, or a shape for `Mesh.with_wall`.

    Args:
        centre: its centre (x, y).
        radius: its radius.
    """

    centre: Sequence[float]
    radius: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "centre", tuple(checks.vector("centre", self.centre, 2).tolist()))
        object.__setattr__(self, "radius", checks.number("radius", self.radius))
