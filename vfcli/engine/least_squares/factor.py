"""One factorisation of the weighted basis, shared by every response that has those weights.

With W Φ = Q R, both forms answer the same three questions: the responses' coordinates Qᵀ W H, the matrix that
Vector Fitting minimises over, and the part of the derivative basis that Φ cannot express.

`GramFactor` is the tuned path. It never forms Q, and squares the condition number, so it resolves errors down
to about 1e-6 of the data. `QRFactor` is the reference, at full precision and several times the cost.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from vfcli.engine.least_squares.basis import derivative_basis
from vfcli.engine.least_squares.compression import mix_for_relocation
from vfcli.engine.least_squares.gram import CauchyProducts
from vfcli.engine.least_squares.products import Rows
from vfcli.support.arrays import Complex, Real, as_real, power
from vfcli.support.lapack import qr_triangle, solve_factored, solve_upper, thin_qr, try_cholesky

# Added to a unit diagonal. Just above rounding, so that nearly equal poles get no huge, cancelling residues.
GRAM_RIDGE = 1e-14
QR_RIDGE = 1e-15


def cholesky(matrix: Real, diagonal: Real, ridge: float) -> Real:
    """The upper factor of matrix + ridge diag(diagonal), with the ridge raised until it exists."""
    # A response of zeros leaves zeros on the diagonal, which no multiple of it would raise.
    if not diagonal[diagonal.argmin()] > 0:
        diagonal = np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1e-200)
    for _ in range(20):
        shifted = matrix.copy()
        shifted.ravel()[:: len(matrix) + 1] += ridge * diagonal
        if (upper := try_cholesky(shifted)) is not None:
            return upper
        ridge *= 30
        if ridge > 1:
            # Rounding has made the matrix indefinite. With these, it becomes diagonally dominant.
            diagonal = np.maximum(diagonal, abs(matrix).sum(axis=0))
    raise np.linalg.LinAlgError("the matrix is not positive definite")


class WeightedBlock:
    """Responses (rows) that share a weight, and the signals that each Gram factorisation of them needs again.

    `terms` is the rows of the basis that follow the partial fractions.
    """

    def __init__(self, weight: Real, values: Complex, terms: Complex) -> None:
        self.weight, self.values, self.terms = weight, values, terms
        self.squared = weight**2

    @cached_property
    def signals(self) -> Complex:
        """The squared weight alone, times each term, and times each response."""
        return np.concatenate([np.ones((1, len(self.weight))), self.terms, self.values]) * self.squared

    @cached_property
    def relocated(self) -> Complex:
        return mix_for_relocation(self.values)

    @cached_property
    def relocation_signals(self) -> Complex:
        """The energy and the responses; their conjugates; and those times each term after the constant."""
        signals = np.vstack([power(self.relocated).sum(axis=0), self.relocated]) * self.squared
        with_terms = (self.terms[1:, None] * signals.conj()).reshape(-1, signals.shape[1])
        return np.vstack([signals, signals.conj(), with_terms])


class Factor(ABC):
    """`unknowns` is the least-squares solution for the block's responses, with one column for each."""

    upper: Real
    unknowns: Real

    def __init__(self, rows: Rows, target: WeightedBlock) -> None:
        self.rows, self.target, self.order = rows, target, rows.order

    @abstractmethod
    def coordinates(self, responses: Complex) -> Real:
        """Qᵀ W H, with one column for each response. The least-squares unknowns are R⁻¹ times this."""

    @abstractmethod
    def relocation_root(self) -> Real:
        """An upper triangular U with |U c|² = Σ_v min_n |W (H_v σ − n)|², for σ = Φ c and n in Φ's span."""

    @abstractmethod
    def derivative_terms(self, residual: Complex) -> tuple[Real, Real]:
        """Dᵀ W (I − Q Qᵀ) W D and Dᵀ W residual, for the derivative basis D and a weighted residual."""


class GramFactor(Factor):
    def __init__(self, rows: Rows, target: WeightedBlock) -> None:
        super().__init__(rows, target)
        self._products, first = CauchyProducts(rows.poles), 1 + len(target.terms)
        border = rows.products(target.signals)
        self._moments = border[: self.order, 0]
        gram = np.empty((len(rows), len(rows)))
        self._products.gram(self._moments, out=gram[: self.order, : self.order])
        gram[self.order :], gram[:, self.order :] = border[:, 1:first].T, border[:, 1:first]
        self.upper = cholesky(gram, gram.diagonal(), GRAM_RIDGE)
        self.unknowns = solve_factored(self.upper, border[:, first:])

    def coordinates(self, responses: Complex) -> Real:
        return solve_upper(self.upper, self.rows.products(responses * self.target.squared), transposed=True)

    def relocation_root(self) -> Real:
        order, count = self.order, len(self.target.relocated) + 1
        moments = self.rows.products(self.target.relocation_signals)[: order + 1]
        direct, conjugate = moments[:, :count], moments[:, count : 2 * count]
        core = self._products.weighted(direct[:order], conjugate[:order])
        products = np.empty((count, order + 1, len(self.rows)))
        products[:, :order, :order] = core.swapaxes(1, 2)
        products[:, order, : order + 1] = direct.T
        products[:, :, order:] = moments[:, count:].reshape(order + 1, -1, count).transpose(2, 0, 1)
        energy = products[0, :, : order + 1]
        explained = solve_upper(self.upper, products[1:].transpose(2, 0, 1), transposed=True)
        explained = explained.reshape(-1, order + 1)
        return cholesky(energy - explained.T @ explained, energy.diagonal(), GRAM_RIDGE)

    def derivative_terms(self, residual: Complex) -> tuple[Real, Real]:
        first = 1 + len(self.target.terms)
        signals = np.concatenate([self.target.signals[:first], residual * self.target.weight])
        products = self.rows.derivative_products(signals)
        mixed, double = self._products.with_derivatives(self._moments, products[:, 0])
        explained = solve_upper(self.upper, np.concatenate([mixed, products[:, 1:first].T]), transposed=True)
        return double - explained.T @ explained, products[:, first:]


class QRFactor(Factor):
    def __init__(self, rows: Rows, target: WeightedBlock) -> None:
        super().__init__(rows, target)
        weighted = as_real(rows.whole * target.weight)
        ridge = np.diag(QR_RIDGE * np.linalg.norm(weighted, axis=1))
        q, self.upper = thin_qr(np.hstack([weighted, ridge]).T)
        self._q = q[: weighted.shape[1]]
        self.unknowns = solve_upper(self.upper, self.coordinates(target.values))

    def _unexplained(self, rows: Complex) -> Real:
        weighted = as_real(rows * self.target.weight)
        return weighted - (weighted @ self._q) @ self._q.T

    def coordinates(self, responses: Complex) -> Real:
        return (as_real(responses * self.target.weight) @ self._q).T

    def relocation_root(self) -> Real:
        sigma, responses = self.rows.whole[: self.order + 1], self.target.relocated
        return stacked_root([qr_triangle(self._unexplained(sigma * response).T) for response in responses])

    def derivative_terms(self, residual: Complex) -> tuple[Real, Real]:
        rest = self._unexplained(derivative_basis(self.rows.whole, self.rows.poles))
        return rest @ rest.T, rest @ as_real(residual).T


def stacked_root(roots: list[Real]) -> Real:
    return roots[0] if len(roots) == 1 else qr_triangle(np.vstack(roots))
