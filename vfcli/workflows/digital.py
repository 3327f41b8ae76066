"""Fitting a digital filter to a frequency response. `models/digital.py` says why a change of frequencies does it."""

from dataclasses import replace

import numpy as np

from vfcli.engine.fit import find_model
from vfcli.engine.settings import choose_settings
from vfcli.errors import UsageError
from vfcli.models.digital import DigitalFilter, warp
from vfcli.models.misfit import Misfit
from vfcli.support.spelling import spell
from vfcli.support.units import count_text, hertz_text
from vfcli.verdict.conclusion import conclude_plainly
from vfcli.verdict.request import Request
from vfcli.verdict.result import FitResult, StepLog


def fit_digital(request: Request, log: StepLog) -> FitResult:
    samples, options, weights = request.samples, request.options, request.weights
    rate = options.sample_rate
    # Half the rate itself maps to infinity.
    kept = samples.f < rate / 2 * (1 - 1e-9)
    if kept.sum() < 2:
        raise UsageError(f"{samples.source}: fewer than two points lie below half of {spell('--sample-rate')}")
    if weights is not None and np.shape(weights)[:1] == kept.shape:
        weights = np.asarray(weights)[kept]
    left_out = (
        f"Left out {count_text(int((~kept).sum()), 'point')} from half the sample rate, {hertz_text(rate / 2)}, up."
    )
    warnings = samples.warnings if kept.all() else (*samples.warnings, left_out)
    samples = replace(samples, f=samples.f[kept], values=samples.values[kept], warnings=warnings)

    # The weights are those of the true frequencies.
    settings = choose_settings(samples, replace(options, proportional=False), weights)
    samples, weighted = settings.data.samples, settings.data.weights
    data = replace(settings.data, samples=replace(samples, f=warp(samples.f, rate)))
    # The range up to half the sample rate is in use, so gain there has a full penalty.
    solution = find_model(replace(settings, data=data, bounded=True, free_penalty=1.0), options, log.watch)
    misfit = Misfit(DigitalFilter(solution.model, rate), samples, weighted)
    before = Misfit(solution.free, data.samples, weighted).errors if solution.free else None
    return conclude_plainly(misfit, before, samples, settings, solution.stop, options, log)
