"""A model with delays if that is smaller, and otherwise the rational one."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.metrics import Metric
from vfcli.data.samples import Samples
from vfcli.data.weighted import WeightedData
from vfcli.engine.fit import SAME_ERROR, Solution, Watch, find_model
from vfcli.engine.least_squares.pole_fit import LONG_ORDER
from vfcli.engine.order import Iterate, Limits, select_order
from vfcli.engine.pole_steps import MANY_MISSED
from vfcli.engine.poles.start import spread_poles
from vfcli.engine.settings import USELESS, FitSettings
from vfcli.errors import UsageError
from vfcli.kinds.delays.least_squares import DELAY_PRICE, DelayProblem
from vfcli.kinds.delays.search import find_delayed_model
from vfcli.kinds.delays.steps import MOST_SHARED_POLES, SMALL_SIZE, DelaySteps, delay_limits, least_growth
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.support.units import count_text

# Trimming leaves at least this share of a model with delays.
TRIMMED_SHARE = 0.75
# Delays are tried for advice on a long model, and on a single response from this order.
LONG_SINGLE_ORDER = 12
# They are advised if they need this share of the coefficients at most.
MUCH_SMALLER = 0.4


def find_model_with_delays(settings: FitSettings, options: FitOptions, watch: Watch, poles: Complex | None) -> Solution:
    """The rational fit of a long channel takes long, so it is skipped if it could not be nearly as small."""
    if options.proportional:
        raise UsageError(f"{spell('--delays')} and {spell('--proportional')} exclude each other")
    metric, aim = options.metric, settings.tolerance
    least, rival = settings.rough_order * settings.data.samples.values[0].size, _Rival(settings, options, watch, poles)
    if settings.rough_order < LONG_ORDER:
        rival.fit()
    delayed = find_delayed_model(settings, options, watch, poles, lambda each: rival.beats(each, least))
    if isinstance(delayed, Iterate):
        fit = delayed.fit
        return _without_delays(rival.fit(), fit.coefficients, fit.delay_count, delayed.score.errors[metric], metric, "")
    done = delayed.stop == "tolerance" or (delayed.stop == "floor" and not options.tol)
    if not rival.known and (
        watch.deadline.passed() or (done and len(delayed.model.delays) and _size(delayed.model) < least)
    ):
        return delayed
    rational, model = rival.fit(), delayed.model
    ours, theirs = delayed.misfit.errors[metric], rational.misfit.errors[metric]
    as_right = delayed.missed <= 2 * rational.missed + MANY_MISSED
    if as_right and _pays(model, ours, rational.model, theirs, aim):
        return delayed
    more = "" if as_right else " Delays also missed more of the readings."
    return _without_delays(rational, model.coefficients, len(model.delays), ours, metric, more)


class _Rival:
    """The rational model, fitted when it is first needed."""

    def __init__(self, settings: FitSettings, options: FitOptions, watch: Watch, poles: Complex | None) -> None:
        self._settings, self._options, self._watch, self._poles = settings, options, watch, poles
        self.known: Solution | None = None

    def fit(self) -> Solution:
        self.known = self.known or find_model(self._settings, self._options, self._watch, self._poles)
        return self.known

    def beats(self, delayed: Iterate, least_size: float) -> bool:
        """Whether it would be smaller, however well the search for delays went on."""
        size, aim = TRIMMED_SHARE * delayed.fit.size, self._settings.tolerance
        if not self.known and (size < least_size or self._watch.deadline.passed()):
            return False
        rational = self.fit()
        error = rational.misfit.errors[self._options.metric]
        as_good = size * least_growth(
            delayed.score.errors[self._options.metric], aim if error <= aim else SAME_ERROR * error
        )
        # Where it falls short of the aim, a larger model may be worth having for a far lower error.
        may_grow = 2 if error > aim and rational.stop not in ("floor", "passivity") else 1
        return as_good > max(may_grow * _size(rational.model), SMALL_SIZE)


def _without_delays(
    rational: Solution, coefficients: int, delays: int, error: float, metric: Metric, more: str
) -> Solution:
    note = (
        f"Delays do not help here, so the model is rational. With them, {coefficients:,} coefficients and "
        f"{count_text(delays, 'delay')} gave an error of {error:.1e}; without, {rational.model.coefficients:,} gave "
        f"{rational.misfit.errors[metric]:.1e}.{more}"
    )
    return replace(rational, notes=(note,))


def _size(model: Model) -> float:
    """The first delay is free, since the user asked for one."""
    return model.coefficients + DELAY_PRICE * len(model.delays[1:])


def _pays(delayed: Model, ours: float, rational: Model, theirs: float, aim: float) -> bool:
    if not len(delayed.delays) or (ours > aim >= theirs):
        return False
    if theirs > aim and ours <= max(aim, theirs / 2):
        return True
    return ours <= max(aim, SAME_ERROR * theirs) and _size(delayed) < _size(rational)


class DelayTrial(NamedTuple):
    """The share of these entries' coefficients that delays need."""

    names: list[str]
    share: float


def is_long(model: Model) -> bool:
    return model.order >= (LONG_ORDER if model.d.size > 1 else LONG_SINGLE_ORDER)


def try_delays(
    settings: FitSettings, misfit: Misfit[Model], deadline: Deadline, begin: Callable[[], None]
) -> DelayTrial | None:
    """Of the strongest and the worst entry, if delays fit them with far fewer coefficients."""
    data, model, by_entry = settings.real_data, misfit.model, misfit.by_entry
    samples = data.samples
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
    # The rational model's many poles have fitted some of the noise.
    aim, rational = max(settings.tolerance, 1.15 * by_entry.max()), model.order * len(rows)
    limits = Limits("worst", aim, MOST_SHARED_POLES, required=True, prunes=model.d.size == 1, deadline=deadline)
    # A single response is small enough to trim, so its search may overshoot.
    useful = np.inf if model.d.size == 1 else MUCH_SMALLER * rational

    def is_hopeless(latest: Iterate) -> bool:
        return (
            latest.fit.coefficients > rational
            or latest.fit.coefficients * least_growth(latest.score.errors.worst, aim) > useful
        )

    steps, limits = DelaySteps(DelayProblem(part, aim, settings.peak), is_hopeless=is_hopeless), delay_limits(limits)
    best, stop, _ = select_order(steps.start(spread_poles(part.omega, 2), settings.size, limits), steps, limits)
    fit = best.fit
    if (
        stop != "tolerance"
        or fit.coefficients > MUCH_SMALLER * rational
        or all(len(e.delays) == 1 for e in fit.layouts)
    ):
        return None
    names = [samples.entry_name(int(i), int(j)) for i, j in zip(rows, columns)]
    return DelayTrial(names, fit.coefficients / rational)
