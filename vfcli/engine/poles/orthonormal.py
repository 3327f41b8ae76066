"""Vector Fitting in an orthonormal basis of rational functions.

Partial fractions with close poles are nearly the same function. Here each pole's function is first passed through
the all-pass sections of the poles before it, which makes the set orthonormal on the imaginary axis:

    a real pole p    φ = √(−2p) / (s − p) · G
    a pair p, p̄      φ = √(−2 Re p) (s ∓ |p|) / ((s − p)(s − p̄)) · G,     G = Π (s + q̄)/(s − q) over the earlier q

They are the states of a cascade (A, b) with A + Aᵀ + b bᵀ = 0, and stay independent when poles coincide. The span is
that of the partial fractions, so in exact arithmetic the step is Vector Fitting's own.
Source: D. Deschrijver, B. Haegeman and T. Dhaene, "Orthonormal vector fitting", 2007.
"""

import numpy as np

from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.poles.linear import Equations, upper_poles
from vfcli.engine.poles.vector_fitting import weighting_function
from vfcli.support.arrays import Complex, Real


def orthonormal_step(fit: FrequencyFit) -> tuple[Complex, float]:
    equations = orthonormal_equations(fit)
    sampled = equations.denominator[:, : len(fit.problem.omega)]
    sigma = weighting_function(equations.root(), sampled.real.mean(axis=1))
    a, b = cascade(_mirrored(fit.poles))
    zeros = np.linalg.eigvals(a - np.outer(b, sigma[:-1] / sigma[-1]))
    return upper_poles(zeros, stable=fit.problem.stable), float(abs(sigma @ sampled - 1).max())


def orthonormal_equations(fit: FrequencyFit) -> Equations:
    omega = fit.problem.frequencies
    basis = orthonormal_basis(omega, _mirrored(fit.poles))
    numerator = np.vstack([basis, fit.problem.terms.rows(omega)])
    return Equations(numerator, np.vstack([basis, np.ones(len(omega))]), fit.problem.targets)


def _mirrored(poles: Complex) -> Complex:
    """The basis needs stable poles. A pole's mirror image weights the samples as the pole does."""
    return -abs(poles.real) + 1j * poles.imag


def orthonormal_basis(omega: Real, poles: Complex) -> Complex:
    s, earlier, rows = 1j * omega, np.ones(len(omega), complex), []
    for pole in poles:
        first = np.sqrt(-2 * pole.real) * earlier / (s - pole)
        earlier = earlier * (s + pole.conjugate()) / (s - pole)
        if pole.imag:
            rows += [first * (s + sign * abs(pole)) / (s - pole.conjugate()) for sign in (-1, 1)]
            earlier = earlier * (s + pole) / (s - pole.conjugate())
        else:
            rows.append(first)
    return np.array(rows)


def cascade(poles: Complex) -> tuple[Real, Real]:
    """A and b, such that (sI − A)⁻¹ b is the basis."""
    sizes = np.where(poles.imag, 2, 1)
    b = np.repeat(np.sqrt(-2 * poles.real), sizes)
    a = -np.tril(np.outer(b, b), -1) - np.diag(b**2 / 2)
    for at, pole in zip(np.cumsum(sizes) - sizes, poles):
        if pole.imag:
            a[at, at + 1], a[at + 1, at] = pole.real - abs(pole), pole.real + abs(pole)
    return a, b
