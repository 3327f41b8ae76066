"""The delays at which a new term would explain most of a residual.

A term at the delay τ takes Σ_n (Re Σ_k conj(ψ_nk) exp(jω_k τ) r_k)² off the squared error, for an orthonormal basis ψ,
if it overlaps no other term. On an even grid the inner sum is an inverse FFT, which scores all delays at once. Other
grids are rounded to a finer even one.
"""

from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.factor import cholesky
from vfcli.kinds.delays.entry import EntryFit
from vfcli.support.arrays import Real, as_real
from vfcli.support.lapack import solve_upper

# Samples Δω apart cannot tell τ from τ − 2π/Δω. The last part of that period holds what comes before time zero.
USABLE_PERIOD = 0.8
OVERSAMPLING, FINER_GRID, MOST_BINS = 3, 8, 1 << 15


class Arrival(NamedTuple):
    gain: float
    delay: float


def longest_delay(omega: Real) -> float:
    """What the coarsest part of the grid can show. A lone gap, as from DC to the band, is no part of it."""
    steps = np.diff(omega)
    return USABLE_PERIOD * 2 * np.pi / float(np.minimum(steps[1:], steps[:-1]).max(initial=steps.min()))


def _smooth_length(least: int) -> int:
    """A length from `least` on with small prime factors, for a quick FFT."""
    return min(odd << ((least - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 15, 25, 27, 45, 75, 81))


class DelayScan:
    def __init__(self, omega: Real) -> None:
        steps, self._width = np.diff(omega), omega[-1] - omega[0]
        even = abs(omega - np.linspace(omega[0], omega[-1], len(omega))).max() < 0.05 * steps.mean()
        finer = 1 if even else FINER_GRID
        step = steps.mean() if even else max(float(np.median(steps)) / finer, self._width / MOST_BINS)
        bins = np.rint((omega - omega[0]) / step).astype(int)
        self._bins, self._firsts = np.unique(bins, return_index=True)
        self._length = _smooth_length(OVERSAMPLING * int(bins[-1] + 1))
        count = min(longest_delay(omega) * step / (2 * np.pi), USABLE_PERIOD) * self._length
        self.delays = 2 * np.pi * np.arange(max(int(count), 1)) / (self._length * step)
        self._carrier = (self._length * np.exp(1j * omega[0] * self.delays)).astype(np.complex64)

    def scores(self, entry: EntryFit) -> Real:
        rows = as_real(entry.basis.rows[:-1] * entry.weight)
        gram = rows @ rows.T + entry.stiffness * entry.basis.penalty[:-1, :-1]
        unit = solve_upper(cholesky(gram, gram.diagonal(), 1e-12), np.eye(len(gram)), transposed=True)
        size = np.sqrt(entry.energy) + 1e-300
        products = ((unit @ rows).view(complex).conj() * (entry.residual / size)).astype(np.complex64)
        even = np.zeros((len(products), self._length), np.complex64)
        even[:, self._bins] = np.add.reduceat(products, self._firsts, axis=1)
        sums = np.fft.ifft(even)[:, : len(self.delays)] * self._carrier
        return (sums.real**2).sum(axis=0).astype(float) * size**2

    def best(self, entry: EntryFit, most: int) -> list[Arrival]:
        """Those that noise would not give, each beyond the time that the others' terms span."""
        scores, order, found = self.scores(entry), entry.basis.order, list[Arrival]()
        chance = (2 * order + 3 * np.log(len(scores) + 1)) * entry.energy / (2 * len(entry.residual))
        span = 0.8 * np.pi * order / self._width
        while len(found) < most and scores.max(initial=0) > chance:
            at = int(np.argmax(scores))
            found.append(Arrival(scores[at], self.delays[at]))
            scores[abs(self.delays - self.delays[at]) < span] = 0
        return found
