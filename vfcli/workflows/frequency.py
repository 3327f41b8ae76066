"""Fitting a frequency response: the one place that knows the order of the steps."""

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.fitting.least_squares.basis import order_of
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.workflows.diagnosis import conclude
from vfcli.workflows.ladder import climb_ladder
from vfcli.workflows.result import FitResult, Progress, StepLog
from vfcli.workflows.settings import FitSettings, choose_settings, supported_order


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
    poles = None if start is None else _given_poles(settings, options, start)
    attempt = climb_ladder(settings, options, log, poles)
    return conclude(attempt.best, attempt.stop, settings, options, attempt.floor, log)


def _given_poles(settings: FitSettings, options: FitOptions, start: Complex) -> Complex:
    samples = settings.data.samples
    order, most = order_of(start), min(supported_order(samples), options.max_order or np.inf)
    if options.order not in ("auto", order):
        raise UsageError(f"{samples.source}: the starting poles are of order {order}, not {options.order}")
    if not 0 < order <= most:
        raise UsageError(f"{samples.source}: the starting poles' order must be from 1 to {most}, not {order}")
    return (start if options.allow_unstable else -abs(start.real) + 1j * start.imag) / settings.data.top
