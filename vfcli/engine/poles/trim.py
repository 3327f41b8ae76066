"""Removing the poles that a fit can spare.

The cost of dropping a pole is known exactly while the others stay. Moving the others makes up for most of it, and
each attempt shows how much, which sets how many poles the next one drops.
"""

from dataclasses import replace
from itertools import takewhile

import numpy as np

from vfcli.data.metrics import Metric
from vfcli.engine import tuning
from vfcli.engine.least_squares.band_fit import BandFit, band_count, work_by_bands
from vfcli.engine.least_squares.pole_fit import Fit
from vfcli.engine.limits import SearchLimits, cost_at
from vfcli.engine.poles.skim import cheapest_first


def trim_poles(fit: Fit, limits: SearchLimits, metric: Metric, error: float) -> Fit:
    """Drop the cheapest poles and polish the rest, for as long as the error stays within `error`."""
    if band_count(fit):
        fit = _trim_by_bands(fit, limits, metric, error)
    return fit if band_count(fit) else _trim_whole(fit, limits, metric, error)


def _trim_by_bands(fit: Fit, limits: SearchLimits, metric: Metric, error: float) -> Fit:
    """Each band gets a share of the room for error, by its poles. What it leaves is shared out again."""
    local, spending = replace(limits, max_steps=tuning.BAND_STEPS, report=lambda *step: None), tuning.BAND_SPENDING

    def trim_band(band: BandFit) -> BandFit:
        room = spending * (cost_at(fit, metric, error) - fit.cost) * np.count_nonzero(~band.pinned()) / len(fit.poles)
        return _trim_whole(band, local, metric, (band.cost + max(room, 0)) ** 0.5)

    for turn in range(limits.max_steps):
        if not band_count(fit) or limits.deadline.passed():
            break
        joined = work_by_bands(fit, trim_band, staggered=turn % 2 == 1)
        last = joined.order > (1 - tuning.LEAST_BAND_TRIM) * fit.order or spending < tuning.BAND_SPENDING / 3
        if smaller := _move_until_within(joined, limits, metric, error):
            limits.note("trim", smaller, skimmed=fit.order - smaller.order)
            fit = smaller
        else:
            # Poles that stand in for each other across a join were dropped on both sides.
            fit, spending = _skim_exactly(fit, limits, metric, error), spending / 2
        if last:
            break
    return fit


def _skim_exactly(fit: Fit, limits: SearchLimits, metric: Metric, error: float) -> Fit:
    """Drop what can go for half of the room, while the other poles stay."""
    budget = (fit.cost + cost_at(fit, metric, error)) / 2
    dropped = [pole for pole, _ in takewhile(lambda each: each[1] <= budget, cheapest_first(fit))]
    smaller = fit.at(np.delete(fit.poles, dropped)) if dropped else fit
    return smaller if smaller.error(metric) <= error else fit


def _trim_whole(fit: Fit, limits: SearchLimits, metric: Metric, error: float) -> Fit:
    daring, most, polished = tuning.TRIM_DARING, len(fit.poles), False
    for _ in range(limits.max_steps):
        if limits.deadline.passed():
            break
        budget = cost_at(fit, metric, error)
        dropped: list[int] = []
        for pole, cost in cheapest_first(fit):
            if dropped and (len(dropped) >= most or cost - fit.cost > daring * (budget - fit.cost)):
                break
            dropped.append(pole)
        if fit.order > tuning.LARGE_ORDER and len(dropped) < tuning.LEAST_TRIM_WHEN_LARGE * len(fit.poles):
            if polished:
                break
            # The last attempt ended as soon as it was within the error, so a polish may make room.
            better, polished = limits.method.polish(fit, 2, limits.deadline), True
            fit = better if better.error(metric) < fit.error(metric) else fit
            continue
        smaller = _move_until_within(fit.at(np.delete(fit.poles, dropped)), limits, metric, error) if dropped else None
        if smaller is None and len(dropped) <= 1:
            smaller = _one_order_less(fit, dropped[0] if dropped else 0, limits, metric, error)
            if smaller is None:
                break
        if smaller is None:
            daring, most = daring / 2, len(dropped) // 2
            continue
        limits.note("trim", smaller, skimmed=fit.order - smaller.order)
        fit, daring = smaller, daring * 2
    return fit


def _move_until_within(fit: Fit, limits: SearchLimits, metric: Metric, error: float) -> Fit | None:
    """This fit with its poles moved until it is within `error`, or None if they cannot be."""
    small = not (fit.is_dear or isinstance(fit, BandFit))
    for _ in range(tuning.TRIM_POLISHES if small else tuning.TRIM_POLISHES_WHEN_LARGE):
        before = fit.error(metric)
        if before <= error:
            return fit
        fit = limits.method.polish(fit, 2, limits.deadline, gain=0.003, enough=0.995 * cost_at(fit, metric, error))
        after = fit.error(metric)
        if after * (after / before) ** 3 > error:
            break
    return fit if fit.error(metric) <= error else None


def _one_order_less(fit: Fit, pole: int, limits: SearchLimits, metric: Metric, error: float) -> Fit | None:
    """A real pole in place of a pair that cannot go altogether; worth trying only at low order."""
    if fit.poles[pole].imag == 0 or fit.order > tuning.REAL_POLE_UP_TO:
        return None
    poles = fit.poles.copy()
    poles[pole] = -abs(poles[pole])
    return _move_until_within(fit.at(poles), limits, metric, error)
