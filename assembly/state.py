"""An iterate of the discrete equations, and its residual."""

from dataclasses import dataclass, replace

import numpy as np

from vpcore.arrays import Floats

ROUNDING = 4e-15  # what a short sum loses, relative to its largest term


@dataclass(frozen=True, eq=False)
class State:
    """An iterate, or a step between two.

    The strain is a linear function of `motion`, but is carried along with it. Computing it anew
    would add rounding of size |u|/h each time, which γ would turn into a large stress.
    """

    strain: Floats  # (cells * points, entries)
    wall: Floats  # (boundary facets, modes * components): the part of `motion` that is ū there
    motion: Floats  # the velocities and the like, flat
    reaction: Floats  # the multipliers, flat

    def times(self, factor: float) -> "State":
        """The whole state multiplied by `factor`."""
        return State(*(factor * part for part in vars(self).values()))

    def after(self, step: "State", length: float = 1.0) -> "State":
        """Go `length` along a step. The multipliers always take all of it."""
        return State(
            self.strain + length * step.strain,
            self.wall + length * step.wall,
            self.motion + length * step.motion,
            self.reaction + step.reaction,
        )

    def moved(self, step: "State") -> "State":
        """The end of a step, for those who do not read its strain, which is left as it was."""
        motion, reaction = self.motion + step.motion, self.reaction + step.reaction
        return State(self.strain, self.wall + step.wall, motion, reaction)

    def unstrained(self) -> "State":
        """The same motion, taken for a rigid one."""
        return replace(self, strain=np.zeros_like(self.strain))

    def at_rest(self) -> "State":
        """No motion, with the same multipliers."""
        return replace(self.times(0), reaction=self.reaction)


@dataclass(frozen=True, eq=False)
class Residual:
    """How far an iterate is from solving the equations."""

    vector: Floats  # as the route lays it out
    size: float  # the root mean square stress that would balance it, roughly
    noise: float  # the size that rounding alone gives
