"""How an iteration finds its way to a flow with convection, which has no energy to descend.

Newton's linearisation converges fast, but only from nearby. Picard's is stable from anywhere, but
slow, and it can swing to and fro. So the two take turns, each until it stalls:

- Picard's steps are relaxed by Aitken's rule, which cancels a swing (Irons and Tuck, 1969).
- Newton's steps may change the velocity only so much. If they ask for more, they get the mass of a
  step in pseudo-time, which fades again as they shrink (Kelley and Keyes, 1998).
"""

import logging
from dataclasses import replace

import numpy as np

from assembly.state import State
from assembly.terms.equations import Equations
from assembly.terms.term import Regularisation
from vpcore.arrays import Floats

logger = logging.getLogger("viscoplastic.newton")
_NEWTON_REACH = 0.1  # the relative change of the velocity over which Newton's tangent holds
_LEAST_RELAXATION = 0.3
_FACTOR = 3.0  # by which the damping grows, and by which each turn of Picard's must end nearer
_PATIENCE, _STALLED_SHARE = 8, 0.7  # so many steps stall if none is this share of the least before
_SETTLED = 1e-3  # a smaller change is left to Newton's method, however slow the fluid's law is


class Guide:
    """Chooses how convection is linearised, and limits the steps. Without any it does nothing."""

    def __init__(self, equations: Equations, far: bool, yield_stress: float = 0.0) -> None:
        inertia = equations.inertia
        self._inertia = inertia if inertia and inertia.convects else None
        # Convection is nothing beside the yield stress in a flow this slow, which may be vanishing.
        density = equations.route.largest(inertia.density) if inertia else 1.0
        self._least_speed = _NEWTON_REACH * (yield_stress / density) ** 0.5
        self._picard = far and bool(self._inertia)
        self._damping, self._near, self._relaxation = 0.0, _NEWTON_REACH, 1.0
        self._changes: list[float] = []  # in this turn
        self._last: Floats | None = None  # Picard's last step, as a nodal velocity
        self.change = 0.0  # of the last step, relative to the velocity

    def bounds(self, bounds: Regularisation) -> Regularisation:
        """The bounds, with the linearisation for the next step."""
        return replace(bounds, picard=self._picard, damping=self._damping)

    def length(self, state: State, step: State) -> float:
        """The most of a step that may be taken. For 0, it must be solved for again."""
        if not (inertia := self._inertia):
            return np.inf
        route, nodal = inertia.route, inertia.velocities.nodal(inertia.site.change(step))
        # In a short time step the mass outweighs convection, as a fast flow would.
        cell = route.total(route.mesh.volumes * route.widths) / route.total(route.mesh.volumes)
        speed = inertia.speed(inertia.site.rate(state)) + inertia.step.rate * cell / _NEWTON_REACH
        self.change = change = inertia.energy(nodal) ** 0.5 / max(speed, self._least_speed, 1e-300)
        logger.debug("change %.2g, picard %s damping %.2g", change, self._picard, self._damping)
        if self._picard:
            return self._relaxed(nodal)
        if change > _NEWTON_REACH:
            self._damping = max(_FACTOR * self._damping, speed / route.extent / _FACTOR)
            return _NEWTON_REACH / change if change < 2 * _NEWTON_REACH else 0.0
        self._damping *= float(np.clip(2 * change / _NEWTON_REACH, _NEWTON_REACH, 1))
        if self._stalls() and change > _SETTLED:
            self._take_turns()
        return _NEWTON_REACH / max(change, 1e-300)

    def _relaxed(self, nodal: Floats) -> float:
        assert self._inertia
        length, last, self._last = np.inf, self._last, nodal
        if last is not None:
            swing, before, after = (self._inertia.energy(u) for u in (nodal - last, last, nodal))
            share = (swing + before - after) / max(2 * swing, 1e-300)
            self._relaxation = float(np.clip(self._relaxation * share, _LEAST_RELAXATION, 1))
            length = self._relaxation
        if self._stalls() or self.change < self._near:
            self._near /= _FACTOR
            self._take_turns()
        return min(length, 1 / max(self.change, 1e-300))

    def _stalls(self) -> bool:
        self._changes.append(self.change)
        earlier, recent = self._changes[:-_PATIENCE], self._changes[-_PATIENCE:]
        return min(recent) > _STALLED_SHARE * min(earlier, default=np.inf)

    def _take_turns(self) -> None:
        self._picard, self._damping, self._changes, self._last = not self._picard, 0.0, [], None
