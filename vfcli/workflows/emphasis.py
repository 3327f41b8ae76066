"""Steering a fit by what the engineer reads from it.

Wherever a reading is off, the samples there get more weight, and the search goes on from the same poles. No weight
is ever below 1, so the rest of the band keeps its aim. Weights that are set all at once ask for more than the data
holds, so they rise a step at a time. Where the fit cannot follow, they fall back and stay.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vfcli.data.readings import Watched, watch_readings
from vfcli.fitting import tuning
from vfcli.models.misfit import Misfit
from vfcli.models.rational import Model
from vfcli.options import FitOptions
from vfcli.passivity.effort import SMALL_MODEL
from vfcli.support.arrays import Index, Real, power
from vfcli.workflows.attempt import Attempt, attempt_fit
from vfcli.workflows.result import StepLog
from vfcli.workflows.settings import SMALLEST_SHARE, FitSettings

# An entry is one kind of reading, and impedances are four or more.
ENTRY_WORTH = 3
# A reading this many times its aim is as useless as any worse one.
HOPELESS = 30
_MISSED = np.log(tuning.READING_SLACK)


def steer_by_readings(
    first: Attempt, watched: list[Watched], settings: FitSettings, options: FitOptions, log: StepLog
) -> tuple[Attempt, FitSettings]:
    """The attempt that reads best for its order, and the settings that it was made with."""
    data, chosen = settings.data, (first, settings)
    if first.stop not in ("tolerance", "floor", "stalled") or first.best.model.order > tuning.LARGE_ORDER:
        return chosen
    if first.best.misfit.errors.worst > SMALLEST_SHARE * settings.strongest:
        return chosen
    aim = settings.aim if first.stop == "tolerance" else first.best.error
    most_error = aim if first.stop == "tolerance" else tuning.KNEE * aim
    given = np.ones((len(data.omega), 1, 1)) if data.weights is None else data.weights
    emphasis = _Emphasis(np.ones(given.shape), np.zeros(given.shape, bool))
    latest, least, lowest = first, _badness(watched, HOPELESS), _badness(watched, np.inf)
    idle, setbacks, spent, steps = 0, 0, 0.0, len(log.steps)
    # A fit that stopped short of its own aim can seldom follow higher weights.
    most_setbacks = 3 if first.stop == "tolerance" else 1
    while spent < settings.effort.readings and idle < 2 and setbacks < most_setbacks and not log.deadline.passed():
        raised = emphasis.raise_for(
            watched, data.samples.shape, room=min(aim / (latest.best.error or aim), tuning.READING_STEP)
        )
        if raised is None:
            break
        weighted = replace(data, weights=given * raised.weights)
        steered = replace(settings, aim=aim, data=weighted, effort=settings.effort.for_trials(), emphasised=True)
        trial = attempt_fit(steered, options, log, latest.best.fit.poles, has_fallback=True)
        model, reach = trial.best.model, tuning.READING_SLACK * aim
        seen = watch_readings(data.samples, model)
        error = Misfit(model, data.samples, data.weights).errors[options.metric]
        usable, badness = not trial.best.unfinished and error <= most_error, _badness(seen, HOPELESS)
        if usable and _pays(badness, least, model.order, chosen[0].best.model.order):
            chosen, least = (replace(first, best=trial.best), steered), badness
        followed = trial.best.error <= reach
        spent += max(1, model.order * len(data.responses) / SMALL_MODEL) * (1 if followed else 2)
        setbacks += not followed
        if not followed and trial.stop == "passivity" and not emphasis.sparing:
            emphasis = emphasis._replace(sparing=True)
            continue
        emphasis = raised if followed else raised.fall_back(_local_error(model, steered) / reach)
        idle, lowest = (0, now) if (now := _badness(seen, np.inf)) < 0.95 * lowest else (idle + 1, lowest)
        if usable:
            latest, watched = trial, seen
    if least > _MISSED and (exact := _exact_attempt(first, settings, options, log)):
        model = exact.best.model
        if _pays(
            _badness(watch_readings(data.samples, model), HOPELESS), least, model.order, chosen[0].best.model.order
        ):
            chosen = replace(first, best=exact.best), settings
    if len(log.steps) > steps:
        # The trials' errors were weighted.
        kept = Misfit(chosen[0].best.model, data.samples, data.weights).errors
        log.note("keep", chosen[0].best.model.order, kept.rms, kept.worst, 0, 0)
    return chosen


def _exact_attempt(first: Attempt, settings: FitSettings, options: FitOptions, log: StepLog) -> Attempt | None:
    """A vendor's data often comes from a small circuit. Weights approach that badly, and a tight aim finds it whole."""
    if first.floor.noise > tuning.NOISELESS * settings.size or len(settings.data.responses) > tuning.OWN_WEIGHTS_UP_TO:
        return None
    most = min(settings.max_order, tuning.EXACT_UP_TO // 2)
    tight = replace(settings, aim=tuning.EXACT * settings.size, max_order=most, effort=settings.effort.for_trials())
    found = attempt_fit(replace(tight, passive=False), options, log)
    if found.exact and settings.passive:
        found = attempt_fit(tight, options, log, found.best.fit.poles, has_fallback=True)
    return found if found.exact and not found.best.unfinished and found.best.error <= first.best.error else None


class _Emphasis(NamedTuple):
    """Weights by frequency; and by entry too, where a weak one needs it and there are few enough.

    stuck    where they rise no more
    sparing  passivity has cost too much. Then only the worst places rise, and none for a resistance: a loss that is
             small beside its reactance lies at the very limit of passivity
    """

    weights: Real
    stuck: Index
    sparing: bool = False

    def raise_for(self, watched: list[Watched], shape: tuple[int, int], room: float) -> "_Emphasis | None":
        """`room` is how far the error is below its aim, which a weight must take up before it acts."""
        count, worst = len(self.stuck), 0.0
        shared, own = np.ones((count, 1, 1)), np.ones((count, *shape))
        for each in watched:
            if self.sparing and "resistance" in each.kind:
                continue
            if each.kind == "entry":
                excess = np.repeat(each.excess, each.last - each.first + 1, axis=0).reshape(own.shape) * ~self.stuck
            else:
                excess = np.interp(np.arange(count), each.first, each.excess.max(axis=1))[:, None, None]
                excess *= ~self.stuck.any(axis=(1, 2), keepdims=True)
            worst = max(worst, excess.max())
            bar = max(1.0, excess.max() / tuning.READING_STEP if self.sparing else 1.0)
            wanted = np.where(excess > bar, np.minimum(1.3 * excess / bar, tuning.READING_STEP), 1)
            shared, own = (shared, wanted) if each.kind == "entry" else (np.maximum(shared, wanted), own)
        if worst <= tuning.READING_SLACK:
            return None
        factors = np.maximum(shared, own)
        if own[0].size > tuning.OWN_WEIGHTS_UP_TO or (own <= tuning.READING_SLACK * shared).all():
            factors = factors.max(axis=(1, 2), keepdims=True)
        logs = np.log(1 + (factors - 1) * max(room, 1))
        logs = _around(_around(logs).max(axis=-1)).mean(axis=-1) * ~self.stuck
        return self._replace(weights=self.weights * np.exp(logs))

    def fall_back(self, surplus: Real) -> "_Emphasis":
        """`surplus` is the weighted error around each sample, over the most that the fit should leave."""
        return self._replace(
            weights=np.maximum(self.weights / np.maximum(surplus, 1), 1), stuck=self.stuck | (surplus > 1)
        )


def _badness(watched: list[Watched], most: float) -> float:
    """How many factors of e the readings are from their aims, summed over the kinds."""
    total = 0.0
    for each in watched:
        logs = np.log(np.clip(each.excess.max(axis=0), 1, most))
        total += (logs.mean() + logs.max()) / 2 * (ENTRY_WORTH if each.kind == "entry" else 1)
    return total


def _pays(badness: float, least: float, order: int, chosen_order: int) -> bool:
    price = tuning.READING_PRICE * np.log((order + 20) / (chosen_order + 20))
    return bool(badness < least - np.clip(price, 0, least / 2))


def _local_error(model: Model, settings: FitSettings) -> Real:
    """The weighted RMS error around each sample, shaped like the weights."""
    samples, weights = settings.data.samples, settings.data.weights
    assert weights is not None
    energy = power((model(samples.f) - samples.values) * weights)
    energy = energy.max(axis=(1, 2), keepdims=True) if weights[0].size == 1 else energy
    return np.sqrt(_around(energy).mean(axis=-1))


def _around(values: Real) -> Real:
    """Each sample's neighbours, over a thirtieth of the band, along a new last axis."""
    reach = max(1, len(values) // 60)
    padded = np.pad(values, ((reach, reach), (0, 0), (0, 0)), "edge")
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=0)
