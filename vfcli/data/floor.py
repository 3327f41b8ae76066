"""The error that no stable model can avoid, estimated from the data before any fit.

A windowed inverse FFT of a stretch of samples spreads its energy over time. A causal response lies at positive
time, noise lies everywhere alike, and what remains just before zero is non-causal. A late echo aliases to
negative time too, but it is then no stronger there than a little earlier, so only the excess counts.
"""

from dataclasses import dataclass

import numpy as np

from vfcli.support.arrays import Complex, Real, median, power

FEWEST_SAMPLES = 24
NOISE_WINDOW = 64
CAUSAL_WINDOWS = (64, 256, 1024)
# The window's own main lobe spreads time zero over this many bins.
GUARD_BINS = 4
# Weights that span this ratio may be steep.
STEEP = 100


@dataclass(frozen=True)
class Floor:
    """Weighted RMS errors over all entries."""

    noise: float = 0.0
    noncausal: float = 0.0

    @property
    def total(self) -> float:
        return float(np.hypot(self.noise, self.noncausal))


def _spectra(responses: Complex, weight: Real, starts: Real, length: int) -> Real:
    """The mean weighted energy of a sample, by response and time bin, summed over the stretches."""
    taken = starts[:, None] + np.arange(length)
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 4
    energy = power(np.fft.ifft(responses[:, taken] * window))
    return (weight[taken] ** 2 @ window**2 * (length / (window @ window) ** 2)) @ energy


def _starts(count: int, length: int) -> Real:
    return np.linspace(0, count - length, 1 + -(-2 * (count - length) // length)).astype(int)


def noise_energy(responses: Complex, weight: Real) -> float:
    """The mean weighted energy of the noise in one sample, summed over the responses (rows)."""
    count = len(weight)
    if count < FEWEST_SAMPLES:
        return 0.0
    length = min(NOISE_WINDOW, count // 8 * 8)
    starts = _starts(count, length)

    def estimate(signals: Complex, scale: Real) -> float:
        spectrum = _spectra(signals, scale, starts, length).sum(axis=0) / len(starts)
        # The second half of the time axis is the one least likely to hold signal.
        return float(spectrum[length // 2 : length - length // 8].reshape(3, -1).mean(axis=1).min() * length)

    # Weighting first lets a rough weight pass for noise. Weighting last does the same for a response that falls by
    # decades within a stretch. Both err upwards.
    last = estimate(responses, weight)
    return min(last, estimate(responses * weight, np.ones(count))) if weight.max() > STEEP * weight.min() else last


def local_noise(values: Complex) -> Real:
    """The RMS along the last axis, from the median of the fourth differences nearby."""
    if (count := values.shape[-1]) < 15:
        return np.zeros(values.shape)
    rough, reach = abs(np.diff(values, 4)), min(12, count // 6)
    around = np.clip(np.arange(count) - 2, reach, count - 5 - reach)[:, None] + np.arange(-reach, reach + 1)
    return median(rough[..., around], axis=-1) / np.sqrt(70) / (0.83 if np.iscomplexobj(values) else 0.67)


def is_delayed_signal(responses: Complex) -> bool:
    """Whether most of the energy lies at resolved positive time, beyond as much as lies at negative time."""
    count = responses.shape[1]
    if count < FEWEST_SAMPLES:
        return False
    length = min(count, 512)
    energy = _spectra(responses, np.ones(count), _starts(count, length), length).sum(axis=0)
    return bool(energy[2 : length // 2].sum() - energy[length // 2 + 1 : -1].sum() > energy.sum() / 2)


def noncausal_energies(omega: Real, responses: Complex, weight: Real) -> Real:
    """The mean weighted energy of each response's non-causal content in one sample, from the uniform stretches."""
    steps, estimates = np.diff(omega), [np.zeros(len(responses))]
    for length in sorted({min(length, len(omega)) for length in CAUSAL_WINDOWS if len(omega) >= FEWEST_SAMPLES}):
        starts = _starts(len(omega), length)
        gaps = steps[starts[:, None] + np.arange(length - 1)]
        uniform = np.ptp(gaps, axis=1) < 0.02 * gaps.mean(axis=1)
        spectra, span = _spectra(responses, weight, starts[uniform], length), length // 4
        early = spectra[:, -span - GUARD_BINS : -GUARD_BINS].sum(axis=1)
        aliased = spectra[:, -2 * span - GUARD_BINS : -span - GUARD_BINS].sum(axis=1)
        estimates.append((early - aliased) / len(starts))
    return np.max(estimates, axis=0)
