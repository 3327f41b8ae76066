"""The steps of one fit, from settings to the best rational model.

1. An initial fit finds poles for the plain error alone, at the default tolerance or a looser one.
2. The loop over order goes on from those under the whole objective.
3. The best model is finished: made passive, and proven so. If that is expensive, the loop goes on with such models.
4. A tighter tolerance goes on from that model, so it never gives a worse one.
5. Data that turns out to be rational is refitted to rounding, and a given order is filled up.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from vfcli.data.floor import Floor
from vfcli.data.samples import Samples
from vfcli.engine.initial import initial_fit, relocate_given_poles
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.least_squares.residues import rational_model
from vfcli.engine.model_steps import ModelSteps
from vfcli.engine.objective.objective import Objective
from vfcli.engine.order import Iterate, Limits, OrderResult, Stop, finish_search, select_order
from vfcli.engine.passivity.assess import Passivity
from vfcli.engine.passivity.enforce import Enforced
from vfcli.engine.pole_steps import MANY_MISSED
from vfcli.engine.poles.fixed import EXACT_UP_TO, exact_fit, fit_at_order
from vfcli.engine.poles.methods import DEFAULT_METHOD, METHODS
from vfcli.engine.poles.skim import find_sharp_poles
from vfcli.engine.poles.start import estimate_floor, estimate_order
from vfcli.engine.poles.trim import trim_poles
from vfcli.engine.settings import USELESS, FitSettings, default_tolerance
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline

MAX_RELOCATIONS, BRIEF_ROUNDS = 20, 5
# With readings, the prices on the size and on the root of the order. A long channel can always take a few more poles.
SIZE_PRICE, POLE_PRICE = 0.3, 0.06
# Errors that differ by less than this factor are about the same.
SAME_ERROR = 1.15


class OutOfReach(Exception):
    pass


class Watch(NamedTuple):
    deadline: Deadline
    report: Callable[[Iterate], None] = lambda iterate: None
    status: Callable[[str], None] = lambda text: None


@dataclass(frozen=True)
class Solution:
    """A finished model, and how its search ended.

    free       a model that was not made passive, if enforcement changed anything
    exact      the misfit of a free model that matches the data to rounding, if one was found
    spikes     the frequencies of peaks that are narrower than the sampling, and unproven
    condition  of the last equations, for a method that reports it
    missed     the share of the readings that the objective counts as missed
    met        whether it meets every tolerance
    origin     if it was converted: the model that was fitted, and its samples
    """

    misfit: Misfit[Model]
    stop: Stop
    floor: Floor
    free: Model | None = None
    verdict: Passivity | None = None
    exact: Misfit[Model] | None = None
    spikes: Real = field(default_factory=lambda: np.empty(0))
    condition: float | None = None
    notes: tuple[str, ...] = ()
    missed: float = 0.0
    met: bool = False
    origin: tuple[Misfit[Model], Samples] | None = None

    @property
    def model(self) -> Model:
        return self.misfit.model


def find_model(
    given: FitSettings, options: FitOptions, watch: Watch, poles: Complex | None = None, *, brief: bool = False
) -> Solution:
    """`poles` start the search, in units of the top frequency.

    A `brief` search ends at its first idle round, and raises `OutOfReach` unless it has met every tolerance by then.
    """
    settings, fixed, named = (
        given.level_steps().within_unit_gain(),
        options.order != "auto",
        options.algorithm != DEFAULT_METHOD,
    )
    limits = limits_of(settings, options, watch)
    if fixed:
        rounding = given.levelled.error if given.levelled else 1e-14 * settings.size
        limits = replace(limits, tolerance=rounding, max_order=int(options.order), required=True, prunes=False)
        limits = replace(limits, usable=np.inf)
    # Whoever gives the order with the poles or the method wants to see what relocating them gives.
    searches = not (fixed and (poles is not None or named))
    usual = default_tolerance(settings.size) if searches and limits.method.iterates else 0.0
    loose = replace(limits, tolerance=max(limits.tolerance, usual), patience=limits.patience if searches else 0)
    problem = settings.problem(loose.tolerance, reference=named)
    floor = estimate_floor(_measured_part(problem, settings))

    if searches:
        initial = _find_poles(settings, problem, loose, floor, poles)
    else:
        initial = relocate_given_poles(problem, replace(loose, max_rounds=options.max_iter or MAX_RELOCATIONS), poles)

    steps = ModelSteps(settings, settings.objective(loose.metric, loose.tolerance), initial.best.fit.problem)
    if steps.objective.readings and limits.method.polishes:
        searching = replace(loose, deadline=settings.search_deadline(loose.deadline))
        start = _met_briefly(initial.best, steps, searching) if brief else steps.start(initial.best.fit, searching)
        found = select_order(start, steps, searching)
        found = finish_search(found, steps, replace(loose, patience=0) if brief else loose)
    else:
        first = initial._replace(best=steps.evaluate(initial.best.fit, loose))
        found = finish_search(first, steps, loose, None if steps.objective.readings else initial.best.score)

    if limits.tolerance < limits.error(found.best) <= loose.tolerance:
        tighter = replace(steps.objective, tolerance=limits.tolerance)
        steps = ModelSteps(settings, tighter, settings.problem(limits.tolerance, steps.problem))
        found = select_order(replace(found.best, score=tighter.score(found.best.model.model)), steps, limits)

    best, exact = found.best, _refit_exactly(found.best, steps, limits, floor)
    if exact and exact.finished and exact.score.errors.rms <= max(best.score.errors.rms, 1e-9 * settings.size):
        limits.report(best := exact if exact.score.missed <= best.score.missed else best)
    if given.levelled:
        best, steps = _refit_with_steps(best, given.within_unit_gain(), steps.problem, limits)
    if fixed:
        best = _fill_order(best, steps, limits, may_move=not given.levelled)
    elif best is found.best:
        best = steps.reduce(best, limits)
    stop = "order" if fixed else _why_it_stopped(best, found.stop, initial.best, exact, steps, limits, floor, given)
    return _solution(given, best, initial.best, exact, limits, stop, floor)


def _met_briefly(initial: Iterate, steps: ModelSteps, limits: Limits) -> Iterate:
    if limits.error(initial) <= limits.tolerance:
        limits = replace(limits, patience=1, max_rounds=BRIEF_ROUNDS, prunes=False)
        found = select_order(steps.start(initial.fit, limits), steps, limits)
        if found.stop == "tolerance":
            return found.history[-1]
    raise OutOfReach


def limits_of(settings: FitSettings, options: FitOptions, watch: Watch) -> Limits:
    method, sizes = METHODS[options.algorithm], {"rms": settings.size, "worst": settings.strongest, "peak": np.inf}
    return Limits(
        metric=options.metric,
        tolerance=settings.tolerance,
        max_order=settings.max_order,
        required=options.tol is not None,
        usable=0.98 * USELESS * sizes[options.metric],
        price=SIZE_PRICE if settings.has_readings else Limits.price,
        pole_price=POLE_PRICE if settings.has_readings else 0.0,
        max_rounds=options.max_iter or Limits.max_rounds,
        # Adding and trimming poles rests on the polish, so an automatic search has it whatever its step is.
        method=method._replace(polishes=True) if options.order == "auto" and method.iterates else method,
        deadline=watch.deadline,
        report=watch.report,
        status=watch.status,
    )


def _find_poles(
    settings: FitSettings, problem: Problem, limits: Limits, floor: Floor, poles: Complex | None
) -> OrderResult:
    own = replace(limits, tolerance=problem.aim, deadline=settings.search_deadline(limits.deadline))
    if settings.objective(limits.metric, limits.tolerance).readings:
        # The loop goes on from here with the objective, which knows better which poles matter.
        own = replace(
            own, prunes=False, patience=1, price=0.8 * Limits.price, report=lambda each: limits.report(each.unscored())
        )
    least_order = settings.rough_order if settings.is_long and not settings.bounded else 0
    # A search that climbs to a given order would leave its first poles where too few had to stand.
    if not limits.prunes and limits.max_order < 1.5 * estimate_order(problem, settings.least_error(floor)):
        least_order = limits.max_order
    return initial_fit(problem, own, settings.least_error(floor), least_order, poles)


def _measured_part(problem: Problem, settings: FitSettings) -> Problem:
    first = settings.data.inferred
    return problem.part(np.arange(first, len(problem.omega))) if first else problem


def _refit_exactly(best: Iterate, steps: ModelSteps, limits: Limits, floor: Floor) -> Iterate | None:
    """With no penalty outside the band, if the data is rational of this order. Only a better one is finished."""
    settings, samples = steps.settings, steps.settings.data.samples
    # Nothing would then hold the small differences between the entries of Y or Z at DC.
    differences = steps.objective.readings and samples.parameter != "S" and samples.shape[0] > 1
    if differences or settings.stepped or best.order > EXACT_UP_TO:
        return None
    if not (
        fit := exact_fit(
            FrequencyFit(_measured_part(steps.problem, settings), best.fit.poles),
            limits.method,
            limits.deadline,
            floor.total,
        )
    ):
        return None
    if limits.prunes:
        within = max(2 * fit.error("rms"), min(1e-13 * settings.size, limits.tolerance))
        fit = trim_poles(fit, limits.method, limits.deadline, "rms", within)
    if measured := settings.measured:
        # Exact data shows its own DC.
        problem = measured.problem(limits.tolerance).at_level(fit.problem.level)
        fit = FrequencyFit(replace(fit.problem, groups=problem.groups), fit.poles)
        settings, steps = measured, ModelSteps(measured, measured.objective(limits.metric, limits.tolerance), problem)
    # The model of exact data has the true gain, wherever that lies, so an active one needs no bound.
    steps = steps if settings.gain == 1 else replace(steps, settings=replace(settings, passive=False))
    exact = replace(steps.evaluate(fit, limits), action="polish")
    if exact.score.errors.rms <= max(best.score.errors.rms, 1e-9 * settings.size):
        return steps.finish(exact, limits)
    return replace(
        exact, model=Enforced(rational_model(settings.data, fit.poles, settings.terms, fit.entry_unknowns()))
    )


def _refit_with_steps(best: Iterate, raw: FitSettings, problem: Problem, limits: Limits) -> tuple[Iterate, ModelSteps]:
    """Which side of a step in the data is right is not known, so the residues are fitted to the samples as they are."""
    problem = raw.problem(limits.tolerance, problem)
    steps = ModelSteps(raw, Objective(raw.data, limits.metric, limits.tolerance), problem)
    return steps.finish(steps.evaluate(FrequencyFit(problem, best.fit.poles), limits), limits), steps


def _fill_order(best: Iterate, steps: ModelSteps, limits: Limits, *, may_move: bool) -> Iterate:
    """For a search that ended below a given order. If more poles give a worse model, they get no residue."""
    if (spare := limits.max_order - best.order) <= 0:
        return best
    if may_move and not limits.deadline.passed():
        fit = steps.linearise(best, best.multiplier)
        while (room := limits.max_order - fit.order) > 0:
            fresh = fit.new_poles(max(1, room // 2))
            fit = fit.at(np.concatenate([fit.poles, fresh if room > 1 else -abs(fresh)]))
        full = steps.evaluate(fit_at_order(fit, limits.method, 6, limits.deadline, size=steps.settings.size), limits)
        if limits.error(full) <= limits.error(best) and full.order == limits.max_order:
            limits.report(full := replace(steps.finish(full, limits), action="add", added=spare))
            if limits.error(full) <= limits.error(best):
                return full
    model = best.model.model
    poles = np.concatenate([model.poles, -2 * np.pi * model.band_hz[1] * np.linspace(1, 2, spare)])
    residues = np.concatenate([model.residues, np.zeros((spare, *model.shape))])
    limits.report(replace(best, action="keep", added=0, skimmed=0))
    return replace(best, model=best.model._replace(model=replace(model, poles=poles, residues=residues)))


def _why_it_stopped(
    best: Iterate,
    stop: Stop,
    initial: Iterate,
    exact: Iterate | None,
    steps: ModelSteps,
    limits: Limits,
    floor: Floor,
    given: FitSettings,
) -> Stop:
    """The loop's own reason, or where it stalled short of the tolerance, what explains that."""
    if limits.error(best) <= given.tolerance:
        return "tolerance" if best.score.missed <= MANY_MISSED else stop
    if stop not in ("stalled", "tolerance"):
        return stop
    if given.passive and (exact or _is_passivity_to_blame(best, initial, steps.objective, limits)):
        return "passivity"
    return "floor" if stop == "tolerance" or given.is_at_floor(best.score.errors, floor) else "stalled"


def _is_passivity_to_blame(best: Iterate, initial: Iterate, objective: Objective, limits: Limits) -> bool:
    if not best.model.free or limits.error(best) <= SAME_ERROR * limits.error(initial):
        return False
    return best.score.value > 1.03 * objective.score(best.model.free).value


def _solution(
    given: FitSettings, best: Iterate, initial: Iterate, exact: Iterate | None, limits: Limits, stop: Stop, floor: Floor
) -> Solution:
    (model, free, verdict, _), data = best.model, given.data
    assert best.score.misfit
    # The weights of an active model's scaled data keep its errors what they are.
    misfit = best.score.misfit.of(model if given.gain == 1 else model.divided(1 / given.gain))
    solution = Solution(misfit, stop, floor, missed=best.score.missed, met=limits.shortfall(best) <= 1)
    if given.gain == 1:
        if stop == "passivity":
            # The initial fit shows what passivity costs. Later poles were already moved to suit it.
            free = rational_model(data, initial.fit.poles, given.terms, initial.fit.entry_unknowns())
        real = given.real_data
        exactly = Misfit(exact.model.free or exact.model.model, real.samples, real.weights) if exact else None
        solution = replace(solution, free=free, verdict=verdict, exact=exactly)
    if not isinstance(fit := best.fit, FrequencyFit):
        return solution
    spikes, equations = fit.poles[find_sharp_poles(fit)[1]].imag * model.band_hz[1], limits.method.equations
    return replace(solution, spikes=spikes, condition=equations(fit).condition() if equations else None)
