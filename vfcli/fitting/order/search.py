"""Choosing the order: add poles where the error is, skim those that do nothing, and trim once the aim is met.

Source: adding and skimming, from S. Grivet-Talocia and M. Bandinu, "Improving the convergence of vector fitting
for equivalent circuit extraction from noisy frequency responses", 2006.
"""

import math
from dataclasses import dataclass
from itertools import islice
from typing import Generic

import numpy as np

from vfcli.fitting import tuning
from vfcli.fitting.least_squares.pole_fit import Fit, PoleFit, expected_error
from vfcli.fitting.methods.iteration import relocate
from vfcli.fitting.order.limits import SearchLimits, Stop, cost_at
from vfcli.fitting.order.skim import cheapest_first
from vfcli.fitting.order.stopping import reason_to_stop
from vfcli.fitting.order.trim import trim_poles


@dataclass(frozen=True)
class SearchResult(Generic[Fit]):
    fit: Fit
    stop: Stop


def search_order(fit: Fit, limits: SearchLimits, *, trimmed: bool = False) -> SearchResult[Fit]:
    """`trimmed` says that the first fit has no pole to spare if it meets the aim."""
    if trimmed and limits.met(fit):
        limits.note("start", fit, added=fit.order)
        return SearchResult(fit, "tolerance")
    result = grow_order(fit, limits)
    if trimmed and result.stop == "tolerance" and result.fit.order == fit.order:
        return result
    if result.stop == "tolerance":
        return SearchResult(trim_poles(result.fit, limits, limits.metric, limits.error), result.stop)
    error, usable = result.fit.error("rms"), limits.usable
    allowed = error * tuning.KNEE
    return SearchResult(
        trim_poles(result.fit, limits, "rms", min(allowed, usable) if error < usable else allowed), result.stop
    )


def grow_order(fit: Fit, limits: SearchLimits) -> SearchResult[Fit]:
    """Add poles until the aim is met or more of them stop helping. The result holds the best fit seen."""
    history: list[tuple[int, float]] = []
    best, added, skimmed = fit, fit.order, 0
    for _ in range(limits.max_steps):
        fit = _move_poles(fit, limits)
        limits.note("add" if history else "start", fit, added=added, skimmed=skimmed)
        if limits.met(fit):
            return SearchResult(fit, "tolerance")
        history.append((fit.order, expected_error(fit)))
        if len(history) == 1 or history[-1][1] < expected_error(best):
            best = fit
        if stop := reason_to_stop(history, fit, limits):
            return SearchResult(best, stop)
        fit, added, skimmed = _add_and_skim(fit, _pairs_to_add(history, fit, limits), limits)
    return SearchResult(best, "max-iter")


def _move_poles(fit: Fit, limits: SearchLimits) -> Fit:
    if fit.order <= tuning.LARGE_ORDER:
        fit = relocate(
            fit, limits.method.step, tuning.ROUND_RELOCATIONS, limits.deadline, gain=tuning.ROUND_RELOCATION_GAIN
        )
    if limits.met(fit):
        return fit
    close = fit.error(limits.metric) < tuning.CLOSE_TO_AIM * limits.error or fit.order > tuning.LARGE_ORDER
    steps, enough = tuning.POLISH_STEPS if close else 1, cost_at(fit, limits.metric, limits.error)
    return limits.method.polish(fit, steps, limits.deadline, gain=tuning.ROUND_POLISH_GAIN, enough=enough)


def _pairs_to_add(history: list[tuple[int, float]], fit: PoleFit, limits: SearchLimits) -> int:
    """Pairs to add: what the error's recent slope says is needed, within a share of the order."""
    most = (tuning.GROWTH if fit.order <= tuning.LARGE_ORDER else tuning.GROWTH_WHEN_LARGE) * fit.order + 1
    wanted = most
    if len(history) > 1 and history[-1][0] > history[-2][0] and history[-1][1] < history[-2][1]:
        slope = math.log(history[-2][1] / history[-1][1]) / (history[-1][0] - history[-2][0])
        wanted = 0.6 * math.log(fit.error(limits.metric) / limits.error) / slope + 1
    return max(1, int(min(max(wanted, tuning.LEAST_GROWTH * most), most)))


def _add_and_skim(fit: Fit, pairs: int, limits: SearchLimits) -> tuple[Fit, int, int]:
    spurious = []
    for pole, cost in islice(cheapest_first(fit), pairs // 2):
        if cost > (1 + tuning.SPURIOUS) * fit.cost:
            break
        spurious.append(pole)
    kept = np.delete(fit.poles, spurious)
    skimmed = fit.order - len(kept) - int(np.count_nonzero(kept.imag))
    room = limits.max_order - fit.order + skimmed
    fresh = fit.new_poles(max(1, min(pairs + skimmed // 2, room // 2)))
    larger = fit.rescale(np.concatenate([kept, fresh if room > 1 else -abs(fresh)]))
    return larger, larger.order - fit.order + skimmed, skimmed
