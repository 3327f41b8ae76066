"""The real-valued partial-fraction basis.

A pole set holds one pole of each conjugate pair: the pairs first, then the real poles. A pole p with the
complex coefficient x stands for x/(s − p) + conj(x)/(s − conj(p)), so the real unknowns are

    Re x of every pole, then Im x of every pair, then d and e where they are fitted.

The basis has one row for each unknown and one column for each frequency. Frequencies and poles are in units
of the highest sampled frequency.
"""

from typing import NamedTuple

import numpy as np

from vfcli.support.arrays import Complex, Index, Real, as_real, block_slices
from vfcli.support.kernels import compiled
from vfcli.support.threads import parallel_map

_CACHE_ELEMENTS = 1 << 17


class Terms(NamedTuple):
    """Which of d and s e follow the partial fractions."""

    constant: bool = True
    proportional: bool = False

    def rows(self, omega: Real) -> Complex:
        rows = np.ones((sum(self), len(omega)), complex)
        if self.proportional:
            rows[-1] = 1j * omega
        return rows


def sort_poles(poles: Complex) -> Complex:
    """Pairs by rising frequency, then real poles."""
    return poles[np.lexsort((-poles.real, poles.imag, poles.imag == 0))]


def basis_order(poles: Complex) -> Index:
    """The indices that put the pairs first, and otherwise keep the order."""
    return np.argsort(poles.imag == 0, kind="stable")


def pair_count(poles: Complex) -> int:
    return int(np.count_nonzero(poles.imag))


def order_of(poles: Complex) -> int:
    return len(poles) + pair_count(poles)


def to_complex(unknowns: Real, poles: Complex) -> Complex:
    """Each pole's x, from real unknowns along the first axis."""
    count, pairs = len(poles), pair_count(poles)
    x = unknowns[:count].astype(complex)
    x.imag[:pairs] = unknowns[count : count + pairs]
    return x


def to_unknowns(x: Complex, poles: Complex) -> Real:
    return np.concatenate([x.real, x.imag[: pair_count(poles)]])


def real_form(plus: Complex, minus: Complex, pairs: int, out: Real | None = None) -> Real:
    """The map x -> plus x + minus conj(x), as a real matrix on the unknowns. Leading axes are kept."""
    n = plus.shape[-1]
    matrix = np.empty((*plus.shape[:-2], n + pairs, n + pairs)) if out is None else out
    np.add(plus.real, minus.real, out=matrix[..., :n, :n])
    np.add(plus.imag[..., :pairs, :], minus.imag[..., :pairs, :], out=matrix[..., n:, :n])
    np.subtract(minus.imag[..., :pairs], plus.imag[..., :pairs], out=matrix[..., :n, n:])
    np.subtract(plus.real[..., :pairs, :pairs], minus.real[..., :pairs, :pairs], out=matrix[..., n:, n:])
    return matrix


def build_basis(omega: Real, poles: Complex, terms: Terms) -> Complex:
    count, pairs = len(poles), pair_count(poles)
    rows = np.empty((count + pairs + sum(terms), len(omega)), complex)
    omega, poles = np.ascontiguousarray(omega, float), np.ascontiguousarray(poles, complex)

    def fill(part: slice) -> None:
        first, second = rows[part], rows[count + part.start : count + part.stop]
        if kernels := compiled():
            kernels.pair_rows(*first.shape, *(each.ctypes.data for each in (poles[part], omega, first, second)))
            return
        damping, centre = -poles.real[part, None], poles.imag[part, None]
        # (s − p)(s − conj p), factored so that a sharp resonance keeps its digits.
        second.real = (centre - omega) * (centre + omega) + damping**2
        second.imag = 2 * damping * omega
        np.reciprocal(second, out=second)
        np.multiply(second, 2j * omega + 2 * damping, out=first)
        second.view(float)[:] *= -2 * centre

    parallel_map(fill, block_slices(pairs, len(omega), _CACHE_ELEMENTS))
    if pairs < count:
        rows[pairs:count] = 2 / (1j * omega - poles[pairs:, None])
    rows[count + pairs :] = terms.rows(omega)
    return rows


def match_residues(
    omega: Real, poles: Complex, terms: Terms, values: Complex, weight: Real, top: float
) -> tuple[Complex, Real]:
    """For `values` (frequencies, responses) that have these very poles: residues in rad/s, and the other terms."""
    rows = as_real(build_basis(omega, poles, terms) * weight).T
    sizes = np.linalg.norm(rows, axis=0)
    unknowns = np.linalg.lstsq(rows / sizes, as_real(values.T * weight).T, rcond=1e-14)[0] / sizes[:, None]
    return to_complex(unknowns, poles) * top * np.where(poles.imag, 1, 2)[:, None], unknowns[order_of(poles) :]


def derivative_products(rows: Complex, poles: Complex, signals: Real) -> Real:
    """D signalsᵀ, for the basis D of x/(s − p)² + conj(x)/(s − conj(p))², which is never held whole."""
    count, pairs = len(poles), pair_count(poles)
    products = np.empty((count + pairs, len(signals)))

    def fill(part: slice) -> None:
        shifted = slice(count + part.start, count + part.stop)
        both = np.empty((2, part.stop - part.start, rows.shape[1]), complex)
        _pair_derivatives(rows[part], rows[shifted], *both)
        products[part], products[shifted] = both.view(float) @ signals.T

    parallel_map(fill, block_slices(pairs, 2 * rows.shape[1], _CACHE_ELEMENTS))
    if pairs < count:
        products[pairs:count] = 0.5 * ((rows[pairs:count] ** 2).view(float) @ signals.T)
    return products


def derivative_basis(rows: Complex, poles: Complex) -> Complex:
    count, pairs = len(poles), pair_count(poles)
    derivatives = np.empty((count + pairs, rows.shape[1]), complex)
    _pair_derivatives(rows[:pairs], rows[count : count + pairs], derivatives[:pairs], derivatives[count:])
    derivatives[pairs:count] = rows[pairs:count] ** 2 / 2
    return derivatives


def _pair_derivatives(first: Complex, second: Complex, of_first: Complex, of_second: Complex) -> None:
    if (kernels := compiled()) and first.flags.c_contiguous:
        kernels.derivative_rows(first.size, *(each.ctypes.data for each in (first, second, of_first, of_second)))
    else:
        of_first[:], of_second[:] = (first - second) * (first + second) / 2, first * second
