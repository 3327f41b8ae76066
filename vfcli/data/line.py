"""A uniform line of one conductor or several, by the telegrapher's equations.

With Z = R + sL and Y = G + sC for each metre, the currents' waves travel as P = exp(−sqrt(YZ) length), and the
characteristic admittance is Yc = sqrt(YZ) Z⁻¹. Each end then obeys I₁ = Yc V₁ − P (Yc V₂ + I₂).
Source: C. Paul, "Analysis of Multiconductor Transmission Lines", chapter 7.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vfcli.errors import InputError
from vfcli.support.arrays import Complex, Real
from vfcli.support.immutable import freeze, set_fields

QUANTITIES = "RLGC"


class Waves(NamedTuple):
    """Yc and P, as (frequencies, conductors, conductors), and each mode's γ length."""

    admittance: Complex
    propagation: Complex
    exponents: Complex


class Unphysical(InputError):
    """Values that no line has, first in this `row`."""

    def __init__(self, cause: str, row: int = 0) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True, eq=False)
class LineTable:
    """`values` is (frequencies, 4, conductors, conductors): R, L, G and C for one metre. C is Maxwell's matrix."""

    f: Real
    values: Real
    source: str = "the line"
    guesses: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        f, values = freeze(self.f, float), freeze(self.values, float)
        if f.ndim != 1 or values.ndim != 4 or values.shape[:2] != (len(f), 4) or values.shape[2] != values.shape[3]:
            raise InputError("R, L, G and C must each be one square matrix for each frequency")
        if np.count_nonzero(f) < 2:
            raise Unphysical("a line needs at least two frequencies above 0 Hz")
        _require((np.diff(f, prepend=-1e-300) > 0) & (f < 1e18) & ((f > 1e-12) | (f == 0)), "the frequencies must rise")
        _require((abs(values) < 1e12).all(axis=(1, 2, 3)), "a value is not finite, or far too large")
        for name, matrices in zip(QUANTITIES, values.swapaxes(0, 1)):
            size, mirrored = abs(matrices).max(axis=(1, 2)), matrices.swapaxes(1, 2)
            _require(abs(matrices - mirrored).max(axis=(1, 2)) <= 1e-3 * size, f"{name} is not symmetric")
            least = np.linalg.eigvalsh(matrices + mirrored)[:, 0]
            positive = "positive" + (" definite" if len(matrices[0]) > 1 else "")
            _require(
                least > 1e-9 * size + 1e-30 if name in "LC" else least >= -1e-6 * size, f"{name} is not {positive}"
            )
        mutual = np.triu(values[:, 3], 1).max(axis=(1, 2))
        _require(mutual <= 1e-3 * values[:, 3, 0, 0], "C must be Maxwell's matrix, whose mutual terms are negative")
        set_fields(self, f=f, values=freeze((values + values.swapaxes(2, 3)) / 2, float))

    @property
    def conductors(self) -> int:
        return self.values.shape[-1]

    def immittances(self, f: Real) -> tuple[Complex, Complex]:
        """Z and Y, by a spline in log f. Below the table, R goes on as skin effect does, and G in a straight line."""
        from scipy.interpolate import CubicSpline

        known, values = self.f[self.f > 0], self.values[self.f > 0]
        r, inductance, g, capacitance = CubicSpline(np.log(known), values)(np.log(np.maximum(f, known[0]))).swapaxes(
            0, 1
        )
        s, share = 2j * np.pi * f[:, None, None], np.minimum(f / known[0], 1)[:, None, None]
        skin = self._rise(0, 0.5) * (np.sqrt(2j * share) - 1 - 1j * share)
        return r + s * inductance + skin, g + s * capacitance + self._rise(2, 1.0) * (share - 1)

    def _rise(self, quantity: int, power: float) -> Real:
        """From DC to the first frequency above it, for growth as this power of f, and a DC value that is no gain."""
        (low, high), (first, second) = self.f[:2], self.values[:2, quantity]
        if not low:
            return second - first
        rise = (second - first) / ((high / low) ** power - 1)
        shares = np.linalg.eigvals(np.linalg.pinv(first) @ rise).real
        return rise / max(shares.max(), 1) * (shares.max() > 0)

    def own_damping(self) -> tuple[float, float]:
        """The least R/L and G/C of any mode at DC, in 1/s."""
        pairs = zip(self.immittances(np.zeros(1)), self.values[-1, 1::2])
        series, shunt = (np.linalg.eigvals(np.linalg.solve(store, loss[0].real)).real.min() for loss, store in pairs)
        return max(series, 0.0), max(shunt, 0.0)

    def delays(self, length: float) -> Real:
        """Of the modes, with no loss, at the top frequency."""
        return length * np.sqrt(np.sort(np.linalg.eigvals(self.values[-1, 1] @ self.values[-1, 3]).real))

    def waves(self, f: Real, length: float, damping: float) -> Waves:
        """With R/L and G/C raised to `damping`, if they are less. That gives DC a finite Yc."""
        s, added = 2j * np.pi * f[:, None] + damping, np.maximum(damping - np.array(self.own_damping()), 0)
        z, y = (own + more * store for own, more, store in zip(self.immittances(f), added, self.values[-1, 1::2]))
        squares, modes = np.linalg.eig(y @ z)
        # Divided by s², the eigenvalues keep clear of the square root's cut.
        gamma, inverse = s * np.sqrt(squares / s**2), np.linalg.inv(modes)
        admittance = (modes * gamma[:, None]) @ inverse @ np.linalg.inv(z)
        propagation = (modes * np.exp(-gamma * length)[:, None]) @ inverse
        return Waves((admittance + admittance.swapaxes(1, 2)) / 2, propagation, gamma * length)


def _require(holds: ArrayLike, cause: str) -> None:
    if not np.all(holds):
        raise Unphysical(cause, int(np.argmin(holds)))


def reflect_waves(admittance: Complex, propagation: Complex, z0: float) -> tuple[Complex, Complex]:
    """Γ, whose negative is an endless line's S, and P as it acts on the ports' waves."""
    identity = np.eye(admittance.shape[-1])
    total = z0 * admittance + identity
    return np.linalg.solve(total, total - 2 * identity), np.linalg.solve(total, propagation @ total)


def line_scattering(admittance: Complex, propagation: Complex, z0: float) -> Complex:
    """The near ends are the first ports, and the far ends the last. Both ends are driven alike, and then opposite."""
    gamma, passed = reflect_waves(admittance, propagation, z0)
    identity = np.eye(gamma.shape[-1])
    even, odd = (np.linalg.solve(identity - sign * passed @ gamma, sign * passed - gamma) for sign in (1, -1))
    return np.block([[even + odd, even - odd], [even - odd, even + odd]]) / 2
