"""Inner products of partial fractions, without the sum over frequencies.

On the imaginary axis, with ψ_i = 1/(s − p_i),

    conj(ψ_i) ψ_j = σ_ij (conj(ψ_i) + ψ_j),    σ_ij = −1/(conj(p_i) + p_j).

So the matrix B_ij = Σ_k conj(ψ_i) h_k ψ_j needs only the moments m_i = Σ_k conj(ψ_i) h_k: K N + N² operations
in place of K N². Differentiating by the poles gives the products with ψ² that the polish needs. The poles
must be stable, or σ has no bound.

Each matrix comes as a `plus` part (p_i with p_j) and a `minus` part (p_i with conj(p_j)); see `real_form`.
"""

from functools import cached_property

import numpy as np

from vfcli.engine.least_squares.basis import pair_count, real_form, to_complex
from vfcli.support.arrays import Complex, Real
from vfcli.support.kernels import compiled


class CauchyProducts:
    def __init__(self, poles: Complex) -> None:
        self._poles, self._pairs = poles, pair_count(poles)

    @cached_property
    def _sigma(self) -> Complex:
        mirrored = -self._poles.conj()
        return np.reciprocal(mirrored[:, None] + np.array([-self._poles, mirrored])[:, None])

    def _by_kernel(self, outputs: dict[int, Real], *moments: Real) -> bool:
        """Fills each output with the form that has so many derivatives in it, if the kernels are there."""
        if not (kernels := compiled()):
            return False
        count = len(self._poles)
        given = np.zeros((3, 2 * count))
        given[0, :count], given[0, count:] = self._poles.real, self._poles.imag
        given[1 : 1 + len(moments), : count + self._pairs] = moments
        for kind, out in outputs.items():
            kernels.cauchy(kind, count, self._pairs, out.strides[0] // out.itemsize, given.ctypes.data, out.ctypes.data)
        return True

    def gram(self, moments: Real, out: Real) -> None:
        """Re Φᴴ diag(h) Φ for one real h, given Re Φᴴ h."""
        if self._by_kernel({0: out}, moments):
            return
        m = to_complex(moments, self._poles)
        plus, minus = self._sigma * (m[:, None] + np.array([m.conj(), m])[:, None])
        real_form(plus, minus, self._pairs, out)

    def weighted(self, moments: Real, conjugate_moments: Real) -> Real:
        """Re Φᴴ diag(h) Φ for each h, given the columns Re Φᴴ h and Re Φᴴ conj(h)."""
        left = to_complex(moments, self._poles).T[:, :, None]
        right = to_complex(conjugate_moments, self._poles).T[:, None, :]
        return real_form(self._sigma[0] * (left + right.conj()), self._sigma[1] * (left + right), self._pairs)

    def with_derivatives(self, moments: Real, derivative_moments: Real) -> tuple[Real, Real]:
        """Re Φᴴ diag(h) D and Re Dᴴ diag(h) D for one real h, given Re Φᴴ h and Re Dᴴ h."""
        first, second = out = np.empty((2, len(moments), len(moments)))
        if self._by_kernel({1: first, 2: second}, moments, derivative_moments):
            return first, second
        m, dm = to_complex(moments, self._poles), to_complex(derivative_moments, self._poles)
        plain = m[:, None] + np.array([m.conj(), m])[:, None]
        plain *= self._sigma
        mixed, double = both = np.empty((2, *plain.shape), complex)
        np.add(plain, np.array([dm.conj(), dm])[:, None], out=mixed)
        mixed *= self._sigma
        np.add(plain, dm[:, None], out=double)
        double *= self._sigma
        double += mixed
        double *= self._sigma
        real_form(both[:, 0], both[:, 1], self._pairs, out)
        return first, second
