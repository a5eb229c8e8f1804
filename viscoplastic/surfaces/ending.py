"""The state of a moving fluid after a step, and whether it has come to rest or become steady."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from meshing.shapes.outline import Points
from viscoplastic.solution import Solution
from viscoplastic.surfaces import motion
from viscoplastic.surfaces.meshes import Filling
from viscoplastic.surfaces.momentum import Momentum
from viscoplastic.surfaces.outline import Outline

_REST_SHARE = 0.05  # of the accuracy times its size: with less way to go it is as good as at rest
_FAIR_SHARE = 0.3  # of the whole time: only a step this long shows how fast the motion dies
_RESTART = 2.0  # a fluid moves again once it is this many times as fast as the creep that was left
# A front that is thinner than an edge can churn on the spot, which keeps the steps short. So it is
# rest too if the fluid has slowed this much, and so many steps move it this share of the accuracy.
_SLOWED, _IDLE_STEPS, _IDLE_SHARE = 1e-3, 30, 0.2


@dataclass(frozen=True, eq=False)
class Stage:
    """The state after a step. Arrays have a vector for each point of the outline."""

    time: float
    length: float  # of the step
    filling: Filling
    solution: Solution
    velocity: Points
    stride: Points  # the step's whole displacement
    lag: Points  # the part of it that the mesh has not made
    volume: float  # which the fluid should have
    inflow: float
    momentum: Momentum | None

    @property
    def outline(self) -> Outline:
        """That of the mesh."""
        return self.filling.outline

    def size(self, vectors: Points) -> float:
        """By how much some vectors move the surface along its normal."""
        return motion.normal_size(self.outline, vectors)

    @cached_property
    def speed(self) -> float:
        """The root mean square, in the whole fluid."""
        return motion.mean_speed(self.solution)

    def stilled(self) -> "Stage":
        """The same shape at rest."""
        still, solution = np.zeros_like(self.lag), motion.stilled(self.solution)
        stage = replace(
            self, solution=solution, velocity=still, stride=still, lag=still, inflow=0.0
        )
        return replace(stage, momentum=self.momentum and Momentum.of(solution.velocity))


class Ending:
    """Watches the steps since the time at which the data last jumped."""

    def __init__(self, accuracy: float, begun: float, outline: Outline) -> None:
        self._accuracy, self._begun = accuracy, begun
        self._peak = self._creep = 0.0  # the largest speed, and that which was taken for rest
        self._idle, self._steps = outline, 0  # an earlier shape, and the steps since
        self._passed, self._travelled = outline, 0.0  # another, and how far the fluid has come

    def at_rest(self, before: Stage, stage: Stage, was_at_rest: bool, chosen: bool) -> bool:
        """Whether the fluid is as good as at rest, after a step that was freely `chosen`."""
        if was_at_rest:
            return stage.speed <= _RESTART * self._creep
        self._creep, self._peak = stage.speed, max(self._peak, stage.speed)
        return self._has_arrived(before, stage) or (chosen and self._idles(stage))

    def steady(self, stage: Stage) -> bool:
        """Whether the shape has stayed the same while the fluid has passed along all of it."""
        outline, earlier = stage.outline, self._passed
        self._travelled += stage.length * stage.speed
        if self._travelled < outline.area / outline.depth:
            return False
        self._travelled, self._passed = 0.0, outline
        return outline.distance_to(earlier) < self._accuracy * outline.depth / 2

    def _has_arrived(self, before: Stage, stage: Stage) -> bool:
        """Whether the fluid stands, or all further steps together would hardly move it."""
        way_to_go = stage.size(stage.lag)
        if stage.speed:
            old, new = before.speed * before.length, stage.speed * stage.length
            if not (new < old and stage.length > _FAIR_SHARE * (stage.time - self._begun)):
                return False
            way_to_go += new * new / (old - new)
        return way_to_go < _REST_SHARE * self._accuracy * stage.outline.area**0.5

    def _idles(self, stage: Stage) -> bool:
        outline, earlier = stage.outline, self._idle
        self._steps += 1
        if self._steps < _IDLE_STEPS:
            return False
        self._idle, self._steps = outline, 0
        stays = outline.distance_to(earlier) < _IDLE_SHARE * self._accuracy * outline.depth
        return stays and stage.speed < _SLOWED * self._peak
