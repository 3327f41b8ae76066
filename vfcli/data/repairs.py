"""Changes to the data that the user asks for: its convention, its reference planes, its signs and its DC value."""

from dataclasses import replace

import numpy as np

from vfcli.data.conversion import convert_samples
from vfcli.data.dc import resistor_network
from vfcli.data.paths import find_paths
from vfcli.data.samples import Samples, add_note
from vfcli.data.waves import Waves, from_scattering, references_of
from vfcli.errors import UsageError
from vfcli.options import parse_resistors
from vfcli.support.arrays import Complex, Index, power
from vfcli.support.spelling import spell
from vfcli.support.units import engineering_text, hertz_text

# Around a flip the magnitude changes by less than this factor. Through a null it would change by 3.
STEADY = 1.6
# If more of the samples flip, the phase is simply turning that fast.
MOST_FLIPS = 0.9


def conjugate(samples: Samples) -> Samples:
    return add_note(samples, "Conjugated, from the exp(-iwt) convention.", values=samples.values.conj())


def shift_planes(samples: Samples, delays: tuple[float, ...]) -> Samples:
    """With a matched line of this one-way delay added at every port, or at each."""
    if samples.parameter == "transfer":
        raise UsageError(
            f"{samples.source}: {spell('--shift')} moves ports, so it needs S, Y or Z; "
            f"say which with {spell('--param')}"
        )
    if len(delays) not in (1, samples.shape[0]):
        raise UsageError(
            f"{samples.source}: {spell('--shift')} needs one delay, or one for each of {samples.shape[0]} ports"
        )
    waves = convert_samples(samples, "S")
    lines = np.exp(-2j * np.pi * waves.f[:, None] * np.broadcast_to(delays, samples.shape[:1]))
    shifted = convert_samples(
        replace(waves, values=waves.values * lines[:, :, None] * lines[:, None]), samples.parameter
    )
    note = f"Moved the reference planes out by {', '.join(engineering_text(delay, 's') for delay in delays)}."
    return add_note(samples, note, f=shifted.f, values=shifted.values)


def find_sign_flips(values: Complex) -> Index:
    """A mask, shaped like the values, of the samples at which an entry's phase jumps by a half turn."""
    flips = np.zeros(values.shape, bool)
    if len(values) < 8:
        return flips
    turns = values[1:] * values[:-1].conj()
    # The square of a turn does not see a flip, so it gives the turn that the entry makes anyway.
    usual = np.sqrt((turns**2 / (abs(turns) + 1e-300)).sum(axis=0))
    sizes = np.lib.stride_tricks.sliding_window_view(np.pad(abs(values), ((1, 1), (0, 0), (0, 0)), "edge"), 4, axis=0)
    steady = sizes.max(axis=-1) < STEADY * sizes.min(axis=-1)
    plain = steady & ((turns * usual.conj()).real < -0.7 * abs(turns * usual))
    coherent = power(usual) > 0.5 * abs(turns).sum(axis=0)
    hit = coherent & plain.any(axis=0) & (plain.mean(axis=0) < MOST_FLIPS)
    if hit.any():
        flips[:, hit] = _follow_signs(values[:, hit], usual[hit] / abs(usual[hit]))
    return flips


def _follow_signs(values: Complex, turn: Complex) -> Index:
    """Each sample takes the sign that is nearer to the line through the two before, which also passes a null."""
    level = values * turn.conj() ** np.arange(len(values))[:, None]
    negated = np.zeros(values.shape, bool)
    for at in range(1, len(level)):
        expected = 2 * level[at - 1] - level[max(at - 2, 0)]
        negated[at] = (level[at] * expected.conj()).real < 0
        level[at, negated[at]] *= -1
    return np.diff(negated, axis=0, prepend=False)


def undo_sign_flips(samples: Samples, flips: Index | None = None) -> Samples:
    """Each entry keeps the sign of its first sample."""
    flips = find_sign_flips(samples.values) if flips is None else flips
    note = f"Undid {np.count_nonzero(flips):,} sign flips."
    return add_note(samples, note, values=np.where(np.cumsum(flips, axis=0) % 2, -samples.values, samples.values))


def with_dc_sample(samples: Samples, other: Samples | str) -> Samples:
    """With the lowest sample of `other` as the one at 0 Hz, or with the network that it names."""
    if isinstance(other, str):
        if samples.parameter == "transfer":
            raise UsageError(
                f"{samples.source}: {spell(f'--dc-from {other}')} needs S, Y or Z; say which with {spell('--param')}"
            )
        s = resistor_network(_named_resistors(samples, other), references_of(samples))
        return _with_dc_value(samples, from_scattering(s[None], samples)[0].real + 0j, f"DC is given as {other}.")
    if other.parameter == "transfer" and other.values[0].size == samples.values[0].size:
        # A table that does not say what it holds is like the data.
        other = Samples(
            other.f, other.values.reshape(-1, *samples.shape), samples.parameter, samples.z0, source=other.source
        )
    if other.shape != samples.shape or (other.parameter == "transfer") != (samples.parameter == "transfer"):
        kinds = [f"{each.parameter} of {each.shape[0]} by {each.shape[1]}" for each in (other, samples)]
        raise UsageError(
            f"{other.source}: {spell('--dc-from')} holds {kinds[0]}, but {samples.source} holds {kinds[1]}"
        )
    first = int(samples.f[0] == 0)
    if other.f[0] >= samples.f[-1] or other.f[0] > samples.f[first]:
        raise UsageError(
            f"{other.source}: {spell('--dc-from')} starts at {hertz_text(other.f[0])}, "
            f"above {samples.source} itself, so it says nothing of DC"
        )
    lowest = replace(other, f=np.ones(1), values=other.values[:1])
    if samples.parameter != "transfer":
        lowest = convert_samples(lowest, samples.parameter, samples.z0)
    note = f"DC is the sample at {hertz_text(other.f[0])} of {other.source}."
    return _with_dc_value(samples, lowest.values[0], note)


def _named_resistors(samples: Samples, text: str) -> list[tuple[int, int, float]]:
    ports, option = samples.shape[0], spell(f"--dc-from {text}")
    if text in ("open", "short"):
        return [(port, -1, 0.0) for port in range(ports if text == "short" else 0)]
    if text == "through":
        if not (paths := samples.paths or find_paths(Waves.of(samples).s) or ((0, 1),) * (ports == 2)):
            raise UsageError(
                f"{samples.source}: {option} needs ports that pair off into paths, and this data shows none; "
                f"name them, as {spell('--paths 1-2,3-4')}"
            )
        return [(*path, 0.0) for path in paths]
    resistors = parse_resistors(text)
    if (last := max(max(one, other) for one, other, _ in resistors)) > ports:
        raise UsageError(f"{samples.source}: {option} names port {last}, and there are only {ports}")
    return [(one - 1, other - 1, ohms) for one, other, ohms in resistors]


def _with_dc_value(samples: Samples, value: Complex, note: str) -> Samples:
    first = int(samples.f[0] == 0)
    values = np.concatenate([value[None], samples.values[first:]])
    return add_note(samples, note, f=np.append(0.0, samples.f[first:]), values=values)
