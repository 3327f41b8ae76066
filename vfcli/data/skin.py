"""The part of an inductor's resistance that grows as the root of frequency."""

from typing import NamedTuple

import numpy as np

from vfcli.data.loading import view_ports
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves
from vfcli.support.arrays import Complex, Real

# Below resonance, the inductance stays within this share. R₀ + k √f must follow the resistance within the second.
STEADY, FOLLOWS = 0.05, 0.1


class RootLoss(NamedTuple):
    """Below resonance: the frequencies, the impedance in ohms, and the k √f in its resistance."""

    f: Real
    impedance: Complex
    loss: Real


def find_root_loss(samples: Samples) -> RootLoss | None:
    """For one port, or a part in series between two."""
    if samples.parameter == "transfer" or samples.shape[0] > 2:
        return None
    waves, above = Waves.of(samples), samples.f > 0
    f, z = samples.f[above], view_ports(waves.s[above], -1.0).impedance[:, 0] * waves.z0[0]
    inductance = z.imag / f
    count = int(np.argmin(np.append(abs(inductance - inductance[0]) < STEADY * inductance[0], False)))
    f, z = f[:count], z[:count]
    if count < 20 or f[-1] < 10 * f[0] or z.real.min() <= 0:
        return None
    terms = np.column_stack([np.ones(count), np.sqrt(f)]) / z.real[:, None]
    amounts = np.linalg.lstsq(terms, np.ones(count))[0]
    return (
        RootLoss(f, z, amounts[1] * np.sqrt(f)) if amounts[1] > 0 and abs(terms @ amounts - 1).max() < FOLLOWS else None
    )
