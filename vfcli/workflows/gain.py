"""Holding a model of active S data to the gain that the data itself has.

A gain of 100 just outside the band costs the fit nothing, and makes a simulation with any mismatch diverge. The
data divided by its largest gain is passive, so the passive fit serves. A real amplifier's gain may go on rising
beyond the band; then the limit costs error, and is doubled until it does not.
"""

from dataclasses import replace

import numpy as np

from vfcli.data.weighted import WeightedData
from vfcli.fitting import tuning
from vfcli.options import FitOptions
from vfcli.passivity.activity import Activity
from vfcli.passivity.assess import assess_passivity
from vfcli.passivity.loss import remove_evenly
from vfcli.passivity.measure import sample_excess
from vfcli.workflows.attempt import Attempt, attempt_fit
from vfcli.workflows.result import StepLog
from vfcli.workflows.settings import FitSettings

# The first limit, over the data's largest gain. A model this near to a limit is left as it is.
HEADROOM, NEAR_ENOUGH = 1.02, 1.1
DOUBLINGS = 4


def limit_gain(attempt: Attempt, settings: FitSettings, options: FitOptions, log: StepLog) -> Attempt:
    free, samples = attempt.best, settings.data.samples
    if settings.passive or not settings.activity.active or samples.parameter != "S" or free.model.e is not None:
        return attempt
    verdict = assess_passivity(free.model)
    # The model of exact data has the true gain, wherever that lies.
    if verdict is None or free.misfit.errors.rms <= tuning.EXACT * settings.size:
        return replace(attempt, best=replace(free, verdict=verdict))
    met = attempt.stop == "tolerance"
    allowed = settings.aim if met else tuning.FAIR_PRICE * free.error
    largest = 1 + sample_excess(samples.values, "S").max()
    for limit in HEADROOM * largest * 2.0 ** np.arange(DOUBLINGS):
        if verdict.worst <= NEAR_ENOUGH * limit or log.deadline.passed():
            break
        scaled = _divide_gain(replace(settings, aim=allowed if options.order == "auto" else settings.aim), limit)
        held = attempt_fit(scaled, options, log, free.fit.poles).best
        if held.error <= allowed:
            model = remove_evenly(held.model, 1 / limit - 1)
            return replace(attempt, best=replace(held, model=model, free=held.misfit, verdict=None, enforcement=None))
    return replace(attempt, best=replace(free, verdict=verdict))


def _divide_gain(settings: FitSettings, limit: float) -> FitSettings:
    """The weights grow as the data shrinks, so that every error keeps its value."""
    data, samples, levelled = settings.data, settings.data.samples, settings.levelled
    scaled = WeightedData(
        replace(samples, values=samples.values / limit),
        data.entries,
        limit * (np.ones((len(samples.f), 1, 1)) if data.weights is None else data.weights),
        None if data.dc is None else data.dc / limit,
    )
    levelled = levelled and replace(levelled, values=levelled.values / limit)
    return replace(settings, data=scaled, levelled=levelled, passive=True, activity=Activity())
