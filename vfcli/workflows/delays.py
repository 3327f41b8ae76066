"""A model with delays if that is smaller, and otherwise the rational one."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.entries import Entries
from vfcli.data.flaws import find_flaws
from vfcli.data.floor import Floor
from vfcli.data.readings import watch_readings
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.errors import UsageError
from vfcli.fitting import tuning
from vfcli.fitting.delays.fit import DelayedFit, DelayProblem
from vfcli.fitting.delays.search import Growth, search_delays
from vfcli.fitting.delays.space import DelayedSpace
from vfcli.fitting.order.limits import USELESS, SearchLimits, Stop
from vfcli.fitting.starts.even import spread_poles
from vfcli.fitting.starts.survey import estimate_floor
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.passivity.enforce import Enforcement
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.workflows.attempt import MAX_ROUNDS, Ending, search_problem
from vfcli.workflows.finishing import Finished
from vfcli.workflows.result import StepLog
from vfcli.workflows.screening import fit_around_flaws, set_aside
from vfcli.workflows.settings import FitSettings, rough_order
from vfcli.workflows.solving import Solved, judged_data, steer_solution


def solve_with_delays(
    given: FitSettings, options: FitOptions, weights: ArrayLike | None, log: StepLog, poles: Complex | None
) -> Solved:
    """The rational fit of a long channel takes long, so it is skipped if it could not be nearly as small."""
    if options.proportional:
        raise UsageError(f"{spell('--delays')} and {spell('--proportional')} exclude each other")
    plain, samples = replace(options, delays=False), given.data.samples
    least = rough_order(samples) * samples.values[0].size
    rational = None
    if rough_order(samples) < tuning.LONG_ORDER:
        rational = fit_around_flaws(given, plain, weights, log, poles)
    known = rational and rational.attempt.best.error <= given.aim and rational.attempt.best.model.coefficients
    delayed = _solve(given, options, weights, log, poles, 2 * (known or max(least, 100 * samples.values[0].size)))
    ending = delayed.attempt
    done = ending.stop == "tolerance" or (ending.stop == "floor" and not options.tol) or log.deadline.passed()
    if not rational and done and len(ending.best.model.delays) > 0 and _size(ending.best.model) < least:
        return delayed
    rational = rational or fit_around_flaws(given, plain, weights, log, poles)
    ours, theirs = ending.best, rational.attempt.best
    if _pays(ours, theirs, given.aim):
        return delayed
    note = (
        f"Delays do not help here, so the model is rational. With them, {ours.model.coefficients:,} coefficients gave "
        f"an error of {ours.error:.1e}; without, {theirs.model.coefficients:,} gave {theirs.error:.1e}."
    )
    solved = steer_solution(rational, given, plain, weights, log)
    return solved._replace(settings=replace(solved.settings, warnings=(*solved.settings.warnings, note)))


def _size(model: Model) -> float:
    """The first delay is free, since the user asked for one."""
    return model.coefficients + tuning.DELAY_PRICE * len(model.delays[1:])


def _pays(ours: Finished, theirs: Finished, aim: float) -> bool:
    if not len(ours.model.delays) or (ours.error > aim >= theirs.error):
        return False
    if theirs.error > aim and ours.error <= max(aim, theirs.error / 2):
        return True
    return ours.error <= max(aim, tuning.FAIR_PRICE * theirs.error) and _size(ours.model) < _size(theirs.model)


def _solve(
    given: FitSettings, options: FitOptions, weights: ArrayLike | None, log: StepLog, poles: Complex | None, most: int
) -> Solved:
    flaws = find_flaws(given.data.samples, given.data.weights, given.aim)
    settings = set_aside(flaws, given, options, weights)
    ending = _attempt(settings, options, log, poles, most)
    whole, model = judged_data(given, settings, flaws, options), ending.best.model
    misfit, watched = Misfit(model, whole.samples, whole.weights), watch_readings(settings.data.samples, model)
    return Solved(settings, ending, ending, flaws, whole, misfit, watched, steered=False)


def _attempt(settings: FitSettings, options: FitOptions, log: StepLog, poles: Complex | None, most: int) -> Ending:
    """If passivity takes the model past its aim, the search is asked for more."""
    floor, best, share = estimate_floor(search_problem(settings, options)), None, tuning.AIM_SHARE
    problem = DelayProblem(settings.data, settings.aim, settings.peak, options.constant)
    growth = Growth(options.order != "auto", most)
    if poles is None:
        poles = spread_poles(
            settings.data.omega, options.order if options.order != "auto" else min(2, settings.max_order)
        )
    for _ in range(tuning.ATTEMPTS // 2):
        fit, stop = search_delays(problem, poles, _limits(settings, options, log, floor, share), growth)
        latest = _finish(fit, settings, options, log)
        best = latest if best is None or latest.error < best.error else best
        enough = settings.aim if stop == "tolerance" else tuning.FAIR_PRICE * latest.free.errors[options.metric]
        if best.error <= enough or log.deadline.passed():
            break
        # On lossless data, passivity costs a multiple of the error. Far more than that comes from beyond the band.
        shortfall = latest.error / enough
        share /= min(1.1 * shortfall, 2.5)
        problem = replace(problem, gain=problem.gain / np.clip(shortfall / 3, 1, 3))
    assert best is not None
    return Ending(best, _final_stop(stop, best.error <= settings.aim, best.error <= enough, log.deadline), floor, None)


def _final_stop(stop: Stop, met: bool, fair: bool, deadline: Deadline) -> Stop:
    return "tolerance" if met else "time-limit" if deadline.passed() else stop if fair else "passivity"


def _limits(settings: FitSettings, options: FitOptions, log: StepLog, floor: Floor, share: float) -> SearchLimits:
    return SearchLimits(
        metric=options.metric,
        error=share * settings.aim,
        size=settings.size,
        max_order=min(settings.max_order, options.max_order or tuning.MOST_SHARED_POLES),
        floor=float(np.hypot(floor.total, settings.activity.rms * settings.passive)),
        firm=options.tol is not None,
        max_steps=options.max_iter or MAX_ROUNDS,
        deadline=log.deadline,
        report=log.note,
    )


def _finish(fit: DelayedFit, settings: FitSettings, options: FitOptions, log: StepLog) -> Finished:
    space, data = DelayedSpace(fit), settings.data
    free = Misfit(space.model(space.best), data.samples, data.weights)
    if not settings.passive:
        return Finished(free.model, free, free, free.errors[options.metric])
    enforcement = Enforcement(space, free.errors.rms, settings.effort)
    enforcement.finish(log.deadline)
    misfit = Misfit(enforcement.model, data.samples, data.weights)
    if misfit.errors == free.errors:
        misfit = free
    else:
        log.note("enforce", misfit.model.order, misfit.errors.rms, misfit.errors.worst, 0, 0)
    return Finished(misfit.model, misfit, free, misfit.errors[options.metric], enforcement.verdict, enforcement)


def try_delays(solved: Solved, deadline: Deadline) -> tuple[list[str], float] | None:
    """The strongest and the worst entry, and the share of their coefficients that delays need, if that is small."""
    data, model, by_entry = solved.settings.data, solved.unsteered.best.model, solved.unsteered.best.misfit.by_entry
    samples = data.samples
    if model.order < (tuning.LONG_ORDER if model.d.size > 1 else tuning.LONG_SINGLE_ORDER) or deadline.passed():
        return None
    if by_entry.max() > USELESS * solved.settings.strongest:
        return None
    strongest = np.argmax(abs(samples.values[:: 1 + len(samples.f) // 100]).sum(axis=0))
    rows, columns = np.unravel_index(np.unique([strongest, np.argmax(by_entry)]), samples.shape)
    weights = (
        None if data.weights is None else np.broadcast_to(data.weights, samples.values.shape)[:, rows, columns, None]
    )
    part = WeightedData(
        Samples(samples.f, samples.values[:, rows, columns, None]), Entries((len(rows), 1), False), weights
    )
    aim, rational = max(solved.settings.aim, by_entry.max()), model.order * len(rows)
    limits = SearchLimits("worst", aim, solved.settings.size, tuning.MOST_SHARED_POLES, firm=True, deadline=deadline)
    # A single response is small enough to trim, so its search may overshoot.
    growth = Growth(False, rational)
    if model.d.size > 1:
        growth = Growth(False, rational, trim=False, useful_coefficients=tuning.MUCH_SMALLER * rational)
    fit, stop = search_delays(
        DelayProblem(part, aim, solved.settings.peak), spread_poles(part.omega, 2), limits, growth
    )
    if (
        stop != "tolerance"
        or fit.coefficients > tuning.MUCH_SMALLER * rational
        or all(len(e.delays) == 1 for e in fit.layouts)
    ):
        return None
    return [samples.entry_name(int(i), int(j)) for i, j in zip(rows, columns)], fit.coefficients / rational
