"""Choosing the order of a fit to waveforms, by how well it predicts samples that it was not fitted to.

A record has thousands of samples but may determine few unknowns. Its misfit is smooth, so any new pole lowers it.
Leaving out stretches as long as the misfit stays correlated shows what a pole really predicts. With J = Q R the
Jacobian by residues and poles, and r the misfit, the samples left out would be missed by (I − Q_b Q_bᵀ)⁻¹ r_b.
"""

from collections.abc import Callable

import numpy as np

from vfcli.engine import tuning
from vfcli.engine.limits import SearchLimits, Stop
from vfcli.engine.poles.skim import cheapest_first
from vfcli.engine.poles.vector_fitting import relocate
from vfcli.kinds.waveforms.least_squares import TimeFit
from vfcli.support.arrays import Complex, Real

FOLDS = 8
Spread = Callable[[int], Complex]
"""Gives fresh poles of an order."""


def correlation_length(residual: Real) -> float:
    """The number of samples that count as one: the sum of the autocorrelation, until that first falls to nothing."""
    spectrum = abs(np.fft.rfft(residual, 2 * len(residual), axis=0)) ** 2
    correlation = np.fft.irfft(spectrum.sum(axis=1))[: len(residual)]
    correlation /= correlation[0] or 1.0
    return max(1.0, 2 * float(correlation[: np.argmax(np.append(correlation, 0) < 0.05)].sum()) - 1)


def held_out_error(fit: TimeFit, stretch: int) -> float:
    """The RMS error of predicting each of a few interleaved sets of stretches from the others."""
    folds, total = np.arange(len(fit.residual)) // stretch % FOLDS, 0.0
    for q, residual in zip(fit.sensitivities(), fit.residual.T):
        for fold in np.unique(folds):
            own, rest = q[folds == fold], residual[folds == fold]
            values, vectors = np.linalg.eigh(own.T @ own)
            # What only these samples can show, as the first moments after a step do, cannot be predicted at all.
            gains = 1 / np.maximum(1 - values, tuning.LEAST_SUPPORT)
            total += float(((rest + own @ (vectors @ (gains * (vectors.T @ (own.T @ rest))))) ** 2).sum())
    return float(np.sqrt(total / fit.residual.size))


def predicts_better(new: TimeFit, old: TimeFit, factor: float = 1.0) -> bool:
    """By more than chance would give the added unknowns, and by this factor at least."""
    length = correlation_length(new.residual)
    stretch = int(min(2 * length - 1, len(new.residual) / (2 * FOLDS)) + 1)
    chance = 1 + tuning.CHANCE * max(new.unknown_count - old.unknown_count, 1) * length / new.residual.size
    return held_out_error(new, stretch) * max(factor, min(chance, 3.0)) < held_out_error(old, stretch)


def search_validated(
    first: TimeFit, spread: Spread, limits: SearchLimits, is_vaguer: Callable[[TimeFit, TimeFit], bool]
) -> tuple[TimeFit, Stop]:
    """A model that the record determines less well than the last must predict far better."""
    best = latest = _move_poles(first, limits)
    limits.note("start", best, added=best.order)
    stop: Stop = "max-iter"
    for _ in range(limits.max_steps):
        if reason := _reason_to_stop(best, latest, limits):
            stop = reason
            break
        order, latest = latest.order, _grow(latest, spread, limits)
        limits.note("add", latest, added=latest.order - order)
        if limits.firm and limits.met(latest):
            best = latest
        elif predicts_better(latest, best):
            needed = tuning.VAGUER_GAIN if is_vaguer(latest, best) else 1.0
            best = latest if predicts_better(latest, best, needed) else best
    return _prune(best, limits), stop


def _reason_to_stop(best: TimeFit, latest: TimeFit, limits: SearchLimits) -> Stop | None:
    if limits.met(best):
        return "tolerance"
    if limits.deadline.passed():
        return "time-limit"
    error = best.error("rms")
    white = error <= tuning.NEAR_FLOOR * limits.floor
    rule = tuning.STALL_NEAR_FLOOR if white else tuning.STALL_WHILE_POOR if error > tuning.POOR_FIT else tuning.STALL
    if latest.order >= best.order + max(rule.min_poles, rule.order_share * best.order):
        return "floor" if error <= tuning.FLOOR_EXPLAINS * limits.floor else "stalled"
    if latest.order >= limits.max_order:
        return "max-order" if best is latest else "stalled"
    return None


def _move_poles(fit: TimeFit, limits: SearchLimits) -> TimeFit:
    fit = relocate(fit, limits.method.step, 4, limits.deadline, gain=0.05)
    return limits.method.polish(fit, 2 * tuning.POLISH_STEPS, limits.deadline, gain=0.003)


def _grow(fit: TimeFit, spread: Spread, limits: SearchLimits) -> TimeFit:
    """One order more while that is low, from the best of three starts; then a share of the order."""
    room = limits.max_order - fit.order
    if fit.order >= tuning.REAL_POLE_UP_TO * 2 // 3 and room > 1:
        pairs = max(1, min(int(tuning.GROWTH * fit.order / 2 + 0.5), room // 2))
        return _move_poles(fit.at(np.concatenate([fit.poles, fit.new_poles(pairs)])), limits)
    fresh, real = fit.new_poles(1), np.flatnonzero(fit.poles.imag == 0)
    starts: list[Complex] = [np.append(fit.poles, -abs(fresh)), spread(fit.order + 1)]
    if len(real):
        starts.append(np.append(np.delete(fit.poles, real[-1]), fresh))
    return min((_move_poles(fit.at(poles), limits) for poles in starts), key=lambda each: each.cost)


def _prune(fit: TimeFit, limits: SearchLimits) -> TimeFit:
    """Without the useless poles that were added together with useful ones."""
    while len(fit.poles) > 1 and not limits.deadline.passed():
        pole = next(cheapest_first(fit))[0]
        smaller = limits.method.polish(fit.at(np.delete(fit.poles, pole)), tuning.POLISH_STEPS, limits.deadline)
        if not limits.met(smaller) and (limits.met(fit) or predicts_better(fit, smaller)):
            break
        limits.note("trim", smaller, skimmed=fit.order - smaller.order)
        fit = smaller
    return fit
