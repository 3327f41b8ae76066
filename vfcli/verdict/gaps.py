"""How far the samples leave a model free between them.

The model is linearised in its residues and poles, with the columns 1/(s − p), 1/(s − p)² and a polynomial. The norm of
the row that predicts a frequency from the samples, times the fit's error, is the spread there. No term is free by more
than a few times its own size. A long model is taken a band at a time, where its poles are densest.
"""

from typing import NamedTuple

import numpy as np

from vfcli.engine.least_squares.basis import Terms, basis_order, build_basis, derivative_basis, order_of, to_unknowns
from vfcli.support.arrays import Complex, Index, Real, as_real
from vfcli.support.lapack import qr_triangle, solve_upper

# A band has about this many poles and samples at most, and so many bands are looked at.
BAND_POLES, BAND_SAMPLES, MOST_BANDS = 40, 600, 6
# A direction that the samples see this faintly is taken to be as free as that.
RIDGE = 1e-9
# A residue is free by this many times its size, and a pole by as many times its damping.
FREE_BY = 5.0
PLACES_IN_A_GAP = np.array([0.25, 0.5, 0.75])


class Spread(NamedTuple):
    """The largest, in the units of the weighted error, and its frequency."""

    size: float
    hz: float


def find_spread(f: Real, weight: Real, poles: Complex, sizes: Real, error: float) -> Spread:
    """`poles` and the `sizes` of their residues are in rad/s, and `error` is the weighted RMS of the worst entry."""
    omega, top, order = f / f[-1], 2 * np.pi * f[-1], basis_order(poles)
    poles = (-np.maximum(abs(poles.real), 1e-12 * abs(poles) + 1e-30 * top) + 1j * poles.imag)[order] / top
    # The residual of a fit with little freedom understates its error.
    error = error / np.sqrt(max(1 - (order_of(poles) + 0.5) / len(f), 0.05)) + 1e-100
    freedoms = FREE_BY * sizes[order] / top / error
    turned = np.sum([np.arctan2(omega - pole.imag, -pole.real) for pole in poles], axis=0) + 0 * omega
    turns, found = np.diff(turned), list[tuple[float, float]]()
    while len(found) < MOST_BANDS and turns.max() >= 0:
        centre = int(np.argmax(turns))
        nearest = np.argsort(abs(poles - 1j * omega[centre]))[:BAND_POLES] if len(poles) > 2 * BAND_POLES else None
        taken = np.flatnonzero(abs(turned - turned[centre]) < (np.inf if nearest is None else 0.3 * np.pi * BAND_POLES))
        taken = np.union1d(taken, np.arange(max(centre - 8, 0), min(centre + 9, len(omega))))
        gaps = taken[:-1] if nearest is None else taken[:-1][abs(taken[:-1] - centre) <= len(taken) / 4]
        gaps = gaps[np.argsort(-turns[gaps], kind="stable")[: BAND_SAMPLES // 4]]
        if len(taken) > BAND_SAMPLES:
            taken = np.union1d(
                taken[:: 1 + len(taken) // BAND_SAMPLES], np.clip(gaps[:, None] + [-1, 0, 1, 2], *taken[[0, -1]])
            )
        own = slice(None) if nearest is None else np.sort(nearest)
        found.append(_largest_row(omega, weight, poles[own], freedoms[own], taken, gaps))
        turns[slice(None) if nearest is None else gaps] = -1
    norm, place = max(found)
    return Spread(float(norm * error), float(place * f[-1]))


def _largest_row(
    omega: Real, weight: Real, poles: Complex, freedoms: Real, taken: Index, gaps: Index
) -> tuple[float, float]:
    inside = (omega[gaps, None] + np.diff(omega)[gaps, None] * PLACES_IN_A_GAP).ravel()
    peaks = poles.imag[np.isin(np.searchsorted(omega, poles.imag) - 1, gaps)]
    places = np.concatenate([inside, peaks])
    both = np.concatenate([omega[taken], places])
    basis = build_basis(both, poles, Terms(False))
    x = (both - both.mean()) / np.ptp(both)
    smooth = [x**0] if len(taken) == len(omega) else [x**0, 1j * x**0, x, 1j * x]
    rows = np.vstack([basis, derivative_basis(basis, poles), *smooth]) * np.interp(both, omega, weight)
    known = as_real(rows[:, : len(taken)])
    sizes = np.linalg.norm(known, axis=1, keepdims=True) + 1e-300
    priors = [to_unknowns(own * (1 + 1j), poles) for own in (freedoms, freedoms * -poles.real)]
    ridge = 1 / (np.concatenate([*priors, np.full(len(smooth), np.inf)]) * sizes[:, 0] + 1e-30) + RIDGE
    upper = qr_triangle(np.hstack([known / sizes, np.diag(ridge)]).T)
    predicting = solve_upper(upper, as_real(rows[:, len(taken) :] / sizes), transposed=True)
    norms = np.sqrt((predicting**2).sum(axis=0).reshape(-1, 2).sum(axis=1) / 2)
    return float(norms.max()), float(places[norms.argmax()])
