"""The quality of measured S-parameters: passivity, reciprocity and causality."""

from dataclasses import dataclass

import numpy as np

from vfcli.data.floor import FEWEST_SAMPLES, noncausal_energies
from vfcli.data.samples import Samples
from vfcli.passivity.measure import sample_excess
from vfcli.support.arrays import Complex, Real, block_slices, rms


@dataclass(frozen=True)
class Extreme:
    value: float
    hz: float
    entry: str | None = None


@dataclass(frozen=True)
class Causality:
    """share is of the data's energy; `error` and `worst` are the RMS errors, overall and in `entry`, that it forces."""

    share: float
    error: float
    worst: float
    entry: str


@dataclass(frozen=True)
class Quality:
    """`ieee370` maps each figure to (percent, grade)."""

    gain: Extreme
    asymmetry: Extreme
    causality: Causality | None
    ieee370: dict[str, tuple[float, str]]


def assess_quality(samples: Samples) -> Quality:
    f, values, ports = samples.f, samples.values, samples.shape[0]
    gains = 1 + sample_excess(values, "S")
    largest, mean = np.empty((2, len(f)))
    for part in block_slices(len(f), ports**2):
        difference = abs(values[part] - values[part].swapaxes(1, 2))
        largest[part], mean[part] = difference.max(axis=(1, 2)), difference.sum(axis=(1, 2)) / max(ports**2 - ports, 1)
    top, odd = int(np.argmax(gains[:, -1])), int(np.argmax(largest))
    i, j = np.unravel_index(np.argmax(abs(values[odd] - values[odd].T)), samples.shape)
    return Quality(
        gain=Extreme(float(gains[top, -1]), float(f[top])),
        asymmetry=Extreme(float(largest[odd]), float(f[odd]), samples.entry_name(int(j), int(i))),
        causality=_causality(samples),
        ieee370={
            "passivity": _grade(_average_figure(gains[:, -1], 1.00001), (80, 99, 99.9)),
            "reciprocity": _grade(_average_figure(mean, 1e-6), (80, 99, 99.9)),
            "causality": _grade(_clockwise_figure(values), (20, 50, 80)),
        },
    )


# IEEE 370's frequency-domain figures, on whole arrays. scikit-rf's loop over every value and refuse 1-ports;
# the tests hold these equal to them.
def _average_figure(measure: Real, allowed: float) -> float:
    return float(100 * max(1 - (np.maximum(measure - allowed, 0) / 0.1).mean(), 0))


def _clockwise_figure(values: Complex) -> float:
    figures = []
    for row in values.swapaxes(0, 1):
        steps = np.diff(row, axis=0)
        turns = steps[1:].real * steps[:-1].imag - steps[1:].imag * steps[:-1].real
        total = abs(turns).sum(axis=0)
        share = np.maximum(turns, 0).sum(axis=0) / np.where(total > 0, total, 1)
        figures.append(np.where(steps.any(axis=0), 100 * share, 100).min())
    return float(min(figures))


def _grade(figure: float, limits: tuple[float, float, float]) -> tuple[float, str]:
    return figure, ("poor", "inconclusive", "acceptable", "good")[sum(figure > limit for limit in limits)]


def _causality(samples: Samples) -> Causality | None:
    """None if the grid is too short or too coarse to tell."""
    f, responses = samples.f, samples.values.reshape(len(samples.f), -1).T
    if len(f) < FEWEST_SAMPLES:
        return None
    if np.ptp(np.diff(f)) > 0.02 * np.diff(f).mean():
        from scipy.interpolate import CubicSpline

        # No finer than the widest gap, or the spline's own shape would be judged.
        even = np.linspace(f[0], f[-1], 1 + int((f[-1] - f[0]) / np.diff(f).max()))
        if len(even) < FEWEST_SAMPLES:
            return None
        f, responses = even, CubicSpline(f, responses, axis=1)(even)
    parts = block_slices(len(responses), len(f))
    energies = np.concatenate([noncausal_energies(f, responses[part], np.ones(len(f))) for part in parts])
    error, worst = float(np.sqrt(energies.mean())), np.unravel_index(np.argmax(energies), samples.shape)
    share = error**2 / (rms(samples.values) ** 2 or 1)
    return Causality(min(share, 1.0), error, float(np.sqrt(energies.max())), samples.entry_name(*map(int, worst)))
