"""A pulse whose spectrum lies within the data's band, and the response that the data gives it.

The data's grid may be uneven, and may not reach DC. So its response is taken as that of the netlist's own AC sweep on a
fine, even grid, plus that of the difference between the data and the netlist.
"""

from typing import NamedTuple, Self

import numpy as np

from vfcli.data.interpolation import interpolate
from vfcli.support.arrays import Complex, Real

# A Gaussian's width in time, times the distance from its centre at which its spectrum is down 60 dB.
WIDTH_BY_BAND = 0.59
# The pulse starts this many widths before its peak.
LEAD = 5.0
# A band that starts above this share of its top gets a pulse on a carrier.
BAND_PASS = 0.1
EVEN_POINTS = 2000, 20_000
# Shares of the height: what the time step may add, and what is left of the response when the run ends.
STEP_ERROR, DECAYED = 3e-3, 2e-3
STEPS_PER_PERIOD, MOST_STEPS, MOST_TIMES = 50, 400_000, 1 << 18
# A run lasts at least this many widths, so that an unstable mode has time to show.
LEAST_WIDTHS = 150


class Pulse(NamedTuple):
    """A Gaussian of height 1 and standard deviation `width`, times a cosine at `carrier`."""

    width: float
    carrier: float

    @classmethod
    def within(cls, low: float, high: float) -> Self:
        carrier = (low + high) / 2 if low > BAND_PASS * high else 0.0
        return cls(WIDTH_BY_BAND / (high - carrier), carrier)

    @property
    def centre(self) -> float:
        return LEAD * self.width

    def __call__(self, t: Real) -> Real:
        since = t - self.centre
        return np.exp(-0.5 * (since / self.width) ** 2) * np.cos(2 * np.pi * self.carrier * since)

    def spectrum(self, f: Real) -> Complex:
        lobes = sum(np.exp(-2 * (np.pi * self.width * (f + side * self.carrier)) ** 2) for side in (-1, 1))
        return np.sqrt(np.pi / 2) * self.width * lobes * np.exp(-2j * np.pi * f * self.centre)


class Expected(NamedTuple):
    """`values` is (times, outputs) for one driven port. `step` is the time step that a simulator needs for it."""

    t: Real
    values: Real
    step: float
    height: float


def even_grid(f: Real) -> Real:
    """The middles of equal cells over the pulse's band."""
    low = f[0] if Pulse.within(f[0], f[-1]).carrier else 0.0
    count = int(np.clip(len(f), *EVEN_POINTS))
    return low + (f[-1] - low) / count * (np.arange(count) + 0.5)


def with_difference(even: Real, own: Complex, f: Real, difference: Complex) -> Complex:
    inside, total = (even >= f[0]) & (even <= f[-1]), own.copy()
    total[inside] += interpolate(f, difference, even[inside])[0]
    return total


def expect_response(pulse: Pulse, even: Real, responses: Complex, *, unit_height: bool) -> Expected | None:
    """`responses` is (frequencies, outputs). None if the pulse alone would take too many steps, as in a narrow band."""
    spacing, spectrum = even[1] - even[0], pulse.spectrum(even)[:, None]
    count = int(min(12 * even[-1] / spacing, MOST_TIMES))
    t = np.arange(count // 2) / (count * spacing)
    shifted = np.fft.ifft(spectrum * responses, count, axis=0)[: len(t)]
    values = 2 * count * spacing * (shifted * np.exp(2j * np.pi * even[0] * t)[:, None]).real
    height = 1.0 if unit_height else float(abs(values).max()) or 1.0
    # The trapezoidal rule moves a frequency f by (π h)² f³ / 3.
    moved = 2 * (abs(spectrum[1:] * np.diff(responses, axis=0)) * even[1:, None] ** 3).sum(axis=0).max() * np.pi**2 / 3
    step = float(
        min(np.sqrt(STEP_ERROR * height / (moved + 1e-300)), 2 / (STEPS_PER_PERIOD * (even[-1] + pulse.carrier)))
    )
    last = t[abs(values).max(axis=1) > DECAYED * height].max(initial=0)
    span = min(max(1.2 * last, LEAST_WIDTHS * pulse.width), MOST_STEPS * step)
    return Expected(t[t <= span], values[t <= span], step, height) if span > 2 * pulse.centre else None
