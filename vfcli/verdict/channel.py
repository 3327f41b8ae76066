"""Whether a network is a channel, and how far its model is off for a pulse."""

import numpy as np

from vfcli.data.interpolation import group_delays
from vfcli.data.paths import read_layout
from vfcli.data.samples import Samples
from vfcli.models.protocol import Response
from vfcli.support.arrays import Complex, Real

# A channel's strongest path is this many wavelengths long, across the band.
WAVELENGTHS = 5
# The pulse is a Gaussian whose spectrum has fallen to this share at the top of the band.
AT_THE_TOP = 0.01
MOST_PATHS, MOST_POINTS = 8, 8192


def is_channel(samples: Samples) -> bool:
    if samples.parameter != "S" or samples.shape[0] < 2 or len(samples.f) < 8:
        return False
    sizes = abs(samples.values[:: 1 + len(samples.f) // 20]).mean(axis=0) * (1 - np.eye(samples.shape[0]))
    row, column = np.unravel_index(sizes.argmax(), sizes.shape)
    path = samples.values[:, row, column]
    # A lumped part has a long delay too, but its phase does not keep turning.
    turns = -np.angle(path[1:] * path[:-1].conj())[abs(path[1:]) > AT_THE_TOP * abs(path).max()].sum() / (2 * np.pi)
    return bool(min(group_delays(samples.f, path) * np.ptp(samples.f), turns) >= WAVELENGTHS)


def pulse_errors(samples: Samples, model: Response) -> dict[str, float]:
    """The largest difference in time, as a share of the height of the pulse that goes in."""
    paths, pairs = read_layout(samples) or ((), ())
    if pairs:
        ends = dict(paths)
        paths = tuple((port - 1, ends[port - 1]) for pair in pairs[::2] for port in pair)
    ports = np.array(paths[:MOST_PATHS]).T.ravel() if paths else np.arange(min(samples.shape[0], 2 * MOST_PATHS))
    f = samples.f[:: 1 + len(samples.f) // MOST_POINTS]
    errors = (model(f) - samples.values[:: 1 + len(samples.f) // MOST_POINTS])[:, ports[:, None], ports]
    if not paths:
        return {"in any coupling": _peaks(f, errors)[~np.eye(len(ports), dtype=bool)].max()}
    found = _by_role(_peaks(f, errors), "")
    if pairs:
        modes = np.kron(np.eye(len(ports) // 2), [1, -1]) / np.sqrt(2)
        found |= _by_role(_peaks(f, modes @ errors @ modes.T), "differential ")
    return found


def _by_role(peaks: Real, mode: str) -> dict[str, float]:
    """The first half of the ports lead to the second."""
    through = np.roll(identity := np.eye(len(peaks), dtype=bool), len(peaks) // 2, axis=0)
    roles = {f"on the {mode}through paths": through, f"in {mode}crosstalk": ~(through | identity)}
    return {name: float(peaks[own].max()) for name, own in roles.items() if own.any()}


def _peaks(f: Real, errors: Complex) -> Real:
    even = np.linspace(0, f[-1], 2 * len(f))
    pulse = AT_THE_TOP ** ((even / f[-1]) ** 2)
    spectra = np.apply_along_axis(lambda own: np.interp(even, f, own) * pulse, 0, errors)
    return abs(np.fft.irfft(spectra, 4 * len(even), axis=0)).max(axis=0) / np.fft.irfft(pulse, 4 * len(even))[0]
