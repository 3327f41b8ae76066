"""A dead time for each input of a fit to waveforms.

The inputs are shifted, and the rest is the usual fit. A direct term would stand in for a part of any delay, so there
is none. The error is scanned over the delay at a low order, the order is chosen there, and the two are refined in turn.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from vfcli.engine.order import Stop
from vfcli.engine.poles.levenberg_marquardt import POLISH_STEPS
from vfcli.engine.poles.start import spread_poles
from vfcli.engine.poles.vector_fitting import relocate
from vfcli.kinds.waveforms.determination import is_vaguer
from vfcli.kinds.waveforms.least_squares import Experiment, TimeFit
from vfcli.kinds.waveforms.order import TimeLimits, predicts_better, search_validated
from vfcli.support.arrays import Complex, Real

# Delays up to this share of the shortest record are scanned, at so many even steps, with a model of this order.
LONGEST, SCAN_STEPS, SCAN_ORDER = 0.6, 30, 2
# The strongest lags between the changes of input and output are tried too, since a fast input leaves a narrow minimum.
LAGS = 4
Records = tuple[Experiment, ...]


def find_dead_time(records: Records, omega: Real, order: int | None, limits: TimeLimits) -> tuple[TimeFit, Real, Stop]:
    """The fit to the shifted inputs, and their delays. `omega` spans the band."""
    quiet, spread = replace(limits, report=lambda iterate: None), partial(spread_poles, omega)
    delays, longest = np.zeros(records[0].inputs.shape[1]), LONGEST * min(record.t[-1] for record in records)
    reach, poles = longest / SCAN_STEPS, spread(min(order or SCAN_ORDER, limits.max_order))
    for channel in range(len(delays)):
        tried = np.append(np.linspace(0, longest, SCAN_STEPS + 1), _strongest_lags(records[0], channel, longest))
        trials = [np.where(np.arange(len(delays)) == channel, each, delays) for each in tried]
        delays = min(trials, key=lambda each: _moved(records, each, poles, quiet).cost)
    fit, delays = _refine(records, _moved(records, delays, poles, quiet), delays, reach, quiet)
    if order:
        return limits.fit_at_order(fit), delays, "order"
    for _ in range(2):
        first = TimeFit(fit.records, spread(1))
        found, stop = search_validated(first, spread, limits, lambda new, old: is_vaguer(new, old, omega))
        same = found.order == fit.order
        fit, delays = _refine(records, found, delays, reach, quiet)
        if same:
            break
    # A fast pole may only stand for the last part of the delay.
    while fit.order > 1 and not limits.deadline.passed():
        smaller, shifted = _refine(records, _moved(records, delays, spread(fit.order - 1), quiet), delays, reach, quiet)
        if not limits.met(smaller) and (limits.met(fit) or predicts_better(fit, smaller)):
            break
        limits.note("trim", smaller, skimmed=1)
        fit, delays = smaller, shifted
    return fit, delays, "tolerance" if limits.met(fit) else stop


def _shifted(record: Experiment, delays: Real) -> Experiment:
    """Before the record, an input was at rest; or, from an unknown state, at its first value."""
    before = record.inputs[0] * (record.start == "free")
    inputs = [
        np.interp(record.t - delay, record.t, own, left) for delay, own, left in zip(delays, record.inputs.T, before)
    ]
    return replace(record, inputs=np.column_stack(inputs), direct=False)


def _moved(records: Records, delays: Real, poles: Complex, limits: TimeLimits) -> TimeFit:
    fit = TimeFit(tuple(_shifted(record, delays) for record in records), poles)
    fit = relocate(fit, limits.method.step, 3, limits.deadline, gain=0.05)
    return limits.method.polish(fit, POLISH_STEPS, limits.deadline, gain=0.001)


def _strongest_lags(record: Experiment, channel: int, longest: float) -> Real:
    even = np.linspace(0, record.t[-1], len(record.t))
    cause, *effects = (
        np.fft.rfft(np.diff(np.interp(even, record.t, signal)), 2 * len(even))
        for signal in (record.inputs[:, channel], *record.outputs.T)
    )
    match = (np.fft.irfft(np.array(effects) * cause.conj()) ** 2).sum(axis=0)[: int(longest / even[1]) + 2]
    peaks = 1 + np.flatnonzero((match[1:-1] > match[:-2]) & (match[1:-1] >= match[2:]))
    return even[peaks[np.argsort(-match[peaks])[:LAGS]] - 1]


def _refine(records: Records, fit: TimeFit, delays: Real, reach: float, limits: TimeLimits) -> tuple[TimeFit, Real]:
    """A pattern search: each delay steps downhill, with the poles following, and the step halves where it cannot."""
    step, finest = reach / 2, 1e-3 * float(np.median(records[0].steps))
    while step > finest and not limits.deadline.passed():
        moves = step * np.vstack([np.eye(len(delays)), -np.eye(len(delays))])
        trials = (np.maximum(delays + move, 0) for move in moves)
        fits = ((TimeFit(tuple(_shifted(record, each) for record in records), fit.poles), each) for each in trials)
        moved = ((limits.method.polish(own, 3, limits.deadline, gain=1e-4), each) for own, each in fits)
        if better := next((each for each in moved if each[0].cost < (1 - 1e-4) * fit.cost), None):
            fit, delays = better
        else:
            step /= 2
    return fit, delays
