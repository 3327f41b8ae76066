"""What a specification can bound, as a curve over frequency or time. One that cannot be told raises ValueError."""

import numpy as np

from vfcli.data.interpolation import find_holes, interpolate
from vfcli.data.named_entries import Entry, impedance_of
from vfcli.support.arrays import Real
from vfcli.support.units import engineering_text, hertz_text

# A phase is followed only if it turns by less than this between samples, in radians.
FASTEST_TURN = 2.8
# A Gaussian edge rises from 10% to 90% in this many standard deviations. The band must reach this over the rise time.
GAUSSIAN_RISE, LEAST_BAND = 2.563, 0.35
# The band below the data is guessed, so it may hold this share of a turn at most at the window's end.
MOST_GUESSED, MOST_DOUBT, MOST_POINTS = 0.25, 0.02, 200_000


def in_db(sizes: Real) -> Real:
    return 20 * np.log10(np.maximum(sizes, 1e-300))


def by_frequency(kind: str, entries: list[Entry], inside: Real) -> Real:
    """At the entries' own frequencies; NaN where it has no value. `inside` marks the limit's band."""
    first, omega = entries[0], 2 * np.pi * entries[0].f
    if kind in ("entry", "sum"):
        return in_db(np.linalg.norm([each.values for each in entries], axis=0))
    if kind == "difference":
        return in_db(abs(first.values)) - in_db(abs(entries[1].values))
    if kind == "ild":
        return _loss_deviation(first, inside)
    if kind in ("delay", "skew"):
        delays = [_phase_delay(each, inside) for each in entries]
        return abs(delays[0] - delays[1]) if kind == "skew" else delays[0]
    if first.letter == "H" or (first.letter == "S" and not first.on_diagonal):
        raise ValueError("it is no impedance; name Y21 for a part in series, or Z21 for one across the line")
    z = impedance_of(first)
    values = {"l": z.imag / omega, "c": -1 / (omega * z.imag), "q": abs(z.imag) / z.real, "esr": z.real}[kind]
    return values if kind == "esr" else np.where(values > 0, values, np.nan)


def _loss_deviation(entry: Entry, inside: Real) -> Real:
    """The level less a + b√f + cf + df², fitted under weights of the magnitude, as IEEE 802.3's COM does."""
    if inside.sum() < 5:
        raise ValueError("the fit of the loss needs five samples in the band")
    sizes, basis = abs(entry.values), (entry.f[:, None] / entry.f[inside][-1]) ** np.array([0, 0.5, 1, 2])
    terms = np.linalg.lstsq((basis * sizes[:, None])[inside], (in_db(sizes) * sizes)[inside])[0]
    return in_db(sizes) - basis @ terms


def _phase_delay(entry: Entry, inside: Real) -> Real:
    """The whole turns are those that take the phase through 0 at DC."""
    f, phase, last = entry.f, np.unwrap(np.angle(entry.values)), np.flatnonzero(inside).max(initial=1)
    if len(f) < 3 or abs(np.diff(phase[: last + 1])).max(initial=0) > FASTEST_TURN:
        raise ValueError("its phase turns too far between samples to be followed")
    few = max(3, int(np.count_nonzero(f <= 2 * f[0])))
    slope, at_dc = np.polyfit(f[:few] / f[few - 1], phase[:few], 1)
    delays = -(phase - 2 * np.pi * np.round(at_dc / (2 * np.pi))) / (2 * np.pi * f)
    if phase[last] - phase[0] > np.pi:
        raise ValueError("its phase rises, so the samples are too far apart to follow it")
    return np.where(f > 0, delays, -slope / (2 * np.pi * f[few - 1]))


def step_impedance(entry: Entry, rise: float | None, end: float) -> tuple[Real, Real]:
    """Round-trip times from the middle of a Gaussian edge, and the impedance that its reflection shows."""
    f, rise = entry.f, rise or 1 / entry.f[-1]
    if entry.letter != "S" or not entry.on_diagonal:
        raise ValueError("a TDR needs a reflection, such as S11 or Sdd11")
    if rise * f[-1] < LEAST_BAND or len(f) < 10:
        raise ValueError(f"an edge of {engineering_text(rise, 's')} needs data to {hertz_text(LEAST_BAND / rise)}")
    step = float(np.median(np.diff(f)))
    step = step if np.ptp(np.diff(f[1:])) < 1e-3 * step else max(min(step, 0.1 / (end + rise)), f[-1] / MOST_POINTS)
    if max(f[0] / MOST_GUESSED, step / 0.7) * end > 1 or len(find_holes(f)):
        raise ValueError(f"the data starts too high, or is too coarse, to show {engineering_text(end, 's')}")
    grid = step * np.arange(int(f[-1] / step * (1 + 1e-9)) + 1)
    known, edge = grid >= f[0] * (1 - 1e-9), np.exp(-0.5 * (2 * np.pi * grid * rise / GAUSSIAN_RISE) ** 2)
    values, doubt = interpolate(f, entry.values, grid[known])
    if not (doubt * edge[known]).mean() < MOST_DOUBT:
        raise ValueError("its grid is uneven, and too coarse to interpolate")
    # Towards DC the real part is even and the imaginary part odd.
    low, (one, two) = grid[~known], entry.values[:2]
    below = (
        one.real + (two - one).real * (low**2 - f[0] ** 2) / (f[1] ** 2 - f[0] ** 2) + 1j * one.imag * low / (f[0] or 1)
    )
    count, lead = 16 * len(grid), min(3 * rise, 0.2 / step)
    impulse = np.fft.irfft(np.append(below, values) * edge * np.exp(-2j * np.pi * grid * lead), count)
    reflection = np.minimum(np.cumsum(impulse) - impulse / 2, 1 - 1e-9)
    return np.arange(count) / (count * step) - lead, entry.z0 * (1 + reflection) / (1 - reflection)
