"""The eye of a pseudo-random pattern, from the response to one symbol. There is no equaliser, jitter or noise.

The pattern repeats, so the output is the circular convolution of its symbols with the pulse response.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from vfcli.support.arrays import Index, Real
from vfcli.support.units import count_text, engineering_text

SAMPLES_IN_A_SYMBOL = 32
# PRBS13 has the taps of x¹³ + x¹² + x² + x + 1. Two of its periods, in Gray-coded pairs of bits, are PRBS13Q.
TAPS, PERIOD = (13, 12, 2, 1), 8191
# Each aggressor sends the pattern this many symbols later than the one before.
STAGGER = 1237


@dataclass(frozen=True)
class Eye:
    """For a swing of 1. Of PAM4's three eyes, the smallest counts. A closed eye has a height and a width of 0.

    height        the opening at the best instant
    width         in seconds, at the middle of that opening
    worst_height  the opening under the worst of all patterns, by peak distortion analysis
    delay         from the start of a symbol to that instant, in seconds
    """

    baud: float
    levels: int
    height: float
    width: float
    worst_height: float
    delay: float
    aggressors: int

    def describe_signal(self) -> str:
        others = f", {count_text(self.aggressors, 'aggressor')}" if self.aggressors else ""
        return f"{'NRZ' if self.levels == 2 else 'PAM4'} at {engineering_text(self.baud, 'Bd', 6)}{others}"

    def describe(self) -> str:
        width = f"{engineering_text(self.width, 's', 3)} ({self.width * self.baud:.2f} UI)"
        return f"height {self.height:.3g}, width {width}" if self.height else "closed"

    def as_json(self) -> dict[str, Any]:
        keys = {"width": "width_s", "delay": "delay_s"}
        return {keys.get(name, name): value for name, value in vars(self).items()} | {
            "width_ui": self.width * self.baud
        }


@cache
def pattern(levels: int) -> Index:
    """The level of each symbol, counted from the lowest."""
    bits = [1] * TAPS[0]
    while len(bits) < PERIOD:
        bits.append(sum(bits[-tap] for tap in TAPS) % 2)
    first, second = np.tile(bits, 2).reshape(-1, 2).T
    return np.array(bits) if levels == 2 else 2 * first + (first ^ second)


def symbols(levels: int, lane: int = 0) -> Real:
    return np.roll(pattern(levels), STAGGER * lane) / (levels - 1) - 0.5


def send_pattern(pulses: Real, levels: int) -> Real:
    """One period of the output. `pulses` is (times, lanes), of whole symbols, with the victim's own first."""
    by_phase = pulses.reshape(-1, SAMPLES_IN_A_SYMBOL, pulses.shape[1])
    sent = np.fft.rfft(np.column_stack([symbols(levels, lane) for lane in range(pulses.shape[1])]), axis=0)
    spectra = np.einsum("kpl,kl->kp", np.fft.rfft(by_phase, PERIOD, axis=0), sent)
    return np.fft.irfft(spectra, PERIOD, axis=0).ravel()


def measure_eye(pulses: Real, output: Real, baud: float, levels: int) -> Eye:
    count, peak = SAMPLES_IN_A_SYMBOL, int(abs(pulses[:, 0]).argmax())
    offsets = peak + np.arange(-count, count + 1)
    # A pair may be wired with its polarity swapped.
    traces = np.sign(pulses[peak, 0]) * output[(count * np.arange(PERIOD)[:, None] + offsets) % len(output)]
    by_level = [traces[pattern(levels) == level] for level in range(levels)]
    ceilings = np.array([each.min(axis=0) for each in by_level[1:]])
    floors = np.array([each.max(axis=0) for each in by_level[:-1]])
    best = int((ceilings - floors).min(axis=0).argmax())
    height = max(float((ceilings - floors)[:, best].min()), 0.0)
    middles = (ceilings + floors)[:, best, None] / 2
    width = min(_open_span(each, best) for each in np.minimum(ceilings - middles, middles - floors)) if height else 0.0
    spread = abs(pulses).sum(axis=1).reshape(-1, count).sum(axis=0)[offsets % count]
    cursors = abs(pulses[np.clip(offsets, 0, len(pulses) - 1), 0]) * (offsets >= 0)
    worst = max(float((cursors / (levels - 1) - (spread - cursors)).max()), 0.0)
    step = 1 / (count * baud)
    return Eye(baud, levels, height, width * step, worst, float(offsets[best] * step), pulses.shape[1] - 1)


def _open_span(margins: Real, inside: int) -> float:
    """In samples: how long the margin stays positive around this one."""
    span = 0.0
    for side in (margins[inside:], margins[inside::-1]):
        shut = int(np.argmax(side <= 0))
        span += shut - 1 + side[shut - 1] / (side[shut - 1] - side[shut]) if shut else len(side) - 1
    return float(span)
