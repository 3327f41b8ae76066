"""Which frequencies an input waveform really holds."""

import numpy as np

from vfcli.support.arrays import Real, power

MOST_SAMPLES = 1 << 20
# The band ends where this share of the energy of the input's edges lies below, and starts where this share
# of its own energy does.
TOP_SHARE, BOTTOM_SHARE = 0.9, 0.005
# The record holds this much of a period of the band's lowest frequency, at least.
FEWEST_CYCLES = 0.25


def noise_level(signal: Real) -> float:
    """The standard deviation of white noise on a smooth or piecewise flat signal, from its third differences."""
    if len(signal) < 8:
        return 0.0
    return float(np.median(abs(np.diff(signal, 3))) / (0.6745 * np.sqrt(20)))


def resample_evenly(t: Real, signal: Real) -> tuple[float, Real]:
    """The step and the signal on an even grid that is fine enough for its fastest edge."""
    steps, rises = np.diff(t), abs(np.diff(signal))
    if np.ptp(steps) < 0.01 * steps.mean():
        return float(steps.mean()), signal
    edge = np.ptp(signal) / (rises / steps).max() if rises.any() else np.inf
    count = int(np.clip((t[-1] - t[0]) / min(steps.mean(), edge / 4), len(t), max(len(t), MOST_SAMPLES)))
    return float((t[-1] - t[0]) / (count - 1)), np.interp(np.linspace(t[0], t[-1], count), t, signal)


def excited_band(t: Real, signal: Real) -> tuple[float, float]:
    """Of a signal with no offset. A step has most of its energy at DC, so the top is judged by the differences."""
    step, even = resample_evenly(t, signal)
    edges = np.diff(even) if np.ptp(even) else np.eye(1, len(even) - 1)[0]
    f = np.fft.rfftfreq(4 * len(edges), step)
    energy = power(np.fft.rfft(edges, 4 * len(edges)))
    noise = noise_level(even)
    # On a noise input the noise is the signal.
    if 0 < noise < 0.2 * even.std():
        width = min(64, len(energy))
        smooth = np.convolve(energy, np.ones(width) / width, "same")
        clear = smooth > 4 * len(edges) * (2 * noise * np.sin(np.pi * f * step)) ** 2 + 8 * noise**2
        energy = energy * clear if clear.any() else energy
    top = f[np.searchsorted(np.cumsum(energy), TOP_SHARE * energy.sum())]
    own = np.cumsum(power(np.fft.rfft(even, 4 * len(edges))))
    bottom = f[np.searchsorted(own, BOTTOM_SHARE * own[-1])]
    return float(min(max(bottom, FEWEST_CYCLES / (t[-1] - t[0])), top)), float(top)


def _cycles_of_one_tone(signal: Real) -> float | None:
    """A spectrum cannot show a tone of only a cycle or two, so sines are fitted to the signal."""
    signal = signal[:: 1 + len(signal) // 500]
    cycles = np.geomspace(0.7, 4, 200)
    angles = 2 * np.pi * cycles[:, None] * np.arange(len(signal)) / len(signal)
    bases = np.linalg.qr(np.stack([np.ones_like(angles), np.cos(angles), np.sin(angles)], axis=2))[0]
    centred = signal - signal.mean()
    explained = ((centred @ bases) ** 2).sum(axis=1)
    return float(cycles[explained.argmax()]) if explained.max() > 0.998 * (centred @ centred) else None


def find_tones(t: Real, signal: Real, most: int) -> list[float]:
    """The frequencies of a signal that is no more than `most` steady tones; otherwise none."""
    step, even = resample_evenly(t, signal)
    if cycles := _cycles_of_one_tone(even):
        return [cycles / (len(even) * step)]
    window = np.hanning(len(even))
    energy = power(np.fft.rfft((even - np.average(even, weights=window)) * window))
    total, found = energy.sum(), []
    for _ in range(most):
        peak = int(np.argmax(energy))
        if peak < 2:
            break
        found.append(peak / (len(even) * step))
        energy[max(peak - 2, 0) : peak + 3] = 0
        # A pulse's spectrum is a narrow hump too, but the pulse does not last.
        if energy.sum() < 0.003 * total:
            lasting = min(part.std() for part in np.array_split(even, 3)) > 0.3 * even.std()
            return found if lasting else []
    return []
