"""Keeping a family stable over its whole range.

If R has stable zeros and Re(D/R) > 0 at every frequency, then so has D. R is D with its zeros mirrored, and the
condition is linear, so each step is a least-squares problem with bounds. With R = 1 it is the positive-real denominator
of S. Grivet-Talocia and R. Trinchero (2018), which sharp resonances that move cannot meet.
"""

from dataclasses import replace

import numpy as np

from vfcli.data.sweep import unit_grid
from vfcli.engine.least_squares.basis import Terms, build_basis
from vfcli.engine.poles.vector_fitting import zeros_of
from vfcli.kinds.families.ratio import Ratio, RatioProblem
from vfcli.models.family import polynomials
from vfcli.models.resolution import grid_around_poles
from vfcli.support.arrays import Complex, Index, Real

# A mirrored zero gets this much damping at least, as a share of its frequency.
MIRRORED_DAMPING = 0.01
MIRRORINGS, STABILITY_POINTS = 3, 30


def places_for(powers: Index) -> Real:
    """(points, terms) of the polynomials, on a grid over the range."""
    return polynomials(unit_grid(count := powers.shape[1], STABILITY_POINTS * 3 ** (count - 1)), powers)


def are_stable(denominators: Real, poles: Complex) -> bool:
    """A constant that changes sign takes a pole through infinity into the right half-plane."""
    if not (np.isfinite(denominators).all() and (denominators[:, -1] * denominators[0, -1] > 0).all()):
        return False
    return all(zeros_of(each, poles, stable=False).real.max() < 0 for each in denominators)


def stability_bounds(denominator: Real, poles: Complex, places: Real) -> Real:
    """Rows that give Re(D/R). `places` is (points, terms) of the polynomials."""
    rows = []
    for values in places:
        zeros = _mirrored_zeros(own := values @ denominator, poles)
        omega = grid_around_poles(np.append(zeros, poles), 1.0)
        rows.append(np.kron(values, (build_basis(omega, poles, Terms()) / _mirrored(own, poles, omega)).real.T))
    return np.vstack(rows)


def _mirrored_zeros(unknowns: Real, poles: Complex) -> Complex:
    zeros = zeros_of(unknowns, poles, stable=False)
    return np.where(zeros.real < 0, zeros, -np.maximum(zeros.real, MIRRORED_DAMPING * zeros.imag) + 1j * zeros.imag)


def _mirrored(unknowns: Real, poles: Complex, omega: Real) -> Complex:
    s = 1j * omega[:, None]
    return abs(unknowns[-1]) * _product(s, _mirrored_zeros(unknowns, poles)) / _product(s, poles)


def _product(s: Complex, roots: Complex) -> Complex:
    return ((s - roots) * np.where(roots.imag, s - roots.conj(), 1)).prod(axis=1)


def stabilise(problem: RatioProblem, ratio: Ratio, level: float, places: Real) -> tuple[RatioProblem, Ratio]:
    """The problem keeps the bounds, for any later steps."""
    files = np.arange(len(problem.values))
    for _ in range(MIRRORINGS):
        if are_stable(places @ ratio.denominator, problem.poles):
            break
        problem = replace(problem, bounds=stability_bounds(ratio.denominator, problem.poles, places))
        members = zip(problem.values @ ratio.denominator, problem.stack.omega)
        reference = np.array([_mirrored(own, problem.poles, omega) for own, omega in members])
        # A step of Sanathanan and Koerner's needs no good start, but one whose D/R is 1 on average.
        start = problem.start()
        mean = (problem.values.T @ problem.linearise(start, level, reference=reference).mean).ravel() / len(files)
        start = start._replace(denominator=(mean / (mean @ mean)).reshape(start.denominator.shape))
        start = problem.step(start, problem.linearise(start, level, newton=False, reference=reference), files)
        ratio = problem.iterate(files, (level, level), start)[0]
    return problem, ratio
