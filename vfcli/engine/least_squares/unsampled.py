"""Weak extra samples that hold a model wherever the data does not: below the band, in wide gaps, and above it.

Without them, poles there build gains of a million for a slight gain in the band, and no change of residues
removes that cheaply. Together they charge a set error for a model that is off by the data's own size.

Across a gap they ask for the straight line between its two ends. Below the band the other end is the first
sample's mirror image, conj H at −ω, so DC tends to Re H. Where the response changes too fast for that line to
mean anything, and above the band, they ask for zero.
"""

import math
from typing import NamedTuple

import numpy as np

from vfcli.support.arrays import Complex, Index, Real, median

# The penalty is dense from this share of the band away from its edge.
GUARD_BAND = 0.03
# A gap this many times as wide as those on both sides is treated like the outside of the band.
WIDE_GAP = 5
# A ceiling is this many times the level at the band's edge, and no lower than the second.
HEADROOM, LOWEST_CEILING = 1.12, 5e-3
# The ratio between the distances of neighbouring points just above the band.
EDGE = 1.35


class Gap(NamedTuple):
    """`omega` lies between the samples `left` and `right`. None is the mirror image, or infinity."""

    omega: Real
    left: int | None
    right: int | None


class Unsampled:
    """`omega` is all the samples' frequencies, and `held` the positions of those with enough weight to hold a model.

    `wide` is the `wide_gaps` among those.
    """

    def __init__(self, omega: Real, held: Index, wide: Index, *, bounded: bool) -> None:
        self._sampled, self._bounded = omega, bounded
        kept = omega[held]
        steps, near = np.diff(kept), GUARD_BAND * (kept[-1] - kept[0])
        self._gaps = [Gap(_above(kept[-1], steps[-1], near), held[-1], None)]
        if kept[0] > 0:
            self._gaps.append(Gap(_between(0.0, kept[0], 0.0, min(2 * steps[0], near)), None, held[0]))
        for at in wide:
            before, after = steps[at - 1] if at else 0.0, steps[min(at + 1, len(steps) - 1)]
            self._gaps.append(Gap(_between(kept[at], kept[at + 1], 2 * before, 2 * after), held[at], held[at + 1]))
        self.omega = np.concatenate([gap.omega for gap in self._gaps])

    def weights(self, weight: Real, responses: Complex) -> Real:
        """Those of the nearest samples. Y and Z may grow as f above the band, and as 1/f below it if the data does."""
        weights = []
        for omega, left, right in self._gaps:
            ends = [end for end in (left, right) if end is not None]
            edge = 1 / np.interp(omega, self._sampled[ends], 1 / (weight[ends] + 1e-150))
            if not self._bounded and right is None:
                edge *= self._sampled[left] / omega
            elif not self._bounded and left is None:
                octave = min(int(np.searchsorted(self._sampled, 2 * self._sampled[right])), len(weight) - 1)
                fall = np.linalg.norm(responses[:, right]) / (np.linalg.norm(responses[:, octave]) or 1.0)
                if fall > (self._sampled[octave] / self._sampled[right]) ** 0.25:
                    edge *= omega / self._sampled[right]
            weights.append(edge)
        return np.concatenate(weights) * np.sqrt(len(self._sampled) / len(self.omega))

    def values(self, responses: Complex) -> Complex:
        """What each response (a row) is held to."""
        return np.hstack([self._line(gap, responses) for gap in self._gaps])

    def ceilings(self, responses: Complex, weakest: float) -> Real:
        """Above the band: a little over the level at its edge, and more if that is rising.

        A response that stays under the share `weakest` of the strongest has none.
        """
        (above, edge, _), sampled = self._gaps[0], self._sampled
        assert edge is not None
        sizes, ceilings = abs(responses[:, : edge + 1]), np.full((len(responses), len(self.omega)), np.inf)
        start, middle = np.searchsorted(sampled, sampled[0] + (sampled[edge] - sampled[0]) * np.array([0.8, 0.9]))
        start, middle = max(min(start, edge - 2), 0), max(min(middle, edge - 1), 0)
        before, last = sizes[:, start : middle + 1].max(axis=1) + 1e-300, sizes[:, middle:].max(axis=1)
        power = np.log(np.maximum(last / before, 1)) / np.log(sampled[edge] / max(sampled[middle], 1e-9) + 1e-9)
        rise = np.exp(np.minimum(np.outer(power, np.log(above / sampled[edge])), 20))
        strong = sizes.max(axis=1) >= weakest * sizes.max()
        ceilings[strong, : len(above)] = (HEADROOM * np.maximum(last, LOWEST_CEILING)[:, None] * rise)[strong]
        return ceilings

    def _line(self, gap: Gap, responses: Complex) -> Complex:
        if gap.right is None:
            return np.zeros((len(responses), len(gap.omega)), complex)
        high, last = self._sampled[gap.right], responses[:, gap.right, None]
        low, first = (
            (-high, last.conj()) if gap.left is None else (self._sampled[gap.left], responses[:, gap.left, None])
        )
        # The change over as wide a stretch of samples, as a share of the response.
        width = high - max(low, 0)
        after = slice(gap.right, max(gap.right + 2, int(np.searchsorted(self._sampled, high + width, "right"))))
        stretch, covered = responses[:, after], self._sampled[after][-1] - high
        change = abs(stretch - last).max(axis=1) * width / (covered or width) / (abs(stretch).max(axis=1) + 1e-300)
        line = first + (last - first) * (gap.omega - low) / (high - low)
        return line / (1 + np.minimum(2 * change, 1e3) ** 4)[:, None]


def wide_gaps(omega: Real) -> Index:
    """The samples after which a gap is much wider than those on both sides, or spans over two octaves."""
    steps = np.diff(omega)
    usual = steps
    if steps.max() > WIDE_GAP * steps.min():
        padded = np.concatenate([np.zeros(5), steps, np.zeros(5)])
        sides = median(padded[np.arange(len(steps) + 6)[:, None] + np.arange(5)], axis=1)
        usual = np.maximum(sides[: len(steps)], sides[6:])
    wide = np.flatnonzero(((steps > WIDE_GAP * usual) & (usual > 0)) | (omega[1:] > 4 * omega[:-1]))
    return np.sort(wide[np.argsort(-steps[wide], kind="stable")[:12]])


def _above(high: float, step: float, near: float) -> Real:
    # A few points right at the edge leave no room for a tall peak between them.
    edge = _geometric(min(2 * step, near / 2), near, EDGE)[:-1]
    # Poles that serve enforcement lie up to ten times out, and could hide a peak in a wider step.
    middle, far = _geometric(near, 20 * high, 1.25), _geometric(32 * high, 1e4 * high, 2.5)
    return high + np.concatenate([edge, middle, far])


def _between(low: float, high: float, after_low: float, before_high: float) -> Real:
    """Close together at both ends. Near DC, where only real poles matter, a few to a decade are enough."""
    half = (high - low) / 2
    upper = high - _geometric(min(before_high, half / 2), half, 1.4)
    if low > 0.1 * high:
        return np.concatenate([low + _geometric(min(after_low or half, half / 2), half, 1.4)[:-1], upper])
    lower = _geometric(max(1e-4 * high, 2 * low), low + half, 2.5)[:-1]
    return np.concatenate([[] if low else [0.0], lower, upper])


def _geometric(first: float, last: float, ratio: float) -> Real:
    steps = 1 + int(math.log(last / first, ratio))
    return first * (last / first) ** (np.arange(steps + 1) / steps)
