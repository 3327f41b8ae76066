"""Vector Fitting with instrumental variables.

Vector Fitting solves X x ≈ −r by least squares, for σ = 1 + Φ x. The columns X = P W H Φ hold the noisy data H, and
so does r = P W H, where P projects off the numerators. So Xᵀ r has a mean that is not zero, and the poles are biased.
The instruments Z = P W Ĥ Φ use the present model Ĥ, which has almost no noise, and Zᵀ (X x + r) = 0 has no such
bias. Its fixed point is a stationary point of the true squared error.
Source: A. Beygi and A. Dounavis, "An instrumental variable vector-fitting approach for noisy frequency
responses", 2012.
"""

import numpy as np

from vfcli.engine.least_squares.basis import Terms, build_basis
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.poles.linear import Equations
from vfcli.engine.poles.vector_fitting import vector_fitting_step, zeros_of
from vfcli.support.arrays import Complex, as_real
from vfcli.support.lapack import qr_triangle


def instrumental_step(fit: FrequencyFit) -> tuple[Complex, float]:
    """A poor model is a poor instrument, so the plain step is taken where that ends at a lower error."""
    return min(_instrumented_step(fit), vector_fitting_step(fit), key=lambda step: fit.at(step[0]).cost)


def partial_fraction_equations(fit: FrequencyFit) -> Equations:
    omega = fit.problem.frequencies
    numerator, denominator = (build_basis(omega, fit.poles, terms) for terms in (fit.problem.terms, Terms()))
    return Equations(numerator, denominator, fit.problem.targets)


def _instrumented_step(fit: FrequencyFit) -> tuple[Complex, float]:
    (numerator, denominator, targets), order, blocks = partial_fraction_equations(fit), fit.order, []
    first = len(numerator)
    for target, unknowns in zip(targets, fit.unknowns):
        weight, responses = target.weight, target.values
        for data, model in zip(responses, unknowns.T @ numerator):
            columns = np.vstack([numerator, denominator[:order] * model, denominator * data]) * weight
            blocks.append(qr_triangle(as_real(columns).T)[first : first + order, first:])
    # With Z = Q R, the condition is Qᵀ (X x + r) = 0, which does not square Z's condition number.
    projected = qr_triangle(np.vstack(blocks))[:order, order:]
    scale = np.linalg.norm(projected[:, :-1], axis=0) + 1e-300
    sigma = np.append(np.linalg.lstsq(projected[:, :-1] / scale, -projected[:, -1])[0] / scale, 1.0)
    movement = abs(sigma @ denominator[:, : len(fit.problem.omega)] - 1).max()
    return zeros_of(sigma, fit.poles, stable=fit.problem.stable), float(movement)
