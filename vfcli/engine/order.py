"""The one loop over order, for every kind of model.

It minimises the objective plus a price on the size, subject to a bound on the plain error. A round grows the last
model. Once a model meets every tolerance, or the best has stood for a few rounds, the best is pruned and returned.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple

from vfcli.data.metrics import Metric
from vfcli.engine.objective.objective import Score
from vfcli.engine.poles.methods import DEFAULT_METHOD, METHODS, Method
from vfcli.support.deadline import Deadline

Stop = Literal["tolerance", "floor", "stalled", "order", "max-order", "max-iter", "time-limit", "passivity"]

# The objective must fall as this power of the size.
PRICE = 0.5
# Sizes are counted from this, so that the first few poles are not expensive.
FREE_SIZE = 10
# To meet every tolerance is worth this factor in the objective.
MISS_PRICE = 1.2
# A round has made progress if it lowered the best penalised objective by this share.
PROGRESS = 0.02
# On a plateau, the loop waits for progress this many rounds at most.
PLATEAU_PATIENCE = 9
# Where a required tolerance is out of reach, the error must be within this factor of the least that was found.
NEARLY_LEAST = 1.05
PRUNING_ATTEMPTS = 6
# Finishing is expensive if it raises the objective by this factor.
EXPENSIVE = 1.2


@dataclass(frozen=True)
class Iterate:
    """A model and its score.

    fit         the least-squares fit that gave it, with an `order`, a `size` and the `freedom` that it leaves
    multiplier  on the plain error, which it was fitted with
    action      what made it, and the order that this `added` and `skimmed`, for the table of steps
    finished    it is ready to write: where passivity is asked for, that has been verified
    """

    fit: Any
    score: Score
    model: Any = None
    multiplier: float = 1.0
    action: str = "start"
    added: int = 0
    skimmed: int = 0
    finished: bool = False

    @property
    def order(self) -> int:
        return self.fit.order

    def unscored(self) -> "Iterate":
        """For the table of steps, where its value is not that of the fit's objective."""
        return replace(self, score=self.score._replace(value=math.nan))


@dataclass(frozen=True)
class Limits:
    """tolerance   on the plain error, in `metric`
    required    the user set it, so where it is out of reach the plain error still comes first
    usable      the error above which a model is of no use, so that none is worth a higher order
    price       the power of the size by which the objective must fall
    pole_price  and the factor on the root of the order by which its logarithm must fall besides
    patience    the rounds without progress after which the loop ends
    prunes      false where the order is given
    spare       the share of the error still allowed that finishing may spend to save time
    report      is told of each step, and `status` of the work within a long one
    """

    metric: Metric
    tolerance: float
    max_order: int
    required: bool = False
    usable: float = math.inf
    price: float = PRICE
    pole_price: float = 0.0
    patience: int = 2
    prunes: bool = True
    spare: float = 0.8
    max_rounds: int = 60
    method: Method = field(default_factory=lambda: METHODS[DEFAULT_METHOD])
    deadline: Deadline = field(default_factory=Deadline)
    report: Callable[[Iterate], None] = lambda iterate: None
    status: Callable[[str], None] = lambda text: None

    def error(self, iterate: Iterate) -> float:
        return iterate.score.errors[self.metric]

    def shortfall(self, iterate: Iterate) -> float:
        """The factor by which it misses the tolerance that it is furthest from. At most 1 if it meets them all."""
        return max(self.error(iterate) / self.tolerance, iterate.score.excess, 1e-30)


class Steps(ABC):
    """What the loop needs of a kind of model. No step changes anything."""

    @abstractmethod
    def grow(self, history: Sequence[Iterate], limits: Limits) -> Iterate | None:
        """A larger or a better model than the last, or None if there is nothing left to try."""

    @abstractmethod
    def shrink(self, history: Sequence[Iterate], limits: Limits, share: float) -> Iterate | None:
        """A smaller model than the best, which spends this share of its room for error. None if there is none."""

    def finish(self, iterate: Iterate, limits: Limits) -> Iterate:
        """As it would be written. Until then, a model may be only nearly passive."""
        return replace(iterate, finished=True)

    def is_on_plateau(self, iterate: Iterate, limits: Limits) -> bool:
        """A long line's error stays flat until the order covers its delay."""
        return False


class OrderResult(NamedTuple):
    best: Iterate
    stop: Stop
    history: Sequence[Iterate] = ()


def select_order(first: Iterate, steps: Steps, limits: Limits) -> OrderResult:
    """If the first model is finished, every one is."""
    history = [first]

    def record(iterate: Iterate) -> None:
        history.append(steps.finish(iterate, limits) if first.finished else iterate)
        limits.report(history[-1])

    while not (stop := _reason_to_stop(history, steps, limits)):
        if (grown := steps.grow(history, limits)) is None:
            stop = "max-order" if history[-1].order >= limits.max_order else "stalled"
            break
        record(grown)

    share = 1.0
    for _ in range(PRUNING_ATTEMPTS if limits.prunes else 0):
        size = best_of(history, limits).fit.size
        if limits.deadline.passed() or (smaller := steps.shrink(history, limits, share)) is None:
            break
        record(smaller)
        if best_of(history, limits) is not history[-1]:
            share /= 3
        # Three failures end it, and so does a gain too slight to be worth another attempt.
        if share < 0.1 or smaller.fit.size > 0.96 * size:
            break

    if (best := best_of(history, limits)) is not history[-1]:
        limits.report(replace(best, action="keep", added=0, skimmed=0))
    return OrderResult(best, stop, history)


def finish_search(found: OrderResult, steps: Steps, limits: Limits, promised: Score | None = None) -> OrderResult:
    """Finishing is too slow for every round, so it follows the loop. If it is expensive, the loop goes on with it.

    `promised` is the score that the loop stopped at, if that is not the best model's own.
    """
    promised, finished = promised or found.best.score, steps.finish(found.best, limits)
    if finished.model and finished.score.errors != promised.errors:
        limits.report(replace(finished, action="enforce" if finished.model.verdict else "keep", added=0, skimmed=0))
    broke_tolerance = limits.error(finished) > limits.tolerance >= promised.errors[limits.metric]
    expensive = limits.shortfall(finished) > 1 and finished.score.value > EXPENSIVE * promised.value
    if limits.patience and (broke_tolerance or expensive or found.stop == "time-limit"):
        return select_order(finished, steps, replace(limits, spare=0.0))
    return found._replace(best=finished)


def best_of(history: Sequence[Iterate], limits: Limits) -> Iterate:
    bound = error_bound(history, limits)
    return min(history, key=lambda each: (limits.error(each) > bound, penalised(each, limits), each.score.value))


def penalised(iterate: Iterate, limits: Limits) -> float:
    """The logarithm of the objective, plus the price of the size. To be better than every tolerance earns nothing.

    Dividing by the freedom is generalised cross-validation, by which fitting noise gains nothing.
    """
    price = limits.price * math.log(iterate.fit.size + FREE_SIZE) + limits.pole_price * iterate.order**0.5
    if limits.shortfall(iterate) <= 1:
        return price
    return price + math.log(MISS_PRICE * (iterate.score.value + 1e-100) / max(iterate.fit.freedom(), 0.02))


def error_bound(history: Sequence[Iterate], limits: Limits) -> float:
    """The constraint on the plain error: the tolerance, or what stands for it while no model has met that."""
    least = min(map(limits.error, history))
    if least <= limits.tolerance:
        return limits.tolerance
    if least > limits.usable:
        return math.inf
    return NEARLY_LEAST * least if limits.required else limits.usable


def next_multiplier(iterate: Iterate, limits: Limits, bound: float) -> float:
    """The method of multipliers for that constraint: while it is broken, the readings give way."""
    ratio = min(limits.error(iterate) / bound, 2)
    return min(iterate.multiplier * (min(2 * ratio**4, 10) if ratio > 1 else 1), 1000)


def _reason_to_stop(history: Sequence[Iterate], steps: Steps, limits: Limits) -> Stop | None:
    if limits.shortfall(history[-1]) <= 1:
        return "tolerance"
    if limits.deadline.passed():
        return "time-limit"
    if limits.prunes and history[1:] and min(each.order for each in history[-2:]) >= 0.99 * limits.max_order:
        return "max-order"
    bound, values, progress, least = (
        error_bound(history, limits),
        [penalised(each, limits) for each in history],
        0,
        math.inf,
    )
    for at, (each, value) in enumerate(zip(history, values)):
        if limits.error(each) <= bound and value < least - PROGRESS:
            progress, least = at, value
    if (idle := len(history) - 1 - progress) >= limits.patience:
        descending = idle > 0 and values[-1] < values[-2] - 5 * PROGRESS
        # A required tolerance is worth any price, so two more rounds at this rate are worth trying.
        before, now = limits.error(history[-1 - (idle > 0)]), limits.error(history[-1])
        descending |= limits.required and bound > limits.tolerance >= now * (now / before) ** 2
        if not (descending or (idle < PLATEAU_PATIENCE and steps.is_on_plateau(history[-1], limits))):
            return "max-order" if history[progress].order >= limits.max_order - 1 else "stalled"
    return "max-iter" if len(history) >= limits.max_rounds else None
