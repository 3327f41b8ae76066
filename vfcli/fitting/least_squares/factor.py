"""One factorisation of the weighted basis, shared by every response that has those weights.

With W Φ = Q R, both forms answer the same three questions: the responses' coordinates Qᵀ W H, the matrix that
Vector Fitting minimises over, and the part of the derivative basis that Φ cannot express.

`GramFactor` is the tuned path. It never forms Q, and squares the condition number, so it resolves errors down
to about 1e-6 of the data. `QRFactor` is the reference, at full precision and several times the cost.
"""

from abc import ABC, abstractmethod

import numpy as np

from vfcli.fitting.least_squares.basis import derivative_basis, derivative_products, order_of
from vfcli.fitting.least_squares.gram import CauchyProducts
from vfcli.support.arrays import Complex, Real, as_real, block_slices, power
from vfcli.support.lapack import solve_upper, thin_qr, try_cholesky
from vfcli.support.threads import parallel_map

# Added to a unit diagonal. Just above rounding, so that nearly equal poles get no huge, cancelling residues.
GRAM_RIDGE = 1e-14
QR_RIDGE = 1e-15


def cholesky(matrix: Real, diagonal: Real, ridge: float) -> Real:
    """The upper factor of matrix + ridge diag(diagonal), with the ridge raised until it exists."""
    # A response of zeros leaves zeros on the diagonal, which no multiple of it would raise.
    diagonal = np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1e-200)
    for _ in range(20):
        shifted = matrix.copy()
        shifted.flat[:: len(matrix) + 1] += ridge * diagonal
        if (upper := try_cholesky(shifted)) is not None:
            return upper
        ridge *= 30
        if ridge > 1:
            # Rounding has swamped the matrix. With these, it becomes diagonally dominant.
            diagonal = np.maximum(diagonal, abs(matrix).sum(axis=0))
    raise np.linalg.LinAlgError("the matrix is not positive definite")


def inner_products(rows: Complex, signals: Complex) -> Real:
    """Re Σ_k conj(row) signal, for every row and signal."""
    left, right = as_real(rows), as_real(signals).T
    parts = block_slices(len(left), left.shape[1], 1 << 19)
    return left @ right if len(parts) == 1 else np.concatenate(parallel_map(lambda part: left[part] @ right, parts))


def combine_rows(unknowns: Real, rows: Complex) -> Complex:
    """The responses that these unknowns, one column for each, make of the basis."""
    real = as_real(rows)
    parts = block_slices(real.shape[1], len(real), 1 << 19)
    return np.hstack(parallel_map(lambda part: unknowns.T @ real[:, part], parts)).view(complex)


class Factor(ABC):
    upper: Real

    def __init__(self, rows: Complex, poles: Complex, weight: Real) -> None:
        self.rows, self.poles, self.weight = rows, poles, weight
        self.order = order_of(poles)

    @abstractmethod
    def coordinates(self, responses: Complex) -> Real:
        """Qᵀ W H, with one column for each response. The least-squares unknowns are R⁻¹ times this."""

    @abstractmethod
    def relocation_root(self, responses: Complex) -> Real:
        """An upper triangular U with |U c|² = Σ_v min_n |W (H_v σ − n)|², for σ = Φ c and n in Φ's span."""

    @abstractmethod
    def derivative_terms(self, residual: Complex) -> tuple[Real, Real]:
        """Dᵀ W (I − Q Qᵀ) W D and Dᵀ W residual, for the derivative basis D and a weighted residual."""


class GramFactor(Factor):
    def __init__(self, rows: Complex, poles: Complex, weight: Real) -> None:
        super().__init__(rows, poles, weight)
        self._products = CauchyProducts(poles)
        self._squared = weight**2
        self._terms = rows[self.order :] * self._squared
        border = inner_products(rows, np.vstack([self._squared, self._terms]))
        self._moments = border[: self.order, :1]
        core = self._products.weighted(self._moments, self._moments)[0]
        gram = np.empty((len(rows), len(rows)))
        gram[: self.order, : self.order] = core
        gram[self.order :], gram[:, self.order :] = border[:, 1:].T, border[:, 1:]
        self.upper = cholesky(gram, gram.diagonal(), GRAM_RIDGE)

    def coordinates(self, responses: Complex) -> Real:
        return solve_upper(self.upper, inner_products(self.rows, responses * self._squared), transposed=True)

    def relocation_root(self, responses: Complex) -> Real:
        order, count = self.order, len(responses) + 1
        signals = np.vstack([power(responses).sum(axis=0), responses])
        with_terms = (self._terms[1:, None] * signals.conj()).reshape(-1, signals.shape[1])
        signals *= self._squared
        moments = inner_products(self.rows[: order + 1], np.vstack([signals, signals.conj(), with_terms]))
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
        signals = as_real(np.vstack([self._squared, self._terms, residual * self.weight]))
        products = derivative_products(self.rows, self.poles, signals)
        first = 1 + len(self._terms)
        mixed, double = self._products.with_derivatives(self._moments[:, 0], products[:, 0])
        explained = solve_upper(self.upper, np.vstack([mixed, products[:, 1:first].T]), transposed=True)
        return double - explained.T @ explained, products[:, first:]


class QRFactor(Factor):
    def __init__(self, rows: Complex, poles: Complex, weight: Real) -> None:
        super().__init__(rows, poles, weight)
        weighted = as_real(rows * weight)
        ridge = np.diag(QR_RIDGE * np.linalg.norm(weighted, axis=1))
        q, self.upper = thin_qr(np.hstack([weighted, ridge]).T)
        self._q = q[: weighted.shape[1]]

    def _unexplained(self, rows: Complex) -> Real:
        weighted = as_real(rows * self.weight)
        return weighted - (weighted @ self._q) @ self._q.T

    def coordinates(self, responses: Complex) -> Real:
        return (as_real(responses * self.weight) @ self._q).T

    def relocation_root(self, responses: Complex) -> Real:
        sigma = self.rows[: self.order + 1]
        return stacked_root([qr_triangle(self._unexplained(sigma * response).T) for response in responses])

    def derivative_terms(self, residual: Complex) -> tuple[Real, Real]:
        rest = self._unexplained(derivative_basis(self.rows, self.poles))
        return rest @ rest.T, rest @ as_real(residual).T


def qr_triangle(matrix: Real) -> Real:
    """The square R of a QR decomposition."""
    upper = np.asarray(np.linalg.qr(matrix, mode="r"))
    return np.vstack([upper, np.zeros((matrix.shape[1] - len(upper), matrix.shape[1]))])


def stacked_root(roots: list[Real]) -> Real:
    return roots[0] if len(roots) == 1 else qr_triangle(np.vstack(roots))
