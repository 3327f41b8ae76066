"""The loop's steps on the poles of a least-squares fit: add them where the error is, move them, and drop them.

Source: adding and skimming, from S. Grivet-Talocia and M. Bandinu, "Improving the convergence of vector fitting
for equivalent circuit extraction from noisy frequency responses", 2006.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vfcli.data.metrics import Errors
from vfcli.engine.least_squares.basis import order_of
from vfcli.engine.least_squares.pole_fit import PoleFit
from vfcli.engine.objective.objective import Score
from vfcli.engine.order import FREE_SIZE, Iterate, Limits, Steps, best_of, error_bound, next_multiplier
from vfcli.engine.poles.skim import skim
from vfcli.engine.poles.trim import trim_poles
from vfcli.support.arrays import Complex

# A round adds pairs up to this share of the order, while that is low.
GROWTH = 0.25
# In a long model, it adds up to this share.
LONG_GROWTH = 0.06
# With this share of the readings missed, it adds as many as it may.
MANY_MISSED = 0.05
# Before poles are added, those that earn less than this share of their price are skimmed.
IDLE = 0.3


def plain_iterate(fit: PoleFit, limits: Limits) -> Iterate:
    """Scored by its own residual."""
    errors = Errors(fit.error("rms"), fit.error("worst"), fit.error(limits.metric))
    return Iterate(fit, Score.of_errors(errors, limits.metric, limits.tolerance))


def pole_price(fit: PoleFit, limits: Limits) -> float:
    """What one order is worth, as a share of the fit's squared error: the slope of the loop's price."""
    of_freedom = (1 - fit.freedom()) / (fit.order + 1) / max(fit.freedom(), 0.02)
    return 2 * (limits.price / (fit.order + FREE_SIZE) + limits.pole_price / (2 * fit.order**0.5) + of_freedom)


class PoleSteps(Steps):
    """For the plain error alone, without enforcing passivity. That is enough to find first poles."""

    def linearise(self, iterate: Iterate, multiplier: float) -> PoleFit:
        """The same poles, in the least-squares problem of the next step."""
        return iterate.fit.rescale()

    def evaluate(self, fit: PoleFit, limits: Limits, multiplier: float = 1.0, bound: float = math.inf) -> Iterate:
        """The model that a fit gives, with its plain error within the `bound` if the multiplier can bring that."""
        return plain_iterate(fit, limits)

    def new_poles(self, latest: Iterate, fit: PoleFit, pairs: int) -> Complex:
        return fit.new_poles(pairs)

    def start(self, fit: PoleFit, limits: Limits) -> Iterate:
        moved = limits.method.optimise(fit, limits.deadline, limits.metric, limits.tolerance)
        limits.report(first := replace(self.evaluate(moved, limits), added=fit.order))
        return first

    def grow(self, history: Sequence[Iterate], limits: Limits) -> Iterate | None:
        latest, bound, pairs = history[-1], error_bound(history, limits), _pairs_to_add(history, limits)
        fit = self.linearise(latest, multiplier := next_multiplier(latest, limits, bound))
        enough = fit.error(limits.metric) / limits.shortfall(latest)
        kept = skim(fit, pairs // 2, IDLE * pole_price(fit, limits) * fit.cost)
        skimmed = fit.order - order_of(kept)
        if (room := limits.max_order - order_of(kept)) > 0:
            fresh = self.new_poles(latest, fit, max(1, min(pairs + min(skimmed, pairs) // 2, room // 2)))
            fit = fit.at(np.concatenate([kept, fresh if room > 1 else -abs(fresh)]))
        moved = limits.method.optimise(fit, limits.deadline, limits.metric, enough)
        grown = self.evaluate(moved, limits, multiplier, bound)
        added = grown.order - order_of(kept)
        return replace(grown, action="add" if added else "relocate", added=added, skimmed=skimmed)

    def shrink(self, history: Sequence[Iterate], limits: Limits, share: float) -> Iterate | None:
        best = best_of(history, limits)
        smaller = self.drop_poles(self.linearise(best, best.multiplier), limits, limits.shortfall(best), share)
        if smaller.order >= best.order:
            return None
        trimmed = self.evaluate(smaller, limits, best.multiplier, error_bound(history, limits))
        return replace(trimmed, action="trim", skimmed=best.order - trimmed.order)

    def drop_poles(self, fit: PoleFit, limits: Limits, shortfall: float, share: float) -> PoleFit:
        """As far as every tolerance is still met. If one is missed anyway, those that do not earn their price."""
        if shortfall > 1:
            price = share * pole_price(fit, limits) * fit.cost
            return trim_poles(fit, limits.method, limits.deadline, "rms", price=price)
        # The fit sees compressed data, so a little of the tolerance is left.
        allowed = fit.error(limits.metric) * (0.997 / shortfall) ** share
        return trim_poles(fit, limits.method, limits.deadline, limits.metric, allowed)

    def is_on_plateau(self, iterate: Iterate, limits: Limits) -> bool:
        poor = iterate.score.errors.rms > 0.3 * iterate.fit.problem.size
        return iterate.order < limits.max_order - 1 and (poor or iterate.fit.has_echoes())


def _pairs_to_add(history: Sequence[Iterate], limits: Limits) -> int:
    """What the recent slope of the error says is needed, or the share of the readings that is missed."""
    latest, earlier = history[-1], history[max(len(history) - 2, 0)]
    most = 1 + max(GROWTH * min(latest.order, 30 if latest.score.squares else 70), LONG_GROWTH * latest.order)
    before, now = (limits.error(each) / limits.tolerance + 1e-30 for each in (earlier, latest))
    wanted = 3 * math.log(now) * most
    if latest.order > earlier.order and now < before:
        wanted = 0.6 * math.log(now) * (latest.order - earlier.order) / math.log(before / now) + 1
    return int(np.clip(max(wanted, latest.score.missed / MANY_MISSED * most, 0.2 * most), 1, most))
