"""One entry's samples as a response in time, by the inverse FFT.

The samples are brought to an even grid from 0 Hz. Its step sets the period, which is the longest response that it can
show. Above the band the last value is continued with its delay and faded out, so that a cut does not ring, and no
sample is changed by a window.
"""

from typing import NamedTuple

import numpy as np

from vfcli.data.interpolation import group_delays
from vfcli.support.arrays import Complex, Real

# The continuation above the band is this share of it.
CONTINUED = 0.5
POINTS_IN_A_PERIOD = 32
# What a limited band puts before time 0 is kept for this many of its shortest periods, or this share of the record.
LEAD_PERIODS, LEAD_SHARE = 30, 0.05


class StepTable(NamedTuple):
    """A step response on a fine, even grid that starts a little before time 0. It ends at the value at DC."""

    t: Real
    values: Real

    def __call__(self, t: Real) -> Real:
        return np.interp(t, self.t, self.values, left=0.0)


def step_table(step: float, values: Complex) -> StepTable:
    """`values` are at multiples of `step`, from 0 Hz."""
    count, added = len(values), np.arange(1, 2 + int(CONTINUED * len(values)))
    last = values[-max(3, count // 50) :]
    delay = group_delays(step * np.arange(len(last)), last)
    fading = np.cos(np.pi / 2 * added / added[-1]) ** 2
    spectrum = np.append(values, values[-1] * fading * np.exp(-2j * np.pi * step * delay * added))
    points = 1 << int(np.ceil(np.log2(POINTS_IN_A_PERIOD * count)))
    lead = int(points * min(LEAD_PERIODS / count, LEAD_SHARE))
    impulse = np.roll(np.fft.irfft(spectrum, points), lead)
    return StepTable((np.arange(points) + 0.5 - lead) / (points * step), np.cumsum(impulse))
