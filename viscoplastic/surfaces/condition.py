"""The condition on a boundary that the fluid carries with it."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, InitVar, dataclass, field
from typing import Any

import numpy as np

from vpcore import checks


@dataclass(frozen=True)
class FreeSurface:
    """No force acts here, and the boundary goes where the fluid takes it.

    In `simulate` it moves, and in `solve` its steady shape is found. For a boundary that stays
    put, use `Traction((0, 0))`. It has no surface tension, and needs a 2D mesh.

    Args:
        ground: the walls that the surface may come down on, by name. Each is a height, or a list
            of corners (x, y). What lands there joins the boundary of that name, and takes its
            condition. Any other wall that meets the surface at an angle goes straight on.
        surface_tension: it must be 0.
    """

    ground: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    surface_tension: InitVar[float] = 0.0

    def __post_init__(self, surface_tension: float) -> None:
        if surface_tension:
            raise ValueError(
                "a FreeSurface has no surface tension: leave it out. It matters little if it is "
                "far below the yield stress times the fluid's size."
            )
        ground = {} if self.ground is None else self.ground
        if not isinstance(ground, Mapping) or not all(isinstance(n, str) and n for n in ground):
            raise ValueError(
                'ground must map the names of walls to a height or to corners, as in {"floor": 0}, '
                f"got {checks.brief(ground)}"
            )
        checked = {name: _shape(f"the ground {name!r}", shape) for name, shape in ground.items()}
        object.__setattr__(self, "ground", checked)


def has_free_surface(boundary: Mapping[str, object]) -> bool:
    """Whether any of these conditions is a `FreeSurface`."""
    return any(isinstance(condition, FreeSurface) for condition in boundary.values())


def _shape(label: str, shape: Any) -> float | tuple[tuple[float, float], ...]:
    array = checks.real_array(label, shape)
    if not array.ndim:
        return checks.real(label, shape)
    if array.shape[1:] != (2,) or not np.isfinite(array).all() or not np.diff(array, axis=0).any():
        raise ValueError(
            f"{label} must be a height, or two or more corners (x, y), got {checks.brief(shape)}"
        )
    return tuple((float(x), float(y)) for x, y in array)
