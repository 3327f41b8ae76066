"""From settings to the best rational model.

The loop runs twice. As a survey it has the plain error alone, on the tuned kernels, and finds first poles. From those
it goes on with the whole cost, and the model as it will be written.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, cast

import numpy as np

from vfcli.data.floor import Floor
from vfcli.engine import tuning
from vfcli.engine.building import build_freely
from vfcli.engine.initial import SpikeJudge, choose_start, find_sharp_poles, hold_spikes, search_by_rank
from vfcli.engine.least_squares.coupled_fit import CoupledFit
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.pole_fit import PoleFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.limits import EVERY_ORDER, NO_ORDER, SearchLimits, StepReporter, Stop
from vfcli.engine.order import Found, search_order
from vfcli.engine.passivity.assess import Passivity
from vfcli.engine.poles.fixed import fit_at_order
from vfcli.engine.poles.methods import DEFAULT_METHOD, METHODS
from vfcli.engine.poles.start import estimate_floor, estimate_order, spread_poles
from vfcli.engine.rational import Rated, RationalJudge
from vfcli.engine.settings import FitSettings, default_aim
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline

# Rounds of adding poles; relocations from given poles; relocations of the poles that fill up a fixed order.
MAX_ROUNDS, MAX_RELOCATIONS, FILLING_RELOCATIONS = 60, 20, 6
# A fixed order has no aim but the least error: this share of the data.
ROUNDING = 1e-14


class Watch(NamedTuple):
    deadline: Deadline
    report: StepReporter = lambda *step: None


@dataclass(frozen=True)
class Solution:
    """A finished model, and how its search ended.

    free       a model that was not made passive, if enforcement changed anything
    exact      the misfit of a free model that matches the data to rounding, if one was found
    spikes     the frequencies of peaks that are narrower than the sampling, and unproven
    condition  of the last equations, for a method that reports it
    missed     about the share of the readings that it misses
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

    @property
    def model(self) -> Model:
        return self.misfit.model


def find_model(given: FitSettings, options: FitOptions, watch: Watch, poles: Complex | None = None) -> Solution:
    """`poles` start the search, in units of the top frequency."""
    smooth, fixed, named = given.level_steps(), options.order != "auto", options.algorithm != DEFAULT_METHOD
    settings = smooth.within_unit_gain()
    # Whoever gives the order with the poles or the method wants to see what relocating them gives.
    direct = fixed and (poles is not None or named)
    aim = settings.aim if not fixed else given.levelled.error if given.levelled else ROUNDING * settings.size
    usual = default_aim(settings.size) if METHODS[options.algorithm].iterates and not direct else 0.0
    problem = settings.problem(max(aim, usual), reference=named)
    floor = estimate_floor(problem)
    limits = replace(search_limits(settings, options, watch, floor), error=aim, usual=usual)
    if options.order != "auto":
        limits = replace(limits, max_order=options.order, trimmed_orders=NO_ORDER)

    if direct:
        survey = _relocate(problem, replace(limits, max_steps=options.max_iter or MAX_RELOCATIONS), poles)
    else:
        survey = _survey(settings, problem, limits, floor, poles)
    last, met = cast(FrequencyFit, survey.best.fit), survey.stop == "tolerance"
    # Where the plain error is out of reach, new sharp poles would only fit what stands in its way.
    flawed = (given.stepped or not (met or direct)) and last.problem.proven is None
    judge = RationalJudge(settings, smooth.data.samples, hold_spikes(last) if flawed else last.problem, limits, met=met)
    best, stop = _go_on(survey, judge, limits, _left_untrimmed(settings))

    if given.levelled:
        settings, limits = given.within_unit_gain(), replace(limits, trimmed_orders=NO_ORDER)
        judge = RationalJudge(settings, given.data.samples, last.problem, limits, met=False)
        best, stop = judge.rate(FrequencyFit(last.problem, best.fit.poles)), "floor" if stop == "tolerance" else stop
    best = judge.finish(best)
    if fixed:
        best, stop = _fill_order(best, judge, limits, may_move=not given.levelled), "order"
    elif best.error > given.aim:
        stop = "passivity" if judge.exact and settings.passive else _blame(stop, survey, best, limits)

    misfit, free, verdict = best.written
    if settings.gain != 1:
        misfit = Misfit(misfit.model.divided(1 / settings.gain), given.data.samples, given.data.weights)
        return _describe_poles(Solution(misfit, "stalled" if stop == "passivity" else stop, floor), best, limits)
    # The survey's model shows what passivity costs. Later ones were already moved to suit it.
    free = build_freely(last, settings.data) if stop == "passivity" else free
    return _describe_poles(Solution(misfit, stop, floor, free, verdict, judge.exact), best, limits)


def search_limits(settings: FitSettings, options: FitOptions, watch: Watch, floor: Floor) -> SearchLimits:
    method = METHODS[options.algorithm]
    return SearchLimits(
        metric=options.metric,
        error=settings.aim,
        size=settings.size,
        max_order=settings.max_order,
        floor=float(np.hypot(floor.total, settings.activity.rms * settings.passive)),
        firm=options.tol is not None,
        max_steps=options.max_iter or MAX_ROUNDS,
        deadline=watch.deadline,
        report=watch.report,
        # Adding and trimming poles rests on the polish, so an automatic search has it whatever its step is.
        method=method._replace(polishes=True) if options.order == "auto" and method.iterates else method,
    )


def _relocate(problem: Problem, limits: SearchLimits, poles: Complex | None) -> Found:
    fit = FrequencyFit(problem, spread_poles(problem.omega, limits.max_order) if poles is None else poles)
    fit = fit.at(limits.method.opening(fit)[0]) if limits.method.opening and poles is None else fit
    limits.note("start", fit, added=fit.order)
    return Found(SpikeJudge(limits).rate(fit_at_order(fit, limits)), "order")


def _left_untrimmed(settings: FitSettings) -> range:
    """Where rounds with readings are quick, they do the trimming, since they know which poles matter."""
    return EVERY_ORDER[: tuning.LARGE_ORDER + 1] if settings.has_readings and settings.highest_coupled > 0 else NO_ORDER


def _survey(
    settings: FitSettings, problem: Problem, limits: SearchLimits, floor: Floor, poles: Complex | None
) -> Found:
    """To the first aim. There is no point in trimming on the way to a tighter one."""
    trimmed = EVERY_ORDER[len(_left_untrimmed(settings)) :]
    limits = replace(
        limits, error=problem.aim, usual=0.0, trimmed_orders=NO_ORDER if limits.error < limits.usual else trimmed
    )
    limits = replace(limits, pole_price=tuning.POLE_PRICE * settings.has_readings)
    judge = SpikeJudge(limits)
    if not limits.method.iterates:
        fit, stop = search_by_rank(problem, limits, estimate_order(problem, limits.floor))
        return Found(judge.rate(fit), stop)
    if poles is not None:
        return search_order(FrequencyFit(problem, poles), limits, judge)
    start = choose_start(
        problem, limits, floor.noise, settings.rough_order * (settings.is_long and not settings.bounded)
    )
    if not start.searched:
        return search_order(start.fit, limits, judge)
    return search_order(
        judge.rate(start.fit), replace(limits, trimmed_orders=NO_ORDER) if limits.met(start.fit) else limits, judge
    )


def _go_on(survey: Found, judge: RationalJudge, limits: SearchLimits, untrimmed: range) -> tuple[Rated, Stop]:
    """The survey has crossed any plateau on the way to its own aim, and has trimmed what these rounds do not."""
    fits = [cast(FrequencyFit, each.fit) for each in survey.path if each.order < survey.best.order]
    start = judge.rate(judge.choose_start([*fits, cast(FrequencyFit, survey.best.fit)]))
    met, tighter, readings = survey.stop == "tolerance", limits.error < limits.usual, bool(start.shortfall)
    has_more_to_find = met or not start.settled or start.order < survey.best.order
    if not (has_more_to_find and limits.method.polishes) or survey.stop == "time-limit":
        return start, survey.stop
    own_step = limits.method.step

    def step(fit: PoleFit) -> Any:
        """Only Vector Fitting has a form that couples the entries."""
        return (METHODS[DEFAULT_METHOD].step if isinstance(fit, CoupledFit) else own_step)(fit)

    trimmed = untrimmed if start.order in untrimmed else EVERY_ORDER[start.order + 1 :]
    limits = replace(
        limits,
        method=limits.method._replace(step=step),
        crosses_plateaus=tighter and met,
        trimmed_orders=limits.trimmed_orders if tighter or not limits.trimmed_orders else trimmed,
        pole_price=tuning.POLE_PRICE * readings,
        least_order=min(judge.order_of_weak_entries(), limits.max_order),
    )
    found = search_order(start, limits, judge)
    return cast(Rated, found.best), found.stop


def _blame(stop: Stop, survey: Found, best: Rated, limits: SearchLimits) -> Stop:
    """Why the plain aim was missed."""
    if limits.deadline.passed():
        return "time-limit"
    if limited := next((each for each in (survey.stop, stop) if each in ("max-order", "max-iter")), None):
        return limited
    enforced = best.written.free is not None and (best.enforcement is None or best.enforcement.binds)
    if enforced and best.error > (
        limits.first_aim if survey.stop == "tolerance" else tuning.FAIR_PRICE * survey.best.error
    ):
        return "passivity"
    return next((each for each in (survey.stop, stop) if each != "tolerance"), "stalled")


def _fill_order(best: Rated, judge: RationalJudge, limits: SearchLimits, *, may_move: bool) -> Rated:
    """For a search that ended below a fixed order. If more poles give a worse model, they get no residue."""
    if (spare := limits.max_order - best.order) <= 0:
        return best
    if may_move and not limits.deadline.passed():
        fit = judge.refocus(best, limits.error)
        while (room := limits.max_order - fit.order) > 0:
            fresh = fit.new_poles(max(1, room // 2))
            fit = fit.at(np.concatenate([fit.poles, fresh if room > 1 else -abs(fresh)]))
        full = judge.rate(fit_at_order(fit, replace(limits, max_steps=FILLING_RELOCATIONS, report=lambda *step: None)))
        limits.tell("add", full, added=spare)
        if full.error <= best.error and (full := judge.finish(full)).error <= best.error:
            return full
    misfit = best.written.misfit
    poles = np.concatenate([misfit.model.poles, -2 * np.pi * misfit.model.band_hz[1] * np.linspace(1, 2, spare)])
    residues = np.concatenate([misfit.model.residues, np.zeros((spare, *misfit.model.shape))])
    limits.report("keep", limits.max_order, misfit.errors.rms, misfit.errors.worst, 0, 0)
    return replace(
        best, built=best.written._replace(misfit=misfit.of(replace(misfit.model, poles=poles, residues=residues)))
    )


def _describe_poles(solution: Solution, best: Rated, limits: SearchLimits) -> Solution:
    fit, equations, solution = best.fit, limits.method.equations, replace(solution, missed=best.missed)
    if not isinstance(fit, FrequencyFit):
        return solution
    spikes = fit.poles[find_sharp_poles(fit)[1]].imag * solution.model.band_hz[1]
    return replace(solution, spikes=spikes, condition=equations(fit).condition() if equations else None)
