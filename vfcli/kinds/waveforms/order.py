"""Choosing the order of a fit to waveforms, by how well it predicts samples that it was not fitted to.

A record has thousands of samples but may determine few unknowns. Its misfit is smooth, so any new pole lowers it.
Leaving out stretches as long as the misfit stays correlated shows what a pole really predicts. With J = Q R the
Jacobian by residues and poles, and r the misfit, the samples left out would be missed by (I − Q_b Q_bᵀ)⁻¹ r_b.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vfcli.engine.least_squares.pole_fit import PoleFit
from vfcli.engine.order import Limits, Stop
from vfcli.engine.pole_steps import GROWTH, plain_iterate
from vfcli.engine.poles.fixed import fit_at_order
from vfcli.engine.poles.levenberg_marquardt import POLISH_STEPS
from vfcli.engine.poles.skim import cheapest_first
from vfcli.engine.poles.vector_fitting import relocate
from vfcli.engine.settings import FLOOR_EXPLAINS
from vfcli.kinds.waveforms.least_squares import TimeFit
from vfcli.support.arrays import Complex, Real, rms

# An added unknown must lower the held-out error by this share of one independent sample's.
CHANCE = 3.0
# A model that the record determines less well, or an unknown initial state, must divide that error by this.
VAGUER_GAIN = 2.0
# Below the error of a simulator's own steps, more poles must divide it by this, as they would in an exact record.
EXACT_GAIN = 100.0
# The other samples are taken to hold at least this share of what is known of any unknown.
LEAST_SUPPORT = 0.25
FOLDS = 8
Spread = Callable[[int], Complex]
"""Gives fresh poles of an order."""


@dataclass(frozen=True)
class TimeLimits(Limits):
    """`floor` is the noise on the outputs, as a share of their RMS, and `step_error` that of a simulator's steps."""

    floor: float = 0.0
    step_error: float = 0.0

    def gain_needed(self, best: PoleFit, *, vaguer: bool) -> float:
        return EXACT_GAIN if best.error("rms") < self.step_error else VAGUER_GAIN if vaguer else 1.0

    def met(self, fit: PoleFit) -> bool:
        return fit.error(self.metric) <= self.tolerance

    def note(self, action: str, fit: PoleFit, *, added: int = 0, skimmed: int = 0) -> None:
        self.report(replace(plain_iterate(fit, self), action=action, added=added, skimmed=skimmed))

    def fit_at_order(self, fit: TimeFit) -> TimeFit:
        return fit_at_order(fit, self.method, self.max_rounds, self.deadline, seen=self.note)


def step_error(t: Real, outputs: Real) -> float:
    """Uneven steps are a simulator's. Its error of h² y″ / 12 changes with them, so it looks like more modes."""
    if np.ptp(steps := np.diff(t)[:, None]) < steps.mean() / 2:
        return 0.0
    bends = 2 * np.diff(np.diff(outputs, axis=0) / steps, axis=0) / (steps[1:] + steps[:-1])
    return rms(bends * steps[1:] * steps[:-1]) / 12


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
            gains = 1 / np.maximum(1 - values, LEAST_SUPPORT)
            total += float(((rest + own @ (vectors @ (gains * (vectors.T @ (own.T @ rest))))) ** 2).sum())
    return float(np.sqrt(total / fit.residual.size))


def predicts_better(new: TimeFit, old: TimeFit, factor: float = 1.0) -> bool:
    """By more than chance would give the added unknowns, and by this factor at least."""
    length = correlation_length(new.residual)
    stretch = int(min(2 * length - 1, len(new.residual) / (2 * FOLDS)) + 1)
    chance = 1 + CHANCE * max(new.unknown_count - old.unknown_count, 1) * length / new.residual.size
    return held_out_error(new, stretch) * max(factor, min(chance, 3.0)) < held_out_error(old, stretch)


def search_validated(
    first: TimeFit, spread: Spread, limits: TimeLimits, is_vaguer: Callable[[TimeFit, TimeFit], bool]
) -> tuple[TimeFit, Stop]:
    """A model that the record determines less well than the last must predict far better."""
    best = latest = _move_poles(first, limits)
    limits.note("start", best, added=best.order)
    stop: Stop = "max-iter"
    for _ in range(limits.max_rounds):
        if reason := _reason_to_stop(best, latest, limits):
            stop = reason
            break
        order, latest = latest.order, _grow(latest, spread, limits)
        limits.note("add", latest, added=latest.order - order)
        if limits.required and limits.met(latest):
            best = latest
        elif predicts_better(latest, best):
            needed = limits.gain_needed(best, vaguer=is_vaguer(latest, best))
            best = latest if predicts_better(latest, best, needed) else best
    return _prune(best, limits), stop


def _reason_to_stop(best: TimeFit, latest: TimeFit, limits: TimeLimits) -> Stop | None:
    if limits.met(best):
        return "tolerance"
    if limits.deadline.passed():
        return "time-limit"
    error = best.error("rms")
    # Near the noise there is little left to find, and a poor fit may be on a plateau.
    poles, share = (4, 0.08) if error <= 1.3 * limits.floor else (24, 0.7) if error > 0.3 else (12, 0.4)
    if latest.order >= best.order + max(poles, share * best.order):
        return "floor" if error <= FLOOR_EXPLAINS * limits.floor else "stalled"
    if latest.order >= limits.max_order:
        return "max-order" if best is latest else "stalled"
    return None


def _move_poles(fit: TimeFit, limits: TimeLimits) -> TimeFit:
    fit = relocate(fit, limits.method.step, 4, limits.deadline, gain=0.05)
    return limits.method.polish(fit, 2 * POLISH_STEPS, limits.deadline, gain=0.003)


def _grow(fit: TimeFit, spread: Spread, limits: TimeLimits) -> TimeFit:
    """One order more while that is low, from the best of three starts; then a share of the order."""
    room = limits.max_order - fit.order
    if fit.order >= 8 and room > 1:
        pairs = max(1, min(int(GROWTH * fit.order / 2 + 0.5), room // 2))
        return _move_poles(fit.at(np.concatenate([fit.poles, fit.new_poles(pairs)])), limits)
    fresh, real = fit.new_poles(1), np.flatnonzero(fit.poles.imag == 0)
    starts: list[Complex] = [np.append(fit.poles, -abs(fresh)), spread(fit.order + 1)]
    if len(real):
        starts.append(np.append(np.delete(fit.poles, real[-1]), fresh))
    return min((_move_poles(fit.at(poles), limits) for poles in starts), key=lambda each: each.cost)


def _prune(fit: TimeFit, limits: TimeLimits) -> TimeFit:
    """Without the useless poles that were added together with useful ones."""
    while len(fit.poles) > 1 and not limits.deadline.passed():
        pole = next(cheapest_first(fit))[0]
        smaller = limits.method.polish(fit.at(np.delete(fit.poles, pole)), POLISH_STEPS, limits.deadline)
        if not limits.met(smaller) and (limits.met(fit) or predicts_better(fit, smaller)):
            break
        limits.note("trim", smaller, skimmed=fit.order - smaller.order)
        fit = smaller
    return fit
