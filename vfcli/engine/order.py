"""The one loop over order.

In each round a judge grows its kind of model where the cost is, and rates it. When the aims hold, or growing stops
paying, the best candidate is trimmed and finished. If it then misses an aim that its rating had met, the loop goes on
from it.

The aim falls a decade at a time from the usual one, so a tighter tolerance passes through a looser one's candidates.

When the loop over order ends.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from vfcli.engine import tuning
from vfcli.engine.judge import Candidate, Judge
from vfcli.engine.limits import SearchLimits, Stop
from vfcli.engine.ranking import holds, level, rank, standing
from vfcli.engine.rounds import PoleJudge
from vfcli.engine.tuning import StallRule

# After the best candidate, this many others may be finished, if their ratings promise this much in standing.
RIVALS, WORTH_FINISHING = 2, 0.1
# A finished model goes back into the loop if it misses a reading by this factor, until that has failed twice.
FINISHING_SLACK, SETBACKS = 1.25, 2


class Found(NamedTuple):
    best: Candidate
    stop: Stop
    path: Sequence[Candidate] = ()


def search_order(first: Any, limits: SearchLimits, judge: Judge | None = None) -> Found:
    """It starts from a candidate that this judge has rated, or from what the judge can begin with."""
    judge, aim = judge or PoleJudge(limits.metric), limits.first_aim
    if not isinstance(first, Candidate):
        first = judge.begin(first, limits)
        limits.tell("start", first, added=first.order)
    path, latest, steered, rounds, setbacks = [first], first, False, 1, 0
    exhausted = False
    while True:
        stop = reason_to_stop(path, limits) or ("max-iter" if rounds >= limits.max_steps else None)
        stop = stop or (why_idle(latest, limits) if exhausted else None)
        if stop:
            promised, finished = _conclude(path, limits, judge, aim)
            earlier = min((rank(each, limits) for each in path if each.finished), default=(True, math.inf))
            latest = min(finished, key=lambda each: rank(each, limits))
            late, standing = rank(latest, limits)
            setbacks += (late, standing + tuning.PROGRESS) >= earlier
            missed_aim = _next_aim(limits.first_aim, latest, limits)
            broken = promised.error <= missed_aim < latest.error
            spoilt = stop == "tolerance" and latest.shortfall > FINISHING_SLACK and earlier[1] == math.inf
            if (
                not (broken or spoilt)
                or setbacks >= SETBACKS
                or exhausted
                or stop in ("time-limit", "max-iter")
                or limits.deadline.passed()
            ):
                return Found(latest, "stalled" if broken and stop == "tolerance" else stop, path)
            path = [latest]
        rounds += 1
        looser, aim = aim, _next_aim(aim, latest, limits)
        # A new aim, new weights or the pull of passivity may be met by moving the poles alone.
        reweighted = rounds == 2 and not latest.settled and latest.order in limits.trimmed_orders
        gave_way = latest.error > limits.error >= min(each.error for each in path)
        steered = (latest.strained or gave_way) and not steered
        grow = not (reweighted or steered or (aim != looser and latest.order <= tuning.LARGE_ORDER))
        if done := judge.advance(path, limits, aim, grow=grow):
            limits.tell(done.action, latest := done.candidate, added=done.added, skimmed=done.skimmed)
            path.append(latest)
        exhausted = not done


def _next_aim(aim: float, candidate: Candidate, limits: SearchLimits) -> float:
    """From this one down, the first that the candidate misses, or the last of all."""
    while candidate.error <= aim > limits.error:
        aim = max(aim / 10, limits.error)
    return aim


def _conclude(
    path: list[Candidate], limits: SearchLimits, judge: Judge, aim: float
) -> tuple[Candidate, list[Candidate]]:
    """The best candidate as it was rated, and those that are finished. Finishing seldom improves on a rating."""
    ranked = sorted(path, key=lambda each: rank(each, limits))
    trimmed = judge.trim(ranked[0], limits, aim)
    finished = [judge.finish(trimmed), *(each for each in path if each.finished)]
    # To go on from a trimmed model is better than to fall back on one that it showed to be mostly idle.
    largest = math.inf if trimmed is ranked[0] else 2 * trimmed.size + tuning.LEAST_AHEAD
    rivals = [each for each in ranked if each is not trimmed and not each.finished and each.size <= largest]
    for rival in rivals[:RIVALS]:
        late, standing = rank(rival, limits)
        promising = (late, standing + WORTH_FINISHING) < min(rank(each, limits) for each in finished)
        if promising and not limits.deadline.passed():
            finished.append(
                judge.finish(
                    rival if rival.settled or rival.order > tuning.LARGE_ORDER else judge.trim(rival, limits, aim)
                )
            )
    return ranked[0], finished


def reason_to_stop(path: list[Candidate], limits: SearchLimits) -> Stop | None:
    latest = path[-1]
    if holds(latest, limits):
        return "tolerance"
    if limits.deadline.passed():
        return "time-limit"
    best = _last_progress(path, limits)
    idle = len(path) - 1 - best
    if limits.patience is not None:
        dear = latest.size > tuning.DEAR_SIZE and latest.error <= limits.error
        ended = (idle > 0 or latest.missed < tuning.FEW_WHEN_DEAR) if dear else idle >= limits.patience
        return why_idle(latest, limits) if ended else None
    if _has_looked_ahead(path[best:], limits) and not _is_on_a_plateau(path, limits):
        return why_idle(latest, limits)
    # A long model is not worth another round for one real pole.
    if latest.order >= limits.max_order - (latest.order > 24) and (latest.settled or idle):
        return "max-order" if not idle or path[best].order == latest.order else why_idle(latest, limits)
    return None


def why_idle(latest: Candidate, limits: SearchLimits) -> Stop:
    return "floor" if latest.errors.rms <= tuning.FLOOR_EXPLAINS * limits.floor else "stalled"


def _last_progress(path: list[Candidate], limits: SearchLimits) -> int:
    """The last candidate that paid for its poles. What new weights alone bring does not count."""
    best, standings = 0, [standing(each, limits) for each in path]
    for at, own in enumerate(standings):
        best = at if own + tuning.PROGRESS * (not path[at].settled) < standings[best] else best
    return best


def _has_looked_ahead(since: list[Candidate], limits: SearchLimits) -> bool:
    best, latest, idle = since[0], since[-1], len(since) - 1
    if idle >= tuning.LONGEST_WAIT or latest.order < limits.least_order:
        return idle >= tuning.LONGEST_WAIT
    large = latest.order > tuning.LARGE_ORDER
    share = tuning.LOOK_AHEAD_WHEN_LARGE if large else tuning.LOOK_AHEAD
    further = latest.order >= max(best.order, limits.least_order) + max(share * best.order, tuning.LEAST_AHEAD)
    if latest.settled:
        return further
    if large or latest.order * latest.fit.inputs > tuning.DEAR_ROUND:
        if latest.error <= limits.error:
            return idle > 0 or latest.missed < tuning.FEW_WHEN_DEAR
        return idle > tuning.PATIENCE or (latest.order > best.order and not latest.strained)
    if best.missed < tuning.NEGLIGIBLE and best.error <= limits.error:
        return True
    # A weak entry's delay takes many poles before any of its readings holds.
    descending = idle > 0 and latest.missed < (1 - tuning.DESCENT) * min(each.missed for each in since[:-1])
    # The share that is missed hardly moves while the misses are wide, so there the plain error shows the progress.
    if idle and latest.missed > tuning.MANY_MISSED:
        descending |= latest.errors.rms < (1 - tuning.DESCENT) * min(each.errors.rms for each in since[:-1])
    calm = sum(not each.strained and each.order >= limits.least_order for each in since[1:])
    # The user's own tolerance is worth more rounds.
    more = tuning.PATIENCE_WHEN_FIRM * (limits.firm and best.error > limits.error)
    tried = calm > more or idle > tuning.PATIENCE + more
    return not descending and (calm >= tuning.PATIENCE + more or (further and tried))


def _is_on_a_plateau(path: list[Candidate], limits: SearchLimits) -> bool:
    """A long line's error stays flat until the order covers its delay."""
    latest, levels = path[-1], [level(each, limits) for each in path]

    def stalled(rule: StallRule) -> bool:
        reach = max(rule.min_poles, rule.order_share * latest.order)
        earlier = [own for each, own in zip(path[:-1], levels) if each.order <= latest.order - reach]
        earlier += levels[: -tuning.LONGEST_WAIT]
        return bool(earlier) and min(levels) > (1 - rule.min_gain) * min(earlier)

    if latest.error <= limits.error or not limits.crosses_plateaus:
        return False
    poor = latest.errors.rms > max(tuning.POOR_FIT * limits.size, tuning.NEAR_FLOOR * limits.floor)
    return (poor and not stalled(tuning.STALL_WHILE_POOR)) or (
        not stalled(tuning.STALL_WITH_ECHOES) and latest.has_echoes()
    )
