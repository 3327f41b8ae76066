"""Samples at other frequencies, with an estimate of how far to trust them.

Each entry's delay is taken out first, since a line's phase turns far faster than anything else about it changes.
Polynomials through the nearest six and eight samples then differ by about the error of the first.
"""

import numpy as np

from vfcli.support.arrays import Complex, Index, Real

# The estimate is this many times the difference of the polynomials.
CAUTION = 3
# A gap this many times as wide as those on both sides has lost its samples.
HOLE = 5


def in_band(f: Real, band: tuple[float, float]) -> Index:
    """A mask, which keeps an edge that rounding has moved."""
    return (f >= band[0] * (1 - 1e-9)) & (f <= band[1] * (1 + 1e-9))


def group_delays(f: Real, values: Complex) -> Real:
    """Of each entry, from the closest samples, which are the least likely to alias."""
    steps = np.diff(f)
    close = steps <= 1.01 * np.quantile(steps, 0.3)
    turns = (values[1:] * values[:-1].conj())[close]
    step = np.tensordot(steps[close], abs(turns) + 1e-300, 1) / (abs(turns) + 1e-300).sum(axis=0)
    return -np.angle(turns.sum(axis=0)) / (2 * np.pi * step)


def phase_steps(values: Complex) -> Complex:
    """From each sample to the next: the product whose angle is the turn of the phase, for the first few inputs."""
    return (values[1:, :, :4] * values[:-1, :, :4].conj()).reshape(len(values) - 1, -1)


def fastest_turn(values: Complex) -> float:
    """The mean turn between samples, in radians, of the entry in which that weighs most."""
    turns = phase_steps(values)
    return float((abs(np.angle(turns)) * abs(turns)).sum(axis=0).max() / abs(turns).sum(axis=0).max()) + 1e-6


def interpolate(f: Real, values: Complex, at: Real) -> tuple[Complex, Real]:
    """The values `at` frequencies within the band, and their likely error, which is 0 at the samples themselves."""
    nearest = np.minimum(np.searchsorted(f, at * (1 - 1e-9)), len(f) - 1)
    new = abs(f[nearest] - at) > 1e-9 * at
    found, doubt = values[nearest], np.zeros((len(at), *values.shape[1:]))
    if new.any() and len(f) < 6:
        doubt[new] = np.inf
    elif new.any():
        middles, gaps, points = (f[1:] + f[:-1]) / 2, np.arange(len(f) - 1), min(len(f), 8)
        gap = np.clip(np.searchsorted(f, at[new]) - 1, 0, len(f) - 2)
        doubt[new] = np.inf
        for delays in (np.zeros(values.shape[1:]), group_delays(f, values)):
            level = values * _phase(f, delays)
            apart = abs(_through(f, level, middles, gaps, points - 2) - _through(f, level, middles, gaps, points))
            # The two agree by chance in single gaps, so each gap takes the largest estimate of its neighbours.
            apart = CAUTION * np.maximum.reduce([apart[np.clip(gap + shift, 0, len(f) - 2)] for shift in (-1, 0, 1)])
            between = _through(f, level, at[new], gap, points - 2) / _phase(at[new], delays)
            found[new] = np.where(apart < doubt[new], between, found[new])
            doubt[new] = np.minimum(apart, doubt[new])
    return found, doubt


def _through(f: Real, values: Complex, at: Real, gap: Index, points: int) -> Complex:
    """Lagrange's polynomial through so many samples around each gap. SciPy's splines take long to load for a check."""
    nodes = np.clip(gap + 1 - points // 2, 0, len(f) - points) + np.arange(points)[:, None]
    total = np.zeros((len(at), *values.shape[1:]), complex)
    for index, own in enumerate(nodes):
        others = f[np.delete(nodes, index, axis=0)]
        total += (values[own].T * ((at - others) / (f[own] - others)).prod(axis=0)).T
    return total


def _phase(f: Real, delays: Real) -> Complex:
    return np.exp(2j * np.pi * np.multiply.outer(f, delays))


def find_holes(f: Real) -> Index:
    """The samples after which a sweep leaves a stretch out."""
    steps = np.diff(f)
    beside = np.maximum(np.append(steps[1:], 0), np.append(0, steps[:-1]))
    return np.flatnonzero((steps > HOLE * beside) & (beside > 0) & (f[:-1] > 0))
