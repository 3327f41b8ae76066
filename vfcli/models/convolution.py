"""Recursive convolution: a partial fraction's exact response to an input that is straight between samples.

For x' = p x + u over a step h, with z = p h,

    x(t + h) = e^z x(t) + h φ₁(z) u(t) + h φ₂(z) (u(t + h) − u(t)),    φ₁ = (e^z − 1)/z,  φ₂ = (φ₁ − 1)/z.

The recursion is a bidiagonal system, which LAPACK solves in one pass for even and uneven steps alike.
"""

import numpy as np

from vfcli.support.arrays import Complex, Real
from vfcli.support.fortran import wrappers


def time_steps(t: Real) -> Real:
    """The steps, or just one if they are all the same to rounding."""
    steps = np.diff(t)
    return steps.mean(keepdims=True) if np.ptp(steps) <= 4 * np.spacing(abs(t).max()) else steps


def filter_by_pole(pole: complex, steps: Real, signals: Real, start: Complex | float = 0.0) -> Complex:
    """x at each sample, for signals of shape (samples, channels)."""
    z = (pole * steps)[:, None]
    first, second = _phi(z)
    drive = np.empty(signals.shape, complex, order="F")
    drive[0] = start
    drive[1:] = signals[:-1] * (steps[:, None] * (first - second)) + signals[1:] * (steps[:, None] * second)
    return _recur(np.exp(z[:, 0]), drive)


def filter_by_trapezoids(pole: complex, step: float, signals: Real) -> Complex:
    """The digital filter that the bilinear map makes of 1/(s − p), from rest."""
    gain, drive = 1 / (2 / step - pole), np.array(signals, complex, order="F")
    drive[1:] += signals[:-1]
    return _recur((2 / step + pole) * gain, gain * drive)


def _recur(factors: Complex | complex, drive: Complex) -> Complex:
    """x[k] = factor x[k − 1] + drive[k]."""
    band = np.zeros((2, len(drive)), complex, order="F")
    band[1, :-1] = -factors
    return wrappers("lapack").ztbtrs(band, drive, uplo="L", diag="U", overwrite_b=True)[0]


def advance_states(pole: complex, gaps: Real) -> tuple[Complex, Complex, Complex]:
    """x(t + gap) as multiples of x(t), u(t) and u's slope."""
    first, second = _phi(pole * gaps)
    return np.exp(pole * gaps), gaps * first, gaps**2 * second


def _phi(z: Complex) -> tuple[Complex, Complex]:
    small = abs(z) < 0.02
    safe = np.where(small, 1, z)
    mean = np.expm1(safe) / safe
    series = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040 + z / 40320)))))
    second = np.where(small, series, (mean - 1) / safe)
    return np.where(small, 1 + z * second, mean), second
