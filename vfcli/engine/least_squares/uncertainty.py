"""Standard errors of poles, from a fit's own residual.

The fit's weights need not suit the noise. So the noise is modelled from the residual, as a constant plus a share of the
signal, and carried through the least squares as they were weighted.
Source: H. White, "A heteroskedasticity-consistent covariance matrix estimator", 1980.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.basis import Terms, build_basis, derivative_basis, to_unknowns
from vfcli.support.arrays import Complex, Real, as_real

# The noise's local level is a mean over this many real values.
WINDOW = 81


class Evidence(NamedTuple):
    """One response's real equations, all weighted. `slopes` by the poles lack what the other unknowns can express.

    `signal` is the response's size, and `unknowns` counts those others.
    """

    slopes: Real
    residual: Real
    signal: Real
    weights: Real
    unknowns: int


def _variances(evidence: Evidence) -> Real:
    squares, parts = evidence.residual**2, np.column_stack([evidence.weights, evidence.signal]) ** 2
    amounts = squares.mean() / 2 / (parts.mean(axis=0) + 1e-300)
    # The likeliest amounts, by steps that keep both positive.
    for _ in range(40):
        shares = parts / (variances := parts @ amounts + 1e-300)[:, None]
        amounts = amounts * ((squares / variances) @ shares) / (shares.sum(axis=0) + 1e-300)
    window, used = np.ones(min(WINDOW, len(squares))), evidence.weights > 0
    return (
        variances * np.convolve(squares / variances, window, "same") / np.maximum(np.convolve(used, window, "same"), 1)
    )


@np.errstate(all="ignore")
def pole_covariance(responses: Iterable[Evidence], unit: float = 1.0) -> Real:
    """In the order of a basis. Where the poles are not those of least squares, the way there counts too."""
    every = list(responses)
    count = every[0].slopes.shape[1]
    gram = np.sum([each.slopes.T @ each.slopes for each in every], axis=0)
    spread = np.sum([each.slopes.T * _variances(each) @ each.slopes for each in every], axis=0)
    values = sum(np.count_nonzero(each.weights) for each in every)
    spread *= values / max(values - count - sum(each.unknowns for each in every), 1e-6)
    sizes = np.sqrt(gram.diagonal()) + 1e-150
    inverse = np.linalg.inv(gram / np.outer(sizes, sizes) + 1e-14 * np.eye(count)) / np.outer(sizes, sizes)
    shift = inverse @ np.sum([each.slopes.T @ each.residual for each in every], axis=0)
    return (inverse @ spread @ inverse + np.outer(shift, shift)) * unit**2


def evidence_in_frequency(
    omega: Real,
    poles: Complex,
    paths: list[tuple[float, Complex]],
    terms: Terms,
    data: Complex,
    fitted: Complex,
    weights: Real,
) -> Evidence:
    """Each of the `paths` is a delay, and the residues that follow it. All are in units of the top frequency."""
    rows, others, slopes = build_basis(omega, poles, Terms(False)), [terms.rows(omega)], np.zeros(1, complex)
    squared, count = derivative_basis(rows, poles), len(poles)
    pairs = len(rows) - count
    for delay, residues in paths:
        x, phase = residues / np.where(poles.imag, 1, 2), np.exp(-1j * omega * delay)
        by_real = x.real[:, None] * squared[:count]
        by_real[:pairs] += x.imag[:pairs, None] * squared[count:]
        by_imaginary = x.real[:pairs, None] * squared[count:] - x.imag[:pairs, None] * squared[:pairs]
        slopes = slopes + np.vstack([by_real, by_imaginary]) * phase
        others += [rows * phase, *[1j * omega * phase * (to_unknowns(x, poles) @ rows)[None]] * bool(delay)]
    span, columns = np.linalg.qr(as_real(np.vstack(others) * weights).T)[0], as_real(slopes * weights).T
    sizes, twice = np.repeat(abs(fitted) * weights, 2), np.repeat(weights, 2)
    return Evidence(
        columns - span @ (span.T @ columns), as_real((data - fitted) * weights), sizes, twice, span.shape[1]
    )
