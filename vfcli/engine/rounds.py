"""The rounds of a fit that has poles: adding them where the cost is, moving them, and trimming.

Source: adding and skimming, from S. Grivet-Talocia and M. Bandinu, "Improving the convergence of vector fitting
for equivalent circuit extraction from noisy frequency responses", 2006.
"""

import math
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from vfcli.data.metrics import Errors, Metric
from vfcli.engine import tuning
from vfcli.engine.judge import Candidate, Judge, Round
from vfcli.engine.least_squares.pole_fit import Fit, PoleFit, expected_error
from vfcli.engine.limits import SearchLimits, cost_at
from vfcli.engine.poles.skim import cheapest_first
from vfcli.engine.poles.trim import trim_poles
from vfcli.engine.poles.vector_fitting import relocate
from vfcli.engine.ranking import holds, rank, shortfall

# Attempts at trimming; the steps of each where the cost is not settled; and the most that its error may rise by.
TRIM_ATTEMPTS, COUPLED_TRIMS, MOST_ROOM = 3, 3, 3.0
# From this order, a search for readings grows as slowly as a large one.
DEAR_ORDER = 60


class PoleJudge(Judge):
    """This one takes a fit at its word, which is enough to find first poles."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric

    def rate(self, fit: Any) -> Candidate:
        """A quick estimate of the model that these poles give."""
        error = fit.error(self.metric)
        errors = Errors(fit.error("rms"), fit.error("worst"), error)
        return Candidate(fit=fit, errors=errors, error=error, expected=expected_error(fit))

    def refocus(self, candidate: Candidate, aim: float) -> Any:
        """The same poles, in the least-squares problem that touches the cost at this candidate."""
        return candidate.fit

    def shrink(self, fit: Any, limits: SearchLimits, metric: Metric, error: float) -> Any:
        """As small as it can be within this error."""
        return trim_poles(fit, limits, metric, error)

    def begin(self, first: Any, limits: SearchLimits) -> Candidate:
        return self.rate(_move_poles(first, limits, limits.first_aim))

    def advance(self, path: list[Candidate], limits: SearchLimits, aim: float, *, grow: bool) -> Round | None:
        fit, added, skimmed = self.refocus(path[-1], aim), 0, 0
        enough = fit.error(limits.metric) / shortfall(path[-1], aim)
        if grow:
            fit, added, skimmed = _add_and_skim(fit, _pairs_to_add(path, limits, aim), limits)
        return Round(self.rate(_move_poles(fit, limits, enough)), "add" if added else "relocate", added, skimmed)

    def trim(self, best: Candidate, limits: SearchLimits, aim: float) -> Candidate:
        """Each attempt spends a share of the room for error, and is kept if the judge prefers what it gives."""
        if best.finished or best.order not in limits.trimmed_orders:
            return best
        share, fit = 1.0, self.refocus(best, aim)
        quiet = replace(
            limits, report=lambda *step: None, max_steps=limits.max_steps if best.settled else COUPLED_TRIMS
        )
        for _ in range(TRIM_ATTEMPTS):
            metric = limits.metric if holds(best, limits) else "rms"
            smaller = self.shrink(fit, quiet, metric, fit.error(metric) * _room(best, fit, limits) ** share)
            if smaller.size == fit.size:
                break
            rated = self.rate(smaller)
            if rank(rated, limits) >= rank(best, limits) and (best.error <= limits.error or not rated.settled):
                share /= 2
                continue
            limits.tell("trim", rated, skimmed=best.order - rated.order)
            best = rated
            if best.settled or not holds(best, limits) or best.size > tuning.DEAR_SIZE:
                break
            fit = self.refocus(best, aim)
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
