"""The quality of measured S-parameters: passivity, reciprocity and causality."""

from dataclasses import dataclass, replace

import numpy as np

from vfcli.checks.causality import Causality, measure_causality
from vfcli.data.conversion import convert_samples
from vfcli.data.samples import Samples
from vfcli.engine.passivity.measure import at_own_size, sample_excess
from vfcli.errors import InputError
from vfcli.support.arrays import Complex, Real, block_slices


@dataclass(frozen=True)
class Extreme:
    value: float
    hz: float
    entry: str | None = None


@dataclass(frozen=True)
class Quality:
    """`ieee370` maps each figure to (percent, grade)."""

    gain: Extreme
    asymmetry: Extreme
    causality: Causality | None
    ieee370: dict[str, tuple[float, str]]


def assess_quality(samples: Samples) -> Quality:
    """Y and Z are judged as S twice: at their references, and at their own size, where milliohms show."""
    if samples.parameter == "S":
        return _assess_scattering(samples)
    sizes = np.median(abs(samples.values).max(axis=2), axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0) ** (1 if samples.parameter == "Z" else -1)
    # The odd factor keeps a plain negative resistor off its own pole.
    own = _assess_scattering(convert_samples(samples, "S", 1.07 * sizes))
    try:
        usual = _assess_scattering(convert_samples(samples, "S"))
    except InputError:
        usual = own
    excess = sample_excess(at_own_size(samples.values), samples.parameter)[:, -1]
    # The size may change by decades over the band. A gain under 1 is a matter of the reference, and counts only there.
    gain = Extreme(1 + float(excess.max()), float(samples.f[excess.argmax()])) if excess.max() > 1e-12 else usual.gain
    return replace(
        usual,
        gain=max(usual.gain, gain, key=lambda each: each.value),
        asymmetry=max(usual.asymmetry, own.asymmetry, key=lambda each: each.value),
        causality=max(filter(None, (usual.causality, own.causality)), key=lambda each: each.worst, default=None),
    )


def _assess_scattering(samples: Samples) -> Quality:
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
        causality=measure_causality(samples),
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
