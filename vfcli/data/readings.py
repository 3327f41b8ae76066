"""What an engineer reads from S-parameters, and how far a model is off in each.

A small error in S says little of a resistance, a low impedance or a weak coupling. With A = (I ∓ S)⁻¹, Z or Y over
its reference is 2 A − I, and an error δS moves it by 2 A δS A. Near S = ±1 that factor is huge, for the model's error
and the data's noise alike. So each reading's noise is worked out too, from the roughness of the model's error, and a
reading counts only where it stands clear of that.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vfcli.data.loading import (
    GRACE,
    LEAST_LOSS,
    LOADED_AIM,
    WEAKEST,
    WIDEST_IMPEDANCE,
    Loading,
    invert,
    spread_samples,
    view_ports,
)
from vfcli.data.samples import Samples
from vfcli.data.waves import Waves
from vfcli.support.arrays import Complex, Index, Real, block_slices, median, power
from vfcli.support.threads import parallel_map

# An entry is read as the RMS over a band, and is allowed this many times the aim: 0.5 dB for 2%.
ENTRY_GRACE = 3.0
# An error of this many standard deviations may be noise. Where that exceeds UNRESOLVED, there is no reading.
NOISE_REACH, UNRESOLVED = 4, 0.3
# S is never taken to be more exact than this share of each entry.
ROUNDING = 1e-13
# A part is one element where its own and its transfer term differ by less than this share.
LUMPED = 0.05
BANDS, FEWEST_IN_A_BAND = 20, 8
# A band's noise is estimated from about this many values at most.
ROUGHNESS_VALUES = 200_000
# Impedances are read at every frequency, or at as many as this many P³ allow.
INVERSION_EFFORT = 3e7


@dataclass(frozen=True)
class Reading:
    """The largest relative `error` of a quantity where the data resolves it, and its frequency."""

    name: str
    error: float
    hz: float
    ok: bool


class Watched(NamedTuple):
    """One kind of reading. Arrays are (places, quantities), and each place covers the samples `first` to `last`.

    `allowed` is the limit plus the noise, and is infinite where the data does not resolve the quantity.
    """

    kind: str
    rows: Index
    columns: Index
    first: Index
    last: Index
    data: Complex
    model: Complex
    error: Real
    allowed: Real

    @property
    def missed(self) -> Index:
        return self.error > self.allowed


class LoadedImpedance(NamedTuple):
    """In ohms, at a port that is counted from 0."""

    port: int
    f: Real
    data: Complex
    model: Complex
    aim: float


def loaded_impedances(watched: list[Watched], f: Real) -> tuple[LoadedImpedance, ...]:
    return tuple(
        LoadedImpedance(int(port), f[each.first], data, model, LOADED_AIM)
        for each in watched
        if each.kind == "loaded"
        for port, data, model in zip(each.rows, each.data.T, each.model.T)
    )


def missed_share(watched: list[Watched]) -> float:
    """Of the resolved readings, in the kind that is worst."""
    return max((float(each.missed.sum() / max(np.isfinite(each.allowed).sum(), 1)) for each in watched), default=0.0)


def watch_readings(
    samples: Samples, model: Callable[[Real], Complex], aim: float, loading: Loading | None = None
) -> list[Watched]:
    """Y and Z are read as the S that they give."""
    if samples.parameter == "transfer" or len(samples.f) < FEWEST_IN_A_BAND:
        return []
    waves = Waves.of(samples)
    f, count, ports = samples.f, len(samples.f), samples.shape[0]
    edges = np.linspace(0, count, min(BANDS, count // FEWEST_IN_A_BAND) + 1).round().astype(int)

    taken = spread_samples(f, INVERSION_EFFORT / ports**3)

    # With a thousand ports each of these is a sixteenth of the data, so they are filled and changed in place.
    size, fitted_size, error, noise = np.empty((4, len(edges) - 1, ports, ports))
    at_taken = np.empty((len(taken), ports, ports), complex)

    def measure(bands: slice) -> None:
        ends = edges[bands.start : bands.stop + 1]
        values, fitted = waves.s[ends[0] : ends[-1]], waves.scattering(model(f[ends[0] : ends[-1]]))
        missed, starts, lengths = fitted - values, ends[:-1] - ends[0], np.diff(ends)
        for mean, each in ((size, values), (fitted_size, fitted), (error, missed)):
            mean[bands] = np.add.reduceat(power(each), starts) / lengths[:, None, None]
        stride = 1 + lengths.min() * values[0].size // ROUGHNESS_VALUES
        at = starts + np.arange(0, lengths.min() - 4, stride)[:, None]
        rough = power(missed[at] + missed[at + 4] - 4 * (missed[at + 1] + missed[at + 3]) + 6 * missed[at + 2])
        # The fourth difference of white noise has 70 times its power, and a median of 0.69 times that.
        noise[bands] = median(rough) / (70 * 0.69)
        inside = (taken >= ends[0]) & (taken < ends[-1])
        at_taken[inside] = fitted[taken[inside] - ends[0]]

    parallel_map(measure, block_slices(len(edges) - 1, edges[1] * ports**2, 1 << 14))
    # One band has too few samples to show that there is less noise than around it.
    around = np.clip(np.arange(len(noise))[:, None] + np.arange(-3, 4), 0, len(noise) - 1)
    usual = [median(noise[around[part]], axis=1) for part in block_slices(len(noise), ports**2)]
    noise[:] = np.maximum(noise, np.concatenate(usual)) + ROUNDING**2 * size
    del usual
    taken_noise = noise[np.searchsorted(edges, taken, "right") - 1]
    impedances = list(_impedances(waves, at_taken, taken, taken_noise, GRACE * aim))
    if loading:
        impedances.insert(0, _loaded(waves, at_taken, taken, taken_noise, loading))
    sizes, fitted_sizes, errors, allowed = (
        np.sqrt(each, out=each).reshape(len(each), -1) for each in (size, fitted_size, error, noise)
    )
    scale = np.maximum(sizes, 1e-30)
    errors /= scale
    allowed[:] = np.where(sizes > WEAKEST, _allowance(ENTRY_GRACE * aim, allowed / scale), np.inf)
    rows, columns = np.indices(samples.shape).reshape(2, -1)
    entries = Watched("entry", rows, columns, edges[:-1], edges[1:] - 1, sizes, fitted_sizes, errors, allowed)
    return [*impedances, entries]


def _allowance(aim: float, noise: Real) -> Real:
    return np.where(NOISE_REACH * noise < UNRESOLVED, aim + NOISE_REACH * noise, np.inf)


def _loaded(waves: Waves, fitted: Complex, taken: Index, noise: Real, loading: Loading) -> Watched:
    ours, theirs = (
        view_ports(s, loading.reflections[taken]).of_ports(loading.watched) for s in (waves.s[taken], fitted)
    )
    spread = (power(ours.left) * (noise @ power(ours.right))).sum(axis=1)
    ports = np.array(loading.watched)
    data, model = ours.impedance * waves.z0[ports] + 1e-100, theirs.impedance * waves.z0[ports]
    allowed = _allowance(LOADED_AIM, np.sqrt(spread) * abs(ours.slope / (ours.impedance + 1e-100)))
    return Watched("loaded", ports, ports, taken, taken, data, model, abs(model / data - 1), allowed)


def _impedances(waves: Waves, fitted: Complex, taken: Index, noise: Real, limit: float) -> Iterator[Watched]:
    """Each port's, with the others open and shorted; for a 2-port also its shunt and its series element."""
    ports, values, root = len(waves.z0), waves.s[taken], np.sqrt(waves.z0)
    own = np.arange(ports)
    places = [(own, own), (np.array([1]), np.array([0]))][: 2 if ports == 2 else 1]
    for sign, kinds in ((1, ("open", "shunt")), (-1, ("shorted", "series"))):
        # The slight loss keeps a singular matrix invertible.
        ours, theirs = (invert((1 + 1e-15) * np.eye(ports) - sign * s) for s in (values, fitted))
        gains = power(ours)
        spread = gains @ noise
        for kind, (rows, columns) in zip(kinds, places):
            if ports == 1 and sign < 0:
                continue
            data, model = (2 * a[:, rows, columns] - (rows == columns) + 1e-100 for a in (ours, theirs))
            relative = 2 * np.sqrt((spread[:, rows] * gains.swapaxes(1, 2)[:, columns]).sum(axis=2)) / abs(data)
            # An open or a short need only stay one.
            extreme = np.minimum(abs(data), abs(model)) > WIDEST_IMPEDANCE
            relative[extreme] = np.inf
            unit = root[rows] * root[columns] * (-1 if kind == "series" else 1)
            data, model = data**sign * unit, model**sign * unit
            if kind in ("shunt", "series"):
                # Only a part that is one element has it. In a line or a filter it is just a coupling.
                lumped = abs(2 * ours[:, 0, 0] - 1 - sign * 2 * ours[:, 1, 0]) < LUMPED * abs(2 * ours[:, 1, 0])
                if lumped.mean() < 0.3:
                    continue
                relative = np.where(lumped[:, None], relative, np.inf)
            error, allowed = abs(model / data - 1), _allowance(limit, relative)
            yield Watched(kind, rows, columns, taken, taken, data, model, error, allowed)
            resistance = np.maximum(data.real, 1e-100)
            error = abs(model.real - data.real) / resistance
            allowed = _allowance(limit, np.minimum(relative, 1) * abs(data) / resistance)
            allowed[extreme | (resistance < LEAST_LOSS * abs(data))] = np.inf
            yield Watched(f"{kind} resistance", rows, columns, taken, taken, data.real, model.real, error, allowed)
