"""What a circuit is fitted to: impedances and their resistances, each relative to itself or to its noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from vfcli.data.floor import local_noise
from vfcli.engine.objective.readings import LEAST_LOSS, LEAST_REACTANCE
from vfcli.kinds.circuits.optimise import SETTLED, STEPS, covariance, minimise
from vfcli.models.lumped import impedances_of
from vfcli.models.parts import Part, immittance, lumps_of, with_values
from vfcli.support.arrays import Complex, Index, Real

ABSENT_DECADES = 11
# Noise alone uses one part in this many of the tolerance.
NOISE_ROOM = 2.0
LOG_SHARE = 0.3
Branches = tuple[Part, ...]


def scales_of(impedances: Complex, tol: float, least_noise: Real | float = 0.0) -> Real:
    """What the errors are shares of: in an impedance's real and its imaginary part, and in its resistance.

    While a two-port starts out inductive, its reactance counts relative to itself, so that L and Q hold.
    """
    size = abs(impedances)
    logs = np.log(size) + 1j * np.unwrap(np.angle(impedances))
    noise = np.maximum(size * local_noise(logs), least_noise)
    loss_noise = np.maximum(np.minimum(local_noise(impedances.real), noise), least_noise)
    resistance = np.maximum(abs(impedances.real), LEAST_LOSS * size)
    coil = np.logical_and.accumulate(impedances.imag > 0, axis=-1) * (len(impedances) > 1)
    reactance = np.where(coil, np.clip(2 * impedances.imag, LEAST_REACTANCE * size, size), size)
    scales = np.maximum([size, reactance, resistance], NOISE_ROOM / tol * np.array([noise, noise, loss_noise]))
    # A port's impedance does not exist where a branch is absent.
    return np.where(abs(np.log10(size / size[0])) > ABSENT_DECADES, np.inf, scales)


def relative_errors(found: Complex, wanted: Complex, scales: Real) -> Real:
    """(2, readings, frequencies): of the impedances, and of the resistances."""
    missed = found - wanted
    errors = np.hypot(missed.real / scales[0], missed.imag / scales[1]), abs(missed.real) / scales[2]
    return np.where(np.isinf(scales[0]) & np.isfinite(wanted[0]), 0, np.nan_to_num(errors, nan=1e9, posinf=1e9))


@dataclass(frozen=True)
class Target:
    """The errors are Re Σ rows · (a branch's value − wanted). A value is an admittance if its branch is `dual`.

    wanted    (branches, frequencies)
    rows      (branches, errors, frequencies)
    firmness  like `wanted`: the weight at which its noise is an error of the usual size
    """

    s: Complex
    wanted: Complex
    rows: Complex
    dual: tuple[bool, ...]
    firmness: Real

    @classmethod
    def of(cls, shape: str, f: Real, wanted: Complex, scales: Real, at: Index, dual: bool, tol: float) -> Self:
        """Linearised at the data, on the samples `at`. The few low ones of a linear grid stand for whole decades."""
        noise = (abs(wanted) * (local_noise(np.log(wanted)) + 1e-12))[:, at]
        firmness = np.nan_to_num(tol / NOISE_ROOM / np.sqrt(len(at)) / (noise + 1e-100), nan=1e100)
        shares = (spans := np.gradient(np.log(f[at]))) / spans.sum()
        # Only for the middle branch: the others are tiny there, and often no more than a solver's error.
        middle = LOG_SHARE * np.tile(np.eye(scales.shape[1], 1), (3, 1))
        weights = np.sqrt((1 - middle) / len(at) + middle * shares)
        wanted, (size, reactance, loss), rows = wanted[:, at], scales[..., at], []
        for own, branch in zip(wanted, np.eye(len(wanted))[:, :, None]):
            step = 1e-6 * own + 1e-30
            slope = np.subtract(*(impedances_of(shape, wanted + sign * branch * step) for sign in (1, -1))) / (2 * step)
            rows.append(np.vstack([slope / size, 1j * slope / reactance, slope / loss]) * weights)
        return cls(2j * np.pi * f[at], wanted, np.nan_to_num(rows, posinf=0, neginf=0), (dual,) * len(wanted), firmness)

    def alone(self, branch: int, dual: bool) -> Self:
        """One branch as an impedance or an admittance, with two errors for each frequency.

        The branches share their noise, which cancels in the whole. So the others may move by as much as theirs.
        """
        wanted, rows = self.wanted[branch], np.roll(self.rows, -1 - branch, axis=0)
        if dual != self.dual[branch]:
            wanted, rows[-1] = 1 / (wanted + 1e-100), -rows[-1] * wanted**2
        columns = np.stack([rows.real, -rows.imag], axis=1).reshape(-1, *rows.shape[1:]).T
        held = np.repeat(np.roll(self.firmness, -1 - branch, axis=0), 2, axis=0).T[:, None] * np.eye(2 * len(rows))[:-2]
        upper = np.linalg.qr(np.concatenate([held, columns], axis=1)).R[:, -2:, -2:]
        return replace(self, wanted=wanted[None], rows=(upper[..., 0] - 1j * upper[..., 1]).T[None], dual=(dual,))

    def linearise(self, branches: Branches) -> tuple[Real, Real]:
        """The errors, and (values, errors) of their slopes by the logarithm of each value."""
        errors, slopes = 0.0, []
        for branch, wanted, rows, dual in zip(branches, self.wanted, self.rows, self.dual):
            value, own = immittance(branch, self.s, dual)
            errors = errors + (rows * (value - wanted)).real
            slopes.append((np.reshape(own, (-1, 1, len(wanted))) * rows).real.reshape(len(own), rows.size))
        return np.ravel(errors), np.vstack(slopes)

    def polish(self, branches: Branches, steps: int = STEPS, settled: float = SETTLED) -> tuple[Branches, float]:
        """Also gives the sum of squares."""

        def of(logs: Real) -> Branches:
            values = iter(np.exp(logs).tolist())
            return tuple([with_values(each, values) for each in branches])

        start = np.log([each.value for branch in branches for each in lumps_of(branch)])
        point = minimise(lambda logs: self.linearise(of(logs)), start, steps, settled, order=1)
        return of(point.free), point.cost

    def covariance(self, branches: Branches) -> Real:
        """Of the logarithms of the values."""
        (errors, slopes), count = self.linearise(branches), len(self.s)
        return covariance(errors.reshape(-1, count).T, slopes.reshape(len(slopes), -1, count).T)
