"""From settings to the best model with delays.

As for a rational model, an initial fit has the plain error alone, and the loop goes on under the whole objective. Each
entry has its own terms, so the readings give each its own weights.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vfcli.engine.fit import SAME_ERROR, Solution, Watch, limits_of
from vfcli.engine.objective.objective import Objective
from vfcli.engine.order import Iterate, Limits, Stop, finish_search, select_order
from vfcli.engine.passivity.enforce import Enforced, enforce_passivity
from vfcli.engine.passivity.measure import excess_of
from vfcli.engine.passivity.separable import SeparableSolver
from vfcli.engine.poles.start import estimate_floor, spread_poles
from vfcli.engine.settings import FitSettings
from vfcli.kinds.delays.least_squares import DelayedFit, DelayProblem, polish_together
from vfcli.kinds.delays.space import DelayedSpace
from vfcli.kinds.delays.steps import MOST_SHARED_POLES, DelayedIterate, DelaySteps, delay_limits
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex

# Enforcement is slow and wasteful on more gain than this outside the band, so a firmer penalty takes that off first.
TOLERATED_GAIN = 0.05
PENALTY_RAISES = 4


@dataclass(frozen=True, kw_only=True)
class _ModelSteps(DelaySteps):
    """Under the whole objective."""

    settings: FitSettings
    objective: Objective

    def evaluate(self, fit: DelayedFit, limits: Limits) -> DelayedIterate:
        for turn in range(PENALTY_RAISES + 1):
            space = DelayedSpace(fit)
            excess = self._excess_outside(model := space.model(space.best))
            if excess <= TOLERATED_GAIN or turn == PENALTY_RAISES:
                break
            firmer = replace(fit.problem, firmness=fit.problem.firmness * min(1.5 + 2 * excess, 4))
            fit = polish_together(DelayedFit(firmer, fit.poles, fit.layouts), 2, limits.deadline)
        return DelayedIterate(fit, self.objective.score(model), Enforced(model))

    def _excess_outside(self, model: Model) -> float:
        if not self.settings.passive or model.parameter != "S":
            return 0.0
        low, high = model.band_hz
        f = np.append(np.linspace(0, low, 600 if low else 0), np.geomspace(high, 30 * high, 600))
        return float(excess_of(model(f), "S").max())

    def linearise(self, iterate: Iterate, multiplier: float) -> DelayProblem:
        problem = super().linearise(iterate, multiplier)
        if iterate.finished and iterate.score.errors.rms > 1.5 * iterate.fit.error("rms"):
            problem = replace(problem, firmness=2 * problem.firmness)
        if not self.objective.readings:
            return problem
        return replace(problem, data=self.objective.linearise(iterate.score, multiplier).by_entry())

    def finish(self, iterate: Iterate, limits: Limits) -> Iterate:
        if not self.settings.passive:
            return replace(iterate, finished=True)
        solver = SeparableSolver(DelayedSpace(iterate.fit), iterate.fit.error("rms"), self.settings.effort)
        done = enforce_passivity(solver, limits.deadline, limits.status)
        return replace(iterate, score=self.objective.score(done.model), model=done, finished=True)


def find_delayed_model(
    given: FitSettings, options: FitOptions, watch: Watch, poles: Complex | None, is_hopeless: Callable[[Iterate], bool]
) -> Solution | Iterate:
    """`poles` start the search, in units of the top frequency.

    If the initial fit shows that the search is hopeless, it gives that fit, unfinished.
    """
    settings, fixed = given.within_unit_gain(), options.order != "auto"
    floor = estimate_floor(settings.problem(settings.tolerance))
    limits = delay_limits(limits_of(settings, options, watch))
    limits = replace(limits, max_order=min(settings.max_order, options.max_order or MOST_SHARED_POLES))
    limits = replace(limits, pole_price=0.0)
    searching = replace(limits, deadline=settings.search_deadline(limits.deadline))
    if poles is None:
        poles = spread_poles(settings.data.omega, int(options.order) if fixed else min(2, settings.max_order))
    # An inferred DC comes later: held by two poles, it would hide the first arrivals.
    measured = DelayProblem(settings.real_data, settings.tolerance, settings.peak, options.constant)
    plain = DelaySteps(measured, fixed, is_hopeless)
    initial = select_order(plain.start(poles, settings.size, searching), plain, replace(searching, prunes=False))
    if is_hopeless(initial.best):
        return initial.best

    objective = settings.objective(limits.metric, limits.tolerance)
    steps = _ModelSteps(
        replace(measured, data=settings.data), fixed, is_hopeless, settings=settings, objective=objective
    )
    assert isinstance(initial.best, DelayedIterate)
    fit = initial.best.fit
    fit = DelayedFit(replace(fit.problem, data=settings.data), fit.poles, fit.layouts) if settings.measured else fit
    first = replace(steps.evaluate(fit, limits), yields=initial.best.yields)
    if objective.readings:
        searching = replace(searching, price=0.4, patience=Limits.patience)
    elif initial.stop != "tolerance":
        searching = replace(searching, patience=0)
    found = finish_search(select_order(first, steps, searching), steps, limits)

    (model, free, verdict, *_), error = found.best.model, limits.error(found.best)
    stop: Stop = found.stop if initial.stop == "tolerance" or found.stop == "time-limit" else initial.stop
    if error <= limits.tolerance:
        stop = "tolerance"
    elif stop == "stalled" and free and settings.gain == 1 and error > SAME_ERROR * limits.error(initial.best):
        stop = "passivity"
    elif stop == "stalled" and settings.is_at_floor(found.best.score.errors, floor):
        stop = "floor"
    if settings.gain != 1:
        model, free, verdict = model.divided(1 / settings.gain), None, None
    misfit = Misfit(model, given.data.samples, given.data.weights)
    return Solution(misfit, stop, floor, free, verdict, missed=found.best.score.missed)
