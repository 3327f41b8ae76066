"""Which of two candidates is the better model."""

import math

from vfcli.engine import tuning
from vfcli.engine.judge import Candidate
from vfcli.engine.limits import SearchLimits


def shortfall(candidate: Candidate, aim: float) -> float:
    """The factor by which it misses the aim that it is furthest from."""
    return max(candidate.error / aim, candidate.shortfall, 1e-30)


def holds(candidate: Candidate, limits: SearchLimits) -> bool:
    return shortfall(candidate, limits.error) <= 1


def level(candidate: Candidate, limits: SearchLimits) -> float:
    """One figure for all that it misses, which scales as an error does."""
    if candidate.error <= limits.error:
        plain = limits.error
    else:
        plain = candidate.expected * (candidate.error / candidate.errors.rms if candidate.shortfall else 1) + 1e-300
    return plain * (1 + candidate.missed / tuning.FEW_MISSED) ** tuning.MISSED_POWER


def standing(candidate: Candidate, limits: SearchLimits) -> float:
    """The logarithm of the level, with a price on each pole."""
    priced = candidate.order if candidate.shortfall else min(candidate.order, tuning.LARGE_ORDER)
    price = limits.order_price * math.log(candidate.size + tuning.FREE_POLES) + limits.pole_price * priced
    return math.log(level(candidate, limits)) + price + (0.0 if holds(candidate, limits) else tuning.MISS_PRICE)


def rank(candidate: Candidate, limits: SearchLimits) -> tuple[bool, float]:
    """Lower is better. The plain aim comes first. One that the user did not set may yield a little to the readings."""
    leeway = tuning.LEEWAY if candidate.missed > tuning.MANY_MISSED and not limits.firm else 1.0
    return candidate.error > leeway * limits.error, standing(candidate, limits)
