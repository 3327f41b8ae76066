"""One attempt at a model for one aim: search for poles, finish, and ask more of the search while that falls short."""

from dataclasses import dataclass, replace

import numpy as np

from vfcli.data.floor import Floor
from vfcli.fitting import tuning
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.grouping import compress_groups
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.methods.table import DEFAULT_METHOD, METHODS, Method
from vfcli.fitting.order.by_rank import search_by_rank
from vfcli.fitting.order.fixed import fit_at_order
from vfcli.fitting.order.limits import SearchLimits, Stop
from vfcli.fitting.order.search import SearchResult, search_order
from vfcli.fitting.order.spikes import remove_spikes
from vfcli.fitting.starts.even import spread_poles
from vfcli.fitting.starts.survey import Start, estimate_floor, estimate_order
from vfcli.fitting.starts.table import choose_start
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.passivity.effort import THOROUGH
from vfcli.support.arrays import Complex
from vfcli.workflows.finishing import Candidate, Finished, Finisher, earns_its_poles
from vfcli.workflows.result import StepLog
from vfcli.workflows.settings import FitSettings, default_aim

# Rounds of adding poles; relocations at a fixed order.
MAX_ROUNDS, MAX_RELOCATIONS = 60, 20


@dataclass(frozen=True)
class Ending:
    """How a search ended. `exact` is the misfit of a free model that matches the data to rounding, if there is one."""

    best: Finished
    stop: Stop
    floor: Floor
    exact: Misfit[Model] | None


@dataclass(frozen=True)
class Attempt(Ending):
    """`best` is finished, unless that was not worth the time and the caller had a model to fall back on."""

    best: Candidate


def attempt_fit(
    settings: FitSettings,
    options: FitOptions,
    log: StepLog,
    poles: Complex | None = None,
    *,
    has_fallback: bool = False,
) -> Attempt:
    """`poles` start the search, in units of the top frequency."""
    problem = search_problem(settings, options)
    floor = estimate_floor(problem)
    limits = SearchLimits(
        metric=options.metric,
        error=settings.aim,
        size=problem.size,
        max_order=settings.max_order,
        floor=float(np.hypot(floor.total, settings.activity.rms if settings.passive else 0)),
        firm=options.tol is not None,
        max_steps=options.max_iter or (MAX_ROUNDS if options.order == "auto" else MAX_RELOCATIONS),
        deadline=log.deadline,
        report=log.note,
        method=_choose_method(options),
    )
    finisher = Finisher(settings, limits)
    searching = replace(limits, error=problem.aim)
    if options.order == "auto":
        first = _search(problem, searching, floor, poles)
        fit, stop = first.fit, first.stop
    else:
        fit, stop = fit_at_order(_first_fit(problem, limits, options.order, poles), limits), "order"
    exact = finisher.finish_exactly(fit)
    if not exact and stop == "tolerance" and limits.error < default_aim(settings.size):
        fit = _polish_once_more(fit, limits)
    reached = fit.error(limits.metric)
    if settings.levelled is not None:
        fit, reached = _allow_for_steps(finisher, fit, searching if stop == "tolerance" else None)
    if stop == "tolerance" and reached > limits.error:
        stop = "floor"
    enough = limits.error if reached <= limits.error and stop != "order" else tuning.FAIR_PRICE * reached
    best = opening = exact or finisher.steer(fit, enough)
    if stop != "order" and settings.effort.retries and limits.method.iterates:
        best = _ask_for_more(finisher, best, enough, searching)
    hopeless = has_fallback and not settings.effort.retries and best.error > tuning.READING_SLACK * enough
    if not (hopeless or (log.deadline.passed() and (has_fallback or finisher.best))):
        best = finisher.complete_or_fall_back(best)
    if finisher.best and (best.unfinished or earns_its_poles(finisher.best, best, firm=limits.firm)):
        best = finisher.best
    if stop != "order" and best.error <= limits.error and not best.unfinished:
        stop = "tolerance"
    elif log.deadline.passed():
        stop = "time-limit"
    elif (best.error > enough or stop == "tolerance") and stop not in ("order", "max-order", "max-iter"):
        stop = "passivity" if settings.passive else "stalled"
    if stop == "passivity" and opening.free.errors.rms < best.free.errors.rms:
        # Later searches were already weighted towards passivity; the first shows what it costs.
        best = replace(best, free=opening.free)
    return Attempt(best, stop, floor, finisher.exact)


def _choose_method(options: FitOptions) -> Method:
    """Adding and trimming poles rests on the polish, so an automatic search has it whatever its step is."""
    method = METHODS[options.algorithm]
    return method._replace(polishes=True) if options.order == "auto" and method.iterates else method


def _search(problem: Problem, limits: SearchLimits, floor: Floor, poles: Complex | None) -> SearchResult[FrequencyFit]:
    if not limits.method.iterates:
        return search_by_rank(problem, limits, estimate_order(problem, limits.floor))
    start = choose_start(problem, limits, floor.noise) if poles is None else Start(FrequencyFit(problem, poles))
    return remove_spikes(search_order(start.fit, limits, trimmed=start.trimmed), limits)


def _first_fit(problem: Problem, limits: SearchLimits, order: int, poles: Complex | None) -> FrequencyFit:
    fit = FrequencyFit(problem, spread_poles(problem.omega, order) if poles is None else poles)
    return fit.at(limits.method.opening(fit)[0]) if limits.method.opening and poles is None else fit


def _polish_once_more(fit: FrequencyFit, limits: SearchLimits) -> FrequencyFit:
    """A search ends as soon as it meets its aim, which a looser one may have passed by far at the same order."""
    polished = limits.method.polish(fit, 3 if fit.order <= tuning.LARGE_ORDER else 0, limits.deadline, gain=0.05)
    return min(fit, polished, key=lambda each: each.error(limits.metric))


def _allow_for_steps(finisher: Finisher, fit: FrequencyFit, limits: SearchLimits | None) -> tuple[FrequencyFit, float]:
    """The search saw levelled samples. With `limits`, it goes on if the steps leave most of the aim but break it."""
    metric, aim, reached = finisher.limits.metric, finisher.limits.error, finisher.fit_residues(fit)[1].error
    left = aim**2 - 1.2 * (reached**2 - fit.error(metric) ** 2)
    if limits and reached > aim and left > aim**2 / 2:
        further = search_order(fit, replace(limits, error=left**0.5)).fit
        if (error := finisher.fit_residues(further)[1].error) <= aim:
            return further, error
    return fit, reached


def _ask_for_more(finisher: Finisher, best: Candidate, enough: float, limits: SearchLimits) -> Candidate:
    latest, idle, patience = best, 0, 3 if best.free.errors[limits.metric] <= finisher.limits.error else 1
    for _ in range(tuning.ATTEMPTS):
        if best.error <= enough or idle == (3 if limits.firm else 2) or finisher.is_exhausted(patience):
            break
        finisher.spending /= 2
        fit, limits = _stricter(latest.fit, limits, latest.error / enough)
        latest = finisher.steer(remove_spikes(search_order(fit, limits), limits).fit, enough)
        idle = 0 if earns_its_poles(latest, best, firm=limits.firm) else idle + 1
        no_larger = latest.error < best.error and latest.model.order <= best.model.order
        if not idle or no_larger or latest.error <= enough:
            best = latest
    return best


def search_problem(settings: FitSettings, options: FitOptions) -> Problem:
    samples, automatic = settings.data.samples, options.order == "auto"
    aim = settings.aim * (settings.effort.aim_share if settings.passive else tuning.AIM_SHARE)
    # A fixed order has no aim but the least error, so nothing may be compressed away that it could fit.
    resolution = aim if automatic else min(aim, settings.size) * (1e-6 if samples.values[0].size <= 100 else 1e-3)
    searched = replace(settings.data, samples=settings.levelled) if settings.levelled else settings.data
    return Problem(
        omega=settings.data.omega,
        groups=compress_groups(searched, resolution, per_entry=options.metric != "rms"),
        terms=settings.terms,
        level=min(aim, settings.size),
        aim=aim if automatic else 1e-16 * settings.size,
        penalty=settings.effort.penalty if settings.passive else tuning.FREE_PENALTY,
        gain=settings.peak,
        bounded=samples.parameter == "S",
        stable=not options.allow_unstable,
        reference=options.algorithm != DEFAULT_METHOD,
        held=settings.held,
        emphasised=settings.emphasised,
    )


def _stricter(fit: FrequencyFit, limits: SearchLimits, shortfall: float) -> tuple[FrequencyFit, SearchLimits]:
    """A large shortfall comes from gain outside the band; a small one only needs a little room."""
    problem = fit.problem
    if shortfall > 1.2 and problem.penalty >= THOROUGH.penalty:
        problem = replace(problem, penalty=problem.penalty * min(shortfall, 3))
    error = min(limits.error, fit.error(limits.metric)) / min(1.02 * shortfall, 1.3)
    return FrequencyFit(problem, fit.poles), replace(limits, error=error)
