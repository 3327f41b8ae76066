"""Network data as S, whatever it is fitted as. Readings are defined there, since every passive network has an S.

With y and z over the references, S = 2 (y + I)⁻¹ − I = I − 2 (z + I)⁻¹. So δS = −½ (I + S) δy (I + S), and
δS = ½ (I − S) δz (I − S).
"""

from dataclasses import dataclass

import numpy as np

from vfcli.data.loading import invert
from vfcli.data.samples import Samples
from vfcli.support.arrays import Complex, Real

# An open, or the admittance of a short, over the reference.
NEARLY_INFINITE = 1e10


@dataclass(frozen=True)
class Waves:
    f: Real
    s: Complex
    parameter: str
    z0: Real

    @classmethod
    def of(cls, samples: Samples) -> "Waves":
        z0 = references_of(samples)
        return cls(samples.f, to_scattering(samples.values, samples.parameter, z0), samples.parameter, z0)

    def scattering(self, values: Complex) -> Complex:
        return to_scattering(values, self.parameter, self.z0)

    def sensitivities(self, s: Complex) -> tuple[Complex, Complex]:
        """A and B, where a change δ in Y or Z moves S by A δ B."""
        sign = 1 if self.parameter == "Y" else -1
        both, root = np.eye(s.shape[1]) + sign * s, np.sqrt(self.z0**sign / 2)
        return -sign * both * root, root[:, None] * both

    def linearised_change(self, values: Complex, s: Complex) -> Complex:
        """From `s` to the S of these values of Y or Z, along the tangent at `s`, which need have no Y or Z itself."""
        before, after = self.sensitivities(s)
        return before @ values @ after + (np.eye(s.shape[1]) - s @ s) * (0.5 if self.parameter == "Y" else -0.5)


def references_of(samples: Samples) -> Real:
    """Y or Z that has none gets those in the middle of each port's sizes."""
    if samples.z0 is not None:
        return samples.z0
    sizes = np.sort(abs(np.diagonal(samples.values, axis1=1, axis2=2)), axis=0)[len(samples.f) // 2]
    # Not exactly, or a negative resistance would have no S.
    return np.where(sizes > 0, sizes * (1 + 1e-9), 1.0) ** (1 if samples.parameter == "Z" else -1)


def to_scattering(values: Complex, parameter: str, z0: Real) -> Complex:
    """It never fails: an active or a singular sample gives a large S."""
    if parameter == "S":
        return values
    sign, identity = 1 if parameter == "Y" else -1, np.eye(len(z0))
    return sign * (2 * invert(values * np.sqrt(np.outer(z0, z0)) ** sign + identity) - identity)


def from_scattering(s: Complex, like: Samples) -> Complex:
    """In the parameters of these samples. An open has no Z and a short no Y, so a huge one stands in."""
    if like.parameter == "S":
        return s + 0j
    z0, sign = references_of(like), 1 if like.parameter == "Y" else -1
    unit, identity = np.sqrt(np.outer(z0, z0)) ** -sign, np.eye(len(z0))
    first = abs(like.values[int(like.f[0] == 0)] / unit).max()
    most = np.clip(NEARLY_INFINITE, 1e2 * first, max(1e8 * first, 1.0)) + 1
    return (2 * invert((1 + 2 / most) * identity + sign * s) - identity / (1 + 1 / most)) * unit + 0j
