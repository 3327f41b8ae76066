"""More frequencies for the sweep of a simulator or a model, where its response turns.

A resonance between two samples still bends the response beside it, and there is no noise to hide that in. So a
sample that lies off the cubic through its neighbours, by much or by far more than they do, has its gaps divided.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vfcli.data.interpolation import find_holes, interpolate
from vfcli.data.samples import Samples
from vfcli.support.arrays import Complex, Index, Real, median

PARTS, ROUNDS, MOST_GAPS = 12, 10, 60
# Off the cubic by the first share of itself; or by the second, and that many times as far as is usual there.
BENT, LEAST_BENT, STANDS_OUT = 2e-3, 1e-9, 30
# Entries are followed down to this size, and gaps down to this share of their frequency.
WEAKEST, NARROWEST = 1e-7, 1e-11
# Around a pole: so many half-widths each way, in so many steps.
WIDTHS, POLE_POINTS, MOST_POLES = 4, 17, 100
# A quick response is first swept at so many points in equal ratios, from this share of its top frequency or above.
RATIO_POINTS, LOWEST = 200, 1e-9


def merged(sweeps: Sequence[Samples]) -> Samples:
    f, first = np.unique(np.concatenate([each.f for each in sweeps]), return_index=True)
    kept = np.diff(f, prepend=-1) > 1e-14 * f
    return replace(sweeps[0], f=f[kept], values=np.concatenate([each.values for each in sweeps])[first[kept]])


def around_poles(f: Real, poles: Complex) -> Real:
    """For those that are sharper than the grid."""
    centres, widths = poles.imag / (2 * np.pi), np.maximum(abs(poles.real), NARROWEST * abs(poles)) / (2 * np.pi)
    sharpness = np.diff(f)[np.searchsorted(f, centres).clip(1, len(f) - 1) - 1] / widths
    chosen = np.argsort(-sharpness)[: min(MOST_POLES, np.count_nonzero(sharpness > 1))]
    grid = (centres[chosen, None] + widths[chosen, None] * np.linspace(-WIDTHS, WIDTHS, POLE_POINTS)).ravel()
    return np.unique(grid[(grid > f[0]) & (grid < f[-1])])


def _bent_samples(samples: Samples) -> Index:
    """The most bent first."""
    f, values = samples.f, samples.values.reshape(len(samples.f), -1)
    inner, offsets = np.arange(2, len(f) - 2), (-2, -1, 1, 2)
    off = -values[inner]
    for own in offsets:
        factors = [
            (f[inner] - f[inner + other]) / (f[inner + own] - f[inner + other]) for other in set(offsets) - {own}
        ]
        off += np.prod(factors, axis=0)[:, None] * values[inner + own]
    shares = (abs(off) / (abs(values[inner]) + WEAKEST * abs(values).max() + 1e-300)).max(axis=1)
    usual = median(shares[np.clip(np.arange(len(inner))[:, None] + np.arange(-12, 13), 0, len(inner) - 1)], axis=-1)
    scores = np.maximum(shares / BENT, shares / (STANDS_OUT * usual + LEAST_BENT))
    return inner[np.argsort(-scores)[: np.count_nonzero(scores > 1)]]


def _turning_points(samples: Samples) -> list[float]:
    """The peaks and dips of any entry, or of the impedance at a port. The sharpest are first."""
    values = samples.values.reshape(len(samples.f), -1)
    if samples.parameter == "S":
        own = samples.values.diagonal(axis1=1, axis2=2)
        values = np.hstack([values, (1 + own) / (1 + 1e-15 - own)])
    steps = np.diff(np.log(abs(values) + WEAKEST * abs(samples.values).max() + 1e-300), axis=0)
    turns = np.where(steps[1:] * steps[:-1] < 0, abs(np.diff(steps, axis=0)), 0).max(axis=1)
    return samples.f[1 + np.argsort(-turns)[: np.count_nonzero(turns > BENT)]].tolist()


def refine(
    samples: Samples,
    sweep: Callable[[Real], Samples],
    extremes: Callable[[Samples], list[float]],
    rounds: int,
    closing: int,
) -> Samples:
    """`extremes` gives the frequencies of the worst values, which the first `closing` rounds close in on too."""
    for turn in range(min(rounds, ROUNDS) if len(samples.f) > 5 else 0):
        f, worst = samples.f, extremes(samples) if turn < closing else []
        at = np.append(np.searchsorted(f, worst), _bent_samples(samples)).astype(int)
        gaps = np.array(list(dict.fromkeys((at[:, None] + [-1, 0]).ravel().clip(0, len(f) - 2).tolist())), int)
        gaps = gaps[np.diff(f)[gaps] > NARROWEST * f[gaps + 1]][:MOST_GAPS]
        if not len(gaps):
            break
        samples = merged([samples, sweep(np.sort(np.linspace(f[gaps], f[gaps + 1], PARTS + 1)[1:-1].ravel()))])
    return samples


def sweep_every_turn(sweep: Callable[[Real], Samples], f: Real, band_hz: tuple[float, float]) -> Samples:
    """For a response that is quick to work out. Every peak and dip is closed in on, and no hole is left."""
    low, high = band_hz
    first = merged([sweep(np.union1d(f, np.geomspace(max(low, LOWEST * high), high, RATIO_POINTS)))])
    samples = refine(first, sweep, _turning_points, ROUNDS, closing=ROUNDS)
    while len(holes := find_holes(samples.f)):
        inside = np.linspace(samples.f[holes], samples.f[holes + 1], 4)[1:-1]
        samples = merged([samples, sweep(np.sort(inside.ravel()))])
    return samples


def without_holes(samples: Samples) -> Samples:
    """A gap between two that were divided would pass for a stretch that the sweep left out."""
    while len(holes := find_holes(samples.f)):
        f = (samples.f[holes] + samples.f[holes + 1]) / 2
        sizes = (abs(samples.values[holes]) + abs(samples.values[holes + 1])) / 2
        phases = np.angle(interpolate(samples.f, samples.values, f)[0])
        samples = merged([samples, replace(samples, f=f, values=sizes * np.exp(1j * phases))])
    return samples
