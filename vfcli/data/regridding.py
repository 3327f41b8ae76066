"""Samples on another grid, which may reach down to DC."""

from typing import NamedTuple

import numpy as np

from vfcli.data.dc import DcNetwork, first_out_of_line, infer_dc
from vfcli.data.interpolation import group_delays, interpolate
from vfcli.data.modes import is_mixed_mode, plan_port_change
from vfcli.data.samples import Samples
from vfcli.data.waves import references_of, to_scattering
from vfcli.errors import UsageError
from vfcli.support.arrays import Complex, Index, Real
from vfcli.support.size_limits import MAX_POINTS
from vfcli.support.spelling import spell
from vfcli.support.units import parse_frequency

# The paths of a channel are found from this many samples at most.
MOST_READ = 400
# A grid counts as even if its steps differ by less than this share, which allows for rounded frequencies.
EVEN = 0.02
# An entry that is this large, and keeps this share of its size over the first step, is a path with a delay.
LARGE, STEADY = 0.1, 0.8


def read_dc(samples: Samples, good: Index | None = None) -> DcNetwork | None:
    """For a network with no sample at 0 Hz. `good` is a mask of the samples to trust."""
    if samples.parameter == "transfer" or samples.f[0] == 0:
        return None
    at = np.arange(len(samples.f)) if good is None else np.flatnonzero(good)
    at, z0 = np.union1d(at[: MOST_READ // samples.shape[0] + 30], at[-1:]), references_of(samples)
    f, s = samples.f[at], to_scattering(samples.values[at], samples.parameter, z0)
    f, s = (f[1:], s[1:]) if first_out_of_line(f, s) else (f, s)
    if not is_mixed_mode(samples.parameter, samples.names):
        return infer_dc(f, s, z0)
    try:
        change = plan_port_change("S", z0, samples.names, (), samples.shape[0], samples.source)
    except UsageError:
        return None
    turn, found = change.matrix, infer_dc(f, change.matrix @ s @ change.matrix.T, np.asarray(change.z0))
    return found and DcNetwork(turn.T @ found.s @ turn, lambda low: turn.T @ found.below(low) @ turn)


class Below(NamedTuple):
    """Values under the first sample. They are `known` if they follow from a DC network, and are otherwise a guess."""

    values: Complex
    known: bool


def below_the_band(samples: Samples, f: Real) -> Below:
    """At ascending frequencies under the first sample."""
    if not len(f):
        return Below(np.empty((0, *samples.shape), complex), True)
    if network := read_dc(samples) if samples.parameter == "S" else None:
        values = np.empty((len(f), *samples.shape), complex)
        values[f == 0] = network.s
        values[f > 0] = network.below(f[f > 0])
        if np.isfinite(values).all():
            return Below(values, True)
    # Less any delay, the real part is even in frequency and the imaginary part odd.
    (one, two), first = samples.values[:2], samples.f[0]
    steady = (abs(one) > LARGE * abs(one).max()) & (abs(abs(two) - abs(one)) < (1 - STEADY) * abs(one))
    lag = -2j * np.pi * np.where(steady, np.maximum(group_delays(samples.f[:8], samples.values[:8]), 0), 0)
    level = one * np.exp(-lag * first)
    return Below((level.real + 1j * level.imag * (f / first)[:, None, None]) * np.exp(np.multiply.outer(f, lag)), False)


def even_step(f: Real) -> float | None:
    """The first step may differ, as that from 0 Hz often does."""
    steps = np.diff(f)[int(len(f) > 2) :]
    return float(steps.mean()) if len(steps) and np.ptp(steps) < EVEN * steps.mean() else None


def harmonic_grid(f: Real, step: float) -> Real:
    """Multiples of about this step, from 0 Hz to the last of these frequencies."""
    return np.linspace(0, f[-1], max(round(f[-1] / step), 1) + 1)


def on_grid(samples: Samples, f: Real) -> Complex:
    """At ascending frequencies from 0 Hz to the top of the band, with no word of how far to trust them."""
    low = f < samples.f[0] * (1 - 1e-9)
    return np.concatenate([below_the_band(samples, f[low]).values, interpolate(samples.f, samples.values, f[~low])[0]])


def parse_grid(text: str, option: str, *, log: bool = False) -> Real:
    parts = text.split(":")
    if len(parts) != 3 or not parts[2].isdecimal() or len(parts[2]) > 18 or not 0 < int(parts[2]) <= MAX_POINTS:
        raise UsageError(f"{spell(option)} must be START:STOP:POINTS, with 1 to {MAX_POINTS:,} points, not {text!r}")
    start, stop, points = parse_frequency(parts[0]), parse_frequency(parts[1]), int(parts[2])
    if stop < start or (stop == start and points > 1) or (log and not start):
        raise UsageError(f"{spell(option)} must ascend" + f", and with {spell('--log')} start above 0" * log)
    return np.geomspace(start, stop, points) if log else np.linspace(start, stop, points)
