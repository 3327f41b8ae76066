"""The least-squares fit of one response, at fixed poles and delays.

Every term has the same basis Φ, times its own phase E = exp(−jωτ). A block of the Gram matrix is then Φᴴ diag(h) Φ with
h = w² conj(E_i) E_j, which `gram` gets from N sums over the samples. Terms with nearby delays could cancel in the band
and add up beyond it, so each has a small penalty on its own size, in the band and outside.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vfcli.engine.least_squares.basis import Terms, build_basis, derivative_basis, pair_count, to_complex, to_unknowns
from vfcli.engine.least_squares.factor import cholesky
from vfcli.engine.least_squares.gram import CauchyProducts
from vfcli.support.arrays import Complex, Index, Real, as_real, block_slices, power
from vfcli.support.lapack import invert_upper, solve_upper

RIDGE = 1e-13
# Complex numbers in a tile.
CACHED = 1 << 15


@dataclass(frozen=True)
class Layout:
    """One response's terms. The first has no delay. `used` is (terms, poles): which residues may be other than zero."""

    delays: Real
    used: Index

    def with_terms(self, delays: Real) -> "Layout":
        """A delay of zero gives the first term its poles."""
        used = self.used.copy()
        used[0] |= (delays <= 0).any()
        later = delays[delays > 0]
        return Layout(np.append(self.delays, later), np.vstack([used, np.ones((len(later), used.shape[1]), bool)]))

    def using(self, used: Index) -> "Layout":
        kept = used.any(axis=1) | (np.arange(len(used)) == 0)
        return Layout(self.delays[kept], used[kept])


class SharedBasis:
    """What all responses share at one set of poles. `held` are the frequencies of the penalty, and its weights."""

    def __init__(self, omega: Real, held: tuple[Real, Real], poles: Complex, *, constant: bool) -> None:
        self.omega, self.poles, self.constant = omega, poles, constant
        self.rows = build_basis(omega, poles, Terms())
        self.order = len(self.rows) - 1
        self.owners = np.concatenate([np.arange(len(poles)), np.arange(pair_count(poles))])
        self.products = CauchyProducts(poles)
        self.both_ways = np.vstack([self.rows[:-1], self.rows[:-1].conj()])
        outside = build_basis(held[0], poles, Terms())
        weighted = as_real(outside * held[1] ** 2).T / len(held[0])
        self.penalty = as_real(outside) @ weighted
        self.penalty_slopes = as_real(derivative_basis(outside, poles)) @ weighted

    @cached_property
    def squares(self) -> tuple[Complex, Complex]:
        """1/(s − p)² and 1/(s − conj p)², as (poles, samples)."""
        s = 1j * self.omega
        return (1 / (s - self.poles[:, None])) ** 2, (1 / (s - self.poles[:, None].conj())) ** 2


def phases_of(omega: Real, delays: Real) -> Complex:
    """(delays, frequencies)."""
    angles = -delays[:, None] * omega
    phases = np.empty(angles.shape, complex)
    phases.real, phases.imag = np.cos(angles), np.sin(angles)
    return phases


def _summed_products(signals: Callable[[slice], Complex], count: int, rows: Complex) -> Real:
    """Re(signals rowsᴴ). The `count` signals are made a tile of samples at a time, which stays in the cache."""
    total, real_rows = np.zeros((count, len(rows))), as_real(rows)
    for part in block_slices(rows.shape[1], count, max(CACHED, 64 * count)) if count else ():
        total += as_real(signals(part)).reshape(count, -1) @ real_rows[:, 2 * part.start : 2 * part.stop].T
    return total


class EntryFit:
    """`stiffness` weighs the penalty. `unknowns` is (terms, order + 1), with the constant last."""

    def __init__(self, basis: SharedBasis, layout: Layout, response: Complex, weight: Real, stiffness: float) -> None:
        self.basis, self.layout, self.response, self.weight, self.stiffness = basis, layout, response, weight, stiffness
        self.mask = np.zeros((len(layout.delays), basis.order + 1), bool)
        self.mask[:, :-1], self.mask[0, -1] = layout.used[:, basis.owners], basis.constant
        self._phases = phases_of(basis.omega, layout.delays)
        self._back = self._phases.conj() * weight
        with_constant, with_response = self._project(np.array([weight + 0j, response * weight]))
        gram = self._gram(with_constant)
        self.unknowns = np.zeros(self.mask.shape)
        # With no constant, an entry may have no unknowns at all.
        self.upper = cholesky(gram, gram.diagonal(), RIDGE) if len(gram) else gram
        if len(gram):
            self.unknowns[self.mask] = solve_upper(self.upper, self._whiten(with_response[self.mask]))
        self.residual = (response - self._terms().sum(axis=0)) * weight
        self.energy = float(power(self.residual).sum())
        self.cost = self.energy + stiffness * float(((self.unknowns @ basis.penalty) * self.unknowns).sum())

    def _terms(self) -> Complex:
        return (self.unknowns @ as_real(self.basis.rows)).view(complex) * self._phases

    def _whiten(self, products: Real) -> Real:
        return solve_upper(self.upper, np.ascontiguousarray(products), transposed=True) if len(products) else products

    def _project(self, signals: Complex) -> Real:
        """(signals, terms, order + 1): the products of weighted signals with every term's weighted basis."""
        rows, back = self.basis.rows, self._back
        # The phase goes on whichever has fewer rows.
        if len(signals) < len(rows):
            products = _summed_products(
                lambda part: signals[:, None, part] * back[:, part], len(signals) * len(back), rows
            )
            return products.reshape(len(signals), *self.mask.shape)
        products = _summed_products(lambda part: back[:, None, part].conj() * rows[:, part], self.mask.size, signals)
        return products.T.reshape(len(signals), *self.mask.shape)

    def _gram(self, with_constant: Real) -> Real:
        basis, count = self.basis, len(self.mask)
        order, (first, second) = basis.order, np.triu_indices(count, 1)
        forward = self._back.conj()
        crossed = _summed_products(
            lambda part: self._back[first, part] * forward[second, part], len(first), basis.both_ways
        )
        moments = np.column_stack([basis.both_ways.real @ self.weight**2, crossed.T])
        blocks = basis.products.weighted(*np.split(moments, 2))
        gram = np.zeros((count, order + 1, count, order + 1))
        gram[first, :order, second, :order] = blocks[1:]
        gram[second, :order, first, :order] = blocks[1:].swapaxes(1, 2)
        own = np.arange(count)
        gram[own, :order, own, :order] = blocks[0]
        gram[0, -1], gram[:, :, 0, -1] = with_constant, with_constant
        gram[own, :, own] += self.stiffness * basis.penalty
        whole, used = gram.reshape(self.mask.size, -1), np.flatnonzero(self.mask)
        return whole.take(used, 0).take(used, 1)

    def unexplained_products(self, signals: Complex) -> Real:
        """The Gram matrix of weighted signals, less what the terms can express of them."""
        explained = self._whiten(self._project(signals)[:, self.mask].T)
        return as_real(signals) @ as_real(signals).T - explained.T @ explained

    def gauss_newton(self) -> tuple[Real, Real]:
        """JᵀJ and Jᵀ residual for movements of the poles, and then of every delay but the first."""
        basis, poles = self.basis, self.basis.poles
        x = to_complex(self.unknowns.T, poles)
        direct, mirror = (x @ self._phases) * basis.squares[0], (x.conj() @ self._phases) * basis.squares[1]
        by_imaginary = 1j * (direct - mirror)[: pair_count(poles)]
        jacobian = np.vstack([direct + mirror, by_imaginary, -1j * basis.omega * self._terms()[1:]]) * self.weight
        slope = as_real(jacobian) @ as_real(self.residual)
        pulls = to_complex(self.stiffness * basis.penalty_slopes @ self.unknowns.T, poles)
        slope[: basis.order] -= to_unknowns((x.conj() * pulls).sum(axis=1), poles)
        return self.unexplained_products(jacobian), slope

    def inverse_root(self) -> Real:
        """T, such that the unknowns in use moved by T y cost |y|² more."""
        return invert_upper(self.upper) if len(self.upper) else self.upper
