"""A fitted circuit neither shorts nor leaks at DC, unless the data shows that it does.

An element that only matters below the band costs the search nothing either way. So a branch that should block and
does not gets a capacitor in series, too large to see in the band. One with no resistance gets one too small to see.
"""

import numpy as np

from vfcli.data.regridding import read_dc
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves, references_of, to_scattering
from vfcli.models.dc import NO_PATH, DcBasis
from vfcli.models.parts import Lump, Network, Part, immittance, join, lumps_of
from vfcli.support.arrays import Complex, Real

# What is added changes a branch in the band by this share of the tolerance at most.
UNSEEN = 0.1


def dc_of(given: Samples, samples: Samples) -> tuple[Real | None, DcBasis]:
    """S at DC, at the references of `samples`, which are the given ones without any at 0 Hz."""
    if given.f[0] == 0 and given.parameter == samples.parameter:
        return to_scattering(given.values[:1], given.parameter, references_of(samples))[0].real, "sample"
    return (found.s, "inferred") if (found := read_dc(samples)) else (None, "unknown")


def with_data_dc(network: Network, samples: Samples, wanted: Complex, dc: Real | None, tol: float) -> Network:
    """`wanted` is each branch in the data. Where DC is unknown, one that starts as a capacitor is taken to block."""
    s, branches = 2j * np.pi * samples.f, list(network.branches)
    blocking = None if dc is None else _blocking_branches(network.shape, dc, Waves.of(samples).z0)
    first = wanted[:, 0].conj() if network.admittances else wanted[:, 0]
    for at, branch in enumerate(branches):
        if not lumps_of(branch):
            continue
        z, ohms = immittance(branch, s, False)[0], _resistance(branch)
        if ohms < np.inf and (first[at].imag < -first[at].real if blocking is None else blocking[at]):
            branches[at] = join(False, branch, Lump("C", float((1 / abs(s * z)).max() / (UNSEEN * tol))))
        elif ohms == 0:
            branches[at] = join(False, branch, Lump("R", float(UNSEEN * tol * _resolved_resistance(z))))
    return network._replace(branches=tuple(branches))


def _resolved_resistance(z: Complex) -> float:
    return float(np.maximum(z.real, 1e-4 * abs(z)).min())


def _resistance(part: Part) -> float:
    if isinstance(part, Lump):
        return {"R": part.value, "L": 0.0, "C": np.inf}[part.kind]
    ohms = np.array([_resistance(each) for each in part.parts])
    return float(1 / (1 / ohms).sum() if part.parallel else ohms.sum())


def _blocking_branches(shape: str, dc: Real, z0: Real) -> list[bool]:
    """Each in turn, the middle one first."""
    conducts = z0.mean() / NO_PATH
    own, root = 1 - dc.diagonal() < 2 * conducts, z0**-0.5
    # With no path to ground, the same voltage at both ports draws no current.
    floats = bool(abs(dc @ root - root).max() < 2 * conducts * root.max())
    if shape in ("series", "pi"):
        return [bool(abs(dc[0, 1]) < 2 * conducts), *(floats | own)]
    return [floats, *own]
