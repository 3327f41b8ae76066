"""Levy's linearisation and the Sanathanan-Koerner iteration, with H = a(s)/b(s) in powers of s.

The error H − a/b is not linear in b. Levy minimises |b H − a| instead, with the highest coefficient of b held at 1.
That weights each sample by |b|, so it favours high frequencies and is biased by noise. Sanathanan and Koerner divide
by the last step's |b|, which cancels that weight as b settles. The poles are the roots of b. The powers of s become
nearly dependent as the order and the band grow, which is what Vector Fitting was made to avoid.
Source: E. Levy, 1959, and C. Sanathanan and J. Koerner, 1963, as given in P. Triverio, "Vector Fitting".
"""

import numpy as np

from vfcli.engine.least_squares.factor import WeightedBlock
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.poles.linear import Equations, pole_movement, upper_poles
from vfcli.support.arrays import Complex, Real
from vfcli.support.lapack import solve_upper


def levy_step(fit: FrequencyFit) -> tuple[Complex, float]:
    """It uses only the order of the present poles."""
    return _roots(levy_equations(fit), fit), 0.0


def sanathanan_koerner_step(fit: FrequencyFit) -> tuple[Complex, float]:
    poles = _roots(sanathanan_koerner_equations(fit), fit)
    return poles, pole_movement(fit.poles, poles)


def levy_equations(fit: FrequencyFit) -> Equations:
    return _equations(fit, np.ones(len(fit.problem.omega)))


def sanathanan_koerner_equations(fit: FrequencyFit) -> Equations:
    roots = np.concatenate([fit.poles, fit.poles[fit.poles.imag > 0].conj()])
    logs = np.log(abs(1j * fit.problem.omega - roots[:, None])).sum(axis=0)
    return _equations(fit, np.exp(np.maximum(logs.mean() - logs, -300).clip(max=300)))


def _equations(fit: FrequencyFit, weight: Real) -> Equations:
    """Of the samples alone: at the penalty's far frequencies, the high powers would outweigh them all."""
    problem = fit.problem
    powers = (1j * problem.omega) ** np.arange(fit.order + 2)[:, None]
    degree = fit.order + (1 if problem.terms.proportional else 0 if problem.terms.constant else -1)
    targets = [
        WeightedBlock(group.weight * weight, group.responses.combinations, powers[:0]) for group in problem.groups
    ]
    return Equations(powers[: degree + 1], powers[: fit.order + 1], targets)


def _roots(equations: Equations, fit: FrequencyFit) -> Complex:
    root = equations.root()
    b = np.append(-solve_upper(root[:-1, :-1], root[:-1, -1]), 1.0)
    return upper_poles(np.roots(b[::-1]), stable=fit.problem.stable) if np.isfinite(b).all() else fit.poles
