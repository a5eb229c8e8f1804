"""The moulds of a slump test, and the flow that begins when one is lifted. Units are SI."""

from dataclasses import dataclass

import numpy as np

from meshing import polygon
from viscoplastic.conditions import Condition
from viscoplastic.fluids import Fluid
from viscoplastic.geometries import Axisymmetric
from viscoplastic.problem import Problem
from viscoplastic.surfaces.condition import FreeSurface
from vpcore import checks


@dataclass(frozen=True)
class Mould:
    """A round heap on a level plate."""

    name: str
    outline: tuple[tuple[float, float], ...]  # (radius, height), from the plate to the axis
    grain_size: float = 0.0  # that of the material which is usually tested in it

    @classmethod
    def cone(
        cls, name: str, bottom: float, top: float, height: float, grains: float = 0
    ) -> "Mould":
        """The frustum of a cone, by its two diameters and its height."""
        return cls(name, ((bottom / 2, 0.0), (top / 2, height), (0.0, height)), grains)

    @classmethod
    def drawn(cls, corners: object) -> "Mould":
        """The mould whose side has these corners. Its top is closed by a level line."""
        points = checks.real_array("the outline", corners)
        if points.ndim != 2 or points.shape[1] != 2 or not np.isfinite(points).all():
            raise ValueError("the outline must list corners as radius,height")
        points = points if points[0, 1] <= points[-1, 1] else points[::-1]
        if len(points) > 1 and not points[0].any():  # the middle of the plate
            points = points[1:]
        if points[-1, 0]:
            points = np.vstack([points, (0, points[-1, 1])])
        if points[0, 1] or (points[1:, 1] <= 0).any() or (points[:-1, 0] <= 0).any():
            raise ValueError(
                "the outline must rise from the plate, at the height 0, and keep to one side of "
                'the axis. Give its corners as radius,height, as in "0.1,0 0.05,0.3".'
            )
        return cls("the outline", tuple((float(r), float(z)) for r, z in points))

    @property
    def height(self) -> float:
        """That of its highest point."""
        return max(z for _, z in self.outline)

    @property
    def diameter(self) -> float:
        """Its largest one."""
        return 2 * max(r for r, _ in self.outline)

    @property
    def volume(self) -> float:
        """What it holds."""
        r, z = np.array(self.outline).T
        return float(np.pi / 3 * np.diff(z) @ (r[:-1] ** 2 + r[:-1] * r[1:] + r[1:] ** 2))


MOULDS = {
    "abrams": Mould.cone("the Abrams cone", 0.2, 0.1, 0.3, grains=0.02),
    "mortar": Mould.cone("the mortar cone", 0.1, 0.07, 0.05, grains=0.002),
    "hagermann": Mould.cone("the Hagermann cone", 0.1, 0.07, 0.06, grains=0.002),
}


@dataclass(frozen=True)
class Trial:
    """All of a slump test but its fluid. The mould vanishes at once, and the fluid sticks."""

    mould: Mould
    density: float
    gravity: float
    inertia: bool = False

    @property
    def weight(self) -> float:
        """Per volume."""
        return self.density * self.gravity

    def problem(self, fluid: Fluid) -> Problem:
        """The flow of a fluid."""
        corners = [(0, 0), *self.mould.outline]
        names = ["plate", *["surface"] * (len(corners) - 2), "axis"]
        mesh = polygon(corners, names, size=max(self.mould.height, self.mould.diameter) / 4)
        boundary: dict[str, Condition] = {"surface": FreeSurface(ground={"plate": 0.0})}
        density = self.density if self.inertia else None
        return Problem(mesh, fluid, boundary, (0, -self.weight), Axisymmetric("y"), density)
