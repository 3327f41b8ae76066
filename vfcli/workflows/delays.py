"""A model with delays if that is smaller, and otherwise the rational one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.errors import UsageError
from vfcli.fitting import tuning
from vfcli.fitting.delays.fit import DelayProblem
from vfcli.fitting.delays.search import Growth, search_delays
from vfcli.fitting.delays.space import DelayedSpace
from vfcli.fitting.order.limits import USELESS, SearchLimits, Stop
from vfcli.fitting.starts.even import spread_poles
from vfcli.fitting.starts.survey import estimate_floor
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.models.time_step import find_time_step
from vfcli.options import FitOptions
from vfcli.passivity.enforce import Enforcement
from vfcli.search.rational import Solution, Watch, find_model, search_limits
from vfcli.search.settings import FitSettings, rough_order
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell


def find_model_with_delays(settings: FitSettings, options: FitOptions, watch: Watch, poles: Complex | None) -> Solution:
    """The rational fit of a long channel takes long, so it is skipped if it could not be nearly as small."""
    if options.proportional:
        raise UsageError(f"{spell('--delays')} and {spell('--proportional')} exclude each other")
    samples, metric, aim = settings.data.samples, options.metric, settings.aim
    least = rough_order(samples) * samples.values[0].size
    rational = find_model(settings, options, watch, poles) if rough_order(samples) < tuning.LONG_ORDER else None
    known = rational and rational.misfit.errors[metric] <= aim and rational.model.coefficients
    delayed = _search(settings, options, watch, poles, 2 * (known or max(least, 100 * samples.values[0].size)))
    done = delayed.stop == "tolerance" or (delayed.stop == "floor" and not options.tol) or watch.deadline.passed()
    if not rational and done and len(delayed.model.delays) > 0 and _size(delayed.model) < least:
        return delayed
    rational = rational or find_model(settings, options, watch, poles)
    ours, theirs = delayed.misfit.errors[metric], rational.misfit.errors[metric]
    if _pays(delayed.model, ours, rational.model, theirs, aim):
        return delayed
    note = (
        f"Delays do not help here, so the model is rational. With them, {delayed.model.coefficients:,} coefficients "
        f"gave an error of {ours:.1e}; without, {rational.model.coefficients:,} gave {theirs:.1e}."
    )
    return replace(rational, notes=(note,))


def _size(model: Model) -> float:
    """The first delay is free, since the user asked for one."""
    return model.coefficients + tuning.DELAY_PRICE * len(model.delays[1:])


def _pays(delayed: Model, ours: float, rational: Model, theirs: float, aim: float) -> bool:
    if not len(delayed.delays) or (ours > aim >= theirs):
        return False
    if theirs > aim and ours <= max(aim, theirs / 2):
        return True
    return ours <= max(aim, tuning.FAIR_PRICE * theirs) and _size(delayed) < _size(rational)


def _search(settings: FitSettings, options: FitOptions, watch: Watch, poles: Complex | None, most: int) -> Solution:
    """If passivity takes the model past its aim, the search is asked for more."""
    floor, metric = estimate_floor(settings.problem(settings.aim)), options.metric
    problem = DelayProblem(settings.data, settings.aim, settings.peak, options.constant)
    limits = replace(
        search_limits(settings, options, watch, floor),
        error=tuning.AIM_SHARE * settings.aim,
        max_order=min(settings.max_order, options.max_order or tuning.MOST_SHARED_POLES),
    )
    if poles is None:
        order = options.order if options.order != "auto" else min(2, settings.max_order)
        poles = spread_poles(settings.data.omega, order)
    found: list[Solution] = []
    for _ in range(tuning.DELAY_SEARCHES):
        fit, stop = search_delays(problem, poles, limits, Growth(options.order != "auto", most))
        space = DelayedSpace(fit)
        free = Misfit(space.model(space.best), settings.data.samples, settings.data.weights)
        found.append(_enforce(space, Solution(free, stop, floor), settings, watch))
        best = min(found, key=lambda each: each.misfit.errors[metric])
        error, enough = (
            best.misfit.errors[metric],
            settings.aim if stop == "tolerance" else tuning.FAIR_PRICE * free.errors[metric],
        )
        if error <= enough or watch.deadline.passed():
            break
        # On lossless data, passivity costs a multiple of the error. Far more than that comes from beyond the band.
        shortfall = found[-1].misfit.errors[metric] / enough
        limits = replace(limits, error=limits.error / min(1.1 * shortfall, 2.5))
        problem = replace(problem, gain=problem.gain / np.clip(shortfall / 3, 1, 3))
    short: Stop = "time-limit" if watch.deadline.passed() else stop if error <= enough else "passivity"
    return replace(best, stop="tolerance" if error <= settings.aim else short)


def _enforce(space: DelayedSpace, free: Solution, settings: FitSettings, watch: Watch) -> Solution:
    if not settings.passive:
        return free
    enforcement = Enforcement(space, free.misfit.errors.rms, settings.effort)
    enforcement.finish(watch.deadline)
    misfit = Misfit(enforcement.model, settings.data.samples, settings.data.weights)
    if changed := misfit.errors != free.misfit.errors:
        watch.report("enforce", misfit.model.order, misfit.errors.rms, misfit.errors.worst, 0, 0)
    return replace(free, misfit=misfit, free=free.model if changed else None, verdict=enforcement.verdict)


class DelayTrial(NamedTuple):
    """The share of these entries' coefficients that delays need, and the time step without and with them."""

    names: list[str]
    share: float
    steps: tuple[float, float]


def try_delays(
    settings: FitSettings, misfit: Misfit[Model], deadline: Deadline, begin: Callable[[], None]
) -> DelayTrial | None:
    """Of the strongest and the worst entry, if delays fit them with far fewer coefficients."""
    data, model, by_entry = settings.data, misfit.model, misfit.by_entry
    samples = data.samples
    if model.order < (tuning.LONG_ORDER if model.d.size > 1 else tuning.LONG_SINGLE_ORDER) or deadline.passed():
        return None
    if by_entry.max() > USELESS * settings.strongest:
        return None
    begin()
    strongest = np.argmax(abs(samples.values[:: 1 + len(samples.f) // 100]).sum(axis=0))
    rows, columns = np.unravel_index(np.unique([strongest, np.argmax(by_entry)]), samples.shape)
    weights = (
        None if data.weights is None else np.broadcast_to(data.weights, samples.values.shape)[:, rows, columns, None]
    )
    part = WeightedData(
        Samples(samples.f, samples.values[:, rows, columns, None]), Entries((len(rows), 1), False), weights
    )
    aim, rational = max(settings.aim, by_entry.max()), model.order * len(rows)
    limits = SearchLimits("worst", aim, settings.size, tuning.MOST_SHARED_POLES, firm=True, deadline=deadline)
    # A single response is small enough to trim, so its search may overshoot.
    growth = Growth(False, rational)
    if model.d.size > 1:
        growth = Growth(False, rational, trim=False, useful_coefficients=tuning.MUCH_SMALLER * rational)
    fit, stop = search_delays(DelayProblem(part, aim, settings.peak), spread_poles(part.omega, 2), limits, growth)
    if (
        stop != "tolerance"
        or fit.coefficients > tuning.MUCH_SMALLER * rational
        or all(len(e.delays) == 1 for e in fit.layouts)
    ):
        return None
    space, height = DelayedSpace(fit), 1.0 if samples.parameter == "S" else None
    plain = Model(
        model.poles, model.residues[:, rows, columns, None], model.d[rows, columns, None], band_hz=model.band_hz
    )
    before, after = (find_time_step(each, None, height).step for each in (plain, space.model(space.best)))
    names = [samples.entry_name(int(i), int(j)) for i, j in zip(rows, columns)]
    return DelayTrial(names, fit.coefficients / rational, (before, after))
