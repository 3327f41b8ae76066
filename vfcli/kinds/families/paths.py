"""Delays that follow a family's parameters.

Each file's impulse response gives the time of an entry's strongest arrival. Where those times are a straight function
of the parameters, as for a length, that is the entry's law. Echoes follow at multiples of it.
"""

from typing import NamedTuple

import numpy as np

from vfcli.data.entries import Entries
from vfcli.data.sweep import SweptSamples, from_unit, unit_grid
from vfcli.kinds.delays.scan import longest_delay
from vfcli.kinds.families.stack import Stack
from vfcli.models.family import lifted
from vfcli.support.arrays import Complex, Real

# In radians across the band: a law's worst miss; the least delay worth having; and the lag that is left to the poles.
STRAIGHT, WORTH_HAVING, LEAD = 1.5, 3.0, 2.0
OVERSAMPLING = 16


class Paths(NamedTuple):
    """A law is a constant and a slope by each parameter, in units of the top frequency. Each entry has a `first` one,
    which may be zeros, and its echoes lie `spacing` apart. `least` of them are always there."""

    first: Real
    spacing: Real
    least: Real
    lead: float
    corners: Real

    def laws(self, entry: int, echoes: int) -> Real:
        count = 1 + max(echoes, self.least[entry]) * bool(self.spacing[entry].any())
        laws = self.first[entry] + np.outer(np.arange(count), self.spacing[entry])
        laws[:, 0] -= np.minimum(self.lead, 0.7 * (laws @ self.corners.T).min(axis=1))
        return laws


def find_paths(stack: Stack, swept: SweptSamples, entries: Entries, *, wanted: bool) -> Paths:
    points, corners = lifted(swept.points), lifted(from_unit(swept.axes, unit_grid(len(swept.axes), 1)))
    own, width = np.zeros((len(stack.values), points.shape[1])), 1 - stack.omega[:, 0].max()
    sizes = abs(points).max(axis=0)
    for law, values in zip(own, stack.values) if wanted else ():
        times = np.array(
            [_arrival(omega[:count], each[:count]) for omega, each, count in zip(stack.omega, values, stack.counts)]
        )
        fitted = np.linalg.lstsq(points / sizes, times, rcond=None)[0] / sizes
        straight = abs(points @ fitted - times).max() * width < STRAIGHT
        law[:] = fitted * (straight and times.max() * width > WORTH_HAVING and (corners @ fitted).min() > 0)
    rows, columns = entries.positions
    reflects = (rows == columns) & (swept.runs[0].parameter != "transfer")
    strength = abs(stack.values).mean(axis=(1, 2)) * own.any(axis=1) * ~reflects
    first, spacing = own * ~reflects[:, None], np.where(reflects[:, None], own, 2 * own)
    for at in np.flatnonzero(reflects & ~own.any(axis=1)):
        if (through := strength * ((rows == rows[at]) | (columns == rows[at]))).any():
            spacing[at] = 2 * own[through.argmax()]
    return Paths(first, spacing, reflects & own.any(axis=1), LEAD / width, corners)


def _arrival(omega: Real, values: Complex) -> float:
    even = np.linspace(omega[0], omega[-1], len(omega))
    tapered = np.interp(even, omega, values) * np.hanning(len(omega) + 2)[1:-1]
    sizes = abs(np.fft.ifft(tapered, OVERSAMPLING * len(omega)))
    times = 2 * np.pi * np.arange(len(sizes)) / (len(sizes) * (even[1] - even[0]))
    return float(times[np.argmax(sizes * (times <= longest_delay(omega)))])
