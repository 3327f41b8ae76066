"""From settings to the best model with delays.

As for a rational model, the loop first runs on the plain error, and goes on with the whole cost. Each entry has its
own terms, so the readings give each its own weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from vfcli.data.samples import Samples
from vfcli.engine import tuning
from vfcli.engine.building import Built, build_cost, waves_of
from vfcli.engine.fit import Solution, Watch, search_limits
from vfcli.engine.judge import Candidate
from vfcli.engine.limits import NO_ORDER, SearchLimits, Stop
from vfcli.engine.objective.objective import Aim, Rating
from vfcli.engine.order import search_order
from vfcli.engine.passivity.enforce import Enforcement
from vfcli.engine.passivity.measure import excess_of
from vfcli.engine.poles.start import estimate_floor, spread_poles
from vfcli.engine.settings import FitSettings
from vfcli.kinds.delays.least_squares import DelayedFit, DelayProblem
from vfcli.kinds.delays.space import DelayedSpace
from vfcli.kinds.delays.steps import DelayJudge, delay_limits
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex

# The gain outside the band is looked at on this many frequencies on each side.
OUTSIDE_POINTS = 600


@dataclass(frozen=True, kw_only=True)
class RatedDelays(Candidate):
    """`excess` is the free model's gain outside the band, less 1. `toll` is the judge's when it was rated."""

    rating: Rating
    excess: float = 0.0
    toll: float = 1.0
    built: Built | None = None


class DelayCostJudge(DelayJudge):
    """`samples` are the data before any scaling."""

    def __init__(
        self, problem: DelayProblem, settings: FitSettings, samples: Samples, limits: SearchLimits, **growth: Any
    ) -> None:
        super().__init__(problem, limits.metric, **growth)
        self._settings, self._limits = settings, limits
        self._cost = build_cost(settings, waves_of(settings, samples), limits.metric)
        self._aim = Aim(limits.error, reachable=True)
        # The factor by which finishing has been seen to raise the error.
        self._toll = 1.0
        self._least_error = np.inf

    def rate(self, fit: DelayedFit) -> RatedDelays:
        space = DelayedSpace(fit)
        rated, excess = self._rated(fit, model := space.model(space.best)), self._excess_outside(model)
        # Enforcement is slow and wasteful on a large gain outside the band. A firmer penalty takes it off first.
        strained = excess > tuning.TOLERATED_GAIN
        toll = self._toll * (1 + tuning.GAIN_TOLL * excess * strained)
        return replace(
            rated,
            error=rated.error * toll,
            expected=rated.expected * toll,
            excess=excess,
            toll=self._toll,
            strained=strained,
        )

    def _rated(self, fit: DelayedFit, model: Model, built: Built | None = None) -> RatedDelays:
        data = self._settings.data
        misses = data.entries.pick(model(data.samples.f)) - self._cost.values(slice(None))
        rating = self._cost.rate(misses.__getitem__, built.misfit.errors if built else None)
        errors, marks = rating.errors, rating.marks
        return RatedDelays(
            fit=fit,
            rating=rating,
            errors=errors,
            error=errors[self.metric],
            expected=errors.rms if marks else self._progress(errors),
            missed=marks.missed if marks else 0.0,
            shortfall=marks.shortfall if marks else 0.0,
            settled=not marks,
            finished=built is not None,
            built=built,
        )

    def _excess_outside(self, model: Model) -> float:
        if not self._settings.passive or model.parameter != "S":
            return 0.0
        low, high = model.band_hz
        f = np.append(np.linspace(0, low, OUTSIDE_POINTS if low else 0), np.geomspace(high, 30 * high, OUTSIDE_POINTS))
        return max(float(excess_of(model(f), "S").max()), 0.0)

    def _problem_at(self, candidate: Candidate, level: float) -> DelayProblem:
        assert isinstance(candidate, RatedDelays)
        if candidate.strained:
            firmness = candidate.fit.problem.firmness * min(1.5 + 2 * candidate.excess, 4)
            self.problem = replace(self.problem, firmness=max(firmness, self.problem.firmness))
        elif candidate.error > self._aim.error >= self._least_error and candidate.rating.marks:
            self._aim = self._aim.with_more_worth(candidate.error)
        self._least_error = min(self._least_error, candidate.error)
        return replace(self.problem, level=level, data=self._cost.by_entry(candidate.rating, self._aim))

    def finish(self, candidate: Candidate) -> RatedDelays:
        assert isinstance(candidate, RatedDelays)
        if candidate.finished:
            return candidate
        data, space, aim = self._settings.data, DelayedSpace(candidate.fit), self._limits.error
        model = free = space.model(space.best)
        verdict = None
        if self._settings.passive:
            enforcement = Enforcement(space, candidate.fit.error("rms"), self._settings.effort)
            enforcement.finish(self._limits.deadline, abrupt=True)
            model, verdict = enforcement.model, enforcement.verdict
        misfit = Misfit(model, data.samples, data.weights)
        changed = not np.array_equal(model(data.samples.f[-1]), free(data.samples.f[-1]))
        finished = self._rated(candidate.fit, model, Built(misfit, free if changed else None, verdict))
        if changed:
            self._limits.tell("enforce", finished)
        if candidate.error <= aim < finished.error:
            # On lossless data, passivity costs a multiple of the error. Far more than that comes from beyond the band.
            excess = finished.error / aim
            self._toll = max(self._toll, candidate.toll * min(1.1 * excess, 2.5) * aim / candidate.error)
            self.problem = replace(self.problem, firmness=self.problem.firmness * np.clip(excess / 3, 1, 3))
        return finished


def find_delayed_model(
    given: FitSettings,
    options: FitOptions,
    watch: Watch,
    poles: Complex | None,
    is_hopeless: Callable[[Candidate], bool],
) -> Solution | Candidate:
    """`poles` start the search, in units of the top frequency.

    If the plain error alone shows that the search is hopeless, it gives the last candidate, unfinished.
    """
    settings, fixed = given.within_unit_gain(), options.order != "auto"
    floor = estimate_floor(settings.problem(settings.aim))
    limits = replace(
        delay_limits(search_limits(settings, options, watch, floor)),
        max_order=min(settings.max_order, options.max_order or tuning.MOST_SHARED_POLES),
    )
    if poles is None:
        poles = spread_poles(
            settings.data.omega, min(2, settings.max_order) if options.order == "auto" else options.order
        )
    problem = DelayProblem(settings.data, settings.aim, settings.peak, options.constant)
    scout = DelayJudge(problem, limits.metric, fixed_order=fixed, is_hopeless=is_hopeless)
    survey = search_order(scout.bare_fit(poles, settings.size), replace(limits, trimmed_orders=NO_ORDER), scout)
    if is_hopeless(survey.best):
        return survey.best
    judge = DelayCostJudge(problem, settings, given.data.samples, limits, fixed_order=fixed, is_hopeless=is_hopeless)
    start, met = judge.rate(survey.best.fit), survey.stop == "tolerance"
    judge.yields = scout.yields
    if start.shortfall:
        limits = replace(limits, order_price=tuning.ORDER_PRICE)
    # A survey that stalled has nothing more to find in the plain error.
    found = search_order(
        start, limits if met or start.shortfall or start.strained else replace(limits, patience=0), judge
    )
    best = cast(RatedDelays, found.best)
    assert best.built
    misfit, free, verdict = best.built
    stop: Stop = "tolerance" if best.error <= settings.aim else found.stop if met else survey.stop
    if best.error > settings.aim and watch.deadline.passed():
        stop = "time-limit"
    elif free and best.error > max(settings.aim, 0 if met else tuning.FAIR_PRICE * survey.best.error):
        stop = "passivity" if settings.gain == 1 else "stalled"
    if settings.gain != 1:
        misfit = Misfit(misfit.model.divided(1 / settings.gain), given.data.samples, given.data.weights)
        free = verdict = None
    return Solution(misfit, stop, floor, free, verdict, missed=best.missed)
