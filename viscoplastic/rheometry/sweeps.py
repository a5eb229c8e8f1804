"""Tell a sweep of the shear rate from the other steps of a test, which have the same columns."""

import re

import numpy as np

from vpcore.arrays import Floats

_HELD_RATE = 0.05  # an instrument holds a rate to within this share
_HELD_STRESS = 0.005  # and a stress to within this
# The steps of TRIOS that are no sweeps, as in "Peak hold - 1"
_OTHER_STEP = re.compile(
    r"(?:flow )?(peak hold|creep|(?:stress )?(?:relaxation|growth)|conditioning[a-z ]*|"
    r"(?:oscillation )?(?:time|amplitude|frequency|temperature) (?:sweep|ramp)) - \d+",
    re.I,
)
_PRE_SHEAR = re.compile(r"(^|, |\d\W+)(pre\W?shear(ing)?|conditioning|vorscher\w*)\b", re.I)


def other_step(title: str) -> str:
    """The kind of step that an instrument's title names, if that is no sweep."""
    found = _OTHER_STEP.match(title)
    return found[1].lower() if found else ""


def held_rate(rate: Floats) -> float | None:
    """The rate at which a step stays, if it does. The rotor may take a while to reach it."""
    rate = rate[np.isfinite(rate)]
    start = max(min(len(rate) // 2, len(rate) - 3), 0)
    early, late = rate[:start], rate[start:]
    has_both_signs = all((half > 0).any() and (half < 0).any() for half in (early, late))
    if has_both_signs and abs(np.sign(rate).mean()) < 1 / 3:  # the noise of a rotor at rest
        return 0.0
    if len(late) and np.ptp(late) <= 2 * _HELD_RATE * abs(np.median(late)):
        return float(np.median(late))
    return None


def held_stress(stress: Floats) -> float | None:
    """The stress at which a step stays after its first point, as in creep."""
    late = stress[np.isfinite(stress)][1:]
    if len(late) > 2 and np.ptp(late) <= 2 * _HELD_STRESS * abs(np.median(late)):
        return float(np.median(late))
    return None


def pre_shear_points(rate: Floats) -> int:
    """How many points at the start stay at one rate, for far longer than any other is held."""
    is_near = np.isclose(rate, rate[0], rtol=_HELD_RATE)
    count = int(is_near.argmin())
    later = np.sort(rate[count:])
    most = (np.searchsorted(later, later * (1 + _HELD_RATE)) - np.arange(len(later))).max()
    return count if count > max(3, 2 * most) else 0


def several_sweeps(rate: Floats) -> str:
    """Words for rates that run through their range more than once, if they do."""
    signs = np.sign(np.diff(rate))
    signs = signs[signs != 0]
    turns = np.flatnonzero(np.diff(signs))
    if len(turns) == 1 and 1 <= turns[0] < len(signs) - 2:
        return "sweeps up and down"
    jumps = np.diff(np.log(rate)) * np.sign(signs.sum())
    restarts = np.count_nonzero(jumps < -0.9 * np.ptp(np.log(rate)))
    return "starts over" if restarts and len(turns) == 2 * restarts else ""


def rising_decades(name: str, rate: Floats, stress: Floats) -> float:
    """How good a sweep is: its decades of rate, by how well the stress rises with them."""
    if _PRE_SHEAR.search(name) or np.ptp(rate) == 0:
        return 0.0
    ranks = [np.argsort(np.argsort(values)) for values in (rate, stress)]
    rise = max(np.asarray(np.corrcoef(ranks))[0, 1], 0)
    low, high = np.quantile(np.log10(rate), [0.1, 0.9])
    return float((high - low) * rise**2)
