"""The Loewner framework: poles from one singular value decomposition, with no iteration.

The samples are dealt alternately to a left set μ and a right set λ, each with its conjugates. For
H = d + C (sI − A)⁻¹ b of order n, the matrix L_ij = (H(μ_i) − H(λ_j)) / (μ_i − λ_j) has rank n, and its rows span the
functions x(λ) = (λI − A)⁻¹ b. So the leading right singular vectors are such an x in some coordinates, and
λ x = A x + b gives A. All responses are stacked in the rows, so they share its eigenvalues, the poles. Rows and columns
are scaled by the root of their spacing, which makes the singular values approach the Hankel singular values.
Source: A. Mayo and A. Antoulas, "A framework for the solution of the generalized realization problem", 2007.
"""

import numpy as np

from vfcli.engine.least_squares.compression import mix_for_relocation
from vfcli.engine.least_squares.factor import stacked_root
from vfcli.engine.least_squares.frequency_fit import FrequencyFit
from vfcli.engine.least_squares.problem import Problem
from vfcli.engine.poles.linear import upper_poles
from vfcli.support.arrays import Complex, as_real
from vfcli.support.lapack import qr_triangle

# The matrix is built on this many samples, or on eight for each pole. Its cost is their cube.
LOEWNER_SAMPLES = 400


def loewner_step(fit: FrequencyFit) -> tuple[Complex, float]:
    """It uses only the order of the present poles."""
    return Loewner(fit.problem, fit.order).poles(fit.order), 0.0


class Loewner:
    """The decomposition, on enough of the samples for `order`. `values` are the singular values."""

    def __init__(self, problem: Problem, order: int) -> None:
        usable = np.flatnonzero(np.min([group.weight for group in problem.groups], axis=0) > 0)
        count = min(len(usable), max(LOEWNER_SAMPLES, 8 * order))
        taken = usable[np.linspace(0, len(usable) - 1, count).round().astype(int)]
        s, root_spacing = 1j * problem.omega[taken], np.sqrt(np.gradient(problem.omega[taken]))
        left, right = slice(1, None, 2), slice(0, None, 2)
        shared = np.exp(np.mean([np.log(group.weight[taken]) for group in problem.groups], axis=0))
        self._problem, self._points, self._scale = problem, s[right], (root_spacing * np.sqrt(shared))[right]
        roots = []
        for group in problem.groups:
            row_scale = (root_spacing * group.weight[taken] / np.sqrt(shared))[left, None]
            for h in mix_for_relocation(group.responses.combinations[:, taken]):
                direct = (h[left, None] - h[right]) / (s[left, None] - s[right])
                mirror = (h[left, None] - h[right].conj()) / (s[left, None] + s[right])
                rows = np.vstack([(direct + mirror.conj()), -1j * (direct - mirror.conj())]) * self._scale
                roots.append(qr_triangle(as_real(rows * np.tile(row_scale, (2, 1)))))
        root = stacked_root(roots)
        if problem.terms.proportional:
            # The term s e adds a constant to L, which is no pole's.
            constant = as_real(self._scale) / np.linalg.norm(self._scale)
            root = root - np.outer(root @ constant, constant)
        _, self.values, vectors = np.linalg.svd(root)
        self._states = np.ascontiguousarray(vectors).view(complex)

    def poles(self, order: int) -> Complex:
        states, points = self._states[:order], self._points
        known = np.vstack([states, self._scale, *([self._scale * points] if self._problem.terms.proportional else [])])
        a = np.linalg.lstsq(as_real(known).T, as_real(states * points).T)[0][:order]
        return upper_poles(np.linalg.eigvals(a), stable=self._problem.stable)
