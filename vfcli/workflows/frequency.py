"""Fitting a frequency response: the one place that knows the order of the steps."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from vfcli.data.repairs import conjugate, shift_planes, undo_sign_flips, with_dc_sample
from vfcli.data.samples import Samples
from vfcli.errors import UsageError
from vfcli.fitting.least_squares.basis import order_of
from vfcli.fitting.methods.table import METHODS
from vfcli.options import FitOptions
from vfcli.support.arrays import Complex
from vfcli.support.deadline import Deadline
from vfcli.support.spelling import spell
from vfcli.workflows.advice import find_advice
from vfcli.workflows.delays import solve_with_delays
from vfcli.workflows.diagnosis import conclude
from vfcli.workflows.digital import fit_digital
from vfcli.workflows.result import FitResult, Progress, StepLog
from vfcli.workflows.settings import FitSettings, choose_settings, supported_order
from vfcli.workflows.solving import Solved, solve_samples


def fit_samples(
    samples: Samples,
    options: FitOptions,
    *,
    weights: ArrayLike | None = None,
    start: Complex | None = None,
    dc_from: Samples | None = None,
    progress: Progress | None = None,
) -> FitResult:
    """`start` is starting poles in rad/s, one for each pair."""
    deadline = Deadline(options.time_limit)
    log = StepLog(deadline, progress)
    if dc_from and options.dc is False:
        raise UsageError(f"{spell('--dc-from')} and {spell('--no-dc')} exclude each other")
    if dc_from and weights is not None and samples.f[0] > 0:
        weights = np.concatenate([np.atleast_1d(weights)[:1], np.atleast_1d(weights)])

    if start is not None and not METHODS[options.algorithm].iterates:
        raise UsageError(
            f"{spell(f'--algorithm {options.algorithm}')} has no starting poles, so {spell('--start')} does not apply"
        )

    def prepare(other: Samples | None, options: FitOptions) -> tuple[Samples, FitOptions]:
        repaired = _repair(other or samples, options)
        return (with_dc_sample(repaired, dc_from), replace(options, dc=True)) if dc_from else (repaired, options)

    if options.sample_rate:
        if start is not None:
            raise UsageError(f"{spell('--sample-rate')} cannot be combined with {spell('--start')}")
        return fit_digital(*prepare(None, options), weights, log)

    def solve(other: Samples | None, options: FitOptions, log: StepLog | None = None) -> Solved:
        repaired, options = prepare(other, options)
        settings = choose_settings(repaired, options, weights)
        poles = None if start is None else _given_poles(settings, options, start)
        solver = solve_with_delays if options.delays else solve_samples
        return solver(settings, options, weights, log or StepLog(deadline, None), poles)

    solved = solve(None, options, log)
    return conclude(solved, find_advice(solved, options, solve, deadline), options, log)


def _repair(samples: Samples, options: FitOptions) -> Samples:
    if options.conjugate:
        samples = conjugate(samples)
    if "sign-flips" in options.repair:
        samples = undo_sign_flips(samples)
    return shift_planes(samples, options.shift) if options.shift else samples


def _given_poles(settings: FitSettings, options: FitOptions, start: Complex) -> Complex:
    samples = settings.data.samples
    order, most = order_of(start), min(supported_order(samples), options.max_order or np.inf)
    if options.order not in ("auto", order):
        raise UsageError(f"{samples.source}: the starting poles are of order {order}, not {options.order}")
    if not 0 < order <= most:
        raise UsageError(f"{samples.source}: the starting poles' order must be from 1 to {most}, not {order}")
    return (start if options.allow_unstable else -abs(start.real) + 1j * start.imag) / settings.data.top
