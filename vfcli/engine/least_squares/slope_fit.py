"""A least-squares fit at fixed poles to values and to their derivatives by frequency.

Each derivative is one more equation, with the derivative of the basis. In Vector Fitting's step the product rule
gives (σ H − n)' = σ' H + σ H' − n'. With weights that suit, the sum is a discrete Sobolev norm of the error.
Source: Z. Drmač, S. Gugercin and C. Beattie, "Quadrature-based vector fitting for discretized H2 approximation", 2015.
"""

from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from vfcli.engine.least_squares.basis import Terms, build_basis, derivative_basis, sort_poles
from vfcli.engine.least_squares.factor import QRFactor, WeightedBlock, stacked_root
from vfcli.engine.least_squares.pole_fit import Linearised, Relocatable
from vfcli.engine.least_squares.products import Rows
from vfcli.support.arrays import Complex, Real, as_real, power
from vfcli.support.lapack import qr_triangle


class SlopeProblem(NamedTuple):
    """Each row of `responses` and `weights` is one entry's: at its K values, then at their K derivatives by ω."""

    omega: Real
    responses: Complex
    weights: Real
    terms: Terms
    stable: bool


class _RowsWithSlopes(Rows):
    @cached_property
    def whole(self) -> Complex:
        rows = build_basis(self.omega, self.poles, self.terms)
        of_terms = np.outer([0, 1j], np.ones(len(self.omega)))[list(self.terms)]
        return np.hstack([rows, np.vstack([-1j * derivative_basis(rows, self.poles), of_terms])])


class SlopeFit(Relocatable):
    def __init__(self, problem: SlopeProblem, poles: Complex) -> None:
        # A pole on the axis could fall on a sample.
        least = 1e-12 * (abs(poles) + problem.omega[1])
        self.problem = problem
        self.poles = sort_poles(np.where(abs(poles.real) < least, -least, poles.real) + 1j * poles.imag)
        rows = _RowsWithSlopes(problem.omega, self.poles, problem.terms)
        self._rows = rows.whole
        terms = self._rows[self.order :]
        targets = (WeightedBlock(weight, h[None], terms) for weight, h in zip(problem.weights, problem.responses))
        self.unknowns = np.hstack([QRFactor(rows, target).unknowns for target in targets])
        self.cost = float(power((rows.combine(self.unknowns) - problem.responses) * problem.weights).sum())

    def at(self, poles: Complex) -> Self:
        return type(self)(self.problem, poles)

    def linearise(self) -> Linearised:
        problem, size, roots = self.problem, len(self._rows), []
        sigma, sigma_slope = np.hsplit(_RowsWithSlopes(problem.omega, self.poles, Terms()).whole, 2)
        for response, weight in zip(problem.responses, problem.weights):
            h, slope = np.split(response, 2)
            products = np.hstack([sigma * h, sigma_slope * h + sigma * slope])
            roots.append(qr_triangle(as_real(np.vstack([self._rows, products]) * weight).T)[size:, size:])
        return Linearised(
            stacked_root(roots), sigma.real.mean(axis=1), lambda c: float(abs(c @ sigma - 1).max()), problem.stable
        )
