"""Removing the poles that a fit can spare.

The cost of dropping a pole is known exactly while the others stay. Moving the others makes up for most of it, and
each attempt shows how much, which sets how many poles the next one drops.
"""

from collections.abc import Callable

import numpy as np

from vfcli.data.metrics import Metric
from vfcli.engine.least_squares.band_fit import BAND_STEPS, BandFit, band_count, work_by_bands
from vfcli.engine.least_squares.basis import order_of
from vfcli.engine.least_squares.pole_fit import Fit, PoleFit
from vfcli.engine.poles.methods import Method
from vfcli.engine.poles.skim import cheapest_first
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline

# The first attempt drops poles whose cost, with the others in place, is this many times the room.
FIRST_REACH = 8.0
# The bands spend this share of the room for error, as joining them costs a little more.
BAND_SPENDING = 0.85
# Trimming ends when it would drop less than this share of the poles.
LEAST_TRIM = 0.01
# For a fit whose trials are expensive. Others get ten times as many.
ATTEMPTS = 4


def trim_poles(
    fit: Fit, method: Method, deadline: Deadline, metric: Metric, error: float = 0.0, *, price: float = 0.0
) -> Fit:
    """Drop the cheapest poles and polish the rest: while the error is within `error`, or else while each order that
    goes adds at most `price` to the cost."""

    def budget(own: PoleFit, dropped: int) -> float:
        return own.cost_at(metric, error) if error else own.cost + price * dropped

    def trim_band(band: BandFit) -> BandFit:
        room = spending * max(budget(fit, 0) - fit.cost, 0) * np.count_nonzero(~band.pinned()) / len(fit.poles)
        return _trim_whole(
            band, method, deadline, lambda own, dropped: band.cost + room if error else budget(own, dropped)
        )

    spending = BAND_SPENDING
    for turn in range(BAND_STEPS):
        if not band_count(fit) or deadline.passed():
            break
        joined = work_by_bands(fit, trim_band, staggered=turn % 2 == 1)
        dropped = fit.order - joined.order
        if smaller := _polish_to_budget(joined, method, deadline, lambda own: budget(own if error else fit, dropped)):  # noqa: B023
            fit = smaller
        else:
            # Poles that stand in for each other across a join were dropped on both sides.
            spending, price = spending / 3, price / 3
        if dropped < 2.5 * LEAST_TRIM * fit.order:
            break
    return fit if band_count(fit) else _trim_whole(fit, method, deadline, budget, moving=bool(error))


def _trim_whole(
    fit: Fit, method: Method, deadline: Deadline, budget: Callable[[PoleFit, int], float], *, moving: bool = False
) -> Fit:
    """`budget` is the most that a fit may cost once so many orders have gone. If `moving`, it is the new fit's own."""
    reach, most = FIRST_REACH, len(fit.poles)

    def attempt(poles: Complex) -> Fit | None:
        dropped = fit.order - order_of(poles)
        return _polish_to_budget(fit.at(poles), method, deadline, lambda own: budget(own if moving else fit, dropped))

    for _ in range(ATTEMPTS if fit.is_expensive else 10 * ATTEMPTS):
        chosen: list[int] = []
        for pole, cost in cheapest_first(fit):
            room = budget(fit, order_of(fit.poles[[*chosen, pole]])) - fit.cost
            if chosen and (len(chosen) >= most or cost - fit.cost > reach * room):
                break
            chosen.append(pole)
        if 0 < len(chosen) < LEAST_TRIM * len(fit.poles) or deadline.passed():
            break
        smaller = attempt(np.delete(fit.poles, chosen)) if chosen else None
        if smaller is None and len(chosen) > 1:
            reach, most = reach / 2, len(chosen) // 2
            continue
        if smaller is None and fit.order <= 12 and fit.poles[cheapest := [*chosen, 0][0]].imag:
            # At a low order, one real pole for a pair is worth trying.
            smaller = attempt(np.append(np.delete(fit.poles, cheapest), -abs(fit.poles[cheapest])))
        if smaller is None:
            break
        fit, reach = smaller, 2 * reach
    return fit


def _polish_to_budget(fit: Fit, method: Method, deadline: Deadline, budget: Callable[[PoleFit], float]) -> Fit | None:
    """None if the poles cannot be moved to that cost."""
    for _ in range(2 if fit.is_expensive else 5):
        if (before := fit.cost / budget(fit)) <= 1:
            return fit
        fit = method.polish(fit, 2, deadline, gain=0.003, enough=0.995 * budget(fit))
        after = fit.cost / budget(fit)
        if after * (after / before) ** 3 > 1:
            break
    return fit if fit.cost <= budget(fit) else None
