"""The one loop over order.

Each round moves the poles, has the judge rate the model that they give, and adds poles where its cost is. When the
aims hold, or more poles stop paying, the best candidate is trimmed and finished. If it then misses an aim that its
rating had met, the loop goes on from it.

The aim falls a decade at a time from the usual one, so a tighter tolerance passes through a looser one's candidates.
Source: adding and skimming, from S. Grivet-Talocia and M. Bandinu, "Improving the convergence of vector fitting
for equivalent circuit extraction from noisy frequency responses", 2006.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.pole_fit import Fit, PoleFit
from vfcli.fitting.methods.iteration import relocate
from vfcli.fitting.order.judge import Candidate, Judge
from vfcli.fitting.order.limits import SearchLimits, Stop, cost_at
from vfcli.fitting.order.ranking import holds, rank, shortfall
from vfcli.fitting.order.skim import cheapest_first
from vfcli.fitting.order.stopping import reason_to_stop
from vfcli.fitting.order.trim import trim_poles

# After the best candidate, this many others may be finished, if their ratings promise this much in standing.
RIVALS, WORTH_FINISHING = 2, 0.1
# A finished model goes back into the loop if it misses a reading by this factor, until that has failed twice.
FINISHING_SLACK, SETBACKS = 1.25, 2
# Attempts at trimming; the steps of each where the cost is not settled; and the most that its error may rise by.
TRIM_ATTEMPTS, COUPLED_TRIMS, MOST_ROOM = 3, 3, 3.0
# From this order, a search for readings grows as slowly as a large one.
DEAR_ORDER = 60


class Found(NamedTuple):
    best: Candidate
    stop: Stop
    path: Sequence[Candidate] = ()


def search_order(first: PoleFit | Candidate, limits: SearchLimits, judge: Judge | None = None) -> Found:
    """It starts from poles that are yet to be moved, or from a candidate that this judge has rated."""
    judge, aim = judge or Judge(limits.metric), limits.first_aim
    if isinstance(first, PoleFit):
        first = judge.rate(_move_poles(first, limits, aim))
        limits.tell("start", first, added=first.order)
    path, latest, steered, rounds, setbacks = [first], first, False, 1, 0
    while True:
        stop = reason_to_stop(path, limits) or ("max-iter" if rounds >= limits.max_steps else None)
        if stop:
            promised, finished = _conclude(path, limits, judge, aim)
            earlier = min((rank(each, limits) for each in path if each.finished), default=(True, math.inf))
            latest = min(finished, key=lambda each: rank(each, limits))
            late, standing = rank(latest, limits)
            setbacks += (late, standing + tuning.PROGRESS) >= earlier
            broken = promised.error <= limits.error < latest.error
            spoilt = stop == "tolerance" and latest.shortfall > FINISHING_SLACK and earlier[1] == math.inf
            if (
                not (broken or spoilt)
                or setbacks >= SETBACKS
                or stop in ("time-limit", "max-iter")
                or limits.deadline.passed()
            ):
                return Found(latest, "stalled" if broken and stop == "tolerance" else stop, path)
            path = [latest]
        rounds += 1
        looser = aim
        while latest.error <= aim > limits.error:
            aim = max(aim / 10, limits.error)
        fit, added, skimmed = judge.refocus(latest, aim), 0, 0
        enough = fit.error(limits.metric) / shortfall(latest, aim)
        # A new aim, new weights or the pull of passivity may be met by moving the poles alone.
        reweighted = rounds == 2 and not latest.settled and fit.order in limits.trimmed_orders
        gave_way = latest.error > limits.error >= min(each.error for each in path)
        steered = (latest.strained or gave_way) and not steered
        if not (reweighted or steered or (aim != looser and fit.order <= tuning.LARGE_ORDER)):
            fit, added, skimmed = _add_and_skim(fit, _pairs_to_add(path, limits, aim), limits)
        latest = judge.rate(_move_poles(fit, limits, enough))
        limits.tell("add" if added else "relocate", latest, added=added, skimmed=skimmed)
        path.append(latest)


def _conclude(
    path: list[Candidate], limits: SearchLimits, judge: Judge, aim: float
) -> tuple[Candidate, list[Candidate]]:
    """The best candidate as it was rated, and those that are finished. Finishing seldom improves on a rating."""
    ranked = sorted(path, key=lambda each: rank(each, limits))
    trimmed = _trim(ranked[0], limits, judge, aim)
    finished = [judge.finish(trimmed), *(each for each in path if each.finished)]
    # To go on from a trimmed model is better than to fall back on one that it showed to be mostly idle.
    largest = math.inf if trimmed is ranked[0] else 2 * trimmed.order + tuning.LEAST_AHEAD
    rivals = [each for each in ranked if each is not trimmed and not each.finished and each.order <= largest]
    for rival in rivals[:RIVALS]:
        late, standing = rank(rival, limits)
        promising = (late, standing + WORTH_FINISHING) < min(rank(each, limits) for each in finished)
        if promising and not limits.deadline.passed():
            finished.append(
                judge.finish(
                    rival if rival.settled or rival.order > tuning.LARGE_ORDER else _trim(rival, limits, judge, aim)
                )
            )
    return ranked[0], finished


def _trim(best: Candidate, limits: SearchLimits, judge: Judge, aim: float) -> Candidate:
    """Each attempt spends a share of the room for error, and is kept if the judge prefers what it gives."""
    if best.finished or best.order not in limits.trimmed_orders:
        return best
    share, fit = 1.0, judge.refocus(best, aim)
    quiet = replace(limits, report=lambda *step: None, max_steps=limits.max_steps if best.settled else COUPLED_TRIMS)
    for _ in range(TRIM_ATTEMPTS):
        metric = limits.metric if holds(best, limits) else "rms"
        smaller = trim_poles(fit, quiet, metric, fit.error(metric) * _room(best, fit, limits) ** share)
        if smaller.order == fit.order:
            break
        rated = judge.rate(smaller)
        if rank(rated, limits) >= rank(best, limits) and (best.error <= limits.error or not rated.settled):
            share /= 2
            continue
        limits.tell("trim", rated, skimmed=best.order - rated.order)
        best = rated
        if best.settled or not holds(best, limits):
            break
        fit = judge.refocus(best, aim)
    return best


def _room(best: Candidate, fit: PoleFit, limits: SearchLimits) -> float:
    """The factor by which its error may rise."""
    if holds(best, limits):
        room = tuning.AIM_SHARE / shortfall(best, limits.error)
        return room if best.settled else float(np.clip(room, tuning.KNEE, MOST_ROOM))
    if best.shortfall and (spare := math.sqrt(1 + fit.spare_cost / (fit.cost or 1))) > tuning.KNEE:
        return min(spare, MOST_ROOM)
    usable = limits.usable / (best.errors.rms or 1e-300)
    return min(tuning.KNEE, usable) if usable > 1 else tuning.KNEE


def _move_poles(fit: Fit, limits: SearchLimits, enough: float) -> Fit:
    """`enough` is the fit's own error at which the aims are expected to hold."""
    if fit.order <= tuning.LARGE_ORDER:
        fit = relocate(
            fit, limits.method.step, tuning.ROUND_RELOCATIONS, limits.deadline, gain=tuning.ROUND_RELOCATION_GAIN
        )
    if (error := fit.error(limits.metric)) <= enough:
        return fit
    close = error < tuning.CLOSE_TO_AIM * enough or fit.order > tuning.LARGE_ORDER
    steps, cost = tuning.POLISH_STEPS if close else 1, cost_at(fit, limits.metric, enough)
    return limits.method.polish(fit, steps, limits.deadline, gain=tuning.ROUND_POLISH_GAIN, enough=cost)


def _pairs_to_add(path: list[Candidate], limits: SearchLimits, aim: float) -> int:
    """What the recent slope says is needed, within a share of the order."""
    latest, earlier = path[-1], path[max(len(path) - 2, 0)]
    growth = (
        tuning.GROWTH
        if latest.order <= tuning.LARGE_ORDER and (not latest.shortfall or latest.order < DEAR_ORDER)
        else tuning.GROWTH_WHEN_LARGE
    )
    if latest.shortfall and (latest.error <= aim or not limits.crosses_plateaus):
        growth *= min(1, latest.missed / tuning.MANY_MISSED)
    wanted = most = growth * latest.order + 1
    before, now = shortfall(earlier, aim), shortfall(latest, aim)
    if latest.order > earlier.order and now < before:
        wanted = 0.6 * math.log(now) * (latest.order - earlier.order) / math.log(before / now) + 1
    elif latest.finished:
        wanted = math.log(now) * latest.order / 4
    pairs = int(min(max(wanted, tuning.LEAST_GROWTH * most), most))
    return max(1, pairs, (limits.least_order - latest.order + 1) // 2 if latest.missed > tuning.FEW_MISSED else 0)


def _add_and_skim(fit: Fit, pairs: int, limits: SearchLimits) -> tuple[Fit, int, int]:
    spurious, (most, idle_cost) = [], fit.skimming(pairs)
    for pole, cost in islice(cheapest_first(fit), most if fit.order >= limits.least_order else 0):
        if cost > fit.cost + idle_cost:
            break
        spurious.append(pole)
    kept = np.delete(fit.poles, spurious)
    skimmed = fit.order - len(kept) - int(np.count_nonzero(kept.imag))
    if (room := limits.max_order - fit.order + skimmed) < 1:
        return fit, 0, 0
    fresh = fit.new_poles(max(1, min(pairs + min(skimmed // 2, pairs // 2), room // 2)))
    larger = fit.rescale(np.concatenate([kept, fresh if room > 1 else -abs(fresh)]))
    return larger, larger.order - fit.order + skimmed, skimmed
