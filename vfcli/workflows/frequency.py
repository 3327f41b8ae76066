"""Fit, enforce, judge: the one place that knows the order of the steps."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.fitting import tuning
from vfcli.fitting.least_squares.basis import order_of
from vfcli.fitting.least_squares.frequency_fit import FrequencyFit
from vfcli.fitting.least_squares.grouping import compress_groups
from vfcli.fitting.least_squares.problem import Problem
from vfcli.fitting.order.fixed import fit_at_order
from vfcli.fitting.order.limits import SearchLimits, Stop
from vfcli.fitting.order.search import SearchResult, search_order
from vfcli.fitting.order.spikes import remove_spikes
from vfcli.fitting.starts.even import spread_poles
from vfcli.fitting.starts.survey import Start, estimate_floor
from vfcli.fitting.starts.table import choose_start
from vfcli.options import FitOptions
from vfcli.passivity.effort import THOROUGH
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.workflows.diagnosis import conclude
from vfcli.workflows.finishing import Candidate, Finisher
from vfcli.workflows.result import FitResult, Progress, StepLog
from vfcli.workflows.settings import FitSettings, choose_settings, supported_order

# Rounds of adding poles; relocations at a fixed order.
MAX_ROUNDS, MAX_RELOCATIONS = 60, 20


def fit_samples(
    samples: Samples,
    options: FitOptions,
    *,
    weights: ArrayLike | None = None,
    start: Complex | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """`start` is starting poles in rad/s, one for each pair."""
    log = StepLog(Deadline(options.time_limit), progress)
    settings = choose_settings(samples, options, weights)
    problem = _problem(settings, options)
    floor = estimate_floor(problem)
    limits = SearchLimits(
        metric=options.metric,
        error=settings.aim,
        size=problem.size,
        max_order=settings.max_order,
        floor=float(np.hypot(floor.total, settings.activity if settings.passive else 0)),
        firm=options.tol is not None,
        max_steps=options.max_iter or (MAX_ROUNDS if options.order == "auto" else MAX_RELOCATIONS),
        deadline=log.deadline,
        report=log.note,
    )
    poles = None if start is None else _given_poles(settings, options, start)
    if options.order == "auto":
        searching = replace(limits, error=problem.aim)
        begin = choose_start(problem, searching, floor.noise) if poles is None else Start(FrequencyFit(problem, poles))
        first = search_order(begin.fit, searching, trimmed=begin.trimmed)
        best, stop = _until_passive(Finisher(settings, limits), remove_spikes(first, searching), searching)
    else:
        poles = spread_poles(problem.omega, options.order) if poles is None else poles
        best, stop = _at_order(Finisher(settings, limits), FrequencyFit(problem, poles), limits)
    return conclude(best, stop, settings, options, floor, log)


def _problem(settings: FitSettings, options: FitOptions) -> Problem:
    samples, automatic = settings.data.samples, options.order == "auto"
    aim = settings.aim * (settings.effort.aim_share if settings.passive else tuning.AIM_SHARE)
    # A fixed order has no aim but the least error, so nothing may be compressed away that it could fit.
    resolution = aim if automatic else min(aim, settings.size) * (1e-6 if samples.values[0].size <= 100 else 1e-3)
    return Problem(
        omega=settings.data.omega,
        groups=compress_groups(settings.data, resolution, per_entry=options.metric != "rms"),
        terms=settings.terms,
        level=min(aim, settings.size),
        aim=aim if automatic else 1e-16 * settings.size,
        penalty=settings.effort.penalty if settings.passive else tuning.FREE_PENALTY,
        gain=settings.peak,
        bounded=samples.parameter == "S",
        stable=not options.allow_unstable,
    )


def _given_poles(settings: FitSettings, options: FitOptions, start: Complex) -> Complex:
    samples = settings.data.samples
    order, most = order_of(start), min(supported_order(samples), options.max_order or np.inf)
    if options.order not in ("auto", order):
        raise UsageError(f"{samples.source}: the starting poles are of order {order}, not {options.order}")
    if not 0 < order <= most:
        raise UsageError(f"{samples.source}: the starting poles' order must be from 1 to {most}, not {order}")
    return (start if options.allow_unstable else -abs(start.real) + 1j * start.imag) / settings.data.top


def _at_order(finisher: Finisher, fit: FrequencyFit, limits: SearchLimits) -> tuple[Candidate, Stop]:
    fit = fit_at_order(fit, limits)
    enough = tuning.FAIR_PRICE * fit.error(limits.metric)
    best = finisher.complete(finisher.finish_exactly(fit) or finisher.steer(fit, enough))
    return best, "time-limit" if limits.deadline.passed() else "order"


def _until_passive(
    finisher: Finisher, first: SearchResult[FrequencyFit], limits: SearchLimits
) -> tuple[Candidate, Stop]:
    """Judge the finished model; while it falls short, ask more of the search and go again."""
    aim, reached = finisher.limits.error, first.fit.error(limits.metric)
    enough = aim if reached <= aim else tuning.FAIR_PRICE * reached
    best = latest = finisher.finish_exactly(first.fit) or finisher.steer(first.fit, enough)
    free, idle = best.free, 0
    for _ in range(tuning.ATTEMPTS):
        if best.error <= enough or idle == (3 if limits.firm else 2) or limits.deadline.passed():
            break
        finisher = replace(finisher, spending=finisher.spending / 2)
        fit, limits = _stricter(latest.fit, limits, latest.error / enough)
        latest = finisher.steer(remove_spikes(search_order(fit, limits), limits).fit, enough)
        # Unless the user set the aim, a larger model must earn its poles: twice the order, a fifth less error.
        needed = 0.95 if limits.firm else min(0.95, (best.model.order / latest.model.order) ** 0.3)
        idle = 0 if latest.error < needed * best.error else idle + 1
        no_larger = latest.error < best.error and latest.model.order <= best.model.order
        if not idle or no_larger or latest.error <= enough:
            best = latest
    best = finisher.complete(best)
    if best.error <= aim:
        return best, "tolerance"
    if limits.deadline.passed():
        return best, "time-limit"
    if (best.error > enough or first.stop == "tolerance") and first.stop not in ("max-order", "max-iter"):
        # Later searches were already bent towards passivity; the first shows what it costs.
        best = (
            replace(best, free=free) if finisher.settings.passive and free.errors.rms < best.free.errors.rms else best
        )
        return best, "passivity" if finisher.settings.passive else "stalled"
    return best, first.stop


def _stricter(fit: FrequencyFit, limits: SearchLimits, shortfall: float) -> tuple[FrequencyFit, SearchLimits]:
    """A large shortfall comes from gain outside the band; a small one only needs a little room."""
    problem = fit.problem
    if shortfall > 1.2 and problem.penalty >= THOROUGH.penalty:
        problem = replace(problem, penalty=problem.penalty * min(shortfall, 3))
    error = min(limits.error, fit.error(limits.metric)) / min(1.02 * shortfall, 1.3)
    return FrequencyFit(problem, fit.poles), replace(limits, error=error)
