"""Relaxed Vector Fitting: new poles from the zeros of a weighting function.

The weighting function σ = Φ c shares the current poles and has a free constant w₀. It minimises |U c|², the
linearised error of all responses, subject to gᵀ c = 1, where gᵀ c is the mean of Re σ over the samples. So
c ∝ (UᵀU)⁻¹ g, and the zeros of σ are the eigenvalues of A − b cᵀ / w₀.
Source: B. Gustavsen, "Improving the pole relocating properties of vector fitting", 2006, as given in
P. Triverio, "Vector Fitting".

Repeating a method's step for as long as it helps.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from vfcli.engine.least_squares.basis import pair_count, real_form
from vfcli.engine.least_squares.pole_fit import Relocatable
from vfcli.engine.poles.linear import upper_poles
from vfcli.support.arrays import Complex, Real
from vfcli.support.deadline import Deadline
from vfcli.support.lapack import solve_upper

# Below this share of σ's mean, w₀ would move a pole to infinity.
SMALLEST_CONSTANT = 1e-8


def vector_fitting_step(fit: Relocatable) -> tuple[Complex, float]:
    root, scale, movement, stable = fit.linearise()
    sigma = weighting_function(root, scale)
    return zeros_of(sigma, fit.poles, stable=stable), movement(sigma)


def weighting_function(root: Real, mean_row: Real) -> Real:
    """The unknowns of σ, with its constant last."""
    # Exact data makes U singular along the solution itself; a pivot at rounding level finds that direction.
    root = np.array(root, order="F")
    rounding = 1e-17 * np.linalg.norm(root, axis=0) + 1e-150
    pivots = root.diagonal()
    np.fill_diagonal(root, np.where(abs(pivots) < rounding, rounding, pivots))
    half = solve_upper(root, mean_row, transposed=True)
    sigma = solve_upper(root, half / abs(half).max())
    sigma /= mean_row @ sigma
    if abs(sigma[-1]) < SMALLEST_CONSTANT:
        sigma[-1] = np.copysign(SMALLEST_CONSTANT, sigma[-1])
    return sigma


def zeros_of(sigma: Real, poles: Complex, *, stable: bool) -> Complex:
    """The zeros of σ, with unstable ones mirrored into the left half-plane if `stable`."""
    count = len(poles)
    matrix = real_form(np.diag(poles.conj()), np.zeros((count, count)), pair_count(poles))
    matrix[:count] -= 2 * sigma[:-1] / sigma[-1]
    return upper_poles(np.linalg.eigvals(matrix), stable=stable)


Relocation = Callable[[Any], tuple[Complex, float]]
"""One step from a fit: the new poles, and a measure of their movement that is zero at convergence.

Vector Fitting takes any `Relocatable`. The other methods need a `FrequencyFit`.
"""
Fit = TypeVar("Fit", bound=Relocatable)

# A movement below this is rounding.
CONVERGED = 1e-10


def relocate(
    fit: Fit,
    step: Relocation,
    steps: int,
    deadline: Deadline,
    *,
    gain: float,
    patience: int = 1,
    seen: Callable[[Fit], None] = lambda fit: None,
) -> Fit:
    """The best of up to `steps` relocations, ending after `patience` in a row lower the cost by under `gain`."""
    best, idle = fit, 0
    for _ in range(steps):
        if deadline.passed():
            break
        poles, movement = step(fit)
        fit = fit.at(poles)
        seen(fit)
        idle = 0 if fit.cost < (1 - gain) * best.cost else idle + 1
        if fit.cost < best.cost:
            best = fit
        if idle >= patience or movement < CONVERGED:
            break
    return best
