"""How an iteration finds its way to a steady flow with convection."""

import logging
import os
from dataclasses import replace

from assembly.state import State
from assembly.terms.equations import Equations
from assembly.terms.term import Regularisation

logger = logging.getLogger("viscoplastic.newton")
MODE = os.environ.get("MODE", "picard")


class Guide:
    def __init__(self, equations: Equations, near: bool = False) -> None:
        inertia = equations.inertia
        self._inertia = inertia if inertia and inertia.convects and not inertia.step.rate else None
        self.picard, self.damping, self.change = bool(self._inertia) and not near, 0.0, 0.0
        self.route = equations.route

    def bounds(self, bounds: Regularisation) -> Regularisation:
        return replace(bounds, picard=self.picard, damping=self.damping)

    def length(self, state: State, step: State, length: float) -> float:
        if not (inertia := self._inertia):
            return length
        speed = inertia.speed(inertia.site.rate(state))
        change = inertia.speed(inertia.site.change(step)) / max(speed, 1e-300)
        logger.debug("change %.2g, picard %s damping %.2g", change, self.picard, self.damping)
        self.picard = change > 0.1 if self.picard else change > 0.3
        return length
