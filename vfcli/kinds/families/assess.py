"""The passivity of a family over its whole range of parameters, by sampling."""

from typing import NamedTuple

import numpy as np

from vfcli.data.sweep import unit_grid
from vfcli.engine.passivity.measure import GAIN_ROUNDING, excess_of
from vfcli.kinds.families.member import member_poles
from vfcli.models.family import Family, polynomials
from vfcli.models.resolution import grid_around_poles, ripple_step
from vfcli.support.arrays import Real
from vfcli.support.threads import parallel_map

# Points of a range with one parameter; each further one has three times as many.
RANGE_POINTS = 40
# The worst few points are then climbed, in steps that halve this many times.
CLIMBED, HALVINGS = 5, 6
# The ripple of delays is resolved to this many times the top of the band. Above that, their sizes are summed.
RIPPLE_REACH, MOST_RIPPLE_POINTS = 6, 50_000


class Peak(NamedTuple):
    """A local maximum of excess: at a point from −1 to 1, and a frequency. For Y and Z it is a share of `size`.

    At an infinite frequency it is that of the proportional term, at the top of the band.
    """

    excess: float
    unit: Real
    hz: float
    size: float


class RangeVerdict(NamedTuple):
    """`peaks` are the highest first. The family is stable if `unstable_at` is None."""

    unstable_at: Real | None
    peaks: list[Peak]
    points: int

    @property
    def passive(self) -> bool:
        return self.unstable_at is None and bool(self.peaks) and self.peaks[0].excess <= GAIN_ROUNDING

    def passes(self, family: Family) -> bool:
        """Whether no member needs mending."""
        return self.passive if family.passive else self.unstable_at is None


def _peaks_at(family: Family, unit: Real) -> list[Peak] | None:
    """None if the member is unstable."""
    (numerator, denominator), top = family.at(unit), family.band_hz[1]
    poles = member_poles(denominator)
    if poles.real.max() >= 0 or family.parameter == "transfer":
        return None if poles.real.max() >= 0 else []
    step = ripple_step(numerator.delays, 0.5) if family.delayed else top
    reach = min(RIPPLE_REACH * top, MOST_RIPPLE_POINTS * step)

    def measure(f: Real) -> tuple[Real, Real]:
        values = numerator(f) / (below := denominator(f))
        size = np.ones(len(f)) if family.parameter == "S" else abs(values).max(axis=(1, 2)) + 1e-300
        excess = excess_of(values, family.parameter)[:, -1]
        if family.delayed and (far := f > reach).any():
            plain, sizes = numerator.envelope(f[far])
            excess[far] = excess_of(plain / below[far], family.parameter)[:, -1]
            excess[far] += np.linalg.norm(sizes / abs(below[far]), 2, axis=(1, 2))
        return excess / size, size

    f = grid_around_poles(poles / (2 * np.pi), 0.25)
    if family.delayed:
        f = np.union1d(f, np.arange(0, reach, step))
    padded = np.pad(measure(f)[0], 1, constant_values=-np.inf)
    at = np.flatnonzero((padded[1:-1] >= padded[:-2]) & (padded[1:-1] > padded[2:]))
    at = at[np.argsort(-padded[at + 1])[:8]]
    low, high, each = f[np.maximum(at - 1, 0)], f[np.minimum(at + 1, len(f) - 1)], np.arange(len(at))
    for _ in range(3):
        points = np.linspace(low, high, 13)
        excess, size = (values.reshape(13, -1) for values in measure(points.ravel()))
        best = np.argmax(excess, axis=0)
        low, high = points[np.maximum(best - 1, 0), each], points[np.minimum(best + 1, 12), each]
    found = list(zip(excess[best, each], points[best, each], size[best, each]))
    if numerator.e is not None and family.parameter != "S":
        slope = 2 * np.pi * top * numerator.e / denominator.d
        largest = abs(slope).max() + 1e-300
        found.append((excess_of(slope[None], family.parameter)[0, -1] / largest, np.inf, largest))
    return sorted(
        (Peak(float(own), unit, float(hz), float(scale)) for own, hz, scale in found), key=lambda peak: -peak.excess
    )


def scan_range(family: Family, seed: int = 0) -> RangeVerdict:
    """On a grid, at as many random points, and uphill from the worst of them."""
    count = len(family.axes)
    grid = unit_grid(count, RANGE_POINTS * 3 ** (count - 1))
    points = np.vstack([grid, np.cos(np.pi * np.random.default_rng(seed).random(grid.shape))])
    found = parallel_map(lambda unit: _peaks_at(family, unit), points)
    constants = polynomials(points, family.powers) @ [each.d[0, 0] for each in family.denominators]
    for unit, peaks, constant in zip(points, found, constants):
        if peaks is None or constant * constants[0] <= 0:
            return RangeVerdict(unit, [], len(points))
    peaks = sorted((peak for own in found for peak in own or ()), key=lambda peak: -peak.excess)
    step, starts = 2 / (len(grid) ** (1 / count) - 1), list[Peak]()
    for peak in peaks:
        if len(starts) < CLIMBED and all(abs(peak.unit - other.unit).max() > 1.5 * step for other in starts):
            starts.append(peak)
    climbed = parallel_map(lambda peak: _climb(family, peak, step / 2), starts)
    return RangeVerdict(None, sorted(climbed + peaks, key=lambda peak: -peak.excess), len(points))


def _climb(family: Family, peak: Peak, step: float) -> Peak:
    for _ in range(HALVINGS):
        for move in np.vstack([np.eye(len(peak.unit)), -np.eye(len(peak.unit))]):
            if (abs(unit := peak.unit + step * move) <= 1).all():
                peak = max([peak, *(_peaks_at(family, unit) or ())], key=lambda each: each.excess)
        step /= 2
    return peak
