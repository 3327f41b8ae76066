"""The part of the samples that no causal response explains.

A windowed inverse FFT shows it as energy before time zero. That needs an even grid on which no delay aliases, and it is
no use within a few periods of zero, where all of a short response lies. So the samples are also fitted by causal terms
of bounded gain, and by their mirror images in time. If the mirror images fit far better, the data runs backwards.
If the terms fit far better once the data is delayed a little, its reference plane is too early.
"""

from dataclasses import dataclass

import numpy as np

from vfcli.data.floor import FEWEST_SAMPLES, noncausal_energies
from vfcli.data.interpolation import group_delays, interpolate
from vfcli.data.samples import Samples
from vfcli.support.arrays import Complex, Real, as_real, block_slices, power, rms

# Even stretches must hold this share of the samples to be judged for all. An interpolation may be this far off.
EVEN_SHARE, INTERPOLATION_ERROR = 0.8, 2e-3
# The causal terms, the error charged for a gain of 1 anywhere, and how much better their mirror images must fit.
TERMS, GAIN_PRICE, BACKWARDS = 80, 0.03, 3
# That delay, in periods of the top frequency.
LATER = 0.4


@dataclass(frozen=True)
class Causality:
    """share is of the data's energy; `error` and `worst` are the RMS errors, overall and in `entry`, that it forces."""

    share: float
    error: float
    worst: float
    entry: str


def measure_causality(samples: Samples) -> Causality | None:
    """None if the grid is too short or too coarse to tell."""
    f, responses = samples.f, samples.values.reshape(len(samples.f), -1)
    if len(f) < FEWEST_SAMPLES:
        return None
    early, backwards = _energies_before_zero(f, responses), _energies_running_backwards(f, responses)
    if early is None and not backwards.any():
        return None
    energies = np.maximum(backwards, 0 if early is None else early)
    error, worst = float(np.sqrt(energies.mean())), np.unravel_index(np.argmax(energies), samples.shape)
    share = error**2 / (rms(samples.values) ** 2 or 1)
    return Causality(min(share, 1.0), error, float(np.sqrt(energies.max())), samples.entry_name(*map(int, worst)))


def _energies_before_zero(f: Real, responses: Complex) -> Real | None:
    steps = np.diff(f)
    breaks = 1 + np.flatnonzero(abs(np.diff(steps)) > 0.01 * steps[1:])
    runs = [run for run in np.split(np.arange(len(f)), breaks + 1) if len(run) >= FEWEST_SAMPLES]
    runs = [run for run in runs if np.ptp(np.diff(f[run])) < 0.02 * np.diff(f[run]).mean()]
    stretches = [(f[run], responses[run]) for run in runs]
    if sum(map(len, runs)) < EVEN_SHARE * len(f) or sum(np.ptp(f[run]) for run in runs) < EVEN_SHARE * np.ptp(f):
        # No finer than the widest gap, or the interpolation's own shape would be judged.
        even = np.linspace(f[0], f[-1], 1 + int(np.ptp(f) / steps.max()))
        if len(even) < FEWEST_SAMPLES:
            return None
        values, doubt = interpolate(f, responses, even)
        if np.sqrt((doubt**2).mean(axis=0)).max() > INTERPOLATION_ERROR:
            return None
        stretches = [(even, values)]
    # The closest samples may show a delay that the others alias to before zero.
    delays = group_delays(f, responses)[power(responses).mean(axis=0) > INTERPOLATION_ERROR**2]
    if max(grid[1] - grid[0] for grid, _ in stretches) * delays.max(initial=0) > 0.5:
        return None
    slowest = abs(delays).max(initial=0)
    energies = [len(grid) * _energies_of_stretch(grid, values, slowest) for grid, values in stretches]
    return np.sum(energies, axis=0) / sum(len(grid) for grid, _ in stretches)


def _energies_of_stretch(f: Real, responses: Complex, delay: float) -> Real:
    """The windows span only so many samples. On a dense grid, every few samples show earlier times apart."""
    stride = int(min(len(f) / 512, 0.05 / ((f[1] - f[0]) * delay + 1e-9)))
    energies = np.zeros(responses.shape[1])
    for step in {1, max(stride, 1)}:
        for part in block_slices(len(energies), len(f)):
            found = noncausal_energies(f[::step], responses[::step, part].T, np.ones(len(f[::step])))
            energies[part] = np.maximum(energies[part], found)
    return energies


def _energies_running_backwards(f: Real, responses: Complex) -> Real:
    """The terms are products of all-pass sections, so their sum's mean gain is the length of its coefficients."""
    s, corners = 1j * f, 2 * np.quantile(f[f > 0], np.linspace(1, 0.2, 4))
    sections = (np.resize(corners, TERMS)[:, None] - s) / (np.resize(corners, TERMS)[:, None] + s)
    terms = as_real(np.vstack([np.ones(len(s)), np.cumprod(sections, axis=0)])) / np.sqrt(len(s))
    fitting = np.linalg.solve(terms @ terms.T + GAIN_PRICE**2 * np.eye(len(terms)), terms)
    energies = np.zeros(responses.shape[1])
    for part in block_slices(len(energies), len(s)):
        values = responses[:, part].T
        forwards, backwards, later = (
            ((each - each @ fitting.T @ terms) ** 2).sum(axis=1) / len(s)
            for each in map(as_real, (values, values.conj(), values * np.exp(-2 * np.pi * s * LATER / f[-1])))
        )
        energies[part] = np.where(forwards > BACKWARDS**2 * np.minimum(backwards, 3 * later), forwards, 0)
    return energies
