"""The products that a fit needs of its basis, which for a long model is never held whole.

Writing 1,000 poles at 10,000 frequencies to memory takes several times as long as working them out again in the cache.
Both rows of a pair are multiples of one function, b = 1/((s − p)(s − conj p)): they are (2 s − 2 Re p) b and −2 Im p b.
So a tile holds only b, and the factor s goes on the signals.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from vfcli.engine.least_squares.basis import Terms, build_basis, derivative_products, pair_count
from vfcli.support.arrays import Complex, Index, Real, as_real, block_slices
from vfcli.support.kernels import compiled
from vfcli.support.threads import parallel_map

# From this many pairs times frequencies, tiles of the second size are quicker. A thread takes the third at a time.
TILED_FROM, TILE, SHARE = 1 << 19, 1 << 16, 1 << 18


def inner_products(rows: Complex, signals: Complex) -> Real:
    """Re Σ_k conj(row) signal, for every row and signal."""
    left, right = as_real(rows), as_real(signals).T
    parts = block_slices(len(left), left.shape[1], 1 << 19)
    return left @ right if len(parts) < 2 else np.concatenate(parallel_map(lambda part: left[part] @ right, parts))


def combine_rows(unknowns: Real, rows: Complex) -> Complex:
    """The responses that these unknowns, one column for each, make of the basis."""
    real = as_real(rows)
    parts = block_slices(real.shape[1], len(real), 1 << 19)
    if len(parts) < 2:
        return (unknowns.T @ real).view(complex)
    return np.hstack(parallel_map(lambda part: unknowns.T @ real[:, part], parts)).view(complex)


class Rows:
    """The basis at these frequencies."""

    def __init__(self, omega: Real, poles: Complex, terms: Terms) -> None:
        self.omega, self.poles, self.terms, self.pairs = omega, poles, terms, pair_count(poles)
        self.order = len(poles) + self.pairs

    def __len__(self) -> int:
        return self.order + sum(self.terms)

    @cached_property
    def whole(self) -> Complex:
        return build_basis(self.omega, self.poles, self.terms)

    def products(self, signals: Complex) -> Real:
        return inner_products(self.whole, signals)

    def combine(self, unknowns: Real) -> Complex:
        return combine_rows(unknowns, self.whole)

    def derivative_products(self, signals: Complex) -> Real:
        return derivative_products(self.whole, self.poles, as_real(signals))


class TiledRows(Rows):
    @cached_property
    def _rest(self) -> tuple[Index, Complex]:
        """The real poles' rows and the terms', and where they belong."""
        places = np.r_[self.pairs : len(self.poles), self.order : len(self)]
        return places, build_basis(self.omega, self.poles[self.pairs :], self.terms)

    def _shares(self) -> list[slice]:
        return block_slices(len(self.omega), self.pairs, SHARE)

    def _tiles(self, share: slice, exponent: int) -> Iterator[tuple[slice, Real]]:
        """b to this power, as real rows. Each tile overwrites the last."""
        omega, poles = np.ascontiguousarray(self.omega, float), np.ascontiguousarray(self.poles, complex)
        step, fill = max(64, TILE // self.pairs), compiled().pair_powers
        room = np.empty(2 * self.pairs * step)
        at_poles, at_omega, at_room = (each.ctypes.data for each in (poles, omega, room))
        for start in range(share.start, share.stop, step):
            count = min(step, share.stop - start)
            fill(exponent, self.pairs, count, at_poles, at_omega + omega.itemsize * start, at_room)
            yield slice(2 * start, 2 * (start + count)), room[: 2 * self.pairs * count].reshape(self.pairs, -1)

    def _moments(self, signals: Complex, exponent: int) -> list[Real]:
        """The products of the signals with b to this power, times 1, s, and so on up to that power of s."""
        back = -1j * self.omega
        stacked = as_real(np.concatenate([signals, *(signals * back**power for power in range(1, exponent + 1))]))

        def over(share: slice) -> Real:
            total = np.zeros((self.pairs, len(stacked)))
            for part, tile in self._tiles(share, exponent):
                total += tile @ stacked[:, part].T
            return total

        return np.split(np.sum(parallel_map(over, self._shares()), axis=0), exponent + 1, axis=1)

    def _pair_parts(self) -> tuple[Real, Real]:
        pairs = self.poles[: self.pairs, None]
        return -pairs.real, pairs.imag

    def products(self, signals: Complex) -> Real:
        if len(signals) > self.pairs:
            return super().products(signals)
        (plain, with_s), (damping, centre), (places, rest) = self._moments(signals, 1), self._pair_parts(), self._rest
        products = np.empty((len(self), len(signals)))
        products[: self.pairs] = 2 * (with_s + damping * plain)
        products[len(self.poles) : self.order], products[places] = -2 * centre * plain, inner_products(rest, signals)
        return products

    def combine(self, unknowns: Real) -> Complex:
        (damping, centre), (places, rest) = self._pair_parts(), self._rest
        real, imaginary = unknowns[: self.pairs], unknowns[len(self.poles) : self.order]
        amounts = 2 * np.hstack([damping * real - centre * imaginary, real]).T
        both = np.empty((len(amounts), 2 * len(self.omega)))

        def fill(share: slice) -> None:
            for part, tile in self._tiles(share, 1):
                np.matmul(amounts, tile, out=both[:, part])

        parallel_map(fill, self._shares())
        plain, with_s = np.split(both.view(complex), 2)
        with_s *= 1j * self.omega
        return plain + with_s + combine_rows(unknowns[places], rest)

    def derivative_products(self, signals: Complex) -> Real:
        """A pair's two rows are 2 ((s + d)² − c²) b² and −4 c (s + d) b², for p = −d + j c."""
        (plain, with_s, with_square), (damping, centre) = self._moments(signals, 2), self._pair_parts()
        real = self._rest[1][: len(self.poles) - self.pairs]
        return np.concatenate(
            [
                2 * (with_square + 2 * damping * with_s + (damping**2 - centre**2) * plain),
                inner_products(real**2 / 2, signals),
                -4 * centre * (with_s + damping * plain),
            ]
        )


def rows_at(omega: Real, poles: Complex, terms: Terms) -> Rows:
    tiled = pair_count(poles) * len(omega) >= TILED_FROM and compiled()
    return (TiledRows if tiled else Rows)(omega, poles, terms)
