"""What is seen at the ports of a network when the others are loaded.

With the reflections Γ at the other ports, a wave into port i gives the waves a = (I − ΓS)⁻¹ eᵢ into all of them, and
r = (S a)ᵢ comes back. All ports follow from one inverse: loading port i too only scales column i of (I − ΓS)⁻¹.
"""

from typing import NamedTuple

import numpy as np

from vfcli.support.arrays import Complex, Index, Real

FEWEST_FREQUENCIES = 4


class PortView(NamedTuple):
    """Each port in turn, with the others loaded. A change δ in S moves its impedance by `slope` leftᵀ δ right.

    impedance, slope  (samples, ports), over the port's reference
    left, right       (samples, ports, ports), with a column for each port that is driven
    """

    impedance: Complex
    slope: Complex
    left: Complex
    right: Complex

    def of_ports(self, ports: Index) -> "PortView":
        return PortView(*(each[..., ports] for each in self))


def spread_samples(f: Real, most: float) -> Index:
    """All the samples above DC, or some: half of them evenly spread, half by octaves, as low ones matter most."""
    first, most = int(f[0] == 0), int(max(most, FEWEST_FREQUENCIES))
    if len(f) - first <= most:
        return np.arange(first, len(f))
    by_octaves = np.searchsorted(f, np.geomspace(f[first], f[-1], most // 2) * (1 - 1e-9))
    return np.union1d(by_octaves, np.linspace(first, len(f) - 1, most // 2 + 2).astype(int))


def invert(matrices: Complex) -> Complex:
    """For matrices of about unit size. A singular one, as of a negative resistor and its load, gives huge entries."""
    if matrices.shape[1] != 2:
        try:
            return np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            return np.linalg.pinv(matrices + 1e-12 * np.eye(matrices.shape[1]), rtol=0)
    # LAPACK takes ten times as long on thousands of 2 by 2 matrices.
    a, b, c, d = matrices.reshape(-1, 4).T
    return (np.array([d, -b, -c, a]) / (a * d - b * c + 1e-100)).T.reshape(matrices.shape)


def view_ports(s: Complex, reflections: Complex | float) -> PortView:
    """`reflections` is one for all ports, or (samples, ports)."""
    gamma = np.broadcast_to(reflections, s.shape[:2])[:, :, None]

    def incident(matrices: Complex) -> Complex:
        # The slight loss keeps a singular matrix invertible.
        waves = invert((1 + 1e-14) * np.eye(s.shape[1]) - gamma * matrices)
        return waves / (np.diagonal(waves, axis1=1, axis2=2)[:, None] + 1e-100)

    right = incident(s)
    left = right if np.array_equal(s, s.swapaxes(1, 2)) else incident(s.swapaxes(1, 2))
    back = (s * right.swapaxes(1, 2)).sum(axis=2)
    return PortView((1 + back) / (1 - back + 1e-100), 2 / (1 - back + 1e-100) ** 2, left, right)


def port_impedances(s: Complex, reflections: Complex | float) -> Complex:
    """Those of `view_ports` alone, with one inverse or none."""
    gamma = np.broadcast_to(reflections, s.shape[:2])[:, :, None]
    back = np.diagonal(s, axis1=1, axis2=2)
    if gamma.any():
        waves = invert((1 + 1e-14) * np.eye(s.shape[1]) - gamma * s)
        back = np.einsum("kij,kji->ki", s, waves) / (np.diagonal(waves, axis1=1, axis2=2) + 1e-100)
    return (1 + back) / (1 - back + 1e-100)


class Loading(NamedTuple):
    """The user's loads. `reflections` is (samples, ports), and open at the ports that are `watched`."""

    reflections: Complex
    watched: list[int]
